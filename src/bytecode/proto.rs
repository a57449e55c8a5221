//! Compiled procedures.

use super::liveness::Liveness;
use super::patches::PatchTable;
use super::{Lines, Op, Reg, Shortcut, Site};
use crate::heap::{Marker, Ptr, Traced};
use crate::sandbox::Account;
use crate::source::Error;
use crate::value::{Closure, Heap, InlinedSet, Layout, Name, Pos, Sym, Top, Val};
use smallvec::SmallVec;
use std::cell::{Cell, OnceCell};
use std::rc::Rc;

/// What an `Rc` takes besides its contents: the pointer and two counts.
const RC_BYTES: usize = 24;

/// Where a closure that is being made finds a value, or where running code finds its scope.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Capture {
    Register(Reg),
    Captured(u32),
}

/// A use of a name under a heap scope.
pub(crate) struct ScopedName<'h> {
    pub name: Name<'h>,
    pub env: Capture,
}

/// An argument of an inlined call.
#[derive(Clone, Copy)]
pub(crate) enum Argument {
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
pub(crate) struct Inline<'h> {
    pub symbol: Sym<'h>,
    /// `Inlined::mask`, or zero where redefinitions do not reach: in the prelude, and where a macro
    /// has put the primitive itself.
    pub mask: InlinedSet,
    /// The heap scope in which the name is looked up.
    pub env: Option<Capture>,
    /// Instructions: the first of the operands, the first of the operation, and the one after it.
    pub start: u32,
    pub operation: u32,
    pub end: u32,
    pub arguments: SmallVec<[Argument; 3]>,
    pub outcome: Outcome,
    pub tail: bool,
    pub forms: Val<'h>,
    pub site: LateSite,
}

/// Made if the operator of an inlined call ever turns out to be an environment.
#[derive(Default)]
pub(crate) struct LateSite(OnceCell<Box<Site<'static>>>);

impl Inline<'static> {
    pub fn existing_site(&self) -> Option<&Site<'static>> {
        self.site.0.get().map(|site| &**site)
    }

    pub fn site(&self, pos: Pos) -> &Site<'static> {
        self.site.0.get_or_init(|| {
            Box::new(Site::new(self.forms, pos, self.tail).named(Some(self.symbol)))
        })
    }
}

/// A variable that is not in a heap scope, for looking at a frame after an error.
pub(crate) struct Local<'h> {
    /// `None` for the register that holds a heap scope.
    pub symbol: Option<Sym<'h>>,
    pub place: Capture,
    pub live: std::ops::Range<u32>,
}

impl Local<'_> {
    /// The end of `live` for a variable that lasts as long as its frame.
    pub const TO_THE_END: u32 = u32::MAX;
}

/// The arguments that a procedure takes. They arrive in its first registers: an optional one that is
/// left out as `Val::Unbound`, and then any rest as a list.
#[derive(Clone, Copy, Default)]
pub(crate) struct Arity {
    pub required: usize,
    /// The required and the optional.
    pub fixed: usize,
    pub variadic: bool,
}

impl Arity {
    pub fn exactly(count: usize) -> Self {
        Self {
            required: count,
            fixed: count,
            variadic: false,
        }
    }

    pub fn registers(self) -> usize {
        self.fixed + usize::from(self.variadic)
    }

    pub fn most(self) -> Option<usize> {
        (!self.variadic).then_some(self.fixed)
    }
}

#[derive(Default)]
pub(crate) struct Proto<'h> {
    pub code: Vec<Op<'h>>,
    /// The argument count that needs no adjusting, or `NEVER_EXACT` if there is a rest parameter.
    pub exact: u32,
    /// The same for a tail call. It never matches for the prelude, so that a script's frame stays
    /// to say where an error happened.
    pub exact_in_tail: u32,
    /// The size of a frame. Its last register is kept free for the VM.
    pub frame: Reg,
    /// The address of its native code, or zero.
    #[cfg_attr(not(feature = "jit"), expect(dead_code))]
    pub native: Cell<usize>,
    pub arity: Arity,
    /// If it has one it has no code, and no count of arguments is exact.
    pub shortcut: Option<Shortcut<'h>>,
    /// It is a macro with no code, whose constants are its `Rules`.
    pub is_rules: bool,
    pub in_prelude: bool,
    /// It is a named `let`.
    pub is_loop: bool,
    /// The top level that it was compiled for.
    pub realm: Top<'h>,
    /// That realm's account. Code with the engine's account runs on its caller's.
    pub account: Account,
    /// See `gate.rs`.
    pub is_gate: bool,
    pub is_dead_end: bool,
    /// It comes from a snapshot, so what it captures as a cell may be something else.
    pub is_restored: bool,
    /// Made when the code is registered with its top level, or first patched.
    pub patches: OnceCell<Rc<PatchTable>>,
    pub captures: Vec<Capture>,
    pub constants: Vec<Val<'h>>,
    pub positions: Vec<Pos>,
    /// In order of `operation`.
    pub inlines: Vec<Inline<'h>>,
    /// Worked out when it is first needed.
    pub liveness: OnceCell<Liveness>,
    /// The same.
    pub lines: OnceCell<Box<Lines>>,
    /// Instructions point into these.
    pub sites: Vec<Rc<Site<'h>>>,
    pub names: Vec<Rc<ScopedName<'h>>>,
    pub layouts: Vec<Ptr<'h, Layout>>,
    pub children: Vec<Ptr<'h, Proto<'h>>>,
    pub failures: Vec<Error>,
    pub locals: Vec<Local<'h>>,
    /// Some variables of the procedures around it, to suggest for a name that is not bound.
    pub around: Vec<Sym<'h>>,
    pub name: Option<Sym<'h>>,
    /// `None` for a top-level form.
    pub header: Option<Header<'h>>,
    pub outside: OnceCell<Box<Outside>>,
}

/// For code that runs inside an object: what it names that only the code around the object has.
pub(crate) struct Outside {
    pub names: Vec<Box<str>>,
    /// The `send` or `set-in` that would see them.
    pub instead: String,
}

impl Outside {
    fn bytes(&self) -> usize {
        let texts: usize = self.names.iter().map(|name| name.len()).sum();
        size_of_val(&self.names[..]) + texts + self.instead.len()
    }
}

/// A procedure as it was written.
#[derive(Clone, Copy)]
pub(crate) struct Header<'h> {
    pub parameters: Val<'h>,
    /// A string, or nil.
    pub help: Val<'h>,
    pub body: Val<'h>,
    /// The place of the form that made it.
    pub pos: Pos,
}

/// A `syntax-rules` macro.
#[derive(Clone, Copy)]
pub(crate) struct Rules<'h> {
    pub name: Sym<'h>,
    /// The operands of `syntax-rules`.
    pub spec: Val<'h>,
    /// The environment that it was made in.
    pub env: Val<'h>,
}

impl<'h> Rules<'h> {
    /// What a `Val::Macro` holds. It cannot be called.
    pub fn closure(self, heap: &mut Heap<'h>) -> Ptr<'h, Closure> {
        let proto = heap.alloc(Proto {
            exact: Proto::NEVER_EXACT,
            exact_in_tail: Proto::NEVER_EXACT,
            is_rules: true,
            constants: vec![self.spec, self.env],
            name: Some(self.name),
            ..Proto::default()
        });
        heap.closure(proto, 0, |_| Val::NIL)
    }
}

impl<'h> Proto<'h> {
    pub fn rules(&self) -> Option<Rules<'h>> {
        self.name.filter(|_| self.is_rules).map(|name| Rules {
            name,
            spec: self.constants[0],
            env: self.constants[1],
        })
    }

    /// No call has this many arguments.
    pub const NEVER_EXACT: u32 = u32::MAX;

    /// Whether it acts for its caller's top level, so that a tail call into the prelude may drop its frame.
    /// A realm's own copy of prelude code, which `unmarshal` makes, acts for that realm.
    #[inline]
    pub fn acts_for_caller(&self) -> bool {
        self.in_prelude && self.realm.is_none()
    }

    pub fn title(&self) -> &str {
        match (self.name, self.header) {
            (Some(name), _) => &name.name,
            (None, Some(_)) => "lambda",
            (None, None) => "top level",
        }
    }

    /// Whether it steps through a file's forms. Each form has a frame of its own above it.
    pub fn is_script(&self) -> bool {
        self.sites.first().is_some_and(|site| site.first_only)
    }

    pub fn liveness(&self) -> &Liveness {
        self.liveness.get_or_init(|| Liveness::of(self))
    }

    /// The index of the instruction at `pc`.
    pub fn index_of(&self, pc: *const Op) -> usize {
        (pc.addr() - self.code.as_ptr().addr()) / size_of::<Op>()
    }
}

impl Proto<'static> {
    /// The inlined call whose operation has this instruction.
    pub fn inline_at(&self, index: usize) -> Option<&Inline<'static>> {
        let first = self
            .inlines
            .partition_point(|inline| inline.end as usize <= index);
        self.inlines
            .get(first)
            .filter(|inline| inline.operation as usize <= index)
    }

    /// Whether a register holds one of the script's variables at an instruction.
    #[cfg(feature = "jit")]
    pub fn is_variable(&self, register: usize, index: usize) -> bool {
        let place = Capture::Register(Reg::new(register));
        self.locals
            .iter()
            .any(|local| local.place == place && local.live.contains(&(index as u32)))
    }
}

/// The elements of a list that fall in a slice of the longest list.
fn part<'a, T>(list: &'a [T], slice: &std::ops::Range<usize>) -> &'a [T] {
    &list[slice.start.min(list.len())..slice.end.min(list.len())]
}

impl Traced for Proto<'_> {
    fn trace(&self, marker: &mut Marker) {
        let lengths = [
            self.constants.len(),
            self.positions.len(),
            self.sites.len(),
            self.names.len(),
            self.children.len(),
            self.layouts.len(),
            self.inlines.len(),
            self.locals.len(),
        ];
        let slice = &marker.slice(lengths.into_iter().fold(0, usize::max));
        marker.values(part(&self.constants, slice));
        for &pos in part(&self.positions, slice) {
            marker.pos(pos);
        }
        for site in part(&self.sites, slice) {
            site.trace(marker);
        }
        for scoped in part(&self.names, slice) {
            scoped.name.trace(marker);
        }
        for &child in part(&self.children, slice) {
            marker.object(child);
        }
        for &layout in part(&self.layouts, slice) {
            marker.object(layout);
        }
        for inline in part(&self.inlines, slice) {
            marker.value(inline.forms);
            if let Some(site) = inline.site.0.get() {
                site.trace(marker);
            }
        }
        for symbol in part(&self.locals, slice)
            .iter()
            .filter_map(|local| local.symbol)
            .chain(self.name)
            .chain(self.around.iter().copied())
        {
            marker.object(symbol);
        }
        if let Some(realm) = self.realm {
            marker.object(realm);
        }
        if let Some(shortcut) = &self.shortcut {
            shortcut.trace(marker);
        }
        if let Some(header) = self.header {
            marker.values(&[header.parameters, header.help, header.body]);
            marker.pos(header.pos);
        }
    }

    fn payload(&self) -> usize {
        self.code.capacity() * (size_of::<Op>() + size_of::<Pos>())
            + self.constants.capacity() * size_of::<Val>()
            + self.inlines.capacity() * size_of::<Inline>()
            + self.locals.capacity() * size_of::<Local>()
            + self.sites.len() * (size_of::<Site>() + RC_BYTES)
            + self.names.len() * (size_of::<ScopedName>() + RC_BYTES)
            + self.captures.capacity() * size_of::<Capture>()
            + self.outside.get().map_or(0, |outside| outside.bytes())
            + self.around.capacity() * size_of::<Sym>()
            + self.lines.get().map_or(0, |lines| lines.bytes())
            + self.failures.iter().map(Error::bytes).sum::<usize>()
            + self.patches.get().map_or(0, |table| table.bytes())
    }
}
