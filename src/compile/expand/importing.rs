//! `import-names`, which binds some of a module's names where it stands.
//!
//! It becomes an `import` and a `bind` for each name. The later forms of the same body are expanded before
//! that runs, so a name that is a macro has to be fetched now.

use super::hygiene::Meaning;
use super::{Expander, Item, Purpose, Usage};
use crate::compile::ast::{Expr, Kind};
use crate::source::Result;
use crate::value::{Heap, Pos, Rooted, RootedSym, Val};

/// The primitive that takes a name's value from a module.
pub(crate) const IMPORTED: &str = "%imported";

fn builtin<'h>(heap: &mut Heap<'h>, name: &'static str) -> Val<'h> {
    heap.intern_static(name).builtin.get()
}

/// A list whose elements have these places.
fn placed<'h>(heap: &mut Heap<'h>, items: &[(Val<'h>, Pos)]) -> Val<'h> {
    let add = |rest, &(item, pos): &(Val<'h>, Pos)| Val::Pair(heap.pair_at(item, rest, pos));
    items.iter().rfold(Val::NIL, add)
}

impl<'a> Expander<'a, '_> {
    /// The module's name and the new name, from `name` or `(name :as new-name)`.
    fn renaming(&mut self, usage: Usage<'a>, item: Item<'a>) -> Result<[(RootedSym<'a>, Pos); 2]> {
        let (original, new) = match self.items(item)? {
            None => (item, item),
            Some(&[original, (word, _), new]) if matches!(self.look(word), Val::Symbol(word) if &*word.name == ":as") => {
                (original, new)
            }
            Some(_) => return self.misuse(usage, "a name or (name :as new-name)", item),
        };
        let bare = self.name(usage, original)?;
        let bare = self.pins.pin_symbol(bare.get(self.host.heap()).bare());
        Ok([(bare, original.1), (self.name(usage, new)?, new.1)])
    }

    /// The macro that a module's name will be, if that can be known.
    fn imported_macro(
        &mut self,
        path: Rooted<'a>,
        name: RootedSym<'a>,
    ) -> Result<Option<Rooted<'a>>> {
        let purpose = self.purpose;
        let value = match purpose {
            // An analysis defines the macros of all the program's files together.
            Purpose::Survey => Some(self.meaning(name.value())?)
                .filter(|&meaning| !self.is_builtin(meaning))
                .map(|meaning| meaning.value),
            Purpose::Run if self.runs_later() && matches!(self.look(path), Val::Str(_)) => {
                Some((self.host).import_early(path, name, self.unit.realm, self.pins)?)
            }
            Purpose::Run => None,
        };
        Ok(value.filter(|&value| self.look(value).is_syntax()))
    }

    pub(super) fn import_names(
        &mut self,
        usage: Usage<'a>,
        (path, at): Item<'a>,
        names: &[Item<'a>],
    ) -> Result<Kind<'a>> {
        let (pos, purpose) = (usage.pos, self.purpose);
        // An analysis follows the name `import`, and each use of the module is best given its own call.
        let import = self.keep(|heap| {
            let operator = match purpose {
                Purpose::Run => builtin(heap, "import"),
                Purpose::Survey => heap.symbol("import"),
            };
            Ok(placed(heap, &[(operator, pos), (path.get(heap), at)]))
        })?;
        let module = self.keep(|heap| match purpose {
            Purpose::Run => {
                let name = heap.intern_static("module");
                Ok(Val::symbol(heap.alias(name)))
            }
            Purpose::Survey => Ok(import.get(heap)),
        })?;
        let first = self.keep(|heap| match purpose {
            Purpose::Run => {
                let parts = [builtin(heap, "bind"), module.get(heap), import.get(heap)];
                heap.list(&parts)
            }
            Purpose::Survey => Ok(import.get(heap)),
        })?;
        let mut steps: Vec<Expr<'a>> = vec![self.form((first, pos), usage.sure)?];
        for &item in names {
            let [(original, at), (name, name_at)] = self.renaming(usage, item)?;
            let fetch = self.keep(|heap| {
                let parts = [builtin(heap, "quote"), Val::symbol(original.get(heap))];
                let quoted = heap.list(&parts)?;
                let parts = [builtin(heap, IMPORTED), module.get(heap), quoted];
                Ok(placed(heap, &parts.map(|part| (part, at))))
            })?;
            let meaning = self.imported_macro(path, original)?;
            steps.push(self.node(name_at, |this| {
                let bind =
                    this.binding(name, name_at, usage.sure, |this| this.boxed((fetch, at)))?;
                if let Some(value) = meaning {
                    let (scope, free) = (None, None);
                    (this.macros).insert(
                        this.scopes.declare(this.scope, name),
                        Meaning { value, scope, free },
                    );
                }
                Ok(bind)
            })?);
        }
        steps.push(self.leaf(Kind::Constant(Rooted::NIL), pos));
        Ok(Kind::Sequence(self.arena.alloc_slice_copy(&steps)))
    }
}
