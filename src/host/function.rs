//! Plain Rust closures as Whisper procedures.

use super::IntoWhisper;
use super::data::Data;
use super::parameter::{Arguments, Parameter, counts};
use super::primitive::Need;
use super::types::{Declared, result_is, result_type};
use crate::source::Error;
use crate::value::{HostCode, Returned, Signature, Type, Val, Value};
use crate::vm::{Context, Wait};
use std::cell::RefCell;
use std::rc::Rc;

/// A closure that Whisper can call.
///
/// It is any `Fn` of up to eight parameters that returns an [`IntoWhisper`] type, which may be a
/// `Result`. A parameter is a [`FromWhisper`](super::FromWhisper) type, `&str`, `&String`, a slice, a
/// reference to a [`HostType`](super::HostType), or an `Option` of any of those. Trailing `Option`s
/// may be left out, a last [`Rest`](super::Rest) takes all that remain, and a first `&mut`
/// [`Context`] receives the engine. A first [`Data`] receives the host's own data. `Marker` is inferred.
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
    const TAKES_CONTEXT: bool;
    fn parameters() -> Vec<Declared>;
    fn run(
        &self,
        cx: &mut Context,
        arguments: &Arguments,
    ) -> Result<<Self as Typed<Marker>>::Output, Error>;
}

pub trait TypedMut<Marker>: 'static {
    type Output;
    const NEEDS: &[Need];
    const TAKES_CONTEXT: bool;
    fn parameters() -> Vec<Declared>;
    fn run(
        &mut self,
        cx: &mut Context,
        arguments: &Arguments,
    ) -> Result<<Self as TypedMut<Marker>>::Output, Error>;
}

/// What a closure is used as.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Role {
    Function,
    /// Its first parameter is the object.
    Method,
    /// A method whose one argument is the value of a `set`.
    Setter,
}

fn signature(role: Role, needs: &[Need], parameters: Vec<Declared>, result: Type) -> Signature {
    let skipped = usize::from(role != Role::Function);
    let (least, most) = counts(needs.get(skipped..).unwrap_or_default());
    let parameters = parameters.into_iter().skip(skipped);
    Signature {
        least,
        most,
        described: None,
        parameters: parameters.map(|declared| declared.0).collect(),
        result,
    }
}

#[inline(always)]
fn code_of(
    role: Role,
    signature: Signature,
    run: impl Fn(&mut Context, &Arguments) -> Result<Returned, Error> + 'static,
) -> HostCode {
    // A closure for each case, so that each knows where its arguments are.
    match role {
        Role::Function => HostCode::new("function", signature, move |cx, _, values| {
            let arguments = Arguments {
                receiver: None,
                values,
                are_numbered: true,
            };
            run(cx, &arguments)
        }),
        Role::Method | Role::Setter => HostCode::new("", signature, move |cx, object, values| {
            let arguments = Arguments {
                receiver: Some(object),
                values,
                are_numbered: role == Role::Method,
            };
            run(cx, &arguments)
        }),
    }
}

#[inline(always)]
pub(super) fn erase<M, F: HostFunction<M>>(function: F, role: Role) -> HostCode {
    let parameters = F::parameters();
    // The object's parameter is left out of the signature, and the host may have written its conversion.
    let is_object = |first: &Declared| matches!(first.0, Type::Host(..));
    let only_converts =
        !F::TAKES_CONTEXT && (role == Role::Function || parameters.first().is_none_or(is_object));
    let signature = signature(role, F::NEEDS, parameters, result_type::<F::Output>());
    let code = code_of(
        role,
        signature,
        #[inline(always)]
        move |cx, arguments| function.run(cx, arguments)?.into_whisper_result(cx),
    );
    if only_converts {
        code.only_converting()
    } else {
        code
    }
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
pub struct Function(HostCode);

impl Function {
    /// From an `Fn`.
    pub fn new<M, F: HostFunction<M>>(function: F) -> Self {
        Self(erase(function, Role::Function))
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
            result.into_whisper_result(cx)
        };
        let result = result_type::<F::Output>();
        let signature = signature(Role::Function, F::NEEDS, F::parameters(), result);
        let code = code_of(Role::Function, signature, run);
        Self(if F::TAKES_CONTEXT {
            code
        } else {
            code.only_converting()
        })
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
            Ok(Returned::new(suspended))
        };
        // It returns before it has its result, so the VM must not take that for a point.
        let signature = signature(Role::Function, F::NEEDS, F::parameters(), Type::Any);
        Self(code_of(Role::Function, signature, run))
    }

    /// What errors and `help` call it.
    pub fn named(mut self, name: &str) -> Self {
        self.0.name = name.into();
        self
    }

    /// The names of its parameters, and what it does, for `help`.
    pub fn described(mut self, parameters: &[&str], help: &str) -> Self {
        self.0.describe(parameters, help);
        self
    }

    pub(crate) fn into_val<'h>(self, heap: &mut crate::value::Heap<'h>) -> Val<'h> {
        heap.host_closure(Rc::new(self.0), Val::NIL)
    }
}

impl std::fmt::Debug for Function {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        f.debug_tuple("Function").field(&self.0.name).finish()
    }
}

impl IntoWhisper for Function {
    result_is!(Type::Procedure);

    fn into_whisper(self, cx: &mut Context) -> Result<Value, Error> {
        let heap = &mut cx.vm().heap;
        let native = self.into_val(heap);
        Ok(heap.root(native))
    }
}

pub struct Plain;
pub struct WithContext;
pub struct WithData<S>(S);

impl Plain {
    const TAKES_CONTEXT: bool = false;
}

impl WithContext {
    const TAKES_CONTEXT: bool = true;
}

impl<S> WithData<S> {
    const TAKES_CONTEXT: bool = false;
}

/// Calls a closure with what its marker says that it takes first.
macro_rules! call {
    (Plain $function:ident $cx:ident $($argument:ident)*) => {
        Ok($function($($argument),*))
    };
    (WithContext $function:ident $cx:ident $($argument:ident)*) => {
        Ok($function($cx, $($argument),*))
    };
    (WithData $function:ident $cx:ident $($argument:ident)*) => {
        $cx.with_data(|data| $function(Data(data), $($argument),*))
    };
}

macro_rules! functions {
    ($(($($parameter:tt)*))*) => {$(
        functions!(Typed Fn [], Plain [], [] $($parameter)*);
        functions!(Typed Fn [], WithContext [], [&mut Context<'_>,] $($parameter)*);
        functions!(Typed Fn [], WithData [S], [Data<'_, S>,] $($parameter)*);
        functions!(TypedMut FnMut [mut], Plain [], [] $($parameter)*);
        functions!(TypedMut FnMut [mut], WithContext [], [&mut Context<'_>,] $($parameter)*);
        functions!(TypedMut FnMut [mut], WithData [S], [Data<'_, S>,] $($parameter)*);
    )*};
    (
        $trait:ident $kind:ident [$($mut:tt)?], $marker:ident [$($data:ident)?], [$($context:tt)*]
        $($type:ident $how:ident $name:ident $index:literal)*
    ) => {
        // The first bound infers the parameter types. The second lets them borrow.
        impl<Closure, R, $($data: 'static,)? $($type, $how),*> $trait<($marker<$($data)?>, R, $($type, $how),*)> for Closure
        where
            Closure: $kind($($context)* $($type),*) -> R + for<'g> $kind($($context)* $($type::Item<'g>),*) -> R + 'static,
            $($type: Parameter<$how>,)*
        {
            type Output = R;
            const NEEDS: &[Need] = &[$($type::NEED),*];
            const TAKES_CONTEXT: bool = <$marker<$($data)?>>::TAKES_CONTEXT;

            fn parameters() -> Vec<Declared> {
                vec![$($type::declared()),*]
            }

            #[inline(always)]
            fn run(&$($mut)? self, cx: &mut Context, arguments: &Arguments) -> Result<R, Error> {
                // Through this, the call uses the second bound.
                #[allow(clippy::too_many_arguments, unused_variables)]
                #[inline(always)]
                fn apply<R, $($data: 'static,)? $($type),*>(f: impl FnOnce($($context)* $($type),*) -> R, cx: &mut Context, $($name: $type),*) -> Result<R, Error> {
                    call!($marker f cx $($name)*)
                }
                arguments.check(&[$($type::NEED),*])?;
                $(let mut $name = $type::hold(arguments, $index, cx)?;)*
                let result = {
                    $(let mut $name = $type::guard(&mut $name, cx)?;)*
                    apply(self, cx, $($type::lend(&mut $name)),*)?
                };
                $($type::release(&$name, cx);)*
                Ok(result)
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
