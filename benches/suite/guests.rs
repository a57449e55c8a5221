//! The four guests.

use crate::Outcome;
use crate::measure::{WHISPER, best_of, command, heading, project, race, run, scratch, self_timed};
use std::hint::black_box;
use std::path::Path;
use std::time::Instant;

/// The seconds that a But Is It Art? program takes on some input, and its exit status and output.
fn art(program: &Path, input: &[u8]) -> Outcome<(f64, Option<i32>, Vec<u8>)> {
    let (input, start) = (
        std::fs::File::open(scratch("art.in", input)?)?,
        Instant::now(),
    );
    let output = command(WHISPER, &[&"--timeout", &"10", &program])
        .stdin(input)
        .output()?;
    Ok((
        start.elapsed().as_secs_f64(),
        output.status.code(),
        output.stdout,
    ))
}

pub fn biia() -> Outcome {
    let is_composite = |n: usize| (2..n).any(|d| n.is_multiple_of(d));
    // `None` if ten seconds were not enough.
    let decide = |n: usize| match art(&project("benches/programs/composite.biia"), &vec![b'A'; n])?
    {
        (_, Some(3), _) => Ok(None),
        (seconds, status, _) if status == Some(i32::from(!is_composite(n))) => Ok(Some(seconds)),
        _ => Outcome::Err(format!("the wrong answer for {n}").into()),
    };
    let slowest = (0..32).try_fold(0.0, |slowest: f64, n| {
        Outcome::Ok(slowest.max(decide(n)?.ok_or("a short input was not decided")?))
    })?;
    println!("Lengths 0 to 31: the slowest takes {slowest:.3} s.\n");
    heading(&["Prime", "Refuted in, s"]);
    for prime in (97..).filter(|&n| !is_composite(n)) {
        let Some(seconds) = decide(prime)? else {
            println!("| {prime} | over 10 |");
            break;
        };
        println!("| {prime} | {seconds:.2} |");
    }
    let bases: Vec<u8> = (0..1000usize).map(|n| b"ACGT"[n * n / 7 % 4]).collect();
    let (seconds, _, output) = art(&project("examples/complement.biia"), &bases)?;
    if !output.iter().copied().eq(bases
        .iter()
        .map(|base| b"TGCA"[b"ACGT".iter().position(|known| known == base).unwrap_or(0)]))
    {
        return Err("the complement is wrong".into());
    }
    println!("\nThe complement of 1,000 bases takes {seconds:.3} s.");
    Ok(())
}

/// The plain translation, a statement for each operator.
fn to_c(brainfuck: &str) -> String {
    let statement = |operator| {
        [
            "++*p;",
            "--*p;",
            "++p;",
            "--p;",
            "putchar(*p);",
            "while (*p) {",
            "}",
        ]
        .get("+-><.[]".find(operator)?)
        .copied()
    };
    format!(
        "#include <stdio.h>\nunsigned char tape[1 << 20];\nint main(void) {{ unsigned char *p = tape;\n{}\n}}",
        brainfuck.chars().filter_map(statement).collect::<String>()
    )
}

pub fn wiwh() -> Outcome {
    heading(&[
        "Program",
        "Whisper, s",
        "Times as fast as `beef`",
        "Over `gcc -O2`",
    ]);
    for name in ["loops", "sieve", "power"] {
        let source = project(&format!("benches/brainfuck/{name}.bf"));
        let translated = scratch(
            "translated.wiwh",
            run(&mut command(
                WHISPER,
                &[&"wiwh", &"from-brainfuck", &source],
            ))?
            .1,
        )?;
        let c = scratch("translated.c", to_c(&std::fs::read_to_string(&source)?))?;
        run(&mut command(
            "gcc",
            &[&"-O2", &c, &"-o", &c.with_extension("")],
        ))?;
        let [whisper, gcc] = race(
            7,
            [
                command(WHISPER, &[&translated]),
                command(c.with_extension(""), &[]),
            ],
        )?;
        // On standard output `beef` replaces bytes that are not UTF-8. In a file it does not.
        let (file, expected) = (
            scratch("beef.out", "")?,
            run(&mut command(WHISPER, &[&translated]))?.1,
        );
        let (beef, _) = run(&mut command("beef", &[&"-o", &file, &source]))?;
        if std::fs::read(file)? != expected {
            return Err("beef printed something else".into());
        }
        println!(
            "| {name} | {whisper:.3} | {:.0} | {:.1} |",
            beef / whisper,
            whisper / gcc
        );
    }
    Ok(())
}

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
