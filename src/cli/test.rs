//! `whisper test`. Each file has an engine of its own.

use super::arguments::Shared;
use super::project::{self, normal};
use super::{builder, read_source, status, terminal};
use crate::analysis::tree::{NodeId, ROOT, Tree};
use crate::guest::{built_in, language_of};
use crate::library::testing::Suite;
use crate::source::{Error, ErrorKind, Result, shorten};
use crate::{Engine, InterruptHandle, Value};
use std::cell::RefCell;
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::rc::Rc;
use std::sync::{Arc, Mutex};

/// One test shows at most this many failures, and this many of the last lines that it printed.
const MOST_SHOWN: usize = 20;

#[derive(Clone, Default)]
struct Output(Rc<RefCell<Vec<u8>>>);

impl Write for Output {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let mut kept = self.0.borrow_mut();
        if kept.len() > crate::source::MAX_SOURCE {
            return Err(io::Error::other("a test may print at most 64 MiB"));
        }
        kept.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl Output {
    fn take(&self) -> String {
        String::from_utf8_lossy(&self.0.take()).into_owned()
    }
}

struct Session<'a> {
    shared: &'a Shared,
    /// Every file that is being tested. Each runs only its own tests, even if another loads it.
    files: Vec<PathBuf>,
    running: Arc<Mutex<Option<InterruptHandle>>>,
    passed: usize,
    failed: usize,
}

pub(super) fn test(paths: &[PathBuf], shared: &Shared) -> Result<()> {
    let mut files = Vec::new();
    let here = [PathBuf::from(".")];
    for path in if paths.is_empty() { &here } else { paths } {
        let has_tests = |file: &PathBuf| {
            read_source(file, shared).is_ok_and(|text| has_tests(&Tree::new(&text)))
        };
        match path.is_dir() {
            true => files.extend(
                project::files_under(path, project::is_script)
                    .into_iter()
                    .filter(has_tests),
            ),
            false => files.push(path.clone()),
        }
    }
    if files.is_empty() {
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
    for file in &files {
        let file = file.strip_prefix(".").unwrap_or(file);
        if let Err(error) = session.run_file(file) {
            session.conclude(&file.display().to_string(), vec![error], "")?;
        }
    }
    let (passed, failed) = (session.passed, session.failed);
    let plural = if files.len() == 1 { "" } else { "s" };
    writeln!(
        io::stdout(),
        "{passed} passed and {failed} failed, in {} file{plural}",
        files.len()
    )
    .map_err(Error::output)?;
    status((failed > 0 || passed == 0).into())
}

/// The comments that give a line which the file must print, each with that line.
fn expectations(tree: &Tree) -> impl Iterator<Item = (NodeId, &str)> {
    tree.comments().filter_map(|id| {
        let comment = tree
            .text(id)
            .strip_prefix(';')?
            .trim_start_matches([';', ' ']);
        let line = comment.strip_prefix("expect:")?;
        Some((id, line.strip_prefix(' ').unwrap_or(line).trim_end()))
    })
}

/// A program's own `check` must not get it run as a test.
fn has_tests(tree: &Tree) -> bool {
    let is_defined = |name: &str| {
        tree.items(ROOT).any(|form| {
            matches!(
                tree.head(form),
                Some("defun" | "defmacro" | "define" | "define-syntax" | "set" | "bind")
            ) && tree
                .items(form)
                .nth(1)
                .is_some_and(|own| tree.word(own).or(tree.head(own)) == Some(name))
        })
    };
    let is_at_top = |name: &str| {
        tree.items(ROOT).any(|form| tree.head(form) == Some(name)) && !is_defined(name)
    };
    expectations(tree).next().is_some()
        || (deftests(tree).next().is_some() && !is_defined("deftest"))
        || ["check", "check-equal", "check-error"]
            .into_iter()
            .any(is_at_top)
}

fn deftests(tree: &Tree) -> impl Iterator<Item = NodeId> {
    tree.within(ROOT)
        .filter(|&form| tree.head(form) == Some("deftest"))
}

/// Such a file may be there only for other files to make tests with.
fn has_a_test_maker(tree: &Tree) -> bool {
    let defines = |form| {
        matches!(
            tree.head(form),
            Some("defmacro" | "define-syntax" | "defun" | "define")
        )
    };
    deftests(tree).any(|test| tree.outwards(test).any(defines))
}

/// Once a line is missing or extra, those after it are out of step, so only the first is reported.
fn differences(tree: &Tree, printed: &str) -> Vec<Error> {
    let (wanted, printed): (Vec<_>, Vec<_>) =
        (expectations(tree).collect(), printed.lines().collect());
    let at = |id: NodeId, problem: String| {
        Error::of(ErrorKind::User, problem).at(tree.source.at(tree[id].span.clone()))
    };
    let mut errors = Vec::new();
    for (index, &(id, expected)) in wanted.iter().enumerate() {
        match printed.get(index).map(|line| line.trim_end()) {
            Some(line) if line == expected => {}
            Some(line) => errors.push(at(
                id,
                format!("expected `{expected}`, but it printed `{line:.2000}`"),
            )),
            None => errors.push(at(
                id,
                format!("expected `{expected}`, but it printed nothing more"),
            )),
        }
    }
    if let (Some(&(last, _)), Some(extra)) = (wanted.last(), printed.get(wanted.len())) {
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
        let (source, output) = (read_source(path, self.shared)?, Output::default());
        let builder = builder(self.shared, &[path.into()]).input(io::empty());
        let mut engine = builder.output(output.clone()).build();
        if let Ok(mut running) = self.running.lock() {
            *running = Some(engine.interrupt_handle());
        }
        let (suite, before) = (
            engine.vm().services.state::<Suite>(),
            self.passed + self.failed,
        );
        let loaded = match engine.enter(|cx| cx.run_source::<()>(&source, &Value::default())) {
            Err(error) if error.kind() == ErrorKind::Exit(0) => Ok(()),
            outcome => outcome,
        };
        let (tree, printed) = (Tree::new(&source), output.take());
        let (has_loaded, has_lines) = (loaded.is_ok(), expectations(&tree).next().is_some());
        let mut outcomes = suite.checks.take();
        if has_loaded && has_lines {
            outcomes.push(Ok(()));
            outcomes.extend(differences(&tree, &printed).into_iter().map(Err));
        }
        outcomes.extend(loaded.err().map(Err));
        if !outcomes.is_empty() {
            let errors = outcomes.into_iter().filter_map(Result::err).collect();
            self.conclude(&source.name, errors, if has_lines { "" } else { &printed })?;
        }
        if has_loaded {
            self.run_tests(&mut engine, &suite, path, &output)?;
        }
        if self.passed + self.failed == before && !has_a_test_maker(&tree) {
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
                let outcome = engine.apply::<()>(&test.body, ());
                let outcomes = suite.checks.take().into_iter().chain([outcome]);
                let place = |error: Error| test.location.iter().cloned().fold(error, Error::at);
                let errors = outcomes.filter_map(Result::err).map(place).collect();
                self.conclude(
                    &format!("{}: {}", path.display(), test.name),
                    errors,
                    &output.take(),
                )?;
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
        for error in errors.iter().take(MOST_SHOWN) {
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
        if errors.len() > MOST_SHOWN {
            terminal::say(&format!("… and {} more", errors.len() - MOST_SHOWN));
        }
        let lines: Vec<&str> = printed.lines().collect();
        if !lines.is_empty() {
            let last = &lines[lines.len().saturating_sub(MOST_SHOWN)..];
            terminal::say(&format!("it printed:\n  {}", last.join("\n  ")));
        }
        terminal::say("");
        Ok(())
    }
}
