//! Calls of closures: inlined, direct, or indirect.
//!
//! A call with one or two callees in its profile works like an inline cache: it guards the closure's
//! code, and then inlines that code or calls its unit. Any other call loads the unit's address from the
//! closure's code. Before a real call, the live slots and the frames are written to the fiber, so a
//! callee can deoptimise without help from its native callers.

use super::super::link::unit_signature;
use super::super::profile::Case;
use super::super::unit::Reason;
use super::super::{Op, Proto, Ptr};
use super::code::{Address, VALUE, mailbox};
use super::flow::{Test, Verdict};
use super::state::{Field, Fuel, Item, Known, Slot};
use super::{Boldness, Ended, Flow, Translator};
use crate::bytecode::{Action, Frame, Reg, Shortcut};
use crate::sandbox::Account;
use crate::value::{Access, Kind, Val, anatomy};
use cranelift_codegen::cursor::Cursor;
use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::types::{I32, I64};
use cranelift_codegen::ir::{InstBuilder, Value};
use std::mem::offset_of;
use std::rc::Rc;

/// A call that has had more callees than this is not tried against each.
const MOST_CALLEES: usize = 2;
/// A longer list for a rest parameter is made by the VM, which counts steps for it.
const MOST_REST: usize = 8;

/// How a callee's value is used.
#[derive(Clone, Copy)]
pub(super) struct Call {
    /// The register for the callee, and then for its value.
    pub a: Reg,
    pub is_tail: bool,
    /// The instruction to go on at.
    pub next: usize,
    /// How many steps it counts as.
    pub steps: i64,
}

impl Call {
    pub fn new(a: Reg, is_tail: bool, next: usize) -> Self {
        Self {
            a,
            is_tail,
            next,
            steps: 1,
        }
    }
}

impl Translator<'_> {
    /// A `Call` or a `TailCall`.
    pub(super) fn call(&mut self, call: Call, count: usize) -> Flow {
        let (callee, seen) = (self.get(call.a), self.seen());
        let is_direct = callee.known.code.is_some() || callee.value().is_some();
        if seen.count == 0
            && self.boldness
                < if is_direct {
                    Boldness::Eager
                } else {
                    Boldness::Settled
                }
        {
            return self.fail(Reason::Unprepared);
        }
        match (callee.kind(), callee.known.code, callee.value()) {
            (_, Some(proto), _) => self.call_known(callee, proto, call, count),
            (_, _, Some(Val::Primitive(primitive))) => self.call_primitive(primitive, call, count),
            _ if seen.cases == [Case::Leaf] && !seen.has_more_cases => {
                self.call_host_closure(callee, call, count)
            }
            (Some(Kind::HostClosure), ..) => self.general(),
            _ if self.has_likely_callees(callee, call, count) => self
                .any_of(&seen.cases, &|this, case| {
                    this.call_if(callee, case, call, count)
                }),
            _ if seen.kinds[0].only() == Some(Kind::Closure) => {
                let arguments = self.arguments(call.a, count);
                self.call_unknown(callee, &arguments, call)
            }
            _ if seen.kinds[0].has(Kind::Closure) || seen.count == 0 => {
                let unknown = |this: &mut Self| {
                    let arguments = this.arguments(call.a, count);
                    this.call_unknown(callee, &arguments, call)
                };
                self.or_else(unknown, |this| this.call_other(callee, call, count))
            }
            _ => self.call_other(callee, call, count),
        }
    }

    /// Calls anything, and is quick for a primitive that only reads.
    fn call_other(&mut self, callee: Item, call: Call, count: usize) -> Flow {
        if !self.seen().kinds[0].has(Kind::Primitive) || self.seen().has_failed {
            return self.general();
        }
        self.or_else(
            |this| this.call_unknown_primitive(callee, call.a, count),
            Self::general,
        )
    }

    fn has_likely_callees(&mut self, callee: Item, call: Call, count: usize) -> bool {
        let (seen, arguments) = (self.seen(), self.arguments(call.a, count));
        !seen.has_more_cases
            && seen.cases.len() <= MOST_CALLEES
            && seen
                .cases
                .iter()
                .any(|case| self.is_worth_a_guard(callee, case, &arguments))
    }

    /// Whether a call of this register may enter a closure, which takes a step.
    pub(super) fn may_call_closure(&self, a: Reg) -> bool {
        let callee = self.state.slot(self.slot_of(a));
        match callee.item().and_then(Item::value) {
            Some(Val::Primitive(primitive)) => primitive.access == Some(Access::Send),
            _ => callee.known().kind != Some(Kind::HostClosure),
        }
    }

    pub(super) fn expect_code(&mut self, closure: Item, proto: Ptr<Proto>) -> Flow<Item> {
        let closure = self.expect(closure, Kind::Closure)?;
        self.expect_word(closure, Field::Code, anatomy::CLOSURE_CODE, proto.address())?;
        Ok(self.state.refine(closure, Known::closure(proto)))
    }

    fn call_if(&mut self, callee: Item, case: &Case, call: Call, count: usize) -> Flow {
        match *case {
            Case::Code(proto) => {
                let proto = self.alive(proto);
                let callee = self.expect_code(callee, proto)?;
                self.call_known(callee, proto, call, count)
            }
            Case::Primitive(primitive) => {
                let callee = self.expect(callee, Kind::Primitive)?;
                let word = self.word(callee);
                self.guard(
                    word,
                    IntCC::Equal,
                    std::ptr::from_ref(primitive).addr() as i64,
                );
                self.call_primitive(primitive, call, count)
            }
            Case::Leaf => self.call_host_closure(callee, call, count),
            Case::Member(_) | Case::HostMember(_) => self.general(),
            Case::Route(_) => unreachable!("a call looks up no name"),
        }
    }

    pub(super) fn arguments(&mut self, a: Reg, count: usize) -> Vec<Item> {
        (1..=count).map(|index| self.get(a.plus(index))).collect()
    }

    fn call_known(&mut self, callee: Item, proto: Ptr<Proto>, call: Call, count: usize) -> Flow {
        let arity = proto.arity;
        if let Some(shortcut) = &proto.contents().shortcut {
            return self.take_shortcut(shortcut, call.a, count);
        }
        if count < arity.required
            || count > arity.fixed + if arity.variadic { MOST_REST } else { 0 }
        {
            return self.general();
        }
        let mut arguments = self.arguments(call.a, count);
        let rest = arity
            .variadic
            .then(|| self.list(&arguments[count.min(arity.fixed)..]));
        arguments.resize(arity.fixed, Item::constant(Val::Unbound));
        arguments.extend(rest);
        self.enter(callee, proto, &arguments, call)
    }

    fn take_shortcut(&mut self, shortcut: &Shortcut<'static>, a: Reg, count: usize) -> Flow {
        let arguments = self.arguments(a, count);
        let value = match (&shortcut.action, &arguments[..]) {
            (&Action::Get(slot), &[record]) => {
                let record = self.expect_layout(record, shortcut.layout)?;
                self.binding(record, shortcut.layout, slot)
            }
            (&Action::Set(slot), &[record, value]) => {
                let record = self.expect_layout(record, shortcut.layout)?;
                self.set_binding(record, shortcut.layout, slot, value);
                value
            }
            (Action::Make(sources), _) if count == shortcut.arguments => {
                let field = |source: &Option<usize>| {
                    source.map_or(Item::constant(Val::NIL), |index| arguments[index])
                };
                let fields: Vec<Item> = sources.iter().map(field).collect();
                self.make_env(
                    shortcut.layout,
                    Item::constant(Val::Env(shortcut.kind)),
                    &fields,
                )?
            }
            (Action::Test, &[value]) => {
                self.take_steps(1);
                return self.either(Test::is(value, Kind::Env), |this, is_env| {
                    let test = if is_env {
                        let parent = this.read_word(value, Field::Parent, anatomy::ENV_PARENT);
                        this.have_same_bits(parent, this.address_item(shortcut.kind.address()))
                    } else {
                        Test::Settled(false)
                    };
                    this.decide(test, Verdict::Store(a))
                });
            }
            _ => return self.general(),
        };
        self.take_steps(1);
        self.set(a, value);
        Ok(())
    }

    /// `Op::Enter`. An inlined procedure needs no guard if its callers have passed one for its account.
    pub(super) fn expect_account(&mut self) -> Flow {
        let own = self.here().proto.account;
        let callers = std::iter::successors(self.here().caller, |&(caller, _)| {
            self.activations[caller].caller
        });
        let mut accounts = callers.map(|(caller, _)| self.activations[caller].proto.account);
        let number = Item::constant(Val::Int(own.0.into()));
        let fact = (Field::Account, number.bits);
        if accounts.find_map(Account::of_realm) != Some(own) && self.state.fact(fact).is_none() {
            let current = self.in_vm(self.link.account);
            let current = self.load(I32, current);
            self.guard(current, IntCC::Equal, own.0.into());
            self.state.learn(fact, number);
        }
        Ok(())
    }

    /// The slot of a callee's first register.
    fn base_of(&self, call: Call) -> usize {
        if call.is_tail {
            self.here().base
        } else {
            self.slot_of(call.a) + 1
        }
    }

    /// Puts a callee and its arguments in place, takes the step, and returns the base and the frames
    /// that it has, and the slots below it that are live.
    fn push(
        &mut self,
        callee: Item,
        arguments: &[Item],
        call: Call,
    ) -> (usize, Rc<[Frame]>, Rc<[usize]>) {
        let (here, base) = (self.here(), self.base_of(call));
        let (frames, live_below) = if call.is_tail {
            (Rc::clone(&here.frames), Rc::clone(&here.live_below))
        } else {
            let frame = Frame {
                pc: &raw const here.proto.code[call.next],
                rise: (base - here.base) * VALUE,
            };
            let live = self
                .live_slots(call.next)
                .into_iter()
                .filter(|&slot| slot < base - 1);
            (
                here.frames.iter().copied().chain([frame]).collect(),
                live.collect(),
            )
        };
        for (slot, &item) in (base - 1..).zip(std::iter::once(&callee).chain(arguments)) {
            if self.state.slot(slot).item() != Some(item) {
                self.state.put(slot, Slot::Changed(item));
            }
        }
        self.state.forget_slots_from(base + arguments.len());
        self.take_steps(call.steps);
        (base, frames, live_below)
    }

    /// Calls a closure whose code is known, with a value for each of its parameters.
    pub(super) fn enter(
        &mut self,
        callee: Item,
        proto: Ptr<Proto>,
        arguments: &[Item],
        call: Call,
    ) -> Flow {
        // A script's frame stays, to say where an error in the prelude happened.
        let is_tail = call.is_tail && (!proto.in_prelude || self.here().proto.acts_for_caller());
        let (caller, call) = (self.current, Call { is_tail, ..call });
        if let Some(outer) = self.restartable(proto).filter(|_| call.is_tail) {
            self.push(callee, arguments, call);
            self.current = outer;
            let ended = self.go_to(0);
            self.current = caller;
            return ended;
        }
        if !self.is_worth_inlining(proto, arguments) {
            self.note_callee(proto);
            let entry = Address(
                self.pointer(proto.address()),
                offset_of!(Proto, native) as i32,
            );
            self.need_room(self.base_of(call), proto, 0);
            return self.call_through(entry, callee, arguments, call);
        }
        let returns_to = if call.is_tail {
            self.here().caller
        } else {
            Some((caller, call.next))
        };
        let (base, frames, live_below) = self.push(callee, arguments, call);
        let inlined = self
            .activation(proto, base, frames, live_below, returns_to)
            .expect("it can be translated");
        self.activations.push(inlined);
        self.current = self.activations.len() - 1;
        self.walk_from(0);
        self.activations.pop();
        self.current = caller;
        Err(Ended)
    }

    fn note_callee(&mut self, proto: Ptr<Proto>) {
        let profile = self.profiles.get(proto.address());
        self.callees.extend(profile.map(|profile| profile.proto));
    }

    /// Calls any closure that takes just these arguments.
    pub(super) fn call_unknown(&mut self, callee: Item, arguments: &[Item], call: Call) -> Flow {
        let (callee, count) = (self.expect(callee, Kind::Closure)?, arguments.len());
        for case in &self.seen().cases {
            if let &Case::Code(proto) = case {
                self.note_callee(self.alive(proto));
            }
        }
        let proto = self.read_word(callee, Field::Code, anatomy::CLOSURE_CODE);
        let exact = match call.is_tail && !self.here().proto.acts_for_caller() {
            true => offset_of!(Proto, exact_in_tail),
            false => offset_of!(Proto, exact),
        };
        let proto = self.inside(proto, 0);
        let exact = self.load(I32, proto.plus(exact));
        self.guard(exact, IntCC::Equal, count as i64);
        let (base, size) = (
            self.address_value(self.slot_address(self.base_of(call))),
            self.load_as_word(I32, proto.plus(offset_of!(Proto, frame))),
        );
        let (end, limit) = (
            self.code.ins().iadd(base, size),
            mailbox!(self, limits.stack),
        );
        let limit = self.load(I64, limit);
        let fits = self
            .code
            .ins()
            .icmp(IntCC::UnsignedLessThanOrEqual, end, limit);
        self.require(fits, Reason::Safepoint);
        self.call_through(
            proto.plus(offset_of!(Proto, native)),
            callee,
            arguments,
            call,
        )
    }

    /// Calls the native code whose address is kept at `entry`, if there is any.
    fn call_through(
        &mut self,
        entry: Address,
        callee: Item,
        arguments: &[Item],
        call: Call,
    ) -> Flow {
        let entry = self.load(I64, entry);
        self.require(entry, Reason::Unprepared);
        let (base, frames, live_below) = self.push(callee, arguments, call);
        self.plan.frames = self.plan.frames.max(frames.len());
        self.flush(
            live_below
                .iter()
                .copied()
                .chain(base - 1..base + arguments.len()),
        );
        self.write_frames(&frames);
        let (base, top) = (
            self.address_value(self.slot_address(base)),
            self.top_after(frames.len()),
        );
        if frames.is_empty() {
            return self.replace_unit(entry, base, top);
        }
        self.state.release(&live_below);
        self.call_unit(entry, base, top, call)
    }

    fn replace_unit(&mut self, entry: Value, base: Value, top: Value) -> Flow {
        self.settle_fuel(0);
        let signature = self.code.func.import_signature(unit_signature());
        self.code
            .ins()
            .return_call_indirect(signature, entry, &[base, top]);
        Err(Ended)
    }

    /// The fiber is complete, and nothing is held in the machine's registers.
    fn call_unit(&mut self, entry: Value, base: Value, top: Value, call: Call) -> Flow {
        self.real_calls += 1;
        self.settle_fuel(0);
        let signature = self.code.func.import_signature(unit_signature());
        let called = self
            .code
            .ins()
            .call_indirect(signature, entry, &[base, top]);
        let [tag, payload] = [0, 1].map(|index| self.code.func.dfg.inst_results(called)[index]);
        (self.state.fuel, self.state.exit) = (Fuel::default(), None);
        self.unless_left(tag);
        let result = Item::unknown(tag, payload);
        if call.is_tail {
            return self.give_back(result);
        }
        self.set(call.a, result);
        self.go_to(call.next)
    }

    /// After an instruction's general case that is not over: `outcome` is `LEFT`, or else the code of
    /// a closure that the VM has entered.
    pub(super) fn call_entered(&mut self, outcome: Value) {
        let Some(call) = self.call_here() else {
            return self.jump(self.ways.leave, &[]);
        };
        self.unless_left(outcome);
        // The path to this point is cold, but the call itself may be hot.
        let next = self.new_block();
        self.jump(next, &[]);
        self.code.goto_bottom(next);
        let (base, top) = (mailbox!(self, base), mailbox!(self, top));
        let (base, top) = (self.load(I64, base), self.load(I64, top));
        if call.is_tail && self.here().frames.is_empty() {
            let is_replaced = self.code.ins().icmp(IntCC::Equal, base, self.base);
            let other = self.fork(is_replaced);
            let _ = self.replace_unit(outcome, base, top);
            self.resume(other);
        }
        let _ = self.call_unit(outcome, base, top, call);
    }

    /// The call that the current instruction makes, or may make.
    pub(super) fn call_here(&self) -> Option<Call> {
        let at = self.here().at;
        let op = &self.here().proto.plain_code()[at];
        Some(match *op {
            Op::Call { callee, .. } => Call::new(callee, false, at + 1),
            Op::TailCall { callee, .. } => Call::new(callee, true, at + 1),
            Op::Operator { callee, site }
            | Op::LocalOperator { callee, site }
            | Op::GlobalOperator { callee, site }
            | Op::EvalIn { callee, site } => {
                // SAFETY: the site belongs to the code.
                Call::new(
                    callee,
                    unsafe { site.as_ref() }.tail,
                    op.destination(at).unwrap_or(at + 1),
                )
            }
            _ => return None,
        })
    }
}
