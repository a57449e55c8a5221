//! Realms with budgets of their own.

use super::{Engine, Task};
use crate::heap::RealmStats;
use crate::host::{FromWhisper, IntoArguments};
use crate::sandbox::{Access, Account};
use crate::source::{Error, ErrorKind};
use crate::value::{Val, Value, account_of, portable_text_hash};
use crate::vm::OwnServices;
use std::io::Write;
use std::path::Path;
use std::rc::Rc;

/// The limit, grants and streams of one realm. [`Engine::realm_builder`] gives one.
///
/// The realm starts with no grants. It can use a grant only as far as the engine has it too.
///
/// ```
/// use whisper::{Engine, ErrorKind, Limit};
///
/// let mut engine = Engine::new();
/// let realm = engine.realm_builder().name("hoarder").max_memory(1 << 20).build();
/// let leak = "(define all nil) (while t (set all (cons 0 all)))";
/// let error = engine.eval_in::<()>(&realm, leak).unwrap_err();
/// assert_eq!(error.kind(), ErrorKind::Limit(Limit::Memory));
/// assert!(error.message().contains("hoarder"));
/// engine.close_realm(&realm).unwrap();
/// assert!(engine.realm_stats(&realm).unwrap().in_use < 64 << 10);
/// ```
#[must_use]
pub struct RealmBuilder<'a> {
    engine: &'a mut Engine,
    name: Option<String>,
    memory: Option<usize>,
    /// `None` for all that the engine has.
    access: Option<Access>,
    own: OwnServices,
}

impl RealmBuilder<'_> {
    /// What errors call the realm. By default realms are numbered, from `#1`.
    pub fn name(mut self, name: impl Into<String>) -> Self {
        self.name = Some(name.into());
        self
    }

    /// The most bytes of live data that the realm's code may have made. The engine's limit applies too.
    pub fn max_memory(mut self, bytes: usize) -> Self {
        self.memory = Some(bytes);
        self
    }

    /// The seed of the realm's own random numbers. By default it comes from the engine's seed and the
    /// realm's name, or is different in each run if the engine has no seed.
    pub fn seed(mut self, seed: u64) -> Self {
        self.own.seed = Some(seed);
        self
    }

    /// The realm's standard output. By default it is the engine's.
    pub fn output(mut self, output: impl Write + 'static) -> Self {
        self.own.output = Some(Box::new(output));
        self
    }

    /// The realm's standard error. By default it is the engine's.
    pub fn error_output(mut self, output: impl Write + 'static) -> Self {
        self.own.errors = Some(Box::new(output));
        self
    }

    fn grant(mut self, add: impl FnOnce(&mut Access)) -> Self {
        self.access.as_mut().map(add);
        self
    }

    /// See [`Builder::allow_read`](crate::Builder::allow_read).
    pub fn allow_read(self, folder: impl AsRef<Path>) -> Self {
        self.grant(|access| access.read.extend(crate::platform::absolute(folder)))
    }

    /// See [`Builder::allow_write`](crate::Builder::allow_write).
    pub fn allow_write(self, folder: impl AsRef<Path>) -> Self {
        self.grant(|access| access.write.extend(crate::platform::absolute(folder)))
    }

    /// See [`Builder::allow_processes`](crate::Builder::allow_processes).
    pub fn allow_processes(self) -> Self {
        self.grant(|access| access.processes = true)
    }

    /// See [`Builder::allow_program`](crate::Builder::allow_program).
    #[cfg(feature = "process")]
    pub fn allow_program(self, program: impl AsRef<std::ffi::OsStr>) -> Self {
        self.grant(|access| access.programs.push(program.as_ref().to_owned()))
    }

    /// See [`Builder::allow_env_vars`](crate::Builder::allow_env_vars).
    pub fn allow_env_vars(self) -> Self {
        self.grant(|access| access.variables = true)
    }

    /// See [`Builder::allow_window`](crate::Builder::allow_window).
    pub fn allow_window(self) -> Self {
        self.grant(|access| access.window = true)
    }

    /// Gives the realm every grant that the engine has.
    pub fn allow_all(mut self) -> Self {
        self.access = None;
        self
    }

    /// Makes the realm, which is an environment as those of [`Engine::make_realm`] are.
    pub fn build(mut self) -> Value {
        self.engine.tidy_between_runs();
        let vm = self.engine.vm();
        vm.services.realms_built += 1;
        self.own.serial = vm.services.next_serial();
        let name = (self.name).unwrap_or_else(|| format!("#{}", vm.services.realms_built));
        let outer = Rc::clone(&vm.services.own.access);
        self.own.access = match self.access {
            Some(access) => Rc::new(access.within(outer)),
            None => outer,
        };
        let inherited = vm.services.own.seed;
        let inherited = inherited.map(|seed| seed ^ portable_text_hash(name.as_bytes()));
        self.own.seed = self.own.seed.or(inherited);
        let realm = vm.realm_with_account(&name, self.memory, self.own);
        vm.heap.root(Val::Env(realm))
    }
}

impl Engine {
    /// Starts to configure a realm with a name, a memory limit, grants, streams and random numbers of
    /// its own. Unlike one from [`make_realm`](Self::make_realm), it can be measured and closed.
    pub fn realm_builder(&mut self) -> RealmBuilder<'_> {
        RealmBuilder {
            engine: self,
            name: None,
            memory: None,
            access: Some(Access::default()),
            own: OwnServices::default(),
        }
    }

    /// Like [`apply`](Self::apply), for a procedure that a realm has supplied. Even a built-in procedure
    /// then has that realm's memory limit and grants.
    pub fn apply_in<T: FromWhisper>(
        &mut self,
        realm: &Value,
        procedure: &Value,
        arguments: impl IntoArguments,
    ) -> Result<T, Error> {
        self.enter(|cx| {
            cx.env(realm)?;
            cx.on_account_of(realm, |cx| cx.apply(procedure, arguments))
        })
    }

    /// Like [`spawn_call`](Self::spawn_call), in the way of [`apply_in`](Self::apply_in).
    pub fn spawn_call_in(
        &mut self,
        realm: &Value,
        procedure: &Value,
        arguments: impl IntoArguments,
    ) -> Result<Task, Error> {
        self.enter(|cx| {
            cx.env(realm)?;
            cx.on_account_of(realm, |cx| Task::calling(procedure, arguments, cx))
        })
    }

    fn account(&self, realm: &Value) -> Result<Account, Error> {
        let realm = self.runtime.peek().heap.own(realm)?;
        let account = match realm {
            Val::Env(env) => account_of(Some(env)),
            _ => None,
        };
        account.ok_or_else(|| {
            let found = realm.type_name();
            let problem = format!("expected a realm from `realm_builder`, found another {found}");
            Error::of(ErrorKind::Type, problem)
        })
    }

    /// The memory and the steps of a realm from [`realm_builder`](Self::realm_builder). Reading them
    /// does no work.
    pub fn realm_stats(&self, realm: &Value) -> Result<RealmStats, Error> {
        let account = self.account(realm)?;
        Ok(self.runtime.peek().heap.accounts().stats(account))
    }

    /// Closes a realm from [`realm_builder`](Self::realm_builder), and collects all garbage.
    ///
    /// Every task or coroutine that is stopped inside the realm's code ends, with no cleanup forms run.
    /// The realm's globals go, with all that its procedures had captured. Calling one of those
    /// procedures is then an error that a script can catch. Data that others hold stays as it is.
    pub fn close_realm(&mut self, realm: &Value) -> Result<(), Error> {
        let account = self.account(realm)?;
        self.runtime.context().close_account(account);
        Ok(())
    }
}
