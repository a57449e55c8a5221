//! A breadth-first search of all rectangles of one width, which follows every frontier at once.
//!
//! A sweep meets frontiers one by one, and there can be exponentially many. But they are mostly
//! the same few choices made in different columns, so as a decision diagram the whole set is
//! small. The sieve turns the set below one row of cells into the set below the next.

use super::diagram::{Branch, Catalogue, Diagram, END, Node};
use super::pieces::{CUT, Joint, Pieces};
use super::witness::Placement;
use rustc_hash::FxHashSet;

/// One way to be part of the way along a row.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
struct Thread {
    read: usize,
    /// What is left of the frontier above.
    above: Node,
    left: Joint,
}

/// Frontiers, and the number of input letters that lie above them.
type Set = (usize, Node);

/// The work on one row. A state is all the threads that have hung the same joints below the row
/// so far. States are numbered column by column, so each leads only to later ones.
#[derive(Clone)]
struct Pass {
    states: Catalogue<Thread>,
    /// For each state in turn, the state that each next joint leads to.
    moves: Vec<Vec<Branch>>,
    /// For each state from the last backwards, the ways to finish the row.
    endings: Vec<Vec<Set>>,
    entries: usize,
}

pub(super) enum Sifted {
    Open,
    /// The rows so far can be a rectangle that holds the whole input.
    Closed,
    Exhausted,
}

#[derive(Clone)]
pub(super) struct Sieve {
    pub width: usize,
    /// Rows done.
    pub height: usize,
    diagram: Diagram,
    /// The sets above each row, to find the way back. A mirrored sieve keeps only the last.
    history: Vec<Vec<Set>>,
    seen: FxHashSet<Set>,
    pass: Pass,
    /// As for a sweep.
    pub effort: usize,
}

impl Pass {
    fn new(sets: &[Set]) -> Self {
        let start = |&(read, above): &Set| Thread {
            read,
            above,
            left: CUT,
        };
        let mut states = Catalogue::new();
        states.number(&Vec::from_iter(sets.iter().map(start)));
        Self {
            states,
            moves: Vec::new(),
            endings: Vec::new(),
            entries: 0,
        }
    }

    fn endings_of(&self, state: u32) -> &[Set] {
        &self.endings[self.moves.len() - 1 - state as usize]
    }
}

impl Sieve {
    /// About what a new sieve of this width holds.
    pub fn least_bytes(width: usize) -> usize {
        width.saturating_mul(256)
    }

    pub fn new(width: usize) -> Self {
        let mut diagram = Diagram::with_end();
        let flat = (0..width).fold(END, |rest, _| diagram.number(&[(CUT, rest)]));
        let top = vec![(0, flat)];
        Self {
            width,
            height: 0,
            diagram,
            pass: Pass::new(&top),
            history: vec![top],
            seen: FxHashSet::default(),
            effort: 64 * width,
        }
    }

    pub fn bytes(&self) -> usize {
        // Room is counted for the witness too.
        let cells = self.width * (self.history.len() - 1);
        let sets = self.history.len() + self.seen.len() + self.pass.entries;
        cells + self.diagram.bytes() + self.pass.states.bytes() + sets * 3 * size_of::<Set>()
    }

    /// Looks forward from one state, or back from one.
    pub fn step(&mut self, pieces: &Pieces, input: &[u8]) -> Sifted {
        if self.pass.moves.len() < self.pass.states.len() {
            self.look_forward(pieces, input);
        } else if self.pass.endings.len() < self.pass.moves.len() {
            self.look_back();
        } else {
            return self.end_row(pieces, input);
        }
        Sifted::Open
    }

    fn look_forward(&mut self, pieces: &Pieces, input: &[u8]) {
        let mut next: Vec<(Joint, Thread)> = Vec::new();
        for thread in self.pass.states.list(self.pass.moves.len() as u32) {
            for &(joint, above) in self.diagram.list(thread.above) {
                self.effort += 8;
                for (piece, read) in pieces.fitting((joint, thread.left), input, thread.read) {
                    let left = piece.right;
                    next.push((piece.below, Thread { read, above, left }));
                }
            }
        }
        self.effort += 64 + 48 * next.len();
        next.sort_unstable();
        next.dedup();
        let mut moves = Vec::new();
        for group in next.chunk_by(|a, b| a.0 == b.0) {
            let threads = Vec::from_iter(group.iter().map(|entry| entry.1));
            moves.push((group[0].0, self.pass.states.number(&threads)));
        }
        self.pass.entries += 1 + moves.len();
        self.pass.moves.push(moves);
    }

    fn look_back(&mut self) {
        let state = self.pass.moves.len() - 1 - self.pass.endings.len();
        let threads = self.pass.states.list(state as u32).iter();
        let finished = threads.filter(|thread| (thread.above, thread.left) == (END, CUT));
        let mut endings: Vec<Set> = finished.map(|thread| (thread.read, END)).collect();
        let mut ways: Vec<(usize, Branch)> = Vec::new();
        for &(joint, next) in &self.pass.moves[state] {
            let rests = self.pass.endings_of(next).iter();
            ways.extend(rests.map(|&(read, rest)| (read, (joint, rest))));
        }
        self.effort += 32 + 48 * ways.len();
        ways.sort_unstable();
        for group in ways.chunk_by(|a, b| a.0 == b.0) {
            let branches = Vec::from_iter(group.iter().map(|way| way.1));
            endings.push((group[0].0, self.diagram.number(&branches)));
        }
        self.pass.entries += endings.len();
        self.pass.endings.push(endings);
    }

    fn end_row(&mut self, pieces: &Pieces, input: &[u8]) -> Sifted {
        let mut sets = self.pass.endings.pop().unwrap_or_default();
        self.effort += 256 + self.width;
        self.height += 1;
        let is_closed = sets
            .iter()
            .any(|&(read, node)| read == input.len() && self.holds_flat(node));
        if pieces.is_mirrored {
            self.history.clear();
        } else {
            sets.retain(|&set| self.seen.insert(set));
        }
        let is_exhausted = sets.is_empty();
        self.pass = Pass::new(&sets);
        self.history.push(sets);
        match (is_closed, is_exhausted) {
            (true, _) => Sifted::Closed,
            (false, true) => Sifted::Exhausted,
            (false, false) => Sifted::Open,
        }
    }

    fn holds_flat(&self, node: Node) -> bool {
        let mut columns = 0..self.width;
        let rest = columns.try_fold(node, |node, _| self.diagram.follow(node, CUT));
        rest.is_some()
    }

    /// The tiles of the rectangle that has just closed, found from the bottom up.
    pub fn placements(&self, pieces: &Pieces, input: &[u8]) -> Vec<Placement> {
        let (mut below, mut read) = (vec![CUT; self.width], input.len());
        let mut placements = Vec::new();
        for row in (0..self.height).rev() {
            let trail = self.retrace(row, &below, pieces, input);
            let end = Thread {
                read,
                above: END,
                left: CUT,
            };
            let mut link = trail.iter().rev().find(|link| link.thread == end);
            for column in (0..self.width).rev() {
                let Some(here) = link else { break };
                let at = (row * self.width + column) as u32;
                placements.extend(here.starts.map(|tile| Placement { tile, at }));
                below[column] = here.above;
                read = trail[here.from].thread.read;
                link = Some(&trail[here.from]);
            }
        }
        placements.reverse();
        placements
    }

    /// Every thread through `row` that hangs the joints `below`, and how it was reached.
    fn retrace(&self, row: usize, below: &[Joint], pieces: &Pieces, input: &[u8]) -> Vec<Link> {
        let start = |&thread: &Thread| Link {
            thread,
            from: 0,
            above: CUT,
            starts: None,
        };
        let starts = Pass::new(&self.history[row]).states;
        let mut trail = Vec::from_iter(starts.list(0).iter().map(start));
        let (mut column_start, mut reached) = (0, FxHashSet::default());
        for &hung in below {
            for from in std::mem::replace(&mut column_start, trail.len())..trail.len() {
                let Thread { read, above, left } = trail[from].thread;
                for &(joint, rest) in self.diagram.list(above) {
                    for (piece, read) in pieces.fitting((joint, left), input, read) {
                        let thread = Thread {
                            read,
                            above: rest,
                            left: piece.right,
                        };
                        if piece.below == hung && reached.insert(thread) {
                            trail.push(Link {
                                thread,
                                from,
                                above: joint,
                                starts: piece.starts,
                            });
                        }
                    }
                }
            }
        }
        trail
    }
}

/// A thread, the link before it, and the piece between the two.
struct Link {
    thread: Thread,
    from: usize,
    above: Joint,
    starts: Option<u32>,
}
