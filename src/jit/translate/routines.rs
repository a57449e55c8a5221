//! Calls from native code to the VM's routines, and the general case of any instruction.
//!
//! The general case is a safepoint: it may run any code, collect garbage or break an assumption. So the
//! live slots and the frames are written to the fiber before it, and all facts about the heap are
//! forgotten after it. If an invalidation is due, the routine returns `LEFT`, so native code never runs
//! on under a broken assumption. Other routines do less, and need less to be written.

use super::super::link::{DONE, LEFT, preserving_signature};
use super::super::outline;
use super::super::unit::Reason;
use super::code::{Address, mailbox};
use super::state::{Bits, Field, Fuel, Item, Slot};
use super::{Ended, Flow, Translator};
use crate::bytecode::{Outcome, Reg};
use crate::codegen::c_signature;
use crate::value::{Effects, Kind, Primitive};
use cranelift_codegen::cursor::Cursor;
use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::types::{F64, I8, I32, I64};
use cranelift_codegen::ir::{Block, InstBuilder, Type, Value};

impl Translator<'_> {
    /// Calls a function of Rust's, which has the C convention.
    pub(super) fn call_c(&mut self, function: usize, arguments: &[Value], result: Type) -> Value {
        let types: Vec<Type> = arguments
            .iter()
            .map(|&value| self.code.func.dfg.value_type(value))
            .collect();
        let (signature, function) = (
            self.code
                .func
                .import_signature(c_signature(&types, &[result])),
            self.pointer(function),
        );
        let call = self
            .code
            .ins()
            .call_indirect(signature, function, arguments);
        self.code.func.dfg.first_result(call)
    }

    pub(super) fn call_routine(
        &mut self,
        routine: usize,
        arguments: &[Value],
        result: Type,
    ) -> Value {
        let vm = self.pointer(self.link.vm);
        self.call_c(routine, &[&[vm], arguments].concat(), result)
    }

    /// See `PreservingCall`.
    pub(super) fn call_preserving(&mut self, routine: usize, arguments: &[Value]) {
        let (routine, vm, fuel) = (
            self.pointer(routine),
            self.pointer(self.link.vm),
            self.pinned(),
        );
        for (value, at) in [
            (routine, mailbox!(self, preserving.routine)),
            (fuel, mailbox!(self, preserving.fuel)),
        ] {
            self.store(value, at);
        }
        for (index, &argument) in [vm].iter().chain(arguments).enumerate() {
            let at = mailbox!(self, preserving.arguments).plus(8 * index);
            self.store(argument, at);
        }
        let (call, stub) = (mailbox!(self, preserving), mailbox!(self, preserving.stub));
        let (call, stub) = (self.address_value(call), self.load(I64, stub));
        self.code.ins().set_pinned_reg(call);
        let signature = self.code.func.import_signature(preserving_signature());
        self.code.ins().call_indirect(signature, stub, &[]);
    }

    pub(super) fn leave_if_refused(&mut self) {
        let refused = mailbox!(self, preserving.refused);
        let refused = self.load(I8, refused);
        self.forbid(refused, Reason::Safepoint);
    }

    /// The result of a routine that returns its tag.
    pub(super) fn routine_result(&mut self, tag: Value) -> Item {
        let payload = mailbox!(self, words);
        Item::unknown(tag, self.load(I64, payload))
    }

    /// The same, where the tag is known.
    pub(super) fn routine_result_of(&mut self, kind: Kind) -> Item {
        let payload = mailbox!(self, words);
        match kind {
            Kind::Float => Item::float(self.load(F64, payload)),
            _ => Item::new(kind, Bits::Word(self.load(I64, payload))),
        }
    }

    /// Calls a primitive that needs only its arguments, so the frames need not be written.
    pub(super) fn call_self_contained(
        &mut self,
        primitive: &'static Primitive,
        a: Reg,
        count: usize,
    ) {
        self.box_points();
        let tag = match primitive.direct {
            Some(direct) if count <= 3 => self.call_directly(direct as usize, a, count),
            _ => {
                let address = self.pointer(std::ptr::from_ref(primitive).expose_provenance());
                self.call_by_address(address, a, count)
            }
        };
        self.take_result(tag, primitive.effects, a);
    }

    /// Calls any primitive that changes no object.
    pub(super) fn call_unknown_primitive(&mut self, callee: Item, a: Reg, count: usize) -> Flow {
        let callee = self.expect(callee, Kind::Primitive)?;
        let effects = self.inside(callee, std::mem::offset_of!(Primitive, effects));
        let effects = self.load(I8, effects);
        self.guard(effects, IntCC::Equal, Effects::Reads as i64);
        self.box_points();
        let address = self.word(callee);
        let tag = self.call_by_address(address, a, count);
        self.take_result(tag, Effects::Reads, a);
        Ok(())
    }

    pub(super) fn apply_primitive(&mut self, primitive: Item, list: Item, a: Reg) -> Flow {
        let primitive = self.expect(primitive, Kind::Primitive)?;
        let arguments = [self.word(primitive), self.tag(list), self.word(list)];
        self.hand_fuel_over();
        let tag = self.call_routine(self.link.routines.apply, &arguments, I32);
        self.guard(tag, IntCC::NotEqual, Kind::Unbound as i64);
        self.state.fuel = Fuel::default();
        self.take_fuel_back();
        self.take_result(tag, Effects::Reads, a);
        Ok(())
    }

    /// See `vm::Direct`.
    fn call_directly(&mut self, direct: usize, a: Reg, count: usize) -> Value {
        const { assert!(Kind::Nil as u32 == 0) };
        let mut arguments = [
            self.small(count as u32),
            self.number(0),
            self.number(0),
            self.number(0),
        ];
        for (at, item) in (1..).zip(self.arguments(a, count)) {
            let (tag, shift) = (self.tag(item), self.small(8 * at as u32));
            let tag = self.code.ins().ishl(tag, shift);
            arguments[0] = self.code.ins().bor(arguments[0], tag);
            arguments[at] = self.word(item);
        }
        self.call_with_fuel(direct, &arguments, I32)
    }

    fn call_by_address(&mut self, primitive: Value, a: Reg, count: usize) -> Value {
        let slot = self.slot_of(a);
        self.flush(slot + 1..=slot + count);
        let first = self.address_value(self.slot_address(slot + 1));
        let arguments = [primitive, first, self.pointer(count)];
        self.call_with_fuel(self.link.routines.primitive, &arguments, I32)
    }

    fn take_result(&mut self, tag: Value, effects: Effects, a: Reg) {
        let has_value = self.compare(tag, IntCC::NotEqual, LEFT.into());
        self.require_done(has_value);
        if effects == Effects::Writes {
            self.state.forget(|field| {
                matches!(
                    field,
                    Field::Car | Field::Cdr | Field::Length | Field::Elements | Field::Element(_)
                )
            });
        }
        let result = self.routine_result(tag);
        self.set(a, result);
    }

    /// Where the bytes of a bytevector are, or of a string that is known to have one for each character, and how many.
    pub(super) fn bytes(&mut self, object: Item, kind: Kind) -> Flow<[Item; 2]> {
        let (object, fields) = (self.expect(object, kind)?, [Field::Elements, Field::Length]);
        if let [Some(first), Some(length)] =
            fields.map(|field| self.state.fact((field, object.bits)))
        {
            return Ok([first, length]);
        }
        let found = self.block_after();
        if kind == Kind::Str {
            self.jump_if_short_and_plain(object, found);
        }
        let arguments = [self.tag(object), self.word(object)];
        let first = self.call_routine(self.link.routines.bytes, &arguments, I64);
        let length = mailbox!(self, words);
        let length = self.load(I64, length);
        self.jump(found, &[first, length]);
        self.code.goto_bottom(found);
        let [first, length] = [(); 2].map(|()| self.parameter(found, I64));
        self.require(first, Reason::Speculation);
        let both = [Item::int(first), Item::int(length)];
        for (field, item) in fields.into_iter().zip(both) {
            self.state.learn((field, object.bits), item);
        }
        Ok(both)
    }

    /// If a string lies in its cell and has a byte for each character, jumps with their address and number.
    fn jump_if_short_and_plain(&mut self, string: Item, found: Block) {
        let [form, size, length, bytes] = [0, 1, 2, 3].map(|offset| self.inside(string, offset));
        let (form, short, other) = (self.load(I8, form), self.block_after(), self.block_after());
        self.code.ins().brif(form, other, &[], short, &[]);
        self.code.goto_bottom(short);
        let [size, length] = [size, length].map(|at| self.load_as_word(I8, at));
        let (is_plain, first) = (
            self.code.ins().icmp(IntCC::Equal, size, length),
            self.address_value(bytes),
        );
        self.code
            .ins()
            .brif(is_plain, found, &[first.into(), size.into()], other, &[]);
        self.code.goto_bottom(other);
    }

    pub(super) fn byte_address(&mut self, object: Item, kind: Kind, index: Item) -> Flow<Address> {
        let (index, [first, length]) = (self.expect(index, Kind::Int)?, self.bytes(object, kind)?);
        let [index, first, length] = [index, first, length].map(|item| self.word(item));
        self.guard_index(index, length);
        Ok(Address(self.code.ins().iadd(first, index), 0))
    }

    /// The current position for a routine: the `pc` after the instruction, its base, and the top of the
    /// frames.
    pub(super) fn whereabouts(&mut self) -> [Value; 3] {
        let here = self.here();
        let (pc, base, frames) = (
            here.proto.code.as_ptr().wrapping_add(here.at + 1),
            here.base,
            here.frames.len(),
        );
        [
            self.pointer(pc.expose_provenance()),
            self.address_value(self.slot_address(base)),
            self.top_after(frames),
        ]
    }

    /// The instructions that can come after the current one.
    fn successors(&self) -> Vec<usize> {
        let (proto, at) = (self.here().proto, self.here().at);
        let mut all: Vec<usize> = std::iter::once(at + 1)
            .chain(proto.plain_code()[at].destination(at))
            .collect();
        // An inlined call that needs its primitive skips the rest of its instructions.
        if let Some(inline) = proto.inline_at(at) {
            all.push(inline.end as usize);
            if let Outcome::Branch { to, .. } = inline.outcome {
                all.push(to as usize);
            }
        }
        all.sort_unstable();
        all.dedup();
        all.retain(|&index| index < proto.code.len());
        all
    }

    /// Has the VM carry out the current instruction, with the fiber as the interpreter would have it.
    /// That ends the path, with a jump to each instruction that may come next.
    pub(super) fn general<T>(&mut self) -> Flow<T> {
        self.real_calls += 1;
        self.box_points();
        let (proto, at, base) = (self.here().proto, self.here().at, self.here().base);
        let live = self.live_slots(at);
        self.flush(live.iter().copied());
        self.write_frames(&self.here().frames.clone());
        let arguments = self.whereabouts();
        let outcome = self.call_with_fuel(self.link.routines.general, &arguments, I64);
        self.state.release(&live);
        for register in outline::each(outline::changed_by(proto, at)).take(proto.frame.index()) {
            self.state.put(base + register, Slot::UNKNOWN);
        }
        let is_done = self.compare(outcome, IntCC::Equal, DONE.into());
        let done = {
            let other = self.fork(is_done);
            let done = self.edge();
            self.resume(other);
            self.make_cold();
            self.call_entered(outcome);
            done
        };
        self.resume(done);
        let pc = self.in_vm(self.link.pc);
        let pc = self.load(I64, pc);
        for index in self.successors() {
            let is_next = self.compare(
                pc,
                IntCC::Equal,
                (&raw const proto.code[index]).addr() as i64,
            );
            let other = self.fork(is_next);
            // A collection may have cleared what is not live there.
            let live = self.live_slots(index);
            self.state.release(&live);
            let _ = self.go_to::<()>(index);
            self.resume(other);
        }
        self.make_cold();
        self.jump(self.ways.leave, &[]);
        Err(Ended)
    }
}
