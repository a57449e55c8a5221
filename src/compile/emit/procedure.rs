//! The code, registers and labels of one procedure while it is being emitted.

use crate::bytecode::{Arity, Next, Op, Outcome, Proto, Reg};
use crate::heap::Ptr;
use crate::source::{Error, Limit, Result};
use crate::value::{Heap, Pos, Top, Val};
use rustc_hash::FxHashMap;

/// The index of no error, for an instruction that is never reached.
const NO_FAILURE: u32 = u32::MAX;

#[derive(Clone, Copy)]
pub(super) struct Label(usize);

impl Label {
    /// Stands in a jump's `to` until `finish` knows the distance.
    pub fn to(self) -> i32 {
        self.0 as i32
    }
}

#[derive(Default)]
pub(super) struct Procedure<'h> {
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
        debug_assert_eq!(proto.verify(), Ok(()), "in {}", proto.title());
        heap.inlining_of(top).register(&proto);
        Ok(heap.alloc(proto))
    }
}
