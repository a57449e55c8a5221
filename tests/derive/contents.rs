//! What a derived type reports to the collector, and to the memory limit.

use std::collections::{BTreeMap, HashMap, VecDeque};
use std::rc::Rc;
use whisper::glam::Vec3;
use whisper::{Engine, ErrorKind, HostType, Limit, Object, Value};
use whisper_derive::{HostType, methods};

/// Whisper knows nothing of this type.
#[derive(PartialEq, Eq, Hash)]
struct Key;

type Hooks = HashMap<Key, Vec<Value>>;
type ByName<T> = BTreeMap<String, T>;

#[derive(Default, HostType)]
enum Slot {
    #[default]
    Empty,
    #[whisper(skip)]
    Full(Value),
}

#[derive(Default, HostType)]
struct Holder {
    pub open: Value,
    #[whisper(skip)]
    pub skipped: Value,
    object: Option<Object<Holder>>,
    queue: VecDeque<(Key, u8, Box<[Value]>)>,
    array: [Value; 2],
    aliased: Hooks,
    named: ByName<Value>,
    nested: Vec<Slot>,
    next: Option<Box<Holder>>,
    shared: Rc<Value>,
    alive: Rc<()>,
}

#[test]
fn a_cycle_through_any_field_is_kept_while_reachable_and_then_collected() {
    let ways: [fn(&mut Holder, Object<Holder>, Value); 9] = [
        |holder, _, it| holder.open = it,
        |holder, _, it| holder.skipped = it,
        |holder, it, _| holder.object = Some(it),
        |holder, _, it| holder.queue.push_back((Key, 0, [it].into())),
        |holder, _, it| holder.array[1] = it,
        |holder, _, it| holder.aliased.entry(Key).or_default().push(it),
        |holder, _, it| holder.named.extend([("a".into(), it)]),
        |holder, _, it| holder.nested.extend([Slot::Empty, Slot::Full(it)]),
        |holder, _, it| holder.next.get_or_insert_default().open = it,
    ];
    let mut engine = Engine::new();
    for (index, tie) in ways.into_iter().enumerate() {
        let holder: Object<Holder> = engine.convert(Holder::default()).unwrap();
        let list = engine.convert((&holder,)).unwrap();
        tie(&mut holder.borrow_mut().unwrap(), holder.clone(), list);
        let alive = Rc::downgrade(&holder.borrow().unwrap().alive);
        engine.collect_garbage();
        assert_eq!(alive.strong_count(), 1, "way {index}");
        drop(holder);
        engine.collect_garbage();
        assert_eq!(alive.strong_count(), 0, "way {index}");
    }
}

#[test]
fn a_handle_that_is_shared_outlives_its_holder() {
    let mut engine = Engine::new();
    let shared = Rc::new(engine.eval::<Value>("(list 1 2)").unwrap());
    let holder = Holder {
        shared: Rc::clone(&shared),
        ..Holder::default()
    };
    engine.convert::<Value>(holder).unwrap();
    engine.collect_garbage();
    assert_eq!(
        (Rc::strong_count(&shared), shared.to_string()),
        (1, "(1 2)".into())
    );
}

#[derive(Default, HostType)]
#[whisper(methods)]
struct Diary {
    pub title: String,
    pages: Vec<String>,
    keys: Vec<std::time::Duration>,
    earlier: Option<Box<Diary>>,
}

#[methods]
impl Diary {
    pub fn write(&mut self, page: String) {
        self.pages.push(page);
    }
}

#[test]
fn memory_counts_each_buffer_once() {
    #[derive(Default, HostType)]
    struct Plain {
        pub place: Vec3,
        grid: [[u8; 4]; 4],
    }
    #[derive(HostType)]
    #[whisper(memory = Self::estimate)]
    struct Atlas(String);
    impl Atlas {
        fn estimate(&self) -> usize {
            self.0.len() + 1000
        }
    }
    assert_eq!(
        (Plain::default().memory(), Atlas("ab".into()).memory()),
        (0, 1002)
    );
    let diary = |earlier| Diary {
        title: String::with_capacity(100),
        pages: vec![String::with_capacity(1000)],
        keys: Vec::with_capacity(10),
        earlier,
    };
    let one = 100 + size_of::<String>() + 1000 + 10 * size_of::<std::time::Duration>();
    assert_eq!(diary(None).memory(), one);
    assert_eq!(
        diary(Some(diary(None).into())).memory(),
        2 * one + size_of::<Diary>()
    );
}

#[test]
fn a_long_chain_does_not_overflow_the_stack() {
    let mut diary = Diary::default();
    for _ in 0..50_000 {
        let earlier = Some(Box::new(diary));
        diary = Diary {
            earlier,
            ..Diary::default()
        };
    }
    assert_eq!(diary.memory(), 50_000 * size_of::<Diary>());
    while let Some(earlier) = diary.earlier.take() {
        diary = *earlier;
    }
}

#[test]
fn a_script_that_fills_a_private_field_reaches_the_memory_limit() {
    let mut engine = Engine::builder().max_memory(4 << 20).build();
    engine.set_global("diary", Diary::default()).unwrap();
    let error = engine.eval::<()>(r"(dotimes (i 1000) (diary (write (make-string 50000 #\a))))");
    assert_eq!(error.unwrap_err().kind(), ErrorKind::Limit(Limit::Memory));
}
