//! The calls whose operands may have to be compiled again.

use super::{CallHint, Reg};
use crate::heap::{Marker, Ptr};
use crate::value::{Closure, Heap, Name, Pos, Sym, Val};
use std::cell::{Cell, OnceCell, Ref, RefCell};
use std::rc::Rc;

/// A name, and the macro or special form that code took it for, if any.
pub(crate) type SyntaxAssumption<'h> = (Sym<'h>, Option<Val<'h>>);

/// A call whose operator may turn out to be an environment. Its operands are compiled for that
/// reading only when it first happens.
pub(crate) struct Site<'h> {
    /// The operator, for `GlobalOperator`, `LocalOperator` and messages.
    pub symbol: Option<Sym<'h>>,
    pub register: Reg,
    /// From the instruction after the operator's to the one after the call, in bytes.
    pub skip: Cell<i32>,
    pub tail: bool,
    /// A form of a file that is loaded once: its code is not worth keeping.
    pub once: bool,
    /// Only the first of `forms` is meant.
    pub first_only: bool,
    pub forms: Val<'h>,
    pub pos: Pos,
    /// Set when the only operand is a name, as in `(object field)`.
    pub field: Option<Name<'h>>,
    /// The code for the top level of the procedure that the site is in.
    pub code: SiteCode,
    /// Stands for the site in the other realms that have code for it. See `value/visitors.rs`.
    pub token: OnceCell<Rc<()>>,
    pub hint: CallHint,
}

/// A site's forms, compiled for one top level.
#[derive(Default)]
pub(crate) struct SiteCode {
    /// A closure of one argument, the environment: for heap scopes, and for the top level itself.
    compiled: [Cell<Option<Ptr<'static, Closure>>>; 2],
    /// The macros and special forms, or the names shadowing them, that `compiled[0]` relied on.
    assumed: RefCell<Vec<SyntaxAssumption<'static>>>,
}

impl<'h> Site<'h> {
    pub fn new(forms: Val<'h>, pos: Pos, tail: bool) -> Self {
        let field = match forms {
            Val::Pair(pair) if pair.cdr().is_nil() => match pair.car() {
                form if form.is_boolean_true() => None,
                // An alias may be a macro's own variable, which takes the compiler to tell.
                Val::Symbol(symbol) if symbol.is_alias() && symbol.scoped.get() => None,
                Val::Symbol(symbol) if !symbol.is_keyword() => Some(Name::new(symbol.sym().bare())),
                _ => None,
            },
            _ => None,
        };
        Self {
            symbol: None,
            register: Reg::default(),
            skip: Cell::new(0),
            tail,
            once: false,
            first_only: false,
            forms,
            pos,
            field,
            code: SiteCode::default(),
            token: OnceCell::new(),
            hint: CallHint::default(),
        }
    }

    pub fn named(self, symbol: Option<Sym<'h>>) -> Self {
        Self { symbol, ..self }
    }

    /// For the first of a file's remaining forms.
    pub fn of_file(forms: Val<'h>, pos: Pos, once: bool) -> Self {
        Self {
            once,
            first_only: true,
            field: None,
            ..Self::new(forms, pos, false)
        }
    }

    pub(super) fn trace(&self, marker: &mut Marker) {
        marker.value(self.forms);
        marker.pos(self.pos);
        if let Some(symbol) = self.symbol {
            marker.object(symbol);
        }
        if let Some(field) = &self.field {
            field.trace(marker);
        }
        self.code.trace(marker);
    }
}

impl SiteCode {
    pub fn trace(&self, marker: &mut Marker) {
        for closure in self.compiled.iter().filter_map(Cell::get) {
            marker.object(closure);
        }
        for &(symbol, meaning) in self.assumed.borrow().iter() {
            marker.values(&[Val::symbol(symbol), meaning.unwrap_or(Val::NIL)]);
        }
    }

    #[inline(always)]
    pub fn compiled(&self, for_globals: bool) -> Option<Ptr<'static, Closure>> {
        self.compiled[usize::from(for_globals)].get()
    }

    pub fn assumed(&self) -> Ref<'_, Vec<SyntaxAssumption<'static>>> {
        self.assumed.borrow()
    }

    /// Remembers the code for next time.
    pub fn keep(
        &self,
        for_globals: bool,
        closure: Ptr<'static, Closure>,
        assumed: Vec<SyntaxAssumption<'static>>,
        heap: &mut Heap,
    ) {
        // A macro may have run the site while it was being compiled, and native code relies on that code.
        let is_settled = heap.has_plain_sites() && self.compiled(for_globals).is_some();
        if is_settled {
            return;
        }
        if let Some(marker) = heap.marking() {
            self.trace(marker);
        }
        self.compiled[usize::from(for_globals)].set(Some(closure));
        if !for_globals {
            self.assumed.replace(assumed);
        }
    }
}
