//! A host object that is an argument of a call. The call keeps it alive, so borrowing its Rust value
//! takes no handle.

use super::HostType;
use super::host_type::own_bytes;
use super::object::{not_of_type, refusal};
use crate::source::Error;
use crate::value::{HostCell, Reading, Rooted, Val, Writing};
use crate::vm::Context;
use std::any::Any;

pub struct Borrowed<'a, T> {
    object: Rooted<'a>,
    cell: &'a HostCell<T>,
}

impl<'a, T: HostType> Borrowed<'a, T> {
    #[inline(always)]
    pub(super) fn of(object: Rooted<'a>, cx: &mut Context) -> Result<Self, Error> {
        let data = object.host_data();
        match data.and_then(|data| (data as &dyn Any).downcast_ref()) {
            Some(cell) => Ok(Self { object, cell }),
            None => {
                let heap = &mut cx.vm().heap;
                Err(not_of_type::<T>(&heap.root(object.get(heap))))
            }
        }
    }

    #[inline(always)]
    pub(super) fn read(&self) -> Result<Reading<'a, T>, Error> {
        self.cell.read().map_err(refusal::<T>)
    }

    /// The VM will look at the object's size and subtype after the call, unless `end_write` finds
    /// that there is no need.
    #[inline(always)]
    pub(super) fn write(&self, cx: &mut Context) -> Result<Writing<'a, T>, Error> {
        let heap = &mut cx.vm().heap;
        heap.note_change(self.object.get(heap));
        self.cell.write().map_err(refusal::<T>)
    }

    /// For most types `memory` and `subtype` are constants, and this is a few comparisons.
    #[inline(always)]
    pub(super) fn end_write(&self, cx: &mut Context) {
        let heap = &mut cx.vm().heap;
        if let (Val::Object(object), Ok(data)) = (self.object.get(heap), self.cell.try_borrow())
            && object.data_bytes() == own_bytes::<T>()
            && data.memory() == 0
            && *data.subtype() == *object.class().name
        {
            heap.forget_change(object);
        }
    }
}
