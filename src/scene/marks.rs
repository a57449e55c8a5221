//! The editor's marks on handles, joins and nails. There are too many of them to draw from Whisper.

use super::figure::Figure;
use super::types::Handle;
use super::world::{draw, world};
use crate::graphics::Rgb;
use crate::shape::display::{Ink, Item};
use crate::shape::{Connector, Rule};
use crate::source::Result;
use crate::vm::Vm;
use glam::DVec2;
use rustc_hash::FxHashSet;

const BLUE: Rgb = [0x2F, 0x6F, 0xE0];
const GREEN: Rgb = [0x1E, 0x9E, 0x5A];
const RED: Rgb = [0xD6, 0x45, 0x3D];
/// With more than this many in view, they are drawn smaller so that the scene can still be seen.
const MANY: f64 = 300.0;

#[derive(Clone, Copy, PartialEq)]
enum Mark {
    Nail,
    Join,
    Selected,
    Handle,
}

/// Of those that are in one place, only the most telling is drawn.
pub(crate) fn draw_marks(vm: &mut Vm, selection: Option<&Figure>) -> Result<()> {
    let (world, mut marks) = (world(vm), Vec::new());
    let (mut joins, scene) = (Vec::new(), world.scene.borrow());
    for constraint in scene.constraints() {
        match &constraint.rule {
            Rule::Nail(point, _) => marks.push((Mark::Nail, point.clone())),
            Rule::Join(point, _) => joins.push((Mark::Join, point.clone())),
            Rule::Equal(..) | Rule::AtMost(..) => {}
        }
    }
    marks.append(&mut joins);
    let mut add_handles = |mark, figure: &Figure| {
        let handles = figure
            .handles
            .iter()
            .filter_map(|handle| Handle::of(vm.heap.get(handle)));
        marks.extend(handles.map(|handle| (mark, handle.point)));
    };
    selection
        .into_iter()
        .for_each(|figure| add_handles(Mark::Selected, figure));
    world
        .figures()
        .iter()
        .for_each(|figure| add_handles(Mark::Handle, &figure.cell().borrow()));

    let places = Connector::places(marks.iter().map(|(_, point)| point), &mut vm.heap.meter)?;
    let (view, mut taken) = (world.view.get(), FxHashSet::default());
    let (to_pixels, corner) = (
        view.to_pixels(),
        DVec2::new(view.size.0 as f64, view.size.1 as f64),
    );
    let is_in_view =
        |at: &DVec2| at.cmpgt(DVec2::splat(-8.0)).all() && at.cmplt(corner + 8.0).all();
    let shown: Vec<(Mark, DVec2)> = (marks.iter().zip(places))
        .map(|((mark, _), place)| (*mark, to_pixels.transform_point2(place)))
        .filter(|(_, at)| {
            is_in_view(at) && taken.insert((at.x.round() as i32, at.y.round() as i32))
        })
        .collect();
    let share = (MANY / shown.len() as f64).sqrt().clamp(0.3, 1.0);
    draw(vm, |canvas| {
        for &(mark, centre) in shown.iter().rev() {
            let ink = |colour| Ink { colour, alpha: 255 };
            let mut dot = |radius: f64, colour| {
                canvas.add(Item::Dot {
                    centre,
                    radius,
                    ink: ink(colour),
                })
            };
            match mark {
                Mark::Join => dot(4.5 * share, GREEN),
                Mark::Handle | Mark::Selected => {
                    let (outer, share) = if mark == Mark::Selected {
                        (5.0, 1.0)
                    } else {
                        (4.0, share)
                    };
                    dot(outer * share, BLUE);
                    dot(2.6 * share, [255; 3]);
                }
                Mark::Nail => {
                    let corners = [(-4.0, -4.0), (4.0, -4.0), (4.0, 4.0), (-4.0, 4.0)];
                    let points = corners.map(|corner| centre + DVec2::from(corner)).into();
                    canvas.add(Item::Fill {
                        points,
                        ink: ink(RED),
                    });
                }
            }
        }
    });
    Ok(())
}
