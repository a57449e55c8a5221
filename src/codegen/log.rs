//! The JIT log, which `WHISPER_JIT_LOG` turns on. `docs/tools.md` describes its output.
//!
//! The variable is read once for the process. A message is built only if its topic is on, so with the
//! log off an event costs one test of a flag.

use crate::source::Location;
use std::io::Write;
use std::sync::LazyLock;

const VARIABLE: &str = "WHISPER_JIT_LOG";

/// What one word of the variable turns on.
#[derive(Clone, Copy)]
pub(crate) enum Topic {
    Compile,
    Exit,
    Invalidate,
    Ir,
    /// No messages, but a map for `perf`.
    Perf,
}

/// The word for each `Topic`, in the same order.
const WORDS: [&str; 5] = ["compile", "exit", "invalidate", "ir", "perf"];

/// A bit for each topic that is on.
static TOPICS: LazyLock<u8> = LazyLock::new(|| {
    let value = std::env::var_os(VARIABLE).unwrap_or_default();
    let mut topics = 0;
    for word in value.to_string_lossy().split(',').map(str::trim) {
        match WORDS.iter().position(|&known| known == word) {
            Some(number) => topics |= 1 << number,
            None if word.is_empty() => {}
            None => warn(&format!(
                "ignoring the unknown word {word:?}; the words are {}, with commas between them",
                WORDS.join(", ")
            )),
        }
    }
    topics
});

/// Reads the variable now, so that a mistake in it is reported even if no code becomes hot.
pub(crate) fn start() {
    LazyLock::force(&TOPICS);
}

pub(crate) fn is_any_on() -> bool {
    *TOPICS != 0
}

impl Topic {
    #[inline]
    pub fn is_on(self) -> bool {
        *TOPICS & 1 << self as u8 != 0
    }

    /// Logs an event if this topic is on. The message starts with a `label`.
    #[inline]
    pub fn report(self, message: impl FnOnce() -> String) {
        if self.is_on() {
            write_line(format!("[jit {}] {}", WORDS[self as usize], message()));
        }
    }
}

/// Reports that some code stays in the interpreter, and why.
pub(crate) fn rejected(label: &str, reason: impl std::fmt::Display) {
    Topic::Compile.report(|| format!("{label}: rejected: {reason}"));
}

/// Names a piece of code as `file:line: name`, on one line whatever characters the names have.
pub(crate) fn label(location: Option<&Location>, name: &str) -> String {
    let label = match location {
        Some(location) => format!("{}:{}: {name}", location.file(), location.line()),
        None => name.to_owned(),
    };
    label.replace(char::is_control, " ")
}

pub(super) fn warn(problem: &str) {
    write_line(format!("warning: {VARIABLE}: {problem}"));
}

/// One write keeps the lines of different threads apart. A failure to log must not stop the program.
#[cold]
fn write_line(line: String) {
    let _ = std::io::stderr().write_all((line + "\n").as_bytes());
}
