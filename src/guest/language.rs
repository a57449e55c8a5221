//! The table of guest languages, and how a program becomes a machine.

use super::{Int, Machine, Runner, biia, whenever, whothm, wiwh};
use crate::platform::fs;
use crate::sandbox::{Access, Jit, Meter};
use crate::source::{Error, Result, Source, fold_case};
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
}

type Start = dyn Fn(&mut Launch) -> Result<Box<dyn Machine>>;

#[derive(Clone)]
pub(crate) struct Language {
    pub name: Rc<str>,
    /// In lower case, without the dot.
    pub extensions: Vec<String>,
    start: Rc<Start>,
    /// True of the built-in WIWH alone, and not of a host's language that has taken its name.
    reads_video: bool,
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
            reads_video: false,
        }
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
        Ok(Runner::new(Rc::clone(&self.name), machine, launch.warnings))
    }

    /// `access` is for this file. What the machine itself may reach is in `options`.
    pub fn load(
        &self,
        path: &Path,
        access: &Access,
        options: &Options,
        meter: &mut Meter,
    ) -> Result<Runner> {
        if self.reads_video {
            let mut program = wiwh::Program::load(path, access, meter)?;
            let mut warnings = Vec::from_iter(program.encoding_warning());
            warnings.append(&mut program.warnings);
            let machine = wiwh::Wiwh::new(program, options);
            return Ok(Runner::new(
                Rc::clone(&self.name),
                Box::new(machine),
                warnings,
            ));
        }
        self.start(Source::read_within(path, access, meter)?, options, meter)
    }
}

pub(crate) fn built_in() -> Vec<Language> {
    vec![
        Language::new("whothm", &["whothm"], whothm::Whothm::start),
        Language::new(
            "whenever",
            &["whenever", "we", "wr", "wnvr"],
            whenever::Whenever::start,
        ),
        Language::new("biia", &["biia"], biia::Art::start),
        Language {
            reads_video: true,
            ..Language::new(
                "wiwh",
                &[&["wiwh"], wiwh::VIDEO_EXTENSIONS].concat(),
                wiwh::Wiwh::start,
            )
        },
    ]
}

/// The language that a file's extension names. A folder holds the frames of a WIWH video.
pub(crate) fn language_of<'a>(path: &Path, languages: &'a [Language]) -> Option<&'a Language> {
    let extension = match fs::metadata(path).is_ok_and(|found| found.is_dir()) {
        true => "wiwh".to_owned(),
        false => fold_case(&path.extension()?.to_string_lossy()),
    };
    languages
        .iter()
        .rfind(|language| language.extensions.contains(&extension))
}
