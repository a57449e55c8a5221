//! Adds a host's declarations to the facts, as if a script had defined them.
//!
//! A type becomes a scope whose variables are its members, like that of an object made by `(environment)`.

use super::super::facts::{
    Facts, FileId, GLOBALS, Name, Place, Procedure, Role, Scope, ScopeId, Setting, Term, Use,
    UseId, Variable, VariableId,
};
use super::super::signature::Signature;
use super::{Access, Declarations, Item, Kind, Type};
use rustc_hash::{FxHashMap, FxHashSet};

/// What the other facts cannot say of a host's names.
#[derive(Default)]
pub(in super::super) struct HostFacts {
    pub types: FxHashMap<ScopeId, TypeFacts>,
    /// The members that a script cannot assign to.
    pub read_only: FxHashSet<VariableId>,
    /// The fields that give a copy each time they are read.
    pub copies: FxHashSet<VariableId>,
    /// The help for each name that is not a procedure's, by the use that defines the name.
    pub values: FxHashMap<UseId, Signature>,
    pub hooks: FxHashMap<Name, Hook>,
}

pub(in super::super) struct TypeFacts {
    pub name: String,
    pub is_sealed: bool,
}

pub(in super::super) struct Hook {
    pub signature: Signature,
    /// What the host calls it with.
    pub arguments: Vec<Term>,
    pub place: Place,
}

pub(in super::super) fn declare(declarations: &Declarations, file: FileId, facts: &mut Facts) {
    let mut declarer = Declarer {
        facts,
        file,
        scopes: FxHashMap::default(),
    };
    // Any name may be a member of a partial type, so its objects are left unknown.
    let types = || declarations.types.iter().filter(|each| !each.is_partial);
    for host_type in types() {
        let (scope, name, is_sealed) = (declarer.scope(), &host_type.name, host_type.is_sealed);
        declarer.scopes.insert(name, scope);
        let name = name.clone();
        let types = &mut declarer.facts.host.types;
        types.insert(scope, TypeFacts { name, is_sealed });
    }
    for host_type in types() {
        let scope = declarer.scopes[&*host_type.name];
        for member in &host_type.members {
            let variable = declarer.facts.variables.len();
            declarer.define(member, scope);
            if !matches!(member.kind, Kind::Field(Access::Writable, _)) {
                declarer.facts.host.read_only.insert(variable);
            }
            if matches!(member.kind, Kind::Field(_, Type::Copy(_))) {
                declarer.facts.host.copies.insert(variable);
            }
        }
    }
    for global in &declarations.globals {
        declarer.define(global, GLOBALS);
    }
    for hook in &declarations.hooks {
        declarer.hook(hook);
    }
}

struct Declarer<'a> {
    facts: &'a mut Facts,
    file: FileId,
    /// The scope of each type.
    scopes: FxHashMap<&'a str, ScopeId>,
}

impl Declarer<'_> {
    fn scope(&mut self) -> ScopeId {
        self.facts.scopes.push(Scope {
            parent: GLOBALS,
            place: None,
            is_exposed: true,
        });
        self.facts.scopes.len() - 1
    }

    fn place(&self, item: &Item) -> Place {
        let (file, node) = (self.file, item.node);
        Place { file, node }
    }

    /// A value of a type, inside this many lists.
    fn term(&self, type_: &Type, lists: u8) -> Term {
        match type_ {
            Type::Object(name) | Type::Copy(name)
                if let Some(&scope) = self.scopes.get(&**name) =>
            {
                Term::Hosted(scope, lists)
            }
            Type::Object(_) | Type::Copy(_) | Type::Plain(_) => Term::Unknown,
            Type::List(inner) => self.term(inner, lists + 1),
            Type::Optional(inner) => self.term(inner, lists),
        }
    }

    fn procedure(&mut self, item: &Item, result: Term) -> usize {
        self.facts.procedures.push(Procedure {
            signature: item.signature(),
            parameters: 0..0,
            results: vec![result],
        });
        self.facts.procedures.len() - 1
    }

    fn define(&mut self, item: &Item, scope: ScopeId) {
        let value = match &item.kind {
            Kind::Value(type_) | Kind::Field(_, type_) => self.term(type_, 0),
            Kind::Procedure(_, result) => {
                Term::Procedure(self.procedure(item, self.term(result, 0)))
            }
            Kind::Macro => Term::Macro(Some(self.procedure(item, Term::Unknown))),
            Kind::Module(members) => {
                let own = self.scope();
                members.iter().for_each(|member| self.define(member, own));
                Term::Environment(own)
            }
        };
        let (place, facts) = (self.place(item), &mut *self.facts);
        if !matches!(value, Term::Procedure(_) | Term::Macro(_)) {
            facts.host.values.insert(facts.uses.len(), item.signature());
        }
        let name = facts.name(&item.name);
        let variable = (scope != GLOBALS).then(|| {
            facts.variables.push(Variable {
                name,
                scope,
                initial: Some(value),
            });
            facts.variables.len() - 1
        });
        facts.uses.push(Use {
            name,
            place,
            role: variable.map_or(Role::Bind(value), |_| Role::Declare),
            variables: variable.into_iter().collect(),
            is_local: variable.is_some(),
            object: None,
            setting: Setting {
                scope,
                ..Setting::default()
            },
            is_evaluated: true,
            value: 0..0,
        });
    }

    fn hook(&mut self, item: &Item) {
        let Kind::Procedure(parameters, _) = &item.kind else {
            return;
        };
        let arguments = parameters.iter().map(|each| self.term(&each.type_, 0));
        let hook = Hook {
            signature: item.signature(),
            arguments: arguments.collect(),
            place: self.place(item),
        };
        let name = self.facts.name(&item.name);
        self.facts.host.hooks.insert(name, hook);
    }
}
