//! Snapshots, `marshal` and images.

#[path = "../../snapshot/attack.rs"]
mod attack;
mod command;
mod format;
#[path = "../../snapshot/host.rs"]
mod host;
mod scripts;

use crate::support::{Capture, Folder, shown};
use std::time::Duration;
use whisper::{
    Context, Engine, Error, ErrorKind, HostType, Jit, Limit, Module, Progress, RunLimits, Task,
    Value,
};

fn spawn(engine: &mut Engine, text: &str) -> Task {
    let script = engine.compile("task", text).unwrap();
    engine.spawn(&script).unwrap()
}

fn refusal(engine: &mut Engine, roots: impl whisper::IntoWhisper) -> String {
    engine.snapshot(roots).unwrap_err().message().to_owned()
}

#[test]
fn every_kind_of_value_and_paused_call_goes_on_as_it_would_have() {
    let filled = |builder| {
        let mut engine = host::engine(builder).unwrap();
        let roots = host::fill(&mut engine).unwrap();
        (engine, roots)
    };
    let (mut unsaved, roots) = filled(Engine::builder());
    let expected = host::report(&mut unsaved, &roots);
    assert_eq!(expected, format::EXPECTED);
    let builders: [fn() -> _; 3] = [
        || Engine::builder().jit(Jit::Never),
        || Engine::builder().jit(Jit::Always),
        || Engine::builder().collect_in_steps(),
    ];
    for (index, builder) in builders.iter().enumerate() {
        let (mut engine, roots) = filled(builder());
        let bytes = engine.snapshot(roots.clone()).unwrap();
        assert_eq!(bytes, engine.snapshot(roots.clone()).unwrap());
        assert_eq!(host::report(&mut engine, &roots), expected, "after saving");
        let roots = engine.restore(&bytes).unwrap();
        assert_eq!(host::report(&mut engine, &roots), expected, "rolled back");

        let mut other = host::engine(builders[(index + 1) % 3]()).unwrap();
        let roots: host::Roots = other.restore(&bytes).unwrap();
        let again = other.snapshot(roots).unwrap();
        let roots = other.restore(&again).unwrap();
        other.collect_garbage();
        assert_eq!(host::report(&mut other, &roots), expected, "saved twice");
    }
}

#[test]
fn a_rollback_removes_what_came_later_and_keeps_the_hosts_functions() {
    let mut engine = Engine::new();
    engine.register_fn("early", || 1);
    engine
        .eval::<()>("(set kept (list 1)) (defun f () (+ 1 2))")
        .unwrap();
    let bytes = engine.snapshot(()).unwrap();
    engine.register_fn("late", || 2);
    let later = "(set-car! kept 5) (set extra 1) (set + -) (set map 0) (set early 0) (set late 0)
        (make-2d-line 0 0 1 1)";
    engine.eval::<()>(later).unwrap();
    engine.restore::<()>(&bytes).unwrap();
    let now = "(list kept (f) (map abs '(-1)) (early) (late) (env-bound? (global-env) 'extra) (scene-objects))";
    assert_eq!(shown(&mut engine, now), "((1) 3 (1) 1 2 nil nil)");
}

#[test]
fn what_cannot_be_saved_is_named_with_its_path() {
    let folder = Folder::new();
    let mut engine = host::engine(Engine::builder().allow_all()).unwrap();
    let path = folder.write("in.txt", "text").display().to_string();
    engine.set_global("path", path).unwrap();
    let file = "(set game (let ((logs (make-table))) (environment)))
        (let ((port (open-output-file path)))
          (defun write-log () port)
          (table-set! (game logs) \"main\" (list 1 2 (vector 0 write-log)))
          (set write-log nil))";
    engine.eval::<()>(file).unwrap();
    assert_eq!(
        refusal(&mut engine, ()),
        "cannot save an open file, at the global `game` → `logs` → the entry \"main\" → element 2 \
         → element 1 → `port` in `write-log`"
    );
    engine.eval::<()>("(set game nil)").unwrap();
    let reader: Value = engine.eval("(open-input-file path)").unwrap();
    let message = refusal(&mut engine, (1, reader));
    assert_eq!(
        message,
        "cannot save an open file, at the roots → element 1"
    );

    let message = engine.lend(&mut host::hero(1), refusal);
    assert_eq!(
        message,
        "cannot save this hero, which was lent, at the roots"
    );
    assert_eq!(
        refusal(&mut engine, host::Bag(1)),
        "cannot save this bag, at the roots: the host type `bag` does not implement `to_snapshot`"
    );
    let nameless = whisper::Function::new(|| 1).named("nameless");
    assert!(refusal(&mut engine, nameless).contains("the host function `nameless`"));

    engine.register_async_fn("never", std::future::pending::<()>);
    let task = spawn(&mut engine, "(never)");
    engine.resume(&task, 1000).unwrap();
    assert!(refusal(&mut engine, &task).starts_with("cannot save a task that is awaiting"));

    let task = spawn(
        &mut engine,
        "(set inner (make-coroutine (lambda () (while t)))) (resume inner)",
    );
    engine.resume(&task, 1000).unwrap();
    let message = refusal(&mut engine, ());
    assert_eq!(
        message,
        "cannot save a coroutine that is running, at the global `inner`"
    );
    assert!(engine.snapshot(task).is_ok());
}

#[cfg(unix)]
#[test]
fn a_process_cannot_be_saved() {
    let mut engine = Engine::builder().allow_all().build();
    engine.eval::<()>(r#"(set child (process "cat"))"#).unwrap();
    let message = refusal(&mut engine, ());
    assert!(
        message.contains("at the global `child`: it is an outside program"),
        "{message}"
    );
}

#[test]
fn a_missing_name_is_an_error_that_leaves_the_engine_as_it_was() {
    type Step = fn(&mut Engine);
    let steps: [(Step, &str); 3] = [
        (
            |engine| drop(engine.register_type::<host::Key>()),
            "the host type `key`",
        ),
        (
            |engine| _ = engine.register_fn("area", || 1),
            "the host's `area`",
        ),
        (
            |engine| drop(engine.register_module(Module::new("paper"))),
            "the host's `paper`",
        ),
    ];
    let mut saver = Engine::new();
    steps.iter().for_each(|(step, _)| step(&mut saver));
    saver.eval::<()>("(set n 1)").unwrap();
    let bytes = saver.snapshot(host::Key(1)).unwrap();
    let mut engine = Engine::builder().seed(1).build();
    engine.eval::<()>("(set n 2)").unwrap();
    for (step, name) in steps {
        let error = engine.restore::<Value>(&bytes).unwrap_err();
        assert_eq!(error.message(), format!("the snapshot needs {name}"));
        step(&mut engine);
    }
    assert_eq!(
        engine.restore::<Task>(&bytes).unwrap_err().kind(),
        ErrorKind::Type
    );
    let mut untouched = Engine::builder().seed(1).build();
    let first = shown(&mut untouched, "(list 2 (random 1000000))");
    assert_eq!(shown(&mut engine, "(list n (random 1000000))"), first);
    engine.restore::<Value>(&bytes).unwrap();
    assert_eq!(shown(&mut engine, "n"), "1");
}

#[test]
fn a_realm_keeps_its_budget_unless_the_host_has_one_of_its_name() {
    let folder = Folder::new();
    let read = format!(
        "(read-file {:?})",
        folder.write("a.txt", "text").display().to_string()
    );
    let granting = || Engine::builder().allow_read(folder.path(""));
    let mut engine = granting().build();
    let builder = engine.realm_builder().name("mod").max_memory(1 << 20);
    let realm = builder.allow_read(folder.path("")).build();
    engine
        .eval_in::<()>(&realm, "(set data (iota 20000))")
        .unwrap();
    let steps = engine.realm_stats(&realm).unwrap().steps;
    let bytes = engine.snapshot(&realm).unwrap();

    let mut other = granting().build();
    let realm: Value = other.restore(&bytes).unwrap();
    other.collect_garbage();
    let stats = other.realm_stats(&realm).unwrap();
    assert!(stats.steps == steps && stats.live > 400_000, "{stats:?}");
    assert_eq!(other.eval_in::<String>(&realm, &read).unwrap(), "text");
    let error = other.eval_in::<()>(&realm, "(iota 30000)").unwrap_err();
    assert!(error.message().starts_with("the realm `mod` has reached"));

    let mut narrow = Engine::new();
    let realm: Value = narrow.restore(&bytes).unwrap();
    assert_eq!(
        narrow.eval_in::<()>(&realm, &read).unwrap_err().kind(),
        ErrorKind::Denied
    );

    let (mut strict, output) = (granting().build(), Capture::default());
    let _model = strict
        .realm_builder()
        .name("mod")
        .output(output.clone())
        .build();
    for _ in 0..2 {
        let realm: Value = strict.restore(&bytes).unwrap();
        assert_eq!(
            strict.eval_in::<()>(&realm, &read).unwrap_err().kind(),
            ErrorKind::Denied
        );
        strict
            .eval_in::<()>(&realm, "(display (length (iota 90000)))")
            .unwrap();
        assert_eq!(output.take(), "90000");
    }
}

#[test]
fn a_realm_still_pays_for_what_it_put_in_a_shared_table() {
    let mut engine = Engine::new();
    engine.eval::<()>("(set shared (make-table))").unwrap();
    let realm = engine.realm_builder().build();
    let fill = "(dotimes (i 20000) (table-set! shared (- i) i))";
    engine.eval_in::<()>(&realm, fill).unwrap();
    let (bytes, mut other) = (engine.snapshot(&realm).unwrap(), Engine::new());
    let realm: Value = other.restore(&bytes).unwrap();
    other.collect_garbage();
    assert!(other.realm_stats(&realm).unwrap().live > 600_000);
}

#[test]
fn a_saved_limit_cannot_lift_the_engines() {
    let mut engine = Engine::new();
    let task = spawn(&mut engine, "(while t)");
    task.set_limits(RunLimits::new().max_steps(5000));
    engine.resume(&task, 3000).unwrap();
    let bytes = engine.snapshot(&task).unwrap();
    for (most, taken) in [(1000, 1001), (9000, 2001)] {
        let mut other = Engine::builder().max_steps(most).build();
        let task: Task = other.restore(&bytes).unwrap();
        assert!(other.resume(&task, 100_000).is_err());
        assert_eq!(other.steps_taken(), taken);
    }
}

#[test]
fn loading_is_metered() {
    let mut engine = Engine::new();
    engine
        .eval::<()>("(set all (map list (iota 200000)))")
        .unwrap();
    let bytes = engine.snapshot(()).unwrap();
    for (builder, limit) in [
        (Engine::builder().max_memory(4 << 20), Limit::Memory),
        (Engine::builder().max_steps(5000), Limit::Steps),
    ] {
        let mut small = builder.build();
        assert_eq!(
            small.restore::<()>(&bytes).unwrap_err().kind(),
            ErrorKind::Limit(limit)
        );
        assert_eq!(shown(&mut small, "(env-bound? (global-env) 'all)"), "nil");
    }
}

#[test]
fn no_depth_of_data_uses_the_rust_stack() {
    let nested = [
        "(list x)",
        "(vector x)",
        "(make-env x)",
        "(let ((x x)) (lambda () x))",
        "(let ((table (make-table))) (table-set! table 0 x) table)",
        "(try (error \"\" x) (catch e e))",
        "(let ((hero (make-hero 1))) (set-in hero friend x) hero)",
    ];
    let job = move || {
        for step in nested {
            let mut engine = host::engine(Engine::builder()).unwrap();
            let build = format!("(set x (make-env)) (dotimes (i 30000) (set x {step}))");
            engine.eval::<()>(&build).unwrap();
            let bytes = engine.snapshot(()).unwrap();
            engine.restore::<()>(&bytes).unwrap();
            assert_eq!(engine.snapshot(()).unwrap().len(), bytes.len(), "{step}");
        }
    };
    let thread = std::thread::Builder::new().stack_size(1 << 20).spawn(job);
    thread.unwrap().join().unwrap();
}

#[test]
fn a_sleeping_task_keeps_the_time_that_it_had_left() {
    let mut engine = Engine::new();
    let task = spawn(
        &mut engine,
        "(set watch (make-clock)) (sleep 0.05) (clock-elapsed watch)",
    );
    engine.resume(&task, 1000).unwrap();
    let (bytes, mut other) = (engine.snapshot(task).unwrap(), Engine::new());
    let task: Task = other.restore(&bytes).unwrap();
    assert!(task.is_waiting());
    let slept = loop {
        match other.resume(&task, 1000).unwrap() {
            Progress::Done(slept) => break other.convert::<f64>(slept).unwrap(),
            _ => std::thread::sleep(Duration::from_millis(5)),
        }
    };
    assert!(slept >= 0.05, "{slept}");
}

/// Its methods run scripts, ask for collections, and change what is being saved.
struct Meddler(Value);

impl HostType for Meddler {
    const NAME: &'static str = "meddler";

    fn to_snapshot(&self, cx: &mut Context) -> Result<Value, Error> {
        cx.eval::<()>("(vector-push! all (list 1)) (iota 100000) (collect-garbage)")?;
        Ok(self.0.clone())
    }

    fn from_snapshot(state: &Value, cx: &mut Context) -> Result<Self, Error> {
        cx.eval::<()>("(iota 100000) (collect-garbage)")?;
        assert_eq!(cx.apply::<i64>(state, ())?, 3);
        Ok(Self(state.clone()))
    }
}

#[test]
fn a_hosts_methods_may_run_scripts() {
    let mut engine = Engine::builder().collect_in_steps().build();
    let make = "(set all (vector)) (let ((three (list 1 2 3))) (lambda () (length three)))";
    let procedure = engine.eval(make).unwrap();
    let bytes = engine.snapshot(Meddler(procedure)).unwrap();
    let meddler: whisper::Object<Meddler> = engine.restore(&bytes).unwrap();
    engine.collect_garbage();
    let procedure = meddler.borrow().unwrap().0.clone();
    assert_eq!(engine.apply::<i64>(&procedure, ()).unwrap(), 3);
}

#[test]
fn a_shared_value_comes_back_shared() {
    let shared = std::rc::Rc::new(std::cell::RefCell::new(host::hero(1)));
    let mut engine = Engine::new();
    engine.set_global("hero", shared.clone()).unwrap();
    let bytes = engine.snapshot(shared).unwrap();
    let shared: std::rc::Rc<std::cell::RefCell<host::Hero>> = engine.restore(&bytes).unwrap();
    engine.eval::<()>("(hero (heal 4))").unwrap();
    assert_eq!(shared.borrow().hp, 5);
}
