//! Tells procedures from objects, by following names to the values that they are given.

use super::Program;
use super::facts::{
    CallId, GLOBALS, Loop, Name, ProcedureId, Role, SOME_OBJECT, ScopeId, Term, UseId,
};
use super::resolve::{DefinitionId, Meaning, Names};
use super::signature::{Signature, Sort};
use crate::sandbox::deeper;
use smallvec::{SmallVec, smallvec};

/// A name that may hold more procedures than this holds an unknown one.
const MOST_CALLEES: usize = 4;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Callee {
    Own(ProcedureId),
    Builtin(Name),
    Unknown,
}

#[derive(Clone, PartialEq)]
pub(super) enum Nature {
    Unknown,
    /// Nil, which a variable often holds until it has its real value; or no value at all.
    Nil,
    Data,
    /// One of these.
    Procedure(SmallVec<[Callee; 1]>),
    Macro,
    /// An environment that sees this scope's names, and perhaps some that it was given.
    Object(ScopeId),
    /// Objects of one of the host's types, inside one or more lists.
    List(ScopeId, u8),
}

impl Nature {
    fn hosted(scope: ScopeId, lists: u8) -> Self {
        match lists {
            0 => Self::Object(scope),
            _ => Self::List(scope, lists),
        }
    }

    fn element(self) -> Self {
        match self {
            Self::List(scope, lists) => Self::hosted(scope, lists - 1),
            _ => Self::Unknown,
        }
    }

    /// What a list of some of its elements is.
    fn part(self) -> Self {
        match self {
            Self::List(..) => self,
            _ => Self::Unknown,
        }
    }

    fn or(self, other: Self) -> Self {
        match (self, other) {
            (Self::Nil, other) | (other, Self::Nil) => other,
            (Self::Procedure(mut callees), Self::Procedure(more)) => {
                callees.extend(more);
                callees.dedup();
                if callees.len() > MOST_CALLEES {
                    callees = smallvec![Callee::Unknown];
                }
                Self::Procedure(callees)
            }
            (one, other) if one == other => one,
            _ => Self::Unknown,
        }
    }
}

impl Callee {
    pub fn signature(self, program: &Program) -> Option<&Signature> {
        match self {
            Self::Own(id) => Some(&program.facts.procedures[id].signature),
            Self::Builtin(name) => Some(&program.builtins.get(&name)?.signature),
            Self::Unknown => None,
        }
    }
}

pub(super) struct Inference<'a> {
    program: &'a Program,
    names: &'a Names,
    /// Each is `Unknown` while it is being worked out.
    definitions: Vec<Option<Nature>>,
    results: Vec<Option<Nature>>,
    calls: Vec<Option<Nature>>,
}

impl<'a> Inference<'a> {
    pub fn new(program: &'a Program, names: &'a Names) -> Self {
        Self {
            program,
            names,
            definitions: vec![None; names.definitions.len()],
            results: vec![None; program.facts.procedures.len()],
            calls: vec![None; program.facts.calls.len()],
        }
    }

    pub fn nature(&mut self, term: Term) -> Nature {
        match term {
            Term::Unknown => Nature::Unknown,
            Term::Nil => Nature::Nil,
            Term::Literal | Term::Text(_) | Term::Keyword(_) | Term::Quoted(_) => Nature::Data,
            Term::Procedure(id) => Nature::Procedure(smallvec![Callee::Own(id)]),
            Term::Builtin => Nature::Procedure(smallvec![Callee::Unknown]),
            Term::Macro(_) => Nature::Macro,
            Term::Environment(scope) => Nature::Object(scope),
            Term::Hosted(scope, lists) => Nature::hosted(scope, lists),
            Term::Element(id) => {
                let Loop { list, operator } = self.program.facts.loops[id];
                match operator.is_none_or(|id| self.names.meanings[id] == Meaning::Builtin) {
                    true => self.nature(list).element(),
                    false => Nature::Unknown,
                }
            }
            Term::Variable(id) => self.of_use(id),
            Term::Call(id) => self.remember(|this| &mut this.calls[id], |this| this.of_call(id)),
        }
    }

    fn remember(
        &mut self,
        slot: impl Fn(&mut Self) -> &mut Option<Nature>,
        work_out: impl FnOnce(&mut Self) -> Nature,
    ) -> Nature {
        if let Some(known) = slot(self) {
            return known.clone();
        }
        *slot(self) = Some(Nature::Unknown);
        let nature = deeper(|| work_out(self));
        slot(self).insert(nature).clone()
    }

    fn any_of(&mut self, terms: &[Term]) -> Nature {
        let natures = terms.iter().map(|&term| self.nature(term));
        natures.reduce(Nature::or).unwrap_or(Nature::Unknown)
    }

    pub fn of_definition(&mut self, id: DefinitionId) -> Nature {
        let (names, definition) = (self.names, &self.names.definitions[id]);
        if self
            .program
            .facts
            .host
            .types
            .contains_key(&definition.scope)
        {
            // A member keeps its declared type, whatever is assigned to it.
            return self.nature(definition.values[0]);
        }
        self.remember(
            |this| &mut this.definitions[id],
            |this| {
                let own = this.any_of(&definition.values);
                // What objects are given from outside may be meant for this one.
                let is_member = names.members(definition.name).contains(&id);
                match names.own(SOME_OBJECT, definition.name) {
                    Some(given) if given != id && is_member => own.or(this.of_definition(given)),
                    _ => own,
                }
            },
        )
    }

    fn of_builtin(&self, name: Name) -> Option<Nature> {
        Some(match self.program.builtins.get(&name)?.sort {
            Sort::Procedure => Nature::Procedure(smallvec![Callee::Builtin(name)]),
            Sort::Syntax => Nature::Macro,
            Sort::Value => Nature::Unknown,
        })
    }

    fn of_use(&mut self, id: UseId) -> Nature {
        let (facts, used) = (&self.program.facts, &self.program.facts.uses[id]);
        match self.names.meanings[id] {
            _ if used.variables.len() > 1 => Nature::Unknown,
            Meaning::Builtin => self.of_builtin(used.name).unwrap_or(Nature::Unknown),
            Meaning::Definition(definition)
                if let scope = self.names.definitions[definition].scope
                    && facts.host.types.contains_key(&scope)
                    && self.names.sure_object(facts, id) != Some(scope) =>
            {
                // It is only a guess that the object has this type.
                Nature::Unknown
            }
            Meaning::Definition(definition) => {
                let own = self.of_definition(definition);
                let definition = &self.names.definitions[definition];
                let is_later = |&other: &UseId| facts.uses[other].role == Role::Read || other > id;
                match self.of_builtin(used.name) {
                    Some(builtin @ Nature::Procedure(_))
                        if definition.scope == GLOBALS
                            && definition.uses.first().is_none_or(is_later) =>
                    {
                        own.or(builtin)
                    }
                    _ => own,
                }
            }
            Meaning::Member | Meaning::Unbound => Nature::Unknown,
        }
    }

    fn of_call(&mut self, id: CallId) -> Nature {
        let call = &self.program.facts.calls[id];
        match self.nature(call.operator) {
            Nature::Object(_) => call
                .arguments
                .last()
                .map_or(Nature::Unknown, |&last| self.nature(last)),
            Nature::Procedure(callees) => {
                let results = callees.iter().map(|&callee| self.result(callee, id));
                results.reduce(Nature::or).unwrap_or(Nature::Unknown)
            }
            _ => Nature::Unknown,
        }
    }

    fn own_result(&mut self, id: ProcedureId) -> Nature {
        let results = &self.program.facts.procedures[id].results;
        self.remember(|this| &mut this.results[id], |this| this.any_of(results))
    }

    fn result(&mut self, callee: Callee, call: CallId) -> Nature {
        let (program, call) = (self.program, &self.program.facts.calls[call]);
        let name = match callee {
            Callee::Own(id) => return self.own_result(id),
            Callee::Builtin(name) => program.facts.spelling(name),
            Callee::Unknown => return Nature::Unknown,
        };
        match (name, &call.arguments[..]) {
            ("error" | "raise" | "exit", _) => Nature::Nil,
            ("send", &[_, method @ Term::Variable(id), ..])
                if self.names.receiver(id).is_some() =>
            {
                match self.nature(method) {
                    Nature::Procedure(methods) if let [Callee::Own(id)] = methods[..] => {
                        self.own_result(id)
                    }
                    _ => Nature::Unknown,
                }
            }
            ("make-env", []) => Nature::Object(GLOBALS),
            ("make-env", &[parent]) => match self.nature(parent) {
                // The child of a sealed object is not sealed.
                Nature::Object(scope) if !program.facts.host.types.contains_key(&scope) => {
                    Nature::Object(scope)
                }
                _ => Nature::Unknown,
            },
            ("car" | "cadr" | "caddr" | "first" | "second" | "third" | "last", &[list])
            | ("list-ref", &[list, _])
            | ("find", &[_, list]) => self.nature(list).element(),
            ("cdr" | "cddr" | "reverse" | "list-copy", &[list])
            | ("sort" | "take" | "drop" | "list-head" | "list-tail", &[list, _])
            | ("filter" | "remove" | "take-while" | "drop-while", &[_, list]) => {
                self.nature(list).part()
            }
            ("compose" | "make-parameter", _) => Nature::Procedure(smallvec![Callee::Unknown]),
            ("import" | "reload", &[Term::Text(name), ..]) => {
                let links = &program.files[call.place.file].links;
                match links.get(program.facts.spelling(name)) {
                    Some(&file) => Nature::Object(program.files[file].top),
                    // A host's module is the global of its name too.
                    None => match self.names.own(GLOBALS, name) {
                        Some(global) if self.is_the_hosts(global) => self.of_definition(global),
                        _ => Nature::Unknown,
                    },
                }
            }
            _ => Nature::Unknown,
        }
    }

    fn is_the_hosts(&self, id: DefinitionId) -> bool {
        let first = self.names.definitions[id].uses.first();
        first.is_some_and(|&used| self.program.is_the_hosts(used))
    }
}
