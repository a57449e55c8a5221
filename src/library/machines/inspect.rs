//! What a debugger asks of a machine. One that runs a procedure needs the engine to answer.

use super::turns::advance;
use crate::guest::{Position, Status};
use crate::host::guest::Guest;
use crate::host::{IntoWhisper, Object};
use crate::print::{Style, clipped};
use crate::source::{Result, guard_host};
use crate::value::{HostCell, Val, Value};
use crate::vm::{Context, Vm};

const MOST_FIELDS: usize = 40;

/// Blocks the thread for a while, if the machine is asleep.
pub(crate) fn wait_for(cx: &mut Context, machine: &Object<Guest>) -> Result<()> {
    let is_asleep = |guest: &Guest| guest.scripted().is_some_and(|own| own.wait.is_some());
    if is_asleep(&machine.cell().borrow()) {
        let (idle, list) = (
            cx.builtin("%machines-idle")?,
            vec![machine].into_whisper(cx)?,
        );
        cx.invoke(&idle, &[list, Value::default()])?;
    }
    Ok(())
}

/// See `Machine::prepare_step`.
pub(crate) fn prepare_step(cx: &mut Context, machine: &Object<Guest>) -> Result<Position> {
    let guest = machine.cell();
    let is_starting = |guest: &Guest| {
        let is_unmarked = guest
            .scripted()
            .is_some_and(|own| own.source.is_some() && own.mark.is_none());
        is_unmarked && guest.0.status == Status::Running
    };
    while is_starting(&guest.borrow()) {
        advance(cx, guest, 0).and_then(|_| wait_for(cx, machine))?;
    }
    let (vm, guest) = (cx.vm(), &mut *guest.borrow_mut());
    let Some(own) = guest
        .scripted()
        .filter(|_| guest.0.status != Status::Halted)
    else {
        return guard_host(|| guest.0.prepare_step(&mut vm.heap.meter));
    };
    let location = match (&own.source, vm.heap.get(&own.coroutine)) {
        (Some(source), _) => own.mark.map(|mark| mark.location(source)),
        (None, Val::Coroutine(coroutine)) => {
            (coroutine.calls().into_iter()).find_map(|(_, pos)| vm.heap.locate(pos))
        }
        _ => None,
    };
    Ok(location.map_or_else(Position::default, Position::at))
}

/// See `Machine::describe_state`.
pub(crate) fn describe_state(vm: &mut Vm, guest: &HostCell<Guest>) -> Result<String> {
    let fields = match guest
        .borrow()
        .scripted()
        .map(|own| vm.heap.get(&own.fields))
    {
        None => return guard_host(|| Ok(guest.borrow().0.machine().describe_state())),
        Some(Val::Env(fields)) if !vm.heap.is_top(fields) => fields.fields(),
        Some(_) => Vec::new(),
    };
    let fields = fields
        .into_iter()
        .filter(|(_, value)| !value.is_procedure() && !value.is_syntax());
    let line = |(name, value)| {
        let (name, value) = (
            clipped(name, Style::Display, 40),
            clipped(value, Style::Write, 72),
        );
        format!("{name} = {value}")
    };
    let lines: Vec<String> = fields.take(MOST_FIELDS).map(line).collect();
    Ok(match lines.is_empty() {
        true => "This machine has no fields.".to_owned(),
        false => lines.join("\n"),
    })
}
