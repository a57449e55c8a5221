//! A small game that is made of mods. Each `.wsp` file in `mods` runs in its own realm, and defines
//! `(start village)`. Each unit's behaviour is a task, which runs until it yields in every tick.
//!
//! To play other mods, give their folder as an argument. With the argument `--declarations` the game
//! prints the contents of `whisper-host.wsp`, which tells `whisper check` and editors about its types.

mod bindings;
mod world;

use anyhow::{Context as _, Result};
use bindings::Entity;
use std::path::{Path, PathBuf};
use whisper::{Engine, Object, Progress, Task, Value};
use world::{Village, World};

const MODS: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/examples/game/mods");
const TICKS: u32 = 12;
/// A behaviour that has not yielded after this many steps carries on in the next tick.
const STEPS_PER_TICK: u64 = 10_000;

struct Game {
    engine: Engine,
    world: World,
    village: Object<Village>,
    /// Each unit's id, with its behaviour.
    tasks: Vec<(usize, Task)>,
}

impl Game {
    fn new() -> Result<Self> {
        let mut engine = Engine::builder()
            .max_steps(1_000_000)
            .max_memory(64 << 20)
            .build();
        let help = "Runs once, when the mod is loaded.";
        engine.declare_hook::<(Object<Village>,)>("start", &["village"], help);
        Ok(Self {
            village: engine.convert(Village::default())?,
            engine,
            world: World::default(),
            tasks: Vec::new(),
        })
    }

    fn load_mod(&mut self, path: &Path) -> Result<()> {
        let text = std::fs::read_to_string(path)?;
        self.engine.lend_data(&mut self.world, |engine| {
            let script = engine.compile(&path.to_string_lossy(), &text)?;
            let realm = engine.make_realm();
            engine.run_in::<()>(&realm, &script)?;
            let start: Value = engine.get(&realm, "start")?;
            Ok(engine.apply(&start, (&self.village,))?)
        })
    }

    fn tick(&mut self, tick: u32) -> Result<()> {
        for (id, behaviour) in self.world.arrivals.drain(..) {
            let task = self.engine.spawn_call(&behaviour, (Entity(id),))?;
            self.tasks.push((id, task));
        }
        let mut tasks = std::mem::take(&mut self.tasks);
        tasks.retain(|(id, task)| self.world.units[*id].hp > 0 && self.resume(*id, task, tick));
        self.tasks = tasks;
        Ok(())
    }

    /// Runs a behaviour for one tick, and says whether it goes on. What it yields is news to print.
    fn resume(&mut self, id: usize, task: &Task, tick: u32) -> bool {
        let resume = |engine: &mut Engine| engine.resume(task, STEPS_PER_TICK);
        let progress = self.engine.lend_data(&mut self.world, resume);
        let kind = &self.world.units[id].kind;
        match &progress {
            Ok(Progress::Yielded(news)) if !news.is_nil() => {
                println!("tick {tick}: {kind} {id} {news}");
            }
            Err(error) => eprintln!("{kind} {id} has stopped\n{}", error.report()),
            Ok(_) => {}
        }
        matches!(progress, Ok(Progress::Paused | Progress::Yielded(_)))
    }
}

/// The mods in a folder, in the order of their names.
fn mods_in(folder: &Path) -> std::io::Result<Vec<PathBuf>> {
    let paths = std::fs::read_dir(folder)?.map(|entry| entry.map(|entry| entry.path()));
    let mut paths = paths.collect::<Result<Vec<_>, _>>()?;
    paths.retain(|path| path.extension().is_some_and(|extension| extension == "wsp"));
    paths.sort();
    Ok(paths)
}

fn main() -> Result<()> {
    let folder = PathBuf::from(std::env::args_os().nth(1).unwrap_or(MODS.into()));
    let mut game = Game::new()?;
    if folder == Path::new("--declarations") {
        print!("{}", game.engine.declarations(&Value::default()));
        return Ok(());
    }
    for path in mods_in(&folder).with_context(|| format!("cannot list {}", folder.display()))? {
        let loaded = game.load_mod(&path);
        loaded.with_context(|| format!("cannot load {}", path.display()))?;
    }
    for tick in 1..=TICKS {
        game.tick(tick)?;
    }
    for (id, unit) in game.world.units.iter().enumerate() {
        println!(
            "{} {id} is at {} with {} hp",
            unit.kind, unit.place, unit.hp
        );
    }
    println!("the store is {:?}", game.village.borrow()?.store);
    Ok(())
}
