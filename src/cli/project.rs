//! Analyses files as they stand on disk or in an editor, for `check` and the language server.

use super::arguments::Shared;
use super::limits;
use crate::analysis::{Analysis, Finding, real_path};
use crate::sandbox::Access;
use crate::source::{Decoding, Error, ErrorKind, Limit, Result, Source};
use crate::{Engine, Value};
use rustc_hash::FxHashMap;
use std::cell::{OnceCell, RefCell};
use std::fs::File;
use std::hash::{DefaultHasher, Hash, Hasher};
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

/// The files that an analysis asked for, each with a hash of what it held. Some were not there.
#[derive(Default)]
pub(super) struct Inputs(RefCell<FxHashMap<PathBuf, Option<u64>>>);

/// A file's size and time of change would miss an edit that keeps them, so this takes its text.
fn fingerprint(source: &Arc<Source>) -> u64 {
    let mut hasher = DefaultHasher::new();
    (source.path.as_deref().map(real_path), &source.text).hash(&mut hasher);
    hasher.finish()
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
    /// It has no grants, and reaches none of the process's streams.
    pub fn engine(&self) -> Engine {
        let builder = Engine::builder()
            .jit(crate::Jit::Never)
            .input(std::io::empty())
            .output(std::io::sink())
            .error_output(std::io::sink())
            .max_steps(self.macro_steps)
            .max_memory(MACRO_MEMORY)
            .falling_back_on(self.shared.encoding);
        limits::apply(builder, self.shared).build()
    }

    /// The editor's text of a file, which the editor may have opened by another path.
    fn open_text(&self, path: &Path) -> Option<Arc<Source>> {
        if let Some(source) = self.open.get(path) {
            return Some(Arc::clone(source));
        }
        let real = OnceCell::new();
        let is_same = |other: &Path| real_path(other) == *real.get_or_init(|| real_path(path));
        let (_, source) = self.open.iter().find(|(other, _)| is_same(other))?;
        Source::new(&path.display().to_string(), Some(path), &*source.text).ok()
    }

    /// Only a plain file, since opening a pipe could wait for ever. It fails if the file is too large
    /// for the memory limit.
    pub fn read(&self, path: &Path) -> Result<Option<Arc<Source>>> {
        let path = normal(path);
        let open = self.open_text(&path);
        if open.is_some() || self.shared.sandbox || !path.is_file() {
            return Ok(open);
        }
        let access = Access {
            decoding: self
                .shared
                .encoding
                .map_or(Decoding::Guess, Decoding::Otherwise),
            ..Access::everything()
        };
        limits::afford_file(&path, self.shared)?;
        Ok(Source::read(&path, &access).ok())
    }

    fn read_input(&self, path: &Path, inputs: &Inputs) -> Result<Option<Arc<Source>>> {
        let source = self.read(path);
        let held = source.iter().flatten().map(fingerprint).next();
        inputs.0.borrow_mut().insert(path.to_owned(), held);
        source
    }

    /// Whether any of the files would now be read differently.
    pub fn has_changed(&self, inputs: &Inputs) -> bool {
        let now = |path: &Path| self.read(path).iter().flatten().map(fingerprint).next();
        inputs
            .0
            .borrow()
            .iter()
            .any(|(path, held)| now(path) != *held)
    }

    /// Gives the analysis, and the bytes that it holds. `held` is what other analyses hold meanwhile.
    fn analyse_in(
        &self,
        engine: &mut Engine,
        script: &Arc<Source>,
        inputs: &Inputs,
        held: usize,
    ) -> Result<(Analysis, usize)> {
        let refusal = OnceCell::new();
        let read_path = |path: PathBuf| {
            let source = self.read_input(&path, inputs);
            source.map_err(|error| refusal.set(error)).ok().flatten()
        };
        let mut folders = script.path.iter().flat_map(|path| path.ancestors().skip(1));
        let host = folders.find_map(|folder| read_path(folder.join(HOST_FILE)));
        let read = |from: &Source, name: &str| {
            let beside = |path: &Path| read_path(path.parent().unwrap_or(path).join(name));
            let path = from.path.as_deref().unwrap_or(Path::new(""));
            // A script that is a symbolic link also finds files beside its target.
            beside(path).or_else(|| path.is_symlink().then(|| beside(&real_path(path)))?)
        };
        let analysis = engine.enter(|cx| {
            cx.vm().heap.meter.convert(held)?;
            let analysis = Analysis::new(cx, &Value::default(), script, host.as_ref(), &read)?;
            Ok((analysis, cx.vm().heap.meter.converted + script.text.len()))
        });
        refusal
            .into_inner()
            .map_or(analysis, Err)
            .map_err(|error| match error.kind() {
                ErrorKind::Exit(_) => {
                    let exit =
                        Error::of(ErrorKind::Syntax, "a macro calls `exit` as it is expanded");
                    error.location().cloned().into_iter().fold(exit, Error::at)
                }
                _ => error,
            })
    }

    pub fn analyse(&self, script: &Arc<Source>) -> Result<Analysis> {
        Ok(self
            .analyse_in(&mut self.engine(), script, &Inputs::default(), 0)?
            .0)
    }

    /// The scripts that name this one, and those that name them.
    pub fn loaders(&self, script: &Source) -> Vec<PathBuf> {
        let Some(path) = &script.path else {
            return Vec::new();
        };
        let mut all = self.naming(path);
        for index in 0..MOST_LOADERS {
            let Some(known) = all.get(index) else { break };
            for other in self.naming(known) {
                if other != *path && !all.contains(&other) {
                    all.push(other);
                }
            }
        }
        all.truncate(MOST_LOADERS);
        all
    }

    /// The scripts beside this one, and in the three folders above, whose text names it or a
    /// symbolic link to it.
    fn naming(&self, path: &Path) -> Vec<PathBuf> {
        let real = real_path(path);
        let mut folders: Vec<&Path> = path.ancestors().skip(1).take(4).collect();
        for folder in real.ancestors().skip(1).take(4) {
            if folders.iter().all(|known| real_path(known) != folder) {
                folders.push(folder);
            }
        }
        let near = folders
            .into_iter()
            .flat_map(|folder| scripts_near(folder, 0));
        let (aliases, others): (Vec<_>, Vec<_>) = near.partition(|other| {
            other == path || *other == real || (other.is_symlink() && real_path(other) == real)
        });
        let names: Vec<String> = (aliases.iter().map(PathBuf::as_path))
            .chain([path])
            .map(|alias| format!("{}\"", alias.file_name().unwrap_or_default().display()))
            .collect();
        let names_it = |other: &PathBuf| {
            let other = self.read(other).ok().flatten();
            other.is_some_and(|other| names.iter().any(|name| other.text.contains(name)))
        };
        others
            .into_iter()
            .filter(names_it)
            .take(MOST_LOADERS)
            .collect()
    }

    fn is_a_limit_of_the_users(&self, error: &Error) -> bool {
        match error.kind() {
            ErrorKind::Limit(Limit::Memory) => self.shared.max_memory.is_some(),
            kind => kind == ErrorKind::Limit(Limit::Time),
        }
    }

    /// The script's path must be `normal`. It may use the globals of a script that loads it.
    pub fn check(&self, script: &Arc<Source>, inputs: &Inputs) -> Result<(Analysis, Vec<Finding>)> {
        let mut engine = self.engine();
        let (analysis, held) = self.analyse_in(&mut engine, script, inputs, 0)?;
        let mut findings = analysis.findings(engine.vm());
        engine.vm().heap.meter.check()?;
        drop(engine);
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
        for path in loaders.iter().flatten() {
            let Ok(Some(loader)) = self.read_input(path, inputs) else {
                continue;
            };
            match self.analyse_in(&mut self.engine(), &loader, inputs, held) {
                Ok((whole, _)) => findings.retain(|finding| {
                    let word = finding.error.location().filter(|_| is_unbound(finding));
                    !word.is_some_and(|word| whole.is_bound(word) && !analysis.is_bound(word))
                }),
                Err(error) if self.is_a_limit_of_the_users(&error) => {
                    findings.push(Finding::error(limits::in_file(error, &loader.name)));
                    break;
                }
                Err(_) => {}
            }
        }
        Ok((analysis, findings))
    }
}
