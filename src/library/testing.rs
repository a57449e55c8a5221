//! `deftest` and its checks, and `breakpoint`.

use crate::host::primitive::primitives;
use crate::print::{self, Style};
use crate::source::{Error, ErrorKind, Location, Result};
use crate::value::{Val, Value, equal};
use crate::vm::{Transfer, Vm};
use std::cell::RefCell;

/// How much of a value a failure shows.
const VALUE_BYTES: usize = 2000;

pub(crate) struct Test {
    pub name: String,
    pub location: Option<Location>,
    pub body: Value,
}

/// An engine has one only under `whisper test`.
#[derive(Default)]
pub(crate) struct Suite {
    pub tests: RefCell<Vec<Test>>,
    /// The outcome of each check so far.
    pub checks: RefCell<Vec<Result<()>>>,
}

fn shown(value: Val) -> String {
    print::clipped(value, Style::Write, VALUE_BYTES)
}

/// Long values are shown from a little before the place where they differ. That place is looked for
/// only as far as there is `room` to print them.
fn difference(expected: Val, found: Val, room: usize) -> String {
    const BEFORE: usize = 200;
    // Printing takes many bytes for each that it gives, to find cycles and to keep its place.
    let most = (room / 128).clamp(2 * VALUE_BYTES, 1 << 22);
    let [one, other] = [expected, found].map(|value| print::clipped(value, Style::Write, most));
    let same = std::iter::zip(one.bytes(), other.bytes()).take_while(|(a, b)| a == b);
    let (same, is_alike) = (same.count(), one == other);
    let [one, other] = [one, other].map(|text| {
        let skipped = if is_alike || same < VALUE_BYTES / 2 {
            0
        } else {
            same - BEFORE
        };
        let rest = &text[text.floor_char_boundary(skipped)..];
        let part = &rest[..rest.floor_char_boundary(VALUE_BYTES)];
        let dots = |is_cut: bool| if is_cut { "…" } else { "" };
        format!("{}{part}{}", dots(skipped > 0), dots(part != rest))
    });
    match is_alike {
        true => format!("expected {one}, found a value that prints the same but is not `equal?`"),
        false => format!("expected {one}, found {other}"),
    }
}

/// A suite takes note of a failure, and the test goes on. With no suite it is an error.
fn conclude(vm: &mut Vm, problem: Option<String>, note: Option<Val>) -> Result<bool> {
    let outcome = problem.map_or(Ok(()), |problem| {
        let error = Error::of(ErrorKind::User, problem);
        let note = note.map(|note| print::clipped(note, Style::Display, VALUE_BYTES));
        let error = note.into_iter().fold(error, Error::with_help);
        Err(vm.caller().into_iter().fold(error, Error::at))
    });
    let Some(suite) = vm.services.existing::<Suite>() else {
        return outcome.map(|()| true);
    };
    let outcome = outcome.map_err(|error| vm.traced(error));
    let has_passed = outcome.is_ok();
    vm.heap
        .meter
        .charge(if has_passed { 16 } else { 3 * VALUE_BYTES });
    suite.checks.borrow_mut().push(outcome);
    Ok(has_passed)
}

fn error_problem(has_failed: bool, outcome: Val, wanted: Option<Val>) -> Option<String> {
    let (message, kind) = match outcome {
        _ if !has_failed => return Some(format!("expected an error, found {}", shown(outcome))),
        Val::Condition(condition) => {
            let error = condition.error.borrow();
            (error.message().to_owned(), error.kind())
        }
        raised => (
            print::clipped(raised, Style::Display, VALUE_BYTES),
            ErrorKind::User,
        ),
    };
    if wanted.is_none() && kind == ErrorKind::Unbound {
        return Some(format!(
            "{message}; if that is the error that is meant, ask for 'unbound"
        ));
    }
    let (fits, wanted) = match wanted? {
        Val::Symbol(name) => (
            *name.name == *kind.name(),
            format!("of kind `{}`", name.name),
        ),
        part => {
            let fits = message.contains(&print::clipped(part, Style::Display, VALUE_BYTES));
            (fits, format!("that says {}", shown(part)))
        }
    };
    (!fits).then(|| {
        format!(
            "expected an error {wanted}, found one of kind `{}`: {message}",
            kind.name()
        )
    })
}

primitives! {
    /// Fails if the value is nil. Under `whisper test` the failure is reported and the test goes on. Elsewhere it is an error.
    "check" (vm, value: Val, note: Option<Val>) => conclude(vm, value.is_nil().then(|| "expected a true value, found nil".to_owned()), note);
    /// Like `check`, for two values that should be `equal?`. A failure shows both.
    "check-equal" (vm, actual: Val, expected: Val, note: Option<Val>) => {
        let is_equal = equal(actual, expected, &mut vm.heap.meter)?;
        let problem = (!is_equal).then(|| difference(expected, actual, vm.heap.meter.room()));
        conclude(vm, problem, note)
    };
    "%check-outcome" (vm, has_failed: Val, outcome: Val, wanted: Option<Val>) => conclude(vm, error_problem(!has_failed.is_nil(), outcome, wanted), None);
    "%add-test" (vm, name: Val, body: Val) => {
        if let Some(suite) = vm.services.existing::<Suite>() {
            let (name, location) = (print::clipped(name, Style::Display, VALUE_BYTES), vm.caller());
            vm.heap.meter.charge(size_of::<Test>() + name.len());
            suite.tests.borrow_mut().push(Test { name, location, body: vm.heap.root(body) });
        }
    };
    /// Pauses here, in the REPL or under `whisper debug`. Elsewhere it does nothing. Returns nil.
    "breakpoint" (cx: Context) => {
        cx.pause()?;
        // A transfer stops the interpreter's loop, which may now have steps to watch for.
        let vm = cx.vm();
        let nothing = vm.heap.intern_static("list").builtin.get();
        Ok::<Val<'static>, Error>(vm.transfer(Transfer::Call(nothing, Vec::new())))?
    };
}
