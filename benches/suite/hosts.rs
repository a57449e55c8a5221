//! Host types, tasks and a whole game, against the same work done through mlua.

use crate::Outcome;
use crate::measure::{command, geometric_mean, heading, rivals, run};
use std::path::Path;

const ROUNDS: usize = 5;

/// The best time of each run of `rivals`, which prints the seconds that it measured and a checksum.
fn race(runs: &[(&Path, String)]) -> Outcome<Vec<f64>> {
    let (mut best, mut expected) = (vec![f64::INFINITY; runs.len()], None);
    for _ in 0..ROUNDS {
        for ((program, words), best) in runs.iter().zip(&mut best) {
            let output = String::from_utf8(run(command(program, &[]).args(words.split(' ')))?.1)?;
            let (seconds, checksum) = output.split_once(' ').ok_or("no checksum")?;
            if *expected.get_or_insert_with(|| checksum.to_owned()) != checksum {
                return Err(format!("`{words}` has another checksum: {checksum}").into());
            }
            *best = best.min(seconds.parse()?);
        }
    }
    Ok(best)
}

fn cells(ratios: impl Iterator<Item = f64>) -> String {
    let cells: Vec<String> = ratios.map(|ratio| format!("{ratio:.2}")).collect();
    cells.join(" | ")
}

pub fn members() -> Outcome {
    const WAYS: [&str; 6] = [
        "written top",
        "written realm",
        "derived top",
        "derived realm",
        "written interpreter",
        "derived interpreter",
    ];
    let rivals = rivals("lua54")?;
    heading(&[
        "Job",
        "mlua, s",
        "By hand",
        "By hand, in a realm",
        "Derived",
        "Derived, in a realm",
        "By hand, interpreted",
        "Derived, interpreted",
    ]);
    let mut rows = Vec::new();
    for job in ["read", "write", "call", "update"] {
        let mut runs = vec![(&*rivals, format!("mlua members {job}"))];
        runs.extend(WAYS.map(|way| (&*rivals, format!("whisper members {job} {way}"))));
        let times = race(&runs)?;
        let ratios: Vec<f64> = times[1..].iter().map(|time| time / times[0]).collect();
        let shown = cells(ratios.iter().copied());
        println!("| {job} | {:.3} | {shown} |", times[0]);
        rows.push(ratios);
    }
    let mean = |way: usize| geometric_mean(&rows.iter().map(|row| row[way]).collect::<Vec<_>>());
    let means = cells((0..WAYS.len()).map(mean));
    println!("| **geometric mean** | | {means} |");
    Ok(())
}

/// Each kind of `job` in Whisper, and in each of mlua's back ends.
fn against_every_lua(job: &str, kinds: [&str; 2]) -> Outcome {
    let programs = [rivals("lua54")?, rivals("luajit")?, rivals("luau")?];
    heading(&[
        "Kind",
        "Whisper, s",
        "Over Lua 5.4",
        "Over LuaJIT",
        "Over Luau",
    ]);
    for kind in kinds {
        let mut runs = vec![(&*programs[0], format!("whisper {job} {kind}"))];
        for program in &programs {
            runs.push((program, format!("mlua {job} {kind}")));
        }
        let times = race(&runs)?;
        let ratios = cells(times[1..].iter().map(|time| times[0] / time));
        println!("| {kind} | {:.3} | {ratios} |", times[0]);
    }
    Ok(())
}

pub fn resuming() -> Outcome {
    against_every_lua("resume", ["task", "coroutine"])
}

pub fn game() -> Outcome {
    against_every_lua("game", ["owned", "ids"])
}
