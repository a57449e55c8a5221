//! Prepares the help for a common mistake. In `(object (method local))` the operand is evaluated
//! inside the object, which cannot see the caller's variable `local`. This module finds such
//! variables, and words a suggestion that uses `send` or `set-in`. It does so when the operand is
//! compiled, because after a tail call the caller's frame is gone by the time of the error.

use super::Vm;
use super::bare::{Site, Sym, Val};
use crate::bytecode::Outside;
use crate::print::brief;

/// Only this many pieces of a form, and this many scopes, are searched.
const MOST_SEARCHED: usize = 64;

fn suggestion(site: &Site) -> String {
    let object = site.symbol.map_or("object", |name| &name.name);
    let mut forms = site.forms.pairs().map(|pair| pair.car());
    if let (Some(form @ Val::Pair(call)), None) = (forms.next(), forms.next())
        && let Val::Symbol(head) = call.car()
    {
        if &*head.name == "set" && matches!(call.cdr(), Val::Pair(_)) {
            return format!("(set-in {object} {}", &brief(call.cdr())[1..]);
        }
        if head.nearest().is_unbound()
            && let Some(rest) = brief(form).strip_prefix('(')
        {
            return format!("(send {object} {rest}");
        }
    }
    format!("(send {object} method argument…) or (set-in {object} name value)")
}

impl Vm<'static> {
    pub(super) fn outside(&self, site: &Site) -> Option<Outside> {
        if site.first_only {
            return None;
        }
        let (mut names, mut waiting) = (Vec::new(), vec![site.forms]);
        for _ in 0..MOST_SEARCHED {
            match waiting.pop() {
                Some(Val::Pair(pair)) => waiting.extend([pair.cdr(), pair.car()]),
                Some(Val::Symbol(name)) if self.is_local(name.sym()) => {
                    names.push(Box::from(&*name.name))
                }
                Some(_) => {}
                None => break,
            }
        }
        (!names.is_empty()).then(|| Outside {
            names,
            instead: suggestion(site),
        })
    }

    /// Whether the running procedure has a variable of this name.
    fn is_local(&self, name: Sym) -> bool {
        let Some(closure) = self.fiber.closure_at(self.fiber.base) else {
            return false;
        };
        closure
            .proto()
            .locals
            .iter()
            .take(MOST_SEARCHED)
            .any(|local| match local.symbol {
                Some(symbol) => symbol == name,
                // A scope on the heap may have any name that some scope has.
                None => name.scoped.get(),
            })
    }
}
