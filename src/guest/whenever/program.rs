//! Reads a Whenever program into lines of stack code.

use super::grammar::{ProgramParser, WholeParser};
use super::number::{Arithmetic, Comparison, FUNCTIONS, Function, Value};
use crate::guest::Int;
use crate::parse;
use crate::sandbox::{MAX_NESTING, Meter};
use crate::source::{Error, Result, Source, Span, nearest, shorten};
use logos::Logos;
use rustc_hash::FxHashMap;
use std::ops::Range;
use std::sync::Arc;

#[derive(Logos, Clone, Debug)]
#[logos(skip r"[\s\u{FEFF}\u{200B}]+")]
#[logos(skip(r"//[^\n]*", allow_greedy = true))]
#[logos(skip r"/\*([^*]|\*+[^*/])*\*+/")]
pub enum Token {
    #[token("/*")]
    EndlessComment,
    #[regex("[0-9]+")]
    Integer,
    #[regex(r"([0-9]+\.[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?|[0-9]+[eE][-+]?[0-9]+")]
    Decimal,
    #[regex(r#""([^"\\\n]|\\.)*"|“([^”\\\n]|\\.)*”"#)]
    Text,
    #[regex("[A-Za-z_][A-Za-z0-9_]*")]
    Name,
    #[token("defer")]
    Defer,
    #[token("again")]
    Again,
    #[token("forget")]
    Forget,
    #[token("print")]
    Print,
    #[token("put")]
    Put,
    #[token("true")]
    True,
    #[token("false")]
    False,
    #[token("(")]
    Open,
    #[token(")")]
    Close,
    #[token(",")]
    Comma,
    #[token(";")]
    Semicolon,
    #[token("#")]
    Hash,
    #[token("?")]
    Question,
    #[token(":")]
    Colon,
    #[token("||")]
    Or,
    #[token("&&")]
    And,
    #[token("!")]
    Not,
    #[token("+")]
    Plus,
    #[token("-")]
    Minus,
    #[token("*", |_| Arithmetic::Multiply)]
    #[token("/", |_| Arithmetic::Divide)]
    #[token("%", |_| Arithmetic::Remainder)]
    Product(Arithmetic),
    #[token("==", |_| Comparison::Equal)]
    #[token("!=", |_| Comparison::NotEqual)]
    Equality(Comparison),
    #[token("<", |_| Comparison::Less)]
    #[token("<=", |_| Comparison::AtMost)]
    #[token(">", |_| Comparison::Greater)]
    #[token(">=", |_| Comparison::AtLeast)]
    Order(Comparison),
}

/// Stands for a line that the program lacks, whose count is always zero.
pub(super) const NO_LINE: usize = usize::MAX;

#[derive(Clone)]
pub enum Op {
    Push(Value),
    /// Whether the line with this index is on the list, and how many times. While parsing, they
    /// hold an index into `Builder::named`.
    Has(usize),
    CountOf(usize),
    /// The same for a line number that is computed.
    Truth,
    Count,
    Read,
    Random,
    Character,
    Not,
    Negate,
    Number,
    Arithmetic(Arithmetic),
    Compare(Comparison),
    Call(Function),
    Jump(usize),
    /// Pops a truth value and jumps if it is false.
    Unless(usize),
    /// Jumps, keeping the truth value, if that decides the result.
    Or(usize),
    And(usize),
}

#[derive(Clone, Copy, PartialEq)]
pub enum Clause {
    Defer,
    Again,
    Forget,
}

pub struct Expression {
    pub code: Range<usize>,
    pub span: Span,
}

pub enum Action {
    Print {
        text: Expression,
        newline: bool,
    },
    Schedule {
        line: Expression,
        times: Option<Expression>,
    },
}

pub struct Line {
    pub number: Int,
    pub span: Span,
    pub clauses: Vec<(Clause, Expression)>,
    pub actions: Vec<Action>,
}

/// A line whose `defer` names another line.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct Watcher {
    pub line: u32,
    /// It reads the count itself, not only whether the count is zero.
    pub exact: bool,
}

pub(super) struct Program {
    pub source: Arc<Source>,
    /// In order of their numbers.
    pub lines: Vec<Line>,
    pub code: Vec<Op>,
    pub spans: Vec<Range<u32>>,
    pub watchers: Vec<Vec<Watcher>>,
    /// Empty when the numbers are 1, 2, 3 and so on.
    indices: FxHashMap<Int, usize>,
}

/// The tokens of a text, whose parentheses must not nest too deeply.
fn tokens<'s>(
    source: &'s Arc<Source>,
    meter: &'s Meter,
) -> impl Iterator<Item = Result<(usize, Token, usize)>> + 's {
    let mut depth = 0usize;
    parse::tokens::<Token>(source, meter).map(move |token| {
        match token {
            Ok((start, Token::Open, end)) if depth == MAX_NESTING => {
                return Err(parse::too_deep(source, start..end));
            }
            Ok((start, Token::EndlessComment, end)) => {
                return Err(source.syntax_error(start..end, "this comment is never closed"));
            }
            Ok((_, Token::Open, _)) => depth += 1,
            Ok((_, Token::Close, _)) => depth = depth.saturating_sub(1),
            _ => {}
        }
        token
    })
}

impl Program {
    pub fn parse(source: &Arc<Source>, meter: &mut Meter) -> Result<Self> {
        let mut numbers = meter.twin();
        let tokens = tokens(source, meter);
        let mut builder = Builder::new(source, &mut numbers);
        let mut lines = ProgramParser::new()
            .parse(&mut builder, tokens)
            .map_err(|e| parse::explain(source, e))?;
        lines.sort_by(|a, b| a.number.cmp(&b.number));
        if let Some(zero) = lines.first().filter(|line| line.number.is_zero()) {
            return Err(source.syntax_error(
                zero.span.clone(),
                "expected a positive line number, found 0",
            ));
        }
        if let Some([first, again]) = lines.array_windows().find(|[a, b]| a.number == b.number) {
            let help = format!("it is first used at {}", source.at(first.span.clone()));
            return Err(source
                .syntax_error(
                    again.span.clone(),
                    format!("line number {} is repeated", again.number),
                )
                .with_help(help));
        }
        let consecutive = lines
            .last()
            .is_none_or(|last| last.number == Int::Small(lines.len() as i64));
        let indices = lines
            .iter()
            .enumerate()
            .filter(|_| !consecutive)
            .map(|(index, line)| (line.number.clone(), index))
            .collect();
        let Builder {
            code, spans, named, ..
        } = builder;
        let watchers = vec![Vec::new(); lines.len()];
        let mut program = Self {
            source: Arc::clone(source),
            lines,
            code,
            spans,
            watchers,
            indices,
        };
        program.link(&named);
        Ok(program)
    }

    /// Reads an expression about this program's lines. The `Program` has its code, and empty lines.
    pub fn expression(
        &self,
        source: &Arc<Source>,
        meter: &mut Meter,
    ) -> Result<(Self, Expression)> {
        let mut numbers = meter.twin();
        let mut builder = Builder::new(source, &mut numbers);
        let parsed = WholeParser::new().parse(&mut builder, tokens(source, meter));
        let expression = parsed.map_err(|error| parse::explain(source, error))?;
        let empty = |line: &Line| Line {
            number: line.number.clone(),
            span: 0..0,
            clauses: Vec::new(),
            actions: Vec::new(),
        };
        let mut program = Self {
            source: Arc::clone(source),
            lines: self.lines.iter().map(empty).collect(),
            code: builder.code,
            spans: builder.spans,
            watchers: Vec::new(),
            indices: self.indices.clone(),
        };
        program.link(&builder.named);
        Ok((program, expression))
    }

    /// Turns line numbers into indices, and notes which `defer` reads which line.
    fn link(&mut self, named: &[Int]) {
        let indices: Vec<usize> = named
            .iter()
            .map(|number| self.index_of(number).unwrap_or(NO_LINE))
            .collect();
        for op in &mut self.code {
            if let Op::Has(line) | Op::CountOf(line) = op {
                *line = indices[*line];
            }
        }
        for (index, line) in self.lines.iter().enumerate() {
            let defers = line
                .clauses
                .iter()
                .filter(|(kind, _)| *kind == Clause::Defer);
            for op in defers.flat_map(|(_, test)| &self.code[test.code.clone()]) {
                let (Op::Has(read) | Op::CountOf(read)) = op else {
                    continue;
                };
                let watcher = Watcher {
                    line: index as u32,
                    exact: matches!(op, Op::CountOf(_)),
                };
                if let Some(watchers) = self
                    .watchers
                    .get_mut(*read)
                    .filter(|list| list.last() != Some(&watcher))
                {
                    watchers.push(watcher);
                }
            }
        }
        // Those that care about every change come first, so that most changes can stop early.
        self.watchers
            .iter_mut()
            .for_each(|list| list.sort_by_key(|watcher| !watcher.exact));
    }

    #[inline]
    pub fn index_of(&self, number: &Int) -> Option<usize> {
        match number {
            Int::Small(n) if self.indices.is_empty() => (1..=self.lines.len() as i64)
                .contains(n)
                .then(|| *n as usize - 1),
            _ => self.indices.get(number).copied(),
        }
    }

    /// Warnings for the first few statements that plainly add a line which does not exist.
    pub fn missing_lines(&self) -> impl Iterator<Item = Error> {
        let missing = |action: &Action| {
            let Action::Schedule { line, times: None } = action else {
                return None;
            };
            let [Op::Push(Value::Int(number))] = &self.code[line.code.clone()] else {
                return None;
            };
            (!number.is_zero() && self.index_of(number).is_none()).then(|| {
                self.source.syntax_error(
                    line.span.clone(),
                    format!("there is no line {number}, so adding it will fail"),
                )
            })
        };
        self.lines
            .iter()
            .flat_map(|line| &line.actions)
            .filter_map(missing)
            .take(10)
    }

    pub fn bytes(&self) -> usize {
        self.source.text.len() * 2
            + self.code.len() * (size_of::<Op>() + 8)
            + self.lines.len() * 512
    }
}

/// The code for a subexpression, which runs from `start` to the end of the code so far.
pub struct Part {
    pub start: usize,
    pub span: Span,
    pub is_boolean: bool,
}

/// What the grammar's actions emit into.
pub struct Builder<'s> {
    source: &'s Arc<Source>,
    meter: &'s mut Meter,
    code: Vec<Op>,
    spans: Vec<Range<u32>>,
    named: Vec<Int>,
}

impl<'s> Builder<'s> {
    fn new(source: &'s Arc<Source>, meter: &'s mut Meter) -> Self {
        Self {
            source,
            meter,
            code: Vec::new(),
            spans: Vec::new(),
            named: Vec::new(),
        }
    }

    pub fn apply(&mut self, op: Op, span: Span, start: usize) -> Part {
        let is_boolean = matches!(
            op,
            Op::Has(_) | Op::Truth | Op::Not | Op::Compare(_) | Op::Push(Value::Bool(_))
        );
        self.code.push(op);
        self.spans.push(span.start as u32..span.end as u32);
        Part {
            start,
            span,
            is_boolean,
        }
    }

    fn push(&mut self, value: Value, span: Span) -> Part {
        self.apply(Op::Push(value), span, self.code.len())
    }

    pub fn integer(&mut self, span: &Span) -> Result<Int> {
        Int::parse(&self.source.text[span.clone()], self.meter)
    }

    pub fn integer_literal(&mut self, span: Span) -> Result<Part> {
        let value = Value::Int(self.integer(&span)?);
        Ok(self.push(value, span))
    }

    pub fn decimal(&mut self, span: Span) -> Part {
        self.push(
            Value::Float(self.source.text[span.clone()].parse().unwrap_or(f64::NAN)),
            span,
        )
    }

    pub fn boolean(&mut self, value: bool, span: Span) -> Part {
        self.push(Value::Bool(value), span)
    }

    pub fn string(&mut self, span: Span) -> Part {
        let mut inside = self.source.text[span.clone()].chars();
        let _quotes = (inside.next(), inside.next_back());
        let mut text = String::new();
        while let Some(c) = inside.next() {
            match (c == '\\').then(|| inside.next()).flatten() {
                None => text.push(c),
                Some('n') => text.push('\n'),
                Some('t') => text.push('\t'),
                Some('r') => text.push('\r'),
                Some(escaped @ ('\\' | '"' | '\'' | '”')) => text.push(escaped),
                Some(other) => text.extend(['\\', other]),
            }
        }
        self.push(Value::Text(text), span)
    }

    /// Applies an operation to a line number: `named` if that is a literal, else `computed`.
    fn on_line(&mut self, start: usize, span: Span, named: fn(usize) -> Op, computed: Op) -> Part {
        let [Op::Push(Value::Int(number))] = &self.code[start..] else {
            return self.apply(computed, span, start);
        };
        self.named.push(number.clone());
        self.code.pop();
        self.spans.pop();
        self.apply(named(self.named.len() - 1), span, start)
    }

    pub fn truth(&mut self, part: Part) -> Part {
        if part.is_boolean {
            part
        } else {
            self.on_line(part.start, part.span, Op::Has, Op::Truth)
        }
    }

    /// Emits a jump on the truth of `test`, and returns where, for `join`.
    pub fn branch(&mut self, test: Part, jump: fn(usize) -> Op) -> (Part, usize) {
        let test = self.truth(test);
        self.apply(jump(0), test.span.clone(), test.start);
        (test, self.code.len() - 1)
    }

    /// Ends the first arm of `?:`.
    pub fn otherwise(&mut self, (test, jump): (Part, usize)) -> (Part, usize) {
        let part = self.apply(Op::Jump(0), test.span, test.start);
        self.land(jump);
        (part, self.code.len() - 1)
    }

    pub fn join(&mut self, (head, jump): (Part, usize), last: Part) -> Part {
        self.land(jump);
        Part {
            span: head.span.start..last.span.end,
            ..head
        }
    }

    fn land(&mut self, jump: usize) {
        let here = self.code.len();
        if let Op::Jump(to) | Op::Unless(to) | Op::Or(to) | Op::And(to) = &mut self.code[jump] {
            *to = here;
        }
    }

    pub fn call(&mut self, name: Span, args: &[Part], end: usize) -> Result<Part> {
        let text = &self.source.text[name.clone()];
        let (op, arity) = match (text, FUNCTIONS.iter().find(|(known, _)| *known == text)) {
            ("N", _) => (Op::Count, 1),
            ("U", _) => (Op::Character, 1),
            ("read", _) => (Op::Read, 0),
            ("random", _) => (Op::Random, 0),
            (_, Some((_, function))) => (Op::Call(*function), function.arity()),
            (_, None) => {
                let others = [
                    "N", "U", "read", "random", "print", "put", "defer", "again", "forget",
                ];
                let near = nearest(
                    text,
                    FUNCTIONS.iter().map(|(known, _)| *known).chain(others),
                );
                return Err(self
                    .source
                    .syntax_error(
                        name,
                        format!("there is no function named `{}`", shorten(text)),
                    )
                    .suggesting(near));
            }
        };
        let (span, start) = (
            name.start..end,
            args.first().map_or(self.code.len(), |first| first.start),
        );
        if args.len() != arity {
            let plural = if arity == 1 { "" } else { "s" };
            return Err(self.source.syntax_error(
                span,
                format!(
                    "`{text}` takes {arity} argument{plural}, found {}",
                    args.len()
                ),
            ));
        }
        Ok(match op {
            Op::Count => self.on_line(start, span, Op::CountOf, Op::Count),
            _ => self.apply(op, span, start),
        })
    }

    /// A name with no parentheses, which only `read` may be.
    pub fn bare(&mut self, name: Span) -> Result<Part> {
        let text = &self.source.text[name.clone()];
        if text == "read" {
            return self.call(name.clone(), &[], name.end);
        }
        let problem = format!("expected `(` after `{}`", shorten(text));
        Err(self
            .source
            .syntax_error(name, problem)
            .suggesting(nearest(text, ["read", "true", "false"].into_iter())))
    }

    pub fn finish(&mut self, part: Part) -> Expression {
        Expression {
            code: part.start..self.code.len(),
            span: part.span,
        }
    }

    pub fn condition(&mut self, part: Part) -> Expression {
        let part = self.truth(part);
        self.finish(part)
    }
}
