//! Futures, tasks that wait, and workers.

use crate::support::{Folder, shown};
use std::cell::Cell;
use std::collections::BTreeSet;
use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;
use tokio::sync::Barrier;
use whisper::{Engine, Error, ErrorKind, Limit, Progress, Serde, Task, Worker};

fn with_fetch(mut engine: Engine) -> Engine {
    engine.register_async_fn("fetch", |n: i64| async move {
        tokio::task::yield_now().await;
        assert_ne!(n, 13);
        if n < 0 {
            Err(Error::new("negative"))
        } else {
            Ok(n * 2)
        }
    });
    engine.register_async_fn("never", std::future::pending::<()>);
    engine
}

fn task(engine: &mut Engine, text: &str) -> Task {
    let script = engine.compile("task", text).unwrap();
    engine.spawn(&script).unwrap()
}

#[tokio::test]
async fn a_script_awaits_from_any_depth() {
    let mut engine = with_fetch(Engine::builder().collect_always().build());
    for (text, wanted) in [
        ("(apply + (map fetch '(1 2 3)))", 12),
        (
            "(car (sort '(3 1 2) (lambda (a b) (< (fetch a) (fetch b)))))",
            1,
        ),
        (
            "(let ((c (make-coroutine (lambda () (yield (fetch 1)) (fetch 2))))) (+ (resume c) (resume c)))",
            6,
        ),
        ("(try (fetch -1) (catch e (fetch 4)))", 8),
        ("(try (fetch 13) (catch e 0))", 0),
        ("((make-env) (eval '(fetch 5)))", 10),
    ] {
        assert_eq!(
            engine.eval_async::<i64>(text).await.unwrap(),
            wanted,
            "{text}"
        );
    }
    assert_eq!(engine.call_async::<i64>("fetch", (21,)).await.unwrap(), 42);
    let error = engine
        .eval_async::<i64>("\n(+ 1 (fetch -1))")
        .await
        .unwrap_err();
    assert_eq!(error.location().unwrap().line(), 2);
    assert!(
        engine
            .eval::<i64>("(fetch 1)")
            .unwrap_err()
            .report()
            .contains("eval_async")
    );
}

#[tokio::test]
async fn tasks_wait_at_the_same_time() {
    let (mut engine, barrier) = (Engine::new(), Arc::new(Barrier::new(3)));
    engine.register_async_fn("meet", move || {
        let barrier = Arc::clone(&barrier);
        async move { barrier.wait().await.is_leader() }
    });
    let tasks =
        ["(meet) 1", "(sleep 0.01) (meet) 2", "(meet) (car 3)"].map(|text| task(&mut engine, text));
    let outcomes = engine.join_async(&tasks).await.unwrap();
    let shown: Vec<_> = outcomes
        .iter()
        .map(|outcome| outcome.as_ref().ok().map(ToString::to_string))
        .collect();
    assert_eq!(shown, [Some("1".into()), Some("2".into()), None]);
}

#[tokio::test]
async fn dropping_the_future_cancels_the_run() {
    struct Flag(Rc<Cell<bool>>);
    impl Drop for Flag {
        fn drop(&mut self) {
            self.0.set(true);
        }
    }
    let (mut engine, dropped) = (Engine::new(), Rc::new(Cell::new(false)));
    let flag = Rc::clone(&dropped);
    engine.register_async_fn("hang", move || {
        let flag = Flag(Rc::clone(&flag));
        async move {
            std::future::pending::<()>().await;
            drop(flag);
        }
    });
    for text in ["(hang)", "(while t)", "(sleep 1000)"] {
        let text = format!("(set stage 1) {text} (set stage 2)");
        let run = tokio::time::timeout(Duration::from_millis(20), engine.eval_async::<()>(&text));
        assert!(run.await.is_err());
        assert_eq!(shown(&mut engine, "stage"), "1");
    }
    assert!(dropped.get());
}

#[tokio::test]
async fn limits_and_interrupts_reach_a_run_that_waits() {
    let mut timed = with_fetch(Engine::builder().timeout(Duration::from_millis(30)).build());
    for text in ["(never)", "(sleep 1000)", "(while t (fetch 1))"] {
        assert_eq!(
            timed.eval_async::<()>(text).await.unwrap_err().kind(),
            ErrorKind::Limit(Limit::Time),
            "{text}"
        );
    }
    let mut counted = with_fetch(Engine::builder().max_steps(5000).build());
    let error = counted
        .eval_async::<()>("(while t (fetch 1))")
        .await
        .unwrap_err();
    assert_eq!(error.kind(), ErrorKind::Limit(Limit::Steps));

    let mut engine = with_fetch(Engine::new());
    let handle = engine.interrupt_handle();
    std::thread::spawn(move || {
        std::thread::sleep(Duration::from_millis(20));
        handle.interrupt();
    });
    assert_eq!(
        engine.eval_async::<()>("(never)").await.unwrap_err().kind(),
        ErrorKind::Interrupted
    );
    assert_eq!(engine.eval_async::<i64>("(fetch 1)").await.unwrap(), 2);
}

#[test]
fn a_task_sleeps_without_the_thread_and_can_be_sent_a_value() {
    let mut engine = Engine::new();
    let sleeper = task(
        &mut engine,
        "(defun nap ()\n  (sleep 1000) 1)\n(list (nap))",
    );
    for _ in 0..2 {
        assert!(matches!(
            engine.resume(&sleeper, 1000).unwrap(),
            Progress::Paused
        ));
        assert!(sleeper.is_waiting());
    }
    let calls: Vec<_> = engine
        .backtrace(&sleeper)
        .into_iter()
        .map(|(name, at)| (name, at.line()))
        .collect();
    assert_eq!(calls, [("nap".into(), 2), ("top level".into(), 3)]);
    assert!(engine.resume_with(&sleeper, 1, 1000).is_err());

    let asker = task(&mut engine, "(+ 1 (yield 'number))");
    assert!(matches!(
        engine.resume(&asker, 1000).unwrap(),
        Progress::Yielded(_)
    ));
    assert!(
        matches!(engine.resume_with(&asker, 41, 1000).unwrap(), Progress::Done(value) if value.to_string() == "42")
    );
}

#[tokio::test]
async fn a_worker_serves_threads_and_futures_and_survives_a_panic() {
    fn shareable<T: Clone + Send + Sync + 'static>(value: T) -> T {
        value
    }
    let worker = shareable(Worker::spawn(Engine::new));
    worker.run(|engine| engine.set_global("n", 0)).unwrap();
    std::thread::scope(|scope| {
        for _ in 0..8 {
            scope.spawn(|| {
                worker
                    .run(|engine| engine.eval::<()>("(set n (+ n 1))"))
                    .unwrap()
            });
        }
    });
    let other = worker.clone();
    assert!(
        std::thread::spawn(move || other.run(|_| panic!("in a job")))
            .join()
            .is_err()
    );
    let total = tokio::spawn(worker.run_async(|engine| engine.global::<i64>("n")));
    assert_eq!(total.await.unwrap().unwrap(), 8);
}

#[tokio::test]
async fn each_task_keeps_its_own_redirected_output() {
    let mut engine = with_fetch(Engine::new());
    let tasks = [1, 2].map(|n| {
        task(
            &mut engine,
            &format!("(with-output-to-string (lambda () (display {n}) (fetch 0) (display {n})))"),
        )
    });
    let printed: Vec<_> = engine
        .join_async(&tasks)
        .await
        .unwrap()
        .into_iter()
        .map(|text| text.unwrap().to_string())
        .collect();
    assert_eq!(printed, ["11", "22"]);
}

#[tokio::test]
async fn a_cancelled_run_ends_the_coroutine_that_it_was_in() {
    let mut engine = with_fetch(Engine::new());
    let run =
        engine.eval_async::<()>("(set inner (make-coroutine (lambda () (never)))) (resume inner)");
    assert!(
        tokio::time::timeout(Duration::from_millis(10), run)
            .await
            .is_err()
    );
    assert_eq!(shown(&mut engine, "(coroutine-done? inner)"), "t");
}

#[test]
fn the_depth_limit_binds_across_the_pauses_of_a_task() {
    let mut engine = Engine::builder().max_depth(1000).build();
    let nest = task(
        &mut engine,
        "(let nest () (resume (make-coroutine nest)) 1)",
    );
    let error = (0..500).find_map(|_| engine.resume(&nest, 20).err());
    assert_eq!(
        error.map(|error| error.kind()),
        Some(ErrorKind::Limit(Limit::Depth))
    );
}

#[tokio::test]
async fn an_open_file_is_saved_only_if_the_whole_run_succeeds() {
    let folder = Folder::new();
    let path = folder.write("note", "old");
    let mut engine = Engine::builder().allow_write(folder.path("")).build();
    engine
        .set_global("path", path.display().to_string())
        .unwrap();
    let start = "(display 'new (open-output-file path)) (sleep 0.001) (dotimes (i 50000))";
    let failing = format!("{start} (car 1)");
    assert!(engine.eval_async::<()>(&failing).await.is_err());
    engine.eval::<()>("1").unwrap();
    assert_eq!(folder.read("note"), "old");
    engine.eval_async::<()>(start).await.unwrap();
    assert_eq!(folder.read("note"), "new");

    folder.write("note", "old");
    let tasks = [start, "(car 1)"].map(|text| task(&mut engine, text));
    engine.join_async(&tasks).await.unwrap();
    assert_eq!(folder.read("note"), "new");
}

#[tokio::test]
async fn the_timeout_binds_the_conversion_of_a_result() {
    let mut engine = Engine::builder()
        .timeout(Duration::from_millis(100))
        .build();
    // A set takes no room for its repeats.
    let converted = engine
        .eval_async::<Serde<BTreeSet<BTreeSet<BTreeSet<i64>>>>>(
            "(make-list 1000 (make-list 1000 (make-list 1000 0)))",
        )
        .await;
    assert_eq!(converted.unwrap_err().kind(), ErrorKind::Limit(Limit::Time));
}

#[test]
fn a_worker_awaits_by_blocking_on_a_runtime() {
    let worker = whisper::Worker::spawn(|| {
        let mut engine = Engine::new();
        engine.register_async_fn("later", |n: i64| async move {
            tokio::task::yield_now().await;
            n + 1
        });
        engine
    });
    let answer = worker.run(|engine| {
        let runtime = tokio::runtime::Builder::new_current_thread().build();
        runtime
            .unwrap()
            .block_on(engine.eval_async::<i64>("(later 41)"))
    });
    assert_eq!(answer.unwrap(), 42);
}
