//! Scalar replacement of points.
//!
//! A new point is at first *unboxed*: three floats in machine registers, with no object. It stays so
//! through arithmetic, and into and out of a host object's field, so `(set pos (+ pos (* vel dt)))`
//! allocates nothing.
//!
//! Only slots hold unboxed points; facts never do. Before an instruction that does not know of them, and
//! where paths meet, each live one is *boxed*: it is allocated once, and every slot that held it gets the
//! same object, so `eq?` gives what the interpreter would. A side exit passes the floats in the mailbox,
//! and the VM makes the objects.

use super::super::link::MOST_UNBOXED;
use super::super::{Op, Val};
use super::Translator;
use super::state::{Bits, Field, Item, Slot, Unboxed};
use crate::bytecode::Reg;
use crate::value::anatomy::{COORDINATES, POINT};
use crate::value::{Access, Intrinsic, Kind};
use cranelift_codegen::ir::Value;
use cranelift_codegen::ir::types::F64;

impl Translator<'_> {
    pub(super) fn new_point(&mut self, coordinates: [Value; 3]) -> Item {
        self.points += 1;
        let serial = self.points;
        Item::new(
            Kind::Point,
            Bits::Point(Unboxed {
                coordinates,
                serial,
            }),
        )
    }

    /// Whether an instruction's translation copes with unboxed points in its operands and in other slots.
    fn knows_of_points(&self, op: &Op) -> bool {
        match *op {
            Op::Move { .. } | Op::Nil { .. } | Op::Int { .. } | Op::Float { .. } => true,
            Op::Symbol { .. } | Op::Constant { .. } | Op::Global { .. } => true,
            Op::Captured { .. } | Op::GetName { .. } | Op::SetName { .. } => true,
            Op::Add { .. } | Op::Subtract { .. } | Op::Multiply { .. } | Op::Divide { .. } => true,
            Op::AddInt { .. } | Op::MultiplyInt { .. } | Op::Sqrt { .. } => true,
            Op::Operator { .. } | Op::LocalOperator { .. } | Op::GlobalOperator { .. } => true,
            Op::Return { .. } => self.here().caller.is_some(),
            Op::Call { callee, .. } | Op::TailCall { callee, .. } => self.takes_points(callee),
            _ => false,
        }
    }

    fn takes_points(&self, callee: Reg) -> bool {
        use Intrinsic::{Coordinate, Dot, Norm, Normalize, Point};
        let callee = self.state.slot(self.slot_of(callee)).item();
        matches!(callee.and_then(Item::value), Some(Val::Primitive(primitive))
            if primitive.access == Some(Access::SetIn)
                || matches!(primitive.intrinsic, Some(Point | Coordinate(_) | Dot | Norm | Normalize)))
    }

    /// The slots that hold unboxed points, once those that are dead at this instruction are forgotten.
    fn live_points(&mut self) -> Vec<usize> {
        let mut slots = self.state.unboxed_points();
        if !slots.is_empty() {
            let live = self.live_slots(self.here().at);
            for dead in slots.extract_if(.., |slot| !live.contains(slot)) {
                self.state.put(dead, Slot::UNKNOWN);
            }
        }
        slots
    }

    /// Comes before each instruction. One instruction adds at most one unboxed point.
    pub(super) fn prepare_points(&mut self, op: &Op) {
        let count = self.live_points().len();
        if count >= MOST_UNBOXED || (count > 0 && !self.knows_of_points(op)) {
            self.box_points();
        }
    }

    /// Boxing has guards, so it must come before the instruction changes anything.
    pub(super) fn box_points(&mut self) {
        for slot in self.live_points() {
            let item = self.item_in(slot);
            self.boxed(item);
        }
    }

    /// The same value, with an object if it is a point.
    pub(super) fn boxed(&mut self, item: Item) -> Item {
        let Bits::Point(Unboxed { coordinates, .. }) = item.bits else {
            return item;
        };
        let point = self.allocate(POINT, Kind::Point);
        for (axis, real) in coordinates.into_iter().enumerate() {
            let address = self.inside(point, COORDINATES[axis]);
            self.store(real, address);
            self.state
                .learn((Field::Coordinate(axis), point.bits), Item::float(real));
        }
        for slot in self.state.unboxed_points() {
            if self.state.slot(slot) == Slot::Changed(item) {
                self.state.put(slot, Slot::Changed(point));
            }
        }
        point
    }

    pub(super) fn coordinate(&mut self, point: Item, axis: usize) -> Value {
        if let Bits::Point(Unboxed { coordinates, .. }) = point.bits {
            return coordinates[axis];
        }
        let item = self.recall(point, Field::Coordinate(axis), |this| {
            let address = this.inside(point, COORDINATES[axis]);
            Item::float(this.load(F64, address))
        });
        self.real(item)
    }

    pub(super) fn coordinates(&mut self, point: Item) -> super::Flow<[Value; 3]> {
        let point = self.expect(point, Kind::Point)?;
        Ok([0, 1, 2].map(|axis| self.coordinate(point, axis)))
    }

    /// The point that a getter has left in `Heap::unboxed_point`.
    pub(super) fn point_from_host(&mut self) -> Item {
        let start = self.in_vm(self.link.unboxed_point);
        let coordinates = COORDINATES.map(|offset| self.load(F64, start.plus(offset)));
        self.new_point(coordinates)
    }

    /// What to pass to a setter that takes a point.
    pub(super) fn point_for_host(&mut self, value: Item) -> Item {
        let Bits::Point(Unboxed { coordinates, .. }) = value.bits else {
            return value;
        };
        let start = self.in_vm(self.link.unboxed_point);
        for (real, offset) in coordinates.into_iter().zip(COORDINATES) {
            self.store(real, start.plus(offset));
        }
        Item::constant(Val::Unbound)
    }
}
