//! `send` and `set-in`, whose second operand is a name that is not evaluated.
//!
//! They are procedures and not special forms, so that a script can have a `send` of its own, even
//! one that it defines after its first use.

use super::{Expander, Item, Purpose};
use crate::compile::ast::Expr;
use crate::source::Result;
use crate::value::{Heap, Rooted, Val};

pub(super) fn takes_a_bare_name(operator: Val) -> bool {
    matches!(operator, Val::Primitive(primitive) if primitive.access.is_some())
}

/// A call of what a name meant when the engine was made.
fn call<'h>(heap: &mut Heap<'h>, builtin: &'static str, operands: &[Val<'h>]) -> Result<Val<'h>> {
    let (operator, operands) = (
        heap.intern_static(builtin).builtin.get(),
        heap.list(operands)?,
    );
    Ok(heap.cons(operator, operands))
}

impl<'a> Expander<'a, '_> {
    /// The arguments of a call whose operator now means `primitive`. The name becomes
    /// `(if (eq? operator primitive) 'name name)`.
    pub(super) fn with_bare_name(
        &mut self,
        items: &[Item<'a>],
        primitive: Rooted<'a>,
    ) -> Result<&'a [Expr<'a>]> {
        let &[(operator, _), object, (name, pos), ref rest @ ..] = items else {
            return self.all_leniently(&items[1..]);
        };
        if self.as_name(name).is_none() {
            return self.all_leniently(&items[1..]);
        }
        let purpose = self.purpose;
        let choice = self.keep(|heap| {
            let (name, both) = (name.get(heap), [operator.get(heap), primitive.get(heap)]);
            let (test, quoted) = (call(heap, "eq?", &both)?, call(heap, "quote", &[name])?);
            match purpose {
                Purpose::Run => call(heap, "if", &[test, quoted, name]),
                Purpose::Survey => Ok(quoted),
            }
        })?;
        let parts = [
            self.all_leniently(&[object])?,
            self.all_leniently(&[(choice, pos)])?,
            self.all_leniently(rest)?,
        ];
        Ok(self.arena.alloc_slice_copy(&parts.concat()))
    }
}
