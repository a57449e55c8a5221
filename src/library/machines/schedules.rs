//! Lets a script explore the schedules of a Whenever program, or choose one.

use super::int;
use crate::guest::whenever::Whenever;
use crate::guest::whenever::explore::{Ending, Outcome, outcomes};
use crate::host::Hosted;
use crate::host::guest::{Guest, integer, machine_of, with_machine};
use crate::host::primitive::{Integer, expect, primitives};
use crate::library::options;
use crate::source::Result;
use crate::value::{Heap, Val};
use crate::vm::{Transfer, Vm};

const OPTIONS: [&str; 2] = [":max-states", ":schedules"];

fn entry<'h>(outcome: Outcome, with_schedule: bool, heap: &mut Heap<'h>) -> Result<Val<'h>> {
    let ending = match outcome.ending {
        Ending::Output(text) => heap.string_from(text),
        Ending::Deadlock => heap.symbol("deadlock"),
        Ending::Failed(_) => heap.symbol("error"),
        Ending::Waiting => heap.symbol("waiting"),
        Ending::Endless => heap.symbol("endless"),
        Ending::Unexplored => heap.symbol("unexplored"),
    };
    let mut rest = Val::float(outcome.probability);
    if with_schedule {
        let lines = heap.list_of(&outcome.schedule, |heap, line| Ok(integer(line, heap)))?;
        rest = heap.list(&[rest, lines])?;
    }
    Ok(heap.cons(ending, rest))
}

/// A script sees all errors as one outcome.
fn merge_errors(all: &mut Vec<Outcome>) {
    let is_error = |outcome: &Outcome| matches!(outcome.ending, Ending::Failed(_));
    if let Some(first) = all.iter().position(is_error) {
        let others = all.extract_if(first + 1.., |outcome| is_error(outcome));
        let more: f64 = others.map(|outcome| outcome.probability).sum();
        all[first].probability += more;
    }
}

fn explore<'h>(vm: &mut Vm<'h>, machine: Hosted<Guest>, arguments: &[Val<'h>]) -> Result<Val<'h>> {
    let [most, schedules] = options(arguments, OPTIONS)?.map(|own| own.filter(|own| !own.is_nil()));
    let most = most.map(|most| expect(most, vm)).transpose();
    let most = most.map_err(|error| error.within(":max-states"))?;
    let own = machine_of::<Whenever>(machine.0, "whenever")?;
    let mut all = outcomes(&machine.0.borrow().0, &own, most, &mut vm.heap.meter)?;
    merge_errors(&mut all);
    vm.heap.list_of(all, |heap, outcome| {
        entry(outcome, schedules.is_some(), heap)
    })
}

primitives! {
    /// Each way that a Whenever machine can end, as `(output . probability)`, from the most likely. In place of an output there may be `deadlock`, `error`, `waiting` (for input), `endless`, or `unexplored` if a limit or `:max-states` stopped the search. With `:schedules t` each is `(output probability (line…))`. The machine is not changed.
    #[declare(keywords(&OPTIONS))]
    "whenever-outcomes" (vm, machine: Hosted<Guest>, options: &[Val]) => explore(vm, machine, options);
    /// The lines of a Whenever machine that may run next, as `((line . copies) …)`.
    "whenever-choices" (vm, machine: Hosted<Guest>) => {
        let choices = with_machine(machine.0, "whenever", &mut vm.heap.meter, Whenever::numbered_choices)?;
        vm.heap.list_of(choices, |heap, (line, copies)| {
            let (line, copies) = (integer(&line, heap), integer(&copies, heap));
            Ok(heap.cons(line, copies))
        })
    };
    /// Has a Whenever machine run this line as its next step, and returns what `machine-step` does. The line must be one of `whenever-choices`.
    "whenever-choose" (vm, machine: Val, line: Integer) => {
        let guest = expect::<Hosted<Guest>>(machine, vm)?.0;
        with_machine(guest, "whenever", &mut vm.heap.meter, |own: &mut Whenever, turn| own.force(&int(line), turn))?;
        vm.transfer(Transfer::Delegate("machine-step", vec![machine]))
    };
}
