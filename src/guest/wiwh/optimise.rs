//! Compiles commands into a plan that does the same work in far fewer operations.
//!
//! Every operation knows how many commands it stands for, so step counts stay exact. Whatever the
//! plan cannot do, such as following a link that changes, it leaves to the plain interpreter.

use super::instruction::{Instruction, Label, UNLINKED};
use super::nest;
use super::plan::{Exit, NO_ENTRY, Op, Plan, SPAN};
use smallvec::SmallVec;

/// The most commands that one operation, or one pass of a folded loop, stands for.
const MOST_FOLDED: i32 = 1 << 14;
/// A transfer of nothing is two steps, and must not take much longer than other steps do.
const MOST_TARGETS: usize = 16;

/// What happens when a label is met.
#[derive(Clone, Copy, PartialEq)]
enum Effect {
    Nothing,
    /// Always goes on at this command.
    Jump(usize),
    Varies,
}

impl Plan {
    /// Also returns each label's link, where that is the same whenever the label is met.
    pub fn new(code: &[Instruction], labels: &[Label]) -> (Self, Vec<u32>) {
        let (effects, links) = label_effects(code, labels);
        let mut arrivals = vec![0u32; code.len() + 2];
        for (index, instruction) in code.iter().enumerate() {
            match *instruction {
                Instruction::Label(label) => {
                    if let Effect::Jump(to) = effects[label as usize] {
                        arrivals[to] += 1;
                    }
                }
                // Two, so that no loop which this can enter is taken for a closed one.
                Instruction::Link { from, to } if effects[from as usize] == Effect::Varies => {
                    labels[to as usize]
                        .at
                        .into_iter()
                        .for_each(|at| arrivals[at + 1] += 2);
                }
                Instruction::SkipIf { .. } => {
                    let fused = matches!(code.get(index + 1), Some(&Instruction::Label(label)) if matches!(effects[label as usize], Effect::Jump(_)));
                    arrivals[index + 2] += if fused { 0 } else { 2 };
                }
                _ => {}
            }
        }
        let plan = Self {
            entries: vec![NO_ENTRY; code.len() + 2],
            ..Self::default()
        };
        let mut builder = Builder {
            code,
            effects,
            arrivals,
            plan,
            shift: 0,
            cost: 0,
            block: 0,
            unchecked: 0,
        };
        builder.compile();
        builder.plan.nests = nest::mark(&mut builder.plan.ops);
        (builder.plan, links)
    }
}

fn label_effects(code: &[Instruction], labels: &[Label]) -> (Vec<Effect>, Vec<u32>) {
    let mut targets: Vec<SmallVec<[u32; 2]>> = vec![SmallVec::new(); labels.len()];
    let mut sure = vec![false; labels.len()];
    // Commands before the first label run once, in order, before any label is met.
    let opening = code
        .iter()
        .position(|i| matches!(i, Instruction::Label(_)))
        .unwrap_or(code.len());
    // A link is sure to be made if it is not skipped, and no label lies between it and its own.
    let mut since_label = Vec::new();
    for (index, instruction) in code.iter().enumerate() {
        match *instruction {
            Instruction::Link { from, to } => {
                let known = &mut targets[from as usize];
                if known.len() < 2 && !known.contains(&to) {
                    known.push(to);
                }
                if index == 0 || !matches!(code[index - 1], Instruction::SkipIf { .. }) {
                    sure[from as usize] |= index < opening;
                    since_label.push(from);
                }
            }
            Instruction::Label(label) => {
                sure[label as usize] |= since_label.contains(&label);
                since_label.clear();
            }
            _ => {}
        }
    }
    let effect = |(targets, sure): (&SmallVec<[u32; 2]>, bool)| match targets[..] {
        [] => (Effect::Nothing, UNLINKED),
        [only] if sure => labels[only as usize]
            .at
            .map_or((Effect::Varies, UNLINKED), |at| {
                (Effect::Jump(at + 1), only)
            }),
        _ => (Effect::Varies, UNLINKED),
    };
    targets.iter().zip(sure).map(effect).unzip()
}

/// A loop whose body only adds and moves.
struct Folded {
    /// What one pass adds at each offset.
    sums: Vec<(i64, u8)>,
    stride: i64,
    pass: u16,
    /// The command after it.
    end: usize,
}

struct Builder<'a> {
    code: &'a [Instruction],
    effects: Vec<Effect>,
    /// For each command, how many jumps may land on it.
    arrivals: Vec<u32>,
    plan: Plan,
    /// Movement and commands that no operation has accounted for yet.
    shift: i64,
    cost: i32,
    /// The first operation that nothing can jump past.
    block: usize,
    unchecked: u64,
}

impl Builder<'_> {
    fn compile(&mut self) {
        let mut index = 0;
        self.arrivals[0] += 2;
        while index < self.code.len() {
            if self.arrivals[index] > 0 || self.cost > MOST_FOLDED {
                self.open_entry(index);
            }
            index = self.command(index);
        }
        self.open_entry(index);
        self.plan.entries[index + 1] = self.plan.entries[index];
        self.leave(index);
        for op in &mut self.plan.ops {
            if let Op::Jump { to, .. } | Op::JumpIfZero { to, .. } | Op::JumpUnlessZero { to, .. } =
                op
            {
                *to = self.plan.entries[*to as usize];
                assert_ne!(*to, NO_ENTRY, "every jump lands on an entry");
            }
        }
    }

    fn effect(&self, index: usize) -> Option<Effect> {
        match self.code.get(index)? {
            Instruction::Label(label) => Some(self.effects[*label as usize]),
            _ => None,
        }
    }

    fn is_idle(&self, index: usize) -> bool {
        match self.code[index] {
            Instruction::Link { from, .. } => self.effects[from as usize] != Effect::Varies,
            _ => self.effect(index) == Some(Effect::Nothing),
        }
    }

    /// Compiles the command at `index`, and returns the next one to compile.
    fn command(&mut self, index: usize) -> usize {
        match (self.code[index], self.effect(index)) {
            _ if self.is_idle(index) => {}
            (Instruction::Add(amount), _) => self.add(self.shift as i8, amount),
            (Instruction::Move(distance), _) if distance.unsigned_abs() <= SPAN as u64 => {
                if (self.shift + distance).abs() > SPAN {
                    self.open_entry(index);
                }
                self.shift += distance;
            }
            (Instruction::Print, _) => self.emit(Op::Print {
                at: self.shift as i8,
            }),
            (Instruction::Read, _) => {
                self.control(index, 1, |shift, cost| Op::Read { shift, cost });
                // After waiting for its byte, the plain interpreter is the one that reads it.
                self.arrivals[index + 1] += 2;
                return index + 1;
            }
            (Instruction::SkipIf { zero }, _) => return self.skip(index, zero),
            (_, Some(Effect::Jump(to))) => {
                self.control(index, 1, |shift, cost| Op::Jump {
                    shift,
                    cost,
                    to: to as u32,
                });
                return index + 1;
            }
            _ => {
                self.leave(index);
                self.arrivals[index + 1] += 2;
                return index + 1;
            }
        }
        self.cost += 1;
        index + 1
    }

    fn skip(&mut self, index: usize, zero: bool) -> usize {
        if let Some(end) = self
            .fold_loop(index)
            .filter(|_| !zero)
            .and_then(|folded| self.emit_loop(index, folded))
        {
            return end;
        }
        let (at, amount) = self.take_last_add();
        let jump = |when_zero: bool, to: usize| {
            let to = to as u32;
            move |shift, cost| {
                if when_zero {
                    Op::JumpIfZero {
                        at,
                        amount,
                        shift,
                        cost,
                        to,
                    }
                } else {
                    Op::JumpUnlessZero {
                        at,
                        amount,
                        shift,
                        cost,
                        to,
                    }
                }
            }
        };
        match self.effect(index + 1) {
            Some(Effect::Jump(to)) if self.arrivals[index + 1] == 0 => {
                // The label's step is paid on both paths, and given back on the one that skips it.
                self.control(index, 2, jump(!zero, to));
                self.cost = -1;
                index + 2
            }
            _ => {
                self.control(index, 1, jump(zero, index + 2));
                self.arrivals[index + 2] += 2;
                index + 1
            }
        }
    }

    /// Recognises `reversed, jump to end, label, body, fast-forward, jump to body, label`, which is
    /// how a Brainfuck loop translates.
    fn fold_loop(&self, index: usize) -> Option<Folded> {
        let (Effect::Jump(end), Effect::Nothing) =
            (self.effect(index + 1)?, self.effect(index + 2)?)
        else {
            return None;
        };
        let body = index + 3..end.checked_sub(3)?;
        let closes = self.code[body.end] == Instruction::SkipIf { zero: true }
            && self.effect(end - 2) == Some(Effect::Jump(body.start))
            && self.effect(end - 1) == Some(Effect::Nothing);
        if !closes || body.start > body.end || body.len() > MOST_FOLDED as usize {
            return None;
        }
        let (mut sums, mut stride) = (vec![(0, 0u8)], 0i64);
        for at in body.clone() {
            match self.code[at] {
                Instruction::Add(amount) => {
                    match sums.iter_mut().find(|(offset, _)| *offset == stride) {
                        Some((_, sum)) => *sum = sum.wrapping_add(amount),
                        None => sums.push((stride, amount)),
                    }
                }
                Instruction::Move(distance) => {
                    stride = stride
                        .checked_add(distance)
                        .filter(|to| to.unsigned_abs() <= SPAN as u64)?
                }
                _ if self.is_idle(at) => {}
                _ => return None,
            }
        }
        let closed = (index + 1..=end)
            .all(|at| self.arrivals[at] == u32::from(at == body.start || at == end));
        closed.then_some(Folded {
            sums,
            stride,
            pass: body.len() as u16 + 2,
            end,
        })
    }

    fn emit_loop(
        &mut self,
        index: usize,
        Folded {
            mut sums,
            stride,
            pass,
            end,
        }: Folded,
    ) -> Option<usize> {
        let (_, count) = sums.remove(0);
        sums.retain(|&(_, sum)| sum != 0);
        if stride != 0 && count == 0 && sums.is_empty() {
            self.control(index, 2, |shift, cost| Op::Scan {
                shift,
                cost,
                stride: stride as i8,
                pass,
            });
        } else if stride == 0 && count % 2 == 1 && sums.len() <= MOST_TARGETS {
            if sums
                .iter()
                .any(|(offset, _)| (self.shift + offset).abs() > SPAN)
            {
                self.open_entry(index);
            }
            // An odd step reaches zero from any value, after `value × rate` passes.
            let rate = (1..=255u8).find(|rate| rate.wrapping_mul(count) == 255)?;
            let (at, cost, then) = (self.shift as i8, pass, 0);
            let mut targets: Vec<(i8, u8)> = sums
                .iter()
                .map(|&(offset, sum)| ((self.shift + offset) as i8, sum.wrapping_mul(rate)))
                .collect();
            for (to, factor) in targets.split_off(targets.len().min(2)) {
                self.emit(Op::Spread { at, to, factor });
            }
            self.emit(match targets[..] {
                [(to, factor)] => Op::Transfer {
                    at,
                    rate,
                    cost,
                    then,
                    to,
                    factor,
                },
                [first, second] => Op::TransferTwo {
                    at,
                    rate,
                    cost,
                    then,
                    to: [first.0, second.0],
                    factor: [first.1, second.1],
                },
                _ => Op::Clear {
                    at,
                    rate,
                    cost,
                    then,
                },
            });
            self.cost += 2;
            self.unchecked += 255 * u64::from(pass);
        } else {
            return None;
        }
        self.arrivals[end] = 0;
        Some(end)
    }

    fn add(&mut self, offset: i8, more: u8) {
        match self.plan.ops[self.block..].last_mut() {
            Some(
                Op::Add { at, amount }
                | Op::AddTwo {
                    at: [_, at],
                    amount: [_, amount],
                }
                | Op::Clear {
                    at, then: amount, ..
                }
                | Op::Transfer {
                    at, then: amount, ..
                }
                | Op::TransferTwo {
                    at, then: amount, ..
                },
            ) if *at == offset => *amount = amount.wrapping_add(more),
            Some(last) if let Op::Add { at, amount } = *last => {
                *last = Op::AddTwo {
                    at: [at, offset],
                    amount: [amount, more],
                }
            }
            _ => self.emit(Op::Add {
                at: offset,
                amount: more,
            }),
        }
    }

    fn take_last_add(&mut self) -> (i8, u8) {
        match self.plan.ops[self.block..].last_mut() {
            Some(&mut Op::Add { at, amount }) => {
                self.plan.ops.pop();
                self.plan.exits.pop();
                (at, amount)
            }
            _ => (0, 0),
        }
    }

    fn emit(&mut self, op: Op) {
        self.plan.ops.push(op);
        self.plan.exits.push(Exit::default());
    }

    /// Emits an operation that settles the pending shift and cost, and pays for `own` commands more.
    fn control(&mut self, command: usize, own: u8, op: impl FnOnce(i8, i16) -> Op) {
        let cost = std::mem::take(&mut self.cost) + i32::from(own);
        self.plan
            .ops
            .push(op(std::mem::take(&mut self.shift) as i8, cost as i16));
        self.plan.exits.push(Exit {
            command: command as u32,
            refund: own,
        });
        self.plan.overshoot = self
            .plan
            .overshoot
            .max(std::mem::take(&mut self.unchecked) + cost.unsigned_abs() as u64);
        self.block = self.plan.ops.len();
    }

    fn leave(&mut self, command: usize) {
        self.control(command, 0, |shift, cost| Op::Leave { shift, cost });
    }

    fn open_entry(&mut self, command: usize) {
        if self.shift != 0 || self.cost != 0 {
            self.control(command, 0, |shift, cost| Op::Advance { shift, cost });
        }
        self.block = self.plan.ops.len();
        self.plan.entries[command] = self.block as u32;
    }
}
