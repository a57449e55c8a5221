//! Reads a Whothm program and checks its names.

use super::canvas::Ink;
use super::grammar::ProgramParser;
use crate::guest::Int;
use crate::parse;
use crate::sandbox::Meter;
use crate::source::{Location, Result, Source, Span, nearest, shorten};
use logos::Logos;
use rustc_hash::FxHashMap;
use std::sync::Arc;

#[derive(Logos, Clone, Debug)]
#[logos(skip r"[\s\u{FEFF}\u{200B}]+")]
pub enum Token {
    #[regex(r"[\p{L}_][\p{L}0-9_]*")]
    Name,
    #[regex(r"[-+]?[0-9]+")]
    Integer,
    #[token("begin")]
    Begin,
    #[token("end")]
    End,
    #[token("draw")]
    Draw,
    #[token(":=")]
    Define,
    #[token("+=")]
    Add,
    #[token("(")]
    Open,
    #[token(")")]
    Close,
    #[token(",")]
    Comma,
    #[token(";")]
    Semicolon,
    #[token(".")]
    Dot,
    #[token("/")]
    Slash,
}

pub enum Declared {
    Rectangle([Span; 4]),
    Table(Vec<Span>),
}

pub enum Statement {
    Draw(Span, Span),
    Add(Span, Span, Term),
}

pub enum Term {
    Literal(Span),
    Member(Span, Span),
}

pub(super) enum Command {
    /// `first` is the index of the rectangle's `x`.
    Draw {
        first: usize,
        ink: Ink,
    },
    Add {
        member: usize,
        amount: Operand,
    },
}

pub(super) enum Operand {
    Literal(Int),
    Member(usize),
}

pub(super) struct Program {
    pub rectangles: Vec<String>,
    pub initial: Vec<Int>,
    pub commands: Vec<Command>,
    /// For each command, its rectangle's name.
    pub places: Vec<Span>,
    pub end: Location,
}

impl Program {
    pub fn parse(source: &Arc<Source>, meter: &mut Meter) -> Result<Self> {
        let parsed = ProgramParser::new().parse(parse::tokens::<Token>(source, meter));
        let (declarations, statements, end) = parsed.map_err(|e| parse::explain(source, e))?;
        let mut names = Names {
            source,
            meanings: FxHashMap::default(),
        };
        let mut program = Self {
            rectangles: Vec::new(),
            initial: Vec::new(),
            commands: Vec::new(),
            places: Vec::new(),
            end: source.at(end),
        };
        for (name, declared) in declarations {
            let text = &source.text[name.clone()];
            let meaning = match declared {
                Declared::Table(pairs) => Meaning::Table(names.ink(&pairs)?),
                Declared::Rectangle(members) => {
                    program.rectangles.push(text.to_owned());
                    for member in members {
                        program
                            .initial
                            .push(Int::parse(&source.text[member], meter)?);
                    }
                    Meaning::Rectangle(program.initial.len() - 4)
                }
            };
            if names.meanings.insert(text, meaning).is_some() {
                return Err(
                    source.syntax_error(name, format!("`{}` is already declared", shorten(text)))
                );
            }
        }
        for statement in statements {
            let (Statement::Draw(rectangle, _) | Statement::Add(rectangle, ..)) = &statement;
            program.places.push(rectangle.clone());
            program.commands.push(match statement {
                Statement::Draw(rectangle, table) => Command::Draw {
                    first: names.rectangle(rectangle)?,
                    ink: names.table(table)?,
                },
                Statement::Add(rectangle, member, term) => Command::Add {
                    member: names.member(rectangle, member)?,
                    amount: match term {
                        Term::Literal(digits) => {
                            Operand::Literal(Int::parse(&source.text[digits], meter)?)
                        }
                        Term::Member(rectangle, member) => {
                            Operand::Member(names.member(rectangle, member)?)
                        }
                    },
                },
            });
        }
        Ok(program)
    }

    pub fn bytes(&self) -> usize {
        self.end.source.text.len()
            + size_of_val(&self.commands[..])
            + size_of_val(&self.places[..])
            + 2 * size_of_val(&self.initial[..])
    }
}

#[derive(Clone, Copy)]
enum Meaning {
    Rectangle(usize),
    Table(Ink),
}

struct Names<'s> {
    source: &'s Arc<Source>,
    meanings: FxHashMap<&'s str, Meaning>,
}

impl Names<'_> {
    fn meaning(&self, name: &Span) -> Result<Meaning> {
        let text = &self.source.text[name.clone()];
        self.meanings.get(text).copied().ok_or_else(|| {
            let error = self
                .source
                .syntax_error(name.clone(), format!("`{}` is not declared", shorten(text)));
            error.suggesting(nearest(text, self.meanings.keys().copied()))
        })
    }

    fn unexpected<T>(&self, span: Span, expected: &str, found: &str) -> Result<T> {
        let message = format!(
            "expected {expected}, found {found}`{}`",
            shorten(&self.source.text[span.clone()])
        );
        Err(self.source.syntax_error(span, message))
    }

    fn rectangle(&self, name: Span) -> Result<usize> {
        match self.meaning(&name)? {
            Meaning::Rectangle(first) => Ok(first),
            Meaning::Table(_) => self.unexpected(name, "a rectangle", "the truth table "),
        }
    }

    fn table(&self, name: Span) -> Result<Ink> {
        match self.meaning(&name)? {
            Meaning::Table(ink) => Ok(ink),
            Meaning::Rectangle(_) => self.unexpected(name, "a truth table", "the rectangle "),
        }
    }

    fn member(&self, rectangle: Span, member: Span) -> Result<usize> {
        let first = self.rectangle(rectangle)?;
        match ["x", "y", "w", "h"]
            .iter()
            .position(|name| *name == &self.source.text[member.clone()])
        {
            Some(offset) => Ok(first + offset),
            None => self.unexpected(member, "`x`, `y`, `w` or `h`", ""),
        }
    }

    /// The drawn pixel is always true, so only `TT` and `FT` have an effect.
    fn ink(&self, pairs: &[Span]) -> Result<Ink> {
        let (mut keeps_set, mut sets_clear) = (false, false);
        for pair in pairs {
            match &self.source.text[pair.clone()] {
                "TT" => keeps_set = true,
                "FT" => sets_clear = true,
                "TF" | "FF" => {}
                _ => return self.unexpected(pair.clone(), "`TT`, `TF`, `FT` or `FF`", ""),
            }
        }
        Ok(match (keeps_set, sets_clear) {
            (true, true) => Ink::Set,
            (true, false) => Ink::Keep,
            (false, true) => Ink::Flip,
            (false, false) => Ink::Clear,
        })
    }
}
