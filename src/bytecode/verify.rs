//! The bytecode verifier.
//!
//! The interpreter and the JIT check no register, jump or constant index as they run. They also rely on
//! the shape of the code: on how loops and handlers nest, and on `dotimes` keeping integers in its two
//! registers. The verifier checks all of that. It runs on every procedure that is loaded from a snapshot,
//! and in debug builds on every procedure that is compiled.
//!
//! It does not track the types of registers, because every other instruction checks its operands' types.

use super::liveness::Liveness;
use super::{Capture, Next, Op, Operand, Outcome, Proto, Reg, index_at};
use crate::sandbox::Meter;
use crate::source::{Error, ErrorKind, Result};
use std::ops::Range;

fn wrong(problem: impl Into<String>) -> Error {
    Error::of(ErrorKind::Syntax, problem)
}

fn require(holds: bool, problem: &str, index: usize) -> Result<()> {
    match holds {
        true => Ok(()),
        false => Err(wrong(format!("{problem} at {index}"))),
    }
}

/// Ranges of instructions, of which any two are either apart or one inside the other.
struct Nest {
    /// Each with the number of the range around it.
    ranges: Vec<(Range<usize>, Option<usize>)>,
    /// For each instruction, the number of the smallest range that holds it.
    innermost: Vec<Option<usize>>,
}

impl Nest {
    fn new(mut ranges: Vec<Range<usize>>, length: usize, what: &str) -> Result<Self> {
        ranges.retain(|range| !range.is_empty());
        ranges.sort_by_key(|range| (range.start, std::cmp::Reverse(range.end)));
        let mut ranges = ranges.into_iter().peekable();
        let (mut all, mut innermost) = (Vec::<(Range<usize>, Option<usize>)>::new(), Vec::new());
        let mut open: Option<usize> = None;
        for index in 0..length {
            while let Some(ended) = open.filter(|&open| all[open].0.end <= index) {
                open = all[ended].1;
            }
            while let Some(range) = ranges.next_if(|range| range.start == index) {
                let fits = open.is_none_or(|outer| range.end <= all[outer].0.end);
                require(fits, what, index)?;
                all.push((range, open));
                open = Some(all.len() - 1);
            }
            innermost.push(open);
        }
        Ok(Self {
            ranges: all,
            innermost,
        })
    }

    fn outwards(&self, first: Option<usize>) -> impl Iterator<Item = &Range<usize>> {
        std::iter::successors(first, |&inner| self.ranges[inner].1).map(|at| &self.ranges[at].0)
    }

    /// The ranges that hold an instruction, from the innermost.
    fn around(&self, index: usize) -> impl Iterator<Item = &Range<usize>> {
        self.outwards(self.innermost[index])
    }
}

/// What the verifier has found out about a procedure. A snapshot needs this to check a paused call.
pub(crate) struct Structure {
    liveness: Liveness,
    /// Each lasts from after a `Try` up to its handler.
    tries: Nest,
    /// Each lasts from after a `CountFirst` to its `CountNext`.
    counts: Nest,
    /// For each instruction that can be reached, the innermost of `tries` that is in force there.
    active: Vec<Option<Option<usize>>>,
}

/// A `Try` instruction.
pub(crate) struct Attempt {
    pub index: usize,
    pub handler: usize,
    pub error: Reg,
    pub escapes: bool,
}

impl Structure {
    pub fn is_reachable(&self, index: usize) -> bool {
        self.active[index].is_some()
    }

    /// The registers that may be read from an instruction on.
    pub fn live(&self, index: usize) -> impl DoubleEndedIterator<Item = usize> {
        self.liveness.live_at(index)
    }

    /// The handlers that are in force at an instruction, from the innermost.
    pub fn attempts(&self, proto: &Proto, index: usize) -> impl Iterator<Item = Attempt> {
        let innermost = self.active[index].unwrap_or(self.tries.innermost[index]);
        let code = proto.plain_code();
        (self.tries.outwards(innermost)).map(move |body| match code[body.start - 1] {
            Op::Try { escapes, error, .. } => Attempt {
                index: body.start - 1,
                handler: body.end,
                error,
                escapes,
            },
            _ => unreachable!("each body follows a `Try`"),
        })
    }

    /// The registers that must hold integers at an instruction.
    pub fn counters(&self, proto: &Proto, index: usize) -> impl Iterator<Item = Reg> {
        let code = proto.plain_code();
        let loops = self.counts.around(index);
        loops.flat_map(move |body| counters_of(&code[body.end - 1]).into_iter().flatten())
    }

    /// Whether a frame can wait at an instruction for a call whose window starts at `callee`. The call
    /// may change every register from there on, and gives a value to that one only if it returns.
    pub fn can_await(&self, proto: &Proto, index: usize, callee: usize) -> bool {
        self.live(index)
            .next_back()
            .is_none_or(|last| last <= callee)
            && self.spares_handler(proto, index, callee)
    }

    /// Whether the innermost handler needs no register from `first` on. It needs all that outer ones do.
    fn spares_handler(&self, proto: &Proto, index: usize, first: usize) -> bool {
        self.attempts(proto, index).next().is_none_or(|attempt| {
            let mut needed = self.live(attempt.handler);
            let last = needed.rfind(|&register| register != attempt.error.index());
            last.is_none_or(|last| last < first)
        })
    }
}

fn counters_of(op: &Op) -> Option<[Reg; 2]> {
    match *op {
        Op::CountFirst { counter, limit, .. } | Op::CountNext { counter, limit, .. } => {
            Some([counter, limit])
        }
        _ => None,
    }
}

/// Whether an instruction may replace the running frame.
fn leaves(op: &Op) -> bool {
    let mut leaves = matches!(op, Op::Return { .. } | Op::TailCall { .. });
    op.each_operand(|_, operand| {
        if let Operand::Site(site) | Operand::LocalSite(site) | Operand::Forms(site) = operand {
            leaves |= site.tail;
        }
    });
    leaves
}

impl Proto<'_> {
    /// Checks what the interpreter and the JIT take on trust, and describes the first thing that is wrong.
    pub fn verify(&self, meter: &mut Meter) -> Result<Structure> {
        self.check_ranges()?;
        let code = self.plain_code();
        let (mut tries, mut counts) = (Vec::new(), Vec::new());
        for (index, op) in code.iter().enumerate() {
            let destination = op.destination(index);
            let goes_back = matches!(
                op,
                Op::Loop { .. }
                    | Op::MoveAndLoop { .. }
                    | Op::CountNext { .. }
                    | Op::ListNext { .. }
            );
            let is_back = destination.is_some_and(|to| to <= index);
            require(goes_back == is_back, "a jump goes the wrong way", index)?;
            match (op, destination) {
                (&Op::Try { to, .. }, _) => {
                    require(to > 0, "a handler comes before its body", index)?;
                    tries.push(index + 1..index_at(index, to));
                }
                (&Op::CountNext { counter, limit, .. }, Some(head)) => {
                    let first = head.checked_sub(1).map(|first| &code[first]);
                    let first = first.filter(|op| matches!(op, Op::CountFirst { .. }));
                    let is_begun = first.and_then(counters_of) == Some([counter, limit]);
                    require(is_begun && counter != limit, "a count has no start", index)?;
                    counts.push(head..index + 1);
                }
                _ => {}
            }
        }
        let mut structure = Structure {
            liveness: Liveness::exact(self, meter)?,
            tries: Nest::new(tries, code.len(), "two handlers overlap")?,
            counts: Nest::new(counts, code.len(), "two counts overlap")?,
            active: vec![None; code.len()],
        };
        if let Some(unset) = structure.live(0).find(|&at| at >= self.arity.registers()) {
            return Err(wrong(format!("r{unset} may be read before it is written")));
        }
        self.follow_control(&mut structure)?;
        self.check_registers(&structure)?;
        Ok(structure)
    }

    fn check_ranges(&self) -> Result<()> {
        let code = self.plain_code();
        if code.last().is_none_or(|op| op.next() != Next::Ends) {
            return Err(wrong("the code runs past its end"));
        }
        if self.positions.len() != code.len() {
            return Err(wrong("not every instruction has a position"));
        }
        if self.arity.required > self.arity.fixed || self.arity.registers() >= self.frame.index() {
            return Err(wrong("the parameters do not fit the frame"));
        }
        for (index, op) in code.iter().enumerate() {
            let mut outside = (op.destination(index))
                .filter(|&destination| destination >= code.len())
                .map(|_| "destination");
            op.each_operand(|name, operand| {
                if !self.is_in_range(index, operand) {
                    outside = outside.or(Some(name));
                }
            });
            if let Op::Unpack {
                variadic,
                first,
                count,
            } = *op
                && first.index() + count as usize + usize::from(variadic) >= self.frame.index()
            {
                outside = Some("count");
            }
            if let Some(operand) = outside {
                let name = op.name();
                return Err(wrong(format!(
                    "the {operand} of {name} at {index} is out of range"
                )));
            }
            if let Op::TailCall { callee, .. } = *op {
                require(self.returns(index + 1, callee), "no Return follows", index)?;
            }
        }
        for inline in &self.inlines {
            let fits = match inline.outcome {
                Outcome::Store(result) => {
                    self.exists(Capture::Register(result))
                        && (!inline.tail || self.returns(inline.end as usize, result))
                }
                Outcome::Branch { .. } => !inline.tail,
            };
            let fits = fits && inline.env.is_none_or(|env| self.exists(env));
            let at = inline.operation as usize;
            // These may run twice over, which would begin the call twice.
            let first = code.get(inline.start as usize);
            let repeats = matches!(first, Some(Op::CountFirst { .. } | Op::ListNext { .. }));
            let is_sound = fits && !repeats && inline.start <= inline.operation;
            require(is_sound, "a bad call", at)?;
        }
        Ok(())
    }

    fn returns(&self, index: usize, register: Reg) -> bool {
        matches!(self.plain_code()[index], Op::Return { value } if value == register)
    }

    /// The last register of a frame is the VM's own.
    fn fits(&self, first: Reg, more: usize) -> bool {
        first.index().saturating_add(more) < self.frame.index() - 1
    }

    pub fn exists(&self, source: Capture) -> bool {
        match source {
            Capture::Register(register) => self.fits(register, 0),
            Capture::Captured(number) => (number as usize) < self.captures.len(),
        }
    }

    fn is_in_range(&self, index: usize, operand: Operand) -> bool {
        match operand {
            Operand::Read(register)
            | Operand::Write(register)
            | Operand::Update(register)
            | Operand::WriteOnJump(register)
            | Operand::ReadByNext(register)
            | Operand::Caught(register)
            | Operand::NewWindow(register) => self.fits(register, 0),
            Operand::Row(first, count) | Operand::Window(first, count) => self.fits(first, count),
            Operand::Jump(to) | Operand::Handler(to) => index_at(index, to) < self.code.len(),
            Operand::LocalSite(site) => self.fits(site.register, 0),
            Operand::Name(name) => self.exists(name.env),
            Operand::Child(child) => child.captures.iter().all(|&source| self.exists(source)),
            Operand::Constant(number) => (number as usize) < self.constants.len(),
            Operand::Captured(number) => self.exists(Capture::Captured(number)),
            Operand::Site(_)
            | Operand::Forms(_)
            | Operand::Layout(_)
            | Operand::Global(_)
            | Operand::Literal(_)
            | Operand::Number(_)
            | Operand::Flag(_)
            | Operand::Hint => true,
        }
    }

    /// Each loop, from its head to its last jump back, and on over any loop that starts inside it.
    fn loops(&self) -> Vec<Range<usize>> {
        let code = self.plain_code();
        let mut ends = vec![0; code.len()];
        for (index, op) in code.iter().enumerate() {
            if let Some(head) = op.destination(index).filter(|&head| head <= index) {
                ends[head] = index + 1;
            }
        }
        let (mut loops, mut outermost) = (Vec::new(), Vec::<Range<usize>>::new());
        for (head, mut end) in ends.into_iter().enumerate().rev() {
            while let Some(inner) = outermost.pop_if(|inner| inner.start < end) {
                end = end.max(inner.end);
            }
            if end > 0 {
                outermost.push(head..end);
                loops.push(head..end);
            }
        }
        loops
    }

    /// Walks every path, to check how each jump enters and leaves the loops, handlers and inlined calls.
    fn follow_control(&self, structure: &mut Structure) -> Result<()> {
        let code = self.plain_code();
        // A loop's head is left out, since any jump may go there.
        let loops = self.loops().into_iter().map(|at| at.start + 1..at.end);
        let loops = Nest::new(loops.collect(), code.len(), "two loops overlap")?;
        let calls = self.inlines.iter();
        let calls = calls.map(|call| call.start as usize..call.end as usize);
        Nest::new(calls.collect(), code.len(), "two calls overlap")?;
        let operands = self.inlines.iter();
        let operands = operands.map(|call| call.start as usize..call.operation as usize);
        let operands = Nest::new(operands.collect(), code.len(), "two calls overlap")?;
        // If the operator of an inlined call is an environment, its operands are skipped.
        let mut skips = vec![Vec::new(); code.len()];
        for inline in &self.inlines {
            let skips = &mut skips[inline.start as usize];
            skips.push((inline.end as usize, inline));
            if let Outcome::Branch { to, .. } = inline.outcome {
                skips.push((to as usize, inline));
            }
        }
        let Structure {
            tries,
            counts,
            active,
            ..
        } = structure;
        let mut waiting = vec![0];
        active[0] = Some(None);
        while let Some(index) = waiting.pop() {
            let (op, now) = (&code[index], active[index].flatten());
            // Liveness takes a handler to be in force up to its code. After `EndTry` nothing may fail.
            let written = tries.innermost[index];
            let has_ended = written.is_some_and(|body| tries.ranges[body].1 == now)
                && matches!(op, Op::Move { .. } | Op::Jump { .. } | Op::Return { .. })
                && skips[index].is_empty();
            require(now == written || has_ended, "a handler is misplaced", index)?;
            let is_free = now.is_none() && operands.innermost[index].is_none();
            require(is_free || !leaves(op), "a frame ends too soon", index)?;

            let mut go = |to: usize, handler: Option<usize>, from: usize| {
                let is_dolist = to > from
                    && matches!((op, &code[to]), (Op::Jump { .. }, Op::ListNext { .. }))
                    && code[to].destination(to) == Some(from + 1);
                let first = from + 1 + usize::from(is_dolist);
                let enters_loop = loops.around(to).next().is_some_and(|at| at.start > first);
                let count = counts.around(to).next();
                let enters_count = count.is_some_and(|at| from + 1 < at.start || from >= at.end);
                require(!enters_loop && !enters_count, "a jump enters a loop", index)?;
                let call = operands.around(from).next();
                let stays = call.is_none_or(|call| call.start < to && to <= call.end);
                require(stays, "a jump leaves a call", index)?;
                match active[to].replace(handler) {
                    None => waiting.push(to),
                    Some(known) => require(known == handler, "two handlers meet", to)?,
                }
                Ok::<(), Error>(())
            };
            match *op {
                Op::Try { to, .. } => {
                    go(index + 1, tries.innermost[index + 1], index)?;
                    go(index_at(index, to), now, index)?;
                }
                Op::EndTry => {
                    require(now.is_some(), "no handler is in force", index)?;
                    go(index + 1, now.and_then(|body| tries.ranges[body].1), index)?;
                }
                _ if op.next() == Next::Ends => {}
                _ => go(index + 1, now, index)?,
            }
            if let Some(to) = op.destination(index) {
                go(to, now, index)?;
            }
            // Such a skip must arrive as if the call's own operation had made it.
            for &(to, inline) in &skips[index] {
                let operation = inline.operation as usize;
                let is_level = counts.innermost[operation] == counts.innermost[index]
                    && tries.innermost[operation] == written
                    && (loops.around(operation).next()).is_none_or(|at| at.start <= index + 1)
                    && !(inline.tail && (now.is_some() || operands.innermost[operation].is_some()));
                require(is_level, "a call is misplaced", index)?;
                go(to, now, operation)?;
            }
        }
        Ok(())
    }

    /// Checks that no register is read after a call has overwritten it, and that counts are left alone.
    fn check_registers(&self, structure: &Structure) -> Result<()> {
        let code = self.plain_code();
        let mut is_counter = vec![false; self.frame.index()];
        // For each count that is open: its registers, and the highest register of any that is open.
        let mut open: Vec<([Reg; 2], Reg)> = Vec::new();
        let mut inlines = self.inlines.iter().peekable();
        for (index, op) in code.iter().enumerate() {
            if let Some(body) = structure.counts.around(index).next()
                && body.start == index
                && let Some(own) = counters_of(&code[body.end - 1])
            {
                let below = open.last().map(|&(_, highest)| highest);
                open.push((own, own.into_iter().chain(below).max().unwrap_or_default()));
                own.iter().for_each(|at| is_counter[at.index()] = true);
            }
            let (mut written, mut window) = (None, None);
            op.each_operand(|_, operand| match operand {
                Operand::Write(register)
                | Operand::Update(register)
                | Operand::WriteOnJump(register)
                | Operand::Caught(register)
                | Operand::Row(register, _)
                    if is_counter[register.index()] =>
                {
                    written = Some(register)
                }
                Operand::Window(first, _) | Operand::NewWindow(first) => window = Some(first),
                _ => {}
            });
            if let Some(inline) = inlines.next_if(|inline| inline.operation as usize == index)
                && let Outcome::Store(result) = inline.outcome
            {
                written = written.or(Some(result).filter(|at| is_counter[at.index()]));
            }
            let highest = open.last().map(|&(_, highest)| highest);
            written = written.or(window.filter(|&first| highest >= Some(first)));
            if let Op::CountNext { .. } = op {
                let own = open.pop().map(|(own, _)| own);
                require(own == counters_of(op), "two counts share a start", index)?;
                (own.into_iter().flatten()).for_each(|at| is_counter[at.index()] = false);
            } else {
                require(written.is_none(), "a count is overwritten", index)?;
            }
            if structure.is_reachable(index) {
                self.check_call(structure, index, window)?;
            }
        }
        Ok(())
    }

    fn check_call(&self, structure: &Structure, index: usize, window: Option<Reg>) -> Result<()> {
        let op = &self.plain_code()[index];
        if let Op::Try { error, .. } = *op
            && let Some(outer) = structure.attempts(self, index).next()
        {
            let is_needed = structure.liveness.is_live(outer.handler, error.index());
            let is_free = error == outer.error || !is_needed;
            require(is_free, "two handlers share a register", index)?;
        }
        let Some(first) = window.map(Reg::index) else {
            return Ok(());
        };
        let results = match *op {
            Op::Unpack {
                variadic, count, ..
            } => (count as usize + usize::from(variadic)).max(1),
            _ => 1,
        };
        let is_safe = |next: usize| structure.live(next).next_back() < Some(first + results);
        let is_safe = is_safe(index + 1)
            && op.destination(index).is_none_or(is_safe)
            && structure.spares_handler(self, index, first);
        require(is_safe, "a register is read after a call", index)
    }
}

#[cfg(test)]
mod tests {
    use crate::bytecode::{Arity, CallHint, Op, Proto, Reg};
    use crate::sandbox::Meter;
    use crate::value::Pos;

    /// What the verifier says of a procedure of one parameter and three more registers.
    fn verdict(code: Vec<Op<'static>>) -> Result<(), String> {
        let proto = Proto {
            arity: Arity::exactly(1),
            frame: Reg::new(5),
            positions: vec![Pos::NONE; code.len()],
            code,
            ..Proto::default()
        };
        let verdict = proto.verify(&mut Meter::default());
        verdict.map(drop).map_err(|error| error.to_string())
    }

    #[test]
    fn malformed_code_is_refused() {
        let [r0, r1, r2, r4] = [0, 1, 2, 4].map(Reg::new);
        let give = |value| Op::Return { value };
        let one = |result| Op::Int { result, n: 1 };
        let call = |callee| Op::Call {
            callee,
            count: 0,
            hint: CallHint::default(),
        };
        let (counter, limit) = (r1, r0);
        let first = |to| Op::CountFirst { counter, limit, to };
        let next = |to| Op::CountNext { counter, limit, to };
        let attempt = |to| Op::Try {
            escapes: false,
            error: r2,
            to,
        };
        let test = |to| Op::Test {
            when: true,
            value: r0,
            to,
        };
        let counting = vec![first(32), one(r2), next(-32), give(r0)];
        assert_eq!(verdict(counting), Ok(()));
        let trying = vec![attempt(48), one(r1), Op::EndTry, give(r1), give(r2)];
        assert_eq!(verdict(trying), Ok(()));
        let constant = Op::Constant {
            result: r1,
            index: 0,
        };
        for (code, problem) in [
            (vec![one(r1)], "the code runs past its end"),
            (vec![give(r4)], "the value of Return at 0 is out of range"),
            (vec![give(r1)], "r1 may be read before it is written"),
            (
                vec![Op::Jump { to: 16 }, give(r0)],
                "the destination of Jump at 0 is out of range",
            ),
            (
                vec![constant, give(r1)],
                "the index of Constant at 0 is out of range",
            ),
            (vec![Op::Jump { to: -16 }], "a jump goes the wrong way at 0"),
            (
                vec![one(r1), call(r0), give(r1)],
                "a register is read after a call at 1",
            ),
            (
                vec![one(r1), next(-16), give(r0)],
                "a count has no start at 1",
            ),
            (
                vec![first(32), one(r1), next(-32), give(r0)],
                "a count is overwritten at 1",
            ),
            (
                vec![one(r1), test(16), first(16), next(-16), give(r0)],
                "a jump enters a loop at 1",
            ),
            (
                vec![test(16), one(r1), Op::Loop { to: -32 }],
                "a jump enters a loop at 0",
            ),
            (vec![Op::EndTry, give(r0)], "no handler is in force at 0"),
            (
                vec![attempt(16), give(r0), give(r2)],
                "a frame ends too soon at 1",
            ),
            (
                vec![attempt(32), Op::EndTry, call(r0), give(r0)],
                "a handler is misplaced at 2",
            ),
        ] {
            assert_eq!(verdict(code), Err(problem.to_owned()));
        }
    }
}
