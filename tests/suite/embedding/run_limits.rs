//! Limits for one call or one task.

use crate::support::shown;
use std::time::Duration;
use whisper::{Context, Engine, ErrorKind, Limit, Progress, RunLimits, Task, Value};

const STEPS: ErrorKind = ErrorKind::Limit(Limit::Steps);
const TIME: ErrorKind = ErrorKind::Limit(Limit::Time);

fn task(engine: &mut Engine, text: &str, limits: RunLimits) -> Task {
    let script = engine.compile("task", text).unwrap();
    let task = engine.spawn(&script).unwrap();
    task.set_limits(limits);
    task
}

#[test]
fn limits_change_after_the_engine_is_built() {
    let mut engine = Engine::builder().max_steps(100).build();
    let run = |engine: &mut Engine| {
        engine
            .eval::<()>("(dotimes (i 1000))")
            .map_err(|e| e.kind())
    };
    assert_eq!(run(&mut engine), Err(STEPS));
    assert_eq!(
        engine.with_limits(RunLimits::new().max_steps(2000), run),
        Ok(())
    );
    let brief = RunLimits::new().timeout(Duration::from_secs(60));
    assert_eq!(engine.with_limits(brief, run), Err(STEPS));
    assert_eq!(engine.limits(), RunLimits::new().max_steps(100));
    engine.set_limits(RunLimits::new().timeout(Duration::from_millis(20)));
    assert_eq!(engine.eval::<()>("(while t)").unwrap_err().kind(), TIME);
    engine.set_limits(RunLimits::new());
    assert_eq!(run(&mut engine), Ok(()));
}

#[test]
fn a_tasks_steps_count_over_all_its_turns() {
    let mut engine = Engine::builder().max_steps(50).build();
    let endless = task(&mut engine, "(while t)", RunLimits::new().max_steps(1050));
    for _ in 0..10 {
        assert!(matches!(engine.resume(&endless, 100), Ok(Progress::Paused)));
    }
    let error = engine.resume(&endless, 100).unwrap_err();
    assert_eq!(error.message(), "the limit of 1050 steps was reached");
}

#[test]
fn a_resume_that_cannot_pause_is_bounded() {
    let mut engine = Engine::builder().max_overrun(1000).build();
    engine.register_fn("call", |cx: &mut Context, f: Value| cx.apply::<()>(&f, ()));
    for text in [
        "(expt 7 1000000)",
        "(defmacro spin () (while t)) (spin)",
        "(call (lambda () (while t)))",
    ] {
        let stuck = task(&mut engine, text, RunLimits::new());
        let error = engine.resume(&stuck, 100).unwrap_err();
        assert!(error.message().contains("1000 steps past"), "{error}");
        assert!(engine.steps_taken() < 5000, "{text}");
    }
    let text = "(while t (call (lambda () (dotimes (i 900)))) (sleep 0))";
    let honest = task(&mut engine, text, RunLimits::new());
    for _ in 0..20 {
        engine.resume(&honest, 100).unwrap();
    }
    let sleeper = task(&mut engine, "(sleep 5)", RunLimits::new().max_steps(9000));
    engine.resume(&sleeper, 100).unwrap();
}

#[tokio::test]
async fn joined_tasks_each_have_their_own_limits() {
    let mut engine = Engine::builder().max_steps(50_000).build();
    engine.register_async_fn("never", std::future::pending::<()>);
    let steps = RunLimits::new().max_steps(50_000);
    let time = RunLimits::new().timeout(Duration::from_millis(30));
    let mut tasks = vec![
        task(&mut engine, "(while t)", steps),
        task(&mut engine, "(never)", time),
    ];
    tasks.extend((0..100).map(|_| task(&mut engine, "(dotimes (i 30000)) 1", steps)));
    let outcomes = engine.join_async(&tasks).await.unwrap();
    let failures = outcomes.iter().map(|outcome| outcome.as_ref().err());
    let kinds: Vec<_> = failures.map_while(|error| Some(error?.kind())).collect();
    assert_eq!(kinds, [STEPS, TIME]);
    assert!(outcomes[2..].iter().all(Result::is_ok));
}

#[test]
fn dropping_a_task_ends_the_coroutines_that_it_is_inside() {
    let mut engine = Engine::builder().collect_in_steps().build();
    let text = "(set inner (make-coroutine (lambda () (while t))))
        (set outer (make-coroutine (lambda () (resume inner))))";
    engine.eval::<()>(text).unwrap();
    let paused = task(&mut engine, "(resume outer)", RunLimits::new());
    engine.resume(&paused, 100).unwrap();
    let (copy, states) = (paused.clone(), "(map coroutine-done? (list inner outer))");
    drop(paused);
    assert_eq!(shown(&mut engine, states), "(nil nil)");
    drop(copy);
    assert_eq!(shown(&mut engine, states), "(t t)");
}
