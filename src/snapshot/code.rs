//! Procedures: their code, their closures, macros, and the procedures of record types.

use super::format::Record;
use super::instructions::{Assembler, starts};
use super::loader::{Loader, wrong_kind};
use super::saver::{Node, Saver};
use super::{Proto, Ptr, Val};
use crate::bytecode::{Action, Arity, Capture, Header, Local, Outside, Reg, Rules, Shortcut};
use crate::source::codec::{Decoder, Encoder, damaged, ensure};
use crate::source::{ErrorKind, Result};
use crate::value::Closure;

/// About what one instruction takes, with its position, its site and the verifier's tables.
const INSTRUCTION_BYTES: usize = 400;

pub(super) fn write_capture(out: &mut Encoder, capture: Capture) {
    match capture {
        Capture::Register(register) => out.size(register.index() << 1),
        Capture::Captured(index) => out.number(u64::from(index) << 1 | 1),
    }
}

/// The verifier checks that it exists.
pub(super) fn read_capture(input: &mut Decoder) -> Result<Capture> {
    let n = input.below(2 * Reg::MOST)?;
    Ok(match n & 1 {
        0 => Capture::Register(Reg::new(n >> 1)),
        _ => Capture::Captured(n as u32 >> 1),
    })
}

impl Saver<'_> {
    pub(super) fn closure_shell(&mut self, out: &mut Encoder, closure: Ptr<Closure>) -> Result<()> {
        let proto = closure.contents().proto();
        let Some(shortcut) = &proto.contents().shortcut else {
            Record::Closure.write(out);
            return self.reference(out, Node::Code(proto));
        };
        Record::Accessor.write(out);
        self.symbol(out, proto.name)?;
        self.values(
            out,
            [Val::Env(shortcut.kind), Val::Closure(shortcut.general)],
        )?;
        self.reference(out, Node::Layout(shortcut.layout))?;
        out.size(shortcut.arguments);
        match shortcut.action {
            Action::Test => out.byte(0),
            Action::Get(slot) | Action::Set(slot) => {
                out.byte(if let Action::Get(_) = shortcut.action {
                    1
                } else {
                    2
                });
                out.size(slot);
            }
            Action::Make(ref sources) => {
                out.byte(3);
                (sources.iter()).for_each(|source| out.size(source.map_or(0, |at| at + 1)));
            }
        }
        Ok(())
    }

    pub(super) fn macro_shell(&mut self, out: &mut Encoder, closure: Ptr<Closure>) -> Result<()> {
        let Some(rules) = closure.contents().proto().rules() else {
            Record::Macro.write(out);
            return self.value(out, Val::Closure(closure));
        };
        Record::Rules.write(out);
        self.values(out, [Val::symbol(rules.name), rules.spec, rules.env])
    }

    pub(super) fn code_shell(&mut self, out: &mut Encoder, proto: Ptr<Proto>) -> Result<()> {
        let proto = proto.contents();
        if !proto.in_prelude && !proto.is_script() && !self.is_inside_home(proto.realm) {
            return Err(self.refuse("a procedure from outside this realm"));
        }
        self.afford(8 * proto.code.len())?;
        Record::Code.write(out);
        let top = self.vm.heap.env_of_top(proto.realm);
        self.value(out, Val::Env(top))?;
        out.flag(proto.in_prelude);
        out.flag(proto.is_loop);
        out.size(proto.arity.required);
        out.size(proto.arity.fixed);
        out.flag(proto.arity.variadic);
        out.size(proto.frame.index() - 1);
        out.list(&proto.captures, |out, &capture| write_capture(out, capture));
        let starts = starts(proto);
        self.instructions(out, proto, &starts)?;

        // The rest is for messages, help and the debugger.
        self.symbol(out, proto.name)?;
        out.flag(proto.header.is_some());
        if let Some(header) = proto.header {
            self.values(out, [header.parameters, header.help, header.body])?;
            self.pos(out, header.pos);
        }
        self.list(out, proto.around.iter().copied().map(Val::symbol))?;
        out.optional(proto.outside.get(), |out, outside| {
            out.list(&outside.names, |out, name| out.text(name));
            out.text(&outside.instead);
        });
        out.size(proto.locals.len());
        for local in &proto.locals {
            self.symbol(out, local.symbol)?;
            write_capture(out, local.place);
            for index in [local.live.start, local.live.end] {
                out.size(starts.partition_point(|&start| start < index));
            }
        }
        Ok(())
    }
}

impl Loader<'_> {
    pub(super) fn rules_shell(&mut self, input: &mut Decoder) -> Result<Val> {
        let (name, spec, env) = (self.symbol(input)?, self.value(input)?, self.value(input)?);
        Ok(Val::Macro(
            Rules { name, spec, env }.closure(&mut self.vm.heap),
        ))
    }

    pub(super) fn accessor_shell(&mut self, input: &mut Decoder) -> Result<Val> {
        let (name, kind, general) = (self.symbol(input)?, self.env(input)?, self.closure(input)?);
        let (layout, arguments) = (self.layout(input)?, input.below(self.length)?);
        if general.proto().shortcut.is_some() {
            return Err(wrong_kind());
        }
        let action = match input.below(4)? {
            0 => Action::Test,
            1 => Action::Get(input.below(layout.len())?),
            2 => Action::Set(input.below(layout.len())?),
            _ => {
                let source = |_| input.below(arguments + 1).map(|at| at.checked_sub(1));
                Action::Make((0..layout.len()).map(source).collect::<Result<_>>()?)
            }
        };
        let shortcut = Shortcut {
            action,
            arguments,
            kind,
            layout,
            general,
        };
        Ok(Val::Closure(shortcut.closure(name, &mut self.vm.heap)))
    }

    pub(super) fn code_shell(&mut self, input: &mut Decoder) -> Result<Ptr<Proto>> {
        let top = self.top(input)?;
        let (in_prelude, is_loop) = (input.flag()?, input.flag()?);
        // Each register has a variable or an instruction of its own, so there are fewer than bytes.
        let most = self.length.min(Reg::MOST / 2);
        let arity = Arity {
            required: input.below(most)?,
            fixed: input.below(most)?,
            variadic: input.flag()?,
        };
        let (registers, captures) = (input.below(most)?, input.list(read_capture)?);
        let count = input.count()?;
        self.afford(count.saturating_mul(INSTRUCTION_BYTES))?;
        self.vm.heap.meter.work(8 * count + captures.len())?;
        let (procedure, starts) = Assembler::new(top, registers, count).run(self, input)?;
        let mut proto = procedure.link(arity, in_prelude, top)?;
        (proto.captures, proto.is_loop, proto.is_restored) = (captures, is_loop, true);
        let verified = proto.verify(&mut self.vm.heap.meter);
        let structure = verified.map_err(|error| match error.kind() {
            ErrorKind::Syntax => damaged(format_args!("in its code, {}", error.message())),
            _ => error,
        })?;
        // `link` has added the last instruction. A frame that failed there would have none to stand on.
        let runs_off = structure.is_reachable(proto.code.len() - 1);
        ensure(!runs_off, "its code runs past the end")?;
        self.describe(input, &mut proto, &starts)?;
        Ok(self.vm.heap.install(proto))
    }

    fn describe(&mut self, input: &mut Decoder, proto: &mut Proto, starts: &[u32]) -> Result<()> {
        proto.name = self.optional_symbol(input)?;
        proto.header = input.optional(|input| {
            Ok(Header {
                parameters: self.value(input)?,
                help: self.value(input)?,
                body: self.value(input)?,
                pos: self.pos(input)?,
            })
        })?;
        proto.around = input.list(|input| self.symbol(input))?;
        if input.flag()? {
            let names = input.list(|input| input.text().map(Box::from))?;
            let instead = input.string()?;
            proto.outside = Box::new(Outside { names, instead }).into();
        }
        self.afford(
            input
                .clone()
                .count()?
                .saturating_mul(2 * size_of::<Local>()),
        )?;
        for _ in 0..input.count()? {
            let (symbol, place) = (self.optional_symbol(input)?, read_capture(input)?);
            let (start, end) = (input.choice(starts)?, input.below(starts.len() + 1)?);
            let live = start..starts.get(end).copied().unwrap_or(Local::TO_THE_END);
            ensure(
                proto.exists(place) && live.start <= live.end,
                "a variable is misplaced",
            )?;
            proto.locals.push(Local {
                symbol,
                place,
                live,
            });
        }
        Ok(())
    }
}
