//! Runs entries, and looks after what lasts between them.

#[cfg(feature = "window")]
use crate::library::windows;
use crate::source::{Error, Source};
use crate::{Engine, FromWhisper, Value};

impl Engine {
    /// Prepares for a console. Errors then leave their variables for [`error_scope`](Self::error_scope),
    /// which keeps each variable alive for its whole scope. A script that opens a window returns at
    /// once, and the host must call `tend_windows`.
    pub fn make_interactive(&mut self) {
        self.vm().remember_error_scopes();
        #[cfg(feature = "window")]
        windows::stay_live(self.vm());
    }

    /// Evaluates what was typed, in `scope`. Errors will call the text `name`.
    pub fn eval_entry<T: FromWhisper>(
        &mut self,
        scope: &Value,
        name: &str,
        text: &str,
    ) -> Result<T, Error> {
        #[cfg(feature = "window")]
        windows::touch(self.vm());
        self.enter(|cx| cx.run_source(&Source::new(name, None, text)?, scope))
    }

    /// Writes text to the scripts' output, on a line of its own.
    pub fn print_line(&mut self, text: &str) -> Result<(), Error> {
        self.enter(|cx| {
            let services = &mut cx.vm().services;
            let start = if services.line_is_open { "\n" } else { "" };
            services.print(format!("{start}{text}\n").as_bytes())
        })
    }

    /// Takes an environment that has the variables of the place where the last run failed.
    pub fn error_scope(&mut self) -> Option<Value> {
        let vm = self.vm();
        let scope = vm.take_error_scope();
        (!scope.is_nil()).then(|| vm.heap.root(scope))
    }

    /// What a script's `catch` would have got for an error.
    pub fn error_value(&mut self, error: Error) -> Value {
        let vm = self.vm();
        let value = vm.error_value(error);
        vm.heap.root(value)
    }

    /// Handles the events of the scripts' windows, and draws them. It returns how soon to call it
    /// again, or `None` if no window is open.
    #[cfg(feature = "window")]
    pub fn tend_windows(&mut self) -> Result<Option<std::time::Duration>, Error> {
        if windows::pace(self.vm()).is_some() {
            self.enter(windows::pump)?;
        }
        Ok(windows::pace(self.vm()))
    }

    /// Closes the scripts' windows, which lets the editor keep unsaved work.
    #[cfg(feature = "window")]
    pub fn close_windows(&mut self) -> Result<(), Error> {
        self.enter(windows::close_all)
    }
}
