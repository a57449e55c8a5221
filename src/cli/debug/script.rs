//! The prompt at a pause in Whisper code.

use super::prompt::{Order, Prompt, end_line, show_lines};
use super::{add_breakpoint, delete_breakpoint};
use crate::cli::terminal::{self, say};
use crate::console::{Cause, Frame, Pause, Resume, pretty};
use crate::print::brief;
use crate::source::{Error, ErrorKind, Result, Source};
use crate::value::{Name, Place};
use crate::vm::Vm;
use crate::{Context, Engine, Value};

const MOST_FRAMES: usize = 40;
const MOST_VARIABLES: usize = 60;

/// `,quit` ends the run with an error of kind `quitting`.
pub(in crate::cli) fn attach(engine: &mut Engine, mut prompt: Prompt, quitting: ErrorKind) {
    engine.set_debugger(move |cx, pause| {
        let resume = converse(cx, pause, &mut prompt)?;
        resume.ok_or_else(|| Error::of(quitting, "stopped at the debugger's prompt"))
    });
}

fn show_frame(frame: &Frame) {
    say(&format!("In {} at {}", frame.procedure, frame.location));
    show_lines(&frame.location, 0);
    if frame.is_copy {
        say(
            "This code was compiled before `,break` or `,debug`, so `set` changes only a copy of its variables.",
        );
    }
}

fn converse(cx: &mut Context, pause: &mut Pause, prompt: &mut Prompt) -> Result<Option<Resume>> {
    end_line(cx.vm())?;
    if let Cause::Error(error) = &pause.cause {
        say(&format!("Paused at an error: {}", error.message()));
    }
    let mut selected = 0;
    show_frame(&pause.frames[selected]);
    loop {
        let frame = &pause.frames[selected];
        match prompt.ask(&format!("debug:{}", frame.procedure), &frame.scope, cx.vm())? {
            Order::Go(resume) => return Ok(Some(resume)),
            Order::Quit => return Ok(None),
            Order::Frame(number) => select(&pause.frames, Some(number), &mut selected),
            Order::Up => select(&pause.frames, Some(selected + 1), &mut selected),
            Order::Down => select(&pause.frames, selected.checked_sub(1), &mut selected),
            Order::Break(place) => {
                add_breakpoint(&mut pause.breakpoints, &place, Some(&frame.location.source));
            }
            Order::Delete(number) => delete_breakpoint(&mut pause.breakpoints, &number),
            Order::Frames => show_frames(&pause.frames, selected),
            Order::Variables => show_variables(&frame.scope, cx.vm()),
            Order::List => show_lines(&frame.location, 5),
            Order::Evaluate(text) => evaluate(cx, &frame.scope, &text)?,
        }
    }
}

fn select(frames: &[Frame], wanted: Option<usize>, selected: &mut usize) {
    match wanted.filter(|&number| number < frames.len()) {
        Some(number) => {
            *selected = number;
            show_frame(&frames[number]);
        }
        None => say(&format!("The frames go from 0 to {}.", frames.len() - 1)),
    }
}

fn show_frames(frames: &[Frame], selected: usize) {
    let first = selected.saturating_sub(MOST_FRAMES / 2);
    for (number, frame) in frames.iter().enumerate().skip(first).take(MOST_FRAMES) {
        let mark = if number == selected { "=>" } else { "  " };
        say(&format!(
            "{mark} {number} {} at {}",
            frame.procedure, frame.location
        ));
    }
    if frames.len() > first + MOST_FRAMES {
        say("   … and more");
    }
}

/// The innermost come first. At the top level they are the script's globals, without its procedures.
fn show_variables(scope: &Value, vm: &mut Vm) {
    let here = vm
        .heap
        .env_of(vm.heap.get(scope))
        .unwrap_or(vm.heap.globals);
    let scopes = std::iter::successors(Some(here), |env| env.contents().parent());
    let own = scopes
        .take_while(|&env| !vm.heap.is_top(env))
        .flat_map(|env| env.contents().names());
    let mut names: Vec<_> = own
        .filter(|name| !name.is_alias())
        .take(10 * MOST_VARIABLES)
        .collect();
    if vm.heap.is_top(here) {
        let mut globals: Vec<_> = vm.heap.own_global_names().collect();
        globals.sort_unstable();
        let globals = globals
            .into_iter()
            .filter_map(|name| vm.heap.find_symbol(name));
        names.extend(
            globals.filter(|name| !name.nearest().is_procedure() && !name.nearest().is_syntax()),
        );
    }
    let mut lines = Vec::new();
    for name in names {
        let value = match here.place(&Name::new(name)).0 {
            Place::Slot(env, slot) => env.contents().slot(slot),
            Place::Global => vm.global_for(here, name).nearest(),
            Place::Member(..) => continue,
        };
        let line = format!("{} = {}", name.name, brief(value));
        if !value.is_unbound() && !lines.contains(&line) && lines.len() < MOST_VARIABLES {
            lines.push(line);
        }
    }
    say(&if lines.is_empty() {
        "There are no variables here.".to_owned()
    } else {
        lines.join("\n")
    });
}

pub(super) fn evaluate(cx: &mut Context, scope: &Value, text: &str) -> Result<()> {
    // The program may be printing into a string.
    let programs = std::mem::take(&mut cx.vm().services.redirection);
    let outcome = Source::new("<debug>", None, text)
        .and_then(|source| cx.run_source::<Value>(&source, scope));
    cx.vm().services.redirection = programs;
    end_line(cx.vm())?;
    match outcome {
        Ok(value) => say(&pretty(&value)),
        Err(error) if matches!(error.kind(), ErrorKind::Exit(_) | ErrorKind::OutputClosed) => {
            return Err(error);
        }
        Err(error) => terminal::report(&error, false),
    }
    Ok(())
}
