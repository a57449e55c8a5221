//! Reads, writes and calls the members of host objects.
//!
//! A member is known by its index in the object's class. A use of a name keeps that index in its inline
//! cache (`value/env.rs`), so the interpreter's loop comes here with no lookup and no trap. A bound
//! method or a view is made once for each object, and kept there.
//!
//! All of these functions run host code, and may collect unless that code is a leaf (`HostCode::is_leaf`).

use super::Vm;
use super::bare::{Name, Ptr, Val};
use crate::source::{Error, ErrorKind, Result};
use crate::value::{Access, HostCode, Member, MemberKind, Object};
use std::rc::Rc;

impl Vm<'static> {
    /// Runs the code of one of an object's members.
    #[inline(always)]
    fn run_member(
        &mut self,
        object: Ptr<Object>,
        code: &Rc<HostCode>,
        arguments: &[Val],
    ) -> Result<Val> {
        let receiver = Val::Object(object);
        if code.is_leaf() {
            return self.run_host(code, receiver, arguments);
        }
        // The code may drop whatever else held the object, its class or the arguments.
        let (code, held) = (Rc::clone(code), self.held.len());
        self.held.push(receiver);
        self.held.extend(arguments.iter().copied());
        let outcome = self.run_host(&code, receiver, arguments);
        self.held.truncate(held);
        outcome
    }

    #[inline(never)]
    pub(super) fn get_member(&mut self, object: Ptr<Object>, index: usize) -> Result<Val> {
        let object_itself = object.contents();
        match &object_itself.class().members[index].kind {
            MemberKind::Field { get, .. } => self.run_member(object, get, &[]),
            MemberKind::Constant(value) => self.heap.own(value),
            MemberKind::Method(code) => Ok(object_itself.made(index).unwrap_or_else(|| {
                let method = self.heap.host_closure(Rc::clone(code), Val::Object(object));
                object.keep_made(index, method, &mut self.heap);
                method
            })),
            MemberKind::View(make) => self.view(object, index, make),
        }
    }

    fn view(&mut self, object: Ptr<Object>, index: usize, make: &Rc<HostCode>) -> Result<Val> {
        if let Some(view) = object.contents().made(index) {
            // The owner may have replaced the field with one of another subtype.
            self.heap.note_change(view);
            return self.notice_changes().map(|()| view);
        }
        let layout = object.layout().address();
        let view = self.run_member(object, make, &[])?;
        if object.layout().address() == layout {
            object.keep_made(index, view, &mut self.heap);
        }
        Ok(view)
    }

    #[inline(never)]
    pub(super) fn set_member(
        &mut self,
        object: Ptr<Object>,
        index: usize,
        value: Val,
    ) -> Result<()> {
        let class = object.contents().class();
        match &class.members[index].kind {
            MemberKind::Field { set: Some(set), .. } => {
                self.run_member(object, set, &[value]).map(drop)
            }
            _ => {
                let Member { name, kind } = &class.members[index];
                let problem = format!("`{name}` of this {} is read-only", class.name);
                let error = Error::of(ErrorKind::Type, problem);
                Err(match kind {
                    MemberKind::View(_) => error.with_help(
                        "it is a view, so change its members; a script can replace a field only if the host marks it `copy`",
                    ),
                    _ => error,
                })
            }
        }
    }

    /// A `send` or a `set-in` whose object is the host's, and has the name as a method or a field.
    /// `None` leaves any other case to the primitive. The arguments must be on the stack.
    #[inline(never)]
    pub(super) fn access_member(
        &mut self,
        access: Access,
        arguments: &[Val],
    ) -> Option<Result<Val>> {
        let &[Val::Object(object), Val::Symbol(name), ref rest @ ..] = arguments else {
            return None;
        };
        let index = object.member(&Name::new(name.sym()))?;
        match (access, &object.contents().class().members[index].kind, rest) {
            (Access::Send, MemberKind::Method(code), _) => {
                let stepped = self.heap.meter.spend(1);
                Some(stepped.and_then(|()| self.run_member(object, code, rest)))
            }
            (Access::SetIn, MemberKind::Field { set: Some(set), .. }, &[value]) => {
                let outcome = self.run_member(object, set, rest);
                Some(outcome.map(|_| value).map_err(blame_set_in))
            }
            _ => None,
        }
    }
}

/// Words a setter's error as the primitive `set-in` does.
pub(super) fn blame_set_in(error: Error) -> Error {
    super::calls::blame(error, "set-in")
}
