//! One seeded simulation, which must give the hash in `hash.txt` on every platform and in every tier.

use std::cell::Cell;
use std::rc::Rc;
use std::time::Duration;
use whisper::{Builder, Error, Value};

const TICKS: u64 = 400;

/// FNV-1a.
fn add(hash: &Cell<u64>, text: &str) {
    for byte in text.bytes() {
        hash.set((hash.get() ^ u64::from(byte)).wrapping_mul(0x100_0000_01B3));
    }
}

/// Hashes all that the tasks note, and the steps and the place of every pause.
pub fn simulate(builder: Builder) -> Result<u64, Error> {
    let mut engine = builder.deterministic().build();
    let hash = Rc::new(Cell::new(0xCBF2_9CE4_8422_2325));
    let shared = Rc::clone(&hash);
    engine.register_fn("note", move |value: Value| {
        add(&shared, &format!("{value:?}"));
    });
    let script = engine.compile("world", include_str!("world.wsp"))?;
    let mut tasks = Vec::new();
    for behaviour in engine.run::<Vec<Value>>(&script)? {
        tasks.push(engine.spawn_call(&behaviour, ())?);
    }
    for tick in 0..TICKS {
        for (index, task) in (0..).zip(&tasks) {
            engine.resume(task, 1 + (tick * 37 + index * 101) % 500)?;
            add(&hash, &engine.steps_taken().to_string());
            for (name, place) in engine.backtrace(task) {
                add(&hash, &format!("{name} {place}"));
            }
        }
        engine.advance_clock(Duration::from_millis(16));
    }
    Ok(hash.get())
}
