//! Rust types as Whisper objects.

use super::primitive::{FromVal, Wanted};
use super::{Context, FromWhisper, HostFunction, IntoWhisper, erase};
use crate::heap::Ptr;
use crate::source::{Error, ErrorKind};
use crate::value::{
    self, Class, Env, Foreign, HostCell, HostData, HostFn, Member, Tracer, Val, Value,
};
use crate::vm::Vm;
use rustc_hash::FxHashMap;
use std::any::{Any, TypeId};
use std::cell::{Ref, RefCell, RefMut};
use std::marker::PhantomData;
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

    /// Declares the fields and methods. An engine asks once for each [`subtype`](Self::subtype).
    fn members(&self, members: &mut Members<Self>) {
        let _ = members;
    }

    /// What `subtype-of` returns, for a type whose values are of several kinds.
    fn subtype(&self) -> &str {
        Self::NAME
    }

    /// Reports each [`Value`] and [`Object`] that this owns, so that a cycle through it can be
    /// collected. One that is not reported is kept alive until the collection after this is dropped.
    ///
    /// A handle that is reported but belongs to something else may turn to nil. If this panics,
    /// nothing that the object holds is collected, and the run fails.
    fn trace(&self, tracer: &mut Tracer) {
        let _ = tracer;
    }

    /// The bytes that it owns outside itself. They count against the memory limit.
    ///
    /// It is asked when the object is made, and in each collection. If it panics, it counts as zero.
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
        if let Ok(Some(data)) = self.0.try_borrow().as_deref() {
            data.trace(tracer);
        }
    }

    fn memory(&self) -> usize {
        let owned = match self.0.try_borrow().as_deref() {
            Ok(Some(data)) => data.memory(),
            _ => 0,
        };
        // With the two counts of its `Rc`.
        size_of::<(Self, [usize; 2])>().saturating_add(owned)
    }

    fn clear(&self) -> Result<(), Error> {
        HostCell::clear(self)
    }
}

/// For the library's own types, whose borrows never overlap.
impl<T> HostCell<T> {
    pub fn borrow(&self) -> Ref<'_, T> {
        Ref::map(self.0.borrow(), |data| {
            data.as_ref().expect("its object is alive")
        })
    }

    pub fn borrow_mut(&self) -> RefMut<'_, T> {
        RefMut::map(self.0.borrow_mut(), |data| {
            data.as_mut().expect("its object is alive")
        })
    }
}

/// The fields and methods of a [`HostType`]. A later member replaces one with the same name.
pub struct Members<T> {
    members: Vec<(Rc<str>, Member)>,
    host: PhantomData<T>,
}

impl<T: HostType> Members<T> {
    /// A field that scripts can read.
    pub fn field<V: IntoWhisper>(
        &mut self,
        name: &str,
        get: impl Fn(&T) -> V + 'static,
    ) -> &mut Self {
        self.add(
            name,
            Member::Field {
                get: Foreign::new(Self::getter(get)),
                set: None,
            },
        )
    }

    /// A field that scripts can read and `set`.
    pub fn field_mut<V: IntoWhisper + FromWhisper>(
        &mut self,
        name: &str,
        get: impl Fn(&T) -> V + 'static,
        set: impl Fn(&mut T, V) + 'static,
    ) -> &mut Self {
        let set: Rc<HostFn> = Rc::new(move |cx, object, values| {
            let (object, value) = (cx.convert::<Object<T>>(object)?, cx.convert(values[0])?);
            set(&mut *object.borrow_mut()?, value);
            Ok(Value::default())
        });
        self.add(
            name,
            Member::Field {
                get: Foreign::new(Self::getter(get)),
                set: Some(Foreign::new(set)),
            },
        )
    }

    /// A method. Its first parameter, after any `&mut Context`, is the object: `&T`, `&mut T`, or
    /// [`Object<T>`] for a method that calls back into Whisper while scripts may use the object.
    pub fn method<M>(&mut self, name: &str, method: impl HostFunction<M>) -> &mut Self {
        self.add(name, Member::Method(Foreign::new(erase(method))))
    }

    fn getter<V: IntoWhisper>(get: impl Fn(&T) -> V + 'static) -> Rc<HostFn> {
        Rc::new(move |cx, object, _| {
            let object = cx.convert::<Object<T>>(object)?;
            let value = get(&*object.borrow()?);
            value.into_whisper(cx)
        })
    }

    fn add(&mut self, name: &str, member: Member) -> &mut Self {
        self.members.retain(|(known, _)| **known != *name);
        self.members.push((name.into(), member));
        self
    }
}

/// A handle on a host object that Rust and scripts share.
pub struct Object<T> {
    value: Value,
    data: Rc<HostCell<T>>,
}

fn in_use<T: HostType>() -> Error {
    Error::of(
        ErrorKind::Host,
        format!("this {} is in use by a call that has not returned", T::NAME),
    )
}

/// Only the destructors in a cycle of objects can meet this.
fn dropped<T: HostType>() -> Error {
    Error::of(
        ErrorKind::Host,
        format!("this {} has been dropped", T::NAME),
    )
}

impl<T: HostType> Object<T> {
    /// Reads the Rust value. It fails while something else is changing it.
    pub fn borrow(&self) -> Result<Ref<'_, T>, Error> {
        let data = self.cell().0.try_borrow().map_err(|_| in_use::<T>())?;
        Ref::filter_map(data, Option::as_ref).map_err(|_| dropped::<T>())
    }

    /// Changes the Rust value. It fails while something else is using it.
    pub fn borrow_mut(&self) -> Result<RefMut<'_, T>, Error> {
        let data = self.cell().0.try_borrow_mut().map_err(|_| in_use::<T>())?;
        RefMut::filter_map(data, Option::as_mut).map_err(|_| dropped::<T>())
    }

    /// The object that a value is, if it has this type.
    pub(crate) fn of(value: &Value) -> Option<Self> {
        let data = value.inspect(|value| match value {
            Val::Object(object) => Some(object.share()),
            _ => None,
        })?;
        Some(Self {
            value: value.sharing_data(),
            data: (data as Rc<dyn Any>).downcast().ok()?,
        })
    }

    /// Handles can be moved out of the data unseen, so the cycle under way keeps all that it held.
    pub(crate) fn cell(&self) -> &HostCell<T> {
        self.value.touch();
        &self.data
    }
}

impl<T> Clone for Object<T> {
    fn clone(&self) -> Self {
        Self {
            value: self.value.sharing_data(),
            data: Rc::clone(&self.data),
        }
    }
}

impl<T> std::fmt::Debug for Object<T> {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        self.value.fmt(f)
    }
}

/// The object as a plain value, which also serves as its environment.
impl<T> AsRef<Value> for Object<T> {
    fn as_ref(&self) -> &Value {
        &self.value
    }
}

impl<T: HostType> FromWhisper for Object<T> {
    fn from_whisper(value: &Value, _: &mut Context) -> Result<Self, Error> {
        Self::of(value).ok_or_else(|| {
            value.inspect(|value| {
                let article = if T::NAME.starts_with(['a', 'e', 'i', 'o', 'u']) {
                    "an"
                } else {
                    "a"
                };
                value.mismatch(&format!("{article} {}", T::NAME))
            })
        })
    }
}

impl<T> IntoWhisper for Object<T> {
    fn into_whisper(self, _: &mut Context) -> Result<Value, Error> {
        Ok(self.value.clone())
    }
}

impl<T> IntoWhisper for &Object<T> {
    fn into_whisper(self, _: &mut Context) -> Result<Value, Error> {
        Ok(self.value.clone())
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

fn new_class<T: HostType>(data: &T, vm: &mut Vm) -> Known {
    let mut members = Members {
        members: Vec::new(),
        host: PhantomData,
    };
    data.members(&mut members);
    let class = Class {
        name: data.subtype().into(),
        members: members.members,
    };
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
    // The host's code runs below. If it panics, the cell keeps a second panic in `Drop` from aborting.
    let cell = Rc::new(HostCell(RefCell::new(Some(data))));
    let (class, model) = class_of(&*cell.borrow(), vm);
    let model: Ptr<Env> = vm
        .heap
        .env_of(vm.heap.get(&model))
        .expect("the model is held");
    vm.heap.object(cell, class, model.layout())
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
        let known = new_class(data, vm);
        let mut classes = classes.0.borrow_mut();
        classes
            .entry(TypeId::of::<T>())
            .or_default()
            .insert(known.0.name.clone(), known.clone());
        known
    })
}

/// A host object as the argument of a primitive.
pub(crate) struct Hosted<'h, T>(pub &'h HostCell<T>);

impl<'h, T: HostType> Hosted<'h, T> {
    pub fn of(value: Val<'h>) -> Option<Self> {
        let Val::Object(object) = value else {
            return None;
        };
        (object.data() as &dyn Any).downcast_ref().map(Self)
    }
}

impl<'h, T: HostType + Wanted> FromVal<'h> for Hosted<'h, T> {
    const WANTED: &'static str = T::WANTED;

    fn from_val(value: Val<'h>, _: &mut Vm<'h>) -> Option<Self> {
        Self::of(value)
    }
}

impl<'h, T: HostType + Wanted> FromVal<'h> for Object<T> {
    const WANTED: &'static str = T::WANTED;

    fn from_val(value: Val<'h>, vm: &mut Vm<'h>) -> Option<Self> {
        Self::of(&vm.heap.root(value))
    }
}
