//! Runs Cranelift, on one thread that all engines share.
//!
//! A script goes on in the interpreter meanwhile, so compiling delays no frame and no timeout. Code is
//! written to pages of its own, which then become executable and are never writable again.

use super::link::{LEFT, PreservingCall, c_signature, preserving_signature, unit_signature};
use super::unit::UnitId;
use cranelift_codegen::Context;
use cranelift_codegen::cursor::{Cursor, FuncCursor};
use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::types::{I32, I64};
use cranelift_codegen::ir::{Function, InstBuilder, MemFlagsData, Signature, Value};
use cranelift_codegen::isa::OwnedTargetIsa;
use cranelift_codegen::settings::{self, Configurable};
use memmap2::{Mmap, MmapMut};
use std::mem::offset_of;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::mpsc::{Receiver, Sender, channel};
use std::sync::{LazyLock, OnceLock};

/// Other processors would need their instruction caches flushed, and are untried.
pub(crate) const IS_SUPPORTED: bool =
    cfg!(all(target_arch = "x86_64", target_pointer_width = "64"));

pub(crate) struct Job {
    pub unit: UnitId,
    pub function: Function,
    pub reply: Sender<Reply>,
}

pub(crate) type Reply = (UnitId, Result<Mmap, Failure>);

pub(crate) enum Failure {
    /// Cranelift would not take this function.
    Rejected(String),
    /// This process can have no native code.
    Unavailable,
}

/// The code between Rust and units, of which a process has one copy.
pub(super) struct Stubs {
    enter: Mmap,
    preserving_call: Mmap,
}

/// Takes the fuel's address, the code, and a unit's first two arguments. It returns the result's tag.
pub(super) type Enter = unsafe extern "C" fn(*mut i64, usize, usize, usize) -> u32;

static STUBS: OnceLock<Stubs> = OnceLock::new();

impl Stubs {
    /// They are there once any job has succeeded.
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

/// False if there is no thread to do it.
pub(crate) fn submit(job: Job) -> bool {
    static JOBS: LazyLock<Sender<Job>> = LazyLock::new(|| {
        let (jobs, queue) = channel();
        let thread = std::thread::Builder::new()
            .name("whisper-jit".into())
            .stack_size(8 << 20);
        // If it does not start, the queue is dropped, and every `send` fails.
        let _ = thread.spawn(move || serve(&queue));
        jobs
    });
    JOBS.send(job).is_ok()
}

fn serve(queue: &Receiver<Job>) {
    let mut compiler = Compiler::new();
    let mut waiting: Vec<Job> = Vec::new();
    loop {
        if waiting.is_empty() {
            let Ok(first) = queue.recv() else { return };
            waiting.push(first);
            waiting.extend(queue.try_iter());
            // The small ones soon pay. No later job joins them, so none waits for ever.
            waiting.sort_by_key(|job| std::cmp::Reverse(job.function.dfg.num_insts()));
        }
        let job = waiting.pop().expect("there is one");
        let code = match &mut compiler {
            Some(compiler) => catch_unwind(AssertUnwindSafe(|| compiler.compile(job.function)))
                .unwrap_or_else(|_| Err(Failure::Rejected("it panicked".into()))),
            None => Err(Failure::Unavailable),
        };
        // The engine may be gone.
        let _ = job.reply.send((job.unit, code));
    }
}

struct Compiler {
    isa: OwnedTargetIsa,
    context: Context,
}

impl Compiler {
    fn new() -> Option<Self> {
        let mut flags = settings::builder();
        for (name, value) in [
            ("opt_level", "speed"),
            (
                "enable_verifier",
                if cfg!(debug_assertions) {
                    "true"
                } else {
                    "false"
                },
            ),
            // Tail calls need it.
            ("preserve_frame_pointers", "true"),
            ("enable_pinned_reg", "true"),
            ("enable_probestack", "true"),
            ("probestack_strategy", "inline"),
            ("unwind_info", "false"),
        ] {
            flags.set(name, value).ok()?;
        }
        let isa = cranelift_native::builder()
            .ok()?
            .finish(settings::Flags::new(flags))
            .ok()?;
        let mut compiler = Self {
            isa,
            context: Context::new(),
        };
        let stubs = Stubs {
            enter: compiler.compile(entry_stub()).ok()?,
            preserving_call: compiler.compile(preserving_stub()).ok()?,
        };
        STUBS.set(stubs).ok()?;
        Some(compiler)
    }

    fn compile(&mut self, function: Function) -> Result<Mmap, Failure> {
        self.context.clear();
        self.context.func = function;
        let compiled = self
            .context
            .compile(&*self.isa, &mut Default::default())
            .map_err(|error| Failure::Rejected(format!("{:?}", error.inner)))?;
        // An old processor would have Cranelift call a library, as for rounding.
        if !compiled.buffer.relocs().is_empty() {
            return Err(Failure::Unavailable);
        }
        let code = compiled.code_buffer();
        let mut pages = MmapMut::map_anon(code.len()).map_err(|_| Failure::Unavailable)?;
        pages.copy_from_slice(code);
        pages.make_exec().map_err(|_| Failure::Unavailable)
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
