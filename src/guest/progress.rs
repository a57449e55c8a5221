//! Lets long work say how far it has come, to whoever on this thread wants to show it.

use std::cell::RefCell;

/// Gets a line of text, or `None` when the work is over.
type Sink = Box<dyn FnMut(Option<&dyn Fn() -> String>)>;

thread_local! {
    static SINK: RefCell<Option<Sink>> = const { RefCell::new(None) };
}

pub(crate) fn listen(sink: Sink) {
    SINK.set(Some(sink));
}

/// An engine may be running while its thread ends, and the sink is then gone.
fn show(text: Option<&dyn Fn() -> String>) {
    let _ = SINK.try_with(|sink| {
        if let Some(sink) = &mut *sink.borrow_mut() {
            sink(text);
        }
    });
}

/// One piece of work. Dropping it takes its line away.
pub(crate) struct Progress;

impl Progress {
    pub fn report(&self, text: impl Fn() -> String) {
        show(Some(&text));
    }
}

impl Drop for Progress {
    fn drop(&mut self) {
        show(None);
    }
}
