//! The scene for a host that has a window of its own.

use super::Engine;
use crate::scene::{events, motion, picture};
use crate::shape::event::Event;
use crate::source::Error;

impl Engine {
    /// Draws the scene as Whisper's own window would, row by row, each pixel as `0x00RRGGBB`.
    /// Evaluate `(start-editor)` first to get the shape editor.
    ///
    /// ```
    /// # fn main() -> Result<(), whisper::Error> {
    /// use whisper::{Action, Device, Engine, Event, Modifiers};
    ///
    /// let mut engine = Engine::new();
    /// engine.eval::<()>("(start-editor) (set line (make-2d-line 0 0 .5 0))")?;
    /// assert_eq!(engine.render_scene(400, 400)?.len(), 400 * 400);
    /// let button = |action| Event::Button(Device::LeftMouse, Modifiers::default(), action);
    /// for event in [Event::Pointer(300.0, 200.0), button(Action::Down), Event::Pointer(300.0, 100.0), button(Action::Up)] {
    ///     engine.send_event(event)?;
    /// }
    /// assert!((engine.eval::<f64>("(p-y (where (line end2)))")? - 0.5).abs() < 1e-6);
    /// # Ok(()) }
    /// ```
    pub fn render_scene(&mut self, width: usize, height: usize) -> Result<Vec<u32>, Error> {
        self.enter(|cx| {
            motion::solve(cx.vm())?;
            picture::live_pixels(cx, (width, height), 1)
        })
    }

    /// Runs the handler that `add-key` bound to an event, and solves. An error in the handler goes
    /// to the error output; only a limit, an interrupt or `exit` is returned.
    pub fn send_event(&mut self, event: Event) -> Result<(), Error> {
        self.enter(|cx| events::feed(cx, event))
    }
}
