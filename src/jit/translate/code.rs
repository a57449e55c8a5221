//! Helpers that write IR, and that load and spill the values in the stack's slots.
//!
//! An [`Item`] is unboxed while it is in machine registers. Its tag is written only when it is stored.

use super::super::Val;
use super::super::link::Mailbox;
use super::super::profile::Kinds;
use super::Translator;
use super::state::{Bits, Item, Known, Slot};
use crate::bytecode::{Frame, Reg};
use crate::value::Kind;
use cranelift_codegen::cursor::Cursor;
use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::types::{F64, I32, I64};
use cranelift_codegen::ir::{Block, BlockArg, InstBuilder, MemFlagsData, Type, Value};

pub(super) const VALUE: usize = size_of::<Val>();
const PAYLOAD: i32 = Val::PAYLOAD_OFFSET as i32;

/// A place in memory.
#[derive(Clone, Copy)]
pub(super) struct Address(pub Value, pub i32);

impl Address {
    pub fn plus(self, bytes: usize) -> Self {
        Self(self.0, self.1 + bytes as i32)
    }
}

/// The address of a field of the `Mailbox`.
macro_rules! mailbox {
    ($translator:expr, $($field:tt)+) => {
        $translator.in_mailbox(std::mem::offset_of!($crate::jit::link::Mailbox, $($field)+))
    };
}
pub(super) use mailbox;

impl Translator<'_> {
    pub(super) fn new_block(&mut self) -> Block {
        let block = self.code.func.dfg.make_block();
        self.code.func.layout.append_block(block);
        block
    }

    pub(super) fn cold_block(&mut self) -> Block {
        let block = self.new_block();
        self.code.func.layout.set_cold(block);
        block
    }

    pub(super) fn block(&self) -> Block {
        self.code.current_block().expect("the cursor is in a block")
    }

    /// The current block is seldom run.
    pub(super) fn make_cold(&mut self) {
        let block = self.block();
        self.code.func.layout.set_cold(block);
    }

    pub(super) fn parameter(&mut self, block: Block, kind: Type) -> Value {
        self.code.func.dfg.append_block_param(block, kind)
    }

    pub(super) fn jump(&mut self, block: Block, arguments: &[Value]) {
        let arguments: Vec<BlockArg> = arguments.iter().map(|&value| value.into()).collect();
        self.code.ins().jump(block, &arguments);
    }

    pub(super) fn number(&mut self, n: i64) -> Value {
        self.code.ins().iconst(I64, n)
    }

    pub(super) fn pointer(&mut self, address: usize) -> Value {
        self.number(address as i64)
    }

    pub(super) fn small(&mut self, n: u32) -> Value {
        self.code.ins().iconst(I32, i64::from(n))
    }

    /// A constant of the same type as `like`.
    fn like(&mut self, like: Value, n: i64) -> Value {
        let kind = self.code.func.dfg.value_type(like);
        self.code.ins().iconst(kind, n)
    }

    pub(super) fn add(&mut self, word: Value, n: i64) -> Value {
        if n == 0 {
            return word;
        }
        let n = self.like(word, n);
        self.code.ins().iadd(word, n)
    }

    pub(super) fn times(&mut self, word: Value, n: usize) -> Value {
        let n = self.like(word, n as i64);
        self.code.ins().imul(word, n)
    }

    pub(super) fn compare(&mut self, word: Value, how: IntCC, n: i64) -> Value {
        let n = self.like(word, n);
        self.code.ins().icmp(how, word, n)
    }

    pub(super) fn load(&mut self, kind: Type, at: Address) -> Value {
        self.code
            .ins()
            .load(kind, MemFlagsData::trusted(), at.0, at.1)
    }

    /// Loads something shorter than a word, and makes a word of it.
    pub(super) fn load_as_word(&mut self, kind: Type, at: Address) -> Value {
        let short = self.load(kind, at);
        self.code.ins().uextend(I64, short)
    }

    pub(super) fn store(&mut self, value: Value, at: Address) {
        self.code
            .ins()
            .store(MemFlagsData::trusted(), value, at.0, at.1);
    }

    /// An address inside the VM. They all share one constant.
    pub(super) fn in_vm(&mut self, address: usize) -> Address {
        Address(self.pointer(self.link.vm), (address - self.link.vm) as i32)
    }

    pub(super) fn in_mailbox(&mut self, offset: usize) -> Address {
        debug_assert!(offset < size_of::<Mailbox>());
        self.in_vm(self.link.mailbox + offset)
    }

    /// A field of the object that an item refers to.
    pub(super) fn inside(&mut self, object: Item, offset: usize) -> Address {
        Address(self.word(object), offset as i32)
    }

    pub(super) fn tag(&mut self, item: Item) -> Value {
        match item.kind() {
            Some(kind) => self.small(kind as u32),
            None => item.tag.expect("an item of no known kind has a tag"),
        }
    }

    /// Whether a tag is that of one of some kinds.
    pub(super) fn is_among(&mut self, tag: Value, kinds: Kinds) -> Value {
        if let Some(kind) = kinds.only() {
            return self.compare(tag, IntCC::Equal, kind as i64);
        }
        let (all, one) = (self.small(kinds.bits()), self.small(1));
        let shifted = self.code.ins().ushr(all, tag);
        let bit = self.code.ins().band(shifted, one);
        self.compare(bit, IntCC::NotEqual, 0)
    }

    pub(super) fn word(&mut self, item: Item) -> Value {
        match item.bits {
            Bits::Constant(bits) => self.number(bits as i64),
            Bits::Word(word) => word,
            Bits::Real(real) => self.code.ins().bitcast(I64, MemFlagsData::new(), real),
            Bits::Point(_) => unreachable!("a point is boxed before its address is needed"),
        }
    }

    /// The payload of a float.
    pub(super) fn real(&mut self, item: Item) -> Value {
        match item.bits {
            Bits::Constant(bits) => self.code.ins().f64const(f64::from_bits(bits)),
            Bits::Word(word) => self.reload_as_real(word),
            Bits::Real(real) => real,
            Bits::Point(_) => unreachable!("a point is no float"),
        }
    }

    /// A word that came from memory is loaded again as a float, which is quicker than moving it between
    /// registers.
    fn reload_as_real(&mut self, word: Value) -> Value {
        use cranelift_codegen::ir::{InstructionData, Opcode};
        let source = self.code.func.dfg.value_def(word).inst();
        match source.map(|inst| (inst, self.code.func.dfg.insts[inst])) {
            Some((
                inst,
                InstructionData::Load {
                    opcode: Opcode::Load,
                    arg,
                    offset,
                    ..
                },
            )) => {
                let position = self.code.position();
                self.code.goto_inst(inst);
                let real = self.load(F64, Address(arg, offset.into()));
                self.code.set_position(position);
                real
            }
            _ => self.code.ins().bitcast(F64, MemFlagsData::new(), word),
        }
    }

    /// The payload in whichever register it is.
    pub(super) fn payload(&mut self, item: Item) -> Value {
        match item.bits {
            Bits::Real(real) => real,
            _ => self.word(item),
        }
    }

    pub(super) fn load_item(&mut self, known: Known, at: Address) -> Item {
        let payload = Address(at.0, at.1 + PAYLOAD);
        let bits = match known.kind {
            Some(Kind::Float) => Bits::Real(self.load(F64, payload)),
            _ => Bits::Word(self.load(I64, payload)),
        };
        Item {
            known,
            tag: known.kind.is_none().then(|| self.load(I32, at)),
            bits,
        }
    }

    pub(super) fn store_payload(&mut self, item: Item, at: Address) {
        let payload = self.payload(item);
        self.store(payload, Address(at.0, at.1 + PAYLOAD));
    }

    pub(super) fn store_item(&mut self, item: Item, at: Address) {
        let tag = self.tag(item);
        self.store(tag, at);
        self.store_payload(item, at);
    }

    pub(super) fn slot_address(&self, slot: usize) -> Address {
        Address(self.base, (slot as i32 - 1) * VALUE as i32)
    }

    pub(super) fn address_value(&mut self, at: Address) -> Value {
        self.add(at.0, at.1.into())
    }

    /// The address of the next free frame, once the unit has pushed this many.
    pub(super) fn top_after(&mut self, frames: usize) -> Value {
        self.add(self.top, (frames * size_of::<Frame>()) as i64)
    }

    pub(super) fn item_in(&mut self, slot: usize) -> Item {
        match self.state.slot(slot) {
            Slot::Copied(item) | Slot::Changed(item) => item,
            Slot::Stored(known) => {
                let item = self.load_item(known, self.slot_address(slot));
                self.state.put(slot, Slot::Copied(item));
                item
            }
        }
    }

    pub(super) fn get(&mut self, register: Reg) -> Item {
        self.item_in(self.slot_of(register))
    }

    pub(super) fn set(&mut self, register: Reg, item: Item) {
        self.state.put(self.slot_of(register), Slot::Changed(item));
    }

    /// Spills these slots to the fiber's stack.
    pub(super) fn flush(&mut self, slots: impl IntoIterator<Item = usize>) {
        for slot in slots {
            if let Slot::Changed(item) = self.state.slot(slot) {
                self.store_item(item, self.slot_address(slot));
                self.state.put(slot, Slot::Copied(item));
                self.state.exit = None;
            }
        }
    }

    /// Writes the frames that the unit has pushed.
    pub(super) fn write_frames(&mut self, frames: &[Frame]) {
        for (index, frame) in frames.iter().enumerate() {
            let at = Address(self.top, (index * size_of::<Frame>()) as i32);
            let (pc, rise) = (
                self.pointer(frame.pc.expose_provenance()),
                self.pointer(frame.rise),
            );
            self.store(pc, at.plus(std::mem::offset_of!(Frame, pc)));
            self.store(rise, at.plus(std::mem::offset_of!(Frame, rise)));
        }
    }
}
