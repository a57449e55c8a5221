//! Saving and loading, against Python's `pickle`.

use crate::Outcome;
use crate::measure::{heading, project};
use std::process::Command;
use std::time::Instant;
use whisper::{Engine, Progress, Task, Value};

const ROUNDS: usize = 5;
const OBJECTS_IN_A_UNIT: usize = 5;

/// Bytes, and the least seconds.
struct Cost {
    size: f64,
    save: f64,
    load: f64,
}

/// Each round loads into a new engine, which `check` then tries.
fn cost(
    engine: &mut Engine,
    roots: &Value,
    check: impl Fn(&mut Engine, Value) -> Outcome<bool>,
) -> Outcome<Cost> {
    let (mut size, mut save, mut load) = (0.0, f64::INFINITY, f64::INFINITY);
    for _ in 0..ROUNDS {
        let (mut other, start) = (Engine::new(), Instant::now());
        let bytes = engine.snapshot(roots)?;
        (size, save) = (bytes.len() as f64, save.min(start.elapsed().as_secs_f64()));
        let start = Instant::now();
        let copy = other.restore(&bytes)?;
        load = load.min(start.elapsed().as_secs_f64());
        if !check(&mut other, copy)? {
            return Err("the copy is wrong".into());
        }
    }
    Ok(Cost { size, save, load })
}

fn graph(units: usize) -> Outcome<Cost> {
    let mut engine = Engine::new();
    engine.eval_file::<()>(project("benches/snapshots/graph.wsp"))?;
    let all = engine.call("graph", (units,))?;
    cost(&mut engine, &all, |engine, copy| {
        engine.set_global("all", copy)?;
        let (last, leader) = (units - 1, (units - 1) / 16);
        Ok(engine.eval(&format!(
            "(eq? (table-ref (vector-ref all {last}) \"leader\") (vector-ref all {leader}))"
        ))?)
    })
}

fn pickled(units: usize) -> Outcome<Cost> {
    let output = Command::new("python3")
        .arg(project("benches/snapshots/graph.py"))
        .args([units, ROUNDS].map(|count| count.to_string()))
        .output()?;
    let figures = String::from_utf8(output.stdout)?;
    let figures = figures.split_whitespace().map(str::parse);
    match figures.collect::<Result<Vec<_>, _>>()?[..] {
        [size, save, load] => Ok(Cost { size, save, load }),
        _ => Err(String::from_utf8_lossy(&output.stderr).into()),
    }
}

/// Each task is pre-empted three calls deep, inside `try` and `for-each`.
fn tasks(count: usize) -> Outcome<Cost> {
    let mut engine = Engine::new();
    let patrol: Value = engine.eval(
        "(defun walk (from to) (while (< from to) (set from (+ from 1))))
         (lambda (id)
           (while t (try (for-each (lambda (stop) (walk id (+ id stop))) '(50 90)) (catch e))))",
    )?;
    let mut tasks = Vec::new();
    for id in 0..count {
        tasks.push(engine.spawn_call(&patrol, (id,))?);
        engine.resume(&tasks[id], 100)?;
    }
    let roots = engine.call("identity", (tasks,))?;
    cost(&mut engine, &roots, |engine, copy| {
        let tasks: Vec<Task> = engine.convert(&copy)?;
        let progress = engine.resume(&tasks[count - 1], 1000)?;
        Ok(matches!(progress, Progress::Paused))
    })
}

pub fn snapshots() -> Outcome {
    heading(&[
        "Saved",
        "MB",
        "Save, ms",
        "Load, ms",
        "Save, over pickle",
        "Load, over pickle",
    ]);
    let row = |name: String, own: &Cost, ratios: String| {
        let (size, save, load) = (own.size / 1e6, own.save * 1e3, own.load * 1e3);
        println!("| {name} | {size:.2} | {save:.1} | {load:.1} | {ratios} |");
    };
    for objects in [100_000, 1_000_000, 4_000_000] {
        let units = objects / OBJECTS_IN_A_UNIT;
        let (own, pickle) = (graph(units)?, pickled(units)?);
        let (save, load) = (own.save / pickle.save, own.load / pickle.load);
        row(
            format!("{objects} objects"),
            &own,
            format!("{save:.2} | {load:.2}"),
        );
    }
    row("10000 tasks".to_owned(), &tasks(10_000)?, "|".to_owned());
    Ok(())
}
