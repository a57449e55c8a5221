//! `check`, `fmt` and `test` under the limits on their command lines.

use crate::support::{Folder, WHISPER};
use std::process::Stdio;

const TOOLS: [(&str, i32); 3] = [("check", 3), ("fmt", 3), ("test", 1)];

/// The most memory that a tool has used by the time that it reports the limit for `big.wsp`.
#[cfg(target_os = "linux")]
fn peak_kib(folder: &Folder, tool: &str, limit: &str) -> usize {
    use std::io::{BufRead, BufReader};
    // The tool then waits for its input, so it is still there to be asked.
    let mut command = folder.command(
        WHISPER,
        &[
            tool,
            "--max-memory",
            limit,
            "--timeout",
            "60",
            "big.wsp",
            "-",
        ],
    );
    command
        .stdin(Stdio::piped())
        .stdout(Stdio::null())
        .stderr(Stdio::piped());
    let mut child = command.spawn().unwrap();
    let mut lines = BufReader::new(child.stderr.take().unwrap()).lines();
    assert!(
        lines.any(|line| line.unwrap().contains("memory limit")),
        "{tool}"
    );
    let status = std::fs::read_to_string(format!("/proc/{}/status", child.id())).unwrap();
    child.wait().unwrap();
    let (_, peak) = status.split_once("VmHWM:").unwrap();
    peak.split_whitespace().next().unwrap().parse().unwrap()
}

#[cfg(target_os = "linux")]
#[test]
fn a_tool_stops_before_it_has_twice_the_memory_limit() {
    let folder = Folder::new();
    let all = &["check", "fmt", "test"][..];
    for (text, tools) in [
        ("(f a b)\n".repeat(1_000_000), all),
        ("1 ; expect:\n".repeat(600_000), all),
        (" ".repeat(60 << 20), all),
        // These are short, but their expansion or their layout is not.
        (
            format!(
                "(defmacro m () '(list {}))\n{}",
                "a ".repeat(1000),
                "(m)\n".repeat(1000)
            ),
            &["check"],
        ),
        (
            format!(
                "{}{}{}",
                "(a ".repeat(50),
                "b\n".repeat(200_000),
                ")".repeat(50)
            ),
            &["fmt"],
        ),
    ] {
        folder.write("big.wsp", &text);
        for tool in tools {
            let peak = peak_kib(&folder, tool, "32M");
            assert!(peak < 64 << 10, "{tool}: {peak} KiB for {text:.20}");
        }
        assert!(folder.read("big.wsp") == text);
    }
}

#[test]
fn a_file_past_a_limit_is_named_and_a_small_one_passes() {
    let folder = Folder::new();
    let big = "(check 1)\n".repeat(200_000);
    folder.write("big.wsp", &big);
    folder.write("small.wsp", "(check 1)\n");
    for (tool, status) in TOOLS {
        let with = |path: &str| folder.whisper(&[tool, "--max-memory", "2M", path], &big);
        with(".").fails(status, &["big.wsp", "memory limit of 2 MiB"]);
        with("-").fails(status, &["memory limit of 2 MiB"]);
        assert_eq!(with("small.wsp").status, 0, "{tool}");
        folder
            .whisper(&[tool, "--timeout", "0", "big.wsp"], "")
            .fails(status, &["big.wsp", "time limit"]);
    }
    folder
        .whisper(&["fmt", "--max-steps", "10", "-"], "(a)\n".repeat(1000))
        .fails(3, &["10 steps"]);
    folder.write("loads.wsp", "(load \"big.wsp\")");
    folder
        .whisper(&["check", "--max-memory", "2M", "loads.wsp"], "")
        .fails(3, &["big.wsp", "memory limit"]);
}

#[test]
fn the_outcomes_and_the_tests_that_are_kept_count_as_memory() {
    let folder = Folder::new();
    for form in ["(check t)", "(check nil)", "(deftest a)"] {
        folder.write("a.wsp", format!("(dotimes (i 1000000) {form})"));
        let ran = folder.whisper(&["test", "--max-memory", "1M", "a.wsp"], "");
        ran.fails(1, &["memory limit"]);
    }
}

#[test]
fn the_time_limit_ends_a_tool_that_waits_for_its_input() {
    let folder = Folder::new();
    for (tool, _) in TOOLS {
        let mut command = folder.command(WHISPER, &[tool, "--timeout", "0.01", "-"]);
        let mut child = command
            .stdin(Stdio::piped())
            .stderr(Stdio::null())
            .spawn()
            .unwrap();
        let _input = child.stdin.take();
        assert_eq!(child.wait().unwrap().code(), Some(3), "{tool}");
    }
}

#[test]
fn a_test_that_prints_much_is_reported_with_its_last_lines() {
    let folder = Folder::new();
    let script = "(deftest loud (dotimes (i 5000) (print (make-string 1000 #\\x))) (print 'last) (check nil))";
    folder.write("a.wsp", script);
    folder
        .whisper(&["test", "--max-memory", "2M"], "")
        .fails(1, &["found nil", "x\n  last\n"]);
}
