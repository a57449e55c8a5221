//! Guest programs as objects.

use super::primitive::Wanted;
use super::scripted::Scripted;
use super::{Context, HostType, IntoWhisper, Members, Symbol};
use crate::guest::{Datum, Field, Int, Machine, Runner, Status, Turn};
use crate::sandbox::{Meter, deeper};
use crate::source::{Error, ErrorKind, Result};
use crate::value::{Heap, HostCell, Tracer, Val, Value};
use std::cell::Ref;

/// A guest program as an object.
pub(crate) struct Guest(pub Runner);

impl Guest {
    /// `Some` if it runs a Whisper procedure.
    pub fn scripted(&self) -> Option<&Scripted> {
        self.0.machine_as()
    }

    /// After a turn that ended no step: whether a step has begun, and goes on in the next turn.
    pub fn is_mid_step(&self) -> bool {
        self.scripted().is_some() && self.0.status == Status::Running
    }
}

impl Wanted for Guest {
    const WANTED: &'static str = "a machine";
}

impl HostType for Guest {
    const NAME: &'static str = "machine";

    fn members(&self, members: &mut Members<Self>) {
        members.field("status", |guest| Symbol(guest.0.status.name().to_owned()));
        members.field("steps", |guest| {
            Field(Datum::Int(num_bigint::BigInt::from(guest.0.steps).into()))
        });
        members.field("language", |guest| Symbol(guest.0.language.to_string()));
        for &name in self.0.machine().field_names() {
            members.field(name, move |guest| guest.0.machine().field(name));
        }
    }

    fn subtype(&self) -> &str {
        &self.0.language
    }

    fn trace(&self, tracer: &mut Tracer) {
        self.scripted().inspect(|own| own.trace(tracer));
    }

    fn memory(&self) -> usize {
        self.0.memory()
    }
}

pub(crate) fn integer<'h>(n: &Int, heap: &mut Heap<'h>) -> Val<'h> {
    if let Int::Small(n) = n {
        Val::Int(*n)
    } else {
        heap.integer(n.big().into_owned())
    }
}

fn field_value<'h>(field: Field, heap: &mut Heap<'h>) -> Result<Val<'h>> {
    Ok(match field.0 {
        Datum::Nil => Val::NIL,
        Datum::Int(n) => integer(&n, heap),
        Datum::Text(text) => heap.string_from(text),
        Datum::List(items) => {
            heap.list_of(items, |heap, item| deeper(|| field_value(item, heap)))?
        }
        Datum::Pair(first, second) => {
            let (first, second) = (integer(&first, heap), integer(&second, heap));
            heap.cons(first, second)
        }
    })
}

impl IntoWhisper for Field {
    fn into_whisper(self, cx: &mut Context) -> Result<Value> {
        let heap = &mut cx.vm().heap;
        field_value(self, heap).map(|value| heap.root(value))
    }
}

pub(crate) fn machine_of<'a, M: Machine>(
    guest: &'a HostCell<Guest>,
    language: &str,
) -> Result<Ref<'a, M>> {
    let wrong = |guest: Ref<Guest>| {
        Error::of(
            ErrorKind::Type,
            format!(
                "expected a {language} machine, found a {} machine",
                guest.0.language
            ),
        )
    };
    Ref::filter_map(guest.borrow(), |guest| guest.0.machine_as()).map_err(wrong)
}

/// Like `machine_of`, for a job that may change the machine. See `Runner::with_machine`.
pub(crate) fn with_machine<M: Machine, T>(
    guest: &HostCell<Guest>,
    language: &str,
    meter: &mut Meter,
    job: impl FnOnce(&mut M, &mut Turn) -> Result<T>,
) -> Result<T> {
    machine_of::<M>(guest, language)?;
    let outcome = guest.borrow_mut().0.with_machine(meter, job);
    outcome.expect("its type has been checked")
}
