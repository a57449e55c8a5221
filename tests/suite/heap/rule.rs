//! The compiler holds the rule for bare values.

use crate::support::project;
use std::collections::BTreeSet;
use std::process::Command;

#[test]
#[ignore = "needs cargo, to check the library again with some wrong primitives in it"]
fn a_primitive_that_keeps_a_bare_value_across_a_call_does_not_build() {
    let output = Command::new(env!("CARGO"))
        .args([
            "rustc",
            "--lib",
            "--profile=check",
            "--no-default-features",
            "--message-format=short",
        ])
        .args([
            "--target-dir",
            env!("CARGO_TARGET_TMPDIR"),
            "--",
            "--cfg=misuse",
        ])
        .current_dir(project(""))
        .output()
        .unwrap();
    let report = String::from_utf8_lossy(&output.stderr);
    let is_about_borrowing = |line: &&str| {
        ["E0499", "E0502", "E0505", "E0521", "may not live"]
            .iter()
            .any(|error| line.contains(error))
    };
    let refused: BTreeSet<usize> = report
        .lines()
        .filter(is_about_borrowing)
        .filter_map(|line| {
            line.split_once("primitives.rs:")?
                .1
                .split(':')
                .next()?
                .parse()
                .ok()
        })
        .collect();
    let source = std::fs::read_to_string(project("tests/misuse/primitives.rs")).unwrap();
    let marked: BTreeSet<usize> = (1..)
        .zip(source.lines())
        .filter(|(_, line)| line.ends_with("// refused"))
        .map(|(number, _)| number)
        .collect();
    assert!(refused == marked && marked.len() > 5, "{report}");
    // The primitive that keeps an argument is refused inside the macro that declares it.
    let in_macro = |line: &str| line.starts_with("src/host/primitive.rs");
    assert!(
        report.lines().filter(is_about_borrowing).any(in_macro),
        "{report}"
    );
}
