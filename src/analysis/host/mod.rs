//! What a host gives its scripts: the contents of a declarations file.
//!
//! `describe` takes the declarations from an engine, `write` and `read` convert them to and from the
//! file, `declare` adds them to the facts of an analysis, and `markdown` makes a reference of them.

mod declare;
mod describe;
#[cfg(feature = "cli")]
mod markdown;
mod read;
mod write;

pub(super) use declare::{Hook, HostFacts, declare};
#[cfg(feature = "cli")]
pub(crate) use markdown::reference;
pub(super) use read::read;

use super::signature::Signature;
use super::tree::NodeId;
use crate::value::{Subtype, Value};
use crate::vm::Vm;
use std::fmt;

/// The version of the file's format. Files of version 1 do not state one, and have no types.
const FORMAT: u32 = 2;

/// The types that are written as one word.
const PLAIN_TYPES: [&str; 12] = [
    "any",
    "nil",
    "boolean",
    "integer",
    "number",
    "char",
    "point",
    "string",
    "symbol",
    "bytevector",
    "procedure",
    "table",
];

/// Lists and optional values nest this deep in a type.
const DEEPEST_TYPE: usize = 32;

/// The text of a declarations file, for the names that code in `scope` can see.
pub(crate) fn declarations(scope: &Value, vm: &mut Vm) -> String {
    write::write(&describe::describe(scope, vm), &mut vm.heap)
}

#[derive(Default)]
pub(super) struct Declarations {
    globals: Vec<Item>,
    /// The procedures that scripts define and the host calls.
    hooks: Vec<Item>,
    types: Vec<HostType>,
}

struct HostType {
    name: String,
    help: String,
    is_sealed: bool,
    /// Its objects may have members that are not listed.
    is_partial: bool,
    members: Vec<Item>,
    subtypes: Vec<Subtype>,
}

/// A global, a hook, or a member of a type or a module.
#[derive(Clone)]
struct Item {
    name: String,
    help: String,
    kind: Kind,
    /// Its name's node, if it was read from a file.
    node: NodeId,
}

#[derive(Clone)]
enum Kind {
    Value(Type),
    Field(Access, Type),
    Procedure(Vec<Parameter>, Type),
    Macro,
    Module(Vec<Item>),
}

#[derive(Clone, Copy, PartialEq)]
enum Access {
    Writable,
    ReadOnly,
    View,
}

impl Access {
    const ALL: [Self; 3] = [Self::Writable, Self::ReadOnly, Self::View];

    /// What the form of such a field starts with.
    fn word(self) -> &'static str {
        match self {
            Self::Writable => "field",
            Self::ReadOnly => "read-only",
            Self::View => "view",
        }
    }
}

#[derive(Clone, PartialEq)]
struct Parameter {
    name: String,
    part: Part,
    type_: Type,
}

/// The parts of a parameter list, in order.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
enum Part {
    Required,
    Optional,
    Rest,
    Key,
}

impl Part {
    const MARKED: [(Self, &str); 3] = [
        (Self::Optional, "&optional"),
        (Self::Rest, "&rest"),
        (Self::Key, "&key"),
    ];
}

#[derive(Clone, PartialEq)]
enum Type {
    /// One of `PLAIN_TYPES`.
    Plain(&'static str),
    Object(String),
    /// An object that is made for each read of a field, so that changing it does not change the field.
    Copy(String),
    List(Box<Type>),
    Optional(Box<Type>),
}

const ANY: Type = Type::Plain("any");

impl fmt::Display for Type {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Plain(name) => f.write_str(name),
            Self::Object(name) => f.write_str(name),
            Self::Copy(name) => write!(f, "{name}, a copy"),
            Self::List(inner) if matches!(**inner, Self::Optional(_)) => {
                write!(f, "list of ({inner})")
            }
            Self::List(inner) => write!(f, "list of {inner}"),
            Self::Optional(inner) => write!(f, "{inner} or nil"),
        }
    }
}

impl Item {
    fn new(name: &str, help: &str, kind: Kind) -> Self {
        Self {
            name: name.to_owned(),
            help: help.trim().to_owned(),
            kind,
            node: NodeId::default(),
        }
    }

    /// How it is used, in the style of `help`.
    fn usage(&self) -> String {
        let name = &self.name;
        let parameter = |Parameter { name, part, .. }: &Parameter| match part {
            Part::Required => format!(" {name}"),
            Part::Optional => format!(" [{name}]"),
            Part::Rest => format!(" {name}…"),
            Part::Key => format!(" [:{name} {name}]"),
        };
        match &self.kind {
            Kind::Procedure(parameters, _) => {
                format!(
                    "({name}{})",
                    String::from_iter(parameters.iter().map(parameter))
                )
            }
            Kind::Macro => format!("({name} operands…)"),
            Kind::Value(_) | Kind::Field(..) | Kind::Module(_) => name.clone(),
        }
    }

    /// Its types in words. It is empty if none is known.
    fn types(&self) -> String {
        match &self.kind {
            Kind::Value(ANY) | Kind::Macro => String::new(),
            Kind::Module(_) => "module".to_owned(),
            Kind::Value(type_) | Kind::Field(Access::Writable, type_) => type_.to_string(),
            Kind::Field(Access::ReadOnly, type_) => format!("{type_}, read-only"),
            Kind::Field(Access::View, type_) => format!("{type_}, a view"),
            Kind::Procedure(parameters, result) => {
                let typed = parameters.iter().filter(|each| each.type_ != ANY);
                let typed = typed.map(|each| format!("{}: {}", each.name, each.type_));
                let result = (*result != ANY).then(|| format!("returns {result}"));
                Vec::from_iter(typed.chain(result)).join(", ")
            }
        }
    }

    fn signature(&self) -> Signature {
        let parameters = match &self.kind {
            Kind::Procedure(parameters, _) => &parameters[..],
            _ => &[],
        };
        let of = |part| parameters.iter().filter(move |each| each.part == part);
        let (least, optional) = (of(Part::Required).count(), of(Part::Optional).count());
        let help = format!("{}\n\n{}", self.types(), self.help);
        Signature {
            least,
            fixed: least + optional,
            is_variadic: parameters.len() > least + optional || matches!(self.kind, Kind::Macro),
            keywords: of(Part::Key).map(|key| format!(":{}", key.name)).collect(),
            has_extras: false,
            usage: self.usage(),
            help: help.trim().to_owned(),
        }
    }
}
