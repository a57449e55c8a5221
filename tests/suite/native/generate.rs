//! Programs that run the same code many times, while its types, layouts and bindings change.

use crate::support::Dice;

const START: &str = "
(define-record-type box (make-box left right) box? (left left set-left!) (right right))
(defun make-thing (x w) (define (grow y) (set w (+ x y)) w) (define (size) w) (environment))
(defun make-heir (x) (let ((self (make-env (make-thing x 1)))) (self (define (size) (- w))) self))
(define x 1) (define y 2) (define z 0.5) (define k 3) (define w 4)
(define v (vector 1 2 3 4)) (define l (list 1 2 3)) (define h (make-table)) (define s \"a1b2\")
(define u (make-bytevector 4 7)) (define p (point 1 2 3)) (define r (make-box 1 2))
(define o (make-thing 5 6)) (define all (list o (make-heir 2) (make-thing 1.5 2)))
(define c (make-coroutine (lambda () (let loop ((n 0)) (yield n) (loop (+ n 1))))))
(define grown (vector)) (define keyed (make-table)) (table-set! keyed (list 1 \"a\") 2)
(define plus +) (define first-of car)
(defun f0 (x) (+ x 1))
(defun any-of (x . rest) (if rest (car rest) x))
(defun down (n x) (if (<= n 0) x (+ 1 (down (- n 1) x))))
(defun ping (n x) (if (<= n 0) x (pong (- n 1) (+ x k))))
(defun pong (n x) (if (<= n 0) (- x) (ping (- n 1) x)))
(defun tame (x) (if (and (real? x) (< -1e30 x 1e30)) x 1))
";

const ODD_NUMBERS: &[&str] = &[
    "9223372036854775807",
    "-9223372036854775808",
    "4611686018427387904",
    "9007199254740993",
    "4294967296",
    "100000000000000000000",
    "-0.0",
    "0.0",
    "1e300",
    "2.5",
    "-7",
    "0",
    "nil",
    "'oops",
];

/// Each takes many steps inside one instruction, and then has an effect that the other tasks can see.
const BULK_WORK: &[&str] = &[
    "(table-set! keyed long i) (set w i)",
    "(set w (table-ref keyed long 3)) (note w)",
    "(table-set! keyed (iota 70) i) (note (table-ref keyed (iota 70))) (set w 1)",
    "(set w (string-length (string-append long long))) (set w 2)",
    "(note (equal? (iota 99) (iota 99))) (set w (modulo (expt 3 (* 900 y)) 7))",
    "(twice (lambda (n) (dotimes (j 50) (set w j)) n) 1) (set w 0)",
    "(note (random 100)) (yield i)",
];

const CHANGES: &[&str] = &[
    "(set k 2.5)",
    "(set k 9223372036854775807)",
    "(set k -1)",
    "(set w 0.25)",
    "(set z 3)",
    "(set k nil)",
    "(vector-fill! v 1.5)",
    "(vector-push! v 5)",
    "(vector-pop! v)",
    "(set l (list 0.5 2))",
    "(set l nil)",
    "(set s \"é1b2\")",
    "(string-set! s 1 #\\é)",
    "(set u (make-bytevector 2))",
    "(table-clear! h)",
    "(set o (make-heir 3))",
    "(set o (make-env o))",
    "(bind-in o k 10)",
    "(bind-in o y 1.5)",
    "(bind-in o w 7)",
    "(bind-in o size (lambda () 0.5))",
    "(bind-in o grow -)",
    "(bind-in o + *)",
    "(bind-in o if 3)",
    "(dotimes (n 40) (env-bind! o (gensym) n))",
    "(bind-in r extra 1)",
    "(set r o)",
    "(set p 2)",
    "(set all (list (make-heir 1.5) (make-env o) (make-env (make-env o))))",
    "(set f0 (lambda (x) (* x 0.5)))",
    "(set f0 -)",
    "(set f0 (lambda all 2))",
    "(set f1 f0)",
    "(set left right)",
    "(set + -)",
    "(set < >)",
    "(set car cadr)",
    "(set abs -)",
    "(set max min)",
    "(make-realm)",
    "(collect-garbage)",
];

pub fn program(dice: &mut Dice, rounds: usize) -> String {
    definitions(dice)
        + &rounds_of_work(dice, rounds, "")
        + "\n(note (list x y z w v l (o w) (vector-length grown)))"
}

/// Gives a list of procedures that share all their data, and never return.
pub fn tasks(dice: &mut Dice) -> String {
    let text = definitions(dice) + "(define long (make-string 999 #\\a))";
    let task = |dice: &mut Dice| {
        let extra = dice.pick(BULK_WORK);
        format!("(lambda () (while t {}))", rounds_of_work(dice, 30, extra))
    };
    format!("{text}\n(list {})", dice.several(2, 5, "\n", task))
}

fn definitions(dice: &mut Dice) -> String {
    let mut text = START.to_owned();
    for procedures in 1..4 {
        let body = Maker { dice, procedures }.body(3);
        text += &format!("(defun f{procedures} (x) (let ((y (tame y))) {body}))\n");
    }
    text
}

fn rounds_of_work(dice: &mut Dice, rounds: usize, extra: &str) -> String {
    let mut maker = Maker {
        dice,
        procedures: 4,
    };
    let work =
        [(); 2].map(|()| format!("(note (try {} (catch e (error-report e))))", maker.body(4)));
    let change = |dice: &mut Dice| {
        let round = rounds / 3 + dice.below(rounds / 2);
        format!(
            "(when (eq? i {round}) (try {} (catch e)))",
            dice.pick(CHANGES)
        )
    };
    let changes = dice.several(1, 4, "\n", change);
    format!(
        "(let ((x 1) (z 0.5)) (dotimes (i {rounds}) (let ((y (modulo i 5)))\n{}\n{extra}{changes})))",
        work.join("\n")
    )
}

struct Maker<'a> {
    dice: &'a mut Dice,
    /// Those from `f0` on that may be called.
    procedures: usize,
}

impl Maker<'_> {
    /// Fills in a pattern: `N` is a number, `B` a body, `T` a test, `E` an effect, `F` a procedure,
    /// `O` an object, `P` a point and `V` a variable.
    fn fill(&mut self, patterns: &[&str], depth: usize) -> String {
        let (pattern, d) = (self.dice.pick(patterns), depth.saturating_sub(1));
        let part = |letter| match letter {
            'N' => self.number(d),
            'B' => self.body(d),
            'T' => self.test(d),
            'E' => self.effect(d),
            'F' => self.procedure(d),
            'O' => self.fill(
                &[
                    "o",
                    "o",
                    "(list-ref all (modulo (exact (floor y)) 3))",
                    "(make-thing N 2)",
                ],
                d,
            ),
            'P' => self.fill(
                &[
                    "p",
                    "p",
                    "(point N N)",
                    "(+ p (* N p))",
                    "(normalize (- p (point 1 N 3)))",
                ],
                d,
            ),
            'V' => self.dice.pick(&["x", "y", "z", "w"]).to_owned(),
            other => other.to_string(),
        };
        pattern.chars().map(part).collect()
    }

    fn body(&mut self, depth: usize) -> String {
        self.fill(&["N", "N", "E N", "E E N"], depth + 1)
    }

    fn number(&mut self, depth: usize) -> String {
        if depth == 0 || self.dice.one_in(8) {
            return match self.dice.below(150) {
                0 => self.dice.pick(ODD_NUMBERS).to_owned(),
                1..40 => self.dice.between(-2, 5).to_string(),
                _ => self.dice.pick(&["x", "y", "y", "z", "k", "w"]).to_owned(),
            };
        }
        self.fill(
            &[
                "(+ N N)", "(+ N N)", "(- N N)", "(* N N)", "(+ N N N)", "(* N 3 N)", "(- N)", "(/ N 2)", "(/ N 4.0)",
                "(modulo N 7)", "(quotient (exact (round N)) 3)", "(sqrt (abs N))", "(max N N)", "(floor N)", "(plus N N)",
                "(if T N N)", "(if T N N)", "(cond (T B) (T N) (else N))", "(or (and T N) N)",
                "(case N ((0 1) N) ((2 oops) B) (else N))",
                "(let ((V N)) B)", "(let* ((x N) (z N)) B)", "(F N)", "(F N)", "(F N)", "(any-of N)", "(any-of N N 3)",
                "(apply F (list N))", "(down 3 N)", "(ping 5 N)",
                "(let loop ((n 0) (x N) (z N)) E (if (>= n 3) N (loop (plus n 1) (tame z) (tame N))))",
                "(do ((n '(1 2 3) (cdr n)) (x N (tame N))) ((null? n) x) E)",
                "(fold (lambda (x z) N) N l)", "(first-of (map F l))", "(length (filter (lambda (x) T) l))",
                "(car (cons N N))", "(cadr (list N N))", "(car l)", "(vector-ref v 3)", "(vector-ref (vector N N) 1)",
                "(vector-ref v (modulo (exact (floor N)) (vector-length v)))", "(table-ref h N N)",
                "(+ (table-ref keyed (list 1 \"a\")) N)",
                "(char->integer (string-ref s 1))", "(string-length (number->string N))", "(bytevector-u8-ref u 2)",
                "(left r)", "(right (make-box N N))", "(O w)", "(O (size))", "(O B)", "(send O grow N)", "(send O size)",
                "(p-y P)", "(dot P P)", "(norm P)",
                "(let-values (((x z) (if T (values N N) (values 1 N)))) B)",
                "(try B (catch e B))", "(try (when T (error \"no\")) N (catch e N))",
                "(call/cc (lambda (out) (dolist (x l) (when T (out N))) N))", "(resume c)", "(twice F N)", "(eval 'V)",
            ],
            depth,
        )
    }

    fn test(&mut self, depth: usize) -> String {
        let plain = [
            "(< N N)",
            "(< N 2)",
            "(>= N N)",
            "(= N N)",
            "(eq? N N)",
            "(equal? N 1)",
            "(zero? N)",
            "(integer? N)",
        ];
        let nested = [
            "(not T)",
            "(and T T)",
            "(or T T)",
            "(box? r)",
            "(pair? l)",
            "(< 0 N 4)",
            "(member N l =)",
        ];
        let is_plain = depth == 0 || !self.dice.one_in(3);
        self.fill(if is_plain { &plain } else { &nested }, depth)
    }

    fn effect(&mut self, depth: usize) -> String {
        let plain = [
            "(set V (tame N))",
            "(set V (tame N))",
            "(vector-set! v 3 (tame N))",
            "(vector-set! v (modulo 7 (vector-length v)) (tame N))",
            "(set-car! l (tame N))",
            "(set l (list (tame N) (tame N)))",
            "(table-set! h (modulo (exact (floor N)) 5) (tame N))",
            "(set-left! r (tame N))",
            "(set r (make-box (tame N) v))",
            "(set-in O w (tame N))",
            "(bind-in O w (tame N))",
            "(set p (* 0.5 P))",
            "(bytevector-u8-set! u 2 9)",
            "(note N)",
            "(vector-push! grown (tame N))",
            "(note (+ (vector-length grown) (begin (vector-push! grown 1) N)))",
        ];
        let nested = [
            "(when T E)",
            "(dotimes (n 3) E E)",
            "(dolist (x l) E)",
            "(O E)",
            "(for-each (lambda (z) E) l)",
        ];
        let is_plain = depth == 0 || !self.dice.one_in(3);
        self.fill(if is_plain { &plain } else { &nested }, depth)
    }

    fn procedure(&mut self, depth: usize) -> String {
        let named = format!("f{}", self.dice.below(self.procedures));
        let others = [
            "(lambda (x) B)",
            "(lambda (z) N)",
            "(if T f0 abs)",
            "(O grow)",
        ];
        let is_named = depth == 0 || self.dice.one_in(2);
        if is_named {
            named
        } else {
            self.fill(&others, depth)
        }
    }
}
