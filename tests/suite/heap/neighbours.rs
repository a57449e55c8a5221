//! An engine shares its thread with other engines and other users of the `gc` crate.

use super::hosts::with_nodes;
use crate::allocator::held;
use crate::support::shown;
use gc::{Finalize, Gc, Trace};
use std::cell::RefCell;
use std::sync::mpsc;
use whisper::{Engine, HostType, Tracer};

const WORK: &str = "(length (map (lambda (i) (vector i (string i))) (iota 30000)))";

fn on_a_new_thread<T: Send + 'static>(job: impl FnOnce() -> T + Send + 'static) -> T {
    std::thread::spawn(job).join().unwrap()
}

#[test]
fn the_crate_owns_blocks_large_objects_and_host_objects_and_frees_them() {
    let boxes = || gc::stats().bytes_allocated;
    let (mut engine, _alive) = with_nodes(Engine::builder());
    engine
        .eval::<()>("(define all (list (node) (iota 9)))")
        .unwrap();
    for text in ["(iota 200000)", "(make-vector 100000)", "(node)"] {
        engine.collect_garbage();
        let (before, bytes) = (boxes(), held());
        engine
            .eval::<()>(&format!("(set all (list all {text}))"))
            .unwrap();
        engine.collect_garbage();
        assert!(boxes() > before, "{text}");

        let collections = gc::stats().collections_performed;
        engine.eval::<()>("(set all (car all))").unwrap();
        engine.collect_garbage();
        assert!(held() < bytes + 100_000, "{text}");
        assert!(gc::stats().collections_performed > collections, "{text}");
    }
    drop(engine);
    assert_eq!(boxes(), 0);
}

#[test]
fn nothing_rests_on_the_crates_settings_and_they_are_left_alone() {
    for threshold in [0, 100, usize::MAX] {
        gc::configure(|config| (config.threshold, config.leak_on_drop) = (threshold, false));
        let before = held();
        let mut engine = Engine::new();
        engine.register_fn("sweep", gc::force_collect);
        assert_eq!(
            shown(
                &mut engine,
                &format!("(dotimes (i 5) {WORK} (sweep)) {WORK}")
            ),
            "30000"
        );
        engine
            .eval::<()>("(dotimes (i 100) (make-bytevector 1000000))")
            .unwrap();
        assert!(held() < before + 16_000_000);
        drop(engine);
        gc::configure(|config| {
            assert_eq!((config.threshold, config.leak_on_drop), (threshold, false))
        });
    }
}

#[test]
fn a_thread_with_many_boxes_is_not_walked_and_memory_is_still_freed() {
    let theirs: Vec<Gc<u64>> = (0..100_000).map(Gc::new).collect();
    let (collections, before) = (gc::stats().collections_performed, held());
    let (mut engine, alive) = with_nodes(Engine::builder());
    engine
        .eval::<()>("(dotimes (i 200) (node) (make-bytevector 1000000) (iota 20000))")
        .unwrap();
    assert!(held() < before + 8_000_000);
    drop(engine);
    assert!(held() < before + 100_000 && std::rc::Rc::strong_count(&alive) == 1);
    assert_eq!(
        (gc::stats().collections_performed, *theirs[7]),
        (collections, 7)
    );
}

#[test]
fn one_engine_never_traces_another() {
    struct Untouchable;
    impl HostType for Untouchable {
        const NAME: &'static str = "untouchable";
        fn trace(&self, _: &mut Tracer) {
            TRACED.set(true);
        }
    }
    thread_local!(static TRACED: std::cell::Cell<bool> = const { std::cell::Cell::new(false) });
    let (mut idle, mut busy) = (Engine::new(), Engine::new());
    idle.set_global("it", Untouchable).unwrap();
    busy.eval::<()>(WORK).unwrap();
    busy.collect_garbage();
    drop(busy);
    gc::force_collect();
    assert!(!TRACED.get());
    idle.collect_garbage();
    assert!(TRACED.get());
}

/// Runs an engine that it owns, and a new one, when it is finalised and again when it is dropped.
struct Tenant(RefCell<Engine>, mpsc::Sender<String>);

impl Tenant {
    fn new(results: &mpsc::Sender<String>) -> Self {
        Self(RefCell::new(Engine::new()), results.clone())
    }

    fn work(&self) {
        for engine in [&mut self.0.borrow_mut(), &mut Engine::new()] {
            self.1.send(shown(engine, WORK)).unwrap();
            engine.collect_garbage();
        }
    }
}

impl Finalize for Tenant {
    fn finalize(&self) {
        self.work();
    }
}

// SAFETY: it holds no `Gc` that the crate must know of.
unsafe impl Trace for Tenant {
    gc::unsafe_empty_trace!();
}

impl Drop for Tenant {
    fn drop(&mut self) {
        self.work();
    }
}

#[test]
fn an_engine_works_inside_the_crates_own_collection() {
    let (results, received) = mpsc::channel();
    drop(Gc::new(Tenant::new(&results)));
    gc::force_collect();
    assert_eq!(received.try_iter().collect::<Vec<_>>(), ["30000"; 4]);
}

#[test]
fn an_engine_works_as_its_thread_ends_whichever_state_goes_first() {
    thread_local!(static TENANT: RefCell<Option<Tenant>> = const { RefCell::new(None) });
    for crate_is_first in [false, true] {
        let (results, received) = mpsc::channel();
        on_a_new_thread(move || {
            if crate_is_first {
                gc::force_collect();
            }
            TENANT.with_borrow_mut(|tenant| *tenant = Some(Tenant::new(&results)));
        });
        assert_eq!(received.iter().collect::<Vec<_>>(), ["30000"; 2]);
    }
}

#[test]
fn an_engine_in_a_thread_local_drops_its_host_objects() {
    struct Token(#[expect(dead_code)] std::sync::Arc<()>);
    impl HostType for Token {
        const NAME: &'static str = "token";
    }
    thread_local!(static ENGINE: RefCell<Option<Engine>> = const { RefCell::new(None) });
    let alive = std::sync::Arc::new(());
    let token = Token(alive.clone());
    on_a_new_thread(|| {
        ENGINE.with_borrow_mut(|engine| {
            engine
                .insert(Engine::new())
                .set_global("token", token)
                .unwrap()
        })
    });
    assert_eq!(std::sync::Arc::strong_count(&alive), 1);
}
