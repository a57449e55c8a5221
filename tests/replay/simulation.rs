//! One seeded simulation, which must give the hash in `hash.txt` on every platform and in every tier.

use std::cell::Cell;
use std::rc::Rc;
use std::time::Duration;
use whisper::{Builder, Engine, Error, Value};

const TICKS: u64 = 400;

const EMPTY: u64 = 0xCBF2_9CE4_8422_2325;

/// FNV-1a.
fn add(hash: &Cell<u64>, bytes: impl AsRef<[u8]>) {
    for &byte in bytes.as_ref() {
        hash.set((hash.get() ^ u64::from(byte)).wrapping_mul(0x100_0000_01B3));
    }
}

fn noting(builder: Builder, hash: &Rc<Cell<u64>>) -> Engine {
    let (mut engine, hash) = (builder.deterministic().build(), Rc::clone(hash));
    engine.register_fn("note", move |value: Value| add(&hash, format!("{value:?}")));
    engine
}

/// Hashes all that the tasks note, and the steps and the place of every pause.
///
/// With `moves`, the run goes on from a snapshot in a new engine every so many ticks. The second hash is of
/// those snapshots. If it is the same on two platforms, each has loaded the very bytes that the other saved.
pub fn simulate(builder: Builder, moves: Option<u64>) -> Result<(u64, u64), Error> {
    let (hash, snapshots) = (Rc::new(Cell::new(EMPTY)), Cell::new(EMPTY));
    let mut engine = noting(builder, &hash);
    let script = engine.compile("world", include_str!("world.wsp"))?;
    let mut tasks = Vec::new();
    for behaviour in engine.run::<Vec<Value>>(&script)? {
        tasks.push(engine.spawn_call(&behaviour, ())?);
    }
    for tick in 0..TICKS {
        for (index, task) in (0..).zip(&tasks) {
            engine.resume(task, 1 + (tick * 37 + index * 101) % 500)?;
            add(&hash, engine.steps_taken().to_string());
            for (name, place) in engine.backtrace(task) {
                add(&hash, format!("{name} {place}"));
            }
        }
        engine.advance_clock(Duration::from_millis(16));
        if moves.is_some_and(|ticks| tick % ticks == 0) {
            let bytes = engine.snapshot(tasks)?;
            add(&snapshots, &bytes);
            engine = noting(Engine::builder(), &hash);
            tasks = engine.restore(&bytes)?;
        }
    }
    Ok((hash.get(), snapshots.get()))
}
