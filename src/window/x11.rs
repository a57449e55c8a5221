//! Takes the window's keys and buttons away from minifb, onto an X connection of their own.
//!
//! minifb keeps only the buttons' latest state, so it loses a click that begins and ends between
//! two updates, as a tap on a touchpad does. It also knows only the US layout. This connection gets
//! every event in order, with its place and the modifiers that were held.

#![allow(unsafe_code)]

use super::input::Queued;
use super::layout::{Symbols, meaning};
use crate::shape::event::{Device, Modifiers};
use raw_window_handle::{HasDisplayHandle, HasWindowHandle, RawDisplayHandle, RawWindowHandle};
use x11_dl::xlib::{self, Xlib};

const INPUT: std::ffi::c_long =
    xlib::ButtonPressMask | xlib::ButtonReleaseMask | xlib::KeyPressMask | xlib::KeyReleaseMask;
/// The bits of an event's state that say which layout is in use.
const GROUP: u32 = 0x6000;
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
            #[cfg(feature = "cli")]
            super::loss::survive(&xlib, [theirs, display]);
            // Only one connection may have a window's buttons.
            (xlib.XSelectInput)(theirs, handle.window, attributes.your_event_mask & !INPUT);
            (xlib.XSync)(theirs, xlib::False);
            (xlib.XSelectInput)(display, handle.window, INPUT | xlib::FocusChangeMask);
            // A key that is held then repeats with no releases between.
            (xlib.XkbSetDetectableAutoRepeat)(display, xlib::True, &mut 0);
            (xlib.XSync)(display, xlib::False);
            Some(Self { xlib, display })
        }
    }

    /// What has happened since the last call.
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

    fn symbol(&self, code: u32, state: u32) -> u32 {
        let mut symbol = 0;
        // SAFETY: the connection is open, and it writes only to the two numbers.
        unsafe {
            (self.xlib.XkbLookupKeySym)(self.display, code as u8, state, &mut 0, &mut symbol)
        };
        symbol as u32
    }

    fn describe(&self, event: xlib::XEvent) -> Option<Queued> {
        let modifiers = |state: u32| Modifiers {
            shift: state & xlib::ShiftMask != 0,
            ctrl: state & xlib::ControlMask != 0,
            alt: state & xlib::Mod1Mask != 0,
        };
        match event.get_type() {
            kind @ (xlib::KeyPress | xlib::KeyRelease) => {
                let xlib::XKeyEvent {
                    keycode: code,
                    state,
                    ..
                } = event.into();
                let typing = state & !(xlib::LockMask | xlib::ControlMask | xlib::Mod1Mask);
                let [plain, shifted, typed] =
                    [state & GROUP, state & GROUP | xlib::ShiftMask, typing]
                        .map(|state| self.symbol(code, state));
                let meaning = meaning(Symbols {
                    code,
                    plain,
                    shifted,
                    typed,
                });
                let is_spent = meaning.is_some_and(|(_, took_shift)| took_shift);
                Some(Queued::Key {
                    code,
                    pressed: meaning
                        .filter(|_| kind == xlib::KeyPress)
                        .map(|(key, _)| key),
                    modifiers: modifiers(if is_spent {
                        state & !xlib::ShiftMask
                    } else {
                        state
                    }),
                })
            }
            kind @ (xlib::ButtonPress | xlib::ButtonRelease) => {
                let button = xlib::XButtonEvent::from(event);
                Some(Queued::Button {
                    device: *DEVICES.get(button.button.checked_sub(1)? as usize)?,
                    down: kind == xlib::ButtonPress,
                    at: (button.x.into(), button.y.into()),
                    modifiers: modifiers(button.state),
                })
            }
            xlib::FocusOut => Some(Queued::FocusLost),
            xlib::MappingNotify => {
                // SAFETY: it is a mapping event from this connection.
                unsafe { (self.xlib.XRefreshKeyboardMapping)(&mut event.into()) };
                None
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
