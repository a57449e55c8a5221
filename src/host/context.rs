//! The engine, as host code sees it while a script is running.

use super::{FromWhisper, IntoArguments, IntoWhisper};
use crate::bytecode::Name;
use crate::heap::Ptr;
use crate::source::{Error, Source};
use crate::value::{Env, Val, Value};
use crate::vm::Vm;
use crate::{compile, syntax};
use smallvec::SmallVec;
use std::sync::Arc;

/// The running engine. A host function gets it by taking `&mut Context` as its first parameter,
/// and can then call back into Whisper. What it runs counts against the limits of the current run.
///
/// ```
/// # fn main() -> Result<(), whisper::Error> {
/// use whisper::{Context, Engine, Value};
///
/// let mut engine = Engine::new();
/// engine.register_fn("twice", |cx: &mut Context, f: Value, x: i64| {
///     let once: i64 = cx.apply(&f, (x,))?;
///     cx.apply::<i64>(&f, (once,))
/// });
/// assert_eq!(engine.eval::<i64>("(twice (lambda (n) (* n n)) 3)")?, 81);
/// # Ok(()) }
/// ```
pub struct Context<'a> {
    pub(crate) vm: &'a mut Vm,
}

impl Context<'_> {
    /// Evaluates the forms in `text` in the globals, and converts the last value.
    pub fn eval<T: FromWhisper>(&mut self, text: &str) -> Result<T, Error> {
        self.run_source(&Source::new("<eval>", None, text)?, &Value::default())
    }

    /// Like [`eval`](Self::eval), inside an environment or a host object.
    pub fn eval_in<T: FromWhisper>(&mut self, env: &Value, text: &str) -> Result<T, Error> {
        self.env(env)?;
        self.run_source(&Source::new("<eval>", None, text)?, env)
    }

    /// Calls the global procedure with this name. `arguments` is a tuple or a `Vec`.
    pub fn call<T: FromWhisper>(
        &mut self,
        name: &str,
        arguments: impl IntoArguments,
    ) -> Result<T, Error> {
        let arguments = arguments.into_arguments(self)?;
        let symbol = self.vm.heap.intern(name);
        let procedure = self.vm.global(symbol)?;
        self.call_with(procedure, &arguments)
    }

    /// Calls a procedure that the host holds.
    pub fn apply<T: FromWhisper>(
        &mut self,
        procedure: &Value,
        arguments: impl IntoArguments,
    ) -> Result<T, Error> {
        let arguments = arguments.into_arguments(self)?;
        self.call_with(self.vm.heap.own(procedure)?, &arguments)
    }

    /// The value of a global.
    pub fn global<T: FromWhisper>(&mut self, name: &str) -> Result<T, Error> {
        let globals = self.vm.heap.root(Val::Env(self.vm.heap.globals));
        self.get(&globals, name)
    }

    /// Sets a global, or makes one.
    pub fn set_global(&mut self, name: &str, value: impl IntoWhisper) -> Result<(), Error> {
        let globals = self.vm.heap.root(Val::Env(self.vm.heap.globals));
        self.bind(&globals, name, value)
    }

    /// A new, empty environment under the globals.
    pub fn make_env(&mut self) -> Value {
        let heap = &mut self.vm.heap;
        let env = heap.new_env(heap.empty_layout, heap.globals, &[]);
        heap.root(Val::Env(env))
    }

    /// The value of a name as seen from an environment or a host object.
    pub fn get<T: FromWhisper>(&mut self, env: &Value, name: &str) -> Result<T, Error> {
        let (env, symbol) = (self.env(env)?, self.vm.heap.intern(name));
        let value = self.vm.get_name(env, &Name::loose(symbol))?;
        self.convert(value).map_err(|error| error.within(name))
    }

    /// Binds a name in an environment, as `bind-in` does.
    pub fn bind(&mut self, env: &Value, name: &str, value: impl IntoWhisper) -> Result<(), Error> {
        let value = value.into_whisper(self)?;
        let (env, symbol) = (self.env(env)?, self.vm.heap.intern(name));
        self.vm.bind(env, symbol, self.vm.heap.own(&value)?)
    }

    pub(crate) fn env(&mut self, env: &Value) -> Result<Ptr<Env>, Error> {
        let value = self.vm.heap.own(env)?;
        self.vm
            .heap
            .env_of(value)
            .ok_or_else(|| value.mismatch("an environment"))
    }

    #[inline]
    pub(crate) fn convert<T: FromWhisper>(&mut self, value: Val) -> Result<T, Error> {
        T::from_whisper(&self.vm.heap.root(value), self)
    }

    #[inline]
    fn call_with<T: FromWhisper>(
        &mut self,
        procedure: Val,
        arguments: &[Value],
    ) -> Result<T, Error> {
        let mut values = SmallVec::<[Val; 4]>::new();
        for argument in arguments {
            values.push(self.vm.heap.own(argument)?);
        }
        let result = self.vm.call(procedure, &values)?;
        self.convert(result)
    }

    /// Reads a source into a procedure of one argument, the environment to run it in.
    pub(crate) fn script(&mut self, source: &Arc<Source>, once: bool) -> Result<Value, Error> {
        self.vm.tidy()?;
        let forms = syntax::read_all(source, true, &mut self.vm.heap)?;
        let closure = compile::script(forms, once, &mut self.vm.heap)?;
        Ok(self.vm.heap.root(Val::Closure(closure)))
    }

    /// Runs a script in `env`, or in the globals if that is nil.
    pub(crate) fn run_script<T: FromWhisper>(
        &mut self,
        script: &Value,
        env: &Value,
    ) -> Result<T, Error> {
        let env = if env.is_nil() {
            self.vm.heap.globals
        } else {
            self.env(env)?
        };
        let result = self.vm.call(self.vm.heap.own(script)?, &[Val::Env(env)])?;
        self.convert(result)
    }

    pub(crate) fn run_source<T: FromWhisper>(
        &mut self,
        source: &Arc<Source>,
        env: &Value,
    ) -> Result<T, Error> {
        let script = self.script(source, true)?;
        self.run_script(&script, env)
    }
}
