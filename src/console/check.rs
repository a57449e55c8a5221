//! Errors and warnings, without running.

use crate::analysis::{self, Analysis, Finding};
use crate::source::{Result, Source, guard_host};
use crate::{Engine, Value};
use std::path::Path;
use std::rc::Rc;

impl Engine {
    /// Finds what `whisper check` does: malformed forms, unbound names, wrong arguments and unused
    /// variables, in the order that they stand. `scope` is where the text is meant to run.
    ///
    /// What the text defines is thrown away. Macros have to run to be expanded, with this engine's
    /// grants, and whatever they do besides is really done. The check fails only if a macro exits, or if
    /// a macro or the analysis itself reaches a limit.
    ///
    /// ```
    /// let mut engine = whisper::Engine::new();
    /// let findings = engine.check(&Default::default(), "draft", "(let ((1 2)) (if))").unwrap();
    /// assert_eq!(findings[0].error.kind(), whisper::ErrorKind::Syntax);
    /// ```
    pub fn check(&mut self, scope: &Value, name: &str, text: &str) -> Result<Vec<Finding>> {
        let script = Source::new(name, None, text)?;
        let host = Source::new("<host>", None, self.declarations(scope))?;
        let services = &self.vm().services;
        let (resolver, access) = (services.resolver.clone(), Rc::clone(&services.own.access));
        let read = |from: &Source, name: &str| {
            let resolver = resolver.as_ref();
            let supplied = guard_host(|| Ok(resolver.and_then(|find| find(name, &from.name))));
            let program = from.path.clone().unwrap_or_default();
            match supplied.ok()? {
                Some((name, text)) => Source::new(&name, None, text).ok(),
                None => Source::read(&access.beside(&program, Path::new(name)), &access).ok(),
            }
        };
        self.enter(|cx| {
            let analysis = Analysis::new(cx, scope, &script, Some(&host), &read)?;
            Ok(analysis.findings(cx.vm()))
        })
    }

    /// The names that scripts in `scope` have beyond the built-in ones, with their parameters and help,
    /// and the host's types and [hooks](Self::declare_hook).
    /// Save it as `whisper-host.wsp`, in the scripts' folder or above, and `whisper check` and
    /// `whisper lsp` will know them.
    ///
    /// ```
    /// let mut engine = whisper::Engine::new();
    /// engine.register_fn("beep", |times: u8| times);
    /// assert!(engine.declarations(&Default::default()).contains("(define (beep "));
    /// ```
    pub fn declarations(&mut self, scope: &Value) -> String {
        analysis::declarations(scope, self.vm())
    }
}
