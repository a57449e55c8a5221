//! Rust types as Whisper objects.

use super::object::refusal;
use super::snapshots::{not_opted_in, restorer};
use super::types::{host_type, result_is};
use super::{IntoWhisper, Members, Module};
use crate::heap::Ptr;
use crate::source::Error;
use crate::value::{
    self, Class, HostCell, HostData, Keeping, Refusal, Restorer, Seal, Tracer, Val, Value,
};
use crate::vm::{Context, Vm};
use rustc_hash::FxHashMap;
use std::any::TypeId;
use std::cell::RefCell;
use std::rc::Rc;

/// A Rust type whose values scripts can hold, as objects of type `idobj`.
///
/// An object carries an environment in which its members are bound, so a script reads a field as
/// `(player hp)`, writes it as `(player (set hp 3))`, and calls a method as `(player (heal 5))`.
/// Scripts may bind more names there, unless the type is [sealed](Members::sealed).
/// The `whisper-derive` package can write this implementation.
///
/// ```
/// # fn main() -> Result<(), whisper::Error> {
/// use whisper::{Engine, HostType, Members};
///
/// struct Player { hp: i64 }
///
/// impl HostType for Player {
///     const NAME: &'static str = "player";
///
///     fn declare(members: &mut Members<Self>) {
///         members.field_mut("hp", |p| p.hp, |p, hp| p.hp = hp);
///         members.method("heal", |p: &mut Player, amount: i64| p.hp += amount);
///     }
/// }
///
/// let mut engine = Engine::new();
/// engine.set_global("player", Player { hp: 10 })?;
/// assert_eq!(engine.eval::<i64>("(player (set hp 3) (heal 5) hp)")?, 8);
/// # Ok(()) }
/// ```
pub trait HostType: Sized + 'static {
    /// The type's name in messages, and by default what `subtype-of` returns.
    const NAME: &'static str;

    /// What the type is, for editors and for the reference.
    const HELP: &'static str = "";

    /// Declares the fields, methods and operators. This needs no value of the type, so
    /// [`Engine::declarations`](crate::Engine::declarations) can describe it before one has been made.
    fn declare(members: &mut Members<Self>) {
        let _ = members;
    }

    /// Takes the place of [`declare`](Self::declare), for members that depend on the value. An engine
    /// asks once for each [`subtype`](Self::subtype).
    fn members(&self, members: &mut Members<Self>) {
        Self::declare(members);
    }

    /// Adds the functions that make one. [`Engine::register_type`](crate::Engine::register_type) makes
    /// them globals.
    fn constructors(functions: Module) -> Module {
        functions
    }

    /// What `subtype-of` returns, for a type whose values are of several kinds, such as an enum. When
    /// an object is changed into another kind, it gets that kind's members.
    fn subtype(&self) -> &str {
        Self::NAME
    }

    /// Reports each [`Value`] and [`Object`](crate::Object) that this owns, so that a cycle through it can be
    /// collected. One that is not reported is kept alive until the collection after this is dropped.
    ///
    /// A handle that is reported but belongs to something else may turn to nil. If this panics,
    /// nothing that the object holds is collected, and the run fails.
    fn trace(&self, tracer: &mut Tracer) {
        let _ = tracer;
    }

    /// The bytes that it owns outside itself. They count against the memory limit.
    ///
    /// It is asked when the object is made or changed, and in each collection. If it panics, it counts as zero.
    fn memory(&self) -> usize {
        0
    }

    /// The state to put in a [snapshot](crate::Engine::snapshot), as any Whisper value. It may hold
    /// closures and other host objects, in cycles too. By default the type cannot be saved.
    fn to_snapshot(&self, cx: &mut Context) -> Result<Value, Error> {
        let _ = cx;
        Err(not_opted_in(Self::NAME, "to_snapshot"))
    }

    /// Makes a value again from what [`to_snapshot`](Self::to_snapshot) returned. The type must have been
    /// [registered](crate::Engine::register_type).
    ///
    /// Check the state as you would any input, since a file or a script may have made it up. Other host
    /// objects in it may still be empty, so keep their handles and do not borrow them yet.
    fn from_snapshot(state: &Value, cx: &mut Context) -> Result<Self, Error> {
        let _ = (state, cx);
        Err(not_opted_in(Self::NAME, "from_snapshot"))
    }
}

/// The bytes of a type's cell, with the two counts of its `Rc`.
pub(super) const fn own_bytes<T>() -> usize {
    size_of::<(HostCell<T>, [usize; 2])>()
}

impl<T: HostType> HostData for HostCell<T> {
    fn name(&self) -> &'static str {
        T::NAME
    }

    fn trace(&self, tracer: &mut Tracer) {
        // While it is being changed its handles go unreported, which makes them roots.
        if let Some(data) = self.owned() {
            data.trace(tracer);
        }
        self.ask_remote(|remote| remote.trace(tracer));
    }

    fn memory(&self) -> usize {
        let owned = self.owned().map(|data| data.memory());
        let outside = owned.or_else(|| self.ask_remote(|remote| remote.memory()));
        own_bytes::<T>().saturating_add(outside.unwrap_or(0))
    }

    fn clear(&self) -> Result<(), Error> {
        HostCell::clear(self)
    }

    fn is_being_changed(&self) -> bool {
        matches!(self.try_borrow(), Err(Refusal::InUse))
    }

    fn keeping(&self) -> Result<Keeping, &'static str> {
        HostCell::keeping(self)
    }

    fn to_snapshot(&self, cx: &mut Context) -> Result<Value, Error> {
        self.read().map_err(refusal::<T>)?.to_snapshot(cx)
    }

    fn restorer(&self) -> Restorer {
        restorer::<T>()
    }

    fn new_model(&self, subtype: &str, vm: &mut Vm) -> Option<Value> {
        let data = self.read().ok()?;
        (data.subtype() != subtype).then(|| model_for(&*data, self.is_read_only(), vm))
    }
}

impl<T: HostType> IntoWhisper for T {
    result_is!(host_type::<T>());

    fn into_whisper(self, cx: &mut Context) -> Result<Value, Error> {
        let vm = cx.vm();
        let object = make_object(self, vm);
        Ok(vm.heap.root(Val::Object(object)))
    }
}

/// The *model* of each class is an environment that has the class's layout, and so keeps it alive.
/// They are found by the type, by whether the value is read-only, and by the subtype.
#[derive(Default)]
struct Models(RefCell<FxHashMap<(TypeId, bool), BySubtype>>);

type BySubtype = FxHashMap<Box<str>, Value>;

/// The classes that an engine has made objects of, each with whether those were lent by `&`.
pub(crate) fn known_classes(vm: &mut Vm) -> Vec<(Rc<Class>, bool)> {
    let models = vm.services.state::<Models>();
    let models = models.0.borrow();
    let class_of = |model: &Value| match vm.heap.get(model) {
        Val::Env(model) => model.layout().class().cloned(),
        _ => None,
    };
    let all = models.iter().flat_map(|(&(_, is_read_only), group)| {
        let classes = group.values().filter_map(class_of);
        classes.map(move |class| (class, is_read_only))
    });
    all.collect()
}

pub(super) fn model_of(class: Class, vm: &mut Vm) -> Value {
    let heap = &mut vm.heap;
    let layout = heap.member_layout(class);
    let model = heap.new_env(layout, heap.globals, &vec![Val::NIL; layout.len()]);
    heap.root(Val::Env(model))
}

pub(crate) fn make_object<'h, T: HostType>(data: T, vm: &mut Vm<'h>) -> Ptr<'h, value::Object> {
    // If the host's code panics below, the cell keeps a second panic in `Drop` from aborting.
    object_of(Rc::new(HostCell::new(data)), vm).expect("a new cell can be read")
}

/// How the numbered fields of [`make_object_with_fields`] are read and set.
#[cfg(feature = "shapes")]
pub(crate) type Accessors<T> = (
    fn(&T, usize) -> Value,
    fn(&mut crate::Context, &T, usize, &Value) -> crate::source::Result<()>,
);

/// An object whose fields are not the same for every value of its subtype.
#[cfg(feature = "shapes")]
pub(crate) fn make_object_with_fields<'h, T: HostType>(
    data: T,
    names: &[&str],
    accessors: Accessors<T>,
    vm: &mut Vm<'h>,
) -> Ptr<'h, value::Object> {
    let model = model_with_fields(&data, names, accessors, vm);
    object_like(Rc::new(HostCell::new(data)), &model, vm)
}

#[cfg(feature = "shapes")]
pub(crate) fn model_with_fields<T: HostType>(
    data: &T,
    names: &[&str],
    accessors: Accessors<T>,
    vm: &mut Vm,
) -> Value {
    let key = format!("{:?}", (data.subtype(), names));
    let class = || Members::numbered(data, names, accessors);
    find_model::<T>(false, &key, class, vm)
}

pub(super) fn object_of<'h, T: HostType>(
    cell: Rc<HostCell<T>>,
    vm: &mut Vm<'h>,
) -> Result<Ptr<'h, value::Object>, Error> {
    let data = cell.read().map_err(refusal::<T>)?;
    let model = model_for(&*data, cell.is_read_only(), vm);
    drop(data);
    Ok(object_like(cell, &model, vm))
}

pub(super) fn object_like<'h>(
    data: Rc<dyn HostData>,
    model: &Value,
    vm: &mut Vm<'h>,
) -> Ptr<'h, value::Object> {
    let model = vm.heap.env_of(vm.heap.get(model));
    vm.heap
        .object(data, model.expect("the model is held").layout())
}

/// A value that scripts may only read is always sealed. Otherwise one script could define a macro
/// inside it, which would then run in the code of another.
pub(super) fn model_for<T: HostType>(data: &T, is_read_only: bool, vm: &mut Vm) -> Value {
    let class = || {
        let class = Members::of(data);
        let seal = if is_read_only {
            Seal::Sealed
        } else {
            class.seal
        };
        Class { seal, ..class }
    };
    find_model::<T>(is_read_only, data.subtype(), class, vm)
}

fn find_model<T: HostType>(
    is_read_only: bool,
    key: &str,
    class: impl FnOnce() -> Class,
    vm: &mut Vm,
) -> Value {
    let (models, group) = (
        vm.services.state::<Models>(),
        (TypeId::of::<T>(), is_read_only),
    );
    let find = || models.0.borrow().get(&group)?.get(key).cloned();
    find().unwrap_or_else(|| {
        let model = model_of(class(), vm);
        let mut models = models.0.borrow_mut();
        let known = models.entry(group).or_default();
        known.insert(key.into(), model.clone());
        model
    })
}
