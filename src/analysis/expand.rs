//! Expands a program in a realm that is then thrown away. Only its macros run, with what they call.

use super::facts::{Facts, FileId, GLOBALS, Place, Scope};
use super::files::{File, Purpose};
use super::forms;
use super::gather::{gather, imported_by};
use super::tree::{NodeId, ROOT, Tree};
use crate::compile::ast::{Expr, Kind};
use crate::compile::{self, Unit};
use crate::source::{Error, Result};
use crate::value::{Pins, Pos, Rooted, RootedSym, Val, Value};
use crate::vm::{Context, prelude};
use rustc_hash::{FxHashMap, FxHashSet};

struct Form<'p> {
    value: Rooted<'p>,
    pos: Pos,
    place: Place,
}

/// Adds the files' facts, and to `faults` what the reader finds in the first. `scope` gives the top level.
pub(super) fn expand(
    cx: &mut Context,
    scope: &Value,
    (files, order): (&mut [File], &[FileId]),
    facts: &mut Facts,
    faults: &mut Vec<Error>,
) -> Result<()> {
    let vm = cx.vm();
    let heap = &mut vm.heap;
    let pins = heap.pins();
    let scope = heap.env_of(heap.get(scope)).unwrap_or(heap.globals);
    let outer = heap.top_for(scope, None);
    let realm = pins.pin(Val::Env(heap.any_realm(outer)));
    let mut all = Vec::new();
    for &id in order {
        let file = &mut files[id];
        let (list, refusals) = forms::read(&file.tree, &mut vm.heap)?;
        vm.note_definitions(list)?;
        faults.extend(refusals.into_iter().filter(|_| id == 0));
        pins.pin(list);
        vm.heap
            .meter
            .convert(list.pairs().count() * 2 * size_of::<Form>())?;
        for pair in list.pairs() {
            let node = file.tree.starting_by(pair.pos().start().0);
            file.id = pair.pos().source;
            all.push(Form {
                value: pins.pin(pair.car()),
                pos: pair.pos(),
                place: Place { file: id, node },
            });
        }
        if file.purpose == Purpose::Module {
            file.top = facts.scopes.len();
            facts.scopes.push(Scope {
                parent: GLOBALS,
                place: None,
                is_exposed: true,
            });
        }
    }
    let mut expander = Expander { cx, files, realm };
    expander.bind_stand_ins()?;
    let ran = expander.define_ahead(&all)?;
    for form in &all {
        expander.survey(form, ran.contains(&form.place), facts)?;
    }
    Ok(())
}

#[derive(Clone, Copy, PartialEq)]
enum Defined {
    Macro,
    /// A procedure or a literal. Making it runs nothing.
    Inert,
    Other,
}

/// The name that a top-level form defines, if it plainly does.
fn definition(tree: &Tree, form: NodeId) -> Option<(&str, Defined)> {
    let (head, mut operands) = (tree.head(form)?, tree.items(form).skip(1));
    let target = operands.next()?;
    let is_inert = |value: NodeId| {
        !tree[value].is_list() && tree.token(value) != "`"
            || matches!(tree.head(value), Some("lambda" | "case-lambda" | "quote"))
    };
    Some(match head {
        "defmacro" | "define-syntax" => (tree.word(target)?, Defined::Macro),
        "defun" => (tree.word(target)?, Defined::Inert),
        "define" if tree[target].is_list() => (tree.head(target)?, Defined::Inert),
        "define" | "bind" | "set" | "set!" => match is_inert(operands.next()?) {
            true => (tree.word(target)?, Defined::Inert),
            false => (tree.word(target)?, Defined::Other),
        },
        _ => return None,
    })
}

/// The names that a form other than their first definition assigns to, or gives to a procedure like
/// `vector-set!`. A macro must not take their first values for their present ones.
fn changed_names<'f>(
    files: &'f [File],
    first: &FxHashMap<&str, (Place, Defined)>,
) -> FxHashSet<&'f str> {
    let mut names = FxHashSet::default();
    for (file, tree) in files.iter().map(|file| &file.tree).enumerate() {
        let is_change = |head: &str| head == "set" || head.ends_with('!');
        for node in tree.within(ROOT) {
            if tree.head(node).is_some_and(is_change)
                && let Some(name) = tree.items(node).nth(1).and_then(|id| tree.word(id))
                && first
                    .get(name)
                    .is_some_and(|own| own.0 != Place { file, node })
            {
                names.insert(name);
            }
        }
    }
    names
}

fn is_syntax(name: &str) -> bool {
    compile::is_special_form(name) || prelude::find(name).is_some_and(|known| known.is_macro)
}

fn words(tree: &Tree, form: NodeId) -> impl Iterator<Item = &str> {
    tree.within(form).filter_map(|id| tree.word(id))
}

/// An error that a script could catch is met again, and reported, when its form is surveyed.
fn unless_fatal(outcome: Result<()>) -> Result<()> {
    match outcome {
        Err(error) if error.kind().catchable() => Ok(()),
        outcome => outcome,
    }
}

struct Expander<'e, 'c, 'p> {
    cx: &'e mut Context<'c>,
    files: &'e [File],
    realm: Rooted<'p>,
}

impl Expander<'_, '_, '_> {
    fn bind(&mut self, name: &Value, value: &Value) -> Result<()> {
        let realm = self.cx.convert(self.realm)?;
        self.cx.define(&realm, name, value)
    }

    /// Makes a name mean something that is not syntax.
    fn bind_to_nil(&mut self, name: &Value) -> Result<()> {
        self.bind(name, &Value::default())
    }

    fn bind_stand_ins(&mut self) -> Result<()> {
        for definition in prelude::public() {
            let (name, Some(stand_in)) = (definition.name(), definition.checked_as) else {
                continue;
            };
            if !self
                .files
                .iter()
                .any(|file| file.tree.source.text.contains(name))
            {
                continue;
            }
            let heap = &mut self.cx.vm().heap;
            let symbol = heap.intern_static(name);
            let top = heap.env_of(self.realm.get(heap));
            if !heap.global_in(top, symbol).is_defined() {
                let (name, value) = (self.cx.symbol(name), self.cx.builtin(stand_in)?);
                self.bind(&name, &value)?;
            }
        }
        Ok(())
    }

    fn run(&mut self, form: Rooted, pos: Pos) -> Result<()> {
        let realm = self.cx.convert(self.realm)?;
        let code = self.cx.compile_form(form, pos, self.realm, self.realm);
        unless_fatal(code.and_then(|code| self.cx.invoke(&code, &[realm]).map(drop)))
    }

    /// A procedure may use a macro that is defined further down. So the first definition of each is
    /// run now, with those of the procedures and literals that macros name. It returns those forms.
    fn define_ahead(&mut self, all: &[Form]) -> Result<FxHashSet<Place>> {
        let files = self.files;
        let mut first = FxHashMap::default();
        for form in all {
            let file = &files[form.place.file];
            if let Some((name, defined)) = definition(&file.tree, form.place.node)
                && file.purpose != Purpose::Host
            {
                first.entry(name).or_insert((form.place, defined));
            }
        }
        let (mut wanted, mut waiting) = (FxHashSet::default(), Vec::new());
        for tree in files.iter().map(|file| &file.tree) {
            let is_macro = |&id: &NodeId| tree[id].is_list() && tree.head(id) == Some("defmacro");
            let outermost = tree
                .items(ROOT)
                .filter_map(|form| tree.within(form).find(is_macro).map(|_| form));
            waiting.extend(outermost.flat_map(|form| words(tree, form)));
        }
        let (mut seen, changed) = (FxHashSet::default(), std::cell::OnceCell::new());
        while let Some(name) = waiting.pop() {
            if let Some(&(place, Defined::Inert)) = first.get(name)
                && !compile::is_special_form(name)
                && seen.insert(name)
                && !changed
                    .get_or_init(|| changed_names(files, &first))
                    .contains(name)
            {
                wanted.insert(place);
                waiting.extend(words(&files[place.file].tree, place.node));
            }
        }
        for (&name, &(place, defined)) in &first {
            if defined == Defined::Macro && (!is_syntax(name) || compile::is_newer(name)) {
                self.cx.vm().heap.intern(name).awaits_macro.set(true);
                wanted.insert(place);
            } else if compile::is_newer(name) || matches!(name, "send" | "set-in") {
                let name = self.cx.symbol(name);
                self.bind_to_nil(&name)?;
            }
        }
        for form in all.iter().filter(|form| wanted.contains(&form.place)) {
            self.run(form.value, form.pos)?;
        }
        Ok(wanted)
    }

    fn survey(&mut self, form: &Form, has_run: bool, facts: &mut Facts) -> Result<()> {
        let file = &self.files[form.place.file];
        let (pins, arena) = (self.cx.vm().heap.pins(), bumpalo::Bump::new());
        let unit = Unit {
            forms: &[(form.value, form.pos)],
            env: self.realm,
            realm: self.realm,
            in_prelude: false,
        };
        let (expansion, exposed) = compile::survey(&unit, &arena, &pins, self.cx)?;
        let heap = &self.cx.vm().heap;
        heap.meter
            .reserve(Facts::bytes_for_uses(expansion.scopes.uses.len()))?;
        let assigned = gather(
            (&expansion, &exposed),
            (form.place, file.top),
            self.files,
            facts,
            heap,
        );
        if !has_run && file.purpose != Purpose::Host {
            for (name, value) in assigned {
                let alias = match value.kind {
                    Kind::Variable(id) => Some(expansion.scopes.uses[id].symbol),
                    Kind::Call(call) => {
                        imported_by(call, &self.cx.vm().heap).map(|(_, name, _)| name)
                    }
                    _ => None,
                };
                unless_fatal(self.follow(name, &value, alias, &pins))?;
            }
        }
        self.count(facts.growth())?;
        self.cx.tidy()
    }

    /// Counts memory that the analysis holds outside the heap, and checks the time.
    fn count(&mut self, bytes: usize) -> Result<()> {
        if bytes > self.cx.vm().heap.meter.room() {
            self.cx.collect()?;
        }
        let meter = &mut self.cx.vm().heap.meter;
        meter.convert(bytes)?;
        meter.check()
    }

    /// The syntax that a name means in the realm, if it does.
    fn syntax(&mut self, name: RootedSym) -> Result<Option<Value>> {
        compile::Host::load_macro(self.cx, name)?;
        let heap = &mut self.cx.vm().heap;
        let top = heap.env_of(self.realm.get(heap));
        let value = heap.global_in(top, name.get(heap)).nearest();
        Ok(value.is_syntax().then(|| heap.root(value)))
    }

    /// Makes an assignment in the realm too, if it changes what is syntax.
    fn follow(
        &mut self,
        name: RootedSym,
        value: &Expr,
        alias: Option<RootedSym>,
        pins: &Pins,
    ) -> Result<()> {
        let symbol = self.cx.convert(name.value())?;
        match value.kind {
            Kind::Rules(_, rules, _) => {
                let rules = self.cx.convert(rules)?;
                self.bind(&symbol, &rules)
            }
            Kind::Macro(_, made) if let Kind::Lambda(lambda) = made.kind => {
                let heap = &mut self.cx.vm().heap;
                let definer = heap.intern_static("defmacro").builtin.get();
                let mut form = lambda.header.body.get(heap);
                for part in [lambda.header.parameters, name.value()] {
                    form = heap.cons(part.get(heap), form);
                }
                let form = pins.pin(heap.cons(definer, form));
                self.run(form, made.pos)
            }
            _ => match alias.map(|alias| self.syntax(alias)).transpose()?.flatten() {
                Some(syntax) => self.bind(&symbol, &syntax),
                None if self.syntax(name)?.is_some() => self.bind_to_nil(&symbol),
                None => Ok(()),
            },
        }
    }
}
