//! Compiles constraints into a system: its unknowns, each row's steps, and the matrix's pattern.

use super::branches::hold_branches;
use super::matrix::Matrix;
use super::rods::{Linkage, Rows};
use super::system::{Demand, Row, System, Unknown};
use super::ties::{leaders, tie};
use crate::sandbox::Meter;
use crate::shape::tape::Tape;
use crate::shape::{Block, Signal};
use crate::source::Result;

/// A row with more variables than this would make the matrix dense, so its curvature is left out.
const MOST_CURVED: usize = 64;
const NONE: u32 = u32::MAX;

/// The variables that may change, each with the number of its unknown.
type Members = Vec<(Signal, u32)>;

/// Makes each group of tied variables one place on the tape. The roots after the first `rows` are the
/// ties, in pairs. A variable that is only read through `one-way` is no unknown.
fn merge(
    tape: &mut Tape,
    rows: usize,
    is_held: impl Fn(&Signal) -> bool,
) -> (Vec<Unknown>, Members) {
    let leaders = leaders(tape.values.len(), tape.roots[rows..].as_chunks().0);
    let mut is_pulled = vec![false; leaders.len()];
    for root in &mut tape.roots {
        *root = leaders[*root as usize];
        is_pulled[*root as usize] = true;
    }
    tape.roots.truncate(rows);
    for step in tape.steps.iter_mut().rev() {
        step.inputs = step.inputs.map(|input| leaders[input as usize]);
        if is_pulled[step.out as usize] && step.block != Block::OneWay {
            step.inputs
                .iter()
                .for_each(|&input| is_pulled[input as usize] = true);
        }
    }
    let (mut unknowns, mut members) = (Vec::new(), Vec::new());
    let mut column_at = vec![NONE; leaders.len()];
    for (signal, place) in &tape.state {
        let place = leaders[*place as usize];
        if signal.is_variable() && is_pulled[place as usize] && !is_held(signal) {
            let column = &mut column_at[place as usize];
            if *column == NONE {
                *column = unknowns.len() as u32;
                unknowns.push(Unknown {
                    place,
                    mass: 0.0,
                    unit: 1.0,
                    is_length: true,
                });
            }
            unknowns[*column as usize].mass += 1.0;
            members.push((signal.clone(), *column));
        }
    }
    (unknowns, members)
}

impl System {
    pub fn new(
        demands: &[(&Signal, Demand)],
        is_held: impl Fn(&Signal) -> bool,
        meter: &mut Meter,
    ) -> Result<Self> {
        let (mut others, mut tied) = (Vec::new(), Vec::new());
        for demand in demands {
            match tie(demand).filter(|pair| !pair.iter().any(|&variable| is_held(variable))) {
                Some(pair) => tied.extend(pair),
                None => others.push(*demand),
            }
        }
        let roots: Vec<_> = others
            .iter()
            .map(|&(signal, _)| signal)
            .chain(tied)
            .collect();
        let mut tape = Tape::new(&roots, meter)?;
        let (unknowns, members) = merge(&mut tape, others.len(), is_held);
        let mut others: Rows = tape
            .roots
            .iter()
            .zip(&others)
            .map(|(&root, row)| (root, row.1))
            .collect();
        let (mut rods, mut implied) = (Vec::new(), 0);
        if others.iter().any(|&(_, demand)| demand == Demand::Goal) {
            let mut linkage = Linkage::of(&mut tape, &others);
            implied = hold_branches(&mut tape, &mut others, &mut linkage);
            rods = linkage.rods;
        }
        tape.roots = others.iter().map(|&(root, _)| root).collect();

        let size = tape.values.len();
        let (mut column_at, mut step_at, mut moves) =
            (vec![NONE; size], vec![NONE; size], vec![false; size]);
        for (unknown, column) in unknowns.iter().zip(0..) {
            let place = unknown.place as usize;
            (column_at[place], moves[place]) = (column, true);
        }
        let mut has_blind_spot = false;
        for (step, index) in tape.steps.iter().zip(0..) {
            let inputs_move = step.inputs.iter().any(|&input| moves[input as usize]);
            has_blind_spot |= inputs_move && step.block == Block::OneWay;
            (step_at[step.out as usize], moves[step.out as usize]) =
                (index, inputs_move && step.block != Block::OneWay);
        }

        let lines = unknowns.len() + others.len();
        let (mut rows, mut sweeps, mut columns, mut curves) =
            (Vec::new(), Vec::new(), Vec::new(), Vec::new());
        let (mut seen_by, mut is_linear) = (vec![NONE; size], !has_blind_spot);
        for (&(root, demand), index) in others.iter().zip(0..) {
            let (first_step, first_entry, mut bends) = (sweeps.len(), columns.len(), false);
            let mut pending = vec![root];
            while let Some(place) = pending.pop().map(|place| place as usize) {
                if !moves[place] || std::mem::replace(&mut seen_by[place], index) == index {
                    continue;
                }
                let Some(step) = tape.steps.get(step_at[place] as usize) else {
                    columns.push(column_at[place]);
                    continue;
                };
                bends |= !step
                    .block
                    .is_linear(step.inputs.map(|input| moves[input as usize]));
                sweeps.push(step_at[place]);
                pending.extend(step.inputs);
            }
            sweeps[first_step..].sort_unstable();
            let (sweep, entries) = (first_step..sweeps.len(), first_entry..columns.len());
            let curved =
                (bends && entries.len() <= MOST_CURVED && entries.len() * sweep.len() <= 1 << 20)
                    .then_some(curves.len());
            if curved.is_some() {
                let own = &columns[entries.clone()];
                curves.extend(
                    own.iter()
                        .enumerate()
                        .flat_map(|(i, &a)| own[..=i].iter().map(move |&b| (a, b))),
                );
            }
            is_linear &= !bends;
            meter.work(sweep.len() + 16)?;
            meter.reserve(sweeps.len() * 8 + (columns.len() + curves.len()) * 32)?;
            let terms = match tape.steps.get(step_at[root as usize] as usize) {
                Some(step) => step.inputs,
                None => [root; 2],
            };
            rows.push(Row {
                demand,
                scale: 1.0,
                rod: None,
                target: 0.0,
                residual: 0.0,
                weight: 0.0,
                tolerance: 0.0,
                active: false,
                force: 0.0,
                fixed_terms: terms.map(|term| (!moves[term as usize]).then_some(term)),
                sweep,
                entries,
                curved,
            });
        }

        rods.iter()
            .for_each(|rod| rows[rod.row].rod = Some(rod.length * rod.count));

        let jacobian_entries = rows
            .iter()
            .zip(unknowns.len() as u32..)
            .flat_map(|(row, at)| {
                columns[row.entries.clone()]
                    .iter()
                    .map(move |&column| (column, at))
            });
        let entries: Vec<_> = (0..lines as u32)
            .map(|at| (at, at))
            .chain(jacobian_entries)
            .chain(curves)
            .collect();
        let matrix = Matrix::new(lines, &entries, meter)?;
        let (jacobian, slopes) = (vec![0.0; columns.len()], vec![[0.0; 2]; tape.steps.len()]);
        let mut system = Self {
            spans: Vec::new(),
            implied,
            x: vec![0.0; unknowns.len()],
            adjoints: vec![0.0; size],
            lines: vec![0; size],
            tape,
            unknowns,
            members,
            unit: 1.0,
            size: 1.0,
            rows,
            sweeps,
            columns,
            jacobian,
            slopes,
            matrix,
            is_linear,
            has_blind_spot,
        };
        system.find_lengths(&moves);
        Ok(system)
    }
}
