//! Native code against the interpreter: the same values, errors, places and steps.

mod generate;
mod hosts;
mod limits;
mod log;
mod primitives;
mod tasks;

use crate::support::{Dice, seeds};
use std::cell::RefCell;
use std::rc::Rc;
use whisper::{Builder, Context, Engine, Error, Jit, Progress, Value};

/// All that can be seen of a run.
struct Record {
    notes: Vec<String>,
    steps: u64,
    is_compiled: bool,
}

/// An engine with the host's functions that generated programs use, and what they have noted.
fn noting(builder: Builder) -> (Engine, Rc<RefCell<Vec<String>>>) {
    let (mut engine, notes) = (builder.build(), Rc::new(RefCell::new(Vec::new())));
    let sink = Rc::clone(&notes);
    engine.register_fn("note", move |value: Value| {
        sink.borrow_mut().push(format!("{value:?}"))
    });
    engine.register_fn("twice", |cx: &mut Context, f: Value, x: Value| {
        let once: Value = cx.apply(&f, (x,))?;
        cx.apply::<Value>(&f, (once,))
    });
    hosts::register(&mut engine);
    (engine, notes)
}

/// With a budget, the program is paused that often.
fn record(program: &str, builder: Builder, budget: Option<u64>) -> Record {
    let (mut engine, notes) = noting(builder);
    let mut steps = 0;
    let mut run = |engine: &mut Engine| {
        let script = engine.compile("hot", program)?;
        let Some(budget) = budget else {
            let outcome = engine.run(&script);
            steps = engine.steps_taken();
            return outcome;
        };
        let task = engine.spawn(&script)?;
        while matches!(engine.resume(&task, budget)?, Progress::Paused) {}
        Ok::<(), Error>(())
    };
    let ending = run(&mut engine).err().map(|error| error.report());
    notes.borrow_mut().extend(ending);
    Record {
        notes: notes.take(),
        steps,
        is_compiled: engine.heap_stats().native_code > 0,
    }
}

/// Runs a program in the interpreter and as `jit` says, and gives the second record.
#[track_caller]
fn agreed(program: &str, jit: Jit, builder: fn() -> Builder, budget: Option<u64>) -> Record {
    let [expected, found] =
        [Jit::Never, jit].map(|jit| record(program, builder().jit(jit), budget));
    for (index, (found, expected)) in found.notes.iter().zip(&expected.notes).enumerate() {
        assert_eq!(found, expected, "note {index} of\n{program}");
    }
    assert_eq!(
        (found.notes.len(), found.steps),
        (expected.notes.len(), expected.steps),
        "{program}"
    );
    assert!(!expected.is_compiled);
    found
}

fn compare(count: u64, rounds: usize, jit: Jit, builder: fn() -> Builder, budget: Option<u64>) {
    let (mut compiled, mut errors, mut notes) = (0, 0, 0);
    for seed in seeds(count) {
        let program = generate::program(&mut Dice::new(seed), rounds);
        let found = agreed(&format!("; seed {seed}{program}"), jit, builder, budget);
        compiled += u64::from(found.is_compiled);
        errors += found
            .notes
            .iter()
            .filter(|note| note.contains("error"))
            .count();
        notes += found.notes.len();
    }
    // In the background, the compiler may not have answered before a program ends.
    let is_compiled = jit == Jit::Auto || compiled * 2 > count;
    assert!(
        is_compiled && errors * 2 < notes,
        "the programs test little: {errors} errors in {notes} notes"
    );
}

fn bounded() -> Builder {
    Engine::builder().max_steps(400_000)
}

#[test]
fn code_that_is_compiled_at_once_follows_every_change() {
    compare(40, 24, Jit::Always, bounded, None);
}

#[test]
fn code_that_is_compiled_when_hot_follows_every_change() {
    compare(
        12,
        6000,
        Jit::Auto,
        || Engine::builder().max_steps(1_500_000),
        None,
    );
}

#[test]
fn native_code_keeps_what_the_collector_must() {
    compare(20, 18, Jit::Always, || bounded().collect_in_steps(), None);
    compare(8, 12, Jit::Always, || bounded().collect_always(), None);
}

#[test]
fn native_code_can_be_paused_anywhere() {
    compare(12, 18, Jit::Always, bounded, Some(37));
}

#[test]
fn native_code_stops_at_the_same_step() {
    compare(
        12,
        400,
        Jit::Always,
        || Engine::builder().max_steps(3_000),
        None,
    );
}

#[test]
fn a_step_limit_that_a_caught_failure_passes_stops_there() {
    let program = generate::program(&mut Dice::new(1_000_306), 400);
    agreed(
        &program,
        Jit::Always,
        || Engine::builder().max_steps(3_000),
        None,
    );
}

#[test]
fn a_call_with_no_frame_stops_at_the_step_that_passes_the_limit() {
    let program = "(define-record-type box (make-box left) box? (left left))
        (define r (make-box 1)) (define path (make-string 1000 #\\a))
        (dotimes (i 1000)
          (note (twice (lambda (x) (left r)) i))
          (note (path-absolute? path))
          (note (left r)))";
    for most in 2000..2020 {
        let [expected, found] = [Jit::Never, Jit::Always]
            .map(|jit| record(program, Engine::builder().max_steps(most).jit(jit), None));
        assert!(found.is_compiled);
        assert_eq!((found.notes, found.steps), (expected.notes, expected.steps));
    }
}

#[track_caller]
fn notes_of(program: &str) -> Vec<String> {
    let found = agreed(program, Jit::Always, Engine::builder, None);
    assert!(found.is_compiled);
    found.notes
}

#[test]
fn a_running_loop_overflows_into_big_integers() {
    let program = "(let loop ((n 0) (x 1)) (if (< n 70) (loop (+ n 1) (* x 2)) (note x)))";
    assert_eq!(notes_of(program), ["1180591620717411303424"]);
}

#[test]
fn a_running_loop_sees_its_operator_and_its_callee_redefined() {
    let program = "(defun one () 1) (define less -)
        (let ((x 0)) (dotimes (i 100) (set x (+ x (one))) (when (= i 49) (set one (lambda () 2))) (when (= i 89) (set + less))) (note x))";
    assert_eq!(notes_of(program), ["110"]);
}

#[test]
fn a_running_loop_sees_a_name_bound_late() {
    let program = "(define size 1) (define outer (make-env)) (define inner (make-env outer))
        (let ((x 0))
          (dotimes (i 30)
            (set x (+ x (inner size)))
            (when (= i 9) (env-bind! outer 'size 10))
            (when (= i 19) (env-bind! inner 'size 100)))
          (note x))";
    assert_eq!(notes_of(program), ["1110"]);
}

#[test]
fn an_error_in_an_inlined_call_has_its_place_and_callers() {
    let program = "(defun inner (x) (+ 1 (car x)))
        (defun outer (x) (* 2 (inner x)))
        (dolist (x '((1) (2) (3) (4) (5) (6) 7)) (outer x))";
    let report = notes_of(program).concat();
    assert!(
        ["hot:1:23", "inner", "outer"]
            .iter()
            .all(|part| report.contains(part)),
        "{report}"
    );
}

#[test]
fn a_realm_redefines_a_name_under_its_own_loop_only() {
    let program = "(define sum '(let ((x 0)) (dotimes (i 20) (set x (+ x 1)) (when (and flips (= i 14)) (set + -))) x))
        (define flips nil) (define realm (make-realm)) (bind-in realm flips t)
        (note (eval sum realm)) (note (eval sum))";
    assert_eq!(notes_of(program), ["10", "20"]);
}

#[test]
fn a_running_loop_evaluates_in_each_object_for_its_own_realm() {
    let program = "(define size 1) (define plain (make-env))
        (define realm (make-realm)) (bind-in realm size 100) (define other (make-env realm))
        (defun measure (o) (o (* 2 size)))
        (defun total (o next)
          (let ((x 0))
            (dotimes (i 30 x)
              (set x (+ x (measure o)))
              (when (= i 9) (measure other))
              (when (= i 19) (set o next)))))
        (dotimes (round 3) (note (list (total plain plain) (total plain other) (total other plain))))";
    assert_eq!(notes_of(program), ["(60 2040 4020)"; 3]);
}

#[test]
fn a_guess_that_fails_after_a_primitive_does_not_repeat_it() {
    let program = "(define grown (vector))
        (defun push-and-add (x) (vector-push! grown x) (+ x 1))
        (dolist (x '(1 2 3 4 5 6 0.5 7 8)) (push-and-add x))
        (note (vector-length grown))";
    assert_eq!(notes_of(program), ["9"]);
}

#[test]
fn a_guess_that_fails_after_a_lookup_counts_its_steps_once() {
    let program = "(define key (iota 500)) (define h (make-table)) (table-set! h (iota 500) 1)
        (defun look-and-add (x) (+ (table-ref h key) x))
        (dolist (x '(1 2 3 4 5 6 0.5)) (note (look-and-add x)))";
    assert_eq!(notes_of(program).last().unwrap(), "1.5");
}

#[test]
fn a_site_that_runs_while_it_is_being_compiled_keeps_its_code() {
    let program = "(define o (make-env)) (bind-in o n 1) (define is-first t)
        (defun visit (o) (o (+ n (late))))
        (defun total () (let ((sum 0)) (dotimes (i 50) (set sum (+ sum (visit o)))) sum))
        (defmacro late () (when is-first (set is-first nil) (total)) 1)
        (note (visit o))
        (collect-garbage)
        (dotimes (i 200) (eval `(lambda (x) (list x ,i))))
        (note (total))";
    assert_eq!(notes_of(program), ["2", "100"]);
}
