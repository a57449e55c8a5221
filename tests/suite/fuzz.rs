//! Mutated programs and pictures, and random calls. Any outcome will do but a panic or a hang.
//!
//! With `WHISPER_FUZZ_SECONDS` set, these and the other generated tests run for that long.

use crate::support::{Dice, Folder, files_under, project, seeds};
use std::panic::{AssertUnwindSafe, catch_unwind};
use whisper::{Builder, Bytes, Engine, Symbol, Value};

fn bounded() -> Builder {
    Engine::builder()
        .max_steps(30_000)
        .max_memory(32 << 20)
        .output(std::io::sink())
        .error_output(std::io::sink())
}

fn corpus(extension: &str) -> Vec<Vec<u8>> {
    let paths = [
        "examples",
        "tests/scripts",
        "tests/fixtures",
        "benches/programs",
    ]
    .into_iter()
    .flat_map(files_under);
    paths
        .filter(|path| path.extension().is_some_and(|own| own == extension))
        .map(|path| std::fs::read(path).unwrap())
        .collect()
}

fn mutate(dice: &mut Dice, corpus: &[Vec<u8>], words: &str) -> Vec<u8> {
    const NUMBERS: &str = "0 -1 255 65536 2147483648 9223372036854775807 -9223372036854775808 99999999999999999999999 1e308 é \0 \n \r";
    let (mut bytes, words): (_, Vec<&str>) = (
        corpus[dice.below(corpus.len())].clone(),
        words.split(' ').chain(NUMBERS.split(' ')).collect(),
    );
    for _ in 0..=dice.below(4) {
        let start = dice.below(bytes.len() + 1);
        let end = bytes.len().min(start + dice.pick(&[0, 0, 1, 2, 9, 60]));
        let patch = match dice.below(6) {
            0 => Vec::new(),
            1 => vec![dice.below(256) as u8],
            2 => corpus[dice.below(corpus.len())]
                .iter()
                .skip(dice.below(200))
                .take(dice.below(50))
                .copied()
                .collect(),
            3 => bytes[start..end].repeat(dice.pick(&[2, 30])),
            _ => dice.pick(&words).into(),
        };
        bytes.splice(start..end, patch);
    }
    bytes
}

/// A guest's panic is caught by the engine, so it has to be looked for in the message.
fn survive(
    case: impl std::fmt::Debug,
    job: impl FnOnce() -> Result<Value, whisper::Error>,
) -> bool {
    let outcome = catch_unwind(AssertUnwindSafe(|| {
        job()
            .map(|value| value.to_string())
            .map_err(|error| error.report())
    }));
    let outcome = outcome.unwrap_or_else(|_| panic!("a panic on {case:?}"));
    assert!(!outcome.as_ref().is_err_and(|report| report.contains("panicked") || report.contains("ran past the end")), "{case:?}: {outcome:?}");
    outcome.is_ok()
}

fn fuzz_guest(language: &str, words: &str) {
    let (corpus, mut engine, mut accepted) = (corpus(language), bounded().build(), 0);
    let driver = format!(
        "(defun drive (bytes) (let ((m ({language} (utf8->string bytes)))) (machine-feed m \"A1\") (machine-close-input m) (machine-step m 1500)))"
    );
    engine.eval::<()>(&driver).unwrap();
    for seed in seeds(1500) {
        let text = mutate(&mut Dice::new(seed), &corpus, words);
        accepted += usize::from(survive(String::from_utf8_lossy(&text), || {
            engine.call("drive", (Bytes(text.clone()),))
        }));
    }
    assert!(accepted > 20);
}

#[test]
fn whothm_source() {
    fuzz_guest(
        "whothm",
        "begin end draw := += ; , . / ( ) TT FT x w tread.w",
    );
}

#[test]
fn whenever_source() {
    fuzz_guest(
        "whenever",
        "defer( again(1) forget(2) N( U( read() random() pow( print( ) ; , # ? : && || ! - * / % \" \\ // 1.5 true",
    );
}

#[test]
fn biia_source() {
    fuzz_guest("biia", "eb db # ## A P \t \u{A0}");
}

#[test]
fn wiwh_source() {
    fuzz_guest(
        "wiwh",
        "/ :: {: :} (1,1) (9,1) -> %[000001] %\\[000002] %[0000FF] - + cents song: reversed fast-forward",
    );
}

#[test]
fn whisper_source() {
    // The sandbox would refuse to load the helpers, and nothing after that would run.
    let without_load = |bytes: Vec<u8>| {
        let text = String::from_utf8_lossy(&bytes);
        text.replace("(load \"../helpers.wsp\")", "").into_bytes()
    };
    let corpus: Vec<_> = corpus("wsp").into_iter().map(without_load).collect();
    let mut ran = 0;
    let words = "( ) ' ` , ,@ . \" | \\ ; #; #| |# #( #u8( #table( #point( #0= #0# #\\ #x :k (environment) (yield) lambda let try “ nil";
    for seed in seeds(600) {
        let (text, mut engine) = (
            String::from_utf8_lossy(&mutate(&mut Dice::new(seed), &corpus, words)).into_owned(),
            bounded().build(),
        );
        ran += usize::from(survive(&text, || {
            engine
                .eval("(defmacro fails (form) `(try ,form (catch e)))")
                .and_then(|()| engine.eval(&text))
        }));
    }
    assert!(ran > 20, "{ran}");
}

#[test]
fn every_global_takes_any_arguments() {
    const VALUES: &str = r#"(define q (make-stobj 2)) (define line (make-2d-line 0 0 1 1)) (define text "r := (0,0,2,2); X := FT; begin draw r, X; r.x += 1; end")
      (vector 0 1 2 -1 3 255 256 70000 (expt 2 62) (- (expt 2 63)) (- (expt 2 63) 1) (expt 10 30) (- (expt 10 400)) .5 -0.0 1e308 +inf.0 +nan.0
        "" "a" "héllo wörld" (utf8->string #u8(255 195)) "~a ~" "1e5" text #\a #\é #\xDCFF 'a 'down ':size ':seed nil t '(1 2 3) '(1 . 2) '((a . 1)) '(2 2) '#0=(1 . #0#) '#1=(#1#)
        '(lambda (x) x) (vector) (vector 1 #\a) (bytevector 1 200) (make-table) (point 1 2) (point +nan.0 1e300) (make-env) (global-env) car + list (lambda all all)
        (lambda (x) (yield x)) if time (make-clock) (values 1 2) (eof-object) (open-input-string "(a) é") (open-output-string) (make-coroutine list) (try (car 1) (catch e e))
        (whothm text) (whenever "1 print(read());") (biia "ebEC") (wiwh "/ listen closely ::") q (signal q 0) (sqrt-block (signal q 1)) (divide-block 1 (signal q 0))
        line (line end1) (make-rectangle) (nail (line end2)) view (scene-snapshot))"#;
    let mut succeeded = 0;
    for seed in seeds(25) {
        let (dice, mut engine) = (&mut Dice::new(seed), bounded().build());
        let (values, names): (Vec<Value>, Vec<Symbol>) = (
            engine.eval(VALUES).unwrap(),
            engine.eval("(apropos \"\")").unwrap(),
        );
        // A macro or a special form gets the values as its operands, and a procedure as its arguments.
        let invoke: Value = engine.eval("(lambda (f . rest) (if (procedure? f) (apply f rest) (eval (cons f rest) (make-env))))").unwrap();
        let globals: Vec<(Value, String)> = names
            .into_iter()
            .filter(|name| name.0 != "sleep")
            .map(|Symbol(name)| (engine.global(&name).unwrap(), name))
            .collect();
        for _ in 0..3000 {
            let ((operator, name), arguments) = (
                dice.pick(&globals),
                (0..dice.pick(&[0, 1, 1, 2, 2, 2, 3, 3, 4, 5]))
                    .map(|_| dice.pick(&values))
                    .collect::<Vec<_>>(),
            );
            succeeded += usize::from(survive((seed, name, &arguments), || {
                engine.apply(&invoke, [vec![operator], arguments.clone()].concat())
            }));
        }
    }
    assert!(succeeded > 1000);
}

/// Mends the chunks' checksums, so that a mutation gets past them to the frame reader.
fn mend_checksums(file: &mut [u8]) {
    let mut at = 8;
    while let Some(length) = file
        .get(at..at + 4)
        .map(|length| u32::from_be_bytes(length.try_into().unwrap()) as usize)
        .filter(|length| at + 12 + length <= file.len())
    {
        let step = |crc: u32, &byte: &u8| {
            (0..8).fold(crc ^ u32::from(byte), |crc, _| {
                crc >> 1 ^ (0xEDB8_8320 * (crc & 1))
            })
        };
        let crc = !file[at + 4..at + 8 + length].iter().fold(!0, step);
        file[at + 8 + length..][..4].copy_from_slice(&crc.to_be_bytes());
        at += 12 + length;
    }
}

#[test]
fn video_frames() {
    let (folder, mut decoded) = (Folder::new(), 0);
    let mut engine = bounded().allow_read(folder.path("")).build();
    let real = crate::video::frames(&project("examples/hello.apng")).swap_remove(2);
    for seed in seeds(150) {
        let dice = &mut Dice::new(seed);
        let mut file = if dice.one_in(8) {
            crate::video::scratched(&real, dice)
        } else {
            crate::video::random_animation(dice)
        };
        for _ in 0..dice.below(3) {
            let at = dice.below(file.len().min(160));
            file[at] = dice.pick(&[0, 1, 2, 3, 8, 16, 255]);
        }
        mend_checksums(&mut file);
        let path = folder.write("a.apng", file).display().to_string();
        // Most have no caption, which is an error only once every frame has been read.
        let is_blank =
            |error: &whisper::Error| error.message().contains("no frame holds a command");
        decoded += usize::from(survive(seed, || {
            match engine.call("wiwh-decode", (path,)) {
                Err(error) if is_blank(&error) => Ok(Value::default()),
                outcome => outcome,
            }
        }));
    }
    assert!(decoded > 10);
}
