//! Notes calls of the host's functions that have the wrong number of arguments, for `check`. They
//! are compiled all the same, since the name may mean something else when they run.

use super::{Expander, Item};
use crate::source::Error;
use crate::value::{Heap, Member, Pos, Rooted, Val};

fn miscount(function: Val, count: usize) -> Option<Error> {
    let Val::Native(native) = function else {
        return None;
    };
    let signature = native.signature.as_ref()?;
    let fits = count >= signature.least && signature.most.is_none_or(|most| count <= most);
    (!fits).then(|| Error::arity(signature.least, signature.most, count).within(&native.name))
}

/// For `(function argument…)` inside `(module …)`.
fn miscount_inside(module: Val, form: Val, heap: &Heap) -> Option<Error> {
    let Val::Pair(call) = form else { return None };
    let Val::Symbol(name) = call.car() else {
        return None;
    };
    let Val::Object(object) = module else {
        return None;
    };
    match &object
        .class()
        .members
        .iter()
        .find(|(member, _)| **member == *name.name)?
        .1
    {
        Member::Constant(function) => {
            miscount(heap.get(function), call.cdr().pairs().ended().count)
        }
        _ => None,
    }
}

impl<'a> Expander<'a, '_> {
    pub(super) fn check_host_calls(
        &mut self,
        operator: Rooted<'a>,
        operands: &[Item<'a>],
        pos: Pos,
    ) {
        if self.scopes.doubtful {
            return;
        }
        let heap = self.host.heap();
        let operator = operator.get(heap);
        let mut wrong =
            Vec::from_iter(miscount(operator, operands.len()).map(|error| (error, pos)));
        if let Val::Object(_) = operator {
            for &(form, pos) in operands {
                wrong.extend(
                    miscount_inside(operator, form.get(heap), heap).map(|error| (error, pos)),
                );
            }
        }
        for (error, pos) in wrong {
            let error = self.place(error, pos);
            self.latent.push((error, false));
        }
    }
}
