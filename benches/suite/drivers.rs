//! Many short processes against `xargs`, and file ports against Python.

use crate::Outcome;
use crate::measure::{WHISPER, command, heading, peak_memory, race, scratch};

const ROUNDS: usize = 7;

pub fn jobs() -> Outcome {
    heading(&["At once", "Whisper, ms", "xargs, ms", "Ratio"]);
    for at_once in [1, 2, 8] {
        let ours = format!(
            "(map-jobs (lambda (n) (machine-run (process \"true\" n))) (iota 500) :at-once {at_once}) nil"
        );
        let theirs = format!("seq 500 | xargs -n 1 -P {at_once} true");
        let commands = [
            command(WHISPER, &[&"-e", &ours]),
            command("sh", &[&"-c", &theirs]),
        ];
        let [ours, theirs] = race(ROUNDS, commands)?;
        println!(
            "| {at_once} | {:.0} | {:.0} | {:.2} |",
            ours * 1e3,
            theirs * 1e3,
            ours / theirs
        );
    }
    Ok(())
}

/// Each job in Whisper and in Python, where `IN` is a file of 200 MB and `OUT` is one to write.
const PORT_JOBS: [(&str, &str, &str); 4] = [
    (
        "The first line of 200 MB",
        "(print (call-with-input-file IN read-line))",
        "print(open(IN).readline(), end='')",
    ),
    (
        "Every line of 200 MB",
        "(set port (open-input-file IN)) (do ((n 0 (+ n 1))) ((eof-object? (read-line port)) n))",
        "print(sum(1 for line in open(IN)))",
    ),
    (
        "3,000 flushed lines",
        "(call-with-output-file OUT (lambda (port) (dotimes (n 3000) (format port \"line ~d~%\" n) (flush-output-port port))))",
        "with open(OUT, 'w') as port:\n for n in range(3000): print(f'line {n}', file=port, flush=True)",
    ),
    (
        "Writing 2,000,000 lines",
        "(call-with-output-file OUT (lambda (port) (dotimes (n 2000000) (format port \"line ~d~%\" n))))",
        "with open(OUT, 'w') as port:\n for n in range(2000000): port.write(f'line {n}\\n')",
    ),
];

pub fn ports() -> Outcome {
    let long = scratch(
        "long.txt",
        format!("{}\n", "word ".repeat(20)).repeat(2_000_000),
    )?;
    let out = scratch("out.txt", "")?;
    let with_paths =
        |text: &str| (text.replace("OUT", &format!("{out:?}"))).replace("IN", &format!("{long:?}"));
    heading(&["Job", "Whisper, ms", "Python, ms", "Ratio", "Whisper, MiB"]);
    for (name, ours, theirs) in PORT_JOBS {
        let whisper = command(WHISPER, &[&"--max-memory=64M", &"-e", &with_paths(ours)]);
        let memory = peak_memory(&whisper)?;
        let [ours, theirs] = race(
            ROUNDS,
            [
                whisper,
                command("/usr/bin/python3", &[&"-c", &with_paths(theirs)]),
            ],
        )?;
        println!(
            "| {name} | {:.0} | {:.0} | {:.2} | {memory:.0} |",
            ours * 1e3,
            theirs * 1e3,
            ours / theirs
        );
    }
    Ok(std::fs::remove_file(long)?)
}
