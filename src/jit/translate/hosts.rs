//! The members of host objects, and calls of the host's functions. `vm/native/hosts.rs` has the routines.
//!
//! A guard on an object's hidden class decides which member a name is, so the member's code is a
//! constant. If that code is a leaf (`HostCode::is_leaf`), it is called with the fiber out of date, and
//! all that is known of the heap stays known. Any other host code goes through the VM's general case.

use super::super::link::LEFT;
use super::super::profile::{Case, HostMember};
use super::super::{Name, Ptr};
use super::calls::Call;
use super::state::{Field, Item};
use super::{Flow, Translator};
use crate::value::{Access, HostCode, Kind, Layout, MemberKind, Type, Val, anatomy};
use cranelift_codegen::ir::Value;
use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::types::I32;

/// One member of an object whose class has been checked.
#[derive(Clone, Copy)]
pub(super) struct Owned {
    pub object: Item,
    /// The object's layout, or that of its environment. The unit is invalidated if this dies, so the
    /// class, which the layout owns, outlives every run of the unit that passes the guard.
    pub layout: Ptr<Layout>,
    pub index: usize,
}

impl Owned {
    fn kind(self) -> &'static MemberKind {
        let class = self.layout.contents().class();
        &class.expect("a member has a class").members[self.index].kind
    }
}

impl Translator<'_> {
    fn code_address(&mut self, code: &HostCode) -> Value {
        self.pointer(std::ptr::from_ref(code).expose_provenance())
    }

    /// Calls one of the routines, and returns its tag. If the routine has a setback, the VM finishes
    /// this very instruction, so no earlier side exit will do.
    fn call_host(&mut self, routine: usize, arguments: &[Value]) -> Value {
        self.state.exit = None;
        let tag = self.call_routine(routine, arguments, I32);
        let has_value = self.compare(tag, IntCC::NotEqual, LEFT.into());
        self.require_done(has_value);
        tag
    }

    /// The result of a call, whose kind may follow from the function's type.
    fn host_result(&mut self, tag: Value, code: &HostCode) -> Item {
        match code.signature.result {
            Type::Nil => Item::constant(Val::NIL),
            Type::Number => self.routine_result_of(Kind::Float),
            _ => self.routine_result(tag),
        }
    }

    pub(super) fn get_member(&mut self, member: Owned) -> Flow<Item> {
        let object = self.word(member.object);
        let get = match member.kind() {
            MemberKind::Field { get, .. } if get.is_leaf() => get,
            MemberKind::Field { .. } => return self.general(),
            kind => {
                let index = self.pointer(member.index);
                let tag = self.call_host(self.link.routines.get_member, &[object, index]);
                return Ok(match kind {
                    MemberKind::Method(_) => self.routine_result_of(Kind::HostClosure),
                    _ => self.routine_result(tag),
                });
            }
        };
        let code = self.code_address(get);
        let tag = self.call_host(self.link.routines.get_field, &[code, object]);
        Ok(match get.returns_point() {
            true => self.point_from_host(),
            false => self.host_result(tag, get),
        })
    }

    pub(super) fn set_member(&mut self, member: Owned, value: Item) -> Flow {
        let MemberKind::Field { set: Some(set), .. } = member.kind() else {
            return self.general();
        };
        if !set.is_leaf() {
            return self.general();
        }
        let value = match set.signature.parameters[..] {
            [Type::Point] => self.point_for_host(value),
            _ => self.boxed(value),
        };
        let arguments = [
            self.code_address(set),
            self.word(member.object),
            self.tag(value),
            self.word(value),
        ];
        self.call_host(self.link.routines.set_field, &arguments);
        Ok(())
    }

    /// Writes a call's arguments to the stack from this one on, and gives their address and count.
    fn arguments_in_memory(&mut self, call: Call, first: usize, count: usize) -> [Value; 2] {
        self.box_points();
        let slot = self.slot_of(call.a);
        self.flush(slot + first..=slot + count);
        let address = self.address_value(self.slot_address(slot + first));
        [address, self.pointer(count + 1 - first)]
    }

    /// Calls any host closure that is a leaf.
    pub(super) fn call_host_closure(&mut self, callee: Item, call: Call, count: usize) -> Flow {
        let callee = self.expect(callee, Kind::HostClosure)?;
        let [first, count] = self.arguments_in_memory(call, 1, count);
        let closure = self.word(callee);
        let tag = self.call_host(self.link.routines.call_closure, &[closure, first, count]);
        // The routine has done nothing in this case, so the instruction can be run again.
        self.guard(tag, IntCC::NotEqual, Kind::Unbound as i64);
        self.state.exit = None;
        let result = self.routine_result(tag);
        self.set(call.a, result);
        Ok(())
    }

    /// The members that the current instruction has been seen to use directly.
    pub(super) fn seen_host_members(&self) -> Vec<HostMember> {
        let member = |case: &Case| match case {
            Case::HostMember(member) => Some(*member),
            _ => None,
        };
        self.seen().cases.iter().filter_map(member).collect()
    }

    fn expect_class(&mut self, object: Item, member: &HostMember) -> Flow<Owned> {
        let (object, layout) = (
            self.expect(object, Kind::Object)?,
            self.alive(member.layout),
        );
        self.expect_word(
            object,
            Field::Layout,
            anatomy::OBJECT_LAYOUT,
            layout.address(),
        )?;
        Ok(Owned {
            object,
            layout,
            index: member.index,
        })
    }

    /// The environment that an object carries, with a guard that it has been made.
    pub(super) fn env_of_object(&mut self, object: Item) -> Flow<Item> {
        let object = self.expect(object, Kind::Object)?;
        let is_known = self.state.fact((Field::Env, object.bits)).is_some();
        let env = self.read_word(object, Field::Env, anatomy::OBJECT_ENV);
        if !is_known {
            let word = self.word(env);
            self.guard(word, IntCC::NotEqual, 0);
        }
        Ok(Item::new(Kind::Env, env.bits))
    }

    /// `(object name)`. A name that is no member of the host's is looked for in the object's environment.
    pub(super) fn field_of_object(&mut self, object: Item, name: &Name, call: Call) -> Flow {
        let (members, seen) = (self.seen_host_members(), self.seen());
        let as_member = |this: &mut Self| {
            this.any_of(&members, &|this, member| {
                let member = this.expect_class(object, member)?;
                let value = this.get_member(member)?;
                this.set(call.a, value);
                this.go_to(call.next)
            })
        };
        let in_env = |this: &mut Self| {
            let env = this.env_of_object(object)?;
            this.get_name(env, name, call)
        };
        match members.len() {
            0 => in_env(self),
            count if count == seen.cases.len() && !seen.has_more_cases => as_member(self),
            _ => self.or_else(as_member, in_env),
        }
    }

    /// A `send` or a `set-in` on a host object. Compare `Vm::access_member`.
    pub(super) fn access_host(
        &mut self,
        access: Access,
        member: &HostMember,
        call: Call,
        count: usize,
    ) -> Flow {
        let [object, name] = [1, 2].map(|index| self.get(call.a.plus(index)));
        let name = self.expect(name, Kind::Symbol)?;
        self.expect_address(name, member.name.address())?;
        let member = self.expect_class(object, member)?;
        let result = match (access, member.kind()) {
            (Access::SetIn, MemberKind::Field { .. }) if count == 3 => {
                let value = self.get(call.a.plus(3));
                self.set_member(member, value)?;
                self.get(call.a.plus(3))
            }
            (Access::Send, MemberKind::Method(method)) if method.is_leaf() => {
                let [first, count] = self.arguments_in_memory(call, 3, count);
                let (code, object) = (self.code_address(method), self.word(member.object));
                let arguments = [code, object, first, count];
                let tag = self.call_host(self.link.routines.call_method, &arguments);
                self.take_steps(1);
                self.host_result(tag, method)
            }
            _ => return self.general(),
        };
        self.set(call.a, result);
        Ok(())
    }
}
