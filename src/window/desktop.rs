//! Looks at an X display before minifb does, since minifb crashes on those that it cannot use.

#![allow(unsafe_code)]

use crate::source::{Error, ErrorKind, Result};
use std::ffi::{CStr, OsString};
use std::ptr::null_mut;
use std::sync::atomic::{AtomicBool, Ordering};
use x11_dl::xlib::{Display, Xlib};

const INPUT_METHOD: &str = "XMODIFIERS";

static OWNS_ENVIRONMENT: AtomicBool = AtomicBool::new(false);

/// Lets the input method be switched off while a window opens.
///
/// # Safety
/// No other thread of the process may read the environment, except through `std::env`.
pub(crate) unsafe fn own_environment() {
    OWNS_ENVIRONMENT.store(true, Ordering::Relaxed);
}

/// Whether this is the command, which may change what belongs to the whole process.
pub(super) fn owns_process() -> bool {
    OWNS_ENVIRONMENT.load(Ordering::Relaxed)
}

/// While it lives there is no input method, if that can be arranged. No text is typed in our windows.
pub(super) struct Quiet(Option<OsString>);

impl Quiet {
    pub fn new() -> Self {
        let before =
            std::env::var_os(INPUT_METHOD).filter(|_| OWNS_ENVIRONMENT.load(Ordering::Relaxed));
        if before.is_some() {
            // SAFETY: the caller of `own_environment` has promised it.
            unsafe { std::env::set_var(INPUT_METHOD, "@im=none") };
        }
        Self(before)
    }
}

impl Drop for Quiet {
    fn drop(&mut self) {
        if let Some(before) = &self.0 {
            // SAFETY: as in `new`.
            unsafe { std::env::set_var(INPUT_METHOD, before) };
        }
    }
}

/// A connection to the display. A server that loses its last one starts afresh, so this is kept until
/// the window has its own.
pub(super) struct Probe(Option<(Xlib, *mut Display)>);

impl Probe {
    pub fn new() -> Self {
        // SAFETY: threads are set up before Xlib is used.
        Self(Xlib::open().ok().and_then(|xlib| unsafe {
            (xlib.XInitThreads)();
            let display = (xlib.XOpenDisplay)(std::ptr::null());
            (!display.is_null()).then_some((xlib, display))
        }))
    }

    /// Fails if minifb could not use the display. Otherwise gives how many of its pixels, across, stand
    /// for an ordinary one. If there is no display at all, minifb is left to say so.
    pub fn density(&self) -> Result<usize> {
        // SAFETY: the connection is open.
        self.0
            .as_ref()
            .map_or(Ok(1), |(xlib, display)| unsafe { examine(xlib, *display) })
    }
}

impl Drop for Probe {
    fn drop(&mut self) {
        if let Some((xlib, display)) = &self.0 {
            // SAFETY: it is open, and is not used again.
            unsafe { (xlib.XCloseDisplay)(*display) };
        }
    }
}

/// # Safety
/// The connection must be open.
unsafe fn examine(xlib: &Xlib, display: *mut Display) -> Result<usize> {
    let refusal = |why: String, help: &str| {
        Err(Error::of(
            ErrorKind::Io,
            format!("cannot open a window, because {why}"),
        )
        .with_help(help))
    };
    // SAFETY: each call gets the open connection, and the resources are a C string that it keeps.
    unsafe {
        let depth = (xlib.XDefaultDepth)(display, (xlib.XDefaultScreen)(display));
        if depth != 24 && depth != 32 {
            return refusal(
                format!("the display has {depth}-bit colour"),
                "start it with a depth of 24",
            );
        }
        (xlib.XSetLocaleModifiers)(c"".as_ptr());
        let method = (xlib.XOpenIM)(display, null_mut(), null_mut(), null_mut());
        if method.is_null() {
            let why = format!("the input method that {INPUT_METHOD} names is not running");
            return refusal(why, "start this program with XMODIFIERS=@im=none");
        }
        (xlib.XCloseIM)(method);
        let resources = (xlib.XResourceManagerString)(display);
        let resources = (!resources.is_null()).then(|| CStr::from_ptr(resources).to_string_lossy());
        let dots = resources.and_then(|text| {
            text.lines()
                .find_map(|line| line.strip_prefix("Xft.dpi:")?.trim().parse::<f64>().ok())
        });
        Ok(((dots.unwrap_or(96.0) / 96.0).round() as usize).clamp(1, 4))
    }
}
