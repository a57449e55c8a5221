//! Gives each script a budget of steps in every frame, so that none can stall the game.

use whisper::{Engine, Error, Progress};

const STEPS_PER_FRAME: u64 = 2_000;

fn main() -> Result<(), Error> {
    let mut engine = Engine::new();
    let scripts = [
        (
            "guard",
            "(dolist (place '(gate tower well)) (yield place)) 'asleep",
        ),
        (
            "scholar",
            "(let loop ((n 1) (sum 0)) (if (> n 7000) sum (loop (+ n 1) (+ sum n))))",
        ),
        ("dreamer", "(machine-run (whenever \"1 1;\"))"),
    ];
    let mut tasks = Vec::new();
    for (name, text) in scripts {
        let script = engine.compile(name, text)?;
        tasks.push((name, engine.spawn(&script)?));
    }
    for frame in 1..=5 {
        for (name, task) in std::mem::take(&mut tasks) {
            match engine.resume(&task, STEPS_PER_FRAME)? {
                Progress::Paused => println!("frame {frame}: the {name} is still thinking"),
                Progress::Yielded(place) => {
                    println!("frame {frame}: the {name} walks to the {place}")
                }
                Progress::Done(result) => {
                    println!("frame {frame}: the {name} is done: {result}");
                    continue;
                }
            }
            tasks.push((name, task));
        }
    }
    Ok(())
}
