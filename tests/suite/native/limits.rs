//! Native code under an engine's limits.

use crate::support::{on_a_stack_of, shown};
use std::time::Duration;
use whisper::{Builder, Context, Engine, ErrorKind, Jit, Limit, Value};

fn always() -> Builder {
    Engine::builder().jit(Jit::Always)
}

fn failure(engine: &mut Engine, text: &str) -> ErrorKind {
    let kind = engine.eval::<()>(text).unwrap_err().kind();
    assert!(engine.heap_stats().native_code > 0);
    kind
}

#[test]
fn a_hot_loop_comes_to_be_compiled() {
    let mut engine = Engine::builder().timeout(Duration::from_secs(60)).build();
    engine
        .eval::<()>("(defun sum (n) (let ((x 0)) (dotimes (i n x) (set x (+ x i)))))")
        .unwrap();
    assert_eq!(engine.heap_stats().native_code, 0);
    crate::support::eventually(|| {
        assert_eq!(
            engine.call::<i64>("sum", (100_000,)).unwrap(),
            4_999_950_000
        );
        (engine.heap_stats().native_code > 0)
            .then_some(())
            .ok_or("nothing was compiled".into())
    });
}

#[test]
fn a_task_that_yields_after_a_few_steps_comes_to_be_compiled() {
    let mut engine = Engine::new();
    let text = "(while t (dotimes (i 20) (* i i)) (yield))";
    let script = engine.compile("brief", text).unwrap();
    let task = engine.spawn(&script).unwrap();
    crate::support::eventually(|| {
        for _ in 0..5000 {
            engine.resume(&task, 1000).unwrap();
        }
        (engine.heap_stats().native_code > 0)
            .then_some(())
            .ok_or("nothing was compiled".into())
    });
}

#[test]
fn time_and_interrupts_stop_a_loop_that_calls_nothing() {
    let mut engine = always().timeout(Duration::from_secs(2)).build();
    assert_eq!(
        failure(&mut engine, "(while t)"),
        ErrorKind::Limit(Limit::Time)
    );
    let mut engine = always().build();
    let handle = engine.interrupt_handle();
    engine.register_fn("started", move || {
        let handle = handle.clone();
        std::thread::spawn(move || handle.interrupt());
    });
    let spin = "(defun spin (n) (when (= n 1000000) (started)) (spin (+ n 1))) (spin 0)";
    assert_eq!(failure(&mut engine, spin), ErrorKind::Interrupted);
}

#[test]
fn memory_binds_what_native_code_makes() {
    for maker in [
        "(cons l l)",
        "(vector l)",
        "(let ((m l)) (lambda () m))",
        "(cons (point 1 2) l)",
        "(list l (make-vector 9))",
    ] {
        let mut engine = always().max_memory(4 << 20).build();
        let kind = failure(&mut engine, &format!("(let loop ((l nil)) (loop {maker}))"));
        assert_eq!(kind, ErrorKind::Limit(Limit::Memory), "{maker}");
    }
}

#[test]
fn calls_go_as_deep_as_the_limit_on_a_small_stack() {
    let job = || {
        let mut engine = always().build();
        engine
            .eval::<()>("(defun down (n) (if (= n 0) 0 (+ 1 (down (- n 1)))))")
            .unwrap();
        assert_eq!(shown(&mut engine, "(down 1999990)"), "1999990");
        assert_eq!(
            failure(&mut engine, "(down 2000010)"),
            ErrorKind::Limit(Limit::Depth)
        );
    };
    on_a_stack_of(256 << 10, job);
}

#[test]
fn deeply_nested_loops_are_translated_on_a_small_stack() {
    let job = || {
        let (heads, ends) = ("(while (< x 1) ".repeat(400), ")".repeat(400));
        let text = format!("(defun nest (x) {heads} (set x (+ x 1)) {ends} x) (nest 0)");
        let mut engine = always().build();
        assert_eq!(shown(&mut engine, &text), "1");
        assert!(engine.heap_stats().native_code > 0);
    };
    on_a_stack_of(256 << 10, job);
}

#[test]
fn code_counts_as_memory_and_goes_with_its_procedure() {
    let mut engine = always().max_memory(2 << 20).build();
    let define = "(define all (list-tabulate 100 (lambda (n) (eval `(lambda (x) (* x ,n))))))";
    engine.eval::<()>(define).unwrap();
    let before = engine.collect_garbage();
    assert_eq!(
        shown(&mut engine, "(apply + (map (lambda (f) (f 2)) all))"),
        "9900"
    );
    let (after, code) = (engine.collect_garbage(), engine.heap_stats().native_code);
    assert!(
        code > 32 << 10 && code <= 128 << 10 && after > before + code / 4,
        "{before} {after} {code}"
    );
    engine.eval::<()>("(set all nil)").unwrap();
    engine.collect_garbage();
    engine.eval::<()>("nil").unwrap();
    assert!(engine.heap_stats().native_code < code / 2);
}

#[test]
fn a_huge_procedure_is_left_to_the_interpreter() {
    let mut engine = always().build();
    let text = format!(
        "(defun huge (x) {} x) (huge 0)",
        "(set x (+ x 1))".repeat(20_000)
    );
    assert_eq!(shown(&mut engine, &text), "20000");
    assert!(engine.heap_stats().native_code < 64 << 10);
}

#[test]
fn a_host_function_may_panic_or_redefine_what_its_caller_relies_on() {
    let mut engine = always().build();
    engine.register_fn("fragile", |n: i64| assert!(n < 50));
    engine.register_fn("run", |cx: &mut Context, f: Value| cx.apply::<()>(&f, ()));
    assert!(engine.eval::<()>("(dotimes (i 100) (fragile i))").is_err());
    let program = "(define step 1) (defun change () (set step 2) (collect-garbage))
        (let ((x 0)) (dotimes (i 100 x) (run (if (= i 50) change list)) (set x (+ x step))))";
    assert_eq!(shown(&mut engine, program), "150");
}

#[cfg(target_os = "linux")]
#[test]
fn no_memory_is_both_writable_and_executable() {
    let mut engine = always().build();
    engine.eval::<()>("(dotimes (i 100) i)").unwrap();
    assert!(engine.heap_stats().native_code > 0);
    let maps = std::fs::read_to_string("/proc/self/maps").unwrap();
    assert!(
        maps.contains(" r-xp 00000000 00:00 0") && !maps.contains(" rwx"),
        "{maps}"
    );
}
