//! The two trampolines between Rust and native code, which all engines share.
//!
//! The entry stub converts from the C calling convention to that of units, and moves the fuel into the
//! pinned register and back. The preserving stub saves every register around a call of a VM routine, so
//! that a slow path does not make the fast path spill its values.

use super::link::{LEFT, PreservingCall, preserving_signature, unit_signature};
use crate::codegen::{Compiler, Failure, Pages, c_signature};
use cranelift_codegen::cursor::{Cursor, FuncCursor};
use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::types::{I32, I64};
use cranelift_codegen::ir::{Function, InstBuilder, MemFlagsData, Signature, Value};
use std::mem::offset_of;
use std::sync::OnceLock;

pub(super) struct Stubs {
    enter: Pages,
    preserving_call: Pages,
}

/// Takes the fuel's address, the code, and a unit's first two arguments. It returns the result's tag.
pub(super) type Enter = unsafe extern "C" fn(*mut i64, usize, usize, usize) -> u32;

static STUBS: OnceLock<Stubs> = OnceLock::new();

impl Stubs {
    /// Compiles the stubs, unless that has been done. It runs on the compiler thread.
    pub fn prepare(compiler: &mut Compiler) -> Result<(), Failure> {
        if STUBS.get().is_none() {
            let stubs = Self {
                enter: compiler.compile(entry_stub(), "whisper entry stub")?,
                preserving_call: compiler.compile(preserving_stub(), "whisper preserving stub")?,
            };
            STUBS.get_or_init(|| stubs);
        }
        Ok(())
    }

    /// The stubs exist once any unit has been compiled.
    pub fn get() -> Option<&'static Self> {
        STUBS.get()
    }

    pub fn enter(&self) -> Enter {
        // SAFETY: `entry_stub` has that signature.
        unsafe { std::mem::transmute::<*const u8, Enter>(self.enter.as_ptr()) }
    }

    pub fn preserving_call(&self) -> usize {
        self.preserving_call.as_ptr().expose_provenance()
    }
}

/// A function whose parameters are words.
fn stub<const N: usize>(
    signature: Signature,
    body: impl FnOnce(&mut FuncCursor, [Value; N]),
) -> Function {
    let mut function = Function::with_name_signature(Default::default(), signature);
    let mut code = FuncCursor::new(&mut function);
    let block = code.func.dfg.make_block();
    code.insert_block(block);
    let parameters = [(); N].map(|()| code.func.dfg.append_block_param(block, I64));
    body(&mut code, parameters);
    function
}

/// See `Enter`. A result goes to the slot below the frame, as in the interpreter.
fn entry_stub() -> Function {
    stub(
        c_signature(&[I64; 4], &[I32]),
        |code, [fuel_at, unit, base, top]| {
            let flags = MemFlagsData::trusted();
            let (callers, fuel) = (
                code.ins().get_pinned_reg(I64),
                code.ins().load(I64, flags, fuel_at, 0),
            );
            code.ins().set_pinned_reg(fuel);
            let signature = code.func.import_signature(unit_signature());
            let call = code.ins().call_indirect(signature, unit, &[base, top]);
            let [tag, payload] = [0, 1].map(|index| code.func.dfg.inst_results(call)[index]);
            let [returned, end] = [(); 2].map(|()| code.func.dfg.make_block());
            let left = code.ins().iconst(I32, i64::from(LEFT));
            let has_left = code.ins().icmp(IntCC::Equal, tag, left);
            code.ins().brif(has_left, end, &[], returned, &[]);
            code.insert_block(returned);
            code.ins().store(flags, tag, base, -16);
            code.ins().store(flags, payload, base, -8);
            let fuel = code.ins().get_pinned_reg(I64);
            code.ins().store(flags, fuel, fuel_at, 0);
            code.ins().jump(end, &[]);
            code.insert_block(end);
            code.ins().set_pinned_reg(callers);
            code.ins().return_(&[tag]);
        },
    )
}

fn preserving_stub() -> Function {
    stub(preserving_signature(), |code, []| {
        let call = code.ins().get_pinned_reg(I64);
        let mut field = |offset: usize| {
            code.ins()
                .load(I64, MemFlagsData::trusted(), call, offset as i32)
        };
        let (routine, fuel) = (
            field(offset_of!(PreservingCall, routine)),
            field(offset_of!(PreservingCall, fuel)),
        );
        let arguments =
            [0, 8, 16].map(|offset| field(offset_of!(PreservingCall, arguments) + offset));
        code.ins().set_pinned_reg(fuel);
        let signature = code.func.import_signature(c_signature(&[I64; 3], &[]));
        code.ins().call_indirect(signature, routine, &arguments);
        code.ins().return_(&[]);
    })
}
