//! `whisper --bundle`, which makes a copy of the command that runs one program, and the start of such a copy.

mod archive;
mod gather;

pub(super) use archive::own;

use super::arguments::{Arguments, Run, Shared};
use super::project::is_script;
use super::{guest, run_script, usage, with_engine};
use crate::guest::{built_in, language_of};
use crate::sandbox::bundle::Bundle;
use crate::sandbox::{Access, Granted};
use crate::source::{Error, Result, Source};
use clap::Parser;
use gather::Gatherer;
use std::path::Path;
use std::rc::Rc;

pub(super) fn make(out: &Path, options: &Run, shared: &Shared) -> Result<()> {
    let main = options.path();
    let has_others = options.guest_option().is_some()
        || !options.load.is_empty()
        || *shared != Shared::default();
    if main == Path::new("-") || options.program.len() > 1 || has_others {
        usage("--bundle takes the executable's name, any --add options, and then one file");
    }
    let is_program = out.extension().is_some() && language_of(out, &built_in()).is_some();
    if is_program || is_script(out) {
        usage(format!(
            "{} is a program's name; the executable's name comes first",
            out.display()
        ));
    }
    let mut gatherer = Gatherer::new(main);
    options
        .add
        .iter()
        .try_for_each(|path| gatherer.add(path, main))?;
    with_engine(shared, &[], |engine| {
        engine.enter(|cx| gatherer.gather(cx.vm()))
    })?;
    let file = Granted::anywhere(out);
    if gatherer.known.contains_key(&file.identity()) {
        usage(format!(
            "{} is one of the files to be bundled",
            out.display()
        ));
    }
    let command = std::env::current_exe().and_then(std::fs::read);
    let mut bytes = command.map_err(|error| Error::io("read the `whisper` command", &error))?;
    bytes.extend(archive::pack(&gatherer.entries));
    file.write(&bytes)?;
    #[cfg(unix)]
    make_executable(out).map_err(|error| file.failure("set the permissions of", &error))?;
    Ok(())
}

/// For whoever may read it.
#[cfg(unix)]
fn make_executable(path: &Path) -> std::io::Result<()> {
    use std::os::unix::fs::PermissionsExt;
    let metadata = path.metadata()?;
    let mode = metadata.permissions().mode();
    match metadata.is_file() {
        true => {
            std::fs::set_permissions(path, PermissionsExt::from_mode(mode | (mode & 0o444) >> 2))
        }
        false => Ok(()),
    }
}

/// Runs the main program, with all of the process's arguments.
pub(super) fn run(bundle: Bundle) -> Result<()> {
    let Arguments {
        mut run, shared, ..
    } = Arguments::parse_from(["whisper"]);
    run.program = std::env::args_os().collect();
    let main = bundle.files[0].path.clone();
    with_engine(&shared, &run.command_line(), |engine| {
        let access = &mut engine.vm().services.own.access;
        *access = Rc::new(Access {
            bundle: Some(Rc::new(bundle)),
            ..Access::clone(access)
        });
        let source = Source::read(&main, access)?;
        let language = main
            .extension()
            .and(language_of(&main, &built_in()).cloned());
        match language {
            Some(language) => {
                let program = guest::Program::BuiltIn(language, Some(source));
                engine.enter(|cx| guest::run(cx, program, &run, None))
            }
            None => run_script(engine, &source, &run),
        }
    })
}
