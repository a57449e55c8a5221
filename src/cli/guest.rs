//! Runs a guest program on the process's own streams.

use super::arguments::Run;
use super::debug::Session;
use super::{terminal, tiles};
use crate::guest::progress::Progress;
use crate::guest::{Figure, Language, Options, Output, Runner, Sealed, Status};
use crate::host::guest::Guest;
use crate::library::machines::inspect::wait_for;
use crate::library::machines::languages::to_start;
use crate::library::machines::turns::give_turn;
use crate::library::machines::{feed, take_output};
use crate::library::windows;
use crate::sandbox::{Format, Granted};
use crate::source::{Result, Source};
use crate::value::{HostCell, Val};
use crate::vm::{Context, Vm};
use crate::{FromWhisper, IntoWhisper, Object, Value};
use std::io::{self, IsTerminal};
use std::path::Path;
use std::rc::Rc;
use std::sync::Arc;

/// As in the language author's own interpreter.
const DEFAULT_PASSES: u64 = 101;

pub(super) fn start(
    vm: &mut Vm,
    language: &Language,
    path: &Path,
    options: &Options,
) -> Result<Runner> {
    language.load(
        path,
        &vm.services.own.access.to_named_file(),
        options,
        &mut vm.heap.meter,
    )
}

/// A guest program that the command line names.
pub(super) enum Program {
    /// With its text, unless that is in its file.
    BuiltIn(Language, Option<Arc<Source>>),
    /// In a language that a script has registered.
    Registered(Value, Arc<Source>),
}

impl Program {
    fn start(self, cx: &mut Context, run: &Run) -> Result<Object<Guest>> {
        let (vm, words) = (cx.vm(), run.command_line());
        let args = words[1..].iter().map(|word| word.as_encoded_bytes());
        let machine = match self {
            Self::Registered(language, source) => {
                let args = vm.heap.list_of(args, |heap, word| Ok(heap.string(word)))?;
                let option = [vm.heap.symbol(":args"), args];
                let options = if args.is_nil() { &[][..] } else { &option };
                let call = to_start(vm, vm.heap.get(&language), &source, Val::NIL, options)?;
                let call: Vec<Value> = call.into_iter().map(|own| vm.heap.root(own)).collect();
                let start = cx.builtin("%start-language")?;
                cx.invoke(&start, &call)?
            }
            Self::BuiltIn(language, source) => {
                let options = Options {
                    seed: vm.services.own.seed,
                    size: run.size,
                    origin: run.origin.clone().unwrap_or_default(),
                    args: args.map(<[u8]>::to_vec).collect(),
                    access: Rc::clone(&vm.services.own.access),
                    jit: vm.services.jit,
                };
                let runner = match source {
                    Some(source) => language.start(source, &options, &mut vm.heap.meter)?,
                    None => start(vm, &language, run.path(), &options)?,
                };
                Guest(runner).into_whisper(cx)?
            }
        };
        Object::from_whisper(&machine, cx)
    }
}

fn report_warnings(guest: &HostCell<Guest>) {
    for warning in guest.borrow_mut().0.take_warnings() {
        terminal::report(&warning, true);
    }
}

pub(super) fn run(
    cx: &mut Context,
    program: Program,
    run: &Run,
    debugger: Option<&mut Session>,
) -> Result<()> {
    if let Some(output) = &run.output {
        Format::Png.check_name(output)?;
    }
    let file = matches!(program, Program::BuiltIn(_, None)).then_some(run.path());
    let machine = program.start(cx, run)?;
    let guest = machine.cell();
    report_warnings(guest);
    let passes = run.iterations.unwrap_or(DEFAULT_PASSES);
    let is_drawing = matches!(guest.borrow().0.usage.output, Output::Drawing { .. });
    match debugger {
        Some(debugger) => debugger.run(cx, &machine, passes)?,
        None if run.explore => super::explore::explore(cx.vm(), guest)?,
        None if run.window => {
            let guest = guest.borrow();
            let viewed = guest
                .0
                .machine()
                .internal_figure()
                .and_then(Figure::for_viewer);
            let viewed = viewed.expect("only Whothm takes the option");
            return windows::watch_whothm(cx, viewed, file, run.iterations);
        }
        None if is_drawing => draw(cx.vm(), &mut guest.borrow_mut().0, passes)?,
        None if run.tiles => return tiles::list(cx.vm(), guest),
        None => stream(cx, &machine).inspect_err(|_| {
            if run.witness {
                // The search's own error is the one to report.
                let _ = tiles::show_furthest(guest, &cx.vm().heap.meter);
            }
        })?,
    }
    let (vm, guest) = (cx.vm(), guest.borrow());
    let Some(figure) = guest.0.machine().internal_figure() else {
        return Ok(());
    };
    let meter = &vm.heap.meter;
    if run.witness {
        tiles::show(figure, meter)?;
    }
    match &run.output {
        Some(output) => Granted::anywhere(output).write(&figure.to_png(meter)?),
        None if is_drawing => {
            figure.write_text(false, meter, &mut |piece| vm.services.print(piece))
        }
        None => Ok(()),
    }
}

fn stream(cx: &mut Context, machine: &Object<Guest>) -> Result<()> {
    ask_for_whole_input(&machine.cell().borrow().0);
    let mut progress = Some(Progress);
    while take_turn(cx, machine, u64::MAX, &mut progress)? != Status::Halted {}
    Ok(())
}

pub(super) fn ask_for_whole_input(runner: &Runner) {
    if runner.usage.needs_whole_input {
        ask_for_input();
    }
}

pub(super) fn ask_for_input() {
    if io::stdin().is_terminal() {
        terminal::say("Type the whole input, and end it with Ctrl-D.");
    }
}

/// Output goes out after each turn, and input is read only when the program waits for it.
pub(super) fn take_turn(
    cx: &mut Context,
    machine: &Object<Guest>,
    steps: u64,
    progress: &mut Option<Progress>,
) -> Result<Status> {
    let guest = machine.cell();
    let outcome = give_turn(cx, guest, steps);
    let (vm, status) = (cx.vm(), guest.borrow().0.status);
    match (
        guest.borrow().0.machine().internal_progress(Sealed),
        &progress,
    ) {
        (Some(text), Some(progress)) => progress.report(|| text.clone()),
        _ if outcome.is_err() || status != Status::Waiting => *progress = None,
        _ => {}
    }
    let output = take_output(vm, guest);
    (vm.services.print(&output)).and_then(|()| vm.services.flush())?;
    report_warnings(guest);
    match outcome.map(|_| status)? {
        Status::Halted => return Ok(status),
        Status::Running => wait_for(cx, machine)?,
        Status::Waiting => drop(pass_input(vm, guest)?),
    }
    cx.tidy()?;
    cx.vm().heap.meter.check_memory().map(|()| status)
}

/// Waits for some of the process's input, and feeds it to the machine. False at its end.
pub(super) fn pass_input(vm: &mut Vm, guest: &HostCell<Guest>) -> Result<bool> {
    let input = vm.services.peek_input()?.to_vec();
    vm.services.input.consume(input.len());
    if input.is_empty() {
        guest.borrow_mut().0.close_input();
    }
    feed(vm, guest, &input).map(|()| !input.is_empty())
}

fn draw(vm: &mut Vm, runner: &mut Runner, passes: u64) -> Result<()> {
    let progress = Progress;
    while runner.steps < passes.into() {
        runner.advance(passes - runner.steps as u64, &mut vm.heap.meter)?;
        vm.heap.meter.check_memory()?;
        progress.report(|| format!("pass {} of {passes}", runner.steps));
    }
    Ok(())
}
