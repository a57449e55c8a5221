//! What the expanded forms of a program say about names and calls, as plain data.

use super::host::{Hook, HostFacts};
use super::resolve::Definition;
use super::signature::Signature;
use super::tree::NodeId;
use crate::source::Error;
use rustc_hash::FxHashMap;
use smallvec::SmallVec;
use std::rc::Rc;

pub(crate) type FileId = usize;
pub(super) type ScopeId = usize;
pub(super) type VariableId = usize;
pub(super) type UseId = usize;
pub(super) type CallId = usize;
pub(super) type ProcedureId = usize;

pub(super) const GLOBALS: ScopeId = 0;
/// Stands for any object that is given a name from outside, as by `bind-in`.
pub(super) const SOME_OBJECT: ScopeId = 1;

/// A spelling, by its number in `Facts::spellings`.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) struct Name(usize);

/// The node that something was made from. For what a macro made, that may be the macro's whole use.
#[derive(Clone, Copy, PartialEq, Eq, Hash, Default)]
pub(super) struct Place {
    pub file: FileId,
    pub node: NodeId,
}

/// An expression, as far as it bears on what its value is.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Term {
    Unknown,
    Nil,
    Literal,
    Text(Name),
    Keyword(Name),
    Quoted(Name),
    Variable(UseId),
    Call(CallId),
    Procedure(ProcedureId),
    Macro(Option<ProcedureId>),
    /// A procedure that a macro put into its expansion.
    Builtin,
    Environment(ScopeId),
    /// An object of the host's type that has this scope, inside this many lists.
    Hosted(ScopeId, u8),
    /// An element of the list of one of `Facts::loops`.
    Element(usize),
}

/// Whether an error here would be caught.
#[derive(Clone, Copy, PartialEq, PartialOrd, Default)]
pub(super) enum Catching {
    #[default]
    No,
    Maybe,
    /// It is there in order to fail, as in `check-error`.
    OnPurpose,
}

/// Where an expression stands.
#[derive(Clone, Copy, Default)]
pub(super) struct Setting {
    pub scope: ScopeId,
    /// The globals, or its module's scope.
    pub top: ScopeId,
    /// The innermost call that has it among its operands.
    pub within: Option<CallId>,
    pub in_procedure: bool,
    pub catching: Catching,
}

/// An inner scope has a greater number than its parent.
pub(super) struct Scope {
    pub parent: ScopeId,
    pub place: Option<Place>,
    /// Other code can get hold of it, so it may be an object.
    pub is_exposed: bool,
}

pub(super) struct Variable {
    pub name: Name,
    pub scope: ScopeId,
    /// `None` for one that `bind` makes.
    pub initial: Option<Term>,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Role {
    Read,
    Set(Term),
    Bind(Term),
    /// It names a parameter, or a variable of a `let`.
    Declare,
}

pub(super) struct Use {
    pub name: Name,
    pub place: Place,
    pub role: Role,
    /// The variables that it may mean where it stands, innermost first.
    pub variables: SmallVec<[VariableId; 1]>,
    /// It means the last of them if it means no other, and so is never a global.
    pub is_local: bool,
    /// The object that `send`, `set-in` or `bind-in` looks for it in.
    pub object: Option<Term>,
    pub setting: Setting,
    /// False for the name of a macro that was expanded, and in a malformed form.
    pub is_evaluated: bool,
    /// For a `set`: the uses in its value.
    pub value: std::ops::Range<UseId>,
}

pub(super) struct Call {
    pub place: Place,
    pub operator: Term,
    pub arguments: Vec<Term>,
    pub setting: Setting,
}

pub(super) struct Procedure {
    pub signature: Signature,
    /// The variables of its required parameters.
    pub parameters: std::ops::Range<VariableId>,
    /// The expressions in its tail position.
    pub results: Vec<Term>,
}

/// Something that gives a variable each element of a list in turn.
pub(super) struct Loop {
    pub list: Term,
    /// A name such as `for-each`, which does that only if it has its built-in meaning.
    pub operator: Option<UseId>,
}

/// A form that could not be expanded. It has no error if it is expanded only when it runs.
pub(super) struct Gap {
    pub error: Option<Error>,
    pub place: Place,
    pub setting: Setting,
}

pub(super) struct Facts {
    pub scopes: Vec<Scope>,
    pub variables: Vec<Variable>,
    pub uses: Vec<Use>,
    /// A call comes before those among its operands.
    pub calls: Vec<Call>,
    pub procedures: Vec<Procedure>,
    pub gaps: Vec<Gap>,
    pub loops: Vec<Loop>,
    pub host: HostFacts,
    spellings: Vec<Rc<str>>,
    numbers: FxHashMap<Rc<str>, Name>,
    /// How long each of those lists was at the last call of `growth`.
    measured: [usize; 8],
}

/// The memory of a fact is counted this many times, to cover the room that its list needs to grow
/// and the tables that `resolve` and `index` make from it.
const OVERHEAD: usize = 2;

/// The memory that the facts of a list take from `start` on, which then moves to the list's end.
fn bytes_from<T>(list: &[T], start: &mut usize, owned: impl Fn(&T) -> usize) -> usize {
    let added = &list[std::mem::replace(start, list.len())..];
    OVERHEAD * size_of_val(added) + added.iter().map(owned).sum::<usize>()
}

impl Facts {
    pub fn new() -> Self {
        let outermost = || Scope {
            parent: GLOBALS,
            place: None,
            is_exposed: false,
        };
        Self {
            scopes: vec![outermost(), outermost()],
            variables: Vec::new(),
            uses: Vec::new(),
            calls: Vec::new(),
            procedures: Vec::new(),
            gaps: Vec::new(),
            loops: Vec::new(),
            host: HostFacts::default(),
            spellings: Vec::new(),
            numbers: FxHashMap::default(),
            measured: [0; 8],
        }
    }

    /// The least that `growth` gives once this many uses have been added.
    pub fn bytes_for_uses(count: usize) -> usize {
        count * OVERHEAD * size_of::<Use>()
    }

    /// About how many bytes the analysis needs for what was added since the last call.
    pub fn growth(&mut self) -> usize {
        let [
            scopes,
            variables,
            uses,
            calls,
            procedures,
            gaps,
            loops,
            spellings,
        ] = &mut self.measured;
        let of_procedure = |Procedure {
                                signature, results, ..
                            }: &Procedure| {
            let keywords = signature.keywords.iter();
            keywords
                .map(|word| size_of::<String>() + word.len())
                .sum::<usize>()
                + signature.usage.len()
                + signature.help.len()
                + results.capacity() * size_of::<Term>()
        };
        bytes_from(&self.scopes, scopes, |_| 0)
            + bytes_from(&self.variables, variables, |_| size_of::<Definition>())
            + bytes_from(&self.uses, uses, |used| size_of_val(&used.variables[..]))
            + bytes_from(&self.calls, calls, |call| {
                call.arguments.capacity() * size_of::<Term>()
            })
            + bytes_from(&self.procedures, procedures, of_procedure)
            + bytes_from(&self.gaps, gaps, |gap| {
                gap.error.as_ref().map_or(0, Error::bytes)
            })
            + bytes_from(&self.loops, loops, |_| 0)
            + bytes_from(&self.spellings, spellings, |word| {
                word.len() + size_of::<Definition>()
            })
    }

    pub fn name(&mut self, spelling: &str) -> Name {
        self.known_name(spelling).unwrap_or_else(|| {
            let (name, spelling) = (Name(self.spellings.len()), Rc::<str>::from(spelling));
            self.spellings.push(Rc::clone(&spelling));
            self.numbers.insert(spelling, name);
            name
        })
    }

    pub fn known_name(&self, spelling: &str) -> Option<Name> {
        self.numbers.get(spelling).copied()
    }

    pub fn spelling(&self, name: Name) -> &str {
        &self.spellings[name.0]
    }

    /// The hook that a use defines, and the procedure that it makes that hook.
    pub fn hook_defined_by(&self, id: UseId) -> Option<(&Hook, ProcedureId)> {
        let used = &self.uses[id];
        let (Role::Set(Term::Procedure(procedure)) | Role::Bind(Term::Procedure(procedure))) =
            used.role
        else {
            return None;
        };
        let is_global = used.variables.is_empty()
            && used.object.is_none()
            && used.setting.within.is_none()
            && (used.setting.top == GLOBALS || matches!(used.role, Role::Set(_)));
        let hook = self.host.hooks.get(&used.name).filter(|_| is_global)?;
        Some((hook, procedure))
    }

    /// Starts the parameters of each hook's definition with what the host passes.
    pub fn give_hooks_their_arguments(&mut self) {
        for id in 0..self.uses.len() {
            let Some((hook, procedure)) = self.hook_defined_by(id) else {
                continue;
            };
            let parameters = self.procedures[procedure].parameters.clone();
            // With a parameter missing, there is no telling which argument each one is meant for.
            let signature = &self.procedures[procedure].signature;
            if signature.misfit(&hook.arguments, self).is_none() {
                for (variable, argument) in parameters.zip(hook.arguments.clone()) {
                    self.variables[variable].initial = Some(argument);
                }
            }
        }
    }

    /// A scope, its parent and so on, to the globals.
    pub fn outwards(&self, scope: ScopeId) -> impl Iterator<Item = ScopeId> {
        std::iter::successors(Some(scope), |&scope| {
            (scope != GLOBALS).then(|| self.scopes[scope].parent)
        })
    }
}
