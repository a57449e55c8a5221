//! `process`, and the ending of the programs that an engine has started.

use super::machines::machine_value;
use super::options;
use crate::guest::Runner;
use crate::guest::process::{Child, Process};
use crate::host::primitive::{expect, primitives};
use crate::print::{Style, clipped};
use crate::sandbox::Access;
use crate::source::{Error, Result};
use crate::value::{Val, Value};
use crate::vm::{Context, Vm};
use std::cell::RefCell;
use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::{Arc, Weak};
use std::time::Duration;

const OPTIONS: [&str; 3] = [":timeout", ":directory", ":environment"];

/// What starting a program counts as.
const STEPS_TO_START: u64 = 256;

/// How many more times a start is tried if the system is short of something. Each wait is twice as long.
const RETRIES: u32 = 9;

#[derive(Default)]
struct Started(RefCell<Vec<Weak<Child>>>);

impl Started {
    fn end(&self, reason: &str) {
        for child in self.0.take().iter().filter_map(Weak::upgrade) {
            child.end(reason);
        }
    }
}

/// The host may still hold a machine, but its program ends with the engine.
impl Drop for Started {
    fn drop(&mut self) {
        self.end("with its engine");
    }
}

/// After a run that was interrupted or ran out of time.
pub(super) fn end_all(vm: &mut Vm) {
    if let Some(started) = vm.services.existing::<Started>() {
        started.end("with the run that was stopped");
    }
}

fn word<'h>(value: Val<'h>, vm: &mut Vm<'h>) -> Result<OsString> {
    match value {
        Val::Str(text) => {
            super::afford(vm, text.bytes().len(), 2)?;
            expect::<PathBuf>(value, vm).map(Into::into)
        }
        Val::Int(_) | Val::Float(_) => Ok(clipped(value, Style::Display, 80).into()),
        _ => Err(value.mismatch("a string or a number")),
    }
}

/// The command that the arguments ask for, and its timeout.
fn prepare<'h>(
    vm: &mut Vm<'h>,
    program: &Path,
    arguments: &[Val<'h>],
) -> Result<(Command, Option<Duration>)> {
    let access = std::rc::Rc::clone(&vm.services.own.access);
    let is_granted = access.all_programs
        || access
            .programs
            .iter()
            .any(|granted| granted == program.as_os_str());
    Access::require(is_granted, &format!("run {}", program.display()))?;
    let count = arguments
        .iter()
        .take_while(|argument| !matches!(argument, Val::Symbol(name) if name.is_keyword()))
        .count();
    let [timeout, directory, variables] = options(&arguments[count..], OPTIONS)?;
    // Either could change which program runs.
    Access::require(
        access.all_programs || (directory, variables) == (None, None),
        "set a program's folder or environment",
    )?;
    let mut command = Command::new(program);
    for &argument in &arguments[..count] {
        command.arg(word(argument, vm)?);
    }
    if !access.variables {
        command
            .env_clear()
            .envs(std::env::var_os("PATH").map(|path| ("PATH", path)));
    }
    if let Some(directory) = directory {
        let directory: PathBuf =
            expect(directory, vm).map_err(|error| error.within(":directory"))?;
        access.readable(&directory)?.metadata()?;
        command.current_dir(directory);
    }
    for variable in variables
        .unwrap_or(Val::NIL)
        .pairs()
        .items(&mut vm.heap.meter)?
    {
        let Val::Pair(variable) = variable else {
            return Err(variable
                .mismatch("a pair like (\"NAME\" . \"value\")")
                .within(":environment"));
        };
        command.env(
            word(variable.contents().car(), vm)?,
            word(variable.contents().cdr(), vm)?,
        );
    }
    let seconds = |time: Val| {
        time.real()
            .and_then(|seconds| Duration::try_from_secs_f64(seconds).ok())
            .ok_or_else(|| time.mismatch("seconds from 0 up").within(":timeout"))
    };
    let timeout = timeout
        .filter(|time| !time.is_nil())
        .map(seconds)
        .transpose()?;
    vm.heap.meter.reserve(1 << 19)?;
    vm.heap.meter.spend(STEPS_TO_START)?;
    Ok((command, timeout))
}

fn start(cx: &mut Context, program: &Path, arguments: &[Value]) -> Result<Process> {
    let vm = cx.vm();
    let arguments: Vec<Val> = arguments
        .iter()
        .map(|argument| vm.heap.get(argument))
        .collect();
    let (mut command, timeout) = prepare(vm, program, &arguments)?;
    let mut started = Process::start(&mut command, timeout);
    // Machines that are garbage keep their programs and pipes until they are collected.
    for attempt in 0..RETRIES {
        if !started.as_ref().is_err_and(Process::is_shortage) {
            break;
        }
        if attempt == 0 {
            cx.collect()?;
        }
        // Their threads close the pipes a moment later.
        std::thread::sleep(Duration::from_millis(1 << attempt));
        cx.vm().heap.meter.check()?;
        started = Process::start(&mut command, timeout);
    }
    started.map_err(|error| {
        let failure = Error::io(format_args!("run {}", program.display()), &error);
        match program.to_string_lossy().contains(' ') {
            true => failure.with_help(
                "there is no shell, so give each argument apart, as in (process \"ls\" \"-l\")",
            ),
            false => failure,
        }
    })
}

primitives! {
    /// Starts an outside program as a machine, with no shell. Its fields are `exit-status` and `errors`. After the arguments it takes `:timeout` in seconds, `:directory`, and `:environment` as a list of `(name . value)`.
    #[declare(keywords(&OPTIONS), extras_before_keywords)]
    "process" (cx: Context, program: PathBuf, arguments: Vec<Value>) => {
        let (process, vm) = (start(cx, &program, &arguments)?, cx.vm());
        let started = vm.services.state::<Started>();
        started.0.borrow_mut().retain(|child| child.strong_count() > 0);
        started.0.borrow_mut().push(Arc::downgrade(&process.child));
        machine_value(vm, Runner::new("process".into(), Box::new(process), Vec::new())).map(|machine| vm.heap.root(machine))
    };
}
