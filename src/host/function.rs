//! Plain Rust closures as Whisper procedures.

use super::primitive::{Need, at_position};
use super::{Bytes, Context, FromWhisper, HostType, IntoWhisper, Object};
use crate::source::Error;
use crate::value::{HostFn, Rooted, Value};
use std::cell::{Ref, RefMut};
use std::rc::Rc;

/// A closure that Whisper can call.
///
/// It is any `Fn` of up to eight parameters that returns an [`IntoWhisper`] type, which may be a
/// `Result`. A parameter is a [`FromWhisper`] type, `&str`, `&[u8]`, or a reference to a
/// [`HostType`]. Trailing `Option`s may be left out, a last [`Rest`] takes all that remain, and a
/// first `&mut` [`Context`] receives the engine. `Marker` is inferred.
pub trait HostFunction<Marker>: 'static {
    #[doc(hidden)]
    fn call(&self, cx: &mut Context, arguments: &Arguments) -> Result<Value, Error>;
}

/// As the last parameter of a host function, all the remaining arguments.
#[derive(Clone, Debug, Default)]
pub struct Rest<T>(pub Vec<T>);

/// A call's arguments, after the object if it is a method's.
pub struct Arguments<'a> {
    receiver: Option<Rooted<'a>>,
    values: &'a [Rooted<'a>],
}

impl Arguments<'_> {
    #[inline]
    fn convert<T: FromWhisper>(&self, index: usize, cx: &mut Context) -> Result<T, Error> {
        match (self.receiver, index) {
            (Some(receiver), 0) => cx.convert(receiver),
            (receiver, _) => {
                let position = index - usize::from(receiver.is_some());
                cx.convert(self.values.get(position).copied().unwrap_or(Rooted::NIL))
                    .map_err(|error| at_position(error, position))
            }
        }
    }

    #[inline]
    fn check(&self, needs: &[Need]) -> Result<(), Error> {
        let needs = needs
            .get(usize::from(self.receiver.is_some())..)
            .unwrap_or_default();
        let least = needs
            .iter()
            .rposition(|need| matches!(need, Need::Required))
            .map_or(0, |last| last + 1);
        let (most, found) = (
            (!matches!(needs.last(), Some(Need::Rest))).then_some(needs.len()),
            self.values.len(),
        );
        if found >= least && most.is_none_or(|most| found <= most) {
            Ok(())
        } else {
            Err(Error::arity(least, most, found))
        }
    }
}

pub(crate) fn erase<M>(function: impl HostFunction<M>) -> Rc<HostFn> {
    Rc::new(move |cx, receiver, values| {
        let arguments = Arguments {
            receiver: (!receiver.is_nil()).then_some(receiver),
            values,
        };
        function.call(cx, &arguments)
    })
}

/// An argument is converted (`Held`), then borrowed if it is a host object (`Guard`), then passed
/// (`Item`). `How` keeps the implementations apart.
pub trait Parameter<How> {
    type Held;
    type Guard<'h>;
    type Item<'g>;
    const NEED: Need = Need::Required;
    fn hold(arguments: &Arguments, index: usize, cx: &mut Context) -> Result<Self::Held, Error>;
    fn guard(held: &mut Self::Held) -> Result<Self::Guard<'_>, Error>;
    fn lend<'g>(guard: &'g mut Self::Guard<'_>) -> Self::Item<'g>;
}

pub struct Owned;
pub struct Special;
pub struct Shared;
pub struct Exclusive;

macro_rules! passed_by_value {
    () => {
        type Held = Option<Self>;
        type Guard<'h> = Option<Self>;
        type Item<'g> = Self;

        #[inline]
        fn guard(held: &mut Self::Held) -> Result<Self::Guard<'_>, Error> {
            Ok(held.take())
        }

        #[inline]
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

    #[inline]
    fn hold(arguments: &Arguments, index: usize, cx: &mut Context) -> Result<Self::Held, Error> {
        arguments.convert(index, cx).map(Some)
    }
}

impl<T: FromWhisper> Parameter<Special> for Rest<T> {
    const NEED: Need = Need::Rest;
    passed_by_value!();

    fn hold(arguments: &Arguments, index: usize, cx: &mut Context) -> Result<Self::Held, Error> {
        let end = arguments.values.len() + usize::from(arguments.receiver.is_some());
        Ok(Some(Rest(
            (index..end)
                .map(|index| arguments.convert(index, cx))
                .collect::<Result<_, _>>()?,
        )))
    }
}

macro_rules! borrowed {
    ($(impl[$($generics:tt)*] $how:ident for $type:ty: $held:ty, $guard:ty, $item:ty, |$from:ident| $borrow:expr;)*) => {$(
        impl<$($generics)*> Parameter<$how> for $type {
            type Held = $held;
            type Guard<'h> = $guard;
            type Item<'g> = $item;

            fn hold(arguments: &Arguments, index: usize, cx: &mut Context) -> Result<Self::Held, Error> {
                arguments.convert(index, cx)
            }

            fn guard($from: &mut Self::Held) -> Result<Self::Guard<'_>, Error> {
                $borrow
            }

            fn lend<'g>(guard: &'g mut Self::Guard<'_>) -> Self::Item<'g> {
                guard
            }
        }
    )*};
}

borrowed! {
    impl[] Special for &str: String, &'h str, &'g str, |held| Ok(held);
    impl[] Special for &[u8]: Bytes, &'h [u8], &'g [u8], |held| Ok(&held.0);
    impl[T: HostType] Shared for &T: Object<T>, Ref<'h, T>, &'g T, |held| held.borrow();
    impl[T: HostType] Exclusive for &mut T: Object<T>, RefMut<'h, T>, &'g mut T, |held| held.borrow_mut();
}

pub struct Plain;
pub struct WithContext;

macro_rules! functions {
    ($(($($type:ident $how:ident $name:ident $index:literal)*))*) => {$(
        functions!(Plain, cx, [] [] $($type $how $name $index)*);
        functions!(WithContext, cx, [&mut Context<'_>,] [cx,] $($type $how $name $index)*);
    )*};
    ($marker:ident, $cx:ident, [$($context:tt)*] [$($passed:tt)*] $($type:ident $how:ident $name:ident $index:literal)*) => {
        // The first bound infers the parameter types. The second lets them borrow.
        impl<Function, R, $($type, $how),*> HostFunction<($marker, R, $($type, $how),*)> for Function
        where
            Function: Fn($($context)* $($type),*) -> R + for<'g> Fn($($context)* $($type::Item<'g>),*) -> R + 'static,
            R: IntoWhisper,
            $($type: Parameter<$how>,)*
        {
            #[inline]
            fn call(&self, $cx: &mut Context, arguments: &Arguments) -> Result<Value, Error> {
                // Through this, the call uses the second bound.
                #[allow(clippy::too_many_arguments)]
                fn apply<R, $($type),*>(f: impl Fn($($context)* $($type),*) -> R, $cx: &mut Context, $($name: $type),*) -> R {
                    let _ = &$cx;
                    f($($passed)* $($name),*)
                }
                arguments.check(&[$($type::NEED),*])?;
                let result = {
                    $(let mut $name = $type::hold(arguments, $index, $cx)?;)*
                    $(let mut $name = $type::guard(&mut $name)?;)*
                    apply(self, $cx, $($type::lend(&mut $name)),*)
                };
                result.into_whisper($cx)
            }
        }
    };
}

functions! {
    ()
    (A Ha a 0)
    (A Ha a 0 B Hb b 1)
    (A Ha a 0 B Hb b 1 C Hc c 2)
    (A Ha a 0 B Hb b 1 C Hc c 2 D Hd d 3)
    (A Ha a 0 B Hb b 1 C Hc c 2 D Hd d 3 E He e 4)
    (A Ha a 0 B Hb b 1 C Hc c 2 D Hd d 3 E He e 4 F Hf f 5)
    (A Ha a 0 B Hb b 1 C Hc c 2 D Hd d 3 E He e 4 F Hf f 5 G Hg g 6)
    (A Ha a 0 B Hb b 1 C Hc c 2 D Hd d 3 E He e 4 F Hf f 5 G Hg g 6 H Hh h 7)
}
