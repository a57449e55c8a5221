//! Whenever for the checker, the language server and the debugger.

use super::Whenever;
use super::eval::{Evaluator, Stop};
use super::number::Value;
use super::program::{Action, Clause, Expression, NO_LINE, Op, Program, Token};
use crate::guest::inspect::{MOST_WARNINGS, listed};
use crate::guest::{Int, Occurrence, Position, Turn};
use crate::source::{Error, Result, Source};
use logos::Logos;
use std::ops::Range;
use std::sync::Arc;

impl Whenever {
    pub(super) fn warnings(&self, turn: &mut Turn) -> Result<Vec<Error>> {
        let mut warnings = self.program.lines_never_there();
        warnings.extend(self.program.lines_never_run(turn)?);
        Ok(warnings)
    }

    pub(super) fn prepare(&mut self, turn: &mut Turn) -> Result<Position> {
        if self.has_halted() {
            return Ok(Position::default());
        }
        let program = std::rc::Rc::clone(&self.program);
        let progress = self.choose(&program, turn)?;
        let line = &program.lines[self.current.insert(progress).line];
        Ok(Position {
            location: Some(program.source.at(line.span.clone())),
            name: Some(line.number.to_string()),
            ..Position::default()
        })
    }

    pub(super) fn evaluate(&self, source: &Arc<Source>, turn: &mut Turn) -> Result<String> {
        let ((program, expression), mut stack) =
            (self.program.expression(source, turn.meter)?, Vec::new());
        let value = Evaluator::new(&program, &self.todo, None, &mut stack, turn).text(&expression);
        value.map_err(|stop| match stop {
            Stop::Failed(error) => error,
            Stop::Unknown => Error::guest("`read()` and `random()` would change the program's run"),
        })
    }

    pub(super) fn state(&self) -> String {
        let entry = |index: usize| match (&self.program.lines[index].number, self.todo.count(index))
        {
            (number, Int::Small(1)) => number.to_string(),
            (number, count) => format!("{number}#{count}"),
        };
        format!("to do: {}", listed(self.todo.present().map(entry), ", "))
    }
}

impl Program {
    fn literal(&self, expression: &Expression) -> Option<Int> {
        match &self.code[expression.code.clone()] {
            [Op::Push(Value::Int(number))] => Some(number.clone()),
            [Op::Push(Value::Int(number)), Op::Negate] => Some(number.neg()),
            _ => None,
        }
    }

    /// Those that `missing_lines` leaves out, as they do not make a run fail at once.
    fn lines_never_there(&self) -> Vec<Error> {
        let tests = self.code.iter().zip(&self.spans);
        let tests = tests.filter(|(op, _)| matches!(op, Op::Has(NO_LINE) | Op::CountOf(NO_LINE)));
        let tests = tests.map(|(_, span)| span.start as usize..span.end as usize);
        // By custom, 0 is written for "false" and for "do nothing".
        let tests = tests.filter(|span| self.source.text[span.clone()] != *"0");
        let tests = tests.map(|span| {
            let problem = "this asks about a line that the program does not have";
            self.source.syntax_error(span, problem)
        });
        let changes = self
            .lines
            .iter()
            .flat_map(|line| &line.actions)
            .filter_map(|action| {
                let Action::Schedule { line, times } = action else {
                    return None;
                };
                let number = self.literal(line).filter(|number| !number.is_zero())?;
                let is_left_out = number.is_negative() || times.is_some();
                (is_left_out && self.index_of(&number.abs()).is_none()).then(|| {
                    let problem = format!("there is no line {}", number.abs());
                    self.source.syntax_error(line.span.clone(), problem)
                })
            });
        tests.chain(changes).take(MOST_WARNINGS).collect()
    }

    /// A condition's value, if that is sure while the lines that `stays` accepts are on the list.
    fn truth(&self, code: Range<usize>, stays: &dyn Fn(usize) -> bool) -> Option<bool> {
        let (mut at, mut top) = (code.start, None::<bool>);
        while at < code.end {
            (top, at) = match self.code[at] {
                Op::Push(Value::Bool(value)) => (Some(value), at + 1),
                Op::Has(NO_LINE) => (Some(false), at + 1),
                Op::Has(line) => (stays(line).then_some(true), at + 1),
                Op::Not => (top.map(|value| !value), at + 1),
                Op::Or(to) | Op::And(to) => {
                    let decisive = Some(matches!(self.code[at], Op::Or(_)));
                    let other = crate::sandbox::deeper(|| self.truth(at + 1..to, stays));
                    let is_decided = top == decisive || other == decisive;
                    (if is_decided { decisive } else { top.and(other) }, to)
                }
                Op::Jump(_) | Op::Unless(_) => return None,
                _ => (None, at + 1),
            };
        }
        top
    }

    /// Every line starts on the list, and is taken to stay there until it can run or be removed.
    fn lines_never_run(&self, turn: &mut Turn) -> Result<Vec<Error>> {
        let count = self.lines.len();
        let (mut runs, mut leaves) = (vec![false; count], vec![false; count]);
        let mut waiting: Vec<usize> = (0..count).collect();
        while let Some(index) = waiting.pop() {
            let line = &self.lines[index];
            let stays = |other: usize| other == index || !leaves[other];
            let mut defers = line
                .clauses
                .iter()
                .filter(|(kind, _)| *kind == Clause::Defer);
            turn.work(
                1 + line
                    .clauses
                    .iter()
                    .map(|(_, test)| test.code.len())
                    .sum::<usize>(),
            )?;
            if runs[index]
                || defers.any(|(_, test)| self.truth(test.code.clone(), &stays) == Some(true))
            {
                continue;
            }
            runs[index] = true;
            let mut gone = vec![index];
            for action in &line.actions {
                let Action::Schedule { line, times } = action else {
                    continue;
                };
                let Some(number) = self.literal(line) else {
                    return Ok(Vec::new());
                };
                let times = times
                    .as_ref()
                    .map_or(Some(Int::Small(1)), |times| self.literal(times));
                if times.is_none_or(|times| times.is_negative() != number.is_negative()) {
                    gone.extend(self.index_of(&number.abs()));
                }
            }
            for other in gone {
                if !std::mem::replace(&mut leaves[other], true) {
                    waiting.extend(
                        self.watchers[other]
                            .iter()
                            .map(|watcher| watcher.line as usize),
                    );
                }
            }
        }
        // A line that is only ever removed is how a program keeps a number.
        let prints = |index: usize| {
            self.lines[index]
                .actions
                .iter()
                .any(|action| matches!(action, Action::Print { .. }))
        };
        let idle = (0..count).filter(|&index| !runs[index] && (!leaves[index] || prints(index)));
        let warning = |index: usize| {
            let line = &self.lines[index];
            let problem = format!(
                "line {} can never run, as it is always deferred",
                line.number
            );
            self.source.syntax_error(line.span.clone(), problem)
        };
        Ok(idle.take(MOST_WARNINGS).map(warning).collect())
    }
}

/// An integer that starts a statement numbers its line. One that is only an amount is no name.
pub(super) fn names(source: &Source) -> Vec<Occurrence> {
    let (mut names, mut previous) = (Vec::new(), Some(Token::Semicolon));
    let start = source.preamble();
    for (token, span) in Token::lexer(&source.text[start..]).spanned() {
        let is_amount = matches!(
            previous,
            Some(
                Token::Hash
                    | Token::Order(_)
                    | Token::Equality(_)
                    | Token::Product(_)
                    | Token::Plus
            )
        );
        if matches!(token, Ok(Token::Integer)) && !is_amount {
            let span = start + span.start..start + span.end;
            names.push(Occurrence {
                name: source.text[span.clone()].trim_start_matches('0').to_owned(),
                span,
                is_definition: matches!(previous, Some(Token::Semicolon)),
            });
        }
        previous = token.ok();
    }
    names
}
