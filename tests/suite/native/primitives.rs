//! The primitives that native code carries out itself, on awkward values of each kind.

use super::agreed;
use whisper::{Engine, Jit};

const SAMPLES: &str = r#"
(define integers '(3 -7 0 1 -1 2 255 4294967296 9007199254740993 4611686018427387904 9223372036854775807 -9223372036854775808))
(define floats (list 2.5 -2.5 0.0 -0.0 0.5 3.0 -1.0 1e300 3e9 1e-320 (/ 1.0 0.0) (- (/ 1.0 0.0) (/ 1.0 0.0))))
(define points (list (point 1 2 3) (point 0 0 0) (point -0.5 1e200 3) (point 1e-200 0 0)))
(define characters '(#\a #\z #\0 #\space #\é))
(define strings (list "abc" "" "é" "aéb" (make-string 30 #\x)))
(define lists '(((1 2) (3 4) 5 6) (1 . 2) (1 2) (1 2 3) (a b c d) ((a . 1) (b . 2)) ()))
(define others (list 'a nil t (vector 1) (make-table) car (lambda () 1) (expt 2 70) 1 1.0 #\a "a" '(1) (point 1 2)))
(defun attempt (f . arguments) (note (try (apply f arguments) (catch e (error-message e)))))
(defmacro unary (f xs) `(let ((g (lambda (x) (,f x)))) (dotimes (round 2) (dolist (x ,xs) (attempt g x)))))
(defmacro binary (f xs ys)
  `(let ((g (lambda (x y) (,f x y)))) (dotimes (round 2) (dolist (x ,xs) (dolist (y ,ys) (attempt g x y))))))
"#;

/// Each of the names is tried on each of the sets of samples, by a procedure of its own.
fn check(form: &str, names: &str, samples: &[&str]) {
    for name in names.split(';') {
        let trials: String = samples
            .iter()
            .map(|samples| format!("({form} {name} {samples})\n"))
            .collect();
        let found = agreed(
            &format!("{SAMPLES}{trials}"),
            Jit::Always,
            Engine::builder,
            None,
        );
        assert!(
            found.is_compiled && found.notes.len() >= 8 * samples.len(),
            "{name}: {:?}",
            found.notes
        );
    }
}

#[test]
fn functions_of_a_number() {
    let names = "-;abs;floor;ceiling;round;truncate;exact;inexact;square;sqrt;sin;cos;tan;exp;asin;acos;atan;zero?;\
        positive?;negative?;even?;odd?;integer?;(lambda (x) (modulo x 8));(lambda (x) (modulo x 7));\
        (lambda (x) (quotient x -4));(lambda (x) (remainder x 10));(lambda (x) (arithmetic-shift x 3));\
        (lambda (x) (arithmetic-shift x -2));(lambda (x) (< x 1));(lambda (x) (* x 3 x))";
    check("unary", names, &["integers", "floats"]);
}

#[test]
fn functions_of_two_numbers() {
    let pairs = [
        "integers integers",
        "floats floats",
        "integers floats",
        "floats integers",
    ];
    check(
        "binary",
        "+;-;*;/;<;<=;=;>;>=;min;max;atan;hypot;eq?;eqv?;equal?;point",
        &pairs,
    );
    let names =
        "quotient;remainder;modulo;bitwise-and;bitwise-or;bitwise-xor;(lambda (x y) (<= 0 x y))";
    check("binary", names, &pairs[..1]);
    let between = "(lambda (x y) (< -1 x y));(lambda (x y) (>= x 2.5 y));(lambda (x y) (= x y 3))";
    check("binary", between, &pairs);
}

#[test]
fn functions_of_points() {
    check(
        "unary",
        "p-x;p-y;p-z;norm;normalize;-;(lambda (x) (* 2 x 0.5))",
        &["points"],
    );
    check("binary", "+;-;dot;cross", &["points points"]);
    check(
        "binary",
        "*;/",
        &["points floats", "points integers", "floats points"],
    );
}

#[test]
fn functions_of_text_and_lists() {
    check(
        "unary",
        "char->integer;char-numeric?;char-alphabetic?;char-whitespace?",
        &["characters"],
    );
    check(
        "binary",
        "char=?;char<?;char>=?;equal?",
        &["characters characters"],
    );
    check("unary", "string-length", &["strings"]);
    check("binary", "string-ref", &["strings integers"]);
    check(
        "unary",
        "caar;cadr;cdar;cddr;caddr;cdddr;cadddr;length;list;vector",
        &["lists"],
    );
    check(
        "binary",
        "memq;assq;member;assv;list;vector",
        &["'(a b 1 2 (1 2)) lists"],
    );
    check("binary", "append;equal?;cons*", &["lists lists"]);
    check("binary", "list-tail;list-ref", &["lists integers"]);
    check(
        "binary",
        "string-append;string=?;string-ci<?",
        &["strings strings"],
    );
    check(
        "unary",
        "reverse;list?;symbol->string;raise",
        &["lists", "others"],
    );
}

#[test]
fn calls_of_a_procedure_that_is_not_known() {
    let procedures = "(list + list car length member vector-fill! apply values (lambda (x) x) 5)";
    let lists = "(cons* (iota 9) (list (iota 40)) (list 1 '(1) =) lists)";
    let names = "apply;(lambda (f x) (f x));(lambda (f x) (call/cc (lambda (k) (k (f (k x))))))";
    check("binary", names, &[&format!("{procedures} {lists}")]);
}

#[test]
fn apply_runs_a_primitive_once() {
    let calls = "(apply gensym nil)".repeat(24);
    let program = format!("(dotimes (i 3000) {calls}) (note (string (gensym)))");
    let found = agreed(&program, Jit::Always, Engine::builder, None);
    assert!(found.is_compiled && found.notes[0].contains("72001"));
}

#[test]
fn tests_of_any_value() {
    let names = "null?;not;pair?;symbol?;string?;char?;vector?;table?;point?;float?;exact-integer?;number?;procedure?;integer?";
    check("unary", names, &["others"]);
    check("binary", "eq?;eqv?;equal?", &["others others"]);
}
