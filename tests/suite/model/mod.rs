//! The VM against the plain model, on generated programs.

mod generate;
mod walker;

use crate::support::{Dice, seeds};
use std::cell::RefCell;
use std::rc::Rc;
use whisper::{Builder, Engine, Jit, Progress, Value};

type Log = Rc<RefCell<Vec<String>>>;

fn emitting(builder: Builder, log: &Log) -> Engine {
    let (mut engine, sink) = (builder.max_steps(5_000_000).build(), Rc::clone(log));
    engine.register_fn("emit", move |value: Value| {
        let is_plain = matches!(value.type_name(), "integer" | "float" | "symbol" | "nil");
        sink.borrow_mut().push(if is_plain {
            value.to_string()
        } else {
            value.type_name().to_owned()
        });
        value
    });
    engine
}

/// What the program passes to `emit`. With a budget, it is paused that often.
fn on_the_vm(program: &str, builder: Builder, budget: Option<u64>) -> Vec<String> {
    let log = Log::default();
    let mut engine = emitting(builder, &log);
    let run = |engine: &mut Engine| {
        let script = engine.compile("generated", program)?;
        let task = engine.spawn(&script)?;
        let Some(budget) = budget else {
            return engine.run(&script);
        };
        while matches!(engine.resume(&task, budget)?, Progress::Paused) {}
        Ok::<(), whisper::Error>(())
    };
    run(&mut engine).unwrap_or_else(|error| panic!("{error:?}\n{program}"));
    log.take()
}

fn compare(count: u64, redefine: bool, builder: fn() -> Builder, budget: Option<u64>) {
    compare_on(
        count,
        |dice| generate::program(dice, redefine),
        builder,
        budget,
    );
}

fn compare_on(
    count: u64,
    generate: impl Fn(&mut Dice) -> String,
    builder: fn() -> Builder,
    budget: Option<u64>,
) {
    let (mut compared, mut errors, mut values) = (0, 0, 0);
    for seed in seeds(count) {
        let program = generate(&mut Dice::new(seed));
        let Some(expected) = walker::run(&program) else {
            continue;
        };
        assert_eq!(
            on_the_vm(&program, builder(), budget),
            expected,
            "seed {seed}:\n{program}"
        );
        compared += 1;
        errors += expected
            .iter()
            .filter(|value| matches!(value.as_str(), "type" | "arity" | "unbound"))
            .count();
        values += expected.len();
    }
    assert!(
        compared * 2 > count && errors * 3 < values,
        "the programs test little: {compared} ended, with {errors} errors in {values} values"
    );
}

#[test]
fn scopes_closures_and_environments_follow_the_plain_model() {
    compare(1500, false, Engine::builder, None);
}

#[test]
fn redefining_and_shadowing_inlined_names_follows_the_plain_model() {
    compare(1500, true, Engine::builder, None);
}

#[test]
fn pausing_at_every_step_changes_nothing() {
    compare(300, true, Engine::builder, Some(1));
}

#[test]
fn collecting_at_every_allocation_changes_nothing() {
    compare(400, true, || Engine::builder().collect_always(), None);
}

#[test]
fn a_step_of_collection_at_every_allocation_changes_nothing() {
    compare(400, true, || Engine::builder().collect_in_steps(), None);
    compare(200, true, || Engine::builder().collect_in_steps(), Some(3));
}

#[test]
fn going_on_from_a_snapshot_at_any_step_changes_nothing() {
    let mut moves = 0;
    for seed in seeds(400) {
        let dice = &mut Dice::new(seed);
        let program = generate::program(dice, seed % 2 == 0);
        let (Some(expected), log) = (walker::run(&program), Log::default()) else {
            continue;
        };
        let mut run = || {
            let mut engine = emitting(Engine::builder(), &log);
            let script = engine.compile("generated", &program)?;
            let (mut task, mut most) = (engine.spawn(&script)?, 3);
            while matches!(
                engine.resume(&task, dice.below(most) as u64)?,
                Progress::Paused
            ) {
                let bytes = engine.snapshot(task)?;
                let jit = if dice.one_in(40) {
                    Jit::Always
                } else {
                    Jit::Never
                };
                engine = emitting(Engine::builder().jit(jit), &log);
                (task, most, moves) = (
                    engine.restore(&bytes)?,
                    most + most / 20 + moves % 2,
                    moves + 1,
                );
            }
            Ok::<(), whisper::Error>(())
        };
        run().unwrap_or_else(|error| panic!("seed {seed}: {error:?}\n{program}"));
        assert_eq!(log.take(), expected, "seed {seed}:\n{program}");
    }
    assert!(moves > 2000, "only {moves} snapshots");
}

fn native() -> Builder {
    Engine::builder().jit(Jit::Always)
}

#[test]
fn native_code_follows_the_plain_model() {
    compare(80, false, native, None);
    compare(80, true, native, None);
}

#[test]
fn native_code_follows_the_plain_model_when_what_it_has_seen_changes() {
    compare_on(80, generate::repeating, native, None);
    compare_on(
        40,
        generate::repeating,
        || native().collect_in_steps(),
        None,
    );
}
