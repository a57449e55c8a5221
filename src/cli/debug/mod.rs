//! `whisper debug`, and the REPL's pauses. All five languages take the same commands.

mod breakpoints;
mod guest;
mod prompt;
mod script;

pub(super) use breakpoints::{add_breakpoint, delete_breakpoint};
pub(super) use guest::Session;
pub(super) use prompt::Prompt;
pub(super) use script::attach;

use super::arguments::{Run, Shared};
use super::editor::Editor;
use super::terminal::say;
use super::{Program, builder, run_script, share_terminal, usage};
use crate::console::Breakpoint;
use crate::sandbox::Granted;
use crate::source::{ErrorKind, Result};
use crate::{InterruptHandle, Jit};
use std::path::Path;
use std::rc::Rc;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

pub(super) fn debug(options: &Run, input: Option<&Path>, shared: &Shared) -> Result<()> {
    if options.eval.is_none() && options.path() == Path::new("-") {
        usage("name the program to debug; standard input is for the debugger's commands");
    }
    let others = [
        options.window,
        options.profile,
        options.explore,
        options.tiles,
    ];
    if others.contains(&true) || options.bundle.is_some() {
        usage("--window, --profile, --explore, --tiles and --bundle do not go with `debug`");
    }
    // Native code would not notice a request to pause.
    let mut engine = builder(shared, &options.command_line())
        .jit(Jit::Never)
        .build();
    match input {
        Some(file) => {
            let file = Granted::anywhere(file).open()?;
            engine.vm().services.input = Box::new(std::io::BufReader::new(file));
        }
        None => share_terminal(&mut engine),
    }
    let (program, interrupt) = (
        Program::of(&mut engine, options, shared)?,
        engine.interrupt_handle(),
    );
    let prompt = Prompt::new(Rc::new(Editor::start(interrupt.clone())), interrupt.clone());
    say("Type ,help for the commands.");
    match program {
        Program::Script(source) => {
            attach(&mut engine, prompt, ErrorKind::Exit(0));
            engine.set_breakpoints(vec![Breakpoint::UncaughtError]);
            engine.pause_at_next_line(true);
            let request = engine
                .vm()
                .with_debugger(|debugger| Arc::clone(&debugger.request));
            pause_on_ctrl_c(request.unwrap_or_default(), interrupt);
            run_script(&mut engine, &source, options)?;
        }
        Program::Guest(program) => {
            let mut session = Session::new(prompt, input.is_none());
            pause_on_ctrl_c(Arc::clone(&session.request), interrupt);
            engine.enter(|cx| super::guest::run(cx, program, options, Some(&mut session)))?;
        }
    }
    prompt::end_line(engine.vm())?;
    say("The program has ended.");
    Ok(())
}

/// If the program has not paused by the next Ctrl-C, that one stops it.
fn pause_on_ctrl_c(request: Arc<AtomicBool>, interrupt: InterruptHandle) {
    let _ = ctrlc::set_handler(move || {
        if request.swap(true, Ordering::Relaxed) {
            interrupt.interrupt();
        }
    });
}
