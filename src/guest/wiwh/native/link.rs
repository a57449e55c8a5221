//! What a chunk's code and Rust agree on.

#![allow(unsafe_code)]

use super::super::burst::{self, Burst, MARGIN};
use super::super::nest::{Allowance, Nest, Watch};
use crate::codegen::Pages;
use crate::guest::Turn;

/// Added to `Port::op` if that operation has not begun, and is to be gone on with.
pub(super) const GOES_ON: usize = 1 << 31;
/// In `Port::op`: the cells are not as the entry takes them to be, and nothing was done.
pub(super) const REFUSED: usize = 1 << 30;
/// From `read`: the byte has not arrived.
pub(super) const PENDING: u32 = 256;

/// A burst, as native code sees it.
#[repr(C)]
pub(super) struct Port<'a, 't> {
    pub op: usize,
    pub pointer: *mut u8,
    pub fuel: i64,
    /// The pointer is clear of the margins if it is less than `room` beyond `lowest`.
    pub lowest: *mut u8,
    pub room: usize,
    pub watches: *mut Watch,
    window: *mut [u8],
    nests: &'a [Nest],
    allowance: &'a mut Allowance,
    turn: &'a mut Turn<'t>,
}

pub(super) struct Code {
    /// What `translate::chunk` made of a part of the burst's plan.
    pub code: Pages,
    /// The operations where it can start, in order.
    pub entries: Vec<usize>,
}

impl Code {
    /// Whether the burst is to go on. `None` if the code cannot start where the burst is.
    pub fn run(&self, burst: &mut Burst) -> Option<bool> {
        let (entry, room) = (self.entries.binary_search(&burst.op).ok()?, burst.room());
        assert_eq!(burst.watches.len(), burst.plan.nests.len());
        let window: *mut [u8] = burst.window;
        let first = window.cast::<u8>();
        let mut port = Port {
            op: 0,
            pointer: first.wrapping_add(burst.index),
            fuel: burst.fuel,
            lowest: first.wrapping_add(MARGIN),
            room,
            watches: burst.watches.as_mut_ptr(),
            window,
            nests: &burst.plan.nests,
            allowance: &mut burst.allowance,
            turn: burst.turn,
        };
        // SAFETY: the code has this signature. It starts clear of the margins, and `State::drift`
        // has it look again before it could reach past them. It touches one watch for each nest.
        unsafe {
            let code: unsafe extern "C" fn(*mut Port, u32) =
                std::mem::transmute(self.code.as_ptr());
            code(&raw mut port, entry as u32);
        }
        let Port {
            op, pointer, fuel, ..
        } = port;
        if op == REFUSED {
            return None;
        }
        (burst.op, burst.index, burst.fuel) = (op & !GOES_ON, pointer.addr() - first.addr(), fuel);
        Some(op & GOES_ON != 0)
    }
}

pub(super) extern "C" fn print(port: &mut Port, byte: u32) {
    port.turn.ports.output.push(byte as u8);
}

pub(super) extern "C" fn read(port: &mut Port) -> u32 {
    burst::read(port.turn).map_or(PENDING, u32::from)
}

/// # Safety
/// The port must be that of a run in progress, and `nest` one of its plan's.
pub(super) unsafe extern "C" fn look(port: &mut Port, nest: usize, pointer: *mut u8, fuel: i64) {
    // SAFETY: both are borrowed by `Code::run`, and the code touches neither until this returns.
    let (window, watch) = unsafe { (&mut *port.window, &mut *port.watches.add(nest)) };
    let index = pointer.addr() - window.as_ptr().addr();
    watch.look(&port.nests[nest], window, index, fuel, port.allowance);
}
