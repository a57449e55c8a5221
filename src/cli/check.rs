//! `whisper check`: errors and warnings, without running.

use super::arguments::Shared;
use super::project::{self, Inputs, Project};
use super::{builder, finish, guards, guest, language, limits, status, terminal};
use crate::analysis::Finding;
use crate::console::guests::guest_findings;
use crate::guest::{Language, Options, built_in};
use crate::source::Result;
use std::path::{Path, PathBuf};
use std::sync::Arc;

/// More than an editor allows, since nobody is typing meanwhile.
const MACRO_STEPS: u64 = 200_000_000;

pub(super) fn check(files: &[PathBuf], is_strict: bool, shared: &Shared) -> Result<()> {
    let project = Project {
        shared,
        macro_steps: MACRO_STEPS,
        open: Default::default(),
    };
    let mut worst = 0;
    for path in files.iter().flat_map(|path| programs_or_self(path)) {
        let name = path.display().to_string();
        let found = guards::in_time(&name, shared.timeout, || findings(&project, &path));
        for finding in
            found.unwrap_or_else(|error| vec![Finding::error(limits::in_file(error, &name))])
        {
            if finding.is_warning {
                terminal::report(&finding.error, true);
                worst = worst.max(is_strict.into());
            } else {
                worst = worst.max(finish(&finding.error));
            }
        }
    }
    status(worst)
}

fn is_program(path: &Path) -> bool {
    let extension = path.extension().unwrap_or_default();
    let is_own = |language: &Language| {
        let usual = language.extensions.first();
        usual.is_some_and(|usual| extension.eq_ignore_ascii_case(usual))
    };
    project::is_script(path) || built_in().iter().any(is_own)
}

/// A folder with no program under it holds the frames of a WIWH video.
fn programs_or_self(path: &Path) -> Vec<PathBuf> {
    let programs = project::files_under(path, is_program);
    if programs.is_empty() {
        vec![path.to_owned()]
    } else {
        programs
    }
}

fn findings(project: &Project, path: &Path) -> Result<Vec<Finding>> {
    // This engine runs no script. A video needs outside programs to be read.
    let mut engine = builder(project.shared, &[]).build();
    if let Some(language) = language(&mut engine, project.shared, path) {
        return engine.enter(|cx| {
            let (vm, options) = (cx.vm(), Options::default());
            let runner = match path == Path::new("-") {
                true => language.start(
                    limits::read_source(path, project.shared)?,
                    &options,
                    &mut vm.heap.meter,
                )?,
                false => guest::start(vm, &language, path, &options)?,
            };
            guest_findings(runner, &mut vm.heap.meter)
        });
    }
    let mut script = limits::read_source(path, project.shared)?;
    let source = Arc::get_mut(&mut script).expect("a source that was just read has one owner");
    source.path = source.path.as_deref().map(project::normal);
    Ok(project.check(&script, &Inputs::default())?.1)
}
