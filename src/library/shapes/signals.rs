//! State variables, signals and function blocks.

use super::Finite;
use crate::host::Hosted;
use crate::host::primitive::{expect, primitives};
use crate::library::{afford, index};
use crate::scene::figure::Figure;
use crate::scene::types::{Stobj, as_signal};
use crate::scene::world::{ledger, object, world};
use crate::shape::{self, Block, Ledger, Signal};
use crate::source::{Error, ErrorKind, Result};
use crate::value::Val;
use crate::vm::Vm;

fn block(vm: &mut Vm, block: Block, a: &Signal, b: Option<&Signal>) -> Signal {
    vm.heap.meter.charge(2 * Ledger::SIGNAL_BYTES);
    ledger(vm).block(block, a, b)
}

fn chain<'h>(vm: &mut Vm<'h>, kind: Block, first: Signal, rest: &[Val<'h>]) -> Result<Signal> {
    afford(vm, rest.len(), 2 * Ledger::SIGNAL_BYTES)?;
    rest.iter().try_fold(first, |total, &next| {
        expect(next, vm).map(|next| block(vm, kind, &total, Some(&next)))
    })
}

primitives! {
    /// An object with `count` state variables, each zero at first. `signal` reaches them.
    "make-stobj" (vm, count: usize) => {
        afford(vm, count, Ledger::SIGNAL_BYTES + size_of::<Signal>())?;
        let (ledger, meter) = (ledger(vm), &mut vm.heap.meter);
        let variables = (0..count).map(|made| meter.pace(made).map(|()| ledger.variable(0.0))).collect::<Result<_>>()?;
        meter.charge(count * Ledger::SIGNAL_BYTES);
        object(Stobj(variables), vm)
    };
    /// The signal for one variable of a state vector or of an object, counted from 0.
    "signal" (vm, state: Val, at: usize) => {
        let pick = |variables: &[Signal]| index(at, variables.len()).map(|at| variables[at].clone());
        match Hosted::<Figure>::of(state) {
            Some(figure) => pick(&figure.0.borrow().state),
            None => pick(&expect::<Hosted<Stobj>>(state, vm)?.0.borrow().0),
        }
    };
    /// Whether the value is a signal.
    "signal?" (vm, value: Val) => as_signal(value).is_some();
    /// A signal's present value.
    "value" (vm, signal: Signal) => shape::evaluate(&[&signal], &mut vm.heap.meter)?[0];
    /// Changes a state variable. Constraints catch up at the next `solve`.
    "set-value" (vm, variable: Hosted<Signal>, value: Finite) => {
        let variable = variable.0.borrow();
        if !variable.is_variable() {
            return Err(Error::of(ErrorKind::Type, "expected a state variable, found a signal that is computed").with_help("constrain it, and solve"));
        }
        world(vm).scene.borrow_mut().set(&variable, value.0, &mut vm.heap.meter)?;
        value.0
    };
    /// The exact rate at which one signal changes with another.
    "derivative" (vm, output: Signal, input: Signal) => shape::derivative(&output, &input, &mut vm.heap.meter);

    /// The same value with no derivative, so that pulling on it does not move its input.
    "one-way" (vm, signal: Signal) => block(vm, Block::OneWay, &signal, None);
    /// The sum. Every block takes signals and numbers, and gives a signal.
    "plus-block" (vm, first: Signal, others: &[Val]) => chain(vm, Block::Plus, first, others);
    /// The first less the others, or the negation of one alone.
    "minus-block" (vm, first: Signal, others: &[Val]) => if others.is_empty() { block(vm, Block::Negate, &first, None) } else { chain(vm, Block::Minus, first, others)? };
    /// The product.
    "times-block" (vm, first: Signal, others: &[Val]) => chain(vm, Block::Times, first, others);
    /// The first divided by the others, or the reciprocal of one alone.
    "divide-block" (vm, first: Signal, others: &[Val]) => if others.is_empty() { expect(Val::Int(1), vm).map(|one| block(vm, Block::Divide, &one, Some(&first))) } else { chain(vm, Block::Divide, first, others) };
    /// The least.
    "min-block" (vm, first: Signal, others: &[Val]) => chain(vm, Block::Min, first, others);
    /// The greatest.
    "max-block" (vm, first: Signal, others: &[Val]) => chain(vm, Block::Max, first, others);
    /// The base to the power of the exponent.
    "expt-block" (vm, base: Signal, exponent: Signal) => block(vm, Block::Power, &base, Some(&exponent));
    /// The signal times itself.
    "square-block" (vm, signal: Signal) => block(vm, Block::Times, &signal, Some(&signal));
    /// The square root.
    "sqrt-block" (vm, signal: Signal) => block(vm, Block::Sqrt, &signal, None);
    /// The length of the vector (x, y).
    "hypot-block" (vm, x: Signal, y: Signal) => block(vm, Block::Hypot, &x, Some(&y));
    /// The value without its sign.
    "abs-block" (vm, signal: Signal) => block(vm, Block::Abs, &signal, None);
    /// e to the power of the signal.
    "exp-block" (vm, signal: Signal) => block(vm, Block::Exp, &signal, None);
    /// The natural logarithm.
    "log-block" (vm, signal: Signal) => block(vm, Block::Log, &signal, None);
    /// The sine.
    "sin-block" (vm, angle: Signal) => block(vm, Block::Sin, &angle, None);
    /// The cosine.
    "cos-block" (vm, angle: Signal) => block(vm, Block::Cos, &angle, None);
    /// The tangent.
    "tan-block" (vm, angle: Signal) => block(vm, Block::Tan, &angle, None);
    /// The angle with this sine.
    "asin-block" (vm, signal: Signal) => block(vm, Block::Asin, &signal, None);
    /// The angle with this cosine.
    "acos-block" (vm, signal: Signal) => block(vm, Block::Acos, &signal, None);
    /// The angle with tangent `y`, or the angle of the point (x, y).
    "atan-block" (vm, y: Signal, x: Option<Signal>) => block(vm, if x.is_some() { Block::Atan2 } else { Block::Atan }, &y, x.as_ref());
    /// The hyperbolic sine.
    "sinh-block" (vm, signal: Signal) => block(vm, Block::Sinh, &signal, None);
    /// The hyperbolic cosine.
    "cosh-block" (vm, signal: Signal) => block(vm, Block::Cosh, &signal, None);
    /// The hyperbolic tangent.
    "tanh-block" (vm, signal: Signal) => block(vm, Block::Tanh, &signal, None);
}
