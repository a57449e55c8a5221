//! `whisper check`.

use super::mangled_script;
use crate::support::{Dice, Folder, files_under, project, seeds};
use whisper::{Engine, Module, Value};

/// Each finding as `line:column message (help)`.
fn findings(text: &str) -> Vec<String> {
    let found = Engine::new().check(&Value::default(), "", text).unwrap();
    found
        .iter()
        .map(|finding| finding.error.to_string()[1..].to_owned())
        .collect()
}

#[track_caller]
fn finds(text: &str, parts: &[&str]) {
    let found = findings(text);
    assert!(
        found.len() == 1 && parts.iter().all(|part| found[0].contains(part)),
        "{text}: {found:#?}"
    );
}

#[test]
fn correct_programs_draw_no_warning() {
    for text in [
        "(define n 5) (print n)",
        "(defun f () (g 1)) (defun g (x) (bind y x) y)",
        "(defun f () (twice (print 1))) (defmacro twice (x) (helper x)) (defun helper (x) `(prog ,x ,x))",
        "(define-record-type pt (make-pt x) pt? (x pt-x) (y pt-y set-y!)) (set-y! (make-pt 1) ((make-pt 2) y))",
        "(defun make (n) (define (up by) (set n (+ n by))) (environment)) (define o (make 1)) (o (up n)) (send o up 2)",
        "(define o (make-env)) (bind-in o a 1) (o (bind b 2)) (print (o a) (o b))",
        "(defun show (machine) (machine status))",
        "(defun f (a &optional b &key c) (list a b c)) (f 1) (f 1 2 :c 3) (apply f '(1))",
        "(define f car) (set f cons) (f 1 2)",
        "(defun count! () (set calls (+ calls 1))) (set calls 0) (set call 1) (print call)",
        "(let ((_ignored 1) (x1 1)) (set x2 x1))",
        "(eval '(define late 1)) (print late)",
        "(define table (make-table)) (defmacro known (name) (table-set! table name t) `(define ,name 1)) (known a) (print a)",
        "(match '(1 2) ((a b) a))",
        "(check-error (car 1 2)) (try (nothing-like-it) (catch e 'absent))",
        "(defmacro quietly (x) nil) (let ((a 1)) (quietly a))",
        "(define ops '()) (set ops '(add)) (defmacro op (o) (if (memq o ops) 1 '(syntax-error \"no\"))) (op add)",
        "(define names (make-table)) (defmacro get (k) (table-ref names k)) (let ((alpha 1)) (get a))",
        "(eval `(define ,(symbol-append 'get- 'u) 1)) (print get-u)",
        "(define (a r) r) (define (b r) r) (eval '(defun a () 1)) (env-bind! (global-env) 'b list) (a) (b)",
        "(defun f () (define-values (a b) (values 1 2)) (list a b))",
        "(print nowhere) ; check: ignore",
        "; check: ignore\n(print\n nowhere)",
        "(define-shape box (w) (1) ((h (* w 2))) (spath ((0 0) (w h))) (drawf (circ 0 0 h))) (make-box 0 0)",
    ] {
        assert_eq!(findings(text), [""; 0], "{text}");
    }
}

#[test]
fn the_projects_own_programs_draw_no_warning() {
    let mut files = vec![
        project("tests/scripts"),
        project("benches"),
        project("examples"),
    ];
    let is_guest = |name: &str| ["biia", "whenever", "whothm", "wiwh"].contains(&name);
    let examples = files_under("examples").into_iter();
    files.extend(examples.filter(|path| is_guest(path.extension().unwrap().to_str().unwrap())));
    let arguments = ["check", "--strict"]
        .into_iter()
        .chain(files.iter().map(|path| path.to_str().unwrap()));
    Folder::new()
        .whisper(&arguments.collect::<Vec<_>>(), "")
        .prints("");
}

#[test]
fn unbound_names_are_found_with_the_near_one() {
    finds(
        "(defun f (width) (* 2 widht))",
        &["1:23", "`widht`", "`width`"],
    );
    finds("(print (lenght '(1)))", &["`length`"]);
    finds(
        "(define-shape box (w) (1) ((h (* ww 2))) (handle w h))",
        &["1:34", "`ww`"],
    );
    finds(
        "(define o (let ((hp 1)) (environment))) (set-in o hpp 2)",
        &["no `hpp`", "`hp`"],
    );
    finds(
        "(defun f (x) (try (lenght x) (catch e nil)))",
        &["`length`"],
    );
}

#[test]
fn wrong_arguments_are_found() {
    finds("(car 1 2)", &["car: expected 1 argument, found 2"]);
    finds(
        "(defun area (w h) (* w h))\n(area 1)",
        &["2:1", "(area w h)"],
    );
    finds(
        "(defun f (&key size) size) (f :sise 1)",
        &["`:sise`", "`:size`"],
    );
    finds("(read-file \"a\" :encodng 'x)", &["`:encoding`"]);
    finds(
        "(define-record-type pt (make-pt x) pt? (x pt-x)) (make-pt)",
        &["make-pt: expected 1"],
    );
    finds(
        "(define o (let () (define (go x) x) (environment))) (send o go)",
        &["go: expected 1"],
    );
    finds("(filter odd?)", &["filter: expected 2"]);
}

#[test]
fn slips_outsiders_and_unused_variables_are_found() {
    finds(
        "(let ((total 0)) (set totl (+ total 1)) total)",
        &["new global, `totl`", "`total`"],
    );
    finds(
        "(define count-up 0) (defun f () (set cont-up 1))",
        &["`count-up`"],
    );
    let account = "(defun open-account (sum) (define (pay n) (set sum (+ sum n))) (environment))";
    for caller in [
        "(defun f (amount) ((open-account 1) (pay amount)))",
        "(defun f (o amount) (o (pay amount)))",
        "(define amount 0) (defun f (amount) ((open-account 1) (pay amount)))",
    ] {
        finds(
            &format!("{account} {caller}"),
            &["caller's `amount`", "send"],
        );
    }
    finds(
        "(defun f (unread) (let ((a 1) (b 2)) a))",
        &["1:32", "`b` is never used"],
    );
    finds(
        "(defun f () (define (helper) 1) 2)",
        &["`helper` is never used"],
    );
}

#[test]
fn a_broken_form_hides_nothing_after_it() {
    let found = findings("(defun f (x)\n  (print \"a)\n(defun g () (f 1)\n(prnit (g))");
    let lines: Vec<_> = found.iter().map(|finding| &finding[..2]).collect();
    assert_eq!(lines, ["2:", "3:", "4:"], "{found:#?}");
}

#[test]
fn any_text_can_be_checked() {
    for seed in seeds(150) {
        let text = mangled_script(&mut Dice::new(seed));
        let mut engine = Engine::builder()
            .output(std::io::sink())
            .max_steps(1_000_000)
            .build();
        let is_refused = engine.compile("", &text).is_err();
        match engine.check(&Value::default(), "", &text) {
            Ok(found) => assert!(
                !is_refused || found.iter().any(|finding| !finding.is_warning),
                "{text}"
            ),
            Err(error) => assert!(
                matches!(error.kind(), whisper::ErrorKind::Limit(_)),
                "{error}: {text}"
            ),
        }
    }
}

#[test]
fn other_files_are_followed_both_ways() {
    let folder = Folder::new();
    folder.write("lib/tools.wsp", "(let ((by 1)) (include \"deep/er.wsp\"))");
    folder.write("lib/deep/er.wsp", "(defun scaled (x) (* x scale))");
    folder.write("lib/shapes.wsp", "(define (area w h) (* w h))");
    let head = "(define scale 2) (load \"lib/tools.wsp\") (define m (import \"lib/shapes.wsp\"))\n";
    folder.write(
        "main.wsp",
        format!("{head}(print (scaled 1) (m (area 1 2)))"),
    );
    folder.whisper(&["check", "--strict", "."], "").prints("");
    folder.write(
        "main.wsp",
        format!("{head}(scaled)\n(m (area 1))\n(area 1 2)\n(import \"none.wsp\")"),
    );
    let places = [
        "main.wsp:2:1",
        "main.wsp:3:4",
        "main.wsp:4:2",
        "main.wsp:5:9",
    ];
    folder.whisper(&["check", "main.wsp"], "").fails(0, &places);
    folder
        .whisper(&["check", "--strict", "main.wsp"], "")
        .fails(1, &places);
}

#[test]
fn macros_have_no_grants_and_are_stopped() {
    let folder = Folder::new();
    folder.write(
        "a.wsp",
        "(defmacro m () (print 1) (write-file \"made\" \"\")) (m)",
    );
    folder.whisper(&["check", "a.wsp"], "").prints("");
    assert!(!folder.path("made").exists());
    folder.write("b.wsp", "(defmacro m () (while t)) (m)");
    folder
        .whisper(&["check", "--max-steps", "10000", "b.wsp"], "")
        .fails(3, &["b.wsp:1"]);
    folder.write("c.wsp", "(defmacro m () (exit 0)) (m)");
    folder
        .whisper(&["check", "c.wsp"], "")
        .fails(1, &["`exit`"]);
}

#[test]
fn a_hosts_declarations_are_read() {
    let (folder, mut engine) = (Folder::new(), Engine::new());
    let paper =
        Module::new("paper").function("area", &["w", "h"], "Its \"area\".", |w: f64, h: f64| w * h);
    engine.register_module(paper.value("a4", 1)).unwrap();
    engine.register_fn("beep", |_: u8| ());
    engine
        .eval::<()>("(defmacro entity (name) `(define ,name 1)) (define |odd name| 1)")
        .unwrap();
    folder.write("whisper-host.wsp", engine.declarations(&Value::default()));
    folder.write(
        "mods/a.wsp",
        "(entity orc) (beep (paper (area a4 2))) ((import \"paper\") a4) (print orc |odd name|)",
    );
    folder
        .whisper(&["check", "--strict", "mods/a.wsp"], "")
        .prints("");
    folder.write("mods/b.wsp", "(beep) (paper (area 1))");
    folder
        .whisper(&["check", "mods/b.wsp"], "")
        .fails(0, &["beep: expected 1", "(area w h)"]);
}

#[test]
fn guests_have_warnings_of_their_own() {
    let check = |language: &str, text: &str| {
        Folder::new().whisper(&["check", "--strict", "--lang", language, "-"], text)
    };
    check("whenever", "1 defer (7) -8;").fails(1, &["1:10", "does not have", "no line 8"]);
    check("whenever", "1 defer (2 || 3) 0; 2 defer (1) 0; 3 0;")
        .fails(1, &["line 1 can never", "line 2 can never"]);
    check("whenever", "1 defer (1) 0; 2 defer (3) -1#N(1); 3 1#5;").prints("");
    check("biia", "AB\n\n###\n# #\n###").fails(1, &["3:1", "never be placed"]);
    check("biia", "A\n\n###\n# #\n###").prints("");
    let folder = Folder::new();
    folder.write("guests/a.whenever", "1 defer (7) 0;");
    folder
        .whisper(&["check", "."], "")
        .fails(0, &["a.whenever:1:10"]);
    let jump = "/ This sampled Owl - Lark ::\n/ Song: Owl ::\n/ Listen closely ::\n";
    check("wiwh", &format!("{jump}/ Song: Larc ::"))
        .fails(1, &["1:3", "`lark` is never placed", "`larc`"]);
    check("wiwh", &format!("{jump}/ Song: Lark ::")).fails(1, &["3:3", "can never run"]);
}

#[cfg(unix)]
#[test]
fn a_path_leaves_a_linked_folder_as_it_does_in_a_run() {
    let folder = Folder::new();
    folder.write("real/lib.wsp", "(define one 1)");
    folder.write("real/inner/a.wsp", "(load \"../lib.wsp\") (print one)");
    std::os::unix::fs::symlink("real/inner", folder.path("link")).unwrap();
    folder.whisper(&["link/a.wsp"], "").prints("1\n");
    folder
        .whisper(&["check", "--strict", "link/a.wsp"], "")
        .prints("");
}
