//! Works out what each use of a name means, over the whole program.
//!
//! Operands see an object's names if their operator is an object, and whether it is depends on what
//! its own name means. So this takes rounds, the first of which takes every operator for a procedure.

use super::Program;
use super::facts::{
    CallId, Facts, GLOBALS, Name, Role, SOME_OBJECT, ScopeId, Setting, Term, Use, UseId,
};
use super::infer::{Inference, Nature};
use crate::sandbox::Meter;
use crate::source::Result;
use rustc_hash::FxHashMap;
use smallvec::SmallVec;

/// It is a variable's own number, or else it is higher than all of those.
pub(super) type DefinitionId = usize;

/// Objects inside objects are known to this depth.
const ROUNDS: usize = 8;

/// A variable, a global, or a name in a module.
pub(super) struct Definition {
    pub name: Name,
    pub scope: ScopeId,
    /// Each value that it is given.
    pub values: SmallVec<[Term; 1]>,
    pub uses: SmallVec<[UseId; 4]>,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Meaning {
    Definition(DefinitionId),
    Builtin,
    /// A name that more than one object has, in one that could be any of them.
    Member,
    Unbound,
}

/// How sure it is that operands are evaluated as a view says, from most to least.
#[derive(Clone, Copy, PartialEq, Default)]
pub(super) enum Doubt {
    #[default]
    None,
    /// This call's operator is unknown, but an operand names what only objects have.
    SomeObject(CallId),
    MaybeObject,
    /// They are a macro's, which could not be expanded.
    Macro,
}

/// What the operands of a call see.
#[derive(Clone, Copy, PartialEq, Default)]
pub(super) struct View {
    /// The call whose operator is an object, and that object's scope.
    pub object: Option<(CallId, ScopeId)>,
    pub doubt: Doubt,
}

#[derive(Default)]
pub(super) struct Names {
    pub definitions: Vec<Definition>,
    /// For each use.
    pub meanings: Vec<Meaning>,
    /// For each call.
    views: Vec<View>,
    /// For the uses that `send` and its like make: the object's scope.
    receivers: FxHashMap<UseId, ScopeId>,
    /// The names of the globals, of modules, and of the scopes that may be objects.
    by_scope: FxHashMap<(ScopeId, Name), DefinitionId>,
    /// The same, without the globals.
    members: FxHashMap<Name, Vec<DefinitionId>>,
}

pub(super) fn resolve(program: &Program, meter: &Meter) -> Result<Names> {
    let (order, calls) = (settling_order(&program.facts), program.facts.calls.len());
    let plain = vec![View::default(); calls];
    let mut names = Names::new(program, &order, plain, FxHashMap::default());
    for _ in 0..ROUNDS {
        meter.check()?;
        let mut inference = Inference::new(program, &names);
        let views = views(program, &names, &mut inference);
        let mut receivers = FxHashMap::default();
        for (id, used) in program.facts.uses.iter().enumerate() {
            if let Some(Nature::Object(scope)) = used.object.map(|term| inference.nature(term)) {
                receivers.insert(id, scope);
            }
        }
        if views == names.views && receivers == names.receivers {
            break;
        }
        names = Names::new(program, &order, views, receivers);
    }
    Ok(names)
}

/// Bindings make names, a `set` makes one only if it finds none, and the rest find them.
fn settling_order(facts: &Facts) -> Vec<UseId> {
    let mut turns: [Vec<UseId>; 4] = Default::default();
    for (id, used) in facts.uses.iter().enumerate() {
        let turn = match used.role {
            Role::Bind(_) | Role::Declare => 0,
            Role::Set(_) if used.setting.within.is_none() => 1,
            Role::Set(_) => 2,
            Role::Read => 3,
        };
        turns[turn].push(id);
    }
    turns.concat()
}

fn views(program: &Program, names: &Names, inference: &mut Inference) -> Vec<View> {
    let facts = &program.facts;
    let is_only_a_member = |term: &Term| {
        let named = match *term {
            Term::Call(call) => facts.calls[call].operator,
            other => other,
        };
        matches!(named, Term::Variable(id) if names.is_only_a_member(program, id))
    };
    let mut views: Vec<View> = Vec::with_capacity(facts.calls.len());
    for (id, call) in facts.calls.iter().enumerate() {
        let mut view = call
            .setting
            .within
            .map_or_else(View::default, |outer| views[outer]);
        match inference.nature(call.operator) {
            _ if view.doubt == Doubt::Macro => {}
            Nature::Object(scope) => view.object = Some((id, scope)),
            Nature::Macro => view.doubt = Doubt::Macro,
            Nature::Unknown | Nature::Nil if call.arguments.iter().any(is_only_a_member) => {
                view.doubt = Doubt::SomeObject(id);
            }
            Nature::Unknown | Nature::Nil if view.doubt == Doubt::None => {
                view.doubt = Doubt::MaybeObject;
            }
            _ => {}
        }
        views.push(view);
    }
    views
}

impl Names {
    fn new(
        program: &Program,
        order: &[UseId],
        views: Vec<View>,
        receivers: FxHashMap<UseId, ScopeId>,
    ) -> Self {
        let facts = &program.facts;
        let mut names = Self {
            views,
            receivers,
            meanings: vec![Meaning::Unbound; facts.uses.len()],
            ..Self::default()
        };
        for variable in &facts.variables {
            names.definitions.push(Definition {
                name: variable.name,
                scope: variable.scope,
                values: SmallVec::from_iter(variable.initial),
                uses: SmallVec::new(),
            });
        }
        for &id in order {
            names.settle(program, id);
        }
        // A later `set` may have made the global that one inside a sealed object needs.
        for &id in order {
            if names.meanings[id] == Meaning::Unbound && matches!(facts.uses[id].role, Role::Set(_))
            {
                names.settle(program, id);
            }
        }
        names
    }

    fn settle(&mut self, program: &Program, id: UseId) {
        let used = &program.facts.uses[id];
        let makes_globals = matches!(used.role, Role::Set(_)) && used.object.is_none();
        let meaning = match used.role {
            Role::Bind(_) | Role::Declare => self.bind(&program.facts, id),
            _ => match self.look_up(program, id) {
                Meaning::Unbound | Meaning::Builtin
                    if makes_globals && self.is_in_a_sealed_object(&program.facts, id) =>
                {
                    Meaning::Unbound
                }
                Meaning::Unbound | Meaning::Builtin if makes_globals => {
                    self.declare(GLOBALS, used.name)
                }
                meaning => meaning,
            },
        };
        self.meanings[id] = meaning;
        if let Meaning::Definition(definition) = meaning {
            let definition = &mut self.definitions[definition];
            definition.uses.push(id);
            if let Role::Set(value) | Role::Bind(value) = used.role {
                definition.values.push(value);
            }
        }
    }

    fn declare(&mut self, scope: ScopeId, name: Name) -> Meaning {
        if let Some(known) = self.own(scope, name) {
            return Meaning::Definition(known);
        }
        self.definitions.push(Definition {
            name,
            scope,
            values: SmallVec::new(),
            uses: SmallVec::new(),
        });
        self.publish(self.definitions.len() - 1)
    }

    fn publish(&mut self, id: DefinitionId) -> Meaning {
        let Definition { name, scope, .. } = self.definitions[id];
        if self.own(scope, name).is_none() {
            self.by_scope.insert((scope, name), id);
            if scope != GLOBALS {
                self.members.entry(name).or_default().push(id);
            }
        }
        Meaning::Definition(id)
    }

    fn bind(&mut self, facts: &Facts, id: UseId) -> Meaning {
        let used = &facts.uses[id];
        let view = self.view(used.setting);
        let is_inside = |call: CallId| facts.calls[call].setting.scope == used.setting.scope;
        if self.binds_in_object(facts, id) {
            let scope = if used.object.is_some() {
                self.receiver(id)
            } else {
                view.object.map(|(_, scope)| scope)
            };
            let own = scope.and_then(|scope| self.own(scope, used.name));
            return match own {
                Some(own) if scope != Some(GLOBALS) => Meaning::Definition(own),
                _ => self.declare(SOME_OBJECT, used.name),
            };
        }
        if view.doubt != Doubt::None && used.setting.within.is_some_and(is_inside) {
            self.declare(SOME_OBJECT, used.name);
        }
        match used.variables.first() {
            Some(&variable) if facts.scopes[self.definitions[variable].scope].is_exposed => {
                self.publish(variable)
            }
            Some(&variable) => Meaning::Definition(variable),
            None => self.declare(used.setting.top, used.name),
        }
    }

    pub fn view(&self, setting: Setting) -> View {
        setting
            .within
            .map_or_else(View::default, |call| self.views[call])
    }

    /// The scope of the object that a use is looked up in, if there is no doubt which that is.
    pub fn sure_object(&self, facts: &Facts, id: UseId) -> Option<ScopeId> {
        let (used, view) = (&facts.uses[id], self.view(facts.uses[id].setting));
        match (used.object, view.doubt) {
            (Some(_), _) => self.receiver(id),
            (None, Doubt::None) => view.object.map(|(_, scope)| scope),
            (None, _) => None,
        }
    }

    fn is_in_a_sealed_object(&self, facts: &Facts, id: UseId) -> bool {
        let object = self.sure_object(facts, id);
        let host_type = object.and_then(|scope| facts.host.types.get(&scope));
        host_type.is_some_and(|host_type| host_type.is_sealed)
    }

    /// Whether a binding is made in an object, and not in a scope of its own among the operands.
    pub fn binds_in_object(&self, facts: &Facts, id: UseId) -> bool {
        let used = &facts.uses[id];
        let is_inside =
            |(call, _): (CallId, _)| facts.calls[call].setting.scope == used.setting.scope;
        used.object.is_some() || self.view(used.setting).object.is_some_and(is_inside)
    }

    pub fn receiver(&self, id: UseId) -> Option<ScopeId> {
        self.receivers.get(&id).copied()
    }

    pub fn own(&self, scope: ScopeId, name: Name) -> Option<DefinitionId> {
        self.by_scope.get(&(scope, name)).copied()
    }

    /// The objects' and modules' own names that are spelt so.
    pub fn members(&self, name: Name) -> &[DefinitionId] {
        self.members.get(&name).map_or(&[], Vec::as_slice)
    }

    /// What a name means where it stands, if no object is in the way.
    pub fn lexical(&self, used: &Use) -> Option<DefinitionId> {
        // A variable with no uses is one that only the compiler took an object's `bind` to make.
        let mut variables = used.variables.iter().copied();
        variables
            .find(|&variable| !self.definitions[variable].uses.is_empty())
            .or_else(|| self.own(used.setting.top, used.name))
            .or_else(|| self.own(GLOBALS, used.name))
    }

    fn is_only_a_member(&self, program: &Program, id: UseId) -> bool {
        let used = &program.facts.uses[id];
        used.object.is_none()
            && self.lexical(used).is_none()
            && !program.builtins.contains_key(&used.name)
            && !self.members(used.name).is_empty()
    }

    /// `import-names` also takes a global that the module's file defines.
    fn imported_global(
        &self,
        program: &Program,
        used: &Use,
        module: ScopeId,
    ) -> Option<DefinitionId> {
        let tree = program.tree(used.place);
        let mut forms = tree.outwards(used.place.node).take(3);
        forms.find(|&form| tree.head(form) == Some("import-names"))?;
        let is_in_module =
            |&id: &UseId| program.files[program.facts.uses[id].place.file].top == module;
        let global = self.own(GLOBALS, used.name);
        global.filter(|&global| self.definitions[global].uses.iter().any(is_in_module))
    }

    /// A name that a macro has put here may be one of the module that the macro was imported from.
    fn in_a_macros_module(&self, program: &Program, used: &Use) -> Option<DefinitionId> {
        let (tree, spelling) = (program.tree(used.place), program.facts.spelling(used.name));
        let modules = program.files.iter().filter(|file| file.top != GLOBALS);
        let own = modules
            .filter_map(|file| self.own(file.top, used.name))
            .next()?;
        let mut words = tree.within(used.place.node);
        words
            .all(|node| tree.word(node) != Some(spelling))
            .then_some(own)
    }

    fn look_up(&self, program: &Program, id: UseId) -> Meaning {
        let (facts, used) = (&program.facts, &program.facts.uses[id]);
        let given = || self.own(SOME_OBJECT, used.name);
        let inside = |object: ScopeId| {
            let mut scopes = facts.outwards(object).filter(|&scope| scope != GLOBALS);
            let own = scopes.find_map(|scope| self.own(scope, used.name));
            own.or_else(given)
        };
        let any_member = || match *self.members(used.name) {
            [] => Meaning::Unbound,
            [only] => Meaning::Definition(only),
            _ => Meaning::Member,
        };
        if used.object.is_some() {
            return match self.receiver(id) {
                Some(object) => inside(object)
                    .or_else(|| self.imported_global(program, used, object))
                    .map_or(Meaning::Unbound, Meaning::Definition),
                None => any_member(),
            };
        }
        let (view, lexical) = (self.view(used.setting), self.lexical(used));
        let found = match view.object {
            Some((call, object)) => lexical
                .filter(|&own| self.definitions[own].scope > facts.calls[call].setting.scope)
                .or_else(|| inside(object))
                .or_else(|| self.own(GLOBALS, used.name)),
            None => lexical,
        };
        match found {
            Some(definition) => Meaning::Definition(definition),
            None if view.doubt == Doubt::None || self.members(used.name).is_empty() => {
                match (program.builtins.contains_key(&used.name), given()) {
                    (true, _) => Meaning::Builtin,
                    (false, Some(given)) => Meaning::Definition(given),
                    (false, None) => (self.in_a_macros_module(program, used))
                        .map_or(Meaning::Unbound, Meaning::Definition),
                }
            }
            None if program.builtins.contains_key(&used.name) => Meaning::Builtin,
            None => any_member(),
        }
    }
}
