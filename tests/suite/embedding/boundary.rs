//! The memory limit, where values pass between Rust and Whisper.

use crate::allocator::peak_of;
use std::cell::Cell;
use std::collections::HashMap;
use std::rc::Rc;
use whisper::{
    Bytes, Context, Engine, Error, ErrorKind, HostType, Limit, Members, Object, Rest, Serde,
};

const LIMIT: usize = 8 << 20;

fn limited() -> Engine {
    Engine::builder().max_memory(LIMIT).build()
}

fn assert_refused<T>(outcome: Result<T, Error>, what: &str) {
    assert_eq!(
        outcome.err().map(|error| error.kind()),
        Some(ErrorKind::Limit(Limit::Memory)),
        "{what}"
    );
}

#[test]
fn copies_of_shared_values_count_before_the_function_is_called() {
    let (mut engine, calls) = (limited(), Rc::new(Cell::new(0)));
    let counted = Rc::clone(&calls);
    engine
        .register_fn("strings", move |_: Vec<String>| {
            counted.set(counted.get() + 1)
        })
        .register_fn("rest", |_: Rest<String>| ())
        .register_fn("bytes", |_: Vec<Bytes>| ())
        .register_fn("numbers", |_: Vec<Vec<Vec<i64>>>| ())
        .register_fn("maps", |_: Vec<HashMap<String, String>>| ())
        .register_fn("json", |_: Serde<serde_json::Value>| ());
    engine
        .eval::<()>("(set big (make-string 500000)) (set many (make-list 100 big))")
        .unwrap();
    for text in [
        "(strings many)",
        "(apply rest many)",
        "(bytes (make-list 100 (make-bytevector 500000)))",
        "(numbers (make-list 300 (make-list 300 (iota 300))))",
        r#"(maps (make-list 100 (list (cons "key" big))))"#,
        "(json many)",
    ] {
        assert_refused(engine.eval::<()>(text), text);
    }
    assert_refused(engine.eval::<Vec<String>>("many"), "a result");
    assert_eq!(calls.get(), 0);
    engine
        .eval::<()>("(dotimes (i 100) (strings (list big big)))")
        .unwrap();
    assert_eq!(calls.get(), 100);
}

#[test]
fn a_result_is_refused_while_it_is_converted() {
    let mut engine = limited();
    let line: &'static str = "x".repeat(500_000).leak();
    engine.register_fn("lines", move || vec![line; 600]);
    engine.register_fn("canvas", |cx: &mut Context, bytes: usize| cx.reserve(bytes));
    assert_refused(engine.eval::<()>("(lines)"), "lines");
    assert_refused(engine.eval::<()>("(canvas 100000000)"), "canvas");
    engine.eval::<()>("(canvas 1000)").unwrap();
}

struct Log(Vec<u8>);

impl HostType for Log {
    const NAME: &'static str = "log";

    fn memory(&self) -> usize {
        self.0.capacity()
    }

    fn members(&self, members: &mut Members<Self>) {
        members.method("add", |log: &mut Log| log.0.extend([0; 1 << 16]));
    }
}

#[test]
fn a_host_object_cannot_go_on_growing() {
    let mut engine = limited();
    engine.set_global("log", Log(Vec::new())).unwrap();
    let log = engine.global::<Object<Log>>("log").unwrap();
    assert_refused(engine.eval::<()>("(dotimes (i 2000) (log (add)))"), "log");
    assert!(log.borrow().unwrap().0.len() <= LIMIT);
}

#[test]
fn a_full_engine_recovers_when_a_script_lets_go() {
    struct Hoard(Vec<u8>);
    impl HostType for Hoard {
        const NAME: &'static str = "hoard";
        fn members(&self, members: &mut Members<Self>) {
            members.method("grow", |hoard: &mut Self| hoard.0.extend([0; 1500]));
        }
        fn memory(&self) -> usize {
            self.0.capacity()
        }
    }
    for fill in ["(send kept grow)", "(set kept (cons 1 kept))"] {
        let mut engine = limited();
        engine.set_global("kept", Hoard(Vec::new())).unwrap();
        assert_refused(engine.eval::<()>(&format!("(while t {fill})")), fill);
        engine.eval::<()>("(set kept nil)").unwrap();
        assert_eq!(engine.eval::<i64>("(length (iota 10000))").unwrap(), 10000);
    }
}

#[test]
fn the_parts_that_wait_to_be_read_by_serde_count_too() {
    for circular in [
        "(let ((v (make-vector 10000))) (vector-set! v 0 v) v)",
        "(let ((h (make-table))) (dotimes (i 5000) (table-set! h (string i) h)) h)",
    ] {
        let peak = peak_of(|| {
            assert_refused(
                limited().eval::<Serde<serde_json::Value>>(circular),
                circular,
            )
        });
        assert!(peak < 2 * LIMIT, "{circular} took {peak} bytes");
    }
}
