//! Clocks, and the process around the script.

use crate::host::primitive::{from_val, primitives};
use crate::platform::{self, Instant};
use crate::sandbox::{Access, Clock};
use crate::source::{Error, ErrorKind, Result};
use crate::value::{Str, Val};
use crate::vm::{Vm, Wait};
use std::cell::Cell;
use std::time::Duration;

from_val! {
    &'h Cell<i64>, "a clock", Val::Clock(clock) => clock;
}

pub(super) fn sleep<'h>(vm: &mut Vm<'h>, time: Duration) -> Result<Val<'h>> {
    if let Some(later) = super::repaint_first(vm, "sleep", &[Val::float(time.as_secs_f64())]) {
        return Ok(later);
    }
    let end = vm.services.clock.now()?.checked_add(time);
    vm.services.flush()?;
    let steps = u64::try_from(time.as_millis()).unwrap_or(u64::MAX);
    let is_simulated = matches!(vm.services.clock, Clock::Simulated(_));
    if vm.can_wait() {
        // Simulated time costs the host nothing to wait for.
        if vm.heap.meter.run_limits().steps.is_some() && !is_simulated {
            vm.heap.meter.spend_asleep(steps)?;
        }
        return Ok(vm.wait(Wait::Until(end)));
    }
    if is_simulated && vm.heap.meter.account().of_realm().is_some() {
        let problem = "a realm can sleep only in a task, since this would move every realm's clock";
        return Err(Error::of(ErrorKind::Denied, problem));
    }
    // A wait that the step limit would end anyway is refused before it starts.
    vm.heap.meter.spend(steps)?;
    if vm.services.clock.advance(time) {
        return Ok(Val::NIL);
    }
    let start = Instant::now();
    while let Some(left) = time.checked_sub(start.elapsed()) {
        platform::sleep(left.min(Duration::from_millis(10)));
        // This also keeps windows alive.
        vm.heap.meter.refuel()?;
    }
    Ok(Val::NIL)
}

primitives! {
    /// A clock that starts now.
    "make-clock" (vm) => vm.services.clock.nanoseconds().map(|now| Val::Clock(vm.heap.alloc(Cell::new(now))));
    /// Whether the value is a clock.
    "clock?" (vm, value: Val) => matches!(value, Val::Clock(_));
    /// The seconds since the clock started.
    "clock-elapsed" (vm, clock: &Cell<i64>) => vm.services.clock.nanoseconds().map(|now| Duration::from_nanos(now.saturating_sub(clock.get()).max(0) as u64).as_secs_f64());
    /// Starts the clock again.
    "clock-reset" (vm, clock: &Cell<i64>) => vm.services.clock.nanoseconds().map(|now| clock.set(now));
    /// The seconds since the start of 1970.
    "current-second" (vm) => vm.services.clock.since_1970().map(|time| time.as_secs_f64());
    /// Microseconds on a clock that never goes back.
    "current-jiffy" (vm) => vm.services.clock.now().map(|time| i64::try_from(time.as_micros()).unwrap_or(i64::MAX));
    /// Waits for this many seconds. Each millisecond counts as a step. In a task it pauses the task, and not the thread.
    "sleep" (vm, seconds: f64) => sleep(vm, Duration::try_from_secs_f64(seconds.max(0.0)).unwrap_or(Duration::MAX));
    /// The script's name and its arguments, as a list of strings.
    "command-line" (vm) => vm.heap.list_of(&vm.services.arguments, |heap, argument| Ok(heap.string(argument)));
    /// The value of an environment variable, or nil.
    "get-environment-variable" (vm, name: &Str) => {
        Access::require(vm.services.own.access.variables, "read environment variables")?;
        // The system is given a copy.
        super::afford(vm, name.bytes().len(), 1)?;
        std::env::var_os(&*name.text_within(&vm.heap.meter)?).map(|value| vm.heap.string(value.as_encoded_bytes()))
    };
    /// A list of `(name . value)` for every environment variable.
    "get-environment-variables" (vm) => {
        Access::require(vm.services.own.access.variables, "read environment variables")?;
        // To ask for them where there is no operating system would panic.
        vm.heap.list_of((!cfg!(bare)).then(std::env::vars_os).into_iter().flatten(), |heap, (name, value)| {
            let (name, value) = (heap.string(name.as_encoded_bytes()), heap.string(value.as_encoded_bytes()));
            Ok(heap.cons(name, value))
        })
    };
    /// Ends the run with a status from 0 to 255. `t`, or no argument, is 0, and nil is 1. No cleanup forms run, and open files are saved. It never ends a host program.
    "exit" (vm, status: Option<Val>) => {
        let status = match status {
            Some(Val::Int(status @ 0..=255)) => status as i32,
            Some(Val::Nil(_)) => 1,
            Some(other) if other != vm.heap.truth(true) => return Err(other.mismatch("a status from 0 to 255")),
            _ => 0,
        };
        Err::<(), _>(Error::of(ErrorKind::Exit(status), format!("the script exited with status {status}")))
    };
    /// Collects garbage now, and returns how many bytes are still in use. In a deterministic engine it does nothing, and returns 0.
    "collect-garbage" (cx: Context) => match cx.vm().heap.meter.limits.is_deterministic {
        true => Ok(0),
        false => cx.collect_for_script().map(|()| cx.vm().heap.meter.in_use()),
    };
}
