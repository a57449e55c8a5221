//! Turns the interpreter aside into native code, and answers the compiling tier's questions.

use super::{Capture, Inline, Op, Proto, Reg};
use crate::value::Heap;

impl Proto<'static> {
    /// Has the interpreter enter a unit in place of an instruction.
    pub fn divert(&self, index: usize, unit: u32) {
        // SAFETY: an `Op` owns nothing.
        let copy = |op| unsafe { std::ptr::read(op) };
        let plain = self.plain_code();
        self.undiverted
            .get_or_init(|| plain.iter().map(|op| copy(op)).collect());
        if !matches!(self.code[index], Op::Hook) {
            self.overwrite(index, Op::Native { unit });
        }
    }

    /// Undoes `divert`, unless a hook has taken the place since.
    pub fn restore(&self, index: usize) {
        if matches!(self.code[index], Op::Native { .. }) {
            // SAFETY: an `Op` owns nothing.
            self.overwrite(index, unsafe { std::ptr::read(&self.plain_code()[index]) });
        }
    }

    fn overwrite(&self, index: usize, op: Op<'static>) {
        assert!(index < self.code.len());
        // SAFETY: the buffer is not behind the shared reference. Whatever is running this code reads
        // an instruction through a raw pointer, and is done with it before it calls anything.
        unsafe { self.code.as_ptr().cast_mut().add(index).write(op) };
    }

    /// The inlined call whose operation has this instruction.
    pub fn inline_at(&self, index: usize) -> Option<&Inline<'static>> {
        let first = self
            .inlines
            .partition_point(|inline| inline.end as usize <= index);
        self.inlines
            .get(first)
            .filter(|inline| inline.operation as usize <= index)
    }

    pub fn has_redefined_calls(&self, heap: &Heap) -> bool {
        let redefined = heap.redefined | self.redefined_in_realm();
        redefined != 0
            && self
                .inlines
                .iter()
                .any(|inline| inline.mask & redefined != 0)
    }

    /// Whether a register holds one of the script's variables at an instruction.
    pub fn is_variable(&self, register: usize, index: usize) -> bool {
        let place = Capture::Register(Reg::new(register));
        self.locals
            .iter()
            .any(|local| local.place == place && local.live.contains(&(index as u32)))
    }
}
