//! Sleeps while machines have nothing to do, and the timeouts of those who wait for them.

use crate::guest::{Bell, Datum, Status};
use crate::host::Hosted;
use crate::host::guest::Guest;
use crate::host::primitive::{expect_list, primitives};
use crate::library::{repaint_first, system};
use crate::platform::Instant;
use crate::print::{Style, clipped};
use crate::sandbox::Clock;
use crate::source::{Error, ErrorKind, Result};
use crate::value::Val;
use crate::vm::{Vm, Wait};
use std::sync::{Arc, LazyLock};
use std::task::{Wake, Waker};
use std::thread::{self, Thread};
use std::time::Duration;

/// A blocked thread looks at its limits and its windows this often. A task looks this often for input
/// that another task may have fed.
const SHORT_NAP: Duration = Duration::from_millis(10);
/// A bell has only one listener, so a task does not rely on it for longer than this.
const LONG_NAP: Duration = Duration::from_millis(100);
/// An error shows this many bytes from the end of a machine's output.
const SHOWN: usize = 400;

/// What would give some idle machines more to do.
#[derive(Default)]
struct Needs {
    bells: Vec<Arc<Bell>>,
    time: Option<Duration>,
    input: bool,
}

impl Needs {
    fn within(&mut self, time: Duration) {
        self.time = Some(self.time.map_or(time, |other| other.min(time)));
    }

    /// `None` if a machine has work now.
    fn of(machines: &[Hosted<Guest>], clock: &Clock) -> Option<Self> {
        let mut needs = Self::default();
        for machine in machines {
            let guest = machine.0.borrow();
            let wait = guest.scripted().and_then(|own| own.wait.as_ref());
            match (guest.0.status, guest.0.outside(), wait) {
                (Status::Halted, ..) => {}
                (_, Some(outside), _) => needs.bells.push(Arc::clone(&outside.bell)),
                (Status::Waiting, ..) => needs.input = true,
                (.., Some(Wait::Until(time))) => {
                    needs.within(
                        time.map_or(Duration::MAX, |at| at.saturating_sub(clock.reading())),
                    );
                }
                (.., Some(Wait::Programs { bells, until, .. })) => {
                    needs.bells.extend(bells.iter().cloned());
                    needs.within(*until - Instant::now().min(*until));
                }
                _ => return None,
            }
        }
        let is_over = needs.time == Some(Duration::ZERO);
        (!is_over && !needs.bells.iter().any(|bell| bell.is_rung())).then_some(needs)
    }
}

struct Sleeper(Thread);

impl Wake for Sleeper {
    fn wake(self: Arc<Self>) {
        self.0.unpark();
    }
}

/// Returns when one of the machines may have work, or sooner. Each millisecond counts as a step.
fn idle<'h>(vm: &mut Vm<'h>, list: Val<'h>, most: Option<Duration>) -> Result<Val<'h>> {
    let machines = expect_list(list, vm)?;
    let Some(mut needs) = Needs::of(&machines, &vm.services.clock) else {
        return Ok(Val::NIL);
    };
    most.into_iter().for_each(|most| needs.within(most));
    if needs.input && vm.can_wait() {
        needs.within(SHORT_NAP);
    }
    if needs.bells.is_empty() {
        return (needs.time).map_or(Ok(Val::NIL), |time| system::sleep(vm, time));
    }
    if let Some(later) = repaint_first(vm, "%machines-idle", &[list, Val::Int(0)]) {
        return Ok(later);
    }
    vm.services.flush()?;
    let (since, time) = (Instant::now(), needs.time.unwrap_or(Duration::MAX));
    if vm.can_wait() {
        let (bells, until) = (needs.bells, since + time.min(LONG_NAP));
        return Ok(vm.wait(Wait::Programs {
            bells,
            since,
            until,
        }));
    }
    let waker = Waker::from(Arc::new(Sleeper(thread::current())));
    if !needs.bells.iter().any(|bell| bell.listen(&waker)) {
        thread::park_timeout(time.min(SHORT_NAP));
        vm.cool();
    }
    vm.heap.meter.spend(since.elapsed().as_millis() as u64)?;
    vm.heap.meter.refuel().map(|()| Val::NIL)
}

/// In microseconds. It is the scripts' clock, except that an outside program keeps real time.
fn now<'h>(vm: &mut Vm<'h>, list: Val<'h>) -> Result<i64> {
    static START: LazyLock<Instant> = LazyLock::new(Instant::now);
    let is_outside = |machine: &Hosted<Guest>| machine.0.borrow().0.outside().is_some();
    let now = match expect_list(list, vm)?.iter().any(is_outside) {
        true => START.elapsed(),
        false => vm.services.clock.now()?,
    };
    Ok(i64::try_from(now.as_micros()).unwrap_or(i64::MAX))
}

fn end_of(vm: &mut Vm, text: &[u8]) -> String {
    let end = vm.heap.string(&text[text.len().saturating_sub(SHOWN)..]);
    clipped(end, Style::Write, 8 * SHOWN)
}

/// An error that shows the output that the machine still holds, and how an outside program has fared.
fn unfinished(vm: &mut Vm, kind: ErrorKind, problem: Val, machine: &Guest) -> Error {
    let (output, problem) = (machine.0.output(), clipped(problem, Style::Display, 400));
    let end = end_of(vm, output);
    let shown = match output.len() {
        0 => "there is no new output".to_owned(),
        1..=SHOWN => format!("the output so far is {end}"),
        length => format!("the {length} bytes of output so far end with {end}"),
    };
    let mut message = format!("{problem}; {shown}");
    if machine.0.outside().is_some() {
        let field = |name| machine.0.machine().field(name).0;
        if let Datum::Int(status) = field("exit-status") {
            message += &format!("; the exit status is {status}");
        }
        if let Datum::Text(errors) = field("errors")
            && !errors.is_empty()
        {
            message += &format!("; standard error ends with {}", end_of(vm, &errors));
        }
    }
    Error::of(kind, message)
}

primitives! {
    "%machines-idle" (vm, machines: Val, microseconds: Val) => match microseconds {
        Val::Int(most) => idle(vm, machines, Some(Duration::from_micros(most.max(0) as u64)))?,
        _ => idle(vm, machines, None)?,
    };
    "%machines-time" (vm, machines: Val) => now(vm, machines);
    "%machines-steps" (vm, machines: Val) => {
        let all = expect_list::<Hosted<Guest>>(machines, vm)?;
        let steps = all.iter().map(|machine| num_bigint::BigInt::from(machine.0.borrow().0.steps));
        steps.sum::<num_bigint::BigInt>()
    };
    "%waits-for-good?" (vm, machine: Hosted<Guest>) => {
        let runner = &machine.0.borrow().0;
        runner.status == Status::Waiting && runner.outside().is_none()
    };
    "%machine-halted?" (vm, machine: Hosted<Guest>) => machine.0.borrow().0.status == Status::Halted;
    "%machine-unfinished" (vm, machine: Hosted<Guest>, is_late: Val, problem: Val) => {
        let kind = if is_late.is_nil() { ErrorKind::Guest } else { ErrorKind::Timeout };
        Err::<(), _>(unfinished(vm, kind, problem, &machine.0.borrow()))
    };
}
