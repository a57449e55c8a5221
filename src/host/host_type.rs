//! Rust types as Whisper objects.

use super::{IntoWhisper, Members, Module};
use crate::heap::Ptr;
use crate::source::Error;
use crate::value::{self, Class, Env, HostCell, HostData, Refusal, Tracer, Val, Value};
use crate::vm::{Context, Vm};
use rustc_hash::FxHashMap;
use std::any::TypeId;
use std::cell::RefCell;
use std::rc::Rc;

/// A Rust type whose values scripts can hold, as objects of type `idobj`.
///
/// An object carries an environment in which its members are bound, so a script reads a field as
/// `(player hp)`, writes it as `(player (set hp 3))`, and calls a method as `(player (heal 5))`.
/// Scripts may bind more names there.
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
///     fn members(&self, members: &mut Members<Self>) {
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

    /// Declares the fields, methods and operators. An engine asks once for each [`subtype`](Self::subtype).
    fn members(&self, members: &mut Members<Self>) {
        let _ = members;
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
    }

    fn memory(&self) -> usize {
        // With the two counts of its `Rc`.
        size_of::<(Self, [usize; 2])>().saturating_add(self.owned().map_or(0, |data| data.memory()))
    }

    fn clear(&self) -> Result<(), Error> {
        HostCell::clear(self)
    }

    fn is_being_changed(&self) -> bool {
        matches!(self.try_borrow(), Err(Refusal::InUse))
    }

    fn new_class(&self, subtype: &str, vm: &mut Vm) -> Option<Known> {
        let data = self.try_borrow().ok()?;
        (data.subtype() != subtype).then(|| class_of(&*data, vm))
    }
}

impl<T: HostType> IntoWhisper for T {
    fn into_whisper(self, cx: &mut Context) -> Result<Value, Error> {
        let vm = cx.vm();
        let object = make_object(self, vm);
        Ok(vm.heap.root(Val::Object(object)))
    }
}

/// Each class, and a handle on an environment that has the layout of its members.
type Known = (Rc<Class>, Value);

#[derive(Default)]
struct Classes(RefCell<FxHashMap<TypeId, FxHashMap<Box<str>, Known>>>);

/// An environment that has the layout of a class's members.
pub(super) fn model_of(class: Class, vm: &mut Vm) -> Known {
    let heap = &mut vm.heap;
    let names: Vec<_> = class
        .members
        .iter()
        .map(|(name, _)| heap.intern(name))
        .collect();
    let layout = heap.member_layout(&names);
    let model = heap.new_env(layout, heap.globals, &vec![Val::NIL; names.len()]);
    (Rc::new(class), heap.root(Val::Env(model)))
}

pub(crate) fn make_object<'h, T: HostType>(data: T, vm: &mut Vm<'h>) -> Ptr<'h, value::Object> {
    // If the host's code panics below, the cell keeps a second panic in `Drop` from aborting.
    object_of(Rc::new(HostCell::new(data)), vm)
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
    let (classes, key) = (
        vm.services.state::<Classes>(),
        format!("{:?}", (data.subtype(), names)),
    );
    let mut classes = classes.0.borrow_mut();
    let known = classes
        .entry(TypeId::of::<T>())
        .or_default()
        .entry(key.into());
    let known = known.or_insert_with(|| model_of(Members::numbered(&data, names, accessors), vm));
    object_of_class(Rc::new(HostCell::new(data)), known.clone(), vm)
}

pub(super) fn object_of<'h, T: HostType>(
    cell: Rc<HostCell<T>>,
    vm: &mut Vm<'h>,
) -> Ptr<'h, value::Object> {
    let known = class_of(&*cell.borrow(), vm);
    object_of_class(cell, known, vm)
}

pub(super) fn object_of_class<'h>(
    data: Rc<dyn HostData>,
    (class, model): Known,
    vm: &mut Vm<'h>,
) -> Ptr<'h, value::Object> {
    let model: Ptr<Env> = vm
        .heap
        .env_of(vm.heap.get(&model))
        .expect("the model is held");
    vm.heap.object(data, class, model.layout())
}

fn class_of<T: HostType>(data: &T, vm: &mut Vm) -> Known {
    let classes = vm.services.state::<Classes>();
    let find = || {
        classes
            .0
            .borrow()
            .get(&TypeId::of::<T>())?
            .get(data.subtype())
            .cloned()
    };
    find().unwrap_or_else(|| {
        let known = model_of(Members::of(data), vm);
        let mut classes = classes.0.borrow_mut();
        classes
            .entry(TypeId::of::<T>())
            .or_default()
            .insert(known.0.name.clone(), known.clone());
        known
    })
}
