//! Applying, evaluating, errors and coroutines.

use crate::bytecode::{Name, State};
use crate::compile::{self, Host, Unit};
use crate::heap::Ptr;
use crate::host::primitive::{Procedure, from_val, primitives};
use crate::print::{self, Style};
use crate::source::{Error, ErrorKind, Limit, Result};
use crate::value::{Condition, Coroutine, Env, Place, Pos, Val};
use crate::vm::{Transfer, Vm};
use std::cell::RefCell;

/// The most that one value contributes to an error's message.
const MESSAGE_BYTES: usize = 2000;
const MAX_EXPANSIONS: usize = 10_000;

from_val! {
    Ptr<Coroutine>, "a coroutine", Val::Coroutine(coroutine) => coroutine;
}

/// The result of one macro step, or `None` if the form is not a macro call.
fn expand_once(vm: &mut Vm, form: Val, env: Ptr<Env>) -> Result<Option<Val>> {
    let Val::Pair(pair) = form else {
        return Ok(None);
    };
    let operator = match pair.car() {
        Val::Symbol(name) => {
            vm.load_macro(name)?;
            match env.place(&Name::loose(name)).0 {
                Place::Slot(env, slot) => env.slots.borrow()[slot],
                Place::Member(..) => Val::Nil,
                Place::Global => name.global.get(),
            }
        }
        other => other,
    };
    let Val::Macro(expander) = operator else {
        return Ok(None);
    };
    let operands = pair.cdr().pairs().items(&mut vm.heap.meter)?;
    vm.run_macro(expander, &operands).map(Some)
}

/// Has the VM call the prelude's procedure of this name in place of the running primitive.
pub(super) fn delegate(vm: &mut Vm, name: &'static str, arguments: Vec<Val>) -> Result<Val> {
    let symbol = vm.heap.intern_static(name);
    let procedure = vm.builtin(symbol)?;
    Ok(vm.transfer(Transfer::Call(procedure, arguments)))
}

pub(super) fn evaluate(vm: &mut Vm, form: Val, env: Ptr<Env>) -> Result<Val> {
    let compiled = compile::compile(
        &Unit {
            forms: &[(form, Pos::NONE)],
            env,
            in_prelude: false,
        },
        vm,
    );
    // Macros may have run, so the VM must not run this again.
    let closure = compiled
        .map_err(|error| error.called_from(Vec::new()))?
        .closure;
    Ok(vm.transfer(Transfer::Call(Val::Closure(closure), vec![Val::Env(env)])))
}

fn fail(vm: &mut Vm, kind: ErrorKind, message: Val, values: &[Val], place: Val) -> Result<Val> {
    let mut text = print::clipped(message, Style::Display, MESSAGE_BYTES);
    let message = if let Val::Str(_) = message {
        message
    } else {
        vm.heap.string(&text)
    };
    for &value in values.iter().take(20) {
        text = format!(
            "{text} {}",
            print::clipped(value, Style::Write, MESSAGE_BYTES / 10)
        );
    }
    let mut error = Error::of(kind, text);
    if let Some(location) = place
        .pairs()
        .next()
        .and_then(|pair| vm.heap.locate(pair.pos()))
    {
        error = error.at(location);
    }
    let irritants = vm.heap.list(values)?;
    let condition = vm.heap.alloc(Condition {
        error: RefCell::new(error.clone()),
        message,
        irritants,
    });
    Err(vm.throw(error, Val::Condition(condition)))
}

primitives! {
    /// Calls the procedure with the arguments, the last of which is a list of more.
    "apply" (vm, procedure: Procedure, arguments: &[Val]) => {
        let (rest, first) = arguments.split_last().unwrap_or((&Val::Nil, &[]));
        let mut all = rest.pairs().items(&mut vm.heap.meter)?;
        if !first.is_empty() {
            all = [first, &all].concat();
        }
        vm.transfer(Transfer::Call(procedure.0, all))
    };
    /// Evaluates a value as a form, in the environment or else in the current scope. Called by way of another procedure, as by `map`, it uses the globals.
    "eval" (vm, form: Val, environment: Option<Ptr<Env>>) => {
        let scope = vm.calling_scope().and_then(|scope| vm.heap.env_of(scope));
        evaluate(vm, form, environment.or(scope).unwrap_or(vm.heap.globals))
    };
    /// Expands a form until it is no longer a macro call.
    "macroexpand" (vm, form: Val, environment: Option<Ptr<Env>>) => {
        let mut form = vm.heap.root(form);
        for _ in 0..MAX_EXPANSIONS {
            match expand_once(vm, form.peek(), environment.unwrap_or(vm.heap.globals))? {
                Some(expansion) => form = vm.heap.root(expansion),
                None => return Ok(form.peek()),
            }
        }
        Err::<(), _>(Error::limit(Limit::Nesting, format!("the nesting limit of {MAX_EXPANSIONS} expansions was reached")))
    };
    /// Expands a form once, if it is a macro call.
    "macroexpand-1" (vm, form: Val, environment: Option<Ptr<Env>>) => expand_once(vm, form, environment.unwrap_or(vm.heap.globals))?.unwrap_or(form);
    /// Several values as one, for `call-with-values`.
    "values" (vm, values: &[Val]) => if let [only] = values { *only } else { Val::Values(vm.heap.alloc(RefCell::new(values.to_vec()))) };
    "%values->list" (vm, values: Val) => if let Val::Values(items) = values { vm.heap.list(&items.borrow()) } else { vm.heap.list(&[values]) };

    /// Raises an error. Its report shows the message and then the values.
    "error" (vm, message: Val, values: &[Val]) => fail(vm, ErrorKind::User, message, values, Val::Nil);
    // A syntax error at the first element of `place`, a piece of the user's source.
    "%syntax-error" (vm, place: Val, message: Val, values: &[Val]) => fail(vm, ErrorKind::Syntax, message, values, place);
    "%expected" (vm, wanted: &crate::value::Str, found: Val) => Err::<(), _>(found.mismatch(&wanted.text()));
    /// Raises any value, for a `catch` to receive as it is. An error that was caught keeps its place.
    "raise" (vm, value: Val) => {
        let error = match value {
            Val::Condition(condition) => condition.error.borrow().clone(),
            _ => Error::of(ErrorKind::User, format!("nothing caught the raised value {}", print::brief(value))),
        };
        Err::<(), _>(vm.throw(error, value))
    };
    /// Whether the value is an error.
    "error?" (vm, value: Val) => matches!(value, Val::Condition(_));
    /// An error's message. Any other raised value is shown as text.
    "error-message" (vm, error: Val) => if let Val::Condition(condition) = error { condition.message } else { vm.heap.string(print::clipped(error, Style::Display, MESSAGE_BYTES)) };
    /// The values that followed the message in a call of `error`.
    "error-irritants" (vm, error: Val) => if let Val::Condition(condition) = error { condition.irritants } else { Val::Nil };
    /// One of `user`, `type`, `arity`, `unbound`, `range`, `arithmetic`, `syntax`, `guest`, `io`, `denied` and `host`.
    "error-kind" (vm, error: Val) => {
        let kind = if let Val::Condition(condition) = error { condition.error.borrow().kind() } else { ErrorKind::User };
        vm.heap.intern_static(kind.name())
    };
    /// An error's full report as a string: the message, the place, the source line and the backtrace.
    "error-report" (vm, error: Val) => if let Val::Condition(condition) = error { condition.error.borrow().report() } else { print::brief(error) };

    /// A coroutine that will run the procedure. If that has a parameter, it gets the first `resume`'s value.
    "make-coroutine" (vm, procedure: Procedure) => Val::Coroutine(vm.heap.alloc(Coroutine(RefCell::new(State::Fresh(vec![procedure.0])))));
    /// Runs a coroutine until it yields or returns, and gives that value. Its pending `yield` returns `value`.
    "resume" (vm, coroutine: Ptr<Coroutine>, value: Option<Val>) => vm.transfer(Transfer::Resume(coroutine, value));
    /// Suspends the running coroutine, however deep in calls it is, and makes its `resume` return the value.
    "yield" (vm, value: Option<Val>) => vm.transfer(Transfer::Yield(value.unwrap_or(Val::Nil)));
    /// Whether a coroutine has returned or failed.
    "coroutine-done?" (vm, coroutine: Ptr<Coroutine>) => matches!(*coroutine.0.borrow(), State::Done);
    /// Whether the value is a coroutine.
    "coroutine?" (vm, value: Val) => matches!(value, Val::Coroutine(_));
}
