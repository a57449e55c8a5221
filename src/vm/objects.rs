//! Host objects: dispatch of their operators, and tracking of changes. `members.rs` has their members.
//!
//! A host type can overload operators such as `+`. Overloads are tried only on a slow path, after
//! an instruction or a primitive has rejected its operands, so ordinary arithmetic does not pay for
//! them. The first overload that accepts the operands' types is used.
//!
//! When the host changes an object, through a handle or a `&mut` parameter, the heap queues the object. `notice_changes`
//! later measures its size again and updates its members. That happens after each call of a host
//! function, and before each collection cycle.

use super::Vm;
use super::bare::Val;
use crate::source::{ErrorKind, Result, guard_host};
use crate::value::{Operator, Primitive};
use std::rc::Rc;

/// The host's operator that a call of a primitive with this many arguments stands for.
fn operator_for(primitive: &Primitive, count: usize) -> Option<Operator> {
    let operator = primitive.operator?;
    match (operator, count) {
        (Operator::Subtract, 1) => Some(Operator::Negate),
        (Operator::Divide, 1) => None,
        _ => primitive.takes(count).then_some(operator),
    }
}

fn has(value: &Val, wanted: Operator) -> bool {
    matches!(value, Val::Object(object) if object.class().operators.iter().any(|(operator, _)| *operator == wanted))
}

/// These functions run host code, so they may collect unless they say otherwise.
impl Vm<'static> {
    /// What a primitive means for these operands, if a host type has given it a meaning.
    #[inline]
    pub(super) fn host_operator(
        &mut self,
        primitive: &Primitive,
        operands: &[Val],
    ) -> Option<Result<Val>> {
        if !operands
            .iter()
            .any(|operand| matches!(operand, Val::Object(_)))
        {
            return None;
        }
        let operator = operator_for(primitive, operands.len())?;
        match (operator, operands) {
            (Operator::Add | Operator::Subtract | Operator::Multiply | Operator::Divide, _) => {
                operands
                    .iter()
                    .any(|operand| has(operand, operator))
                    .then(|| self.fold_operator(operator, primitive, operands))
            }
            (Operator::Index, &[object, key, default]) => {
                let found = self.apply_operator(operator, &[object], &[object, key])?;
                Some(found.map(|value| if value.is_nil() { default } else { value }))
            }
            _ => self.apply_operator(operator, &operands[..1], operands),
        }
    }

    fn fold_operator(
        &mut self,
        operator: Operator,
        primitive: &Primitive,
        operands: &[Val],
    ) -> Result<Val> {
        let mut total = operands[0];
        for &next in &operands[1..] {
            let (both, _kept) = ([total, next], self.heap.root(total));
            total = match self.apply_operator(operator, &both, &both) {
                Some(outcome) => outcome?,
                None => self.run_primitive(primitive, &both)?,
            };
        }
        Ok(total)
    }

    /// Calls the first overload of an operator, among those of `owners`, that accepts the operands.
    /// If all reject them, the error is that of the first overload.
    fn apply_operator(
        &mut self,
        wanted: Operator,
        owners: &[Val],
        operands: &[Val],
    ) -> Option<Result<Val>> {
        let mut refusal = None;
        for owner in owners {
            let Val::Object(object) = owner else { continue };
            let class = Rc::clone(object.class());
            for (_, function) in class
                .operators
                .iter()
                .filter(|(operator, _)| *operator == wanted)
            {
                let outcome = self.call_host(function, Val::NIL, operands);
                match outcome.map(|value| {
                    if function.returns_point() {
                        self.boxed(value)
                    } else {
                        value
                    }
                }) {
                    Err(error) if error.kind() == ErrorKind::Type && error.is_fresh() => {
                        refusal = refusal.or(Some(Err(error)))
                    }
                    outcome => return Some(outcome),
                }
            }
        }
        refusal
    }

    /// The list that `dolist` walks when it is given a host object.
    pub(super) fn host_items(&mut self, value: Val) -> Result<Val> {
        match self
            .apply_operator(Operator::Items, &[value], &[value])
            .unwrap_or(Ok(value))?
        {
            list @ (Val::Pair(_) | Val::Nil(_)) => Ok(list),
            other => Err(other.mismatch("a list")),
        }
    }

    /// Brings the size and the members of each object that the host has changed up to date. This
    /// does not collect.
    #[inline(always)]
    pub(super) fn notice_changes(&mut self) -> Result<()> {
        if self.heap.has_changed_objects() {
            self.notice_each_change()
        } else {
            Ok(())
        }
    }

    #[inline(never)]
    fn notice_each_change(&mut self) -> Result<()> {
        let mut outcome = Ok(());
        for value in self.heap.take_changed() {
            let Val::Object(object) = value else { continue };
            if object.data().is_being_changed() {
                self.heap.root(value).note_change();
                continue;
            }
            object.measure_again(&mut self.heap);
            match guard_host(|| {
                Ok(object
                    .data()
                    .new_model(&object.class().name, super::Context { vm: self }.into_vm()))
            }) {
                Ok(Some(model)) if let Val::Env(model) = self.heap.get(&model) => {
                    self.heap.change_class(object, model.layout())
                }
                Ok(_) => {}
                Err(error) => outcome = Err(error),
            }
        }
        outcome
    }
}
