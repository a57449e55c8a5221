//! Runs a guest program on the process's own streams.

use super::arguments::Run;
use super::debug::Session;
use super::terminal;
use crate::guest::progress::Progress;
use crate::guest::{Figure, Language, Options, Output, Runner, Sealed, Status};
use crate::library::windows;
use crate::sandbox::{Format, Granted};
use crate::source::{Result, Source};
use crate::vm::{Context, Vm};
use std::io::{self, IsTerminal, Write};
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

/// Runs `source` if there is one, and otherwise the file.
pub(super) fn run(
    cx: &mut Context,
    language: &Language,
    source: Option<Arc<Source>>,
    run: &Run,
    debugger: Option<&mut Session>,
) -> Result<()> {
    if let Some(output) = &run.output {
        Format::Png.check_name(output)?;
    }
    let (vm, path) = (cx.vm(), run.path());
    let args = run.command_line()[1..]
        .iter()
        .map(|arg| arg.as_encoded_bytes().to_vec())
        .collect();
    let options = Options {
        seed: vm.services.own.seed,
        size: run.size,
        origin: run.origin.clone().unwrap_or_default(),
        args,
        access: Rc::clone(&vm.services.own.access),
        jit: vm.services.jit,
    };
    let file = source.is_none().then_some(path);
    let mut runner = match source {
        Some(source) => language.start(source, &options, &mut vm.heap.meter)?,
        None => start(vm, language, path, &options)?,
    };
    vm.heap.meter.charge(runner.memory());
    runner
        .take_warnings()
        .iter()
        .for_each(|warning| terminal::report(warning, true));
    let passes = run.iterations.unwrap_or(DEFAULT_PASSES);
    let is_drawing = matches!(runner.usage.output, Output::Drawing { .. });
    let viewed = runner
        .machine()
        .internal_figure()
        .and_then(Figure::for_viewer);
    match (debugger, viewed) {
        (Some(debugger), _) => debugger.run(vm, &mut runner, passes)?,
        (None, Some(program)) if run.window => {
            return windows::watch_whothm(cx, program, file, run.iterations);
        }
        (None, _) if is_drawing => draw(vm, &mut runner, passes)?,
        (None, _) => stream(vm, &mut runner)?,
    }
    let Some(figure) = runner.machine().internal_figure() else {
        return Ok(());
    };
    let meter = &vm.heap.meter;
    if run.witness {
        figure.write_text(terminal::wants_colour(&io::stderr()), meter, &mut |piece| {
            // If standard error is closed, there is nobody to tell.
            let _ = io::stderr().write_all(piece);
            Ok(())
        })?;
    }
    match &run.output {
        Some(output) => Granted::anywhere(output).write(&figure.to_png(meter)?),
        None if is_drawing => {
            figure.write_text(false, meter, &mut |piece| vm.services.print(piece))
        }
        None => Ok(()),
    }
}

fn stream(vm: &mut Vm, runner: &mut Runner) -> Result<()> {
    ask_for_whole_input(runner);
    let mut progress = Some(Progress);
    while take_turn(vm, runner, u64::MAX, &mut progress)? != Status::Halted {}
    Ok(())
}

pub(super) fn ask_for_whole_input(runner: &Runner) {
    if runner.usage.needs_whole_input && io::stdin().is_terminal() {
        terminal::say("Type the whole input, and end it with Ctrl-D.");
    }
}

/// Output goes out after each turn, and input is read only when the program waits for it.
pub(super) fn take_turn(
    vm: &mut Vm,
    runner: &mut Runner,
    steps: u64,
    progress: &mut Option<Progress>,
) -> Result<Status> {
    let status = runner.advance(steps, &mut vm.heap.meter);
    match (runner.machine().internal_progress(Sealed), &progress) {
        (Some(text), Some(progress)) => progress.report(|| text.clone()),
        _ if !matches!(status, Ok(Status::Waiting)) => *progress = None,
        _ => {}
    }
    let output = runner.take_output();
    vm.heap.meter.refund(output.capacity());
    vm.services
        .print(&output)
        .and_then(|()| vm.services.flush())?;
    runner
        .take_warnings()
        .iter()
        .for_each(|warning| terminal::report(warning, true));
    let status = status?;
    match status {
        Status::Halted => return Ok(status),
        Status::Running => {}
        Status::Waiting => {
            let (input, before) = (vm.services.peek_input()?, runner.memory());
            let count = input.len();
            if count == 0 {
                runner.close_input()
            } else {
                runner.feed(input)?
            }
            vm.services.input.consume(count);
            vm.heap.meter.charge(runner.memory().saturating_sub(before));
        }
    }
    vm.heap.meter.check_memory().map(|()| status)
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
