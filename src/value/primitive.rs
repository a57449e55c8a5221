//! Primitives, and all that the compiler, the VM and the tools need to know about each.

use super::{Kind, Operator, Rooted, Val};
use crate::source::Result;
use crate::vm::{Context, Direct};

/// A procedure written in Rust. The `primitives!` macro makes these, and its `#[declare(…)]` calls
/// the methods below.
pub(crate) struct Primitive {
    pub name: &'static str,
    /// The parameters' names, with a space after each.
    pub parameters: &'static str,
    pub help: &'static str,
    pub required: u8,
    pub optional: u8,
    pub is_variadic: bool,
    pub effects: Effects,
    pub intrinsic: Option<Intrinsic>,
    pub keywords: &'static [&'static str],
    /// Other arguments may come between the fixed ones and the keywords.
    pub has_extras: bool,
    pub acts_on_top_level: bool,
    pub access: Option<Access>,
    pub operator: Option<Operator>,
    pub run: for<'h> fn(Context<'h>, &[Rooted]) -> Result<Val<'h>>,
    /// A second copy of `run`, to which native code passes a few arguments in machine registers.
    #[cfg_attr(not(feature = "jit"), expect(dead_code))]
    pub direct: Option<Direct>,
}

/// The code of one primitive, as a type, so that generic functions can inline it.
pub(crate) trait Body {
    fn run<'h>(context: Context<'h>, arguments: &[Rooted]) -> Result<Val<'h>>;
}

/// What a primitive may do besides allocate, count steps and return a value.
///
/// Unless its effects are `Any`, a primitive takes no `Context`, looks at no call in progress, and
/// touches no environment or global. Native code can then call it without updating the fiber.
#[derive(Clone, Copy, PartialEq)]
#[repr(u8)]
pub(crate) enum Effects {
    /// It changes no object.
    Reads,
    /// It may change an object that an argument leads to, so native code reloads what it has read.
    Writes,
    Any,
}

/// The primitives that reach into an object. The VM does their usual case itself.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Access {
    Send,
    SetIn,
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Order {
    Less,
    AtMost,
    Equal,
    AtLeast,
    Greater,
}

/// An operation whose usual case native code carries out itself, in `jit/translate/intrinsics.rs`.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Intrinsic {
    HasKind(&'static [Kind]),
    IsInteger,
    Same,
    /// `eqv?` or `equal?`, which for an atom are `eq?`.
    Alike,
    /// Compares a number with zero.
    Sign(Order),
    Compare(Order),
    CompareChars(Order),
    IsEven,
    IsOdd,
    Add,
    Subtract,
    Multiply,
    Square,
    Modulo,
    Min,
    Max,
    Abs,
    Floor,
    Ceiling,
    Round,
    Truncate,
    Exact,
    Inexact,
    Sin,
    Cos,
    Tan,
    Exp,
    Asin,
    Acos,
    Atan,
    Hypot,
    BitAnd,
    BitOr,
    BitXor,
    Shift,
    CharCode,
    StringLength,
    StringRef,
    Cons,
    /// The letters between the `c` and the `r` of a name such as `cadr`.
    Descend(&'static str),
    List,
    Vector,
    Values,
    Apply,
    Raise,
    Point,
    Coordinate(usize),
    Dot,
    Norm,
    Normalize,
}

impl Primitive {
    /// Whether a call with this many arguments has the right number.
    pub fn takes(&self, count: usize) -> bool {
        let (least, most) = (self.required.into(), (self.required + self.optional).into());
        count >= least && (count <= most || self.is_variadic)
    }

    /// In a list that is `self_contained`: it changes an argument.
    pub const fn writes(self) -> Self {
        assert!(matches!(self.effects, Effects::Reads));
        Self {
            effects: Effects::Writes,
            ..self
        }
    }

    /// The intrinsic must give what the primitive gives, and the primitive must take no step in that
    /// case. Add the primitive to `tests/suite/native/primitives.rs`, which compares the two.
    pub const fn intrinsic(self, intrinsic: Intrinsic) -> Self {
        Self {
            intrinsic: Some(intrinsic),
            ..self
        }
    }

    /// The options that it takes, each with its colon. `check` refuses any other.
    pub const fn keywords(self, keywords: &'static [&'static str]) -> Self {
        Self { keywords, ..self }
    }

    /// It is short and often called, so it is worth a second copy. See `direct`.
    pub const fn hot<B: Body + Copy>(self, _: B) -> Self {
        assert!(!matches!(self.effects, Effects::Any));
        Self {
            direct: crate::vm::direct::<B>(),
            ..self
        }
    }

    /// See `has_extras`.
    #[cfg_attr(not(any(feature = "dates", feature = "process")), expect(dead_code))]
    pub const fn extras_before_keywords(self) -> Self {
        Self {
            has_extras: true,
            ..self
        }
    }

    /// A realm gets a wrapper of the primitive, which acts on that realm whoever calls it.
    pub const fn acts_on_top_level(self) -> Self {
        Self {
            acts_on_top_level: true,
            ..self
        }
    }

    pub const fn access(self, access: Access) -> Self {
        Self {
            access: Some(access),
            ..self
        }
    }

    /// A host type that defines this operator gives the primitive its meaning for that type.
    pub const fn operator(self, operator: Operator) -> Self {
        Self {
            operator: Some(operator),
            ..self
        }
    }
}

impl PartialEq for Primitive {
    fn eq(&self, other: &Self) -> bool {
        std::ptr::eq(self, other)
    }
}
