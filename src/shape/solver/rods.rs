//! Recognises a linkage among the constraints: its joints, rods, rigid shapes and nails.

use super::system::Demand;
use super::ties::leaders;
use crate::shape::Block;
use crate::shape::tape::{Step, Tape};
use glam::DVec2;
use rustc_hash::FxHashMap;
use std::collections::BTreeMap;

/// A shape with more joints than this is not examined.
const MOST_JOINTS: usize = 8;

/// The places on the tape of its two coordinates.
pub(super) type Joint = [u32; 2];

#[derive(Clone, Copy)]
pub(super) struct Rod {
    pub row: usize,
    pub length: f64,
    /// How many rods it stands for.
    pub count: f64,
    pub ends: [Joint; 2],
}

/// A row's place on the tape, and what it demands.
pub(super) type Rows = Vec<(u32, Demand)>;

struct Reader<'a> {
    tape: &'a Tape,
    /// The step that makes each place, if one does.
    steps: Vec<Option<&'a Step>>,
    is_constant: Vec<bool>,
}

impl<'a> Reader<'a> {
    fn new(tape: &'a Tape) -> Self {
        let mut is_constant = vec![true; tape.values.len()];
        let changing = tape.state.iter().map(|&(_, place)| place);
        for place in changing.chain(tape.steps.iter().map(|step| step.out)) {
            is_constant[place as usize] = false;
        }
        let mut steps = vec![None; tape.values.len()];
        tape.steps
            .iter()
            .for_each(|step| steps[step.out as usize] = Some(step));
        Self {
            tape,
            steps,
            is_constant,
        }
    }

    fn inputs(&self, place: u32, block: Block) -> Option<[u32; 2]> {
        self.steps[place as usize]
            .filter(|step| step.block == block)
            .map(|step| step.inputs)
    }

    /// The place that a row holds at a constant, and that constant.
    fn fixed(&self, &(root, demand): &(u32, Demand)) -> Option<(u32, f64)> {
        let [a, b] = self
            .inputs(root, Block::Minus)
            .filter(|_| demand == Demand::Zero)?;
        let (place, constant) = if self.is_constant[a as usize] {
            (b, a)
        } else {
            (a, b)
        };
        self.is_constant[constant as usize].then(|| (place, self.tape.values[constant as usize]))
    }

    /// The two places that a row makes equal, if neither is a constant.
    fn equal(&self, &(root, demand): &(u32, Demand)) -> Option<[u32; 2]> {
        let sides = self
            .inputs(root, Block::Minus)
            .filter(|_| demand == Demand::Zero)?;
        sides
            .iter()
            .all(|&side| !self.is_constant[side as usize])
            .then_some(sides)
    }

    fn rod(&self, (row, demand): (usize, &(u32, Demand))) -> Option<Rod> {
        let (distance, length) = self.fixed(demand)?;
        let [across, up] = self.inputs(distance, Block::Hypot)?;
        let ([x1, x2], [y1, y2]) = (
            self.inputs(across, Block::Minus)?,
            self.inputs(up, Block::Minus)?,
        );
        (length > 0.0).then_some(Rod {
            row,
            length,
            count: 1.0,
            ends: [[x1, y1], [x2, y2]],
        })
    }
}

/// Of the places that equalities tie together, it names only the first.
pub(super) struct Linkage {
    pub rods: Vec<Rod>,
    /// The joints of one shape that are always this far apart.
    pub spans: Vec<([Joint; 2], f64)>,
    /// The places that are held at a constant.
    pub nails: FxHashMap<u32, f64>,
}

impl Linkage {
    /// It leaves the tape at the variables' present values.
    pub fn of(tape: &mut Tape, rows: &Rows) -> Self {
        let reader = Reader::new(tape);
        let equals: Vec<[u32; 2]> = rows.iter().filter_map(|row| reader.equal(row)).collect();
        let firsts = leaders(tape.values.len(), &equals);
        let first = |joint: Joint| joint.map(|place| firsts[place as usize]);
        let rods = rows.iter().enumerate().filter_map(|row| reader.rod(row));
        let rods: Vec<Rod> = rods.collect();
        let nails = rows.iter().filter_map(|row| reader.fixed(row));
        let nails = nails
            .map(|(place, value)| (firsts[place as usize], value))
            .collect();

        // A join or a nail is a row for x and then one for y.
        let sides = |row: &(u32, Demand)| reader.inputs(row.0, Block::Minus).into_iter().flatten();
        let joints = rows
            .array_windows()
            .flat_map(|[x, y]| sides(x).zip(sides(y)))
            .map(Joint::from);
        let mut shapes: BTreeMap<Joint, Vec<(Joint, Joint)>> = BTreeMap::new();
        for joint in joints.chain(rods.iter().flat_map(|rod| rod.ends)) {
            if let [Some([x, across]), Some([y, up])] =
                joint.map(|place| reader.inputs(place, Block::Plus))
            {
                let own = shapes.entry([x, y]).or_default();
                if own.len() <= MOST_JOINTS && own.iter().all(|&(known, _)| known != first(joint)) {
                    own.push((first(joint), [across, up]));
                }
            }
        }
        let zero = tape.constant(0.0);
        for (&placement, own) in &mut shapes {
            own.push((first(placement), [zero; 2]));
        }
        shapes.retain(|_, own| own.len() <= MOST_JOINTS + 1);
        let spans = rigid_spans(tape, shapes.values());
        let rods = rods
            .into_iter()
            .map(|rod| Rod {
                ends: rod.ends.map(first),
                ..rod
            })
            .collect();
        Self { rods, spans, nails }
    }
}

/// Each shape has its joints, with their offsets from its placement. A distance between two is taken to
/// be fixed if it is the same with every variable disturbed.
fn rigid_spans<'a>(
    tape: &mut Tape,
    shapes: impl Iterator<Item = &'a Vec<(Joint, Joint)>>,
) -> Vec<([Joint; 2], f64)> {
    tape.load();
    for (index, &(_, place)) in tape.state.iter().enumerate() {
        tape.values[place as usize] += 0.3 + (index as f64 * 0.618).fract() / 2.0;
    }
    tape.run();
    let disturbed = tape.values.clone();
    tape.load();
    tape.run();
    let mut spans = Vec::new();
    for own in shapes {
        for (index, &(a, from)) in own.iter().enumerate() {
            for &(b, to) in &own[..index] {
                let [now, then] = [&tape.values, &disturbed].map(|values| {
                    let at =
                        |offset: Joint| DVec2::from(offset.map(|place| values[place as usize]));
                    at(from).distance(at(to))
                });
                spans.extend(
                    (now > 0.0 && (now - then).abs() <= 1e-14 * now).then_some(([a, b], now)),
                );
            }
        }
    }
    spans
}
