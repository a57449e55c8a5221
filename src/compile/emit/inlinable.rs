//! The primitives whose calls are compiled as instructions, and the instructions for each.

use crate::bytecode::{Argument, Op, Reg};
use crate::value::Inlined;
use std::ops::RangeInclusive;

/// The most arguments of a sum or product that is inlined.
const MOST_TERMS: usize = 8;

type Unary = fn(Reg, Reg) -> Op<'static>;
type Binary = fn(Reg, Reg, Reg) -> Op<'static>;
/// A test takes `when`, its operands, and the label to jump to.
type Test<Operands> = fn(bool, Operands, i32) -> Op<'static>;

/// How the calls of one primitive become instructions.
#[derive(Clone, Copy)]
pub(crate) enum Recipe {
    /// Takes the result's register, and then the argument's.
    Unary(Unary),
    Binary(Binary),
    Arithmetic(&'static Arithmetic),
    /// Changes its first argument, and returns nil.
    StoreOne(Unary),
    StoreAt(Binary),
    Predicate(Test<Reg>),
    Relation(Test<(Reg, Reg)>),
    Comparison(&'static Comparison),
    /// `table-ref`, whose third argument is a default.
    Lookup,
}

/// An operation on numbers, which is folded over its arguments from the left.
pub(crate) struct Arithmetic {
    pub arguments: RangeInclusive<usize>,
    pub of_one: Option<Unary>,
    pub of_registers: Binary,
    /// Whether the instruction can hold this integer, as the argument at this position.
    pub takes_integer: fn(usize, i32) -> bool,
    pub with_integer: fn(Reg, Reg, i32) -> Op<'static>,
}

/// A comparison of two numbers, one of which may be a small integer.
pub(crate) struct Comparison {
    pub of_registers: Test<(Reg, Reg)>,
    pub integer_second: Test<(Reg, i32)>,
    pub integer_first: Test<(Reg, i32)>,
}

/// A function that builds an instruction from its operands, which are given in the order of the call.
macro_rules! op {
    ($name:ident($($operand:ident),*)) => { |$($operand),*| Op::$name { $($operand),* } };
    (if $name:ident($first:ident, $second:ident)) => {
        |when, ($first, $second), to| Op::$name { when, $first, $second, to }
    };
}

#[rustfmt::skip]
static RECIPES: &[(&str, Recipe)] = &[
    ("+", Recipe::Arithmetic(&Arithmetic {
        arguments: 2..=MOST_TERMS,
        of_one: None,
        of_registers: op!(Add(result, left, right)),
        takes_integer: |_, _| true,
        with_integer: op!(AddInt(result, left, n)),
    })),
    ("-", Recipe::Arithmetic(&Arithmetic {
        arguments: 1..=MOST_TERMS,
        of_one: Some(|result, left| Op::MultiplyInt { result, left, n: -1 }),
        of_registers: op!(Subtract(result, left, right)),
        // Adding zero would change the sign of -0.0, which subtracting it does not.
        takes_integer: |position, n| position > 0 && n != 0 && n != i32::MIN,
        with_integer: |result, left, n| Op::AddInt { result, left, n: -n },
    })),
    ("*", Recipe::Arithmetic(&Arithmetic {
        arguments: 2..=MOST_TERMS,
        of_one: None,
        of_registers: op!(Multiply(result, left, right)),
        takes_integer: |_, _| true,
        with_integer: op!(MultiplyInt(result, left, n)),
    })),
    ("modulo", Recipe::Arithmetic(&Arithmetic {
        arguments: 2..=2,
        of_one: None,
        of_registers: op!(Modulo(result, left, right)),
        takes_integer: |position, n| position > 0 && n > 0,
        with_integer: op!(ModuloInt(result, left, n)),
    })),
    ("/", Recipe::Binary(op!(Divide(result, left, right)))),
    ("quotient", Recipe::Binary(op!(Quotient(result, left, right)))),
    ("remainder", Recipe::Binary(op!(Remainder(result, left, right)))),
    ("sqrt", Recipe::Unary(op!(Sqrt(result, number)))),

    ("<", Recipe::Comparison(&Comparison {
        of_registers: op!(if Less(left, right)),
        integer_second: op!(if LessInt(left, n)),
        integer_first: op!(if GreaterInt(left, n)),
    })),
    ("<=", Recipe::Comparison(&Comparison {
        of_registers: op!(if AtMost(left, right)),
        integer_second: op!(if AtMostInt(left, n)),
        integer_first: op!(if AtLeastInt(left, n)),
    })),
    (">", Recipe::Comparison(&Comparison {
        of_registers: op!(if Less(right, left)),
        integer_second: op!(if GreaterInt(left, n)),
        integer_first: op!(if LessInt(left, n)),
    })),
    (">=", Recipe::Comparison(&Comparison {
        of_registers: op!(if AtMost(right, left)),
        integer_second: op!(if AtLeastInt(left, n)),
        integer_first: op!(if AtMostInt(left, n)),
    })),
    ("=", Recipe::Comparison(&Comparison {
        of_registers: op!(if Equal(left, right)),
        integer_second: op!(if EqualInt(left, n)),
        integer_first: op!(if EqualInt(left, n)),
    })),
    ("zero?", Recipe::Predicate(|when, left, to| Op::EqualInt { when, left, n: 0, to })),
    ("not", Recipe::Predicate(|when, value, to| Op::Test { when: !when, value, to })),
    ("null?", Recipe::Predicate(|when, value, to| Op::Test { when: !when, value, to })),
    ("pair?", Recipe::Predicate(|when, value, to| Op::IsPair { when, value, to })),
    ("eq?", Recipe::Relation(op!(if Same(left, right)))),

    ("cons", Recipe::Binary(op!(Cons(result, car, cdr)))),
    ("values", Recipe::Binary(op!(TwoValues(result, first, second)))),
    ("car", Recipe::Unary(op!(Car(result, pair)))),
    ("cdr", Recipe::Unary(op!(Cdr(result, pair)))),
    ("set-car!", Recipe::StoreOne(op!(SetCar(pair, value)))),
    ("set-cdr!", Recipe::StoreOne(op!(SetCdr(pair, value)))),
    ("vector-ref", Recipe::Binary(op!(VectorRef(result, vector, index)))),
    ("vector-set!", Recipe::StoreAt(op!(VectorSet(vector, index, value)))),
    ("vector-length", Recipe::Unary(op!(VectorLength(result, vector)))),
    ("bytevector-u8-ref", Recipe::Binary(op!(ByteRef(result, bytes, index)))),
    ("bytevector-u8-set!", Recipe::StoreAt(op!(ByteSet(bytes, index, value)))),
    ("table-ref", Recipe::Lookup),
    ("table-set!", Recipe::StoreAt(op!(TableSet(table, key, value)))),
];

/// The name of each primitive that may be inlined, with its number.
pub(crate) fn inlined_primitives() -> impl Iterator<Item = (&'static str, Inlined)> {
    let numbered = RECIPES.iter().enumerate();
    numbered.map(|(number, &(name, _))| (name, Inlined::new(number)))
}

impl Recipe {
    pub fn of(inlined: Inlined) -> Self {
        RECIPES[inlined.number()].1
    }

    /// The numbers of arguments that it is for. Any other call is compiled as a real one.
    pub fn arguments(self) -> RangeInclusive<usize> {
        match self {
            Self::Unary(_) | Self::Predicate(_) => 1..=1,
            Self::Binary(_) | Self::StoreOne(_) | Self::Relation(_) | Self::Comparison(_) => 2..=2,
            Self::StoreAt(_) => 3..=3,
            Self::Lookup => 2..=3,
            Self::Arithmetic(arithmetic) => arithmetic.arguments.clone(),
        }
    }

    /// Whether an instruction can hold `n` as the argument at this position.
    pub fn takes_integer(self, position: usize, n: i32) -> bool {
        match self {
            Self::Arithmetic(arithmetic) => (arithmetic.takes_integer)(position, n),
            Self::Comparison(_) => true,
            Self::Lookup => position == 2,
            _ => false,
        }
    }

    /// Whether the emitter could have given it these arguments.
    pub fn takes(self, arguments: &[Argument]) -> bool {
        let fits = |(position, argument): (usize, &Argument)| match *argument {
            Argument::Int(n) => self.takes_integer(position, n),
            Argument::Register(_) => true,
        };
        self.arguments().contains(&arguments.len())
            && arguments.iter().enumerate().all(fits)
            && !matches!(arguments, [Argument::Int(_), Argument::Int(_), ..])
    }

    pub fn is_test(self) -> bool {
        matches!(
            self,
            Self::Predicate(_) | Self::Relation(_) | Self::Comparison(_)
        )
    }
}
