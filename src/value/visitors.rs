//! The code that sites from outside a realm have for it.
//!
//! In `(object form)`, the form is compiled for the object's realm. A site keeps the code for its own
//! top level. The code for any other is kept by that realm, so one site can serve any number of realms,
//! and keeps none of them alive.

use super::dictionary::Dictionary;
use super::{Closure, Env, Heap, Top};
use crate::bytecode::{Site, SiteCode};
use crate::heap::{Marker, Ptr};
use std::cell::RefCell;
use std::rc::{Rc, Weak};

struct Visitor {
    /// The site's token. While this exists, no other token can have its address.
    site: Weak<()>,
    code: Rc<SiteCode>,
}

#[derive(Default)]
pub(crate) struct Visitors(RefCell<Dictionary<Visitor>>);

fn hash(token: *const ()) -> u64 {
    (token.addr() / 16) as u64
}

impl Visitors {
    pub(super) fn len(&self) -> usize {
        self.0.borrow().len()
    }

    pub(super) fn bytes(&self) -> usize {
        self.0.borrow().bytes() + self.len() * size_of::<SiteCode>()
    }

    pub(super) fn trace_one(&self, index: usize, marker: &mut Marker) {
        if let Some(visitor) = self.0.borrow().get(index) {
            visitor.code.trace(marker);
        }
    }

    /// See `Marker::closing`.
    pub(super) fn abandon(&self) {
        self.0.take();
    }

    #[inline]
    pub fn with<T>(&self, site: &Site, look: impl FnOnce(&Rc<SiteCode>) -> T) -> Option<T> {
        let (token, all) = (Rc::as_ptr(site.token.get()?), self.0.borrow());
        let found = all.find(hash(token), |visitor| visitor.site.as_ptr() == token);
        found.map(|(_, visitor)| look(&visitor.code))
    }

    /// The entry for a site, which is added if there is none.
    pub fn entry(&self, site: &Site, heap: &mut Heap) -> Rc<SiteCode> {
        if let Some(code) = self.with(site, Rc::clone) {
            return code;
        }
        let before = self.bytes();
        if self.0.borrow().growth() > 0 {
            self.forget_dead_sites(heap);
        }
        let (token, code) = (site.token.get_or_init(Rc::default), Rc::default());
        let visitor = Visitor {
            site: Rc::downgrade(token),
            code: Rc::clone(&code),
        };
        self.0.borrow_mut().push(hash(Rc::as_ptr(token)), visitor);
        heap.meter.charge(self.bytes().saturating_sub(before));
        code
    }

    /// It does nothing unless half of the sites are dead, so the cost for each entry stays constant.
    fn forget_dead_sites(&self, heap: &mut Heap) {
        let all = &mut *self.0.borrow_mut();
        let is_dead = |visitor: &Visitor| visitor.site.strong_count() == 0;
        if all.iter().filter(|visitor| is_dead(visitor)).count() * 2 < all.len() {
            return;
        }
        if let Some(marker) = heap.marking() {
            all.iter().for_each(|visitor| visitor.code.trace(marker));
        }
        for index in (0..all.len()).rev() {
            if all.get(index).is_some_and(is_dead) {
                all.swap_remove(index);
            }
        }
    }
}

impl Heap<'static> {
    /// The cached code with which a site in code of `own` evaluates its forms in `env`, in the usual
    /// case. This takes no step.
    #[inline(always)]
    pub fn site_code(
        &self,
        site: &Site,
        env: Ptr<'static, Env>,
        own: impl FnOnce() -> Top<'static>,
    ) -> Option<Ptr<'static, Closure>> {
        if self.syntax_shadowed || env == self.globals {
            None
        } else if self.has_realms {
            self.site_code_among_realms(site, env, own())
        } else {
            site.code.compiled(false)
        }
    }

    #[inline(never)]
    fn site_code_among_realms(
        &self,
        site: &Site,
        env: Ptr<'static, Env>,
        own: Top<'static>,
    ) -> Option<Ptr<'static, Closure>> {
        match self.quick_top_for(env, own).filter(|_| !self.is_top(env))? {
            top if top == own => site.code.compiled(false),
            top => (top?.as_realm()?.visitors).with(site, |code| code.compiled(false))?,
        }
    }
}
