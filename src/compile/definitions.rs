//! Finds the names that a file or a body defines, without expanding it.
//!
//! The expander needs to know this before it reaches the definitions: see `expand/hiding.rs`. A name
//! that is reported by mistake only makes the code that uses it a little slower.

use crate::sandbox::Meter;
use crate::source::Result;
use crate::value::{Defined, Form, Sym, Val};

/// How many levels of `prog`, `when`, `let` and the like are searched for definitions.
const MAX_DEPTH: usize = 4;

/// Calls `found` for each name that `form` defines or assigns in the scope where it stands.
pub(super) fn scan<'h>(
    form: Val<'h>,
    meter: &mut Meter,
    found: &mut dyn FnMut(Sym<'h>, Defined),
) -> Result<()> {
    Scan { meter, found }.form(form, 0, true)
}

struct Scan<'s, 'h> {
    meter: &'s mut Meter,
    found: &'s mut dyn FnMut(Sym<'h>, Defined),
}

fn elements(list: Val) -> impl Iterator<Item = Val> {
    list.pairs().map(|pair| pair.contents().car())
}

impl<'h> Scan<'_, 'h> {
    /// Reports `name`, given as `name` or as `(name parameter…)`.
    fn target(&mut self, target: Val<'h>, defined: Defined) -> Result<()> {
        if let Val::Symbol(name) = elements(target).next().unwrap_or(target) {
            (self.found)(name.sym().bare(), defined);
        }
        self.meter.work(1)
    }

    /// `in_scope` is false inside a `let`, where only an assignment reaches the scope outside.
    fn form(&mut self, form: Val<'h>, depth: usize, in_scope: bool) -> Result<()> {
        self.meter.work(1)?;
        let Val::Pair(pair) = form else { return Ok(()) };
        let (operator, operands) = (pair.contents().car(), pair.contents().cdr());
        let first = elements(operands).next().unwrap_or(Val::NIL);
        let (name, meaning) = match operator {
            Val::Symbol(name) => (
                &*name.sym().contents().name,
                name.sym().bare().builtin.get(),
            ),
            value => ("", value),
        };
        let Val::Special(special) = meaning else {
            return match in_scope {
                true => self.macro_use(name, first, operands),
                false => Ok(()),
            };
        };
        let mut search = |in_scope: bool| {
            elements(operands).try_for_each(|form| self.form(form, depth + 1, in_scope))
        };
        match special.form {
            Form::Prog | Form::If | Form::When | Form::Unless if depth < MAX_DEPTH => {
                search(in_scope)
            }
            Form::Let | Form::LetStar if depth < MAX_DEPTH => search(false),
            Form::Set | Form::Defun => self.target(first, Defined::Value),
            Form::Defmacro => self.target(first, Defined::Macro),
            Form::Define | Form::Bind if in_scope => self.target(first, Defined::Value),
            Form::DefineSyntax if in_scope => self.target(first, Defined::Macro),
            // The last word of `(name :as new-name)`, or a name by itself.
            Form::ImportNames if in_scope => (elements(operands).skip(1)).try_for_each(|name| {
                self.target(elements(name).nth(2).unwrap_or(name), Defined::Value)
            }),
            _ => Ok(()),
        }
    }

    /// A macro cannot be expanded yet, so its name is all that tells whether it defines something.
    fn macro_use(&mut self, name: &str, first: Val<'h>, operands: Val<'h>) -> Result<()> {
        let mut define = |target: Val<'h>| self.target(target, Defined::Value);
        match name {
            "define-values" => elements(first)
                .chain([first.pairs().ended().rest])
                .try_for_each(define),
            // The type, the constructor and the predicate, and then the procedures of each field.
            "define-record-type" => {
                let fields = elements(operands).skip(3);
                elements(operands)
                    .take(3)
                    .chain(fields.flat_map(|field| elements(field).skip(1)))
                    .try_for_each(define)
            }
            _ if name.starts_with("def") => define(first),
            _ => Ok(()),
        }
    }
}
