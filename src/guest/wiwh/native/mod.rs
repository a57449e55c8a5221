//! Compiles the hot parts of a plan to machine code, on the thread that compiles Whisper.
//!
//! A plan is cut into *chunks* of bounded size. A chunk's code can be entered at the head of each of
//! its loops and wherever another chunk leads, and it stops just as the interpreter does.

mod link;
mod outline;
mod state;
mod translate;

use super::burst::{Burst, MARGIN};
use super::listing::Places;
use super::plan::Plan;
use crate::codegen::log::{self, Topic};
use crate::codegen::{self, Job, NO_ROOM, Reply};
use crate::sandbox::Jit;
use crate::source::Error;
use link::Code;
use outline::Outline;
use std::ops::Range;
use std::rc::Rc;
use std::sync::mpsc::{Receiver, channel};

/// A chunk is compiled once the interpreter has spent this many steps around it.
const HOT: i64 = 1 << 21;
/// For one program. What is left over is interpreted.
const MOST_BYTES: usize = 32 << 20;

enum Stage {
    Cold {
        heat: i64,
    },
    Awaited {
        reply: Receiver<Reply>,
        entries: Vec<usize>,
    },
    Compiled(Code),
    Refused,
}

struct Chunk {
    ops: Range<usize>,
    stage: Stage,
}

pub(super) struct Native {
    /// For the JIT log.
    places: Rc<Places>,
    chunks: Vec<Chunk>,
    /// The operations that a jump from another chunk lands on, in order.
    crossings: Vec<usize>,
    bytes: usize,
    new_bytes: usize,
}

/// Names an operation for the JIT log. Only one with a control knows its command, so the next is used.
fn label(places: &Places, plan: &Plan, op: usize) -> String {
    if !log::is_any_on() {
        return String::new();
    }
    let known = (op..plan.ops.len()).find(|&op| plan.ops[op].control().is_some());
    let command = known.map_or(0, |op| plan.exits[op].command as usize);
    // The last operation leads past the last command.
    let last = match places {
        Places::Text(_, spans) => spans.len() - 1,
        #[cfg(feature = "video")]
        Places::Frames(_, frames) => frames.len() - 1,
    };
    // A video has frames for places, which an error has in its message.
    let named = places.locate(command.min(last), Error::guest("WIWH"));
    log::label(named.location(), named.message())
}

/// Why a chunk's code has stopped the burst.
fn reason_to_stop(burst: &Burst) -> &'static str {
    if burst.fuel < 0 {
        "it is time to check the limits"
    } else if !(MARGIN..burst.window.len() - MARGIN).contains(&burst.index) {
        "the pointer is near an end of the tape's window"
    } else {
        "the interpreter has to run this command"
    }
}

impl Native {
    pub fn new(places: &Rc<Places>) -> Self {
        Self {
            places: Rc::clone(places),
            chunks: Vec::new(),
            crossings: Vec::new(),
            bytes: 0,
            new_bytes: 0,
        }
    }

    fn report_exit(&self, burst: &Burst, why: impl FnOnce() -> &'static str) {
        Topic::Exit.report(|| format!("{}: {}", label(&self.places, burst.plan, burst.op), why()));
    }

    /// How much further than the interpreter native code may go past the end of its fuel.
    pub fn overshoot(plan: &Plan) -> u64 {
        translate::MOST_UNCHECKED + plan.overshoot
    }

    pub fn take_new_bytes(&mut self) -> usize {
        std::mem::take(&mut self.new_bytes)
    }

    pub fn run(&mut self, burst: &mut Burst, jit: Jit) {
        if jit == Jit::Never || !codegen::IS_SUPPORTED {
            return burst.interpret();
        }
        if self.chunks.is_empty() {
            self.cut(burst.plan);
        }
        loop {
            let chunk = self.chunk_of(burst.op);
            if jit == Jit::Always {
                self.warm(chunk, HOT, burst.plan, "everything is compiled");
            }
            self.receive(chunk, jit == Jit::Always, burst);
            let fuel = burst.fuel;
            let Stage::Compiled(code) = &self.chunks[chunk].stage else {
                burst.interpret();
                for chunk in [chunk, self.chunk_of(burst.op)] {
                    self.warm(chunk, (fuel - burst.fuel) / 2, burst.plan, "it is hot");
                }
                return;
            };
            let Some(goes_on) = code.run(burst) else {
                self.report_exit(
                    burst,
                    || "the code has no entry for this place and these cells",
                );
                // With no fuel the interpreter stops at once, so an entry is not missed.
                burst.fuel = 0;
                burst.interpret();
                burst.fuel += fuel;
                return;
            };
            if !goes_on {
                return self.report_exit(burst, || reason_to_stop(burst));
            }
        }
    }

    fn cut(&mut self, plan: &Plan) {
        let stage = || Stage::Cold { heat: 0 };
        let chunks = outline::cut(&plan.ops).into_iter();
        self.chunks = chunks
            .map(|ops| Chunk {
                ops,
                stage: stage(),
            })
            .collect();
        for Chunk { ops, .. } in &self.chunks {
            let targets = plan.ops[ops.clone()].iter().filter_map(|op| op.target());
            self.crossings
                .extend(targets.filter(|to| !ops.contains(to)));
        }
        self.crossings.sort_unstable();
    }

    fn chunk_of(&self, op: usize) -> usize {
        self.chunks.partition_point(|chunk| chunk.ops.end <= op)
    }

    fn warm(&mut self, chunk: usize, steps: i64, plan: &Plan, why: &str) {
        let Chunk { ops, stage } = &mut self.chunks[chunk];
        let Stage::Cold { heat } = stage else { return };
        *heat += steps;
        if *heat < HOT {
            return;
        }
        *stage = Stage::Refused;
        let label = label(&self.places, plan, ops.start);
        if self.bytes >= MOST_BYTES {
            return log::rejected(&label, NO_ROOM);
        }
        if ops.len() > outline::MOST_OPS {
            return log::rejected(&label, "it has too many operations without a jump");
        }
        Topic::Compile.report(|| format!("{label}: chunk of {} operations: {why}", ops.len()));
        let outline = Outline::new(&plan.ops, ops.clone(), &self.crossings);
        let (function, (sender, reply)) = (translate::chunk(&plan.ops, &outline), channel());
        if codegen::submit(Job {
            id: 0,
            function,
            label,
            prepare: |_| Ok(()),
            reply: sender,
        }) {
            *stage = Stage::Awaited {
                reply,
                entries: outline.entries,
            };
        }
    }

    fn receive(&mut self, chunk: usize, waits: bool, burst: &Burst) {
        let Chunk { ops, stage } = &mut self.chunks[chunk];
        let Stage::Awaited { reply, entries } = stage else {
            return;
        };
        let reply = if waits {
            reply.recv().ok()
        } else {
            reply.try_recv().ok()
        };
        let Some((_, code)) = reply else { return };
        if let Err(codegen::Failure::Rejected(reason)) = &code {
            debug_assert!(false, "Cranelift refused a chunk: {reason}");
        }
        *stage = match code {
            Ok(code) if code.size() + self.new_bytes <= burst.turn.meter.room() / 4 => {
                self.bytes += code.size();
                self.new_bytes += code.size();
                Stage::Compiled(Code {
                    code,
                    entries: std::mem::take(entries),
                })
            }
            refused => {
                let why = refused.map_or_else(|failure| failure.to_string(), |_| NO_ROOM.into());
                log::rejected(&label(&self.places, burst.plan, ops.start), why);
                Stage::Refused
            }
        };
    }
}
