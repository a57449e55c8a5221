//! The two kinds of frame that the VM makes itself.
//!
//! A *gate* holds a caller's account while another realm's code runs. See `vm/accounts.rs`.
//!
//! A *dead end* lies between a frame that has failed and the handler that is called on top of it. The
//! failed frame's registers are half written, so nothing may ever return to it.

use super::{CallHint, Fiber, Op, Proto, Reg};
use crate::heap::Ptr;
use crate::sandbox::Account;
use crate::value::{Closure, Heap, Pos, Val};

/// A gate takes this many slots under its callee's: one for its closure, and one for the account.
pub(crate) const GATE_SLOTS: usize = 2;

impl<'h> Heap<'h> {
    /// The procedure that a gate is a frame of.
    pub fn make_gate(&mut self) -> Ptr<'h, Closure> {
        let (account, callee) = (Reg::new(0), Reg::new(1));
        let code = vec![
            // It never runs. A gate begins as if it had just made this call.
            Op::Call {
                callee,
                count: 0,
                hint: CallHint::default(),
            },
            Op::Leave { account },
            Op::Return { value: callee },
        ];
        let proto = self.alloc(Proto {
            exact: Proto::NEVER_EXACT,
            exact_in_tail: Proto::NEVER_EXACT,
            frame: Reg::new(GATE_SLOTS + 1),
            positions: vec![Pos::NONE; code.len()],
            code,
            in_prelude: true,
            is_gate: true,
            ..Proto::default()
        });
        self.closure(proto, 0, |_| Val::NIL)
    }

    /// The procedure that a dead end is a frame of. Its callee's slot is its first register.
    pub fn make_dead_end(&mut self) -> Ptr<'h, Closure> {
        let (callee, hint) = (Reg::new(0), CallHint::default());
        // It begins as if it had just made this call, as a gate does.
        let call = Op::Call {
            callee,
            count: 0,
            hint,
        };
        let proto = self.alloc(Proto {
            exact: Proto::NEVER_EXACT,
            exact_in_tail: Proto::NEVER_EXACT,
            frame: Reg::new(2),
            positions: vec![Pos::NONE; 3],
            // A frame that has failed stands on the next instruction.
            code: vec![call, Op::Fail { index: 0 }, Op::Fail { index: 0 }],
            in_prelude: true,
            is_dead_end: true,
            ..Proto::default()
        });
        self.closure(proto, 0, |_| Val::NIL)
    }
}

impl Fiber {
    /// The account that the gate at `base` holds.
    pub fn account_in_gate(&self, base: usize) -> Account {
        match self.stack[base] {
            Val::Int(number) => Account(number as u32),
            _ => unreachable!("a gate's first register is never changed"),
        }
    }

    /// The accounts that its calls and handlers run on, with repeats.
    pub fn accounts(&self) -> impl Iterator<Item = Account> {
        let of_calls = self
            .calls()
            .map(|(closure, base, _)| match closure.proto() {
                proto if proto.is_gate => self.account_in_gate(base),
                proto => proto.account,
            });
        let of_handlers = self.handlers.iter().map(|handler| handler.account);
        of_calls.chain(of_handlers).chain([self.account])
    }
}
