//! Each mistake in `misuse.rs` is a compile error at its own place, and nothing else there is.

use serde_json::Value;
use std::collections::BTreeMap;
use std::process::Command;

/// The errors by line, each with the text that it starts at.
fn errors() -> BTreeMap<usize, Vec<(String, String)>> {
    // This builds only the test itself again, with the libraries that are already built.
    let output = Command::new(env!("CARGO"))
        .args(["rustc", "--test=derive", "--message-format=json"])
        .args(["--", "--cfg=misuse", "--cap-lints=allow"])
        .current_dir(env!("CARGO_MANIFEST_DIR"))
        .output()
        .unwrap();
    let mut errors = BTreeMap::<_, Vec<_>>::new();
    for line in String::from_utf8(output.stdout).unwrap().lines() {
        let error = &serde_json::from_str::<Value>(line).unwrap()["message"];
        let spans = error["spans"].as_array().into_iter().flatten();
        for mut span in spans.filter(|span| span["is_primary"] == true) {
            // A failed `assert!` is inside the standard library, and is shown where it was called.
            while !span["file_name"].as_str().unwrap().ends_with("misuse.rs")
                && span["expansion"].is_object()
            {
                span = &span["expansion"]["span"];
            }
            let text = |value: &Value| value.as_str().unwrap().to_owned();
            let number = |name: &str| span[name].as_u64().unwrap() as usize;
            assert!(
                text(&span["file_name"]).ends_with("misuse.rs"),
                "{}",
                text(&error["rendered"])
            );
            let place = text(&span["text"][0]["text"]).split_off(number("column_start") - 1);
            let found = errors.entry(number("line_start")).or_default();
            found.push((place, text(&error["message"])));
        }
    }
    errors
}

#[test]
#[ignore = "needs cargo, to build this test again with some mistakes in it"]
fn each_misuse_is_an_error_at_its_place() {
    let (mut errors, mut wrong) = (errors(), Vec::new());
    for (line, number) in include_str!("misuse.rs").lines().zip(1..) {
        let found = errors.remove(&number).unwrap_or_default();
        let is_right = match line.split_once("//~ ") {
            None => found.is_empty(),
            Some((_, expected)) => {
                let (start, words) = expected.split_once(" => ").unwrap();
                (found.iter()).any(|(place, said)| place.starts_with(start) && said.contains(words))
            }
        };
        if !is_right {
            wrong.push(format!("{number}: {line}\n    {found:?}"));
        }
    }
    assert!(wrong.is_empty(), "{}", wrong.join("\n"));
}
