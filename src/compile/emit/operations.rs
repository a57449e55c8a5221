//! The instructions that carry out an inlined call, once its operands have been evaluated.

use super::inlinable::{Arithmetic, Recipe};
use super::procedure::{Label, Procedure};
use crate::bytecode::Argument::{self, Int, Register};
use crate::bytecode::{Op, Reg};
use crate::value::{Heap, Nothing, Pos};

/// Where an inlined call leaves its value.
#[derive(Clone, Copy)]
pub(crate) struct Destination {
    pub result: Reg,
    /// For the partial results of a sum or a product of three or more terms.
    pub partial: Reg,
    /// If not, a call such as `vector-set!` need not write its nil.
    pub is_used: bool,
}

impl<'h> Procedure<'h> {
    /// Emits the instructions that leave an inlined call's value in `result`.
    pub fn operation(
        &mut self,
        recipe: Recipe,
        arguments: &[Argument],
        destination: Destination,
        heap: &Heap<'h>,
        pos: Pos,
    ) {
        let result = destination.result;
        let nil = |made_as: Nothing| Op::Nil { result, made_as };
        let register = |position: usize| register_of(arguments[position]);
        match recipe {
            Recipe::Unary(op) => self.push(op(result, register(0)), pos),
            Recipe::Binary(op) => self.push(op(result, register(0), register(1)), pos),
            Recipe::Arithmetic(arithmetic) => self.fold(arithmetic, arguments, destination, pos),
            Recipe::StoreOne(op) => self.push(op(register(0), register(1)), pos),
            Recipe::StoreAt(op) => self.push(op(register(0), register(1), register(2)), pos),
            Recipe::Predicate(_) | Recipe::Relation(_) | Recipe::Comparison(_) => {
                let (no, end, symbol) = (self.label(), self.label(), heap.boolean_true());
                self.test(recipe, arguments, false, no, pos);
                self.push(Op::Symbol { result, symbol }, pos);
                self.jump(end, pos);
                self.place(no);
                self.push(nil(Nothing::False), pos);
                self.place(end);
            }
            Recipe::Lookup => {
                let (table, key) = (register(0), register(1));
                self.push(Op::TableRef { result, table, key }, pos);
                let default = match arguments.get(2) {
                    Some(&Register(source)) => Op::Move { result, source },
                    Some(&Int(n)) => Op::Int {
                        result,
                        n: n.into(),
                    },
                    None => nil(Nothing::Null),
                };
                self.push(default, pos);
            }
        }
        if matches!(recipe, Recipe::StoreOne(_) | Recipe::StoreAt(_)) && destination.is_used {
            self.push(nil(Nothing::Null), pos);
        }
    }

    fn fold(
        &mut self,
        arithmetic: &Arithmetic,
        arguments: &[Argument],
        destination: Destination,
        pos: Pos,
    ) {
        let Destination {
            result, partial, ..
        } = destination;
        if let (&[only], Some(op)) = (arguments, arithmetic.of_one) {
            return self.push(op(result, register_of(only)), pos);
        }
        let mut left = arguments[0];
        for (index, &right) in arguments.iter().enumerate().skip(1) {
            let is_last = index + 1 == arguments.len();
            let into = if is_last { result } else { partial };
            let op = match (left, right) {
                (Register(left), Register(right)) => (arithmetic.of_registers)(into, left, right),
                (other, Int(n)) | (Int(n), other) => {
                    (arithmetic.with_integer)(into, register_of(other), n)
                }
            };
            self.push(op, pos);
            left = Register(partial);
        }
    }

    /// Jumps to `label` if the outcome of a test is `when`.
    pub fn test(
        &mut self,
        recipe: Recipe,
        arguments: &[Argument],
        when: bool,
        label: Label,
        pos: Pos,
    ) {
        let (to, register) = (label.to(), |position: usize| {
            register_of(arguments[position])
        });
        let op = match recipe {
            Recipe::Predicate(op) => op(when, register(0), to),
            Recipe::Relation(op) => op(when, (register(0), register(1)), to),
            Recipe::Comparison(comparison) => match *arguments {
                [_, Int(n)] => (comparison.integer_second)(when, (register(0), n), to),
                [Int(n), _] => (comparison.integer_first)(when, (register(1), n), to),
                _ => (comparison.of_registers)(when, (register(0), register(1)), to),
            },
            _ => unreachable!("the recipe is not a test"),
        };
        self.push(op, pos);
    }
}

fn register_of(argument: Argument) -> Reg {
    match argument {
        Register(register) => register,
        Int(_) => unreachable!("the recipe takes no integer there"),
    }
}
