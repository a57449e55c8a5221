//! Collection comes in small steps, which the host can take over and a limit can cut short.
//!
//! Nothing here is timed. A step is measured by how many host objects it looks at.

use crate::support::shown;
use std::cell::Cell;
use std::rc::Rc;
use std::time::Duration;
use whisper::{Engine, ErrorKind, HostType, InterruptHandle};

const PROBES: usize = 100_000;

#[derive(Default)]
struct Visits {
    count: Cell<usize>,
    /// Interrupts the run at the next visit.
    alarm: Cell<Option<InterruptHandle>>,
}

/// The marker asks for its size when it reaches it.
struct Probe(Rc<Visits>);

impl HostType for Probe {
    const NAME: &'static str = "probe";

    fn memory(&self) -> usize {
        self.0.count.set(self.0.count.get() + 1);
        if let Some(handle) = self.0.alarm.take() {
            handle.interrupt();
        }
        0
    }
}

/// An engine whose global `all` holds the probes in the way that `fill` says.
fn probed(fill: &str) -> (Engine, Rc<Visits>) {
    let (mut engine, visits) = (Engine::new(), Rc::new(Visits::default()));
    let shared = Rc::clone(&visits);
    engine.register_fn("probe", move || Probe(Rc::clone(&shared)));
    engine
        .eval::<()>(&format!("(define n {PROBES}) (define all {fill})"))
        .unwrap();
    engine.collect_garbage();
    visits.count.set(0);
    (engine, visits)
}

const VECTOR: &str = "(vector-tabulate n (lambda (i) (probe)))";

#[test]
fn no_step_scans_the_whole_of_a_huge_container() {
    for fill in [
        VECTOR,
        "(map (lambda (i) (probe)) (iota n))",
        "(let ((h (make-table))) (dotimes (i n h) (table-set! h i (probe))))",
        "(let ((e (make-env))) (dotimes (i n e) (env-bind! e (gensym) (probe))))",
        "(dotimes (i n) (env-bind! (global-env) (string->symbol (string 'g i)) (probe)))",
    ] {
        let (mut engine, visits) = probed(fill);
        let (mut total, mut ended) = (0, false);
        while !ended {
            ended = engine.collect_for(Duration::ZERO);
            assert!(visits.count.get() < PROBES / 50, "{fill}");
            total += visits.count.take();
        }
        assert_eq!(total, PROBES, "{fill}");
    }
}

#[test]
fn allocation_pays_for_a_collection_a_little_at_a_time() {
    let (mut engine, visits) = probed(VECTOR);
    let before = engine.heap_stats();
    let frame = engine
        .compile("frame", "(dotimes (i 1000) (list i))")
        .unwrap();
    while engine.heap_stats().collections < before.collections + 2 {
        engine.run::<()>(&frame).unwrap();
        assert!(visits.count.take() < PROBES / 10);
        assert!(engine.heap_stats().in_use < before.live * 5 / 2);
    }
}

#[test]
fn an_interrupt_cuts_a_collection_short_and_a_later_one_ends_it() {
    let (mut engine, visits) = probed(VECTOR);
    visits.alarm.set(Some(engine.interrupt_handle()));
    assert_eq!(
        engine.eval::<()>("(collect-garbage)").unwrap_err().kind(),
        ErrorKind::Interrupted
    );
    assert!(visits.count.get() < PROBES / 10 && engine.heap_stats().collecting);
    assert_eq!(
        shown(
            &mut engine,
            "(collect-garbage) (subtype-of (vector-ref all 9))"
        ),
        "probe"
    );
}

#[test]
fn the_figures_follow_the_heap() {
    let mut engine = Engine::new();
    engine
        .eval::<()>("(define all (map number->string (iota 200000)))")
        .unwrap();
    let counted = engine.collect_garbage();
    let full = engine.heap_stats();
    assert!((9_600_000..10_000_000).contains(&counted), "{counted}");
    assert!(
        full.in_use == counted && full.live.abs_diff(counted) < 10_000 && full.spare == 0,
        "{full:?}"
    );

    engine.eval::<()>("(set all nil)").unwrap();
    while !engine.collect_for(Duration::from_millis(1)) {}
    let empty = engine.heap_stats();
    assert!(
        empty.in_use + empty.gaps + empty.spare < 2_000_000,
        "{empty:?}"
    );
    assert_eq!(
        (empty.collections, empty.collecting),
        (full.collections + 1, false)
    );
}
