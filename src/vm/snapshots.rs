//! What saving and loading a snapshot need from the VM.
//!
//! Both hold millions of bare values while they call host code, which can run scripts. So they put off all
//! collection until they are done.

use super::bare::{Ptr, Val};
use super::{Context, Vm};
use crate::sandbox::Account;
use crate::source::{Result, guard_host};
use crate::value::{MemberKind, Object, Primitive, Top};
use std::rc::Rc;

impl Context<'_> {
    /// Runs `job`, during which nothing is collected. `job` may change the current account.
    ///
    /// # Safety
    /// No bare value that `job` gets may be used after it returns, unless it is stored in the heap.
    pub(crate) unsafe fn without_collection<T>(
        &mut self,
        job: impl FnOnce(&mut Vm<'static>) -> Result<T>,
    ) -> Result<T> {
        let vm = &mut *self.vm;
        let (account, converted) = (vm.fiber.account, vm.heap.meter.converted);
        let was_put_off = std::mem::replace(&mut vm.is_collection_put_off, true);
        let outcome = guard_host(|| job(vm));
        vm.is_collection_put_off = was_put_off;
        vm.heap.meter.converted = converted;
        vm.set_account(account);
        outcome
    }
}

impl Vm<'_> {
    pub fn is_collection_put_off(&self) -> bool {
        self.is_collection_put_off
    }
}

/// These are for the job of `Context::without_collection`.
impl Vm<'static> {
    pub fn context(&mut self) -> Context<'_> {
        Context { vm: self }
    }

    /// Makes an open account the owner of the objects that are made from now on.
    pub fn allocate_for(&mut self, account: Account) {
        self.set_account(account);
    }

    /// What a name meant when the engine was made. `None` if it meant nothing.
    pub fn built_in(&mut self, name: &str) -> Result<Option<Val>> {
        let symbol = self.heap.intern(name);
        match symbol.builtin.get() {
            value @ (Val::Primitive(_) | Val::Special(_)) => Ok(Some(value)),
            _ if super::prelude::find(name).is_some() => self.builtin(symbol).map(Some),
            _ => Ok(None),
        }
    }

    /// A primitive as a top level sees it. See `realms.rs`.
    pub fn primitive_for(&mut self, top: Top<'static>, primitive: &'static Primitive) -> Val {
        if top.is_none() || !primitive.acts_on_top_level {
            return Val::Primitive(primitive);
        }
        let name = self.heap.intern_static(primitive.name);
        let shadow = self.heap.global_in(top, name);
        self.inherited(shadow, Val::Primitive(primitive))
    }

    /// Makes `placeholder` the view that is a member of `owner`. False if the member is no view.
    pub fn become_view(
        &mut self,
        placeholder: Ptr<Object>,
        place: usize,
        owner: Ptr<Object>,
        member: usize,
    ) -> Result<bool> {
        let class = Rc::clone(owner.class());
        let MemberKind::View(make) = &class.members[member].kind else {
            return Ok(false);
        };
        let Val::Object(view) = self.run_host(make, Val::Object(owner), &[])? else {
            return Ok(false);
        };
        self.heap.take_over_last_object(placeholder, place, view);
        if Rc::ptr_eq(&class, owner.class()) {
            owner.keep_made(member, Val::Object(placeholder), &mut self.heap);
        }
        Ok(true)
    }

    /// A bound method that finds its code when it is called, since its object may not be complete yet.
    pub fn late_method(&mut self, object: Val, name: &str) -> Val {
        use crate::value::{HostCode, Returned, Rooted, Signature};
        let wanted = Box::<str>::from(name);
        let call = move |cx: &mut Context, object: Rooted, arguments: &[Rooted]| {
            let vm = &mut *cx.vm;
            let object = object.get(&vm.heap);
            let code = object.method(&wanted);
            let code = code.ok_or_else(|| crate::Error::new("its object has no such method"))?;
            let arguments = Rooted::get_all(arguments, &vm.heap);
            vm.run_host(&code, object, arguments).map(Returned::new)
        };
        let code = HostCode::new(name, Signature::default(), call);
        self.heap.host_closure(Rc::new(code), object)
    }
}
