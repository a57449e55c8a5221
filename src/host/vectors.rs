//! Conversions of `glam`'s vectors. Those of two or three numbers are points, and the others are lists.

use super::convert::narrow;
use super::types::{Argument, parameter_is, parameter_type, result_is, result_type};
use super::{FromWhisper, IntoWhisper};
use crate::source::Error;
use crate::value::{Returned, Type, Val, Value};
use crate::vm::Context;
use glam::*;

/// A type of coordinate.
trait Coordinate: Sized {
    /// What a point must be to become a vector of this type.
    const WANTED: &'static str;
    /// Whether the third coordinate of a point may be dropped, to make a vector of two.
    const DROPS_Z: bool = true;
    fn from_real(x: f64) -> Option<Self>;
    fn into_real(self) -> Result<f64, Error>;
}

impl Coordinate for f64 {
    const WANTED: &'static str = "a point";

    #[inline(always)]
    fn from_real(x: f64) -> Option<Self> {
        Some(x)
    }

    #[inline(always)]
    fn into_real(self) -> Result<f64, Error> {
        Ok(self)
    }
}

impl Coordinate for f32 {
    const WANTED: &'static str = "a point (within the range of `f32`)";

    #[inline(always)]
    fn from_real(x: f64) -> Option<Self> {
        narrow(x)
    }

    #[inline(always)]
    fn into_real(self) -> Result<f64, Error> {
        Ok(self.into())
    }
}

macro_rules! whole_coordinates {
    ($($type:ident)*) => {$(
        impl Coordinate for $type {
            const WANTED: &'static str = concat!("a point of whole numbers that fit `", stringify!($type), "`");
            const DROPS_Z: bool = false;

            #[inline]
            fn from_real(x: f64) -> Option<Self> {
                (x.fract() == 0.0).then(|| Self::try_from(x as i128).ok())?
            }

            #[inline]
            fn into_real(self) -> Result<f64, Error> {
                let x = self as f64;
                match x as i128 == self as i128 {
                    true => Ok(x),
                    false => Err(Error::range(format!("the coordinate {self} is too large for a point to hold exactly"))),
                }
            }
        }
    )*};
}

whole_coordinates!(i8 u8 i16 u16 i32 u32 i64 u64 isize usize);

#[inline(always)]
fn coordinates<C: Coordinate + Copy + Default, const N: usize>(point: DVec3) -> Option<[C; N]> {
    let mut all = [C::default(); N];
    for (each, x) in all.iter_mut().zip(point.to_array()) {
        *each = C::from_real(x)?;
    }
    (N == 3 || C::DROPS_Z || point.z == 0.0).then_some(all)
}

#[inline(always)]
fn point<C: Coordinate, const N: usize>(coordinates: [C; N]) -> Result<DVec3, Error> {
    let mut all = [0.0; 3];
    for (x, each) in all.iter_mut().zip(coordinates) {
        *x = each.into_real()?;
    }
    Ok(DVec3::from_array(all))
}

fn from_value<C: Coordinate + Copy + Default, const N: usize>(
    value: &Value,
) -> Result<[C; N], Error> {
    let converted = value.inspect(|value| match value {
        Val::Point(point) => coordinates(**point),
        _ => None,
    });
    converted.ok_or_else(|| match N == 3 || C::DROPS_Z {
        true => value.mismatch(C::WANTED),
        false => value.mismatch(&format!("{}, with no z", C::WANTED)),
    })
}

#[inline(always)]
fn from_argument<C: Coordinate + Copy + Default, const N: usize>(
    argument: Argument,
    cx: &mut Context,
) -> Result<[C; N], Error> {
    let heap = &mut cx.vm().heap;
    let point = match argument.0.get(heap) {
        Val::Point(point) => **point,
        Val::Unbound => heap.unboxed_point,
        other => return from_value(&heap.root(other)),
    };
    coordinates(point).map_or_else(
        || {
            let boxed = Val::Point(heap.alloc(point));
            from_value(&heap.root(boxed))
        },
        Ok,
    )
}

macro_rules! points {
    ($($type:ident)*) => {$(
        impl FromWhisper for $type {
            parameter_is!(Type::Point);

            #[inline]
            fn from_whisper(value: &Value, _: &mut Context) -> Result<Self, Error> {
                from_value(value).map(Self::from_array)
            }

            #[inline(always)]
            fn from_whisper_argument(argument: Argument, cx: &mut Context) -> Result<Self, Error> {
                from_argument(argument, cx).map(Self::from_array)
            }
        }

        impl IntoWhisper for $type {
            result_is!(Type::Point);

            #[inline]
            fn into_whisper(self, cx: &mut Context) -> Result<Value, Error> {
                let heap = &mut cx.vm().heap;
                let boxed = Val::Point(heap.alloc(point(self.to_array())?));
                Ok(heap.root(boxed))
            }

            #[inline(always)]
            fn into_whisper_result(self, cx: &mut Context) -> Result<Returned, Error> {
                cx.vm().heap.unboxed_point = point(self.to_array())?;
                Ok(Returned::UNBOXED_POINT)
            }
        }
    )*};
}

points! {
    Vec2 Vec3 Vec3A DVec2 DVec3 I8Vec2 I8Vec3 U8Vec2 U8Vec3 I16Vec2 I16Vec3 U16Vec2 U16Vec3
    IVec2 IVec3 UVec2 UVec3 I64Vec2 I64Vec3 U64Vec2 U64Vec3 ISizeVec2 ISizeVec3 USizeVec2 USizeVec3
}

macro_rules! lists {
    ($($type:ident: $array:ty,)*) => {$(
        impl FromWhisper for $type {
            parameter_is!(parameter_type::<$array>());

            fn from_whisper(value: &Value, cx: &mut Context) -> Result<Self, Error> {
                <$array>::from_whisper(value, cx).map(Self::from)
            }
        }

        impl IntoWhisper for $type {
            result_is!(result_type::<$array>());

            fn into_whisper(self, cx: &mut Context) -> Result<Value, Error> {
                <$array>::from(self).into_whisper(cx)
            }
        }
    )*};
}

lists! {
    Vec4: [f32; 4], DVec4: [f64; 4], I8Vec4: [i8; 4], U8Vec4: [u8; 4], I16Vec4: [i16; 4], U16Vec4: [u16; 4],
    IVec4: [i32; 4], UVec4: [u32; 4], I64Vec4: [i64; 4], U64Vec4: [u64; 4], ISizeVec4: [isize; 4],
    USizeVec4: [usize; 4], BVec2: [bool; 2], BVec3: [bool; 3], BVec3A: [bool; 3], BVec4: [bool; 4],
    BVec4A: [bool; 4],
}
