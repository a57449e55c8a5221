//! Turns what the window system reports into a sequence of events.
//!
//! On X11 that comes from `x11`. Elsewhere it is minifb's keys, which are by their places on a US
//! keyboard, and its polled mouse.

use crate::shape::event::{Action, Device, Event, Modifiers};
use minifb::{InputCallback, Key, MouseButton, MouseMode, Window};
use std::cell::RefCell;
use std::rc::Rc;

const BUTTONS: [(MouseButton, Device); 3] = [
    (MouseButton::Left, Device::LeftMouse),
    (MouseButton::Middle, Device::MiddleMouse),
    (MouseButton::Right, Device::RightMouse),
];

/// What minifb reports for one notch of the wheel. On Windows it is a tenth of the system's 120.
const NOTCH: f32 = if cfg!(windows) { 12.0 } else { 1.0 };

/// Something that the window system reported.
pub(super) enum Queued {
    /// `code` tells the key apart from others. With no character it has been let go.
    Key {
        code: u32,
        pressed: Option<char>,
        modifiers: Modifiers,
    },
    Button {
        device: Device,
        down: bool,
        at: (f64, f64),
        modifiers: Modifiers,
    },
    FocusLost,
}

#[derive(Clone, Default)]
struct Keys(Rc<RefCell<Vec<(Key, bool)>>>);

impl InputCallback for Keys {
    fn add_char(&mut self, _: u32) {}

    fn set_key_state(&mut self, key: Key, down: bool) {
        self.0.borrow_mut().push((key, down));
    }
}

/// Makes a queue out of what minifb has.
#[derive(Default)]
struct Polled {
    /// macOS reports both sides of each modifier at every change, so each key is followed apart.
    down: Vec<Key>,
    scrolled: f32,
}

impl Polled {
    fn modifiers(&self) -> Modifiers {
        let any = |keys: [Key; 2]| keys.iter().any(|key| self.down.contains(key));
        Modifiers {
            shift: any([Key::LeftShift, Key::RightShift]),
            // Command does on a Mac what Ctrl does elsewhere.
            ctrl: any([Key::LeftCtrl, Key::RightCtrl])
                || (cfg!(target_os = "macos") && any([Key::LeftSuper, Key::RightSuper])),
            alt: any([Key::LeftAlt, Key::RightAlt]),
        }
    }

    fn key(&mut self, (key, down): (Key, bool)) -> Queued {
        self.down.retain(|&other| other != key);
        self.down.extend(down.then_some(key));
        Queued::Key {
            code: key as u32,
            pressed: character(key).filter(|_| down),
            modifiers: self.modifiers(),
        }
    }

    /// macOS speeds the wheel up, so one poll gives at most one step.
    fn wheel(&mut self, notches: f32) -> Option<Device> {
        self.scrolled += notches.clamp(-1.0, 1.0);
        let step = (self.scrolled.abs() >= 0.99).then_some(self.scrolled.signum())?;
        self.scrolled -= step;
        Some(if step > 0.0 {
            Device::WheelUp
        } else {
            Device::WheelDown
        })
    }

    fn take(
        &mut self,
        keys: &Keys,
        window: &mut Window,
        at: (f64, f64),
        scrolled: f32,
    ) -> Vec<Queued> {
        let mut queue: Vec<Queued> = keys.0.take().into_iter().map(|key| self.key(key)).collect();
        if !window.is_active() {
            self.down.clear();
            queue.push(Queued::FocusLost);
        }
        let wheel = self.wheel(scrolled / NOTCH);
        let buttons = BUTTONS.map(|(button, device)| (device, window.get_mouse_down(button)));
        let (changes, modifiers) = (
            buttons
                .into_iter()
                .chain(wheel.map(|device| (device, true))),
            self.modifiers(),
        );
        queue.extend(changes.map(|(device, down)| Queued::Button {
            device,
            down,
            at,
            modifiers,
        }));
        queue
    }
}

pub(super) struct Input {
    keys: Keys,
    polled: Polled,
    /// The display's pixels to one of the view's.
    density: f64,
    pointer: (f64, f64),
    buttons: Vec<Device>,
    /// The keys that are down, each with what its press meant.
    pressed: Vec<(u32, char)>,
    #[cfg(all(unix, not(target_os = "macos")))]
    queue: Option<super::x11::Queue>,
}

impl Input {
    pub fn new(window: &mut Window, density: usize) -> Self {
        let keys = Keys::default();
        window.set_input_callback(Box::new(keys.clone()));
        Self {
            keys,
            polled: Polled::default(),
            density: density as f64,
            pointer: (-1.0, -1.0),
            buttons: Vec::new(),
            pressed: Vec::new(),
            #[cfg(all(unix, not(target_os = "macos")))]
            queue: super::x11::Queue::of(window),
        }
    }

    fn queued(&mut self, window: &mut Window, at: (f64, f64), scrolled: f32) -> Vec<Queued> {
        #[cfg(all(unix, not(target_os = "macos")))]
        if let Some(queue) = &self.queue {
            return queue.take();
        }
        self.polled.take(&self.keys, window, at, scrolled)
    }

    pub fn after_update(&mut self, window: &mut Window, scrolled: f32) -> Vec<Event> {
        let (mut events, (width, height)) = (Vec::new(), window.get_size());
        // A pointer that is passing over other windows is no reason to draw this one.
        let is_ours = |&(x, y): &(f32, f32)| {
            !self.buttons.is_empty()
                || ((0.0..width as f32).contains(&x) && (0.0..height as f32).contains(&y))
        };
        let now = window
            .get_mouse_pos(MouseMode::Pass)
            .filter(is_ours)
            .map(|(x, y)| (x.into(), y.into()));
        let queue = self.queued(window, now.unwrap_or(self.pointer), scrolled);
        // The keys after the last button are taken to have been pressed where the pointer is now.
        let last_button = queue
            .iter()
            .rposition(|queued| matches!(queued, Queued::Button { .. }));
        let mut queue = queue.into_iter();
        for queued in queue
            .by_ref()
            .take(last_button.map_or(0, |index| index + 1))
        {
            self.take(queued, &mut events);
        }
        now.into_iter().for_each(|at| self.point(at, &mut events));
        queue.for_each(|queued| self.take(queued, &mut events));
        events
    }

    fn take(&mut self, queued: Queued, events: &mut Vec<Event>) {
        let key = |key, modifiers, action| Event::Button(Device::Key(key), modifiers, action);
        match queued {
            Queued::Key {
                code,
                pressed,
                modifiers,
            } => {
                let before = self
                    .pressed
                    .extract_if(.., |(other, _)| *other == code)
                    .last();
                let released = before
                    .map(|(_, key)| key)
                    .filter(|&key| Some(key) != pressed);
                events.extend(released.map(|released| key(released, modifiers, Action::Up)));
                events.extend(pressed.map(|pressed| key(pressed, modifiers, Action::Down)));
                self.pressed.extend(pressed.map(|key| (code, key)));
            }
            Queued::FocusLost => {
                events.extend(
                    self.pressed
                        .drain(..)
                        .map(|(_, held)| key(held, Modifiers::default(), Action::Up)),
                );
            }
            Queued::Button {
                device,
                down,
                at,
                modifiers,
            } if self.buttons.contains(&device) != down => {
                self.point(at, events);
                self.buttons.retain(|held| *held != device);
                let is_wheel = matches!(device, Device::WheelUp | Device::WheelDown);
                self.buttons.extend((down && !is_wheel).then_some(device));
                events.push(Event::Button(
                    device,
                    modifiers,
                    if down { Action::Down } else { Action::Up },
                ));
            }
            Queued::Button { .. } => {}
        }
    }

    fn point(&mut self, at: (f64, f64), events: &mut Vec<Event>) {
        if std::mem::replace(&mut self.pointer, at) != at {
            events.push(Event::Pointer(at.0 / self.density, at.1 / self.density));
        }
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

#[cfg(test)]
mod tests {
    use super::{Device, Key, Polled};

    #[test]
    fn either_side_holds_a_modifier_and_a_fast_wheel_takes_one_step() {
        let mut polled = Polled::default();
        polled.key((Key::LeftShift, true));
        polled.key((Key::RightShift, false));
        assert!(polled.modifiers().shift);
        let steps = [8.0, 0.0, -0.5, -0.5].map(|notches| polled.wheel(notches));
        assert_eq!(
            steps,
            [Some(Device::WheelUp), None, None, Some(Device::WheelDown)]
        );
    }
}
