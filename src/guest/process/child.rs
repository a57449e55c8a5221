//! An outside program while it runs, and the ways that it is ended.

use crate::guest::signals::Life;
use std::io;
use std::process::{self, ChildStderr, ChildStdin, ExitStatus};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, Weak};

/// Every one in this process, for when that ends without dropping its engine.
static ALL: Mutex<Vec<Weak<Child>>> = Mutex::new(Vec::new());

/// What the command does before it starts its first one.
static BEFORE_FIRST: Mutex<Option<fn()>> = Mutex::new(None);

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Dropping it ends the program, and on Unix all that the program has started.
pub(crate) struct Child(Mutex<State>);

struct State {
    process: process::Child,
    /// Once this is known, its number may be another's.
    status: Option<i32>,
    /// Why it was ended, if it was.
    reason: Option<String>,
}

#[cfg(unix)]
const SIGNALS: [(&str, rustix::process::Signal); 13] = {
    use rustix::process::Signal;
    [
        ("HUP", Signal::HUP),
        ("INT", Signal::INT),
        ("QUIT", Signal::QUIT),
        ("ABRT", Signal::ABORT),
        ("KILL", Signal::KILL),
        ("USR1", Signal::USR1),
        ("USR2", Signal::USR2),
        ("PIPE", Signal::PIPE),
        ("ALRM", Signal::ALARM),
        ("TERM", Signal::TERM),
        ("CONT", Signal::CONT),
        ("STOP", Signal::STOP),
        ("WINCH", Signal::WINCH),
    ]
};

/// The exit status of a program whose real one is lost.
const UNKNOWN: i32 = -1;

/// As a shell gives it.
fn number_of(status: ExitStatus) -> i32 {
    #[cfg(unix)]
    if let Some(signal) = std::os::unix::process::ExitStatusExt::signal(&status) {
        return 128 + signal;
    }
    status.code().unwrap_or(UNKNOWN)
}

impl State {
    /// Records its status, if it has ended.
    fn reap(&mut self) -> io::Result<()> {
        if self.status.is_none() {
            self.status = match Life::of(&mut self.process)? {
                Life::Running => None,
                Life::Ended(status) => Some(number_of(status)),
                Life::Gone => Some(UNKNOWN),
            };
        }
        Ok(())
    }

    /// Ends all that is left in its process group. False if nothing was.
    #[cfg(unix)]
    fn end_group(&self) -> bool {
        use rustix::process::{Pid, Signal, kill_process_group, test_kill_process};
        let id = Pid::from_child(&self.process);
        // The system does not give the number out again until the group is empty.
        let is_anothers = self.status.is_some() && test_kill_process(id).is_ok();
        !is_anothers && kill_process_group(id, Signal::KILL).is_ok()
    }
}

impl Child {
    /// On Unix, `spawn` must put the program in a process group of its own.
    pub(super) fn start(
        spawn: impl FnOnce() -> io::Result<process::Child>,
    ) -> io::Result<(Arc<Self>, Option<ChildStdin>, Option<ChildStderr>)> {
        if let Some(prepare) = lock(&BEFORE_FIRST).take() {
            prepare();
        }
        let (mut all, mut process) = (lock(&ALL), spawn()?);
        let (input, errors) = (process.stdin.take(), process.stderr.take());
        let child = Arc::new(Self(Mutex::new(State {
            process,
            status: None,
            reason: None,
        })));
        all.retain(|known| known.strong_count() > 0);
        all.push(Arc::downgrade(&child));
        Ok((child, input, errors))
    }

    /// Whether it has ended. Ask only when its streams have closed, since its group cannot be ended after that.
    pub(super) fn settle(&self) -> io::Result<bool> {
        let mut state = lock(&self.0);
        state.reap().map(|()| state.status.is_some())
    }

    /// This can be asked at any time.
    pub(super) fn exit_status(&self) -> Option<i32> {
        let mut state = lock(&self.0);
        #[cfg(unix)]
        if state.status.is_none() {
            use rustix::process::{Pid, WaitId, WaitIdOptions as Wait, waitid};
            let id = WaitId::Pid(Pid::from_child(&state.process));
            let ended = match waitid(id, Wait::EXITED | Wait::NOHANG | Wait::NOWAIT) {
                Err(rustix::io::Errno::CHILD) => return Some(UNKNOWN),
                ended => ended.ok()??,
            };
            return ended
                .exit_status()
                .or(ended.terminating_signal().map(|signal| 128 + signal));
        }
        state.reap().ok().and(state.status)
    }

    /// Blocks until the program has ended or been dropped, and leaves its status to be asked for.
    #[cfg(unix)]
    pub(super) fn wait_for_end(child: &Weak<Self>) {
        use rustix::process::{Pid, WaitId, WaitIdOptions as Wait, waitid};
        let running = child.upgrade().filter(|own| own.exit_status().is_none());
        if let Some(id) = running.map(|own| Pid::from_child(&lock(&own.0).process)) {
            let wait = || waitid(WaitId::Pid(id), Wait::EXITED | Wait::NOWAIT);
            let _ = rustix::io::retry_on_intr(wait);
        }
    }

    /// Sends the signal that has this name, such as `INT`. False if the program has ended.
    pub fn signal(&self, name: &str) -> io::Result<bool> {
        let unknown = |known: &str| {
            let problem = format!("the signals here are {known}");
            io::Error::new(io::ErrorKind::InvalidInput, problem)
        };
        #[cfg(unix)]
        let (_, signal) = (SIGNALS.iter().find(|(known, _)| *known == name))
            .ok_or_else(|| unknown(&SIGNALS.map(|(known, _)| known).join(" ").to_lowercase()))?;
        #[cfg(not(unix))]
        if !matches!(name, "KILL" | "TERM") {
            return Err(unknown("kill and term"));
        }
        if self.exit_status().is_some() {
            return Ok(false);
        }
        let state = &mut *lock(&self.0);
        // The number stays this program's until its status has been taken, which needs the lock.
        if state.status.is_none() {
            #[cfg(unix)]
            rustix::process::kill_process(
                rustix::process::Pid::from_child(&state.process),
                *signal,
            )?;
            #[cfg(not(unix))]
            state.process.kill()?;
        }
        Ok(state.status.is_none())
    }

    pub(super) fn reason(&self) -> Option<String> {
        lock(&self.0).reason.clone()
    }

    /// `reason` completes "the program was ended …".
    pub fn end(&self, reason: &str) {
        let mut state = lock(&self.0);
        if state.status.is_some() {
            return;
        }
        let is_running = state.reap().is_ok() && state.status.is_none();
        #[cfg(unix)]
        let was_running = state.end_group() || is_running;
        #[cfg(not(unix))]
        let was_running = is_running;
        if is_running {
            let _ = state.process.kill();
            state.status = Some(state.process.wait().map_or(UNKNOWN, number_of));
        }
        state.reason = was_running.then(|| reason.to_owned());
    }

    /// The command calls this as it starts. It makes sure that exit statuses can be had, and has
    /// `prepare` called before the first program starts.
    #[cfg(unix)]
    pub fn before_first(prepare: fn()) {
        crate::guest::signals::keep_exit_statuses();
        *lock(&BEFORE_FIRST) = Some(prepare);
    }

    pub fn end_all() {
        let all: Vec<_> = lock(&ALL).iter().filter_map(Weak::upgrade).collect();
        for child in all {
            child.end("with Whisper");
        }
    }
}

impl Drop for Child {
    fn drop(&mut self) {
        self.end("with its machine");
    }
}
