//! Tasks that share state and are pre-empted at random budgets pause at the same places in every tier.

use super::{generate, noting};
use crate::support::{Dice, seeds};
use whisper::{Builder, Engine, Jit, Progress, Value};

/// The notes of the tasks, with the steps and the place of each pause. With `moves`, the run now and then
/// goes on from a snapshot, in a new engine from one of those builders or in the same engine.
fn history(
    seed: u64,
    builder: Builder,
    turns: usize,
    most: usize,
    moves: &[fn() -> Builder],
) -> Vec<String> {
    let mut dice = Dice::new(seed);
    let (mut saving, mut earlier) = (Dice::new(!seed), Vec::new());
    let (mut engine, mut notes) = noting(builder.seed(seed).max_steps(400_000));
    let script = engine
        .compile("tasks", &generate::tasks(&mut dice))
        .unwrap();
    let behaviours: Vec<Value> = engine.run(&script).unwrap();
    let spawn = |behaviour| engine.spawn_call(behaviour, ()).unwrap();
    let mut tasks: Vec<_> = behaviours.iter().map(spawn).collect();
    for _ in 0..turns {
        if tasks.is_empty() {
            break;
        }
        if !moves.is_empty() && saving.one_in(8) {
            let bytes = engine
                .snapshot(&tasks)
                .unwrap_or_else(|error| panic!("seed {seed}: {error}"));
            earlier.append(&mut notes.take());
            if saving.one_in(3) {
                let _ = engine.resume(&tasks[0], 500);
                notes.take();
            } else {
                (engine, notes) = noting(saving.pick(moves)().deterministic().max_steps(400_000));
            }
            tasks = engine
                .restore(&bytes)
                .unwrap_or_else(|error| panic!("seed {seed}: {error}"));
        }
        let (index, most) = (dice.below(tasks.len()), dice.pick(&[3, 40, most]));
        let progress = engine.resume(&tasks[index], dice.below(most) as u64);
        let (steps, place) = (engine.steps_taken(), engine.backtrace(&tasks[index]));
        let place: Vec<_> = place.iter().map(|(_, at)| at.to_string()).collect();
        let turn = format!("task {index}: {progress:?} after {steps} steps at {place:?}");
        notes.borrow_mut().push(turn);
        if !matches!(progress, Ok(Progress::Paused | Progress::Yielded(_))) {
            tasks.remove(index);
        }
    }
    [earlier, notes.take()].concat()
}

fn compare(count: u64, builder: fn() -> Builder, turns: usize, most: usize) {
    compare_moving(count, builder, turns, most, &[]);
}

fn compare_moving(
    count: u64,
    builder: fn() -> Builder,
    turns: usize,
    most: usize,
    moves: &[fn() -> Builder],
) {
    let mut pauses = 0;
    for seed in seeds(count) {
        // Otherwise the steps of `collect-garbage` depend on the garbage, which a snapshot leaves behind.
        let settled = |builder: Builder| {
            if moves.is_empty() {
                builder
            } else {
                builder.deterministic()
            }
        };
        let expected = history(
            seed,
            settled(Engine::builder().jit(Jit::Never)),
            turns,
            most,
            &[],
        );
        let found = history(seed, settled(builder()), turns, most, moves);
        for (index, (found, expected)) in found.iter().zip(&expected).enumerate() {
            assert_eq!(found, expected, "note {index} of seed {seed}");
        }
        assert_eq!(found.len(), expected.len(), "seed {seed}");
        pauses += found.iter().filter(|note| note.contains("Paused")).count();
    }
    assert!(pauses * 2 > count as usize * turns, "only {pauses} pauses");
}

#[test]
fn tasks_replay_when_compiled_at_once() {
    compare(16, || Engine::builder().jit(Jit::Always), 150, 300);
}

#[test]
fn tasks_replay_when_compiled_in_the_background() {
    compare(6, Engine::builder, 600, 4000);
}

#[test]
fn tasks_replay_whenever_garbage_is_collected() {
    let always = || Engine::builder().jit(Jit::Always).collect_in_steps();
    compare(6, always, 100, 300);
    compare(6, || Engine::builder().collect_in_steps(), 100, 300);
}

#[test]
fn tasks_replay_from_snapshots_in_other_tiers() {
    let (native, plain) = (
        || Engine::builder().jit(Jit::Always),
        || Engine::builder().jit(Jit::Never),
    );
    compare_moving(6, native, 100, 300, &[native, plain]);
    compare_moving(
        40,
        plain,
        200,
        300,
        &[plain, || Engine::builder().collect_in_steps()],
    );
}
