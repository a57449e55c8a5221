//! The code, registers and labels of one procedure while it is being assembled, by the emitter or from a
//! snapshot.

use crate::bytecode::{Arity, Capture, Next, Op, Outcome, Proto, Reg, ScopedName, Site};
use crate::heap::Ptr;
use crate::sandbox::Meter;
use crate::source::{Error, Limit, Result};
use crate::value::{Heap, Name, Pos, Sym, Top, Val, account_of};
use rustc_hash::FxHashMap;
use std::ptr::NonNull;
use std::rc::Rc;

/// The index of no error, for an instruction that is never reached.
const NO_FAILURE: u32 = u32::MAX;
/// A debug build does not verify a procedure whose instructions times registers are more than this.
const MOST_VERIFIED: usize = 1 << 22;

#[derive(Clone, Copy)]
pub(crate) struct Label(usize);

impl Label {
    /// Stands in a jump's `to` until `finish` knows the distance.
    pub fn to(self) -> i32 {
        self.0 as i32
    }
}

#[derive(Default)]
pub(crate) struct Procedure<'h> {
    pub proto: Proto<'h>,
    /// The first free register.
    pub top: usize,
    most: usize,
    labels: Vec<u32>,
    /// By the index of their home.
    pub captured: FxHashMap<usize, u32>,
    /// The start of the innermost inlined call whose operands are being emitted.
    pub inline_start: Option<u32>,
    /// Nothing can reach the next instruction.
    dead_end: bool,
}

impl<'h> Procedure<'h> {
    pub fn here(&self) -> u32 {
        self.proto.code.len() as u32
    }

    pub fn push(&mut self, op: Op<'h>, pos: Pos) {
        self.dead_end = op.next() == Next::Ends && op.destination(0).is_some();
        self.proto.code.push(op);
        self.proto.positions.push(pos);
    }

    pub fn jump(&mut self, label: Label, pos: Pos) {
        if !self.dead_end {
            self.push(Op::Jump { to: label.to() }, pos);
        }
    }

    /// Makes a value live as long as the code does, and returns its index among the constants.
    pub fn keep(&mut self, value: Val<'h>) -> u32 {
        self.proto.constants.push(value);
        self.proto.constants.len() as u32 - 1
    }

    pub fn load_constant(&mut self, result: Reg, value: Val<'h>, pos: Pos) {
        let op = match value {
            Val::Nil(made_as) => Op::Nil { result, made_as },
            Val::Unbound => Op::Unbound { result },
            Val::Int(n) => Op::Int { result, n },
            Val::Float(x) => Op::Float { result, x },
            Val::Primitive(primitive) => Op::Primitive { result, primitive },
            _ => match (value, self.keep(value)) {
                (Val::Symbol(symbol), _) => Op::Symbol { result, symbol },
                (_, index) => Op::Constant { result, index },
            },
        };
        self.push(op, pos);
    }

    /// `symbol` is the name's symbol in the code's top level.
    pub fn set_global(&mut self, symbol: Sym<'h>, value: Reg, pos: Pos) {
        self.keep(Val::symbol(symbol));
        let op = match symbol.inlined {
            Some(_) => Op::Redefine { value, symbol },
            None => Op::SetGlobal { value, symbol },
        };
        self.push(op, pos);
    }

    pub fn keep_name(&mut self, name: Name<'h>, env: Capture) -> NonNull<ScopedName<'h>> {
        let name = Rc::new(ScopedName { name, env });
        let pointer = NonNull::from(&*name);
        self.proto.names.push(name);
        pointer
    }

    pub fn add_site(
        &mut self,
        site: Site<'h>,
        op: impl FnOnce(NonNull<Site<'h>>) -> Op<'h>,
        pos: Pos,
    ) -> Rc<Site<'h>> {
        let site = Rc::new(site);
        self.push(op(NonNull::from(&*site)), pos);
        self.proto.sites.push(Rc::clone(&site));
        site
    }

    /// Comes first in each procedure.
    pub fn enter_account(&mut self, top: Top, pos: Pos) {
        if let Some(account) = account_of(top) {
            self.proto.account = account;
            self.push(Op::Enter { account: account.0 }, pos);
        }
    }

    /// Takes `count` registers and returns the first.
    pub fn reserve(&mut self, count: usize) -> Reg {
        self.top += count;
        self.most = self.most.max(self.top);
        Reg::new(self.top - count)
    }

    pub fn temporary(&mut self) -> Reg {
        self.reserve(1)
    }

    pub fn label(&mut self) -> Label {
        self.labels.push(0);
        Label(self.labels.len() - 1)
    }

    pub fn place(&mut self, label: Label) {
        self.dead_end = false;
        self.labels[label.0] = self.here();
    }

    /// A label here, to jump back to.
    pub fn loop_head(&mut self, pos: Pos) -> Label {
        let head = self.label();
        // Reaching the start of an inlined call means evaluating its operator, once.
        if self.inline_start == Some(self.here()) {
            self.push(Op::Jump { to: head.to() }, pos);
        }
        self.place(head);
        head
    }

    pub fn finish(
        self,
        arity: Arity,
        in_prelude: bool,
        top: Top<'h>,
        heap: &mut Heap<'h>,
    ) -> Result<Ptr<'h, Proto<'h>>> {
        let proto = self.link(arity, in_prelude, top)?;
        if cfg!(debug_assertions) && proto.code.len() * proto.frame.index() < MOST_VERIFIED {
            let problem = proto.verify(&mut Meter::default()).err();
            assert!(problem.is_none(), "{problem:?} in {}", proto.title());
        }
        Ok(heap.install(proto))
    }

    /// Fills in the jumps. The result is not on the heap yet.
    pub fn link(self, arity: Arity, in_prelude: bool, top: Top<'h>) -> Result<Proto<'h>> {
        let Self {
            mut proto,
            labels,
            most,
            ..
        } = self;
        if most.max(proto.code.len()) >= Reg::MOST - 2 {
            return Err(Error::limit(
                Limit::Size,
                "this procedure is over the limit of 2^27 instructions or variables",
            ));
        }
        // A label at the very end, which only unreachable code jumps to, needs something to stand on.
        proto.code.push(Op::Fail { index: NO_FAILURE });
        proto.positions.push(Pos::NONE);
        for (index, op) in proto.code.iter_mut().enumerate() {
            if let Some(to) = op.target() {
                *to = (labels[*to as usize] as i32 - index as i32 - 1) * size_of::<Op>() as i32;
            }
        }
        for inline in &mut proto.inlines {
            if let Outcome::Branch { to, .. } = &mut inline.outcome {
                *to = labels[*to as usize];
            }
        }
        proto.exact = if arity.variadic {
            Proto::NEVER_EXACT
        } else {
            arity.fixed as u32
        };
        proto.exact_in_tail = if in_prelude {
            Proto::NEVER_EXACT
        } else {
            proto.exact
        };
        proto.arity = arity;
        (proto.frame, proto.in_prelude) = (Reg::new(most + 1), in_prelude);
        proto.realm = top;
        Ok(proto)
    }
}
