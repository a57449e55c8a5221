//! `whisper test`. Each file has an engine of its own.

mod outline;
mod output;

use super::arguments::Shared;
use super::project::{self, normal};
use super::{builder, guards, limits, status, terminal};
use crate::guest::{built_in, language_of};
use crate::library::testing::{Suite, Test};
use crate::source::{Error, ErrorKind, Limit, Result, Source, Span, shorten};
use crate::{Engine, InterruptHandle, Value};
use outline::Outline;
use output::Output;
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::rc::Rc;
use std::sync::{Arc, Mutex};

/// One test shows at most this many failures, and this many of the last lines that it printed.
const MOST_SHOWN: usize = 20;

struct Session<'a> {
    shared: &'a Shared,
    /// Every file that is being tested. Each runs only its own tests, even if another loads it.
    files: Vec<PathBuf>,
    running: Arc<Mutex<Option<InterruptHandle>>>,
    passed: usize,
    failed: usize,
}

pub(super) fn test(paths: &[PathBuf], shared: &Shared) -> Result<()> {
    // A file that is too large to search for tests fails, and is not run.
    let (mut files, mut too_large) = (Vec::new(), Vec::new());
    let here = [PathBuf::from(".")];
    for path in if paths.is_empty() { &here } else { paths } {
        if !path.is_dir() {
            files.push(path.clone());
            continue;
        }
        for file in project::files_under(path, project::is_script) {
            match read(&file, shared) {
                Ok((_, outline)) if outline.has_tests => files.push(file),
                Err(error)
                    if matches!(error.kind(), ErrorKind::Limit(Limit::Memory | Limit::Time)) =>
                {
                    too_large.push((file, error));
                }
                _ => {}
            }
        }
    }
    if files.is_empty() && too_large.is_empty() {
        let error = Error::of(ErrorKind::Io, "no Whisper file there has a test");
        return Err(error.with_help("a test is a `deftest`, a `check`, or a `; expect:` comment"));
    }
    let mut session = Session {
        shared,
        files: files.iter().map(|file| normal(file)).collect(),
        running: Arc::default(),
        passed: 0,
        failed: 0,
    };
    let running = Arc::clone(&session.running);
    let _ = ctrlc::set_handler(move || {
        running
            .lock()
            .iter()
            .flat_map(|handle| handle.iter())
            .for_each(InterruptHandle::interrupt);
    });
    let count = files.len() + too_large.len();
    for (file, error) in too_large {
        let file = file.strip_prefix(".").unwrap_or(&file);
        session.conclude(&file.display().to_string(), vec![error], "")?;
    }
    for file in &files {
        let file = file.strip_prefix(".").unwrap_or(file);
        if let Err(error) = session.run_file(file) {
            session.conclude(&file.display().to_string(), vec![error], "")?;
        }
    }
    let (passed, failed) = (session.passed, session.failed);
    let plural = if count == 1 { "" } else { "s" };
    writeln!(
        io::stdout(),
        "{passed} passed and {failed} failed, in {count} file{plural}"
    )
    .map_err(Error::output)?;
    status((failed > 0 || passed == 0).into())
}

fn read(path: &Path, shared: &Shared) -> Result<(Arc<Source>, Outline)> {
    guards::in_time(&path.display().to_string(), shared.timeout, || {
        let source = limits::read_source(path, shared)?;
        Outline::of(&source, &mut limits::meter(shared)).map(|outline| (source, outline))
    })
}

/// What a suite holds outside the heap. It counts against the memory limit.
fn bytes_of(suite: &Suite) -> usize {
    let (checks, tests) = (suite.checks.borrow(), suite.tests.borrow());
    let failures = checks.iter().filter_map(|check| check.as_ref().err());
    // A failure counts twice, for the names in its backtrace and for the list that reports it.
    checks.capacity() * size_of::<Result<()>>()
        + 2 * failures.map(Error::bytes).sum::<usize>()
        + tests.capacity() * size_of::<Test>()
        + tests.iter().map(|test| test.name.len()).sum::<usize>()
}

/// Once a line is missing or extra, those after it are out of step, so only the first is reported.
fn differences(source: &Arc<Source>, wanted: &[(Span, String)], printed: &str) -> Vec<Error> {
    let printed: Vec<&str> = printed.lines().take(wanted.len() + 1).collect();
    let at = |comment: &Span, problem: String| {
        Error::of(ErrorKind::User, problem).at(source.at(comment.clone()))
    };
    let mut errors = Vec::new();
    for (index, (comment, expected)) in wanted.iter().enumerate() {
        match printed.get(index).map(|line| line.trim_end()) {
            Some(line) if line == expected => {}
            Some(line) => errors.push(at(
                comment,
                format!("expected `{expected}`, but it printed `{line:.2000}`"),
            )),
            None => errors.push(at(
                comment,
                format!("expected `{expected}`, but it printed nothing more"),
            )),
        }
    }
    if let (Some((last, _)), Some(extra)) = (wanted.last(), printed.get(wanted.len())) {
        errors.push(at(
            last,
            format!(
                "after the last expected line, it printed `{}`",
                shorten(extra)
            ),
        ));
    }
    if wanted.len() != printed.len() {
        errors.truncate(1);
    }
    errors
}

impl Session<'_> {
    fn run_file(&mut self, path: &Path) -> Result<()> {
        if let Some(guest) = language_of(path, &built_in()) {
            let problem = format!("this is a {} program, and tests are Whisper", guest.name);
            return Err(Error::of(ErrorKind::Io, problem));
        }
        let ((source, outline), output) = (read(path, self.shared)?, Output::default());
        let has_lines = !outline.expectations.is_empty();
        if has_lines {
            output.keep_start(source.text.len());
        }
        let builder = builder(self.shared, &[path.into()]).input(io::empty());
        let mut engine = builder.output(output.clone()).build();
        if let Ok(mut running) = self.running.lock() {
            *running = Some(engine.interrupt_handle());
        }
        let (suite, before) = (
            engine.vm().services.state::<Suite>(),
            self.passed + self.failed,
        );
        let gauged = Rc::clone(&suite);
        engine
            .vm()
            .services
            .gauges
            .push(Box::new(move || bytes_of(&gauged)));
        let load = || engine.enter(|cx| cx.run_source::<()>(&source, &Value::default()));
        let loaded = match guards::in_time(&source.name, self.shared.timeout, load) {
            Err(error) if error.kind() == ErrorKind::Exit(0) => Ok(()),
            outcome => outcome,
        };
        let (has_loaded, printed) = (loaded.is_ok(), output.take());
        let mut outcomes = suite.checks.take();
        if has_loaded && has_lines {
            outcomes.push(Ok(()));
            outcomes.extend(
                differences(&source, &outline.expectations, &printed)
                    .into_iter()
                    .map(Err),
            );
        }
        outcomes.extend(loaded.err().map(Err));
        if !outcomes.is_empty() {
            let errors = outcomes.into_iter().filter_map(Result::err).collect();
            self.conclude(&source.name, errors, if has_lines { "" } else { &printed })?;
        }
        if has_loaded {
            self.run_tests(&mut engine, &suite, path, &output)?;
        }
        if self.passed + self.failed == before && !outline.has_a_test_maker {
            return Err(Error::of(
                ErrorKind::Io,
                format!("{} has no tests", source.name),
            ));
        }
        Ok(())
    }

    /// A test may define more.
    fn run_tests(
        &mut self,
        engine: &mut Engine,
        suite: &Suite,
        path: &Path,
        output: &Output,
    ) -> Result<()> {
        let own = normal(path);
        while let tests = suite.tests.take()
            && !tests.is_empty()
        {
            for test in tests {
                let file = test
                    .location
                    .as_ref()
                    .and_then(|place| place.source.path.as_deref());
                if file
                    .map(normal)
                    .is_some_and(|file| file != own && self.files.contains(&file))
                {
                    continue;
                }
                let name = format!("{}: {}", path.display(), test.name);
                let run = || engine.apply::<()>(&test.body, ());
                let outcome = guards::in_time(&name, self.shared.timeout, run);
                let outcomes = suite.checks.take().into_iter().chain([outcome]);
                let place = |error: Error| test.location.iter().cloned().fold(error, Error::at);
                let errors = outcomes.filter_map(Result::err).map(place).collect();
                self.conclude(&name, errors, &output.take())?;
            }
        }
        Ok(())
    }

    /// Counts a test, and reports it if it failed. Only what ends the whole command is passed on.
    fn conclude(&mut self, name: &str, errors: Vec<Error>, printed: &str) -> Result<()> {
        if let Some(error) = errors.iter().find(|error| {
            matches!(
                error.kind(),
                ErrorKind::Interrupted | ErrorKind::OutputClosed
            )
        }) {
            return Err(error.clone());
        }
        if errors.is_empty() {
            self.passed += 1;
            return Ok(());
        }
        self.failed += 1;
        terminal::say(&format!("FAILED {name}"));
        // The last may be what ended the test, so it is always shown.
        let hidden = errors.len().saturating_sub(MOST_SHOWN);
        for (index, error) in errors.iter().enumerate() {
            if hidden > 0 && index == MOST_SHOWN - 1 {
                terminal::say(&format!("… and {hidden} more, before the last:"));
            }
            if index >= MOST_SHOWN - 1 && index + 1 < errors.len() {
                continue;
            }
            match error.kind() {
                ErrorKind::Exit(code) => terminal::report(
                    &error
                        .clone()
                        .reworded(format!("it calls `exit` with {code}")),
                    false,
                ),
                _ => terminal::report(error, false),
            }
        }
        let mut last: Vec<&str> = printed.lines().rev().take(MOST_SHOWN).collect();
        if !last.is_empty() {
            last.reverse();
            terminal::say(&format!("it printed:\n  {}", last.join("\n  ")));
        }
        terminal::say("");
        Ok(())
    }
}
