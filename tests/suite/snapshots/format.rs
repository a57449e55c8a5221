//! The format lasts, and no bytes can do harm.

use super::attack::{attack, sealed};
use super::host;
use crate::support::{Dice, files_under, project, seeds};
use whisper::{Bytes, Engine, ErrorKind, Jit, Value};

pub const EXPECTED: &str = include_str!("../../fixtures/snapshots/engine-format-1.txt");
const ENGINE: &[u8] = include_bytes!("../../fixtures/snapshots/engine-format-1.image");

/// Each `NAME-format-1.image` here holds the value of a global of `everything.wsp`, except the first,
/// which is a `make-machine` that is adding up the numbers in its input.
const VALUES: [(&str, &str, &str); 10] = [
    (
        "procedure",
        "(list (copy language) (copy total) (machine-run copy \"5\"))",
        "(adder 3 \"8\")",
    ),
    ("tally", "(list (copy count) (eq? copy tally))", "(3 t)"),
    ("nils", "(json-write copy)", "\"[null,false,[]]\""),
    ("mixed", "(table-ref copy (make-key 3))", "idobj"),
    ("counters", "(list ((car copy)) ((cadr copy)))", "(2 2)"),
    ("account", "(copy (deposit 1))", "17"),
    ("here", "(spot-y copy)", "2"),
    (
        "others",
        "(list ((car copy) hp) ((list-ref copy 3) 4))",
        "(3 8.0)",
    ),
    ("echo", "(machine-run copy \"y\")", "\"yx\""),
    (
        "walks",
        "(map finish copy)",
        "((5 5 5) (1 2 3) \"late\" 4 unwound type 6 \"12\" (5 16))",
    ),
];

#[test]
fn format_1_still_loads() {
    for jit in [Jit::Never, Jit::Always] {
        let mut engine = host::engine(Engine::builder().jit(jit)).unwrap();
        let roots = engine.restore(ENGINE).unwrap();
        assert_eq!(host::report(&mut engine, &roots), EXPECTED);
    }
    let mut engine = host::engine(Engine::builder()).unwrap();
    engine.restore::<Value>(ENGINE).unwrap();
    for (name, check, expected) in VALUES {
        let path = project(&format!("tests/fixtures/snapshots/{name}-format-1.image"));
        let bytes = Bytes(std::fs::read(path).unwrap());
        let copy: Value = engine.call("unmarshal", (bytes,)).unwrap();
        engine.set_global("copy", copy).unwrap();
        assert_eq!(crate::support::shown(&mut engine, check), expected);
    }
}

/// Saved code may call any private name that the prelude had then.
#[test]
fn the_private_names_of_format_1_still_exist() {
    let sources = ["src", "prelude"].into_iter().flat_map(files_under);
    let sources: String = sources
        .map(|path| std::fs::read_to_string(path).unwrap())
        .collect();
    for name in include_str!("../../fixtures/snapshots/private-names-format-1.txt").lines() {
        let ways = [
            "\"# (",
            "(defun # ",
            "(defmacro # ",
            "(define # ",
            "(define #\n",
        ];
        let ways = ways.map(|way| way.replace("\"#", "\"#\"").replace('#', name));
        assert!(
            ways.iter().any(|way| sources.contains(way)),
            "{name} is gone"
        );
    }
}

#[test]
fn damaged_and_newer_snapshots_are_refused() {
    let mut engine = host::engine(Engine::builder()).unwrap();
    let mut refusal = |bytes: &[u8]| {
        let error = engine.restore::<()>(bytes).unwrap_err();
        assert_eq!(error.kind(), ErrorKind::Syntax);
        error.message().to_owned()
    };
    assert_eq!(refusal(b"(print 1)"), "this is not a Whisper snapshot");
    let mut newer = ENGINE.to_vec();
    newer[8] = 2;
    let expected = "this snapshot is in format 2, and this release reads up to format 1";
    assert_eq!(refusal(&newer), expected);
    for at in (12..ENGINE.len()).step_by(97) {
        let mut flipped = ENGINE.to_vec();
        flipped[at] ^= 4;
        assert_eq!(
            refusal(&flipped),
            "the snapshot is damaged: its checksum is wrong"
        );
        assert!(refusal(&sealed(&ENGINE[..at])).starts_with("the snapshot is damaged"));
    }
}

#[test]
fn crafted_snapshots_do_no_harm() {
    let paths = files_under("tests/fixtures/snapshots").into_iter();
    let paths = paths.filter(|path| path.extension().is_some_and(|own| own == "image"));
    let corpus: Vec<_> = paths.map(|path| std::fs::read(path).unwrap()).collect();
    let (mut tried, mut loaded) = (0, 0);
    for seed in seeds(600) {
        let dice = &mut Dice::new(seed);
        let mut bytes = dice.pick(&corpus);
        for _ in 0..=dice.below(2) {
            let (at, other) = (17 + dice.below(bytes.len() - 17), dice.below(bytes.len()));
            bytes[at] = match dice.below(4) {
                0 => bytes[at].wrapping_add(dice.pick(&[1, 4, 252, 255])),
                1 => dice.below(40) as u8,
                2 => bytes[other],
                _ => dice.below(256) as u8,
            };
        }
        let jit = if dice.one_in(20) {
            Jit::Always
        } else {
            Jit::Never
        };
        let outcome = std::panic::catch_unwind(|| attack(&bytes, jit));
        loaded += usize::from(outcome.unwrap_or_else(|_| panic!("seed {seed}")));
        tried += 1;
    }
    assert!(loaded * 10 > tried, "only {loaded} of {tried} loaded");
}
