//! Dragging a chain, and decoding a video.

use crate::Outcome;
use crate::measure::{WHISPER, best_of, command, heading, project, run, scratch, self_timed};

pub fn rods() -> Outcome {
    let program = std::fs::read_to_string(project("benches/programs/rods.wsp"))?;
    heading(&[
        "Rods",
        "Frame, ms",
        "Over a tenth as many",
        "Rods in 1/60 s",
    ]);
    let mut previous = None;
    for rods in [100, 1000, 10_000] {
        let frame = best_of(3, || self_timed(&format!("(set rods {rods}) {program}")))?;
        let growth = previous
            .replace(frame)
            .map(|previous| format!("{:.1}", frame / previous))
            .unwrap_or_default();
        println!(
            "| {rods} | {:.2} | {growth} | {:.0} |",
            frame * 1e3,
            f64::from(rods) / frame / 60.0
        );
    }
    Ok(())
}

pub fn video() -> Outcome {
    let program: String = (0..250).map(|n| format!("/\n+{} semitones\n::\n/\nlisten closely\n::\n/\nsong: take {n}\n::\n/\n-{} cents\n::\n", n + 2, n + 2)).collect();
    let source = scratch("thousand.wiwh", &program)?;
    heading(&["1,000 commands", "Decode, s", "ffmpeg alone, s", "Ratio"]);
    for format in ["apng", "mkv"] {
        let video = source.with_extension(format);
        run(&mut command(
            WHISPER,
            &[&"wiwh", &"encode", &source, &"-o", &video],
        ))?;
        let decode = best_of(3, || {
            match run(&mut command(WHISPER, &[&"wiwh", &"decode", &video]))? {
                (seconds, text) if text == program.as_bytes() => Ok(seconds),
                _ => Err("the video decoded to another program".into()),
            }
        })?;
        let unpack = best_of(3, || {
            Ok(run(&mut command(
                "ffmpeg",
                &[&"-v", &"error", &"-i", &video, &"-f", &"null", &"-"],
            ))?
            .0)
        })?;
        println!(
            "| {format} | {decode:.2} | {unpack:.2} | {:.2} |",
            decode / unpack
        );
    }
    Ok(())
}
