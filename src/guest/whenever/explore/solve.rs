//! Finds where the runs of a Markov chain end.
//!
//! Probability flows from the first state, through the strongly connected components in topological order.
//! A component with a loop is a linear system for the expected visits to its states. That is solved by
//! eliminating states one at a time, in the form that needs no subtraction (Grassmann, Taksar and Heyman).
//! If that would take too long, the probability is pushed round the loop until nearly all has left.

use super::budget::Budget;
use super::chance::Chance;
use crate::sandbox::Meter;
use crate::source::Result;
use rustc_hash::{FxHashMap, FxHashSet};
use std::cmp::Reverse;
use std::collections::BinaryHeap;

/// The states that may come next, each with its chance. A state with none keeps what reaches it.
pub(super) type Edges = Box<[(u32, Chance)]>;

/// How many times the size of a component the work on it may be, for each of the two methods.
const EFFORT: usize = 400;
const LEAST_EFFORT: usize = 1 << 24;
/// What a link takes in the tables of an elimination.
const LINK_BYTES: usize = 160;
/// Pushing ends once the share that is left is below two to this power.
const NEGLIGIBLE: f64 = -100.0;

pub(super) struct Solution {
    /// What has come to rest in each state. In a state that has edges, it is yet to be followed.
    pub resting: Vec<Chance>,
    /// What has entered loops that have no way out, and the first state of one such loop.
    pub endless: Option<(u32, Chance)>,
}

/// By Tarjan's algorithm, without recursion. Each component comes after all that it leads to.
fn components(edges: &[Edges]) -> Vec<Vec<u32>> {
    const DONE: u32 = u32::MAX;
    let (mut low, mut seen) = (vec![0; edges.len()], 0);
    let (mut all, mut open, mut path) = (Vec::new(), Vec::new(), Vec::new());
    let mut next = Some(0);
    loop {
        if let Some(state) = next.take() {
            seen += 1;
            low[state as usize] = seen;
            path.push((state, seen, open.len(), edges[state as usize].iter()));
            open.push(state);
        }
        let Some((state, number, floor, rest)) = path.last_mut() else {
            return all;
        };
        let own = *state as usize;
        match rest.as_slice().first() {
            Some(&(target, _)) if low[target as usize] == 0 => next = Some(target),
            Some(&(target, _)) => {
                low[own] = low[own].min(low[target as usize]);
                rest.next();
            }
            None => {
                if low[own] == *number {
                    let members = open.split_off(*floor);
                    members
                        .iter()
                        .for_each(|&member| low[member as usize] = DONE);
                    all.push(members);
                }
                path.pop();
            }
        }
    }
}

/// A component, with its states numbered from zero.
struct Loop {
    /// The edges between different states.
    links: Vec<FxHashMap<usize, Chance>>,
    /// The chance of leaving the component from each state.
    exits: Vec<Chance>,
    /// What has entered at each state.
    inflow: Vec<Chance>,
    effort: usize,
}

struct Solver<'a> {
    edges: &'a [Edges],
    resting: Vec<Chance>,
    budget: Budget,
    meter: &'a mut Meter,
}

impl Loop {
    fn new(members: &[u32], edges: &[Edges], resting: &[Chance]) -> Self {
        let local: FxHashMap<u32, usize> = members.iter().copied().zip(0..).collect();
        let mut links = vec![FxHashMap::default(); members.len()];
        let (mut exits, mut size) = (vec![Chance::default(); members.len()], 0);
        for (own, &state) in members.iter().enumerate() {
            for &(target, chance) in &edges[state as usize] {
                match local.get(&target) {
                    Some(&other) if other == own => {}
                    Some(&other) => *links[own].entry(other).or_default() += chance,
                    None => exits[own] += chance,
                }
                size += 1;
            }
        }
        Self {
            links,
            exits,
            inflow: members
                .iter()
                .map(|&state| resting[state as usize])
                .collect(),
            effort: LEAST_EFFORT.max(EFFORT.saturating_mul(size)),
        }
    }

    /// How often a run is in a state, for each time that it arrives from another.
    fn stay(&self, state: usize) -> Chance {
        let away = self.links[state].values();
        away.fold(self.exits[state], |sum, &chance| sum + chance)
            .reciprocal()
    }

    /// The expected visits to each state, unless finding them would cost too much.
    fn eliminate(mut self, budget: Budget, meter: &mut Meter) -> Result<Option<Vec<Chance>>> {
        let count = self.links.len();
        let mut sources = vec![FxHashSet::default(); count];
        for (state, links) in self.links.iter().enumerate() {
            for &target in links.keys() {
                sources[target].insert(state);
            }
        }
        let mut queue: BinaryHeap<_> = (0..count).map(|state| Reverse((0, state))).collect();
        let (mut order, mut links_made) = (Vec::with_capacity(count), 0);
        // The state that would make the fewest new links goes first.
        while let Some(Reverse((guess, state))) = queue.pop() {
            let cost = sources[state].len() * self.links[state].len();
            if cost > guess {
                queue.push(Reverse((cost, state)));
                continue;
            }
            let is_affordable = cost < self.effort && links_made * LINK_BYTES < budget.bytes;
            if !is_affordable || !budget.spend(1 + cost / 4, meter)? {
                return Ok(None);
            }
            self.effort -= cost;
            let stay = self.stay(state);
            let links = std::mem::take(&mut self.links[state]);
            let (leaving, mut incoming) = (self.inflow[state] * stay, Vec::new());
            for (&target, &chance) in &links {
                self.inflow[target] += leaving * chance;
                sources[target].remove(&state);
            }
            for source in std::mem::take(&mut sources[state]) {
                let share = self.links[source].remove(&state).unwrap_or_default() * stay;
                let exit = self.exits[state];
                self.exits[source] += share * exit;
                for (&target, &chance) in links.iter().filter(|link| *link.0 != source) {
                    *self.links[source].entry(target).or_default() += share * chance;
                    links_made += usize::from(sources[target].insert(source));
                }
                incoming.push((source, share));
            }
            order.push((state, leaving, incoming));
        }
        let mut visits = vec![Chance::default(); count];
        for (state, own, incoming) in order.into_iter().rev() {
            let later = incoming
                .iter()
                .map(|&(source, share)| visits[source] * share);
            visits[state] = later.fold(own, |sum, more| sum + more);
        }
        Ok(Some(visits))
    }

    /// Returns the visits so far. What has not left is still in `inflow`.
    fn push_round(&mut self, budget: Budget, meter: &mut Meter) -> Result<Vec<Chance>> {
        let total = |all: &[Chance]| all.iter().fold(Chance::default(), |sum, &own| sum + own);
        let stays: Vec<Chance> = (0..self.links.len())
            .map(|state| self.stay(state))
            .collect();
        let size = self
            .links
            .iter()
            .map(|links| 1 + links.len())
            .sum::<usize>();
        let (mut visits, at_first) = (vec![Chance::default(); stays.len()], total(&self.inflow));
        for _ in 0..self.effort / size {
            if !budget.spend(size / 4, meter)? {
                break;
            }
            for (state, links) in self.links.iter().enumerate() {
                let more = std::mem::take(&mut self.inflow[state]) * stays[state];
                visits[state] += more;
                links
                    .iter()
                    .for_each(|(&target, &chance)| self.inflow[target] += more * chance);
            }
            if total(&self.inflow).log2() < at_first.log2() + NEGLIGIBLE {
                self.inflow.fill(Chance::default());
                break;
            }
        }
        Ok(visits)
    }
}

impl Solver<'_> {
    /// Moves what has entered a component to the states beyond it. False if there are none.
    fn drain(&mut self, members: &[u32]) -> Result<bool> {
        let component = || Loop::new(members, self.edges, &self.resting);
        let first = component();
        if first.exits.iter().all(|exit| exit.is_zero()) {
            return Ok(false);
        }
        let (visits, left) = match first.eliminate(self.budget, self.meter)? {
            Some(visits) => (visits, Vec::new()),
            None => {
                let mut again = component();
                (again.push_round(self.budget, self.meter)?, again.inflow)
            }
        };
        for (&state, visits) in members.iter().zip(visits) {
            for &(target, chance) in &self.edges[state as usize] {
                self.resting[target as usize] += visits * chance;
            }
        }
        for (own, &state) in members.iter().enumerate() {
            self.resting[state as usize] = left.get(own).copied().unwrap_or_default();
        }
        Ok(true)
    }
}

/// If the budget runs out, some probability is left in states that have edges.
pub(super) fn solve(edges: &[Edges], budget: Budget, meter: &mut Meter) -> Result<Solution> {
    let (mut resting, mut endless) = (vec![Chance::default(); edges.len()], None);
    resting[0] = Chance::ONE;
    let mut solver = Solver {
        edges,
        resting,
        budget,
        meter,
    };
    for members in components(edges).into_iter().rev() {
        let (first, own) = (members[0], &edges[members[0] as usize]);
        if !budget.spend(1, solver.meter)? {
            break;
        }
        if members.len() == 1 && own.iter().all(|&(target, _)| target != first) {
            if !own.is_empty() {
                let here = std::mem::take(&mut solver.resting[first as usize]);
                own.iter()
                    .for_each(|&(target, chance)| solver.resting[target as usize] += here * chance);
            }
        } else if !solver.drain(&members)? {
            let (_, trapped) = endless.get_or_insert((first, Chance::default()));
            for &state in &members {
                *trapped += std::mem::take(&mut solver.resting[state as usize]);
            }
        }
    }
    Ok(Solution {
        resting: solver.resting,
        endless,
    })
}

#[cfg(test)]
mod tests {
    use super::{Budget, Chance, Edges, Loop, Meter};
    use crate::guest::Int;

    #[test]
    fn the_two_methods_agree() {
        let third = Chance::of(&Int::Small(3)).reciprocal();
        let targets = [[1, 2, 2], [0, 1, 3], [0, 1, 4]];
        let edges: Vec<Edges> = targets.map(|all| all.map(|own| (own, third)).into()).into();
        let start = [Chance::ONE, Chance::default(), Chance::default()];
        let (component, meter) = (
            || Loop::new(&[0, 1, 2], &edges, &start),
            &mut Meter::default(),
        );
        let budget = Budget::tenths(8, meter);
        let floats =
            |visits: Vec<Chance>| visits.into_iter().map(Chance::to_f64).collect::<Vec<_>>();
        let eliminated = floats(component().eliminate(budget, meter).unwrap().unwrap());
        assert_eq!(eliminated, [2.0, 5.0 / 3.0, 4.0 / 3.0]);
        assert_eq!(
            floats(component().push_round(budget, meter).unwrap()),
            eliminated
        );
    }
}
