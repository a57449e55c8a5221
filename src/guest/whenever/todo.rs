//! The to-do list: a count for each line, and an exact draw among the lines that may run.

use super::program::Program;
use crate::guest::Int;
use crate::sandbox::random::Random;
use num_bigint::BigInt;
use rustc_hash::{FxHashMap, FxHashSet};

#[derive(Clone)]
pub(super) struct Todo {
    counts: Vec<Int>,
    /// A binary tree of sums, root at 1. A leaf is its line's count, or zero while it is deferred.
    weights: Vec<Int>,
    /// How many counts are not zero.
    present: usize,
    /// Lines whose leaf may be out of date.
    stale: Vec<usize>,
    is_stale: Vec<bool>,
    /// For each line, the lines whose `defer` last read it through a computed number.
    watchers: FxHashMap<usize, FxHashSet<usize>>,
    /// Held by big numbers and by `watchers`.
    extra_bytes: usize,
}

/// About what one entry of `Todo::watchers` takes.
const WATCH_BYTES: usize = 32;

impl Todo {
    pub fn new(lines: usize) -> Self {
        Self {
            counts: vec![Int::Small(1); lines],
            weights: vec![Int::ZERO; 2 * lines.next_power_of_two()],
            present: lines,
            stale: (0..lines).collect(),
            is_stale: vec![true; lines],
            watchers: FxHashMap::default(),
            extra_bytes: 0,
        }
    }

    pub fn is_empty(&self) -> bool {
        self.present == 0
    }

    pub fn count(&self, line: usize) -> &Int {
        &self.counts[line]
    }

    pub fn present(&self) -> impl Iterator<Item = usize> {
        (0..self.counts.len()).filter(|&line| !self.counts[line].is_zero())
    }

    pub fn bytes(&self) -> usize {
        self.extra_bytes + (self.counts.len() * 2 + self.weights.len()) * size_of::<Int>()
    }

    /// Adds copies of a line, or removes them, but never below zero.
    pub fn add(&mut self, line: usize, change: &Int, program: &Program) {
        let old = &self.counts[line];
        let new = old.add(change).max(Int::ZERO);
        if new == *old {
            return;
        }
        let came_or_went = old.is_zero() || new.is_zero();
        self.present = self.present + usize::from(old.is_zero()) - usize::from(new.is_zero());
        self.extra_bytes = self.extra_bytes + new.bytes() - old.bytes();
        self.counts[line] = new;
        self.mark_stale(line);
        for watcher in program.watchers[line]
            .iter()
            .take_while(|watcher| watcher.exact || came_or_went)
        {
            self.mark_stale(watcher.line as usize);
        }
        if !self.watchers.is_empty() {
            for watcher in self.watchers.remove(&line).unwrap_or_default() {
                self.extra_bytes -= WATCH_BYTES;
                self.mark_stale(watcher);
            }
        }
    }

    pub fn mark_stale(&mut self, line: usize) {
        if !std::mem::replace(&mut self.is_stale[line], true) {
            self.stale.push(line);
        }
    }

    /// A stale line. It stays so until `settle`.
    pub fn next_stale(&self) -> Option<usize> {
        self.stale.last().copied()
    }

    pub fn watch(&mut self, watcher: usize, lines: Vec<usize>) {
        for line in lines {
            if self.watchers.entry(line).or_default().insert(watcher) {
                self.extra_bytes += WATCH_BYTES;
            }
        }
    }

    /// Records whether the line from `next_stale` is deferred.
    pub fn settle(&mut self, line: usize, deferred: bool) {
        self.stale.pop();
        self.is_stale[line] = false;
        let mut node = self.weights.len() / 2 + line;
        let mut weight = if deferred {
            Int::ZERO
        } else {
            self.counts[line].clone()
        };
        if weight == self.weights[node] {
            return;
        }
        while node > 0 {
            let parent = weight.add(&self.weights[node ^ 1]);
            self.extra_bytes = self.extra_bytes + weight.bytes() - self.weights[node].bytes();
            self.weights[node] = std::mem::replace(&mut weight, parent);
            node /= 2;
        }
    }

    /// The lines that are not deferred, with their counts. No line may be stale.
    pub fn runnable(&self) -> impl Iterator<Item = (usize, Int)> {
        let leaves = self.weights[self.weights.len() / 2..]
            .iter()
            .cloned()
            .enumerate();
        leaves.filter(|(_, weight)| !weight.is_zero())
    }

    /// Picks a copy, each with the same chance, and returns its line. `None` if all are deferred.
    pub fn draw(&self, random: &mut Random) -> Option<usize> {
        let mut ticket = match &self.weights[1] {
            Int::Small(0) => return None,
            Int::Small(total) => Int::Small(random.below(*total as u64) as i64),
            Int::Big(total) => BigInt::from(random.below_big(total.magnitude())).into(),
        };
        let (mut node, leaves) = (1, self.weights.len() / 2);
        while node < leaves {
            node *= 2;
            if ticket >= self.weights[node] {
                ticket = ticket.sub(&self.weights[node]);
                node += 1;
            }
        }
        Some(node - leaves)
    }
}
