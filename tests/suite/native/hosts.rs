//! Host objects in native code against the interpreter: the same values, errors and steps.

use super::{agreed, bounded};
use crate::support::{Dice, seeds};
use std::cell::RefCell;
use std::rc::Rc;
use whisper::glam::{DVec3, IVec2, Vec2};
use whisper::{Builder, Context, Data, Engine, Error, HostType, Jit, Members, Value};

#[derive(Default)]
struct Bag(Vec<i64>);

impl HostType for Bag {
    const NAME: &'static str = "bag";

    fn declare(members: &mut Members<Self>) {
        members.field("count", |bag| bag.0.len());
        members.method("add", |bag: &mut Bag, item: i64| bag.0.push(item));
    }

    fn memory(&self) -> usize {
        self.0.capacity() * 8
    }
}

#[derive(Default)]
struct Body {
    x: f64,
    hp: u8,
    pos: DVec3,
    vel: Vec2,
    cell: IVec2,
    tag: Value,
    bag: Bag,
    is_angry: bool,
}

impl HostType for Body {
    const NAME: &'static str = "body";

    fn declare(members: &mut Members<Self>) {
        members
            .field_mut("x", |b| b.x, |b, x| b.x = x)
            .field_mut("hp", |b| b.hp, |b, hp| b.hp = hp)
            .field_mut("pos", |b| b.pos, |b, pos| b.pos = pos)
            .field_mut("vel", |b| b.vel, |b, vel| b.vel = vel)
            .field_mut("cell", |b| b.cell, |b, cell| b.cell = cell)
            .field_mut("tag", |b| b.tag.clone(), |b, tag| b.tag = tag)
            .view("bag", |b| &b.bag, |b| &mut b.bag)
            .property("broken", |b: &Body| match b.hp % 7 {
                0 => panic!("on purpose"),
                1 => Err(Error::new("refused")),
                _ => Ok(b.pos),
            })
            .property("collected", |cx: &mut Context, b: &Body| {
                cx.eval::<()>("(make-vector 3)").map(|()| b.hp)
            })
            .method("heal", |b: &mut Body, amount: u8| {
                b.hp = b.hp.wrapping_add(amount);
                b.hp
            })
            .property_mut(
                "score",
                |Data(scores): Data<Scores>, b: &Body| scores.0[usize::from(b.hp) % 3],
                |Data(scores): Data<Scores>, b: &Body, n: i32| scores.0[usize::from(b.hp) % 4] = n,
            )
            .method("ahead", |b: &Body, by: DVec3| b.pos + by)
            .method("flip", |b: &mut Body| b.is_angry ^= true)
            .method("spawn", |_: &Body| Bag::default())
            .for_subtype("angry", |members| {
                members.field("rage", |b| b.hp).sealed();
            });
    }

    fn subtype(&self) -> &str {
        if self.is_angry { "angry" } else { "calm" }
    }
}

struct Scores([i32; 3]);

pub(super) fn register(engine: &mut Engine) {
    engine.set_data(Scores([0; 3]));
    engine
        .register_fn("body", Body::default)
        .register_fn("shared-body", || Rc::new(RefCell::new(Body::default())))
        .register_fn("halve", |p: DVec3| p / 2.0)
        .register_fn("add", |a: i32, b: i32| a.checked_add(b));
}

const FORMS: &[&str] = &[
    "(o x)",
    "(o (set x (+ x (* 0.5 dt))))",
    "(o (set hp (+ hp 37)))",
    "(set-in o hp (* i 9))",
    "(set-in o x v)",
    "(o (set score (+ score hp)))",
    "(o (heal 3))",
    "(send o heal i)",
    "(send o heal)",
    "((o heal) 1)",
    "(eq? (o heal) (o heal))",
    "(o (set pos (+ pos (* vel dt))))",
    "(o (begin (set pos (- pos (* vel dt) (/ vel 4))) nil))",
    "(set-in o vel (+ (o vel) (point i 1)))",
    "(set-in o vel (* (o vel) 1e30))",
    "(o (set cell (+ cell (point 1 (/ hp 2)))))",
    "(let ((p (+ (o pos) (point 1 2)))) (set-in o pos p) (list (eq? p p) (eq? p (set-in o pos p)) p))",
    "(let* ((p (* (o vel) 2)) (q p)) (set kept p) (+ v 1) (eq? kept q))",
    "(let ((p (* (o vel) 2)) (q (o pos))) (if (odd? i) (set p (+ p q)) (set q (o broken))) (list p q))",
    "(let ((p (o pos))) (dotimes (k 3 p) (set p (+ p (o vel)))))",
    "(let* ((a (o pos)) (b (+ a a)) (c (+ b a)) (d (+ c a)) (e (+ d a)) (f (+ e a)) (g (+ f a)) (h (+ g a)) (k (+ h a)))
       (+ (* a v) b c d e f g h k))",
    "(norm (+ (o pos) (normalize (+ (o vel) (point 1 1)))))",
    "(dot (o pos) (o broken))",
    "(halve (send o ahead (o vel)))",
    "(o (ahead (* vel 2)))",
    "(add i (* i 99999999))",
    "(o (set tag (list hp pos)))",
    "(o collected)",
    "(o (bag (add 1) count))",
    "(send (o bag) add v)",
    "((o (spawn)) count)",
    "(when (= 0 (modulo i 5)) (send o flip) (subtype-of o))",
    "(o rage)",
    "(o (define extra 4) (set extra (+ extra hp)))",
    "(o extra)",
    "(o (set hpp 5))",
    "(o (set heal 5))",
];

fn program(dice: &mut Dice, rounds: usize) -> String {
    let form = |dice: &mut Dice| FORMS[dice.below(FORMS.len())];
    let steps: String = (0..4)
        .map(|_| format!("(note (try {} (catch e (error-message e))))\n", form(dice)))
        .collect();
    let late = ["1", "2.5", "\"text\"", "(point 1 2)"][dice.below(4)];
    let other = [
        "(body)",
        "(shared-body)",
        "(let ((x 1) (hp 2) (pos (point 0 0)) (vel (point 1 1))) (environment))",
    ][dice.below(3)];
    let text = format!(
        "(define dt 0.25) (define kept nil)
         (define all (vector (body) (body) {other}))
         (defun step (o i v) {steps})
         (dotimes (i {rounds})
           (step (vector-ref all (modulo i (if (< i 9) 2 3))) i (if (< (* 2 i) {rounds}) 3 {late})))"
    );
    match dice.below(3) {
        0 => format!("(eval '(begin {text}) (make-realm))"),
        _ => text,
    }
}

fn compare(count: u64, rounds: usize, jit: Jit, builder: fn() -> Builder, budget: Option<u64>) {
    for seed in seeds(count) {
        let found = agreed(&program(&mut Dice::new(seed), rounds), jit, builder, budget);
        assert_eq!(found.notes.len(), 4 * rounds, "{:?}", found.notes.last());
        assert!(found.is_compiled || jit == Jit::Auto);
    }
}

#[test]
fn members_behave_the_same_in_native_code() {
    compare(40, 24, Jit::Always, bounded, None);
    compare(4, 20_000, Jit::Auto, Engine::builder, None);
}

#[test]
fn members_survive_collections_and_pauses() {
    compare(10, 14, Jit::Always, || bounded().collect_in_steps(), None);
    compare(6, 12, Jit::Always, || bounded().collect_always(), None);
    compare(6, 14, Jit::Always, bounded, Some(37));
}

#[test]
fn arithmetic_on_vector_fields_allocates_nothing() {
    let mut engine = Engine::builder().jit(Jit::Always).build();
    register(&mut engine);
    let text = "(define o (body)) (define dt 0.5) (set-in o vel (point 2 4))
        (defun run (n)
          (dotimes (i n)
            (o (set pos (+ pos (* vel dt))))
            (set-in o pos (- (o pos) (/ (o vel) 4)))))
        (run 1000) (run 1000)";
    engine.eval::<()>(text).unwrap();
    engine.collect_garbage();
    let before = engine.heap_stats();
    engine.call::<()>("run", (200_000,)).unwrap();
    let after = engine.heap_stats();
    assert_eq!(after.collections, before.collections);
    assert!(
        after.in_use < before.in_use + (64 << 10),
        "{before:?} {after:?}"
    );
    let pos: DVec3 = engine.eval("(o pos)").unwrap();
    assert_eq!(pos, DVec3::new(101_000.0, 202_000.0, 0.0));
}

#[test]
fn points_with_the_same_coordinates_stay_distinct() {
    let mut engine = Engine::builder().jit(Jit::Always).build();
    let text = "(defun same? (k) (let ((x (* k 1.5))) (eq? (point x x x) (point x x x))))
        (defun same-after-exit? (k n)
          (let* ((x (* k 1.5)) (a (point x x x)) (b (point x x x)) (m (+ n 1))) (eq? a b)))";
    engine.eval::<()>(text).unwrap();
    for _ in 0..20 {
        assert!(!engine.eval::<bool>("(same? 2.0)").unwrap());
        assert!(!engine.eval::<bool>("(same-after-exit? 2.0 1)").unwrap());
    }
    assert!(!engine.eval::<bool>("(same-after-exit? 2.0 0.5)").unwrap());
}

#[test]
fn a_call_site_that_expected_a_leaf_can_call_any_other_closure() {
    let mut engine = Engine::builder().jit(Jit::Always).build();
    engine.register_fn("slow", |_: &mut Context| 1);
    engine.register_fn("leaf", |n: i64| n);
    engine.register_fn("other", |value: Value| value);
    let text = "(defun id (x) x)
        (defun g (x) (let ((y (+ (slow) (id x)))) (+ y (car '(1)))))
        (defun caller (f x) (f (g x)))
        (set plain (lambda (n) n))";
    engine.eval::<()>(text).unwrap();
    let [leaf, plain, other] =
        ["leaf", "plain", "other"].map(|name| engine.global::<Value>(name).unwrap());
    for callee in [&leaf, &plain].repeat(20).into_iter().chain([&other]) {
        assert_eq!(engine.call::<i64>("caller", (callee, 2)).unwrap(), 4);
    }
}
