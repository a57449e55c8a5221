//! Runs `tests/scripts`. Each `; expect:` comment is a line that its script must print.

use crate::support::{Capture, files_under};
use whisper::{Builder, Engine, Jit};

pub fn expectations(text: &str) -> String {
    text.lines()
        .filter_map(|line| Some(format!("{}\n", line.split_once("; expect: ")?.1)))
        .collect()
}

/// The lines that differ, if any do.
pub fn differences(name: &str, printed: &str, expected: &str) -> Option<String> {
    let pairs = printed
        .lines()
        .chain(std::iter::repeat("(nothing)"))
        .zip(expected.lines().chain(std::iter::repeat("(nothing)")));
    let wrong = pairs
        .take(printed.lines().count().max(expected.lines().count()))
        .filter(|(a, b)| a.trim_end() != b.trim_end());
    let wrong: String = wrong
        .take(12)
        .map(|(printed, expected)| format!("\n   printed {printed:.400}\n  expected {expected}"))
        .collect();
    (!wrong.is_empty()).then(|| format!("{name}:{wrong}"))
}

fn run_all(builder: fn() -> Builder, include: fn(&str) -> bool) {
    run_each(|| Capture::engine(builder().allow_all().seed(1)), include);
}

fn run_each(engine: impl Fn() -> (Engine, Capture), include: fn(&str) -> bool) {
    let (mut failures, mut count) = (Vec::new(), 0);
    for path in files_under("tests/scripts")
        .iter()
        .filter(|path| path.extension().is_some_and(|extension| extension == "wsp"))
    {
        let (name, expected) = (
            path.display().to_string(),
            expectations(&std::fs::read_to_string(path).unwrap()),
        );
        if expected.is_empty() || !include(&name) {
            continue;
        }
        let (folder, (mut engine, capture)) = (tempfile::tempdir().unwrap(), engine());
        engine
            .set_global("scratch", folder.path().display().to_string())
            .unwrap();
        failures.extend(
            engine
                .eval_file::<()>(path)
                .err()
                .map(|error| error.report()),
        );
        failures.extend(differences(&name, &capture.take(), &expected));
        count += 1;
    }
    assert!(failures.is_empty() && count > 10, "{}", failures.join("\n"));
}

#[test]
fn scripts_print_what_they_expect() {
    run_all(|| Engine::builder().jit(Jit::Never), |_| true);
}

#[test]
fn scripts_print_the_same_while_they_are_stepped_through() {
    let stepping = || {
        let (mut engine, capture) = Capture::engine(Engine::builder().allow_all().seed(1));
        engine.set_debugger(|_, _| Ok(whisper::console::Resume::StepIn));
        engine.pause_at_next_line(true);
        (engine, capture)
    };
    run_each(stepping, |name| {
        !name.replace('\\', "/").contains("/scripts/large/")
    });
}

#[test]
fn scripts_print_the_same_as_native_code() {
    run_all(|| Engine::builder().jit(Jit::Always), |_| true);
}

/// The scripts in `large` make millions of objects, and a collection for each would take days.
#[test]
fn scripts_print_the_same_with_a_collection_at_every_allocation() {
    run_all(
        || Engine::builder().collect_always(),
        |name| !name.replace('\\', "/").contains("/scripts/large/"),
    );
}

#[test]
fn scripts_print_the_same_with_a_collection_always_under_way() {
    run_all(
        || Engine::builder().collect_in_steps(),
        |name| !name.replace('\\', "/").contains("/scripts/large/"),
    );
}
