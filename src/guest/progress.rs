//! Lets long work say how far it has come, to whoever on this thread wants to show it.

use std::cell::RefCell;

#[cfg_attr(not(feature = "cli"), allow(dead_code))]
pub(crate) enum Report<'a> {
    Text(&'a dyn Fn() -> String),
    /// How many things are done, out of how many.
    Count(u64, u64),
    /// Something else is about to be printed, and the work goes on.
    MakeWay,
    Over,
}

type Sink = Box<dyn FnMut(Report)>;

thread_local! {
    static SINK: RefCell<Option<Sink>> = const { RefCell::new(None) };
}

#[cfg(feature = "cli")]
pub(crate) fn listen(sink: Sink) {
    SINK.set(Some(sink));
}

/// An engine may be running while its thread ends, and the sink is then gone.
pub(crate) fn show(report: Report) {
    let _ = SINK.try_with(|sink| {
        if let Some(sink) = &mut *sink.borrow_mut() {
            sink(report);
        }
    });
}

/// One piece of work. Dropping it takes its line away.
#[cfg(feature = "video")]
pub(crate) struct Progress;

#[cfg(feature = "video")]
impl Progress {
    pub fn report(&self, text: impl Fn() -> String) {
        show(Report::Text(&text));
    }
}

#[cfg(feature = "video")]
impl Drop for Progress {
    fn drop(&mut self) {
        show(Report::Over);
    }
}
