//! Decides which account is current, and so whose memory, grants and streams running code uses.
//!
//! Each fiber has an account, and the running fiber's is current. Code that was compiled for a realm
//! with a budget starts with `Op::Enter`, which makes that realm's account current. All other code,
//! such as the prelude and the host's own procedures, runs on the account of its caller.
//!
//! To change back when the call returns, `Op::Enter` slips a frame in under the callee's. That frame is
//! a *gate*: it holds the caller's account, and its code is `Op::Leave`. A tail call out of a frame that
//! has a gate under it needs no other, so tail calls between realms use no stack. A handler records
//! its account, as it does the parameters.

use super::bare::{Ptr, Val};
use super::{OwnServices, Vm};
use crate::bytecode::{Fiber, Frame, GATE_SLOTS, Proto};
use crate::sandbox::Account;
use crate::source::{Error, ErrorKind, Result};
use crate::value::{self, Env};
use std::rc::Rc;

impl<'h> Vm<'h> {
    #[inline(always)]
    pub(super) fn set_account(&mut self, account: Account) {
        self.fiber.account = account;
        self.follow_fiber();
    }

    /// Makes the running fiber's account current.
    #[inline(always)]
    pub(super) fn follow_fiber(&mut self) {
        if self.fiber.account != self.heap.meter.account() {
            self.switch_account();
        }
    }

    #[inline(never)]
    fn switch_account(&mut self) {
        let (old, new) = (self.heap.meter.account(), self.fiber.account);
        self.services.switch(old, new);
        self.heap.switch_account(new);
    }

    /// Fails if an account's realm has been closed.
    #[inline]
    pub(super) fn require_open(&self, account: Account) -> Result<()> {
        let accounts = self.heap.accounts();
        if !accounts.is_closed(account) {
            return Ok(());
        }
        let problem = format!("the realm `{}` has been closed", accounts.name(account));
        Err(Error::of(ErrorKind::Denied, problem))
    }

    /// The account in which a call of this procedure from Rust begins. A closure that the prelude has
    /// made, such as a result of `compose`, belongs to the account that it was made for.
    #[inline]
    pub fn account_for(&self, procedure: value::Val) -> Account {
        let own = match procedure {
            value::Val::Closure(closure) if self.heap.has_accounts() => match closure.proto() {
                proto if proto.in_prelude => closure.owner_account().of_realm(),
                proto => proto.account.of_realm(),
            },
            _ => None,
        };
        own.unwrap_or(self.fiber.account)
    }

    /// A new realm under the globals, with an account of its own.
    pub fn realm_with_account(
        &mut self,
        name: &str,
        memory: Option<usize>,
        own: OwnServices,
    ) -> crate::heap::Ptr<'h, Env> {
        let (account, token) = self.open_account(name, memory, own);
        self.heap.realm_with_account(account, token)
    }

    /// A new account, and the token that its realm must keep.
    pub fn open_account(
        &mut self,
        name: &str,
        memory: Option<usize>,
        own: OwnServices,
    ) -> (Account, Rc<()>) {
        let token = Rc::new(());
        let account = self.heap.open_account(name, memory, Rc::downgrade(&token));
        let accounts = self.heap.accounts();
        self.services.close_where(|old| accounts.is_vacant(old));
        self.services.open(account, own);
        (account, token)
    }
}

impl Vm<'static> {
    /// Runs `job` on an account, or on the current account if that is `None`.
    #[inline(always)]
    pub(super) fn on_account<T>(
        &mut self,
        account: Option<Account>,
        job: impl FnOnce(&mut Self) -> Result<T>,
    ) -> Result<T> {
        let outer = self.fiber.account;
        if let Some(account) = account {
            self.require_open(account)?;
            self.set_account(account);
        }
        let outcome = job(self);
        self.set_account(outer);
        outcome
    }

    /// Carries out `Op::Enter`, when another account is current.
    pub(super) fn enter_account(&mut self, proto: &Proto<'static>) -> Result<()> {
        self.require_open(proto.account)?;
        let gate: Ptr<value::Closure> = self.heap.gate();
        let returns_to = self.fiber.frames.last().map(|frame| frame.pc);
        let leave = gate.contents().proto().code.as_ptr().wrapping_add(1);
        if returns_to != Some(leave) && returns_to != Some(Fiber::FINISH) {
            let base = self.fiber.base;
            self.grow_stack(base + GATE_SLOTS + proto.frame.index())?;
            let fiber = &mut self.fiber;
            fiber.make_room_for_frames(1, &mut self.heap.meter)?;
            let call = base - 1..base + proto.arity.registers();
            fiber.stack.copy_within(call, base - 1 + GATE_SLOTS);
            fiber.stack[base - 1] = Val::Closure(gate);
            fiber.stack[base] = Val::Int(fiber.account.0.into());
            fiber.frames.push(Frame {
                pc: leave,
                rise: GATE_SLOTS * size_of::<Val>(),
            });
            fiber.base += GATE_SLOTS;
        }
        self.set_account(proto.account);
        Ok(())
    }

    /// Carries out `Op::Leave`.
    pub(super) fn leave_account(&mut self) {
        let account = self.fiber.account_in_gate(self.fiber.base);
        self.set_account(account);
    }

    /// Between runs: ends all that a realm with an account is doing, and frees all that it holds.
    pub(super) fn close_account(&mut self, account: Account) {
        // Letting go without a barrier is safe only in a cycle during which no script has run.
        self.finish_cycle_while_idle();
        self.heap.close_account(Some(account));
        self.services.close_where(|other| other == account);
        self.collect_while_idle(None);
        self.heap.close_account(None);
    }
}
