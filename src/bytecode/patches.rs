//! Patch points: the places where a procedure's bytecode is overwritten while the engine runs.
//!
//! There are two reasons to patch an instruction, and both use the procedure's one `PatchTable`,
//! which keeps a copy of the code as it was compiled.
//!
//! - A call of `+` or `car` is compiled as an instruction with no guard. If a script gives that name
//!   another meaning, `Op::Redefined` is written over the calls concerned, and the VM then makes real
//!   calls there (`vm/inlined.rs`). Other code, and other realms, run as fast as before.
//! - When a unit of native code is ready, `Op::EnterUnit` is written over the instruction at which it
//!   starts. That patch is undone if the unit is invalidated, and never replaces `Op::Redefined`.
//!
//! Each top level has an `Inlining`, which lists the tables of its code. The globals are the root of
//! the tree of realms, so a redefinition reaches the code of its own top level and of those inside it.

use super::{Op, Proto};
use crate::heap::Ptr;
use crate::value::{Heap, InlinedSet, Top};
use std::cell::{Cell, OnceCell, RefCell};
use std::ptr::NonNull;
use std::rc::{Rc, Weak};

/// What one top level has inlined and redefined.
#[derive(Default)]
pub(crate) struct Inlining {
    outer: Option<Rc<Inlining>>,
    redefined: Cell<InlinedSet>,
    /// The code of this top level, and of the realms inside it.
    code: RefCell<Vec<Weak<PatchTable>>>,
    /// How many inlined calls that code has had, including any that has been collected.
    pub calls: Cell<usize>,
}

/// Only a `Proto` owns its table, so the table dies with the code.
pub(crate) struct PatchTable {
    code: NonNull<[Op<'static>]>,
    /// The inlined calls that a redefinition can reach.
    points: Box<[PatchPoint]>,
    /// The code as it was compiled, once it has been patched.
    original: OnceCell<Box<[Op<'static>]>>,
}

/// An inlined call.
struct PatchPoint {
    /// The instructions at which it starts and operates.
    instructions: [u32; 2],
    /// The bit of an `InlinedSet` that stands for its name.
    bit: u32,
}

impl Inlining {
    pub fn inside(outer: Rc<Self>) -> Self {
        Self {
            outer: Some(outer),
            ..Self::default()
        }
    }

    fn outwards(&self) -> impl Iterator<Item = &Self> {
        std::iter::successors(Some(self), |inlining| inlining.outer.as_deref())
    }

    /// What has been redefined here or in a top level around this one.
    pub fn redefined(&self) -> InlinedSet {
        self.outwards()
            .fold(0, |all, inlining| all | inlining.redefined.get())
    }

    /// Takes on code that is complete, and that will not be moved from its buffer.
    fn register(&self, proto: &Proto) {
        if proto.inlines.iter().all(|inline| inline.mask == 0) {
            return;
        }
        let table = proto.patch_table();
        table.patch_calls(self.redefined());
        for inlining in self.outwards() {
            let mut code = inlining.code.borrow_mut();
            if code.len() == code.capacity() {
                code.retain(|table| table.strong_count() > 0);
                let live = code.len();
                code.reserve(live);
            }
            code.push(Rc::downgrade(table));
            (inlining.calls).update(|calls| calls.saturating_add(table.points.len()));
        }
    }

    /// Patches the calls of these names, and returns the most calls that it can have looked at. It
    /// returns `None` if this top level has redefined all the names before.
    pub fn redefine(&self, names: InlinedSet) -> Option<usize> {
        let before = self.redefined.replace(self.redefined.get() | names);
        (before & names != names).then(|| {
            for table in self.code.borrow().iter().filter_map(Weak::upgrade) {
                table.patch_calls(names);
            }
            self.calls.get()
        })
    }
}

impl PatchTable {
    fn patch_calls(&self, names: InlinedSet) {
        for point in self
            .points
            .iter()
            .filter(|point| names >> point.bit & 1 != 0)
        {
            for index in point.instructions {
                self.write(index as usize, Op::Redefined);
            }
        }
    }

    fn write(&self, index: usize, op: Op<'static>) {
        assert!(index < self.code.len());
        // SAFETY: the code is alive, since its table is. An `Op` owns nothing, so it can be copied and
        // overwritten. Whatever is running this code reads an instruction through a raw pointer, and
        // is done with it before it calls anything.
        unsafe {
            let copy = || self.code.as_ref().iter().map(|op| std::ptr::read(op));
            self.original.get_or_init(|| copy().collect());
            self.code.cast::<Op>().add(index).write(op);
        }
    }

    pub(super) fn bytes(&self) -> usize {
        let original = self.original.get().map_or(0, |code| size_of_val(&code[..]));
        size_of::<Self>() + size_of_val(&self.points[..]) + original
    }
}

impl<'h> Proto<'h> {
    fn patch_table(&self) -> &Rc<PatchTable> {
        self.patches.get_or_init(|| {
            let reachable = self.inlines.iter().filter(|inline| inline.mask != 0);
            let points = reachable.map(|inline| PatchPoint {
                instructions: [inline.start, inline.operation],
                bit: inline.mask.trailing_zeros(),
            });
            // The buffer is not behind the shared reference, so it may be written through this.
            let first = NonNull::new(self.code.as_ptr().cast_mut()).expect("a buffer is not null");
            Rc::new(PatchTable {
                code: NonNull::slice_from_raw_parts(first.cast(), self.code.len()),
                points: points.collect(),
                original: OnceCell::new(),
            })
        })
    }

    /// The instructions as they were compiled, with no patches.
    #[inline]
    pub fn plain_code(&self) -> &[Op<'h>] {
        match self.patches.get().and_then(|table| table.original.get()) {
            // SAFETY: they are this code's own instructions, so only a lifetime changes.
            Some(plain) => unsafe {
                std::slice::from_raw_parts(plain.as_ptr().cast(), plain.len())
            },
            None => &self.code,
        }
    }
}

#[cfg(feature = "jit")]
impl Proto<'static> {
    /// Has the interpreter enter a unit in place of an instruction.
    pub fn patch_entry(&self, index: usize, unit: u32) {
        if !matches!(self.code[index], Op::Redefined) {
            self.patch_table().write(index, Op::EnterUnit { unit });
        }
    }

    /// Undoes `patch_entry`, unless a redefinition has taken the place since.
    pub fn unpatch_entry(&self, index: usize) {
        if matches!(self.code[index], Op::EnterUnit { .. }) {
            // SAFETY: an `Op` owns nothing.
            let original = unsafe { std::ptr::read(&self.plain_code()[index]) };
            self.patch_table().write(index, original);
        }
    }

    pub fn has_redefined_calls(&self, heap: &Heap) -> bool {
        let redefined = heap.inlining_of(self.realm).redefined();
        redefined != 0
            && self
                .inlines
                .iter()
                .any(|inline| inline.mask & redefined != 0)
    }
}

impl<'h> Heap<'h> {
    /// Puts finished code on the heap, where redefinitions reach it.
    pub fn install(&mut self, proto: Proto<'h>) -> Ptr<'h, Proto<'h>> {
        self.inlining_of(proto.realm).register(&proto);
        self.alloc(proto)
    }

    pub fn inlining_of<'a>(&'a self, top: Top<'a>) -> &'a Rc<Inlining> {
        let realm = top.and_then(|env| env.as_realm());
        realm.map_or(&self.inlining, |realm| &realm.inlining)
    }
}
