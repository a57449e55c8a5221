//! `send` and `set-in`, as polymorphic inline caches.
//!
//! Each case in the profile guards the name and the object's layout (its hidden class), and then uses a
//! fixed slot. A `send` also guards the method's code, so the method can be inlined. The results must
//! agree with `Vm::quick_send` and `Vm::quick_set_in`.

use super::super::profile::{Case, Member};
use super::calls::Call;
use super::names::Found;
use super::state::{Field, Item};
use super::{Flow, Translator};
use crate::value::{Access, Kind};

impl Translator<'_> {
    pub(super) fn access(&mut self, access: Access, call: Call, count: usize) -> Flow {
        let seen = self.seen();
        let fits = |case: &&Case| match case {
            Case::Member(Member {
                code: Some(code), ..
            }) => access == Access::Send && self.alive(*code).exact as usize + 2 == count,
            Case::Member(_) => access == Access::SetIn && count == 3,
            Case::HostMember(_) => count >= 2,
            _ => false,
        };
        let cases: Vec<&Case> = seen.cases.iter().filter(fits).collect();
        if cases.is_empty() {
            return self.when_seen(Self::general);
        }
        let known_ways = |this: &mut Self| {
            if cases.iter().all(|case| matches!(case, Case::Member(_))) {
                let object = this.expect_in(call.a.plus(1), Kind::Env)?;
                this.read_word(object, Field::Layout, crate::value::anatomy::ENV_LAYOUT);
            }
            this.any_of(&cases, &|this, case| match case {
                Case::HostMember(member) => this.access_host(access, member, call, count),
                Case::Member(member) => {
                    this.box_points();
                    let object = this.expect_in(call.a.plus(1), Kind::Env)?;
                    let arguments = this.arguments(call.a, count);
                    this.access_as(member, object, &arguments[1..], call)
                }
                _ => unreachable!("no other case fits"),
            })
        };
        if seen.has_more_cases {
            self.or_else(known_ways, Self::general)
        } else {
            known_ways(self)
        }
    }

    /// `operands` start with the name.
    fn access_as(&mut self, member: &Member, object: Item, operands: &[Item], call: Call) -> Flow {
        let name = self.expect(operands[0], Kind::Symbol)?;
        self.expect_address(name, member.name.address())?;
        let Found::Binding(env, layout, slot) = self.follow(object, &member.route, None)? else {
            unreachable!("a member has a slot")
        };
        let Some(code) = member.code else {
            if layout.is_frozen() {
                return self.general();
            }
            self.set_binding(env, layout, slot, operands[1]);
            self.set(call.a, operands[1]);
            return Ok(());
        };
        let (proto, method) = (self.alive(code), self.binding(env, layout, slot));
        let method = self.expect_code(method, proto)?;
        self.enter(method, proto, &operands[1..], Call { steps: 2, ..call })
    }
}
