//! The benchmarks. `cargo bench` runs them all, and `cargo bench -- NAME…` some.
//!
//! Every figure is a ratio of things measured in the same run, and outputs are checked to agree.

mod brainfuck;
mod captions;
mod cliffs;
mod drivers;
mod editing;
mod guests;
mod heap;
mod hosts;
mod measure;
mod realms;
mod scaling;
mod scenes;
mod scripts;
mod snapshots;
mod tilings;

use std::process::ExitCode;

type Outcome<T = ()> = Result<T, Box<dyn std::error::Error>>;
type Benchmark = fn() -> Outcome;

const BENCHMARKS: &[(&str, Benchmark)] = &[
    ("lua", scripts::small),
    ("large", scripts::large),
    ("chez", scripts::against_chez),
    ("cliffs", cliffs::cliffs),
    ("primitives", cliffs::primitives),
    ("examples", scripts::examples),
    ("rivals", scripts::against_rivals),
    ("members", hosts::members),
    ("resuming", hosts::resuming),
    ("game", hosts::game),
    ("release", scripts::against_release),
    ("realms", realms::realms),
    ("snapshots", snapshots::snapshots),
    ("jobs", drivers::jobs),
    ("ports", drivers::ports),
    ("forms", scripts::forms),
    ("pauses", heap::pauses),
    ("neighbours", heap::neighbours),
    ("startup", scripts::startup),
    ("lsp", editing::language_server),
    ("scaling", scaling::growth),
    ("garbage", scaling::garbage),
    ("rods", scenes::rods),
    ("video", scenes::video),
    ("captions", captions::accuracy),
    ("biia", tilings::biia),
    ("wiwh", brainfuck::wiwh),
    ("whenever", guests::whenever),
    ("whothm", guests::whothm),
];

fn main() -> ExitCode {
    let chosen: Vec<String> = std::env::args()
        .skip(1)
        .filter(|word| !word.starts_with('-'))
        .collect();
    if let Some(unknown) = chosen
        .iter()
        .find(|word| BENCHMARKS.iter().all(|(name, _)| name != word))
    {
        eprintln!(
            "there is no benchmark `{unknown}`; they are {:?}",
            BENCHMARKS.iter().map(|(name, _)| name).collect::<Vec<_>>()
        );
        return ExitCode::from(2);
    }
    let mut status = ExitCode::SUCCESS;
    for (name, benchmark) in BENCHMARKS
        .iter()
        .filter(|(name, _)| chosen.is_empty() || chosen.iter().any(|word| word == name))
    {
        println!("\n## {name}\n");
        if let Err(error) = benchmark() {
            eprintln!("{name} failed: {error}");
            status = ExitCode::FAILURE;
        }
    }
    status
}
