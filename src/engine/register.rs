//! Gives scripts the host's functions, types and languages.

use super::Engine;
use crate::guest::{Language, Launch, Machine};
use crate::host::snapshots::{Registry, restorer};
use crate::host::types::host_type;
use crate::host::{
    Announced, AsyncHostFunction, Function, HookParameters, HostFunction, HostFunctionMut,
    HostType, IntoWhisper, Lendable, Lent, Module, Rest,
};
use crate::library;
use crate::source::Error;
use crate::value::{Signature, Type, Value};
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

    /// Makes a type's [constructors](HostType::constructors) globals, and adds the type to the
    /// [declarations](Self::declarations). [`restore`](Self::restore) can then make its objects.
    pub fn register_type<T: HostType>(&mut self) -> Result<&mut Self, Error> {
        Announced::of(self.vm())
            .types
            .borrow_mut()
            .push(host_type::<T>());
        let registry = Registry::of(self.vm());
        registry.types.borrow_mut().insert(T::NAME, restorer::<T>());
        self.enter(|cx| {
            for (name, value) in T::constructors(Module::new(T::NAME)).values(cx)? {
                cx.set_global(&name, value)?;
            }
            Ok(())
        })?;
        Ok(self)
    }

    /// Adds a *hook* to the [declarations](Self::declarations): a global procedure that scripts define
    /// and the host calls. `check` and editors then know its parameters. It changes nothing in a run.
    ///
    /// `P` is a tuple of the parameters' types, each of which is [`FromWhisper`](crate::FromWhisper).
    /// Write [`Object<T>`](crate::Object) for a host type, whether it is passed, lent or shared.
    ///
    /// ```
    /// use whisper::{Engine, Value};
    ///
    /// let mut engine = Engine::new();
    /// engine.declare_hook::<(String, f64)>("on-hit", &["name", "damage"], "Runs after each hit.");
    /// let findings = engine.check(&Value::default(), "mod", "(defun on-hit (name) name)").unwrap();
    /// assert!(findings[0].error.message().contains("with 2 arguments"));
    /// ```
    pub fn declare_hook<P: HookParameters>(
        &mut self,
        name: &str,
        parameters: &[&str],
        help: &str,
    ) -> &mut Self {
        let types: Vec<Type> = P::types().into_iter().map(|declared| declared.0).collect();
        let names = parameters.iter().map(|&name| name.to_owned()).collect();
        let signature = Signature {
            least: types.len(),
            most: Some(types.len()),
            described: Some((names, help.to_owned())),
            parameters: types,
            result: Type::Any,
        };
        let announced = Announced::of(self.vm());
        announced
            .hooks
            .borrow_mut()
            .insert(name.to_owned(), signature);
        self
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
        let native = heap.root(native);
        Registry::note_global(name, &native, self.vm());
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
