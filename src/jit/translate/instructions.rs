//! The common case of each instruction. Compare `vm/run.rs`.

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
            Op::Call { a, .. } | Op::TailCall { a, .. } => self.may_call_closure(a),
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
        let (a, value) = match *op {
            Op::Move { a, b } => (a, self.get(b)),
            Op::Nil { a, made_as } => (a, Item::constant(Val::Nil(made_as))),
            Op::Unbound { a } => (a, Item::constant(Val::Unbound)),
            Op::Int { a, n } => (a, Item::constant(Val::Int(n))),
            Op::Float { a, x } => (a, Item::constant(Val::Float(x))),
            Op::Symbol { a, symbol } => (a, Item::constant(Val::Symbol(symbol))),
            Op::Primitive { a, primitive } => (a, Item::constant(Val::Primitive(primitive))),
            Op::Constant { a, index } => (a, Item::constant(proto.constants[index as usize])),

            Op::Global { a, symbol } => (a, self.global(symbol)?),
            Op::Builtin { a, symbol } => match symbol.contents().builtin.get() {
                Val::Unbound => return self.when_seen(Self::general),
                value => (a, Item::constant(value)),
            },
            Op::SetGlobal { b, symbol } => {
                let value = self.get(b);
                return self.set_global(symbol, value);
            }
            Op::Captured { a, index } => (a, self.captured(index)),
            Op::MakeCell { a } => {
                let value = self.get(a);
                (a, self.make_cell(value))
            }
            Op::GetCell { a, cell } => {
                let cell = self.expect_in(cell, Kind::Cell)?;
                (a, self.cell_value(cell))
            }
            Op::GetCapturedCell { a, index } => {
                let cell = self.captured(index);
                (a, self.cell_value(cell))
            }
            Op::SetCell { b, cell } => {
                let (cell, value) = (self.expect_in(cell, Kind::Cell)?, self.get(b));
                self.set_cell(cell, value);
                return Ok(());
            }
            Op::SetCapturedCell { b, index } => {
                let (cell, value) = (self.captured(index), self.get(b));
                self.set_cell(cell, value);
                return Ok(());
            }

            Op::MakeEnv { a, layout } => {
                let (parent, values) = (
                    self.expect_in(a, Kind::Env)?,
                    self.arguments(a, layout.len()),
                );
                (a, self.make_env(layout, parent, &values)?)
            }
            Op::GetName { a, name } => {
                let env = self.fetch(owned!(name).env);
                return self.get_name(env, &owned!(name).name, Call::new(a, false, at + 1));
            }
            Op::SetName { b, name } => {
                let (env, value) = (self.fetch(owned!(name).env), self.get(b));
                return self.set_name(env, &owned!(name).name, value);
            }
            Op::Bind { b, name } => {
                let (env, value) = (self.fetch(owned!(name).env), self.get(b));
                return self.assign(self.link.routines.bind, env, &owned!(name).name, value);
            }
            Op::MakeClosure { a, proto } => {
                let captured: Vec<Item> = proto
                    .captures
                    .iter()
                    .map(|&source| self.fetch(source))
                    .collect();
                (a, self.make_closure(proto, &captured)?)
            }

            Op::Operator { a, site } | Op::EvalIn { a, site } => {
                let operator = self.get(a);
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
            Op::Call { a, count, .. } | Op::TailCall { a, count, .. } => {
                return self.call(
                    Call::new(a, matches!(op, Op::TailCall { .. }), at + 1),
                    count as usize,
                );
            }
            Op::Return { b } => {
                let result = self.get(b);
                return self.give_back(result);
            }
            Op::Unpack {
                variadic: false,
                a,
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
            Op::MoveAndLoop { a, b, .. } => {
                let value = self.get(b);
                self.set(a, value);
                return self.go_round(to);
            }
            Op::CountFirst { a, .. } => {
                let (limit, zero) = (
                    self.expect_in(Reg::new(a.index() - 1), Kind::Int)?,
                    Item::constant(Val::Int(0)),
                );
                self.set(a, zero);
                let test = self.order_of_words(Order::AtMost, limit, zero);
                return self.decide(test, jump(true));
            }
            Op::CountNext { a, .. } => return self.count_next(a, to),
            Op::ListNext { a, rest, .. } => return self.list_next(a, rest, to),
            Op::Test { when, b, .. } | Op::Bound { when, b, .. } => {
                let absent = if matches!(op, Op::Test { .. }) {
                    Kind::Nil
                } else {
                    Kind::Unbound
                };
                let test = Test::is(self.get(b), absent);
                return self.decide(test, jump(!when));
            }
            Op::IsPair { when, b, .. } => {
                let test = Test::is(self.get(b), Kind::Pair);
                return self.decide(test, jump(when));
            }
            Op::Same { when, b, c, .. } => {
                let (x, y) = (self.get(b), self.get(c));
                return self.same(x, y, jump(when));
            }
            Op::Member { when, b, index, .. } => {
                return self.member(b, proto.constants[index as usize], jump(when));
            }
            Op::Try { escapes, a, to } => return self.begin_try(escapes, a, to),
            Op::EndTry => return self.end_try(),

            Op::Add { a, b, c } => return self.binary(Arithmetic::Add, a, b, c),
            Op::Subtract { a, b, c } => return self.binary(Arithmetic::Subtract, a, b, c),
            Op::Multiply { a, b, c } => return self.binary(Arithmetic::Multiply, a, b, c),
            Op::Divide { a, b, c } => return self.binary(Arithmetic::Divide, a, b, c),
            Op::AddInt { a, b, n } | Op::MultiplyInt { a, b, n } => {
                let how = if matches!(op, Op::AddInt { .. }) {
                    Arithmetic::Add
                } else {
                    Arithmetic::Multiply
                };
                let x = self.operand(b, 0);
                return self.arithmetic(how, a, x, Operand::integer(n.into()));
            }
            Op::Quotient { a, b, c } => return self.binary_whole(Division::Quotient, a, b, c),
            Op::Remainder { a, b, c } => return self.binary_whole(Division::Remainder, a, b, c),
            Op::Modulo { a, b, c } => return self.binary_whole(Division::Modulo, a, b, c),
            Op::ModuloInt { a, b, n } => {
                let x = self.get(b);
                return self.divide_whole(
                    Division::Modulo,
                    a,
                    x,
                    Item::constant(Val::Int(n.into())),
                );
            }
            Op::Sqrt { a, b } => {
                let x = self.expect_in(b, Kind::Float)?;
                let x = self.real(x);
                (a, Item::float(self.code.ins().sqrt(x)))
            }
            Op::Less { when, b, c, .. } => {
                return self.order_registers(Order::Less, b, c, jump(when));
            }
            Op::AtMost { when, b, c, .. } => {
                return self.order_registers(Order::AtMost, b, c, jump(when));
            }
            Op::Equal { when, b, c, .. } => {
                return self.order_registers(Order::Equal, b, c, jump(when));
            }
            Op::LessInt { when, b, n, .. } => {
                return self.order_with(Order::Less, b, n, jump(when));
            }
            Op::GreaterInt { when, b, n, .. } => {
                return self.order_with(Order::Greater, b, n, jump(when));
            }
            Op::AtMostInt { when, b, n, .. } => {
                return self.order_with(Order::AtMost, b, n, jump(when));
            }
            Op::AtLeastInt { when, b, n, .. } => {
                return self.order_with(Order::AtLeast, b, n, jump(when));
            }
            Op::EqualInt { when, b, n, .. } => {
                return self.order_with(Order::Equal, b, n, jump(when));
            }

            Op::Cons { a, b, c } => {
                let (car, cdr) = (self.get(b), self.get(c));
                (a, self.cons(car, cdr))
            }
            Op::TwoValues { a, b, c } => {
                let values = [self.get(b), self.get(c)];
                (a, self.make_vector(Kind::Values, &values)?)
            }
            Op::Car { a, b } | Op::Cdr { a, b } => {
                let pair = self.get(b);
                (
                    a,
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
            Op::SetCar { b, value } | Op::SetCdr { b, value } => {
                let (pair, value) = (self.get(b), self.get(value));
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
            Op::VectorRef { a, b, c } => {
                let (vector, index) = (self.expect_in(b, Kind::Vector)?, self.get(c));
                (a, self.element(vector, index)?)
            }
            Op::VectorSet { b, c, value } => {
                let (vector, index, value) = (self.get(b), self.get(c), self.get(value));
                return self.set_element(vector, index, value);
            }
            Op::VectorLength { a, b } => {
                let vector = self.expect_in(b, Kind::Vector)?;
                (a, self.length(vector))
            }
            Op::ByteRef { a, b, c } => {
                let (bytes, index) = (self.get(b), self.get(c));
                let address = self.byte_address(bytes, Kind::Bytes, index)?;
                (a, Item::int(self.load_as_word(I8, address)))
            }
            Op::ByteSet { b, c, value } => return self.set_byte(b, c, value),
            Op::TableRef { a, b, c } => {
                let (table, key) = (self.get(b), self.operand(c, 1));
                return self.table_ref(a, table, key);
            }
            Op::TableSet { b, c, value } => {
                let (table, key, value) = (self.get(b), self.operand(c, 1), self.get(value));
                return self.table_set(table, key, value);
            }

            Op::Unpack { .. } | Op::Redefine { .. } | Op::MakeMacro { .. } | Op::Fail { .. } => {
                return self.when_seen(Self::general);
            }
            Op::Finish | Op::Hook | Op::Native { .. } => unreachable!("the plain code has none"),
        };
        self.set(a, value);
        Ok(())
    }

    /// For what is not worth code until it has been seen to run.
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

    fn count_next(&mut self, a: Reg, head: usize) -> Flow {
        // `CountFirst` left integers in both.
        let [count, limit] = [a, Reg::new(a.index() - 1)]
            .map(|register| Item::new(Kind::Int, self.get(register).bits));
        let count = self.word(count);
        let next = Item::int(self.add(count, 1));
        let goes_on = self.order_of_words(Order::Less, next, limit);
        self.either(goes_on, |this, goes_on| {
            if !goes_on {
                return this.go_on();
            }
            this.set(a, next);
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
