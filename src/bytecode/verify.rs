//! The bytecode verifier.
//!
//! The interpreter checks no register index, jump or constant index as it runs, so a mistake in the
//! emitter would be undefined behaviour. Debug builds therefore verify each procedure as it is emitted.

use super::liveness::Liveness;
use super::{Capture, Next, Op, Operand, Proto, Reg, index_at};

impl Proto<'_> {
    /// Checks what the interpreter takes on trust, and describes the first thing that is wrong.
    pub fn verify(&self) -> Result<(), String> {
        let code = self.plain_code();
        if code.last().is_none_or(|op| op.next() != Next::Ends) {
            return Err("the code runs past its end".to_owned());
        }
        if self.positions.len() != code.len() {
            return Err("not every instruction has a position".to_owned());
        }
        for (index, op) in code.iter().enumerate() {
            let mut wrong = (op.destination(index))
                .filter(|&destination| destination >= code.len())
                .map(|_| "destination");
            op.each_operand(|name, operand| {
                if !self.is_in_range(index, operand) {
                    wrong = wrong.or(Some(name));
                }
            });
            if let Some(operand) = wrong {
                let name = op.name();
                return Err(format!(
                    "the {operand} of {name} at {index} is out of range"
                ));
            }
            if matches!(op, Op::TailCall { .. }) && !matches!(code[index + 1], Op::Return { .. }) {
                return Err(format!("no Return follows the TailCall at {index}"));
            }
        }
        let liveness = Liveness::of(self);
        let mut locals = self.arity.registers()..self.frame.index().min(liveness.registers());
        match locals.find(|&register| liveness.is_live(0, register)) {
            Some(register) => Err(format!("r{register} may be read before it is written")),
            None => Ok(()),
        }
    }

    fn is_in_range(&self, index: usize, operand: Operand) -> bool {
        // The last register of a frame is the VM's own.
        let fits = |first: Reg, more: usize| first.index() + more + 1 < self.frame.index();
        let exists = |source: Capture| match source {
            Capture::Register(register) => fits(register, 0),
            Capture::Captured(number) => (number as usize) < self.captures.len(),
        };
        match operand {
            Operand::Read(register)
            | Operand::Write(register)
            | Operand::Update(register)
            | Operand::WriteOnJump(register)
            | Operand::ReadByNext(register)
            | Operand::Caught(register)
            | Operand::NewWindow(register) => fits(register, 0),
            Operand::Row(first, count) | Operand::Window(first, count) => fits(first, count),
            Operand::Jump(to) | Operand::Handler(to) => index_at(index, to) < self.code.len(),
            Operand::LocalSite(site) => fits(site.register, 0),
            Operand::Name(name) => exists(name.env),
            Operand::Child(child) => child.captures.iter().copied().all(exists),
            Operand::Constant(number) => (number as usize) < self.constants.len(),
            Operand::Captured(number) => exists(Capture::Captured(number)),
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
}

#[cfg(test)]
mod tests {
    use crate::bytecode::{Arity, Op, Proto, Reg};
    use crate::value::Pos;

    /// What the verifier says of a procedure of one parameter and one more register.
    fn verdict(code: Vec<Op<'static>>) -> Result<(), String> {
        let proto = Proto {
            arity: Arity::exactly(1),
            frame: Reg::new(3),
            positions: vec![Pos::NONE; code.len()],
            code,
            ..Proto::default()
        };
        proto.verify()
    }

    #[test]
    fn malformed_code_is_refused() {
        let give = |register| Op::Return {
            value: Reg::new(register),
        };
        let result = Reg::new(1);
        assert_eq!(verdict(vec![Op::Int { result, n: 1 }, give(1)]), Ok(()));
        for (code, problem) in [
            (vec![Op::Int { result, n: 1 }], "the code runs past its end"),
            (vec![give(2)], "the value of Return at 0 is out of range"),
            (vec![give(1)], "r1 may be read before it is written"),
            (
                vec![Op::Jump { to: 16 }, give(0)],
                "the destination of Jump at 0 is out of range",
            ),
            (
                vec![Op::Constant { result, index: 0 }, give(1)],
                "the index of Constant at 0 is out of range",
            ),
        ] {
            assert_eq!(verdict(code), Err(problem.to_owned()));
        }
    }
}
