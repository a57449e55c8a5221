//! Gives scripts the host's functions, types and languages.

use super::Engine;
use crate::guest::{Language, Launch, Machine};
use crate::host::{
    AsyncHostFunction, Function, HostFunction, HostFunctionMut, HostType, IntoWhisper, Lendable,
    Lent, Module, Rest,
};
use crate::library;
use crate::source::Error;
use crate::value::Value;
use crate::vm::Context;

impl Engine {
    /// Makes a Rust closure a global procedure. See [`HostFunction`] for the signatures allowed.
    ///
    /// A wrong argument is an error that names the function, the position and both types. If the
    /// closure panics, the script gets an error of kind [`Host`](crate::ErrorKind::Host).
    pub fn register_fn<M>(&mut self, name: &str, function: impl HostFunction<M>) -> &mut Self {
        self.define(name, Function::new(function))
    }

    /// Like [`register_fn`](Self::register_fn), for an `FnMut`.
    pub fn register_fn_mut<M>(
        &mut self,
        name: &str,
        function: impl HostFunctionMut<M>,
    ) -> &mut Self {
        self.define(name, Function::new_mut(function))
    }

    /// Like [`register_fn`](Self::register_fn), for a closure that returns a future. A script awaits
    /// it by calling it, under [`eval_async`](Self::eval_async) or in a [`Task`](super::Task).
    pub fn register_async_fn<M>(
        &mut self,
        name: &str,
        function: impl AsyncHostFunction<M>,
    ) -> &mut Self {
        self.define(name, Function::new_async(function))
    }

    /// Makes a module the global of its name, and what `import` gives for that name.
    pub fn register_module(&mut self, module: Module) -> Result<&mut Self, Error> {
        self.enter(|cx| {
            let name = module.name.clone();
            let module = module.into_whisper(cx)?;
            cx.set_global(&name, &module)?;
            library::modules::register(cx.vm(), &name, module);
            Ok(())
        })?;
        Ok(self)
    }

    /// Makes a type's [constructors](HostType::constructors) globals.
    pub fn register_type<T: HostType>(&mut self) -> Result<&mut Self, Error> {
        self.enter(|cx| {
            for (name, value) in T::constructors(Module::new(T::NAME)).values(cx)? {
                cx.set_global(&name, value)?;
            }
            Ok(())
        })?;
        Ok(self)
    }

    /// Adds a guest language. `(name text option…)` then makes one of its machines, and
    /// `load-machine` knows files with these extensions. `examples/guest_language.rs` has a whole one.
    pub fn register_language<M: Machine>(
        &mut self,
        name: &str,
        extensions: &[&str],
        start: impl Fn(&mut Launch) -> Result<M, Error> + 'static,
    ) -> &mut Self {
        self.vm()
            .services
            .languages()
            .push(Language::new(name, extensions, start));
        let language = name.to_owned();
        let construct = move |cx: &mut Context, Rest(arguments): Rest<Value>| {
            let vm = cx.vm();
            let arguments: Vec<_> = arguments
                .iter()
                .map(|argument| vm.heap.get(argument))
                .collect();
            library::machines::construct(vm, &language, &arguments)
                .map(|machine| vm.heap.root(machine))
        };
        self.register_fn(name, construct)
    }

    fn define(&mut self, name: &str, function: Function) -> &mut Self {
        let heap = &mut self.vm().heap;
        let (symbol, native) = (heap.intern(name), function.named(name).into_val(heap));
        heap.set_global(symbol, native);
        self
    }

    /// Lends a `&mut T` or a `&T` to scripts, as an object, for the length of the closure. A script
    /// that has kept it gets an error when it uses it later.
    ///
    /// ```
    /// # fn main() -> Result<(), whisper::Error> {
    /// use whisper::{Engine, HostType, Members};
    ///
    /// struct World { day: i64 }
    ///
    /// impl HostType for World {
    ///     const NAME: &'static str = "world";
    ///
    ///     fn members(&self, members: &mut Members<Self>) {
    ///         members.field_mut("day", |world| world.day, |world, day| world.day = day);
    ///     }
    /// }
    ///
    /// let (mut engine, mut world) = (Engine::new(), World { day: 1 });
    /// engine.eval::<()>("(defun tick (world) (set-in world day (+ (world day) 1)))")?;
    /// engine.lend(&mut world, |engine, world| engine.call::<()>("tick", (world,)))?;
    /// assert_eq!(world.day, 2);
    /// # Ok(()) }
    /// ```
    pub fn lend<R>(&mut self, data: impl Lendable, job: impl FnOnce(&mut Self, Value) -> R) -> R {
        data.on_loan(|Lent(make)| {
            let object = make(&mut self.runtime.context());
            job(self, object)
        })
    }
}
