//! Live data near the memory limit: a leak fails soon, and steady data runs on.
//!
//! Nothing here is timed. The collector's work is the live bytes of all its cycles added up.

use std::cell::Cell;
use std::rc::Rc;
use whisper::{Engine, Error, ErrorKind, HostType, Limit};

const LIMIT: usize = 4 << 20;
const PAIR: usize = 24;

/// It adds up the bytes that the script has kept, once for each collection that reaches it.
#[derive(Clone, Default)]
struct Gauge {
    kept: Rc<Cell<usize>>,
    marked: Rc<Cell<usize>>,
}

impl HostType for Gauge {
    const NAME: &'static str = "gauge";

    fn memory(&self) -> usize {
        self.marked.set(self.marked.get() + self.kept.get());
        0
    }
}

/// Keeps a pair in each round, until the pairs alone would fill `LIMIT`.
fn leak(mut engine: Engine, garbage: &str) -> (Result<(), Error>, Gauge) {
    let gauge = Gauge::default();
    let kept = Rc::clone(&gauge.kept);
    engine.register_fn("note", move |pairs: usize| kept.set(pairs * PAIR));
    engine.set_global("gauge", gauge.clone()).unwrap();
    let outcome = engine.eval(&format!(
        "(let loop ((kept nil) (i 0))
           (when (= 0 (remainder i 256)) (note i))
           {garbage}
           (if (< i {}) (loop (cons 1 kept) (+ i 1)) (prog (length kept) nil)))",
        LIMIT / PAIR
    ));
    (outcome, gauge)
}

fn limited() -> Engine {
    Engine::builder().max_memory(LIMIT).build()
}

#[test]
fn a_slow_leak_fails_after_about_twice_the_work_of_filling_the_heap() {
    for garbage in [
        "(make-list 20 0)",
        "(make-list 6 0)",
        "(make-vector 8 0)",
        "(when (= 0 (remainder i 100)) (make-bytevector 200000))",
    ] {
        let roomy = Engine::builder().max_memory(1 << 30).build();
        let (outcome, free) = leak(roomy, garbage);
        outcome.unwrap();
        let (outcome, bound) = leak(limited(), garbage);
        assert_eq!(outcome.unwrap_err().kind(), ErrorKind::Limit(Limit::Memory));
        let ratio = bound.marked.get() as f64 / free.marked.get() as f64;
        let share = bound.kept.get() as f64 / LIMIT as f64;
        assert!(ratio < 2.5, "{garbage}: {ratio} times the work");
        assert!(share > 0.8, "{garbage}: failed at {share} of the limit");
    }
}

#[test]
fn steady_data_runs_on_however_much_garbage_it_makes() {
    for percent in [50, 80, 93] {
        let mut engine = limited();
        let pairs = LIMIT / PAIR * percent / 100;
        let text = format!(
            "(define kept (make-list {pairs} 0)) (define recent (make-vector 100))
             (dotimes (i 40000) (vector-set! recent (remainder i 100) (make-list 20 0)))"
        );
        engine.eval::<()>(&text).unwrap();
        assert!(engine.heap_stats().collections > 12, "{percent}");
    }
}

#[test]
fn data_that_grows_slowly_and_stops_short_of_the_limit_runs_on() {
    let text = format!(
        "(define kept nil)
         (dotimes (round 2)
           (set kept nil)
           (dotimes (i {}) (make-list 10 0) (set kept (cons i kept)))
           (dotimes (i 20000) (make-list 20 0) (make-vector 8) (make-string 100)))",
        LIMIT / PAIR * 8 / 10
    );
    limited().eval::<()>(&text).unwrap();
}

#[test]
fn data_that_makes_no_garbage_can_fill_the_limit() {
    for between in ["nil", "(when (= 0 (remainder i 1000)) (collect-garbage))"] {
        let text = format!(
            "(define kept (make-list {} 0)) (dotimes (i {}) {between} (set kept (cons i kept)))",
            LIMIT / PAIR * 80 / 100,
            LIMIT / PAIR * 14 / 100,
        );
        limited().eval::<()>(&text).unwrap();
    }
}

#[test]
fn an_engine_goes_on_after_a_leak_has_failed() {
    let mut engine = limited();
    let error = engine
        .eval::<()>("(define kept nil) (while t (make-list 8 0) (set kept (cons 1 kept)))")
        .unwrap_err();
    assert_eq!(error.message(), "the memory limit of 4 MiB was reached");
    assert!(
        error.report().contains("still growing"),
        "{}",
        error.report()
    );
    engine
        .eval::<()>("(dotimes (i 10000) (make-list 8 0))")
        .unwrap();
    engine
        .eval::<()>("(set kept nil) (make-bytevector 3000000)")
        .unwrap();
}
