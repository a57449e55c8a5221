//! The flag that stops a run from another thread.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};
use std::task::Waker;

/// Stops a running script from any thread.
///
/// ```
/// let mut engine = whisper::Engine::new();
/// let handle = engine.interrupt_handle();
/// engine.register_fn("started", move || {
///     let handle = handle.clone();
///     std::thread::spawn(move || handle.interrupt());
/// });
/// let error = engine.eval::<()>("(started) (while t)").unwrap_err();
/// assert_eq!(error.kind(), whisper::ErrorKind::Interrupted);
/// ```
#[derive(Clone, Debug, Default)]
pub struct InterruptHandle(Arc<Interruption>);

#[derive(Debug, Default)]
struct Interruption {
    is_set: AtomicBool,
    /// The process has been told to end, so nothing should carry on from the interrupt.
    #[cfg(feature = "shapes")]
    is_final: AtomicBool,
    /// For an asynchronous run that is waiting.
    waker: Mutex<Option<Waker>>,
}

impl InterruptHandle {
    /// Ends the current run with [`ErrorKind::Interrupted`](crate::ErrorKind::Interrupted). If nothing is running, it ends the
    /// next run instead, so that a request which arrives early is not lost.
    pub fn interrupt(&self) {
        self.0.is_set.store(true, Ordering::SeqCst);
        // If it is locked, whoever has it looks at the flag next.
        let waker = self
            .0
            .waker
            .try_lock()
            .ok()
            .and_then(|mut waker| waker.take());
        if let Some(waker) = waker {
            waker.wake();
        }
    }

    /// Has the next interrupt wake a waiting run, or nothing.
    pub(crate) fn wake_with(&self, waker: Option<&Waker>) {
        if let Ok(mut known) = self.0.waker.lock() {
            *known = waker.cloned();
        }
        std::sync::atomic::fence(Ordering::SeqCst);
    }

    #[cfg(all(feature = "cli", unix))]
    pub(crate) fn interrupt_for_good(&self) {
        self.0.is_final.store(true, Ordering::SeqCst);
        self.interrupt();
    }

    #[cfg(feature = "shapes")]
    pub(crate) fn is_final(&self) -> bool {
        self.0.is_final.load(Ordering::SeqCst)
    }

    #[inline]
    pub(crate) fn is_set(&self) -> bool {
        self.0.is_set.load(Ordering::Relaxed)
    }

    pub(crate) fn clear(&self) {
        self.0.is_set.store(false, Ordering::Relaxed);
    }
}
