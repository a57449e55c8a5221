//! Signals, connectors and constraints as host types.

use crate::host::Hosted;
use crate::host::primitive::FromVal;
use crate::shape::{Connector, Constraint, Signal};
use crate::value::Val;
use crate::vm::Vm;
use std::rc::Rc;

/// Declares a host type that has no members, and how messages ask for it.
macro_rules! plain_type {
    ($type:ty, $name:literal, $wanted:literal $(, |$this:ident| $memory:expr)?) => {
        impl $crate::host::HostType for $type {
            const NAME: &'static str = $name;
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

plain_type!(Signal, "signal", "a signal");
plain_type!(Stobj, "stobj", "a state vector", |stobj| stobj.0.len()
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

plain_type!(Handle, "connector", "a connector");
plain_type!(Link, "constraint", "a constraint", |link| 128
    + link.0.reads.len() * size_of::<Signal>());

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
