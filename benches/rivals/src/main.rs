//! Runs one benchmark program in Steel or Rhai, or one of the embedding benchmarks.

mod body;
mod game;
mod members;
mod sorting;

use std::error::Error;
use std::time::{Duration, Instant};

const CALLS_TO_RUST: i64 = 8_000_000;
const CALLS_FROM_RUST: i64 = 4_000_000;

type Outcome<T> = Result<T, Box<dyn Error>>;
/// The time of the part that is measured, and a checksum of its results.
type Timed = (Duration, f64);

const USAGE: &str = "usage: rivals steel|rhai FILE
       rivals whisper|mlua to-rust|from-rust|sorting|engines COUNT
       rivals whisper|mlua game owned|ids
       rivals whisper|mlua resume task|coroutine
       rivals mlua members JOB
       rivals whisper members JOB written|derived top|realm|interpreter";

fn main() -> Outcome<()> {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    match arguments.iter().map(String::as_str).collect::<Vec<_>>()[..] {
        #[cfg(feature = "others")]
        ["steel", file] => {
            drop(steel::steel_vm::engine::Engine::new().run(std::fs::read_to_string(file)?)?)
        }
        #[cfg(feature = "others")]
        ["rhai", file] => {
            let mut engine = rhai::Engine::new();
            engine
                .set_max_call_levels(1000)
                .set_max_expr_depths(0, 0)
                .run_file(file.into())?;
        }
        ["whisper", "engines", count] => time_engines(count.parse()?, || {
            let mut engine = whisper::Engine::new();
            let sum = engine.eval("(+ 1 2)")?;
            Ok((engine, sum))
        })?,
        ["mlua", "engines", count] => time_engines(count.parse()?, || {
            let lua = mlua::Lua::new();
            let sum = lua.load("return 1 + 2").eval()?;
            Ok((lua, sum))
        })?,
        ["whisper", "sorting"] => println!("{}", sorting::with_whisper()?),
        ["mlua", "sorting"] => println!("{}", sorting::with_mlua()?),
        ["whisper", direction] => println!("{}", with_whisper(direction == "to-rust")?),
        ["mlua", direction] => println!("{}", with_mlua(direction == "to-rust")?),
        ["whisper", "members", job, "written", place] => {
            report(members::with_whisper::<body::Body>(job, place)?)
        }
        ["whisper", "members", job, "derived", place] => {
            report(members::with_whisper::<body::Derived>(job, place)?)
        }
        ["mlua", "members", job] => report(members::with_mlua(job)?),
        ["whisper", "game", kind] => report(game::with_whisper(kind == "ids")?),
        ["mlua", "game", kind] => report(game::with_mlua(kind == "ids")?),
        ["whisper", "resume", kind] => report(game::resume_with_whisper(kind == "task")?),
        ["mlua", "resume", kind] => report(game::resume_with_mlua(kind == "task")?),
        _ => return Err(USAGE.into()),
    }
    Ok(())
}

fn report((time, checksum): Timed) {
    println!("{} {checksum}", time.as_secs_f64());
}

/// Prints the seconds that it takes to make some engines, add in each, and then drop them all.
fn time_engines<E>(count: usize, make: impl Fn() -> Outcome<(E, i64)>) -> Outcome<()> {
    let start = Instant::now();
    let engines = (0..count).map(|_| make()).collect::<Outcome<Vec<_>>>()?;
    if engines.iter().any(|&(_, sum)| sum != 3) {
        return Err("an engine got the wrong sum".into());
    }
    drop(engines);
    println!("{}", start.elapsed().as_secs_f64());
    Ok(())
}

fn with_whisper(to_rust: bool) -> Outcome<i64> {
    let mut engine = whisper::Engine::new();
    if to_rust {
        engine.register_fn("add", |a: i64, b: i64| a + b);
        return Ok(engine.eval(&format!(
            "(let ((total 0)) (dotimes (i {CALLS_TO_RUST} total) (set total (add total i))))"
        ))?);
    }
    let add: whisper::Value = engine.eval("(lambda (a b) (+ a b))")?;
    Ok((0..CALLS_FROM_RUST).try_fold(0i64, |total, i| engine.apply(&add, (total, i)))?)
}

fn with_mlua(to_rust: bool) -> Outcome<i64> {
    let lua = mlua::Lua::new();
    if to_rust {
        lua.globals().set(
            "add",
            lua.create_function(|_, (a, b): (i64, i64)| Ok(a + b))?,
        )?;
        return Ok(lua.load(format!("local total = 0 for i = 0, {CALLS_TO_RUST} - 1 do total = add(total, i) end return total")).eval()?);
    }
    let add: mlua::Function = lua.load("function(a, b) return a + b end").eval()?;
    Ok((0..CALLS_FROM_RUST).try_fold(0i64, |total, i| add.call((total, i)))?)
}
