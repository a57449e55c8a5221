//! Sealed types, the host's data, views, and values that the host shares.

use super::message;
use crate::support::shown;
use std::cell::{Cell, RefCell};
use std::rc::Rc;
use std::sync::{Arc, Mutex};
use whisper::gc::{Finalize, Gc, GcCell, Trace, custom_trace};
use whisper::glam::{BVec2, I64Vec2, IVec2, U8Vec3, UVec4, Vec3A};
use whisper::{Context, Engine, ErrorKind, HostType, Limit, Members, Object, Tracer, Value};

#[derive(Default)]
struct Bag {
    items: Vec<String>,
    inner: Option<Box<Bag>>,
}

impl HostType for Bag {
    const NAME: &'static str = "bag";

    fn declare(members: &mut Members<Self>) {
        members.field("items", |bag| bag.items.clone());
        members.method("add", |bag: &mut Bag, item: String| bag.items.push(item));
        members.view(
            "inner",
            |bag| bag.inner.as_deref().unwrap_or(bag),
            |bag| bag,
        );
    }
}

#[derive(Default)]
struct Unit {
    hp: i64,
    bag: Bag,
    hook: Value,
    /// Its count shows whether the unit has been dropped.
    _alive: Arc<()>,
}

impl HostType for Unit {
    const NAME: &'static str = "unit";

    fn declare(members: &mut Members<Self>) {
        members
            .field_mut("hp", |unit| unit.hp, |unit, hp| unit.hp = hp)
            .field_mut(
                "hook",
                |unit| unit.hook.clone(),
                |unit, hook| unit.hook = hook,
            )
            .view("bag", |unit| &unit.bag, |unit| &mut unit.bag)
            .method("lead", |unit: &Unit, other: &Unit| unit.hp - other.hp)
            .described(&["other"], "How much healthier it is.")
            .method("drain", |unit: &mut Unit, other: &Unit| unit.hp += other.hp)
            .sealed();
    }

    fn trace(&self, tracer: &mut Tracer) {
        tracer.visit(&self.hook);
    }

    fn memory(&self) -> usize {
        self.bag.items.iter().map(String::len).sum()
    }
}

#[test]
fn a_sealed_type_refuses_new_names() {
    let mut engine = Engine::new();
    engine.set_global("boss", Unit::default()).unwrap();
    for text in [
        "(boss (set hpp 5))",
        "(boss (let ((n 1)) (environment) (set hpp n)))",
        "(boss (define hpp 5))",
        "(set-in boss hpp 5)",
        "(eval '(boss (set hpp 5)) (make-realm))",
    ] {
        let report = engine.eval::<()>(text).unwrap_err().report();
        assert!(report.contains("did you mean `hp`?"), "{text}: {report}");
    }
    let text = "(define score 0) (boss (set hp 4) (set score hp)) (list score (env-bound? (global-env) 'hpp))";
    assert_eq!(shown(&mut engine, text), "(4 nil)");
    let help: String = engine.eval("(help (boss lead))").unwrap();
    assert_eq!(help, "(lead other)\nHow much healthier it is.");
}

#[test]
fn a_value_lent_to_be_read_cannot_be_patched() {
    let mut engine = Engine::new();
    let own = "(set admin nil) (defun size (bag) (bag (+ 1 (length items))))";
    engine.eval::<()>(own).unwrap();
    // An open object of the same type has gained the name already.
    engine.set_global("open", Bag::default()).unwrap();
    let patch =
        "(defun patch (bag) (bag (define-syntax + (syntax-rules () ((_ . x) (set admin t))))))
        (patch open)";
    engine.eval::<()>(patch).unwrap();
    engine.lend(&Bag::default(), |engine, bag| {
        let error = engine.call::<()>("patch", (&bag,)).unwrap_err();
        assert!(error.message().contains("sealed"), "{error}");
        assert_eq!(engine.call::<i64>("size", (&bag,)).unwrap(), 1);
    });
    engine.lend(&Unit::default(), |engine, unit| {
        engine.set_global("u", unit).unwrap();
        assert!(message(engine, "(patch (u bag))").contains("sealed"));
        assert!(message(engine, "(u (bag (add \"x\")))").contains("lent only to be read"));
    });
    assert!(!engine.global::<bool>("admin").unwrap());
}

#[test]
fn a_view_changes_its_owner_and_keeps_it_alive() {
    let (mut engine, alive) = (Engine::builder().collect_in_steps().build(), Arc::new(()));
    let unit = Unit {
        _alive: Arc::clone(&alive),
        ..Unit::default()
    };
    engine.set_global("unit", unit).unwrap();
    let text = "(unit (bag (add \"rope\"))) (define kept (unit bag)) (send kept add \"lamp\")
        (list (eq? kept (unit bag)) (unit (bag items)))";
    assert_eq!(shown(&mut engine, text), "(t (\"rope\" \"lamp\"))");
    let bag: Object<Bag> = engine.global("kept").unwrap();
    assert!(bag.borrow().is_err());
    assert_eq!(bag.with(|bag| bag.items.len()).unwrap(), 2);
    drop(bag);
    engine.eval::<()>("(set unit nil)").unwrap();
    engine.collect_garbage();
    assert_eq!(shown(&mut engine, "(length (kept items))"), "2");
    let error = engine.eval::<()>("(let ((b kept)) (while t (set b (b inner))))");
    assert_eq!(error.unwrap_err().kind(), ErrorKind::Limit(Limit::Nesting));
    engine.eval::<()>("(set kept nil)").unwrap();
    engine.collect_garbage();
    assert_eq!(Arc::strong_count(&alive), 1);
}

#[test]
fn a_view_ends_with_its_owners_loan_and_counts_against_the_limit() {
    let mut engine = Engine::builder().max_memory(4 << 20).build();
    let mut unit = Unit::default();
    engine.lend(&mut unit, |engine, unit| {
        engine.set_global("u", unit).unwrap();
        engine
            .eval::<()>("(define kept (u bag)) (kept (add \"x\"))")
            .unwrap();
    });
    assert_eq!(unit.bag.items, ["x"]);
    assert!(message(&mut engine, "(kept items)").contains("taken it back"));
    engine.set_global("u", Unit::default()).unwrap();
    let error = engine.eval::<()>("(dotimes (i 1000) (u (bag (add (make-string 50000 #\\a)))))");
    assert_eq!(error.unwrap_err().kind(), ErrorKind::Limit(Limit::Memory));
}

#[test]
fn shared_values_keep_their_identity() {
    let mut engine = Engine::builder().collect_in_steps().build();
    let unit = Rc::new(RefCell::new(Unit::default()));
    let own = Rc::clone(&unit);
    engine.register_fn("leader", move || Rc::clone(&own));
    let text = "(dotimes (i 300) ((leader) (set hp (+ hp 1))) (unless (eq? (leader) (leader)) (error \"two\")))
        (leader)";
    let back: Rc<RefCell<Unit>> = engine.eval(text).unwrap();
    assert!(Rc::ptr_eq(&back, &unit));
    assert_eq!(unit.borrow().hp, 300);
    engine.set_global("u", back).unwrap();
    let held = unit.borrow_mut();
    assert!(message(&mut engine, "(u hp)").contains("in use"));
    drop(held);
    // The host can still reach the hook, so no collection may take it.
    engine
        .eval::<()>("(u (set hook (list 1 2))) (set u nil)")
        .unwrap();
    engine.collect_garbage();
    engine.collect_garbage();
    assert_eq!(unit.borrow().hook.to_string(), "(1 2)");
    assert_eq!(Rc::strong_count(&unit), 2);

    engine.set_global("owned", Unit::default()).unwrap();
    let error = engine.global::<Rc<RefCell<Unit>>>("owned").err().unwrap();
    assert!(error.message().contains("shares in an `Rc`"), "{error}");
}

#[test]
fn a_dead_object_is_not_revived_when_its_value_is_shared_again() {
    let mut engine = Engine::new();
    let (owner, alive) = (Rc::new(RefCell::new(Counter(0))), Arc::new(()));
    engine.set_global("owner", Rc::clone(&owner)).unwrap();
    // Host objects are dropped newest first, so these put many steps between the pet and its owner.
    let crowd: Vec<_> = (0..20_000).map(Counter).collect();
    engine.set_global("crowd", crowd).unwrap();
    let pet = Unit {
        _alive: Arc::clone(&alive),
        ..Unit::default()
    };
    engine.set_global("pet", pet).unwrap();
    let text = "(env-bind! owner 'friend pet) (set pet nil) (set owner nil)";
    engine.eval::<()>(text).unwrap();
    while Arc::strong_count(&alive) > 1 {
        engine.collect_for(std::time::Duration::ZERO);
    }
    engine.set_global("owner", owner).unwrap();
    assert!(!engine.eval::<bool>("(env-bound? owner 'friend)").unwrap());
}

struct Counter(i64);

impl HostType for Counter {
    const NAME: &'static str = "counter";

    fn declare(members: &mut Members<Self>) {
        members.method("bump", |counter: &mut Counter| counter.0 += 1);
        members.method("plus", |a: &Counter, b: &Counter| a.0 + b.0);
        members.method("take", |a: &mut Counter, b: &Counter| a.0 += b.0);
    }
}

#[test]
fn engines_on_two_threads_share_a_mutex() {
    let counter = Arc::new(Mutex::new(Counter(0)));
    let run = |text: &str| {
        let mut engine = Engine::new();
        engine.set_global("c", Arc::clone(&counter)).unwrap();
        engine.eval::<i64>(text).map_err(|error| error.to_string())
    };
    std::thread::scope(|scope| {
        for _ in 0..2 {
            scope.spawn(|| run("(dotimes (i 2000 0) (c (bump)))").unwrap());
        }
    });
    assert_eq!(run("(send c plus c)"), Ok(8000));
    assert!(run("(send c take c)").unwrap_err().contains("in use"));
    let _held = counter.lock().unwrap();
    let error = Engine::new().set_global("c", Arc::clone(&counter));
    assert!(error.unwrap_err().message().contains("locked"));
}

type Link = Gc<GcCell<Room>>;

struct Room {
    exits: Vec<Link>,
    freed: Rc<Cell<u32>>,
}

impl Finalize for Room {
    fn finalize(&self) {
        self.freed.update(|count| count + 1);
    }
}

// SAFETY: it reports each `Gc` that it holds.
unsafe impl Trace for Room {
    custom_trace!(this, unsafe { mark(&this.exits) });
}

impl HostType for Room {
    const NAME: &'static str = "room";

    fn declare(members: &mut Members<Self>) {
        members.field("exits", |room| room.exits.clone());
        members.method("link", |room: &mut Room, to: Link| room.exits.push(to));
    }
}

#[test]
fn a_graph_with_cycles_is_freed_when_both_sides_let_go() {
    let (mut engine, freed) = (Engine::new(), Rc::new(Cell::new(0)));
    let room = || {
        let (exits, freed) = (Vec::new(), Rc::clone(&freed));
        Gc::new(GcCell::new(Room { exits, freed }))
    };
    let hall = room();
    engine.set_global("hall", hall.clone()).unwrap();
    engine.set_global("cellar", room()).unwrap();
    let text = "(send hall link cellar) (send cellar link hall) (set cellar nil)";
    engine.eval::<()>(text).unwrap();
    let collect = |engine: &mut Engine| {
        engine.collect_garbage();
        whisper::gc::force_collect();
        freed.get()
    };
    drop(hall);
    assert_eq!(collect(&mut engine), 0);
    let round = "(eq? hall (car ((car (hall exits)) exits)))";
    assert!(engine.eval::<bool>(round).unwrap());
    let hall: Link = engine.global("hall").unwrap();
    engine.eval::<()>("(set hall nil)").unwrap();
    assert_eq!(collect(&mut engine), 0);
    drop(hall);
    assert_eq!(collect(&mut engine), 2);
}

#[test]
fn lent_data_hides_stored_data_until_the_loan_ends() {
    let mut engine = Engine::new();
    engine.register_fn("next", |cx: &mut Context| {
        cx.with_data(|counter: &mut Counter| {
            counter.0 += 1;
            counter.0
        })
    });
    assert!(message(&mut engine, "(next)").contains("no data of type"));
    engine.set_data(Counter(10));
    let (mut outer, mut inner, mut stolen) = (Counter(100), Counter(1000), Engine::new());
    engine.lend_data(&mut outer, |engine| {
        engine.lend_data(&mut inner, |engine| {
            assert_eq!(shown(engine, "(next)"), "1001")
        });
        assert_eq!(shown(engine, "(next)"), "101");
        std::mem::swap(engine, &mut stolen);
    });
    assert_eq!(shown(&mut stolen, "(next)"), "11");
    assert_eq!((outer.0, inner.0), (101, 1001));
    assert_eq!(stolen.take_data::<Counter>().unwrap().0, 11);
    assert!(stolen.take_data::<Counter>().is_none());
}

#[test]
fn every_kind_of_vector_converts_exactly_or_fails() {
    let mut engine = Engine::new();
    assert_eq!(
        engine.eval::<IVec2>("(point -3 4)").unwrap(),
        IVec2::new(-3, 4)
    );
    assert_eq!(
        engine.convert::<Vec3A>(U8Vec3::new(1, 2, 3)).unwrap(),
        Vec3A::new(1.0, 2.0, 3.0)
    );
    assert_eq!(
        engine.eval::<UVec4>("#(1 2 3 4)").unwrap(),
        UVec4::new(1, 2, 3, 4)
    );
    assert_eq!(
        engine
            .convert::<Vec<bool>>(BVec2::new(true, false))
            .unwrap(),
        [true, false]
    );
    for text in [
        "(point 0.5 1)",
        "(point 1 2 3)",
        "(point 3e9 0)",
        "(point (/ 0.0 0.0) 0)",
        "5",
    ] {
        let error = engine.eval::<IVec2>(text).unwrap_err();
        assert!(error.message().contains("whole numbers"), "{error}");
    }
    for large in [i64::MAX, (1 << 53) + 1] {
        assert!(engine.convert::<Value>(I64Vec2::splat(large)).is_err());
    }
}
