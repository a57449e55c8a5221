//! Where objects are kept, and how they are marked.

mod marker;
pub(crate) mod pool;
mod ptr;

pub(crate) use marker::{Marker, Traced};
pub(crate) use ptr::{Ptr, footprint, is_marking_again};
