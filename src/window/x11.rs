//! Looks at the X event queue before minifb empties it.
//!
//! minifb keeps only the buttons' latest state, so it loses a click that begins and ends between
//! two updates, as a tap on a touchpad does. The queue still has it, and where it happened.

use super::input::Queued;
use crate::shape::event::Device;
use raw_window_handle::{HasDisplayHandle, RawDisplayHandle};
use x11_dl::xlib::{self, Xlib};

pub(super) struct Queue {
    xlib: Xlib,
    display: *mut xlib::Display,
}

impl Queue {
    /// It must not be used once the window has gone.
    pub fn of(window: &minifb::Window) -> Option<Self> {
        let RawDisplayHandle::Xlib(handle) = window.display_handle().ok()?.as_raw() else {
            return None;
        };
        Some(Self {
            xlib: Xlib::open().ok()?,
            display: handle.display?.as_ptr().cast(),
        })
    }

    /// The keys and buttons that are waiting. They stay in the queue.
    pub fn peek(&self) -> Vec<Queued> {
        let mask = xlib::KeyPressMask
            | xlib::KeyReleaseMask
            | xlib::ButtonPressMask
            | xlib::ButtonReleaseMask;
        let mut events = Vec::new();
        // SAFETY: the display is the open window's own connection, and this is its thread. An
        // `XEvent` is plain data.
        unsafe {
            let mut event: xlib::XEvent = std::mem::zeroed();
            while (self.xlib.XCheckMaskEvent)(self.display, mask, &mut event) != 0 {
                events.push(event);
            }
            for event in events.iter_mut().rev() {
                (self.xlib.XPutBackEvent)(self.display, event);
            }
        }
        let describe = |event: xlib::XEvent| {
            if matches!(event.get_type(), xlib::KeyPress | xlib::KeyRelease) {
                return Some(Queued::Key);
            }
            let button = xlib::XButtonEvent::from(event);
            let device = *[Device::LeftMouse, Device::MiddleMouse, Device::RightMouse]
                .get(button.button.checked_sub(1)? as usize)?;
            Some(Queued::Button {
                device,
                down: event.get_type() == xlib::ButtonPress,
                at: (button.x.into(), button.y.into()),
            })
        };
        events.into_iter().filter_map(describe).collect()
    }
}
