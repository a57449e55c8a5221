//! How values and objects are laid out, for native code, which reads and makes them itself.

use super::run::Run;
use super::size_classes::{self, Fixed};
use super::slots::{Slots, room_in_cell};
use super::val::{Parts, Payload};
use super::{Closure, Env, Kind, Layout, Object, Pair, Slot, Symbol, Table, Val};
use crate::heap::Class;
use glam::DVec3;
use std::mem::{offset_of, transmute};

pub(crate) const PAIR: &Class = Pair::CLASS;
pub(crate) const CELL: &Class = Slot::CLASS;
pub(crate) const POINT: &Class = DVec3::CLASS;

pub(crate) const PAIR_TAGS: usize = offset_of!(Pair, tags);
pub(crate) const PAIR_PAYLOADS: usize = offset_of!(Pair, payloads);
pub(crate) const PAIR_LOCATED: usize = offset_of!(Pair, located);
pub(crate) const COORDINATES: [usize; 3] = [
    offset_of!(DVec3, x),
    offset_of!(DVec3, y),
    offset_of!(DVec3, z),
];
pub(crate) const ROW_FIRST: usize = offset_of!(Slots, first);
pub(crate) const ROW_LENGTH: usize = offset_of!(Slots, length);
pub(crate) const ROW_CAPACITY: usize = offset_of!(Slots, capacity);
pub(crate) const CLOSURE_CODE: usize = offset_of!(Closure, proto);
pub(crate) const ENV_LAYOUT: usize = offset_of!(Env, layout);
pub(crate) const ENV_PARENT: usize = offset_of!(Env, parent);
pub(crate) const OBJECT_LAYOUT: usize = offset_of!(Object, layout);
pub(crate) const OBJECT_ENV: usize = offset_of!(Object, env);
pub(crate) const SYMBOL_GLOBAL: usize = offset_of!(Symbol, global);

/// Where a table has the first key of its run, the length of that, and the address of its values.
pub(crate) fn table_run() -> [usize; 3] {
    [
        offset_of!(Run, first_key),
        offset_of!(Run, length),
        offset_of!(Run, start),
    ]
    .map(|offset| Table::run_offset() + offset)
}

/// A row of values that lies in its object's cell.
#[derive(Clone, Copy)]
pub(crate) struct Row {
    pub class: &'static Class,
    pub offset: usize,
    pub capacity: usize,
}

impl Row {
    fn of<T>(length: usize, room: usize) -> Option<Self> {
        let (offset, capacity) = (size_of::<T>(), room_in_cell::<T>(length, room)?);
        let (class, _) = size_classes::with_slots(offset + capacity * size_of::<Val>());
        Some(Self {
            class,
            offset,
            capacity: (class.size() - offset) / size_of::<Val>(),
        })
    }

    /// That of a new vector.
    pub fn of_vector(length: usize) -> Option<Self> {
        Self::of::<Slots>(length, 0)
    }

    pub fn of_closure(captures: usize) -> Option<Self> {
        Self::of::<Closure>(captures, 0)
    }

    /// `None` unless every environment with this layout has had it from the start.
    pub fn of_env(layout: &Layout) -> Option<Self> {
        let is_original = !layout.is_extension && layout.members == 0;
        Self::of::<Env>(layout.len(), layout.room).filter(|_| is_original)
    }
}

impl Kind {
    pub fn from_tag(tag: u32) -> Self {
        assert!(tag <= Self::Cell as u32);
        // SAFETY: the tags count up from zero to that one.
        unsafe { transmute::<u32, Self>(tag) }
    }

    pub fn is_immediate(self) -> bool {
        self <= Self::Primitive
    }
}

impl Val<'static> {
    pub const PAYLOAD_OFFSET: usize = offset_of!(Parts, 1);

    #[inline(always)]
    pub fn kind(self) -> Kind {
        Kind::from_tag(self.split().0.into())
    }

    /// Only where a pointer has 64 bits.
    #[inline(always)]
    pub fn payload(self) -> u64 {
        assert!(size_of::<usize>() == size_of::<u64>());
        match self {
            Self::Eof | Self::Unbound => 0,
            // SAFETY: each of the others has a whole word.
            _ => unsafe { self.split().1.assume_init() },
        }
    }

    /// # Safety
    /// The payload must be that of a live value with this tag.
    #[inline(always)]
    pub unsafe fn from_parts(tag: u32, payload: u64) -> Self {
        // SAFETY: the caller promises it.
        unsafe { Self::join(tag as u8, Payload::new(payload)) }
    }

    /// Gives a value in memory its kind, and its payload if that is not there already.
    ///
    /// # Safety
    /// The place must be writable, and hold a valid value afterwards.
    pub unsafe fn retag(place: *mut Self, kind: Kind, payload: Option<u64>) {
        // SAFETY: a value is laid out as its `Parts`.
        unsafe {
            place.cast::<u32>().write(kind as u32);
            if let Some(payload) = payload {
                place
                    .byte_add(Self::PAYLOAD_OFFSET)
                    .cast::<u64>()
                    .write(payload);
            }
        }
    }
}
