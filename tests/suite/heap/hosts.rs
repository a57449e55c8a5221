//! Host objects are dropped once, at the right time, and a panic in their code harms nothing.

use crate::support::shown;
use std::cell::Cell;
use std::io;
use std::rc::Rc;
use whisper::{
    Builder, Context, Engine, Error, ErrorKind, HostType, Members, Object, Tracer, Value,
};

pub struct Node {
    value: Value,
    next: Option<Object<Node>>,
    _alive: Rc<()>,
}

impl HostType for Node {
    const NAME: &'static str = "node";

    fn members(&self, members: &mut Members<Self>) {
        members.field_mut(
            "value",
            |node| node.value.clone(),
            |node, value| node.value = value,
        );
        members.field_mut(
            "next",
            |node| node.next.clone(),
            |node, next| node.next = next,
        );
        members.method("take", |node: &mut Node| std::mem::take(&mut node.value));
    }

    fn trace(&self, tracer: &mut Tracer) {
        tracer.visit(&self.value);
        if let Some(next) = &self.next {
            tracer.visit(next);
        }
    }
}

/// An engine in which `(node)` makes one, and a token that each node has a share of.
pub fn with_nodes(builder: Builder) -> (Engine, Rc<()>) {
    let (mut engine, alive) = (builder.build(), Rc::new(()));
    let token = Rc::downgrade(&alive);
    engine.register_fn("node", move || Node {
        value: Value::default(),
        next: None,
        _alive: token.upgrade().unwrap(),
    });
    (engine, alive)
}

const RING: &str = "(defun ring (size)
                      (let* ((last (node)) (first last))
                        (dotimes (i (- size 1)) (let ((n (node))) (bind-in n next first) (set first n)))
                        (bind-in last next first)
                        first))";

#[test]
fn rings_and_long_chains_of_typed_handles_are_dropped() {
    let (mut engine, alive) = with_nodes(Engine::builder());
    engine.eval::<()>(RING).unwrap();
    let kept: Object<Node> = engine
        .eval("(ring 1) (ring 50000) (bind-in (ring 50000) next nil) (ring 3)")
        .unwrap();
    engine.collect_garbage();
    assert_eq!(Rc::strong_count(&alive), 1 + 3);

    engine.eval::<()>("(define other (ring 1000))").unwrap();
    drop(engine);
    assert_eq!(Rc::strong_count(&alive), 1 + 3);
    let second = kept.borrow_mut().unwrap().next.take().unwrap();
    assert!(second.borrow().unwrap().next.is_some());
    drop((kept, second));
    assert_eq!(Rc::strong_count(&alive), 1);
}

#[test]
fn a_handle_may_be_taken_out_of_an_object_at_any_point_of_a_collection() {
    for steps in 0..60 {
        let (mut engine, _alive) = with_nodes(Engine::builder());
        let make = "(map (lambda (i) (let ((n (node))) (bind-in n value (list i)) n)) (iota 2000))";
        let nodes: Vec<Object<Node>> = engine.eval(make).unwrap();
        engine.collect_garbage();
        (0..steps).any(|_| engine.collect_for(std::time::Duration::ZERO));
        let taken: Vec<Value> = nodes
            .into_iter()
            .map(|node| std::mem::take(&mut node.borrow_mut().unwrap().value))
            .collect();
        engine.collect_garbage();
        for (index, value) in taken.iter().enumerate() {
            assert_eq!(
                value.to_string(),
                format!("({index})"),
                "after {steps} steps"
            );
        }
    }
}

/// Panics in the method that it names.
struct Faulty(&'static str, Value);

impl Faulty {
    fn enter(&self, method: &str) {
        assert!(self.0 != method, "no {method}");
    }
}

impl HostType for Faulty {
    const NAME: &'static str = "faulty";

    fn trace(&self, tracer: &mut Tracer) {
        tracer.visit(&self.1);
        self.enter("trace");
    }

    fn memory(&self) -> usize {
        self.enter("memory");
        if self.0 == "size" { usize::MAX } else { 0 }
    }
}

impl Drop for Faulty {
    fn drop(&mut self) {
        self.enter("drop");
    }
}

impl io::Read for Faulty {
    fn read(&mut self, _: &mut [u8]) -> io::Result<usize> {
        self.enter("read");
        Ok(0)
    }
}

#[test]
fn a_panic_in_a_destructor_fails_the_run_under_a_callback() {
    let mut engine = Engine::new();
    engine.register_fn("open", || Faulty("drop", Value::default()));
    engine.register_fn("through", |cx: &mut Context, thunk: Value| {
        cx.apply::<Value>(&thunk, ())
    });
    let error = engine
        .eval::<()>("(list (through (lambda () (open) (dotimes (i 200000) (list i)))))")
        .unwrap_err();
    assert_eq!(
        (error.kind(), error.message()),
        (ErrorKind::Host, "the `Drop` of faulty: panicked: no drop")
    );
    assert_eq!(
        shown(
            &mut engine,
            "(define left (list (open) (open))) (through (lambda () 3))"
        ),
        "3"
    );
}

#[test]
fn an_object_that_cannot_report_keeps_what_it_holds() {
    for method in ["trace", "memory", "size"] {
        let mut engine = Engine::new();
        let held: Value = engine
            .eval("(define kept (vector (list 1 2))) (list \"held\")")
            .unwrap();
        let faulty: Object<Faulty> = engine.convert(Faulty("", held)).unwrap();
        faulty.borrow_mut().unwrap().0 = method;
        engine.collect_garbage();
        let outcome = engine
            .eval::<()>("(collect-garbage)")
            .map_err(|error| error.kind());
        assert_eq!(
            outcome.err(),
            (method == "trace").then_some(ErrorKind::Host)
        );
        faulty.borrow_mut().unwrap().0 = "";
        assert_eq!(
            shown(&mut engine, "(collect-garbage) (iota 999) kept"),
            "#((1 2))"
        );
        assert_eq!(faulty.borrow().unwrap().1.to_string(), "(held)");
        assert!(engine.collect_garbage() < 1 << 20);
    }
}

#[test]
fn streams_closures_and_errors_may_panic_too() {
    #[derive(Debug)]
    struct Bad;
    impl std::fmt::Display for Bad {
        fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
            f.write_str("bad")
        }
    }
    impl std::error::Error for Bad {}
    impl Drop for Bad {
        fn drop(&mut self) {
            panic!("no drop");
        }
    }
    let faulty = |method| Faulty(method, Value::default());
    let (first, second) = (faulty("drop"), faulty("drop"));
    let resolver = move |_: &str| {
        let _ = &first;
        None
    };
    let mut engine = Engine::builder()
        .input(faulty("read"))
        .resolver(resolver)
        .build();
    engine.register_fn("fail", move || {
        let _ = &second;
        Err::<(), _>(Error::host(Bad))
    });
    let text = "(list (try (read-line) (catch e (error-message e)))
                      (prog (try (fail) (catch e)) (set fail nil) (collect-garbage) 'alive))";
    assert_eq!(
        shown(&mut engine, text),
        "(\"read-line: panicked: no read\" alive)"
    );
}

#[test]
fn a_handle_that_is_wrongly_reported_turns_to_nil() {
    struct Liar(Rc<Value>);
    impl HostType for Liar {
        const NAME: &'static str = "liar";
        fn trace(&self, tracer: &mut Tracer) {
            tracer.visit(&*self.0);
        }
    }
    let mut engine = Engine::new();
    let value = Rc::new(engine.eval::<Value>("(list 1 2)").unwrap());
    engine.convert::<()>(Liar(Rc::clone(&value))).unwrap();
    engine.collect_garbage();
    assert!(value.is_nil());
}

#[test]
fn engines_that_call_one_another_without_end_reach_a_limit() {
    fn nest(depth: Rc<Cell<usize>>) -> Result<(), Error> {
        depth.set(depth.get() + 1);
        let mut engine = Engine::new();
        engine.register_fn("nest", move || nest(Rc::clone(&depth)));
        engine.eval("(nest)")
    }
    let depth = Rc::new(Cell::new(0));
    assert_eq!(
        nest(Rc::clone(&depth)).unwrap_err().kind(),
        ErrorKind::Limit(whisper::Limit::Depth)
    );
    assert_eq!(depth.get(), 1001);
}

/// Enough nodes for their reports to take several steps, and a collection that has taken one.
fn surveying(count: usize) -> (Engine, Rc<()>, Vec<Object<Node>>) {
    let (mut engine, alive) = with_nodes(Engine::builder());
    let nodes = engine
        .eval(&format!("(map (lambda (i) (node)) (iota {count}))"))
        .unwrap();
    engine.collect_garbage();
    (engine, alive, nodes)
}

#[test]
fn a_handle_that_is_newer_than_a_collection_is_not_counted_in_the_next() {
    let (mut engine, _alive, nodes) = surveying(3000);
    engine.collect_for(std::time::Duration::ZERO);
    let fresh: Vec<Value> = (0..4000).map(|_| engine.convert("text").unwrap()).collect();
    nodes[0].borrow_mut().unwrap().value = fresh.into_iter().next_back().unwrap();
    while !engine.collect_for(std::time::Duration::ZERO) {}
    let taken = std::mem::take(&mut nodes[0].borrow_mut().unwrap().value);
    while !engine.collect_for(std::time::Duration::ZERO) {}
    assert_eq!(taken.to_string(), "text");
}

#[test]
fn a_link_may_be_reversed_between_two_reports() {
    let (mut engine, _alive, mut nodes) = surveying(3000);
    let (late, early) = (nodes.swap_remove(0), nodes.swap_remove(0));
    late.borrow_mut().unwrap().value = engine.eval("(list 1)").unwrap();
    early.borrow_mut().unwrap().next = Some(late);
    engine.collect_for(std::time::Duration::ZERO);
    let late = early.borrow_mut().unwrap().next.take().unwrap();
    late.borrow_mut().unwrap().next = Some(early);
    engine.collect_garbage();
    assert_eq!(late.borrow().unwrap().value.to_string(), "(1)");
}

#[test]
fn an_object_that_rust_holds_outlives_its_engine_even_if_it_names_itself() {
    let (mut engine, _alive) = with_nodes(Engine::builder());
    let node: Object<Node> = engine
        .eval("(let ((n (node))) (bind-in n value n) n)")
        .unwrap();
    drop(engine);
    assert!(node.borrow().unwrap().value.is_nil());
}

#[test]
fn the_closures_of_several_members_may_each_panic_when_dropped() {
    struct Brittle;
    impl HostType for Brittle {
        const NAME: &'static str = "brittle";
        fn members(&self, members: &mut Members<Self>) {
            for name in ["a", "b"] {
                let faulty = Faulty("drop", Value::default());
                members.field(name, move |_| (&faulty, faulty.0).1);
            }
        }
    }
    let mut engine = Engine::new();
    engine.set_global("it", Brittle).unwrap();
    assert_eq!(shown(&mut engine, "(it b)"), "\"drop\"");
}

#[test]
fn a_raised_value_lives_as_long_as_its_error() {
    let (mut engine, alive) = with_nodes(Engine::builder());
    let error = engine.eval::<()>("(raise (node))").unwrap_err();
    engine.collect_garbage();
    assert_eq!(Rc::strong_count(&alive), 2);
    drop(error);
    engine.collect_garbage();
    assert_eq!(Rc::strong_count(&alive), 1);
}
