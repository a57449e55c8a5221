//! The `whisper` command. It is public only so that the binary can call it.

mod arguments;
mod bundle;
mod check;
mod debug;
mod editor;
mod endings;
mod explore;
mod fmt;
mod guards;
mod guest;
mod highlight;
#[cfg(unix)]
mod keyboard;
mod limits;
mod lossy;
mod lsp;
mod printer;
mod profile;
mod project;
mod repl;
mod terminal;
mod test;
mod tiles;

use crate::guest::wiwh::{self, Listing};
use crate::guest::{Language, language_of};
use crate::library::machines::{self, languages::registered};
use crate::print::{Style, print};
use crate::sandbox::Access;
use crate::source::{Decoding, Error, ErrorKind, MAX_SOURCE, Result, Source, too_long};
use crate::{Builder, Engine, Value};
use arguments::{Arguments, Command, Run, Shared, Wiwh};
use clap::CommandFactory;
use std::ffi::OsString;
use std::io::{self, IsTerminal, Read};
use std::path::Path;
use std::process::ExitCode;
use std::sync::Arc;

/// Runs the command with the process's arguments.
pub fn main() -> ExitCode {
    let job = bundle::own().ok_or_else(Arguments::of_process);
    #[cfg(unix)]
    endings::prepare();
    #[cfg(all(unix, not(target_os = "macos")))]
    #[allow(unsafe_code)]
    // SAFETY: the command's other threads read the environment only through `std::env`.
    unsafe {
        crate::window::own_environment();
    }
    let outcome = job.map_or_else(dispatch, |bundle| bundle.and_then(bundle::run));
    #[cfg(unix)]
    endings::end_if_signalled();
    endings::tidy_up();
    ExitCode::from(outcome.map_or_else(|error| finish(&error), |()| 0))
}

/// Reports an error, and gives the exit status for it.
fn finish(error: &Error) -> u8 {
    let status = match error.kind() {
        ErrorKind::Exit(status) => return status as u8,
        ErrorKind::OutputClosed => return 0,
        ErrorKind::Limit(_) => 3,
        ErrorKind::Interrupted => 130,
        _ => 1,
    };
    terminal::report(error, false);
    status
}

/// Ends the process as `clap` does for a wrong argument.
fn usage(message: impl std::fmt::Display) -> ! {
    Arguments::command()
        .error(clap::error::ErrorKind::InvalidValue, message)
        .exit()
}

/// Ends the command with this status, once all has been reported.
fn status(code: u8) -> Result<()> {
    match code {
        0 => Ok(()),
        _ => Err(Error::of(ErrorKind::Exit(code.into()), "")),
    }
}

fn builder(shared: &Shared, program: &[OsString]) -> Builder {
    let mut builder = Engine::builder()
        .jit(shared.jit.unwrap_or_default())
        .input(io::stdin())
        .arguments(program.iter().map(|word| word.as_encoded_bytes()));
    if cfg!(windows) && io::stdout().is_terminal() {
        builder = builder.output(lossy::Lossy::new(io::stdout()));
    }
    if cfg!(windows) && io::stderr().is_terminal() {
        builder = builder.error_output(lossy::Lossy::new(io::stderr()));
    }
    if !shared.sandbox {
        builder = builder.allow_all();
    }
    for program in &shared.allow_program {
        builder = builder.allow_program(program);
    }
    if let Some(seed) = shared.seed {
        builder = builder.seed(seed);
    }
    limits::apply(builder, shared)
        .falling_back_on(shared.encoding)
        .merging_repeats(shared.merge_repeats)
}

fn engine(shared: &Shared, program: &[OsString]) -> Engine {
    let mut engine = builder(shared, program).build();
    engine.vm().services.buffered = !io::stdout().is_terminal();
    terminal::show_progress();
    engine
}

/// Does one job on a new engine, under Ctrl-C and the time limit.
fn with_engine(
    shared: &Shared,
    program: &[OsString],
    job: impl FnOnce(&mut Engine) -> Result<()>,
) -> Result<()> {
    let mut engine = engine(shared, program);
    guards::watch(engine.interrupt_handle(), shared.timeout);
    let outcome = job(&mut engine);
    // The process is about to end, so freeing the heap would only cost time.
    std::mem::forget(engine);
    outcome
}

fn dispatch(
    Arguments {
        command,
        run: top,
        shared,
    }: Arguments,
) -> Result<()> {
    if command.is_some()
        && (top.eval.is_some()
            || !top.load.is_empty()
            || top.bundle.is_some()
            || top.guest_option().is_some())
    {
        usage("put this option after the subcommand");
    }
    if !matches!(
        command,
        None | Some(Command::Run(_) | Command::Debug { .. })
    ) {
        shared.refuse_unknown_language();
    }
    match command {
        None => run(&top, &shared),
        Some(Command::Run(options)) => run(&options, &shared),
        Some(Command::Check { files, strict }) => check::check(&files, strict, &shared),
        Some(Command::Fmt { files, check }) => fmt::format(&files, check, &shared),
        Some(Command::Test { paths }) => test::test(&paths, &shared),
        Some(Command::Debug { input, run }) => debug::debug(&run, input.as_deref(), &shared),
        Some(Command::Lsp { .. }) => lsp::serve(&shared),
        Some(Command::Draw { file }) => with_engine(&shared, &[], |engine| {
            let path = file.map(|file| {
                std::path::absolute(&file)
                    .unwrap_or(file)
                    .to_string_lossy()
                    .into_owned()
            });
            engine.call("edit", Vec::from_iter(path))
        }),
        Some(Command::Wiwh(job)) => {
            with_engine(&shared, &[], |engine| translate(engine, job, &shared))
        }
        Some(Command::Completions { shell }) => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Arguments::command(), "whisper", &mut script);
            io::Write::write_all(&mut io::stdout(), &script).map_err(Error::output)
        }
        Some(Command::Reference { file }) => with_engine(&shared, &[], |engine| {
            let host = file
                .map(|file| limits::read_source(&file, &shared))
                .transpose()?;
            engine.enter(|cx| {
                let text = match &host {
                    Some(host) => crate::analysis::reference(host, &mut cx.vm().heap)?,
                    None => crate::library::help::manual(cx.vm())?,
                };
                cx.vm().services.print(text.as_bytes())
            })
        }),
    }
}

/// The user named this file, so it can be read even in a sandbox. `-` is standard input.
fn read_source(path: &Path, shared: &Shared) -> Result<Arc<Source>> {
    let decoding = shared.encoding.map_or(Decoding::Guess, Decoding::Exactly);
    if path != Path::new("-") {
        return Source::read(
            path,
            &Access {
                decoding,
                ..Access::everything()
            },
        );
    }
    Source::decoded("<stdin>", None, read_input(MAX_SOURCE)?, decoding)
}

/// All of standard input, as a program's text. If there are over `most` bytes, it stops one byte later.
fn read_input(most: usize) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    io::stdin()
        .take(most as u64 + 1)
        .read_to_end(&mut bytes)
        .map_err(|error| Error::io("read the input", &error))?;
    if bytes.len() > MAX_SOURCE {
        return Err(too_long("the input"));
    }
    Ok(bytes)
}

/// The guest language of a file, or `None` for Whisper.
fn language(engine: &mut Engine, shared: &Shared, path: &Path) -> Option<Language> {
    match shared.lang.as_deref() {
        Some("whisper") => None,
        Some(name) => machines::language(engine.vm(), name).ok(),
        None if path == Path::new("-") || project::is_script(path) => None,
        None => {
            let known = language_of(path, engine.vm().services.languages()).cloned();
            let is_unknown = known.is_none()
                && path.extension().is_some()
                && path.is_file()
                && !read_source(path, shared).is_ok_and(|source| source.preamble() > 0);
            if is_unknown && path.extension().is_some_and(|own| own == "image") {
                usage(format!(
                    "to start from an image, write --image {}",
                    path.display()
                ));
            } else if is_unknown {
                usage(format!(
                    "cannot tell the language of {} from its extension; name it with --lang",
                    path.display()
                ));
            }
            known
        }
    }
}

fn run(options: &Run, shared: &Shared) -> Result<()> {
    if let Some(out) = &options.bundle {
        return bundle::make(out, options, shared);
    }
    let has_program = options.eval.is_some() || !options.program.is_empty();
    let is_whisper = shared.lang.as_deref().is_none_or(|name| name == "whisper");
    if options.interactive || (!has_program && io::stdin().is_terminal() && is_whisper) {
        return prompt(options, shared, has_program);
    }
    with_engine(shared, &options.command_line(), |engine| match Program::of(
        engine, options, shared,
    )? {
        Program::Guest(program) => engine.enter(|cx| guest::run(cx, program, options, None)),
        Program::Script(source) if options.profile => {
            profile::around(engine, |engine| run_script(engine, &source, options))
        }
        Program::Script(source) => run_script(engine, &source, options),
    })
}

/// The REPL, after any program.
fn prompt(options: &Run, shared: &Shared, has_program: bool) -> Result<()> {
    if options.profile {
        usage("--profile needs a program to run");
    }
    let arguments = has_program.then(|| options.command_line());
    let mut engine = engine(shared, &arguments.unwrap_or_default());
    share_terminal(&mut engine);
    let program = if has_program {
        Some(Program::of(&mut engine, options, shared)?)
    } else {
        options.refuse_options_not_for(shared.lang.as_deref().unwrap_or("whisper"));
        shared.refuse_unknown_language();
        prepare(&mut engine, options, shared)?;
        None
    };
    repl::run(engine, |engine| match program {
        Some(Program::Script(source)) => run_script(engine, &source, options),
        _ => Ok(()),
    })
}

/// Loads what comes before the program: an image, and then the scripts that `--load` names.
fn prepare(engine: &mut Engine, options: &Run, shared: &Shared) -> Result<()> {
    load_image(engine, options, shared)?;
    options
        .load
        .iter()
        .try_for_each(|path| engine.eval_file(path))
}

/// The user named this file, so it can be read even in a sandbox.
fn load_image(engine: &mut Engine, options: &Run, shared: &Shared) -> Result<()> {
    let Some(path) = &options.image else {
        return Ok(());
    };
    let file = Access::everything().readable(path)?;
    engine.enter(|cx| crate::library::images::load_image(cx, &file))?;
    if shared.seed.is_some() {
        let own = &mut engine.vm().services.own;
        (own.seed, own.random) = (shared.seed, None);
    }
    Ok(())
}

/// Lets scripts read the terminal between prompts.
#[cfg_attr(not(unix), expect(unused_variables))]
fn share_terminal(engine: &mut Engine) {
    #[cfg(unix)]
    if io::stdin().is_terminal() {
        let keyboard = keyboard::Keyboard(engine.interrupt_handle());
        engine.vm().services.input = Box::new(io::BufReader::new(keyboard));
    }
}

/// What the command line says to run.
enum Program {
    Script(Arc<Source>),
    Guest(guest::Program),
}

impl Program {
    fn of(engine: &mut Engine, options: &Run, shared: &Shared) -> Result<Self> {
        let path = options.path();
        let read = || match &options.eval {
            Some(text) => Source::new("-e", None, text.as_str()),
            None => read_source(path, shared),
        };
        prepare(engine, options, shared)?;
        let vm = engine.vm();
        let registered = registered(vm, shared.lang.as_deref(), path);
        if let Some(language) =
            registered.filter(|_| !project::is_script(path) || shared.lang.is_some())
        {
            options.refuse_options_not_for("in a script's language");
            let language = vm.heap.root(language);
            return Ok(Self::Guest(guest::Program::Registered(language, read()?)));
        }
        shared.refuse_unknown_language();
        let guest = language(engine, shared, path);
        options.refuse_options_not_for(guest.as_ref().map_or("whisper", |language| &language.name));
        Ok(match guest {
            Some(language) => {
                let source = (path == Path::new("-")).then(read).transpose()?;
                Self::Guest(guest::Program::BuiltIn(language, source))
            }
            None => Self::Script(read()?),
        })
    }
}

fn run_script(engine: &mut Engine, source: &Arc<Source>, options: &Run) -> Result<()> {
    engine.enter(|cx| {
        let last: Value = cx.run_source(source, &Value::default())?;
        if options.eval.is_some() && !last.is_nil() {
            let mut text = Vec::new();
            cx.tidy()?;
            let heap = &mut cx.vm().heap;
            print(heap.get(&last), Style::Write, &mut text, &mut heap.meter)?;
            cx.vm().services.print(&text)?;
            cx.vm().services.print(b"\n")?;
        }
        Ok(())
    })
}

fn translate(engine: &mut Engine, job: Wiwh, shared: &Shared) -> Result<()> {
    engine.enter(|cx| {
        let access = cx.vm().services.own.access.to_named_file();
        let meter = &mut cx.vm().heap.meter;
        let mut listing = |path: &Path| {
            if path == Path::new("-") {
                Listing::from_text(&read_source(path, shared)?, meter)
            } else {
                Listing::load(path, &access, meter)
            }
        };
        let text = match job {
            Wiwh::Decode { video } => {
                let (text, warnings) = wiwh::decode(listing(&video)?);
                warnings
                    .iter()
                    .for_each(|warning| terminal::report(warning, true));
                text
            }
            Wiwh::Encode { file, output } => {
                let title = file.file_stem().unwrap_or_default().to_string_lossy();
                return wiwh::video::write(
                    listing(&file)?,
                    &title,
                    &output,
                    &access,
                    &mut cx.vm().heap.meter,
                );
            }
            Wiwh::FromBrainfuck { file } => {
                wiwh::brainfuck::translate(&read_source(&file, shared)?, &mut cx.vm().heap.meter)?
            }
        };
        cx.vm().services.print(text.as_bytes())
    })
}
