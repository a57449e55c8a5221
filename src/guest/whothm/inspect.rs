//! Whothm for the language server, the debugger and the command.

use super::program::Token;
use super::{DEFAULT_SIZE, Whothm};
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
        format!(
            "pass {}\n{}\n{}",
            self.passes + 1,
            listed(lines, "\n"),
            self.picture()
        )
    }

    /// The top left of the viewport, down to its last row that is not blank.
    fn picture(&self) -> String {
        let (canvas, (x, y)) = (&self.canvas, &self.canvas.origin);
        let (width, height) = (
            canvas.width.min(DEFAULT_SIZE.0 as usize),
            canvas.height.min(DEFAULT_SIZE.1 as usize),
        );
        let row = |row| {
            let pixels = (0..width).map(|column| if canvas.get(column, row) { '*' } else { ' ' });
            pixels.collect::<String>().trim_end().to_owned()
        };
        let rows: Vec<String> = (0..height).map(row).collect();
        match rows.join("\n").trim_end() {
            "" => format!("the canvas from ({x}, {y}) is blank"),
            rows => format!("the canvas from ({x}, {y}):\n{rows}"),
        }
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
