//! Works out what each use of a name refers to, and where each variable must live.
//!
//! A scope that encloses `(environment)` or a one-argument `eval` can be reached from outside, so
//! it is an object on the heap and its names are looked up as the program runs. Every other scope
//! is plain: its variables are registers.
//!
//! An alias that nothing binds means what its original does at the alias's `Home`, which is where its
//! macro was defined.

use crate::sandbox::Meter;
use crate::source::Result;
use crate::value::{Pos, Rooted, RootedSym};
use rustc_hash::{FxHashMap, FxHashSet};
use smallvec::SmallVec;

pub(crate) type ScopeId = usize;
pub(crate) type VarId = usize;
pub(crate) type UseId = usize;

/// The scope that the code is run in: a heap scope, or the globals.
pub(crate) const ROOT: ScopeId = 0;
const NEVER: UseId = UseId::MAX;
/// About what one of `Use::maybe` takes, with the instructions that will try it.
const MAYBE_BYTES: usize = 128;
/// The most uses that `touches` looks through.
const MOST_SEARCHED: usize = 64;

pub(crate) struct Scope {
    pub parent: ScopeId,
    /// The outermost scope of a procedure.
    pub is_procedure: bool,
    pub on_heap: bool,
    /// Those with initial values come first. The rest are made by `bind`.
    pub vars: SmallVec<[VarId; 4]>,
    pub initial: usize,
}

pub(crate) struct Var<'a> {
    pub symbol: RootedSym<'a>,
    /// Uses from this one on are sure to find it bound.
    bound_from: UseId,
    /// The `bind` that first gives it a value, if that is sure to run.
    pub first_bind: Option<UseId>,
    /// Some `bind` of it may or may not run.
    uncertain: bool,
    /// It can be looked at before it has a value.
    pub starts_unbound: bool,
    /// It can change after it was first read or captured.
    pub mutable: bool,
    captured: bool,
}

impl Var<'_> {
    pub fn needs_cell(&self) -> bool {
        self.captured && self.mutable
    }

    /// For one that `bind` makes: whether it needs its register from the start of its scope.
    pub fn needs_early_home(&self) -> bool {
        self.starts_unbound || self.needs_cell()
    }
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Access {
    Read,
    Set,
    Bind,
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Target {
    Var(VarId),
    /// Found at run time, starting from this heap scope.
    Heap(ScopeId),
    /// Found at run time, starting from this one of `Scopes::envs`.
    In(usize),
    Global,
}

/// Where a name is looked up from.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Home {
    Scope(ScopeId),
    /// One of `Scopes::envs`.
    In(usize),
    /// The top level, even if the code runs in a heap scope.
    Top,
}

/// What a name means, as far as the code has been read.
#[derive(Clone, Copy)]
pub(crate) enum Referent<'a> {
    Var(VarId),
    Free(RootedSym<'a>, Home),
}

pub(crate) struct Use<'a> {
    pub symbol: RootedSym<'a>,
    pub scope: ScopeId,
    pub access: Access,
    pub pos: Pos,
    /// Variables that may not be bound yet, innermost first. The first that is bound is meant.
    pub maybe: SmallVec<[VarId; 1]>,
    pub target: Target,
}

pub(crate) struct Scopes<'a> {
    pub scopes: Vec<Scope>,
    pub vars: Vec<Var<'a>>,
    pub uses: Vec<Use<'a>>,
    /// Every scope is on the heap.
    pub are_open: bool,
    /// Each alias's original, and its home.
    pub aliases: FxHashMap<RootedSym<'a>, (RootedSym<'a>, Home)>,
    /// The environments of the macros that were defined outside this code.
    pub envs: Vec<Rooted<'a>>,
    by_name: FxHashMap<(ScopeId, RootedSym<'a>), VarId>,
    declared: FxHashSet<RootedSym<'a>>,
}

impl<'a> Scopes<'a> {
    pub fn new(under_heap_scope: bool) -> Self {
        let root = Scope {
            parent: ROOT,
            is_procedure: true,
            on_heap: under_heap_scope,
            vars: SmallVec::new(),
            initial: 0,
        };
        Self {
            scopes: vec![root],
            vars: Vec::new(),
            uses: Vec::new(),
            are_open: false,
            aliases: FxHashMap::default(),
            envs: Vec::new(),
            by_name: FxHashMap::default(),
            declared: FxHashSet::default(),
        }
    }

    /// An estimate. The plain numbers are for the entries that variables and aliases have in tables.
    pub fn bytes(&self) -> usize {
        self.scopes.len() * size_of::<Scope>()
            + self.vars.len() * (size_of::<Var>() + 48)
            + self.uses.len() * size_of::<Use>()
            + self.aliases.len() * 64
    }

    pub fn open(&mut self, parent: ScopeId, is_procedure: bool) -> ScopeId {
        self.scopes.push(Scope {
            parent,
            is_procedure,
            on_heap: self.are_open,
            vars: SmallVec::new(),
            initial: 0,
        });
        self.scopes.len() - 1
    }

    fn outwards(&self, from: ScopeId) -> impl Iterator<Item = ScopeId> {
        std::iter::successors(Some(from), |&scope| {
            (scope != ROOT).then(|| self.scopes[scope].parent)
        })
    }

    /// Whether a scope is, or lies inside, a procedure that the code makes.
    pub fn is_in_procedure(&self, scope: ScopeId) -> bool {
        self.outwards(scope)
            .any(|scope| scope != ROOT && self.scopes[scope].is_procedure)
    }

    /// Whether a variable belongs to the scope that the code is run in.
    pub fn is_outermost(&self, var: VarId) -> bool {
        self.by_name.get(&(ROOT, self.vars[var].symbol)) == Some(&var)
    }

    /// Puts a scope on the heap, with all that enclose it.
    pub fn expose(&mut self, mut scope: ScopeId) {
        while scope != ROOT && !std::mem::replace(&mut self.scopes[scope].on_heap, true) {
            scope = self.scopes[scope].parent;
        }
    }

    /// The scope's variable of this name. If it is new, it has no value yet.
    pub fn declare(&mut self, scope: ScopeId, symbol: RootedSym<'a>) -> VarId {
        *self.by_name.entry((scope, symbol)).or_insert_with(|| {
            self.declared.insert(symbol);
            self.scopes[scope].vars.push(self.vars.len());
            let (uncertain, starts_unbound, mutable, captured) = Default::default();
            self.vars.push(Var {
                symbol,
                bound_from: NEVER,
                first_bind: None,
                uncertain,
                starts_unbound,
                mutable,
                captured,
            });
            self.vars.len() - 1
        })
    }

    /// Adds a variable that has a value from the scope's start. False if it has that name already.
    pub fn add_initial(&mut self, scope: ScopeId, symbol: RootedSym<'a>) -> bool {
        let var = self.declare(scope, symbol);
        self.scopes[scope].initial = self.scopes[scope].vars.len();
        std::mem::replace(&mut self.vars[var].bound_from, 0) == NEVER
    }

    pub fn add_use(
        &mut self,
        scope: ScopeId,
        symbol: RootedSym<'a>,
        access: Access,
        pos: Pos,
    ) -> UseId {
        self.uses.push(Use {
            symbol,
            scope,
            access,
            pos,
            maybe: SmallVec::new(),
            target: Target::Global,
        });
        self.uses.len() - 1
    }

    /// Records a `bind`. `sure_from` is given if it is sure to run before what follows it. For a
    /// lambda that is the lambda's first use, as its body cannot run before the `bind` has.
    pub fn add_bind(
        &mut self,
        scope: ScopeId,
        symbol: RootedSym<'a>,
        sure_from: Option<UseId>,
        pos: Pos,
    ) -> UseId {
        let (var, id) = (
            self.declare(scope, symbol),
            self.add_use(scope, symbol, Access::Bind, pos),
        );
        let var = &mut self.vars[var];
        match sure_from {
            _ if var.bound_from != NEVER => var.mutable = true,
            Some(from) => (var.bound_from, var.first_bind) = (from, Some(id)),
            None => (var.uncertain, var.starts_unbound, var.mutable) = (true, true, true),
        }
        id
    }

    /// The innermost variable of this name that has been declared so far.
    pub fn visible(&self, from: ScopeId, symbol: RootedSym<'a>) -> Option<VarId> {
        self.declared.get(&symbol)?;
        self.outwards(from)
            .find_map(|scope| self.by_name.get(&(scope, symbol)).copied())
    }

    pub fn referent(&self, mut home: Home, mut symbol: RootedSym<'a>) -> Referent<'a> {
        loop {
            if let Home::Scope(scope) = home
                && let Some(var) = self.visible(scope, symbol)
            {
                return Referent::Var(var);
            }
            match self.aliases.get(&symbol) {
                Some(&further) => (symbol, home) = further,
                None => return Referent::Free(symbol, home),
            }
        }
    }

    /// Whether a use is of an alias that may stand for this variable.
    pub fn may_alias(&self, id: UseId, var: VarId) -> bool {
        let original = |symbol: &RootedSym<'a>| Some(self.aliases.get(symbol)?.0);
        let used = &self.uses[id];
        let is_own = self
            .visible_from(id)
            .is_some_and(|own| self.surely_hides(own, id));
        !is_own
            && std::iter::successors(original(&used.symbol), original)
                .any(|symbol| symbol == self.vars[var].symbol)
    }

    pub fn visible_from(&self, id: UseId) -> Option<VarId> {
        self.visible(self.uses[id].scope, self.uses[id].symbol)
    }

    /// Whether a variable that `visible` found is certain to hide the name at this use.
    pub fn surely_hides(&self, var: VarId, id: UseId) -> bool {
        self.vars[var].bound_from <= id
    }

    pub fn resolve(&mut self, meter: &mut Meter) -> Result<()> {
        // A use can have one for each scope around it, so they are not bounded by the size of the tree.
        let mut maybes = 0;
        for id in 0..self.uses.len() {
            let passed = self.resolve_use(id);
            maybes += self.uses[id].maybe.len();
            meter.reserve(maybes * MAYBE_BYTES)?;
            meter.work(passed)?;
            meter.pace(id)?;
        }
        Ok(())
    }

    /// Whether a variable of this name, in a scope from this one outwards, could be bound at a use.
    fn may_find(
        &self,
        from: ScopeId,
        symbol: RootedSym<'a>,
        id: UseId,
        mut in_inner_procedure: bool,
    ) -> bool {
        self.declared.contains(&symbol)
            && self.outwards(from).any(|scope| {
                let var = self
                    .by_name
                    .get(&(scope, symbol))
                    .map(|&var| &self.vars[var]);
                let is_later = in_inner_procedure || self.uses[id].access == Access::Bind;
                in_inner_procedure |= self.scopes[scope].is_procedure;
                var.is_some_and(|var| var.bound_from <= id || var.uncertain || is_later)
            })
    }

    /// Replaces a use's free alias with its original. Returns where to look that up, and whether a
    /// procedure begins between there and the use.
    fn unalias(&mut self, id: UseId) -> (Home, bool) {
        let (mut home, mut in_inner_procedure) = (Home::Scope(self.uses[id].scope), false);
        while let Some(&(original, further)) = self.aliases.get(&self.uses[id].symbol) {
            match (home, further) {
                (Home::Scope(scope), _)
                    if self.may_find(scope, self.uses[id].symbol, id, in_inner_procedure) =>
                {
                    break;
                }
                (Home::Scope(mut scope), Home::Scope(outer)) => {
                    while scope != outer && scope != ROOT {
                        in_inner_procedure |= self.scopes[scope].is_procedure;
                        scope = self.scopes[scope].parent;
                    }
                    home = Home::Scope(scope);
                }
                (Home::In(_) | Home::Top, Home::Scope(_)) => {
                    in_inner_procedure = true;
                    home = Home::Scope(ROOT);
                }
                _ => home = further,
            }
            self.uses[id].symbol = original;
        }
        (home, in_inner_procedure)
    }

    /// Returns how many scopes it looked through.
    fn resolve_use(&mut self, id: UseId) -> usize {
        let (mut scope, mut in_inner_procedure) = match self.unalias(id) {
            (Home::Scope(scope), in_inner_procedure) => (scope, in_inner_procedure),
            (Home::In(env), _) => {
                self.uses[id].target = Target::In(env);
                return 0;
            }
            (Home::Top, _) => return 0,
        };
        let Use { symbol, access, .. } = self.uses[id];
        let mut passed = 0;
        self.uses[id].target = loop {
            if self.scopes[scope].on_heap {
                break Target::Heap(scope);
            }
            if scope == ROOT {
                break Target::Global;
            }
            if let Some(&index) = self.by_name.get(&(scope, symbol)) {
                let var = &mut self.vars[index];
                let sure = access == Access::Bind || var.bound_from <= id;
                if sure || in_inner_procedure || var.uncertain {
                    var.captured |= in_inner_procedure;
                    // A procedure that refers to itself is captured before it has its value.
                    var.mutable |=
                        access == Access::Set || var.first_bind.is_some_and(|bind| id < bind);
                    if sure {
                        break Target::Var(index);
                    }
                    var.starts_unbound = true;
                    self.uses[id].maybe.push(index);
                }
            }
            in_inner_procedure |= self.scopes[scope].is_procedure;
            (scope, passed) = (self.scopes[scope].parent, passed + 1);
        };
        passed
    }

    /// Whether any of these uses could read the variable or, with `writes_only`, change it.
    pub fn touches(&self, (from, to): (UseId, UseId), var: VarId, writes_only: bool) -> bool {
        // Saying yes is always safe, and keeps this from being quadratic.
        to - from > MOST_SEARCHED
            || self.uses[from..to].iter().any(|u| {
                (!writes_only || u.access != Access::Read)
                    && (u.target == Target::Var(var) || u.maybe.contains(&var))
            })
    }
}
