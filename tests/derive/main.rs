//! `whisper-derive`, as a host uses it.

// The generated code needs none.
#![forbid(unsafe_code)]

mod contents;
mod fields;
mod methods;
mod mistakes;
#[cfg(misuse)]
#[rustfmt::skip]
mod misuse;

use whisper::{Engine, Value};

#[track_caller]
fn shown(engine: &mut Engine, text: &str) -> String {
    let list = engine.eval::<Value>(&format!("(list {text})"));
    list.unwrap_or_else(|error| panic!("{}", error.report()))
        .to_string()
}

#[track_caller]
fn fails(engine: &mut Engine, text: &str, expected: &str) {
    let report = engine.eval::<()>(text).unwrap_err().report();
    // The report quotes the script, which must not count.
    assert!(report.replace(text, "").contains(expected), "{report}");
}
