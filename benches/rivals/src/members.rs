//! Uses one member of each of 1,000 host objects, many times over.

use crate::body::Body;
use crate::{Outcome, Timed};
use std::time::Instant;
use whisper::{Engine, HostType, Jit, Object, Value};

const OBJECTS: usize = 1_000;
const ROUNDS: usize = 5_000;

/// The body of the loop, in Whisper and in Lua.
fn statement(job: &str) -> Outcome<(&'static str, &'static str)> {
    Ok(match job {
        "read" => ("(set sum (+ sum (o x)))", "sum = sum + o.x"),
        "write" => ("(o (set x dt))", "o.x = dt"),
        "call" => ("(o (heal 1))", "o:heal(1)"),
        "update" => ("(o (set x (+ x (* dx dt))))", "o.x = o.x + o.dx * dt"),
        _ => return Err(format!("there is no job `{job}`").into()),
    })
}

/// `T` is the type that scripts see.
pub fn with_whisper<T>(job: &str, place: &str) -> Outcome<Timed>
where
    T: HostType + Copy + From<Body> + Into<Body>,
{
    let jit = if place == "interpreter" {
        Jit::Never
    } else {
        Jit::Auto
    };
    let mut engine = Engine::builder().jit(jit).build();
    let text = format!(
        "(define dt 0.25)
         (lambda (objects)
           (let ((objects (list->vector objects)) (sum 0.0))
             (dotimes (round {ROUNDS} sum)
               (dotimes (i {OBJECTS})
                 (let ((o (vector-ref objects i))) {})))))",
        statement(job)?.0
    );
    let run: Value = if place == "realm" {
        let realm = engine.make_realm();
        engine.eval_in(&realm, &text)?
    } else {
        engine.eval(&text)?
    };
    let bodies: Vec<T> = (0..OBJECTS).map(|i| Body::numbered(i).into()).collect();
    let objects: Vec<Object<T>> = engine.convert(bodies)?;
    let start = Instant::now();
    let mut sum: f64 = engine.apply(&run, (objects.clone(),))?;
    let time = start.elapsed();
    for object in &objects {
        sum += object.with(|&body| body.into().checksum())?;
    }
    Ok((time, sum))
}

pub fn with_mlua(job: &str) -> Outcome<Timed> {
    let lua = mlua::Lua::new();
    let text = format!(
        "function(objects, dt)
           local sum = 0.0
           for round = 1, {ROUNDS} do
             for i = 1, {OBJECTS} do local o = objects[i] {} end
           end
           return sum
         end",
        statement(job)?.1
    );
    let run: mlua::Function = lua.load(text).eval()?;
    let objects = lua.create_sequence_from((0..OBJECTS).map(Body::numbered))?;
    let start = Instant::now();
    let mut sum: f64 = run.call((&objects, 0.25))?;
    let time = start.elapsed();
    for object in objects.sequence_values::<mlua::UserDataRef<Body>>() {
        sum += object?.checksum();
    }
    Ok((time, sum))
}
