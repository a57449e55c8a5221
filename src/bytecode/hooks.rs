//! Stops a realm's code at the calls that it inlined, once the realm has redefined their name.
//!
//! Outside realms such a redefinition makes the whole engine check each instruction. A realm must not
//! slow its neighbours, so the instructions concerned are overwritten with `Op::Hook` instead.

use super::{Op, Proto};
use std::cell::{Cell, OnceCell, RefCell};
use std::ptr::NonNull;
use std::rc::{Rc, Weak};

/// What one realm has inlined and redefined.
pub(crate) struct Inlining {
    outer: Option<Rc<Inlining>>,
    /// See `Inlined::mask`.
    redefined: Cell<u64>,
    /// The code of this realm and of those inside it.
    code: RefCell<Vec<Weak<Hooks>>>,
}

/// The places where some code can be stopped. Only its `Proto` owns this, so it dies with the code.
pub(crate) struct Hooks {
    code: NonNull<[Op<'static>]>,
    /// Each instruction at which an inlined call starts or operates, with the call's mask.
    places: Vec<(u32, u64)>,
    /// The code as it was compiled, once it has been changed.
    plain: OnceCell<Vec<Op<'static>>>,
}

impl Inlining {
    pub fn inside(outer: Option<Rc<Self>>) -> Self {
        Self {
            outer,
            redefined: Cell::new(0),
            code: RefCell::default(),
        }
    }

    fn outwards(&self) -> impl Iterator<Item = &Self> {
        std::iter::successors(Some(self), |inlining| inlining.outer.as_deref())
    }

    /// What has been redefined here or in a realm around this one.
    pub fn redefined(&self) -> u64 {
        self.outwards()
            .fold(0, |all, inlining| all | inlining.redefined.get())
    }

    /// Looks after code that is complete, and will not be moved from its buffer.
    pub fn watch(&self, proto: &mut Proto) {
        if proto.inlines.is_empty() {
            return;
        }
        let places = proto
            .inlines
            .iter()
            .flat_map(|inline| [(inline.start, inline.mask), (inline.operation, inline.mask)]);
        let code =
            std::ptr::slice_from_raw_parts_mut(proto.code.as_mut_ptr().cast(), proto.code.len());
        let hooks = Rc::new(Hooks {
            code: NonNull::new(code).expect("a buffer is not null"),
            places: places.collect(),
            plain: OnceCell::new(),
        });
        for inlining in self.outwards() {
            let mut code = inlining.code.borrow_mut();
            if code.len() == code.capacity() {
                code.retain(|hooks| hooks.strong_count() > 0);
                let live = code.len();
                code.reserve(live);
            }
            code.push(Rc::downgrade(&hooks));
        }
        proto.hooks = Some(hooks);
    }

    /// Whether this realm itself has.
    pub fn has_redefined(&self, mask: u64) -> bool {
        self.redefined.get() & mask == mask
    }

    /// Hooks the calls that have this mask. It returns how much code it looked at.
    pub fn redefine(&self, mask: u64) -> usize {
        self.redefined.set(self.redefined.get() | mask);
        let code = self.code.borrow();
        code.iter()
            .filter_map(Weak::upgrade)
            .map(|hooks| hooks.install(mask))
            .sum()
    }
}

impl Hooks {
    fn install(&self, mask: u64) -> usize {
        for &(index, _) in self.places.iter().filter(|(_, own)| own & mask != 0) {
            // SAFETY: the code is alive, since its `Hooks` is. An `Op` owns nothing, so it can be copied
            // and overwritten. Whatever is running this code holds only a raw pointer into it.
            unsafe {
                self.plain.get_or_init(|| {
                    self.code
                        .as_ref()
                        .iter()
                        .map(|op| std::ptr::read(op))
                        .collect()
                });
                assert!((index as usize) < self.code.len());
                self.code.cast::<Op>().add(index as usize).write(Op::Hook);
            }
        }
        self.places.len()
    }

    pub(super) fn bytes(&self) -> usize {
        size_of::<Self>()
            + size_of_val(&self.places[..])
            + self.plain.get().map_or(0, |plain| size_of_val(&plain[..]))
    }
}

impl<'h> Proto<'h> {
    /// The instructions as they were compiled, with no `Hook` or `Native` among them.
    #[inline]
    pub fn plain_code(&self) -> &[Op<'h>] {
        match self
            .undiverted
            .get()
            .or_else(|| self.hooks.as_ref()?.plain.get())
        {
            // SAFETY: they are this code's own instructions, so only a lifetime changes.
            Some(plain) => unsafe {
                std::slice::from_raw_parts(plain.as_ptr().cast(), plain.len())
            },
            None => &self.code,
        }
    }

    /// The inlined names that its realm has redefined.
    pub fn redefined_in_realm(&self) -> u64 {
        self.realm
            .and_then(|env| env.as_realm())
            .map_or(0, |realm| realm.inlining.redefined())
    }
}
