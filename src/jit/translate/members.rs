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
        let (seen, arguments) = (self.seen(), self.arguments(call.a, count));
        let fits = |member: &Member| match member.code {
            Some(code) => access == Access::Send && self.alive(code).exact as usize + 2 == count,
            None => access == Access::SetIn && count == 3,
        };
        let members: Vec<&Member> = (seen.cases.iter())
            .filter_map(|case| match case {
                Case::Member(member) if fits(member) => Some(member),
                _ => None,
            })
            .collect();
        if members.is_empty() {
            return self.when_seen(Self::general);
        }
        let known_ways = |this: &mut Self| {
            let object = this.expect(arguments[0], Kind::Env)?;
            this.read_word(object, Field::Layout, crate::value::anatomy::ENV_LAYOUT);
            this.any_of(&members, &|this, member| {
                this.access_as(member, object, &arguments[1..], call)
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
            self.set_binding(env, layout, slot, operands[1]);
            self.set(call.a, operands[1]);
            return Ok(());
        };
        let (proto, method) = (self.alive(code), self.binding(env, layout, slot));
        let method = self.expect_code(method, proto)?;
        self.enter(method, proto, &operands[1..], Call { steps: 2, ..call })
    }
}
