//! Small forms that would cost far more than their size. The limits bind it all the same.

use crate::allocator::peak_of;
use whisper::{Engine, ErrorKind, Limit};

fn kind_of_failure(mut engine: Engine, job: &str) -> ErrorKind {
    engine.eval::<()>(job).expect_err(job).kind()
}

#[test]
fn steps_bind_the_rules_of_a_macro() {
    for job in [
        "(eval `(syntax-rules () ((_ ,shared) 1)))",
        "(eval `(define-syntax m (syntax-rules () ((_ x ...) '((x ,shared) ...))))) (m 1)",
        "(define literals (list-tabulate 100000 (lambda (n) (gensym))))
         (define rules `(syntax-rules ,literals ((_ ,@(make-list 300000 '_)) 1)))
         (while t (eval rules))",
    ] {
        let mut engine = Engine::builder().max_steps(600_000).build();
        let setup = "(define shared (vector)) (dotimes (i 60) (set shared (vector shared shared)))";
        engine.eval::<()>(setup).unwrap();
        assert_eq!(
            kind_of_failure(engine, job),
            ErrorKind::Limit(Limit::Steps),
            "{job}"
        );
    }
}

#[test]
fn memory_binds_each_stage() {
    const LIMIT: usize = 16 << 20;
    for job in [
        // What a pattern finds.
        "(define-syntax m (syntax-rules () ((_ (a ...) ...) 1)))
         (eval (cons 'm (make-list 3000 (make-list 3000 1))))",
        // The parts of a template, at each level.
        "(define l (make-list 8000 1)) (set-car! l l)
         (eval `(define-syntax m (syntax-rules () ((_) ,l)))) (m)",
        // Variables that may not be bound.
        "(define f (cons 'list (make-list 10000 'x)))
         (dotimes (i 900) (set f `(let () (if nil (bind x 1)) ,f)))
         (eval `(lambda () ,f))",
        // Captures, through each procedure.
        "(define names (list-tabulate 5000 (lambda (n) (gensym)))) (define f (cons 'list names))
         (dotimes (i 900) (set f `(lambda () ,f)))
         (eval `(lambda ,names ,f))",
        // Errors that wait until their forms are reached.
        "(define name (string->symbol (make-string 100000))) (define twice `(lambda (,name ,name)))
         (eval `(lambda () (list ,@(make-list 3000 twice))))",
        "(define name (string->symbol (make-string 100000))) (define twice `(lambda (,name ,name)))
         (list-tabulate 3000 (lambda (n) (eval `(lambda () (list ,twice)))))",
    ] {
        let peak = peak_of(|| {
            let engine = Engine::builder().max_memory(LIMIT).build();
            assert_eq!(
                kind_of_failure(engine, job),
                ErrorKind::Limit(Limit::Memory),
                "{job}"
            );
        });
        assert!(peak < 3 * LIMIT, "{peak} bytes for {job}");
    }
}

#[test]
fn steps_bind_the_copy_of_a_long_argument() {
    let engine = Engine::builder().max_steps(1_000_000).build();
    let job = "(let ((path (make-string 1000000 #\\a))) (dotimes (i 500) (path-absolute? path)))";
    assert_eq!(kind_of_failure(engine, job), ErrorKind::Limit(Limit::Steps));
}
