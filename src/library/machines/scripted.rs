//! Machines that run a Whisper procedure.
//!
//! The procedure runs as a task inside the primitive that gives the machine its turn, so it can be paused
//! anywhere. Its ports are buffers on the heap. Input is moved to one before each turn, and output is moved
//! from the other afterwards.

use super::{machine_value, seed_of};
use crate::guest::{Runner, Status};
use crate::heap::Ptr;
use crate::host::guest::Guest;
use crate::host::primitive::{Procedure, expect, primitives};
use crate::host::scripted::{Mark, Scripted};
use crate::library::io::PortRef;
use crate::library::io::output::{new_port, note_emptied};
use crate::library::{afford, control, options};
use crate::print::{Style, clipped};
use crate::sandbox::random::Random;
use crate::source::{Error, ErrorKind, Location, Result, Source};
use crate::value::{Env, HostCell, Port, Sink, Str, Supply, Unread, Val, Value};
use crate::vm::{Context, Stop, Transfer, Vm, Wait};
use std::cell::RefCell;
use std::mem::{replace, swap};
use std::sync::Arc;
use std::task::Waker;

const OPTIONS: [&str; 4] = [":source", ":fields", ":language", ":seed"];
/// The most of Whisper's steps in one turn.
const TURN: u64 = 1 << 16;

/// What the procedure has told the machine in this turn.
struct Report {
    source: Option<Arc<Source>>,
    mark: Option<Mark>,
    /// How many of the guest's steps have ended, and how many may.
    steps: u64,
    most: u64,
    needs_input: bool,
}

impl Report {
    fn place(&self) -> Option<Location> {
        Some(self.mark?.location(self.source.as_ref()?))
    }
}

/// The machines that are running, with the innermost last.
#[derive(Default)]
struct Running(RefCell<Vec<Report>>);

pub(super) fn is_in_machine(vm: &Vm) -> bool {
    let running = vm.services.peek::<Running>();
    running.is_some_and(|running| !running.0.borrow().is_empty())
}

fn with_report<T>(vm: &Vm, job: impl FnOnce(&mut Report) -> T) -> Option<T> {
    let running = vm.services.peek::<Running>()?;
    running.0.borrow_mut().last_mut().map(job)
}

/// Ends the turn. The primitive must return this at once.
fn suspend<'h>(vm: &mut Vm<'h>) -> Result<Val<'h>> {
    if !vm.can_wait() {
        let problem = "a machine cannot pause inside a macro or a call from Rust";
        return Err(Error::of(ErrorKind::Type, problem));
    }
    Ok(vm.transfer(Transfer::Wait))
}

/// The text as a source in which every character keeps its index.
fn source_of(vm: &mut Vm, name: &str, text: &Str) -> Result<Arc<Source>> {
    afford(vm, text.bytes().len(), 3)?;
    let mut whole = String::new();
    for chunk in text.bytes().utf8_chunks() {
        whole.push_str(chunk.valid());
        whole.extend(chunk.invalid().iter().map(|_| '?'));
    }
    let whole = whole.replace("\r\n", " \n").replace('\u{FEFF}', " ");
    Source::new(name, None, whole)
}

/// The caller's parameters, with the machine's own input, and with nothing that redirects printing.
fn parameters_with<'h>(vm: &mut Vm<'h>, input: Val<'h>) -> Result<Val<'h>> {
    let names = ["current-input-port", "current-output-port", "%redirect"];
    let hidden = names.map(|name| vm.heap.intern_static(name).builtin.get());
    let mut bindings = vm.parameters().pairs().items(&mut vm.heap.meter)?;
    bindings.retain(|binding| !matches!(binding, Val::Pair(own) if hidden.contains(&own.car())));
    bindings.insert(0, vm.heap.cons(hidden[0], input));
    vm.heap.list(&bindings)
}

fn check_fields(fields: Ptr<Env>) -> Result<()> {
    const TAKEN: [&str; 4] = ["status", "steps", "language", "exit-status"];
    let names = fields.names();
    let Some(taken) = names.iter().find(|own| TAKEN.contains(&&*own.name)) else {
        return Ok(());
    };
    let problem = format!("every machine has a field named `{}`", &*taken.name);
    Err(Error::range(problem).with_help("give the variable in `:fields` another name"))
}

fn make<'h>(vm: &mut Vm<'h>, procedure: Val<'h>, arguments: &[Val<'h>]) -> Result<Val<'h>> {
    let given = options(arguments, OPTIONS)?;
    let [source, fields, language, seed] = given.map(|value| value.filter(|own| !own.is_nil()));
    let language = language.map(|name| clipped(name, Style::Display, 40));
    let language = language.as_deref().unwrap_or(Scripted::LANGUAGE);
    Scripted::check_language(language, vm.services.languages())?;
    let fields = fields.map(|fields| expect::<Ptr<Env>>(fields, vm));
    let fields = fields
        .transpose()
        .map_err(|error| error.within(":fields"))?;
    fields.map_or(Ok(()), check_fields)?;
    let source = source.map(|text| {
        let text = expect(text, vm).map_err(|error| error.within(":source"))?;
        source_of(vm, &format!("<{language}>"), text)
    });
    let source = source.transpose()?;
    let home = match procedure {
        Val::Closure(own) if !own.proto().in_prelude => own.contents().proto().contents().realm,
        _ => vm.calling_top(),
    };
    let input = new_port(
        vm,
        Unread::new(Unread::INPUT, Vec::new(), Supply::Machine).into(),
    );
    let (bytes, sink) = (Vec::new(), Sink::Machine);
    let (output, parameters) = (
        new_port(vm, Port::Writer { bytes, sink }),
        parameters_with(vm, input)?,
    );
    let (account, random) = (vm.account_for(procedure), Random::new(seed_of(vm, seed)?));
    let heap = &mut vm.heap;
    let coroutine = heap.coroutine(&[procedure], parameters, account);
    let machine = Scripted {
        coroutine: heap.root(coroutine),
        input: heap.root(input),
        output: heap.root(output),
        printing: heap.root(output),
        fields: heap.root(fields.map_or(Val::NIL, Val::Env)),
        home: heap.root(Val::Env(heap.env_of_top(home))),
        random,
        source,
        mark: None,
        wait: None,
        exit_status: None,
        is_running: false,
    };
    let machine = machine_value(
        vm,
        Runner::new(language.into(), Box::new(machine), Vec::new()),
    )?;
    if let (Val::Object(object), Some(fields)) = (machine, fields) {
        vm.heap.env_of_members(object, fields);
    }
    Ok(machine)
}

fn own(guest: &mut Guest) -> &mut Scripted {
    guest.0.machine_as_mut().expect("it runs a procedure")
}

/// Moves what has been fed to the machine into its port.
fn deliver_input(vm: &mut Vm, guest: &mut Guest) {
    if let Val::Port(port) = vm.heap.get(&own(guest).input)
        && let Port::Reader(unread) = &mut *port.borrow_mut()
        && let Supply::Machine = unread.supply
    {
        let (bytes, is_closed) = guest.0.take_input();
        let (length, capacity) = (unread.bytes.len(), unread.bytes.capacity());
        vm.heap.meter.refund(bytes.capacity());
        if !bytes.is_empty() && unread.at >= length / 2 {
            unread.compact();
        }
        unread.bytes.extend(bytes);
        vm.heap.meter.charge(unread.bytes.capacity() - capacity);
        if is_closed {
            unread.supply = Supply::Ended;
        }
    }
}

fn collect_output(vm: &mut Vm, guest: &mut Guest) {
    if let Val::Port(port) = vm.heap.get(&own(guest).output)
        && let Port::Writer { bytes, .. } = &mut *port.borrow_mut()
    {
        let (before, length) = (guest.0.memory(), bytes.len());
        guest.0.add_output(bytes);
        vm.heap
            .meter
            .charge(guest.0.memory().saturating_sub(before));
        note_emptied(vm, port, bytes, length);
    }
}

/// Gives the engine the machine's generator and its printing, or takes them back.
fn exchange_state(vm: &mut Vm, machine: &mut Scripted, outer: &mut Option<Random>) {
    swap(&mut vm.services.redirection, &mut machine.printing);
    let current = &mut vm.services.own.random;
    if replace(&mut machine.is_running, false) {
        machine.random = replace(current, outer.take()).unwrap_or_else(|| Random::new(None));
    } else {
        (*outer, machine.is_running) = (current.replace(machine.random.clone()), true);
    }
}

/// False if the machine has nothing to do yet.
fn is_ready(vm: &mut Vm, guest: &mut Guest, most: u64) -> Result<bool> {
    if !guest.0.can_take_turn(&vm.heap.meter)? || guest.0.status == Status::Waiting {
        return Ok(false);
    }
    let machine = own(guest);
    if machine.is_running {
        return Err(Error::of(ErrorKind::Type, "a machine cannot run itself"));
    }
    // With no step to take, a guest program still goes as far as the start of its first.
    let is_starting = machine.source.is_some() && machine.mark.is_none();
    let is_over = |wait: &mut Wait| wait.is_over(&mut vm.services.clock, Waker::noop());
    if (most == 0 && !is_starting) || !machine.wait.as_mut().is_none_or(is_over) {
        return Ok(false);
    }
    // The step limit must not strike inside the machine, which could then never go on.
    if vm.heap.meter.steps_left() == 0 && !vm.heap.meter.pause_due() {
        vm.heap.meter.spend(1)?;
    }
    machine.wait = None;
    Ok(true)
}

/// Runs the coroutine. The host's executor does not know of a machine, so a future is refused.
fn run(cx: &mut Context, coroutine: &Value, budget: u64) -> Result<Stop> {
    let mut stop = cx.run_inner_task(coroutine, Ok(()), budget);
    if let Some(Wait::Future { .. }) = cx.vm().services.waiting {
        cx.vm().services.waiting = None;
        let problem = "a machine or a job cannot call an asynchronous function";
        stop = cx.run_inner_task(coroutine, Err(Error::new(problem)), 1);
    }
    stop
}

pub(super) fn take_turn(cx: &mut Context, guest: &HostCell<Guest>, most: u64) -> Result<()> {
    let (vm, mut outer_random) = (cx.vm(), None);
    if !is_ready(vm, &mut guest.borrow_mut(), most)? {
        return Ok(());
    }
    deliver_input(vm, &mut guest.borrow_mut());
    let (running, first_step) = (vm.services.state::<Running>(), vm.heap.meter.steps());
    let (coroutine, budget) = {
        let guest = &mut *guest.borrow_mut();
        let machine = own(guest);
        exchange_state(vm, machine, &mut outer_random);
        running.0.borrow_mut().push(Report {
            source: machine.source.clone(),
            mark: machine.mark,
            steps: 0,
            most,
            needs_input: false,
        });
        let most = machine.source.as_ref().map_or(most, |_| TURN);
        (
            machine.coroutine.clone(),
            most.min(TURN).min(vm.heap.meter.steps_left()),
        )
    };

    let stop = run(cx, &coroutine, budget);

    let (vm, guest) = (cx.vm(), &mut *guest.borrow_mut());
    let report = running.0.borrow_mut().pop().expect("it was pushed");
    let stop = stop.map_err(|error| match report.place() {
        Some(place) if error.kind() != ErrorKind::Guest && !error.has_help() => {
            error.with_help(format!("the guest program was at {place}"))
        }
        _ => error,
    });
    collect_output(vm, guest);
    let machine = own(guest);
    exchange_state(vm, machine, &mut outer_random);
    (machine.mark, machine.wait) = (report.mark, vm.services.waiting.take());
    machine.exit_status = match stop.as_ref().map_err(Error::kind) {
        Ok(Stop::Returned) => Some(0),
        Err(ErrorKind::Exit(status)) => Some(status as u8),
        _ => None,
    };
    let has_ended = machine.exit_status.is_some();
    let steps = match report.source {
        Some(_) => report.steps + u64::from(has_ended && report.mark.is_some()),
        None => vm.heap.meter.steps().saturating_sub(first_step),
    };
    let outcome = match &stop {
        _ if has_ended || (stop.is_ok() && guest.0.status == Status::Halted) => Ok(Status::Halted),
        Ok(_) if report.needs_input && !guest.0.has_input() => Ok(Status::Waiting),
        Ok(_) => Ok(Status::Running),
        Err(error) if error.kind().catchable() => Err(error.clone()),
        Err(error) => Err(Error::guest(format!(
            "this machine was ended: {}",
            error.message()
        ))),
    };
    guest.0.end_turn(steps, &outcome);
    if has_ended { Ok(()) } else { stop.map(drop) }
}

fn begin_step<'h>(vm: &mut Vm<'h>, mark: Mark) -> Result<Val<'h>> {
    let is_last = with_report(vm, |report| {
        report.source.as_ref()?;
        report.steps += u64::from(report.mark.replace(mark).is_some());
        Some(report.steps >= report.most)
    });
    match is_last.flatten() {
        Some(true) => suspend(vm),
        _ => Ok(Val::NIL),
    }
}

/// Waits unless the port has been fed since it held this many bytes.
fn await_input<'h>(vm: &mut Vm<'h>, port: PortRef, count: usize) -> Result<Val<'h>> {
    let is_the_same = matches!(&*port.borrow(), Port::Reader(unread)
        if matches!(unread.supply, Supply::Machine) && unread.rest().len() == count);
    if !is_the_same {
        return Ok(Val::NIL);
    }
    let problem = "this is a machine's input, and only that machine can wait for it";
    with_report(vm, |_| ()).ok_or_else(|| Error::of(ErrorKind::Io, problem))?;
    let suspended = suspend(vm)?;
    with_report(vm, |report| report.needs_input = true);
    Ok(suspended)
}

primitives! {
    /// A machine that calls the thunk, whose current ports are the machine's input and output. `:fields` is an environment whose names become its fields, and `:language` names its language. With a program's text as `:source`, a step lasts from one `guest-step` to the next. The machine has its own random numbers, which `:seed` repeats.
    #[declare(keywords(&OPTIONS))]
    "make-machine" (vm, thunk: Procedure, options: &[Val]) => make(vm, thunk.0, options);
    /// Begins a step of the machine that is running. The step is at an index into the machine's `:source`, or at a line and a column, which count from 1. It does nothing unless it is in a machine that has a `:source`.
    "guest-step" (vm, index: usize, column: Option<usize>) => begin_step(vm, column.map_or(Mark::Index(index), |column| Mark::Place(index, column)))?;
    /// Like `error`. The error is of kind `guest`, and its place is that of the last `guest-step`.
    "guest-error" (vm, message: Val, values: &[Val]) => {
        let place = with_report(vm, |report| report.place());
        control::fail(vm, ErrorKind::Guest, message, values, place.flatten())
    };
    "%await-input" (vm, port: PortRef, count: usize) => await_input(vm, port, count)?;
}
