//! Loads bytes as if a stranger had made them, and runs whatever loads. The fuzzer and a test share it.

use super::host;
use std::time::Duration;
use whisper::{Bytes, Engine, Error, Jit, Value};

/// Calls, resumes and prints all that a value leads to, as far as the limits allow.
const EXERCISE: &str = "(lambda (value)
  (let visit ((value value) (depth 0))
    (try (case (type-of value)
           ((closure primitive) (try (value) (catch e (try (value 1) (catch e (value '(1 2) 3))))))
           ((coroutine) (dotimes (i 4) (resume value i)))
           ((macro) (eval (list value 'a 'b)))
           ((pair) (when (< depth 60) (visit (car value) (+ depth 9)) (visit (cdr value) (+ depth 1))))
           ((environment) (value (list (environment))))
           ((idobj) (machine-step value 50))
           (else (string value)))
         (catch e (error-report e)))))";

/// Gives the bytes a right checksum.
pub fn sealed(bytes: &[u8]) -> Vec<u8> {
    let mut bytes = bytes.to_vec();
    if let Some((head, rest)) = bytes.split_at_mut_checked(16) {
        head[12..].copy_from_slice(&crc32fast::hash(rest).to_le_bytes());
    }
    bytes
}

/// The engine turns a panic into an error, so it has to be looked for in the message.
fn checked<T>(outcome: Result<T, Error>) -> Option<T> {
    let look = |error: &Error| assert!(!error.message().contains("panicked"), "{error:?}");
    outcome.inspect_err(look).ok()
}

/// Returns whether the bytes loaded.
pub fn attack(bytes: &[u8], jit: Jit) -> bool {
    let builder = Engine::builder()
        .jit(jit)
        .max_steps(30_000)
        .max_memory(24 << 20)
        .timeout(Duration::from_secs(2))
        .output(std::io::sink())
        .error_output(std::io::sink());
    let (mut engine, bytes) = (host::engine(builder).unwrap(), sealed(bytes));
    let exercise: Value = engine.eval(EXERCISE).unwrap();
    let is_engine = bytes.get(16) == Some(&1);
    let Some(roots) = checked::<Value>(match is_engine {
        true => engine.restore(&bytes),
        false => engine.call("unmarshal", (Bytes(bytes),)),
    }) else {
        return false;
    };
    // What loads must be safe to save again, and to collect.
    checked(engine.snapshot(&roots));
    engine.collect_garbage();
    if let Some(roots) = checked(engine.convert::<host::Roots>(&roots)) {
        assert!(!host::report(&mut engine, &roots).contains("panicked"));
    }
    checked(engine.apply::<()>(&exercise, (&roots,)));
    if is_engine {
        checked(engine.render_scene(40, 30));
    }
    engine.collect_garbage();
    true
}
