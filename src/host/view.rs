//! Objects that stand for a field of another object.

use super::host_type::object_of;
use super::{HostType, Object};
use crate::source::{Error, Limit};
use crate::value::{HostCell, Keeping, Reading, Refusal, Remote, Returned, Tracer, Val, Writing};
use crate::vm::Context;
use std::ops::{Deref, DerefMut};
use std::rc::Rc;

/// Borrowing a view borrows each of its owners in turn, which takes Rust stack.
const MOST_NESTED: usize = 64;

pub(super) struct Projection<T, U> {
    pub get: fn(&T) -> &U,
    pub get_mut: fn(&mut T) -> &mut U,
}

impl<T, U> Copy for Projection<T, U> {}

impl<T, U> Clone for Projection<T, U> {
    fn clone(&self) -> Self {
        *self
    }
}

struct View<T, U> {
    owner: Object<T>,
    projection: Projection<T, U>,
    depth: usize,
    is_read_only: bool,
}

/// A borrow of the owner, seen as a borrow of its field.
struct Projected<Guard, T, U>(Guard, Projection<T, U>);

impl<Guard: Deref<Target = T>, T, U> Deref for Projected<Guard, T, U> {
    type Target = U;

    fn deref(&self) -> &U {
        (self.1.get)(&self.0)
    }
}

impl<Guard: DerefMut<Target = T>, T, U> DerefMut for Projected<Guard, T, U> {
    fn deref_mut(&mut self) -> &mut U {
        (self.1.get_mut)(&mut self.0)
    }
}

impl<T: HostType, U: 'static> Remote<U> for View<T, U> {
    fn read(&self) -> Result<Box<dyn Deref<Target = U> + '_>, Refusal> {
        let owner: Reading<T> = self.owner.cell().read()?;
        Ok(Box::new(Projected(owner, self.projection)))
    }

    fn write(&self) -> Result<Box<dyn DerefMut<Target = U> + '_>, Refusal> {
        self.owner.as_ref().note_change();
        let owner: Writing<T> = self.owner.cell().write()?;
        Ok(Box::new(Projected(owner, self.projection)))
    }

    fn is_read_only(&self) -> bool {
        self.is_read_only
    }

    fn depth(&self) -> usize {
        self.depth
    }

    fn keeping(&self) -> Option<Keeping> {
        Some(Keeping::View(self.owner.as_ref().clone()))
    }

    fn trace(&self, tracer: &mut Tracer) {
        tracer.visit(&self.owner);
    }
}

/// A new object for a field of `owner`.
pub(super) fn view_of<T: HostType, U: HostType>(
    owner: Object<T>,
    projection: Projection<T, U>,
    cx: &mut Context,
) -> Result<Returned, Error> {
    let (depth, is_read_only) = (owner.cell().depth() + 1, owner.cell().is_read_only());
    if depth > MOST_NESTED {
        return Err(Error::limit(
            Limit::Nesting,
            format!("the nesting limit of {MOST_NESTED} for views was reached"),
        ));
    }
    let cell = HostCell::remote(View {
        owner,
        projection,
        depth,
        is_read_only,
    });
    let view = object_of(Rc::new(cell), cx.vm())?;
    Ok(Returned::new(Val::Object(view)))
}
