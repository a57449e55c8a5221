//! What scripts can do with a host type.

use super::object::refusal;
use super::{FromWhisper, HostFunction, HostType, IntoWhisper, Object, erase};
use crate::sandbox::deeper;
use crate::source::{Error, Result, guard_host};
use crate::value::{Class, Foreign, HostCell, HostData, HostFn, Member, Operator, Value};
use rustc_hash::FxBuildHasher;
use std::any::Any;
use std::cell::{Cell, Ref};
use std::fmt::Display;
use std::hash::{BuildHasher, Hash};
use std::marker::PhantomData;
use std::rc::Rc;

/// A host's `Display` may show values that hold its own object, so it nests only this deep.
const MOST_SHOWING: usize = 4;

/// The fields and methods of a [`HostType`]. A later member replaces one with the same name.
pub struct Members<T> {
    class: Class,
    host: PhantomData<T>,
}

impl<T: HostType> Members<T> {
    pub(super) fn of(data: &T) -> Class {
        let mut members = Self {
            class: Class::default(),
            host: PhantomData,
        };
        data.members(&mut members);
        Class {
            name: data.subtype().into(),
            ..members.class
        }
    }

    #[cfg(feature = "shapes")]
    pub(super) fn numbered(
        data: &T,
        names: &[&str],
        (get, set): super::host_type::Accessors<T>,
    ) -> Class {
        let field = |(index, &name): (usize, &&str)| {
            let set: Rc<HostFn> = Rc::new(move |cx, object, values| {
                let (object, value) = (cx.convert::<Object<T>>(object)?, cx.convert(values[0])?);
                set(cx, &*object.borrow()?, index, &value).map(|()| Value::default())
            });
            let get = Foreign::new(Self::getter(move |data| get(data, index)));
            (
                name.into(),
                Member::Field {
                    get,
                    set: Some(Foreign::new(set)),
                },
            )
        };
        Class {
            name: data.subtype().into(),
            members: names.iter().enumerate().map(field).collect(),
            ..Class::default()
        }
    }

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
            object.with_mut(|data| set(data, value))?;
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

    /// What a built-in name does to this type. The function gets the operands in the order written,
    /// so `(* 2 v)` and `(* v 2)` need one each. Of several for one operator, the first that can take
    /// the operands is used.
    ///
    /// ```
    /// use whisper::{Engine, HostType, Members, Operator};
    ///
    /// #[derive(PartialEq, PartialOrd)]
    /// struct Metres(f64);
    ///
    /// impl HostType for Metres {
    ///     const NAME: &'static str = "metres";
    ///
    ///     fn members(&self, members: &mut Members<Self>) {
    ///         members.operator(Operator::Add, |a: &Metres, b: &Metres| Metres(a.0 + b.0));
    ///         members.operator(Operator::Multiply, |times: f64, a: &Metres| Metres(times * a.0));
    ///         members.ordered();
    ///     }
    /// }
    ///
    /// let mut engine = Engine::new();
    /// engine.set_global("step", Metres(0.8)).unwrap();
    /// assert!(engine.eval::<bool>("(< (+ step step) (* 3 step))").unwrap());
    /// ```
    pub fn operator<M>(&mut self, operator: Operator, function: impl HostFunction<M>) -> &mut Self {
        self.class
            .operators
            .push((operator, Foreign::new(erase(function))));
        self
    }

    /// Has `=` and `equal?` use the type's own equality. As keys of a table, its values are then all
    /// compared with one another, unless it is [`hashed`](Self::hashed).
    pub fn equatable(&mut self) -> &mut Self
    where
        T: PartialEq,
    {
        self.class.protocols.equal = Some(|a, b| with_both(a, b, T::eq));
        self
    }

    /// Like [`equatable`](Self::equatable), and `<`, `>`, `min` and the rest use its order.
    pub fn ordered(&mut self) -> &mut Self
    where
        T: PartialOrd,
    {
        self.class.protocols.order = Some(|a, b| with_both(a, b, T::partial_cmp));
        self.equatable()
    }

    /// Like [`equatable`](Self::equatable), and tables use its hash.
    pub fn hashed(&mut self) -> &mut Self
    where
        T: Hash + PartialEq,
    {
        self.class.protocols.hash =
            Some(|data| with_one(data, |data: &T| FxBuildHasher.hash_one(data)));
        self.equatable()
    }

    /// Has it print as its `Display` does.
    pub fn displayed(&mut self) -> &mut Self
    where
        T: Display,
    {
        self.class.protocols.show = Some(show::<T>);
        self
    }

    fn getter<V: IntoWhisper>(get: impl Fn(&T) -> V + 'static) -> Rc<HostFn> {
        Rc::new(move |cx, object, _| {
            let object = cx.convert::<Object<T>>(object)?;
            let value = object.with(&get)?;
            value.into_whisper(cx)
        })
    }

    fn add(&mut self, name: &str, member: Member) -> &mut Self {
        self.class.members.retain(|(known, _)| **known != *name);
        self.class.members.push((name.into(), member));
        self
    }
}

/// `None` if the data is of another type.
#[inline]
fn borrowed<T: HostType>(data: &dyn HostData) -> Result<Option<Ref<'_, T>>> {
    let cell = (data as &dyn Any).downcast_ref::<HostCell<T>>();
    cell.map(|cell| cell.try_borrow().map_err(refusal::<T>))
        .transpose()
}

#[inline]
fn with_both<T: HostType, R>(
    a: &dyn HostData,
    b: &dyn HostData,
    job: impl FnOnce(&T, &T) -> R,
) -> Result<Option<R>> {
    match (borrowed::<T>(a)?, borrowed::<T>(b)?) {
        (Some(a), Some(b)) => guard_host(|| Ok(Some(job(&a, &b)))),
        _ => Ok(None),
    }
}

fn with_one<T: HostType, R>(data: &dyn HostData, job: impl FnOnce(&T) -> R) -> Result<R> {
    let data = borrowed::<T>(data)?.expect("a class is given only data of its own type");
    guard_host(|| Ok(job(&data)))
}

fn show<T: HostType + Display>(data: &dyn HostData) -> Result<String> {
    thread_local!(static SHOWING: Cell<usize> = const { Cell::new(0) });
    let depth = SHOWING.get();
    if depth == MOST_SHOWING {
        return Err(Error::new("it is nested too deeply to show"));
    }
    SHOWING.set(depth + 1);
    let text = deeper(|| with_one(data, T::to_string));
    SHOWING.set(depth);
    text
}
