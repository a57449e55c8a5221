//! Turns a panic in a host's code into an error.

use super::{Error, Result};
use std::any::Any;
use std::panic::{AssertUnwindSafe, catch_unwind};

/// Runs host code, and turns a panic in it into an error.
#[inline(always)]
pub(crate) fn guard_host<T>(code: impl FnOnce() -> Result<T>) -> Result<T> {
    catch_unwind(AssertUnwindSafe(code)).unwrap_or_else(|panic| Err(describe(panic)))
}

/// Drops something of the host's. A panic is an error.
pub(crate) fn drop_guarded<T>(data: T) -> Result<()> {
    guard_host(|| {
        drop(data);
        Ok(())
    })
}

#[cold]
fn describe(panic: Box<dyn Any + Send>) -> Error {
    let text = panic
        .downcast_ref::<String>()
        .map(String::as_str)
        .or_else(|| panic.downcast_ref::<&str>().copied());
    let error = Error::new(format!("panicked: {}", text.unwrap_or("(no message)")));
    // What was thrown is the host's too, and so may panic when it is dropped.
    if let Err(again) = catch_unwind(AssertUnwindSafe(|| drop(panic))) {
        std::mem::forget(again);
    }
    error
}
