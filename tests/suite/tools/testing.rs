//! `whisper test` and `--profile`.

use crate::support::{Folder, shown};

#[test]
fn each_failure_has_its_place_and_both_values() {
    let folder = Folder::new();
    folder.write(
        "tests/a.wsp",
        "(deftest passes (check (later)) (check-error (car 1) 'type) (check-error (error \"no way\") \"way\"))
(deftest \"goes on\" (print 'clue)
  (check-equal (+ 1 1) 3)
  (check nil \"a note\")
  (check-error 5)
  (check-error (car 1) 'range))
(deftest breaks (car 1))
(defun later () t)",
    );
    folder.write(
        "tests/b.wsp",
        "(print 1) ; expect: 1\n(print \"; expect: no\") ; expect: 2",
    );
    folder.write(
        "program.wsp",
        "(defun check (x) (write-file \"ran\" x))\n(check \"\")",
    );
    let ran = folder.whisper(&["test"], "");
    ran.fails(
        1,
        &[
            "a.wsp: goes on",
            "a.wsp:3:3",
            "expected 3, found 2",
            "a.wsp:4:3",
            "a note",
            "a.wsp:5:3",
            "found 5",
            "kind `range`",
            "clue",
            "a.wsp:7:17",
            "b.wsp:2:24",
            "expected `2`, but it printed `; expect: no`",
        ],
    );
    assert_eq!(ran.out, "1 passed and 3 failed, in 2 files\n");
    assert!(!folder.path("ran").exists());
}

#[test]
fn a_test_runs_once_and_only_when_it_is_asked_for() {
    let folder = Folder::new();
    folder.write(
        "lib.wsp",
        "(defun two () 2) (deftest own (check-equal (two) 2) (print 'tested))",
    );
    folder.write(
        "more.wsp",
        "(load \"lib.wsp\") (deftest other (check (two)))",
    );
    folder
        .whisper(&["test", "."], "")
        .prints("2 passed and 0 failed, in 2 files\n");
    folder.whisper(&["lib.wsp"], "").prints("");
    folder
        .whisper(&["-e", "(check-equal 1 2)"], "")
        .fails(1, &["expected 2, found 1"]);
}

#[test]
fn nothing_passes_by_not_running() {
    let folder = Folder::new();
    folder.whisper(&["test"], "").fails(1, &["no Whisper file"]);
    for (text, problem) in [
        ("(print 1)", "has no tests"),
        ("(deftest a (exit 0))", "`exit`"),
        ("(deftest a (while t))", "steps"),
        ("(deftest a (try (check nil) (catch e)))", "found nil"),
        ("(exit 0)\n; expect: 1", "nothing more"),
        ("(print 1) ;expect: 2", "expected `2`"),
        ("(check-error (misspelt 1))", "'unbound"),
        ("(let ((x 1)) (deftest a (check-equal x 2)))", "found 1"),
        (
            "(check-equal (iota 900) (append (iota 899) '(0)))",
            "898 0), found …",
        ),
        ("(check-equal (make-table) (make-table))", "prints the same"),
        (
            "(defun helper () (check nil) 1)\n(deftest a (helper) 1)",
            "a.wsp:2:12",
        ),
        ("(print 1) ; expect: 1\n(print 2)", "after the last"),
    ] {
        folder.write("a.wsp", text);
        let path = if text == "(print 1)" { "a.wsp" } else { "." };
        folder
            .whisper(&["test", "--max-steps", "100000", path], "")
            .fails(1, &[problem]);
    }
}

#[test]
fn older_scripts_keep_the_new_names() {
    let text = "(defun f () (list (check 1) (deftest 2) (check-error 3) (breakpoint)))
        (defun check (x) x) (defun deftest (x) x) (defun check-error (x) x) (defun breakpoint () 4) (f)";
    assert_eq!(shown(&mut whisper::Engine::new(), text), "(1 2 3 4)");
    let folder = Folder::new();
    folder.write("test", "(print (command-line))");
    folder
        .whisper(&["--seed", "1", "test", "--odd"], "")
        .prints("(test --odd)\n");
    folder
        .whisper(&["-e", "(print (command-line))", "fmt"], "")
        .prints("(-e fmt)\n");
}

#[test]
fn a_profile_counts_calls_and_allocation_by_procedure() {
    let folder = Folder::new();
    folder.write(
        "a.wsp",
        "(defun spin (n) (while (> n 0) (set n (- n 1))))\n(defun hoard () (make-vector 65536 0))\n(dotimes (i 40) (spin 1000) (hoard))\n(car 1)",
    );
    let ran = folder.whisper(&["--profile", "a.wsp"], "");
    ran.fails(1, &["car: "]);
    let row = |name: &str| {
        let line = ran.err.lines().find(|line| line.ends_with(name)).unwrap();
        line.split_whitespace()
            .skip(2)
            .take(3)
            .collect::<Vec<_>>()
            .join(" ")
    };
    assert_eq!(
        [row("spin a.wsp:1"), row("hoard a.wsp:2")],
        ["0 B 40", "40.0 MiB 40"]
    );
}

#[test]
fn a_test_is_found_among_any_number_of_files() {
    let folder = Folder::new();
    folder.write("a.wsp", "(check t)");
    folder.write("last/b.wsp", "(check nil)");
    // Links are much quicker to make than files. One file can have only so many.
    for number in 0..100_000 {
        let (name, first) = (number.to_string(), (number - number % 1000).to_string());
        if name == first {
            folder.write(&name, "");
        } else {
            std::fs::hard_link(folder.path(&first), folder.path(&name)).unwrap();
        }
    }
    folder.whisper(&["test"], "").fails(1, &["b.wsp"]);
}
