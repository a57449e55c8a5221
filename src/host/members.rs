//! What scripts can do with a host type.

use super::borrowed::Borrowed;
use super::function::{Role, erase};
use super::object::refusal;
use super::types::{Argument, host_type, parameter_type, result_type};
use super::view::{Projection, view_of};
use super::{FromWhisper, HostFunction, HostType, IntoWhisper};
use crate::sandbox::deeper;
use crate::source::{Error, Result, guard_host};
use crate::value::{
    Class, HostCell, HostCode, HostData, Member, MemberKind, Operator, Reading, Returned, Seal,
    Signature, Subtype, Type, Val,
};
use rustc_hash::FxBuildHasher;
use std::any::Any;
use std::cell::Cell;
use std::fmt::Display;
use std::hash::{BuildHasher, Hash};
use std::marker::PhantomData;
use std::rc::Rc;

/// A host's `Display` may show values that hold its own object, so it nests only this deep.
const MOST_SHOWING: usize = 4;

/// The fields and methods of a [`HostType`]. A later member replaces one with the same name.
pub struct Members<T> {
    class: Class,
    /// The members of every subtype are wanted, to describe the type.
    is_for_all: bool,
    /// The last thing declared was a subtype, and not a member.
    follows_subtype: bool,
    host: PhantomData<T>,
}

/// The signature of a getter, or with a parameter that of a setter.
fn accessor(parameters: Vec<Type>, result: Type) -> Signature {
    Signature {
        least: parameters.len(),
        most: Some(parameters.len()),
        described: None,
        parameters,
        result,
    }
}

fn named(mut code: HostCode, name: &str) -> Rc<HostCode> {
    code.name = name.into();
    Rc::new(code)
}

impl<T: HostType> Members<T> {
    fn new(name: &str, is_for_all: bool) -> Self {
        let class = Class {
            name: name.into(),
            help: T::HELP,
            host_type: host_type::<T>(),
            rust_name: std::any::type_name::<T>(),
            ..Class::default()
        };
        Self {
            class,
            is_for_all,
            follows_subtype: false,
            host: PhantomData,
        }
    }

    pub(super) fn of(data: &T) -> Class {
        let mut members = Self::new(data.subtype(), false);
        data.members(&mut members);
        members.class
    }

    /// What the type declares without a value, for all of its subtypes together.
    pub(super) fn declared() -> Class {
        let mut members = Self::new(T::NAME, true);
        T::declare(&mut members);
        members.class
    }

    #[cfg(feature = "shapes")]
    pub(super) fn numbered(
        data: &T,
        names: &[&str],
        (get, set): super::host_type::Accessors<T>,
    ) -> Class {
        let mut members = Self::new(data.subtype(), false);
        // Each value has fields of its own, so these say nothing of the type.
        members.class.host_type = Type::Any;
        for (index, name) in names.iter().enumerate() {
            members.property_mut(
                name,
                move |data: &T| get(data, index),
                move |cx: &mut crate::Context, data: &T, value: crate::Value| {
                    set(cx, data, index, &value)
                },
            );
        }
        members.class
    }

    /// A field that scripts can read.
    pub fn field<V: IntoWhisper>(
        &mut self,
        name: &str,
        get: impl Fn(&T) -> V + 'static,
    ) -> &mut Self {
        self.add_field(name, Self::getter(get), None)
    }

    /// A field that scripts can read and `set`.
    pub fn field_mut<V: IntoWhisper + FromWhisper>(
        &mut self,
        name: &str,
        get: impl Fn(&T) -> V + 'static,
        set: impl Fn(&mut T, V) + 'static,
    ) -> &mut Self {
        let signature = accessor(vec![parameter_type::<V>()], Type::Nil);
        let set = HostCode::new(name, signature, move |cx, object, values| {
            let object = Borrowed::<T>::of(object, cx)?;
            let value = V::from_whisper_argument(Argument(values[0]), cx)?;
            set(&mut *object.write(cx)?, value);
            object.end_write(cx);
            Ok(Returned::new(Val::NIL))
        });
        self.add_field(name, Self::getter(get), Some(set.only_converting()))
    }

    /// A field whose getter has the form of a [method](Self::method) with no arguments. So it can take
    /// a `&mut Context` or the host's [`Data`](crate::Data), and the object can be an id whose fields live
    /// there.
    pub fn property<M>(&mut self, name: &str, get: impl HostFunction<M>) -> &mut Self {
        self.add_field(name, erase(get, Role::Method), None)
    }

    /// A [property](Self::property) that scripts can `set`. The setter has the form of a method with one
    /// argument. It can refuse a value by returning an `Err`.
    ///
    /// ```
    /// # fn main() -> Result<(), whisper::Error> {
    /// use whisper::{Data, Engine, HostType, Members};
    ///
    /// struct World { hp: Vec<i64> }
    /// struct Entity(usize);
    ///
    /// impl HostType for Entity {
    ///     const NAME: &'static str = "entity";
    ///
    ///     fn declare(members: &mut Members<Self>) {
    ///         members.property_mut(
    ///             "hp",
    ///             |Data(world): Data<World>, id: &Entity| world.hp[id.0],
    ///             |Data(world): Data<World>, id: &Entity, hp: i64| world.hp[id.0] = hp,
    ///         );
    ///     }
    /// }
    ///
    /// let (mut engine, mut world) = (Engine::new(), World { hp: vec![10, 20] });
    /// engine.set_global("boss", Entity(1))?;
    /// engine.lend_data(&mut world, |engine| engine.eval::<()>("(boss (set hp (- hp 5)))"))?;
    /// assert_eq!(world.hp, [10, 15]);
    /// # Ok(()) }
    /// ```
    pub fn property_mut<G, S>(
        &mut self,
        name: &str,
        get: impl HostFunction<G>,
        set: impl HostFunction<S>,
    ) -> &mut Self {
        let set = erase(set, Role::Setter);
        self.add_field(name, erase(get, Role::Method), Some(set))
    }

    /// A field that is itself a host type. Scripts get a *view*: an object that reads and changes the
    /// field where it is, so `(unit (bag (add item)))` changes the unit's own bag. A view keeps its
    /// owner alive, and borrows the whole owner while one of its members runs.
    pub fn view<U: HostType>(
        &mut self,
        name: &str,
        get: fn(&T) -> &U,
        get_mut: fn(&mut T) -> &mut U,
    ) -> &mut Self {
        let signature = accessor(Vec::new(), host_type::<U>());
        let make = HostCode::new(name, signature, move |cx, owner, _| {
            view_of(cx.convert(owner)?, Projection { get, get_mut }, cx)
        });
        self.add(name, MemberKind::View(Rc::new(make.only_converting())))
    }

    /// A method. Its first parameter, after any `&mut Context` or `Data`, is the object: `&T`, `&mut T`, or
    /// [`Object<T>`](crate::Object) for a method that calls back into Whisper while scripts may use the object.
    pub fn method<M>(&mut self, name: &str, method: impl HostFunction<M>) -> &mut Self {
        let code = named(erase(method, Role::Method), name);
        self.add(name, MemberKind::Method(code))
    }

    /// Sets the help of the member or subtype that was declared last. For a method, it also names the
    /// parameters after the object. `help`, editors and the reference show them.
    pub fn described(&mut self, parameters: &[&str], help: &str) -> &mut Self {
        if self.follows_subtype {
            if let Some(subtype) = self.class.subtypes.last_mut() {
                subtype.help = help.trim().to_owned();
            }
        } else if let Some(
            MemberKind::Field { get: code, .. } | MemberKind::View(code) | MemberKind::Method(code),
        ) = self.class.members.last_mut().map(|member| &mut member.kind)
            && let Some(code) = Rc::get_mut(code)
        {
            code.describe(parameters, help);
        }
        self
    }

    /// Adds members that only the values of one [subtype](HostType::subtype) have, such as the fields of
    /// one variant of an enum.
    pub fn for_subtype(&mut self, subtype: &str, declare: impl FnOnce(&mut Self)) -> &mut Self {
        if self.is_for_all {
            // Subtypes may give one name different meanings, and a description needs them all.
            let mut others = std::mem::take(&mut self.class.members);
            declare(self);
            let names = self
                .class
                .members
                .iter()
                .map(|member| member.name.to_string());
            self.class.subtypes.push(Subtype {
                name: subtype.to_owned(),
                help: String::new(),
                members: names.collect(),
            });
            others.append(&mut self.class.members);
            self.class.members = others;
        } else if *self.class.name == *subtype {
            declare(self);
        }
        self.follows_subtype = true;
        self
    }

    /// Stops scripts from adding names to the type's objects. A misspelt `(boss (set hpp 5))` is then an
    /// error, where it would have created a global.
    pub fn sealed(&mut self) -> &mut Self {
        self.class.seal = Seal::Sealed;
        self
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
    ///     fn declare(members: &mut Members<Self>) {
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
        let code = erase(function, Role::Function);
        self.class.operators.push((operator, code));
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

    fn getter<V: IntoWhisper>(get: impl Fn(&T) -> V + 'static) -> HostCode {
        let signature = accessor(Vec::new(), result_type::<V>());
        let get = HostCode::new("", signature, move |cx, object, _| {
            let value = get(&*Borrowed::<T>::of(object, cx)?.read()?);
            value.into_whisper_result(cx)
        });
        get.only_converting()
    }

    fn add_field(&mut self, name: &str, get: HostCode, set: Option<HostCode>) -> &mut Self {
        let (get, set) = (named(get, name), set.map(|set| named(set, name)));
        self.add(
            name,
            MemberKind::Field {
                get,
                set,
                is_stored: false,
            },
        )
    }

    /// Notes that the field that was added last is a part of the Rust value.
    pub(super) fn stored(&mut self) {
        let last = self.class.members.last_mut().map(|member| &mut member.kind);
        if let Some(MemberKind::Field { is_stored, .. }) = last {
            *is_stored = true;
        }
    }

    fn add(&mut self, name: &str, kind: MemberKind) -> &mut Self {
        self.class.members.retain(|known| *known.name != *name);
        self.follows_subtype = false;
        let name = name.into();
        self.class.members.push(Member { name, kind });
        self
    }
}

/// `None` if the data is of another type.
#[inline]
fn borrowed<T: HostType>(data: &dyn HostData) -> Result<Option<Reading<'_, T>>> {
    let cell = (data as &dyn Any).downcast_ref::<HostCell<T>>();
    cell.map(|cell| cell.read().map_err(refusal::<T>))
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
