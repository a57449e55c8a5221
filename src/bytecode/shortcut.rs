//! The procedures of a record type, which in the usual case need no frame.

use super::Proto;
use crate::heap::{Marker, Ptr};
use crate::value::{Closure, Env, Heap, Layout, Sym, Val};

pub(crate) enum Action {
    /// For each field, which argument it gets.
    Make(Box<[Option<usize>]>),
    Test,
    Get(usize),
    Set(usize),
}

pub(crate) struct Shortcut<'h> {
    pub action: Action,
    pub arguments: usize,
    /// The parent of each record of the type.
    pub kind: Ptr<'h, Env>,
    /// That of a record to which no name has been added. Nothing else has it.
    pub layout: Ptr<'h, Layout>,
    /// What is called in any other case, and reports the errors.
    pub general: Ptr<'h, Closure>,
}

impl<'h> Shortcut<'h> {
    /// The procedure that has this shortcut.
    pub fn closure(self, name: Sym<'h>, heap: &mut Heap<'h>) -> Ptr<'h, Closure> {
        let general = self.general.contents().proto();
        let proto = heap.alloc(Proto {
            exact: Proto::NEVER_EXACT,
            exact_in_tail: Proto::NEVER_EXACT,
            arity: general.arity,
            shortcut: Some(self),
            in_prelude: true,
            name: Some(name),
            header: general.header,
            ..Proto::default()
        });
        heap.closure(proto, 0, |_| Val::NIL)
    }

    /// The value of the call, in the usual case.
    #[inline(always)]
    pub fn take(&self, arguments: &[Val<'h>], heap: &mut Heap<'h>) -> Option<Val<'h>> {
        // Going by the arguments first spares the commonest actions a jump through a table.
        if let [Val::Env(record), ref rest @ ..] = *arguments
            && record.layout() == self.layout
        {
            match (&self.action, rest) {
                (&Action::Get(slot), []) => return Some(record.contents().slot(slot)),
                (&Action::Set(slot), &[value]) => {
                    record.set_slot(slot, value, heap);
                    return Some(value);
                }
                _ => {}
            }
        }
        self.make_or_test(arguments, heap)
    }

    #[inline(never)]
    fn make_or_test(&self, arguments: &[Val], heap: &mut Heap<'h>) -> Option<Val<'h>> {
        match (&self.action, arguments) {
            (Action::Test, &[value]) => Some(heap.truth(value.is_record_of(self.kind))),
            (Action::Make(sources), _) if arguments.len() == self.arguments => {
                let field =
                    |index: usize| sources[index].map_or(Val::NIL, |source| arguments[source]);
                Some(Val::Env(heap.env_from(
                    self.layout,
                    self.kind,
                    sources.len(),
                    field,
                )))
            }
            _ => None,
        }
    }

    pub(super) fn trace(&self, marker: &mut Marker) {
        marker.object(self.kind);
        marker.object(self.layout);
        marker.object(self.general);
    }
}

impl Val<'_> {
    #[inline(always)]
    pub fn is_record_of(self, kind: Ptr<Env>) -> bool {
        matches!(self, Val::Env(record) if record.parent() == Some(kind))
    }
}
