//! Where a plan is cut into chunks, and what must be known of one before it is translated.

use super::super::footprint::Footprint;
use super::super::plan::Op;
use rustc_hash::FxHashMap;
use std::ops::Range;

/// It bounds the time that compiling takes. A longer chunk has no jump in it, and is not compiled.
pub(super) const MOST_OPS: usize = 2048;
/// A loop with more cells than this keeps them in memory.
const REGISTERS: usize = 9;

/// Each chunk ends with an operation that has a control, in as few loops as can be.
pub(super) fn cut(ops: &[Op]) -> Vec<Range<usize>> {
    let mut depths = vec![0i32; ops.len()];
    for (index, op) in ops.iter().enumerate() {
        if let Some(to) = op.target().filter(|&to| to <= index) {
            depths[to] += 1;
            depths[index] -= 1;
        }
    }
    for index in 1..ops.len() {
        depths[index] += depths[index - 1];
    }
    let can_end = |index: &usize| ops[*index].control().is_some();
    let (mut chunks, mut start) = (Vec::new(), 0);
    while ops.len() - start > MOST_OPS {
        let near = (start + MOST_OPS / 4..start + MOST_OPS)
            .rev()
            .filter(can_end);
        let last = near.min_by_key(|&index| depths[index]);
        let last = last.or_else(|| (start + MOST_OPS..ops.len()).find(can_end));
        let end = last.map_or(ops.len(), |last| last + 1);
        chunks.push(start..end);
        start = end;
    }
    chunks.extend((start < ops.len()).then_some(start..ops.len()));
    chunks
}

pub(super) struct Outline {
    pub ops: Range<usize>,
    /// The heads of loops, and the other operations where the code can start, in order.
    pub entries: Vec<usize>,
    /// For each operation, the cells that are best kept in registers, as offsets from the pointer.
    carried: Vec<Vec<i8>>,
    /// For the head of each small loop that leaves the pointer in place, all the cells that it touches.
    pub touched: FxHashMap<usize, Vec<i8>>,
}

impl Outline {
    pub fn new(all: &[Op], ops: Range<usize>, crossings: &[usize]) -> Self {
        let from = |bound: usize| crossings.partition_point(|&op| op < bound);
        let mut entries = crossings[from(ops.start)..from(ops.end)].to_vec();
        let mut carried = vec![Vec::new(); ops.len()];
        let mut touched = FxHashMap::default();
        entries.push(ops.start);
        // An outer loop comes after its inner ones, and overrules them.
        for tail in ops.clone() {
            if matches!(all[tail], Op::Leave { .. } | Op::Read { .. }) && tail + 1 < ops.end {
                entries.push(tail + 1);
            }
            let Some(head) = all[tail]
                .target()
                .filter(|to| (ops.start..=tail).contains(to))
            else {
                continue;
            };
            entries.push(head);
            touched.remove(&head);
            let Some(print) = Footprint::of(all, tail).filter(|print| !print.is_open) else {
                continue;
            };
            let cells = [print.read, print.sums].concat();
            if cells.len() <= REGISTERS {
                for (list, position) in carried[head - ops.start..].iter_mut().zip(print.positions)
                {
                    *list = cells
                        .iter()
                        .filter_map(|cell| cell.checked_sub(position))
                        .collect();
                }
            }
            touched.insert(head, cells);
        }
        entries.sort_unstable();
        entries.dedup();
        // A loop has just tested this cell, and mostly begins with it.
        for list in entries.iter().map(|entry| entry - ops.start) {
            if carried[list].is_empty() {
                carried[list].push(0);
            }
        }
        Self {
            ops,
            entries,
            carried,
            touched,
        }
    }

    pub fn carried(&self, op: usize) -> &[i8] {
        &self.carried[op - self.ops.start]
    }
}
