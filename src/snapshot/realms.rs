//! Realms, and the accounts of those that have budgets.

use super::format::Record;
use super::globals::Dice;
use super::loader::{Loaded, Loader, wrong_kind};
use super::saver::{Node, Saver};
use super::{Ptr, Top, Val, Vm};
use crate::heap::Shares;
use crate::sandbox::{Access, Account};
use crate::source::Result;
use crate::source::codec::{Decoder, Encoder, ensure};
use crate::value::{Env, MODULE_INDEX, account_of};
use crate::vm::OwnServices;
use std::rc::Rc;

/// About what an account takes.
const ACCOUNT_BYTES: usize = 4 << 10;

/// An account that has been opened for a snapshot. It has no limit until the load is over.
pub(super) struct Budget {
    account: Account,
    token: Rc<()>,
    limit: Option<usize>,
    steps: u64,
    is_closed: bool,
    /// The host's realm of the same name, whose limit, grants and streams this one takes over.
    namesake: Option<Account>,
}

fn write_grants(out: &mut Encoder, access: &Access) {
    out.list(&access.read, |out, folder| out.path(folder));
    out.list(&access.write, |out, folder| out.path(folder));
    #[cfg(feature = "process")]
    out.list(&access.programs, |out, program| out.path(program.as_ref()));
    #[cfg(not(feature = "process"))]
    out.size(0);
    for flag in [access.processes, access.variables, access.window] {
        out.flag(flag);
    }
}

fn read_grants(input: &mut Decoder) -> Result<Access> {
    let (read, write) = (input.list(Decoder::path)?, input.list(Decoder::path)?);
    let _programs = input.list(|input| input.text().map(std::ffi::OsString::from))?;
    Ok(Access {
        read,
        write,
        #[cfg(feature = "process")]
        programs: _programs,
        processes: input.flag()?,
        variables: input.flag()?,
        window: input.flag()?,
        ..Access::default()
    })
}

fn engine_grants(vm: &mut Vm) -> Rc<Access> {
    let own = vm.services.own_of(Account::ENGINE);
    Rc::clone(&own.expect("the engine's account is never closed").access)
}

impl Saver<'_> {
    /// Whether a top level is the one that is saving, or is inside it.
    pub(super) fn is_inside_home(&self, top: Top) -> bool {
        let mut outwards = std::iter::successors(top, |realm| realm.as_realm()?.outer());
        (self.scope.home()).is_none_or(|home| outwards.any(|realm| realm == home))
    }

    pub(super) fn realm_shell(&mut self, out: &mut Encoder, env: Ptr<Env>) -> Result<()> {
        let realm = env.as_realm().expect("it is a realm");
        if !self.is_inside_home(Some(env)) {
            return Err(self.refuse("another realm"));
        }
        if !self.scope.is_engine() && account_of(Some(env)) != account_of(self.scope.home()) {
            return Err(self.refuse("a realm that has a budget"));
        }
        Record::Realm.write(out);
        self.value(out, Val::Env(self.vm.heap.env_of_top(realm.outer())))?;
        self.account(out, realm.account)?;
        // A conversion to a map gives the globals in this order.
        let mut names = realm.shadows();
        // Saving may itself add this one.
        names.retain(|name| &*name.name != MODULE_INDEX);
        self.list(
            out,
            names.into_iter().map(|shadow| Val::symbol(shadow.origin())),
        )
    }

    pub(super) fn realm_contents(&mut self, out: &mut Encoder, env: Ptr<Env>) -> Result<()> {
        let realm = env.as_realm().expect("it is a realm");
        self.realms.push(self.current());
        for shadow in realm.shadows() {
            let value = shadow.contents().global.get();
            if !value.is_unbound() {
                self.values(out, [Val::symbol(shadow.origin()), value])?;
            }
        }
        self.symbol(out, None)?;
        let modules = self.vm.heap.module_index(Some(env)).get();
        self.value(out, modules)?;
        out.size(realm.inlining.calls.get());
        Ok(())
    }

    /// Only a whole engine has accounts. A single value takes on the account that loads it.
    pub(super) fn account(&mut self, out: &mut Encoder, account: Account) -> Result<()> {
        match account.of_realm() {
            _ if !self.scope.is_engine() => {}
            Some(own) => out.number(u64::from(self.number(Node::Account(own))?) + 1),
            None => out.number(0),
        }
        Ok(())
    }

    pub(super) fn account_shell(&mut self, out: &mut Encoder, account: Account) {
        let (engine, accounts) = (engine_grants(self.vm), self.vm.heap.accounts());
        Record::Account.write(out);
        out.text(accounts.name(account));
        out.optional(accounts.limit(account), Encoder::size);
        out.number(accounts.stats(account).steps);
        out.optional(self.vm.services.own_of(account), |out, own| {
            let narrower = Some(&*own.access).filter(|_| !Rc::ptr_eq(&own.access, &engine));
            out.optional(narrower, write_grants);
            Dice::of(own).write(out);
        });
    }

    /// See `Sections::extras`.
    pub(super) fn extras(&mut self) -> Result<Encoder> {
        let mut out = Encoder::default();
        self.visitors(&mut out)?;
        let count = if self.vm.heap.has_accounts() {
            self.nodes.len()
        } else {
            0
        };
        for number in 0..count {
            if let Node::Value(container) = self.nodes[number]
                && let Some(shares) = self.vm.heap.shares_in(container)
            {
                let (bytes, payers) = (shares.bytes.clone(), shares.payers.clone());
                self.value(&mut out, container)?;
                out.size(bytes.len());
                for (payer, bytes) in bytes {
                    self.account(&mut out, payer)?;
                    out.size(bytes);
                }
                out.size(payers.len());
                (payers.into_iter()).try_for_each(|payer| self.account(&mut out, payer))?;
            }
        }
        self.value(&mut out, Val::NIL)?;
        Ok(out)
    }
}

impl Loader<'_> {
    /// The top level that is loading, or a realm that this load has made.
    pub(super) fn top(&self, input: &mut Decoder) -> Result<Top> {
        let (home, env) = (self.scope.home(), self.env(&mut input.clone())?);
        if env == self.vm.heap.env_of_top(home) {
            return self.env(input).map(|_| home);
        }
        self.new_value(input)?;
        env.as_realm().map(|_| Some(env)).ok_or_else(wrong_kind)
    }

    pub(super) fn realm_shell(&mut self, input: &mut Decoder) -> Result<Ptr<Env>> {
        let outer = self.top(input)?;
        let realm = match self.budget(input)?.filter(|_| outer.is_none()) {
            Some(budget) => {
                let (account, token) = (budget.account, Rc::clone(&budget.token));
                self.vm.heap.realm_with_account(account, token)
            }
            None => self.vm.heap.realm(outer)?,
        };
        for _ in 0..input.count()? {
            self.afford(0)?;
            let name = self.symbol(input)?;
            self.vm.heap.meter.work(name.name.len() / 8)?;
            self.vm.heap.global_in(Some(realm), name);
        }
        Ok(realm)
    }

    pub(super) fn realm_contents(&mut self, input: &mut Decoder, env: Ptr<Env>) -> Result<()> {
        while let Some(name) = self.optional_symbol(input)? {
            self.afford(0)?;
            let (shadow, value) = (self.vm.heap.global_in(Some(env), name), self.value(input)?);
            self.vm.heap.set_global(shadow, value);
        }
        let modules = self.module_index(input)?;
        self.vm
            .heap
            .module_index(Some(env))
            .set(modules, &mut self.vm.heap);
        let inlining = self.vm.heap.inlining_of(Some(env));
        inlining.calls.set(input.size()?.min(1 << 28));
        Ok(())
    }

    /// An index of modules is changed with no checks, so it must be a plain environment.
    pub(super) fn module_index(&self, input: &mut Decoder) -> Result<Val> {
        if self.value(&mut input.clone())?.is_unbound() {
            return self.value(input);
        }
        match self.new_value(input)? {
            Some(index @ Val::Env(env)) if env.as_realm().is_none() => Ok(index),
            _ => Err(wrong_kind()),
        }
    }

    fn budget(&self, input: &mut Decoder) -> Result<Option<&Budget>> {
        let number = (self.scope.is_engine())
            .then(|| input.number())
            .transpose()?;
        match number.and_then(|n| n.checked_sub(1)).map(|n| self.node(n)) {
            None => Ok(None),
            Some(Ok(Loaded::Account(index))) => Ok(Some(&self.budgets[index])),
            Some(_) => Err(wrong_kind()),
        }
    }

    pub(super) fn account(&self, input: &mut Decoder) -> Result<Account> {
        Ok(match self.budget(input)? {
            Some(budget) => budget.account,
            None if self.scope.is_engine() => Account::ENGINE,
            None => self.vm.heap.meter.account(),
        })
    }

    /// An account that a paused call will run on.
    pub(super) fn open_account(&self, input: &mut Decoder) -> Result<Account> {
        let is_closed = (self.budget(&mut input.clone())?).is_some_and(|budget| budget.is_closed);
        ensure(!is_closed, "a call is paused in a closed realm")?;
        self.account(input)
    }

    pub(super) fn account_shell(&mut self, input: &mut Decoder) -> Result<Loaded> {
        ensure(self.scope.is_engine(), "a value has an account")?;
        self.vm.heap.meter.convert(ACCOUNT_BYTES)?;
        self.vm.heap.meter.work(16 * self.budgets.len())?;
        let owner = self.vm.heap.meter.account();
        self.vm.allocate_for(Account::ENGINE);
        let (name, mut limit) = (input.text()?, input.optional(Decoder::size)?);
        let (steps, mut own) = (input.number()?, OwnServices::default());
        let (is_closed, mut namesake) = (!input.flag()?, None);
        if !is_closed {
            let engine = engine_grants(self.vm);
            own.access = match input.optional(read_grants)? {
                Some(grants) => Rc::new(grants.within(engine)),
                None => engine,
            };
            Dice::read(input)?.give_to(&mut own);
            namesake = self.namesake(name);
        }
        if let Some(namesake) = namesake {
            let theirs = self.vm.services.own_of(namesake).expect("it is open");
            own.access = Rc::clone(&theirs.access);
            limit = self.vm.heap.accounts().limit(namesake);
        }
        let (account, token) = self.vm.open_account(name, None, own);
        self.vm.allocate_for(owner);
        self.budgets.push(Budget {
            account,
            token,
            limit,
            steps,
            is_closed,
            namesake,
        });
        Ok(Loaded::Account(self.budgets.len() - 1))
    }

    /// The latest open realm of this name. Those of a load that has not been committed have no serial.
    fn namesake(&self, name: &str) -> Option<Account> {
        let accounts = self.vm.heap.accounts();
        let all = self.vm.services.all_own().filter(|own| {
            own.serial > 0 && !accounts.is_vacant(own.account) && accounts.name(own.account) == name
        });
        all.max_by_key(|own| own.serial).map(|own| own.account)
    }

    pub(super) fn commit_budgets(&mut self) {
        let (services, heap) = (&mut self.vm.services, &mut self.vm.heap);
        for budget in &self.budgets {
            heap.accounts_mut()
                .set_up(budget.account, budget.limit, budget.steps);
            if budget.is_closed {
                heap.accounts_mut().close(budget.account);
                services.close_where(|account| account == budget.account);
                continue;
            }
            let namesake = budget
                .namesake
                .and_then(|namesake| services.own_of(namesake));
            let streams = namesake.map(|theirs| (theirs.output.take(), theirs.errors.take()));
            let serial = services.next_serial();
            if let Some(own) = services.own_of(budget.account) {
                ((own.output, own.errors), own.serial) = (streams.unwrap_or_default(), serial);
            }
        }
    }

    pub(super) fn read_extras(&mut self, input: &mut Decoder) -> Result<()> {
        self.read_visitors(input)?;
        while let Some(container) = self.new_value(input)? {
            let bytes = input.list(|input| Ok((self.account(input)?, input.size()?)))?;
            ensure(
                bytes.len() <= self.budgets.len() + 1,
                "a container has too many shares",
            )?;
            let payers = input.list(|input| self.account(input))?;
            let bytes = bytes.into();
            self.vm.heap.set_shares(container, Shares { bytes, payers });
        }
        Ok(())
    }
}
