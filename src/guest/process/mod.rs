//! An outside program as a machine.
//!
//! Threads carry its three streams, so none can hold up another. They pass on only a few
//! blocks at a time, so a program that nobody steps waits and takes no memory.

mod child;
mod streams;

pub(crate) use child::Child;

use super::machine::{Buffers, Sealed};
use super::{Datum, Field, Machine, Status, Turn};
use crate::source::{Error, Result};
use std::cell::Cell;
use std::io;
use std::process::{Command, Stdio};
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, Sender};
use std::sync::{Arc, Weak};
use std::thread;
use std::time::{Duration, Instant};
use streams::{End, News, in_thread, relay, supply};

const BLOCK: usize = 1 << 16;
const BLOCKS_IN_HAND: usize = 4;
/// A step waits this long for the program.
const STEP: Duration = Duration::from_millis(1);
/// A program cannot say that it wants input. It is taken to, once it has been silent for this long.
const SILENCE: Duration = Duration::from_millis(100);

pub(crate) struct Process {
    name: String,
    pub child: Arc<Child>,
    input: Option<Sender<Vec<u8>>>,
    /// How many bytes of input it has yet to take.
    unsent: Arc<AtomicUsize>,
    news: Receiver<News>,
    end: Option<End>,
    last_news: Instant,
    errors: Vec<u8>,
    has_halted: bool,
    /// In a pipe it waits as soon as it has taken its input, since it is looked at again meanwhile.
    is_piped: Cell<bool>,
    /// Dropping it ends the thread that keeps the time.
    timer: Option<Sender<()>>,
}

fn end_after(time: Duration, child: Weak<Child>) -> io::Result<Sender<()>> {
    let (timer, cancelled) = mpsc::channel();
    in_thread(move || {
        if cancelled.recv_timeout(time) == Err(RecvTimeoutError::Timeout)
            && let Some(child) = child.upgrade()
        {
            child.end(&format!("at its timeout of {} s", time.as_secs_f64()));
        }
    })?;
    Ok(timer)
}

impl Process {
    /// After an error for which `is_shortage` holds, the program has not run.
    pub fn start(command: &mut Command, timeout: Option<Duration>) -> io::Result<Self> {
        command
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(Stdio::piped());
        let (child, pipes) = Child::start(command, |child| {
            Some((
                child.stdin.take()?,
                child.stdout.take()?,
                child.stderr.take()?,
            ))
        })?;
        let (input, output, errors) = pipes.ok_or(io::ErrorKind::BrokenPipe)?;
        let (sender, news) = mpsc::sync_channel(BLOCKS_IN_HAND);
        let unsent = Arc::default();
        relay(output, errors, Arc::downgrade(&child), sender.clone()).map_err(io::Error::other)?;
        Ok(Self {
            name: command.get_program().to_string_lossy().into_owned(),
            input: Some(supply(input, Arc::clone(&unsent), sender).map_err(io::Error::other)?),
            timer: timeout
                .map(|time| end_after(time, Arc::downgrade(&child)))
                .transpose()
                .map_err(io::Error::other)?,
            child,
            unsent,
            news,
            end: None,
            last_news: Instant::now(),
            errors: Vec::new(),
            has_halted: false,
            is_piped: Cell::new(false),
        })
    }

    /// Whether `start` failed for lack of file descriptors or processes, which other machines may hold.
    pub fn is_shortage(error: &io::Error) -> bool {
        #[cfg(unix)]
        let codes = [libc::EMFILE, libc::ENFILE, libc::EAGAIN];
        // ERROR_TOO_MANY_OPEN_FILES and ERROR_NO_SYSTEM_RESOURCES.
        #[cfg(not(unix))]
        let codes = [4, 1450];
        error
            .raw_os_error()
            .is_some_and(|code| codes.contains(&code))
    }

    /// False if nothing came in that time.
    fn take_news(&mut self, patience: Duration, turn: &mut Turn) -> bool {
        match self.news.recv_timeout(patience) {
            Ok(News::Output(bytes)) => turn.write(&bytes),
            Ok(News::Errors(bytes)) => self.errors.extend(bytes),
            Ok(News::Finished(end)) => self.end = Some(end),
            Ok(News::Sent) => {}
            Err(RecvTimeoutError::Timeout) => return false,
            Err(RecvTimeoutError::Disconnected) => {
                thread::sleep(patience / 4);
                return false;
            }
        }
        self.last_news = Instant::now();
        true
    }
}

impl Machine for Process {
    /// A turn is one step, as a step may be long.
    fn run(&mut self, turn: &mut Turn) -> Result<Status> {
        if !turn.step() {
            return Ok(Status::Running);
        }
        let could_take_more = self.input.is_some() && self.unsent.load(Ordering::Relaxed) == 0;
        let is_eager = could_take_more && self.is_piped.get();
        if self.take_news(if is_eager { Duration::ZERO } else { STEP }, turn) {
            return Ok(Status::Running);
        }
        if let Some(reason) = self.child.reason() {
            return Err(Error::guest(format!("{} was ended {reason}", self.name)));
        }
        let failure = |error| Error::io(format_args!("wait for {}", self.name), &error);
        let has_ended = match self.end {
            None => false,
            Some(End::Closed) => self.child.settle().map_err(failure)?,
            // It is not settled yet, so that what holds the stream open ends with the machine.
            Some(End::Outlived) => true,
        };
        if has_ended {
            (self.input, self.timer, self.has_halted) = (None, None, true);
            return Ok(Status::Halted);
        }
        let is_waiting = is_eager || (could_take_more && self.last_news.elapsed() >= SILENCE);
        Ok(if is_waiting {
            Status::Waiting
        } else {
            Status::Running
        })
    }

    /// It gets its input at once, and not when it is next stepped.
    fn internal_accept_input(&mut self, buffers: &mut Buffers) {
        if let Some(input) = self.input.as_ref().filter(|_| !buffers.input.is_empty()) {
            self.unsent
                .fetch_add(buffers.input.len(), Ordering::Relaxed);
            let _ = input.send(std::mem::take(&mut buffers.input).into());
            self.last_news = Instant::now();
        }
        if buffers.closed {
            self.input = None;
        }
    }

    fn internal_is_piped(&self, _: Sealed) -> Option<&Cell<bool>> {
        Some(&self.is_piped)
    }

    fn duplicate(&self) -> Box<dyn Machine> {
        unreachable!("`machine-copy` refuses a process")
    }

    fn memory(&self) -> usize {
        let streams = if !self.has_halted {
            (BLOCKS_IN_HAND + 3) * BLOCK
        } else {
            0
        };
        streams + self.unsent.load(Ordering::Relaxed) + self.errors.capacity()
    }

    fn field_names(&self) -> &'static [&'static str] {
        &["exit-status", "errors"]
    }

    fn field(&self, name: &str) -> Field {
        match name {
            "errors" => Field(Datum::Text(self.errors.clone())),
            _ => self
                .child
                .exit_status()
                .map(|status| i64::from(status).into())
                .unwrap_or_default(),
        }
    }
}
