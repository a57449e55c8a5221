//! `process`, and the ending of the programs that an engine has started.

use super::machines::machine_value;
use super::options;
use crate::guest::Runner;
use crate::guest::process::{Child, Process, Recipe, Wiring};
use crate::host::Hosted;
use crate::host::guest::{Guest, machine_of};
use crate::host::primitive::{expect, primitives};
use crate::print::{Style, clipped};
use crate::sandbox::Access;
use crate::source::{Error, Result};
use crate::value::{Val, Value};
use crate::vm::{Context, Vm};
use std::cell::RefCell;
use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Weak};
use std::time::Duration;

const OPTIONS: [&str; 5] = [":timeout", ":directory", ":environment", ":pty", ":errors"];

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

fn wiring(pty: Option<Val>, errors: Option<Val>) -> Result<Wiring> {
    let merges = match errors.unwrap_or(Val::NIL) {
        Val::Nil(_) => false,
        Val::Symbol(name) if &*name.name == "output" => true,
        other => return Err(other.mismatch("the symbol `output`").within(":errors")),
    };
    Ok(match pty {
        Some(pty) if !pty.is_nil() => Wiring::Terminal,
        _ if merges => Wiring::ErrorsInOutput,
        _ => Wiring::ThreePipes,
    })
}

fn prepare<'h>(vm: &mut Vm<'h>, program: &Path, arguments: &[Val<'h>]) -> Result<Recipe> {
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
    let [timeout, directory, variables, pty, errors] = options(&arguments[count..], OPTIONS)?;
    // Either could change which program runs.
    Access::require(
        access.all_programs || (directory, variables) == (None, None),
        "set a program's folder or environment",
    )?;
    let mut recipe = Recipe {
        program: program.to_owned(),
        inherits_variables: access.variables,
        wiring: wiring(pty, errors)?,
        ..Recipe::default()
    };
    for &argument in &arguments[..count] {
        recipe.arguments.push(word(argument, vm)?);
    }
    if let Some(directory) = directory {
        let directory: PathBuf =
            expect(directory, vm).map_err(|error| error.within(":directory"))?;
        access.readable(&directory)?.metadata()?;
        recipe.directory = Some(directory);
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
        let (name, value) = (variable.contents().car(), variable.contents().cdr());
        recipe.variables.push((word(name, vm)?, word(value, vm)?));
    }
    let seconds = |time: Val| {
        time.real()
            .and_then(|seconds| Duration::try_from_secs_f64(seconds).ok())
            .ok_or_else(|| time.mismatch("seconds from 0 up").within(":timeout"))
    };
    recipe.timeout = timeout
        .filter(|time| !time.is_nil())
        .map(seconds)
        .transpose()?;
    vm.heap.meter.reserve(1 << 19)?;
    vm.heap.meter.spend(STEPS_TO_START)?;
    Ok(recipe)
}

fn start(cx: &mut Context, program: &Path, arguments: &[Value]) -> Result<Process> {
    let vm = cx.vm();
    let arguments: Vec<Val> = arguments
        .iter()
        .map(|argument| vm.heap.get(argument))
        .collect();
    let recipe = prepare(vm, program, &arguments)?;
    let mut started = Process::start(&recipe);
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
        started = Process::start(&recipe);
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
    /// Starts an outside program as a machine, with no shell. Its fields are `exit-status` and `errors`. After the arguments it takes `:timeout` in seconds, `:directory`, and `:environment` as a list of `(name . value)`. `:errors 'output` sends its standard error to its output, and `:pty t` gives it a terminal.
    #[declare(keywords(&OPTIONS), extras_before_keywords)]
    "process" (cx: Context, program: PathBuf, arguments: Vec<Value>) => {
        let (process, vm) = (start(cx, &program, &arguments)?, cx.vm());
        let started = vm.services.state::<Started>();
        started.0.borrow_mut().retain(|child| child.strong_count() > 0);
        started.0.borrow_mut().push(Arc::downgrade(&process.child));
        machine_value(vm, Runner::new("process".into(), Box::new(process), Vec::new())).map(|machine| vm.heap.root(machine))
    };
    /// Sends an outside program a signal, such as `'int`, `'term` or `'usr1`. Returns nil if it has already ended.
    "process-signal" (vm, machine: Hosted<Guest>, signal: Val) => {
        let name = clipped(signal, Style::Display, 40);
        let sent = machine_of::<Process>(machine.0, "process")?.child.signal(name.to_uppercase().trim_start_matches("SIG"));
        sent.map_err(|error| Error::io(format_args!("send `{name}`"), &error))
    };
}
