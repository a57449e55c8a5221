//! Finds every way in which a Whenever program can end, with its probability.
//!
//! The states of a run form a Markov chain. `graph.rs` builds it and `solve.rs` solves it. The chain may be
//! infinite, so it is solved each time that it has doubled, and the last solution stands when a budget runs out.

mod budget;
mod chance;
mod graph;
mod solve;

use super::Whenever;
use super::program::Op;
use crate::guest::{Int, Runner, Status};
use crate::sandbox::Meter;
use crate::source::{Error, Result};
use budget::Budget;
use chance::Chance;
use graph::Graph;
use solve::{Solution, solve};

const FIRST_ROUND: usize = 1024;
const DEFAULT_STATES: usize = 1 << 20;
/// Unless it is told how many states to try, the search stops once less than this is left.
const NEGLIGIBLE: f64 = 1e-18;

#[derive(Clone, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(crate) enum Ending {
    /// It halts, and has printed this.
    Output(Vec<u8>),
    Deadlock,
    /// With the error's place and message.
    Failed(String),
    /// It needs more input than it has been fed.
    Waiting,
    /// It goes round a loop for ever, and prints no more.
    Endless,
    /// The search stopped before it found out.
    Unexplored,
}

pub(crate) struct Outcome {
    pub ending: Ending,
    pub probability: f64,
    /// The numbers of the lines that a likely run with this ending runs.
    pub schedule: Vec<Int>,
}

impl Whenever {
    #[cfg(feature = "cli")]
    pub fn reads_input(&self) -> bool {
        self.program.code.iter().any(|op| matches!(op, Op::Read))
    }

    fn refuse_random(&self) -> Result<()> {
        let mut code = self.program.code.iter().zip(&self.program.spans);
        let Some((_, span)) = code.find(|(op, _)| matches!(op, Op::Random)) else {
            return Ok(());
        };
        let place = self
            .program
            .source
            .at(span.start as usize..span.end as usize);
        Err(Error::guest("a program that calls `random()` has too many outcomes to list").at(place))
    }
}

/// What has not come to an end.
fn unexplored(solution: &Solution, graph: &Graph) -> Chance {
    let states = solution.resting.iter().enumerate();
    let running = states.filter(|&(state, _)| graph.is_running(state));
    running.fold(Chance::default(), |sum, (_, &chance)| sum + chance)
}

fn report(solution: &Solution, graph: &Graph) -> Vec<Outcome> {
    let outcome = |ending, state, chance: Chance| Outcome {
        ending,
        // What can happen is never given as zero.
        probability: chance.to_f64().max(f64::from_bits(1)),
        schedule: graph.schedule(state),
    };
    let reached = solution
        .resting
        .iter()
        .enumerate()
        .filter(|(_, chance)| !chance.is_zero());
    let ended =
        reached.filter_map(|(state, &chance)| Some(outcome(graph.ending(state)?, state, chance)));
    let endless = solution
        .endless
        .map(|(state, chance)| outcome(Ending::Endless, state as usize, chance));
    let mut all: Vec<Outcome> = ended.chain(endless).collect();
    all.sort_by(|a, b| {
        b.probability
            .total_cmp(&a.probability)
            .then_with(|| a.ending.cmp(&b.ending))
    });
    let left = unexplored(solution, graph);
    all.extend((!left.is_zero()).then(|| outcome(Ending::Unexplored, 0, left)));
    all
}

/// The outcomes of `machine`, which is the one that `runner` holds, from the most likely.
pub(crate) fn outcomes(
    runner: &Runner,
    machine: &Whenever,
    most_states: Option<usize>,
    meter: &mut Meter,
) -> Result<Vec<Outcome>> {
    runner.can_take_turn(meter)?;
    if runner.status == Status::Halted {
        meter.reserve(2 * runner.output().len())?;
        let ending = Ending::Output(runner.output().to_vec());
        return Ok(vec![Outcome {
            ending,
            probability: 1.0,
            schedule: Vec::new(),
        }]);
    }
    machine.refuse_random()?;
    meter.reserve(2 * runner.memory() + 64 * runner.output().len())?;
    meter.work(runner.output().len() + runner.buffers.input.len() / 8)?;
    let (to_explore, to_solve) = (Budget::tenths(6, meter), Budget::tenths(8, meter));
    let mut graph = Graph::new(machine.clone(), runner.buffers.clone());
    let most = most_states
        .unwrap_or(DEFAULT_STATES)
        .min(u32::MAX as usize / 2);
    let (mut best, mut round) = (None::<(Solution, Chance)>, FIRST_ROUND);
    loop {
        while graph.expanded < round.min(most)
            && graph.bytes() < to_explore.bytes
            && let Some(state) = graph.next()
            && to_explore.spend(graph.steps_per_state(), meter)?
        {
            graph.expand(state, meter)?;
        }
        let solution = solve(&graph.edges, to_solve, meter)?;
        let left = unexplored(&solution, &graph);
        let is_enough = most_states.is_none() && left.to_f64() < NEGLIGIBLE;
        let is_last = graph.expanded < round || graph.expanded == most || is_enough;
        // A solution that was cut short may be worse than the one before.
        let earlier = best
            .take()
            .filter(|(_, before)| before.log2() < left.log2());
        let (solution, _) = best.insert(earlier.unwrap_or((solution, left)));
        if is_last {
            return Ok(report(solution, &graph));
        }
        round = round.saturating_mul(2);
    }
}
