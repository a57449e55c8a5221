//! Records type feedback, by looking at an instruction's operands just before the interpreter runs it.
//!
//! At a loop header it also records the kind of every register, for on-stack replacement. Watching runs
//! no Whisper code and changes no value. An instruction with no case here is only counted.

use super::profile::{Case, HostMember, Member, Profile, Route, Seen};
use super::{Heap, Name, Op, Ptr, Site, Sym, Val};
use crate::bytecode::{Capture, Reg};
use crate::value::{Access, Closure, Env, Object, Place};

/// A name that is further out than this is looked up by the VM.
const MOST_SCOPES: usize = 5;

/// The frame that is running.
#[derive(Clone, Copy)]
pub(super) struct Running<'a> {
    pub closure: Ptr<Closure>,
    pub registers: &'a [Val],
}

impl Running<'_> {
    fn get(self, register: Reg) -> Val {
        self.registers[register.index()]
    }

    fn fetch(self, source: Capture) -> Val {
        match source {
            Capture::Register(register) => self.get(register),
            Capture::Captured(index) => self.closure.captured(index),
        }
    }
}

fn route(mut env: Ptr<Env>, name: Sym, heap: &mut Heap) -> Option<Route> {
    let mut route = Route {
        layouts: Default::default(),
        slot: None,
    };
    while route.layouts.len() < MOST_SCOPES {
        route.layouts.push(heap.weak(env.layout()));
        match (env.own_place(name), env.parent()) {
            (Some(Place::Slot(_, slot) | Place::Member(_, slot)), _) => {
                return Some(Route {
                    slot: Some(slot),
                    ..route
                });
            }
            (Some(_), _) => return None,
            (None, _) if env.layout().grows_in_place() => return None,
            (None, Some(parent)) => env = parent,
            (None, None) => return Some(route),
        }
    }
    None
}

fn host_member(object: Ptr<Object>, name: Sym, heap: &mut Heap) -> Option<Case> {
    Some(Case::HostMember(HostMember {
        index: object.member(&Name::new(name))?,
        name: heap.weak(name),
        layout: heap.weak(object.contents().layout()),
    }))
}

fn member(access: Access, arguments: &[Val], heap: &mut Heap) -> Option<Member> {
    let &[Val::Env(object), Val::Symbol(name), ..] = arguments else {
        return None;
    };
    let code = match (access, object.place(&Name::new(name.sym())).0) {
        (Access::SetIn, Place::Slot(..)) => None,
        (Access::Send, Place::Slot(env, slot))
            if let Val::Closure(method) = env.contents().slot(slot) =>
        {
            Some(heap.weak(method.contents().proto()))
        }
        _ => return None,
    };
    Some(Member {
        name: heap.weak(name.sym()),
        route: route(object, name.sym(), heap)?,
        code,
    })
}

/// What is being learnt of one instruction.
struct Look<'a> {
    seen: &'a mut Seen,
    heap: &'a mut Heap,
    is_news: bool,
}

impl Look<'_> {
    fn operands(&mut self, values: &[Val]) {
        for (kinds, value) in self.seen.kinds.iter_mut().zip(values) {
            self.is_news |= kinds.add(value.kind());
        }
    }

    fn name(&mut self, scope: Val, name: &Name) {
        self.operands(&[scope]);
        if let Val::Env(env) = scope {
            self.route(Some(env), name);
        }
    }

    fn route(&mut self, env: Option<Ptr<Env>>, name: &Name) {
        if let Some(env) = env
            && name.symbol.scoped.get()
        {
            self.is_news |= self
                .seen
                .add_case(route(env, name.symbol, self.heap).map(Case::Route));
        }
    }

    fn operator(&mut self, operator: Val, site: &Site, frame: Running) {
        self.operands(&[operator]);
        match (operator, &site.field) {
            (Val::Env(env), None) => self.site(env, site, frame),
            (Val::Object(object), None) if let Some(env) = object.contents().env() => {
                self.site(env, site, frame)
            }
            (_, None) => {}
            (Val::Object(object), Some(field)) => {
                match host_member(object, field.symbol, self.heap) {
                    Some(member) => self.is_news |= self.seen.add_case(Some(member)),
                    None => self.route(object.contents().env(), field),
                }
            }
            (_, Some(field)) => self.name(operator, field),
        }
    }

    /// Among realms, a site's code depends on the environment.
    fn site(&mut self, env: Ptr<Env>, site: &Site, frame: Running) {
        let own = || frame.closure.contents().proto().contents().realm;
        if self.heap.has_realms
            && let Some(closure) = self.heap.site_code(site, env, own)
        {
            let code = Case::Code(self.heap.weak(closure.contents().proto()));
            self.is_news |= self.seen.add_case(Some(code));
        }
    }

    fn call(&mut self, operator_and_arguments: &[Val]) {
        self.operands(operator_and_arguments);
        let case = match operator_and_arguments[0] {
            Val::Closure(closure) => Some(Case::Code(self.heap.weak(closure.proto()))),
            Val::Primitive(primitive) if let Some(access) = primitive.access => {
                match operator_and_arguments[1..] {
                    [Val::Object(object), Val::Symbol(name), ..] => {
                        host_member(object, name.sym(), self.heap)
                    }
                    ref arguments => member(access, arguments, self.heap).map(Case::Member),
                }
            }
            Val::HostClosure(closure) if closure.code.is_leaf() => Some(Case::Leaf),
            Val::Primitive(primitive) => Some(Case::Primitive(primitive)),
            _ => None,
        };
        self.is_news |= self.seen.add_case(case);
    }

    fn instruction(&mut self, op: &Op, frame: Running) {
        // SAFETY: names and sites belong to the running code.
        macro_rules! owned {
            ($pointer:expr) => {
                unsafe { $pointer.as_ref() }
            };
        }
        match *op {
            Op::GetName { name, .. } | Op::SetName { name, .. } => {
                self.name(frame.fetch(owned!(name).env), &owned!(name).name);
            }
            Op::SetGlobal { symbol, .. } if !symbol.global.get().is_unbound() => {
                self.heap.expect_changes(symbol)
            }
            Op::Operator { callee, site } | Op::EvalIn { callee, site } => {
                self.operator(frame.get(callee), owned!(site), frame)
            }
            Op::LocalOperator { site, .. } => {
                self.operator(frame.get(owned!(site).register), owned!(site), frame);
            }
            Op::GlobalOperator { site, .. } => {
                let operator = owned!(site).symbol.map_or(Val::NIL, |symbol| symbol.near());
                self.operator(operator, owned!(site), frame);
            }
            Op::Call { callee, count, .. } | Op::TailCall { callee, count, .. } => {
                self.call(&frame.registers[callee.index()..=callee.index() + count as usize]);
            }
            Op::Add {
                left: b, right: c, ..
            }
            | Op::Subtract {
                left: b, right: c, ..
            }
            | Op::Multiply {
                left: b, right: c, ..
            }
            | Op::Divide {
                left: b, right: c, ..
            }
            | Op::Less {
                left: b, right: c, ..
            }
            | Op::AtMost {
                left: b, right: c, ..
            }
            | Op::Equal {
                left: b, right: c, ..
            }
            | Op::TableRef {
                table: b, key: c, ..
            }
            | Op::TableSet {
                table: b, key: c, ..
            } => self.operands(&[frame.get(b), frame.get(c)]),
            Op::AddInt { left, .. }
            | Op::MultiplyInt { left, .. }
            | Op::LessInt { left, .. }
            | Op::GreaterInt { left, .. }
            | Op::AtMostInt { left, .. }
            | Op::AtLeastInt { left, .. }
            | Op::EqualInt { left, .. } => self.operands(&[frame.get(left)]),
            _ => {}
        }
    }
}

impl Profile {
    pub fn look(&mut self, index: usize, frame: Running, heap: &mut Heap) {
        let seen = &mut self.seen[index];
        let mut look = Look {
            is_news: seen.count == 0,
            seen,
            heap,
        };
        look.seen.count = look.seen.count.saturating_add(1);
        look.instruction(&frame.closure.proto().plain_code()[index], frame);
        let mut is_news = look.is_news;
        if self.loop_at(index).is_some()
            && let Some(head) = self.head_mut(index)
        {
            for (kinds, value) in head.kinds.iter_mut().zip(frame.registers) {
                is_news |= kinds.add(value.kind());
            }
        }
        if is_news {
            self.note_news(index);
        }
    }
}
