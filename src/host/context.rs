//! The engine, as host code sees it while a script is running.

use super::primitive::{HeldEnv, expect_held};
use super::snapshots::Registry;
use super::{FromWhisper, IntoArguments, IntoWhisper};
use crate::sandbox::Meter;
use crate::source::{Error, ErrorKind, Limit, Source};
use crate::syntax;
use crate::value::{Rooted, Val, Value};
use crate::vm::Context;
use std::sync::Arc;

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
        let procedure = self.global_value(name)?;
        let result = self.invoke(&procedure, &arguments)?;
        self.hand_over(&result)
    }

    /// Calls a procedure that the host holds.
    pub fn apply<T: FromWhisper>(
        &mut self,
        procedure: &Value,
        arguments: impl IntoArguments,
    ) -> Result<T, Error> {
        let arguments = arguments.into_arguments(self)?;
        self.invoke_for(procedure, &arguments, |result, cx| cx.hand_over(result))
    }

    /// The value of a global.
    pub fn global<T: FromWhisper>(&mut self, name: &str) -> Result<T, Error> {
        let globals = self.globals();
        self.get(&globals, name)
    }

    /// Sets a global, or makes one.
    pub fn set_global(&mut self, name: &str, value: impl IntoWhisper) -> Result<(), Error> {
        let (globals, value) = (self.globals(), value.into_whisper(self)?);
        self.bind(&globals, name, &value)?;
        Registry::note_global(name, &value, self.vm());
        Ok(())
    }

    /// A new, empty environment under the globals.
    pub fn make_env(&mut self) -> Value {
        let heap = &mut self.vm().heap;
        let env = heap.empty_env(heap.globals);
        heap.root(Val::Env(env))
    }

    /// The value of a name as seen from an environment or a host object.
    pub fn get<T: FromWhisper>(&mut self, env: &Value, name: &str) -> Result<T, Error> {
        let symbol = self.symbol(name);
        let value = self.look_up(env, &symbol)?;
        self.hand_over(&value).map_err(|error| error.within(name))
    }

    /// Binds a name in an environment, as `bind-in` does.
    pub fn bind(&mut self, env: &Value, name: &str, value: impl IntoWhisper) -> Result<(), Error> {
        let value = value.into_whisper(self)?;
        let symbol = self.symbol(name);
        self.define(env, &symbol, &value)
    }

    /// Fails if `bytes` more would pass the memory limit. Call it before a host function or a method
    /// allocates as much as a script asks for. `reserve(0)` fails if the engine is over its limit.
    #[inline]
    pub fn reserve(&mut self, bytes: usize) -> Result<(), Error> {
        self.with_room(|meter| meter.reserve_strictly(bytes))
    }

    /// Like `reserve`, for a Whisper value that is about to be made from a Rust one. A small value is
    /// allowed even in a full engine, so that the host can call a procedure that frees memory.
    #[inline]
    pub(crate) fn reserve_for_value(&mut self, bytes: usize) -> Result<(), Error> {
        self.with_room(|meter| meter.reserve(bytes))
    }

    /// Counts a Rust value that is about to be made, until the host's call returns.
    #[inline]
    pub(crate) fn count_for_host(&mut self, bytes: usize) -> Result<(), Error> {
        self.with_room(|meter| meter.convert(bytes))
    }

    /// Asks the meter, and again after a collection if it refuses.
    #[inline]
    fn with_room(&mut self, ask: impl Fn(&mut Meter) -> Result<(), Error>) -> Result<(), Error> {
        let meter = &mut self.vm().heap.meter;
        if !meter.has_memory_limit() || ask(meter).is_ok() {
            return Ok(());
        }
        self.collect()?;
        ask(&mut self.vm().heap.meter)
    }

    /// Converts a value that is then the host's own, and no longer counted.
    #[inline(always)]
    pub(crate) fn hand_over<T: FromWhisper>(&mut self, value: &Value) -> Result<T, Error> {
        let counted = self.vm().heap.meter.converted;
        let converted = T::from_whisper(value, self);
        self.vm().heap.meter.converted = counted;
        converted
    }

    pub(crate) fn globals(&mut self) -> Value {
        let heap = &mut self.vm().heap;
        heap.root(Val::Env(heap.globals))
    }

    pub(crate) fn symbol(&mut self, name: &str) -> Value {
        let heap = &mut self.vm().heap;
        let symbol = heap.symbol(name);
        heap.root(symbol)
    }

    /// The environment that a value is or carries.
    pub(crate) fn env(&mut self, env: &Value) -> Result<Value, Error> {
        expect_held(env, self.vm()).map(|HeldEnv(env)| env)
    }

    #[inline(always)]
    pub(crate) fn convert<T: FromWhisper>(&mut self, value: Rooted) -> Result<T, Error> {
        let heap = &mut self.vm().heap;
        T::from_whisper(&heap.root(value.get(heap)), self)
    }

    /// Reads a source into a procedure of one argument, the environment to run it in.
    pub(crate) fn script(&mut self, source: &Arc<Source>, once: bool) -> Result<Value, Error> {
        let read = |cx: &mut Self| {
            let vm = cx.vm();
            let forms = syntax::read_all(source, true, &mut vm.heap)?;
            let script = vm.script(forms, once)?;
            Ok(vm.heap.root(script))
        };
        self.vm().services.warn(&source.warning)?;
        self.tidy()?;
        let steps = self.vm().heap.meter.steps();
        read(self).or_else(|error: Error| match error.kind() {
            ErrorKind::Limit(Limit::Memory) => {
                self.vm().heap.meter.rewind(steps);
                self.collect().and_then(|()| read(self))
            }
            _ => Err(error),
        })
    }

    /// Runs a script in `env`, or in the globals if that is nil.
    pub(crate) fn run_script<T: FromWhisper>(
        &mut self,
        script: &Value,
        env: &Value,
    ) -> Result<T, Error> {
        let env = if env.is_nil() {
            self.globals()
        } else {
            self.env(env)?
        };
        let result = self.invoke(script, &[env])?;
        self.hand_over(&result)
    }

    pub(crate) fn run_source<T: FromWhisper>(
        &mut self,
        source: &Arc<Source>,
        env: &Value,
    ) -> Result<T, Error> {
        let script = self.on_account_of(env, |cx| cx.script(source, true))?;
        self.run_script(&script, env)
    }
}
