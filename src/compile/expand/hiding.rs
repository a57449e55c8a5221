//! Definitions that hide a special form or a macro.
//!
//! A script may define its own `time` or `bind`, and use it in a procedure that is compiled before
//! the definition has run: one further up, or the definition itself. So each file and each body is
//! first scanned for the names that it defines (`compile/definitions.rs`). A use of such a name is
//! then compiled both ways, as the form and as a use of the definition, and picks one when it runs:
//!
//! ```text
//! (time 3)   becomes   (if (eq? time #<the form>) <3, timed> <a call of time with 3>)
//! ```
//!
//! Code that runs before the definition still gets the form, as it would in a plain interpreter.

use super::hygiene::Meaning;
use super::{Expander, Item, Purpose};
use crate::compile::ast::{Clause, Expr, Kind, Then};
use crate::compile::definitions;
use crate::source::Result;
use crate::value::{Defined, Form, Pos, Rooted, RootedSym, Val};
use smallvec::SmallVec;

/// The forms that the first release lacked. A script for that release may define one of these names
/// where no scan finds it, such as in another file, so their uses are always compiled both ways.
/// The list is closed: a new form relies on the scan.
const NEWER: [&str; 17] = [
    "check-error",
    "cond-expand",
    "define-once",
    "define-syntax",
    "deftest",
    "delay-force",
    "include",
    "let-syntax",
    "letrec-syntax",
    "match",
    "match-lambda",
    "match-lambda*",
    "match-let",
    "match-let*",
    "parameterize",
    "syntax-error",
    "syntax-rules",
];

pub(crate) fn is_newer(name: &str) -> bool {
    NEWER.contains(&name)
}

impl<'a> Expander<'a, '_> {
    /// Runs `job` knowing that these forms are about to be expanded, with what they define.
    pub(super) fn with_definitions_of<T>(
        &mut self,
        forms: &[Item<'a>],
        job: impl FnOnce(&mut Self) -> Result<T>,
    ) -> Result<T> {
        let (pins, mut found) = (self.pins, Vec::new());
        if !self.unit.in_prelude {
            let heap = self.host.heap();
            for &(form, _) in forms {
                definitions::scan(form.get(heap), &mut heap.meter, &mut |name, defined| {
                    found.push((pins.pin_symbol(name), defined))
                })?;
            }
        }
        let mut hiding = Vec::new();
        for (name, defined) in found {
            let meaning = self.meaning(name.value())?;
            // Redefining a macro of one's own does not change the code that has already used it.
            let hides = match defined {
                Defined::Value => self.look(meaning.value).is_syntax(),
                Defined::Macro => self.is_builtin(meaning),
            };
            hiding.extend(hides.then_some((name, defined)));
        }
        self.with_definitions(hiding, job)
    }

    /// Runs `job` knowing that these names are being defined as values.
    pub(super) fn with_values<T>(
        &mut self,
        names: impl IntoIterator<Item = RootedSym<'a>>,
        job: impl FnOnce(&mut Self) -> Result<T>,
    ) -> Result<T> {
        let (pins, heap) = (self.pins, self.host.heap());
        let bare = |name: RootedSym| pins.pin_symbol(name.get(heap).bare());
        let names: SmallVec<[_; 4]> = names.into_iter().map(bare).collect();
        self.with_definitions(names.into_iter().map(|name| (name, Defined::Value)), job)
    }

    fn with_definitions<T>(
        &mut self,
        definitions: impl IntoIterator<Item = (RootedSym<'a>, Defined)>,
        job: impl FnOnce(&mut Self) -> Result<T>,
    ) -> Result<T> {
        let mut outer = SmallVec::<[_; 4]>::new();
        for (name, defined) in definitions {
            outer.push((name, self.definitions.insert(name, defined)));
        }
        let result = job(self);
        for (name, before) in outer.into_iter().rev() {
            match before {
                Some(defined) => self.definitions.insert(name, defined),
                None => self.definitions.remove(&name),
            };
        }
        result
    }

    /// Runs `job` where `name` is sure not to mean a form, so that its uses are plain calls.
    pub(super) fn with_hidden<T>(
        &mut self,
        name: RootedSym<'a>,
        job: impl FnOnce(&mut Self) -> Result<T>,
    ) -> Result<T> {
        self.hidden.push(name);
        let result = job(self);
        self.hidden.pop();
        result
    }

    /// Whether an operator means the special form or macro that the engine came with.
    pub(super) fn is_builtin(&mut self, meaning: Meaning<'a>) -> bool {
        let heap = self.heap();
        let value = meaning.value.get(heap);
        value.is_syntax()
            && meaning
                .free
                .is_some_and(|name| value == name.get(heap).builtin.get())
    }

    /// Expands a use of a form if a definition may hide that form. Otherwise gives `None`.
    pub(super) fn use_of_hidden(
        &mut self,
        meaning: Meaning<'a>,
        items: &'a [Item<'a>],
        forms: Rooted<'a>,
        pos: Pos,
    ) -> Result<Option<Expr<'a>>> {
        let Some(name) = meaning.free else {
            return Ok(None);
        };
        if self.hidden.contains(&name) {
            return self.call(Rooted::NIL, items, forms, pos).map(Some);
        }
        let Some(defined) = self.definition_of(name, meaning, &items[1..], pos)? else {
            return Ok(None);
        };
        match (self.purpose, defined) {
            (Purpose::Run, _) => self.both_ways(name, meaning, defined, items, forms, pos),
            // An analysis wants one reading. Only a procedure is likely to run after the definition.
            _ if !self.scopes.is_in_procedure(self.scope) => return Ok(None),
            (Purpose::Survey, Defined::Value) => self.call(Rooted::NIL, items, forms, pos),
            (Purpose::Survey, Defined::Macro) => self.deferred(items[0], forms, pos),
        }
        .map(Some)
    }

    /// What the name of a form may have been defined as, by the time that this use of it runs.
    fn definition_of(
        &mut self,
        name: RootedSym<'a>,
        meaning: Meaning<'a>,
        operands: &[Item<'a>],
        pos: Pos,
    ) -> Result<Option<Defined>> {
        if let Some(&defined) = self.definitions.get(&name) {
            return Ok(Some(defined));
        }
        if !self.is_builtin(meaning) {
            return Ok(None);
        }
        let may_be_newer = self.purpose == Purpose::Run && self.runs_later();
        let heap = self.heap();
        let name = name.get(heap);
        Ok(match heap.definition_in(pos, &name.name) {
            Some(defined) => Some(defined),
            None if !may_be_newer || !is_newer(&name.name) => None,
            None if name.awaits_macro.get() => Some(Defined::Macro),
            None => self.could_be_arguments(operands)?.then_some(Defined::Value),
        })
    }

    /// False if some operand would fail as an argument, as a clause with a real pattern does.
    fn could_be_arguments(&mut self, operands: &[Item<'a>]) -> Result<bool> {
        for &(operand, _) in operands {
            let Some((operator, _)) = self.halves(operand) else {
                continue;
            };
            let (head, is_computed) = self
                .halves(operator)
                .map_or((operator, false), |(head, _)| (head, true));
            let Some(name) = self.as_name(head) else {
                return Ok(false);
            };
            let (is_variable, meaning) = (self.is_variable(name), self.meaning(head)?);
            let could_be = match self.look(meaning.value) {
                Val::Special(special) if is_computed => {
                    matches!(special.form, Form::Lambda | Form::If)
                }
                Val::Special(special) => special.form != Form::SyntaxRules,
                value => !is_computed || is_variable || !value.is_unbound(),
            };
            if !could_be {
                return Ok(false);
            }
        }
        Ok(true)
    }

    fn both_ways(
        &mut self,
        name: RootedSym<'a>,
        meaning: Meaning<'a>,
        defined: Defined,
        items: &'a [Item<'a>],
        forms: Rooted<'a>,
        pos: Pos,
    ) -> Result<Expr<'a>> {
        self.node(pos, |this| {
            let both = [
                this.form(items[0], false)?,
                this.leaf(Kind::Constant(meaning.value), pos),
            ];
            let test = match defined {
                Defined::Value => this.builtin_call("eq?", &both, pos),
                Defined::Macro => this.builtin_call("%means-form?", &both, pos),
            };
            let form = this.leniently(pos, |this| {
                this.syntax(meaning, &items[1..], forms, pos, false)
            })?;
            let otherwise = match defined {
                // Uses inside this one need no test, which keeps the code from doubling at each level.
                Defined::Value => {
                    this.with_hidden(name, |this| this.call(Rooted::NIL, items, forms, pos))?
                }
                Defined::Macro => this.deferred(items[0], forms, pos)?,
            };
            let clause = Clause {
                test,
                then: Then::Evaluate(form),
            };
            Ok(Kind::Cond(
                this.arena.alloc([clause]),
                this.arena.alloc(otherwise),
            ))
        })
    }
}
