//! Realms with budgets of their own.

use crate::support::{Capture, Folder, shown};
use std::collections::BTreeMap;
use whisper::{
    Builder, Engine, Error, ErrorKind, HostType, Jit, Limit, Members, Progress, Task, Value,
};

const MIB: usize = 1 << 20;

fn realm(engine: &mut Engine, name: &str, limit: usize, text: &str) -> Value {
    let realm = engine.realm_builder().name(name).max_memory(limit).build();
    engine.eval_in::<()>(&realm, text).unwrap();
    realm
}

fn task(engine: &mut Engine, realm: &Value, text: &str) -> Task {
    let script = engine.compile("task", text).unwrap();
    engine.spawn_in(realm, &script).unwrap()
}

fn tiers() -> [Builder; 2] {
    [Jit::Never, Jit::Always].map(|jit| Engine::builder().jit(jit).max_steps(200_000_000))
}

#[track_caller]
fn assert_blames(error: &Error, name: &str) {
    assert_eq!(error.kind(), ErrorKind::Limit(Limit::Memory), "{error}");
    assert!(error.message().contains(&format!("`{name}`")), "{error}");
}

#[derive(Default)]
struct Log(Vec<i64>);

impl HostType for Log {
    const NAME: &'static str = "log";

    fn declare(members: &mut Members<Self>) {
        members.method("add", |log: &mut Log, n: i64| log.0.push(n));
    }

    fn memory(&self) -> usize {
        self.0.len() * 8
    }
}

#[test]
fn the_realm_that_leaks_fails_and_its_neighbour_goes_on() {
    let shared = "(set table (make-table)) (set row (vector)) (set scope (make-env)) (set all nil)
        (set port (open-output-string)) (defun remember (x) (set all (cons x all)))";
    let honest = "(dotimes (n 1000000000)
          (table-set! table (- -1 n) n) (table-delete! table (- n))
          (vector-push! row n) (vector-pop! row)
          (yield (length (iota 200))))";
    for leak in [
        "(set own (cons n own))",
        "(table-set! table n n)",
        "(table-set! table (string n) (list n))",
        "(vector-push! row n)",
        "(env-bind! scope (string->symbol (string n)) n)",
        "(write-string \"a line of the log\" port)",
        "(send log add n)",
        "(remember n)",
        "(set own (cons (make-coroutine list) own))",
    ] {
        for builder in tiers() {
            let mut engine = builder.max_memory(16 * MIB).build();
            engine.eval::<()>(shared).unwrap();
            engine.set_global("log", Log::default()).unwrap();
            let leaky = realm(&mut engine, "leaky", MIB, "(define own nil)");
            let tidy = realm(&mut engine, "tidy", MIB / 4, "");
            let leaking = format!("(dotimes (n 1000000000) {leak})");
            let leaking = task(&mut engine, &leaky, &leaking);
            let working = task(&mut engine, &tidy, honest);
            let error = loop {
                engine.resume(&working, 1000).expect(leak);
                if let Err(error) = engine.resume(&leaking, 200) {
                    break error;
                }
            };
            assert_blames(&error, "leaky");
            let used = engine.realm_stats(&leaky).unwrap().live;
            assert!((MIB / 3..2 * MIB).contains(&used), "{leak}: {used}");
            assert!(engine.collect_garbage() < 3 * MIB, "{leak}");
            for _ in 0..1000 {
                engine.resume(&working, 1000).expect(leak);
            }
        }
    }
}

#[test]
fn one_large_request_or_a_deep_recursion_is_refused() {
    for builder in tiers() {
        let mut engine = builder.build();
        engine.eval::<()>("(set ballast (iota 500000))").unwrap();
        let small = realm(&mut engine, "small", MIB, "(defun down () (+ 1 (down)))");
        for text in [
            "(make-vector 100000)",
            "(make-string 2000000)",
            "(iota 1000000)",
            "(expt 2 90000000)",
            "(down)",
            "(try (down) (catch e))",
        ] {
            assert_blames(&engine.eval_in::<()>(&small, text).unwrap_err(), "small");
        }
        assert_eq!(engine.eval_in::<i64>(&small, "(+ 1 2)").unwrap(), 3);
    }
}

#[test]
fn garbage_does_not_count_and_sets_off_few_collections_of_a_large_heap() {
    let mut engine = Engine::new();
    engine.eval::<()>("(set ballast (iota 500000))").unwrap();
    let before = engine.heap_stats().collections;
    let churn = "(dotimes (i 20000) (iota 200))";
    let small = realm(&mut engine, "small", MIB / 4, churn);
    assert!(engine.heap_stats().collections - before < 20);
    engine.collect_garbage();
    let stats = engine.realm_stats(&small).unwrap();
    assert!(
        stats.live < 16 << 10 && stats.in_use < 32 << 10,
        "{stats:?}"
    );
}

#[test]
fn a_full_realm_can_release_its_data() {
    let mut engine = Engine::new();
    let full = realm(&mut engine, "full", MIB, "(define all nil)");
    let leak = "(while t (set all (cons 0 all)))";
    assert_blames(&engine.eval_in::<()>(&full, leak).unwrap_err(), "full");
    engine.eval_in::<()>(&full, "(set all nil)").unwrap();
    let length = engine.eval_in::<i64>(&full, "(length (iota 30000))");
    assert_eq!(length.unwrap(), 30000);
}

#[test]
fn code_is_charged_to_its_own_realm_whoever_calls_it() {
    for builder in tiers() {
        let (mut engine, output) = Capture::engine(builder);
        let text = "(define all nil) (defun keep (n) (set all (cons (iota n) all)) n)
            (defun leak () (with-output-to-string (lambda () (try (while t (keep 99)) (catch e)))))";
        let (keeper, caller) = (
            realm(&mut engine, "keeper", MIB, text),
            realm(&mut engine, "caller", MIB, "(define mine nil)"),
        );
        engine.set_global("keeper", &keeper).unwrap();
        let calls = "(dotimes (i 100) (set mine (cons (iota (/ (send keeper keep 200) 2)) mine)))";
        engine.eval_in::<()>(&caller, calls).unwrap();
        engine.collect_garbage();
        let [kept, own] = [&keeper, &caller].map(|each| engine.realm_stats(each).unwrap().live);
        assert!((480_000..500_000).contains(&kept), "{kept}");
        assert!((240_000..260_000).contains(&own), "{own}");
        let guarded = "(try (send keeper leak) (catch e (display (error-message e))))";
        engine.eval_in::<()>(&caller, guarded).unwrap();
        assert!(output.take().contains("the realm `keeper` has reached"));
    }
}

#[test]
fn tail_calls_between_realms_use_no_stack() {
    for builder in tiers() {
        let mut engine = builder.max_depth(100).build();
        let text = "(defun pass (n other me) (if (= n 0) 'done (other (- n 1) me other)))";
        for name in ["a", "b"] {
            let own = realm(&mut engine, name, MIB, text);
            let pass: Value = engine.get(&own, "pass").unwrap();
            engine.set_global(name, pass).unwrap();
        }
        assert_eq!(shown(&mut engine, "(list (a 10000 b a))"), "(done)");
    }
}

#[test]
fn each_realm_counts_its_own_steps() {
    for builder in tiers() {
        let mut engine = builder.build();
        let inner = realm(
            &mut engine,
            "inner",
            MIB,
            "(defun spin () (dotimes (i 1001)))",
        );
        let outer = realm(&mut engine, "outer", MIB, "");
        engine.set_global("inner", &inner).unwrap();
        let text = "(dotimes (i 100) (send inner spin))";
        engine.eval_in::<()>(&outer, text).unwrap();
        let [inner, outer] = [inner, outer].map(|each| engine.realm_stats(&each).unwrap().steps);
        assert!((100_000..100_020).contains(&inner), "{inner}");
        assert!((299..320).contains(&outer), "{outer}");
    }
}

#[test]
fn closing_a_realm_ends_its_tasks_and_frees_its_memory() {
    for builder in tiers().map(Builder::collect_in_steps) {
        let mut engine = builder.build();
        let text = "(define big (make-vector 20000))
            (define held (let ((own (make-vector 20000)) (n 0)) (lambda () (set n (+ n 1)) (vector-length own))))
            (define ones (let ((own (make-vector 20000))) (make-coroutine (lambda () (while t (yield own))))))
            (defun wait () (while t (yield)))
            (resume ones)";
        let doomed = realm(&mut engine, "doomed", 4 * MIB, text);
        let other = realm(&mut engine, "other", MIB, "");
        engine.bind(&other, "doomed", &doomed).unwrap();
        let text =
            "(define held (doomed held)) (define ones (doomed ones)) (defun use () (held)) (use)";
        engine.eval_in::<()>(&other, text).unwrap();
        let ended = [
            task(
                &mut engine,
                &doomed,
                "(let ((v (make-vector 20000))) (wait) v)",
            ),
            task(&mut engine, &doomed, "(sleep 1000)"),
            task(&mut engine, &other, "(try (send doomed wait) (catch e))"),
        ];
        let survivor = task(
            &mut engine,
            &other,
            "(yield) (try (use) (catch e (error-message e)))",
        );
        for task in ended.iter().chain([&survivor]) {
            engine.resume(task, 100_000).unwrap();
        }
        assert!(engine.realm_stats(&doomed).unwrap().in_use > MIB);

        engine.close_realm(&doomed).unwrap();
        let stats = engine.realm_stats(&doomed).unwrap();
        assert!(stats.is_closed && stats.in_use < 32 << 10, "{stats:?}");
        for task in &ended {
            let error = engine.resume(task, 100).unwrap_err();
            assert!(error.message().contains("closed"), "{error}");
        }
        let Ok(Progress::Done(message)) = engine.resume(&survivor, 1000) else {
            panic!("the other realm's task has not finished")
        };
        assert_eq!(message.to_string(), "the realm `doomed` has been closed");
        let is_done = engine.eval_in::<bool>(&other, "(coroutine-done? ones)");
        assert!(is_done.unwrap());
        let error = engine.eval_in::<()>(&doomed, "1").unwrap_err();
        assert_eq!(error.kind(), ErrorKind::Denied);
    }
}

#[test]
fn closing_keeps_what_a_realm_shared_during_a_collection() {
    for turns in 0..40 {
        let mut engine = Engine::builder().collect_in_steps().build();
        engine.eval::<()>("(set shared (make-table))").unwrap();
        let own = realm(&mut engine, "own", MIB, "(define data (list 1 2 3))");
        let text = format!("(dotimes (i {turns}) (list i)) (table-set! shared 1 data)");
        engine.eval_in::<()>(&own, &text).unwrap();
        engine.close_realm(&own).unwrap();
        assert_eq!(shown(&mut engine, "(table-ref shared 1)"), "(1 2 3)");
    }
}

#[test]
fn closing_ends_a_task_that_is_handling_the_realms_error() {
    let mut engine = Engine::new();
    let own = realm(
        &mut engine,
        "own",
        MIB,
        "(defun hook () (unwind-protect (car 5) nil))",
    );
    engine.set_global("own", &own).unwrap();
    let text =
        "(call/cc (lambda (k) (with-exception-handler (lambda (e) (yield) (k 1)) (own hook))))";
    let globals = engine.eval("(global-env)").unwrap();
    let handling = task(&mut engine, &globals, text);
    engine.resume(&handling, 10_000).unwrap();
    engine.close_realm(&own).unwrap();
    let error = engine.resume(&handling, 10_000).unwrap_err();
    assert_eq!(error.kind(), ErrorKind::Denied, "{error}");
}

#[test]
fn realms_can_be_made_and_dropped_for_ever() {
    let mut engine = Engine::builder().max_memory(4 * MIB).build();
    engine
        .eval::<()>("(defun poke (o) (o (length all)))")
        .unwrap();
    for round in 0..1500 {
        let own = realm(&mut engine, "brief", MIB, "(define all (iota 2000))");
        assert_eq!(engine.call::<i64>("poke", (&own,)).unwrap(), 2000);
        let stats = engine.realm_stats(&own).unwrap();
        assert!(stats.steps < 3000 && !stats.is_closed, "{stats:?}");
        if round % 3 == 0 {
            engine.close_realm(&own).unwrap();
        }
    }
}

#[test]
fn a_realm_has_its_own_streams_and_random_numbers() {
    let draws = |with_neighbour: bool| {
        let (mut engine, shared) = Capture::engine(Engine::builder().seed(5));
        let helper = "(set thing (make-env)) (defun help () (thing (match '(1) ((a) a))))";
        engine.eval::<()>(helper).unwrap();
        if with_neighbour {
            let noise = "(help) (random 9) (gensym) (regex-match \"a+\" \"a\") (filter odd? '(1)) (print 'noise)";
            realm(&mut engine, "neighbour", MIB, noise);
            assert_eq!(shared.take(), "noise\n");
        }
        let output = Capture::default();
        let builder = engine.realm_builder().name("own");
        let own = builder.output(output.clone()).build();
        let text = "(help) (print (random 1000000) (gensym) (regex-match \"a+\" \"a\") (filter odd? '(1)))";
        engine.eval_in::<()>(&own, text).unwrap();
        assert_eq!(shared.take(), "");
        (output.take(), engine.steps_taken())
    };
    assert_eq!(draws(true), draws(false));
}

#[test]
fn a_realms_grants_only_narrow_the_engines() {
    let folder = Folder::new();
    for name in ["mods/a/file", "mods/b/file", "secret"] {
        folder.write(name, "1");
    }
    let mut engine = Engine::builder().allow_read(folder.path("mods")).build();
    let root = folder.path("").display().to_string();
    engine.set_global("root", root).unwrap();
    let helper = "(defun fetch (name) (read-file (path-join root name)))";
    engine.eval::<()>(helper).unwrap();
    let realms = [
        engine.realm_builder().build(),
        (engine.realm_builder().allow_read(folder.path("mods/a"))).build(),
        (engine.realm_builder().allow_write(folder.path(""))).build(),
        engine.realm_builder().allow_all().build(),
    ];
    let allowed = realms.each_ref().map(|realm| {
        engine
            .eval_in::<()>(realm, "(defun own (name) (fetch name))")
            .unwrap();
        engine.set_global("realm", realm).unwrap();
        ["mods/a/file", "mods/b/file", "secret"].map(|name| {
            engine
                .eval::<()>(&format!("(send realm own {name:?})"))
                .is_ok()
        })
    });
    let expected = [[0, 0, 0], [1, 0, 0], [1, 1, 0], [1, 1, 0]];
    assert_eq!(allowed.map(|row| row.map(u8::from)), expected);
    for route in [
        "(write-file (path-join root \"mods/a/new\") \"\")",
        "(get-environment-variable \"PATH\")",
    ] {
        let error = engine.eval_in::<()>(&realms[2], route).unwrap_err();
        assert_eq!(error.kind(), ErrorKind::Denied, "{route}");
    }
    let text = "(compose fetch (lambda () \"mods/a/file\"))";
    let composed: Value = engine.eval_in(&realms[0], text).unwrap();
    let error = engine.apply::<()>(&composed, ()).unwrap_err();
    assert_eq!(error.kind(), ErrorKind::Denied);
}

#[test]
fn a_site_is_compiled_once_for_each_realm() {
    for builder in tiers() {
        let mut engine = builder.build();
        let text = "(set expansions (list 0))
            (defmacro counted (form) (set-car! expansions (+ (car expansions) 1)) form)
            (defun total (objects) (let ((sum 0)) (dotimes (i 50 sum) (dolist (o objects) (set sum (+ sum (o (counted (* 2 size)))))))))";
        engine.eval::<()>(text).unwrap();
        let before: i64 = engine.eval("(car expansions)").unwrap();
        let objects: Vec<Value> = (1..=8)
            .map(|size| {
                let own = match size % 2 {
                    0 => engine.make_realm(),
                    _ => engine.realm_builder().build(),
                };
                let text = format!("(define size {size}) (make-env)");
                engine.eval_in(&own, &text).unwrap()
            })
            .collect();
        for count in [1, 2, 8, 8] {
            let sum = engine.call::<usize>("total", (objects[..count].to_vec(),));
            assert_eq!(sum.unwrap(), 50 * count * (count + 1));
        }
        assert_eq!(engine.eval::<i64>("(car expansions)").unwrap(), before + 8);
    }
}

#[test]
fn a_realm_converts_to_its_own_bindings() {
    let mut engine = Engine::new();
    engine.set_global("inherited", 1).unwrap();
    let own = engine.make_realm();
    let text = "(define gold 120) (set wood (+ inherited 2))";
    engine.eval_in::<()>(&own, text).unwrap();
    let map: BTreeMap<String, i64> = engine.convert(&own).unwrap();
    assert_eq!(map, [("gold".into(), 120), ("wood".into(), 3)].into());
    assert!(
        engine
            .eval::<BTreeMap<String, Value>>("(global-env)")
            .is_err()
    );
    assert_eq!(
        engine.realm_stats(&own).unwrap_err().kind(),
        ErrorKind::Type
    );
}

#[test]
fn packed_mods_each_import_their_own_module() {
    let packs = |name: &str, importer: &str| {
        let pack = importer.split_once('/')?.0;
        let text = match name {
            "util.wsp" => "(define owner ((import \"inner.wsp\") owner))".to_owned(),
            _ => format!("(define owner {pack:?})"),
        };
        Some((format!("{pack}/{name}"), text))
    };
    let mut engine = Engine::builder().relative_resolver(packs).build();
    for pack in ["a", "b", "a"] {
        let script = engine.compile(&format!("{pack}/main.wsp"), "((import \"util.wsp\") owner)");
        assert_eq!(engine.run::<String>(&script.unwrap()).unwrap(), pack);
    }
}

#[tokio::test]
async fn a_realm_can_run_a_file_and_await() {
    let (folder, mut engine) = (Folder::new(), Engine::new());
    engine.register_async_fn("later", |n: i64| async move { n + 1 });
    let own = realm(&mut engine, "own", MIB, "");
    let file = folder.write("mod.wsp", "(defun next (n) (later n))");
    engine.eval_file_in::<()>(&own, file).unwrap();
    assert!(engine.global::<Value>("next").is_err());
    assert_eq!(
        engine.eval_in_async::<i64>(&own, "(next 1)").await.unwrap(),
        2
    );
    let next: Value = engine.get(&own, "next").unwrap();
    assert_eq!(engine.apply_async::<i64>(&next, (2,)).await.unwrap(), 3);

    let texts = ["(let loop ((l nil)) (loop (cons l l)))", "(next 3)"];
    let tasks = texts.map(|text| task(&mut engine, &own, text));
    let outcomes = engine.join_async(&tasks).await.unwrap();
    assert_blames(outcomes[0].as_ref().unwrap_err(), "own");
    assert_eq!(outcomes[1].as_ref().unwrap().to_string(), "4");
}

#[test]
fn a_realm_pays_only_for_its_own_part_of_a_shared_port() {
    let mut engine = Engine::new();
    engine
        .eval::<()>("(define log (open-output-string))")
        .unwrap();
    let [leaky, honest] =
        [1 << 20, 256 << 10].map(|most| engine.realm_builder().max_memory(most).build());
    let leak = "(while t (write-string \"0123456789abcdef\" log))";
    let error = engine.eval_in::<()>(&leaky, leak).unwrap_err();
    assert!(error.message().starts_with("the realm `#1` has reached"));
    let write = "(dotimes (i 100) (write-string \"x\" log)) (collect-garbage) (display 1 log)";
    engine.eval_in::<()>(&honest, write).unwrap();
}

#[test]
fn a_realm_cannot_move_the_shared_clock_and_sleeps_for_no_steps() {
    let mut engine = Engine::builder().deterministic().max_steps(5000).build();
    let realm = engine.realm_builder().name("idle").build();
    let error = engine.eval_in::<()>(&realm, "(sleep 1)").unwrap_err();
    assert_eq!(error.kind(), ErrorKind::Denied);
    let script = engine.compile("nap", "(sleep 60) (while t)").unwrap();
    let task = engine.spawn_in(&realm, &script).unwrap();
    engine.resume(&task, 1000).unwrap();
    assert_eq!(engine.eval::<f64>("(current-second)").unwrap(), 0.0);
    engine.advance_clock(std::time::Duration::from_secs(60));
    let error = engine.resume(&task, 10_000).unwrap_err();
    assert_eq!(
        error.message(),
        "the limit of 5000 steps was reached in the realm `idle`"
    );
}

#[test]
fn a_built_in_procedure_that_a_realm_supplies_can_be_held_to_its_budget() {
    let mut engine = Engine::builder().allow_all().build();
    let realm = engine.realm_builder().max_memory(256 << 10).build();
    let (read, make): (Value, Value) = engine
        .eval_in(&realm, "(list read-file make-vector)")
        .unwrap();
    let error = engine
        .apply_in::<()>(&realm, &read, ("Cargo.toml",))
        .unwrap_err();
    assert_eq!(error.kind(), ErrorKind::Denied);
    let task = engine.spawn_call_in(&realm, &make, (1_000_000,)).unwrap();
    let error = engine.resume(&task, 1000).unwrap_err();
    assert_eq!(error.kind(), ErrorKind::Limit(Limit::Memory));
}
