//! Values are moved from place to place while a collection is under way, and none is lost.

use super::hosts::with_nodes;
use crate::support::{seeds, shown};
use whisper::Engine;

/// Each kind of place, as a procedure that makes one holding `x`, and one that empties `p` and
/// gives what it held. The large ones are scanned in several slices.
const PLACES: &[(&str, &str)] = &[
    ("(cons x nil)", "(let ((x (car p))) (set-car! p nil) x)"),
    ("(cons nil x)", "(let ((x (cdr p))) (set-cdr! p nil) x)"),
    ("(list 0 x)", "(let ((x (cadr p))) (list-set! p 1 nil) x)"),
    (
        "(vector x)",
        "(let ((x (vector-ref p 0))) (vector-set! p 0 nil) x)",
    ),
    (
        "(let ((v (make-vector 300))) (vector-push! v x) v)",
        "(vector-pop! p)",
    ),
    (
        "(make-vector 20 x)",
        "(let ((x (vector-ref p 0))) (vector-fill! p nil) x)",
    ),
    (
        "(vector x)",
        "(let ((x (vector-ref p 0))) (vector-copy! p 0 #(0)) x)",
    ),
    (
        "(holding x 0)",
        "(let ((x (table-ref p 'x))) (table-set! p 'x nil) x)",
    ),
    (
        "(holding x 0)",
        "(let ((x (table-ref p 'x))) (table-delete! p 'x) x)",
    ),
    (
        "(holding x 0)",
        "(let ((x (table-ref p 'x))) (table-clear! p) x)",
    ),
    // Deleting the first key moves the last entry to the front, where it stays.
    (
        "(holding x 300)",
        "(prog (table-delete! p (car (table-keys p))) (list 'still p))",
    ),
    (
        "(let ((x x)) (environment))",
        "(p (let ((old x)) (set x nil) old))",
    ),
    (
        "(let ((e (make-env))) (bind-in e x x) e)",
        "(let ((x (p x))) (env-bind! p (gensym) 0) (bind-in p x nil) x)",
    ),
    ("(lambda () (let ((old x)) (set x nil) old))", "(p)"),
    (
        "(let ((name (string->symbol (string (gensym))))) (env-bind! (global-env) name x) name)",
        "(let ((x (eval p (global-env)))) (env-bind! (global-env) p nil) x)",
    ),
    ("(make-coroutine (lambda () x))", "(resume p)"),
    (
        "(let ((c (make-coroutine (lambda (x) (yield) x)))) (resume c x) c)",
        "(resume p)",
    ),
    ("(let ((n (node))) (bind-in n value x) n)", "(p (take))"),
];

const SHUFFLE: &str = "
    (defun holding (x others)
      (let ((table (make-table)))
        (dotimes (i others) (table-set! table i i))
        (table-set! table 'x x)
        table))
    (defun content (i) (list i (string i) (string->symbol (string 'name i))))
    (defun put (x)
      (let ((kind (random (vector-length kinds))))
        (cons (cdr (vector-ref kinds kind)) ((car (vector-ref kinds kind)) x))))
    (defun take (place) ((car place) (cdr place)))
    (defun unwrap (x) (if (eq? (car x) 'still) (unwrap (table-ref (cadr x) 'x)) x))
    (define all (vector-tabulate 40 (lambda (i) (put (content i)))))
    (dotimes (round 500)
      (let ((i (random 40)))
        (string->symbol (string 'loose (random 9)))
        (vector-set! all i (put (take (vector-ref all i))))))
    (every (lambda (i) (equal? (unwrap (take (vector-ref all i))) (content i))) (iota 40))";

#[test]
fn every_kind_of_store_has_a_barrier() {
    let kinds: String = PLACES
        .iter()
        .map(|(put, take)| format!("(cons (lambda (x) {put}) (lambda (p) {take}))"))
        .collect();
    for seed in seeds(12) {
        let (mut engine, _alive) = with_nodes(Engine::builder().seed(seed).collect_in_steps());
        engine
            .eval::<()>(&format!("(define kinds (vector {kinds}))"))
            .unwrap();
        assert_eq!(shown(&mut engine, SHUFFLE), "t", "seed {seed}");
        assert!(engine.heap_stats().collections > 3);
    }
}

#[test]
fn a_symbol_that_is_looked_up_as_it_dies_lives_on() {
    let mut engine = Engine::builder().collect_in_steps().build();
    let text = "(let ((kept (make-vector 50)))
                  (dotimes (i 20000)
                    (let ((name (string 'name (modulo i 700))))
                      (vector-set! kept (modulo i 50) (cons name (string->symbol name)))))
                  (every (lambda (entry) (eq? (string->symbol (car entry)) (cdr entry))) (vector->list kept)))";
    assert_eq!(shown(&mut engine, text), "t");
}

#[test]
fn a_macro_may_drop_what_a_scene_is_saving() {
    let folder = crate::support::Folder::new();
    let mut engine = Engine::builder().allow_all().build();
    engine
        .set_global("path", folder.path("scene.wsp").display().to_string())
        .unwrap();
    let text = "(define meddle list)
                (defmacro quiet () (meddle) 0)
                (let ((sizes (list 3 \"wide\")) (label (vector 'tall)))
                  (bind-in (make-2d-line 0 0 1 0) describe (lambda () (quiet) (list sizes label)))
                  (set meddle (lambda () (set sizes nil) (set label nil) (set meddle list) (collect-garbage) (iota 999))))
                (save-scene path)";
    engine.eval::<()>(text).unwrap();
    let saved = folder.read("scene.wsp");
    assert!(
        saved.contains("(bind sizes '(3 \"wide\"))") && saved.contains("(bind label #(tall))"),
        "{saved}"
    );
}
