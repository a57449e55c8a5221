//! What the code that `whisper-derive` writes calls. It is not for use by hand.
//!
//! A macro cannot tell what a field's type is, so it leaves the choice to method lookup. In
//! `(&Probe(x)).bytes()`, a trait that is implemented for `Probe<T>` wins if its bounds hold. Otherwise
//! the compiler adds a `&`, and finds the fallback that is implemented for every `&Probe<T>`.

#![allow(missing_docs)]

use super::parameter::Parameter;
use super::types::{host_type, parameter_is};
use super::{Bytes, FromWhisper, HostType, IntoWhisper, Members, Module, Object, Symbol};
use crate::sandbox::deeper;
use crate::source::{Error, ErrorKind};
use crate::value::{Tracer, Value};
use crate::vm::Context;
use std::collections::{BTreeMap, BTreeSet, BinaryHeap, HashMap, HashSet, VecDeque};
use std::marker::PhantomData;
use std::mem::needs_drop;

#[diagnostic::on_unimplemented(
    message = "`{Self}` has `#[whisper(methods)]`, but no `impl` block with `#[methods]`"
)]
pub trait Methods: TakesMethods {
    fn declare(members: &mut Members<Self>);
    fn constructors(functions: Module) -> Module;
}

#[diagnostic::on_unimplemented(
    message = "`{Self}` needs `#[derive(HostType)]` and `#[whisper(methods)]` for scripts to get these methods"
)]
pub trait TakesMethods: HostType {
    const FIELDS: &'static [&'static str];
}

pub const fn has_field<T: TakesMethods>(name: &str) -> bool {
    const fn are_equal(mut a: &[u8], mut b: &[u8]) -> bool {
        while let ([x, rest_a @ ..], [y, rest_b @ ..]) = (a, b)
            && *x == *y
        {
            (a, b) = (rest_a, rest_b);
        }
        a.is_empty() && b.is_empty()
    }
    let mut fields = T::FIELDS;
    while let [field, rest @ ..] = fields
        && !are_equal(field.as_bytes(), name.as_bytes())
    {
        fields = rest;
    }
    !fields.is_empty()
}

/// Defines a trait that stands for some bounds, and has its own error message.
macro_rules! bounds {
    ($($name:ident $(<$how:ident>)?: [$($bounds:tt)*], $message:literal, $note:literal;)*) => {$(
        #[diagnostic::on_unimplemented(message = $message, note = $note)]
        pub trait $name$(<$how>)?: $($bounds)* {}

        #[diagnostic::do_not_recommend]
        impl<T: $($bounds)*, $($how)?> $name$(<$how>)? for T {}
    )*};
}

bounds! {
    Readable: [IntoWhisper + Clone + 'static], "scripts cannot read a field of type `{Self}`",
        "it must be `Clone` and convert to a Whisper value, or be marked `#[whisper(skip)]`";
    Writable: [Readable + FromWhisper], "scripts cannot read and set a field of type `{Self}`",
        "mark it `#[whisper(skip)]` or `#[whisper(readonly)]`, or `#[whisper(copy)]` if it holds host types";
    Passable<How>: [Parameter<How>], "scripts cannot pass an argument of type `{Self}`",
        "take a host type as `&T`, `&mut T` or `Object<T>`, or mark the function `#[whisper(skip)]`";
    Returnable: [IntoWhisper], "scripts cannot take a result of type `{Self}`",
        "return a type that converts to a Whisper value, or mark the function `#[whisper(skip)]`";
    Receiver: [Copy], "a method can take `self` by value only if `{Self}` is `Copy`",
        "take `&self` or `&mut self`, or mark the method `#[whisper(skip)]`";
}

pub fn parameter<T: Passable<How>, How>() {}

#[inline(always)]
pub fn result<T: Returnable>(result: T) -> T {
    result
}

#[inline(always)]
pub fn receiver<T: Receiver>(this: &T) -> T {
    *this
}

pub fn owned<T: ToOwned + ?Sized>(borrowed: &T) -> T::Owned {
    borrowed.to_owned()
}

/// A field that converts to and from a Whisper value.
pub struct AsValue;
/// A field that is a host type, changed in place.
pub struct AsView;
/// A field of host types that are cloned.
pub struct AsCopy;

#[cold]
fn other_variant<T: HostType>(this: &T) -> Error {
    let (name, variant) = (T::NAME, this.subtype());
    let message = format!("this {name} has changed to `{variant}`, and the field is gone");
    Error::of(ErrorKind::Host, message)
}

/// The ways to add a field that is cloned to be read. A setter takes a `$passed`.
macro_rules! cloned_fields {
    ($kind:ident, $read:ident, $write:ident, $passed:ty, $receive:expr) => {
        impl $kind {
            pub fn field<T: HostType, V: $read>(
                self,
                members: &mut Members<T>,
                name: &str,
                get: impl Fn(&T) -> &V + 'static,
            ) {
                members.field(name, move |this| get(this).clone());
            }

            pub fn variant_field<T: HostType, V: $read>(
                self,
                members: &mut Members<T>,
                name: &str,
                get: impl Fn(&T) -> Option<&V> + 'static,
            ) {
                members.property(name, move |this: &T| cloned(get(this), this));
            }

            pub fn variant_field_mut<T: HostType, V: $write>(
                self,
                members: &mut Members<T>,
                name: &str,
                get: impl Fn(&T) -> Option<&V> + 'static,
                get_mut: impl Fn(&mut T) -> Option<&mut V> + 'static,
            ) {
                let set = move |this: &mut T, value: $passed| {
                    let done = get_mut(this).map(|field| *field = $receive(value));
                    done.ok_or_else(|| other_variant(this))
                };
                members
                    .property_mut(name, move |this: &T| cloned(get(this), this), set)
                    .stored();
            }
        }
    };
}

cloned_fields!(AsValue, Readable, Writable, V, std::convert::identity);
cloned_fields!(AsCopy, Copied, Copied, V::Passed, V::receive);

fn cloned<T: HostType, V: Clone>(field: Option<&V>, this: &T) -> Result<V, Error> {
    field.cloned().ok_or_else(|| other_variant(this))
}

impl AsValue {
    pub fn field_mut<T: HostType, V: Writable>(
        self,
        members: &mut Members<T>,
        name: &str,
        get: impl Fn(&T) -> &V + 'static,
        get_mut: impl Fn(&mut T) -> &mut V + 'static,
    ) {
        let set = move |this: &mut T, value| *get_mut(this) = value;
        members
            .field_mut(name, move |this| get(this).clone(), set)
            .stored();
    }
}

impl AsCopy {
    pub fn field_mut<T: HostType, V: Copied>(
        self,
        members: &mut Members<T>,
        name: &str,
        get: impl Fn(&T) -> &V + 'static,
        get_mut: impl Fn(&mut T) -> &mut V + 'static,
    ) {
        let set = move |this: &mut T, value: V::Passed| *get_mut(this) = V::receive(value);
        members
            .property_mut(name, move |this: &T| get(this).clone(), set)
            .stored();
    }
}

/// No type has this. It makes an error of each field that cannot be a view.
#[diagnostic::on_unimplemented(
    message = "`{Self}` is a host type, and a read-only field or a variant's field cannot be a view of one",
    note = "mark it `#[whisper(copy)]` to give scripts a clone, or mark it `#[whisper(skip)]`"
)]
pub trait NeedsCopy {}

type Find<T, V> = fn(&T) -> Option<&V>;

impl AsView {
    pub fn field_mut<T: HostType, V: HostType>(
        self,
        members: &mut Members<T>,
        name: &str,
        get: fn(&T) -> &V,
        get_mut: fn(&mut T) -> &mut V,
    ) {
        members.view(name, get, get_mut);
    }

    pub fn field<T, V: NeedsCopy>(self, _: &mut Members<T>, _: &str, _: fn(&T) -> &V) {}

    pub fn variant_field<T, V: NeedsCopy>(self, _: &mut Members<T>, _: &str, _: Find<T, V>) {}

    pub fn variant_field_mut<T, V: NeedsCopy>(
        self,
        _: &mut Members<T>,
        _: &str,
        _: Find<T, V>,
        _: fn(&mut T) -> Option<&mut V>,
    ) {
    }
}

#[diagnostic::on_unimplemented(
    message = "`copy` needs a host type that is `Clone`, or an `Option` or a `Vec` of one, but this is `{Self}`"
)]
pub trait Copied: Readable {
    type Passed: FromWhisper + 'static;
    fn receive(passed: Self::Passed) -> Self;
}

/// A clone of an argument. It is made before the field's owner is borrowed, so the argument may be a
/// view into that owner.
pub struct Cloned<T>(T);

impl<T: HostType + Clone> FromWhisper for Cloned<T> {
    parameter_is!(host_type::<T>());

    fn from_whisper(value: &Value, cx: &mut Context) -> Result<Self, Error> {
        Object::from_whisper(value, cx)?.with(T::clone).map(Self)
    }
}

#[diagnostic::do_not_recommend]
impl<T: HostType + Clone> Copied for T {
    type Passed = Cloned<T>;

    fn receive(passed: Cloned<T>) -> Self {
        passed.0
    }
}

impl<T: Copied> Copied for Option<T> {
    type Passed = Option<T::Passed>;

    fn receive(passed: Self::Passed) -> Self {
        passed.map(T::receive)
    }
}

impl<T: Copied> Copied for Vec<T> {
    type Passed = Vec<T::Passed>;

    fn receive(passed: Self::Passed) -> Self {
        passed.into_iter().map(T::receive).collect()
    }
}

/// A type with handles or a buffer of its own. A collection's parts are visited separately.
pub trait Owner {
    fn report(&self, _: &mut Tracer) {}

    fn bytes(&self) -> usize {
        0
    }
}

/// A type may hold more of itself, to any depth. One that needs no drop cannot, and its `memory` must
/// stay a constant.
#[inline(always)]
fn nested<T, R>(job: impl FnOnce() -> R) -> R {
    if needs_drop::<T>() {
        deeper(job)
    } else {
        job()
    }
}

impl<T: HostType> Owner for T {
    fn report(&self, tracer: &mut Tracer) {
        nested::<T, _>(|| self.trace(tracer));
    }

    #[inline]
    fn bytes(&self) -> usize {
        nested::<T, _>(|| self.memory())
    }
}

impl Owner for Value {
    fn report(&self, tracer: &mut Tracer) {
        tracer.visit(self);
    }
}

impl<T> Owner for Object<T> {
    fn report(&self, tracer: &mut Tracer) {
        tracer.visit(self);
    }
}

macro_rules! buffers {
    ($([$($generics:tt)*] $type:ty, |$this:ident| $bytes:expr;)*) => {$(
        impl<$($generics)*> Owner for $type {
            #[inline]
            fn bytes(&self) -> usize {
                let $this = self;
                $bytes
            }
        }
    )*};
}

buffers! {
    [] String, |text| text.capacity();
    [] Symbol, |name| name.0.capacity();
    [] Bytes, |bytes| bytes.0.capacity();
    [T] Vec<T>, |all| all.capacity() * size_of::<T>();
    [T] VecDeque<T>, |all| all.capacity() * size_of::<T>();
    [T] BinaryHeap<T>, |all| all.capacity() * size_of::<T>();
    [T, S] HashSet<T, S>, |all| all.capacity() * size_of::<T>();
    [T] BTreeSet<T>, |all| all.len() * size_of::<T>();
    [K, V, S] HashMap<K, V, S>, |all| all.capacity() * size_of::<(K, V)>();
    [K, V] BTreeMap<K, V>, |all| all.len() * size_of::<(K, V)>();
}

/// A type that alone owns values of its `N`th type parameter. `Rc` is not one: a handle that
/// something else can reach must not be reported.
pub trait Holds<const N: usize> {
    type Part: ?Sized;
    fn each(&self) -> impl Iterator<Item = &Self::Part>;
}

macro_rules! holders {
    ($([$($generics:tt)*] $type:ty, $n:literal: $part:ty, |$this:ident| $parts:expr;)*) => {$(
        impl<$($generics)*> Holds<$n> for $type {
            type Part = $part;

            fn each(&self) -> impl Iterator<Item = &$part> {
                let $this = self;
                $parts.into_iter()
            }
        }
    )*};
}

holders! {
    [T] Option<T>, 0: T, |all| all;
    [T: ?Sized] Box<T>, 0: T, |one| [&**one];
    [T] [T], 0: T, |all| all;
    [T, const LENGTH: usize] [T; LENGTH], 0: T, |all| all;
    [T] Vec<T>, 0: T, |all| all;
    [T] VecDeque<T>, 0: T, |all| all;
    [T] BinaryHeap<T>, 0: T, |all| all;
    [T, S] HashSet<T, S>, 0: T, |all| all;
    [T] BTreeSet<T>, 0: T, |all| all;
    [K, V, S] HashMap<K, V, S>, 0: K, |map| map.keys();
    [K, V, S] HashMap<K, V, S>, 1: V, |map| map.values();
    [K, V] BTreeMap<K, V>, 0: K, |map| map.keys();
    [K, V] BTreeMap<K, V>, 1: V, |map| map.values();
    [A, B] (A, B), 0: A, |tuple| [&tuple.0];
    [A, B] (A, B), 1: B, |tuple| [&tuple.1];
    [A, B, C] (A, B, C), 0: A, |tuple| [&tuple.0];
    [A, B, C] (A, B, C), 1: B, |tuple| [&tuple.1];
    [A, B, C] (A, B, C), 2: C, |tuple| [&tuple.2];
}

/// Asks what a value owns.
pub struct Probe<'a, T: ?Sized>(pub &'a T);
/// Asks for the parts of a value.
pub struct Nth<'a, T: ?Sized, const N: usize>(pub &'a T);
/// Asks what kind of field a type makes.
pub struct TypeOf<T>(pub PhantomData<T>);

/// Each trait is followed by its fallback.
pub mod probes {
    use super::*;

    pub trait ProbeOwner {
        fn report(&self, _: &mut Tracer) {}
        fn bytes(&self) -> usize;
    }

    impl<T: Owner> ProbeOwner for Probe<'_, T> {
        fn report(&self, tracer: &mut Tracer) {
            self.0.report(tracer);
        }

        #[inline]
        fn bytes(&self) -> usize {
            self.0.bytes()
        }
    }

    // `Owner` cannot have this beside its implementation for host types, since a box may be one.
    pub trait ProbeBox {
        fn report(&self, _: &mut Tracer) {}
        fn bytes(&self) -> usize;
    }

    impl<T: ?Sized> ProbeBox for Probe<'_, Box<T>> {
        #[inline]
        fn bytes(&self) -> usize {
            size_of_val::<T>(self.0)
        }
    }

    pub trait ProbeOther {
        fn report(&self, _: &mut Tracer) {}

        #[inline]
        fn bytes(&self) -> usize {
            0
        }
    }

    impl<T: ?Sized> ProbeOther for &Probe<'_, T> {}

    pub trait ProbeParts<'a, Part: ?Sized + 'a> {
        fn parts(&self) -> impl Iterator<Item = &'a Part>;
    }

    impl<'a, T: Holds<N> + ?Sized, const N: usize> ProbeParts<'a, T::Part> for Nth<'a, T, N>
    where
        T::Part: 'a,
    {
        /// Parts that need no drop own nothing, so a long vector of numbers takes no time.
        #[inline]
        fn parts(&self) -> impl Iterator<Item = &'a T::Part> {
            self.0.each().take_while(|_| needs_drop::<T::Part>())
        }
    }

    pub trait ProbeNoParts {
        #[inline]
        fn parts(&self) -> [&'static (); 0] {
            []
        }
    }

    impl<T: ?Sized, const N: usize> ProbeNoParts for &Nth<'_, T, N> {}

    pub trait ProbeView {
        fn kind(&self) -> AsView {
            AsView
        }
    }

    impl<T: HostType> ProbeView for TypeOf<T> {}

    pub trait ProbeValue {
        fn kind(&self) -> AsValue {
            AsValue
        }
    }

    impl<T> ProbeValue for &TypeOf<T> {}
}
