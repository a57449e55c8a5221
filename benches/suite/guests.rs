//! Whenever and Whothm.

use crate::Outcome;
use crate::measure::{WHISPER, best_of, command, heading, run, scratch, self_timed};
use std::hint::black_box;
use std::time::Instant;

pub fn whenever() -> Outcome {
    heading(&["Lines in the relay", "Time, ms", "Over a tenth as many"]);
    let mut previous = None;
    for lines in [1000, 10_000, 100_000] {
        let program = scratch(
            "relay.whenever",
            (1..=lines)
                .map(|line| format!("{line} defer ({}) print({line});\n", line - 1))
                .collect::<String>(),
        )?;
        let seconds = best_of(5, || match run(&mut command(WHISPER, &[&program]))? {
            (seconds, output)
                if output
                    == (1..=lines)
                        .map(|line| format!("{line}\n"))
                        .collect::<String>()
                        .as_bytes() =>
            {
                Ok(seconds)
            }
            _ => Err("the relay ran out of order".into()),
        })?;
        println!(
            "| {lines} | {:.1} | {} |",
            seconds * 1e3,
            previous
                .replace(seconds)
                .map(|previous| format!("{:.1}", seconds / previous))
                .unwrap_or_default()
        );
    }
    Ok(())
}

pub fn whothm() -> Outcome {
    const SIDE: usize = 4096;
    const PASSES: usize = 41;
    let program = "r := (3, 1, 4000, 4000); XOR := FT; begin draw r, XOR; r.x += 1; r.y += 1; end";
    let machine = format!("(set m (whothm {program:?} :size '({SIDE} {SIDE}))) (machine-step m 0)");
    let whisper = best_of(5, || {
        self_timed(&format!(
            "{machine} (set clock (make-clock)) (machine-step m {PASSES}) (clock-elapsed clock)"
        ))
    })?;

    // The same drawing, with the truth table looked up for each pixel. Left alone, the compiler
    // turns that into vector code, so it is also timed with each pixel kept apart.
    fn by_pixel(keep: impl Fn(bool) -> bool) -> (Vec<bool>, f64) {
        let (mut pixels, table, start) = (
            vec![false; SIDE * SIDE],
            black_box([true, false]),
            Instant::now(),
        );
        for pass in 0..PASSES {
            for y in pass + 1..pass + 4001 {
                for x in pass + 3..pass + 4003 {
                    pixels[y * SIDE + x] = keep(table[usize::from(pixels[y * SIDE + x])]);
                }
            }
        }
        (black_box(pixels), start.elapsed().as_secs_f64())
    }
    let (pixels, plain) = by_pixel(black_box);
    let (_, vectorised) = by_pixel(|pixel| pixel);
    let (_, text) = run(&mut command(
        WHISPER,
        &[
            &"-e",
            &format!("{machine} (machine-step m {PASSES}) (display (whothm-text m))"),
        ],
    ))?;
    if !text
        .iter()
        .filter(|&&byte| byte != b'\n')
        .map(|&byte| byte == b'*')
        .eq(pixels)
    {
        return Err("the drawings differ".into());
    }
    let mut bytes = vec![1u8; 4000 * 4000 / 8];
    let memset = best_of(5, || {
        let start = Instant::now();
        (0..PASSES).for_each(|pass| black_box(&mut bytes).fill(pass as u8));
        Ok(start.elapsed().as_secs_f64())
    })?;
    println!(
        "A 4000×4000 rectangle takes {:.0} µs: {:.0} times as fast as a pixel at a time ({:.0} if the compiler may vectorise that), and {:.1} times the time of `memset`.",
        whisper / PASSES as f64 * 1e6,
        plain / whisper,
        vectorised / whisper,
        whisper / memset
    );
    Ok(())
}
