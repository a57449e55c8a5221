//! The entry points to the VM, and the borrowing that makes them safe for the collector.
//!
//! Code outside the VM has one of two views of an engine. A `Context` can run Whisper and collect,
//! and holds values through handles, which are roots. [`Context::vm`] lends a `Vm`, which can do
//! neither, and works with bare values, which are not roots.
//!
//! A bare value borrows the context that it came from. Rust therefore rejects code that keeps a
//! bare value across any other use of the context, and so across any possible collection.

use super::bare::{Ptr, Sym};
use super::{Services, Stop, Vm};
use crate::bytecode::Moment;
use crate::compile::{self, Unit};
use crate::heap::Stress;
use crate::sandbox::{Account, Jit, Limits};
use crate::source::Result;
use crate::value::{
    Builtins, Env, Heap, Name, Pins, Pos, Rooted, RootedSym, Val, Value, account_of,
};
use smallvec::SmallVec;
use std::time::Duration;

/// A whole VM, for an engine to own.
pub(crate) struct Runtime(Box<Vm<'static>>);

impl Runtime {
    pub fn new(
        limits: Limits,
        stress: Stress,
        jit: Jit,
        builtins: Builtins,
        services: Services,
    ) -> Self {
        // SAFETY: this module keeps the rule in `bare.rs`, and lends values only through `vm`.
        Self(Box::new(Vm::new(
            unsafe { Heap::new(limits, stress, builtins) },
            jit,
            services,
        )))
    }

    #[inline(always)]
    pub fn context(&mut self) -> Context<'_> {
        Context { vm: &mut self.0 }
    }

    #[inline(always)]
    pub fn vm(&mut self) -> &mut Vm<'_> {
        self.context().into_vm()
    }

    pub fn peek(&self) -> &Vm<'_> {
        &self.0
    }
}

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
    pub(super) vm: &'a mut Vm<'static>,
}

impl<'a> Context<'a> {
    #[inline(always)]
    pub(crate) fn into_vm(self) -> &'a mut Vm<'a> {
        // SAFETY: only a lifetime changes. Nothing can collect during `'a`, so its values stay
        // alive. A value that is stored meanwhile is in a place that the collector scans.
        unsafe { &mut *std::ptr::from_mut(self.vm).cast() }
    }

    /// The engine, for work on bare values.
    #[inline(always)]
    pub(crate) fn vm(&mut self) -> &mut Vm<'_> {
        Context { vm: self.vm }.into_vm()
    }

    /// Calls a procedure and waits for its value.
    pub(crate) fn invoke(&mut self, procedure: &Value, arguments: &[Value]) -> Result<Value> {
        self.invoke_for(procedure, arguments, |value, _| Ok(value.clone()))
    }

    /// Like `invoke`, but lends the result to `take`. That avoids moving the result, which is slow
    /// just after it has been written.
    #[inline(always)]
    pub(crate) fn invoke_for<T>(
        &mut self,
        procedure: &Value,
        arguments: &[Value],
        take: impl FnOnce(&Value, &mut Self) -> Result<T>,
    ) -> Result<T> {
        let mut values = SmallVec::<[Val; 4]>::new();
        for argument in arguments {
            values.push(self.vm.heap.own(argument)?);
        }
        let result = self.vm.call(self.vm.heap.own(procedure)?, &values)?;
        take(&self.vm.heap.root(result), self)
    }

    fn scope_and_name(&mut self, env: &Value, name: &Value) -> Result<(Ptr<Env>, Sym)> {
        let (env, name) = (self.vm.heap.own(env)?, self.vm.heap.own(name)?);
        let scope = self
            .vm
            .heap
            .env_of(env)
            .ok_or_else(|| env.mismatch("an environment"))?;
        match name {
            Val::Symbol(name) => Ok((scope, name.sym())),
            _ => Err(name.mismatch("a symbol")),
        }
    }

    /// The value of a symbol as seen from an environment or a host object.
    pub(crate) fn look_up(&mut self, env: &Value, name: &Value) -> Result<Value> {
        self.look_up_for(&Value::default(), env, name)
    }

    /// Like `look_up`, for code whose top level is `own`.
    pub(crate) fn look_up_for(&mut self, own: &Value, env: &Value, name: &Value) -> Result<Value> {
        let (env, name) = self.scope_and_name(env, name)?;
        let name = self.name_for(own, env, name);
        let value = self.vm.get_name(env, &name)?;
        Ok(self.vm.heap.root(value))
    }

    fn name_for(&mut self, own: &Value, env: Ptr<Env>, name: Sym) -> Name<'static> {
        let heap = &mut self.vm.heap;
        let own = heap
            .env_of(heap.get(own))
            .filter(|own| own.as_realm().is_some());
        let top = heap.top_for(env, own);
        Name::with_global(name, heap.global_in(top, name))
    }

    /// See `Vm::calling_top`.
    pub(crate) fn calling_top(&mut self) -> Value {
        let env = self.vm.calling_env();
        self.vm.heap.root(Val::Env(env))
    }

    /// Binds a symbol in an environment or a host object.
    pub(crate) fn define(&mut self, env: &Value, name: &Value, value: &Value) -> Result<()> {
        let (env, name) = self.scope_and_name(env, name)?;
        self.vm.bind(env, name, self.vm.heap.own(value)?)
    }

    /// Does what `set` would inside an environment or a host object.
    pub(crate) fn assign(&mut self, env: &Value, name: &Value, value: &Value) -> Result<()> {
        let (env, name) = self.scope_and_name(env, name)?;
        let name = self.name_for(&Value::default(), env, name);
        self.vm.set_name(env, &name, self.vm.heap.own(value)?)
    }

    /// The value of a global, which the prelude may have to define first.
    #[inline]
    pub(crate) fn global_value(&mut self, name: &str) -> Result<Value> {
        let symbol = self.vm.heap.intern(name);
        let value = self.vm.global(symbol)?;
        Ok(self.vm.heap.root(value))
    }

    /// What a name meant when the engine was made.
    pub(crate) fn builtin(&mut self, name: &'static str) -> Result<Value> {
        let symbol = self.vm.heap.intern_static(name);
        let value = self.vm.builtin(symbol)?;
        Ok(self.vm.heap.root(value))
    }

    /// Compiles a form into a procedure of one argument, the environment to evaluate it in. That
    /// argument must be `env` or an environment like it.
    pub(crate) fn compile_form(
        &mut self,
        form: Rooted,
        pos: Pos,
        env: Rooted,
        realm: Rooted,
    ) -> Result<Value> {
        let pins = self.vm.heap.pins();
        let unit = Unit {
            forms: &[(form, pos)],
            env,
            realm,
            in_prelude: false,
        };
        let account = account_of(self.vm.heap.env_of(realm.get(&self.vm.heap)));
        let compile = |vm: &mut Vm<'static>| compile::compile(&unit, &pins, &mut Context { vm });
        let compiled = self.vm.on_account(account, compile)?;
        Ok(self.vm.heap.root(compiled.closure.get(&self.vm.heap)))
    }

    /// Runs a task until it returns, yields or has taken `budget` steps.
    #[inline(always)]
    pub(crate) fn run_task(
        &mut self,
        task: &Value,
        sent: Result<Option<&Value>>,
        budget: u64,
        result: &mut Value,
    ) -> Result<Stop> {
        let task = match self.vm.heap.own(task)? {
            Val::Coroutine(task) => task,
            other => return Err(other.mismatch("a coroutine")),
        };
        let sent = match sent {
            Ok(Some(value)) => self.vm.heap.own(value).map(Some),
            other => other.map(|_| None),
        };
        let (stop, value) = self.vm.run_task::<false>(task, sent, budget)?;
        self.vm.heap.root_into(result, value);
        Ok(stop)
    }

    /// Like `run_task`, from inside a primitive. `sent` may have the task's wait fail.
    pub(crate) fn run_inner_task(
        &mut self,
        task: &Value,
        sent: Result<()>,
        budget: u64,
    ) -> Result<Stop> {
        let task = match self.vm.heap.own(task)? {
            Val::Coroutine(task) => task,
            other => return Err(other.mismatch("a coroutine")),
        };
        let outcome = self.vm.run_task::<true>(task, sent.map(|()| None), budget);
        outcome.map(|(stop, _)| stop)
    }

    /// Runs `job` on the account of the realm that an environment is in, if that has one.
    pub(crate) fn on_account_of<T>(
        &mut self,
        env: &Value,
        job: impl FnOnce(&mut Context) -> Result<T>,
    ) -> Result<T> {
        let heap = &mut self.vm.heap;
        let env = heap.has_accounts().then(|| heap.env_of(heap.get(env)));
        let account = account_of(env.flatten().and_then(|env| heap.top_for(env, None)));
        self.vm.on_account(account, |vm| job(&mut Context { vm }))
    }

    /// See `Vm::close_account`.
    pub(crate) fn close_account(&mut self, account: Account) {
        self.vm.close_account(account);
    }

    /// See `Coroutine::cancel`.
    pub(crate) fn cancel_task(&mut self, task: &Value) {
        if let Val::Coroutine(task) = self.vm.heap.get(task) {
            task.cancel(&mut self.vm.heap);
        }
    }

    /// See `Vm::notice_changes`.
    #[inline]
    pub(crate) fn notice_changes(&mut self) -> Result<()> {
        self.vm.notice_changes()
    }

    /// Does the collecting that allocations have paid for, and fails if memory has run out.
    #[inline]
    pub(crate) fn tidy(&mut self) -> Result<()> {
        self.vm.tidy(Moment::InsideInstruction)
    }

    /// Frees all garbage to make room, unless the run is interrupted or out of time first.
    pub(crate) fn collect(&mut self) -> Result<()> {
        self.vm.make_room(Moment::InsideInstruction)
    }

    /// Frees all garbage because a script asked, at its cost in steps.
    pub(crate) fn collect_for_script(&mut self) -> Result<()> {
        self.vm
            .collect(Moment::InsideInstruction, crate::heap::Reason::Asked)?;
        self.vm.take_steps_for_collection()
    }

    /// Between runs: collects for about this long, or else frees all garbage. True if a cycle ended.
    pub(crate) fn collect_while_idle(&mut self, budget: Option<Duration>) -> bool {
        self.vm.collect_while_idle(budget)
    }

    /// After a run that used up the memory, frees all that only that run held.
    pub(crate) fn recover_memory(&mut self) {
        self.vm.recover_memory();
    }
}

impl compile::Host for Context<'_> {
    fn heap(&mut self) -> &mut Heap<'_> {
        &mut self.vm().heap
    }

    fn opens_scopes(&self) -> bool {
        self.vm.observers.opens_scopes
    }

    fn is_in_prelude(&self, name: RootedSym) -> bool {
        super::prelude::definition_of(name.get(&self.vm.heap)).is_some()
    }

    fn load_macro(&mut self, name: RootedSym) -> Result<()> {
        let name = name.get(&self.vm.heap);
        match super::prelude::definition_of(name) {
            Some(definition) if definition.is_macro => self.vm.builtin(name).map(drop),
            _ => Ok(()),
        }
    }

    fn import_early<'p>(
        &mut self,
        path: Rooted,
        name: RootedSym,
        realm: Rooted,
        pins: &'p Pins,
    ) -> Result<Rooted<'p>> {
        let vm = &mut *self.vm;
        let (top, helper) = (
            vm.heap.env_of(realm.get(&vm.heap)),
            vm.heap.intern_static("%import-early"),
        );
        let helper = vm.builtin(helper)?;
        let [import, fetch] = ["import", compile::IMPORTED].map(|name| {
            match vm.heap.intern_static(name).builtin.get() {
                Val::Primitive(primitive) => vm.primitive_for(top, primitive),
                other => other,
            }
        });
        let arguments = [
            import,
            fetch,
            path.get(&vm.heap),
            Val::symbol(name.get(&vm.heap)),
        ];
        Ok(pins.pin(vm.call(helper, &arguments)?))
    }

    fn run_macro<'p>(
        &mut self,
        expander: Rooted,
        operands: &[Rooted],
        pins: &'p Pins,
    ) -> Result<Rooted<'p>> {
        let expander = match expander.get(&self.vm.heap) {
            Val::Macro(closure) if let Some(rules) = closure.proto().rules() => {
                let heap = &mut self.vm.heap;
                let operands = heap.list(Rooted::get_all(operands, heap))?;
                return Ok(pins.pin(compile::rules::expand_to_show(rules, operands, heap)?));
            }
            Val::Macro(closure) => closure,
            other => return Err(other.mismatch("a macro")),
        };
        let operands = Rooted::get_all(operands, &self.vm.heap);
        let outer = self.vm.expanding.len();
        self.vm.expanding.push(expander.address());
        let expansion = self.vm.call(Val::Closure(expander), operands);
        self.vm.expanding.truncate(outer);
        Ok(pins.pin(expansion?))
    }
}
