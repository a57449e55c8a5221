//! The class of cell that each type of object has.

use super::layout::Layout;
use super::pair::Located;
use super::slots::Slots;
use super::symbol::Symbol;
use super::{Bytes, Condition, Coroutine, HostClosure, Object, Pair, Port, Slot, Str, Table};
use crate::bytecode::Proto;
use crate::heap::{Class, Contents, Traced};
use glam::DVec3;
use num_bigint::BigInt;
use std::cell::{Cell, RefCell};

/// A type whose objects are all one size.
///
/// # Safety
/// The class must be made for this type, and no other class may have its pool.
pub(crate) unsafe trait Fixed: Traced {
    const CLASS: &'static Class;
}

macro_rules! classes {
    ($($pool:literal $type:ty,)*) => {
        $(
            // SAFETY: the pools are checked below.
            unsafe impl Fixed for $type {
                const CLASS: &'static Class = &Class::of::<$type>($pool);
            }
        )*
        /// The first pool that is not one of those.
        const FIXED_POOLS: usize = {
            let mut count = 0;
            $(
                assert!($pool == count);
                count += 1;
            )*
            count
        };
    };
}

classes! {
    0 Pair,
    1 Located,
    2 Slot,
    3 Str,
    4 Symbol,
    5 Table,
    6 BigInt,
    7 Bytes,
    8 DVec3,
    9 Cell<i64>,
    10 RefCell<Port>,
    11 Condition,
    12 Coroutine,
    13 HostClosure,
    14 Object,
    15 Layout,
    16 Proto<'_>,
}

/// Vectors, environments and closures have cells of these sizes, in steps of a value.
const SMALLEST: usize = 32;
pub(super) const LARGEST: usize = 176;
const SIZES: usize = (LARGEST - SMALLEST) / 16 + 1;

static WITH_SLOTS: [Class; SIZES] = {
    const fn class(index: usize) -> Class {
        Class::new(
            FIXED_POOLS + index,
            SMALLEST + 16 * index,
            Contents::SometimesOwning(Slots::drop_cell),
        )
    }
    [
        class(0),
        class(1),
        class(2),
        class(3),
        class(4),
        class(5),
        class(6),
        class(7),
        class(8),
        class(9),
    ]
};

/// The smallest of those classes that holds this many bytes, up to `LARGEST`, and its size.
#[inline(always)]
pub(super) fn with_slots(bytes: usize) -> (&'static Class, usize) {
    let index = bytes.saturating_sub(SMALLEST).div_ceil(16);
    (&WITH_SLOTS[index], SMALLEST + 16 * index)
}
