//! Analyses files as they stand on disk or in an editor, for `check` and the language server.

use super::arguments::Shared;
use crate::analysis::{Analysis, Finding};
use crate::guest::Runner;
use crate::guest::inspect::idly;
use crate::sandbox::{Access, Meter};
use crate::source::{Decoding, Error, ErrorKind, Result, Source};
use crate::{Engine, Value};
use rustc_hash::FxHashMap;
use std::fs::File;
use std::io::Read;
use std::path::{Component, Path, PathBuf};
use std::sync::Arc;

/// It declares what a host gives the scripts in its folder and below.
const HOST_FILE: &str = "whisper-host.wsp";
const MACRO_MEMORY: usize = 4 << 30;
/// A search that the user did not ask for looks at no more entries than this.
const MOST_ENTRIES: usize = 100_000;
/// Each script that may load a file costs a whole analysis, so only this many are tried.
const MOST_LOADERS: usize = 8;

pub(super) struct Project<'a> {
    pub shared: &'a Shared,
    /// Macros have to run in order to be expanded. They get this many steps, and no grants.
    pub macro_steps: u64,
    /// The texts that an editor holds, which take the place of their files.
    pub open: FxHashMap<PathBuf, Arc<Source>>,
}

/// Absolute, and with no `..`, so that two ways to write it compare equal.
pub(super) fn normal(path: &Path) -> PathBuf {
    let mut normal = PathBuf::new();
    for part in std::path::absolute(path)
        .unwrap_or_else(|_| path.into())
        .components()
    {
        match part {
            Component::ParentDir => {
                // From a link, `..` leads to the parent of its target.
                if normal.is_symlink() {
                    normal = normal.canonicalize().unwrap_or(normal);
                }
                normal.pop();
            }
            _ => normal.push(part),
        }
    }
    normal
}

pub(super) fn is_script(path: &Path) -> bool {
    match path.extension() {
        Some(extension) => extension.eq_ignore_ascii_case("wsp"),
        None => path.is_file() && is_run_as_whisper(path),
    }
}

/// Whether a file's `#!` line names this command, and no other language.
fn is_run_as_whisper(path: &Path) -> bool {
    // Linux reads no more of the line than this.
    const LONGEST: u64 = 256;
    let mut start = Vec::new();
    let read = File::open(path).and_then(|file| file.take(LONGEST).read_to_end(&mut start));
    let start = String::from_utf8_lossy(&start);
    let Some(line) = start
        .lines()
        .next()
        .and_then(|line| line.strip_prefix("#!"))
    else {
        return false;
    };
    let is_command = |word: &str| word.rsplit('/').next() == Some("whisper");
    read.is_ok() && line.split_whitespace().any(is_command) && !line.contains("--lang")
}

/// Every wanted file under a folder that the user named.
pub(super) fn files_under(folder: &Path, is_wanted: fn(&Path) -> bool) -> Vec<PathBuf> {
    search(folder, usize::MAX, usize::MAX, is_wanted)
}

/// The scripts to this many folders deep, as far as they can be found quickly.
pub(super) fn scripts_near(folder: &Path, depth: usize) -> Vec<PathBuf> {
    search(folder, depth, MOST_ENTRIES, is_script)
}

/// The wanted files to this many folders deep, in order. It leaves out hidden folders, Cargo's
/// `target`, and links to folders.
fn search(
    folder: &Path,
    depth: usize,
    most_entries: usize,
    is_wanted: fn(&Path) -> bool,
) -> Vec<PathBuf> {
    let (mut files, mut waiting, mut seen) = (Vec::new(), vec![(folder.to_owned(), depth)], 0);
    'search: while let Some((folder, depth)) = waiting.pop() {
        for entry in std::fs::read_dir(folder).into_iter().flatten().flatten() {
            let (path, name) = (entry.path(), entry.file_name());
            seen += 1;
            if seen > most_entries {
                break 'search;
            }
            if name.as_encoded_bytes().starts_with(b".") {
                continue;
            }
            if !entry.file_type().is_ok_and(|kind| kind.is_dir()) {
                files.extend((is_wanted(&path) && path.is_file()).then_some(path));
            } else if depth > 0 && !path.join("CACHEDIR.TAG").exists() {
                waiting.push((path, depth - 1));
            }
        }
    }
    files.sort();
    files
}

impl Project<'_> {
    pub fn engine(&self) -> Engine {
        let mut builder = Engine::builder()
            .jit(crate::Jit::Never)
            .output(std::io::sink())
            .error_output(std::io::sink())
            .max_steps(self.shared.max_steps.unwrap_or(self.macro_steps))
            .max_memory(self.shared.max_memory.unwrap_or(MACRO_MEMORY));
        if let Some(time) = self.shared.timeout {
            builder = builder.timeout(time);
        }
        builder.falling_back_on(self.shared.encoding).build()
    }

    /// Only a plain file, since opening a pipe could wait for ever.
    pub fn read(&self, path: &Path) -> Option<Arc<Source>> {
        let path = normal(path);
        let access = Access {
            decoding: self
                .shared
                .encoding
                .map_or(Decoding::Guess, Decoding::Otherwise),
            ..Access::everything()
        };
        let is_readable = !self.shared.sandbox && path.is_file();
        let on_disk = || {
            is_readable
                .then(|| Source::read(&path, &access).ok())
                .flatten()
        };
        self.open.get(&path).cloned().or_else(on_disk)
    }

    fn analyse_in(&self, engine: &mut Engine, script: &Arc<Source>) -> Result<Analysis> {
        let mut folders = script.path.iter().flat_map(|path| path.ancestors().skip(1));
        let host = folders.find_map(|folder| self.read(&folder.join(HOST_FILE)));
        let read = |from: &Source, name: &str| {
            let folder = from.path.as_deref().and_then(Path::parent);
            self.read(&folder.unwrap_or(Path::new("")).join(name))
        };
        let analysis =
            engine.enter(|cx| Analysis::new(cx, &Value::default(), script, host.as_ref(), &read));
        analysis.map_err(|error| match error.kind() {
            ErrorKind::Exit(_) => {
                let exit = Error::of(ErrorKind::Syntax, "a macro calls `exit` as it is expanded");
                error.location().cloned().into_iter().fold(exit, Error::at)
            }
            _ => error,
        })
    }

    pub fn analyse(&self, script: &Arc<Source>) -> Result<Analysis> {
        self.analyse_in(&mut self.engine(), script)
    }

    /// The scripts that name this one, and those that name them.
    pub fn loaders(&self, script: &Source) -> Vec<Arc<Source>> {
        let mut all = self.naming(script);
        for index in 0..MOST_LOADERS {
            let Some(known) = all.get(index) else { break };
            for other in self.naming(known) {
                if other.path != script.path && all.iter().all(|known| known.path != other.path) {
                    all.push(other);
                }
            }
        }
        all.truncate(MOST_LOADERS);
        all
    }

    /// The scripts beside this one, and in the three folders above, whose text names it.
    fn naming(&self, script: &Source) -> Vec<Arc<Source>> {
        let Some(path) = script.path.as_deref() else {
            return Vec::new();
        };
        let name = format!(
            "{}\"",
            path.file_name().unwrap_or_default().to_string_lossy()
        );
        let folders = path.ancestors().skip(1).take(4);
        let others = folders
            .flat_map(|folder| scripts_near(folder, 0))
            .filter(|other| other != path);
        let others = others.filter_map(|other| self.read(&other));
        others
            .filter(|other| other.text.contains(&name))
            .take(MOST_LOADERS)
            .collect()
    }

    /// The script's path must be `normal`. It may use the globals of a script that loads it.
    pub fn check(&self, script: &Arc<Source>) -> Result<(Analysis, Vec<Finding>)> {
        let mut engine = self.engine();
        let analysis = self.analyse_in(&mut engine, script)?;
        let mut findings = analysis.findings(engine.vm());
        // No other file was read, so none is known to be missing.
        if self.shared.sandbox {
            findings.retain(|finding| {
                finding.error.kind() != ErrorKind::Io || finding.start().is_none()
            });
        }
        let is_unbound = |finding: &Finding| finding.error.kind() == ErrorKind::Unbound;
        let loaders = findings
            .iter()
            .any(is_unbound)
            .then(|| self.loaders(script));
        for whole in loaders
            .iter()
            .flatten()
            .filter_map(|loader| self.analyse(loader).ok())
        {
            findings.retain(|finding| {
                let word = finding.error.location().filter(|_| is_unbound(finding));
                !word.is_some_and(|word| whole.is_bound(word) && !analysis.is_bound(word))
            });
        }
        Ok((analysis, findings))
    }
}

/// For a machine that has not started.
pub(super) fn guest_findings(mut runner: Runner, meter: &mut Meter) -> Result<Vec<Finding>> {
    let mut warnings = runner.take_warnings();
    if let Some(guest) = runner.inspect() {
        warnings.extend(idly(meter, |turn| guest.doubts(turn))?);
    }
    let mut findings: Vec<Finding> = warnings.into_iter().map(Finding::warning).collect();
    findings.sort_by_key(Finding::start);
    Ok(findings)
}
