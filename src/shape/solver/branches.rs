//! States what the rods' lengths imply only while a linkage stays on its present branch.
//!
//! When a parallelogram or a kite lies flat, its lengths would let it go on crossed or collapsed, and
//! near there they hardly hold it. The same goes for three rods that make one straight bar. A drag adds
//! rows that hold these firmly, and that take away none of their proper movement.

use super::rods::{Joint, Linkage, Rod, Rows};
use super::system::Demand;
use super::ties::leaders;
use crate::shape::Block::{Minus, Plus, Times};
use crate::shape::tape::Tape;
use glam::DVec2;
use rustc_hash::FxHashMap;

/// Figures are not looked for at a joint that has more rods than this.
const MOST_RODS: usize = 12;

enum Figure {
    /// The corners in turn.
    Parallelogram([Joint; 4]),
    /// The corners in turn, from one that is on its axis.
    Kite([Joint; 4]),
    /// An end, the joint between, the other end, and how far along that joint is.
    Bar([Joint; 3], f64),
}

struct Frame<'a> {
    tape: &'a Tape,
    nails: &'a FxHashMap<u32, f64>,
    sides: FxHashMap<Joint, Vec<(Joint, f64)>>,
}

fn is_same(one: f64, other: f64) -> bool {
    (one - other).abs() <= 1e-13 * one
}

impl Frame<'_> {
    fn at(&self, joint: Joint) -> DVec2 {
        joint.map(|place| self.tape.values[place as usize]).into()
    }

    fn around(&self, joint: Joint) -> impl Iterator<Item = (Joint, f64)> {
        let sides = self.sides.get(&joint).filter(|all| all.len() <= MOST_RODS);
        sides.into_iter().flatten().copied()
    }

    fn rod(&self, a: Joint, b: Joint) -> Option<f64> {
        self.around(a)
            .find(|&(other, _)| other == b)
            .map(|(_, length)| length)
    }

    /// The distance between two joints that are both nailed.
    fn ground(&self, a: Joint, b: Joint) -> Option<f64> {
        let nail = |[x, y]: Joint| Some(DVec2::new(*self.nails.get(&x)?, *self.nails.get(&y)?));
        Some(nail(a)?.distance(nail(b)?))
    }

    /// `sides` are the lengths from each corner to the next.
    fn figure(
        &self,
        corners @ [a, b, c, d]: [Joint; 4],
        [ab, bc, cd, da]: [f64; 4],
    ) -> Option<Figure> {
        let is_near = |gap: f64| gap.abs() <= 1e-9 * ab;
        let kite = |corners: [Joint; 4]| {
            let [a, b, c, d] = corners.map(|joint| self.at(joint));
            is_near((c - a).normalize().perp_dot(b.midpoint(d) - a))
                .then_some(Figure::Kite(corners))
        };
        match (
            is_same(ab, cd) && is_same(bc, da),
            is_same(ab, da) && is_same(bc, cd),
        ) {
            (true, _) => is_near((self.at(a) - self.at(b) + self.at(c) - self.at(d)).length())
                .then_some(Figure::Parallelogram(corners)),
            (_, true) => kite(corners),
            _ if is_same(ab, bc) && is_same(cd, da) => kite([b, c, d, a]),
            _ => None,
        }
    }

    /// Those that have this side. Each is found from only one of its sides.
    fn figures(&self, ([b, c], bc): ([Joint; 2], f64), found: &mut Vec<Figure>) {
        for (a, ab) in self.around(b).filter(|&(a, _)| a != c) {
            if self.rod(a, c).is_some_and(|ac| is_same(bc, ab + ac))
                && self.at(b).lerp(self.at(c), ab / bc).distance(self.at(a)) <= 1e-9 * bc
            {
                found.push(Figure::Bar([b, a, c], ab / bc));
            }
            for (d, cd) in self.around(c).filter(|&(d, _)| d != b && d != a) {
                let is_first = b.min(c) < a.min(d) && b.max(c) < if b < c { a } else { d };
                let da = self
                    .rod(a, d)
                    .map_or_else(|| self.ground(a, d), |da| is_first.then_some(da));
                found.extend(da.and_then(|da| self.figure([a, b, c, d], [ab, bc, cd, da])));
            }
        }
    }
}

impl Figure {
    /// Adds its steps to the tape, and returns the places that must be zero.
    fn rows(&self, tape: &mut Tape) -> Vec<u32> {
        let mut less = |a: Joint, b: Joint| [0, 1].map(|axis| tape.push(Minus, [a[axis], b[axis]]));
        match *self {
            Self::Parallelogram([a, b, c, d]) => {
                let (one, other) = (less(a, b), less(d, c));
                less(one, other).into()
            }
            Self::Kite([a, b, c, d]) => {
                let (axis, left, right) = (less(c, a), less(b, a), less(d, a));
                let [x, y] = [0, 1].map(|axis| tape.push(Plus, [left[axis], right[axis]]));
                let products = [
                    tape.push(Times, [axis[0], y]),
                    tape.push(Times, [axis[1], x]),
                ];
                vec![tape.push(Minus, products)]
            }
            Self::Bar([a, b, c], share) => {
                let (part, whole, share) = (less(b, a), less(c, a), tape.constant(share));
                let row = |axis: usize| {
                    let expected = tape.push(Times, [whole[axis], share]);
                    tape.push(Minus, [part[axis], expected])
                };
                [0, 1].map(row).into()
            }
        }
    }
}

/// Keeps the row of one rod from each group that parallelograms hold parallel.
fn merge_parallels(figures: &[Figure], rows: &mut Rows, rods: &mut Vec<Rod>) {
    let key = |a: Joint, b: Joint| (a.min(b), a.max(b));
    let numbered = rods.iter().zip(0..).filter(|_| !figures.is_empty());
    let numbers: FxHashMap<_, u32> = numbered
        .map(|(rod, number)| (key(rod.ends[0], rod.ends[1]), number))
        .collect();
    let mut pairs = Vec::new();
    for figure in figures {
        if let Figure::Parallelogram([a, b, c, d]) = *figure {
            let pair = |[one, other]: [_; 2]| Some([*numbers.get(&one)?, *numbers.get(&other)?]);
            pairs.extend(
                [[key(a, b), key(c, d)], [key(b, c), key(d, a)]]
                    .into_iter()
                    .filter_map(pair),
            );
        }
    }
    let mut is_kept = vec![true; rows.len()];
    for (number, leader) in leaders(rods.len(), &pairs).into_iter().enumerate() {
        if leader as usize != number {
            rods[leader as usize].count += 1.0;
            is_kept[rods[number].row] = false;
        }
    }
    let (mut kept, mut new_rows) = (Vec::new(), Vec::new());
    for (&row, &is_kept) in rows.iter().zip(&is_kept) {
        new_rows.push(kept.len());
        kept.extend(is_kept.then_some(row));
    }
    rods.retain(|rod| is_kept[rod.row]);
    rods.iter_mut().for_each(|rod| rod.row = new_rows[rod.row]);
    *rows = kept;
}

/// Adds the rows for the figures that a linkage makes now, and returns how many rows that is. Of rods that
/// those keep parallel only one needs its row, and it then stands for them all.
pub(super) fn hold_branches(tape: &mut Tape, rows: &mut Rows, linkage: &mut Linkage) -> usize {
    let rods = linkage.rods.iter().map(|rod| (rod.ends, rod.length));
    let all: Vec<_> = rods.chain(linkage.spans.iter().copied()).collect();
    let mut frame = Frame {
        tape,
        nails: &linkage.nails,
        sides: FxHashMap::default(),
    };
    for &([a, b], length) in &all {
        frame.sides.entry(a).or_default().push((b, length));
        frame.sides.entry(b).or_default().push((a, length));
    }
    let mut figures = Vec::new();
    all.into_iter()
        .for_each(|side| frame.figures(side, &mut figures));
    merge_parallels(&figures, rows, &mut linkage.rods);
    let before = rows.len();
    for figure in figures {
        rows.extend(
            figure
                .rows(tape)
                .into_iter()
                .map(|root| (root, Demand::Zero)),
        );
    }
    rows.len() - before
}
