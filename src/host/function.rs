//! Plain Rust closures as Whisper procedures.

use super::IntoWhisper;
use super::parameter::{Arguments, Parameter, counts};
use super::primitive::Need;
use crate::source::Error;
use crate::value::{HostFn, Signature, Val, Value};
use crate::vm::{Context, Wait};
use std::cell::RefCell;
use std::rc::Rc;

/// A closure that Whisper can call.
///
/// It is any `Fn` of up to eight parameters that returns an [`IntoWhisper`] type, which may be a
/// `Result`. A parameter is a [`FromWhisper`](super::FromWhisper) type, `&str`, `&String`, a slice, a
/// reference to a [`HostType`](super::HostType), or an `Option` of any of those. Trailing `Option`s
/// may be left out, a last [`Rest`](super::Rest) takes all that remain, and a first `&mut`
/// [`Context`] receives the engine. `Marker` is inferred.
pub trait HostFunction<Marker>: Typed<Marker, Output: IntoWhisper> {}

/// Like [`HostFunction`], for an `FnMut`. A call of it from inside itself is an error.
pub trait HostFunctionMut<Marker>: TypedMut<Marker, Output: IntoWhisper> {}

/// Like [`HostFunction`], for one that returns a future. That cannot borrow the arguments.
pub trait AsyncHostFunction<Marker>:
    Typed<Marker, Output: Future<Output: IntoWhisper> + 'static>
{
}

impl<M, F: Typed<M, Output: IntoWhisper>> HostFunction<M> for F {}
impl<M, F: TypedMut<M, Output: IntoWhisper>> HostFunctionMut<M> for F {}
impl<M, F: Typed<M, Output: Future<Output: IntoWhisper> + 'static>> AsyncHostFunction<M> for F {}

pub trait Typed<Marker>: 'static {
    type Output;
    const NEEDS: &[Need];
    fn run(
        &self,
        cx: &mut Context,
        arguments: &Arguments,
    ) -> Result<<Self as Typed<Marker>>::Output, Error>;
}

pub trait TypedMut<Marker>: 'static {
    type Output;
    const NEEDS: &[Need];
    fn run(
        &mut self,
        cx: &mut Context,
        arguments: &Arguments,
    ) -> Result<<Self as TypedMut<Marker>>::Output, Error>;
}

#[inline]
fn erase_with(
    run: impl Fn(&mut Context, &Arguments) -> Result<Value, Error> + 'static,
) -> Rc<HostFn> {
    Rc::new(move |cx, receiver, values| {
        let receiver = (!receiver.is_nil()).then_some(receiver);
        run(cx, &Arguments { receiver, values })
    })
}

pub(crate) fn erase<M>(function: impl HostFunction<M>) -> Rc<HostFn> {
    erase_with(move |cx, arguments| function.run(cx, arguments)?.into_whisper(cx))
}

/// A Rust closure as a plain value, to pass to a script or to return to one.
///
/// ```
/// # fn main() -> Result<(), whisper::Error> {
/// use whisper::{Engine, Function};
///
/// let mut engine = Engine::new();
/// engine.register_fn("adder", |by: i64| Function::new(move |n: i64| n + by));
/// assert_eq!(engine.eval::<Vec<i64>>("(map (adder 10) '(1 2))")?, [11, 12]);
/// # Ok(()) }
/// ```
#[must_use]
pub struct Function {
    name: Rc<str>,
    code: Rc<HostFn>,
    signature: Signature,
}

impl Function {
    fn of(needs: &[Need], code: Rc<HostFn>) -> Self {
        let (least, most) = counts(needs);
        Self {
            name: "function".into(),
            code,
            signature: Signature {
                least,
                most,
                described: None,
            },
        }
    }

    /// From an `Fn`.
    pub fn new<M, F: HostFunction<M>>(function: F) -> Self {
        Self::of(F::NEEDS, erase(function))
    }

    /// From an `FnMut`.
    pub fn new_mut<M, F: HostFunctionMut<M>>(function: F) -> Self {
        let function = RefCell::new(function);
        let run = move |cx: &mut Context, arguments: &Arguments| {
            let in_use = |_| Error::new("it was called again before it had returned");
            let result = function
                .try_borrow_mut()
                .map_err(in_use)?
                .run(cx, arguments)?;
            result.into_whisper(cx)
        };
        Self::of(F::NEEDS, erase_with(run))
    }

    /// From an `Fn` that returns a future. See
    /// [`Engine::register_async_fn`](crate::Engine::register_async_fn).
    pub fn new_async<M, F: AsyncHostFunction<M>>(function: F) -> Self {
        let run = move |cx: &mut Context, arguments: &Arguments| {
            cx.vm().require_waiting()?;
            let future = function.run(cx, arguments)?;
            let vm = cx.vm();
            let suspended = vm.wait(Wait::on(async move {
                let result = future.await;
                move |cx: &mut Context| result.into_whisper(cx)
            }));
            Ok(vm.heap.root(suspended))
        };
        Self::of(F::NEEDS, erase_with(run))
    }

    /// What errors and `help` call it.
    pub fn named(mut self, name: &str) -> Self {
        self.name = name.into();
        self
    }

    /// The names of its parameters, and what it does, for `help`.
    pub fn described(mut self, parameters: &[&str], help: &str) -> Self {
        let names = parameters.iter().map(|&name| name.to_owned()).collect();
        self.signature.described = Some((names, help.to_owned()));
        self
    }

    pub(crate) fn into_val<'h>(self, heap: &mut crate::value::Heap<'h>) -> Val<'h> {
        heap.host_closure(
            self.name,
            Val::NIL,
            self.code,
            Some(Rc::new(self.signature)),
        )
    }
}

impl std::fmt::Debug for Function {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        f.debug_tuple("Function").field(&self.name).finish()
    }
}

impl IntoWhisper for Function {
    fn into_whisper(self, cx: &mut Context) -> Result<Value, Error> {
        let heap = &mut cx.vm().heap;
        let native = self.into_val(heap);
        Ok(heap.root(native))
    }
}

pub struct Plain;
pub struct WithContext;

macro_rules! functions {
    ($(($($parameter:tt)*))*) => {$(
        functions!(Typed Fn [], Plain, cx, [] [] $($parameter)*);
        functions!(Typed Fn [], WithContext, cx, [&mut Context<'_>,] [cx,] $($parameter)*);
        functions!(TypedMut FnMut [mut], Plain, cx, [] [] $($parameter)*);
        functions!(TypedMut FnMut [mut], WithContext, cx, [&mut Context<'_>,] [cx,] $($parameter)*);
    )*};
    (
        $trait:ident $kind:ident [$($mut:tt)?], $marker:ident, $cx:ident, [$($context:tt)*] [$($passed:tt)*]
        $($type:ident $how:ident $name:ident $index:literal)*
    ) => {
        // The first bound infers the parameter types. The second lets them borrow.
        impl<Closure, R, $($type, $how),*> $trait<($marker, R, $($type, $how),*)> for Closure
        where
            Closure: $kind($($context)* $($type),*) -> R + for<'g> $kind($($context)* $($type::Item<'g>),*) -> R + 'static,
            $($type: Parameter<$how>,)*
        {
            type Output = R;
            const NEEDS: &[Need] = &[$($type::NEED),*];

            #[inline]
            fn run(&$($mut)? self, $cx: &mut Context, arguments: &Arguments) -> Result<R, Error> {
                // Through this, the call uses the second bound.
                #[allow(clippy::too_many_arguments)]
                fn apply<R, $($type),*>(f: impl FnOnce($($context)* $($type),*) -> R, $cx: &mut Context, $($name: $type),*) -> R {
                    let _ = &$cx;
                    f($($passed)* $($name),*)
                }
                arguments.check(&[$($type::NEED),*])?;
                $(let mut $name = $type::hold(arguments, $index, $cx)?;)*
                $(let mut $name = $type::guard(&mut $name)?;)*
                Ok(apply(self, $cx, $($type::lend(&mut $name)),*))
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
