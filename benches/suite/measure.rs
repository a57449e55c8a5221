//! Times whole processes.

use crate::Outcome;
use std::ffi::OsStr;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::time::Instant;

pub const WHISPER: &str = env!("CARGO_BIN_EXE_whisper");
/// The commit of the last release.
pub const RELEASE: &str = "186410b";

pub fn project(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(path)
}

/// The command as it was at the last release, built from this repository's history.
pub fn released() -> Outcome<PathBuf> {
    let folder = Path::new(env!("CARGO_TARGET_TMPDIR")).join(RELEASE);
    if !folder.exists() {
        run(&mut command(
            "git",
            &[&"clone", &"--no-checkout", &project(""), &folder],
        ))?;
    }
    run(command("git", &[&"checkout", &RELEASE]).current_dir(&folder))?;
    let target = folder.join("target");
    run(command(
        env!("CARGO"),
        &[
            &"build",
            &"--release",
            &"--locked",
            &"--target-dir",
            &target,
        ],
    )
    .current_dir(&folder))?;
    Ok(target.join("release/whisper"))
}

/// Builds the program that embeds the other languages, with some of its features.
pub fn rivals(features: &str) -> Outcome<PathBuf> {
    let target = project("benches/rivals/target");
    run(&mut command(
        env!("CARGO"),
        &[
            &"build",
            &"--release",
            &"--no-default-features",
            &"--features",
            &features,
            &"--manifest-path",
            &project("benches/rivals/Cargo.toml"),
            &"--target-dir",
            &target,
        ],
    ))?;
    // A build with other features overwrites the program.
    let copy = target.join(format!("rivals-{features}"));
    std::fs::copy(target.join("release/rivals"), &copy)?;
    Ok(copy)
}

pub fn scratch(name: &str, contents: impl AsRef<[u8]>) -> Outcome<PathBuf> {
    let path = Path::new(env!("CARGO_TARGET_TMPDIR")).join(name);
    std::fs::write(&path, contents)?;
    Ok(path)
}

pub fn command(program: impl AsRef<OsStr>, arguments: &[&dyn AsRef<OsStr>]) -> Command {
    let mut command = Command::new(program);
    command.args(arguments).stdin(Stdio::null());
    command
}

/// The seconds that a command takes, and what it prints.
pub fn run(command: &mut Command) -> Outcome<(f64, Vec<u8>)> {
    let start = Instant::now();
    let output = command
        .output()
        .map_err(|error| format!("cannot run {}: {error}", command.get_program().display()))?;
    if !output.status.success() {
        return Err(format!(
            "{command:?} failed: {}",
            String::from_utf8_lossy(&output.stderr)
        )
        .into());
    }
    Ok((start.elapsed().as_secs_f64(), output.stdout))
}

/// The best time of each command over some rounds, in which they take turns. All must print the same.
pub fn race<const N: usize>(rounds: usize, mut commands: [Command; N]) -> Outcome<[f64; N]> {
    let (mut best, mut expected) = ([f64::INFINITY; N], None);
    for _ in 0..rounds {
        for (command, best) in commands.iter_mut().zip(&mut best) {
            let (seconds, output) = run(command)?;
            if *expected.get_or_insert_with(|| output.clone()) != output {
                return Err(format!(
                    "{command:?} printed something else: {:.200}",
                    String::from_utf8_lossy(&output)
                )
                .into());
            }
            *best = best.min(seconds);
        }
    }
    Ok(best)
}

/// The peak resident size in MiB, by GNU `time`.
pub fn peak_memory(measured: &Command) -> Outcome<f64> {
    let report = scratch("peak.txt", "")?;
    run(command(
        "time",
        &[&"-f", &"%M", &"-o", &report, &measured.get_program()],
    )
    .args(measured.get_args()))?;
    Ok(std::fs::read_to_string(report)?.trim().parse::<f64>()? / 1024.0)
}

/// The least of some measurements.
pub fn best_of(rounds: usize, mut measure: impl FnMut() -> Outcome<f64>) -> Outcome<f64> {
    (0..rounds).try_fold(f64::INFINITY, |best, _| Ok(best.min(measure()?)))
}

/// Runs Whisper text whose value is a number of seconds that it has measured.
pub fn self_timed(text: &str) -> Outcome<f64> {
    Ok(
        String::from_utf8(run(&mut command(WHISPER, &[&"-e", &text]))?.1)?
            .trim()
            .parse()?,
    )
}

pub fn geometric_mean(ratios: &[f64]) -> f64 {
    let sum: f64 = ratios.iter().map(|ratio| ratio.ln()).sum();
    (sum / ratios.len() as f64).exp()
}

pub fn heading(columns: &[&str]) {
    println!(
        "| {} |\n|{}",
        columns.join(" | "),
        " --- |".repeat(columns.len())
    );
}
