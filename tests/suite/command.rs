//! The `whisper` command.

use crate::support::{Folder, WHISPER, eventually};
use std::io::{BufRead, BufReader, Read, Write};
use std::process::Stdio;

#[test]
fn evaluates_text_files_and_piped_scripts() {
    let folder = Folder::new();
    folder
        .whisper(&["-e", "(display 1) \"two\""], "")
        .prints("1\"two\"\n");
    // No folder takes the place of `-e` or of standard input.
    folder.write("-/frame.png", "");
    folder.whisper(&["-e", "nil"], "").prints("");
    folder.whisper(&["-e", "-5"], "").prints("-5\n");
    folder.whisper(&[], "(print 'piped) 7").prints("piped\n");
    folder
        .whisper(&["--lang", "whenever", "-e", "1 print(6*7);"], "")
        .prints("42\n");
    folder.write(
        "echo",
        "#!/usr/bin/env whisper\n(write (command-line)) (display (read-line))",
    );
    folder
        .whisper(&["echo", "--seed", "run", "--", "-e"], "in\n")
        .prints("(\"echo\" \"--seed\" \"run\" \"--\" \"-e\")in");
    folder
        .whisper(&["--seed", "1", "run", "--max-steps", "1000", "echo"], "")
        .prints("(\"echo\")#<eof>");
}

#[test]
fn each_kind_of_ending_has_its_status() {
    let folder = Folder::new();
    folder.write("notes.txt", "1");
    folder.write("a.wsp", "1");
    folder.whisper(&["-e", "(exit 42)"], "").fails(42, &[]);
    folder
        .whisper(&["missing.wsp"], "")
        .fails(1, &["cannot read missing.wsp"]);
    folder
        .whisper(&["--max-steps", "50", "-e", "(while t)"], "")
        .fails(3, &["limit of 50 steps", "-e:1:8"]);
    folder
        .whisper(&["--max-memory", "8M", "-e", "(make-vector 10000000)"], "")
        .fails(3, &["8 MiB"]);
    folder
        .whisper(&["--timeout", "0.1", "-e", "(sleep 1000)"], "")
        .fails(3, &["time limit"]);
    folder
        .whisper(&["--sandbox", "-e", "(read-file \"a.wsp\")"], "")
        .fails(1, &["sandbox"]);
    for wrong in [
        &["--frobnicate"][..],
        &["notes.txt"],
        &["--size", "3x3", "a.wsp"],
        &["--max-memory", "lots", "a.wsp"],
        &["--size", "0x3", "a.wsp"],
        &["check"],
    ] {
        folder.whisper(wrong, "").fails(2, &["error"]);
    }
}

#[test]
fn an_error_shows_its_place_its_line_and_the_calls() {
    let folder = Folder::new();
    folder.write("a.wsp", "(defun inner (v)\n  (+ 1 (vector-ref v \"é\" )))\n(defun outer () (list (inner #(1))))\n(outer)");
    let report = [
        "vector-ref: argument 2: expected an integer from 0 up, found the string \"é\"",
        "a.wsp:2:8",
        "(+ 1 (vector-ref v",
        "in outer at a.wsp:3:23",
    ];
    folder.whisper(&["a.wsp"], "").fails(1, &report);
    folder
        .whisper(&["-e", "(let ((colour 1)) (+ color* 1 color))"], "")
        .fails(1, &["`color*` is not bound", "did you mean"]);
}

#[test]
fn bad_source_in_any_language_is_a_located_error_before_the_run() {
    let folder = Folder::new();
    for (name, text, parts) in [
        (
            "a.wsp",
            "(print 1)\n (list (+ 1 2)",
            ["a.wsp:2:2", "never closed"],
        ),
        ("a.wsp", "(print 1))", ["a.wsp:1:10", "closes nothing"]),
        ("a.wsp", "(print \"a\\qb\")", ["a.wsp:1:10", "escape"]),
        ("a.wsp", "(if)", ["a.wsp:1:1", "(if test then [else])"]),
        (
            "a.wsp",
            "(print '(1 . ))",
            ["a.wsp:1:14", "expected a value"],
        ),
        (
            "a.whothm",
            "r := (0,0,1,1);\nbegin draw r, r; end",
            ["a.whothm:2:15", "expected a truth table"],
        ),
        (
            "a.whothm",
            "r := TT;\nr := FF; begin end",
            ["a.whothm:2:1", "already declared"],
        ),
        (
            "a.whothm",
            "r := (0,0,1,1); begin r.z += 1; end",
            ["a.whothm:1:25", "`x`"],
        ),
        ("a.whothm", "", ["a.whothm:1:1", "`begin`"]),
        ("a.we", "1 print(1);\n1 print(2);", ["a.we:2:1", "repeated"]),
        (
            "a.wr",
            "1 print(sine(1));",
            ["a.wr:1:9", "did you mean `sin`"],
        ),
        ("a.wnvr", "1 print(1)", ["a.wnvr:1:11", "`;`"]),
        ("a.biia", "\n ", ["a.biia:2:2", "no tiles"]),
        (
            "a.wiwh",
            "/ listen closely ::\n/ +1 furlong ::",
            ["a.wiwh:2:3", "`+1 furlong`"],
        ),
        (
            "a.wiwh",
            "/ song: X ::\n/ Album:  x ::",
            ["a.wiwh:2:3", "repeated"],
        ),
        (
            "a.wiwh",
            "/ reversed\n/ reversed ::",
            ["a.wiwh:1:1", "`::`"],
        ),
    ] {
        folder.write(name, text);
        let ran = folder.whisper(&[name], "");
        ran.fails(1, &parts);
        assert_eq!(ran.out, "");
    }
}

#[test]
fn check_reports_without_running() {
    let folder = Folder::new();
    folder.write("good.wsp", "(defmacro twice (x) (double x)) (defun double (x) `(+ ,x ,x)) (set o (make-env)) (bind-in o field 1) (print (twice 1) (o field)) (write-file \"ran\" \"\")");
    folder.write("slip.wsp", "(defun f (x) (print (lenght x)))");
    folder.write("bad.wsp", "(defun f () (let (x) 1))\n(print (if))");
    folder.write("tab.biia", "a\tb");
    let ran = folder.whisper(&["check", "good.wsp"], "");
    assert_eq!(
        (ran.status, ran.out + &ran.err, folder.path("ran").exists()),
        (0, String::new(), false)
    );
    folder
        .whisper(&["check", "slip.wsp", "tab.biia"], "")
        .fails(0, &["warning", "slip.wsp:1:22", "tab.biia:1:2"]);
    folder
        .whisper(&["check", "bad.wsp", "good.wsp"], "")
        .fails(1, &["bad.wsp:1:19", "bad.wsp:2:8"]);
}

#[test]
fn guests_take_their_options() {
    let folder = Folder::new();
    folder.write(
        "a.whothm",
        "r := (-1, -1, 1, 1); OR := TT/FT; begin draw r, OR; r.x += 1; r.y += 1; end",
    );
    folder
        .whisper(
            &[
                "--size",
                "3x3",
                "--origin",
                "-1,-1",
                "--iterations",
                "2",
                "a.whothm",
            ],
            "",
        )
        .prints("*  \n * \n   \n");
    folder
        .whisper(&["--size", "9x2", "-o", "a.png", "a.whothm"], "")
        .prints("");
    let mut reader = png::Decoder::new(BufReader::new(
        std::fs::File::open(folder.path("a.png")).unwrap(),
    ))
    .read_info()
    .unwrap();
    let mut bits = [0; 4];
    reader.next_frame(&mut bits).unwrap();
    assert_eq!(bits, [0b0111_1111, 0x80, 0b1011_1111, 0x80]);
    folder
        .whisper(&["--size", "20000x20000", "a.whothm"], "")
        .fails(3, &["2^28"]);
    folder
        .whisper(&["--window", "a.whothm"], "")
        .fails(1, &["no display", "-o"]);
    folder
        .whisper(&["-e", "(show)"], "")
        .fails(1, &["no display", "render"]);

    folder.write(
        "a.whenever",
        (1..=9)
            .map(|line| format!("{line} put({line});"))
            .collect::<String>(),
    );
    let seeded = |seed| folder.whisper(&["--seed", seed, "a.whenever"], "").out;
    assert!(seeded("1") == seeded("1") && seeded("1") != seeded("2"));
    folder
        .whisper(&["--max-steps", "9", "--seed", "1", "a.whenever"], "")
        .prints(&seeded("1"));
    folder
        .whisper(&["--max-steps", "8", "a.whenever"], "")
        .fails(3, &["8 steps"]);

    folder.write("a.biia", "ebE");
    let ran = folder.whisper(&["--witness", "-o", "w.png", "a.biia"], "A");
    ran.fails(0, &["odd number", "ebE\n"]);
    assert!(ran.out == "@" && folder.path("w.png").exists());

    folder.write("a.wiwh", "/ -2 cents :: / listen closely ::");
    folder.whisper(&["a.wiwh", "-t"], "").prints("-");
    folder.write("a.b", "+[\n]]");
    folder
        .whisper(&["wiwh", "from-brainfuck", "a.b"], "")
        .fails(1, &["a.b:2:2", "closes nothing"]);
}

#[test]
fn an_interactive_guest_answers_before_its_input_ends() {
    let folder = Folder::new();
    folder.write(
        "a.whenever",
        "1 again (1) put(\"? \"), print(read() * 2 + U(read()) + \"!\");",
    );
    let mut child = folder
        .command(WHISPER, &["a.whenever"])
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .spawn()
        .unwrap();
    let (mut input, mut output) = (child.stdin.take().unwrap(), child.stdout.take().unwrap());
    for (typed, answer) in [("", "? "), ("21;", "42;!\n? ")] {
        let mut heard = vec![0; answer.len()];
        input
            .write_all(typed.as_bytes())
            .and_then(|()| output.read_exact(&mut heard))
            .unwrap();
        assert_eq!(heard, answer.as_bytes());
    }
    child.kill().and_then(|()| child.wait()).unwrap();
}

#[test]
fn a_closed_pipe_ends_the_run_quietly() {
    for program in [
        &["-e", "(while t (try (print 1) (catch e)))"][..],
        &["--lang", "whenever", "-e", "1 again (1) print(1);"],
    ] {
        let mut child = Folder::new()
            .command(WHISPER, program)
            .current_dir(".")
            .stdout(Stdio::piped())
            .stderr(Stdio::piped())
            .spawn()
            .unwrap();
        BufReader::new(child.stdout.take().unwrap())
            .read_line(&mut String::new())
            .unwrap();
        let output = child.wait_with_output().unwrap();
        assert_eq!((output.status.code(), output.stderr), (Some(0), Vec::new()));
    }
}

#[cfg(unix)]
#[test]
fn ctrl_c_and_the_timeout_end_a_run_even_while_it_waits_for_input() {
    let folder = Folder::new();
    for (arguments, signal, status) in [
        (&["-e", "(print 1) (while t)"][..], true, 130),
        (&["-e", "(print 1) (read-line)"], true, 130),
        (
            &["--timeout", "0.2", "-e", "(print 1) (read-line)"],
            false,
            3,
        ),
    ] {
        let mut child = folder
            .command(WHISPER, arguments)
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(Stdio::null())
            .spawn()
            .unwrap();
        child
            .stdout
            .as_mut()
            .unwrap()
            .read_exact(&mut [0; 2])
            .unwrap();
        if signal {
            crate::support::interrupt(&child);
        }
        eventually(|| {
            child
                .try_wait()
                .unwrap()
                .map(drop)
                .ok_or("it goes on".into())
        });
        assert_eq!(child.wait().unwrap().code(), Some(status));
    }
}

#[test]
fn help_has_examples_and_completions_name_the_options() {
    let folder = Folder::new();
    for word in ["--help", "help"] {
        let help = folder.whisper(&[word], "").out;
        assert!(help.contains("Examples:") && help.contains("Commands:"));
    }
    assert!(["bash", "zsh", "fish"].iter().all(|shell| {
        folder
            .whisper(&["completions", shell], "")
            .out
            .contains("max-memory")
    }));
}
