//! But Is It Art? for the checker and the debugger.

use super::{Art, Search, proof};
use crate::guest::Turn;
use crate::guest::inspect::MOST_WARNINGS;
use crate::source::{Error, Result};

impl Art {
    pub(super) fn warnings(&self, turn: &mut Turn) -> Result<Vec<Error>> {
        let mut usable = self.tiles.to_vec();
        proof::drop_unfillable(&mut usable, turn)?;
        let mut usable = usable.iter().peekable();
        let all = self.tiles.iter().zip(self.offsets.iter());
        let dropped = all.filter(|(tile, _)| usable.next_if_eq(tile).is_none());
        let warning = |(_, &at): (_, &usize)| {
            let problem =
                "this tile can never be placed: it has a gap that no usable tile can fill";
            self.start.source.syntax_error(at..at + 1, problem)
        };
        Ok(dropped.take(MOST_WARNINGS).map(warning).collect())
    }

    pub(super) fn state(&self) -> String {
        match (self.witness(), self.search.as_ref().map(Search::progress)) {
            (Some(witness), _) => format!("the witness:\n{}", witness.rows().join("\n")),
            (_, Some(progress)) => format!("{} tiles; {progress}", self.tiles.len()),
            _ => format!(
                "{} tiles; the search starts once the input has ended",
                self.tiles.len()
            ),
        }
    }
}
