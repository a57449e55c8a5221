//! `WHISPER_JIT_LOG`, through the command.

use crate::support::{Folder, Ran, WHISPER, run_command};

/// `scale` is compiled for integers, then meets a float, and then loses its constant. `apply` keeps
/// it from being inlined.
const PROGRAM: &str = "(define factor 3)
(defun scale (n)
  (* n factor))
(apply scale '(1))
(apply scale '(2))
(apply scale '(1.5))
(apply scale '(2.5))
(set factor 4)
(print (apply scale '(2)))
";

fn logged(words: &str, file: &str, program: &str, jit: &str) -> Ran {
    let folder = Folder::new();
    folder.write(file, program);
    let mut command = folder.command(WHISPER, &["--jit", jit, file]);
    run_command(command.env("WHISPER_JIT_LOG", words), b"abc")
}

/// The log of `PROGRAM`, which must still give its result.
fn log_of(words: &str) -> String {
    let ran = logged(words, "a.wsp", PROGRAM, "always");
    ran.prints("8\n");
    ran.err
}

#[track_caller]
fn has(log: &str, text: &str) {
    assert!(log.contains(text), "no {text:?} in:\n{log}");
}

#[test]
fn each_word_reports_its_own_events_with_a_place_and_a_reason() {
    for (word, event) in [
        (
            "compile",
            "procedure, version 1 of at most 12: everything is compiled\n",
        ),
        (
            "compile",
            "procedure, version 2 of at most 12: the previous version took side exits\n",
        ),
        ("exit", "at Multiply: a speculation failed\n"),
        ("invalidate", "the global `factor` is no longer constant\n"),
    ] {
        let (log, prefix) = (log_of(word), format!("[jit {word}] "));
        has(&log, &format!("{prefix}a.wsp:3: scale: {event}"));
        assert!(log.lines().all(|line| line.starts_with(&prefix)), "{log}");
    }
    has(&log_of("ir"), "[jit ir] a.wsp:3: scale:\nfunction ");
    let log = log_of("compile,exit,invalidate");
    assert!(log.lines().all(|line| line.contains("] a.wsp:")), "{log}");
    assert_eq!(log_of(""), "");
}

#[test]
fn a_hot_loop_is_reported() {
    let program = "(define sum 0)\n(dotimes (i 1000000) (set sum (+ sum i)))";
    has(
        &logged("compile", "a.wsp", program, "auto").err,
        "[jit compile] a.wsp:2: top level: loop, version 1 of at most 12: it is hot\n",
    );
}

#[test]
fn a_rejected_compilation_is_reported() {
    let program = format!(
        "(defun wide (n) (list {}))\n(wide 1)\n(wide 2)",
        "n ".repeat(200)
    );
    let log = logged("compile", "a.wsp", &program, "always").err;
    let event =
        "[jit compile] a.wsp:1: wide: rejected: it has too many instructions or registers\n";
    assert_eq!(log.matches(event).count(), 1, "{log}");

    let program = "(defun head (p) (car p))\n(head '(1))\n(set car cdr)\n(head '(1))";
    let log = logged("compile, invalidate", "a.wsp", program, "always").err;
    has(
        &log,
        "a.wsp:1: head: a built-in that `head` has inlined was redefined\n",
    );
    has(
        &log,
        "a.wsp:1: head: rejected: a built-in that it has inlined was redefined\n",
    );
}

#[test]
fn an_unknown_word_is_named_and_the_others_still_work() {
    let warning = "warning: WHISPER_JIT_LOG: ignoring the unknown word \"exits\"; \
                   the words are compile, exit, invalidate, ir, perf, with commas between them\n";
    assert_eq!(logged("exits", "a.wsp", "1", "auto").err, warning);
    has(&log_of("exits,invalidate"), "[jit invalidate] ");
}

#[test]
fn wiwh_is_reported() {
    let program = include_str!("../../../examples/shout.wiwh");
    let ran = logged("compile,exit,ir", "a.wiwh", program, "always");
    ran.prints("ABC");
    for topic in ["compile", "exit", "ir"] {
        has(&ran.err, &format!("[jit {topic}] a.wiwh:"));
    }
    has(&ran.err, " operations: everything is compiled\n");
    has(
        &ran.err,
        "a.wiwh:10: WIWH: the interpreter has to run this command\n",
    );
}

#[cfg(target_os = "linux")]
#[test]
fn the_map_for_perf_replaces_a_link_and_does_not_follow_it() {
    use std::os::unix::fs::PermissionsExt;
    let folder = Folder::new();
    folder.write("a.wsp", PROGRAM);
    folder.write("precious", "untouched");
    // `exec` keeps the process's number, which is in the map's name.
    let script =
        r#"echo $$ >pid; ln -sf "$PWD/precious" /tmp/perf-$$.map; exec "$0" --jit always a.wsp"#;
    let mut command = folder.command("sh", &["-c", script, WHISPER]);
    let ran = run_command(command.env("WHISPER_JIT_LOG", "perf"), b"");
    let path = format!("/tmp/perf-{}.map", folder.read("pid").trim());
    let (metadata, map) = (
        std::fs::symlink_metadata(&path),
        std::fs::read_to_string(&path),
    );
    std::fs::remove_file(&path).unwrap();

    ran.prints("8\n");
    assert_eq!((&*ran.err, &*folder.read("precious")), ("", "untouched"));
    let (metadata, map) = (metadata.unwrap(), map.unwrap());
    assert!(metadata.is_file() && metadata.permissions().mode() & 0o077 == 0);
    has(&map, " a.wsp:3: scale\n");
    for line in map.lines() {
        let numbers = line.split(' ').take(2);
        let numbers = numbers.filter(|number| u64::from_str_radix(number, 16).is_ok_and(|n| n > 0));
        assert_eq!(numbers.count(), 2, "{line}");
    }
}
