//! An instrumenting profiler. The instrumented loop reports every instruction to it, and it counts
//! each procedure's calls, self time and allocated bytes. The clock is read only when control
//! passes to a different row of the profile. Allocation is measured as growth of the memory in use,
//! so it must be recorded before each step of collection.

use super::Vm;
use crate::bytecode::Proto;
use crate::platform::Instant;
use crate::value::Heap;
use rustc_hash::FxHashMap;
use std::time::Duration;

#[derive(Default)]
pub(crate) struct Row {
    pub name: String,
    /// `file:line`, or nothing for the library's own.
    pub place: String,
    pub calls: u64,
    pub time: Duration,
    pub bytes: u64,
}

pub(crate) struct Profiler {
    rows: Vec<Row>,
    by_name: FxHashMap<(String, String), usize>,
    current: usize,
    /// When the current row's turn began, and the memory in use when that was last looked at.
    since: Instant,
    in_use: usize,
    /// The last instruction may have jumped back to its procedure's start, which must not count as
    /// a call.
    may_loop: bool,
}

impl Profiler {
    pub(super) fn note(&mut self, proto: &Proto, index: usize, heap: &Heap) {
        self.note_allocation(heap);
        let cached = &proto.lines(heap).row;
        let row = cached.get().unwrap_or_else(|| self.row_for(proto, heap));
        cached.set(Some(row));
        if row != self.current {
            self.end_turn();
            self.current = row;
        }
        self.rows[row].calls += u64::from(index == 0 && !self.may_loop);
        self.may_loop = proto.plain_code()[index].destination(index) == Some(0);
    }

    /// Charges new allocation to the current row. Call this before anything is collected.
    pub(super) fn note_allocation(&mut self, heap: &Heap) {
        let before = std::mem::replace(&mut self.in_use, heap.meter.in_use());
        self.rows[self.current].bytes += self.in_use.saturating_sub(before) as u64;
    }

    fn end_turn(&mut self) {
        let now = Instant::now();
        self.rows[self.current].time += now - std::mem::replace(&mut self.since, now);
    }

    fn row_for(&mut self, proto: &Proto, heap: &Heap) -> usize {
        let parameter = proto
            .header
            .and_then(|header| header.parameters.pairs().next());
        let mut positions = parameter
            .map(|pair| pair.pos())
            .into_iter()
            .chain(proto.positions.iter().copied());
        let place = positions.find_map(|pos| heap.locate(pos));
        let place = place.map(|place| format!("{}:{}", place.file(), place.line()));
        let name = match proto.title() {
            _ if proto.is_script() => return 0,
            title if proto.in_prelude && (title.starts_with('%') || !is_library_name(title)) => {
                "(library)"
            }
            _ if proto.header.is_none() => "(form)",
            title => title,
        };
        let key = (name.to_owned(), place.unwrap_or_default());
        *self.by_name.entry(key).or_insert_with_key(|(name, place)| {
            self.rows.push(Row {
                name: name.clone(),
                place: place.clone(),
                ..Row::default()
            });
            self.rows.len() - 1
        })
    }
}

fn is_library_name(name: &str) -> bool {
    super::prelude::find(name).is_some()
}

impl Vm<'_> {
    /// Starts profiling. Call this at most once for an engine, because each procedure caches the
    /// index of its row in the first profile.
    pub fn start_profile(&mut self) {
        let loading = Row {
            name: "(reading and compiling)".to_owned(),
            ..Row::default()
        };
        self.observers.profiler = Some(Box::new(Profiler {
            rows: vec![loading],
            by_name: FxHashMap::default(),
            current: 0,
            since: Instant::now(),
            in_use: self.heap.meter.in_use(),
            may_loop: false,
        }));
        self.observers.settle();
    }

    pub fn end_profile(&mut self) -> Vec<Row> {
        let profiler = self.observers.profiler.take();
        self.observers.settle();
        profiler.map_or_else(Vec::new, |mut profiler| {
            profiler.end_turn();
            profiler.rows
        })
    }
}
