//! Chooses the unit of length, so that a very small or very large scene is solved as an ordinary one.

use super::system::{Demand, System};
use crate::shape::Block;
use std::ops::RangeInclusive;

/// Scenes of these sizes that have angles keep the world's unit, in which a radian weighs as much as a length of one.
const ORDINARY: RangeInclusive<f64> = 0.01..=100.0;

impl System {
    /// An unknown is no length if it is an angle or an exponent, give or take a sum or a fixed factor.
    pub(super) fn find_lengths(&mut self, moves: &[bool]) {
        let mut is_pure = vec![false; moves.len()];
        for step in self.tape.steps.iter().rev() {
            let [a, b] = step.inputs.map(|input| input as usize);
            let is_passed_on =
                is_pure[step.out as usize] && step.block.is_linear([moves[a], moves[b]]);
            if is_passed_on || step.block.takes_a_pure_number() {
                (is_pure[a], is_pure[b]) = (true, true);
            }
        }
        for unknown in &mut self.unknowns {
            unknown.is_length = !is_pure[unknown.place as usize];
        }
        let mut is_turning = vec![false; moves.len()];
        for step in &self.tape.steps {
            let [a, b] = step.inputs;
            is_turning[step.out as usize] = matches!(step.block, Block::Sin | Block::Cos);
            match step.block {
                Block::Hypot => self.spans.push(step.out),
                Block::Times if is_turning[a as usize] != is_turning[b as usize] => {
                    self.spans.push(if is_turning[a as usize] { b } else { a });
                }
                Block::Times if a == b && !is_turning[a as usize] => self.spans.push(a),
                _ => {}
            }
        }
    }

    /// The longest rod or arm. With none, it is the largest coordinate, or else the largest constant.
    fn measure(&self) -> Option<f64> {
        let longest = |places: &mut dyn Iterator<Item = u32>| {
            let sizes = places.map(|place| self.tape.values[place as usize].abs());
            sizes.filter(|size| size.is_normal()).reduce(f64::max)
        };
        let lengths = self.unknowns.iter().filter(|unknown| unknown.is_length);
        let constraints = self.rows.iter().filter(|row| row.demand != Demand::Goal);
        longest(&mut self.spans.iter().copied())
            .or_else(|| longest(&mut lengths.map(|unknown| unknown.place)))
            .or_else(|| longest(&mut constraints.flat_map(|row| row.fixed_terms).flatten()))
    }

    /// The rows must have no targets. True if the unit has changed.
    pub(super) fn choose_unit(&mut self) -> bool {
        let before = self.unit;
        self.suit(self.measure().unwrap_or(1.0));
        self.unit != before
    }

    /// Takes the unit that suits a scene of this size.
    pub(super) fn suit(&mut self, size: f64) {
        let is_all_rods =
            !self.spans.is_empty() && self.unknowns.iter().all(|unknown| unknown.is_length);
        let unit = match ORDINARY.contains(&size) && !is_all_rods {
            true => 1.0,
            false => 2f64.powi(size.log2().ceil().clamp(-300.0, 300.0) as i32),
        };
        self.size = size / unit;
        if std::mem::replace(&mut self.unit, unit) == unit {
            return;
        }
        let mut angles = vec![false; self.tape.values.len()];
        for (unknown, x) in self.unknowns.iter_mut().zip(&mut self.x) {
            match unknown.is_length {
                true => *x *= std::mem::replace(&mut unknown.unit, unit) / unit,
                false => angles[unknown.place as usize] = true,
            }
        }
        for (row, &root) in self.rows.iter_mut().zip(&self.tape.roots) {
            if row.demand == Demand::Goal && !angles[root as usize] {
                row.scale = 1.0 / unit;
            }
        }
        self.evaluate();
    }
}
