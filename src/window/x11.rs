//! Takes the window's mouse buttons away from minifb, onto an X connection of their own.
//!
//! minifb keeps only the buttons' latest state, so it loses a click that begins and ends between
//! two updates, as a tap on a touchpad does. This connection gets every one, and where it happened.
//! It gets a copy of the keys too, which tells their order among the buttons.

#![allow(unsafe_code)]

use super::input::Queued;
use crate::shape::event::Device;
use raw_window_handle::{HasDisplayHandle, HasWindowHandle, RawDisplayHandle, RawWindowHandle};
use x11_dl::keysym::{XK_Hyper_R, XK_Shift_L};
use x11_dl::xlib::{self, Xlib};

const BUTTONS: std::ffi::c_long = xlib::ButtonPressMask | xlib::ButtonReleaseMask;
/// By X's button number, less one.
const DEVICES: [Device; 5] = [
    Device::LeftMouse,
    Device::MiddleMouse,
    Device::RightMouse,
    Device::WheelUp,
    Device::WheelDown,
];

pub(super) struct Queue {
    xlib: Xlib,
    display: *mut xlib::Display,
}

impl Queue {
    pub fn of(window: &minifb::Window) -> Option<Self> {
        let (RawDisplayHandle::Xlib(theirs), RawWindowHandle::Xlib(handle)) = (
            window.display_handle().ok()?.as_raw(),
            window.window_handle().ok()?.as_raw(),
        ) else {
            return None;
        };
        let (xlib, theirs) = (Xlib::open().ok()?, theirs.display?.as_ptr().cast());
        // SAFETY: `theirs` is the open window's own connection, and this is its thread. The
        // attributes are plain data.
        unsafe {
            let mut attributes: xlib::XWindowAttributes = std::mem::zeroed();
            if (xlib.XGetWindowAttributes)(theirs, handle.window, &mut attributes) == 0 {
                return None;
            }
            let display = (xlib.XOpenDisplay)((xlib.XDisplayString)(theirs));
            if display.is_null() {
                return None;
            }
            // Only one connection may have a window's buttons.
            (xlib.XSelectInput)(theirs, handle.window, attributes.your_event_mask & !BUTTONS);
            (xlib.XSync)(theirs, xlib::False);
            (xlib.XSelectInput)(
                display,
                handle.window,
                BUTTONS | xlib::KeyPressMask | xlib::KeyReleaseMask,
            );
            (xlib.XSync)(display, xlib::False);
            Some(Self { xlib, display })
        }
    }

    /// The keys and buttons since the last call. They include every key that minifb has seen.
    pub fn take(&self) -> Vec<Queued> {
        let mut events = Vec::new();
        // SAFETY: the connection is open, and an `XEvent` is plain data.
        unsafe {
            (self.xlib.XSync)(self.display, xlib::False);
            while (self.xlib.XPending)(self.display) > 0 {
                let mut event: xlib::XEvent = std::mem::zeroed();
                (self.xlib.XNextEvent)(self.display, &mut event);
                events.extend(self.describe(event));
            }
        }
        events
    }

    fn describe(&self, event: xlib::XEvent) -> Option<Queued> {
        match event.get_type() {
            kind @ (xlib::KeyPress | xlib::KeyRelease) => {
                // SAFETY: it is a key event from this connection.
                let symbol =
                    unsafe { (self.xlib.XLookupKeysym)(&mut xlib::XKeyEvent::from(event), 0) };
                Some(Queued::Key {
                    is_modifier: (XK_Shift_L.into()..=XK_Hyper_R.into()).contains(&symbol),
                    down: kind == xlib::KeyPress,
                })
            }
            kind @ (xlib::ButtonPress | xlib::ButtonRelease) => {
                let button = xlib::XButtonEvent::from(event);
                Some(Queued::Button {
                    device: *DEVICES.get(button.button.checked_sub(1)? as usize)?,
                    down: kind == xlib::ButtonPress,
                    at: (button.x.into(), button.y.into()),
                })
            }
            _ => None,
        }
    }
}

impl Drop for Queue {
    fn drop(&mut self) {
        // SAFETY: the connection is open, and nothing else has it.
        unsafe { (self.xlib.XCloseDisplay)(self.display) };
    }
}
