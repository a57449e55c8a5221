//! Points, which are three floats.

use crate::host::primitive::primitives;
use crate::value::Val;
use glam::DVec3;

primitives! {
    self_contained:
    /// A point. `z` is 0 by default. `+`, `-`, `*` and `/` add and scale points.
    #[declare(intrinsic(Intrinsic::Point))]
    "point" (vm, x: f64, y: f64, z: Option<f64>) => DVec3::new(x, y, z.unwrap_or(0.0));
    /// Whether the value is a point.
    #[declare(intrinsic(Intrinsic::HasKind(&[Kind::Point])))]
    "point?" (vm, value: Val) => matches!(value, Val::Point(_));
    /// A point's first coordinate.
    #[declare(intrinsic(Intrinsic::Coordinate(0)))]
    "p-x" (vm, point: DVec3) => point.x;
    /// A point's second coordinate.
    #[declare(intrinsic(Intrinsic::Coordinate(1)))]
    "p-y" (vm, point: DVec3) => point.y;
    /// A point's third coordinate.
    #[declare(intrinsic(Intrinsic::Coordinate(2)))]
    "p-z" (vm, point: DVec3) => point.z;
    /// The dot product.
    #[declare(intrinsic(Intrinsic::Dot))]
    "dot" (vm, a: DVec3, b: DVec3) => a.dot(b);
    /// The cross product.
    "cross" (vm, a: DVec3, b: DVec3) => a.cross(b);
    /// A point's distance from the origin. It sums squares, so it is right from about 1e-154 to 1e154.
    #[declare(intrinsic(Intrinsic::Norm))]
    "norm" (vm, point: DVec3) => point.length();
    /// The point at distance 1 in the same direction. It gives the origin for the origin, and where `norm` is 0 or infinite.
    #[declare(intrinsic(Intrinsic::Normalize))]
    "normalize" (vm, point: DVec3) => point.normalize_or_zero();
}
