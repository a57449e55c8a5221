//! When another program destroys a window, or its X server goes away, Xlib ends the process. The
//! command has its windows close instead, so that edits are saved. The handlers are the whole
//! process's, so a library leaves them alone.

#![allow(unsafe_code)]

use std::ffi::{c_int, c_void};
use std::sync::atomic::{AtomicBool, Ordering};
use x11_dl::xlib::{self, Display, XErrorEvent, Xlib};

type ExitHandler = extern "C" fn(*mut Display, *mut c_void);
type SetExitHandler = unsafe extern "C" fn(*mut Display, ExitHandler, *mut c_void);

static IS_LOST: AtomicBool = AtomicBool::new(false);

pub(super) fn has_happened() -> bool {
    IS_LOST.load(Ordering::Relaxed)
}

/// # Safety
/// Xlib gives it a valid event.
unsafe extern "C" fn on_error(_: *mut Display, event: *mut XErrorEvent) -> c_int {
    // SAFETY: see above.
    let code = unsafe { (*event).error_code };
    IS_LOST.fetch_or(
        matches!(code, xlib::BadWindow | xlib::BadDrawable),
        Ordering::Relaxed,
    );
    0
}

extern "C" fn on_broken_connection(_: *mut Display) -> c_int {
    IS_LOST.store(true, Ordering::Relaxed);
    0
}

extern "C" fn carry_on(_: *mut Display, _: *mut c_void) {}

/// Call it with the connections of a window that has just opened.
///
/// # Safety
/// They must be open.
pub(super) unsafe fn survive(xlib: &Xlib, displays: [*mut Display; 2]) {
    if !super::desktop::owns_process() {
        return;
    }
    IS_LOST.store(false, Ordering::Relaxed);
    // SAFETY: the library is loaded already, and that is the function's type. It came with libX11 1.7.
    unsafe {
        (xlib.XSetErrorHandler)(Some(on_error));
        let library = libc::dlopen(c"libX11.so.6".as_ptr(), libc::RTLD_LAZY | libc::RTLD_NOLOAD);
        let found =
            (!library.is_null()).then(|| libc::dlsym(library, c"XSetIOErrorExitHandler".as_ptr()));
        if let Some(address) = found.filter(|address| !address.is_null()) {
            let set = std::mem::transmute::<*mut c_void, SetExitHandler>(address);
            for display in displays {
                set(display, carry_on, std::ptr::null_mut());
            }
            (xlib.XSetIOErrorHandler)(Some(on_broken_connection));
        }
    }
}
