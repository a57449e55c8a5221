//! How the host's functions, modules and objects get into a snapshot and out of it.

use super::HostType;
use super::host_type::model_for;
use super::object::refusal;
use super::shared::Locking;
use crate::heap::Ptr;
use crate::source::{Error, ErrorKind, Result};
use crate::value::{self, HostCell, Keeping, Restorer, Seal, Val, Value};
use crate::vm::{Context, Vm};
use rustc_hash::FxHashMap;
use std::any::{Any, TypeId};
use std::cell::RefCell;
use std::collections::BTreeMap;
use std::rc::Rc;
use std::sync::{Arc, Mutex};

/// What the host has registered, which a snapshot mentions only by name.
#[derive(Default)]
pub(crate) struct Registry {
    /// Functions and modules.
    pub values: RefCell<BTreeMap<String, Value>>,
    pub types: RefCell<FxHashMap<&'static str, Restorer>>,
}

impl Registry {
    pub fn of(vm: &mut Vm) -> Rc<Self> {
        vm.services.state()
    }

    /// Notes that the host has set a global.
    pub fn note_global(name: &str, value: &Value, vm: &mut Vm) {
        let is_registered = match vm.heap.get(value) {
            Val::HostClosure(closure) => closure.receiver().is_nil(),
            Val::Object(object) => object.class().seal == Seal::Module,
            _ => false,
        };
        if is_registered {
            let registry = Self::of(vm);
            (registry.values.borrow_mut()).insert(name.to_owned(), value.clone());
        } else if let Some(registry) = vm.services.peek::<Self>() {
            registry.values.borrow_mut().remove(name);
        }
    }
}

/// What the default methods of `HostType` and `Machine` return.
pub(super) fn not_opted_in(name: &str, method: &str) -> Error {
    let problem = format!("the host type `{name}` does not implement `{method}`");
    Error::of(ErrorKind::Type, problem).with_help("the derive writes it for `#[whisper(snapshot)]`")
}

pub(crate) fn restorer<T: HostType>() -> Restorer {
    Restorer {
        name: T::NAME,
        id: TypeId::of::<T>(),
        empty: || Rc::new(HostCell::<T>::empty()),
        fill: fill::<T>,
    }
}

fn fill<T: HostType>(
    object: &Value,
    keeping: &Keeping,
    state: &Value,
    cx: &mut Context,
) -> Result<()> {
    let data = T::from_snapshot(state, cx)?;
    let vm = cx.vm();
    let Val::Object(object) = vm.heap.get(object) else {
        unreachable!("the loader has made the object")
    };
    let (cell, address) = match keeping {
        Keeping::InRc => {
            let shared = Rc::new(RefCell::new(data));
            let address = Rc::as_ptr(&shared).addr();
            (HostCell::remote(shared), Some(address))
        }
        Keeping::InArc => {
            #[allow(clippy::arc_with_non_send_sync, reason = "it was saved from one")]
            let shared = Arc::new(Mutex::new(data));
            let address = Arc::as_ptr(&shared).addr();
            (HostCell::remote(Locking::new(shared)), Some(address))
        }
        Keeping::Owned | Keeping::View(_) => (HostCell::new(data), None),
    };
    let model = model_for(&*cell.read().map_err(refusal::<T>)?, false, vm);
    complete_as(object, cell, &model, vm)?;
    if let Some(address) = address {
        vm.heap.remember_shared(address, object);
    }
    Ok(())
}

/// Gives its value to an object that was made from `restorer::<T>().empty`.
pub(crate) fn complete<'h, T: HostType>(
    object: Ptr<'h, value::Object>,
    data: T,
    vm: &mut Vm<'h>,
) -> Result<()> {
    let model = model_for(&data, false, vm);
    complete_as(object, HostCell::new(data), &model, vm)
}

/// Like `complete`, with the class of a model.
pub(crate) fn complete_as<'h, T: HostType>(
    object: Ptr<'h, value::Object>,
    data: HostCell<T>,
    model: &Value,
    vm: &mut Vm<'h>,
) -> Result<()> {
    let cell = (object.data() as &dyn Any).downcast_ref::<HostCell<T>>();
    let cell = cell.expect("the object was made for this type");
    cell.exchange(&data).map_err(refusal::<T>)?;
    let model = vm.heap.env_of(vm.heap.get(model));
    let layout = model.expect("the model is held").contents().layout();
    vm.heap.change_class(object, layout);
    object.measure_again(&mut vm.heap);
    Ok(())
}
