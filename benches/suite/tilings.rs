//! But Is It Art?, beside the last release.

use crate::Outcome;
use crate::measure::{
    WHISPER, best_of, command, heading, peak_memory, project, released, run, scratch,
};
use std::fs::File;
use std::path::Path;
use std::time::Instant;

/// The last release is stopped after this many seconds.
const PATIENCE: &str = "20";

/// The seconds that a run takes, and its output if it finds a witness. `None` if it was stopped.
fn solve(whisper: &Path, program: &Path, input: &[u8]) -> Outcome<Option<(f64, Option<Vec<u8>>)>> {
    let (input, start) = (File::open(scratch("art.in", input)?)?, Instant::now());
    let output = command(whisper, &[&"--timeout", &PATIENCE, &program])
        .stdin(input)
        .output()?;
    let seconds = start.elapsed().as_secs_f64();
    match output.status.code() {
        Some(0) => Ok(Some((seconds, Some(output.stdout)))),
        Some(1) => Ok(Some((seconds, None))),
        Some(3) => Ok(None),
        _ => Err(format!("{} failed", program.display()).into()),
    }
}

fn timed(program: &Path, input: &[u8], expected: Option<&[u8]>) -> Outcome<f64> {
    match solve(WHISPER.as_ref(), program, input)? {
        Some((seconds, output)) if output.as_deref() == expected => Ok(seconds),
        _ => Err(format!(
            "no right answer from {} for {} bytes",
            program.display(),
            input.len()
        )
        .into()),
    }
}

fn histories(release: &Path) -> Outcome {
    let (letters, shifted) = ("abcdefgh".repeat(8), "bcdefgha".repeat(8));
    let cases = [
        (
            "Sort 16 letters",
            "(sorter \"ab\")",
            "bbbbbbbbaaaaaaaa",
            "aaaaaaaabbbbbbbb",
        ),
        (
            "Count in 10 bits",
            "(counter)",
            "00000000000",
            "10000000000",
        ),
        (
            "Two rows of 64 letters",
            "(shifter \"abcdefgh\")",
            &letters,
            &shifted,
        ),
    ];
    heading(&[
        "History",
        "Tiles padded by",
        "Whisper, s",
        "Last release, s",
    ]);
    for (name, tiles, input, output) in cases {
        for padding in [0, 3, 8] {
            let library = project("examples/lib/tiling.wsp");
            let script = format!("(load {library:?}) (display (draw-tiles {tiles} {padding}))");
            let program = scratch(
                "history.biia",
                run(&mut command(WHISPER, &[&"-e", &script]))?.1,
            )?;
            let (input, output) = (format!("{input}\n"), format!("{output}\n"));
            let now = best_of(3, || {
                timed(&program, input.as_bytes(), Some(output.as_bytes()))
            })?;
            let then = solve(release, &program, input.as_bytes())?;
            let then = then.map_or(format!("over {PATIENCE}"), |(seconds, _)| {
                format!("{seconds:.2}")
            });
            println!("| {name} | {padding} | {now:.3} | {then} |");
        }
    }
    Ok(())
}

fn composites(release: &Path) -> Outcome {
    let (program, mut slowest) = (project("benches/programs/composite.biia"), (0.0, 0));
    for length in 0..=200usize {
        let is_composite = (2..length).any(|divisor| length.is_multiple_of(divisor));
        let seconds = timed(&program, &vec![b'A'; length], is_composite.then_some(b""))?;
        if seconds > slowest.0 {
            slowest = (seconds, length);
        }
    }
    let (then, _) =
        solve(release, &program, &[b'A'; 101])?.ok_or("the last release was stopped")?;
    let (seconds, length) = slowest;
    println!(
        "\nOf the lengths to 200, {length} takes longest to decide: {seconds:.2} s. The last release takes {then:.2} s for 101.\n"
    );
    Ok(())
}

fn long_inputs() -> Outcome {
    let program = project("examples/complement.biia");
    heading(&[
        "Bases to complement",
        "Time, s",
        "Peak memory, bytes for each",
    ]);
    for length in [10_000, 100_000, 1_000_000usize] {
        let spell = |letters: &[u8; 4]| {
            (0..length)
                .map(|n| letters[n * n / 7 % 4])
                .collect::<Vec<u8>>()
        };
        let seconds = timed(&program, &spell(b"ACGT"), Some(&spell(b"TGCA")))?;
        let input = scratch("bases.in", spell(b"ACGT"))?;
        let peak = peak_memory(&command(
            "sh",
            &[
                &"-c",
                &"exec \"$0\" \"$1\" <\"$2\"",
                &WHISPER,
                &program,
                &input,
            ],
        ))?;
        println!(
            "| {length} | {seconds:.3} | {:.0} |",
            peak * 1024.0 * 1024.0 / length as f64
        );
    }
    Ok(())
}

pub fn biia() -> Outcome {
    let release = released()?;
    histories(&release)?;
    composites(&release)?;
    long_inputs()
}
