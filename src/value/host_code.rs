//! A Rust function as the VM calls it, with what is known of it without calling it.

use super::{Class, Heap, Rooted, Val};
use crate::heap::{Marker, Traced};
use crate::sandbox::deeper;
use crate::source::{Result, drop_guarded};
use crate::vm::Context;
use std::rc::Rc;

/// Host code. It gets the object whose member it is (or nil), and the arguments.
pub(crate) type HostFn = dyn Fn(&mut Context, Rooted, &[Rooted]) -> Result<Returned>;

/// The result of host code. Nothing keeps the value alive, so the VM must store it before anything
/// can collect. Code outside the crate cannot name this type, and so cannot return a stale one.
pub struct Returned(Val<'static>);

impl Returned {
    /// Stands for the point in `Heap::unboxed_point`. Only a function whose result is declared as
    /// [`Type::Point`] may return this.
    pub(crate) const UNBOXED_POINT: Self = Self(Val::Unbound);

    #[inline(always)]
    pub(crate) fn new(value: Val) -> Self {
        Self(value.stored())
    }

    #[inline(always)]
    pub(crate) fn get(self, _: &Heap<'static>) -> Val<'static> {
        self.0
    }
}

/// What a Rust type is to a script.
#[derive(Clone, Copy, Default)]
pub(crate) enum Type {
    #[default]
    Any,
    Nil,
    Boolean,
    Integer,
    Number,
    Char,
    Point,
    String,
    Symbol,
    Bytes,
    Procedure,
    Table,
    List(fn() -> Type),
    /// The type, or nil.
    Optional(fn() -> Type),
    /// A host type's name, and the members that it declares without an instance.
    Host(&'static str, fn() -> Class),
    /// A host type behind a pointer that the host shares, so that no result is a copy.
    Shared(fn() -> Type),
    /// A host type of which only the name in Rust is known.
    Handle(&'static str),
}

impl Type {
    /// Whether its conversions, both ways, neither run a script nor collect. Every conversion that
    /// declares one of these types must keep to that, because native code relies on it.
    fn is_plain(self) -> bool {
        match self {
            Self::Nil | Self::Boolean | Self::Integer | Self::Number | Self::Char => true,
            Self::Point | Self::Host(..) | Self::Shared(_) => true,
            Self::Optional(inner) => inner().is_plain(),
            Self::Any | Self::String | Self::Symbol | Self::Bytes | Self::Procedure => false,
            Self::Table | Self::List(_) | Self::Handle(_) => false,
        }
    }
}

/// What is known of a host function without calling it. A method's object is not counted.
#[derive(Default)]
pub(crate) struct Signature {
    pub least: usize,
    pub most: Option<usize>,
    /// The parameters' names, and the help.
    pub described: Option<(Vec<String>, String)>,
    pub parameters: Vec<Type>,
    pub result: Type,
}

/// Shared host code. A sweep may drop it, so a panic in its destructor goes no further.
struct Foreign(Option<Box<HostFn>>);

impl Drop for Foreign {
    fn drop(&mut self) {
        let code = self.0.take();
        let _ = deeper(|| drop_guarded(code));
    }
}

pub(crate) struct HostCode {
    pub name: Rc<str>,
    pub signature: Signature,
    function: Foreign,
    is_leaf: bool,
}

impl HostCode {
    /// Code that may do anything with its `Context`.
    pub fn new(
        name: &str,
        signature: Signature,
        function: impl Fn(&mut Context, Rooted, &[Rooted]) -> Result<Returned> + 'static,
    ) -> Self {
        Self {
            name: name.into(),
            signature,
            function: Foreign(Some(Box::new(function))),
            is_leaf: false,
        }
    }

    /// Declares that the code uses its `Context` only to convert the types of its signature.
    pub fn only_converting(mut self) -> Self {
        let Signature {
            parameters, result, ..
        } = &self.signature;
        self.is_leaf = result.is_plain() && parameters.iter().all(|each| each.is_plain());
        self
    }

    /// A *leaf* function cannot run a script or collect, so native code can call it without first
    /// writing its registers and frames to the fiber.
    #[inline(always)]
    pub fn is_leaf(&self) -> bool {
        self.is_leaf
    }

    #[inline(always)]
    pub fn returns_point(&self) -> bool {
        matches!(self.signature.result, Type::Point)
    }

    #[inline(always)]
    pub fn function(&self) -> &HostFn {
        let code = self.function.0.as_deref();
        code.expect("it is taken only when dropped")
    }

    pub fn describe(&mut self, parameters: &[&str], help: &str) {
        let names = parameters.iter().map(|&name| name.to_owned()).collect();
        self.signature.described = Some((names, help.to_owned()));
    }
}

/// A host function, or a method with its object.
pub(crate) struct HostClosure {
    pub code: Rc<HostCode>,
    receiver: Val<'static>,
}

impl HostClosure {
    #[inline]
    pub fn receiver(&self) -> Val<'_> {
        self.receiver
    }
}

impl Traced for HostClosure {
    fn trace(&self, marker: &mut Marker) {
        marker.value(self.receiver);
    }
}

impl<'h> Heap<'h> {
    pub fn host_closure(&mut self, code: Rc<HostCode>, receiver: Val) -> Val<'h> {
        Val::HostClosure(self.alloc(HostClosure {
            code,
            receiver: receiver.stored(),
        }))
    }
}
