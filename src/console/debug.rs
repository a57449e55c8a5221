//! The hook that a debugger is built on.

use crate::vm::debugger::{Breakpoint, Debugger, Pause, Resume};
use crate::{Context, Engine, Error};

impl Engine {
    /// Has `hook` called whenever a script pauses: at a breakpoint, at `(breakpoint)`, or after a step.
    /// It may evaluate forms in any frame's scope, and says how to go on. Its error ends the run.
    ///
    /// Set it before the scripts are loaded. Code that is compiled from now on keeps its variables where
    /// the hook can change them, and so runs more slowly. The time limit starts again after each pause.
    ///
    /// ```
    /// # fn main() -> Result<(), whisper::Error> {
    /// use whisper::console::{Breakpoint, Resume};
    ///
    /// let mut engine = whisper::Engine::new();
    /// engine.set_debugger(|cx, pause| {
    ///     cx.eval_in::<()>(&pause.frames[0].scope, "(set side 10)")?;
    ///     Ok(Resume::Continue)
    /// });
    /// engine.set_breakpoints(vec![Breakpoint::Procedure("area".into())]);
    /// assert_eq!(engine.eval::<i64>("(defun area (side) (* side side)) (area 3)")?, 100);
    /// # Ok(()) }
    /// ```
    pub fn set_debugger(
        &mut self,
        hook: impl FnMut(&mut Context, &mut Pause) -> Result<Resume, Error> + 'static,
    ) {
        self.vm().set_debugger(Some(Debugger::new(Box::new(hook))));
    }

    /// Drops the hook and its breakpoints.
    pub fn remove_debugger(&mut self) {
        self.vm().set_debugger(None);
    }

    /// Replaces the debugger's breakpoints. It does nothing if there is no debugger.
    pub fn set_breakpoints(&mut self, breakpoints: Vec<Breakpoint>) {
        self.vm()
            .with_debugger(|debugger| debugger.breakpoints = breakpoints);
    }

    /// Whether the debugger is to pause at the next line that runs. A step that outlasts its run
    /// leaves this on.
    pub fn pause_at_next_line(&mut self, is_wanted: bool) {
        self.vm()
            .with_debugger(|debugger| debugger.step_in(is_wanted));
    }
}
