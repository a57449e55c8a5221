//! Which registers an instruction, or any that can follow it, may read.
//!
//! A collection clears the others, so that a value which a procedure has finished with is not kept
//! alive by the register that it was left in.

use super::{Capture, Op, Operand, Outcome, Proto, Reg};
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

/// What one instruction does.
#[derive(Default)]
struct Effect {
    reads: [Range<usize>; 3],
    /// The register that it is sure to write if it goes on to the next instruction, and if it jumps.
    writes: Option<Reg>,
    writes_on_jump: Option<Reg>,
    /// In bytes from the next instruction.
    jump: Option<i32>,
    stops: bool,
}

fn one(register: Reg) -> Range<usize> {
    register.index()..register.index() + 1
}

fn scope(env: Capture) -> Range<usize> {
    match env {
        Capture::Register(register) => one(register),
        Capture::Captured(_) => 0..0,
    }
}

impl Effect {
    fn reading<const N: usize>(registers: [Reg; N]) -> Self {
        Self {
            reads: std::array::from_fn(|index| {
                registers.get(index).map_or(0..0, |&register| one(register))
            }),
            ..Self::default()
        }
    }

    /// Reads a run of registers too, in place of a third single one.
    fn and(mut self, registers: Range<usize>) -> Self {
        self.reads[2] = registers;
        self
    }

    fn writing(self, a: Reg) -> Self {
        Self {
            writes: Some(a),
            writes_on_jump: Some(a),
            ..self
        }
    }

    fn jumping(self, to: i32) -> Self {
        Self {
            jump: Some(to),
            ..self
        }
    }

    fn stopping(self) -> Self {
        Self {
            stops: true,
            ..self
        }
    }

    /// What `MakeClosure` captures is left to the caller.
    fn of(op: &Op) -> Self {
        // SAFETY: the names and sites of an instruction belong to its code.
        macro_rules! owned {
            ($pointer:expr) => {
                unsafe { $pointer.as_ref() }
            };
        }
        let nothing = Self::default();
        let from = |a: Reg, count: usize| a.index()..a.index() + 1 + count;
        match *op {
            Op::Nil { a, .. }
            | Op::Unbound { a }
            | Op::Int { a, .. }
            | Op::Float { a, .. }
            | Op::Symbol { a, .. }
            | Op::Primitive { a, .. }
            | Op::Constant { a, .. }
            | Op::Global { a, .. }
            | Op::Builtin { a, .. }
            | Op::Captured { a, .. }
            | Op::GetCapturedCell { a, .. }
            | Op::MakeClosure { a, .. } => nothing.writing(a),
            Op::Move { a, b }
            | Op::GetCell { a, cell: b }
            | Op::AddInt { a, b, .. }
            | Op::MultiplyInt { a, b, .. }
            | Op::ModuloInt { a, b, .. }
            | Op::Sqrt { a, b }
            | Op::Car { a, b }
            | Op::Cdr { a, b }
            | Op::VectorLength { a, b } => Self::reading([b]).writing(a),
            Op::Add { a, b, c }
            | Op::Subtract { a, b, c }
            | Op::Multiply { a, b, c }
            | Op::Divide { a, b, c }
            | Op::Quotient { a, b, c }
            | Op::Remainder { a, b, c }
            | Op::Modulo { a, b, c }
            | Op::Cons { a, b, c }
            | Op::TwoValues { a, b, c }
            | Op::VectorRef { a, b, c }
            | Op::ByteRef { a, b, c } => Self::reading([b, c]).writing(a),
            Op::SetGlobal { b, .. }
            | Op::Redefine { b, .. }
            | Op::SetCapturedCell { b, .. }
            | Op::MakeCell { a: b }
            | Op::Unpack { a: b, .. }
            | Op::MakeMacro { a: b, .. }
            | Op::EvalIn { a: b, .. }
            | Op::Scope { env: b } => Self::reading([b]),
            Op::SetCell { b, cell: c }
            | Op::SetCar { b, value: c }
            | Op::SetCdr { b, value: c } => Self::reading([b, c]),
            Op::VectorSet { b, c, value }
            | Op::ByteSet { b, c, value }
            | Op::TableSet { b, c, value } => Self::reading([b, c, value]),
            Op::TableRef { a, b, c } => Self {
                writes_on_jump: Some(a),
                ..Self::reading([b, c]).jumping(size_of::<Op>() as i32)
            },
            Op::MakeEnv { a, layout } => nothing.and(from(a, layout.len())),
            Op::GetName { a, name } => nothing.and(scope(owned!(name).env)).writing(a),
            Op::SetName { b, name } | Op::Bind { b, name } => {
                Self::reading([b]).and(scope(owned!(name).env))
            }
            Op::Operator { a, site } => Self::reading([a]).jumping(owned!(site).skip.get()),
            Op::LocalOperator { a, site } => Self::reading([owned!(site).register])
                .writing(a)
                .jumping(owned!(site).skip.get()),
            Op::GlobalOperator { a, site } => nothing.writing(a).jumping(owned!(site).skip.get()),
            Op::Call { a, count, .. } | Op::TailCall { a, count, .. } => {
                nothing.and(from(a, count as usize))
            }
            Op::Return { b } => Self::reading([b]).stopping(),
            Op::Finish | Op::Fail { .. } => nothing.stopping(),
            Op::Hook => unreachable!("the plain code has none"),
            #[cfg(feature = "jit")]
            Op::Native { .. } => unreachable!("the plain code has none"),
            Op::Jump { to } | Op::Loop { to } => nothing.jumping(to).stopping(),
            Op::MoveAndLoop { a, b, to } => Self::reading([b]).writing(a).jumping(to).stopping(),
            Op::CountFirst { a, to } => Self::reading([Reg::new(a.index() - 1)])
                .writing(a)
                .jumping(to),
            Op::CountNext { a, to } => Self::reading([Reg::new(a.index() - 1), a]).jumping(to),
            Op::ListNext { a, rest, to } => Self {
                writes_on_jump: Some(a),
                ..Self::reading([rest]).jumping(to)
            },
            Op::Test { b, to, .. }
            | Op::Bound { b, to, .. }
            | Op::Member { b, to, .. }
            | Op::IsPair { b, to, .. }
            | Op::LessInt { b, to, .. }
            | Op::GreaterInt { b, to, .. }
            | Op::AtMostInt { b, to, .. }
            | Op::AtLeastInt { b, to, .. }
            | Op::EqualInt { b, to, .. } => Self::reading([b]).jumping(to),
            Op::Less { b, c, to, .. }
            | Op::AtMost { b, c, to, .. }
            | Op::Equal { b, c, to, .. }
            | Op::Same { b, c, to, .. } => Self::reading([b, c]).jumping(to),
            Op::Try { .. } | Op::EndTry => nothing,
        }
    }
}

fn target(index: usize, to: i32) -> usize {
    (index + 1).wrapping_add_signed(to as isize / size_of::<Op>() as isize)
}

/// For each instruction, the start of the innermost handler for it and the register that gets the
/// error. A `try`'s body lies between its instruction and its handler.
fn handlers(code: &[Op]) -> Vec<Option<(usize, Reg)>> {
    let mut open: Vec<(usize, Reg)> = Vec::new();
    let mut all = Vec::with_capacity(code.len());
    for (index, op) in code.iter().enumerate() {
        while open.pop_if(|(start, _)| *start <= index).is_some() {}
        all.push(open.last().copied());
        if let Op::Try { a, to, .. } = *op {
            open.push((target(index, to), a));
        }
    }
    all
}

impl Liveness {
    pub(super) fn of(proto: &Proto) -> Self {
        let count = proto.plain_code().len();
        let width = proto.frame.index().div_ceil(64).min(MOST_WORDS / count);
        if width == 0 {
            return Self::default();
        }
        let mut liveness = Self {
            width,
            live: vec![0; width * count],
        };
        let effects: Vec<Effect> = proto.plain_code().iter().map(Effect::of).collect();
        liveness.add_reads(proto, &effects);
        let handlers = handlers(proto.plain_code());
        for _ in 0..MOST_ROUNDS {
            let mut changed = false;
            for (index, effect) in effects.iter().enumerate().rev() {
                if !effect.stops {
                    changed |= liveness.flow(index, index + 1, effect.writes);
                }
                if let Some(to) = effect.jump {
                    changed |= liveness.flow(index, target(index, to), effect.writes_on_jump);
                }
                if let Some((handler, error)) = handlers[index] {
                    changed |= liveness.flow(index, handler, Some(error));
                }
            }
            // If the operator of an inlined call is an environment, its operands are skipped.
            for inline in &proto.inlines {
                let (start, end) = (inline.start as usize, inline.end as usize);
                changed |= match inline.outcome {
                    Outcome::Store(a) => liveness.flow(start, end, Some(a)),
                    Outcome::Branch { to, .. } => {
                        liveness.flow(start, end, None) | liveness.flow(start, to as usize, None)
                    }
                };
            }
            if !changed {
                return liveness;
            }
        }
        Self::default()
    }

    fn add_reads(&mut self, proto: &Proto, effects: &[Effect]) {
        for (index, effect) in effects.iter().enumerate() {
            for registers in &effect.reads {
                self.add(index, registers.clone());
            }
            match proto.plain_code()[index] {
                Op::MakeClosure { proto: child, .. } => {
                    for &capture in &child.captures {
                        self.add(index, scope(capture));
                    }
                }
                // It is the call after it that looks.
                Op::Scope { env } => self.add(index + 1, one(env)),
                _ => {}
            }
        }
        // Any inlined call may become a real one, which starts again from its operands.
        for inline in &proto.inlines {
            if let Some(env) = inline.env {
                self.add(inline.start as usize, scope(env));
            }
            for index in inline.operation..inline.end {
                for operand in &inline.operands {
                    if let Operand::Register(register) = *operand {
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
    fn flow(&mut self, index: usize, next: usize, written: Option<Reg>) -> bool {
        let mut changed = false;
        for word in 0..self.width {
            let mut live = self.live[next * self.width + word];
            if let Some(register) = written.filter(|register| register.index() / 64 == word) {
                live &= !(1 << (register.index() % 64));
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

impl Op<'_> {
    /// Where it may go other than on, if it is at `index`. A `Try` does not count.
    pub fn destination(&self, index: usize) -> Option<usize> {
        Effect::of(self).jump.map(|to| target(index, to))
    }

    /// The registers that it may change. A call changes all from its own on.
    #[cfg(feature = "jit")]
    pub fn changes(&self) -> Range<usize> {
        match *self {
            Self::Call { a, .. }
            | Self::TailCall { a, .. }
            | Self::Operator { a, .. }
            | Self::LocalOperator { a, .. }
            | Self::GlobalOperator { a, .. }
            | Self::EvalIn { a, .. }
            | Self::Unpack { a, .. } => a.index()..usize::MAX,
            Self::MakeCell { a }
            | Self::MakeEnv { a, .. }
            | Self::MakeMacro { a, .. }
            | Self::Try { a, .. }
            | Self::CountNext { a, .. } => one(a),
            Self::CountFirst { a, .. } => a.index() - 1..a.index() + 1,
            Self::ListNext { a, rest, .. } => a.min(rest).index()..a.max(rest).index() + 1,
            _ => Effect::of(self).writes_on_jump.map_or(0..0, one),
        }
    }
}
