//! Liveness analysis: which registers an instruction, or any that can follow it, may read.
//!
//! A collection clears the others, so that a value which a procedure has finished with is not kept
//! alive by the register that it was left in.

use super::{Argument, Capture, Next, Op, Operand, Outcome, Proto, Reg, index_at};
use crate::sandbox::Meter;
use crate::source::Result;
use std::ops::Range;

/// The analysis runs inside a step of the collector, so its size is bounded: this many words of bits,
/// and this many rounds. Registers that it does not cover are taken to be live.
const MOST_WORDS: usize = 1 << 16;
const MOST_ROUNDS: usize = 12;

#[derive(Default)]
pub(crate) struct Liveness {
    /// Each instruction has this many words, with a bit for each register.
    width: usize,
    live: Vec<u64>,
}

/// How control leaves one instruction.
struct Flow {
    /// The registers that it is sure to write if it goes on to the next instruction, and if it jumps.
    writes: Range<usize>,
    writes_on_jump: Range<usize>,
    destination: Option<usize>,
    ends: bool,
}

impl Flow {
    fn of((index, op): (usize, &Op)) -> Self {
        let (mut writes, mut writes_on_jump) = (NONE, NONE);
        op.each_operand(|_, operand| match operand {
            Operand::Write(register) | Operand::NewWindow(register) => {
                (writes, writes_on_jump) = (one(register), one(register))
            }
            Operand::WriteOnJump(register) => writes_on_jump = one(register),
            _ => {}
        });
        // Only this instruction writes several registers.
        if let Op::Unpack {
            variadic,
            first,
            count,
        } = *op
        {
            writes = first.index()..first.index() + count as usize + usize::from(variadic);
        }
        Self {
            writes,
            writes_on_jump,
            destination: op.destination(index),
            ends: op.next() == Next::Ends,
        }
    }
}

const NONE: Range<usize> = 0..0;

fn one(register: Reg) -> Range<usize> {
    register.index()..register.index() + 1
}

fn scope(env: Capture) -> Range<usize> {
    match env {
        Capture::Register(register) => one(register),
        Capture::Captured(_) => NONE,
    }
}

/// For each instruction, the start of the innermost handler for it and the register that gets the
/// error. A `try`'s body lies between its instruction and its handler.
fn handlers(code: &[Op]) -> Vec<Option<(usize, Reg)>> {
    let mut open: Vec<(usize, Reg)> = Vec::new();
    let mut all = Vec::with_capacity(code.len());
    for (index, op) in code.iter().enumerate() {
        while open.pop_if(|(start, _)| *start <= index).is_some() {}
        all.push(open.last().copied());
        if let Op::Try { error, to, .. } = *op {
            open.push((index_at(index, to), error));
        }
    }
    all
}

impl Liveness {
    pub(super) fn of(proto: &Proto) -> Self {
        let count = proto.plain_code().len();
        let width = proto.frame.index().div_ceil(64).min(MOST_WORDS / count);
        let mut rounds = 0..MOST_ROUNDS;
        let go_on = || rounds.next().filter(|_| width > 0).map(drop).ok_or(());
        Self::solve(proto, width, go_on).unwrap_or_default()
    }

    /// Like `of`, for every register, however long that takes.
    pub(super) fn exact(proto: &Proto, meter: &mut Meter) -> Result<Self> {
        let width = proto.frame.index().div_ceil(64);
        let words = width.saturating_mul(proto.plain_code().len());
        meter.reserve(words.saturating_mul(size_of::<u64>()))?;
        Self::solve(proto, width, || meter.work(words))
    }

    /// `go_on` is asked before each round.
    fn solve<E>(
        proto: &Proto,
        width: usize,
        mut go_on: impl FnMut() -> Result<(), E>,
    ) -> Result<Self, E> {
        go_on()?;
        let code = proto.plain_code();
        let mut liveness = Self {
            width,
            live: vec![0; width * code.len()],
        };
        let flows: Vec<Flow> = code.iter().enumerate().map(Flow::of).collect();
        liveness.add_reads(proto);
        let handlers = handlers(code);
        loop {
            let mut changed = false;
            for (index, flow) in flows.iter().enumerate().rev() {
                if !flow.ends {
                    changed |= liveness.flow(index, index + 1, flow.writes.clone());
                }
                if let Some(destination) = flow.destination {
                    changed |= liveness.flow(index, destination, flow.writes_on_jump.clone());
                }
                if let Some((handler, error)) = handlers[index] {
                    changed |= liveness.flow(index, handler, one(error));
                }
            }
            // If the operator of an inlined call is an environment, its operands are skipped.
            for inline in &proto.inlines {
                let (start, end) = (inline.start as usize, inline.end as usize);
                changed |= match inline.outcome {
                    Outcome::Store(a) => liveness.flow(start, end, one(a)),
                    Outcome::Branch { to, .. } => {
                        liveness.flow(start, end, NONE) | liveness.flow(start, to as usize, NONE)
                    }
                };
            }
            if !changed {
                return Ok(liveness);
            }
            go_on()?;
        }
    }

    fn add_reads(&mut self, proto: &Proto) {
        for (index, op) in proto.plain_code().iter().enumerate() {
            op.each_operand(|_, operand| match operand {
                Operand::Read(register) | Operand::Update(register) => {
                    self.add(index, one(register))
                }
                Operand::ReadByNext(register) => {
                    self.add(index, one(register));
                    self.add(index + 1, one(register));
                }
                Operand::Row(first, count) | Operand::Window(first, count) => {
                    self.add(index, first.index()..first.index() + 1 + count)
                }
                Operand::LocalSite(site) => self.add(index, one(site.register)),
                Operand::Name(name) => self.add(index, scope(name.env)),
                Operand::Child(child) => {
                    for &capture in &child.captures {
                        self.add(index, scope(capture));
                    }
                }
                _ => {}
            });
        }
        // Any inlined call may become a real one, which starts again from its operands.
        for inline in &proto.inlines {
            if let Some(env) = inline.env {
                self.add(inline.start as usize, scope(env));
            }
            for index in inline.operation..inline.end {
                for argument in &inline.arguments {
                    if let Argument::Register(register) = *argument {
                        self.add(index as usize, one(register));
                    }
                }
            }
        }
    }

    fn add(&mut self, index: usize, registers: Range<usize>) {
        for register in registers.start..registers.end.min(self.registers()) {
            self.live[index * self.width + register / 64] |= 1 << (register % 64);
        }
    }

    /// What is live at `next` is live at `index` too, unless it is written on the way. True if that
    /// is news.
    fn flow(&mut self, index: usize, next: usize, written: Range<usize>) -> bool {
        let mut changed = false;
        for word in 0..self.width {
            let mut live = self.live[next * self.width + word];
            for register in written.start.max(64 * word)..written.end.min(64 * (word + 1)) {
                live &= !(1 << (register % 64));
            }
            let known = &mut self.live[index * self.width + word];
            changed |= live & !*known != 0;
            *known |= live;
        }
        changed
    }

    /// Registers from this one on are not covered.
    pub fn registers(&self) -> usize {
        64 * self.width
    }

    /// The registers that `is_live`, in order.
    pub(super) fn live_at(&self, index: usize) -> impl DoubleEndedIterator<Item = usize> {
        let words = self.live[index * self.width..][..self.width].iter();
        words.enumerate().flat_map(|(number, &word)| {
            let bits = word.trailing_zeros()..u64::BITS - word.leading_zeros();
            (bits.filter(move |bit| word >> bit & 1 == 1))
                .map(move |bit| 64 * number + bit as usize)
        })
    }

    /// Whether a register that is covered may be read, from the instruction at `index` on.
    pub(super) fn is_live(&self, index: usize, register: usize) -> bool {
        self.live[index * self.width + register / 64] & 1 << (register % 64) != 0
    }
}

#[cfg(feature = "jit")]
impl Liveness {
    /// A bit for each of the first registers that `is_live`.
    pub fn first_128(&self, index: usize) -> u128 {
        let words = self.live[index * self.width..][..self.width.min(2)].iter();
        words
            .rev()
            .fold(0, |bits, &word| bits << 64 | u128::from(word))
    }
}
