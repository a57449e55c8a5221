//! What the memory limit counts, and what it does not.

use crate::allocator::peak_of;
use crate::support::shown;
use whisper::{Context, Engine, ErrorKind, HostType, Limit};

const LIMIT: usize = 8 << 20;

fn limited() -> Engine {
    Engine::builder().max_memory(LIMIT).build()
}

/// Each makes a list of three quarters of the limit, several times over.
#[test]
fn a_dead_register_keeps_nothing_alive() {
    for text in [
        "(dotimes (i 4) (length (big)))",
        "(dotimes (i 4) (let ((l (big))) (length l)))",
        "(let ((l nil)) (dotimes (i 4) (set l (big)) (length l)))",
        "(let loop ((i 0) (l nil)) (when (< i 4) (loop (+ i 1) (big))))",
        "(list 1 2 3 4 5 (length (big))) (length (big))",
        "((lambda () (list 1 2 3 4 5 (length (big))) (length (big))))",
        "((lambda (l) (length l) (list (length (big)))) (big))",
        "(let ((l (big))) (try (error (length l)) (catch e (length (big)))))",
        "(let ((c (make-coroutine (lambda () (yield (length (big))) 0)))) (resume c) (big) (resume c))",
        "(let ((l (big))) (length l) (dotimes (i 250000) (set g (cons i g))) (set g nil))",
    ] {
        let mut engine = limited();
        engine
            .eval::<()>("(define g nil) (defun big () (make-list 250000 0))")
            .unwrap();
        engine
            .eval::<()>(text)
            .unwrap_or_else(|error| panic!("{text}: {error}"));
    }
}

#[test]
fn a_register_that_may_yet_be_read_is_kept() {
    for (text, expected) in [
        (
            "(let ((x (list 1))) (try (set x (prog (list 0) (error 0))) (catch e x)))",
            "(1)",
        ),
        (
            "(let ((x (list 1)) (y nil)) (dotimes (i 2) (set y (cons x y)) (list 0)) y)",
            "((1) (1))",
        ),
        (
            "(let ((x (list 1)) (e (make-env))) (list 0) (e (set x 2)) x)",
            "(1)",
        ),
        (
            "(let ((x (list 1))) (list 0) (table-ref (make-table) 0 x))",
            "(1)",
        ),
        ("(let ((x (list 1))) (list 0) ((lambda () x)))", "(1)"),
        (
            "(let ((x (list 1))) (set car (make-env)) (list 0) (car (set x 2)) x)",
            "(1)",
        ),
    ] {
        assert_eq!(
            shown(&mut Engine::builder().collect_always().build(), text),
            expected,
            "{text}"
        );
    }
}

/// Leaves one pair in a hundred of a list that took most of the limit.
const SPARSE: &str = "(define kept (make-vector 2500))
                      (let loop ((l (make-list 250000 0)) (i 0))
                        (when l
                          (let ((rest (list-tail l 100)))
                            (set-cdr! l nil)
                            (vector-set! kept i l)
                            (loop rest (+ i 1)))))";

#[test]
fn gaps_count_against_what_cannot_fill_them() {
    for other in [
        "(make-bytevector 6000000)",
        "(let loop ((l nil)) (loop (vector l)))",
    ] {
        let peak = peak_of(|| {
            let mut engine = limited();
            engine.eval::<()>(SPARSE).unwrap();
            assert!(engine.collect_garbage() < LIMIT / 16 && engine.heap_stats().gaps > LIMIT / 2);
            assert_eq!(
                engine.eval::<()>(other).unwrap_err().kind(),
                ErrorKind::Limit(Limit::Memory)
            );
            engine.eval::<()>("(set kept nil)").unwrap();
            engine.eval::<()>("(make-bytevector 6000000)").unwrap();
        });
        assert!(peak < LIMIT + LIMIT / 8, "{other} took {peak} bytes");
    }
}

#[test]
fn gaps_do_not_count_against_what_can() {
    let mut engine = limited();
    engine.eval::<()>(SPARSE).unwrap();
    assert_eq!(shown(&mut engine, "(length (make-list 250000))"), "250000");
    assert_eq!(shown(&mut engine, "(length (iota 250000))"), "250000");
}

#[test]
fn a_full_engine_can_be_told_to_let_go_but_not_to_take_more_for_ever() {
    for grow in ["(cons 1 k)", "(vector k)", "(let ((k k)) (environment))"] {
        let fill = format!("(while t (set k {grow}))");
        let mut engine = limited();
        engine
            .eval::<()>(&format!("(set k nil) {fill}"))
            .unwrap_err();
        assert_eq!(shown(&mut engine, "(+ 1 2)"), "3");
        assert_eq!(
            shown(&mut engine, "(set k nil) (length (make-list 200000))"),
            "200000"
        );
        for _ in 0..60 {
            engine.eval::<()>(&fill).unwrap_err();
        }
        assert!(engine.collect_garbage() < LIMIT + LIMIT / 4);
    }
}

#[test]
fn a_stack_is_given_back_when_its_calls_have_returned() {
    for text in [
        "(down 50000) (make-bytevector 6000000)",
        "((lambda () (down 50000) (make-bytevector 6000000)))",
        "(resume (set c (make-coroutine (lambda () (down 50000) (yield))))) (make-bytevector 6000000)",
    ] {
        let mut engine = limited();
        engine
            .eval::<()>("(defun down (n) (if (= n 0) 0 (+ 1 (down (- n 1)))))")
            .unwrap();
        engine
            .eval::<()>(text)
            .unwrap_or_else(|error| panic!("{text}: {error}"));
    }
}

#[test]
fn environments_that_the_host_makes_and_drops_are_collected() {
    let mut engine = limited();
    (0..200_000).for_each(|_| drop(engine.make_env()));
    assert!(engine.heap_stats().in_use < LIMIT / 4);
}

#[test]
fn reserving_nothing_fails_in_an_engine_that_is_over_its_limit() {
    struct Heavy;
    impl HostType for Heavy {
        const NAME: &'static str = "heavy";

        fn memory(&self) -> usize {
            10 * LIMIT
        }
    }
    let mut engine = limited();
    engine.register_fn("reserve", |cx: &mut Context| cx.reserve(0));
    engine
        .eval::<()>("(define kept nil) (defun forget (why) (set kept nil)) (reserve)")
        .unwrap();
    for outcome in [engine.set_global("kept", Heavy), engine.eval("(reserve)")] {
        assert_eq!(outcome.unwrap_err().kind(), ErrorKind::Limit(Limit::Memory));
    }
    engine.call::<()>("forget", ("too heavy",)).unwrap();
    engine.eval::<()>("(reserve)").unwrap();
}

#[test]
fn a_list_of_new_strings_stops_at_the_limit() {
    for text in [
        "(string-split (make-string 4000000 #\\,) \",\")",
        "(string-split (string-repeat \"a \" 2000000))",
        "(path-split (string-repeat \"a/\" 400000))",
    ] {
        let peak = peak_of(|| {
            let error = limited().eval::<()>(text).unwrap_err();
            assert_eq!(error.kind(), ErrorKind::Limit(Limit::Memory), "{text}");
        });
        assert!(peak < LIMIT + LIMIT / 4, "{text} took {peak} bytes");
    }
}
