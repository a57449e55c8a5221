//! Keeps the host's own data in an engine.

use super::Engine;
use crate::host::data::Stored;
use crate::source::Error;
use crate::value::HostCell;

impl Engine {
    /// Stores one value of type `T`, for host functions to reach with a [`Data`](crate::Data) parameter or
    /// [`Context::with_data`](crate::Context::with_data). It returns the value that it replaces.
    /// Scripts cannot see the data, and it does not count against the memory limit.
    ///
    /// ```
    /// # fn main() -> Result<(), whisper::Error> {
    /// use whisper::{Context, Engine};
    ///
    /// struct Score(i64);
    ///
    /// let mut engine = Engine::new();
    /// engine.set_data(Score(0));
    /// engine.register_fn("award", |cx: &mut Context, points: i64| {
    ///     cx.with_data(|score: &mut Score| score.0 += points)
    /// });
    /// engine.eval::<()>("(award 3) (award 4)")?;
    /// assert_eq!(engine.with_data(|score: &mut Score| score.0)?, 7);
    /// # Ok(()) }
    /// ```
    pub fn set_data<T: 'static>(&mut self, data: T) -> Option<T> {
        Stored::of(self.vm()).owned.replace(Some(data))
    }

    /// Removes the value that [`set_data`](Self::set_data) stored.
    pub fn take_data<T: 'static>(&mut self) -> Option<T> {
        Stored::of(self.vm()).owned.take()
    }

    /// Like [`set_data`](Self::set_data), for a value that the host keeps. Host functions can reach it
    /// for the length of the closure, in place of any stored value of its type.
    pub fn lend_data<T: 'static, R>(
        &mut self,
        data: &mut T,
        job: impl FnOnce(&mut Self) -> R,
    ) -> R {
        HostCell::lend_mut(data, |loan| {
            Stored::of(self.vm()).add_loan(loan);
            job(self)
        })
    }

    /// Like [`Context::with_data`](crate::Context::with_data).
    pub fn with_data<T: 'static, R>(&mut self, job: impl FnOnce(&mut T) -> R) -> Result<R, Error> {
        self.runtime.context().with_data(job)
    }
}
