//! The simulation as a WebAssembly module. The playground's package builds it, and its tests run it.

mod simulation;

#[unsafe(no_mangle)]
extern "C" fn simulate(seed: u64) -> u64 {
    simulation::simulate(whisper::Engine::builder().seed(seed)).unwrap_or(0)
}
