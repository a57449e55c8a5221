//! The description of a guest language, and how a program becomes a machine.

use super::storing::Origin;
use super::{Int, Machine, Occurrence, Runner};
use crate::platform::fs;
use crate::sandbox::{Access, Jit, Meter};
use crate::source::{Error, Location, Result, Source, fold_case};
use std::ops::Range;
use std::path::Path;
use std::rc::Rc;
use std::sync::Arc;

/// Settings for a new machine. A language ignores those that are not its own.
#[derive(Clone, Default)]
pub(crate) struct Options {
    pub seed: Option<u64>,
    pub size: Option<(u64, u64)>,
    pub origin: (Int, Int),
    pub args: Vec<Vec<u8>>,
    pub access: Rc<Access>,
    pub jit: Jit,
}

/// A program about to become a machine: its text and its options.
pub struct Launch<'a> {
    pub(super) source: Arc<Source>,
    pub(super) options: &'a Options,
    pub(super) meter: &'a mut Meter,
    pub(super) warnings: Vec<Error>,
}

impl Launch<'_> {
    /// The program's text, with `\n` for every line end.
    pub fn text(&self) -> &str {
        &self.source.text
    }

    /// The `:seed` option.
    pub fn seed(&self) -> Option<u64> {
        self.options.seed
    }

    /// The `:args` option.
    pub fn args(&self) -> &[Vec<u8>] {
        &self.options.args
    }

    /// A syntax error that points at these bytes of the text.
    pub fn error_at(&self, bytes: Range<usize>, message: impl Into<String>) -> Error {
        self.source.syntax_error(bytes, message)
    }

    /// The place of these bytes of the text. A machine keeps it for a [`Position`](crate::Position) or
    /// for [an error](Location::guest_error). A range that is not within the text is cut to fit.
    pub fn location(&self, bytes: Range<usize>) -> Location {
        let start = self.text().floor_char_boundary(bytes.start);
        let end = self.text().ceil_char_boundary(bytes.end.max(start));
        self.source.at(start..end)
    }
}

type Start = dyn Fn(&mut Launch) -> Result<Box<dyn Machine>>;

/// Makes a machine from a file or a folder, and gives its warnings. The `Access` is for that file.
type Load = fn(&Path, &Access, &Options, &mut Meter) -> Result<(Box<dyn Machine>, Vec<Error>)>;

/// All that is known of a language before one of its programs has started. What depends on the
/// program is asked of its [`Machine`].
#[derive(Clone)]
pub(crate) struct Language {
    pub name: Rc<str>,
    /// In lower case, without the dot. The first is the usual one for a program's text.
    pub extensions: Vec<String>,
    pub usage: Usage,
    start: Rc<Start>,
    find_names: fn(&mut Launch) -> Vec<Occurrence>,
    /// Only a language whose programs need not be text has this.
    load: Option<Load>,
}

/// How a language's programs are run and debugged. The default suits a language that reads and prints
/// bytes, and has its commands on lines.
#[derive(Clone, Copy, Default)]
pub(crate) struct Usage {
    /// The command-line options that it takes beyond those for every language, such as `--size`.
    pub options: &'static [&'static str],
    pub output: Output,
    /// Nothing happens until the input has ended, which someone at a terminal has to be told.
    pub needs_whole_input: bool,
    pub lines: Lines,
}

/// What running a program produces.
#[derive(Clone, Copy, Default)]
pub(crate) enum Output {
    #[default]
    Bytes,
    /// A figure that grows with each step, without end. `advice` is for a script that waits for text.
    Drawing { advice: &'static str },
}

/// What the number in the debugger's `,break 12` means.
#[derive(Clone, Copy, Default)]
pub(crate) enum Lines {
    #[default]
    OfTheFile,
    /// The program numbers its own lines, and gives the number as a position's name.
    Numbered,
    /// Steps belong to no line. The debugger answers with `advice`.
    Absent { advice: &'static str },
}

/// Parsing takes at most about this many bytes of memory for each byte of source.
pub(super) const PARSE_COST: usize = 32;

impl Language {
    pub fn new<M: Machine>(
        name: &str,
        extensions: &[&str],
        start: impl Fn(&mut Launch) -> Result<M> + 'static,
    ) -> Self {
        Self {
            name: name.into(),
            extensions: extensions
                .iter()
                .map(|e| fold_case(e.trim_start_matches('.')))
                .collect(),
            start: Rc::new(move |launch| Ok(Box::new(start(launch)?))),
            usage: Usage::default(),
            find_names: M::find_names,
            load: None,
        }
    }

    pub(super) fn with_usage(self, usage: Usage) -> Self {
        Self { usage, ..self }
    }

    /// Has `load` read the language's files, and folders too.
    pub(super) fn with_loader(self, load: Load) -> Self {
        Self {
            load: Some(load),
            ..self
        }
    }

    pub fn find_names(&self, source: Arc<Source>, meter: &mut Meter) -> Vec<Occurrence> {
        (self.find_names)(&mut Launch {
            source,
            options: &Options::default(),
            meter,
            warnings: Vec::new(),
        })
    }

    fn runner(&self, origin: Origin, machine: Box<dyn Machine>, warnings: Vec<Error>) -> Runner {
        let mut runner = Runner::new(Rc::clone(&self.name), machine, warnings);
        (runner.usage, runner.origin) = (self.usage, Some(Rc::new(origin)));
        runner
    }

    pub fn start(
        &self,
        source: Arc<Source>,
        options: &Options,
        meter: &mut Meter,
    ) -> Result<Runner> {
        meter.reserve(source.text.len().saturating_mul(PARSE_COST))?;
        let mut launch = Launch {
            warnings: Vec::from_iter(source.warning.clone()),
            source,
            options,
            meter: &mut meter.twin(),
        };
        let machine = (self.start)(&mut launch)?;
        let (source, options) = (Some(launch.source), options.clone());
        Ok(self.runner(Origin { source, options }, machine, launch.warnings))
    }

    /// `access` is for this file. What the machine itself may reach is in `options`.
    pub fn load(
        &self,
        path: &Path,
        access: &Access,
        options: &Options,
        meter: &mut Meter,
    ) -> Result<Runner> {
        let Some(load) = self.load else {
            return self.start(Source::read_within(path, access, meter)?, options, meter);
        };
        let (machine, warnings) = load(path, access, options, meter)?;
        let (source, options) = (None, options.clone());
        Ok(self.runner(Origin { source, options }, machine, warnings))
    }
}

/// The language that a file's extension names. A folder counts as a file of the language that can
/// load folders.
pub(crate) fn language_of<'a>(path: &Path, languages: &'a [Language]) -> Option<&'a Language> {
    let extension = if fs::metadata(path).is_ok_and(|found| found.is_dir()) {
        let language = languages.iter().find(|language| language.load.is_some())?;
        language.extensions.first()?.clone()
    } else {
        fold_case(&path.extension()?.to_string_lossy())
    };
    languages
        .iter()
        .rfind(|language| language.extensions.contains(&extension))
}
