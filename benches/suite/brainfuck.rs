//! WIWH that was translated from Brainfuck, against the same Brainfuck turned into C.

use crate::Outcome;
use crate::measure::{WHISPER, command, geometric_mean, heading, project, race, run, scratch};
use std::ffi::OsStr;
use std::process::Command;

/// Each takes `gcc -O2` a second or so.
const PROGRAMS: [&str; 10] = [
    "automaton",
    "bubbles",
    "collatz",
    "dispatch",
    "filter",
    "loops",
    "nests",
    "power",
    "primes",
    "rings",
];
/// It is over before native code pays, so it is left out of the mean.
const SHORT: &str = "sieve";

/// The plain translation, a statement for each operator.
fn to_c(brainfuck: &str) -> String {
    let statement = |operator| match operator {
        '+' => "++*p;",
        '-' => "--*p;",
        '>' => "++p;",
        '<' => "--p;",
        '.' => "putchar(*p);",
        ',' => "{ int c = getchar(); *p = c < 0 ? 0 : c; }",
        '[' => "while (*p) {",
        ']' => "}",
        _ => "",
    };
    format!(
        "#include <stdio.h>\nunsigned char tape[1 << 20];\nint main(void) {{ unsigned char *p = tape;\n{}\n}}",
        brainfuck.chars().map(statement).collect::<String>()
    )
}

/// Its time over gcc's.
fn row(name: &str) -> Outcome<f64> {
    let source = project(&format!("benches/brainfuck/{name}.bf"));
    let (_, text) = run(&mut command(
        WHISPER,
        &[&"wiwh", &"from-brainfuck", &source],
    ))?;
    let wiwh = scratch("translated.wiwh", text)?;
    let c = scratch("translated.c", to_c(&std::fs::read_to_string(&source)?))?;
    let compiled = c.with_extension("");
    run(&mut command("gcc", &[&"-O2", &c, &"-o", &compiled]))?;
    let input = scratch(
        "prose.in",
        "Pack my box with 5 dozen liquor jugs, and go home.\n".repeat(40_000),
    )?;
    let fed = |words: &[&dyn AsRef<OsStr>]| -> Command {
        let mut shell = command("sh", &[&"-c", &"exec \"$@\" <\"$0\"", &input]);
        shell.args(words);
        shell
    };
    let never = fed(&[&WHISPER, &"--jit", &"never", &wiwh]);
    let [gcc, native, interpreted] = race(3, [fed(&[&compiled]), fed(&[&WHISPER, &wiwh]), never])?;
    println!(
        "| {name} | {gcc:.3} | {:.2} | {:.2} |",
        native / gcc,
        interpreted / gcc
    );
    Ok(native / gcc)
}

pub fn wiwh() -> Outcome {
    heading(&[
        "Program",
        "`gcc -O2`, s",
        "Whisper over that",
        "With `--jit never`",
    ]);
    let ratios = PROGRAMS
        .into_iter()
        .map(row)
        .collect::<Outcome<Vec<f64>>>()?;
    row(SHORT)?;
    let mut sorted = ratios.clone();
    sorted.sort_by(f64::total_cmp);
    println!(
        "\nWithout `{SHORT}`, the geometric mean is {:.2}, or {:.2} without the best as well.",
        geometric_mean(&ratios),
        geometric_mean(&sorted[1..])
    );
    Ok(())
}
