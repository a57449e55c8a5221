//! Finds the variables that equalities tie together, so that each such group is one unknown.

use super::system::Demand;
use crate::shape::{Block, Kind, Signal};

/// The two variables that a row says are equal, if that is all that it says.
pub(super) fn tie<'a>(&(row, demand): &(&'a Signal, Demand)) -> Option<[&'a Signal; 2]> {
    match row.kind() {
        Kind::Block(Block::Minus, a, Some(b))
            if demand == Demand::Zero && a.is_variable() && b.is_variable() =>
        {
            Some([a, b])
        }
        _ => None,
    }
}

/// For each of `size` places, the first place of its group.
pub(super) fn leaders(size: usize, pairs: &[[u32; 2]]) -> Vec<u32> {
    let mut leaders: Vec<u32> = (0..size as u32).collect();
    for pair in pairs {
        let [a, b] = pair.map(|mut place| {
            while leaders[place as usize] != place {
                leaders[place as usize] = leaders[leaders[place as usize] as usize];
                place = leaders[place as usize];
            }
            place
        });
        leaders[a.max(b) as usize] = a.min(b);
    }
    for place in 0..size {
        leaders[place] = leaders[leaders[place] as usize];
    }
    leaders
}
