//! The lists that a heap keeps of its own objects, and their part in a cycle.

use super::assumptions::Invalidation;
use super::hosts::Hosts;
use super::pos::Sources;
use super::rooted::PinLists;
use super::symbol::Symbols;
use super::{Builtins, Closure, Layout, Val};
use crate::heap::{self, Handles, Marker, Ptr};

pub(super) struct Registries {
    pub symbols: Symbols,
    pub handles: Handles<Val<'static>>,
    pub pins: PinLists,
    pub hosts: Hosts,
    pub sources: Sources,
    pub assumptions: Invalidation,
    /// The objects that the heap itself names.
    pub fixtures: [Val<'static>; 2],
    pub empty_layout: Option<Ptr<'static, Layout>>,
    pub gate: Option<Ptr<'static, Closure>>,
    pub dead_end: Option<Ptr<'static, Closure>>,
}

impl Registries {
    pub fn new(builtins: Builtins) -> Self {
        Self {
            symbols: Symbols::new(builtins),
            handles: Handles::new(),
            pins: PinLists::default(),
            hosts: Hosts::default(),
            sources: Sources::default(),
            assumptions: Invalidation::default(),
            fixtures: [Val::NIL; 2],
            empty_layout: None,
            gate: None,
            dead_end: None,
        }
    }

    /// Makes every handle nil, and drops the host objects.
    pub fn close(&mut self) {
        self.handles.revoke();
        self.hosts.close(&self.handles);
    }

    fn mark_fixed_roots(&self, marker: &mut Marker) {
        marker.values(&self.fixtures);
        if let Some(layout) = self.empty_layout {
            marker.object(layout);
        }
        for closure in self.gate.into_iter().chain(self.dead_end) {
            marker.object(closure);
        }
        self.pins.mark(marker);
    }
}

impl heap::Registries for Registries {
    fn begin(&mut self, marker: &mut Marker) {
        self.sources.begin(marker);
        self.symbols.begin();
        self.hosts.begin();
        self.handles.begin_cycle(marker);
        self.mark_fixed_roots(marker);
    }

    fn survey(&mut self, marker: &mut Marker) -> bool {
        self.hosts.survey(&self.handles, marker)
    }

    fn mark(&mut self, marker: &mut Marker) -> bool {
        let is_done = self.symbols.mark(marker) && self.handles.mark(marker, Marker::value);
        if is_done {
            self.handles.end_marking();
            self.symbols.begin();
            self.hosts.begin();
        }
        is_done
    }

    fn prune(&mut self, marker: &mut Marker) -> bool {
        let is_done = self.symbols.prune(marker)
            && self.hosts.prune(&self.handles, marker)
            && self.sources.prune(marker);
        if is_done {
            self.assumptions.prune(marker);
            marker.count(self.handles.bytes());
        }
        is_done
    }

    fn roots(&self, checker: &mut Marker) {
        self.mark_fixed_roots(checker);
        checker.values(&self.handles.values());
        for symbol in self.symbols.bound() {
            checker.object(symbol);
        }
    }
}
