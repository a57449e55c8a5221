//! Random programs. Names mostly keep to one kind of value, so that most forms do not fail.

use crate::support::Dice;

const NUMBERS: [&str; 3] = ["a", "b", "c"];
const PROCEDURES: [&str; 2] = ["f", "g"];
const SCOPES: [&str; 2] = ["e", "o"];
const INLINED: [&str; 12] = [
    "+",
    "-",
    "*",
    "<",
    "=",
    "not",
    "car",
    "set-car!",
    "set-cdr!",
    "table-ref",
    "table-set!",
    "bytevector-u8-ref",
];
const START: &str = "(set a 1) (set b 2) (set c 3) (set f (lambda (a) a)) (set g (lambda (b) c)) (set v (vector 1 2 3))
(set p (cons 4 5)) (set h (make-table)) (set u (make-bytevector 4))
(set e (let ((a 10)) (environment))) (set o (make-env e)) (set plus +) (set times *) (set less <)\n";

pub fn program(dice: &mut Dice, redefine: bool) -> String {
    let statement = |dice: &mut Dice| {
        format!(
            "(emit (try {} (catch x (error-kind x))))",
            Maker { dice, redefine }.number(5)
        )
    };
    format!(
        "{START}{} (emit a) (emit (e b)) (emit (o c))",
        dice.several(3, 7, "\n", statement)
    )
}

/// A program that runs the same forms many times, and changes names and scopes on the way.
pub fn repeating(dice: &mut Dice) -> String {
    let work = Maker {
        dice,
        redefine: false,
    }
    .body(4);
    let change = |dice: &mut Dice| {
        let round = dice.between(5, 11);
        let effect = match dice.below(3) {
            0 => format!(
                "(set {} {})",
                dice.pick(&NUMBERS),
                dice.pick(&["0.5", "9223372036854775807"])
            ),
            _ => Maker {
                dice,
                redefine: true,
            }
            .effect(2),
        };
        format!("(when (eq? round {round}) (try {effect} (catch x 0)))")
    };
    let changes = dice.several(1, 4, "\n", change);
    format!("{START}(dotimes (round 15) (emit (try {work} (catch x (error-kind x))))\n{changes})")
}

struct Maker<'a> {
    dice: &'a mut Dice,
    redefine: bool,
}

impl Maker<'_> {
    fn name(&mut self) -> &'static str {
        self.dice.pick(&NUMBERS)
    }

    fn body(&mut self, depth: usize) -> String {
        let effects: Vec<String> = (0..self.dice.below(3))
            .map(|_| self.effect(depth))
            .collect();
        format!("{} {}", effects.join(" "), self.number(depth))
    }

    fn number(&mut self, depth: usize) -> String {
        let Some(d) = depth.checked_sub(1).filter(|_| !self.dice.one_in(6)) else {
            return match self.dice.below(40) {
                0 => self
                    .dice
                    .pick(&[
                        "9223372036854775807",
                        "-9223372036854775808",
                        "4611686018427387904",
                        "2147483648",
                        "9007199254740993",
                        "-1.5",
                        "0.5",
                        "late",
                        "nil",
                    ])
                    .to_owned(),
                1..12 => self.dice.between(-2, 5).to_string(),
                _ => self.name().to_owned(),
            };
        };
        let (name, other) = (self.name(), self.name());
        match self.dice.below(35) {
            0..5 => format!(
                "({} {} {})",
                self.dice.pick(&["+", "-", "*", "+"]),
                self.number(d),
                self.number(d)
            ),
            5 => format!(
                "({} {} {} {})",
                self.dice.pick(&["+", "-", "*"]),
                self.number(d),
                self.number(d),
                self.number(d)
            ),
            6 => format!(
                "({} {} {})",
                self.dice.pick(&["modulo", "quotient"]),
                self.number(d),
                self.dice.pick(&["3", "-1", "7", "b"])
            ),
            7 | 8 => format!(
                "(if {} {} {})",
                self.test(d),
                self.number(d),
                self.number(d)
            ),
            9 => format!(
                "(cond ({} {}) ((and {} {})) (else {}))",
                self.test(d),
                self.body(d),
                self.test(d),
                self.number(d),
                self.number(d)
            ),
            10 | 11 => format!("(let (({name} {})) {})", self.number(d), self.body(d)),
            12 => format!(
                "(let* (({name} {}) ({} {}) ({other} {})) {})",
                self.number(d),
                self.dice.pick(&PROCEDURES),
                self.procedure(d),
                self.number(d),
                self.body(d)
            ),
            13 | 14 => format!("(prog {})", self.body(d)),
            15..18 => format!("({} {})", self.procedure(d), self.number(d)),
            18 | 19 => format!("({} {})", self.scope(d), self.body(d)),
            20 => format!("({} {name})", self.scope(d)),
            21 => format!("(eval-in {} {})", self.scope(d), self.number(d)),
            22 => format!("(eval '{})", self.number(d)),
            23 => format!(
                "({} {name} {})",
                self.dice.pick(&["set", "bind"]),
                self.number(d)
            ),
            24 => format!("(try {} (catch x {}))", self.body(d), self.body(d)),
            25 => format!("(car (cdr (cons 0 (cons {} nil))))", self.number(d)),
            26 => format!(
                "(or (and {} {}) (- (vector-ref v 1)))",
                self.test(d),
                self.number(d)
            ),
            27 => format!(
                "(case {} ((0 1) {}) ((2) {}) (else {name}))",
                self.number(d),
                self.number(d),
                self.body(d)
            ),
            28 | 29 => format!("(table-ref h {} {})", self.key(d), self.number(d)),
            30 => format!("(or (table-ref h {}) {name})", self.key(d)),
            31 => format!("({} p)", self.dice.pick(&["car", "cdr"])),
            32 => format!("(bytevector-u8-ref u {})", self.number(d.min(1))),
            _ => {
                let again = format!("(loop (cdr n) {} {})", self.number(d), self.number(d));
                let again = if self.dice.one_in(4) {
                    format!("(plus 1 {again})")
                } else {
                    again
                };
                format!(
                    "(let loop ((n '(1 2)) (a {}) (b {other})) {} (if n {again} {}))",
                    self.number(d),
                    self.effect(d),
                    self.number(d)
                )
            }
        }
    }

    fn key(&mut self, depth: usize) -> String {
        match self.dice.below(4) {
            0 => format!("'{}", self.name()),
            _ => self.number(depth.min(1)),
        }
    }

    fn store(&mut self, depth: usize) -> String {
        match self.dice.below(6) {
            0 => format!("(vector-set! v 1 {})", self.number(depth)),
            1 => format!("(set-car! p {})", self.number(depth)),
            2 => format!("(set-cdr! p {})", self.number(depth)),
            3 => format!(
                "(bytevector-u8-set! u {} {})",
                self.dice.below(4),
                self.number(depth)
            ),
            _ => format!("(table-set! h {} {})", self.key(depth), self.number(depth)),
        }
    }

    fn test(&mut self, depth: usize) -> String {
        let d = depth.saturating_sub(1);
        match self.dice.below(if depth == 0 { 5 } else { 9 }) {
            0..5 => format!(
                "({} {} {})",
                self.dice.pick(&["<", "<", ">", "<=", ">=", "=", "eq?"]),
                self.number(d),
                self.dice.pick(&["0", "2", "a", "c"])
            ),
            5 => format!("(< 1 {})", self.number(d)),
            6 => format!("(not {})", self.test(d)),
            7 => format!("(emit {})", self.test(d)),
            _ => format!(
                "({} {} {})",
                self.dice.pick(&["and", "or"]),
                self.test(d),
                self.test(d)
            ),
        }
    }

    fn procedure(&mut self, depth: usize) -> String {
        match depth.checked_sub(1).map(|d| (d, self.dice.below(8))) {
            Some((d, 0..4)) => format!("(lambda ({}) {})", self.name(), self.body(d)),
            Some((d, 4)) => format!("({} {})", self.scope(d), self.dice.pick(&PROCEDURES)),
            _ => self.dice.pick(&PROCEDURES).to_owned(),
        }
    }

    fn scope(&mut self, depth: usize) -> String {
        match depth.checked_sub(1).map(|d| (d, self.dice.below(10))) {
            Some((_, 0)) => "(environment)".to_owned(),
            Some((d, 1 | 2)) => format!(
                "(let (({} {})) {} (environment))",
                self.name(),
                self.number(d),
                self.effect(d)
            ),
            Some((d, 3)) => format!("(make-env {})", self.scope(d)),
            _ => self.dice.pick(&SCOPES).to_owned(),
        }
    }

    fn effect(&mut self, depth: usize) -> String {
        let (d, name, verb) = (
            depth.saturating_sub(1),
            self.name(),
            self.dice.pick(&["set", "bind"]),
        );
        match self.dice.below(if self.redefine { 20 } else { 16 }) {
            0..3 => format!("({verb} {name} {})", self.number(d)),
            3 | 4 => format!(
                "({verb} {} {})",
                self.dice.pick(&PROCEDURES),
                self.procedure(depth)
            ),
            5 => format!("({verb} {} {})", self.dice.pick(&SCOPES), self.scope(depth)),
            // Twice over, so that the second time finds what the first remembered.
            6 => format!(
                "(dotimes (n 2) (bind-in {} {name} {}))",
                self.scope(d),
                self.number(d)
            ),
            7 if depth > 0 => format!("(when {} {})", self.test(d), self.effect(d)),
            8 => format!("(dotimes ({name} 2) {})", self.body(d)),
            9 => format!("(dolist ({name} '(4 5)) {})", self.body(d)),
            10 => format!(
                "(let ((n '(1 2))) (while n (set n (cdr n)) {}))",
                self.body(d)
            ),
            11 | 13 => self.store(d),
            14 => format!("(emit {})", self.store(d)),
            // A call whose operator is now a procedure and now an environment.
            12 => format!("({verb} g {})", self.dice.pick(&["e", "f", "o"])),
            16 | 17 => format!(
                "({verb} {} {})",
                self.dice.pick(&INLINED),
                self.replacement()
            ),
            18 | 19 => format!(
                "(bind-in {} {} {})",
                self.scope(d),
                self.dice.pick(&INLINED),
                self.replacement()
            ),
            _ => format!("(emit {})", self.number(d)),
        }
    }

    fn replacement(&mut self) -> &'static str {
        self.dice.pick(&[
            "plus",
            "times",
            "less",
            "e",
            "(lambda rest (emit 7))",
            "(lambda rest (set + times) 1)",
        ])
    }
}
