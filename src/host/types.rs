//! The hidden parts of the conversion traits.
//!
//! Native code relies on what these say, so only this crate may implement the methods that use them.
//! Other crates cannot, because they cannot name these types.

use super::{FromWhisper, HostType, IntoWhisper, Members};
use crate::value::{Rooted, Type};

/// What a Rust type is to a script.
pub struct Declared(pub(crate) Type);

/// An argument of a host function. `Val::Unbound` stands for `Heap::unboxed_point`, and is passed only
/// to a parameter that is declared as a point.
#[derive(Clone, Copy)]
pub struct Argument<'a>(pub(crate) Rooted<'a>);

pub(crate) fn parameter_type<T: FromWhisper>() -> Type {
    T::whisper_parameter().0
}

pub(crate) fn result_type<T: IntoWhisper>() -> Type {
    T::whisper_result().0
}

pub(crate) fn host_type<T: HostType>() -> Type {
    Type::Host(T::NAME, Members::<T>::declared)
}

/// Implements `FromWhisper::whisper_parameter`.
macro_rules! parameter_is {
    ($type:expr) => {
        fn whisper_parameter() -> $crate::host::types::Declared {
            $crate::host::types::Declared($type)
        }
    };
}

/// Implements `IntoWhisper::whisper_result`.
macro_rules! result_is {
    ($type:expr) => {
        fn whisper_result() -> $crate::host::types::Declared {
            $crate::host::types::Declared($type)
        }
    };
}

pub(super) use {parameter_is, result_is};
