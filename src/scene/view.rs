//! The `view` object, through which scripts pan and zoom.

use super::world::World;
use crate::host::primitive::Wanted;
use crate::host::{HostType, Members};
use crate::shape::display::View;
use crate::value::{Tracer, Value};
use std::rc::Rc;

/// The `view` object.
pub(crate) struct Port {
    pub world: Rc<World>,
    pub mouse_port: Value,
}

impl Wanted for Port {
    const WANTED: &'static str = "the view";
}

impl Port {
    /// A change that would leave no view is ignored.
    fn adjust(&self, change: impl FnOnce(&mut View)) {
        let mut view = self.world.view.get();
        change(&mut view);
        if view.centre.is_finite() && view.zoom > 0.0 {
            self.world.view.set(View {
                zoom: view.zoom.clamp(1e-6, 1e6),
                ..view
            });
        }
    }
}

impl HostType for Port {
    const NAME: &'static str = "view";

    fn members(&self, members: &mut Members<Self>) {
        members.field("mouse-port", |port| port.mouse_port.clone());
        members.field("pointer", |port| port.world.pointer.get());
        members.field("width", |port| port.world.view.get().size.0);
        members.field("height", |port| port.world.view.get().size.1);
        members.field("pixel", |port| 1.0 / port.world.view.get().scale());
        members.field_mut(
            "zoom",
            |port| port.world.view.get().zoom,
            |port, zoom| port.adjust(|view| view.zoom = zoom),
        );
        members.field_mut(
            "center",
            |port| port.world.view.get().centre,
            |port, centre| port.adjust(|view| view.centre = centre),
        );
        members.field_mut(
            "problem",
            |port| port.world.problem.borrow().clone(),
            |port, problem| drop(port.world.problem.replace(problem)),
        );
    }

    fn trace(&self, tracer: &mut Tracer) {
        tracer.visit(&self.mouse_port);
    }
}
