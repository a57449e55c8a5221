//! Whenever, David Morgan-Mar's language whose lines are a to-do list run in random order.

mod eval;
pub(crate) mod explore;
mod inspect;
mod number;
mod program;
mod todo;

lalrpop_util::lalrpop_mod!(
    #[allow(clippy::all)]
    grammar,
    "/guest/whenever/grammar.rs"
);

use super::inspect::listed;
use super::storing::{decoded, encoded};
use super::{
    Datum, Field, Int, Language, Launch, Lines, Machine, Occurrence, Position, Sealed, Status,
    Turn, Usage,
};
use crate::sandbox::random::Random;
use crate::source::{Error, Result, Source};
use eval::{Evaluator, Stop};
use number::Value;
use program::{Action, Clause, Expression, Line, Program};
use std::rc::Rc;
use std::sync::Arc;
use todo::Todo;

pub(crate) fn language() -> Language {
    let extensions = ["whenever", "we", "wr", "wnvr"];
    Language::new("whenever", &extensions, Whenever::start).with_usage(Usage {
        options: &["--explore"],
        lines: Lines::Numbered,
        ..Usage::default()
    })
}

#[derive(Clone)]
pub(crate) struct Whenever {
    program: Rc<Program>,
    todo: Todo,
    random: Random,
    /// The line that is part way through, because it waits for input or a limit stopped it.
    current: Option<Progress>,
    /// A script chose that line, so running it is a step even if it then proves to be deferred.
    is_forced: bool,
    stack: Vec<Value>,
}

#[derive(Clone, Copy)]
struct Progress {
    line: usize,
    /// The next action, once the clauses have been decided.
    action: Option<usize>,
    /// An `again` held. That keeps the line on the list even if a `forget` held too.
    stays: bool,
}

impl Progress {
    fn at(line: usize) -> Self {
        Self {
            line,
            action: None,
            stays: false,
        }
    }
}

enum Outcome {
    Done,
    /// A `defer` that reads input turned out to be true: no line ran, so that was no step.
    Deferred,
}

impl Whenever {
    pub fn start(launch: &mut Launch) -> Result<Self> {
        let program = Program::parse(&launch.source, launch.meter)?;
        launch.warnings.extend(program.missing_lines());
        let todo = Todo::new(program.lines.len());
        Ok(Self {
            program: Rc::new(program),
            todo,
            random: Random::new(launch.seed()),
            current: None,
            is_forced: false,
            stack: Vec::new(),
        })
    }

    /// A line that is part way through may have emptied the list, and has yet to end.
    fn has_halted(&self) -> bool {
        self.todo.is_empty() && self.current.is_none()
    }

    /// Looks again at each `defer` whose counts have changed.
    fn refresh(&mut self, program: &Program, turn: &mut Turn) -> Result<()> {
        while let Some(index) = self.todo.next_stale() {
            let mut deferred = false;
            if !self.todo.count(index).is_zero() {
                let mut probe = Evaluator::new(program, &self.todo, None, &mut self.stack, turn);
                // An answer that needs input or chance, or that fails, is left until the line is drawn.
                deferred = match probe.any(&program.lines[index], Clause::Defer) {
                    Ok(deferred) => deferred,
                    Err(Stop::Failed(error)) if !error.kind().catchable() => return Err(error),
                    Err(_) => false,
                };
                let read = probe.computed_lines;
                self.todo.watch(index, read);
            }
            self.todo.settle(index, deferred);
            turn.work(1)?;
        }
        Ok(())
    }

    /// The line that is part way through, or else one drawn from the list, which must not be empty.
    #[inline]
    fn choose(&mut self, program: &Program, turn: &mut Turn) -> Result<Progress> {
        if let Some(progress) = self.current.take() {
            return Ok(progress);
        }
        self.refresh(program, turn)?;
        let line = self.todo.draw(&mut self.random);
        line.map(Progress::at).ok_or_else(|| self.stuck(program))
    }

    /// The indices of the lines that may run next, each with its number of copies.
    fn choices(&mut self, turn: &mut Turn) -> Result<Vec<(usize, Int)>> {
        if let Some(Progress { line, .. }) = self.current {
            return Ok(vec![(
                line,
                self.todo.count(line).clone().max(Int::Small(1)),
            )]);
        }
        self.refresh(&Rc::clone(&self.program), turn)?;
        Ok(self.todo.runnable().collect())
    }

    /// Like `choices`, with the numbers of the lines.
    pub fn numbered_choices(&mut self, turn: &mut Turn) -> Result<Vec<(Int, Int)>> {
        turn.meter.reserve(2 * self.todo.bytes())?;
        turn.meter.work(self.program.lines.len())?;
        let choices = self.choices(turn)?.into_iter();
        Ok(choices
            .map(|(line, copies)| (self.program.lines[line].number.clone(), copies))
            .collect())
    }

    /// Makes the line with this number the next to run.
    pub fn force(&mut self, number: &Int, turn: &mut Turn) -> Result<()> {
        let choices = self.numbered_choices(turn)?;
        let line = self.program.index_of(number);
        let Some(line) = line.filter(|_| choices.iter().any(|(own, _)| own == number)) else {
            let others = listed(choices.iter().map(|(own, _)| own.to_string()), ", ");
            let others = if choices.is_empty() { "none" } else { &others };
            return Err(Error::range(format!(
                "line {number} cannot run now; those that can: {others}"
            )));
        };
        self.current.get_or_insert(Progress::at(line));
        self.is_forced = true;
        Ok(())
    }

    /// Evaluates as one transaction: if input runs short, none is taken and no chance is used.
    fn attempt<T>(
        &mut self,
        program: &Program,
        turn: &mut Turn,
        job: impl FnOnce(&mut Evaluator) -> Result<T, Stop>,
    ) -> Result<T, Stop> {
        let mut random = self.random.clone();
        let mut evaluator = Evaluator::new(
            program,
            &self.todo,
            Some(&mut random),
            &mut self.stack,
            turn,
        );
        let value = job(&mut evaluator)?;
        let taken = evaluator.input_taken;
        if taken > 0 {
            turn.ports.input.drain(..taken);
        }
        self.random = random;
        Ok(value)
    }

    /// Runs what is left of a line. The list took `held` bytes when the turn began.
    fn execute(
        &mut self,
        program: &Program,
        progress: &mut Progress,
        held: usize,
        turn: &mut Turn,
    ) -> Result<Outcome, Stop> {
        let line = &program.lines[progress.line];
        if progress.action.is_none() {
            let waiting = turn.ports.input.len();
            let decided = self.attempt(program, turn, |evaluator| {
                match evaluator.any(line, Clause::Defer)? {
                    true => Ok(None),
                    false => Ok(Some((
                        evaluator.any(line, Clause::Again)?,
                        evaluator.any(line, Clause::Forget)?,
                    ))),
                }
            })?;
            let Some((stays, forgotten)) = decided else {
                self.todo.mark_stale(progress.line);
                // A draw that only chance deferred counts as a step, so that the step limit binds it.
                return Ok(if turn.ports.input.len() < waiting {
                    Outcome::Deferred
                } else {
                    Outcome::Done
                });
            };
            progress.stays = stays;
            progress.action = Some(if forgotten { line.actions.len() } else { 0 });
        }
        while let Some((index, action)) = progress
            .action
            .and_then(|index| Some((index, line.actions.get(index)?)))
        {
            if index > 0 {
                turn.afford(self.todo.bytes().saturating_sub(held))?;
            }
            self.act(program, action, turn)?;
            progress.action = Some(index + 1);
        }
        if !progress.stays {
            self.todo.add(progress.line, &Int::Small(-1), program);
        }
        Ok(Outcome::Done)
    }

    fn act(&mut self, program: &Program, action: &Action, turn: &mut Turn) -> Result<(), Stop> {
        match action {
            Action::Print { text, newline } => {
                let text = self.attempt(program, turn, |evaluator| evaluator.text(text))?;
                turn.write(text.as_bytes());
                turn.write(if *newline { b"\n" } else { b"" });
            }
            Action::Schedule { line, times } => {
                let (number, times) = self.attempt(program, turn, |evaluator| {
                    let number = evaluator.integer(line)?;
                    Ok((
                        number,
                        times
                            .as_ref()
                            .map_or(Ok(Int::Small(1)), |times| evaluator.integer(times))?,
                    ))
                })?;
                let change = if number.is_negative() {
                    times.neg()
                } else {
                    times
                };
                match program.index_of(&number.abs()) {
                    Some(index) => self.todo.add(index, &change, program),
                    None if number.is_zero() || change <= Int::ZERO => {}
                    None => return Err(no_such_line(program, &number.abs(), line).into()),
                }
            }
        }
        Ok(())
    }

    fn stuck(&self, program: &Program) -> Error {
        let left: Vec<&Line> = self
            .todo
            .present()
            .map(|index| &program.lines[index])
            .collect();
        let mut numbers: Vec<String> = left
            .iter()
            .take(20)
            .map(|line| line.number.to_string())
            .collect();
        if left.len() > numbers.len() {
            numbers.push(format!("and {} more", left.len() - numbers.len()));
        }
        let message = format!(
            "every line left is deferred, and nothing can change that: {}",
            numbers.join(", ")
        );
        Error::guest(message).at(program.source.at(left[0].span.clone()))
    }
}

fn no_such_line(program: &Program, number: &Int, at: &Expression) -> Error {
    Error::guest(format!(
        "cannot add line {number}: the program has no such line"
    ))
    .at(program.source.at(at.span.clone()))
}

impl Machine for Whenever {
    fn run(&mut self, turn: &mut Turn) -> Result<Status> {
        let program = Rc::clone(&self.program);
        let held = self.todo.bytes();
        while !self.has_halted() {
            turn.meter.reserve(self.todo.bytes().saturating_sub(held))?;
            if !turn.step() {
                return Ok(Status::Running);
            }
            let outcome = (|| {
                let mut progress = self.choose(&program, turn)?;
                self.execute(&program, &mut progress, held, turn)
                    .inspect_err(|_| self.current = Some(progress))
            })();
            let was_forced = outcome.is_ok() && std::mem::take(&mut self.is_forced);
            if !matches!(outcome, Ok(Outcome::Done)) && !was_forced {
                turn.unstep();
            }
            match outcome {
                Ok(_) => {}
                Err(Stop::Unknown) => return Ok(Status::Waiting),
                Err(Stop::Failed(error)) => return Err(error),
            }
        }
        Ok(Status::Halted)
    }

    fn duplicate(&self) -> Box<dyn Machine> {
        Box::new(self.clone())
    }

    fn memory(&self) -> usize {
        self.todo.bytes() + self.program.bytes()
    }

    fn field_names(&self) -> &'static [&'static str] {
        &["todo"]
    }

    fn field(&self, _: &str) -> Field {
        let entry = |index: usize| {
            Field(Datum::Pair(
                self.program.lines[index].number.clone(),
                self.todo.count(index).clone(),
            ))
        };
        self.todo.present().map(entry).collect::<Vec<_>>().into()
    }

    fn find_warnings(&self, turn: &mut Turn) -> Result<Vec<Error>> {
        self.warnings(turn)
    }

    fn find_names(launch: &mut Launch) -> Vec<Occurrence> {
        inspect::names(&launch.source)
    }

    fn prepare_step(&mut self, turn: &mut Turn) -> Result<Position> {
        self.prepare(turn)
    }

    fn describe_state(&self) -> String {
        self.state()
    }

    fn internal_evaluate(&self, source: &Arc<Source>, turn: &mut Turn) -> Option<Result<String>> {
        Some(self.evaluate(source, turn))
    }

    fn internal_random(&mut self, _: Sealed) -> Option<&mut Random> {
        Some(&mut self.random)
    }

    fn to_snapshot(&self) -> Result<Vec<u8>> {
        encoded(|out| {
            (0..self.program.lines.len()).for_each(|line| self.todo.count(line).write(out));
            out.0.extend(self.random.state());
            out.optional(self.current, |out, progress| {
                out.size(progress.line);
                out.optional(progress.action, |out, action| out.size(action));
                out.flag(progress.stays);
            });
        })
    }

    /// Every line of a new list is stale, so which lines are deferred is worked out again.
    fn load_snapshot(&mut self, state: &[u8], _: &mut Turn) -> Result<()> {
        decoded(state, |input| {
            let lines = &self.program.lines;
            for line in 0..lines.len() {
                let change = Int::read(input)?.sub(self.todo.count(line));
                self.todo.add(line, &change, &self.program);
            }
            self.random = Random::from_state(input.array()?);
            self.current = input.optional(|input| {
                let line = input.below(lines.len())?;
                Ok(Progress {
                    line,
                    action: input.optional(|input| input.below(lines[line].actions.len() + 1))?,
                    stays: input.flag()?,
                })
            })?;
            Ok(())
        })
    }
}
