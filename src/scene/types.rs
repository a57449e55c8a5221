//! Signals, connectors and constraints as host types.

use crate::host::Hosted;
use crate::host::primitive::FromVal;
use crate::sandbox::Meter;
use crate::shape::{Connector, Constraint, Rule, Signal, evaluate};
use crate::source::float_text;
use crate::value::Val;
use crate::vm::Vm;
use std::fmt::{self, Display, Formatter};
use std::hash::{Hash, Hasher};
use std::rc::Rc;

/// Declares a host type that has no fields or methods, and how messages ask for it.
macro_rules! plain_type {
    ($type:ty, $name:literal, $wanted:literal $(, $has:ident)* $(; |$this:ident| $memory:expr)?) => {
        impl $crate::host::HostType for $type {
            const NAME: &'static str = $name;
            fn members(&self, _members: &mut $crate::host::Members<Self>) {
                $(_members.$has();)*
            }
            $(fn memory(&self) -> usize {
                let $this = self;
                $memory
            })?
        }

        impl $crate::host::primitive::Wanted for $type {
            const WANTED: &'static str = $wanted;
        }
    };
}

pub(crate) struct Stobj(pub Vec<Signal>);

plain_type!(Signal, "signal", "a signal", displayed);
plain_type!(Stobj, "stobj", "a state vector"; |stobj| stobj.0.len()
    * size_of::<Signal>());

pub(crate) fn as_signal(value: Val) -> Option<Signal> {
    Hosted::<Signal>::of(value).map(|signal| signal.0.borrow().clone())
}

/// A connector, with what it needs to know if it is an object's handle.
#[derive(Clone)]
pub(crate) struct Handle {
    pub point: Connector,
    pub owner: Option<u64>,
    /// The owner's placement, which stays while this is dragged.
    pub held: Option<Connector>,
}

pub(crate) struct Link(pub Rc<Constraint>);

plain_type!(Handle, "connector", "a connector", displayed);
plain_type!(Link, "constraint", "a constraint", hashed, displayed; |link| 128
    + link.0.reads.len() * size_of::<Signal>());

impl PartialEq for Link {
    fn eq(&self, other: &Self) -> bool {
        self.0.id == other.0.id
    }
}

impl Hash for Link {
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        self.0.id.hash(hasher);
    }
}

fn values(signals: &[&Signal]) -> String {
    let values = evaluate(signals, &mut Meter::default()).unwrap_or_default();
    let texts: Vec<String> = values.into_iter().map(float_text).collect();
    texts.join(" ")
}

impl Display for Signal {
    fn fmt(&self, out: &mut Formatter) -> fmt::Result {
        write!(out, "#<signal {}>", values(&[self]))
    }
}

impl Display for Handle {
    fn fmt(&self, out: &mut Formatter) -> fmt::Result {
        write!(out, "#<connector {}>", values(&self.point.0.each_ref()))
    }
}

impl Display for Link {
    fn fmt(&self, out: &mut Formatter) -> fmt::Result {
        match &self.0.rule {
            Rule::Equal(a, b) => write!(out, "#<constraint = {}>", values(&[a, b])),
            Rule::AtMost(a, b) => write!(out, "#<constraint < {}>", values(&[a, b])),
            Rule::Join(point, _) => {
                write!(out, "#<constraint join {}>", values(&point.0.each_ref()))
            }
            Rule::Nail(_, [x, y]) => write!(
                out,
                "#<constraint nail {} {}>",
                float_text(*x),
                float_text(*y)
            ),
        }
    }
}

impl Handle {
    pub fn loose(point: Connector) -> Self {
        Self {
            point,
            owner: None,
            held: None,
        }
    }

    pub fn of(value: Val) -> Option<Self> {
        Hosted::<Self>::of(value).map(|handle| handle.0.borrow().clone())
    }
}

impl FromVal<'_> for Connector {
    const WANTED: &'static str = "a connector";

    fn from_val(value: Val, _: &mut Vm) -> Option<Self> {
        Handle::of(value).map(|handle| handle.point)
    }
}
