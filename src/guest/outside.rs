//! What lets a script wait for an outside program, which goes on by itself between its turns.

use std::cell::Cell;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, PoisonError};
use std::task::Waker;

/// How an outside program takes its next turn.
#[derive(Clone, Copy, Default, PartialEq)]
pub(crate) enum Pace {
    /// The turn waits a moment for the program.
    #[default]
    Step,
    /// The turn does not wait, since its caller will wait for the bell.
    Poll,
    /// Like `Poll`, and the machine counts as waiting as soon as it has taken its input.
    Pipe,
}

#[derive(Default)]
pub(crate) struct Outside {
    pub pace: Cell<Pace>,
    pub bell: Arc<Bell>,
}

/// Another thread rings it when a program's next turn will have something to do.
#[derive(Default)]
pub(crate) struct Bell {
    is_rung: AtomicBool,
    listener: Mutex<Option<Waker>>,
}

#[cfg_attr(not(feature = "process"), expect(dead_code))]
impl Bell {
    pub fn ring(&self) {
        self.is_rung.store(true, Ordering::SeqCst);
        if let Some(listener) = self.replace_listener(None) {
            listener.wake();
        }
    }

    pub fn reset(&self) {
        self.is_rung.store(false, Ordering::SeqCst);
    }

    pub fn is_rung(&self) -> bool {
        self.is_rung.load(Ordering::SeqCst)
    }

    /// Whether it has rung. If not, the next ring wakes `waker`, unless another has listened since.
    pub fn listen(&self, waker: &Waker) -> bool {
        self.replace_listener(Some(waker.clone()));
        self.is_rung()
    }

    fn replace_listener(&self, new: Option<Waker>) -> Option<Waker> {
        let mut listener = self.listener.lock().unwrap_or_else(PoisonError::into_inner);
        std::mem::replace(&mut listener, new)
    }
}
