//! What realms cost.

use crate::Outcome;
use crate::measure::heading;
use crate::scripts::programs;
use std::time::Instant;
use whisper::{Engine, Jit, Value};

const ROUNDS: usize = 7;

#[derive(Clone, Copy)]
enum Place {
    Globals,
    Realm,
    Budget,
}

impl Place {
    fn make(self, engine: &mut Engine) -> Outcome<Value> {
        Ok(match self {
            Self::Globals => engine.eval("(global-env)")?,
            Self::Realm => engine.make_realm(),
            Self::Budget => engine.realm_builder().max_memory(1 << 30).build(),
        })
    }
}

/// The least time of each of some jobs, which take turns.
fn race<T: Copy, const N: usize>(
    jobs: [T; N],
    time: impl Fn(T) -> Outcome<f64>,
) -> Outcome<[f64; N]> {
    let mut best = [f64::INFINITY; N];
    for _ in 0..ROUNDS {
        for (best, job) in best.iter_mut().zip(jobs) {
            *best = best.min(time(job)?);
        }
    }
    Ok(best)
}

fn engine(jit: Jit) -> Engine {
    Engine::builder().jit(jit).output(std::io::sink()).build()
}

/// The programs in a realm, beside another that has redefined `+` after using it.
fn whole_programs() -> Outcome {
    heading(&[
        "Program",
        "In a realm",
        "With a budget",
        "With a budget, interpreted",
    ]);
    for (name, path) in programs("lua")? {
        let time = |(place, jit): (Place, Jit)| {
            let mut engine = engine(jit);
            if !matches!(place, Place::Globals) {
                let other = engine.make_realm();
                engine.eval_in::<()>(&other, "(defun next (n) (+ n 1)) (set + -)")?;
            }
            let (place, start) = (place.make(&mut engine)?, Instant::now());
            engine.eval_file_in::<()>(&place, &path)?;
            Ok(start.elapsed().as_secs_f64())
        };
        let places = [Place::Globals, Place::Realm, Place::Budget];
        let [top, realm, budget] = race(places.map(|place| (place, Jit::Auto)), time)?;
        let [slow_top, slow] = race([places[0], places[2]].map(|at| (at, Jit::Never)), time)?;
        let [realm, budget, slow] = [realm / top, budget / top, slow / slow_top];
        println!("| {name} | {realm:.2} | {budget:.2} | {slow:.2} |");
    }
    Ok(())
}

/// A procedure of the host's that evaluates a form in each of 20 objects in turn.
fn alternating() -> Outcome {
    heading(&["Objects in", "One, ns", "Two, over one", "20, over one"]);
    for (name, place, jit) in [
        ("Realms", Place::Realm, Jit::Auto),
        ("Realms, interpreted", Place::Realm, Jit::Never),
        ("Realms with budgets", Place::Budget, Jit::Auto),
    ] {
        let time = |count: usize| {
            let mut engine = engine(jit);
            let realms = (0..count).map(|_| place.make(&mut engine));
            let realms = realms.collect::<Outcome<Vec<_>>>()?;
            let make = |realm| engine.eval_in(realm, "(let ((n 0)) (environment))");
            let objects: Result<Vec<Value>, _> = realms.iter().cycle().take(20).map(make).collect();
            let text =
                "(defun tick (all) (dotimes (i 100000) (dolist (o all) (o (set n (+ n 1))))))";
            engine.eval::<()>(text)?;
            let start = Instant::now();
            engine.call::<()>("tick", (objects?,))?;
            Ok(start.elapsed().as_secs_f64() * 1e9 / 2e6)
        };
        let [one, two, many] = race([1, 2, 20], time)?;
        println!(
            "| {name} | {one:.1} | {:.2} | {:.2} |",
            two / one,
            many / one
        );
    }
    Ok(())
}

pub fn realms() -> Outcome {
    whole_programs()?;
    println!();
    alternating()
}
