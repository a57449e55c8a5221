//! What all host objects of one subtype share.

use super::{HostCode, HostData, Type, Value};
use crate::source::Result;
use std::cmp::Ordering;
use std::rc::Rc;

/// Something that scripts do to a value by way of a built-in name. See
/// [`Members::operator`](crate::Members::operator).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Operator {
    /// `(+ a b)`
    Add,
    /// `(- a b)`
    Subtract,
    /// `(* a b)`
    Multiply,
    /// `(/ a b)`
    Divide,
    /// `(- a)`
    Negate,
    /// `(vector-ref object index)` and `(table-ref object key)`
    Index,
    /// `(vector-set! object index value)` and `(table-set! object key value)`
    SetIndex,
    /// `(length object)`, `(vector-length object)` and `(table-count object)`
    Length,
    /// `(dolist (item object) …)`. It returns a list of the items.
    Items,
}

pub(crate) struct Member {
    pub name: Rc<str>,
    pub kind: MemberKind,
}

pub(crate) enum MemberKind {
    Field {
        get: Rc<HostCode>,
        set: Option<Rc<HostCode>>,
        /// The setter is known to change the Rust value itself, and not something that the value refers to.
        is_stored: bool,
    },
    /// A field that is an object whose Rust value lives inside the owner's. The code makes that object.
    View(Rc<HostCode>),
    Method(Rc<HostCode>),
    Constant(Value),
}

impl Member {
    /// The code whose signature has the member's type and help.
    pub fn code(&self) -> Option<&HostCode> {
        match &self.kind {
            MemberKind::Field { get: code, .. }
            | MemberKind::View(code)
            | MemberKind::Method(code) => Some(code),
            MemberKind::Constant(_) => None,
        }
    }
}

/// Whether scripts can add names to an object.
#[derive(Clone, Copy, Default, PartialEq)]
pub(crate) enum Seal {
    #[default]
    Open,
    /// Scripts cannot bind a name in it.
    Module,
    /// Besides that, a `set` inside it cannot create a global, since that is most likely a misspelt field.
    Sealed,
}

/// `None` if the two are of different types.
type Comparison<T> = fn(&dyn HostData, &dyn HostData) -> Result<Option<T>>;

pub(crate) type Show = fn(&dyn HostData) -> Result<String>;
pub(crate) type Order = Comparison<Option<Ordering>>;

/// What a host type has from Rust's own traits. These need no engine, so they can run anywhere.
#[derive(Clone, Copy, Default)]
pub(crate) struct Protocols {
    pub order: Option<Order>,
    pub equal: Option<Comparison<bool>>,
    pub hash: Option<fn(&dyn HostData) -> Result<u64>>,
    pub show: Option<Show>,
}

/// What a description of a type says of one of its subtypes.
#[derive(Clone)]
pub(crate) struct Subtype {
    pub name: String,
    pub help: String,
    /// The names of the members that were declared for it.
    pub members: Vec<String>,
}

#[derive(Default)]
pub(crate) struct Class {
    pub name: Box<str>,
    pub help: &'static str,
    /// The type that this is a subtype of, and its name in Rust. A module has neither.
    pub host_type: Type,
    pub rust_name: &'static str,
    pub members: Vec<Member>,
    /// Only a class that describes a whole type has these.
    pub subtypes: Vec<Subtype>,
    /// In the order that they are tried.
    pub operators: Vec<(Operator, HostCode)>,
    pub protocols: Protocols,
    pub seal: Seal,
}
