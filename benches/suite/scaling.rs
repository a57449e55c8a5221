//! How time grows with size, and that garbage does not pile up.

use crate::Outcome;
use crate::measure::{WHISPER, best_of, command, heading, peak_memory, run, scratch, self_timed};

/// Each builds something of `n` elements, and then reads them all.
const JOBS: [(&str, &str); 4] = [
    (
        "list",
        "(let ((l nil)) (dotimes (i n) (set l (cons i l))) (fold + 0 (reverse l)))",
    ),
    (
        "vector",
        "(let ((v (vector)) (s 0)) (dotimes (i n) (vector-push! v i)) (dotimes (i n) (set s (+ s (vector-ref v i)))))",
    ),
    (
        "table",
        "(let ((h (make-table)) (s 0)) (dotimes (i n) (table-set! h (* i 7) i)) (dotimes (i n) (set s (+ s (table-ref h (* i 7))))))",
    ),
    (
        "environment",
        "(let ((e (make-env))) (dotimes (i n) (env-bind! e (string->symbol (number->string i)) i)) (dolist (name (env-names e)) (env-ref e name)))",
    ),
];

pub fn growth() -> Outcome {
    heading(&["Elements", "100,000, ms", "1,000,000, ms", "Ratio"]);
    let row = |name: &str, time: &dyn Fn(usize) -> Outcome<f64>| -> Outcome {
        let (small, large) = (
            best_of(5, || time(100_000))?,
            best_of(5, || time(1_000_000))?,
        );
        println!(
            "| {name} | {:.1} | {:.1} | {:.1} |",
            small * 1e3,
            large * 1e3,
            large / small
        );
        Ok(())
    };
    for (name, job) in JOBS {
        row(name, &|n| {
            self_timed(&format!(
                "(let ((n {n}) (clock (make-clock))) {job} (clock-elapsed clock))"
            ))
        })?;
    }
    row("source text, in words", &|words| {
        let text: String = (0..words / 10)
            .map(|n| format!("(defun f{n} (x) (if (< x {n}) x (+ x 1)))\n"))
            .collect();
        Ok(run(&mut command(WHISPER, &[&scratch("long.wsp", text)?]))?.0)
    })
}

pub fn garbage() -> Outcome {
    heading(&["Loop", "Peak MiB", "Peak MiB, ten times as long"]);
    let loops = [
        (
            "cyclic garbage",
            500_000,
            "(let ((p (list i))) (set-cdr! p p) (bind self (environment)))",
        ),
        ("strings of 1 MB", 500, "(make-string 1000000)"),
    ];
    for (name, rounds, body) in loops {
        let peak = |rounds: usize| {
            peak_memory(&command(
                WHISPER,
                &[&"-e", &format!("(dotimes (i {rounds}) {body})")],
            ))
        };
        println!(
            "| {name} | {:.1} | {:.1} |",
            peak(rounds)?,
            peak(rounds * 10)?
        );
    }
    Ok(())
}
