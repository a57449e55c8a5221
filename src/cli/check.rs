//! `whisper check`: errors and warnings, without running.

use super::arguments::Shared;
use super::{finish, guest, language, read_source, terminal};
use crate::compile::{self, FreeName, Unit};
use crate::guest::Options;
use crate::source::{Error, ErrorKind, Result};
use crate::value::{Form, Pos, Sym, Val};
use crate::vm::Vm;
use crate::{Engine, syntax};
use std::path::{Path, PathBuf};

/// Macros have to run in order to be expanded. They get this much, and no grants.
const MACRO_STEPS: u64 = 200_000_000;
const MACRO_MEMORY: usize = 4 << 30;

pub(super) fn check(files: &[PathBuf], shared: &Shared) -> Result<()> {
    let mut worst = 0;
    for path in files {
        let builder = Engine::builder()
            .output(std::io::sink())
            .max_steps(shared.max_steps.unwrap_or(MACRO_STEPS));
        let builder = shared
            .timeout
            .into_iter()
            .fold(builder, crate::Builder::timeout)
            .max_memory(shared.max_memory.unwrap_or(MACRO_MEMORY));
        let mut engine = if shared.sandbox {
            builder
        } else {
            builder.allow_processes()
        }
        .build();
        let mut findings = Vec::new();
        let guest = language(&mut engine, shared, path);
        let outcome = engine.enter(|cx| match &guest {
            None => check_script(cx.vm, path, &mut findings),
            Some(language) => {
                guest::start(cx.vm, language, path, &Options::default()).map(|mut runner| {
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

/// Adds each finding, with whether it is an error.
fn check_script(vm: &mut Vm, path: &Path, findings: &mut Vec<(Error, bool)>) -> Result<()> {
    let forms = syntax::read_all(&read_source(path)?, true, &mut vm.heap)?;
    vm.heap.pins.push(forms);
    let (env, forms): (_, Vec<(Val, Pos)>) = (
        vm.heap.globals,
        forms.pairs().map(|pair| (pair.car(), pair.pos())).collect(),
    );
    // With the library loaded and the file's procedures defined, it is known which operators are
    // procedures, and macros can use them. Defining one runs none of it.
    for definition in crate::vm::prelude::public() {
        if let Some(mentioned) = vm.heap.symbols.find(definition.name()) {
            vm.global(mentioned)?;
        }
    }
    forms
        .iter()
        .filter_map(|&(form, _)| compile::defined_macro(form))
        .for_each(|name| name.awaits_macro.set(true));
    for form in forms.iter().filter(|(form, _)| is_definition(*form)) {
        let defined = compile::compile(
            &Unit {
                forms: &[*form],
                env,
                in_prelude: false,
            },
            vm,
        )
        .and_then(|code| vm.call(Val::Closure(code.closure), &[Val::Env(env)]));
        defined.map(drop).or_else(|error| {
            if error.kind().catchable() {
                Ok(())
            } else {
                Err(error)
            }
        })?;
    }
    let (mut read, mut assigned) = (Vec::new(), rustc_hash::FxHashSet::<Sym>::default());
    for form in &forms {
        match compile::survey(
            &Unit {
                forms: &[*form],
                env,
                in_prelude: false,
            },
            vm,
        ) {
            Ok(survey) => {
                findings.extend(survey.latent);
                read.extend(survey.read);
                assigned.extend(survey.assigned);
            }
            Err(error) if error.kind().catchable() => findings.push((error, true)),
            Err(error) => return Err(error),
        }
    }
    // These can define any global at all.
    if read.iter().any(|name| {
        matches!(
            &*name.symbol.name,
            "load" | "import" | "eval" | "env-bind!" | "global-env"
        )
    }) {
        return Ok(());
    }
    for FreeName { symbol, pos, .. } in read
        .into_iter()
        .filter(|name| name.is_sure && !vm.is_global(name.symbol) && assigned.insert(name.symbol))
        .take(100)
    {
        findings.extend(
            vm.heap
                .locate(pos)
                .map(|location| (vm.unbound(symbol, None).at(location), false)),
        );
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
