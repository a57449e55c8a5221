//! Pauses, and what engines cost one another.

use crate::Outcome;
use crate::measure::{WHISPER, best_of, command, heading, project, rivals, run};
use std::process::Command;
use std::time::Instant;
use whisper::Engine;

const OBJECTS: usize = 1_000_000;
/// Enough for a whole collection of ten times the objects.
const FRAMES: usize = 6000;
const ROUNDS: usize = 3;

/// The median frame and the longest, in milliseconds. A frame does the same work in every round, so
/// its least time is taken. That leaves out the moments when the machine was doing something else.
fn frames(mut program: Command) -> Outcome<(f64, f64)> {
    let mut least = vec![f64::INFINITY; FRAMES];
    for _ in 0..ROUNDS {
        let printed = String::from_utf8(run(&mut program)?.1)?;
        let times = printed
            .lines()
            .map(str::parse)
            .collect::<Result<Vec<f64>, _>>()?;
        if times.len() != FRAMES {
            return Err(format!("{program:?} timed {} frames", times.len()).into());
        }
        for (least, time) in least.iter_mut().zip(times) {
            *least = least.min(time);
        }
    }
    least.sort_by(f64::total_cmp);
    Ok((least[FRAMES / 2], least[FRAMES - 1]))
}

pub fn pauses() -> Outcome {
    heading(&[
        "A million",
        "Median frame, ms",
        "Longest, ms",
        "Lua 5.4's longest, ms",
        "Over Lua",
        "Longest with ten million, ms",
    ]);
    for kind in ["objects", "closures", "strings", "tables"] {
        let time = |program: &str, file: &str, count: usize| {
            let file = project("benches/pauses").join(file);
            frames(command(
                program,
                &[&file, &kind, &count.to_string(), &FRAMES.to_string()],
            ))
        };
        let (median, longest) = time(WHISPER, "frames.wsp", OBJECTS)?;
        let (_, larger) = time(WHISPER, "frames.wsp", 10 * OBJECTS)?;
        let (_, lua) = time("lua5.4", "frames.lua", OBJECTS)?;
        println!(
            "| {kind} | {median:.2} | {longest:.2} | {lua:.0} | {:.3} | {larger:.2} |",
            longest / lua
        );
    }
    Ok(())
}

fn small_engine() -> Outcome<f64> {
    let mut engine = Engine::builder().max_memory(4 << 20).build();
    let start = Instant::now();
    engine.eval::<()>("(dotimes (i 500000) (vector (list i i) (make-env)))")?;
    Ok(start.elapsed().as_secs_f64())
}

pub fn neighbours() -> Outcome {
    let (mut alone, mut beside) = (f64::INFINITY, f64::INFINITY);
    for _ in 0..5 {
        alone = alone.min(best_of(ROUNDS, small_engine)?);
        let mut idle = Engine::new();
        idle.eval::<()>(&format!(
            "(define all (vector-tabulate {OBJECTS} (lambda (n) (environment))))"
        ))?;
        beside = beside.min(best_of(ROUNDS, small_engine)?);
    }
    println!(
        "A small engine takes {:.1} ms alone, and {:.2} times that beside an idle one of a million objects.\n",
        alone * 1e3,
        beside / alone
    );

    let rivals = rivals("lua54")?;
    heading(&[
        "Made, used once, then all dropped",
        "100, ms",
        "1,000, ms",
        "Over 100",
    ]);
    for host in ["whisper", "mlua"] {
        let time = |count: &str| {
            best_of(15, || {
                let printed = run(&mut command(&rivals, &[&host, &"engines", &count]))?.1;
                Ok(String::from_utf8(printed)?.trim().parse::<f64>()? * 1e3)
            })
        };
        let (few, many) = (time("100")?, time("1000")?);
        println!("| {host} | {few:.2} | {many:.1} | {:.1} |", many / few);
    }
    Ok(())
}
