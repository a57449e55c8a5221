//! The types that a host function's parameters can have.

use super::borrowed::Borrowed;
use super::primitive::{Need, at_position};
use super::types::{Argument, Declared, host_type, parameter_type};
use super::{FromWhisper, HostType};
use crate::source::Error;
use crate::value::{Reading, Rooted, Type, Value, Writing};
use crate::vm::Context;

/// As the last parameter of a host function, all the remaining arguments.
#[derive(Clone, Debug, Default)]
pub struct Rest<T>(pub Vec<T>);

/// A call's arguments, after the object if it is a method's.
pub struct Arguments<'a> {
    pub(super) receiver: Option<Rooted<'a>>,
    pub(super) values: &'a [Rooted<'a>],
    /// An error says which argument was wrong. A setter's does not, since a script wrote no arguments.
    pub(super) are_numbered: bool,
}

impl<'a> Arguments<'a> {
    /// Converts the argument for the parameter with this index.
    #[inline(always)]
    fn take<T>(
        &self,
        index: usize,
        convert: impl FnOnce(Rooted<'a>) -> Result<T, Error>,
    ) -> Result<T, Error> {
        let position = index.checked_sub(usize::from(self.receiver.is_some()));
        let value = match position {
            Some(position) => self.values.get(position).copied(),
            None => self.receiver,
        };
        convert(value.unwrap_or(Rooted::NIL)).map_err(|error| match position {
            Some(position) if self.are_numbered => at_position(error, position),
            _ => error,
        })
    }

    #[inline(always)]
    fn convert<T: FromWhisper>(&self, index: usize, cx: &mut Context) -> Result<T, Error> {
        self.take(index, |value| T::from_whisper_argument(Argument(value), cx))
    }

    #[inline(always)]
    pub(super) fn check(&self, needs: &[Need]) -> Result<(), Error> {
        let (least, most) = counts(
            needs
                .get(usize::from(self.receiver.is_some())..)
                .unwrap_or_default(),
        );
        let found = self.values.len();
        if found >= least && most.is_none_or(|most| found <= most) {
            Ok(())
        } else {
            Err(Error::arity(least, most, found))
        }
    }
}

/// The fewest arguments that some parameters take, and the most.
#[inline(always)]
pub(super) fn counts(needs: &[Need]) -> (usize, Option<usize>) {
    let least = needs
        .iter()
        .rposition(|need| matches!(need, Need::Required))
        .map_or(0, |last| last + 1);
    (
        least,
        (!matches!(needs.last(), Some(Need::Rest))).then_some(needs.len()),
    )
}

/// An argument is converted (`Held`), then borrowed if it is a host object (`Guard`), then passed
/// (`Item`). `How` keeps the implementations apart.
pub trait Parameter<How> {
    type Held<'a>;
    type Guard<'h>;
    type Item<'g>;
    const NEED: Need = Need::Required;
    fn declared() -> Declared;
    fn hold<'a>(
        arguments: &Arguments<'a>,
        index: usize,
        cx: &mut Context,
    ) -> Result<Self::Held<'a>, Error>;
    fn guard<'h>(held: &'h mut Self::Held<'_>, cx: &mut Context) -> Result<Self::Guard<'h>, Error>;
    fn lend<'g>(guard: &'g mut Self::Guard<'_>) -> Self::Item<'g>;

    /// The function has returned, and the guard has been dropped.
    #[inline(always)]
    fn release(_: &Self::Held<'_>, _: &mut Context) {}
}

pub struct Owned;
pub struct Special;
pub struct Shared;
pub struct Exclusive;
pub struct Optional<How>(How);

macro_rules! passed_by_value {
    () => {
        type Held<'a> = Option<Self>;
        type Guard<'h> = Option<Self>;
        type Item<'g> = Self;

        #[inline(always)]
        fn guard(held: &mut Option<Self>, _: &mut Context) -> Result<Option<Self>, Error> {
            Ok(held.take())
        }

        #[inline(always)]
        fn lend(guard: &mut Self::Guard<'_>) -> Self {
            guard.take().expect("an argument is passed once")
        }
    };
}

impl<T: FromWhisper> Parameter<Owned> for T {
    const NEED: Need = if T::OPTIONAL {
        Need::Optional
    } else {
        Need::Required
    };
    passed_by_value!();

    fn declared() -> Declared {
        T::whisper_parameter()
    }

    #[inline(always)]
    fn hold<'a>(
        arguments: &Arguments<'a>,
        index: usize,
        cx: &mut Context,
    ) -> Result<Self::Held<'a>, Error> {
        arguments.convert(index, cx).map(Some)
    }
}

impl<T: FromWhisper> Parameter<Special> for Rest<T> {
    const NEED: Need = Need::Rest;
    passed_by_value!();

    fn declared() -> Declared {
        T::whisper_parameter()
    }

    fn hold<'a>(
        arguments: &Arguments<'a>,
        index: usize,
        cx: &mut Context,
    ) -> Result<Self::Held<'a>, Error> {
        let end = arguments.values.len() + usize::from(arguments.receiver.is_some());
        Ok(Some(Rest(
            (index..end)
                .map(|index| arguments.convert(index, cx))
                .collect::<Result<_, _>>()?,
        )))
    }
}

/// Each reference may also be in an `Option`.
macro_rules! borrowed {
    ($(
        impl[$($generics:tt)*] $how:ident for $type:ty: $held:ty, $guard:ty, $item:ty, $declared:expr,
        |$value:ident, $cx:ident| $convert:expr, |$from:ident| $borrow:expr $(, $release:expr)?;
    )*) => {$(
        #[allow(unused_variables)]
        impl<$($generics)*> Parameter<$how> for $type {
            type Held<'a> = $held;
            type Guard<'h> = $guard;
            type Item<'g> = $item;

            fn declared() -> Declared {
                Declared($declared)
            }

            #[inline(always)]
            fn hold<'a>(arguments: &Arguments<'a>, index: usize, $cx: &mut Context) -> Result<Self::Held<'a>, Error> {
                arguments.take(index, |$value| $convert)
            }

            #[inline(always)]
            fn guard<'h>($from: &'h mut Self::Held<'_>, $cx: &mut Context) -> Result<Self::Guard<'h>, Error> {
                $borrow
            }

            #[inline(always)]
            fn lend<'g>(guard: &'g mut Self::Guard<'_>) -> Self::Item<'g> {
                guard
            }

            #[inline(always)]
            fn release($from: &Self::Held<'_>, $cx: &mut Context) {
                $($release;)?
            }
        }

        impl<$($generics)*> Parameter<Optional<$how>> for Option<$type> {
            type Held<'a> = Option<$held>;
            type Guard<'h> = Option<$guard>;
            type Item<'g> = Option<$item>;
            const NEED: Need = Need::Optional;

            fn declared() -> Declared {
                Declared(Type::Optional(|| $declared))
            }

            fn hold<'a>(arguments: &Arguments<'a>, index: usize, $cx: &mut Context) -> Result<Self::Held<'a>, Error> {
                arguments.take(index, |$value| (!$value.is_nil()).then(|| $convert).transpose())
            }

            fn guard<'h>(held: &'h mut Self::Held<'_>, cx: &mut Context) -> Result<Self::Guard<'h>, Error> {
                held.as_mut().map(|held| <$type as Parameter<$how>>::guard(held, cx)).transpose()
            }

            fn lend<'g>(guard: &'g mut Self::Guard<'_>) -> Self::Item<'g> {
                guard.as_mut().map(<$type as Parameter<$how>>::lend)
            }
        }
    )*};
}

/// The elements for a slice. Bytes may come from a string too.
pub struct Elements<T>(Vec<T>);

impl<T: FromWhisper> FromWhisper for Elements<T> {
    fn from_whisper(value: &Value, cx: &mut Context) -> Result<Self, Error> {
        T::slice_from_whisper(value, cx).map(Self)
    }
}

borrowed! {
    impl[] Special for &str: String, &'h str, &'g str, Type::String,
        |value, cx| cx.convert(value), |held| Ok(held);
    impl[] Special for &String: String, &'h String, &'g String, Type::String,
        |value, cx| cx.convert(value), |held| Ok(held);
    impl[T: FromWhisper + 'static] Special for &[T]: Elements<T>, &'h [T], &'g [T], Type::List(parameter_type::<T>),
        |value, cx| cx.convert(value), |held| Ok(&held.0);
    impl[T: HostType] Shared for &T: Borrowed<'a, T>, Reading<'h, T>, &'g T, host_type::<T>(),
        |value, cx| Borrowed::of(value, cx), |held| held.read();
    impl[T: HostType] Exclusive for &mut T: Borrowed<'a, T>, Writing<'h, T>, &'g mut T, host_type::<T>(),
        |value, cx| Borrowed::of(value, cx), |held| held.write(cx), held.end_write(cx);
}
