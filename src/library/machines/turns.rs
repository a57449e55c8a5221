//! Gives machines their turns, alone or in a pipe.

use super::{feed, scripted, take_output};
use crate::guest::{Pace, Runner, Status};
use crate::host::guest::Guest;
use crate::host::primitive::{expect_list, primitives};
use crate::host::{IntoWhisper, Object};
use crate::source::{Error, ErrorKind, Limit, Result, guard_host};
use crate::value::{HostCell, Value};
use crate::vm::{Context, Vm};

/// The length of a turn in a pipe, where the clock must not decide it.
const PIPE_STEPS: u64 = 1 << 16;

/// Gives a machine one turn, and returns the steps that it took. A guest cannot collect, so if it is
/// refused memory, this does.
pub(crate) fn give_turn(cx: &mut Context, guest: &HostCell<Guest>, most: u64) -> Result<u64> {
    let before = guest.borrow().0.steps;
    let taken = || (guest.borrow().0.steps - before) as u64;
    if guest.borrow().scripted().is_some() {
        return scripted::take_turn(cx, guest, most).map(|()| taken());
    }
    let turn =
        |vm: &mut Vm, most| guard_host(|| guest.borrow_mut().0.advance(most, &mut vm.heap.meter));
    let outcome = turn(cx.vm(), most).or_else(|error| {
        if error.kind() != ErrorKind::Limit(Limit::Memory) {
            return Err(error);
        }
        cx.collect()?;
        turn(cx.vm(), most - taken())
    });
    outcome.map(|_| taken())
}

/// Like `give_turn`, and reports the machine's warnings.
pub(crate) fn advance(cx: &mut Context, guest: &HostCell<Guest>, most: u64) -> Result<u64> {
    let outcome = give_turn(cx, guest, most);
    let warnings = guest.borrow_mut().0.take_warnings();
    cx.vm().services.warn(&warnings)?;
    outcome.map_err(|error| error.called_from(Vec::new()))
}

/// Like `advance`. A turn can end early by the clock, so where a run must replay exactly this gives
/// turns until the machine has taken all the steps, or has stopped, or the task must pause.
fn advance_exactly(cx: &mut Context, guest: &HostCell<Guest>, most: u64) -> Result<u64> {
    let mut taken = 0;
    loop {
        let more = advance(cx, guest, most - taken)?;
        taken += more;
        if more == 0 || taken >= most || !can_go_on_exactly(cx.vm(), guest) {
            return Ok(taken.min(most));
        }
    }
}

fn can_go_on_exactly(vm: &Vm, guest: &HostCell<Guest>) -> bool {
    let (meter, runner) = (&vm.heap.meter, &guest.borrow().0);
    must_replay(vm, runner) && !meter.pause_due() && runner.status == Status::Running
}

fn must_replay(vm: &Vm, runner: &Runner) -> bool {
    let meter = &vm.heap.meter;
    (meter.is_in_task() || meter.limits.is_deterministic) && runner.outside().is_none()
}

fn set_pace(guest: &HostCell<Guest>, pace: Pace) {
    if let Some(outside) = guest.borrow().0.outside() {
        outside.pace.set(pace);
    }
}

fn advance_in_pipe(cx: &mut Context, guest: &HostCell<Guest>, most: u64) -> Result<u64> {
    set_pace(guest, Pace::Pipe);
    if !must_replay(cx.vm(), &guest.borrow().0) {
        return advance(cx, guest, most);
    }
    advance_exactly(cx, guest, most.min(PIPE_STEPS))
}

/// One turn. Returns the steps still to take, or the status if there are none or it has stopped.
fn take_turn(cx: &mut Context, guest: &HostCell<Guest>, steps: u64, pace: Pace) -> Result<Value> {
    set_pace(guest, pace);
    let left = steps - advance_exactly(cx, guest, steps)?;
    let status = guest.borrow().0.status;
    match status {
        Status::Running if left > 0 => left.min(i64::MAX as u64).into_whisper(cx),
        _ => Ok(cx.symbol(status.name())),
    }
}

fn refuse_endless(machines: &[&HostCell<Guest>]) -> Result<()> {
    let is_endless = |machine: &&&HostCell<Guest>| !machine.borrow().0.machine().can_halt();
    let Some(endless) = machines.iter().find(is_endless) else {
        return Ok(());
    };
    let problem = format!("a {} program never ends", endless.borrow().0.language);
    Err(Error::guest(problem).with_help("use `machine-step` to run it for a while"))
}

/// Gives turns from the end of a pipe, until a machine has one that leaves it with more to do. Returns
/// the index of that machine, or `None` once the last has halted. They take `most` steps together.
fn pipe_turn(cx: &mut Context, machines: &[Object<Guest>], mut most: u64) -> Result<Option<usize>> {
    let machines: Vec<&HostCell<Guest>> = machines.iter().map(Object::cell).collect();
    let status = |machine: &HostCell<Guest>| machine.borrow().0.status;
    refuse_endless(&machines)?;
    for (index, machine) in machines.iter().enumerate().rev() {
        if machine.borrow().0.outside().is_some() || status(machine) != Status::Waiting {
            most = most.saturating_sub(advance_in_pipe(cx, machine, most)?);
        }
        let (has_halted, is_waiting) = (
            status(machine) == Status::Halted,
            status(machine) == Status::Waiting,
        );
        let Some(next) = machines.get(index + 1) else {
            if is_waiting {
                continue;
            }
            return Ok((!has_halted).then_some(index));
        };
        let output = take_output(cx.vm(), machine);
        feed(cx.vm(), next, &output)?;
        if has_halted {
            next.borrow_mut().0.close_input();
        }
        if !is_waiting || !output.is_empty() {
            return Ok(Some(index));
        }
    }
    Err(Error::guest(
        "this machine waits for input after its input was closed",
    ))
}

primitives! {
    "%machine-turn" (cx: Context, machine: Object<Guest>, steps: usize) => take_turn(cx, machine.cell(), steps as u64, Pace::Step);
    // The same, and an outside program is not waited for.
    "%machine-poll" (cx: Context, machine: Object<Guest>, steps: usize) => take_turn(cx, machine.cell(), steps as u64, Pace::Poll);
    // The index of the first machine that has had a turn, or nil once the last has halted.
    "%pipe-turn" (cx: Context, machines: Value, steps: Option<usize>) => {
        let vm = cx.vm();
        let machines = expect_list(vm.heap.get(&machines), vm)?;
        pipe_turn(cx, &machines, steps.map_or(u64::MAX, |steps| steps as u64))
    };
}
