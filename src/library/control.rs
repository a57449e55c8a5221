//! Applying, evaluating, errors and coroutines.

use super::io::bound;
use crate::bytecode::Rules;
use crate::compile::Host;
use crate::heap::Ptr;
use crate::host::primitive::{HeldEnv, Procedure, expect_held, from_val, primitives};
use crate::print::{self, Style};
use crate::source::{Error, ErrorKind, Limit, Location, Result};
use crate::value::{Coroutine, Env, Pair, Pos, Rooted, Str, Sym, Val, Value};
use crate::vm::{Context, Transfer, Vm};

/// The most that one value contributes to an error's message.
const MESSAGE_BYTES: usize = 2000;
const MAX_EXPANSIONS: usize = 10_000;

from_val! {
    Ptr<'h, Coroutine>, "a coroutine", Val::Coroutine(coroutine) => coroutine;
}

/// The result of one macro step, or `None` if the form is not a macro call.
fn expand_once(cx: &mut Context, form: &Value, env: &Value) -> Result<Option<Value>> {
    let heap = &mut cx.vm().heap;
    let (Val::Pair(pair), pins) = (heap.get(form), heap.pins()) else {
        return Ok(None);
    };
    let (mut operator, operands) = (pins.pin(pair.car()), pins.pin(pair.cdr()));
    if let Some(name) = operator.symbol() {
        let heap = &mut cx.vm().heap;
        let name = pins.pin_symbol(name.get(heap).bare());
        cx.load_macro(name)?;
        let vm = cx.vm();
        let env = expect_held::<Ptr<Env>>(env, vm)?;
        operator = pins.pin(env.peek(vm.global_for(env, name.get(&vm.heap))));
    }
    let heap = &mut cx.vm().heap;
    if !matches!(operator.get(heap), Val::Macro(_)) {
        return Ok(None);
    }
    let operands = operands.get(heap).pairs().items(&mut heap.meter)?;
    let operands: Vec<Rooted> = operands
        .into_iter()
        .map(|operand| pins.pin(operand))
        .collect();
    let expansion = cx.run_macro(operator, &operands, &pins)?;
    cx.convert(expansion).map(Some)
}

fn expand_fully(cx: &mut Context, mut form: Value, env: &Value) -> Result<Value> {
    for _ in 0..MAX_EXPANSIONS {
        match expand_once(cx, &form, env)? {
            Some(expansion) => form = expansion,
            None => return Ok(form),
        }
    }
    Err(Error::limit(
        Limit::Nesting,
        format!("the nesting limit of {MAX_EXPANSIONS} expansions was reached"),
    ))
}

fn or_globals(env: Option<HeldEnv>, cx: &mut Context) -> Value {
    env.map_or_else(|| cx.calling_top(), |HeldEnv(env)| env)
}

fn evaluate(cx: &mut Context, form: &Value, env: Option<HeldEnv>) -> Result<Val<'static>> {
    let vm = cx.vm();
    let own = vm.calling_top();
    let given = env
        .map(|HeldEnv(env)| vm.heap.get(&env))
        .or(vm.calling_scope());
    let env = given
        .and_then(|scope| vm.heap.env_of(scope))
        .unwrap_or(vm.heap.globals);
    let (env, top) = (vm.heap.as_seen(env, own), vm.heap.top_for(env, own));
    let pins = vm.heap.pins();
    let (form, env) = (pins.pin(vm.heap.get(form)), pins.pin(Val::Env(env)));
    let realm = pins.pin(top.map_or(Val::NIL, Val::Env));
    // Macros may have run, so the VM must not run this again.
    let code = cx
        .compile_form(form, Pos::NONE, env, realm)
        .map_err(|error| error.called_from(Vec::new()))?;
    let vm = cx.vm();
    Ok(vm.transfer(Transfer::Call(vm.heap.get(&code), vec![env.get(&vm.heap)])))
}

pub(super) fn fail<'h>(
    vm: &mut Vm<'h>,
    kind: ErrorKind,
    message: Val<'h>,
    values: &[Val],
    place: Option<Location>,
) -> Result<()> {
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
    if let Some(location) = place {
        error = error.at(location);
    }
    let irritants = vm.heap.list(values)?;
    let condition = vm.heap.condition(error.clone(), message, irritants);
    Err(vm.throw(error, condition))
}

/// The parameters that a new coroutine starts with: all but the mark of `%printing-to`, which says
/// that the running one has redirected printing.
fn inherited_parameters<'h>(vm: &mut Vm<'h>) -> Val<'h> {
    let parameters = vm.parameters();
    if bound(vm, "%redirect").is_none() {
        return parameters;
    }
    let mark = vm.heap.intern_static("%redirect").builtin.get();
    let unmarked = vm.heap.cons(mark, Val::NIL);
    vm.heap.cons(unmarked, parameters)
}

primitives! {
    /// Calls the procedure with the arguments, the last of which is a list of more.
    #[declare(intrinsic(Intrinsic::Apply))]
    "apply" (vm, procedure: Procedure, arguments: &[Val]) => {
        let (rest, first) = arguments.split_last().unwrap_or((&Val::NIL, &[]));
        let count = first.len() + rest.pairs().length(&mut vm.heap.meter)?;
        vm.heap.meter.reserve(count.saturating_mul(2 * size_of::<Val>()))?;
        let all = if first.is_empty() { *rest } else { vm.heap.list_onto(first, *rest)? };
        vm.transfer(Transfer::Apply(procedure.0, all, count))
};
    /// Evaluates a value as a form, in the environment or else in the current scope. Called by way of another procedure, as by `map`, it uses the globals.
    #[declare(acts_on_top_level)]
    "eval" (cx: Context, form: Value, environment: Option<HeldEnv>) => evaluate(cx, &form, environment)?;
    /// Expands a form until it is no longer a macro call.
    "macroexpand" (cx: Context, form: Value, environment: Option<HeldEnv>) => {
        let env = or_globals(environment, cx);
        expand_fully(cx, form, &env)
    };
    /// Expands a form once, if it is a macro call.
    "macroexpand-1" (cx: Context, form: Value, environment: Option<HeldEnv>) => {
        let env = or_globals(environment, cx);
        expand_once(cx, &form, &env)?.unwrap_or(form)
    };
    // Whether a name whose value is `operator` still stands for the built-in `form`. A macro that
    // hides the form cannot expand itself, so the procedures that it calls keep the form.
    "%means-form?" (vm, operator: Val, form: Val) => operator == form || vm.is_expanding(operator);
    "%rules-in" (vm, rules: Val, environment: Ptr<Env>) => match rules {
        Val::Macro(closure) if let Some(rules) = closure.contents().proto().rules() => Val::Macro(Rules { env: Val::Env(environment), ..rules }.closure(&mut vm.heap)),
        other => other,
    };
    // A variable for a macro of the prelude's, which no environment shows.
    "%hidden" (vm, name: Sym) => vm.heap.alias(name);
    // A pair with the place of `model`, so that errors in generated code point at the user's.
    "%cons-at" (vm, model: Ptr<Pair>, car: Val, cdr: Val) => Val::Pair(vm.heap.pair_at(car, cdr, model.pos()));
    "%bare" (vm, datum: Val) => vm.heap.without_aliases(datum);
    // Whether a form is `#t`, and not the name `t`.
    "%boolean-true?" (vm, form: Val) => form.is_boolean_true();
    /// Several values as one, for `call-with-values`.
    #[declare(intrinsic(Intrinsic::Values))]
    "values" (vm, values: &[Val]) => if let [only] = values { *only } else { Val::Values(vm.heap.vector_of(values)) };
    "%count-values" (vm, values: Val) => if let Val::Values(items) = values { items.len() } else { 1 };
    "%values->list" (vm, values: Val) => if let Val::Values(items) = values { vm.heap.list_of(items.iter(), |_, item| Ok(item)) } else { vm.heap.list(&[values]) };

    /// Raises an error. Its report shows the message and then the values.
    "error" (vm, message: Val, values: &[Val]) => fail(vm, ErrorKind::User, message, values, None);
    // A syntax error at the first element of `place`, a piece of the user's source.
    "%syntax-error" (vm, place: Val, message: Val, values: &[Val]) => {
        let place = place.pairs().next().and_then(|pair| vm.heap.locate(pair.pos()));
        fail(vm, ErrorKind::Syntax, message, values, place)
    };
    "%error-with-help" (vm, message: &Str, help: &Str) => Err::<(), _>(Error::of(ErrorKind::User, message.text_within(&vm.heap.meter)?).with_help(help.text_within(&vm.heap.meter)?));
    "%expected" (vm, wanted: &Str, found: Val) => Err::<(), _>(found.mismatch(&wanted.text_within(&vm.heap.meter)?));
    /// Raises any value, for a `catch` to receive as it is. An error that was caught keeps its place.
    #[declare(intrinsic(Intrinsic::Raise))]
    "raise" (vm, value: Val) => {
        if value.is_escape() && vm.can_escape() {
            return Ok(vm.transfer(Transfer::Escape(value)));
        }
        let error = match value {
            Val::Condition(condition) => condition.error.borrow().clone(),
            _ => Error::of(ErrorKind::User, format!("nothing caught the raised value {}", print::brief(value))),
        };
        Err::<(), _>(vm.throw(error, value))
    };
    /// Like `raise`, but if `with-exception-handler` is nearer than any `try`, it returns what that handler does.
    "raise-continuable" (vm, value: Val) => match vm.claim_handler() {
        Some((index, handler)) => vm.transfer(Transfer::Delegate("%handle", vec![Val::Int(index as i64), handler, value])),
        None => {
            let raise = vm.heap.intern_static("raise").builtin.get();
            vm.transfer(Transfer::Call(raise, vec![value]))
        }
    };
    "%handle-with" (vm, handler: Procedure) => vm.handle_with(handler.0);
    "%release-handler" (vm, index: usize) => vm.release_handler(index);
    "%escape?" (vm, value: Val) => value.is_escape();
    "%parameters" (vm) => vm.parameters();
    "%set-parameters" (vm, parameters: Val) => vm.set_parameters(parameters);
    "%parameter-value" (vm, parameter: Val, default: Val) => vm.parameter(parameter).unwrap_or(default);
    // Whether the value is a closure that the prelude made under this name.
    "%made-as?" (vm, name: Sym, value: Val) => matches!(value, Val::Closure(closure) if closure.proto().in_prelude && closure.proto().shortcut.is_none() && closure.proto().name == Some(name));
    /// Whether the value is an error.
    "error?" (vm, value: Val) => matches!(value, Val::Condition(_));
    /// An error's message. Any other raised value is shown as text.
    "error-message" (vm, error: Val) => if let Val::Condition(condition) = error { condition.message() } else { vm.heap.string(print::clipped(error, Style::Display, MESSAGE_BYTES)) };
    /// The values that followed the message in a call of `error`.
    "error-irritants" (vm, error: Val) => if let Val::Condition(condition) = error { condition.irritants() } else { Val::NIL };
    /// One of `user`, `type`, `arity`, `unbound`, `range`, `arithmetic`, `syntax`, `guest`, `timeout`, `io`, `denied` and `host`.
    "error-kind" (vm, error: Val) => {
        let kind = if let Val::Condition(condition) = error { condition.error.borrow().kind() } else { ErrorKind::User };
        vm.heap.intern_static(kind.name())
    };
    /// An error's full report as a string: the message, the place, the source line and the backtrace.
    "error-report" (vm, error: Val) => if let Val::Condition(condition) = error { condition.error.borrow().report() } else { print::brief(error) };

    /// A coroutine that will run the procedure. If that has a parameter, it gets the first `resume`'s value.
    "make-coroutine" (vm, procedure: Procedure) => {
        let parameters = inherited_parameters(vm);
        vm.heap.coroutine(&[procedure.0], parameters, vm.account_for(procedure.0))
    };
    /// Runs a coroutine until it yields or returns, and gives that value. Its pending `yield` returns `value`.
    "resume" (vm, coroutine: Ptr<Coroutine>, value: Option<Val>) => vm.transfer(Transfer::Resume(coroutine, value));
    /// Suspends the running coroutine, however deep in calls it is, and makes its `resume` return the value.
    "yield" (vm, value: Option<Val>) => match (bound(vm, "%redirect"), value.unwrap_or(Val::NIL)) {
        (None, value) => vm.transfer(Transfer::Yield(value)),
        (Some(outside), value) => vm.transfer(Transfer::Delegate("%yield-while-printing", vec![outside, value])),
    };
    "%yield" (vm, value: Val) => vm.transfer(Transfer::Yield(value));
    /// Whether a coroutine has returned or failed.
    "coroutine-done?" (vm, coroutine: Ptr<Coroutine>) => coroutine.is_done();
    /// Whether the value is a coroutine.
    "coroutine?" (vm, value: Val) => matches!(value, Val::Coroutine(_));
}
