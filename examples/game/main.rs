//! A small game that is made of mods. Each `.wsp` file in `mods` runs in its own realm, and defines
//! `(start village)`. Each unit's behaviour is a task, which runs until it yields in every tick.
//!
//! To play other mods, give their files or folders as arguments. `rivals` has an honest mod, one that
//! leaks and one that loops. The game closes a mod that reaches a limit, and the others play on exactly
//! as they would have without it.
//!
//! `--save FILE` plays half of the game, saves it and quits. `--load FILE` plays the rest, and ends with the
//! same hash of the world as a game that never stopped.
//!
//! With the argument `--declarations` the game prints the contents of `whisper-host.wsp`, which tells
//! `whisper check` and editors about its types.

mod bindings;
mod world;

use anyhow::{Context as _, Result};
use bindings::Entity;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::path::{Path, PathBuf};
use std::time::Duration;
use whisper::glam::IVec2;
use whisper::{Engine, ErrorKind, Object, Progress, Task, Value};
use world::{Unit, Village, World};

const MODS: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/examples/game/mods");
const TICKS: u32 = 12;
/// A behaviour that has not yielded after this many steps carries on in the next tick.
const STEPS_PER_TICK: u64 = 10_000;
const MEMORY_PER_MOD: usize = 1 << 20;

/// A unit's behaviour, and the realm of the mod that it came from.
struct Behaviour {
    id: usize,
    task: Task,
    realm: Value,
}

struct Game {
    engine: Engine,
    world: World,
    village: Object<Village>,
    behaviours: Vec<Behaviour>,
    /// How many ticks have been played.
    ticks: u32,
}

/// The roots of a snapshot: the ticks, the village, the units and their behaviours.
type Saved = (
    u32,
    Object<Village>,
    Vec<(String, IVec2, u32)>,
    Vec<(usize, Task, Value)>,
);

impl Game {
    fn new() -> Result<Self> {
        let mut engine = Engine::builder()
            .deterministic()
            .max_steps(1_000_000)
            .max_overrun(STEPS_PER_TICK)
            .max_memory(64 << 20)
            .build();
        engine
            .register_type::<Entity>()?
            .register_type::<Village>()?;
        let help = "Runs once, when the mod is loaded.";
        engine.declare_hook::<(Object<Village>,)>("start", &["village"], help);
        Ok(Self {
            village: engine.convert(Village::default())?,
            engine,
            world: World::default(),
            behaviours: Vec::new(),
            ticks: 0,
        })
    }

    fn save(mut self, path: &Path) -> Result<()> {
        let units = self.world.units.into_iter();
        let units = units.map(|unit| (unit.kind, unit.place, unit.hp));
        let behaviours = self.behaviours.into_iter();
        let behaviours = behaviours.map(|own| (own.id, own.task, own.realm));
        let saved: Saved = (
            self.ticks,
            self.village,
            units.collect(),
            behaviours.collect(),
        );
        // Renaming replaces an older game whole or not at all.
        let draft = path.with_added_extension("new");
        std::fs::write(&draft, self.engine.snapshot(saved)?)?;
        Ok(std::fs::rename(draft, path)?)
    }

    fn load(&mut self, path: &Path) -> Result<()> {
        let (ticks, village, units, behaviours): Saved =
            self.engine.restore(&std::fs::read(path)?)?;
        (self.ticks, self.village) = (ticks, village);
        for (kind, place, hp) in units {
            self.world.units.push(Unit { kind, place, hp });
        }
        for (id, task, realm) in behaviours {
            anyhow::ensure!(id < self.world.units.len(), "a behaviour has no unit");
            self.behaviours.push(Behaviour { id, task, realm });
        }
        Ok(())
    }

    fn load_mod(&mut self, path: &Path) -> Result<()> {
        let name = path.file_stem().unwrap_or_default().to_string_lossy();
        let builder = self.engine.realm_builder().name(name);
        let realm = builder.max_memory(MEMORY_PER_MOD).build();
        self.engine.lend_data(&mut self.world, |engine| {
            engine.eval_file_in::<()>(&realm, path)?;
            let start: Value = engine.get(&realm, "start")?;
            engine.apply_in::<()>(&realm, &start, (&self.village,))
        })?;
        self.start_arrivals(&realm)
    }

    /// Starts the units that a mod has just added.
    fn start_arrivals(&mut self, realm: &Value) -> Result<()> {
        for (id, procedure) in self.world.arrivals.drain(..) {
            let task = self
                .engine
                .spawn_call_in(realm, &procedure, (Entity(id),))?;
            let realm = realm.clone();
            self.behaviours.push(Behaviour { id, task, realm });
        }
        Ok(())
    }

    fn tick(&mut self) -> Result<()> {
        self.ticks += 1;
        for behaviour in std::mem::take(&mut self.behaviours) {
            let realm = behaviour.realm.clone();
            let is_alive = self.world.units[behaviour.id].hp > 0;
            if is_alive && self.resume(&behaviour, self.ticks)? {
                self.behaviours.push(behaviour);
            }
            self.start_arrivals(&realm)?;
        }
        self.engine.advance_clock(Duration::from_secs(1));
        Ok(())
    }

    /// Runs a behaviour for one tick, and says whether it goes on. What it yields is news to print.
    fn resume(&mut self, Behaviour { id, task, realm }: &Behaviour, tick: u32) -> Result<bool> {
        let resume = |engine: &mut Engine| engine.resume(task, STEPS_PER_TICK);
        let progress = self.engine.lend_data(&mut self.world, resume);
        let kind = &self.world.units[*id].kind;
        match &progress {
            Ok(Progress::Yielded(news)) if !news.is_nil() => {
                println!("tick {tick}: {kind} {id} {news}");
            }
            Err(error) => {
                eprintln!("tick {tick}: {kind} {id} has stopped\n{}", error.report());
                if matches!(error.kind(), ErrorKind::Limit(_)) {
                    self.engine.close_realm(realm)?;
                }
            }
            Ok(_) => {}
        }
        Ok(matches!(
            progress,
            Ok(Progress::Paused | Progress::Yielded(_))
        ))
    }
}

/// The mods in a folder, in the order of their names. A file is one mod.
fn mods_in(folder: &Path) -> std::io::Result<Vec<PathBuf>> {
    if folder.is_file() {
        return Ok(vec![folder.to_owned()]);
    }
    let paths = std::fs::read_dir(folder)?.map(|entry| entry.map(|entry| entry.path()));
    let mut paths = paths.collect::<Result<Vec<_>, _>>()?;
    paths.retain(|path| path.extension().is_some_and(|extension| extension == "wsp"));
    paths.sort();
    Ok(paths)
}

fn main() -> Result<()> {
    let mut arguments: Vec<PathBuf> = std::env::args_os().skip(1).map(PathBuf::from).collect();
    let mut option = |name: &str| {
        let at = arguments.windows(2).position(|pair| pair[0] == *name)?;
        arguments.drain(at..at + 2).nth(1)
    };
    let (save, load) = (option("--save"), option("--load"));
    let mut game = Game::new()?;
    if arguments == [Path::new("--declarations")] {
        print!("{}", game.engine.declarations(&Value::default()));
        return Ok(());
    }
    if let Some(path) = load {
        let loaded = game.load(&path);
        loaded.with_context(|| format!("cannot load {}", path.display()))?;
    } else if arguments.is_empty() {
        arguments.push(MODS.into());
    }
    for folder in arguments {
        let mods = mods_in(&folder);
        for path in mods.with_context(|| format!("cannot list {}", folder.display()))? {
            let loaded = game.load_mod(&path);
            loaded.with_context(|| format!("cannot load {}", path.display()))?;
        }
    }
    while game.ticks < if save.is_some() { TICKS / 2 } else { TICKS } {
        game.tick()?;
    }
    if let Some(path) = save {
        return game
            .save(&path)
            .with_context(|| format!("cannot save {}", path.display()));
    }
    for (id, unit) in game.world.units.iter().enumerate() {
        println!(
            "{} {id} is at {} with {} hp",
            unit.kind, unit.place, unit.hp
        );
    }
    let (village, mut hasher) = (game.village.borrow()?, DefaultHasher::new());
    println!("the store is {:?}", village.store);
    (&game.world.units, &village.store).hash(&mut hasher);
    println!("the world's hash is {:016x}", hasher.finish());
    Ok(())
}
