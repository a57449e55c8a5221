//! The instruction set of the format, and its translation to and from the VM's.
//!
//! It is smaller than the VM's, and has numbers of its own. It has one `Constant` for all literals, and one
//! `Apply` for every inlined call of a primitive, so the VM's specialised instructions are free to change.
//! A jump is the index of a saved instruction. `Op::Enter` is left out, since it depends on the realm that
//! loads the code. If one of the VM's instructions changes, its old form must go on being assembled here.

use super::code::{read_capture, write_capture};
use super::format::numbered;
use super::loader::{Loader, wrong_kind};
use super::saver::{Node, Saver};
use super::{Proto, Top, Val};
use crate::bytecode::{Argument, Capture, Inline, Op, Operand, Outcome, Reg, ScopedName, index_at};
use crate::compile::{Destination, Label, Procedure, Recipe};
use crate::source::Result;
use crate::source::codec::{Decoder, Encoder, ensure};
use crate::value::{Name, Pos};
use crate::vm::prelude;
use std::ptr::NonNull;
use std::rc::Rc;

type Site = crate::bytecode::Site<'static>;

/// For each saved instruction, the index of its first instruction in the VM's code. One more entry stands
/// for the end.
pub(super) fn starts(proto: &Proto) -> Vec<u32> {
    let code = proto.plain_code();
    // The assembler adds this last instruction.
    let is_filler =
        matches!(code.last(), Some(&Op::Fail { index }) if index as usize >= proto.failures.len());
    let end = (code.len() - usize::from(is_filler)) as u32;
    let mut inlines = proto.inlines.iter().peekable();
    let after = |&index: &u32| {
        let inline = inlines.next_if(|inline| inline.operation == index);
        (index < end).then(|| inline.map_or(index + 1, |inline| inline.end))
    };
    let first = u32::from(matches!(code[0], Op::Enter { .. }));
    std::iter::successors(Some(first), after).collect()
}

/// Where an instruction is, for writing its jumps.
struct Place<'a> {
    starts: &'a [u32],
    index: usize,
}

impl Place<'_> {
    fn write_index(&self, out: &mut Encoder, index: usize) {
        out.size(
            self.starts
                .partition_point(|&start| (start as usize) < index),
        );
    }
}

/// An operand that means the same in both instruction sets.
trait Field: Sized {
    fn write(self, out: &mut Encoder, place: &Place);
    fn read(input: &mut Decoder, assembler: &Assembler) -> Result<Self>;
}

impl Field for Reg {
    fn write(self, out: &mut Encoder, _: &Place) {
        out.size(self.index());
    }

    fn read(input: &mut Decoder, assembler: &Assembler) -> Result<Self> {
        input.below(assembler.registers).map(Self::new)
    }
}

impl Field for bool {
    fn write(self, out: &mut Encoder, _: &Place) {
        out.flag(self);
    }

    fn read(input: &mut Decoder, _: &Assembler) -> Result<Self> {
        input.flag()
    }
}

/// A count, or the index of a captured value.
impl Field for u32 {
    fn write(self, out: &mut Encoder, _: &Place) {
        out.number(self.into());
    }

    fn read(input: &mut Decoder, _: &Assembler) -> Result<Self> {
        input.below(Reg::MOST).map(|n| n as u32)
    }
}

/// A jump.
impl Field for i32 {
    fn write(self, out: &mut Encoder, place: &Place) {
        place.write_index(out, index_at(place.index, self));
    }

    fn read(input: &mut Decoder, assembler: &Assembler) -> Result<Self> {
        input.choice(&assembler.labels).map(Label::to)
    }
}

/// Declares `Code`. Each of the first list is the VM's instruction of that name, and has the given `Field`s.
macro_rules! instruction_set {
    (
        plain { $($name:ident { $($field:ident),* $(; $fresh:ident)? } = $number:literal,)* }
        others { $($other:ident = $other_number:literal,)* }
    ) => {
        numbered! { enum Code { $($name = $number,)* $($other = $other_number,)* } }

        /// False if the instruction is not a plain one.
        fn write_plain(out: &mut Encoder, op: &Op, place: &Place) -> bool {
            match *op {
                $(Op::$name { $($field,)* .. } => {
                    Code::$name.write(out);
                    $($field.write(out, place);)*
                })*
                _ => return false,
            }
            true
        }

        fn read_plain(input: &mut Decoder, code: Code, assembler: &Assembler) -> Result<Op<'static>> {
            match code {
                $(Code::$name => Ok(Op::$name {
                    $($field: Field::read(input, assembler)?,)*
                    $($fresh: Default::default(),)?
                }),)*
                _ => unreachable!("the assembler has its own rule for it"),
            }
        }
    };
}

instruction_set! {
    plain {
        Move { result, source } = 0,
        Captured { result, index } = 1,
        MakeCell { variable } = 2,
        GetCell { result, cell } = 3,
        SetCell { value, cell } = 4,
        GetCapturedCell { result, index } = 5,
        SetCapturedCell { value, index } = 6,
        Scope { env } = 7,
        Call { callee, count; hint } = 8,
        TailCall { callee, count; hint } = 9,
        Return { value } = 10,
        Unpack { variadic, first, count } = 11,
        Jump { to } = 12,
        Loop { to } = 13,
        MoveAndLoop { result, source, to } = 14,
        CountFirst { counter, limit, to } = 15,
        CountNext { counter, limit, to } = 16,
        ListNext { element, rest, to } = 17,
        Test { when, value, to } = 18,
        Bound { when, value, to } = 19,
        Try { escapes, error, to } = 20,
        EndTry {} = 21,
    }
    others {
        Constant = 22,
        Global = 23,
        Builtin = 24,
        SetGlobal = 25,
        MakeEnv = 26,
        GetName = 27,
        SetName = 28,
        Bind = 29,
        MakeClosure = 30,
        MakeMacro = 31,
        Operator = 32,
        LocalOperator = 33,
        GlobalOperator = 34,
        EvalIn = 35,
        Member = 36,
        Fail = 37,
        Apply = 38,
    }
}

/// The register that an instruction puts a constant in, and that constant.
pub(super) fn constant_of(op: &Op<'static>, proto: &Proto) -> Option<(Reg, Val)> {
    Some(match *op {
        Op::Nil { result, made_as } => (result, Val::Nil(made_as)),
        Op::Unbound { result } => (result, Val::Unbound),
        Op::Int { result, n } => (result, Val::Int(n)),
        Op::Float { result, x } => (result, Val::Float(x)),
        Op::Symbol { result, symbol } => (result, Val::Symbol(symbol)),
        Op::Primitive { result, primitive } => (result, Val::Primitive(primitive)),
        Op::Constant { result, index } => (result, proto.constants[index as usize]),
        _ => return None,
    })
}

impl Saver<'_> {
    pub(super) fn instructions(
        &mut self,
        out: &mut Encoder,
        proto: &'static Proto,
        starts: &[u32],
    ) -> Result<()> {
        let (mut inlines, mut last_pos) = (proto.inlines.iter().peekable(), Pos::NONE);
        out.size(starts.len() - 1);
        for &index in &starts[..starts.len() - 1] {
            let place = Place {
                starts,
                index: index as usize,
            };
            let (op, pos) = (
                &proto.plain_code()[place.index],
                proto.positions[place.index],
            );
            out.flag(pos != last_pos);
            if std::mem::replace(&mut last_pos, pos) != pos {
                self.pos(out, pos);
            }
            if let Some(inline) = inlines.next_if(|inline| inline.operation == index) {
                self.apply(out, inline, proto, &place)?;
            } else if !write_plain(out, op, &place) {
                self.instruction(out, op, proto, &place)?;
            }
        }
        Ok(())
    }

    /// Each of these is written as its code, a register, and then its other operands.
    fn instruction(
        &mut self,
        out: &mut Encoder,
        op: &'static Op<'static>,
        proto: &'static Proto,
        place: &Place,
    ) -> Result<()> {
        let constant = constant_of(op, proto);
        let (code, register) = match *op {
            _ if let Some((result, _)) = constant => (Code::Constant, result),
            Op::Global { result, .. } => (Code::Global, result),
            Op::Builtin { result, symbol } => {
                self.scope.allow(&symbol.name)?;
                (Code::Builtin, result)
            }
            Op::SetGlobal { value, .. } | Op::Redefine { value, .. } => (Code::SetGlobal, value),
            Op::MakeEnv { env, .. } => (Code::MakeEnv, env),
            Op::GetName { result, .. } => (Code::GetName, result),
            Op::SetName { value, .. } => (Code::SetName, value),
            Op::Bind { value, .. } => (Code::Bind, value),
            Op::MakeClosure { result, .. } => (Code::MakeClosure, result),
            Op::MakeMacro { closure, .. } => (Code::MakeMacro, closure),
            Op::Operator { callee, .. } => (Code::Operator, callee),
            Op::LocalOperator { callee, .. } => (Code::LocalOperator, callee),
            Op::GlobalOperator { callee, .. } => (Code::GlobalOperator, callee),
            Op::EvalIn { callee, .. } => (Code::EvalIn, callee),
            Op::Member { key, .. } => (Code::Member, key),
            Op::Fail { index } => {
                Code::Fail.write(out);
                out.error(&proto.failures[index as usize], &mut self.sources);
                return Ok(());
            }
            _ => unreachable!("the format has no instruction for {}", op.name()),
        };
        code.write(out);
        register.write(out, place);
        if let Some((_, value)) = constant {
            return self.value(out, value);
        }
        let mut outcome = Ok(());
        op.each_operand(|_, operand| {
            if outcome.is_ok() {
                outcome = self.operand(out, operand, proto, place);
            }
        });
        outcome
    }

    fn operand(
        &mut self,
        out: &mut Encoder,
        operand: Operand<'static, 'static>,
        proto: &Proto,
        place: &Place,
    ) -> Result<()> {
        match operand {
            Operand::Flag(flag) => flag.write(out, place),
            Operand::Jump(to) => to.write(out, place),
            Operand::Global(symbol) => self.symbol(out, symbol)?,
            Operand::Constant(index) => {
                let Val::Vector(data) = proto.constants[index as usize] else {
                    unreachable!("only `Member` is left, whose constant is a vector")
                };
                self.list(out, data.contents().iter())?;
            }
            Operand::Layout(_) | Operand::Child(_) => match proto.plain_code()[place.index] {
                Op::MakeEnv { layout, .. } => self.reference(out, Node::Layout(layout))?,
                Op::MakeClosure { proto, .. } => self.reference(out, Node::Code(proto))?,
                _ => unreachable!("no other instruction has such an operand"),
            },
            Operand::Name(ScopedName { name, env }) => {
                self.symbol(out, name.symbol)?;
                out.flag(name.global.is_some());
                write_capture(out, *env);
            }
            Operand::Site(site) | Operand::LocalSite(site) | Operand::Forms(site) => {
                self.value(out, site.forms)?;
                self.pos(out, site.pos);
                self.symbol(out, site.symbol)?;
                self.symbol(out, site.field.as_ref().map(|field| field.symbol))?;
                for flag in [site.tail, site.once, site.first_only] {
                    out.flag(flag);
                }
                if let Operand::LocalSite(_) = operand {
                    site.register.write(out, place);
                }
                if !matches!(operand, Operand::Forms(_)) {
                    site.skip.get().write(out, place);
                }
            }
            // The one register has been written.
            _ => {}
        }
        Ok(())
    }

    fn apply(
        &mut self,
        out: &mut Encoder,
        inline: &'static Inline<'static>,
        proto: &Proto,
        place: &Place,
    ) -> Result<()> {
        Code::Apply.write(out);
        self.values(out, [Val::symbol(inline.symbol), inline.forms])?;
        out.flag(inline.mask != 0);
        out.optional(inline.env, write_capture);
        place.write_index(out, inline.start as usize);
        out.list(&inline.arguments, |out, argument| match *argument {
            Argument::Register(register) => out.size(register.index() + 1),
            Argument::Int(n) => {
                out.size(0);
                out.int(n.into());
            }
        });
        match inline.outcome {
            Outcome::Branch { when, to } => {
                out.flag(true);
                out.flag(when);
                place.write_index(out, to as usize);
            }
            Outcome::Store(result) => {
                let mut partial = result;
                proto.plain_code()[place.index].each_operand(|_, operand| {
                    if let Operand::Write(register) = operand {
                        partial = register;
                    }
                });
                out.flag(false);
                result.write(out, place);
                partial.write(out, place);
                // Only a call such as `vector-set!` can do without its value, and is then one instruction.
                out.flag(inline.end > inline.operation + 1);
                out.flag(inline.tail);
            }
        }
        Ok(())
    }
}

/// Turns saved instructions into the VM's. The verifier checks the result.
pub(super) struct Assembler {
    procedure: Procedure<'static>,
    top: Top,
    registers: usize,
    /// One for each saved instruction, and one for the end.
    labels: Vec<Label>,
    starts: Vec<u32>,
    /// Each site that can jump, with the index of its instruction and that of the saved one it jumps to.
    skips: Vec<(Rc<Site>, u32, usize)>,
}

impl Assembler {
    pub fn new(top: Top, registers: usize, count: usize) -> Self {
        let mut procedure = Procedure::default();
        procedure.reserve(registers);
        Self {
            labels: (0..=count).map(|_| procedure.label()).collect(),
            procedure,
            top,
            registers,
            starts: Vec::new(),
            skips: Vec::new(),
        }
    }

    /// Returns the code, and its `starts`.
    pub fn run(
        mut self,
        loader: &mut Loader,
        input: &mut Decoder,
    ) -> Result<(Procedure<'static>, Vec<u32>)> {
        let mut pos = Pos::NONE;
        self.procedure.enter_account(self.top, pos);
        for index in 0..self.labels.len() {
            self.procedure.place(self.labels[index]);
            self.starts.push(self.procedure.here());
            if index + 1 < self.labels.len() {
                pos = input.optional(|input| loader.pos(input))?.unwrap_or(pos);
                self.instruction(loader, input, pos)?;
            }
        }
        // `Op::Enter` has the place of the code's first instruction.
        let positions = &mut self.procedure.proto.positions;
        if let Some(&first) = positions.get(self.starts[0] as usize) {
            positions[0] = first;
        }
        for (site, index, to) in self.skips {
            let distance = i64::from(self.starts[to]) - i64::from(index) - 1;
            let distance = i32::try_from(distance * size_of::<Op>() as i64);
            site.skip.set(distance.map_err(|_| wrong_kind())?);
        }
        Ok((self.procedure, self.starts))
    }

    fn instruction(&mut self, loader: &mut Loader, input: &mut Decoder, pos: Pos) -> Result<()> {
        let op = match Code::read(input)? {
            Code::Apply => return self.apply(loader, input, pos),
            Code::Fail => {
                let failures = &mut self.procedure.proto.failures;
                failures.push(input.error(&loader.sources)?);
                let index = failures.len() as u32 - 1;
                Op::Fail { index }
            }
            code if (code as u8) < Code::Constant as u8 => read_plain(input, code, self)?,
            code => {
                let register = Reg::read(input, self)?;
                return self.with_register(loader, input, (code, register), pos);
            }
        };
        self.procedure.push(op, pos);
        Ok(())
    }

    fn with_register(
        &mut self,
        loader: &mut Loader,
        input: &mut Decoder,
        (code, register): (Code, Reg),
        pos: Pos,
    ) -> Result<()> {
        let (result, value) = (register, register);
        let op = match code {
            Code::Constant => {
                (self.procedure).load_constant(result, loader.value(input)?, pos);
                return Ok(());
            }
            Code::Global | Code::SetGlobal => {
                let symbol = loader.symbol(input)?;
                let symbol = loader.vm.heap.global_in(self.top, symbol);
                if code == Code::SetGlobal {
                    self.procedure.set_global(symbol, value, pos);
                    return Ok(());
                }
                self.procedure.keep(Val::symbol(symbol));
                Op::Global { result, symbol }
            }
            Code::Builtin => {
                let symbol = loader.symbol(input)?;
                loader.scope.allow(&symbol.name)?;
                if !symbol.is_interned || prelude::find(&symbol.name).is_none() {
                    // It may have become a primitive since the snapshot was saved.
                    let value = loader.built_in(&symbol.name)?;
                    self.procedure.load_constant(result, value, pos);
                    return Ok(());
                }
                self.procedure.keep(Val::symbol(symbol));
                Op::Builtin { result, symbol }
            }
            Code::MakeEnv => {
                let layout = loader.layout(input)?;
                loader.vm.heap.meter.work(layout.len())?;
                self.procedure.proto.layouts.push(layout);
                let env = register;
                Op::MakeEnv { env, layout }
            }
            Code::GetName | Code::SetName | Code::Bind => {
                let name = self.name(loader, input)?;
                match code {
                    Code::GetName => Op::GetName { result, name },
                    Code::SetName => Op::SetName { value, name },
                    _ => Op::Bind { value, name },
                }
            }
            Code::MakeClosure => {
                let proto = loader.code(input)?;
                loader.vm.heap.meter.work(proto.captures.len())?;
                self.procedure.proto.children.push(proto);
                Op::MakeClosure { result, proto }
            }
            Code::MakeMacro => {
                let (closure, symbol) = (register, loader.symbol(input)?);
                self.procedure.keep(Val::symbol(symbol));
                Op::MakeMacro { closure, symbol }
            }
            Code::Member => {
                let (when, data) = (input.flag()?, loader.list(input)?);
                Op::Member {
                    when,
                    key: register,
                    index: self.procedure.keep(loader.vm.heap.vector(data)),
                    to: Field::read(input, self)?,
                }
            }
            _ => return self.site(loader, input, (code, register), pos),
        };
        self.procedure.push(op, pos);
        Ok(())
    }

    fn name(
        &mut self,
        loader: &mut Loader,
        input: &mut Decoder,
    ) -> Result<NonNull<ScopedName<'static>>> {
        let symbol = loader.symbol(input)?;
        let name = match input.flag()? {
            true => Name::with_global(symbol, loader.vm.heap.global_in(self.top, symbol)),
            false => Name::new(symbol),
        };
        Ok(self.procedure.keep_name(name, read_capture(input)?))
    }

    fn site(
        &mut self,
        loader: &mut Loader,
        input: &mut Decoder,
        (code, callee): (Code, Reg),
        pos: Pos,
    ) -> Result<()> {
        // `Site::new` would look into the forms, which are still empty.
        let mut site = Site::new(Val::NIL, Pos::NONE, false);
        (site.forms, site.pos) = (loader.value(input)?, loader.pos(input)?);
        site.symbol = loader.optional_symbol(input)?;
        site.field = loader.optional_symbol(input)?.map(Name::new);
        (site.tail, site.once, site.first_only) = (input.flag()?, input.flag()?, input.flag()?);
        if code == Code::LocalOperator {
            site.register = Reg::read(input, self)?;
        } else if code == Code::GlobalOperator {
            let name = site.symbol.ok_or_else(wrong_kind)?;
            site.symbol = Some(loader.vm.heap.global_in(self.top, name));
        }
        let op = |site| match code {
            Code::Operator => Op::Operator { callee, site },
            Code::LocalOperator => Op::LocalOperator { callee, site },
            Code::GlobalOperator => Op::GlobalOperator { callee, site },
            _ => Op::EvalIn { callee, site },
        };
        let (index, site) = (
            self.procedure.here(),
            self.procedure.add_site(site, op, pos),
        );
        if code != Code::EvalIn {
            self.skips
                .push((site, index, input.below(self.labels.len())?));
        }
        Ok(())
    }

    fn apply(&mut self, loader: &mut Loader, input: &mut Decoder, pos: Pos) -> Result<()> {
        let (symbol, forms) = (loader.symbol(input)?, loader.value(input)?);
        let inlined = symbol.inlined.ok_or_else(wrong_kind)?;
        let (recipe, can_be_redefined) = (Recipe::of(inlined), input.flag()?);
        let (env, start): (Option<Capture>, _) =
            (input.optional(read_capture)?, input.choice(&self.starts)?);
        let arguments = input.list(|input| match input.below(self.registers + 1)? {
            0 => i32::try_from(input.int()?)
                .map(Argument::Int)
                .map_err(|_| wrong_kind()),
            register => Ok(Argument::Register(Reg::new(register - 1))),
        })?;
        ensure(recipe.takes(&arguments), "a call has the wrong arguments")?;
        let operation = self.procedure.here();
        let (outcome, tail) = if input.flag()? {
            ensure(recipe.is_test(), "a call has the wrong outcome")?;
            let (when, label) = (input.flag()?, input.choice(&self.labels)?);
            self.procedure.test(recipe, &arguments, when, label, pos);
            let to = label.to() as u32;
            (Outcome::Branch { when, to }, false)
        } else {
            let destination = Destination {
                result: Reg::read(input, self)?,
                partial: Reg::read(input, self)?,
                is_used: input.flag()?,
            };
            (self.procedure).operation(recipe, &arguments, destination, &loader.vm.heap, pos);
            (Outcome::Store(destination.result), input.flag()?)
        };
        let end = self.procedure.here();
        self.procedure.proto.inlines.push(Inline {
            symbol,
            mask: if can_be_redefined {
                inlined.mask(env.is_some())
            } else {
                0
            },
            env,
            start,
            operation,
            end,
            arguments: arguments.into(),
            outcome,
            tail,
            forms,
            site: Default::default(),
        });
        Ok(())
    }
}
