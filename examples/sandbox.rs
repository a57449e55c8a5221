//! Runs hostile scripts. Each is stopped, and the engine goes on working.

use std::time::Duration;
use whisper::{Engine, Error, Value};

fn main() -> Result<(), Error> {
    let mut engine = Engine::builder()
        .max_memory(16 << 20)
        .max_depth(10_000)
        .timeout(Duration::from_millis(200))
        .allow_read("examples")
        .build();
    let scripts = [
        "(while t (try (while t) (catch problem)))",
        "(make-vector 1000000000)",
        "(defun deeper () (+ 1 (deeper))) (deeper)",
        "(read-file \"examples/../Cargo.toml\")",
        "(exit 1)",
    ];
    for script in scripts {
        match engine.eval::<Value>(script) {
            Ok(value) => println!("{script}\n  gave {value}"),
            Err(error) => println!("{script}\n  {:?}: {}", error.kind(), error.message()),
        }
    }
    println!("and still, 6 × 7 is {}", engine.eval::<i64>("(* 6 7)")?);
    Ok(())
}
