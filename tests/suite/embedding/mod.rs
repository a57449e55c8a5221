//! The library, as a host uses it.

mod asynchronous;
mod boundary;
mod budgets;
mod console;
mod data;
mod entities;
mod host_values;
mod modules;
mod realms;
mod run_limits;

use crate::support::{Capture, Folder, shown};
use serde::{Deserialize, Serialize};
use std::collections::{BTreeMap, HashMap};
use std::rc::Rc;
use whisper::glam::{DVec3, Vec2};
use whisper::{
    Bytes, Context, Engine, Error, ErrorKind, HostType, Members, Object, Progress, Rest, Serde,
    Symbol, Tracer, Value,
};

fn message(engine: &mut Engine, text: &str) -> String {
    engine.eval::<Value>(text).unwrap_err().message().to_owned()
}

#[test]
fn closures_take_and_return_typed_values() {
    let mut engine = Engine::new();
    engine
        .register_fn("greet", |name: &str, title: Option<String>| {
            format!("{}{name}", title.unwrap_or_default())
        })
        .register_fn("flip", |pairs: Vec<(Symbol, u8)>| {
            pairs
                .into_iter()
                .map(|(a, b)| (b, a))
                .collect::<BTreeMap<_, _>>()
        })
        .register_fn("total", |map: HashMap<String, f64>| {
            map.values().sum::<f64>()
        })
        .register_fn("reversed", |bytes: &[u8]| {
            Bytes(bytes.iter().rev().copied().collect())
        })
        .register_fn("lift", |flat: Vec2, z: f64| {
            DVec3::new(flat.x.into(), flat.y.into(), z)
        })
        .register_fn("widest", |least: u128, Rest(more): Rest<u128>| {
            more.into_iter().fold(least, u128::max)
        });
    for (text, expected) in [
        (
            "(list (greet \"a\") (greet \"a\" \"Dr \") (greet \"a\" nil))",
            "(\"a\" \"Dr a\" \"a\")",
        ),
        ("(flip #((b 2) (a 1)))", "#table((1 . a) (2 . b))"),
        (
            "(map total (list (let ((a 1) (b 2)) (environment)) '((\"a\" . 4)) '(:a 5)))",
            "(3.0 4.0 5.0)",
        ),
        ("(reversed #u8(1 2))", "#u8(2 1)"),
        ("(lift (point 1 2) 3)", "#point(1.0 2.0 3.0)"),
        (
            "(widest 1 (expt 2 100) 3)",
            "1267650600228229401496703205376",
        ),
    ] {
        assert_eq!(shown(&mut engine, text), expected);
    }
    assert_eq!(
        message(&mut engine, "(lift (point 1 2) \"up\")"),
        "lift: argument 2: expected a number, found the string \"up\""
    );
    assert_eq!(
        message(&mut engine, "(flip '((a 256)))"),
        "flip: argument 1: element 0: element 1: expected an integer that fits u8, found the integer 256"
    );
    assert_eq!(
        message(&mut engine, "(greet)"),
        "greet: expected 1 or 2 arguments, found 0"
    );
}

#[test]
fn a_hosts_error_comes_back_intact_and_its_panic_is_survived() {
    fn is_portable<E: std::error::Error + Send + Sync + 'static>(_: &E) {}
    let mut engine = Engine::new();
    engine.register_fn("parse", |text: &str| text.parse::<i64>());
    engine.register_fn("through", |cx: &mut Context, thunk: Value| {
        cx.apply::<Value>(&thunk, ())
    });
    engine.register_fn("explode", |index: usize| [1i64][index]);
    let error = engine
        .eval::<()>("(through (lambda () (try (parse \"x\") (catch e (raise e)))))")
        .unwrap_err();
    is_portable(&error);
    assert_eq!(error.downcast_ref(), "x".parse::<i64>().err().as_ref());
    assert_eq!(
        shown(
            &mut engine,
            "(try (through (lambda () (raise '(any value)))) (catch e e))"
        ),
        "(any value)"
    );
    assert!(
        message(&mut engine, "(through (lambda () (explode 3)))")
            .contains("explode: panicked: index out of bounds")
    );
    assert_eq!(shown(&mut engine, "(through (lambda () (explode 0)))"), "1");
    assert!(message(&mut engine, "(defun again () (through again)) (again)").contains("depth"));
}

struct Node {
    weight: i64,
    next: Value,
    _alive: Rc<()>,
}

impl HostType for Node {
    const NAME: &'static str = "node";

    fn members(&self, members: &mut Members<Self>) {
        members.field_mut(
            "weight",
            |node| node.weight,
            |node, weight| node.weight = weight,
        );
        members.field_mut(
            "next",
            |node| node.next.clone(),
            |node, next| node.next = next,
        );
        members.field("heavy?", |node| node.weight > 9);
        members.method("absorb", |node: &mut Node, other: &Node| {
            node.weight += other.weight
        });
    }

    fn trace(&self, tracer: &mut Tracer) {
        tracer.visit(&self.next);
    }
}

fn with_nodes(mut engine: Engine) -> (Engine, Rc<()>) {
    let alive = Rc::new(());
    let token = Rc::downgrade(&alive);
    engine.register_fn("node", move |weight: i64| Node {
        weight,
        next: Value::default(),
        _alive: token.upgrade().unwrap(),
    });
    (engine, alive)
}

#[test]
fn host_objects_carry_an_environment() {
    let (mut engine, _alive) = with_nodes(Engine::builder().collect_always().build());
    let node: Object<Node> = engine.eval("(set n (node 1)) (n (set weight 4) (absorb (node 6)) (bind twice (lambda () (* 2 weight)))) n").unwrap();
    assert_eq!(
        shown(
            &mut engine,
            "(list (n heavy?) (n (twice)) (type-of n) (subtype-of n) (env-names n))"
        ),
        "(t 20 idobj node (weight next heavy? absorb twice))"
    );
    node.borrow_mut().unwrap().weight = 3;
    assert_eq!(engine.eval_in::<i64>(node.as_ref(), "(twice)").unwrap(), 6);
    assert_eq!(
        message(&mut engine, "(n (set heavy? t))"),
        "`heavy?` of this node is read-only"
    );
    assert_eq!(
        message(&mut engine, "(n (absorb 1))"),
        "absorb: argument 1: expected a node, found the integer 1"
    );
    assert!(message(&mut engine, "(n (absorb n))").contains("in use"));
}

#[test]
fn cycles_and_long_chains_through_host_objects_are_collected() {
    let (mut engine, alive) = with_nodes(Engine::new());
    engine.eval::<()>("(set kept (node 7)) (bind-in kept next (list kept)) (dotimes (i 100) (let ((n (node i))) (bind-in n next (lambda () n))))").unwrap();
    engine.collect_garbage();
    assert_eq!(
        (
            Rc::strong_count(&alive),
            shown(&mut engine, "((car (kept next)) weight)")
        ),
        (2, "7".into())
    );
    engine
        .eval::<()>("(dotimes (i 100000) (let ((n (node i))) (bind-in n next kept) (set kept n)))")
        .unwrap();
    let held: Value = engine.eval("(list kept)").unwrap();
    drop(engine);
    assert!(Rc::strong_count(&alive) == 1 && held.is_nil());
}

#[test]
fn held_values_and_scripts_are_used_later() {
    let mut engine = Engine::builder().collect_always().build();
    let (counter, first, second) = (
        engine
            .eval::<Value>("(let ((n 0)) (lambda (by) (set n (+ n by))))")
            .unwrap(),
        engine.make_env(),
        engine.make_env(),
    );
    assert_eq!(
        [2, 3].map(|by| engine.apply::<i64>(&counter, (by,)).unwrap()),
        [2, 5]
    );
    let script = engine
        .compile(
            "rule",
            "(defmacro twice (x) `(* 2 ,x)) (bind result (twice price))",
        )
        .unwrap();
    engine
        .bind(&first, "price", 10)
        .and_then(|()| engine.bind(&second, "price", 0.25))
        .unwrap();
    assert_eq!(
        [&first, &second, &first].map(|env| engine.run_in::<f64>(env, &script).unwrap()),
        [20.0, 0.5, 20.0]
    );
    assert_eq!(engine.get::<i64>(&first, "result").unwrap(), 20);
    assert_eq!(
        engine
            .run::<()>(&script)
            .unwrap_err()
            .location()
            .unwrap()
            .to_string(),
        "rule:1:45"
    );
}

#[test]
fn streams_and_modules_come_from_the_host() {
    let resolver =
        |name: &str| (name == "units").then(|| "(print 'loading) (define mile 1609)".to_owned());
    let (mut engine, capture) = Capture::engine(
        Engine::builder()
            .input(&b"(a b) rest\n"[..])
            .resolver(resolver),
    );
    engine.eval::<()>("(print (read) (read-line) ((import \"units\") mile) (eq? (import \"units\") (import \"units\")))").unwrap();
    assert_eq!(capture.take(), "loading\n(a b)  rest 1609 t\n");
    assert_eq!(
        engine.eval::<()>("(import \"other\")").unwrap_err().kind(),
        ErrorKind::Denied
    );
}

#[test]
fn a_task_pauses_inside_coroutines_sorts_and_guests() {
    let mut engine = Engine::new();
    let text = "(set co (make-coroutine (lambda () (yield (length (sort (iota 3000) >))) (machine-step (set m (whenever \"1 1;\")) 5000))))
                (yield (resume co))
                (list (resume co) (m steps))";
    let (script, mut pauses, mut results) = (engine.compile("task", text).unwrap(), 0, Vec::new());
    let task = engine.spawn(&script).unwrap();
    while results.len() < 2 {
        match engine.resume(&task, 1000).unwrap() {
            Progress::Paused => pauses += 1,
            Progress::Yielded(value) | Progress::Done(value) => results.push(value.to_string()),
        }
        assert!(engine.steps_taken() < 1500);
        engine.eval::<()>("(collect-garbage)").unwrap();
    }
    assert_eq!(results, ["3000", "(running 5000)"]);
    assert!(pauses > 20 && engine.resume(&task, 1).is_err());
}

#[test]
fn engines_do_not_see_each_other() {
    let (mut big, mut small) = (Engine::new(), Engine::builder().max_memory(2 << 20).build());
    let theirs: Value = big.eval("(set + -) (set hoard (iota 300000))").unwrap();
    assert_eq!(
        shown(
            &mut small,
            "(dotimes (i 100000) (list i)) (list (+ 1 1) (env-bound? (global-env) 'hoard))"
        ),
        "(2 nil)"
    );
    assert!(
        small
            .set_global("x", &theirs)
            .unwrap_err()
            .message()
            .contains("another engine")
    );
    let inner = std::cell::RefCell::new(small);
    big.register_fn("ask", move || {
        inner.borrow_mut().eval::<i64>("(collect-garbage) 5")
    });
    assert_eq!(
        shown(
            &mut big,
            "(let ((mine (list 1 2))) (list (ask) mine (length hoard)))"
        ),
        "(5 (1 2) 300000)"
    );
    let workers: Vec<_> = (0..4i64)
        .map(|n| {
            std::thread::spawn(move || {
                Engine::new()
                    .eval::<i64>(&format!("(length (iota {n}0000))"))
                    .unwrap()
            })
        })
        .collect();
    assert_eq!(
        workers
            .into_iter()
            .map(|worker| worker.join().unwrap())
            .sum::<i64>(),
        60_000
    );
}

#[test]
fn an_engine_can_live_in_a_thread_local() {
    thread_local!(static ENGINE: std::cell::RefCell<Engine> = Engine::new().into());
    assert_eq!(
        std::thread::spawn(|| ENGINE.with_borrow_mut(|engine| shown(engine, "(iota 2)")))
            .join()
            .unwrap(),
        "(0 1)"
    );
}

#[derive(Debug, PartialEq, Serialize, Deserialize)]
enum Mode {
    Off,
    Every(u32),
    Between { from: i8, to: i8 },
}

#[derive(Debug, PartialEq, Serialize, Deserialize)]
struct Settings {
    user_name: String,
    list: Vec<Mode>,
    flags: BTreeMap<String, Option<bool>>,
    scale: (f64, u64),
    nested: Option<Box<Settings>>,
}

#[test]
fn structs_go_to_files_and_scripts_and_back() -> Result<(), Error> {
    let flags = BTreeMap::from([("a".into(), Some(false)), ("t".into(), None)]);
    let inner = Settings {
        user_name: "t".into(),
        list: Vec::new(),
        flags,
        scale: (1.0, u64::MAX),
        nested: None,
    };
    let list = vec![Mode::Off, Mode::Every(3), Mode::Between { from: -1, to: 1 }];
    let settings = Settings {
        user_name: "\"é\"\n".into(),
        list,
        flags: BTreeMap::new(),
        scale: (0.1, 0),
        nested: Some(Box::new(inner)),
    };
    let (mut engine, folder) = (Engine::builder().collect_always().build(), Folder::new());
    engine.write_config(folder.path("a.wsp"), &settings)?;
    assert_eq!(
        engine.read_config::<Settings>(folder.path("a.wsp"))?,
        settings
    );
    engine.set_global("settings", Serde(&settings))?;
    assert_eq!(shown(&mut engine, "((settings nested) user_name)"), "\"t\"");
    assert_eq!(engine.global::<Serde<Settings>>("settings")?.0, settings);

    let path = folder.write(
        "b.wsp",
        "(define user-name \"x\") (define list '(Off (Between :from 1 :to 300)))",
    );
    assert!(
        engine
            .read_config::<Settings>(&path)
            .unwrap_err()
            .message()
            .ends_with("b.wsp: field `list[1].to`: expected i8, found integer `300`")
    );
    let cyclic = engine
        .eval::<Serde<Settings>>("(settings (set nested settings)) settings")
        .unwrap_err();
    assert!(cyclic.message().contains("circular"));
    Ok(())
}
