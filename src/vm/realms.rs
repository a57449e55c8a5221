//! Decides which top level a primitive such as `eval` or `load` acts on. A *realm* is a top level
//! with globals of its own; see `value/realm.rs`.
//!
//! Normally a primitive acts on the top level of the innermost caller that is not prelude code.
//! That alone would let a realm escape, by passing `eval` to code outside it. So a realm that
//! inherits such a primitive gets a wrapper, which acts on that realm whoever calls it.

use super::Vm;
use super::bare::{Sym, Val};
use crate::value::{self, Env, HostCode, Returned, Rooted, Signature, Top, account_of};
use std::rc::Rc;

impl<'h> Vm<'h> {
    /// The top level that the running primitive acts on: the realm of its wrapper, or else that of
    /// the script that called it. Call this before running any other code.
    pub fn calling_top(&mut self) -> Top<'h> {
        if !self.heap.has_realms {
            return None;
        }
        self.acting_for.take().or_else(|| {
            let parked = self.parked.iter().rev().map(|parked| &*parked.fiber);
            let calls = std::iter::once(&self.fiber)
                .chain(parked)
                .flat_map(|fiber| fiber.calls());
            calls
                .map(|(closure, ..)| closure.proto())
                .find(|proto| !proto.acts_for_caller())?
                .realm
        })
    }

    /// `calling_top` as an environment.
    pub fn calling_env(&mut self) -> crate::heap::Ptr<'h, Env> {
        let own = self.calling_top();
        self.heap.env_of_top(own)
    }

    /// The symbol that holds a name's global value, for a primitive that looks at `env`.
    pub fn global_for(
        &mut self,
        env: crate::heap::Ptr<'h, Env>,
        name: value::Sym<'h>,
    ) -> value::Sym<'h> {
        let own = self.calling_top();
        let top = self.heap.top_for(env, own);
        self.heap.global_in(top, name)
    }

    /// The names of all the globals that a top level sees, in order.
    pub fn names_in(&self, top: Top<'h>) -> Vec<&'h str> {
        let own = top.into_iter().flat_map(|realm| realm.realm_names());
        let mut names: Vec<&str> = own
            .map(|name| &*name.contents().name)
            .chain(self.global_names())
            .collect();
        names.sort_unstable();
        names.dedup();
        names
    }
}

impl Vm<'static> {
    /// The value that a realm sees for a global that it inherits. A primitive that acts on a top
    /// level is replaced by the realm's wrapper. Any other value is unchanged.
    pub(super) fn inherited(&mut self, shadow: Sym, value: Val) -> Val {
        let (Some(realm), Val::Primitive(primitive)) = (shadow.acts_for(), value) else {
            return value;
        };
        if value != shadow.origin().builtin.get() {
            return value;
        }
        if shadow.builtin.get().is_unbound() {
            let act = HostCode::new(
                primitive.name,
                Signature::default(),
                move |cx, realm, arguments| {
                    let vm = &mut *cx.vm;
                    let (realm, arguments) = (
                        vm.heap.env_of(realm.get(&vm.heap)),
                        Rooted::get_all(arguments, &vm.heap),
                    );
                    let run = |vm: &mut Self| {
                        vm.acting_for = realm;
                        let outcome = vm.run_primitive(primitive, arguments);
                        vm.acting_for = None;
                        outcome
                    };
                    let outcome = vm.on_account(account_of(realm), |vm| {
                        run(vm).or_else(|error| vm.retry_with_room(error, run))
                    });
                    outcome.map(Returned::new)
                },
            );
            let own = self.heap.host_closure(Rc::new(act), Val::Env(realm));
            shadow.builtin.set(own, &mut self.heap);
        }
        shadow.builtin.get()
    }
}
