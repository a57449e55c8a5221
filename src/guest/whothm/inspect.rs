//! Whothm for the language server, the debugger and the command.

use super::Whothm;
use super::program::Token;
use crate::guest::inspect::{Figure, listed};
use crate::guest::{Occurrence, Position};
use crate::sandbox::Meter;
use crate::source::{Result, Source};
use logos::Logos;

impl Whothm {
    pub(super) fn prepare(&mut self) -> Position {
        self.is_stepwise = true;
        let (source, place) = (&self.program.end.source, self.program.places.get(self.next));
        Position {
            location: Some(place.map_or(self.program.end.clone(), |span| source.at(span.clone()))),
            name: place.map(|span| source.text[span.clone()].to_owned()),
            depth: 0,
            passes: Some(self.passes),
        }
    }

    pub(super) fn state(&self) -> String {
        let rectangles = self
            .program
            .rectangles
            .iter()
            .zip(self.members.as_chunks().0);
        let lines = rectangles.map(|(name, [x, y, w, h])| format!("{name} = ({x}, {y}, {w}, {h})"));
        format!("pass {}\n{}", self.passes + 1, listed(lines, "\n"))
    }
}

impl Figure for Whothm {
    fn write_text(
        &self,
        _: bool,
        meter: &Meter,
        write: &mut dyn FnMut(&[u8]) -> Result<()>,
    ) -> Result<()> {
        self.canvas.write_text(meter, write)
    }

    #[cfg(feature = "graphics")]
    fn to_png(&self, meter: &Meter) -> Result<Vec<u8>> {
        self.canvas.to_png(meter)
    }

    fn for_viewer(&self) -> Option<&Whothm> {
        Some(self)
    }
}

pub(super) fn names(source: &Source) -> Vec<Occurrence> {
    let (mut names, mut previous) = (Vec::<Occurrence>::new(), None);
    for (token, span) in Token::lexer(&source.text).spanned() {
        match (&previous, &token, names.last_mut()) {
            (Some(Token::Dot), ..) => {}
            (_, Ok(Token::Name), _) => {
                names.push(Occurrence::reference(&source.text[span.clone()], span))
            }
            (Some(Token::Name), Ok(Token::Define), Some(last)) => last.is_definition = true,
            _ => {}
        }
        previous = token.ok();
    }
    names
}
