//! Rust types as Whisper objects.

use super::primitive::FromVal;
use super::{Context, FromWhisper, HostFunction, IntoWhisper, erase};
use crate::heap::Ptr;
use crate::source::{Error, ErrorKind};
use crate::value::{self, Class, Foreign, HostData, HostFn, Layout, Member, Tracer, Val, Value};
use crate::vm::Vm;
use rustc_hash::FxHashMap;
use std::any::{Any, TypeId};
use std::cell::{Cell, Ref, RefCell, RefMut};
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
    /// collected. One that is not reported is kept alive for as long as this is.
    ///
    /// It runs during a collection, so it must not panic or use an engine.
    fn trace(&self, tracer: &mut Tracer) {
        let _ = tracer;
    }

    /// The bytes that it owns outside itself. They count against the memory limit.
    ///
    /// It runs during a collection, so it must not panic or use an engine.
    fn memory(&self) -> usize {
        0
    }
}

impl<T: HostType> HostData for RefCell<T> {
    fn trace(&self, tracer: &mut Tracer) {
        // While it is borrowed its handles go unreported, which makes them roots.
        if let Ok(data) = self.try_borrow() {
            data.trace(tracer);
        }
    }

    fn memory(&self) -> usize {
        // The counts of its `Rc`, and its entry in the heap's list of holders.
        32 + size_of::<Self>() + self.try_borrow().map_or(0, |data| data.memory())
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
                get: Self::getter(get),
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
        let set: Rc<HostFn> = Rc::new(move |vm, object, values| {
            let cx = &mut Context { vm };
            let (object, value) = (cx.convert::<Object<T>>(object)?, cx.convert(values[0])?);
            set(&mut *object.borrow_mut()?, value);
            Ok(Val::Nil)
        });
        self.add(
            name,
            Member::Field {
                get: Self::getter(get),
                set: Some(set),
            },
        )
    }

    /// A method. Its first parameter, after any `&mut Context`, is the object: `&T`, `&mut T`, or
    /// [`Object<T>`] for a method that calls back into Whisper while scripts may use the object.
    pub fn method<M>(&mut self, name: &str, method: impl HostFunction<M>) -> &mut Self {
        self.add(name, Member::Method(erase(method)))
    }

    fn getter<V: IntoWhisper>(get: impl Fn(&T) -> V + 'static) -> Rc<HostFn> {
        Rc::new(move |vm, object, _| {
            let cx = &mut Context { vm };
            let object = cx.convert::<Object<T>>(object)?;
            let value = get(&*object.borrow()?);
            let value = value.into_whisper(cx)?;
            cx.vm.heap.own(&value)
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
    data: Rc<RefCell<T>>,
}

fn in_use<T: HostType>() -> Error {
    Error::of(
        ErrorKind::Host,
        format!("this {} is in use by a call that has not returned", T::NAME),
    )
}

impl<T: HostType> Object<T> {
    /// Reads the Rust value. It fails while something else is changing it.
    pub fn borrow(&self) -> Result<Ref<'_, T>, Error> {
        RefCell::try_borrow(&self.data).map_err(|_| in_use::<T>())
    }

    /// Changes the Rust value. It fails while something else is using it.
    pub fn borrow_mut(&self) -> Result<RefMut<'_, T>, Error> {
        RefCell::try_borrow_mut(&self.data).map_err(|_| in_use::<T>())
    }
}

impl<T> Clone for Object<T> {
    fn clone(&self) -> Self {
        Self {
            value: self.value.clone(),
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
        let data = if let Val::Object(object) = value.peek() {
            (Rc::clone(&object.data) as Rc<dyn Any>).downcast().ok()
        } else {
            None
        };
        let article = if T::NAME.starts_with(['a', 'e', 'i', 'o', 'u']) {
            "an"
        } else {
            "a"
        };
        data.map(|data| Self {
            value: value.clone(),
            data,
        })
        .ok_or_else(|| value.peek().mismatch(&format!("{article} {}", T::NAME)))
    }
}

impl<T> IntoWhisper for Object<T> {
    fn into_whisper(self, _: &mut Context) -> Result<Value, Error> {
        Ok(self.value)
    }
}

impl<T> IntoWhisper for &Object<T> {
    fn into_whisper(self, _: &mut Context) -> Result<Value, Error> {
        Ok(self.value.clone())
    }
}

impl<T: HostType> IntoWhisper for T {
    fn into_whisper(self, cx: &mut Context) -> Result<Value, Error> {
        let object = make_object(self, cx.vm);
        Ok(cx.vm.heap.root(Val::Object(object)))
    }
}

/// Each class with its layout, and a handle on an environment that keeps the layout alive.
type Known = (Rc<Class>, Ptr<Layout>, Value);

#[derive(Default)]
struct Classes(RefCell<FxHashMap<TypeId, FxHashMap<Box<str>, Known>>>);

pub(crate) fn make_object<T: HostType>(data: T, vm: &mut Vm) -> Ptr<value::Object> {
    let classes = vm.services.state::<Classes>();
    let find = || {
        classes
            .0
            .borrow()
            .get(&TypeId::of::<T>())?
            .get(data.subtype())
            .map(|(class, layout, _)| (Rc::clone(class), *layout))
    };
    let (class, layout) = find().unwrap_or_else(|| {
        let mut members = Members {
            members: Vec::new(),
            host: PhantomData,
        };
        data.members(&mut members);
        let class = Rc::new(Class {
            name: data.subtype().into(),
            members: members.members,
        });
        let heap = &mut vm.heap;
        let names: Vec<_> = class
            .members
            .iter()
            .map(|(name, _)| heap.intern(name))
            .collect();
        let layout = heap.layout(&names, names.len());
        let keeper = heap.new_env(layout, heap.globals, &vec![Val::Nil; names.len()]);
        let known = (Rc::clone(&class), layout, heap.root(Val::Env(keeper)));
        classes
            .0
            .borrow_mut()
            .entry(TypeId::of::<T>())
            .or_default()
            .insert(class.name.clone(), known);
        (class, layout)
    });
    let data: Rc<dyn HostData> = Rc::new(RefCell::new(data));
    vm.heap.add_holder(&data);
    vm.heap.alloc(value::Object {
        class: Foreign::new(class),
        data: Foreign::new(data),
        layout,
        env: Cell::new(None),
    })
}

/// A host object as the argument of a primitive.
pub(crate) struct Hosted<T: 'static>(pub &'static RefCell<T>);

impl<T: HostType> Hosted<T> {
    pub fn of(value: Val) -> Option<Self> {
        let Val::Object(object) = value else {
            return None;
        };
        (&**object.get().data as &dyn Any).downcast_ref().map(Self)
    }
}

impl<T: HostType + super::primitive::Wanted> FromVal for Hosted<T> {
    const WANTED: &'static str = T::WANTED;

    fn from_val(value: Val, _: &mut Vm) -> Option<Self> {
        Self::of(value)
    }
}
