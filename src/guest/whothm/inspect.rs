//! Whothm for the checker, the language server and the debugger.

use super::Whothm;
use super::program::Token;
use crate::guest::Turn;
use crate::guest::inspect::{Inspect, Mark, Stand, listed};
use crate::source::{Error, Result, Source};
use logos::Logos;

impl Inspect for Whothm {
    /// Every mistake that can be seen in a program stops it from starting.
    fn doubts(&self, _: &mut Turn) -> Result<Vec<Error>> {
        Ok(Vec::new())
    }

    fn prepare(&mut self, _: &mut Turn) -> Result<Stand> {
        self.is_stepwise = true;
        let (source, place) = (&self.program.end.source, self.program.places.get(self.next));
        Ok(Stand {
            location: Some(place.map_or(self.program.end.clone(), |span| source.at(span.clone()))),
            name: place.map(|span| source.text[span.clone()].to_owned()),
            depth: 0,
            passes: Some(self.passes),
        })
    }

    fn state(&self) -> String {
        let rectangles = self
            .program
            .rectangles
            .iter()
            .zip(self.members.as_chunks().0);
        let lines = rectangles.map(|(name, [x, y, w, h])| format!("{name} = ({x}, {y}, {w}, {h})"));
        format!("pass {}\n{}", self.passes + 1, listed(lines, "\n"))
    }
}

pub(in crate::guest) fn marks(source: &Source) -> Vec<Mark> {
    let (mut marks, mut previous) = (Vec::<Mark>::new(), None);
    for (token, span) in Token::lexer(&source.text).spanned() {
        match (&previous, &token, marks.last_mut()) {
            (Some(Token::Dot), ..) => {}
            (_, Ok(Token::Name), _) => marks.push(Mark {
                name: source.text[span.clone()].to_owned(),
                span,
                is_definition: false,
            }),
            (Some(Token::Name), Ok(Token::Define), Some(last)) => last.is_definition = true,
            _ => {}
        }
        previous = token.ok();
    }
    marks
}
