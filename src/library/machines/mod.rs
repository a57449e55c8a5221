//! The protocol that all guest programs share.

pub(crate) mod inspect;
pub(super) mod jobs;
pub(crate) mod languages;
pub(super) mod schedules;
pub(super) mod scripted;
pub(crate) mod turns;
pub(super) mod waiting;

pub(crate) use languages::language;

use super::io::files::{beside_caller, reading_as};
use super::numbers::big_of;
use super::{afford, couple, options, total};
use crate::guest::{Int, Options, Runner};
use crate::host::guest::Guest;
use crate::host::primitive::{Data, Integer, expect, expect_list, primitives};
use crate::host::{FromWhisper, Hosted, Object, make_object};
use crate::sandbox::Access;
use crate::snapshot;
use crate::source::{Decoding, Error, ErrorKind, Result, Source, guard_host};
use crate::value::{HostCell, Str, Val, Value};
use crate::vm::{Context, Vm};
use std::rc::Rc;

pub(super) const OPTIONS: [&str; 7] = [
    ":seed",
    ":size",
    ":origin",
    ":args",
    ":lang",
    ":encoding",
    ":merge-repeats",
];

const COPY_OPTIONS: [&str; 1] = [":seed"];

pub(super) fn int(n: Integer) -> Int {
    big_of(n.0).unwrap_or_default().into_owned().into()
}

/// Takes in the `:seed` option. Without one, an engine that has a seed draws the machine's.
fn seed_of<'h>(vm: &mut Vm<'h>, option: Option<Val<'h>>) -> Result<Option<u64>> {
    Ok(match option {
        Some(seed) => {
            Some(int(expect(seed, vm).map_err(|error| error.within(":seed"))?).low_bits())
        }
        None => vm.services.own.seed.map(|_| vm.services.random().bits()),
    })
}

/// The options, and the access that `:encoding` asks for.
fn settings<'h>(vm: &mut Vm<'h>, arguments: &[Val<'h>]) -> Result<(Options, Access)> {
    let [seed, size, origin, args, _, encoding, merge] = options(arguments, OPTIONS)?;
    let seed = seed_of(vm, seed)?;
    let size = size
        .map(|size| couple::<usize>(size, ":size", vm))
        .transpose()?
        .map(|(width, height)| (width as u64, height as u64));
    let origin = origin
        .map(|origin| couple(origin, ":origin", vm))
        .transpose()?
        .map(|(x, y)| (int(x), int(y)))
        .unwrap_or_default();
    let args =
        expect_list::<&Str>(args.unwrap_or(Val::NIL), vm).map_err(|error| error.within(":args"))?;
    afford(vm, total(args.iter().map(|arg| arg.bytes().len())), 6)?;
    let options = Options {
        seed,
        size,
        origin,
        args: args.iter().map(|arg| arg.bytes().to_vec()).collect(),
        access: Rc::new(merging(Access::clone(&vm.services.own.access), merge)),
        jit: vm.services.jit,
    };
    Ok((options, merging(reading_as(vm, encoding)?, merge)))
}

/// Takes in the `:merge-repeats` option.
pub(super) fn merging(access: Access, option: Option<Val>) -> Access {
    Access {
        merges_repeats: option.map_or(access.merges_repeats, |value| !value.is_nil()),
        ..access
    }
}

pub(super) fn machine_value<'h>(vm: &mut Vm<'h>, mut runner: Runner) -> Result<Val<'h>> {
    vm.services.warn(&runner.take_warnings())?;
    vm.heap.meter.work_on_memory(runner.memory())?;
    Ok(Val::Object(make_object(Guest(runner), vm)))
}

/// Program text that a script supplied. A file that it calls lies beside the script.
pub(super) fn guest_source<'h>(
    vm: &mut Vm<'h>,
    language: &str,
    text: Val<'h>,
) -> Result<std::sync::Arc<Source>> {
    let bytes = expect::<&Str>(text, vm)?.bytes();
    afford(vm, bytes.len(), 2)?;
    let name = format!("<{language}>");
    Source::decoded(
        &name,
        Some(&beside_caller(vm, name.as_ref())),
        bytes.to_vec(),
        Decoding::Guess,
    )
}

/// `(language text option…)`.
pub(crate) fn construct<'h>(vm: &mut Vm<'h>, name: &str, arguments: &[Val<'h>]) -> Result<Val<'h>> {
    let (&text, arguments) = arguments
        .split_first()
        .ok_or_else(|| Error::arity(1, None, 0))?;
    let (source, (options, ..)) = (guest_source(vm, name, text)?, settings(vm, arguments)?);
    let runner = language(vm, name)?.start(source, &options, &mut vm.heap.meter)?;
    machine_value(vm, runner)
}

/// A procedure's machine is copied with all that its procedure holds, as `marshal` copies a value.
fn copy(cx: &mut Context, machine: &Object<Guest>) -> Result<Value> {
    let home = machine
        .cell()
        .borrow()
        .scripted()
        .map(|own| own.home.clone());
    if let Some(home) = home {
        return cx.on_account_of(&home, |cx| {
            let bytes = snapshot::marshal(cx, machine.as_ref(), &home)?;
            snapshot::unmarshal(cx, &bytes, &home)
        });
    }
    let (vm, runner) = (cx.vm(), &machine.cell().borrow().0);
    if runner.outside().is_some() {
        return Err(Error::of(
            ErrorKind::Type,
            "an outside program cannot be copied",
        ));
    }
    vm.heap.meter.reserve(runner.memory())?;
    let copy = guard_host(|| Ok(runner.clone()))?;
    machine_value(vm, copy).map(|copy| vm.heap.root(copy))
}

fn copy_with(cx: &mut Context, machine: &Object<Guest>, arguments: &[Value]) -> Result<Value> {
    let vm = cx.vm();
    let [seed] = super::held_options(arguments, COPY_OPTIONS, vm)?;
    let seed = seed.map(|seed| seed_of(vm, Some(seed))).transpose()?;
    let copy = copy(cx, machine)?;
    let reseeded = Object::<Guest>::from_whisper(&copy, cx)?;
    let runner = &mut reseeded.cell().borrow_mut().0;
    if seed.flatten().is_some_and(|seed| !runner.reseed(seed)) {
        let problem = format!(
            "a {} machine has no random numbers to reseed",
            runner.language
        );
        return Err(Error::of(ErrorKind::Type, problem));
    }
    Ok(copy)
}

fn kill(cx: &mut Context, machine: &Object<Guest>) {
    let guest = &mut *machine.cell().borrow_mut();
    let before = guest.0.memory();
    guest.0.kill();
    cx.vm()
        .heap
        .meter
        .charge(guest.0.memory().saturating_sub(before));
    if let Some(own) = guest.scripted().filter(|own| !own.is_running) {
        cx.cancel_task(&own.coroutine);
    }
}

pub(crate) fn feed(vm: &mut Vm, guest: &HostCell<Guest>, bytes: &[u8]) -> Result<()> {
    let runner = &mut guest.borrow_mut().0;
    let before = runner.memory();
    runner.feed(bytes)?;
    vm.heap.meter.charge(runner.memory().saturating_sub(before));
    Ok(())
}

pub(crate) fn take_output(vm: &mut Vm, guest: &HostCell<Guest>) -> Vec<u8> {
    let output = guest.borrow_mut().0.take_output();
    vm.heap.meter.refund(output.capacity());
    output
}

primitives! {
    /// Whether the value is a machine.
    "machine?" (vm, value: Val) => Hosted::<Guest>::of(value).is_some();
    /// Gives a machine more input, as a string or a bytevector.
    "machine-feed" (vm, machine: Hosted<Guest>, input: Data) => afford(vm, input.0.len(), 2).and_then(|()| feed(vm, machine.0, &input.0));
    /// Tells a machine that no more input will come.
    "machine-close-input" (vm, machine: Hosted<Guest>) => machine.0.borrow_mut().0.close_input();
    /// Takes what a machine has printed since the last take, as a string. Bytes that are not UTF-8 are kept.
    "machine-output" (vm, machine: Hosted<Guest>) => {
        let output = take_output(vm, machine.0);
        vm.heap.string_from(output)
    };
    /// Takes what a machine has printed since the last take, as a bytevector.
    "machine-output-bytes" (vm, machine: Hosted<Guest>) => {
        let output = take_output(vm, machine.0);
        vm.heap.bytes(output)
    };
    /// An independent copy of a machine, with its input, output and random state. `:seed` gives the copy other random numbers.
    #[declare(keywords(&COPY_OPTIONS))]
    "machine-copy" (cx: Context, machine: Object<Guest>, options: Vec<Value>) => copy_with(cx, &machine, &options);
    /// Halts a machine where it stands. An outside program is killed. What the machine has printed can still be taken.
    "machine-kill" (cx: Context, machine: Object<Guest>) => kill(cx, &machine);
    // Takes its first line of output, if that is whole or there will be no more.
    "%machine-line" (vm, machine: Hosted<Guest>) => {
        let line = machine.0.borrow_mut().0.take_line(&mut vm.heap.meter)?;
        line.map(|line| vm.heap.string_from(line))
    };
}
