//! How time grows with size, and that garbage does not pile up.

use crate::Outcome;
use crate::measure::{WHISPER, command, heading, peak_memory, run, scratch, self_timed};
use rustc_hash::FxHashMap;
use std::hint::black_box;
use std::time::Instant;

/// Each builds something of `n` elements, and then reads them all.
const JOBS: [(&str, &str); 6] = [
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
        "table, with strings as keys",
        "(let ((h (make-table)) (s 0)) (dotimes (i n) (table-set! h (number->string i) i)) (dotimes (i n) (set s (+ s (table-ref h (number->string i))))))",
    ),
    (
        "table, with scattered integers",
        "(let ((h (make-table)) (s 0)) (dotimes (i n) (table-set! h (* i 2654435761) i)) (dotimes (i n) (set s (+ s (table-ref h (* i 2654435761))))))",
    ),
    (
        "environment",
        "(let ((e (make-env))) (dotimes (i n) (env-bind! e (string->symbol (number->string i)) i)) (dolist (name (env-names e)) (env-ref e name)))",
    ),
];

const SIZES: [usize; 3] = [10_000, 100_000, 1_000_000];
const ROUNDS: usize = 11;

pub fn growth() -> Outcome {
    heading(&[
        "Elements",
        "1,000,000, ms",
        "100,000 over 10,000",
        "1,000,000 over 100,000",
    ]);
    // The sizes take turns and the median is kept. The best times would flatter the small sizes,
    // since only a short run can fall wholly in a quiet moment.
    let row = |name: &str, time: &dyn Fn(usize) -> Outcome<f64>| -> Outcome {
        let mut rounds = Vec::new();
        for _ in 0..ROUNDS {
            let [small, middle, large] = SIZES.map(time);
            let (small, middle, large) = (small?, middle?, large?);
            rounds.push([large * 1e3, middle / small, large / middle]);
        }
        let [large, first, second] = [0, 1, 2].map(|column| {
            rounds.sort_by(|a, b| a[column].total_cmp(&b[column]));
            rounds[ROUNDS / 2][column]
        });
        println!("| {name} | {large:.0} | {first:.1} | {second:.1} |");
        Ok(())
    };
    for (name, job) in JOBS {
        row(name, &|n| {
            self_timed(&format!(
                "(let ((n {n}) (clock (make-clock))) {job} (clock-elapsed clock))"
            ))
        })?;
    }
    row("Rust's `HashMap`, with the same scattered integers", &|n| {
        Ok(scattered_in_rust(n))
    })?;
    row("source text, in words", &|words| {
        let text: String = (0..words / 10)
            .map(|n| format!("(defun f{n} (x) (if (< x {n}) x (+ x 1)))\n"))
            .collect();
        Ok(run(&mut command(WHISPER, &[&scratch("long.wsp", text)?]))?.0)
    })
}

/// What the machine's caches do to any hash table.
fn scattered_in_rust(n: usize) -> f64 {
    let (start, mut table) = (Instant::now(), FxHashMap::default());
    let keys = (0..n as u64).map(|index| index * 2_654_435_761);
    for key in keys.clone() {
        table.insert(key, key);
    }
    black_box(keys.map(|key| table[&key]).fold(0, u64::wrapping_add));
    start.elapsed().as_secs_f64()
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
