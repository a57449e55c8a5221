//! The arguments that every procedure is tried with.

/// A type of argument. Each example is Whisper text.
pub struct Kind {
    /// An ordinary value, for finding out what a procedure accepts.
    pub small: &'static str,
    /// Large and degenerate values. Each takes about `n` bytes, or is a count of that order.
    pub extreme: &'static [&'static str],
    /// Any call may change such a value, so each gets a new one.
    pub is_used_up: bool,
}

const fn kind(small: &'static str, extreme: &'static [&'static str]) -> Kind {
    Kind {
        small,
        extreme,
        is_used_up: false,
    }
}

const fn used_up(small: &'static str, extreme: &'static [&'static str]) -> Kind {
    Kind {
        is_used_up: true,
        ..kind(small, extreme)
    }
}

/// What the examples use. `folder` is a scratch folder that the script may write to.
pub const HELPERS: &str = r#"
    (defun per (bytes) (quotient n bytes))
    (defun text (piece) (string-repeat piece (per (bytevector-length (string->utf8 piece)))))
    (defun within (before piece after)
      (let ((s (text piece)))
        (string-copy! s 0 before)
        (string-copy! s (- (string-length s) (string-length after)) after)
        s))
    (defun nest (count wrap) (let ((x 1)) (dotimes (i count x) (set x (wrap x)))))
    (defun file (name) (path-join folder name))
    (define picture "r := (0,0,2,2); X := FT; begin draw r, X; r.x += 1; end")"#;

/// The files that the examples name. Each repeats a piece of text, up to so many times `n` bytes.
pub const FILES: &[(&str, &[u8], usize)] = &[
    ("lines", b"\r\n", 1),
    ("words.wsp", b"a ", 1),
    ("latin", b"\x80\xE9", 1),
    ("huge.wiwh", b" ", 3),
];

/// The first is for counts and indices.
pub const KINDS: &[Kind] = &[
    kind("1", &["(per 24)", "n", "(* n 16)", "(expt 2 62)", "-1"]),
    kind("0", &["(arithmetic-shift 1 (* n 2))"]),
    kind("0.5", &["1e308"]),
    kind(
        r#""a""#,
        &[
            r#"(text "a")"#,
            r#"(text "a ")"#,
            r#"(text "a/")"#,
            r#"(text "\n")"#,
            r#"(text "(")"#,
            r#"(text "\x1;")"#,
            r#"(text "ΐ")"#,
            r#"(text "1")"#,
            r#"(text "~%")"#,
            r#"(text "%c")"#,
            r#"(text "+")"#,
            "(make-string n #\\xDCFF)",
            r#"(within "[ " "0," " 0]")"#,
            r#"(within "( " "a " " )")"#,
        ],
    ),
    kind(r#""""#, &[]),
    kind(r#""~a""#, &[]),
    kind("picture", &[]),
    kind("#\\a", &[]),
    kind("'a", &[r#"(string->symbol (make-string (per 2) #\a))"#]),
    kind("nil", &[]),
    kind(
        "(list 1 1)",
        &[
            "(make-list (per 24) 1)",
            "(make-list (per 24) 'a)",
            "(nest (per 24) list)",
            "(nest 60 (lambda (x) (list x x)))",
            "(let ((l (list 1))) (set-cdr! l l) l)",
            "(make-list 200 (make-list (per 24) 1))",
            "(make-list 200 (make-bytevector (per 8) 255))",
            "(make-list 200 (string->symbol (make-string (per 6) #\\a)))",
        ],
    ),
    kind(r"(list #\a)", &[r"(make-list (per 24) #\x1F600)"]),
    kind(
        r#"(list "a")"#,
        &[
            r#"(make-list (per 24) "a")"#,
            r#"(make-list 200 (make-string (per 6) #\a))"#,
        ],
    ),
    kind("(list (cons 'a 1))", &["(make-list (per 24) (cons 'a 1))"]),
    kind(
        "(vector 1 1)",
        &["(make-vector (per 16) 1)", "(nest (per 48) vector)"],
    ),
    kind(
        "(bytevector 97 97)",
        &["(make-bytevector n 255)", "(make-bytevector n 10)"],
    ),
    kind(
        "(make-table)",
        &["(let ((h (make-table))) (dotimes (i (per 128) h) (table-set! h (- i) i)))"],
    ),
    kind(
        "(make-env)",
        &[
            "(let ((e (make-env))) (dotimes (i (per 256) e) (env-bind! e (gensym) i)))",
            "(let ((e (make-env))) (dotimes (i (per 128) e) (set e (make-env e))))",
        ],
    ),
    kind("list", &[]),
    kind("<", &[]),
    kind("(point 1 2)", &["(point +inf.0 1e300)"]),
    kind("(make-clock)", &[]),
    kind("'#0=(#0# . #0#)", &[]),
    kind("(scene-snapshot)", &[]),
    kind(
        "(try (car 1) (catch e e))",
        &[r#"(try (error (text "a")) (catch e e))"#],
    ),
    used_up("(make-coroutine list)", &[]),
    used_up(
        r#"(open-input-string "(a) b")"#,
        &[
            r#"(open-input-file (file "lines"))"#,
            r#"(open-input-string (let ((n (per 2))) (make-string n #\()))"#,
            r#"(open-input-string (let ((s (string-repeat "a " (per 4)))) (string-set! s 0 #\() s))"#,
        ],
    ),
    used_up(
        "(open-output-string)",
        &["(let ((p (open-output-string))) (write-string (make-string (per 2)) p) p)"],
    ),
    used_up(
        r#"(file "small")"#,
        &[
            r#"(file "lines")"#,
            r#"(file "words.wsp")"#,
            r#"(file "huge.wiwh")"#,
            r#"(file "latin")"#,
        ],
    ),
    used_up(r#"(file "new.png")"#, &[]),
    used_up(
        "(whothm picture :size '(8 8))",
        &["(whothm picture :size (list 2048 (per 512)))"],
    ),
    used_up(
        r#"(wiwh (wiwh-from-brainfuck ",."))"#,
        &[
            r#"(wiwh (wiwh-from-brainfuck "+[>+.]"))"#,
            r#"(let ((m (wiwh (wiwh-from-brainfuck ",[.,]")))) (machine-feed m (make-string (per 3))) m)"#,
        ],
    ),
    used_up(r#"(biia "ebEC")"#, &[]),
    used_up(
        r#"(whenever "1 put(1);")"#,
        &[r#"(whenever "1 again (1) 2,put(N(2)); 2 1;")"#],
    ),
    used_up(
        "(make-machine read-line)",
        &["(let ((held (make-string n))) (make-machine (lambda () (display held))))"],
    ),
    kind("(make-stobj 2)", &["(make-stobj (per 128))"]),
    kind(
        "(signal (make-stobj 1) 0)",
        &[
            "(let ((s (signal (make-stobj 1) 0))) (dotimes (i (per 512) s) (set s (sin-block s))))",
            "(let ((s (signal (make-stobj 1) 0))) (dotimes (i 60 s) (set s (plus-block s s))))",
        ],
    ),
    kind(
        "(make-2d-line 0 0 1 1)",
        &["(make-2d-line -1e300 0 1e300 1)"],
    ),
    kind("((make-2d-line 0 0 1 1) end1)", &[]),
];
