//! A graph of signals flattened into a list, so that each is evaluated once and nothing recurses.

use super::{Block, Kind, Signal};
use crate::sandbox::Meter;
use crate::source::Result;
use rustc_hash::FxHashMap;

/// Every signal that the roots depend on, each after its inputs, with the roots' places among them.
/// It does not look behind a signal that `is_known`.
pub(crate) fn walk<'a>(
    roots: &[&'a Signal],
    is_known: impl Fn(&Signal) -> bool,
    meter: &mut Meter,
) -> Result<(Vec<&'a Signal>, FxHashMap<u64, u32>)> {
    let (mut order, mut places) = (Vec::new(), FxHashMap::default());
    let mut pending: Vec<(&Signal, bool)> = roots.iter().rev().map(|&root| (root, false)).collect();
    while let Some((signal, inputs_are_done)) = pending.pop() {
        if places.contains_key(&signal.id()) {
            continue;
        }
        if inputs_are_done || is_known(signal) {
            places.insert(signal.id(), order.len() as u32);
            order.push(signal);
            meter.pace(order.len())?;
            meter.reserve(order.len() * 96)?;
        } else {
            pending.push((signal, true));
            pending.extend(signal.inputs().map(|input| (input, false)));
        }
    }
    Ok((order, places))
}

#[derive(Clone, Copy)]
pub(super) struct Step {
    pub block: Block,
    pub out: u32,
    /// A block of one input has it twice.
    pub inputs: [u32; 2],
}

pub(super) struct Tape {
    pub steps: Vec<Step>,
    /// The variables and inputs, with their places.
    pub state: Vec<(Signal, u32)>,
    pub roots: Vec<u32>,
    pub values: Vec<f64>,
}

impl Tape {
    pub fn new(roots: &[&Signal], meter: &mut Meter) -> Result<Self> {
        let (order, places) = walk(roots, |_| false, meter)?;
        let roots = roots.iter().map(|root| places[&root.id()]).collect();
        let mut tape = Self {
            steps: Vec::new(),
            state: Vec::new(),
            roots,
            values: vec![0.0; order.len()],
        };
        for (signal, out) in order.into_iter().zip(0..) {
            match signal.kind() {
                Kind::Constant(value) => tape.values[out as usize] = *value,
                Kind::Variable(_) | Kind::Input(_) => tape.state.push((signal.clone(), out)),
                Kind::Block(block, a, b) => tape.steps.push(Step {
                    block: *block,
                    out,
                    inputs: [a, b.as_ref().unwrap_or(a)].map(|input| places[&input.id()]),
                }),
            }
        }
        Ok(tape)
    }

    /// Adds a place that has this value.
    pub fn constant(&mut self, value: f64) -> u32 {
        self.values.push(value);
        self.values.len() as u32 - 1
    }

    /// Adds a step at the end, and returns its place.
    pub fn push(&mut self, block: Block, inputs: [u32; 2]) -> u32 {
        let out = self.constant(0.0);
        self.steps.push(Step { block, out, inputs });
        out
    }

    /// Reads the present values of the variables and inputs.
    pub fn load(&mut self) {
        for (signal, place) in &self.state {
            self.values[*place as usize] = signal.state().map_or(0.0, std::cell::Cell::get);
        }
    }

    pub fn run(&mut self) {
        for &Step {
            block,
            out,
            inputs: [a, b],
        } in &self.steps
        {
            self.values[out as usize] =
                block.value(self.values[a as usize], self.values[b as usize]);
        }
    }

    #[inline]
    pub fn slopes(
        &self,
        &Step {
            block,
            out,
            inputs: [a, b],
        }: &Step,
    ) -> [f64; 2] {
        block.slopes(
            self.values[a as usize],
            self.values[b as usize],
            self.values[out as usize],
        )
    }
}

/// The present values of some signals.
pub(crate) fn evaluate(signals: &[&Signal], meter: &mut Meter) -> Result<Vec<f64>> {
    let own = |signal: &&Signal| signal.state().map(std::cell::Cell::get);
    if let Some(values) = signals.iter().map(own).collect() {
        return meter.work(signals.len()).map(|()| values);
    }
    let mut tape = Tape::new(signals, meter)?;
    tape.load();
    tape.run();
    Ok(tape
        .roots
        .iter()
        .map(|&root| tape.values[root as usize])
        .collect())
}

/// How fast `output` changes with `input`, which may be a block, while all else stays.
pub(crate) fn derivative(output: &Signal, input: &Signal, meter: &mut Meter) -> Result<f64> {
    let mut tape = Tape::new(&[output, input], meter)?;
    tape.load();
    tape.run();
    let mut rates = vec![0.0; tape.values.len()];
    rates[tape.roots[1] as usize] = 1.0;
    for step in tape.steps.iter().filter(|step| step.out != tape.roots[1]) {
        // An input that does not move adds nothing, even where its slope is infinite.
        let parts = step
            .inputs
            .into_iter()
            .zip(tape.slopes(step))
            .map(|(input, slope)| (rates[input as usize], slope));
        rates[step.out as usize] = parts
            .filter(|&(rate, slope)| rate != 0.0 && slope != 0.0)
            .fold(0.0, |sum, (rate, slope)| sum + rate * slope);
    }
    Ok(rates[tape.roots[0] as usize])
}
