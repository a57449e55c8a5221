//! The protocol that all guest programs share.

use super::io::files::{beside_caller, near_caller, reading_as};
use super::numbers::big_of;
use super::{afford, couple, options, total};
use crate::guest::{Int, Language, Options, Output, Runner, Status, language_of};
use crate::host::guest::Guest;
use crate::host::primitive::{Data, Integer, expect, expect_list, primitives};
use crate::host::{Hosted, IntoWhisper, Object, make_object};
use crate::print::{self, Style};
use crate::sandbox::Access;
use crate::source::{Decoding, Error, ErrorKind, Limit, Result, Source, guard_host};
use crate::value::{HostCell, Str, Val, Value};
use crate::vm::{Context, Vm};
use std::path::PathBuf;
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

/// See `advance_in_pipe`.
const FIRST_PIPE_STEPS: u64 = 1 << 16;

pub(super) fn int(n: Integer) -> Int {
    big_of(n.0).unwrap_or_default().into_owned().into()
}

/// The options, the language that `:lang` names, and the access that `:encoding` asks for.
fn settings<'h>(
    vm: &mut Vm<'h>,
    arguments: &[Val<'h>],
) -> Result<(Options, Option<Language>, Access)> {
    let [seed, size, origin, args, lang, encoding, merge] = options(arguments, OPTIONS)?;
    let seed = match seed {
        Some(seed) => {
            Some(int(expect(seed, vm).map_err(|error| error.within(":seed"))?).low_bits())
        }
        None => vm.services.own.seed.map(|_| vm.services.random().bits()),
    };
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
    Ok((
        options,
        lang.map(|name| language(vm, &print::clipped(name, Style::Display, 40)))
            .transpose()?,
        merging(reading_as(vm, encoding)?, merge),
    ))
}

/// Takes in the `:merge-repeats` option.
pub(super) fn merging(access: Access, option: Option<Val>) -> Access {
    Access {
        merges_repeats: option.map_or(access.merges_repeats, |value| !value.is_nil()),
        ..access
    }
}

pub(crate) fn language(vm: &mut Vm, name: &str) -> Result<Language> {
    let known = vm.services.languages();
    known
        .iter()
        .rfind(|language| *language.name == *name)
        .cloned()
        .ok_or_else(|| {
            let names: Vec<&str> = known.iter().map(|language| &*language.name).collect();
            Error::range(format!(
                "expected one of the languages {}, found `{name}`",
                names.join(", ")
            ))
        })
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

/// Gives a machine one turn. A guest cannot collect, so if it is refused memory, this does.
pub(crate) fn advance(cx: &mut Context, guest: &HostCell<Guest>, most: u64) -> Result<u64> {
    let before = guest.borrow().0.steps;
    let taken = || (guest.borrow().0.steps - before) as u64;
    let turn =
        |vm: &mut Vm, most| guard_host(|| guest.borrow_mut().0.advance(most, &mut vm.heap.meter));
    let outcome = turn(cx.vm(), most).or_else(|error| {
        if error.kind() != ErrorKind::Limit(Limit::Memory) {
            return Err(error);
        }
        cx.collect()?;
        turn(cx.vm(), most - taken())
    });
    let warnings = guest.borrow_mut().0.take_warnings();
    cx.vm().services.warn(&warnings)?;
    outcome
        .map(|_| taken())
        .map_err(|error| error.called_from(Vec::new()))
}

/// Like `advance`. A turn can end early by the clock, so where a run must replay exactly this gives
/// turns until the machine has taken all the steps, or has stopped, or the task must pause.
fn advance_exactly(cx: &mut Context, guest: &HostCell<Guest>, most: u64) -> Result<u64> {
    let mut taken = 0;
    loop {
        let more = advance(cx, guest, most - taken)?;
        taken += more;
        if more == 0 || taken == most || !can_go_on_exactly(cx.vm(), guest) {
            return Ok(taken);
        }
    }
}

fn can_go_on_exactly(vm: &Vm, guest: &HostCell<Guest>) -> bool {
    let (meter, runner) = (&vm.heap.meter, &guest.borrow().0);
    must_replay(vm, runner) && !meter.pause_due() && runner.status == Status::Running
}

fn must_replay(vm: &Vm, runner: &Runner) -> bool {
    (vm.heap.meter.is_in_task() || vm.heap.meter.limits.is_deterministic) && !runner.is_program()
}

/// Runs a machine of a pipe until it has printed something for the next, or must stop.
fn advance_in_pipe(cx: &mut Context, guest: &HostCell<Guest>) -> Result<()> {
    if !must_replay(cx.vm(), &guest.borrow().0) {
        return advance(cx, guest, u64::MAX).map(drop);
    }
    let mut steps = FIRST_PIPE_STEPS;
    while advance_exactly(cx, guest, steps)? > 0
        && !guest.borrow().0.has_output()
        && can_go_on_exactly(cx.vm(), guest)
    {
        steps = steps.saturating_mul(2);
    }
    Ok(())
}

/// One turn. Returns the steps still to take, or the status if there are none or it has stopped.
fn take_turn(cx: &mut Context, guest: &HostCell<Guest>, steps: u64) -> Result<Value> {
    // This tells an outside program that it is not in a pipe.
    guest.borrow().0.is_outside(false);
    let left = steps - advance_exactly(cx, guest, steps)?;
    let status = guest.borrow().0.status;
    match status {
        Status::Running if left > 0 => left.min(i64::MAX as u64).into_whisper(cx),
        _ => Ok(cx.symbol(status.name())),
    }
}

/// Gives turns from the end of a pipe, until a machine has one that leaves it with more to do. False once the last has halted.
fn pipe_turn(cx: &mut Context, machines: &[Object<Guest>]) -> Result<bool> {
    let machines: Vec<&HostCell<Guest>> = machines.iter().map(Object::cell).collect();
    let status = |machine: &HostCell<Guest>| machine.borrow().0.status;
    if let Some(endless) = machines
        .iter()
        .find(|machine| !machine.borrow().0.machine().can_halt())
    {
        let error = Error::guest(format!(
            "a {} program never ends",
            endless.borrow().0.language
        ));
        return Err(error.with_help("use `machine-step` to run it for a while"));
    }
    for (index, machine) in machines.iter().enumerate().rev() {
        if machine.borrow().0.is_outside(true) || status(machine) != Status::Waiting {
            advance_in_pipe(cx, machine)?;
        }
        let (has_halted, is_waiting) = (
            status(machine) == Status::Halted,
            status(machine) == Status::Waiting,
        );
        let Some(next) = machines.get(index + 1) else {
            if is_waiting {
                continue;
            }
            return Ok(!has_halted);
        };
        let output = take_output(cx.vm(), machine);
        feed(cx.vm(), next, &output)?;
        if has_halted {
            next.borrow_mut().0.close_input();
        }
        if !is_waiting || !output.is_empty() {
            return Ok(true);
        }
    }
    Err(Error::guest(
        "this machine waits for input after its input was closed",
    ))
}

fn feed(vm: &mut Vm, guest: &HostCell<Guest>, bytes: &[u8]) -> Result<()> {
    let runner = &mut guest.borrow_mut().0;
    let before = runner.memory();
    runner.feed(bytes)?;
    vm.heap.meter.charge(runner.memory().saturating_sub(before));
    Ok(())
}

fn take_output(vm: &mut Vm, guest: &HostCell<Guest>) -> Vec<u8> {
    let output = guest.borrow_mut().0.take_output();
    vm.heap.meter.refund(output.capacity());
    output
}

primitives! {
    /// A machine for a file or a video. Its extension picks the language, unless `:lang` names one, and `:encoding` says how its text is saved. With `:merge-repeats t`, a caption that a video holds for several frames is one command. A relative path is looked for beside the calling file, and then in the current folder.
    #[declare(keywords(&OPTIONS))]
    "load-machine" (vm, path: PathBuf, options: &[Val]) => {
        let (path, (options, named, access)) = (near_caller(vm, &path), settings(vm, options)?);
        access.readable(&path)?;
        let unknown = || Error::range(format!("cannot tell the language of {} from its name", path.display())).with_help("name it with `:lang`");
        let language = named.or_else(|| language_of(&path, vm.services.languages()).cloned()).ok_or_else(unknown)?;
        let runner = guard_host(|| language.load(&path, &access, &options, &mut vm.heap.meter))?;
        machine_value(vm, runner)
    };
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
    /// An independent copy of a machine, with its input, output and random state.
    "machine-copy" (vm, machine: Hosted<Guest>) => {
        let runner = &machine.0.borrow().0;
        if runner.is_outside(false) {
            return Err(Error::of(ErrorKind::Type, "an outside program cannot be copied"));
        }
        vm.heap.meter.reserve(runner.memory())?;
        guard_host(|| Ok(runner.clone())).and_then(|copy| machine_value(vm, copy))
    };
    // Takes its first line of output, if that is whole or there will be no more.
    "%machine-line" (vm, machine: Hosted<Guest>) => {
        let runner = &mut machine.0.borrow_mut().0;
        if let Output::Drawing { advice } = runner.usage.output {
            return Err(Error::guest(format!("a {} program never prints a line", runner.language)).with_help(advice));
        }
        let line = runner.take_line(&mut vm.heap.meter)?;
        line.map(|line| vm.heap.string_from(line))
    };
    "%waits-for-good?" (vm, machine: Hosted<Guest>) => {
        let runner = &machine.0.borrow().0;
        runner.status == Status::Waiting && !runner.is_outside(false)
    };
    "%machine-turn" (cx: Context, machine: Object<Guest>, steps: usize) => take_turn(cx, machine.cell(), steps as u64);
    "%pipe-turn" (cx: Context, machines: Value) => {
        let vm = cx.vm();
        let machines = expect_list(vm.heap.get(&machines), vm)?;
        pipe_turn(cx, &machines)
    };
}
