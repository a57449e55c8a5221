//! How the library's own procedures are declared.
//!
//! Most work on bare values, and get a `Vm`, which cannot run Whisper or collect. One that has to do
//! either asks for a `Context` instead, and holds handles as a host function does. Any that may be
//! refused memory must ask before it changes anything.

use crate::heap::Ptr;
use crate::source::{Error, Result};
use crate::value::{self, Char, Env, Pair, Str, Sym, Table, Val, Value, Vector};
use crate::vm::Vm;
use glam::DVec3;
use num_bigint::{BigInt, Sign};
use std::path::PathBuf;

/// Declares `PRIMITIVES`, with each name, signature and help beside its code:
///
/// ```text
/// /// The first element of a pair.
/// #[declare(intrinsic(Intrinsic::Descend("a")))]
/// "car" (vm, pair: Ptr<Pair>) => pair.car();
/// ```
///
/// An `Option` parameter may be left out, and a last `&[Val]` or `Vec<Value>` takes the rest. With
/// `(cx: Context, …)` the body may call into Whisper, but not while it has a bare value.
///
/// `#[declare(…)]` lists methods of `Primitive`, which state its other properties. In a list that starts
/// with `self_contained:`, each has `Effects::Reads` unless it declares `writes`.
macro_rules! primitives {
    (self_contained: $($list:tt)*) => { primitives!(@all Reads, $($list)*); };
    (@all $effects:ident, $($(#[doc = $help:literal])* $(#[declare($($property:ident $(($value:expr))?),*)])? $name:literal ($first:ident $(: $kind:ident)? $(, $parameter:ident: $type:ty)*) => $body:expr;)*) => {
        pub(crate) static PRIMITIVES: &[$crate::value::Primitive] = &[$({
            #[allow(unused_imports)]
            use $crate::host::primitive::{Argument, Need, Returned};
            #[allow(unused_imports)]
            use $crate::value::{Intrinsic, Kind, Operator, Order};
            const REQUIRED: u8 = 0 $(+ matches!(<$type as Argument>::NEED, Need::Required) as u8)*;
            const OPTIONAL: u8 = 0 $(+ matches!(<$type as Argument>::NEED, Need::Optional) as u8)*;
            const VARIADIC: bool = false $(|| matches!(<$type as Argument>::NEED, Need::Rest))*;
            #[derive(Clone, Copy)]
            struct This;
            impl $crate::value::Body for This {
                // Not every expansion needs every part of this.
                #[allow(unused_mut, unused_variables, unused_assignments)]
                #[inline(always)]
                fn run<'h>(mut context: $crate::vm::Context<'h>, arguments: &[$crate::value::Rooted]) -> $crate::source::Result<$crate::value::Val<'h>> {
                    $crate::host::primitive::check_count(arguments.len(), REQUIRED, OPTIONAL, VARIADIC)?;
                    primitives!(@run context, arguments, $first $($kind)?, [$($parameter: $type),*], $body)
                }
            }
            $crate::value::Primitive {
                name: $name,
                parameters: concat!($(stringify!($parameter), " "),*),
                help: concat!($($help),*),
                required: REQUIRED,
                optional: OPTIONAL,
                is_variadic: VARIADIC,
                effects: $crate::value::Effects::$effects,
                intrinsic: None,
                keywords: &[],
                has_extras: false,
                acts_on_top_level: false,
                access: None,
                operator: None,
                run: <This as $crate::value::Body>::run,
                direct: None,
            }$($(.$property($($value)?))*)?
        }),*];
    };
    (@run $context:ident, $arguments:ident, $vm:ident, $parameters:tt, $body:expr) => {{
        let $vm = $context.into_vm();
        primitives!(@take $vm, $arguments, $parameters);
        let result = $body;
        Returned::into_val(result, $vm)
    }};
    (@run $context:ident, $arguments:ident, $cx:ident Context, $parameters:tt, $body:expr) => {{
        let vm = $context.vm();
        primitives!(@take vm, $arguments, $parameters);
        let $cx = &mut $context;
        let result = $body;
        Returned::into_val(result, $context.into_vm())
    }};
    (@take $vm:ident, $arguments:ident, [$($parameter:ident: $type:ty),*]) => {
        let (values, mut index) = ($crate::value::Rooted::get_all($arguments, &$vm.heap), 0);
        $(let $parameter = <$type as Argument>::take(values, index, $vm)?; index += 1;)*
    };
    ($($list:tt)*) => { primitives!(@all Any, $($list)*); };
}
pub(crate) use primitives;

#[inline(always)]
pub(crate) fn check_count(found: usize, required: u8, optional: u8, variadic: bool) -> Result<()> {
    let (least, most) = (
        usize::from(required),
        (!variadic).then_some(usize::from(required + optional)),
    );
    if found >= least && most.is_none_or(|most| found <= most) {
        Ok(())
    } else {
        Err(Error::arity(least, most, found))
    }
}

pub(crate) trait FromVal<'h>: Sized {
    /// Completes "expected …".
    const WANTED: &'static str;
    fn from_val(value: Val<'h>, vm: &mut Vm<'h>) -> Option<Self>;

    /// Fails if there is no room for the copies that converting and using this value will make.
    #[inline(always)]
    fn reserve(_: Val<'h>, _: &Vm<'h>) -> Result<()> {
        Ok(())
    }
}

/// Converts a value that is not itself an argument, such as an element of one.
#[inline]
pub(crate) fn expect<'h, T: FromVal<'h>>(value: Val<'h>, vm: &mut Vm<'h>) -> Result<T> {
    T::reserve(value, vm)?;
    T::from_val(value, vm).ok_or_else(|| value.mismatch(T::WANTED))
}

/// Converts the value of a handle.
pub(crate) fn expect_held<'h, T: FromVal<'h>>(value: &Value, vm: &mut Vm<'h>) -> Result<T> {
    expect(vm.heap.own(value)?, vm)
}

/// Converts each of some values.
pub(crate) fn expect_all<'h, T: FromVal<'h>>(
    values: &[Val<'h>],
    vm: &mut Vm<'h>,
) -> Result<Vec<T>> {
    values.iter().map(|&value| expect(value, vm)).collect()
}

/// Converts each element of a list.
pub(crate) fn expect_list<'h, T: FromVal<'h>>(list: Val<'h>, vm: &mut Vm<'h>) -> Result<Vec<T>> {
    expect_all(&list.pairs().items(&mut vm.heap.meter)?, vm)
}

#[cold]
pub(crate) fn at_position(error: Error, index: usize) -> Error {
    error.within(format_args!("argument {}", index + 1))
}

/// How many arguments a parameter takes.
pub enum Need {
    Required,
    Optional,
    Rest,
}

pub(crate) trait Argument<'a, 'h>: Sized {
    const NEED: Need;
    fn take(arguments: &'a [Val<'h>], index: usize, vm: &mut Vm<'h>) -> Result<Self>;
}

impl<'h, T: FromVal<'h>> Argument<'_, 'h> for T {
    const NEED: Need = Need::Required;
    #[inline(always)]
    fn take(arguments: &[Val<'h>], index: usize, vm: &mut Vm<'h>) -> Result<Self> {
        expect(arguments[index], vm).map_err(|error| {
            if arguments.len() > 1 {
                at_position(error, index)
            } else {
                error
            }
        })
    }
}

impl<'h, T: FromVal<'h>> Argument<'_, 'h> for Option<T> {
    const NEED: Need = Need::Optional;
    #[inline(always)]
    fn take(arguments: &[Val<'h>], index: usize, vm: &mut Vm<'h>) -> Result<Self> {
        (index < arguments.len())
            .then(|| T::take(arguments, index, vm))
            .transpose()
    }
}

impl<'a, 'h> Argument<'a, 'h> for &'a [Val<'h>] {
    const NEED: Need = Need::Rest;
    #[inline(always)]
    fn take(arguments: &'a [Val<'h>], index: usize, _: &mut Vm<'h>) -> Result<Self> {
        Ok(arguments.get(index..).unwrap_or_default())
    }
}

impl<'h> Argument<'_, 'h> for Vec<Value> {
    const NEED: Need = Need::Rest;
    fn take(arguments: &[Val<'h>], index: usize, vm: &mut Vm<'h>) -> Result<Self> {
        /// A handle, its entry in the heap's list of handles, and room for that list to grow.
        const BYTES_EACH: usize = 96;
        let rest = arguments.get(index..).unwrap_or_default();
        vm.heap
            .meter
            .reserve(rest.len().saturating_mul(BYTES_EACH))?;
        expect_all(rest, vm)
    }
}

/// Anything that can be called.
#[derive(Clone, Copy)]
pub(crate) struct Procedure<'h>(pub Val<'h>);

/// An integer of either size.
#[derive(Clone, Copy)]
pub(crate) struct Integer<'h>(pub Val<'h>);

/// An integer or a float.
#[derive(Clone, Copy)]
pub(crate) struct Number<'h>(pub Val<'h>);

/// The contents of a string or a bytevector.
pub(crate) struct Data(pub Vec<u8>);

/// A handle on an environment.
pub(crate) struct HeldEnv(pub Value);

/// A handle on a symbol.
pub(crate) struct HeldSym(pub Value);

/// Each type may use the lifetime `'h`.
macro_rules! from_val {
    ($($type:ty, $wanted:literal, $($pattern:pat $(if $guard:expr)? => $result:expr),*;)*) => {$(
        impl<'h> $crate::host::primitive::FromVal<'h> for $type {
            const WANTED: &'static str = $wanted;
            #[inline(always)]
            fn from_val(value: $crate::value::Val<'h>, _: &mut $crate::vm::Vm<'h>) -> Option<Self> {
                #[allow(unreachable_patterns)]
                match value {
                    $($pattern $(if $guard)? => Some($result),)*
                    _ => None,
                }
            }
        }
    )*};
}
pub(crate) use from_val;

from_val! {
    Val<'h>, "a value", value => value;
    i64, "an integer that fits 64 bits", Val::Int(n) => n;
    // A count too large for a word is out of every range, as the largest word is.
    usize, "an integer from 0 up",
        Val::Int(n @ 0..) => usize::try_from(n).unwrap_or(usize::MAX),
        Val::Big(n) if n.sign() == Sign::Plus => usize::MAX;
    u8, "a byte from 0 to 255", Val::Int(n @ 0..=255) => n as u8;
    f64, "a number", value @ (Val::Int(_) | Val::Float(_) | Val::Big(_)) => value.real()?;
    Number<'h>, "a number", value @ (Val::Int(_) | Val::Float(_) | Val::Big(_)) => Number(value);
    Integer<'h>, "an integer", value @ (Val::Int(_) | Val::Big(_)) => Integer(value);
    Char, "a character", Val::Char(c) => c;
    Sym<'h>, "a symbol", Val::Symbol(symbol) => symbol.sym();
    Ptr<'h, Pair>, "a pair", Val::Pair(pair) => pair;
    &'h Str, "a string", Val::Str(text) => text;
    &'h Vector, "a vector", Val::Vector(items) => items;
    &'h value::Bytes, "a bytevector", Val::Bytes(bytes) => bytes;
    &'h Table, "a table", Val::Table(table) => table;
    DVec3, "a point", Val::Point(point) => **point;
    Procedure<'h>, "a procedure", value if value.is_procedure() => Procedure(value);
}

/// Eight bytes count as one element.
fn owe_for_copy(bytes: &[u8], vm: &mut Vm) {
    vm.heap.meter.owe_for_work(bytes.len() / 8);
}

impl<'h> FromVal<'h> for Data {
    const WANTED: &'static str = "a string or a bytevector";
    fn from_val(value: Val<'h>, vm: &mut Vm<'h>) -> Option<Self> {
        let bytes = match value {
            Val::Str(text) => text.bytes().to_vec(),
            Val::Bytes(bytes) => bytes.borrow().clone(),
            _ => return None,
        };
        owe_for_copy(&bytes, vm);
        Some(Self(bytes))
    }
}

impl<'h> FromVal<'h> for PathBuf {
    const WANTED: &'static str = "a path as a string";
    fn from_val(value: Val<'h>, vm: &mut Vm<'h>) -> Option<Self> {
        let Val::Str(text) = value else { return None };
        owe_for_copy(text.bytes(), vm);
        Some(path_of(text.bytes()))
    }

    fn reserve(value: Val<'h>, vm: &Vm<'h>) -> Result<()> {
        /// A path is made absolute, passed to the system and quoted in messages, in which a byte
        /// that is not UTF-8 takes three.
        const COPIES: usize = 8;
        match value {
            Val::Str(text) => vm
                .heap
                .meter
                .reserve(text.bytes().len().saturating_mul(COPIES)),
            _ => Ok(()),
        }
    }
}

#[cfg(unix)]
fn path_of(bytes: &[u8]) -> PathBuf {
    <std::ffi::OsStr as std::os::unix::ffi::OsStrExt>::from_bytes(bytes).into()
}

#[cfg(not(unix))]
fn path_of(bytes: &[u8]) -> PathBuf {
    String::from_utf8_lossy(bytes).into_owned().into()
}

impl<'h> FromVal<'h> for Ptr<'h, Env> {
    const WANTED: &'static str = "an environment";
    fn from_val(value: Val<'h>, vm: &mut Vm<'h>) -> Option<Self> {
        vm.heap.env_of(value)
    }
}

impl<'h> FromVal<'h> for Value {
    const WANTED: &'static str = Val::WANTED;
    fn from_val(value: Val<'h>, vm: &mut Vm<'h>) -> Option<Self> {
        Some(vm.heap.root(value))
    }
}

impl<'h> FromVal<'h> for HeldEnv {
    const WANTED: &'static str = Ptr::<Env>::WANTED;
    fn from_val(value: Val<'h>, vm: &mut Vm<'h>) -> Option<Self> {
        let env = vm.heap.env_of(value)?;
        Some(Self(vm.heap.root(Val::Env(env))))
    }
}

impl<'h> FromVal<'h> for HeldSym {
    const WANTED: &'static str = Sym::WANTED;
    fn from_val(value: Val<'h>, vm: &mut Vm<'h>) -> Option<Self> {
        matches!(value, Val::Symbol(_)).then(|| Self(vm.heap.root(value)))
    }
}

/// What the body of a primitive may evaluate to.
pub(crate) trait Returned<'h> {
    fn into_val(self, vm: &mut Vm<'h>) -> Result<Val<'h>>;
}

macro_rules! returned {
    ($($type:ty, |$this:pat_param, $vm:pat_param| $value:expr;)*) => {$(
        impl<'h> Returned<'h> for $type {
            #[inline(always)]
            fn into_val(self, $vm: &mut Vm<'h>) -> Result<Val<'h>> {
                let $this = self;
                Ok($value)
            }
        }
    )*};
}

returned! {
    Val<'h>, |value, _| value;
    Value, |value, vm| vm.heap.own(&value)?;
    (), |(), _| Val::NIL;
    bool, |truth, vm| vm.heap.truth(truth);
    i64, |n, _| Val::Int(n);
    usize, |n, _| Val::Int(n as i64);
    u8, |n, _| Val::Int(n.into());
    f64, |x, _| Val::float(x);
    BigInt, |n, vm| vm.heap.integer(n);
    Char, |c, _| Val::Char(c);
    Sym<'h>, |symbol, _| Val::symbol(symbol);
    String, |text, vm| vm.heap.string_from(text.into_bytes());
    DVec3, |point, vm| Val::Point(vm.heap.alloc(point));
    Ptr<'h, Env>, |env, _| Val::Env(env);
}

impl<'h, T: Returned<'h>> Returned<'h> for Option<T> {
    #[inline(always)]
    fn into_val(self, vm: &mut Vm<'h>) -> Result<Val<'h>> {
        self.map_or(Ok(Val::NIL), |value| value.into_val(vm))
    }
}

impl<'h, T: Returned<'h>> Returned<'h> for Result<T> {
    #[inline(always)]
    fn into_val(self, vm: &mut Vm<'h>) -> Result<Val<'h>> {
        self?.into_val(vm)
    }
}

/// How a message asks for one of the library's host types.
pub(crate) trait Wanted {
    const WANTED: &'static str;
}
