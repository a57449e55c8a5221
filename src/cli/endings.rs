//! What has to be done however the process ends: keep unsaved edits, end the scripts' programs,
//! delete their temporary folders, and put the terminal back. SIGHUP and SIGTERM are caught only once there is something of the kind.

use crate::guest::process::Child;

pub(super) fn tidy_up() {
    Child::end_all();
    crate::sandbox::Temporary::delete_all();
    #[cfg(unix)]
    super::keyboard::restore_terminal();
}

#[cfg(unix)]
pub(super) use signals::{catch, end_if_signalled, prepare};

#[cfg(unix)]
mod signals {
    use super::{Child, tidy_up};
    use crate::InterruptHandle;
    use crate::cli::keyboard::is_ignored;
    use crate::library::windows::ON_SCENE_WINDOW;
    use signal_hook::consts::{SIGHUP, SIGTERM};
    use signal_hook::{iterator::Signals, low_level::emulate_default_handler};
    use std::sync::atomic::{AtomicI32, Ordering};
    use std::sync::{Mutex, Once};
    use std::thread;
    use std::time::{Duration, Instant};

    /// How long the editor has to save.
    const GRACE: Duration = Duration::from_secs(10);

    /// The engine whose scene is in a window.
    static EDITING: Mutex<Option<InterruptHandle>> = Mutex::new(None);
    static CAUGHT: AtomicI32 = AtomicI32::new(0);

    pub fn prepare() {
        // The scripts' programs are in process groups of their own, which a signal would miss.
        Child::before_first(catch);
        crate::sandbox::Temporary::before_each(catch);
        ON_SCENE_WINDOW.get_or_init(|| {
            |engine| {
                catch();
                if let Ok(mut editing) = EDITING.lock() {
                    *editing = engine;
                }
            }
        });
    }

    fn editing() -> Option<InterruptHandle> {
        EDITING.lock().ok()?.clone()
    }

    pub fn catch() {
        static ONCE: Once = Once::new();
        ONCE.call_once(|| {
            let wanted = [SIGHUP, SIGTERM]
                .into_iter()
                .filter(|&signal| !is_ignored(signal));
            let Ok(mut signals) = Signals::new(wanted) else {
                return;
            };
            thread::spawn(move || {
                for signal in &mut signals {
                    CAUGHT.store(signal, Ordering::SeqCst);
                    editing().inspect(InterruptHandle::interrupt_for_good);
                    let start = Instant::now();
                    while editing().is_some() && start.elapsed() < GRACE {
                        thread::sleep(Duration::from_millis(10));
                    }
                    end_if_signalled();
                }
            });
        });
    }

    /// Ends the process as the signal would have.
    pub fn end_if_signalled() {
        if let signal @ 1.. = CAUGHT.load(Ordering::SeqCst) {
            tidy_up();
            let _ = emulate_default_handler(signal);
        }
    }
}
