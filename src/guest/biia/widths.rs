//! The widths that a witness could still have, as far as its top row and its height can tell.

use super::sweep::Report;
use std::collections::BTreeSet;

#[derive(Clone)]
pub(super) struct Widths {
    /// Every width up to this has been scouted. It is `usize::MAX` once no top row can be wider.
    pub scouted: usize,
    /// Those of them that a top row can have.
    tops: BTreeSet<usize>,
    /// When every tile has a letter, the area is bounded.
    most_area: Option<usize>,
    /// Every height below this has been sifted.
    pub unsifted_height: usize,
    /// The widths at which such a flat rectangle holds the right number of letters.
    flats: BTreeSet<usize>,
}

impl Widths {
    pub fn new(most_area: Option<usize>) -> Self {
        Self {
            scouted: 0,
            tops: BTreeSet::new(),
            most_area,
            unsifted_height: 1,
            flats: BTreeSet::new(),
        }
    }

    pub fn bytes(&self) -> usize {
        (self.tops.len() + self.flats.len()) * 2 * size_of::<usize>()
    }

    /// Takes the report of a scout that looked as far as `most`.
    pub fn learn(&mut self, report: Report, most: usize) {
        self.scouted = if report.is_cramped { most } else { usize::MAX };
        self.tops = report.widths;
    }

    pub fn allow_flat(&mut self, width: usize) {
        self.flats.insert(width);
    }

    /// The least width from `least` on that is not ruled out.
    pub fn first_from(&self, mut least: usize) -> Option<usize> {
        loop {
            let width = self.by_height(self.by_top(least)?)?;
            if width == least {
                return Some(width);
            }
            least = width;
        }
    }

    fn by_top(&self, least: usize) -> Option<usize> {
        let listed = self.tops.range(least..).next().copied();
        listed.or(self.scouted.checked_add(1).map(|next| next.max(least)))
    }

    fn by_height(&self, least: usize) -> Option<usize> {
        match self.most_area {
            Some(most) if least > most / self.unsifted_height => {
                self.flats.range(least..).next().copied()
            }
            _ => Some(least),
        }
    }
}
