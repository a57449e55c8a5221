//! Runs the stack code of one expression.

use super::number::{Number, Value};
use super::program::{Clause, Expression, Line, NO_LINE, Op, Program};
use super::todo::Todo;
use crate::guest::{Input, Int, Turn};
use crate::sandbox::random::Random;
use crate::source::{Error, Result};

pub(super) enum Stop {
    /// The value depends on input that has not come or, in a probe, on any input or chance.
    Unknown,
    Failed(Error),
}

impl From<Error> for Stop {
    fn from(error: Error) -> Self {
        Self::Failed(error)
    }
}

pub(super) struct Evaluator<'a, 't> {
    program: &'a Program,
    todo: &'a Todo,
    /// `None` in a probe, which must have no effect.
    random: Option<&'a mut Random>,
    stack: &'a mut Vec<Value>,
    turn: &'a mut Turn<'t>,
    /// Bytes of input that were looked past. The caller removes them if all goes well.
    pub input_taken: usize,
    /// Lines whose counts were read through a computed number.
    pub computed_lines: Vec<usize>,
}

impl<'a, 't> Evaluator<'a, 't> {
    pub fn new(
        program: &'a Program,
        todo: &'a Todo,
        random: Option<&'a mut Random>,
        stack: &'a mut Vec<Value>,
        turn: &'a mut Turn<'t>,
    ) -> Self {
        Self {
            program,
            todo,
            random,
            stack,
            turn,
            input_taken: 0,
            computed_lines: Vec::new(),
        }
    }

    /// Whether any of the line's clauses of this kind is true.
    pub fn any(&mut self, line: &Line, kind: Clause) -> Result<bool, Stop> {
        for (_, test) in line.clauses.iter().filter(|(clause, _)| *clause == kind) {
            if matches!(self.value(test)?, Value::Bool(true)) {
                return Ok(true);
            }
        }
        Ok(false)
    }

    pub fn text(&mut self, expression: &Expression) -> Result<String, Stop> {
        Ok(self.value(expression)?.text(self.turn.meter)?)
    }

    pub fn integer(&mut self, expression: &Expression) -> Result<Int, Stop> {
        if let [Op::Push(Value::Int(n))] = &self.program.code[expression.code.clone()] {
            return Ok(n.clone());
        }
        let integer = self.value(expression)?.number(self.turn.meter)?.truncated();
        Ok(integer.map_err(|error| error.at(self.program.source.at(expression.span.clone())))?)
    }

    fn value(&mut self, expression: &Expression) -> Result<Value, Stop> {
        self.stack.clear();
        let mut at = expression.code.start;
        while at < expression.code.end {
            at = self.operate(at).map_err(|stop| match stop {
                Stop::Failed(error) => {
                    let span = &self.program.spans[at];
                    error
                        .at(self
                            .program
                            .source
                            .at(span.start as usize..span.end as usize))
                        .into()
                }
                unknown => unknown,
            })?;
        }
        self.turn.work(expression.code.len() / 4)?;
        Ok(self.pop())
    }

    /// Runs the operation at `at`, and returns where to go next.
    #[inline]
    fn operate(&mut self, at: usize) -> Result<usize, Stop> {
        let value = match &self.program.code[at] {
            Op::Push(value) => value.clone(),
            Op::Has(line) => Value::Bool(!self.count(*line).is_zero()),
            Op::CountOf(line) => Value::Int(self.count(*line).clone()),
            Op::Truth => match self.pop() {
                truth @ Value::Bool(_) => truth,
                number => Value::Bool(!self.computed_count(number)?.is_zero()),
            },
            Op::Count => {
                let number = self.pop();
                Value::Int(self.computed_count(number)?.clone())
            }
            Op::Read => Value::Int(self.read()?),
            Op::Random => Value::Float(self.random.as_mut().ok_or(Stop::Unknown)?.unit()),
            Op::Character => Value::Text(character(&self.pop_number()?.truncated()?)?.to_string()),
            Op::Not => Value::Bool(!self.pop_truth()),
            Op::Negate => self.pop_number()?.negated().into(),
            Op::Number => self.pop_number()?.into(),
            Op::Arithmetic(operator) => {
                let (b, a) = (self.pop(), self.pop());
                operator.apply(a, b, self.turn.meter)?
            }
            Op::Compare(comparison) => {
                let (b, a) = (self.pop_number()?, self.pop_number()?);
                Value::Bool(comparison.holds(a.order(&b)))
            }
            Op::Call(function) => {
                let b = if function.arity() == 2 {
                    self.pop_number()?
                } else {
                    Number::Int(Int::ZERO)
                };
                function.apply(self.pop_number()?, b, self.turn.meter)?
            }
            Op::Jump(to) => return Ok(*to),
            Op::Unless(to) => return Ok(if self.pop_truth() { at + 1 } else { *to }),
            op @ (Op::Or(to) | Op::And(to)) => {
                let truth = self.pop_truth();
                if truth != matches!(op, Op::Or(_)) {
                    return Ok(at + 1);
                }
                self.stack.push(Value::Bool(truth));
                return Ok(*to);
            }
        };
        if value.bytes() > 256 {
            self.turn
                .meter
                .reserve(value.bytes().saturating_mul(self.stack.len() + 1))?;
            self.turn.work(value.bytes() / 256)?;
        }
        self.stack.push(value);
        Ok(at + 1)
    }

    fn pop(&mut self) -> Value {
        self.stack.pop().expect("the grammar emits balanced code")
    }

    fn pop_truth(&mut self) -> bool {
        matches!(self.pop(), Value::Bool(true))
    }

    fn pop_number(&mut self) -> Result<Number> {
        self.pop().number(self.turn.meter)
    }

    fn count(&self, line: usize) -> &'a Int {
        if line == NO_LINE {
            &Int::ZERO
        } else {
            self.todo.count(line)
        }
    }

    fn computed_count(&mut self, number: Value) -> Result<&'a Int> {
        let line = self
            .program
            .index_of(&number.number(self.turn.meter)?.truncated()?);
        if self.random.is_none() {
            self.computed_lines.extend(line);
        }
        Ok(self.count(line.unwrap_or(NO_LINE)))
    }

    /// The input byte `ahead` of those taken, or `None` at the end.
    fn look(&self, ahead: usize) -> Result<Option<u8>, Stop> {
        match self.turn.peek_at(self.input_taken + ahead) {
            Input::End => Ok(None),
            Input::Byte(byte) if self.random.is_some() => Ok(Some(byte)),
            _ => Err(Stop::Unknown),
        }
    }

    /// A run of digits, or one character, or -1 at the end.
    fn read(&mut self) -> Result<Int, Stop> {
        let Some(first) = self.look(0)? else {
            return Ok(Int::Small(-1));
        };
        let mut bytes = vec![first];
        if first.is_ascii_digit() {
            while let Some(digit) = self.look(bytes.len())?.filter(u8::is_ascii_digit) {
                bytes.push(digit);
            }
            self.input_taken += bytes.len();
            return Ok(Int::parse(
                &String::from_utf8_lossy(&bytes),
                &mut self.turn.meter.twin(),
            )?);
        }
        let (code, length) = loop {
            match str::from_utf8(&bytes) {
                Ok(text) => break (text.chars().next().map_or(0, u32::from), bytes.len()),
                Err(error) if error.error_len().is_none() && self.look(bytes.len())?.is_some() => {
                    bytes.extend(self.look(bytes.len())?);
                }
                // A byte that is not UTF-8 stands for itself.
                Err(_) => break (first.into(), 1),
            }
        };
        self.input_taken += length;
        Ok(i64::from(code).into())
    }
}

fn character(code: &Int) -> Result<char> {
    let small = if let Int::Small(n) = code {
        u32::try_from(*n).ok()
    } else {
        None
    };
    small.and_then(char::from_u32).ok_or_else(|| {
        Error::guest(format!(
            "expected the number of a Unicode character, found {code}"
        ))
    })
}
