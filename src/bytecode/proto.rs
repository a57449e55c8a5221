//! Compiled procedures.

use super::{Guess, Op, Reg};
use crate::heap::{Marker, Ptr, Traced};
use crate::source::Error;
use crate::value::{Closure, Layout, Pos, Sym, Val};
use smallvec::SmallVec;
use std::cell::{Cell, RefCell};
use std::rc::Rc;

/// Where a closure that is being made finds a value, or where running code finds its scope.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Capture {
    Register(Reg),
    Captured(u32),
}

/// A use of a name under a heap scope, with the place where it was last found.
pub(crate) struct Name {
    pub symbol: Sym,
    pub env: Capture,
    pub layout: Cell<Option<Ptr<Layout>>>,
    pub slot: Cell<usize>,
}

impl Name {
    pub fn new(symbol: Sym, env: Capture) -> Self {
        Self {
            symbol,
            env,
            layout: Cell::new(None),
            slot: Cell::new(0),
        }
    }

    pub fn remember(&self, layout: Ptr<Layout>, slot: usize) {
        self.layout.set(Some(layout));
        self.slot.set(slot);
    }

    /// For a lookup whose environment is given separately.
    pub fn loose(symbol: Sym) -> Self {
        Self::new(symbol, Capture::Captured(0))
    }

    fn trace(&self, marker: &mut Marker) {
        marker.value(Val::Symbol(self.symbol));
        if let Some(layout) = self.layout.get() {
            marker.object(layout);
        }
    }
}

/// A call whose operator may turn out to be an environment. Its operands are compiled for that
/// reading only when it first happens.
pub(crate) struct Site {
    /// The operator, for `GlobalOperator`, `LocalOperator` and messages.
    pub symbol: Option<Sym>,
    pub register: Reg,
    /// From the instruction after the operator's to the one after the call, in bytes.
    pub skip: Cell<i32>,
    pub tail: bool,
    /// A form of a file that is loaded once: its code is not worth keeping.
    pub once: bool,
    /// Only the first of `forms` is meant.
    pub first_only: bool,
    pub forms: Val,
    pub pos: Pos,
    /// Set when the only operand is a name, as in `(object field)`.
    pub field: Option<Name>,
    /// A closure of one argument, the environment: for heap scopes, and for the globals.
    pub compiled: [Cell<Option<Ptr<Closure>>>; 2],
    pub guess: Guess,
    /// The macros and special forms, or the names shadowing them, that `compiled[0]` relied on.
    pub assumed: RefCell<Vec<(Sym, Option<Val>)>>,
}

impl Site {
    pub fn new(forms: Val, pos: Pos, tail: bool) -> Self {
        let field = match forms {
            Val::Pair(pair) if pair.cdr().is_nil() => match pair.car() {
                Val::Symbol(symbol) if !symbol.is_keyword() => Some(Name::loose(symbol)),
                _ => None,
            },
            _ => None,
        };
        Self {
            symbol: None,
            register: Reg::default(),
            skip: Cell::new(0),
            tail,
            once: false,
            first_only: false,
            forms,
            pos,
            field,
            compiled: Default::default(),
            guess: Guess::default(),
            assumed: RefCell::default(),
        }
    }

    fn trace(&self, marker: &mut Marker) {
        marker.value(self.forms);
        marker.pos(self.pos);
        self.symbol
            .into_iter()
            .for_each(|symbol| marker.value(Val::Symbol(symbol)));
        self.field.iter().for_each(|name| name.trace(marker));
        self.compiled
            .iter()
            .filter_map(Cell::get)
            .for_each(|closure| marker.value(Val::Closure(closure)));
        for &(symbol, meaning) in self.assumed.borrow().iter() {
            marker.values(&[Val::Symbol(symbol), meaning.unwrap_or(Val::Nil)]);
        }
    }
}

#[derive(Clone, Copy)]
pub(crate) enum Operand {
    Register(Reg),
    Int(i32),
}

/// What is done with the value of an inlined call.
#[derive(Clone, Copy)]
pub(crate) enum Outcome {
    Store(Reg),
    Branch { when: bool, to: u32 },
}

/// An inlined call, described fully enough to carry it out as a real one.
pub(crate) struct Inline {
    pub symbol: Sym,
    /// `Inlined::mask`, or zero in the prelude, which redefinitions do not reach.
    pub mask: u64,
    /// The heap scope in which the name is looked up.
    pub env: Option<Capture>,
    /// Instructions: the first of the operands, the first of the operation, and the one after it.
    pub start: u32,
    pub operation: u32,
    pub end: u32,
    pub operands: SmallVec<[Operand; 3]>,
    pub outcome: Outcome,
    pub tail: bool,
    pub forms: Val,
    /// Made if the operator ever turns out to be an environment.
    pub site: std::cell::OnceCell<Box<Site>>,
}

/// A variable that is not in a heap scope, for looking at a frame after an error.
pub(crate) struct Local {
    /// `None` for the register that holds a heap scope.
    pub symbol: Option<Sym>,
    pub place: Capture,
    pub live: std::ops::Range<u32>,
}

#[derive(Default)]
pub(crate) struct Proto {
    pub code: Vec<Op>,
    /// The argument count that needs no adjusting, or `u32::MAX` if there is a rest parameter.
    pub exact: u32,
    /// The same for a tail call. It never matches for the prelude, so that a script's frame stays
    /// to say where an error happened.
    pub exact_in_tail: u32,
    /// The size of a frame. Its last register is kept free for the VM.
    pub frame: Reg,
    pub required: usize,
    pub variadic: bool,
    pub in_prelude: bool,
    pub captures: Vec<Capture>,
    pub constants: Vec<Val>,
    pub positions: Vec<Pos>,
    /// In order of `operation`.
    pub inlines: Vec<Inline>,
    /// For each instruction, the masks of the inlined calls that start or operate there.
    pub marks: std::cell::OnceCell<Vec<u64>>,
    /// Instructions point into these.
    pub sites: Vec<Rc<Site>>,
    pub names: Vec<Rc<Name>>,
    pub layouts: Vec<Ptr<Layout>>,
    pub children: Vec<Ptr<Proto>>,
    pub failures: Vec<Error>,
    pub locals: Vec<Local>,
    pub name: Option<Sym>,
    /// `None` for a top-level form.
    pub header: Option<Header>,
}

/// A procedure as it was written.
#[derive(Clone, Copy)]
pub(crate) struct Header {
    pub parameters: Val,
    /// A string, or nil.
    pub help: Val,
    pub body: Val,
}

impl Proto {
    pub fn title(&self) -> &str {
        match (self.name, self.header) {
            (Some(name), _) => &name.get().name,
            (None, Some(_)) => "lambda",
            (None, None) => "top level",
        }
    }

    /// The index of the instruction at `pc`.
    pub fn index_of(&self, pc: *const Op) -> usize {
        (pc.addr() - self.code.as_ptr().addr()) / size_of::<Op>()
    }
}

impl Traced for Proto {
    fn trace(&self, marker: &mut Marker) {
        marker.values(&self.constants);
        self.positions.iter().for_each(|&pos| marker.pos(pos));
        self.sites.iter().for_each(|site| site.trace(marker));
        self.names.iter().for_each(|name| name.trace(marker));
        self.children.iter().for_each(|&child| marker.proto(child));
        for &layout in &self.layouts {
            marker.object(layout);
        }
        for inline in &self.inlines {
            marker.value(inline.forms);
            inline
                .site
                .get()
                .into_iter()
                .for_each(|site| site.trace(marker));
        }
        let symbols = self
            .locals
            .iter()
            .filter_map(|local| local.symbol)
            .chain(self.name);
        symbols.for_each(|symbol| marker.value(Val::Symbol(symbol)));
        self.header
            .into_iter()
            .for_each(|header| marker.values(&[header.parameters, header.help, header.body]));
    }

    fn payload(&self) -> usize {
        self.code.capacity() * (size_of::<Op>() + size_of::<Pos>())
            + self.constants.capacity() * size_of::<Val>()
            + self.inlines.capacity() * size_of::<Inline>()
            + self.locals.capacity() * size_of::<Local>()
            + self.sites.len() * (size_of::<Site>() + 24)
            + self.names.len() * (size_of::<Name>() + 24)
            + self.failures.len() * 256
    }
}
