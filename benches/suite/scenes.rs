//! Dragging in the editor, and decoding a video.

#[path = "../frames/frames.rs"]
mod frames;

use crate::Outcome;
use crate::measure::{
    RELEASE, WHISPER, best_of, command, heading, project, released, run, scratch,
};
use std::path::PathBuf;

/// The same measurement, built against the last release.
fn released_frames() -> Outcome<PathBuf> {
    let program = released()?;
    let folder = program.ancestors().nth(3).ok_or("it is in no checkout")?;
    let example = folder.join("examples/frames");
    std::fs::create_dir_all(&example)?;
    for (from, to) in [("frames.rs", "main.rs"), ("scenes.wsp", "scenes.wsp")] {
        std::fs::copy(project("benches/frames").join(from), example.join(to))?;
    }
    let target = folder.join("target");
    let mut build = command(
        env!("CARGO"),
        &[
            &"build",
            &"--release",
            &"--locked",
            &"--example",
            &"frames",
            &"--target-dir",
            &target,
        ],
    );
    run(build.current_dir(folder))?;
    Ok(target.join("release/examples/frames"))
}

pub fn rods() -> Outcome {
    let (released, faster) = (released_frames()?, format!("Times as fast as {RELEASE}"));
    heading(&[
        "Scene",
        "Frame, ms",
        &faster,
        "Three long drags, ms",
        &faster,
    ]);
    for (name, scene, has_long_drags) in [
        ("grid, 840 rods", "(grid 20 0)", true),
        ("uneven grid, 840", "(grid 20 .05)", true),
        ("chain, 1,000", "(chain 1000)", true),
        ("truss, 999", "(truss 500)", true),
        ("grid, 9,940", "(grid 70 0)", false),
        ("chain, 10,000", "(chain 10000)", false),
    ] {
        let [frame, long] = frames::measure(scene, has_long_drags)?;
        let (_, printed) = run(&mut command(
            &released,
            &[&scene, &has_long_drags.to_string()],
        ))?;
        let printed = String::from_utf8(printed)?;
        let (old_frame, old_long) = printed
            .trim()
            .split_once(' ')
            .ok_or("it printed no times")?;
        let (old_frame, old_long): (f64, f64) = (old_frame.parse()?, old_long.parse()?);
        let drags = match has_long_drags {
            true => format!("{:.0} | {:.1}", long * 1e3, old_long / long),
            false => "|".to_owned(),
        };
        println!(
            "| {name} | {:.1} | {:.1} | {drags} |",
            frame * 1e3,
            old_frame / frame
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
