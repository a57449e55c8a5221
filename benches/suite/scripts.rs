//! Whisper against Lua, Steel, Rhai and its own last release.

use crate::Outcome;
use crate::measure::{
    RELEASE, WHISPER, command, geometric_mean, heading, peak_memory, project, race, released,
    rivals,
};
use std::path::{Path, PathBuf};
use std::process::Command;

const ROUNDS: usize = 5;

pub fn programs(twin: &str) -> Outcome<Vec<(String, PathBuf)>> {
    programs_in("benches/programs", twin)
}

/// The Whisper programs that have a twin with this extension.
fn programs_in(folder: &str, twin: &str) -> Outcome<Vec<(String, PathBuf)>> {
    files_in(folder, "wsp", twin)
}

fn files_in(folder: &str, own: &str, twin: &str) -> Outcome<Vec<(String, PathBuf)>> {
    let mut paths = std::fs::read_dir(project(folder))?
        .map(|entry| Ok(entry?.path()))
        .collect::<Outcome<Vec<_>>>()?;
    paths.retain(|path| {
        path.extension().is_some_and(|extension| extension == own)
            && path.with_extension(twin).exists()
    });
    paths.sort();
    Ok(paths
        .into_iter()
        .map(|path| {
            (
                path.file_stem().unwrap_or_default().display().to_string(),
                path,
            )
        })
        .collect())
}

pub fn small() -> Outcome {
    against_lua("benches/programs")
}

pub fn large() -> Outcome {
    against_lua("benches/large")
}

fn interpreted(path: &Path) -> Command {
    command(WHISPER, &[&"--jit=never", &path])
}

fn against_lua(folder: &str) -> Outcome {
    heading(&[
        "Program",
        "Whisper, s",
        "Over LuaJIT",
        "Over Lua 5.4",
        "Over the interpreter",
        "Interpreter over Lua 5.4",
        "Peak MiB",
        "Peak over Lua 5.4",
    ]);
    let mut rows = Vec::new();
    for (name, path) in programs_in(folder, "lua")? {
        let twin = path.with_extension("lua");
        let commands = [
            command(WHISPER, &[&path]),
            command("lua5.4", &[&twin]),
            command("luajit", &[&twin]),
            interpreted(&path),
        ];
        let (peak, lua_peak) = (peak_memory(&commands[0])?, peak_memory(&commands[1])?);
        let [whisper, lua, luajit, interpreter] = race(ROUNDS, commands)?;
        let ratios = [
            whisper / luajit,
            whisper / lua,
            whisper / interpreter,
            interpreter / lua,
        ];
        let shown = ratios.map(|ratio| format!("{ratio:.2}")).join(" | ");
        println!(
            "| {name} | {whisper:.3} | {shown} | {peak:.1} | {:.2} |",
            peak / lua_peak
        );
        rows.push(ratios);
    }
    let means = [0, 1, 2, 3].map(|column| {
        let ratios: Vec<f64> = rows.iter().map(|row| row[column]).collect();
        format!("**{:.2}**", geometric_mean(&ratios))
    });
    println!("| **geometric mean** | | {} | | |", means.join(" | "));
    Ok(())
}

/// Both run the same files.
pub fn against_chez() -> Outcome {
    heading(&["Program", "Whisper, s", "Over Chez Scheme"]);
    let mut ratios = Vec::new();
    for (name, path) in files_in("benches/scheme", "scm", "scm")? {
        let commands = [
            command(WHISPER, &[&"--lang=whisper", &path]),
            command(
                "chezscheme",
                &[&"--optimize-level", &"2", &"--script", &path],
            ),
        ];
        let [whisper, chez] = race(ROUNDS, commands)?;
        println!("| {name} | {whisper:.2} | {:.2} |", whisper / chez);
        ratios.push(whisper / chez);
    }
    println!(
        "| **geometric mean** | | **{:.2}** |",
        geometric_mean(&ratios)
    );
    Ok(())
}

/// What compiling costs the programs that are too short to gain from it.
pub fn examples() -> Outcome {
    heading(&["Example", "Whisper, ms", "Over the interpreter"]);
    let folders = ["examples", "examples/shapes"].map(|folder| programs_in(folder, "wsp"));
    for (name, path) in folders.into_iter().collect::<Outcome<Vec<_>>>()?.concat() {
        let [whisper, interpreter] = race(
            20 * ROUNDS,
            [command(WHISPER, &[&path]), interpreted(&path)],
        )?;
        println!(
            "| {name} | {:.1} | {:.2} |",
            whisper * 1e3,
            whisper / interpreter
        );
    }
    Ok(())
}

/// Scheme's forms, against what a Lua programmer would write for the same job.
pub fn forms() -> Outcome {
    heading(&[
        "Program",
        "Whisper, s",
        "Over Lua 5.4",
        "Over the interpreter",
    ]);
    for (name, path) in programs_in("benches/forms", "lua")? {
        let twin = path.with_extension("lua");
        let [whisper, lua, interpreter] = race(
            3 * ROUNDS,
            [
                command(WHISPER, &[&path]),
                command("lua5.4", &[&twin]),
                interpreted(&path),
            ],
        )?;
        println!(
            "| {name} | {whisper:.3} | {:.2} | {:.2} |",
            whisper / lua,
            whisper / interpreter
        );
    }
    Ok(())
}

/// The same programs on the last release.
pub fn against_release() -> Outcome {
    let released = released()?;
    heading(&["Program", "Whisper, s", &format!("Over {RELEASE}")]);
    for (name, path) in programs("lua")? {
        let [now, before] = race(
            3 * ROUNDS,
            [command(WHISPER, &[&path]), command(&released, &[&path])],
        )?;
        println!("| {name} | {now:.3} | {:.2} |", now / before);
    }
    Ok(())
}

pub fn against_rivals() -> Outcome {
    let rivals = rivals("lua54,others")?;
    heading(&["Calls", "Whisper, s", "Over `mlua` (Lua 5.4)"]);
    for direction in ["to-rust", "from-rust", "sorting"] {
        let [whisper, lua] = race(
            ROUNDS,
            ["whisper", "mlua"].map(|host| command(&rivals, &[&host, &direction])),
        )?;
        println!("| {direction} | {whisper:.3} | {:.2} |", whisper / lua);
    }
    println!();
    heading(&["Program", "Over Steel", "Over Rhai"]);
    for (name, path) in programs("rhai")? {
        let rival = |language: &str, extension: &str| {
            command(&rivals, &[&language, &path.with_extension(extension)])
        };
        let [whisper, steel, rhai] = race(
            1,
            [
                command(WHISPER, &[&path]),
                rival("steel", "scm"),
                rival("rhai", "rhai"),
            ],
        )?;
        println!(
            "| {name} | {:.3} | {:.3} |",
            whisper / steel,
            whisper / rhai
        );
    }
    Ok(())
}

pub fn startup() -> Outcome {
    let [whisper, lua] = race(
        300,
        [
            command(WHISPER, &[&"-e", &"(print 1)"]),
            command("lua5.4", &[&"-e", &"print(1)"]),
        ],
    )?;
    println!(
        "Whisper {:.2} ms, Lua 5.4 {:.2} ms: a ratio of {:.2}",
        whisper * 1e3,
        lua * 1e3,
        whisper / lua
    );
    Ok(())
}
