//! Hostile scripts: each gets the right answer or a clear error, and the engine goes on.

use crate::allocator::peak_of;
use crate::support::{Folder, on_a_stack_of, shown};
use std::time::Duration;
use whisper::{Builder, Engine, ErrorKind, Limit, Value};

/// Each of these would run for far too long.
const ENDLESS: &[&str] = &[
    "(while t (try (while t) (catch e)))",
    "(let loop () (loop))",
    "(defmacro spin () (while t)) (spin)",
    "(defmacro grow (n) (if (= n 0) 1 `(+ (grow ,(- n 1)) (grow ,(- n 1))))) (while t (eval '(grow 14)))",
    "(let ((l (list 1))) (set-cdr! l l) (for-each identity l))",
    "(let ((l (list apply nil))) (set-car! (cdr l) l) (apply apply l))",
    "(let ((l (iota 20000))) (while t (sort l >)))",
    "(let ((v (make-vector 200000))) (while t (vector-fill! v 0)))",
    "(expt 7 40000000)",
    "(while t (number->string (expt 2 3000000)))",
    "(let ((x nil)) (dotimes (i 60) (set x (cons x x))) (while t (equal? x (cons (car x) (cdr x))) (length (iota 99))))",
    "(resume (make-coroutine (lambda () (dynamic-wind list (lambda () (while t)) list))))",
    "(machine-run (whenever \"1 1;\"))",
    "(machine-step (whothm \"r := (0,0,9,9); X := FT; begin draw r, X; r.x += 1; end\") (expt 10 30))",
    "(machine-run (wiwh (wiwh-from-brainfuck \"+[]\")))",
    "(machine-run (biia \"#   ba\\n    a\") (bytevector 0 0 17))",
    "(sleep 1e9)",
    "(let again () (with-exception-handler (lambda (e) (while t)) (lambda () (raise 1))) (again))",
    "(force (let chain () (delay-force (chain))))",
    "(define-syntax fork (syntax-rules () ((_) 1) ((_ a b ...) (+ (fork b ...) (fork b ...)))))
     (while t (eval '(fork 1 2 3 4 5 6 7 8 9 10 11 12)))",
    "(let ((text (list->string (list-tabulate 3000 (lambda (n) (if (= (random 2) 0) #\\a #\\b))))))
       (while t (regex-match \"(a|b)*a([ab]{900})c\" (string-repeat text 300))))",
    "(regex-match \"\\\\b(é*){900}é\\\\bé\" (string-repeat \"é\" 500000))",
    "(regex-find-all \".*[^A-Z]|[A-Z]\" (make-string 1000000 #\\A))",
    "(let ((text (json-write (iota 5000)))) (while t (json-read text)))",
];

/// Each of these would take far too much memory.
const GREEDY: &[&str] = &[
    "(let loop ((l nil)) (loop (cons l l)))",
    "(let loop ((s \"x\")) (loop (string-append s s)))",
    "(let loop ((n 3)) (loop (* n (expt 2 4000000))))",
    "(defun deep () (list (deep))) (deep)",
    "(let nest () (resume (make-coroutine nest)) 1)",
    "(make-vector (expt 10 30))",
    "(make-string 100000000)",
    "(make-bytevector 100000000)",
    "(make-list 10000000)",
    "(iota (expt 10 12))",
    "(expt 10 (expt 10 12))",
    "(arithmetic-shift 1 1000000000000)",
    "(format \"~999999999999a\" 1)",
    "(string-pad-left \"\" 1000000000000)",
    "(let ((h (make-table))) (dotimes (i 100000000) (table-set! h i i)))",
    "(let ((v (vector))) (while t (vector-push! v 0)))",
    "(let ((e (make-env))) (while t (env-bind! e (gensym) 0)))",
    "(let ((p (open-output-string))) (while t (display \"more and more and more\" p)))",
    "(let ((x \"0123456789012345678901234567890123456789\")) (dotimes (i 60) (set x (cons x x))) (string x))",
    "(let ((x 1)) (dotimes (i 60) (set x (list '+ x x))) (eval x))",
    "(machine-run (wiwh (wiwh-from-brainfuck \"+[>+]\")))",
    "(machine-run (wiwh (wiwh-from-brainfuck \"+[.]\")))",
    "(machine-run (whenever \"1 print(pow(9, 999999999999));\"))",
    "(whothm \"begin end\" :size '(16000 16000))",
    "(let loop ((l nil)) (loop (cons (make-vector 100000 l) l)))",
    "(make-stobj 100000000)",
    "(let ((x 1)) (dotimes (i 60) (set x (list x x))) (json-write x))",
    "(json-read (string \"[\" (string-repeat \"{},\" 1000000) \"1]\"))",
    "(regex-replace \"\" (make-string 10000) (make-string 10000))",
    "(regex-match-all \"()()()\" (make-string 1000000))",
    "(regex-match (string-repeat \"(a)\" 2500) \"a\")",
    "(format \"~0999999999999d\" 1)",
    "(define-syntax double (syntax-rules () ((_ x ...) (double x ... x ...)))) (eval '(double 1))",
    "(let loop ((s (signal (make-stobj 1) 0))) (loop (sin-block s)))",
];

fn on_a_small_stack(job: impl FnOnce() + Send + 'static) {
    on_a_stack_of(1 << 20, job);
}

fn all_reach(limit: Limit, builder: fn() -> Builder, scripts: &'static [&str]) {
    on_a_small_stack(move || {
        let mut engine = builder().build();
        for script in scripts {
            let outcome =
                engine.eval::<Value>(&format!("(try {script} (catch e (error-report e)))"));
            assert_eq!(
                outcome.as_ref().map_err(whisper::Error::kind).err(),
                Some(ErrorKind::Limit(limit)),
                "{script}: {outcome:?}"
            );
            assert_eq!(shown(&mut engine, "(list 1 2)"), "(1 2)");
        }
    });
}

#[test]
fn steps_bind_everything() {
    all_reach(
        Limit::Steps,
        || Engine::builder().max_steps(200_000),
        ENDLESS,
    );
}

#[test]
fn time_binds_everything() {
    all_reach(
        Limit::Time,
        || Engine::builder().timeout(Duration::from_millis(150)),
        ENDLESS,
    );
}

#[test]
fn memory_binds_everything() {
    all_reach(
        Limit::Memory,
        || Engine::builder().max_memory(12 << 20),
        GREEDY,
    );
}

#[test]
fn working_on_a_list_that_nearly_fills_the_memory_takes_little_more() {
    const LIMIT: usize = 8 << 20;
    for job in [
        "(append l l)",
        "(apply + l)",
        "(list-copy l)",
        "(list->vector l)",
        "(eval (cons 'list l))",
        "(eval (list 'lambda l))",
        "(eval (list 'quasiquote l))",
        "(eval (list 'case 1 (list l 2)))",
    ] {
        let peak = peak_of(|| {
            let mut engine = Engine::builder().max_memory(LIMIT).build();
            engine
                .eval::<()>("(define l (make-list 300000 1))")
                .unwrap();
            let kind = engine.eval::<()>(job).unwrap_err().kind();
            assert_eq!(kind, ErrorKind::Limit(Limit::Memory), "{job}");
        });
        assert!(peak < LIMIT + LIMIT / 4, "{job} took {peak} bytes");
    }
}

#[test]
fn an_interrupt_ends_everything_once() {
    let mut engine = Engine::new();
    for script in ENDLESS {
        let handle = engine.interrupt_handle();
        let interrupter = std::thread::spawn(move || {
            std::thread::sleep(Duration::from_millis(20));
            handle.interrupt();
        });
        assert_eq!(
            engine.eval::<()>(script).unwrap_err().kind(),
            ErrorKind::Interrupted,
            "{script}"
        );
        interrupter.join().unwrap();
        assert_eq!(shown(&mut engine, "1"), "1");
    }
}

#[test]
fn garbage_does_not_count_against_the_memory_limit() {
    let mut engine = Engine::builder().max_memory(8 << 20).build();
    let wasteful = "(dotimes (i 50) (make-bytevector 5000000) (list 1 2 3))
                    (dotimes (i 200000) (string->symbol (number->string i)) (bind self (environment)))
                    (dotimes (i 40) (machine-step (whothm \"r := (0,0,1,1); begin r.x += 1; end\" :size '(4000 4000))))";
    engine.eval::<()>(wasteful).unwrap();
    (0..20_000).for_each(|n| {
        engine
            .eval::<()>(&format!("(lambda () {n}) ; {:999}", ""))
            .unwrap()
    });
    assert!(engine.collect_garbage() < 1 << 20);
}

#[test]
fn depth_and_nesting_have_limits() {
    on_a_small_stack(|| {
        let mut engine = Engine::builder().max_depth(100).build();
        let nest = |open: &str, middle: &str, close: &str, depth: usize| {
            format!("{}{middle}{}", open.repeat(depth), close.repeat(depth))
        };
        assert_eq!(
            shown(
                &mut engine,
                "(defun down (n) (if (= n 0) 0 (+ 1 (down (- n 1))))) (down 90)"
            ),
            "90"
        );
        assert_eq!(shown(&mut engine, &nest("(+ 1 ", "0", ")", 1000)), "1000");
        assert_eq!(
            shown(&mut engine, &nest("((lambda () (let () ", "7", ")))", 249)),
            "7"
        );
        assert_eq!(
            shown(
                &mut engine,
                &format!(
                    "(machine-run (whenever \"1 put({}{});\"))",
                    nest("(", "1", ")", 999),
                    "+-1".repeat(100_000)
                )
            ),
            "\"-99999\""
        );
        for (text, limit) in [
            ("(down 110)".to_owned(), Limit::Depth),
            (nest("(", "", ")", 1001), Limit::Nesting),
            (nest("'", "x", "", 5000), Limit::Nesting),
            (
                format!("(whenever \"1 {};\")", nest("(", "1", ")", 1001)),
                Limit::Nesting,
            ),
            (
                format!("(wiwh \"{}\")", nest("{:", "(1,1)", ":}", 1001)),
                Limit::Nesting,
            ),
            (
                "(defmacro for-ever () '(list (for-ever))) (for-ever)".to_owned(),
                Limit::Nesting,
            ),
            (
                "(defmacro again () '(again)) (macroexpand '(again))".to_owned(),
                Limit::Nesting,
            ),
            ("(eval '#0=(list #0#))".to_owned(), Limit::Nesting),
            (
                "(defmacro inner () (eval '(inner))) (inner)".to_owned(),
                Limit::Depth,
            ),
            ("(make-vector (expt 2 40))".to_owned(), Limit::Memory),
        ] {
            assert_eq!(
                engine.eval::<()>(&text).unwrap_err().kind(),
                ErrorKind::Limit(limit),
                "{text:.80}"
            );
        }
    });
}

#[test]
fn a_new_engine_reaches_nothing() {
    let mut engine = Engine::new();
    for text in [
        "(read-file \"Cargo.toml\")",
        "(load \"examples/tour.wsp\")",
        "(file-exists? \"/\")",
        "(write-file \"made\" \"\")",
        "(open-output-file \"made\")",
        "(delete-file \"made\")",
        "(list-directory \".\")",
        "(load-machine \"examples/hello.wiwh\")",
        "(wiwh-decode \"examples/hello.apng\")",
        "(wiwh-encode \"\" \"made.apng\")",
        "(whothm-save (whothm \"begin end\") \"made.png\")",
        "(render \"made.png\")",
        "(save-scene \"made\")",
        "(get-environment-variable \"PATH\")",
        "(show)",
        "(whothm-show (whothm \"begin end\"))",
    ] {
        assert_eq!(
            engine.eval::<()>(text).unwrap_err().kind(),
            ErrorKind::Denied,
            "{text}"
        );
    }
    assert_eq!(
        engine
            .eval::<()>("(try (exit 3) (catch e))")
            .unwrap_err()
            .kind(),
        ErrorKind::Exit(3)
    );
}

#[cfg(unix)]
#[test]
fn a_granted_folder_cannot_be_left() {
    let folder = Folder::new();
    let (secret, inside) = (
        folder.write("secret", "/ listen closely ::"),
        folder.write("in/a", "mine"),
    );
    folder.write("in-other/b", "theirs");
    folder.write("out/kept", "");
    for (target, link) in [
        (&secret, "in/A"),
        (&folder.path(""), "out/up"),
        (&folder.path("new"), "out/dangling"),
        (&inside, "in/fine"),
    ] {
        std::os::unix::fs::symlink(target, folder.path(link)).unwrap();
    }
    // It calls the file `A`.
    folder.write(
        "in/caller.wiwh",
        "(1,1) -> %[000002] {:(2,1)(5,1):} -> %[000001] / ::",
    );
    folder.write("in/video.mkv", "");
    let mut engine = Engine::builder()
        .allow_read(folder.path("in"))
        .allow_write(folder.path("out"))
        .build();
    engine
        .set_global("root", folder.path("").display().to_string())
        .unwrap();
    engine
        .eval::<()>("(defun at (name) (string root name))")
        .unwrap();
    assert_eq!(
        shown(
            &mut engine,
            "(write-file (at \"out/b\") (read-file (at \"in/../in/fine\"))) (read-file (at \"out/b\"))"
        ),
        "\"mine\""
    );
    for text in [
        "(read-file (at \"in/../secret\"))",
        "(read-file (at \"in/A\"))",
        "(read-file (at \"in-other/b\"))",
        "(read-file (at \"in/missing/../../secret\"))",
        "(write-file (at \"in/a\") \"\")",
        "(write-file (at \"out/up/secret\") \"\")",
        "(write-file (at \"out/dangling\") \"\")",
        "(delete-file (at \"out/up/secret\"))",
        "(machine-run (load-machine (at \"in/caller.wiwh\")))",
        "(load-machine (at \"in/video.mkv\"))",
    ] {
        assert_eq!(
            engine.eval::<()>(text).unwrap_err().kind(),
            ErrorKind::Denied,
            "{text}"
        );
    }
    assert!(secret.exists() && !folder.path("new").exists());
}

#[cfg(unix)]
#[test]
fn a_granted_folder_cannot_itself_be_moved() {
    let folder = Folder::new();
    folder.write("a/inner/kept", "");
    folder.write("b/kept", "");
    let mut engine = Engine::builder()
        .allow_write(folder.path("a"))
        .allow_write(folder.path("b"))
        .build();
    for name in ["a", "a/.", "a/inner/.."] {
        let paths = [name, "b/moved"].map(|name| folder.path(name).display().to_string());
        let moved = engine.call::<()>("rename-file", paths.to_vec());
        assert_eq!(moved.unwrap_err().kind(), ErrorKind::Denied, "{name}");
    }
}

#[cfg(unix)]
#[test]
fn a_grant_inside_a_writable_folder_cannot_be_pointed_elsewhere() {
    let folder = Folder::new();
    folder.write("secret/note", "");
    folder.write("shared/note", "");
    folder.write("out/old/kept", "");
    for (target, link) in [("secret", "out/old/data"), ("shared", "out/shared")] {
        std::os::unix::fs::symlink(folder.path(target), folder.path(link)).unwrap();
    }
    let mut engine = Engine::builder()
        .allow_write(folder.path("out"))
        .allow_read(folder.path("out/new/data"))
        .allow_read(folder.path("out/shared"))
        .build();
    let at = |name: &str| folder.path(name).display().to_string();
    engine
        .call::<()>("rename-file", (at("out/old"), at("out/new")))
        .unwrap();
    let read = engine.call::<()>("read-file", (at("secret/note"),));
    assert_eq!(read.unwrap_err().kind(), ErrorKind::Denied);
    engine
        .call::<()>("read-file", (at("out/shared/note"),))
        .unwrap();
}

#[test]
fn an_error_pays_for_the_calls_between_it_and_a_handler_that_leaves_them() {
    let mut engine = Engine::new();
    let text = "(defun down (n)
                  (if (= n 0)
                      (dotimes (i 100 0) (call/cc (lambda (k) (set leave k) (car 1))))
                      (+ 1 (down (- n 1)))))
                (with-exception-handler (lambda (e) (leave 0)) (lambda () (down 16000)))";
    assert_eq!(shown(&mut engine, text), "16000");
    assert!(engine.steps_taken() > 100 * 1000);
}
