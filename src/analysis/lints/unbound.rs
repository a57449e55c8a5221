//! Names that nothing binds, and a caller's variables inside an object.

use super::super::facts::{GLOBALS, Name, Role, Term, Use, UseId};
use super::super::resolve::{Doubt, Meaning};
use super::super::tree::{Kind, ROOT};
use super::{Analysis, MOST_FINDINGS};
use crate::source::{Error, ErrorKind, Location, nearest, shorten};
use crate::syntax::Token;
use crate::vm::Vm;
use rustc_hash::FxHashSet;

/// With one of these, a program can give `eval` a name that is written nowhere in it.
const NAME_MAKERS: [&str; 5] = [
    "string->symbol",
    "symbol-append",
    "read",
    "read-all",
    "read-from-string",
];

/// The names that may be bound in ways that cannot be followed.
enum Excused<'a> {
    All,
    Only(FxHashSet<&'a str>),
}

impl Analysis {
    pub(super) fn unbound_names(&self, vm: &mut Vm) -> Vec<Error> {
        let (facts, mut errors) = (&self.program.facts, Vec::new());
        let (mut excused, mut reported) = (None, FxHashSet::default());
        for (id, used) in facts.uses.iter().enumerate() {
            let is_looked_up = used.role == Role::Read || matches!(used.role, Role::Set(_));
            if !is_looked_up || !used.is_evaluated || !self.is_judged(used.place, used.setting) {
                continue;
            }
            let is_outside = self.is_the_callers(id);
            if !is_outside && !self.is_unbound(id) {
                continue;
            }
            let spelling = facts.spelling(used.name);
            match excused.get_or_insert_with(|| self.excused()) {
                Excused::All => break,
                Excused::Only(names) if names.contains(spelling) => continue,
                _ if errors.len() == MOST_FINDINGS => break,
                _ if !reported.insert((self.index.words[id], used.name)) => continue,
                _ => {}
            }
            let error = match is_outside {
                true => outside(spelling),
                false => match self.unbound(id, vm) {
                    Some(error) => error,
                    None => continue,
                },
            };
            // A call of a misspelt name is a mistake even there.
            if self.is_a_probe(used.place) && (!error.has_help() || used.object.is_some()) {
                continue;
            }
            errors.push(error.at(self.place_of(id)));
        }
        errors
    }

    pub(in super::super) fn place_of(&self, id: UseId) -> Location {
        let form = self.program.facts.uses[id].place;
        let word = self.index.words[id].filter(|word| word.file == form.file);
        self.program.locate(word.unwrap_or(form))
    }

    fn is_unbound(&self, id: UseId) -> bool {
        let used = &self.program.facts.uses[id];
        self.names.meanings[id] == Meaning::Unbound
            && match used.object {
                Some(_) => self.names.receiver(id).is_some(),
                None => self.names.view(used.setting).doubt == Doubt::None,
            }
    }

    /// Whether it stands among an object's operands, and only the code around them has its name.
    fn is_the_callers(&self, id: UseId) -> bool {
        let (facts, names) = (&self.program.facts, &self.names);
        let (used, view) = (&facts.uses[id], names.view(facts.uses[id].setting));
        let call = match (view.doubt, view.object) {
            (Doubt::SomeObject(call), _) if names.members(used.name).is_empty() => call,
            (Doubt::None, Some((call, _))) => call,
            _ => return false,
        };
        let Some(own) = names.lexical(used).filter(|_| used.object.is_none()) else {
            return false;
        };
        let is_found = match names.meanings[id] {
            _ if view.doubt != Doubt::None => {
                // An object that was made in the variable's own scope sees it.
                facts.scopes[names.definitions[own].scope].is_exposed
                    || names.own(GLOBALS, used.name).is_some()
                    || self.program.builtins.contains_key(&used.name)
            }
            Meaning::Unbound => false,
            Meaning::Member => true,
            Meaning::Definition(found) if names.definitions[found].scope != GLOBALS => true,
            // A global of the same name is hardly what was meant, unless it is called.
            Meaning::Definition(_) | Meaning::Builtin => self.index.words[id].is_none_or(|word| {
                let tree = self.program.tree(word);
                tree.items(tree[word.node].parent).next() == Some(word.node)
            }),
        };
        let scope = names.definitions[own].scope;
        !is_found && scope != GLOBALS && scope <= facts.calls[call].setting.scope
    }

    /// `None` if the name may be one that the host or another script adds to an object.
    fn unbound(&self, id: UseId, vm: &mut Vm) -> Option<Error> {
        let (facts, used) = (&self.program.facts, &self.program.facts.uses[id]);
        let (spelling, object) = (facts.spelling(used.name), self.names.receiver(id));
        let inside = object.or(self.names.view(used.setting).object.map(|(_, scope)| scope));
        let visible = self.visible_from(inside.unwrap_or(used.setting.scope));
        let near = nearest(spelling, visible.map(|name| facts.spelling(name)));
        let error = match object {
            Some(_) => {
                let problem = format!("this object has no `{}`", shorten(spelling));
                Error::of(ErrorKind::Unbound, problem)
            }
            None => {
                let symbol = vm.heap.intern(spelling);
                vm.unbound(symbol, None)
            }
        };
        let error = error.suggesting(near);
        let Some((scope, host_type)) =
            inside.and_then(|scope| Some((scope, facts.host.types.get(&scope)?)))
        else {
            return Some(error);
        };
        let member = self.nearest_member(scope, spelling);
        let may_mean_a_global =
            member.is_none() && object.is_none() && !self.program.builtins.contains_key(&used.name);
        if host_type.is_sealed && may_mean_a_global && error.has_help() {
            return Some(error);
        }
        let problem = format!("this {} has no `{}`", host_type.name, shorten(spelling));
        (member.is_some() || host_type.is_sealed)
            .then(|| Error::of(ErrorKind::Unbound, problem).suggesting(member))
    }

    /// The program's own names, in a scope and those around it.
    pub(super) fn visible_from(&self, scope: usize) -> impl Iterator<Item = Name> {
        let scopes: FxHashSet<usize> = self.program.facts.outwards(scope).collect();
        let all = self.names.definitions.iter();
        all.filter(move |known| !known.uses.is_empty() && scopes.contains(&known.scope))
            .map(|known| known.name)
    }

    fn excused(&self) -> Excused<'_> {
        let (program, mut names) = (&self.program, FxHashSet::default());
        for gap in &program.facts.gaps {
            // A macro that could not run here may define anything.
            if !self.is_fault(gap) && !gap.setting.in_procedure && gap.setting.within.is_none() {
                return Excused::All;
            }
            let tree = program.tree(gap.place);
            names.extend(tree.within(gap.place.node).filter_map(|id| tree.word(id)));
        }
        // An operator of which nothing is known may be a macro that defines its first operand.
        for call in program
            .facts
            .calls
            .iter()
            .filter(|call| !call.setting.in_procedure)
        {
            let tree = program.tree(call.place);
            let operand = tree.items(call.place.node).nth(1);
            if let (Some(operand), Some(&Term::Variable(id))) = (operand, call.arguments.first())
                && self.names.view(program.facts.uses[id].setting).doubt != Doubt::None
            {
                names.extend(tree.word(operand));
            }
        }
        let is_used = |spellings: &[&str]| {
            let is_it = |used: &Use| spellings.contains(&program.facts.spelling(used.name));
            program.facts.uses.iter().any(is_it)
        };
        let mut computes_names = is_used(&["eval"]);
        for call in &program.facts.calls {
            let Term::Variable(operator) = call.operator else {
                continue;
            };
            let (facts, links) = (&program.facts, &program.files[call.place.file].links);
            let is_known = |name| links.contains_key(facts.spelling(name));
            match (
                facts.spelling(facts.uses[operator].name),
                &call.arguments[..],
            ) {
                _ if self.names.meanings[operator] != Meaning::Builtin => {}
                ("load", &[Term::Text(name), ..]) if is_known(name) => {}
                ("load", _) if call.setting.catching != super::Catching::OnPurpose => {
                    return Excused::All;
                }
                ("env-bind!", &[_, Term::Variable(id), _]) if facts.uses[id].object.is_some() => {}
                ("env-bind!", _) => computes_names = true,
                _ => {}
            }
        }
        if computes_names && is_used(&NAME_MAKERS) {
            return Excused::All;
        }
        for tree in program
            .files
            .iter()
            .map(|file| &file.tree)
            .filter(|_| computes_names)
        {
            let is_quote = |&id: &usize| {
                matches!(
                    tree[id].kind,
                    Kind::Token(Token::Quote("quote" | "quasiquote"))
                )
            };
            let quoted = tree
                .within(ROOT)
                .filter(is_quote)
                .flat_map(|id| tree.within(id));
            names.extend(quoted.filter_map(|id| tree.word(id)));
        }
        Excused::Only(names)
    }
}

fn outside(name: &str) -> Error {
    let problem = format!(
        "this is evaluated inside the object, which cannot see the caller's `{}`",
        shorten(name)
    );
    Error::of(ErrorKind::Unbound, problem)
        .with_help("write (send object method argument…) or (set-in object name value)")
}
