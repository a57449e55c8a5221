//! Lending a host's value to scripts.

use super::HostType;
use super::host_type::object_of;
use crate::value::{HostCell, Val, Value};
use crate::vm::Context;
use std::rc::Rc;

/// A `&T` or a `&mut T` of a [`HostType`]. See [`Engine::lend`](crate::Engine::lend).
pub trait Lendable {
    #[doc(hidden)]
    fn on_loan<R>(self, job: impl FnOnce(Lent) -> R) -> R;
}

/// Makes the object for something that is lent.
pub struct Lent(pub(crate) Box<dyn FnOnce(&mut Context) -> Value>);

fn lent<T: HostType>(cell: Rc<HostCell<T>>) -> Lent {
    Lent(Box::new(|cx| {
        let vm = cx.vm();
        let object = object_of(cell, vm).expect("a new loan can be read");
        vm.heap.root(Val::Object(object))
    }))
}

impl<T: HostType> Lendable for &T {
    fn on_loan<R>(self, job: impl FnOnce(Lent) -> R) -> R {
        HostCell::lend(self, |cell| job(lent(cell)))
    }
}

impl<T: HostType> Lendable for &mut T {
    fn on_loan<R>(self, job: impl FnOnce(Lent) -> R) -> R {
        HostCell::lend_mut(self, |cell| job(lent(cell)))
    }
}

impl Context<'_> {
    /// Like [`Engine::lend`](crate::Engine::lend).
    pub fn lend<R>(&mut self, data: impl Lendable, job: impl FnOnce(&mut Self, Value) -> R) -> R {
        data.on_loan(|Lent(make)| {
            let object = make(self);
            job(self, object)
        })
    }
}
