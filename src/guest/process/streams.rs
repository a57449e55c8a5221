//! The threads that carry a program's three streams.

use super::terminal::Keyboard;
use super::{BLOCK, Child};
use crate::guest::Bell;
use crate::guest::signals::silence_sigpipe;
use std::io::{self, PipeReader, Read, Write};
use std::process::{ChildStderr, ChildStdin};
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::mpsc::{self, Sender, SyncSender};
use std::sync::{Arc, Weak};
use std::thread::{self, JoinHandle};
use std::time::Duration;

/// How often a program that has closed only its output is looked at, to see whether it has ended.
const LOOK: Duration = Duration::from_millis(5);

pub(super) enum News {
    Output(Vec<u8>),
    Errors(Vec<u8>),
    /// Some input has been taken, or is not wanted.
    Sent,
    /// All that the program wrote has been passed on.
    Finished(End),
}

#[derive(Clone, Copy)]
pub(super) enum End {
    /// Its output and its standard error have both closed, and it has ended.
    Closed,
    /// It has ended and its output has closed, but a program that it started holds standard error open.
    Outlived,
}

pub(super) fn in_thread(job: impl FnOnce() + Send + 'static) -> io::Result<JoinHandle<()>> {
    thread::Builder::new().stack_size(128 << 10).spawn(job)
}

/// Takes news to the machine.
#[derive(Clone)]
pub(super) struct Post {
    pub sender: SyncSender<News>,
    pub bell: Arc<Bell>,
}

impl Post {
    /// Waits for room. `None` if the machine has been dropped.
    fn send(&self, news: News) -> Option<()> {
        self.sender.send(news).ok().inspect(|()| self.bell.ring())
    }
}

/// A program's input, before a thread has been started for it.
pub(super) struct Inlet {
    pub stream: ChildStdin,
    /// `Some` if the stream is a terminal.
    pub keyboard: Option<Keyboard>,
    pub news: Post,
}

/// Dropping the sender ends the input.
pub(super) fn supply(
    Inlet {
        mut stream,
        mut keyboard,
        news,
    }: Inlet,
    unsent: Arc<AtomicUsize>,
    child: Weak<Child>,
) -> io::Result<Sender<Vec<u8>>> {
    let (sender, blocks) = mpsc::channel::<Vec<u8>>();
    in_thread(move || {
        silence_sigpipe(&stream);
        for block in blocks {
            // A program need not read all of its input.
            let _ = match &mut keyboard {
                Some(keyboard) => keyboard.type_in(&mut stream, &block),
                None => stream.write_all(&block),
            };
            unsent.fetch_sub(block.len(), Ordering::Relaxed);
            let _ = news.sender.try_send(News::Sent);
            news.bell.ring();
        }
        if let Some(keyboard) = &mut keyboard {
            let _ = keyboard.end_input(&mut stream, &child);
        }
    })?;
    Ok(sender)
}

/// Waits for some bytes. `None` once the stream has closed.
fn read_block(stream: &mut impl Read, room: &mut [u8]) -> Option<Vec<u8>> {
    loop {
        match stream.read(room) {
            Ok(count @ 1..) => return Some(room[..count].to_vec()),
            Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
            _ => return None,
        }
    }
}

pub(super) fn has_ended(child: &Weak<Child>) -> bool {
    child
        .upgrade()
        .is_none_or(|child| child.exit_status().is_some())
}

/// One thread reads both streams, so that errors are passed on before any output that came after them.
#[cfg(unix)]
pub(super) fn relay(
    output: PipeReader,
    errors: Option<ChildStderr>,
    child: Weak<Child>,
    news: Post,
) -> io::Result<()> {
    let mut relay = Relay {
        output: Some(output),
        errors,
        room: vec![0; BLOCK],
        news,
    };
    in_thread(move || {
        let Some(end) = relay.run(&child) else { return };
        let _ = relay.news.send(News::Finished(end));
        // A program in the background would be ended by SIGPIPE if nobody read its errors.
        if let Some(errors) = &mut relay.errors {
            let _ = io::copy(errors, &mut io::sink());
            let _ = child.upgrade().map(|child| child.settle());
        }
    })
    .map(drop)
}

/// A stream is `None` once it has closed. The methods give `None` if the machine has been dropped.
#[cfg(unix)]
struct Relay {
    output: Option<PipeReader>,
    errors: Option<ChildStderr>,
    room: Vec<u8>,
    news: Post,
}

#[cfg(unix)]
impl Relay {
    fn run(&mut self, child: &Weak<Child>) -> Option<End> {
        while self.output.is_some() || self.errors.is_some() {
            let is_over = self.output.is_none() && has_ended(child);
            if is_over {
                self.pass_earlier_errors()?;
            }
            let [has_output, has_errors] = self.wait();
            if has_errors {
                self.pass_errors()?;
            }
            if is_over && self.errors.is_some() {
                return Some(End::Outlived);
            }
            if let Some(output) = self.output.as_mut().filter(|_| has_output) {
                match read_block(output, &mut self.room) {
                    Some(block) => {
                        self.pass_earlier_errors()?;
                        self.news.send(News::Output(block))?;
                    }
                    None => self.output = None,
                }
            }
        }
        Child::wait_for_end(child);
        Some(End::Closed)
    }

    /// Whether the output, and the errors, can be read without waiting.
    fn wait(&self) -> [bool; 2] {
        use rustix::event::{PollFd, PollFlags, Timespec, poll};
        use std::os::fd::AsFd;
        let streams = [
            self.output.as_ref().map(AsFd::as_fd),
            self.errors.as_ref().map(AsFd::as_fd),
        ];
        let mut open: Vec<_> = streams
            .iter()
            .flatten()
            .map(|stream| PollFd::new(stream, PollFlags::IN))
            .collect();
        let patience = Timespec::try_from(LOOK)
            .ok()
            .filter(|_| self.output.is_none());
        if poll(&mut open, patience.as_ref()).is_err() {
            thread::sleep(LOOK);
        }
        let mut are_ready = open.iter().map(|stream| !stream.revents().is_empty());
        streams.map(|stream| stream.is_some() && are_ready.next() == Some(true))
    }

    /// Passes on one block, and returns its length.
    fn pass_errors(&mut self) -> Option<usize> {
        let block = self
            .errors
            .as_mut()
            .and_then(|errors| read_block(errors, &mut self.room));
        let Some(block) = block else {
            self.errors = None;
            return Some(0);
        };
        let length = block.len();
        self.news.send(News::Errors(block)).map(|()| length)
    }

    /// Passes on what is in the pipe now. It does not wait for the pipe to be empty, which may never happen.
    fn pass_earlier_errors(&mut self) -> Option<()> {
        let waiting = self
            .errors
            .as_ref()
            .and_then(|errors| rustix::io::ioctl_fionread(errors).ok());
        let mut left = waiting.unwrap_or(0);
        while left > 0 && self.errors.is_some() {
            left = left.saturating_sub(self.pass_errors()? as u64);
        }
        Some(())
    }
}

/// A pipe cannot be polled here, so each stream has a thread, and their order is not kept.
#[cfg(not(unix))]
pub(super) fn relay(
    output: PipeReader,
    errors: Option<ChildStderr>,
    child: Weak<Child>,
    news: Post,
) -> io::Result<()> {
    /// How many more times the errors are looked at, after the program has ended.
    const LAST_LOOKS: usize = 20;
    fn pass_all(mut stream: impl Read, kind: fn(Vec<u8>) -> News, news: &Post) {
        let mut room = vec![0; BLOCK];
        while read_block(&mut stream, &mut room)
            .is_some_and(|block| news.send(kind(block)).is_some())
        {}
    }
    let sender = news.clone();
    let pass_errors = |errors| in_thread(move || pass_all(errors, News::Errors, &sender));
    let errors = errors.map(pass_errors).transpose()?;
    in_thread(move || {
        pass_all(output, News::Output, &news);
        while !has_ended(&child) {
            thread::sleep(LOOK / 5);
        }
        let are_closed = || errors.as_ref().is_none_or(JoinHandle::is_finished);
        for _ in (0..LAST_LOOKS).take_while(|_| !are_closed()) {
            thread::sleep(LOOK);
        }
        let end = if are_closed() {
            End::Closed
        } else {
            End::Outlived
        };
        let _ = news.send(News::Finished(end));
    })
    .map(drop)
}
