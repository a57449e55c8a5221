//! The compiler thread, which turns Cranelift's IR into machine code for Whisper's JIT and for WIWH.
//!
//! One thread serves every engine in the process. A program goes on in its interpreter meanwhile, so
//! compiling delays no frame and no timeout.

pub(crate) mod log;
mod pages;
mod perf;

pub(crate) use pages::Pages;

use cranelift_codegen::Context;
use cranelift_codegen::ir::{AbiParam, Function, Signature, Type, types::I8};
use cranelift_codegen::isa::{CallConv, OwnedTargetIsa};
use cranelift_codegen::settings::{self, Configurable};
use log::Topic;
use perf::PerfMap;
use std::fmt;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::LazyLock;
use std::sync::mpsc::{Receiver, Sender, channel};

/// Other processors are untried.
pub(crate) const IS_SUPPORTED: bool = cfg!(all(
    target_pointer_width = "64",
    any(
        target_arch = "x86_64",
        all(
            target_arch = "aarch64",
            target_endian = "little",
            any(target_os = "linux", target_os = "macos")
        )
    )
));

/// The reason that the log gives when code does not fit its user's budget.
pub(crate) const NO_ROOM: &str = "the memory set aside for machine code is full";

pub(crate) struct Job {
    /// The sender's own number for the job, which comes back in the reply.
    pub id: u32,
    pub function: Function,
    /// Its name in the log and in the map for `perf`. See `log::label`.
    pub label: String,
    /// Runs first, to compile any shared code that the function cannot run without.
    pub prepare: fn(&mut Compiler) -> Result<(), Failure>,
    pub reply: Sender<Reply>,
}

pub(crate) type Reply = (u32, Result<Pages, Failure>);

pub(crate) enum Failure {
    /// Cranelift would not take this function.
    Rejected(String),
    /// This process can have no native code.
    Unavailable(&'static str),
}

impl fmt::Display for Failure {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Rejected(why) => write!(f, "Cranelift failed: {why}"),
            Self::Unavailable(why) => write!(f, "this process can have no machine code: {why}"),
        }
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
    Topic::Ir.report(|| format!("{}:\n{}", job.label, job.function.display()));
    JOBS.send(job)
        .map_err(|unsent| log::rejected(&unsent.0.label, "the compiler thread did not start"))
        .is_ok()
}

fn serve(queue: &Receiver<Job>) {
    let mut compiler = Compiler::new();
    let mut waiting: Vec<Job> = Vec::new();
    loop {
        if waiting.is_empty() {
            let Ok(first) = queue.recv() else { return };
            waiting.push(first);
            waiting.extend(queue.try_iter());
            // Small functions go first. A later job waits for the next batch, so no job starves.
            waiting.sort_by_key(|job| std::cmp::Reverse(job.function.dfg.num_insts()));
        }
        let job = waiting.pop().expect("there is one");
        let code = match &mut compiler {
            Some(compiler) => catch_unwind(AssertUnwindSafe(|| {
                (job.prepare)(compiler)?;
                compiler.compile(job.function, &job.label)
            }))
            .unwrap_or_else(|_| Err(Failure::Rejected("it panicked".into()))),
            None => Err(Failure::Unavailable(
                "Cranelift does not support the processor",
            )),
        };
        // The engine may be gone.
        let _ = job.reply.send((job.id, code));
    }
}

pub(crate) struct Compiler {
    isa: OwnedTargetIsa,
    context: Context,
    perf_map: PerfMap,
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
        Some(Self {
            isa,
            context: Context::new(),
            perf_map: PerfMap::new(),
        })
    }

    pub fn compile(&mut self, function: Function, label: &str) -> Result<Pages, Failure> {
        self.context.clear();
        self.context.func = function;
        let compiled = self
            .context
            .compile(&*self.isa, &mut Default::default())
            .map_err(|error| Failure::Rejected(format!("{:?}", error.inner)))?;
        // An old processor would have Cranelift call a library, as for rounding.
        if !compiled.buffer.relocs().is_empty() {
            return Err(Failure::Unavailable("the processor lacks an instruction"));
        }
        let pages = Pages::new(compiled.code_buffer())
            .map_err(|_| Failure::Unavailable("the system refused executable memory"))?;
        self.perf_map.add(&pages, label);
        Ok(pages)
    }
}

pub(crate) fn signature(convention: CallConv, parameters: &[Type], results: &[Type]) -> Signature {
    let list = |types: &[Type]| types.iter().map(|&each| AbiParam::new(each)).collect();
    Signature {
        params: list(parameters),
        returns: list(results),
        call_conv: convention,
    }
}

/// The signature of an `extern "C"` function.
pub(crate) fn c_signature(parameters: &[Type], results: &[Type]) -> Signature {
    let convention = if cfg!(windows) {
        CallConv::WindowsFastcall
    } else if cfg!(all(target_vendor = "apple", target_arch = "aarch64")) {
        CallConv::AppleAarch64
    } else {
        CallConv::SystemV
    };
    let mut signature = signature(convention, parameters, results);
    // Apple's convention has the caller widen a byte. The bytes that are passed are all unsigned.
    for parameter in &mut signature.params {
        if parameter.value_type == I8 {
            *parameter = parameter.uext();
        }
    }
    signature
}
