//! A host with one of everything that a snapshot can hold. The tests, the fuzzer and the WebAssembly test
//! share it. The fixtures were saved by it, so only add to it.

use std::cell::RefCell;
use std::fmt::Write;
use std::rc::Rc;
use std::sync::{Arc, Mutex};
use std::time::Duration;
use whisper::{
    Builder, Context, Engine, Error, FromWhisper, HostType, IntoWhisper, Machine, Members, Module,
    Progress, RunLimits, Status, Task, Tracer, Turn, Value,
};

pub struct Bag(pub i64);

impl HostType for Bag {
    const NAME: &'static str = "bag";

    fn declare(members: &mut Members<Self>) {
        members.field_mut("coins", |bag| bag.0, |bag, coins| bag.0 = coins);
    }
}

#[derive(PartialEq, Hash)]
pub struct Key(pub i64);

impl HostType for Key {
    const NAME: &'static str = "key";

    fn declare(members: &mut Members<Self>) {
        members.hashed();
    }

    fn to_snapshot(&self, cx: &mut Context) -> Result<Value, Error> {
        self.0.into_whisper(cx)
    }

    fn from_snapshot(state: &Value, cx: &mut Context) -> Result<Self, Error> {
        i64::from_whisper(state, cx).map(Self)
    }
}

pub struct Hero {
    pub hp: i64,
    pub bag: Bag,
    pub friend: Value,
}

impl HostType for Hero {
    const NAME: &'static str = "hero";

    fn declare(members: &mut Members<Self>) {
        members.field("hp", |hero| hero.hp);
        members.field_mut(
            "friend",
            |hero| hero.friend.clone(),
            |hero, friend| hero.friend = friend,
        );
        members.view("bag", |hero| &hero.bag, |hero| &mut hero.bag);
        members.method("heal", |hero: &mut Self, more: i64| {
            hero.hp = hero.hp.wrapping_add(more)
        });
    }

    fn trace(&self, tracer: &mut Tracer) {
        tracer.visit(&self.friend);
    }

    fn to_snapshot(&self, cx: &mut Context) -> Result<Value, Error> {
        (self.hp, self.bag.0, &self.friend).into_whisper(cx)
    }

    fn from_snapshot(state: &Value, cx: &mut Context) -> Result<Self, Error> {
        let (hp, coins, friend) = FromWhisper::from_whisper(state, cx)?;
        let bag = Bag(coins);
        Ok(Self { hp, bag, friend })
    }
}

pub fn hero(hp: i64) -> Hero {
    let (bag, friend) = (Bag(0), Value::default());
    Hero { hp, bag, friend }
}

/// A language whose program is a text, which it prints a byte at a time.
#[derive(Clone)]
struct Recital {
    text: Vec<u8>,
    at: usize,
}

impl Machine for Recital {
    fn run(&mut self, turn: &mut Turn) -> Result<Status, Error> {
        while let Some(&byte) = self.text.get(self.at) {
            if !turn.step() {
                return Ok(Status::Running);
            }
            turn.write(&[byte]);
            self.at += 1;
        }
        Ok(Status::Halted)
    }

    fn duplicate(&self) -> Box<dyn Machine> {
        Box::new(self.clone())
    }

    fn memory(&self) -> usize {
        self.text.len()
    }

    fn to_snapshot(&self) -> Result<Vec<u8>, Error> {
        Ok(self.at.to_string().into())
    }

    fn load_snapshot(&mut self, state: &[u8], _: &mut Turn) -> Result<(), Error> {
        self.at = String::from_utf8_lossy(state)
            .parse()
            .map_err(Error::host)?;
        Ok(())
    }
}

pub fn engine(builder: Builder) -> Result<Engine, Error> {
    let module = |name: &str| (name == "tally.wsp").then(|| "(define count 0)".to_owned());
    let mut engine = builder.deterministic().resolver(module).build();
    engine.register_fn("make-hero", hero);
    engine.register_fn("make-key", Key);
    engine.register_fn("shared-hero", |hp| Rc::new(RefCell::new(hero(hp))));
    engine.register_fn("locked-key", |n| Arc::new(Mutex::new(Key(n))));
    engine.register_language("recital", &[], |launch| {
        let text = launch.text().into();
        Ok(Recital { text, at: 0 })
    });
    let paper = Module::new("paper").function("double", &[], "", |x: f64| 2.0 * x);
    engine.register_module(paper.value("bag", Bag(7)))?;
    engine.register_type::<Hero>()?.register_type::<Key>()?;
    Ok(engine)
}

/// The tasks, a realm with a budget, and a procedure of a realm that has been closed.
pub type Roots = (Vec<Task>, Value, Value);

/// Runs `everything.wsp`, and leaves a task paused in each of the procedures that it lists.
pub fn fill(engine: &mut Engine) -> Result<Roots, Error> {
    let realm = engine
        .realm_builder()
        .name("mod")
        .max_memory(4 << 20)
        .build();
    engine.eval::<()>("(set ledger (make-table))")?;
    let helper = "(set calls 0) (table-set! ledger 'mod 1) (set place (let ((x 1)) (environment)))
        (lambda (next) (set calls (+ calls 1)) (list (next) calls (random 1000)))";
    let helper: Value = engine.eval_in(&realm, helper)?;
    engine.set_global("through-mod", helper)?;
    let closed = engine.realm_builder().name("gone").build();
    let orphan = engine.eval_in(&closed, "(let ((n 1)) (lambda () (set n 2)))")?;
    engine.close_realm(&closed)?;
    let script = engine.compile("everything.wsp", include_str!("everything.wsp"))?;
    let mut tasks = Vec::new();
    for (procedure, steps) in engine.run::<Vec<(Value, u64)>>(&script)? {
        let task = engine.spawn_call(&procedure, ())?;
        task.set_limits(RunLimits::new().max_steps(1_000_000));
        if steps > 0 {
            engine.resume(&task, steps)?;
        }
        tasks.push(task);
    }
    let script = engine.compile(
        "late.wsp",
        "(defmacro one () 1) (yield) (list 'script (one))",
    )?;
    tasks.push(engine.spawn_in(&realm, &script)?);
    engine.resume(&tasks[tasks.len() - 1], 10_000)?;
    Ok((tasks, realm, orphan))
}

/// Finishes every task, and describes every value. A failure is described too.
pub fn report(engine: &mut Engine, (tasks, realm, orphan): &Roots) -> String {
    let mut text = String::new();
    let mut note = |outcome: Result<Value, Error>| match outcome {
        Ok(value) => writeln!(text, "{value:?}"),
        Err(error) => writeln!(text, "{error}"),
    };
    for task in tasks {
        for _ in 0..40 {
            let outcome = match engine.resume(task, 5000) {
                Ok(Progress::Done(value)) => Ok(value),
                Err(error) => Err(error),
                Ok(_) => {
                    engine.advance_clock(Duration::from_secs(1));
                    continue;
                }
            };
            let _ = note(outcome);
            break;
        }
    }
    let _ = note(engine.eval_in(realm, "(list calls (place x) (random 1000))"));
    let _ = note(engine.apply(orphan, ()));
    for check in engine.global::<Vec<Value>>("checks").unwrap_or_default() {
        let _ = note(engine.apply(&check, ()));
    }
    text
}
