//! What is reached survives a collection, and what is not is given back.

mod barrier;
mod hosts;
mod leaks;
mod neighbours;
mod pauses;
mod room;
mod rule;
mod unruly;

use crate::allocator::peak_of;
use crate::support::shown;
use gc::Gc;
use whisper::Engine;

/// Leaves `kept` with one in seven of many small objects, so that every page is partly alive.
const SPARSE: &str = "(define kept nil)
    (dotimes (i 30000)
      (let* ((n i)
             (item (list (string-repeat (if (even? i) \"é\" \"e\") (modulo i 40))
                         (lambda () (set n (+ n 1)))
                         (read (open-input-string (string (list i)))))))
        (when (zero? (modulo i 7)) (set kept (cons item kept)))))
    (defun intact? ()
      (every (lambda (item)
               (let ((i (car (caddr item))))
                 (and (= (string-length (car item)) (modulo i 40)) (> ((cadr item)) i))))
             kept))";
const CHECK: &str = "(list (length kept) (intact?))";

#[test]
fn survivors_are_intact_when_the_cells_between_them_are_used_again() {
    let mut engine = Engine::new();
    engine.eval::<()>(SPARSE).unwrap();
    engine.collect_garbage();
    engine
        .eval::<()>("(define more (map number->string (iota 100000)))")
        .unwrap();
    assert_eq!(shown(&mut engine, CHECK), "(4286 t)");
}

#[test]
fn dead_strings_and_symbols_give_back_their_text() {
    let peak = peak_of(|| {
        let waste = "(dotimes (i 20000)
                       (let ((text (string-pad-left (number->string i) 1000)))
                         (string->symbol text) (string-append text \"é\")))";
        (0..3).for_each(|_| Engine::new().eval::<()>(waste).unwrap());
        let keep = "(define kept (make-string 1000000))";
        (0..10).for_each(|_| Engine::new().eval::<()>(keep).unwrap());
    });
    assert!(peak < 2 << 20, "{peak}");
}

#[test]
fn engines_and_the_host_can_each_collect_at_any_time() {
    let (mut first, mut second) = (Engine::new(), Engine::new());
    let own = Gc::new(Gc::new(7));
    first.eval::<()>(SPARSE).unwrap();
    second.eval::<()>(SPARSE).unwrap();
    // With only the host's garbage, with only an engine's, and with none.
    second.collect_garbage();
    drop(Gc::new(8));
    gc::force_collect();
    second.eval::<()>("(vector (iota 100))").unwrap();
    gc::force_collect();
    gc::force_collect();
    assert_eq!(shown(&mut second, CHECK), "(4286 t)");
    drop(second);
    first.eval::<()>("(iota 100000)").unwrap();
    assert_eq!(shown(&mut first, CHECK), "(4286 t)");
    assert_eq!(**own, 7);
}

#[test]
fn a_string_is_the_same_whatever_holds_its_bytes() {
    let mut engine = Engine::new();
    engine
        .eval::<()>(
            "(defun agree? (chars)
               (let ((whole (list->string chars))
                     (joined (apply string-append (map string chars)))
                     (changed (make-string (length chars) #\\語))
                     (table (make-table)))
                 (table-ref table changed)
                 (dotimes (i (length chars)) (string-set! changed i (list-ref chars i)))
                 (table-set! table whole 1)
                 (every (lambda (text)
                          (and (table-ref table text)
                               (equal? chars (map (lambda (i) (string-ref text i)) (iota (string-length text))))))
                        (list whole joined changed))))",
        )
        .unwrap();
    for length in 0..30 {
        for pattern in ["a", "é", "aé", "aaaaaaaaaaaaaaaaaaaa語", "😀a"] {
            let text: String = pattern.chars().cycle().take(length).collect();
            let agree = shown(&mut engine, &format!("(agree? (string->list \"{text}\"))"));
            assert_eq!(agree, "t", "{text}");
        }
    }
}
