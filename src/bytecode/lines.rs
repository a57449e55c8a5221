//! Where a debugger may stop in a procedure.

use super::{Op, Proto};
use crate::value::Heap;
use rustc_hash::FxHashSet;
use std::cell::Cell;

#[derive(Default)]
pub(crate) struct Lines {
    /// For each instruction: the line that starts there, or zero. A line starts at its first
    /// instruction, at each round of a loop, and at each branch that an earlier line jumps to.
    pub starts: Vec<u32>,
    /// The first instruction at which one starts, after the parameters are bound.
    pub entry: usize,
    /// Its row in the profile.
    pub row: Cell<Option<usize>>,
}

impl Lines {
    pub fn bytes(&self) -> usize {
        size_of::<Self>() + size_of_val(&self.starts[..])
    }

    fn of(proto: &Proto, heap: &Heap) -> Self {
        let (code, mut lines) = (proto.plain_code(), proto.line_of_each(heap));
        // Until a procedure has made its scope, a debugger would not find the parameters there.
        let prologue = proto
            .positions
            .iter()
            .take_while(|&&pos| pos == proto.positions[0]);
        let makes_scope = |op: &Op| matches!(op, Op::MakeEnv { .. });
        if let Some(made) = code[..prologue.count()].iter().position(makes_scope)
            && proto.header.is_some()
        {
            lines[..=made].fill(0);
        }
        if proto.is_script() {
            lines.fill(0);
        }
        let (mut starts, mut seen) = (vec![0; code.len()], FxHashSet::default());
        for (index, op) in code.iter().enumerate() {
            if seen.insert((proto.positions[index].source, lines[index])) {
                starts[index] = lines[index];
            }
            if let Some(to) = op.destination(index)
                && (to <= index || lines[to] > lines[index])
            {
                starts[to] = lines[to];
            }
        }
        Self {
            entry: starts.iter().position(|&line| line > 0).unwrap_or(0),
            starts,
            row: Cell::new(None),
        }
    }
}

impl Proto<'_> {
    /// The line of each instruction, or zero. Each is counted on from the one before, so a long file is
    /// not read for every instruction.
    pub fn line_of_each(&self, heap: &Heap) -> Vec<u32> {
        let (mut source, mut offset, mut line) = (0, 0, 1);
        let mut line_of = |pos: crate::value::Pos| {
            let location = heap.locate(pos)?;
            if pos.source != source {
                (source, offset, line) = (pos.source, 0, 1);
            }
            let (text, start) = (location.source.text.as_bytes(), location.span.start);
            let between =
                memchr::memchr_iter(b'\n', &text[offset.min(start)..offset.max(start)]).count();
            line = if start < offset {
                line - between
            } else {
                line + between
            };
            offset = start;
            Some(line as u32)
        };
        self.positions
            .iter()
            .map(|&pos| line_of(pos).unwrap_or(0))
            .collect()
    }

    pub fn lines(&self, heap: &Heap) -> &Lines {
        self.lines.get_or_init(|| Box::new(Lines::of(self, heap)))
    }
}
