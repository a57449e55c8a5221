//! Turns minifb's keys and its polled mouse into a sequence of events.

use crate::shape::event::{Action, Device, Event, Modifiers};
use minifb::{InputCallback, Key, MouseButton, MouseMode, Window};
use std::cell::RefCell;
use std::collections::VecDeque;
use std::rc::Rc;

const BUTTONS: [(MouseButton, Device); 3] = [
    (MouseButton::Left, Device::LeftMouse),
    (MouseButton::Middle, Device::MiddleMouse),
    (MouseButton::Right, Device::RightMouse),
];

const MODIFIERS: [Key; 9] = [
    Key::LeftShift,
    Key::RightShift,
    Key::LeftCtrl,
    Key::RightCtrl,
    Key::LeftAlt,
    Key::RightAlt,
    Key::LeftSuper,
    Key::RightSuper,
    Key::CapsLock,
];

/// Something in the window system's queue, in the order that it happened.
#[cfg_attr(not(all(unix, not(target_os = "macos"))), expect(dead_code))]
pub(super) enum Queued {
    Key {
        is_modifier: bool,
        down: bool,
    },
    Button {
        device: Device,
        down: bool,
        at: (f64, f64),
    },
}

#[derive(Clone, Default)]
struct Keys(Rc<RefCell<VecDeque<(Key, bool)>>>);

impl InputCallback for Keys {
    fn add_char(&mut self, _: u32) {}

    fn set_key_state(&mut self, key: Key, down: bool) {
        self.0.borrow_mut().push_back((key, down));
    }
}

pub(super) struct Input {
    keys: Keys,
    modifiers: Modifiers,
    pointer: Option<(f64, f64)>,
    held: Vec<Device>,
    scrolled: f32,
    #[cfg(all(unix, not(target_os = "macos")))]
    queue: Option<super::x11::Queue>,
}

impl Input {
    pub fn new(window: &mut Window) -> Self {
        let keys = Keys::default();
        window.set_input_callback(Box::new(keys.clone()));
        Self {
            keys,
            modifiers: Modifiers::default(),
            pointer: None,
            held: Vec::new(),
            scrolled: 0.0,
            #[cfg(all(unix, not(target_os = "macos")))]
            queue: super::x11::Queue::of(window),
        }
    }

    /// `None` where the buttons have to be polled.
    fn queued(&self) -> Option<Vec<Queued>> {
        #[cfg(all(unix, not(target_os = "macos")))]
        return self.queue.as_ref().map(super::x11::Queue::take);
        #[cfg(not(all(unix, not(target_os = "macos"))))]
        None
    }

    pub fn after_update(&mut self, window: &Window) -> Vec<Event> {
        let mut events = Vec::new();
        let queued = self.queued();
        let polls = queued.is_none();
        for queued in queued.into_iter().flatten() {
            match queued {
                Queued::Key { is_modifier, down } => {
                    // A repeating key has releases here that minifb never sees, so its next key may be a later one.
                    let next = self
                        .keys
                        .0
                        .borrow()
                        .front()
                        .map(|&(key, down)| (MODIFIERS.contains(&key), down));
                    if next == Some((is_modifier, down)) {
                        self.key(&mut events);
                    }
                }
                Queued::Button { device, down, at } => {
                    self.point(at, &mut events);
                    self.button(device, down, &mut events);
                }
            }
        }
        if let Some((x, y)) = window.get_mouse_pos(MouseMode::Pass) {
            let (width, height) = window.get_size();
            // A pointer that is passing over other windows is no reason to draw this one.
            if !self.held.is_empty()
                || ((0.0..width as f32).contains(&x) && (0.0..height as f32).contains(&y))
            {
                self.point((x.into(), y.into()), &mut events);
            }
        }
        while self.key(&mut events) {}
        if !polls {
            return events;
        }
        BUTTONS.into_iter().for_each(|(button, device)| {
            self.button(device, window.get_mouse_down(button), &mut events)
        });
        self.scrolled += window
            .get_scroll_wheel()
            .map_or(0.0, |(_, up)| up.clamp(-8.0, 8.0));
        while self.scrolled.abs() >= 0.99 {
            events.push(Event::Button(
                if self.scrolled > 0.0 {
                    Device::WheelUp
                } else {
                    Device::WheelDown
                },
                self.modifiers,
                Action::Down,
            ));
            self.scrolled -= self.scrolled.signum();
        }
        events
    }

    fn point(&mut self, at: (f64, f64), events: &mut Vec<Event>) {
        if self.pointer.replace(at) != Some(at) {
            events.push(Event::Pointer(at.0, at.1));
        }
    }

    fn button(&mut self, device: Device, down: bool, events: &mut Vec<Event>) {
        if matches!(device, Device::WheelUp | Device::WheelDown) {
            events.extend(down.then_some(Event::Button(device, self.modifiers, Action::Down)));
        } else if self.held.contains(&device) != down {
            self.held.retain(|held| *held != device);
            self.held.extend(down.then_some(device));
            events.push(Event::Button(
                device,
                self.modifiers,
                if down { Action::Down } else { Action::Up },
            ));
        }
    }

    /// Takes the next key, and says whether there was one.
    fn key(&mut self, events: &mut Vec<Event>) -> bool {
        let Some((key, down)) = self.keys.0.borrow_mut().pop_front() else {
            return false;
        };
        match key {
            Key::LeftShift | Key::RightShift => self.modifiers.shift = down,
            // Command does on a Mac what Ctrl does elsewhere.
            Key::LeftCtrl | Key::RightCtrl => self.modifiers.ctrl = down,
            Key::LeftSuper | Key::RightSuper if cfg!(target_os = "macos") => {
                self.modifiers.ctrl = down
            }
            Key::LeftAlt | Key::RightAlt => self.modifiers.alt = down,
            _ => events.extend(character(key).map(|c| {
                Event::Button(
                    Device::Key(c),
                    self.modifiers,
                    if down { Action::Down } else { Action::Up },
                )
            })),
        }
        true
    }
}

fn character(key: Key) -> Option<char> {
    Some(match key {
        // minifb numbers the digits and then the letters from zero.
        _ if (key as u32) < 36 => char::from_digit(key as u32, 36)?,
        Key::Space => ' ',
        Key::Escape => '\x1B',
        Key::Enter | Key::NumPadEnter => '\n',
        Key::Tab => '\t',
        Key::Backspace => '\x08',
        Key::Delete => '\x7F',
        Key::Left => '←',
        Key::Up => '↑',
        Key::Right => '→',
        Key::Down => '↓',
        Key::Minus | Key::NumPadMinus => '-',
        Key::Equal | Key::NumPadPlus => '=',
        Key::LeftBracket => '[',
        Key::RightBracket => ']',
        Key::Comma => ',',
        Key::Period => '.',
        Key::Slash => '/',
        Key::Backslash => '\\',
        Key::Semicolon => ';',
        Key::Apostrophe => '\'',
        Key::Backquote => '`',
        _ => return None,
    })
}
