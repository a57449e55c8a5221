//! Input events, as a window or a host reports them.

/// A mouse button, the wheel, or a key.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Device {
    /// `dev-leftmouse`
    LeftMouse,
    /// `dev-middlemouse`
    MiddleMouse,
    /// `dev-rightmouse`
    RightMouse,
    /// `dev-wheelup`: one notch away from the user.
    WheelUp,
    /// `dev-wheeldown`
    WheelDown,
    /// A key, by the character that it types without Shift. Escape is `'\x1B'`, Enter `'\n'`,
    /// Tab `'\t'`, Backspace `'\x08'`, Delete `'\x7F'`, and the arrows are `'←'`, `'↑'`, `'→'` and `'↓'`.
    Key(char),
}

/// The modifier keys that are held.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Modifiers {
    /// `k-shift`
    pub shift: bool,
    /// `k-ctrl`
    pub ctrl: bool,
    /// `k-alt`
    pub alt: bool,
}

/// What happened to a device.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Action {
    /// It was pressed.
    Down,
    /// It was released.
    Up,
}

/// Input for a scene. See [`Engine::send_event`](crate::Engine::send_event).
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum Event {
    /// The pointer is now here, in pixels from the top left of the last picture that was rendered.
    Pointer(f64, f64),
    /// A button or key went down or up.
    Button(Device, Modifiers, Action),
}
