//! Says which constraints are to blame for a conflict, and how much freedom they leave.

use super::{Constraint, Scene};
use crate::platform::Instant;
use crate::sandbox::{Meter, deeper};
use crate::source::Result;
use std::rc::Rc;

/// A set from which nothing can be left out need not be the smallest. Smaller ones are looked for only
/// while there are no more than this many to try.
const MOST_TRIALS: usize = 2000;

/// Tries sets of constraints, each from the scene's present state, which it leaves as it is.
struct Trials<'a> {
    scene: &'a Scene,
    until: Option<Instant>,
    meter: &'a mut Meter,
}

impl Trials<'_> {
    fn is_late(&self) -> bool {
        self.until.is_some_and(|until| Instant::now() >= until)
    }

    fn fail(&mut self, set: &[u64]) -> Result<bool> {
        if self.is_late() {
            return Ok(false);
        }
        self.meter.work(set.len() * 64)?;
        let mut system = self.scene.system(set, &[], &[], self.meter)?;
        Ok(!system.satisfy(self.meter)?)
    }

    /// Junker's QuickXplain: those of `others` that it takes to make `kept` fail.
    fn needed(&mut self, kept: &[u64], others: &[u64]) -> Result<Vec<u64>> {
        if others.len() == 1 || self.is_late() {
            return Ok(others.to_vec());
        }
        let (older, newer) = others.split_at(others.len() / 2);
        let mut among = |besides: &[u64], others| {
            let kept = [kept, besides].concat();
            match !besides.is_empty() && self.fail(&kept)? {
                true => Ok(Vec::new()),
                false => deeper(|| self.needed(&kept, others)),
            }
        };
        let of_newer = among(older, newer)?;
        let of_older = among(&of_newer, older)?;
        Ok([of_older, of_newer].concat())
    }

    /// A set that fails, of `chosen` and this many more from `rest`.
    fn of_size(&mut self, chosen: &[u64], rest: &[u64], more: usize) -> Result<Option<Vec<u64>>> {
        if more == 0 {
            return Ok(self.fail(chosen)?.then(|| chosen.to_vec()));
        }
        for (index, &id) in rest.iter().enumerate() {
            if let Some(set) =
                self.of_size(&[chosen, &[id]].concat(), &rest[index + 1..], more - 1)?
            {
                return Ok(Some(set));
            }
        }
        Ok(None)
    }

    fn culprits(&mut self, part: &[u64]) -> Result<Vec<u64>> {
        let (found, mut count) = (self.needed(&[], part)?, 1);
        for size in 1..found.len() {
            count = count * (part.len() + 1 - size) / size;
            if count > MOST_TRIALS {
                break;
            }
            if let Some(set) = self.of_size(&[], part, size)? {
                return Ok(set);
            }
        }
        Ok(found)
    }
}

impl Scene {
    /// Solves, and gives a smallest set of constraints that cannot all hold, oldest first. With `until`
    /// it goes by the last solve, and a search that is cut off then leaves more in the set than it needs.
    pub fn conflicts(
        &mut self,
        until: Option<Instant>,
        meter: &mut Meter,
    ) -> Result<Vec<Rc<Constraint>>> {
        if until.is_none() {
            self.solve(meter)?;
        }
        let (mut best, mut left) = (self.culprits.clone(), self.conflicting.clone());
        if best.is_none() || until.is_none() {
            best = None;
            while let Some(&first) = left.iter().min() {
                let part = self.connected([first], &[]);
                left.retain(|id| part.binary_search(id).is_err());
                let set = Trials {
                    scene: self,
                    until,
                    meter,
                }
                .culprits(&part)?;
                best = best.filter(|best| best.len() <= set.len()).or(Some(set));
            }
        }
        let ids = self.culprits.insert(best.unwrap_or_default());
        Ok(ids
            .iter()
            .map(|id| Rc::clone(&self.constraints[id]))
            .collect())
    }

    /// Counts the ways in which the variables that constraints can move are still free. Unless it is to
    /// solve and count `afresh`, the count is kept until a constraint comes or goes.
    pub fn freedom(&mut self, afresh: bool, meter: &mut Meter) -> Result<usize> {
        if afresh {
            self.solve(meter)?;
        }
        if let Some(known) = self.freedom.filter(|_| !afresh) {
            return Ok(known);
        }
        let (mut left, mut total): (std::collections::BTreeSet<u64>, _) =
            (self.constraints.keys().copied().collect(), 0);
        while let Some(first) = left.pop_first() {
            let part = self.connected([first], &[]);
            for id in &part {
                left.remove(id);
            }
            // A goal brings in the rows that hold flat figures, as a drag has them.
            let reads = &self.constraints[&first].reads;
            let goal: Vec<_> = reads[..self.constraints[&first].pulled]
                .iter()
                .take(1)
                .collect();
            total += self
                .system(&part, &goal, &[], meter)?
                .freedom(meter)?
                .unwrap_or(0);
        }
        self.freedom = Some(total).filter(|_| self.unsettled.is_empty());
        Ok(total)
    }

    /// Whether any constraint can move a variable.
    pub fn is_constrained(&self, variable: &crate::shape::Signal) -> bool {
        self.reading(variable, true).next().is_some()
    }
}
