//! An outside program as a machine.
//!
//! Threads carry its three streams, so none can hold up another. They pass on only a few
//! blocks at a time, so a program that nobody steps waits and takes no memory.

mod child;
mod recipe;
mod streams;
#[cfg_attr(not(unix), path = "no_terminal.rs")]
mod terminal;

pub(crate) use child::Child;
pub(crate) use recipe::{Recipe, Wiring};

use super::machine::{Buffers, Sealed};
use super::{Bell, Datum, Field, Machine, Outside, Pace, Status, Turn};
use crate::source::{Error, Result};
use std::io;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, Sender};
use std::sync::{Arc, Weak};
use std::thread;
use std::time::{Duration, Instant};
use streams::{End, Inlet, News, Post, in_thread, relay, supply};
use terminal::Keyboard;

const BLOCK: usize = 1 << 16;
const BLOCKS_IN_HAND: usize = 4;
/// A step waits this long for the program.
const STEP: Duration = Duration::from_millis(1);
/// A program cannot say that it wants input. It is taken to, once it has been silent for this long.
const SILENCE: Duration = Duration::from_millis(100);

/// How long a program that has been killed is given to pass on its last output.
const LAST_WORDS: Duration = Duration::from_millis(100);

enum Input {
    /// Many programs are given no input, and then need no thread for it.
    Unused(Inlet),
    Open(Sender<Vec<u8>>),
    Closed,
}

pub(crate) struct Process {
    name: String,
    pub child: Arc<Child>,
    input: Input,
    /// How many bytes of input it has yet to take.
    unsent: Arc<AtomicUsize>,
    news: Receiver<News>,
    end: Option<End>,
    last_news: Instant,
    errors: Vec<u8>,
    has_halted: bool,
    outside: Outside,
    /// Dropping it ends the thread that keeps the time.
    timer: Option<Sender<()>>,
}

fn end_after(time: Duration, child: Weak<Child>, bell: Arc<Bell>) -> io::Result<Sender<()>> {
    let (timer, cancelled) = mpsc::channel();
    in_thread(move || {
        if cancelled.recv_timeout(time) == Err(RecvTimeoutError::Timeout)
            && let Some(child) = child.upgrade()
        {
            child.end(&format!("at its timeout of {} s", time.as_secs_f64()));
            bell.ring();
        }
    })?;
    Ok(timer)
}

impl Process {
    /// After an error for which `is_shortage` holds, the program has not run.
    pub fn start(recipe: &Recipe) -> io::Result<Self> {
        let recipe::Started {
            child,
            input,
            output,
            errors,
        } = recipe.start()?;
        let ((sender, news), outside) = (mpsc::sync_channel(BLOCKS_IN_HAND), Outside::default());
        let post = Post {
            sender,
            bell: Arc::clone(&outside.bell),
        };
        relay(output, errors, Arc::downgrade(&child), post.clone()).map_err(io::Error::other)?;
        Ok(Self {
            name: recipe.program.display().to_string(),
            input: Input::Unused(Inlet {
                stream: input,
                keyboard: (recipe.wiring == Wiring::Terminal).then(Keyboard::default),
                news: post,
            }),
            timer: (recipe.timeout)
                .map(|time| end_after(time, Arc::downgrade(&child), Arc::clone(&outside.bell)))
                .transpose()
                .map_err(io::Error::other)?,
            child,
            unsent: Arc::default(),
            news,
            end: None,
            last_news: Instant::now(),
            errors: Vec::new(),
            has_halted: false,
            outside,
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
    fn take_news(&mut self, patience: Duration, output: &mut Vec<u8>) -> bool {
        self.outside.bell.reset();
        match self.news.recv_timeout(patience) {
            Ok(News::Output(bytes)) => output.extend(bytes),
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
        // There may be more.
        self.outside.bell.ring();
        true
    }

    /// Starts the thread for the input, unless that is running or the input is closed.
    fn open_input(&mut self) {
        self.input = match std::mem::replace(&mut self.input, Input::Closed) {
            Input::Unused(inlet) => {
                let opened = supply(inlet, Arc::clone(&self.unsent), Arc::downgrade(&self.child));
                let opened = opened.inspect_err(|_| self.child.end("for lack of a thread"));
                opened.map_or(Input::Closed, Input::Open)
            }
            other => other,
        };
    }

    fn halt(&mut self) {
        (self.input, self.timer, self.has_halted) = (Input::Closed, None, true);
    }
}

impl Machine for Process {
    /// A turn is one step, as a step may be long.
    fn run(&mut self, turn: &mut Turn) -> Result<Status> {
        if !turn.step() {
            return Ok(Status::Running);
        }
        let could_take_more =
            !matches!(self.input, Input::Closed) && self.unsent.load(Ordering::Relaxed) == 0;
        let pace = self.outside.pace.get();
        let is_eager = could_take_more && pace == Pace::Pipe;
        let patience = if pace == Pace::Step {
            STEP
        } else {
            Duration::ZERO
        };
        if self.take_news(patience, &mut turn.ports.output) {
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
            self.halt();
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
        let is_typed = matches!(&self.input, Input::Unused(inlet) if inlet.keyboard.is_some());
        if !buffers.input.is_empty() || (buffers.closed && is_typed) {
            self.open_input();
        }
        if let Input::Open(input) = &self.input
            && !buffers.input.is_empty()
        {
            self.unsent
                .fetch_add(buffers.input.len(), Ordering::Relaxed);
            let _ = input.send(std::mem::take(&mut buffers.input).into());
            self.last_news = Instant::now();
        }
        if buffers.closed {
            self.input = Input::Closed;
        }
    }

    fn internal_outside(&self, _: Sealed) -> Option<&Outside> {
        Some(&self.outside)
    }

    fn internal_kill(&mut self, buffers: &mut Buffers) {
        self.child.end("by `machine-kill`");
        // Its pipes and the threads hold no more than this. A program that has left the group could go on.
        for _ in 0..8 * BLOCKS_IN_HAND {
            if self.end.is_some() || !self.take_news(LAST_WORDS, &mut buffers.output) {
                break;
            }
        }
        self.halt();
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
