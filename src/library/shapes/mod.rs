//! The primitives for signals, constraints, shapes, drawing and events.

pub(super) mod constraints;
pub(super) mod drawing;
pub(super) mod events;
pub(super) mod motion;
pub(super) mod objects;
pub(super) mod picture;
pub(super) mod saving;
pub(super) mod signals;

/// A number that is neither infinite nor NaN.
#[derive(Clone, Copy)]
struct Finite(f64);

crate::host::primitive::from_val! {
    Finite, "a finite number", value if value.real().is_some_and(f64::is_finite) => Finite(value.real()?);
}
