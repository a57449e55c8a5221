//! `whisper check`: errors and warnings, without running.

use super::arguments::Shared;
use super::{finish, guest, language, read_source, terminal};
use crate::compile::{self, FreeName, Unit};
use crate::guest::Options;
use crate::source::{Error, ErrorKind, Result};
use crate::value::{Form, Pos, Rooted, Val};
use crate::vm::Context;
use crate::{Engine, syntax};
use std::path::{Path, PathBuf};

/// Macros have to run in order to be expanded. They get this much, and no grants.
const MACRO_STEPS: u64 = 200_000_000;
const MACRO_MEMORY: usize = 4 << 30;

pub(super) fn check(files: &[PathBuf], shared: &Shared) -> Result<()> {
    let mut worst = 0;
    for path in files {
        let mut builder = Engine::builder()
            .output(std::io::sink())
            .max_steps(shared.max_steps.unwrap_or(MACRO_STEPS))
            .max_memory(shared.max_memory.unwrap_or(MACRO_MEMORY));
        if let Some(time) = shared.timeout {
            builder = builder.timeout(time);
        }
        if !shared.sandbox {
            builder = builder.allow_processes();
        }
        let mut engine = builder.build();
        let mut findings = Vec::new();
        let guest = language(&mut engine, shared, path);
        let outcome = engine.enter(|cx| match &guest {
            None => check_script(cx, path, &mut findings),
            Some(language) => {
                guest::start(cx.vm(), language, path, &Options::default()).map(|mut runner| {
                    findings.extend(
                        runner
                            .take_warnings()
                            .into_iter()
                            .map(|warning| (warning, false)),
                    );
                })
            }
        });
        findings.sort_by_key(|(finding, _)| finding.location().map(|location| location.span.start));
        for (finding, is_error) in findings
            .into_iter()
            .chain(outcome.err().map(|error| (error, true)))
        {
            if is_error {
                worst = worst.max(finish(&finding))
            } else {
                terminal::report(&finding, true)
            }
        }
    }
    if worst == 0 {
        Ok(())
    } else {
        Err(Error::of(ErrorKind::Exit(worst.into()), ""))
    }
}

/// With the library loaded and the file's procedures defined, it is known which operators are
/// procedures, and macros can use them. Defining one runs none of it.
fn define_procedures(cx: &mut Context, forms: &[(Rooted, Pos)], env: Rooted) -> Result<()> {
    for definition in crate::vm::prelude::public() {
        if cx.vm().heap.find_symbol(definition.name()).is_some() {
            cx.global_value(definition.name())?;
        }
    }
    for (form, _) in forms {
        if let Some(name) = compile::defined_macro(form.get(&cx.vm().heap)) {
            name.awaits_macro.set(true);
        }
    }
    let globals = [cx.globals()];
    for &(form, pos) in forms {
        if is_definition(form.get(&cx.vm().heap)) {
            match cx
                .compile_form(form, pos, env)
                .and_then(|code| cx.invoke(&code, &globals))
            {
                Err(error) if !error.kind().catchable() => return Err(error),
                _ => {}
            }
        }
    }
    Ok(())
}

/// Adds each finding, with whether it is an error.
fn check_script(cx: &mut Context, path: &Path, findings: &mut Vec<(Error, bool)>) -> Result<()> {
    let heap = &mut cx.vm().heap;
    let (all, pins) = (
        syntax::read_all(&read_source(path)?, true, heap)?,
        heap.pins(),
    );
    pins.pin(all);
    let env = pins.pin(Val::Env(heap.globals));
    let forms: Vec<_> = all
        .pairs()
        .map(|pair| (pins.pin(pair.car()), pair.pos()))
        .collect();
    define_procedures(cx, &forms, env)?;
    let (mut read, mut assigned) = (Vec::new(), rustc_hash::FxHashSet::default());
    for &form in &forms {
        match compile::survey(
            &Unit {
                forms: &[form],
                env,
                in_prelude: false,
            },
            &pins,
            cx,
        ) {
            Ok(survey) => {
                findings.extend(survey.latent);
                read.extend(survey.read);
                assigned.extend(
                    survey
                        .assigned
                        .iter()
                        .map(|name| name.get(&cx.vm().heap).address()),
                );
            }
            Err(error) if error.kind().catchable() => findings.push((error, true)),
            Err(error) => return Err(error),
        }
    }
    let vm = cx.vm();
    let defines_any_global = |name: &FreeName| {
        matches!(
            &*name.symbol.get(&vm.heap).name,
            "load" | "import" | "eval" | "env-bind!" | "global-env"
        )
    };
    if read.iter().any(defines_any_global) {
        return Ok(());
    }
    let sure = read
        .iter()
        .filter(|name| name.is_sure)
        .map(|name| (name.symbol.get(&vm.heap), name.pos));
    let unbound =
        sure.filter(|(symbol, _)| !vm.is_global(symbol) && assigned.insert(symbol.address()));
    for (symbol, pos) in unbound.take(100) {
        if let Some(location) = vm.heap.locate(pos) {
            findings.push((vm.unbound(symbol, None).at(location), false));
        }
    }
    Ok(())
}

fn is_definition(form: Val) -> bool {
    let mut parts = form.pairs().map(|pair| pair.car());
    let (Some(Val::Symbol(head)), Some(target)) = (parts.next(), parts.next()) else {
        return false;
    };
    let Val::Special(special) = head.global.get() else {
        return false;
    };
    matches!(
        (special.form, target),
        (Form::Defun | Form::Defmacro, _) | (Form::Define, Val::Pair(_))
    )
}
