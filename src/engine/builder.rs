//! Configures an engine.

use super::Engine;
use crate::heap::Stress;
use crate::library;
use crate::sandbox::{Access, Clock, Jit, Limits};
use crate::vm::{Runtime, Services};
use std::io::{BufReader, Read, Write};
use std::path::Path;
use std::rc::Rc;
use std::time::Duration;

/// The limits, grants and streams of an [`Engine`]. It starts with no grants and no limits.
///
/// ```
/// use whisper::{Engine, ErrorKind, Limit};
///
/// let mut engine = Engine::builder().max_steps(100_000).max_memory(8 << 20).build();
/// let error = engine.eval::<()>("(while t (try (while t) (catch e)))").unwrap_err();
/// assert_eq!(error.kind(), ErrorKind::Limit(Limit::Steps));
/// assert_eq!(engine.eval::<i64>("(+ 1 2)").unwrap(), 3);
/// ```
#[derive(Default)]
#[must_use]
pub struct Builder {
    limits: Limits,
    access: Access,
    services: Services,
    stress: Stress,
    jit: Jit,
}

impl Builder {
    /// The most steps in one run. A step is a call, a round of a loop, a step of a guest, or bulk
    /// work on 16 elements.
    pub fn max_steps(mut self, steps: u64) -> Self {
        self.limits.run.steps = Some(steps);
        self
    }

    /// The most bytes that the engine may hold in all: values, stacks, code and guests.
    pub fn max_memory(mut self, bytes: usize) -> Self {
        self.limits.memory = Some(bytes);
        self
    }

    /// The longest that one run may take. A host function or stream that blocks is not interrupted.
    pub fn timeout(mut self, time: Duration) -> Self {
        self.limits.run.time = Some(time);
        self
    }

    /// Bounds a [`resume`](Engine::resume) that cannot pause. See [`RunLimits::max_overrun`](crate::RunLimits::max_overrun).
    pub fn max_overrun(mut self, steps: u64) -> Self {
        self.limits.run.overrun = Some(steps);
        self
    }

    /// The most calls in progress at once. The default is 2,000,000.
    pub fn max_depth(mut self, calls: usize) -> Self {
        self.limits.depth = calls;
        self
    }

    /// Lets scripts read the files under a folder. Neither `..` nor a symbolic link leads out of it.
    pub fn allow_read(mut self, folder: impl AsRef<Path>) -> Self {
        self.access.read.extend(crate::platform::absolute(folder));
        self
    }

    /// Lets scripts read, write and delete the files under a folder.
    pub fn allow_write(mut self, folder: impl AsRef<Path>) -> Self {
        self.access.write.extend(crate::platform::absolute(folder));
        self
    }

    /// Lets the engine run `ffmpeg` and `tesseract`, for WIWH videos. It lets scripts start nothing.
    pub fn allow_processes(mut self) -> Self {
        self.access.processes = true;
        self
    }

    /// Lets scripts start this program with `process`, by this very name and with any arguments. The
    /// program is bound by none of the engine's grants. It gets no environment variable but `PATH`
    /// unless scripts may read those.
    #[cfg(feature = "process")]
    pub fn allow_program(mut self, program: impl AsRef<std::ffi::OsStr>) -> Self {
        self.access.programs.push(program.as_ref().to_owned());
        self
    }

    /// Lets scripts read environment variables.
    pub fn allow_env_vars(mut self) -> Self {
        self.access.variables = true;
        self
    }

    /// Lets scripts open a window.
    pub fn allow_window(mut self) -> Self {
        self.access.window = true;
        self
    }

    /// Grants every file and every program, and all of the above. It is for scripts that you trust.
    pub fn allow_all(mut self) -> Self {
        self.access = Access::everything();
        self
    }

    /// Takes the place of a guess at the encoding of a file that is not Unicode.
    pub(crate) fn falling_back_on(mut self, encoding: Option<crate::source::Encoding>) -> Self {
        self.access.decoding = encoding
            .map(crate::source::Decoding::Otherwise)
            .unwrap_or_default();
        self
    }

    /// Reads like frames in a row of a video as one command.
    pub(crate) fn merging_repeats(mut self, merges: bool) -> Self {
        self.access.merges_repeats = merges;
        self
    }

    /// The scripts' standard input. By default it is empty.
    pub fn input(mut self, input: impl Read + 'static) -> Self {
        self.services.input = Box::new(BufReader::new(input));
        self
    }

    /// The scripts' standard output. By default it is the process's.
    pub fn output(mut self, output: impl Write + 'static) -> Self {
        self.services.output = Box::new(output);
        self
    }

    /// The scripts' standard error, which also gets warnings. By default it is the process's.
    pub fn error_output(mut self, output: impl Write + 'static) -> Self {
        self.services.errors = Box::new(output);
        self
    }

    /// Supplies the text of modules for `import` and `load`. If it returns `None`, the name is
    /// taken as a file's.
    pub fn resolver(self, resolver: impl Fn(&str) -> Option<String> + 'static) -> Self {
        self.relative_resolver(move |name, _| Some((name.to_owned(), resolver(name)?)))
    }

    /// Like [`resolver`](Self::resolver), and replaces it. The function gets the name that the script
    /// wrote, and the name of the source that is importing. It returns the module's full name and its
    /// text. The full name tells modules apart, appears in errors, and is the importer's name for the
    /// module's own imports.
    ///
    /// ```
    /// # fn main() -> Result<(), whisper::Error> {
    /// let mut engine = whisper::Engine::builder()
    ///     .relative_resolver(|name, importer| {
    ///         let (pack, _) = importer.split_once('/')?;
    ///         Some((format!("{pack}/{name}"), format!("(define pack {pack:?})")))
    ///     })
    ///     .build();
    /// let script = engine.compile("wolves/main.wsp", r#"((import "util.wsp") pack)"#)?;
    /// assert_eq!(engine.run::<String>(&script)?, "wolves");
    /// # Ok(()) }
    /// ```
    pub fn relative_resolver(
        mut self,
        resolver: impl Fn(&str, &str) -> Option<(String, String)> + 'static,
    ) -> Self {
        self.services.resolver = Some(Rc::new(resolver));
        self
    }

    /// What `command-line` returns.
    pub fn arguments(mut self, arguments: impl IntoIterator<Item = impl Into<Vec<u8>>>) -> Self {
        self.services.arguments = arguments.into_iter().map(Into::into).collect();
        self
    }

    /// Makes `random`, and guests that are given no seed of their own, repeat from run to run.
    pub fn seed(mut self, seed: u64) -> Self {
        self.services.own.seed = Some(seed);
        self
    }

    /// Makes scripts give the same results on every machine. The seed is 0 unless you set one,
    /// functions such as `sin` give the same last bit everywhere, and the scripts' clock moves only with
    /// [`Engine::advance_clock`]. The manual's page on replay lists what can still differ.
    pub fn deterministic(mut self) -> Self {
        self.limits.is_deterministic = true;
        self.services.clock = Clock::Simulated(Duration::ZERO);
        self.services.own.seed.get_or_insert(0);
        self
    }

    /// When to compile to machine code. By default that is when code is hot.
    pub fn jit(mut self, jit: Jit) -> Self {
        self.jit = jit;
        self
    }

    /// Collects garbage after every allocation. It is very slow, and is for testing a
    /// [`HostType::trace`](crate::HostType::trace).
    pub fn collect_always(mut self) -> Self {
        self.stress = Stress::Whole;
        self
    }

    /// Takes a small step of collection after every allocation, so that one is always under way, and
    /// checks each one's work. It is for the same kind of test as [`collect_always`](Self::collect_always).
    pub fn collect_in_steps(mut self) -> Self {
        self.stress = Stress::Steps;
        self
    }

    /// Makes the engine.
    pub fn build(mut self) -> Engine {
        self.services.own.access = Rc::new(self.access.with_fixed_folders());
        self.services.jit = self.jit;
        Engine {
            runtime: Runtime::new(
                self.limits,
                self.stress,
                self.jit,
                library::builtins(),
                self.services,
            ),
        }
    }
}
