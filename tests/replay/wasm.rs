//! The simulation and the snapshot fixture as a WebAssembly module. The playground's package builds it, and
//! its tests run it.

#[path = "../snapshot/host.rs"]
#[expect(dead_code, reason = "the fixture is only loaded here")]
mod host;
mod simulation;

use whisper::Engine;

/// With `moves` at zero, no snapshot is taken.
#[unsafe(no_mangle)]
extern "C" fn simulate(moves: u64, wants_snapshots: bool) -> u64 {
    let hashes = simulation::simulate(Engine::builder().seed(1), (moves > 0).then_some(moves));
    hashes.map_or(
        0,
        |(run, snapshots)| if wants_snapshots { snapshots } else { run },
    )
}

/// How many lines of the fixture's report are as they should be, or -1 if any is not.
#[unsafe(no_mangle)]
extern "C" fn load_fixture() -> i32 {
    let report = host::engine(Engine::builder()).and_then(|mut engine| {
        let roots = engine.restore(include_bytes!(
            "../fixtures/snapshots/engine-format-1.image"
        ))?;
        Ok(host::report(&mut engine, &roots))
    });
    let expected = include_str!("../fixtures/snapshots/engine-format-1.txt");
    let report = report.ok().filter(|report| report == expected);
    report.map_or(-1, |report| report.lines().count() as i32)
}
