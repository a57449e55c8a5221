//! The fast path of each instruction, which must agree with its case in `vm/run.rs`.
//!
//! An instruction whose speculation keeps failing falls back on its general case instead of taking a
//! side exit. An instruction with no case here always uses its general case.

use super::super::profile::Kinds;
use super::super::unit::Reason;
use super::super::{Op, Val};
use super::calls::Call;
use super::flow::{Test, Verdict};
use super::numbers::{Arithmetic, Division, Operand, Order};
use super::state::{Bits, Field, Item};
use super::{Boldness, Flow, Translator};
use crate::bytecode::{Capture, Reg};
use crate::value::{BOOLEAN_BIT, Kind};
use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::types::{I8, I64};
use cranelift_codegen::ir::{InstBuilder, Value};

/// A clause of a `case` with more data than this is left to the VM.
const MOST_DATA: usize = 40;
/// All values of one of these kinds are the same.
const UNIQUE: &[Kind] = &[Kind::Nil, Kind::Eof, Kind::Unbound];

// SAFETY: names and sites belong to the code, which is alive.
macro_rules! owned {
    ($pointer:expr) => {
        unsafe { $pointer.as_ref() }
    };
}

impl Translator<'_> {
    pub(super) fn instruction(&mut self) -> Flow {
        let op = &self.here().proto.contents().plain_code()[self.here().at];
        self.prepare_points(op);
        if self.may_step(op) {
            self.assure_step();
        }
        if self.seen().is_irregular() {
            self.or_else(|this| this.common_case(op), Self::general)
        } else {
            self.common_case(op)
        }
    }

    fn may_step(&self, op: &Op) -> bool {
        match *op {
            Op::Loop { .. }
            | Op::MoveAndLoop { .. }
            | Op::CountNext { .. }
            | Op::ListNext { .. } => true,
            Op::Call { callee, .. } | Op::TailCall { callee, .. } => self.may_call_closure(callee),
            Op::Operator { site, .. }
            | Op::LocalOperator { site, .. }
            | Op::GlobalOperator { site, .. }
            | Op::EvalIn { site, .. } => self.may_enter_site(owned!(site)),
            _ => false,
        }
    }

    fn fetch(&mut self, source: Capture) -> Item {
        match source {
            Capture::Register(register) => self.get(register),
            Capture::Captured(index) => self.captured(index),
        }
    }

    /// A register, as the instruction's operand with this number.
    pub(super) fn operand(&mut self, register: Reg, number: usize) -> Operand {
        Operand {
            item: self.get(register),
            seen: self.seen().kinds.get(number).copied().unwrap_or_default(),
        }
    }

    fn common_case(&mut self, op: &'static Op) -> Flow {
        let (proto, at) = (self.here().proto.contents(), self.here().at);
        let to = op.destination(at).unwrap_or(at + 1);
        let jump = |when| Verdict::Jump { when, to };
        let (result, value) = match *op {
            Op::Move { result, source } => (result, self.get(source)),
            Op::Nil { result, made_as } => (result, Item::constant(Val::Nil(made_as))),
            Op::Unbound { result } => (result, Item::constant(Val::Unbound)),
            Op::Int { result, n } => (result, Item::constant(Val::Int(n))),
            Op::Float { result, x } => (result, Item::constant(Val::Float(x))),
            Op::Symbol { result, symbol } => (result, Item::constant(Val::Symbol(symbol))),
            Op::Primitive { result, primitive } => {
                (result, Item::constant(Val::Primitive(primitive)))
            }
            Op::Constant { result, index } => {
                (result, Item::constant(proto.constants[index as usize]))
            }

            Op::Global { result, symbol } => (result, self.global(symbol)?),
            Op::Builtin { result, symbol } => match symbol.contents().builtin.get() {
                Val::Unbound => return self.when_seen(Self::general),
                value => (result, Item::constant(value)),
            },
            Op::SetGlobal { value, symbol } => {
                let value = self.get(value);
                return self.set_global(symbol, value);
            }
            Op::Captured { result, index } => (result, self.captured(index)),
            Op::MakeCell { variable } => {
                let value = self.get(variable);
                (variable, self.make_cell(value))
            }
            Op::GetCell { result, cell } => {
                let cell = self.expect_in(cell, Kind::Cell)?;
                (result, self.cell_value(cell))
            }
            Op::GetCapturedCell { result, index } => {
                let cell = self.captured_cell(index)?;
                (result, self.cell_value(cell))
            }
            Op::SetCell { value, cell } => {
                let (cell, value) = (self.expect_in(cell, Kind::Cell)?, self.get(value));
                self.set_cell(cell, value);
                return Ok(());
            }
            Op::SetCapturedCell { value, index } => {
                let (cell, value) = (self.captured_cell(index)?, self.get(value));
                self.set_cell(cell, value);
                return Ok(());
            }

            Op::MakeEnv { env, layout } => {
                let (parent, values) = (
                    self.expect_in(env, Kind::Env)?,
                    self.arguments(env, layout.len()),
                );
                (env, self.make_env(layout, parent, &values)?)
            }
            Op::GetName { result, name } => {
                let env = self.fetch(owned!(name).env);
                return self.get_name(env, &owned!(name).name, Call::new(result, false, at + 1));
            }
            Op::SetName { value, name } => {
                let (env, value) = (self.fetch(owned!(name).env), self.get(value));
                return self.set_name(env, &owned!(name).name, value);
            }
            Op::Bind { value, name } => {
                let (env, value) = (self.fetch(owned!(name).env), self.get(value));
                return self.assign(self.link.routines.bind, env, &owned!(name).name, value);
            }
            Op::MakeClosure { result, proto } => {
                let captured: Vec<Item> = proto
                    .captures
                    .iter()
                    .map(|&source| self.fetch(source))
                    .collect();
                (result, self.make_closure(proto, &captured)?)
            }

            Op::Operator { callee, site } | Op::EvalIn { callee, site } => {
                let operator = self.get(callee);
                return self.operator(operator, owned!(site), matches!(op, Op::Operator { .. }));
            }
            Op::LocalOperator { site, .. } => {
                let operator = self.get(owned!(site).register);
                return self.operator(operator, owned!(site), true);
            }
            Op::GlobalOperator { site, .. } => {
                let operator = self.global(owned!(site).symbol.expect("it names a global"))?;
                return self.operator(operator, owned!(site), true);
            }
            Op::Scope { .. } => return Ok(()),
            Op::Enter { .. } => return self.expect_account(),
            Op::Call { callee, count, .. } | Op::TailCall { callee, count, .. } => {
                return self.call(
                    Call::new(callee, matches!(op, Op::TailCall { .. }), at + 1),
                    count as usize,
                );
            }
            Op::Return { value } => {
                let result = self.get(value);
                return self.give_back(result);
            }
            Op::Unpack {
                variadic: false,
                first: a,
                count: count @ 2..,
            } => return self.unpack(a, count),

            // A `dolist` starts at its end, and comes into its loop from there.
            Op::Jump { .. }
                if proto.plain_code()[to].destination(to) == Some(at + 1)
                    && matches!(proto.plain_code()[to], Op::ListNext { .. }) =>
            {
                self.run(to)?;
                return self.go_to(to + 1);
            }
            Op::Jump { .. } => return self.go_to(to),
            Op::Loop { .. } => return self.go_round(to),
            Op::MoveAndLoop { result, source, .. } => {
                let value = self.get(source);
                self.set(result, value);
                return self.go_round(to);
            }
            Op::CountFirst { counter, limit, .. } => {
                let (limit, zero) = (
                    self.expect_in(limit, Kind::Int)?,
                    Item::constant(Val::Int(0)),
                );
                self.set(counter, zero);
                let test = self.order_of_words(Order::AtMost, limit, zero);
                return self.decide(test, jump(true));
            }
            Op::CountNext { counter, limit, .. } => return self.count_next(counter, limit, to),
            Op::ListNext { element, rest, .. } => return self.list_next(element, rest, to),
            Op::Test { when, value, .. } | Op::Bound { when, value, .. } => {
                let absent = if matches!(op, Op::Test { .. }) {
                    Kind::Nil
                } else {
                    Kind::Unbound
                };
                let test = Test::is(self.get(value), absent);
                return self.decide(test, jump(!when));
            }
            Op::IsPair { when, value, .. } => {
                let test = Test::is(self.get(value), Kind::Pair);
                return self.decide(test, jump(when));
            }
            Op::Same {
                when, left, right, ..
            } => {
                let (x, y) = (self.get(left), self.get(right));
                return self.same(x, y, jump(when));
            }
            Op::Member {
                when, key, index, ..
            } => {
                return self.member(key, proto.constants[index as usize], jump(when));
            }
            Op::Try { escapes, error, to } => return self.begin_try(escapes, error, to),
            Op::EndTry => return self.end_try(),

            Op::Add {
                result,
                left,
                right,
            } => return self.binary(Arithmetic::Add, result, left, right),
            Op::Subtract {
                result,
                left,
                right,
            } => return self.binary(Arithmetic::Subtract, result, left, right),
            Op::Multiply {
                result,
                left,
                right,
            } => return self.binary(Arithmetic::Multiply, result, left, right),
            Op::Divide {
                result,
                left,
                right,
            } => return self.binary(Arithmetic::Divide, result, left, right),
            Op::AddInt { result, left, n } | Op::MultiplyInt { result, left, n } => {
                let how = if matches!(op, Op::AddInt { .. }) {
                    Arithmetic::Add
                } else {
                    Arithmetic::Multiply
                };
                let x = self.operand(left, 0);
                return self.arithmetic(how, result, x, Operand::integer(n.into()));
            }
            Op::Quotient {
                result,
                left,
                right,
            } => return self.binary_whole(Division::Quotient, result, left, right),
            Op::Remainder {
                result,
                left,
                right,
            } => return self.binary_whole(Division::Remainder, result, left, right),
            Op::Modulo {
                result,
                left,
                right,
            } => return self.binary_whole(Division::Modulo, result, left, right),
            Op::ModuloInt { result, left, n } => {
                let x = self.get(left);
                return self.divide_whole(
                    Division::Modulo,
                    result,
                    x,
                    Item::constant(Val::Int(n.into())),
                );
            }
            Op::Sqrt { result, number } => {
                let x = self.expect_in(number, Kind::Float)?;
                let x = self.real(x);
                (result, Item::float(self.code.ins().sqrt(x)))
            }
            Op::Less {
                when, left, right, ..
            } => {
                return self.order_registers(Order::Less, left, right, jump(when));
            }
            Op::AtMost {
                when, left, right, ..
            } => {
                return self.order_registers(Order::AtMost, left, right, jump(when));
            }
            Op::Equal {
                when, left, right, ..
            } => {
                return self.order_registers(Order::Equal, left, right, jump(when));
            }
            Op::LessInt { when, left, n, .. } => {
                return self.order_with(Order::Less, left, n, jump(when));
            }
            Op::GreaterInt { when, left, n, .. } => {
                return self.order_with(Order::Greater, left, n, jump(when));
            }
            Op::AtMostInt { when, left, n, .. } => {
                return self.order_with(Order::AtMost, left, n, jump(when));
            }
            Op::AtLeastInt { when, left, n, .. } => {
                return self.order_with(Order::AtLeast, left, n, jump(when));
            }
            Op::EqualInt { when, left, n, .. } => {
                return self.order_with(Order::Equal, left, n, jump(when));
            }

            Op::Cons { result, car, cdr } => {
                let (car, cdr) = (self.get(car), self.get(cdr));
                (result, self.cons(car, cdr))
            }
            Op::TwoValues {
                result,
                first,
                second,
            } => {
                let values = [self.get(first), self.get(second)];
                (result, self.make_vector(Kind::Values, &values)?)
            }
            Op::Car { result, pair } | Op::Cdr { result, pair } => {
                let pair = self.get(pair);
                (
                    result,
                    self.half(
                        pair,
                        if matches!(op, Op::Car { .. }) {
                            Field::Car
                        } else {
                            Field::Cdr
                        },
                    )?,
                )
            }
            Op::SetCar { pair, value } | Op::SetCdr { pair, value } => {
                let (pair, value) = (self.get(pair), self.get(value));
                return self.set_half(
                    pair,
                    if matches!(op, Op::SetCar { .. }) {
                        Field::Car
                    } else {
                        Field::Cdr
                    },
                    value,
                );
            }
            Op::VectorRef {
                result,
                vector,
                index,
            } => {
                let (vector, index) = (self.expect_in(vector, Kind::Vector)?, self.get(index));
                (result, self.element(vector, index)?)
            }
            Op::VectorSet {
                vector,
                index,
                value,
            } => {
                let (vector, index, value) = (self.get(vector), self.get(index), self.get(value));
                return self.set_element(vector, index, value);
            }
            Op::VectorLength { result, vector } => {
                let vector = self.expect_in(vector, Kind::Vector)?;
                (result, self.length(vector))
            }
            Op::ByteRef {
                result,
                bytes,
                index,
            } => {
                let (bytes, index) = (self.get(bytes), self.get(index));
                let address = self.byte_address(bytes, Kind::Bytes, index)?;
                (result, Item::int(self.load_as_word(I8, address)))
            }
            Op::ByteSet {
                bytes,
                index,
                value,
            } => return self.set_byte(bytes, index, value),
            Op::TableRef { result, table, key } => {
                let (table, key) = (self.get(table), self.operand(key, 1));
                return self.table_ref(result, table, key);
            }
            Op::TableSet { table, key, value } => {
                let (table, key, value) = (self.get(table), self.operand(key, 1), self.get(value));
                return self.table_set(table, key, value);
            }

            // The interpreter can carry out any instruction for native code.
            _ => return self.when_seen(Self::general),
        };
        self.set(result, value);
        Ok(())
    }

    /// Translates an instruction that is not worth compiling until it has been seen to run.
    pub(super) fn when_seen(&mut self, translate: impl FnOnce(&mut Self) -> Flow) -> Flow {
        match self.seen().count == 0 && self.boldness == Boldness::Wary {
            true => self.fail(Reason::Unprepared),
            false => translate(self),
        }
    }

    fn binary(&mut self, how: Arithmetic, a: Reg, b: Reg, c: Reg) -> Flow {
        let (x, y) = (self.operand(b, 0), self.operand(c, 1));
        self.arithmetic(how, a, x, y)
    }

    fn binary_whole(&mut self, how: Division, a: Reg, b: Reg, c: Reg) -> Flow {
        let (x, y) = (self.get(b), self.get(c));
        self.divide_whole(how, a, x, y)
    }

    fn order_registers(&mut self, how: Order, b: Reg, c: Reg, verdict: Verdict) -> Flow {
        let (x, y) = (self.operand(b, 0), self.operand(c, 1));
        self.order(how, x, y, verdict)
    }

    fn order_with(&mut self, how: Order, b: Reg, n: i32, verdict: Verdict) -> Flow {
        let x = self.operand(b, 0);
        self.order(how, x, Operand::integer(n.into()), verdict)
    }

    fn go_round(&mut self, head: usize) -> Flow {
        self.take_steps(1);
        self.go_to(head)
    }

    fn count_next(&mut self, counter: Reg, limit: Reg, head: usize) -> Flow {
        // `CountFirst` left integers in both.
        let [count, limit] =
            [counter, limit].map(|register| Item::new(Kind::Int, self.get(register).bits));
        let count = self.word(count);
        let next = Item::int(self.add(count, 1));
        let goes_on = self.order_of_words(Order::Less, next, limit);
        self.either(goes_on, |this, goes_on| {
            if !goes_on {
                return this.go_on();
            }
            this.set(counter, next);
            this.go_round(head)
        })
    }

    fn list_next(&mut self, a: Reg, rest: Reg, head: usize) -> Flow {
        let list = self.get(rest);
        self.either(Test::is(list, Kind::Pair), |this, is_pair| {
            if !is_pair {
                this.expect(list, Kind::Nil)?;
                return this.go_on();
            }
            let pair = Item::new(Kind::Pair, list.bits);
            let (first, others) = (this.half(pair, Field::Car)?, this.half(pair, Field::Cdr)?);
            this.set(a, first);
            this.set(rest, others);
            this.go_round(head)
        })
    }

    fn unpack(&mut self, a: Reg, count: u32) -> Flow {
        let values = self.expect_in(a, Kind::Values)?;
        let length = self.length(values);
        if length.integer() != Some(count.into()) {
            let length = self.word(length);
            self.guard(length, IntCC::Equal, count.into());
            self.state.learn(
                (Field::Length, values.bits),
                Item::constant(Val::Int(count.into())),
            );
        }
        let items =
            (0..count).map(|index| self.element(values, Item::constant(Val::Int(index.into()))));
        for (index, item) in items.collect::<Flow<Vec<Item>>>()?.into_iter().enumerate() {
            self.set(a.plus(index), item);
        }
        Ok(())
    }

    fn set_byte(&mut self, b: Reg, c: Reg, value: Reg) -> Flow {
        let (bytes, index, value) = (self.get(b), self.get(c), self.expect_in(value, Kind::Int)?);
        let (address, value) = (
            self.byte_address(bytes, Kind::Bytes, index)?,
            self.word(value),
        );
        self.guard(value, IntCC::UnsignedLessThan, 256);
        let byte = self.code.ins().ireduce(I8, value);
        self.store(byte, address);
        self.state.exit = None;
        Ok(())
    }

    pub(super) fn have_same_bits(&mut self, x: Item, y: Item) -> Test {
        match (x.bits, y.bits) {
            (x, y) if x == y => Test::Settled(true),
            (Bits::Constant(_), Bits::Constant(_)) => Test::Settled(false),
            _ => {
                let (x, y) = (self.word(x), self.word(y));
                Test::Word(self.code.ins().icmp(IntCC::Equal, x, y))
            }
        }
    }

    fn may_be_t(&self, item: Item) -> bool {
        match item.value() {
            Some(value) => value == self.heap.truth(true),
            None => item.kind().is_none_or(|kind| kind == Kind::Symbol),
        }
    }

    /// The bit of a payload that `eq?` ignores: the boolean bit for a symbol, and otherwise zero.
    fn ignored_bit(&mut self, item: Item) -> Value {
        const { assert!(BOOLEAN_BIT == 1) };
        if item.kind() == Some(Kind::Symbol) {
            return self.number(BOOLEAN_BIT as i64);
        }
        let tag = self.tag(item);
        let is_symbol = self.compare(tag, IntCC::Equal, Kind::Symbol as i64);
        self.code.ins().uextend(I64, is_symbol)
    }

    /// `eq?`
    fn identical(&mut self, x: Item, y: Item) -> Test {
        let (known, other) = if x.kind().is_some() { (x, y) } else { (y, x) };
        let may_be_t = self.may_be_t(x) && self.may_be_t(y);
        match (known.kind(), other.kind()) {
            (Some(kind), _) if UNIQUE.contains(&kind) => return Test::is(other, kind),
            (Some(kind), Some(other)) if kind != other => return Test::Settled(false),
            (Some(_), Some(_)) if !may_be_t => return self.have_same_bits(x, y),
            (Some(_), Some(_)) if let (Some(x), Some(y)) = (x.value(), y.value()) => {
                return Test::Settled(x == y);
            }
            _ => {}
        }
        let (tag, other_tag, word, other_word) =
            (self.tag(x), self.tag(y), self.word(x), self.word(y));
        let mut same = if may_be_t {
            let difference = self.code.ins().bxor(word, other_word);
            let ignored = self.ignored_bit(known);
            let at_most = IntCC::UnsignedLessThanOrEqual;
            self.code.ins().icmp(at_most, difference, ignored)
        } else {
            self.code.ins().icmp(IntCC::Equal, word, other_word)
        };
        if other.kind().is_some() {
            return Test::Word(same);
        }
        if known.kind().is_none() {
            let is_unique = self.is_among(tag, Kinds::of(UNIQUE));
            same = self.code.ins().bor(same, is_unique);
        }
        let same_kind = self.code.ins().icmp(IntCC::Equal, tag, other_tag);
        Test::Word(self.code.ins().band(same, same_kind))
    }

    pub(super) fn same(&mut self, x: Item, y: Item, verdict: Verdict) -> Flow {
        let test = self.identical(x, y);
        self.decide(test, verdict)
    }

    fn member(&mut self, key: Reg, data: Val, verdict: Verdict) -> Flow {
        let is_plain = |datum: Val| datum.is_immediate() || datum.kind() == Kind::Symbol;
        match data {
            Val::Vector(data) if data.len() <= MOST_DATA && data.iter().all(is_plain) => {
                let key = self.get(key);
                let data: Vec<Item> = data.contents().iter().map(Item::constant).collect();
                self.member_of(key, &data, verdict)
            }
            _ => self.when_seen(Self::general),
        }
    }

    fn member_of(&mut self, key: Item, data: &[Item], verdict: Verdict) -> Flow {
        let Some((&first, others)) = data.split_first() else {
            return self.decide(Test::Settled(false), verdict);
        };
        let test = self.identical(key, first);
        self.either(test, |this, is_found| match is_found {
            true => this.decide(Test::Settled(true), verdict),
            false => this.member_of(key, others, verdict),
        })
    }
}
