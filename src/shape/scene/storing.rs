//! Signals and constraints in a snapshot.
//!
//! Anything that mentions a signal or a constraint writes only its id. The graph of all that were
//! mentioned is written once, in order of their ids, so each block comes after its inputs. Loading gives the
//! signals new ids in the same order, which is the order that the solver uses. Constraints keep theirs.

use super::{Connector, Constraint, Rule, Scene, Snapshot};
use crate::sandbox::Meter;
use crate::shape::{Block, Kind, Ledger, Signal};
use crate::source::Result;
use crate::source::codec::{Decoder, Encoder, damaged, ensure};
use rustc_hash::FxHashMap;
use std::collections::BTreeMap;
use std::rc::Rc;

/// In the order of the format. The first `TWO_INPUTS` take two inputs.
#[rustfmt::skip]
const BLOCKS: [Block; 24] = {
    use Block::*;
    [
        Plus, Minus, Times, Divide, Power, Atan2, Hypot, Min, Max,
        Negate, Sin, Cos, Tan, Asin, Acos, Atan, Sinh, Cosh, Tanh, Exp, Log, Sqrt, Abs, OneWay,
    ]
};
const TWO_INPUTS: usize = 9;

#[derive(Default)]
pub(crate) struct GraphWriter {
    signals: BTreeMap<u64, Signal>,
    constraints: BTreeMap<u64, Rc<Constraint>>,
}

impl GraphWriter {
    pub fn signal(&mut self, out: &mut Encoder, signal: &Signal) {
        out.number(signal.id());
        let mut waiting = vec![signal];
        while let Some(signal) = waiting.pop() {
            if self.signals.insert(signal.id(), signal.clone()).is_none() {
                waiting.extend(signal.inputs());
            }
        }
    }

    pub fn connector(&mut self, out: &mut Encoder, connector: &Connector) {
        connector.0.iter().for_each(|axis| self.signal(out, axis));
    }

    pub fn rule(&mut self, out: &mut Encoder, rule: &Rule) {
        match rule {
            Rule::Equal(a, b) | Rule::AtMost(a, b) => {
                out.byte(matches!(rule, Rule::AtMost(..)).into());
                self.signal(out, a);
                self.signal(out, b);
            }
            Rule::Join(a, b) => {
                out.byte(2);
                self.connector(out, a);
                self.connector(out, b);
            }
            Rule::Nail(point, at) => {
                out.byte(3);
                self.connector(out, point);
                at.iter().for_each(|&x| out.float(x));
            }
        }
    }

    pub fn constraint(&mut self, out: &mut Encoder, constraint: &Rc<Constraint>) {
        out.number(constraint.id);
        self.constraints.insert(constraint.id, constraint.clone());
    }

    pub fn snapshot(&mut self, out: &mut Encoder, snapshot: &Snapshot) {
        out.list(&snapshot.constraints, |out, one| self.constraint(out, one));
        out.list(&snapshot.values, |out, (variable, value)| {
            self.signal(out, variable);
            out.float(*value);
        });
    }

    /// Writes all that has been mentioned, and which constraints are in the scene.
    pub fn finish(mut self, out: &mut Encoder, scene: &Scene, cursor: &Connector) {
        let mut constraints = Encoder::default();
        constraints.number(scene.made);
        let mut all = std::mem::take(&mut self.constraints);
        all.extend(scene.constraints.clone());
        constraints.list(all, |out, (id, constraint)| {
            out.number(id);
            self.rule(out, &constraint.rule);
            out.flag(scene.constraints.contains_key(&id));
            out.flag(scene.unsettled.contains(&id));
            out.flag(scene.conflicting.contains(&id));
        });
        out.list(&self.signals, |out, (&id, signal)| {
            out.number(id);
            match signal.kind() {
                Kind::Constant(value) => {
                    out.byte(0);
                    out.float(*value);
                }
                Kind::Variable(value) => {
                    out.byte(1);
                    out.float(value.get());
                    let slack = scene.slack.get(&id);
                    out.optional(slack, |out, at| at.iter().for_each(|&x| out.float(x)));
                }
                Kind::Input(_) => {
                    out.byte(2);
                    out.flag(id == cursor.0[1].id());
                }
                Kind::Block(block, ..) => {
                    out.byte(3);
                    out.choice(&BLOCKS, *block);
                    signal.inputs().for_each(|input| out.number(input.id()));
                }
            }
        });
        out.0.append(&mut constraints.0);
    }
}

pub(crate) struct GraphReader {
    /// By the ids that they were saved with.
    signals: FxHashMap<u64, Signal>,
    constraints: FxHashMap<u64, Rc<Constraint>>,
    pub scene: Scene,
}

impl GraphReader {
    /// Makes a scene that can take the place of `old`, and changes nothing in that.
    pub fn new(
        input: &mut Decoder,
        old: &Scene,
        cursor: &Connector,
        meter: &mut Meter,
    ) -> Result<Self> {
        let mut this = Self {
            signals: FxHashMap::default(),
            constraints: FxHashMap::default(),
            scene: old.emptied(),
        };
        for count in 0..input.count()? {
            meter.pace(count)?;
            meter.allocate(Ledger::SIGNAL_BYTES)?;
            let (id, signal) = (input.number()?, this.new_signal(input, cursor)?);
            this.signals.insert(id, signal);
        }
        let (made, mut last) = (input.number()?, 0);
        ensure(made < u64::MAX / 2, "it has too many constraints")?;
        this.scene.made = old.made.max(made);
        for _ in 0..input.count()? {
            let id = input.number()?;
            ensure(last < id && id <= made, "its constraints are out of order")?;
            last = id;
            let constraint = this.scene.constraint(id, this.rule(input)?, meter)?;
            this.constraints.insert(id, Rc::clone(&constraint));
            let (is_active, is_unsettled, conflicts) =
                (input.flag()?, input.flag()?, input.flag()?);
            if is_active {
                this.scene.insert(constraint);
                if !is_unsettled {
                    this.scene.unsettled.remove(&id);
                }
                this.scene.conflicting.extend(conflicts.then_some(id));
            }
        }
        Ok(this)
    }

    fn new_signal(&mut self, input: &mut Decoder, cursor: &Connector) -> Result<Signal> {
        let ledger = &self.scene.ledger;
        Ok(match input.below(4)? {
            0 => ledger.constant(input.float()?),
            1 => {
                let variable = ledger.variable(input.float()?);
                if let Some(slack) = input.optional(|input| Ok([input.float()?, input.float()?]))? {
                    self.scene.slack.insert(variable.id(), slack);
                }
                variable
            }
            2 => input.choice(&cursor.0)?,
            _ => {
                let (block, a) = (input.below(BLOCKS.len())?, self.signal(input)?);
                let b = (block < TWO_INPUTS).then(|| self.signal(input));
                ledger.block(BLOCKS[block], &a, b.transpose()?.as_ref())
            }
        })
    }

    pub fn signal(&self, input: &mut Decoder) -> Result<Signal> {
        let found = self.signals.get(&input.number()?).cloned();
        found.ok_or_else(|| damaged("a signal is missing"))
    }

    pub fn connector(&self, input: &mut Decoder) -> Result<Connector> {
        Ok(Connector([self.signal(input)?, self.signal(input)?]))
    }

    pub fn rule(&self, input: &mut Decoder) -> Result<Rule> {
        Ok(match input.below(4)? {
            0 => Rule::Equal(self.signal(input)?, self.signal(input)?),
            1 => Rule::AtMost(self.signal(input)?, self.signal(input)?),
            2 => Rule::Join(self.connector(input)?, self.connector(input)?),
            _ => Rule::Nail(self.connector(input)?, [input.float()?, input.float()?]),
        })
    }

    pub fn constraint(&self, input: &mut Decoder) -> Result<Rc<Constraint>> {
        let found = self.constraints.get(&input.number()?).cloned();
        found.ok_or_else(|| damaged("a constraint is missing"))
    }

    pub fn snapshot(&self, input: &mut Decoder) -> Result<Snapshot> {
        let constraints = input.list(|input| self.constraint(input))?;
        let is_sorted = constraints.is_sorted_by(|a, b| a.id < b.id);
        ensure(is_sorted, "its constraints are out of order")?;
        let values = input.list(|input| Ok((self.signal(input)?, input.float()?)))?;
        Ok(Snapshot {
            constraints,
            values,
        })
    }
}
