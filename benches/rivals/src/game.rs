//! A game loop: the host resumes each entity's behaviour once in every tick.

use crate::body::{self, Body, Id, World};
use crate::{Outcome, Timed};
use mlua::{AnyUserData, Thread, UserDataRef};
use std::time::Instant;
use whisper::{Engine, Object, Progress, Task, Value};

const ENTITIES: usize = 10_000;
const TICKS: usize = 200;
const MOST_LUAJIT_HANDLES: usize = 7_900;
const RESUMES: i64 = 3_000_000;

const BEHAVIOUR: &str = "
(define dt 0.125)
(lambda (self)
  (let ((age 0))
    (while t
      (self (set x (+ x (* dx dt)))
            (set y (+ y (* dy dt)))
            (unless (< 0 x 100) (set dx (- dx)))
            (unless (< 0 y 100) (set dy (- dy)))
            (set hp (- hp 1))
            (when (< hp 20) (heal 30)))
      (set age (+ age 1))
      (when (= 0 (modulo age 50))
        (let ((old (self dx)))
          (set-in self dx (self dy))
          (set-in self dy old)))
      (yield))))";

const LUA_BEHAVIOUR: &str = "
local dt, yield = 0.125, coroutine.yield
return function(self)
  local age = 0
  while true do
    self.x = self.x + self.dx * dt
    self.y = self.y + self.dy * dt
    local x, y = self.x, self.y
    if not (0 < x and x < 100) then self.dx = -self.dx end
    if not (0 < y and y < 100) then self.dy = -self.dy end
    self.hp = self.hp - 1
    if self.hp < 20 then self:heal(30) end
    age = age + 1
    if age % 50 == 0 then self.dx, self.dy = self.dy, self.dx end
    yield()
  end
end";

fn bodies() -> Vec<Body> {
    (0..ENTITIES).map(Body::numbered).collect()
}

/// With `has_ids`, an entity is an index into the host's world. Otherwise it owns its components.
pub fn with_whisper(has_ids: bool) -> Outcome<Timed> {
    let mut engine = Engine::new();
    let behaviour: Value = engine.eval(BEHAVIOUR)?;
    let entities: Vec<Value> = if has_ids {
        engine.convert((0..ENTITIES).map(Id).collect::<Vec<_>>())?
    } else {
        engine.convert(bodies())?
    };
    let spawn = |entity| engine.spawn_call(&behaviour, (entity,));
    let tasks: Vec<Task> = entities.iter().map(spawn).collect::<Result<_, _>>()?;
    let mut world = World(bodies());
    let start = Instant::now();
    for _ in 0..TICKS {
        engine.lend_data(&mut world, |engine| {
            let mut resume = |task| engine.resume(task, 10_000).map(drop);
            tasks.iter().try_for_each(&mut resume)
        })?;
    }
    let time = start.elapsed();
    if !has_ids {
        let objects: Vec<Object<Body>> = engine.convert(entities)?;
        let copy = |object: &Object<Body>| object.with(|&body| body);
        world.0 = objects.iter().map(copy).collect::<Result<_, _>>()?;
    }
    Ok((time, world.0.iter().map(Body::checksum).sum()))
}

pub fn with_mlua(has_ids: bool) -> Outcome<Timed> {
    let lua = mlua::Lua::new();
    let behaviour: mlua::Function = lua.load(LUA_BEHAVIOUR).eval()?;
    lua.set_app_data(World(bodies()));
    let create = |index| match has_ids {
        true => lua.create_userdata(Id(index)),
        false => lua.create_userdata(Body::numbered(index)),
    };
    let (entities, threads) = (lua.create_table()?, lua.create_table()?);
    for index in 0..ENTITIES {
        entities.raw_push(create(index)?)?;
        threads.raw_push(lua.create_thread(behaviour.clone())?)?;
    }
    // A handle is the fastest way to reach a thread, but with LuaJIT mlua has room for only 8,000.
    let held = if cfg!(feature = "luajit") {
        MOST_LUAJIT_HANDLES
    } else {
        ENTITIES
    };
    let handles = threads.sequence_values::<Thread>().take(held);
    let handles: Vec<Thread> = handles.collect::<Result<_, _>>()?;
    let start = Instant::now();
    for index in 1..=ENTITIES {
        let entity: AnyUserData = entities.raw_get(index)?;
        threads.raw_get::<Thread>(index)?.resume::<()>(entity)?;
    }
    for _ in 1..TICKS {
        for thread in &handles {
            thread.resume::<()>(())?;
        }
        for index in held + 1..=ENTITIES {
            threads.raw_get::<Thread>(index)?.resume::<()>(())?;
        }
    }
    let time = start.elapsed();
    let mut world = body::world(&lua);
    if !has_ids {
        let copy = |entity: mlua::Result<UserDataRef<Body>>| entity.map(|body| *body);
        world.0 = entities
            .sequence_values()
            .map(copy)
            .collect::<Result<_, _>>()?;
    }
    Ok((time, world.0.iter().map(Body::checksum).sum()))
}

/// Resumes a counter that only yields, from Rust or from a script.
pub fn resume_with_whisper(from_rust: bool) -> Outcome<Timed> {
    let mut engine = Engine::new();
    let counter: Value =
        engine.eval("(lambda () (let ((n 0)) (while t (yield n) (set n (+ n 1)))))")?;
    let (start, mut sum) = (Instant::now(), 0);
    if from_rust {
        let task = engine.spawn_call(&counter, ())?;
        for _ in 0..RESUMES {
            let Progress::Yielded(count) = engine.resume(&task, 10_000)? else {
                return Err("the task did not yield".into());
            };
            sum += engine.convert::<i64>(count)?;
        }
    } else {
        let drive: Value = engine.eval(
            "(lambda (counter count)
               (let ((co (make-coroutine counter)) (sum 0))
                 (dotimes (i count sum) (set sum (+ sum (resume co))))))",
        )?;
        sum = engine.apply(&drive, (counter, RESUMES))?;
    }
    Ok((start.elapsed(), sum as f64))
}

pub fn resume_with_mlua(from_rust: bool) -> Outcome<Timed> {
    let lua = mlua::Lua::new();
    let counter =
        "function() local n, yield = 0, coroutine.yield while true do yield(n) n = n + 1 end end";
    let counter: mlua::Function = lua.load(counter).eval()?;
    let (start, mut sum) = (Instant::now(), 0);
    if from_rust {
        let thread = lua.create_thread(counter)?;
        for _ in 0..RESUMES {
            sum += thread.resume::<i64>(())?;
        }
    } else {
        let drive = "function(counter, count)
            local resume, sum = coroutine.wrap(counter), 0
            for i = 1, count do sum = sum + resume() end
            return sum
          end";
        let drive: mlua::Function = lua.load(drive).eval()?;
        sum = drive.call((counter, RESUMES))?;
    }
    Ok((start.elapsed(), sum as f64))
}
