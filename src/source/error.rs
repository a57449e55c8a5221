//! The one error type.

use super::Location;
use std::fmt;
use std::sync::{Arc, Weak};

pub(crate) type Result<T, E = Error> = std::result::Result<T, E>;

/// What went wrong, in a form that a program can match on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ErrorKind {
    /// Source text, or a form, is malformed.
    Syntax,
    /// A name has no binding.
    Unbound,
    /// A value has the wrong type.
    Type,
    /// A procedure got too few or too many arguments.
    Arity,
    /// An index, key or size is out of range.
    Range,
    /// Division by zero and the like.
    Arithmetic,
    /// The script called `error` or `raise`.
    User,
    /// A guest program failed.
    Guest,
    /// A file, stream, process or window failed.
    Io,
    /// The script asked for something that the host has not granted.
    Denied,
    /// A host function failed or panicked.
    Host,
    /// A limit was reached. Scripts cannot catch this, unless it is another realm's memory limit.
    Limit(Limit),
    /// An [`InterruptHandle`](crate::InterruptHandle) stopped the script. Scripts cannot catch this.
    Interrupted,
    /// The script called `exit` with this status. Scripts cannot catch this.
    Exit(i32),
    /// The reader of the script's output has gone. Scripts cannot catch this.
    OutputClosed,
    /// A script's own wait for a machine passed its `:timeout` or its `:max-steps`.
    Timeout,
}

/// Which limit was reached.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Limit {
    /// The number of steps.
    Steps,
    /// Total memory.
    Memory,
    /// Wall time.
    Time,
    /// The depth of calls.
    Depth,
    /// The nesting of source text.
    Nesting,
    /// The size of a source file, a picture or a video frame.
    Size,
}

impl ErrorKind {
    pub(crate) fn catchable(self) -> bool {
        !matches!(
            self,
            Self::Limit(_) | Self::Interrupted | Self::Exit(_) | Self::OutputClosed
        )
    }

    /// The symbol that `error-kind` returns.
    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Syntax => "syntax",
            Self::Unbound => "unbound",
            Self::Type => "type",
            Self::Arity => "arity",
            Self::Range => "range",
            Self::Arithmetic => "arithmetic",
            Self::User => "user",
            Self::Guest => "guest",
            Self::Io | Self::OutputClosed => "io",
            Self::Denied => "denied",
            Self::Host => "host",
            Self::Timeout => "timeout",
            Self::Limit(_) => "limit",
            Self::Interrupted => "interrupted",
            Self::Exit(_) => "exit",
        }
    }
}

/// A failure in a script, a guest program or a host function.
///
/// `Display` gives one line, with the place. [`report`](Self::report) and `Debug` add the source
/// line and the backtrace.
#[derive(Clone)]
pub struct Error(pub(super) Arc<Details>);

#[derive(Clone)]
pub(super) struct Details {
    pub kind: ErrorKind,
    pub message: String,
    pub location: Option<Location>,
    pub help: Option<String>,
    pub backtrace: Vec<Call>,
    /// It has passed through the VM.
    raised: bool,
    /// It came from a snapshot, so nothing else may be paying for the texts of its locations.
    is_restored: bool,
    /// Ties it to a script's raised value, which cannot travel in something that is `Send`.
    ticket: Option<Arc<()>>,
    cause: Option<Arc<Cause>>,
    /// The number of the account whose own limit it is about.
    account: Option<u32>,
}

/// A host's own error. Errors are dropped anywhere, so a panic in its destructor goes no further.
struct Cause(Option<Box<dyn std::error::Error + Send + Sync>>);

impl Drop for Cause {
    fn drop(&mut self) {
        let _ = super::drop_guarded(self.0.take());
    }
}

/// One line of a backtrace.
#[derive(Clone)]
pub(crate) enum Call {
    In {
        procedure: String,
        location: Location,
    },
    Omitted(usize),
}

impl Error {
    /// An error of kind [`ErrorKind::Host`] with this message.
    pub fn new(message: impl Into<String>) -> Self {
        Self::of(ErrorKind::Host, message)
    }

    /// Wraps a host's own error, which [`downcast_ref`](Self::downcast_ref) gives back.
    /// A Whisper error is returned as it is.
    pub fn host(error: impl Into<Box<dyn std::error::Error + Send + Sync>>) -> Self {
        match error.into().downcast::<Self>() {
            Ok(own) => *own,
            Err(other) => {
                Self::new(other.to_string()).edit(|d| d.cause = Some(Arc::new(Cause(Some(other)))))
            }
        }
    }

    /// The kind of failure.
    pub fn kind(&self) -> ErrorKind {
        self.0.kind
    }

    /// The message, without the place.
    pub fn message(&self) -> &str {
        &self.0.message
    }

    /// Where in a program it happened.
    pub fn location(&self) -> Option<&Location> {
        self.0.location.as_ref()
    }

    /// The error that a host function returned, if it has type `E`.
    pub fn downcast_ref<E: std::error::Error + 'static>(&self) -> Option<&E> {
        std::error::Error::source(self)?.downcast_ref()
    }

    #[cold]
    pub(crate) fn of(kind: ErrorKind, message: impl Into<String>) -> Self {
        let message = message.into();
        Self(Arc::new(Details {
            kind,
            message,
            location: None,
            help: None,
            backtrace: Vec::new(),
            raised: false,
            is_restored: false,
            ticket: None,
            cause: None,
            account: None,
        }))
    }

    pub(crate) fn limit(limit: Limit, message: impl Into<String>) -> Self {
        Self::of(ErrorKind::Limit(limit), message)
    }

    pub(crate) fn guest(message: impl Into<String>) -> Self {
        Self::of(ErrorKind::Guest, message)
    }

    pub(crate) fn range(message: impl Into<String>) -> Self {
        Self::of(ErrorKind::Range, message)
    }

    #[cold]
    pub(crate) fn arity(least: usize, most: Option<usize>, found: usize) -> Self {
        let count = match most {
            None => format!("at least {least}"),
            Some(most) if most == least => least.to_string(),
            Some(most) if most == least + 1 => format!("{least} or {most}"),
            Some(most) => format!("{least} to {most}"),
        };
        let plural = if least == 1 && most.unwrap_or(1) == 1 {
            ""
        } else {
            "s"
        };
        Self::of(
            ErrorKind::Arity,
            format!("expected {count} argument{plural}, found {found}"),
        )
    }

    pub(crate) fn too_deep(most: usize) -> Self {
        Self::limit(
            Limit::Depth,
            format!("the call depth limit of {most} was reached"),
        )
    }

    /// `doing` completes "cannot …".
    pub(crate) fn io(doing: impl fmt::Display, error: &std::io::Error) -> Self {
        let reason = error.to_string();
        let reason = reason.split(" (os error").next().unwrap_or_default();
        Self::of(ErrorKind::Io, format!("cannot {doing}: {reason}"))
    }

    /// A failure to write to standard output.
    pub(crate) fn output(error: std::io::Error) -> Self {
        match error.kind() {
            std::io::ErrorKind::BrokenPipe => {
                Self::of(ErrorKind::OutputClosed, "the output is closed")
            }
            _ => Self::io("write the output", &error),
        }
    }

    /// Gives the error a place, unless it has one.
    pub(crate) fn at(self, location: Location) -> Self {
        match self.0.location {
            Some(_) => self,
            None => self.edit(|d| d.location = Some(location)),
        }
    }

    pub(crate) fn with_help(self, help: impl Into<String>) -> Self {
        self.edit(|d| d.help = Some(help.into()))
    }

    pub(crate) fn reworded(self, message: String) -> Self {
        self.edit(|d| d.message = message)
    }

    pub(crate) fn help(&self) -> Option<&str> {
        self.0.help.as_deref()
    }

    /// About how much memory it holds.
    pub(crate) fn bytes(&self) -> usize {
        let of_place = |place: &Location| match self.0.is_restored {
            true => place.source.share(),
            false => 0,
        };
        let of_calls = self.0.backtrace.iter().map(|call| match call {
            Call::In {
                procedure,
                location,
            } => procedure.len() + of_place(location),
            Call::Omitted(_) => 0,
        });
        size_of::<Details>()
            + of_calls.sum::<usize>()
            + self.0.location.as_ref().map_or(0, of_place)
            + self.0.message.capacity()
            + self.0.help.as_ref().map_or(0, String::capacity)
            + size_of_val(&self.0.backtrace[..])
    }

    pub(crate) fn has_help(&self) -> bool {
        self.0.help.is_some()
    }

    pub(crate) fn suggesting(self, name: Option<&str>) -> Self {
        match name {
            Some(name) => self.with_help(format!("did you mean `{name}`?")),
            None => self,
        }
    }

    /// Puts `context: ` before the message.
    pub(crate) fn within(self, context: impl fmt::Display) -> Self {
        self.edit(|d| d.message = format!("{context}: {}", d.message))
    }

    /// Adds the calls that were waiting for the failed code.
    pub(crate) fn called_from(self, calls: Vec<Call>) -> Self {
        const MOST: usize = 48;
        self.edit(|d| {
            d.raised = true;
            d.backtrace.extend(
                calls
                    .into_iter()
                    .take(MOST.saturating_sub(d.backtrace.len())),
            );
        })
    }

    pub(crate) fn of_account(self, account: u32) -> Self {
        self.edit(|d| d.account = Some(account))
    }

    pub(super) fn restored(self) -> Self {
        self.edit(|d| d.is_restored = true)
    }

    /// `Some` if a realm has reached a limit of its own. Code outside that realm can catch the error.
    pub(crate) fn account(&self) -> Option<u32> {
        self.0.account
    }

    pub(crate) fn was_raised(&self) -> bool {
        self.0.raised
    }

    /// Whether it comes straight from the Rust code that failed, with no script or guest between.
    pub(crate) fn is_fresh(&self) -> bool {
        !self.0.raised && self.0.location.is_none()
    }

    pub(crate) fn has_ticket(&self, ticket: &Weak<()>) -> bool {
        self.0
            .ticket
            .as_ref()
            .is_some_and(|own| Arc::as_ptr(own) == ticket.as_ptr())
    }

    /// The ticket lasts until the error and all its copies are dropped.
    pub(crate) fn ticketed(self) -> (Self, Weak<()>) {
        let ticket = Arc::new(());
        let stub = Arc::downgrade(&ticket);
        (self.edit(|d| d.ticket = Some(ticket)), stub)
    }

    fn edit(mut self, change: impl FnOnce(&mut Details)) -> Self {
        change(Arc::make_mut(&mut self.0));
        self
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        if let Some(location) = self.location() {
            write!(f, "{location}: ")?;
        }
        f.write_str(self.message())?;
        self.0
            .help
            .iter()
            .try_for_each(|help| write!(f, " ({help})"))
    }
}

impl fmt::Debug for Error {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(&self.report())
    }
}

impl std::error::Error for Error {
    fn source(&self) -> Option<&(dyn std::error::Error + 'static)> {
        Some(self.0.cause.as_ref()?.0.as_deref()?)
    }
}
