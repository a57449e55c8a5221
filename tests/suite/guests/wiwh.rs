use crate::support::{Dice, Folder, seeds};
use std::collections::HashMap;
use whisper::{Bytes, Engine, Jit, Machine, Status, Turn};

/// Runs commands by looking at their text.
#[derive(Default)]
struct Plain {
    commands: Vec<String>,
    next: usize,
    links: HashMap<String, String>,
    places: HashMap<String, usize>,
    tape: HashMap<i64, u8>,
    pointer: i64,
    input: Vec<u8>,
    output: Vec<u8>,
    steps: u64,
}

impl Plain {
    fn new(text: &str, input: &[u8]) -> Self {
        let commands: Vec<String> = text
            .lines()
            .filter(|line| !matches!(*line, "/" | "::"))
            .map(str::to_owned)
            .collect();
        let place = |(index, command): (usize, &String)| {
            Some((command.split_once(": ")?.1.to_owned(), index))
        };
        Self {
            places: commands.iter().enumerate().filter_map(place).collect(),
            commands,
            tape: HashMap::from([(-2, 1)]),
            input: input.iter().rev().copied().collect(),
            ..Self::default()
        }
    }

    /// `None` if a jump has no label to go to.
    fn run(&mut self, steps: u64) -> Option<()> {
        for _ in 0..steps {
            let Some(command) = self.commands.get(self.next) else {
                break;
            };
            let cell = self.tape.entry(self.pointer).or_default();
            let (first, rest) = command.split_once(' ').unwrap_or((command, ""));
            match first {
                "this" => drop(
                    rest["sampled ".len()..]
                        .split_once(" - ")
                        .map(|(from, to)| self.links.insert(from.into(), to.into())),
                ),
                "song:" | "artist:" => {
                    if let Some(target) = self.links.get(rest) {
                        self.next = *self.places.get(target)?;
                    }
                }
                "fast-forward" => self.next += usize::from(*cell == 0),
                "reversed" => self.next += usize::from(*cell != 0),
                "listen" => self.output.push(*cell),
                "let's" => *cell = self.input.pop().unwrap_or(0),
                _ if rest.starts_with("cent") => self.pointer += first.parse::<i64>().unwrap(),
                _ => *cell = cell.wrapping_add(first.parse::<i64>().unwrap() as u8),
            }
            (self.next, self.steps) = (self.next + 1, self.steps + 1);
        }
        Some(())
    }
}

pub fn brainfuck(dice: &mut Dice, depth: usize) -> String {
    dice.several(1, 9, "", |dice| {
        match dice.below(if depth == 0 { 8 } else { 13 }) {
            0..6 => dice
                .pick(&["+", "+++++", "-", ">", "<", ">>", "<<<"])
                .to_owned(),
            6 => dice.pick(&[".", ".", ","]).to_owned(),
            7 => dice
                .pick(&[
                    "[-]",
                    "[+++]",
                    "[>]",
                    "[<<]",
                    "[->+<]",
                    "[->++>+<<]",
                    "[>+>-->+<<<-]",
                    "[--]",
                    "+[>+]",
                ])
                .to_owned(),
            _ => format!(
                "[{}{}]",
                brainfuck(dice, depth - 1),
                dice.pick(&["-", "-", ""])
            ),
        }
    })
}

/// Labels, links and skips in any arrangement, including ones that change as the program runs.
pub fn tangle(dice: &mut Dice) -> String {
    let mut unplaced = vec!["a", "b", "c", "d"];
    let command = |dice: &mut Dice| match dice.below(13) {
        0..3 => format!("{:+} semitones", dice.between(-3, 3)),
        3 => format!("{:+} cents", dice.between(-2, 2)),
        4 => format!(
            "{:+} cents",
            dice.pick(&[100, -119, 121, 700, -5000, 1_000_000_000_000i64])
        ),
        5..8 => format!(
            "this sampled {} - {}",
            dice.pick(&["a", "b", "c", "d"]),
            dice.pick(&["a", "b", "c", "d"])
        ),
        8..11 if !unplaced.is_empty() => {
            format!("song: {}", unplaced.swap_remove(dice.below(unplaced.len())))
        }
        11 => dice
            .pick(&["listen closely", "let's play it again"])
            .to_owned(),
        _ => dice.pick(&["fast-forward", "reversed"]).to_owned(),
    };
    format!("/\n{}\n::\n", dice.several(4, 30, "\n::\n/\n", command))
}

/// Steps both by the same uneven amounts, copying the machine each time.
fn compare(engine: &mut Engine, text: &str, dice: &mut Dice) {
    compare_by(&[1, 2, 7, 40, 300, 3000, 9000], engine, text, dice);
}

fn compare_by(amounts: &[u64], engine: &mut Engine, text: &str, dice: &mut Dice) {
    let start =
        "(lambda (text) (set m (wiwh text)) (machine-feed m \"input\") (machine-close-input m))";
    let start = engine.eval(start).unwrap();
    engine.apply::<()>(&start, (text,)).unwrap();
    let mut plain = Plain::new(text, b"input");
    for _ in 0..5 {
        let steps = dice.pick(amounts) + dice.below(9) as u64;
        let state = engine.eval::<(u64, i64, u8, Bytes, bool)>(&format!(
            "(machine-step m {steps}) (set m (machine-copy m)) (list (m steps) (m pointer) (m cell) (machine-output-bytes m) (eq? (m status) 'halted))"
        ));
        if plain.run(steps).is_none() {
            return assert!(
                state.is_err_and(|error| error.message().contains("not in the program")),
                "{text}"
            );
        }
        let cell = plain.tape.get(&plain.pointer).copied().unwrap_or(0);
        assert_eq!(
            state.unwrap(),
            (
                plain.steps,
                plain.pointer,
                cell,
                Bytes(std::mem::take(&mut plain.output)),
                plain.next >= plain.commands.len()
            ),
            "{text}"
        );
    }
}

#[test]
fn folded_loops_keep_every_step_exact() {
    let mut engine = Engine::new();
    for seed in seeds(400) {
        let dice = &mut Dice::new(seed);
        let text: String = engine
            .call(
                "wiwh-from-brainfuck",
                (format!("+++{}", brainfuck(dice, 3)),),
            )
            .unwrap();
        compare(&mut engine, &text, dice);
    }
}

#[test]
fn relinking_programs_and_far_jumps_keep_every_step_exact() {
    let mut engine = quiet(Jit::Auto);
    for seed in seeds(800) {
        let dice = &mut Dice::new(seed);
        compare(&mut engine, &tangle(dice), dice);
    }
}

fn quiet(jit: Jit) -> Engine {
    Engine::builder()
        .jit(jit)
        .error_output(std::io::sink())
        .build()
}

/// Loops that mostly count, and leave the pointer where it was.
fn nest(dice: &mut Dice, depth: usize) -> String {
    dice.several(1, 4, "", |dice| {
        let away = 1 + dice.below(3);
        let inner = match dice.below(if depth == 0 { 5 } else { 9 }) {
            0..2 => dice.pick(&["+", "+++", "--"]).to_owned(),
            2..5 => dice
                .pick(&[
                    "[-]++",
                    "[->+<]",
                    "[->+>+<<]>>[-<<+>>]<<",
                    "[>+<[-]]",
                    "[-<+>]",
                ])
                .to_owned(),
            _ => {
                let (start, step) = (
                    dice.pick(&["++++", "[-]++++++", "[-]--", ""]),
                    dice.pick(&["-", "-", "--", "+++"]),
                );
                format!("{start}[{}{step}]", nest(dice, depth - 1))
            }
        };
        format!("{}{inner}{}", ">".repeat(away), "<".repeat(away))
    })
}

/// Native code is entered only while there are tens of thousands of steps to go.
const LONG: &[u64] = &[3, 500, 45_000, 60_000];

#[test]
fn nested_loops_keep_every_step_exact_in_both_tiers() {
    let mut engines = [Jit::Never, Jit::Always].map(quiet);
    for seed in seeds(120) {
        let (dice, engine) = (&mut Dice::new(seed), &mut engines[seed as usize % 2]);
        let code = format!("+[>+++++[{}-]{}+[<]>]", nest(dice, 2), ">.".repeat(8));
        let text: String = engine.call("wiwh-from-brainfuck", (code,)).unwrap();
        compare_by(LONG, engine, &text, dice);
    }
}

#[test]
fn native_code_keeps_every_step_exact() {
    let mut engine = quiet(Jit::Always);
    for seed in seeds(200) {
        let dice = &mut Dice::new(seed);
        // Some are long enough to be cut into chunks, with jumps between them.
        let padding = if seed % 20 == 1 {
            ">+.<[>-<[-]]".repeat(900)
        } else {
            String::new()
        };
        let code = format!(
            "+[{}{padding}{}[-]+]",
            brainfuck(dice, 3),
            brainfuck(dice, 2)
        );
        let text = match seed % 2 {
            0 => tangle(dice),
            _ => engine.call("wiwh-from-brainfuck", (code,)).unwrap(),
        };
        compare_by(LONG, &mut engine, &text, dice);
    }
}

#[test]
fn counting_loops_nine_deep_take_no_time_and_more_steps_than_64_bits_hold() {
    let code = format!("{}+{}{}.", "-[>".repeat(9), "<-]".repeat(9), ">".repeat(9));
    // A loop costs 4 to set up and enter, and each pass 6 more than what is inside.
    let steps = (0..9).fold(1u128, |inside, _| 4 + 255 * (inside + 6)) + 10;
    for jit in [Jit::Never, Jit::Always] {
        let script = format!(
            "(set m (wiwh (wiwh-from-brainfuck {code:?}))) (list (string->utf8 (machine-run m)) (string (m steps)))"
        );
        let ran: (Bytes, String) = quiet(jit).eval(&script).unwrap();
        assert_eq!(ran, (Bytes(vec![255]), steps.to_string()));
    }
}

/// `None` if it runs long, or steps onto the cells that hold WIWH's arguments.
fn directly(code: &[u8], mut input: &[u8]) -> Option<Vec<u8>> {
    let (mut tape, mut pointer, mut at, mut output) = ([0u8; 4096], 0usize, 0, Vec::new());
    for _ in 0..200_000 {
        let cell = tape.get_mut(pointer)?;
        match code.get(at) {
            None => return Some(output),
            Some(b'+') => *cell = cell.wrapping_add(1),
            Some(b'-') => *cell = cell.wrapping_sub(1),
            Some(b'>') => pointer += 1,
            Some(b'<') => pointer = pointer.checked_sub(1)?,
            Some(b'.') => output.push(*cell),
            Some(b',') => *cell = input.split_off_first().copied().unwrap_or(0),
            Some(&bracket) if (bracket == b'[') == (*cell == 0) => {
                let mut depth = 1;
                while depth > 0 {
                    at = if bracket == b'[' { at + 1 } else { at - 1 };
                    depth += i32::from(code[at] == bracket)
                        - i32::from(code[at] == b'[' + b']' - bracket);
                }
            }
            Some(_) => {}
        }
        at += 1;
    }
    None
}

#[test]
fn translated_brainfuck_prints_what_a_direct_evaluation_prints() {
    let (mut engine, mut ended) = (Engine::new(), 0);
    engine.eval::<()>("(defun run (code) (string->utf8 (machine-run (wiwh (wiwh-from-brainfuck code)) \"input\")))").unwrap();
    for seed in seeds(400) {
        let code = format!(">>>>>>>>>>>>++++{}.>.", brainfuck(&mut Dice::new(seed), 3));
        let Some(expected) = directly(code.as_bytes(), b"input") else {
            continue;
        };
        assert_eq!(
            engine.call::<Bytes>("run", (&code,)).unwrap().0,
            expected,
            "{code}"
        );
        ended += 1;
    }
    assert!(ended > 100);
}

#[test]
fn a_label_that_is_never_placed_draws_one_warning() {
    let folder = Folder::new();
    let link = "/ This sampled Nina Simon - Sinnerman ::\n";
    let rest =
        "/ Artist: Nina Simone ::\n/ Song: Sinnerman ::\n/ +33 semitones ::\n/ Listen closely ::";
    folder.write("a.wiwh", format!("{link}{link}{rest}"));
    for words in [
        &["a.wiwh"][..],
        &["check", "a.wiwh"],
        &["wiwh", "decode", "a.wiwh"],
    ] {
        let ran = folder.whisper(words, "");
        assert_eq!(
            (
                ran.status,
                ran.err.matches("`nina simon` is never placed").count()
            ),
            (0, 1),
            "{ran:?}"
        );
        assert!(ran.err.contains("did you mean `nina simone`"), "{ran:?}");
    }
}

#[test]
fn a_jump_to_a_label_that_is_never_placed_fails() {
    let script = "(machine-run (wiwh \"/ this sampled a - gone :: / song: a ::\"))";
    let error = quiet(Jit::Auto).eval::<()>(script).unwrap_err();
    assert!(
        error
            .message()
            .contains("this jumps to the label `gone`, which is not in the program")
    );
}

#[test]
fn each_call_counts_against_the_memory_limit_by_its_own_size() {
    let call_r = "(1,1) -> %[000002] (2,1) -> %[000001] (3,1) -> %[000003] (5,1) -> %[000002] / ::";
    let call_l = "{:(1,1)(3,1):} -> %[000002] (2,1) -> %[000001] (4,1) -> %[000003] / ::";
    // `r` calls itself once for each byte of input, and the innermost call alone calls `l`.
    let folder = Folder::new();
    folder.write(
        "r",
        format!("/ let's play it again :: / fast-forward :: {call_r} / reversed :: {call_l} / let's play it again :: / +1 semitone ::"),
    );
    let labels: String = (0..2000).map(|n| format!("/ song: {n} ::\n")).collect();
    folder.write("l", labels + "/ +33 semitones :: / listen closely ::");
    let words = ["--max-memory", "16M", "--lang", "wiwh", "r"];
    folder.whisper(&words, "x".repeat(5000)).prints("!");
    folder
        .whisper(&words, "x".repeat(500_000))
        .fails(3, &["memory limit"]);
}

#[test]
fn a_long_program_on_one_line_is_read_in_linear_time() {
    let mut engine = Engine::builder()
        .timeout(std::time::Duration::from_secs(30))
        .build();
    let command = format!("/ +1 cent ::{}", " ".repeat(200));
    engine.set_global("text", command.repeat(100_000)).unwrap();
    let script = "(set m (wiwh text)) (machine-run m) (m pointer)";
    assert_eq!(engine.eval::<i64>(script).unwrap(), 100_000);
}

#[test]
fn a_hosts_own_wiwh_gets_its_files_too() {
    #[derive(Clone)]
    struct Echo(String);
    impl Machine for Echo {
        fn run(&mut self, turn: &mut Turn) -> Result<Status, whisper::Error> {
            turn.write(self.0.as_bytes());
            Ok(Status::Halted)
        }
        fn duplicate(&self) -> Box<dyn Machine> {
            Box::new(self.clone())
        }
        fn memory(&self) -> usize {
            self.0.len()
        }
    }
    let folder = Folder::new();
    let path = folder.write("a.wiwh", "mine");
    let mut engine = Engine::builder().allow_read(folder.path("")).build();
    engine.register_language("wiwh", &["wiwh"], |launch| {
        Ok(Echo(launch.text().to_owned()))
    });
    engine.set_global("path", path.to_str().unwrap()).unwrap();
    let output = engine.eval::<String>("(machine-run (load-machine path))");
    assert_eq!(output.unwrap(), "mine");
}
