//! The inlining heuristics: which callees a unit inlines, and which tail calls become loops.
//!
//! A callee's size is the number of its instructions that have been seen to run. The size allowed
//! shrinks as the unit grows. These choices affect only speed.

use super::super::profile::Case;
use super::super::{Op, Proto, Ptr};
use super::state::{Field, Item};
use super::{AMPLE_WORK, Translator};
use crate::value::Kind;

/// In instructions that have been seen to run. A tiny callee is inlined even in a large unit.
const TINY: usize = 14;
const SMALL: usize = 60;
const SMALL_IF_RECURSIVE: usize = 30;
const MOST_NESTED: usize = 8;
/// Inlining a captured closure stacks one speculation on another, which is slow to compile and seldom
/// holds throughout. It stops once the unit has this many instructions.
const AMPLE_FOR_CAPTURED: usize = 100;
/// A cycle of tail calls is looked for among this many procedures.
const MOST_IN_RING: usize = 4;

impl Translator<'_> {
    /// Whether tail calls have been seen to lead from a procedure back to itself.
    pub(super) fn leads_back_to(&self, start: Ptr<Proto>) -> bool {
        let mut found = vec![start];
        for next in 0..MOST_IN_RING {
            let Some(&proto) = found.get(next) else { break };
            let Some(profile) = self.profiles.get(proto.address()) else {
                continue;
            };
            let tail_calls = proto
                .plain_code()
                .iter()
                .zip(&profile.seen)
                .filter(|(op, _)| matches!(op, Op::TailCall { .. }));
            for case in tail_calls.flat_map(|(_, seen)| &seen.cases) {
                match *case {
                    Case::Code(callee) if self.alive(callee) == start => return true,
                    Case::Code(callee) if !found.contains(&self.alive(callee)) => {
                        found.push(self.alive(callee))
                    }
                    _ => {}
                }
            }
        }
        false
    }

    pub(super) fn is_worth_inlining(&self, proto: Ptr<Proto>, arguments: &[Item]) -> bool {
        let Some((profile, _)) = self.translatable(proto) else {
            return false;
        };
        let size = profile.seen.iter().filter(|seen| seen.count > 0).count();
        let copies = self
            .activations
            .iter()
            .filter(|outer| outer.proto == proto)
            .count();
        // A loop gains little, unless it is given the procedure that it calls.
        let is_given_code = arguments
            .iter()
            .any(|item| item.known.code.is_some() || item.kind() == Some(Kind::Primitive));
        let most = match copies {
            _ if self.activations.len() > MOST_NESTED || self.work > 2 * AMPLE_WORK => 0,
            0 if !profile.loops.is_empty() && !is_given_code => 0,
            0 if self.work > AMPLE_WORK => TINY,
            0 => SMALL,
            1 if self.work < AMPLE_WORK / 2 && profile.loops.is_empty() => SMALL_IF_RECURSIVE,
            _ => 0,
        };
        (1..=most).contains(&size)
    }

    /// The activation that a tail call of `proto` can start again.
    pub(super) fn restartable(&self, proto: Ptr<Proto>) -> Option<usize> {
        let base = self.here().base;
        (0..=self.current).rev().find(|&index| {
            let outer = &self.activations[index];
            outer.proto == proto
                && outer.base == base
                && outer.restarts
                && !outer.open_loops.is_empty()
        })
    }

    /// Whether to check that a callee is the one that was seen, when any closure can be called without that.
    pub(super) fn is_worth_a_guard(&self, callee: Item, case: &Case, arguments: &[Item]) -> bool {
        let &Case::Code(proto) = case else {
            return true;
        };
        let proto = self.alive(proto);
        let is_captured = self
            .state
            .facts
            .iter()
            .any(|&((field, _), item)| matches!(field, Field::Captured(_)) && item == callee);
        proto.exact as usize != arguments.len()
            || proto.in_prelude
            || self.restartable(proto).is_some()
            || (self.is_worth_inlining(proto, arguments)
                && !(is_captured && self.work > AMPLE_FOR_CAPTURED))
    }
}
