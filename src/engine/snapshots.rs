//! Saves an engine, and restores one.

use super::Engine;
use crate::host::{FromWhisper, IntoWhisper};
use crate::snapshot::{self, Purpose};
use crate::source::{Error, ErrorKind, Limit};

impl Engine {
    /// Saves the globals, the scene, and all that they or `roots` lead to. The roots are the values, realms and
    /// tasks that the host holds. It changes nothing. Every later release can load the bytes, on any platform.
    ///
    /// If something cannot be saved, such as an open file, the error gives the path to it.
    ///
    /// ```
    /// # fn main() -> Result<(), whisper::Error> {
    /// use whisper::{Engine, Task};
    ///
    /// let mut engine = Engine::new();
    /// let script = engine.compile("count", "(set n 0) (while t (set n (+ n 1)) (yield))")?;
    /// let task = engine.spawn(&script)?;
    /// engine.resume(&task, 1000)?;
    /// let bytes = engine.snapshot(&task)?;
    ///
    /// let mut other = Engine::new();
    /// let task: Task = other.restore(&bytes)?;
    /// other.resume(&task, 1000)?;
    /// assert_eq!(other.global::<i64>("n")?, 2);
    /// # Ok(()) }
    /// ```
    pub fn snapshot(&mut self, roots: impl IntoWhisper) -> Result<Vec<u8>, Error> {
        self.enter(|cx| snapshot::save(cx, Purpose::Host, |cx| roots.into_whisper(cx)))
    }

    /// Puts the state in a [`snapshot`](Self::snapshot) in place of this engine's, and returns its roots.
    /// Register the host's functions, modules, types and languages first.
    ///
    /// It is one run for the engine's limits, and needs room for the old state and the new at once. If it
    /// fails, the engine is as it was.
    pub fn restore<T: FromWhisper>(&mut self, bytes: &[u8]) -> Result<T, Error> {
        let mut attempt =
            || self.enter(|cx| snapshot::restore(cx, bytes, |roots, cx| cx.hand_over(roots)));
        match attempt() {
            // A run that ends in this way has collected the garbage.
            Err(error) if error.kind() == ErrorKind::Limit(Limit::Memory) => attempt(),
            outcome => outcome,
        }
    }
}
