//! Short ways to write the IR.

use super::Translator;
use crate::codegen::c_signature;
use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::types::I64;
use cranelift_codegen::ir::{Block, BlockArg, InstBuilder, MemFlagsData, Type, Value};

impl Translator<'_> {
    pub(super) fn new_block(&mut self) -> Block {
        let block = self.code.func.dfg.make_block();
        self.code.func.layout.append_block(block);
        block
    }

    pub(super) fn parameter(&mut self, block: Block, kind: Type) -> Value {
        self.code.func.dfg.append_block_param(block, kind)
    }

    pub(super) fn jump(&mut self, block: Block, arguments: &[Value]) {
        let arguments: Vec<BlockArg> = arguments.iter().map(|&value| value.into()).collect();
        self.code.ins().jump(block, &arguments);
    }

    /// The blocks for when `test` is not zero, and for when it is.
    pub(super) fn fork(&mut self, test: Value) -> [Block; 2] {
        let blocks = [self.new_block(), self.new_block()];
        self.code.ins().brif(test, blocks[0], &[], blocks[1], &[]);
        blocks
    }

    pub(super) fn compare(&mut self, value: Value, how: IntCC, with: i64) -> Value {
        let kind = self.code.func.dfg.value_type(value);
        let with = self.code.ins().iconst(kind, with);
        self.code.ins().icmp(how, value, with)
    }

    pub(super) fn in_port(&mut self, offset: usize) -> Value {
        self.code
            .ins()
            .load(I64, MemFlagsData::trusted(), self.port, offset as i32)
    }

    pub(super) fn call(
        &mut self,
        routine: *const (),
        arguments: &[Value],
        results: &[Type],
    ) -> Option<Value> {
        let arguments = [&[self.port], arguments].concat();
        let kinds: Vec<Type> = arguments
            .iter()
            .map(|&value| self.code.func.dfg.value_type(value))
            .collect();
        let signature = self
            .code
            .func
            .import_signature(c_signature(&kinds, results));
        let routine = self
            .code
            .ins()
            .iconst(I64, routine.expose_provenance() as i64);
        let call = self
            .code
            .ins()
            .call_indirect(signature, routine, &arguments);
        self.code.func.dfg.inst_results(call).first().copied()
    }
}
