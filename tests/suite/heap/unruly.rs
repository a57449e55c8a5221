//! Generated host programs. Every piece of host code that an engine can call may panic, collect, or
//! make, use and drop engines. Whatever happens, values keep their contents and all is freed.

use crate::support::{Dice, seeds};
use std::cell::{Cell, RefCell};
use std::io;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::rc::{Rc, Weak};
use std::sync::mpsc;
use std::time::Duration;
use whisper::{
    Context, Engine, Error, Field, HostType, Machine, Members, Object, Status, Task, Tracer, Turn,
    Value,
};

const ENGINES: usize = 3;
const ACTIONS: usize = 40;
/// Mischief nests this deep.
const MOST_DEPTH: usize = 2;

/// `(mark n)` is a value of several objects, and `(check value)` tells the host if one has changed.
const SETUP: &str = "
    (defun mark (n) (list n (string n) (vector n) (let ((n n)) (lambda () n))))
    (defun check (m)
      (verdict (and (equal? (list-head m 3) (list (car m) (string (car m)) (vector (car m))))
                    (= ((cadddr m)) (car m))))
      m)
    (defmacro noisy (form) (poke) form)
    (define kept (vector-tabulate 8 mark))
    (define things (make-vector 8))";

/// Each `#` becomes a small number.
const SCRIPTS: &[&str] = &[
    "(vector-set! things # (thing (mark #)))",
    "(let ((a (thing (mark #))) (b (thing (mark #)))) (bind-in a friend b) (bind-in b friend a) (check (a held)))",
    "(let ((it (vector-ref things #))) (when it (vector-set! kept # (check (it held)))))",
    "(let ((it (vector-ref things #))) (when it (bind-in it held (mark #)) (check (it (swap (mark 9))))))",
    "((thing (mark #)) (set held (mark #)) (check held))",
    "(let ((mine (mark #))) (through (lambda () (thing (mark 1)) (collect-garbage))) (check mine))",
    "(check (through (lambda () (through (lambda () (noisy (mark #)))))))",
    "(let ((mine (mark #))) (try (fail) (catch e (vector-set! things # nil))) (check mine))",
    "(let ((mine (mark #))) (display mine) (display # (current-error-port)) (read-char) (check mine))",
    "(check (load \"file-#\"))",
    "(let ((m (unruly \"\"))) (machine-step m 2) (m answer) (machine-step (machine-copy m) 1))",
    "(let ((c (make-coroutine (lambda () (let ((m (mark #))) (poke) (yield) (check m)))))) (resume c) (poke) (resume c))",
    "(dotimes (i 20) (vector-set! kept (modulo i 8) (mark i)) (make-vector 9000))",
    "(vector-for-each check kept)",
    "(hold (mark #))",
];

struct World {
    dice: RefCell<Dice>,
    engines: [RefCell<Option<Engine>>; ENGINES],
    tasks: RefCell<Vec<(usize, Task)>>,
    /// Values that the host holds, each with how it printed.
    held: RefCell<Vec<(Value, String)>>,
    depth: Cell<usize>,
    /// How many of the host's objects exist.
    alive: Rc<()>,
    checks: Cell<usize>,
    panics: Cell<usize>,
    faults: RefCell<Vec<String>>,
}

/// Something of the host's that an engine owns.
#[derive(Clone)]
struct Imp(Weak<World>, #[expect(dead_code)] Rc<()>);

impl Imp {
    fn act(&self) {
        if let Some(world) = self.0.upgrade() {
            world.mischief();
        }
    }
}

impl Drop for Imp {
    fn drop(&mut self) {
        self.act();
    }
}

impl io::Write for Imp {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.act();
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl io::Read for Imp {
    fn read(&mut self, bytes: &mut [u8]) -> io::Result<usize> {
        self.act();
        bytes[0] = b'x';
        Ok(1)
    }
}

impl Machine for Imp {
    fn run(&mut self, turn: &mut Turn) -> Result<Status, Error> {
        while turn.step() {
            self.act();
        }
        Ok(Status::Running)
    }

    fn duplicate(&self) -> Box<dyn Machine> {
        self.act();
        Box::new(self.clone())
    }

    fn memory(&self) -> usize {
        self.act();
        0
    }

    fn field_names(&self) -> &'static [&'static str] {
        self.act();
        &["answer"]
    }

    fn field(&self, _: &str) -> Field {
        self.act();
        7_i64.into()
    }
}

struct Thing {
    held: Value,
    friend: Option<Object<Thing>>,
    imp: Imp,
}

impl HostType for Thing {
    const NAME: &'static str = "thing";

    fn members(&self, members: &mut Members<Self>) {
        self.imp.act();
        let get = |thing: &Thing| {
            thing.imp.act();
            thing.held.clone()
        };
        members.field_mut("held", get, |thing, held| thing.held = held);
        members.field_mut(
            "friend",
            |thing| thing.friend.clone(),
            |thing, friend| thing.friend = friend,
        );
        members.method(
            "swap",
            |cx: &mut Context, thing: &mut Thing, held: Value| {
                cx.eval::<()>("(collect-garbage)")?;
                Ok::<_, Error>(std::mem::replace(&mut thing.held, held))
            },
        );
    }

    fn trace(&self, tracer: &mut Tracer) {
        tracer.visit(&self.held);
        if let Some(friend) = &self.friend {
            tracer.visit(friend);
        }
        // A cycle whose objects cannot say what they hold is never freed.
        if self.friend.is_none() {
            self.imp.act();
        }
    }

    fn memory(&self) -> usize {
        self.imp.act();
        0
    }
}

impl World {
    fn below(&self, bound: usize) -> usize {
        self.dice.borrow_mut().below(bound)
    }

    fn imp(self: &Rc<Self>) -> Imp {
        Imp(Rc::downgrade(self), Rc::clone(&self.alive))
    }

    fn engine(self: &Rc<Self>) -> Option<Engine> {
        let imp = self.imp();
        let resolver = move |_: &str| {
            imp.act();
            Some("(mark 5)".to_owned())
        };
        let builder = Engine::builder()
            .input(self.imp())
            .output(self.imp())
            .error_output(self.imp())
            .resolver(resolver);
        let mut engine = match self.below(8) {
            0 => builder.collect_always(),
            1 => builder.max_memory(600 << 10),
            2 => builder,
            _ => builder.collect_in_steps(),
        }
        .build();
        let [poker, maker, starter] = [(); 3].map(|()| self.imp());
        let [judge, keeper] = [(); 2].map(|()| Rc::downgrade(self));
        engine
            .register_fn("poke", move || poker.act())
            .register_fn("thing", move |held: Value| Thing {
                held,
                friend: None,
                imp: maker.clone(),
            })
            .register_fn("through", |cx: &mut Context, thunk: Value| {
                cx.apply::<Value>(&thunk, ())
            })
            .register_fn("fail", || "x".parse::<i64>())
            .register_fn("verdict", move |is_right: bool| {
                judge.upgrade().map(|world| world.judge(is_right))
            })
            .register_fn("hold", move |value: Value| {
                keeper.upgrade().map(|world| world.hold(value))
            })
            .register_language("unruly", &[], move |_| Ok(starter.clone()));
        engine.eval::<()>(SETUP).ok().map(|()| engine)
    }

    fn judge(&self, is_right: bool) {
        self.checks.set(self.checks.get() + 1);
        if !is_right {
            self.faults.borrow_mut().push("a value changed".to_owned());
        }
    }

    fn hold(&self, value: Value) {
        let text = value.to_string();
        self.held.borrow_mut().push((value, text));
    }

    /// Only the host's panics and the limit may end a script.
    fn expect<T>(&self, outcome: Result<T, Error>) {
        if let Err(error) = outcome
            && ![
                "panicked: mischief",
                "memory limit",
                "has finished",
                "another engine",
            ]
            .iter()
            .any(|known| error.message().contains(known))
        {
            self.faults.borrow_mut().push(error.report());
        }
    }

    fn mischief(self: &Rc<Self>) {
        if self.depth.get() == MOST_DEPTH || std::thread::panicking() {
            return;
        }
        match self.below(60) {
            0 | 1 => {
                self.panics.set(self.panics.get() + 1);
                resume_unwind(Box::new("mischief"));
            }
            2 => gc::force_collect(),
            3 => drop(gc::Gc::new(0)),
            4 => gc::configure(|config| config.threshold = [0, usize::MAX][self.below(2)]),
            5 | 6 => {
                self.depth.set(self.depth.get() + 1);
                self.act();
                self.depth.set(self.depth.get() - 1);
            }
            _ => {}
        }
    }

    /// Does one thing with one of the engines, unless that is in use further out.
    fn act(self: &Rc<Self>) {
        let number = self.below(ENGINES);
        let Ok(mut place) = self.engines[number].try_borrow_mut() else {
            return drop(self.engine());
        };
        let Some(engine) = place.as_mut() else {
            return *place = self.engine();
        };
        let parts = SCRIPTS[self.below(SCRIPTS.len())]
            .split('#')
            .map(str::to_owned);
        let script = parts
            .reduce(|text, part| format!("{text}{}{part}", self.below(8)))
            .unwrap();
        match self.below(20) {
            0 => *place = None,
            1 => drop(engine.collect_garbage()),
            2 => drop(engine.collect_for(Duration::ZERO)),
            3 => match engine
                .compile("task", &script)
                .and_then(|script| engine.spawn(&script))
            {
                Ok(task) => self.tasks.borrow_mut().push((number, task)),
                failed => self.expect(failed),
            },
            4 | 5 => {
                let task = self
                    .tasks
                    .borrow()
                    .iter()
                    .rfind(|(owner, _)| *owner == number)
                    .cloned();
                if let Some((_, task)) = task {
                    let outcome = engine.resume(&task, 1 + self.below(9) as u64);
                    // The task may be one of an engine that has gone.
                    self.expect(outcome);
                }
            }
            6 => {
                for (value, text) in self.held.borrow().iter() {
                    self.judge(value.to_string() == *text || value.is_nil());
                }
            }
            _ => self.expect(engine.eval::<()>(&script)),
        }
    }
}

/// Does the last actions, and drops the engines, in the destructor of a thread-local.
struct Ending(Rc<World>, mpsc::Sender<(Vec<String>, usize, usize)>);

impl Drop for Ending {
    fn drop(&mut self) {
        let world = &self.0;
        // A destructor that uses the crate now would panic for real.
        world.depth.set(MOST_DEPTH);
        (0..ACTIONS / 8).for_each(|_| world.act());
        world.engines.iter().for_each(|engine| drop(engine.take()));
        let mut faults = world.faults.take();
        if Rc::strong_count(&world.alive) > 1 {
            faults.push(format!(
                "{} objects were never dropped",
                Rc::strong_count(&world.alive) - 1
            ));
        }
        self.1
            .send((faults, world.checks.get(), world.panics.get()))
            .unwrap();
    }
}

fn play(seed: u64, report: mpsc::Sender<(Vec<String>, usize, usize)>) {
    thread_local!(static ENDING: RefCell<Option<Ending>> = const { RefCell::new(None) });
    let world = Rc::new(World {
        dice: RefCell::new(Dice::new(seed)),
        engines: Default::default(),
        tasks: RefCell::default(),
        held: RefCell::default(),
        depth: Cell::new(0),
        alive: Rc::new(()),
        checks: Cell::new(0),
        panics: Cell::new(0),
        faults: RefCell::default(),
    });
    if seed.is_multiple_of(2) {
        drop(Engine::new());
    }
    ENDING.set(Some(Ending(Rc::clone(&world), report)));
    for _ in 0..ACTIONS {
        if catch_unwind(AssertUnwindSafe(|| world.act())).is_err() {
            world
                .faults
                .borrow_mut()
                .push("a panic came out of an engine".to_owned());
        }
    }
}

#[test]
fn host_code_may_panic_collect_and_nest_engines() {
    let (mut checks, mut panics) = (0, 0);
    for seed in seeds(60) {
        let (report, received) = mpsc::channel();
        std::thread::spawn(move || play(seed, report))
            .join()
            .unwrap();
        let (faults, checked, panicked) = received.recv().unwrap();
        assert!(faults.is_empty(), "seed {seed}: {faults:#?}");
        (checks, panics) = (checks + checked, panics + panicked);
    }
    assert!(
        checks > 100 && panics > 10,
        "{checks} checks and {panics} panics test little"
    );
}
