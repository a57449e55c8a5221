//! The states that a program can reach, found from the most likely on.
//!
//! A state is the to-do list, how much input has been read, and the output so far. Equal states are merged.

use super::chance::Chance;
use super::solve::Edges;
use super::{Ending, Whenever};
use crate::guest::machine::Buffers;
use crate::guest::whenever::Progress;
use crate::guest::whenever::eval::Stop;
use crate::guest::{Int, Turn};
use crate::sandbox::Meter;
use crate::source::Result;
use crate::source::codec::{Decoder, Encoder};
use rustc_hash::FxHashMap;
use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::rc::Rc;

/// About what a state takes besides its key and its edges, and what a byte of output takes.
const STATE_BYTES: usize = 160;
const OUTPUT_BYTES: usize = 32;
/// Without it, a run that has no more choices and never ends would take the whole search.
const STEP_COST: f64 = 1.0 / 64.0;

/// Every output so far, as a trie, so that equal outputs have one number. Zero is the empty output.
#[derive(Default)]
struct Outputs {
    /// For each output after the empty one: the output that it extends, the byte, and its length.
    all: Vec<(u32, u8, u32)>,
    numbers: FxHashMap<(u32, u8), u32>,
}

impl Outputs {
    fn length(&self, output: u32) -> u32 {
        output
            .checked_sub(1)
            .map_or(0, |index| self.all[index as usize].2)
    }

    fn extend(&mut self, output: u32, bytes: &[u8]) -> u32 {
        bytes.iter().fold(output, |shorter, &byte| {
            let length = self.length(shorter) + 1;
            *self.numbers.entry((shorter, byte)).or_insert_with(|| {
                self.all.push((shorter, byte, length));
                self.all.len() as u32
            })
        })
    }

    fn text(&self, mut output: u32) -> Vec<u8> {
        let mut text = Vec::new();
        while let Some(index) = output.checked_sub(1) {
            let (shorter, byte, _) = self.all[index as usize];
            text.push(byte);
            output = shorter;
        }
        text.reverse();
        text
    }
}

#[derive(Clone, PartialEq, Eq, Hash)]
enum Key {
    /// The output's number, the bytes of input that are left, and each line's count.
    Running(Rc<[u8]>),
    Halted(u32),
    Stopped(Ending),
}

/// The most likely way to a state that is known so far.
#[derive(Clone, Copy)]
struct Route {
    /// Minus the logarithm of its chance, and `STEP_COST` for each step.
    cost: f64,
    /// The state before, and the index of the line that ran there.
    last: Option<(u32, Option<usize>)>,
    length: usize,
}

pub(super) struct Graph {
    /// It is put into each state in turn.
    machine: Whenever,
    buffers: Buffers,
    input: Vec<u8>,
    outputs: Outputs,
    numbers: FxHashMap<Key, u32>,
    keys: Vec<Key>,
    routes: Vec<Route>,
    pub edges: Vec<Edges>,
    /// The states that have yet to be expanded, by the bits of their costs. Some may be listed twice.
    frontier: BinaryHeap<Reverse<(u64, u32)>>,
    pub expanded: usize,
    bytes: usize,
}

impl Graph {
    pub fn new(machine: Whenever, mut buffers: Buffers) -> Self {
        let mut outputs = Outputs::default();
        let output = outputs.extend(0, &std::mem::take(&mut buffers.output));
        let mut graph = Self {
            input: buffers.input.iter().copied().collect(),
            machine,
            buffers,
            outputs,
            numbers: FxHashMap::default(),
            keys: Vec::new(),
            routes: Vec::new(),
            edges: Vec::new(),
            frontier: BinaryHeap::new(),
            expanded: 0,
            bytes: 0,
        };
        let key = graph.key(output);
        graph.reach(
            key,
            Route {
                cost: 0.0,
                last: None,
                length: 0,
            },
        );
        // No later state has a line that is part way through.
        if graph.machine.current.is_some() {
            graph.numbers.clear();
        }
        graph
    }

    pub fn bytes(&self) -> usize {
        self.bytes + self.outputs.all.len() * OUTPUT_BYTES
    }

    /// The steps that expanding a state counts as.
    pub fn steps_per_state(&self) -> usize {
        4 + self.machine.program.lines.len() / 4
    }

    fn key(&self, output: u32) -> Key {
        if self.machine.has_halted() {
            return Key::Halted(output);
        }
        let mut out = Encoder::default();
        out.number(output.into());
        out.size(self.buffers.input.len());
        for line in 0..self.machine.program.lines.len() {
            match self.machine.todo.count(line) {
                Int::Small(count) => out.number(*count as u64 + 1),
                big => {
                    out.number(0);
                    big.write(&mut out);
                }
            }
        }
        Key::Running(out.0.into())
    }

    /// Puts the machine into a state, and returns that state's output.
    fn enter(&mut self, key: &[u8]) -> Result<u32> {
        let (mut key, Whenever { program, todo, .. }) = (Decoder(key), &mut self.machine);
        let (output, left) = (key.number()? as u32, key.size()?);
        let input = &mut self.buffers.input;
        let has_moved = input.len() != left;
        input.drain(..input.len().saturating_sub(left));
        while input.len() < left {
            input.push_front(self.input[self.input.len() - input.len() - 1]);
        }
        for line in 0..program.lines.len() {
            let count = match key.number()? {
                0 => Int::read(&mut key)?,
                more => Int::Small((more - 1) as i64),
            };
            todo.add(line, &count.sub(todo.count(line)), program);
            // A `defer` that reads depends on the input too.
            if has_moved {
                todo.mark_stale(line);
            }
        }
        Ok(output)
    }

    fn reach(&mut self, key: Key, route: Route) -> u32 {
        let new = self.keys.len() as u32;
        let number = *self.numbers.entry(key.clone()).or_insert(new);
        if number == new {
            self.bytes += STATE_BYTES
                + match &key {
                    Key::Running(bytes) => bytes.len(),
                    // The result will hold the output, and a schedule.
                    Key::Halted(output) => {
                        self.outputs.length(*output) as usize + 16 * route.length
                    }
                    Key::Stopped(_) => 512 + 16 * route.length,
                };
            self.keys.push(key);
            self.routes.push(route);
            self.edges.push(Edges::default());
        } else if route.cost < self.routes[number as usize].cost {
            self.routes[number as usize] = route;
        } else {
            return number;
        }
        self.frontier.push(Reverse((route.cost.to_bits(), number)));
        number
    }

    /// The most likely state that has yet to be expanded.
    pub fn next(&mut self) -> Option<u32> {
        while let Some(&Reverse((_, state))) = self.frontier.peek() {
            let is_running = matches!(self.keys[state as usize], Key::Running(_));
            if is_running && self.edges[state as usize].is_empty() {
                return Some(state);
            }
            self.frontier.pop();
        }
        None
    }

    /// Runs a line in the machine's state, and gives the state that results.
    fn run_line(&mut self, mut progress: Progress, output: u32, meter: &mut Meter) -> Result<Key> {
        let (program, held) = (Rc::clone(&self.machine.program), self.machine.todo.bytes());
        self.buffers.output.clear();
        let turn = &mut Turn::new(&mut self.buffers, meter, 0);
        Ok(
            match self.machine.execute(&program, &mut progress, held, turn) {
                Ok(_) => {
                    meter.reserve(self.buffers.output.len() * 2 * OUTPUT_BYTES)?;
                    meter.work(self.buffers.output.len())?;
                    let output = self.outputs.extend(output, &self.buffers.output);
                    self.key(output)
                }
                Err(Stop::Unknown) => Key::Stopped(Ending::Waiting),
                Err(Stop::Failed(error)) if error.kind().catchable() => {
                    Key::Stopped(Ending::Failed(error.to_string()))
                }
                Err(Stop::Failed(error)) => return Err(error),
            },
        )
    }

    pub fn expand(&mut self, state: u32, meter: &mut Meter) -> Result<()> {
        let Key::Running(key) = self.keys[state as usize].clone() else {
            return Ok(());
        };
        self.enter(&key)?;
        let choices = self
            .machine
            .choices(&mut Turn::new(&mut self.buffers, meter, 0))?;
        let (current, from) = (self.machine.current.take(), self.routes[state as usize]);
        let route = |line, chance: Chance| Route {
            cost: from.cost + STEP_COST + (-chance.log2()).max(0.0),
            last: Some((state, line)),
            length: from.length + 1,
        };
        let weights = choices.iter().map(|(_, copies)| Chance::of(copies));
        let total = weights.fold(Chance::default(), |sum, weight| sum + weight);
        let mut edges = Vec::with_capacity(choices.len().max(1));
        if choices.is_empty() {
            let stuck = self.reach(Key::Stopped(Ending::Deadlock), route(None, Chance::ONE));
            edges.push((stuck, Chance::ONE));
        }
        let share = (!total.is_zero()).then(|| total.reciprocal());
        for (line, copies) in choices {
            let (output, chance) = (
                self.enter(&key)?,
                Chance::of(&copies) * share.unwrap_or_default(),
            );
            let next = self.run_line(current.unwrap_or(Progress::at(line)), output, meter)?;
            edges.push((self.reach(next, route(Some(line), chance)), chance));
            meter.reserve(self.bytes())?;
            meter.check()?;
        }
        (self.bytes, self.expanded) = (self.bytes + size_of_val(&edges[..]), self.expanded + 1);
        self.edges[state as usize] = edges.into();
        Ok(())
    }

    /// `None` if the program has more to do in that state.
    pub fn ending(&self, state: usize) -> Option<Ending> {
        match &self.keys[state] {
            Key::Running(_) => None,
            Key::Halted(output) => Some(Ending::Output(self.outputs.text(*output))),
            Key::Stopped(ending) => Some(ending.clone()),
        }
    }

    pub fn is_running(&self, state: usize) -> bool {
        matches!(self.keys[state], Key::Running(_))
    }

    /// The numbers of the lines on the most likely way to a state.
    pub fn schedule(&self, state: usize) -> Vec<Int> {
        let earlier = |&(state, _): &(u32, _)| self.routes[state as usize].last;
        let steps = std::iter::successors(self.routes[state].last, earlier);
        let number = |line: usize| self.machine.program.lines[line].number.clone();
        let mut lines: Vec<Int> = steps.filter_map(|(_, line)| line.map(number)).collect();
        lines.reverse();
        lines
    }
}
