//! What a host tells its engine only so that the declarations have it.

use super::FromWhisper;
use super::types::Declared;
use crate::value::{Signature, Type};
use crate::vm::Vm;
use std::cell::RefCell;
use std::collections::BTreeMap;
use std::rc::Rc;

#[derive(Default)]
pub(crate) struct Announced {
    pub types: RefCell<Vec<Type>>,
    pub hooks: RefCell<BTreeMap<String, Signature>>,
}

impl Announced {
    pub fn of(vm: &mut Vm) -> Rc<Self> {
        vm.services.state()
    }
}

/// A tuple of up to eight [`FromWhisper`] types.
#[diagnostic::on_unimplemented(
    note = "a hook's parameters are a tuple, such as `(Object<Unit>, f64)` or `(String,)`; write a host type `T` as `Object<T>`"
)]
pub trait HookParameters {
    fn types() -> Vec<Declared>;
}

macro_rules! tuples {
    ($(($($type:ident)*))*) => {$(
        #[diagnostic::do_not_recommend]
        impl<$($type: FromWhisper),*> HookParameters for ($($type,)*) {
            fn types() -> Vec<Declared> {
                vec![$($type::whisper_parameter()),*]
            }
        }
    )*};
}

tuples! {
    () (A) (A B) (A B C) (A B C D) (A B C D E) (A B C D E F) (A B C D E F G) (A B C D E F G H)
}
