//! A run with the same seed, calls and budgets is the same run.

#[path = "../replay/simulation.rs"]
mod simulation;

use crate::support::shown;
use std::time::Duration;
use whisper::{Engine, Jit, Progress};

/// The hash of the simulation, and that of its snapshots.
const HASHES: &str = include_str!("../replay/hash.txt");

#[test]
fn the_simulation_has_one_hash_whenever_it_is_compiled_or_collected() {
    let seeded = || Engine::builder().seed(1);
    for builder in [
        seeded().jit(Jit::Never),
        seeded().jit(Jit::Always),
        seeded().jit(Jit::Auto),
        seeded().jit(Jit::Always).collect_in_steps(),
        seeded().max_memory(3 << 20),
    ] {
        let (hash, _) = simulation::simulate(builder, None).unwrap();
        assert_eq!(format!("{hash:x}"), HASHES.split(' ').next().unwrap());
    }
    let (other, _) = simulation::simulate(Engine::builder().seed(2), None).unwrap();
    assert!(!HASHES.starts_with(&format!("{other:x}")));
}

#[test]
fn the_simulation_has_that_hash_when_it_goes_on_from_snapshots() {
    let (hash, snapshots) = simulation::simulate(Engine::builder().seed(1), Some(7)).unwrap();
    assert_eq!(format!("{hash:x} {snapshots:x}\n"), HASHES);
}

/// The steps of each of some turns, and the value of `n` after them.
fn turns(engine: &mut Engine, program: &str, budget: u64, count: usize) -> (Vec<u64>, String) {
    let script = engine.compile("turns", program).unwrap();
    let task = engine.spawn(&script).unwrap();
    let turn = |_| {
        engine.resume(&task, budget).unwrap();
        engine.steps_taken()
    };
    ((0..count).map(turn).collect(), shown(engine, "n"))
}

#[test]
fn a_turn_takes_exactly_its_budget() {
    for jit in [Jit::Never, Jit::Always, Jit::Auto] {
        let mut engine = Engine::builder().jit(jit).build();
        let (steps, n) = turns(
            &mut engine,
            "(set n 0) (while t (set n (+ n 1)))",
            1000,
            2000,
        );
        assert!(steps.iter().all(|&taken| taken == 1000));
        assert_eq!(n, "1999997");
    }
}

#[test]
fn steps_do_not_depend_on_what_was_loaded_or_collected() {
    let program = "(set n 0) (define text (make-string 100000))
        (while t (set n (+ n (length (filter odd? (map abs (string->list-of-codes text)))) 1)))";
    let helper = "(defun string->list-of-codes (text) (make-list (string-length (string-append text text)) 2))";
    let run = |builder: whisper::Builder, before: &str| {
        let mut engine = builder.build();
        engine.eval::<()>(&format!("{helper} {before}")).unwrap();
        turns(&mut engine, program, 30_011, 120)
    };
    let expected = run(Engine::builder(), "");
    assert_eq!(
        run(Engine::builder(), "(filter odd? (map abs '(1)))"),
        expected
    );
    assert_eq!(run(Engine::builder().max_memory(17 << 20), ""), expected);
}

#[test]
fn a_guest_pauses_at_the_same_step_in_every_tier() {
    let program = r#"(set n 0)
        (define m (whenever "1 1#2,2;\n2 print(N(1));"))
        (while t (machine-step m 50000) (set n (+ n (string-length (machine-output m)))))"#;
    let [expected, found] = [Jit::Never, Jit::Always].map(|jit| {
        let mut engine = Engine::builder().seed(1).jit(jit).build();
        turns(&mut engine, program, 170_003, 6)
    });
    assert_eq!(found, expected);
    assert!(expected.0.iter().all(|&taken| taken < 170_100));
}

#[test]
fn a_deterministic_clock_moves_only_when_it_is_told_to() {
    let mut engine = Engine::builder().deterministic().build();
    let script = engine.compile("nap", "(sleep 3600) (current-second)");
    let task = engine.spawn(&script.unwrap()).unwrap();
    for _ in 0..2 {
        assert!(matches!(engine.resume(&task, 99), Ok(Progress::Paused)));
        engine.advance_clock(Duration::from_secs(1800));
    }
    let woken = engine.resume(&task, 99).unwrap();
    assert!(matches!(woken, Progress::Done(time) if time.to_string() == "3600.0"));
    assert_eq!(shown(&mut engine, "(sleep 400) (current-second)"), "4000.0");
}

#[tokio::test]
async fn an_awaited_sleep_moves_a_deterministic_clock() {
    let mut engine = Engine::builder().deterministic().build();
    let time = engine.eval_async::<f64>("(sleep 86400) (current-second)");
    assert_eq!(time.await.unwrap(), 86400.0);
}
