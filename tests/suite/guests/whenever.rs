use crate::support::{Dice, seeds, shown};
use std::collections::HashMap;
use whisper::{Engine, ErrorKind, Limit};

enum Test {
    Has(usize),
    More(usize, usize),
    /// Whether the line numbered by another's count is on the list.
    Indirect(usize),
    Not(Box<Test>),
    Either(Box<Test>, Box<Test>),
}

struct Line {
    clauses: Vec<(&'static str, Test)>,
    /// A line number with a sign, and a count or the line whose count it is.
    actions: Vec<(i64, Result<i64, usize>)>,
}

const LINES: usize = 5;
type Counts = [i64; LINES + 1];

impl Test {
    fn random(dice: &mut Dice) -> Self {
        let line = 1 + dice.below(LINES);
        match dice.below(7) {
            0 | 1 => Self::Has(line),
            2 | 3 => Self::More(line, 1 + dice.below(LINES)),
            4 => Self::Indirect(line),
            5 => Self::Not(Box::new(Self::random(dice))),
            _ => Self::Either(Box::new(Self::Has(line)), Box::new(Self::random(dice))),
        }
    }

    fn text(&self) -> String {
        match self {
            Self::Has(line) => line.to_string(),
            Self::More(a, b) => format!("N({a}) > N({b})"),
            Self::Indirect(line) => format!("N({line}) + 1"),
            Self::Not(test) => format!("!({})", test.text()),
            Self::Either(a, b) => format!("{} || {}", a.text(), b.text()),
        }
    }

    fn holds(&self, counts: &Counts) -> bool {
        match self {
            Self::Has(line) => counts[*line] > 0,
            Self::More(a, b) => counts[*a] > counts[*b],
            Self::Indirect(line) => counts
                .get(counts[*line] as usize + 1)
                .is_some_and(|&count| count > 0),
            Self::Not(test) => !test.holds(counts),
            Self::Either(a, b) => a.holds(counts) || b.holds(counts),
        }
    }
}

impl Line {
    fn has(&self, kind: &str, counts: &Counts) -> bool {
        self.clauses
            .iter()
            .any(|(own, test)| *own == kind && test.holds(counts))
    }

    /// The counts after this line has run, or `None` if it is deferred.
    fn run(&self, number: usize, mut counts: Counts) -> Option<Counts> {
        let (stays, forgotten) = (self.has("again", &counts), self.has("forget", &counts));
        if counts[number] == 0 || self.has("defer", &counts) {
            return None;
        }
        for &(line, times) in self.actions.iter().filter(|_| !forgotten) {
            let at = line.unsigned_abs() as usize;
            counts[at] =
                (counts[at] + line.signum() * times.unwrap_or_else(|other| counts[other])).max(0);
        }
        counts[number] = (counts[number] - i64::from(!stays)).max(0);
        Some(counts)
    }
}

fn program(dice: &mut Dice) -> (Vec<Line>, String) {
    let line = |dice: &mut Dice| Line {
        clauses: (0..dice.below(3))
            .map(|_| {
                (
                    dice.pick(&["defer", "defer", "again", "forget"]),
                    Test::random(dice),
                )
            })
            .collect(),
        actions: (0..1 + dice.below(2))
            .map(|_| {
                (
                    dice.between(1, LINES as i64) * dice.pick(&[1, 1, -1]),
                    if dice.one_in(6) {
                        Err(1 + dice.below(LINES))
                    } else {
                        Ok(dice.between(-1, 3))
                    },
                )
            })
            .collect(),
    };
    let lines: Vec<Line> = (0..LINES).map(|_| line(dice)).collect();
    let text = |(line, number): (&Line, usize)| {
        let clauses: String = line
            .clauses
            .iter()
            .map(|(kind, test)| format!("{kind} ({}) ", test.text()))
            .collect();
        let actions: Vec<String> = line
            .actions
            .iter()
            .map(|(line, times)| {
                format!(
                    "{line}#{}",
                    times.map_or_else(|other| format!("N({other})"), |n| n.to_string())
                )
            })
            .collect();
        format!("{number} {clauses}{};\n", actions.join(","))
    };
    let text = lines.iter().zip(1..).map(text).collect();
    (lines, text)
}

fn engine() -> Engine {
    let mut engine = Engine::new();
    let helpers = "(defun start (text seed) (set m (whenever text :seed seed)))
                   (defun step (count) (machine-step m count) (map (lambda (line) (cdr (or (assv line (m todo)) '(0 . 0)))) (iota 6)))";
    engine.eval::<()>(helpers).unwrap();
    engine
}

fn step(engine: &mut Engine, count: u32) -> Result<Counts, whisper::Error> {
    engine
        .call::<Vec<i64>>("step", (count,))
        .map(|counts| counts.try_into().unwrap())
}

#[test]
fn every_step_is_one_that_the_plain_rules_allow() {
    let mut engine = engine();
    for seed in seeds(400) {
        let ((lines, text), mut counts) = (program(&mut Dice::new(seed)), [0, 1, 1, 1, 1, 1]);
        engine.call::<()>("start", (&text, seed)).unwrap();
        for _ in 0..25 {
            let allowed: Vec<Counts> = lines
                .iter()
                .zip(1..)
                .filter_map(|(line, number)| line.run(number, counts))
                .collect();
            match step(&mut engine, 1) {
                Ok(next) if counts == [0; 6] => assert_eq!(next, counts),
                Ok(next) => {
                    counts = Some(next)
                        .filter(|next| allowed.contains(next))
                        .unwrap_or_else(|| panic!("{counts:?} to {next:?} in\n{text}"))
                }
                Err(error) => assert!(
                    allowed.is_empty() && error.message().contains("deferred"),
                    "{error} at {counts:?} in\n{text}"
                ),
            }
        }
    }
}

#[test]
fn the_distribution_is_that_of_drawing_copies_blindly() {
    const SAMPLES: u64 = 3000;
    const STEPS: u32 = 4;
    let mut engine = engine();
    for seed in 0..6 {
        let dice = &mut Dice::new(seed);
        let ((lines, text), mut tallies) =
            (program(dice), HashMap::<Option<Counts>, [f64; 2]>::new());
        for sample in 0..SAMPLES {
            // Picks any copy, and picks again if it is deferred.
            let blindly = (0..STEPS).try_fold([0, 1, 1, 1, 1, 1], |counts: Counts, _| {
                let copies: Vec<usize> = (1..=LINES)
                    .flat_map(|line| vec![line; counts[line] as usize])
                    .collect();
                if copies.is_empty() {
                    Some(counts)
                } else {
                    (0..2000).find_map(|_| {
                        Some(dice.pick(&copies)).and_then(|line| lines[line - 1].run(line, counts))
                    })
                }
            });
            engine.call::<()>("start", (&text, sample)).unwrap();
            tallies.entry(blindly).or_default()[0] += 1.0;
            tallies.entry(step(&mut engine, STEPS).ok()).or_default()[1] += 1.0;
        }
        let (chi_squared, freedom) = (
            tallies
                .values()
                .map(|[a, b]| (a - b).powi(2) / (a + b))
                .sum::<f64>(),
            tallies.len() as f64,
        );
        assert!(
            chi_squared < freedom + 5.0 * (2.0 * freedom).sqrt(),
            "χ² is {chi_squared} on {freedom} outcomes for\n{text}"
        );
    }
}

#[test]
fn counts_beyond_a_machine_word_keep_their_proportions() {
    let text = "1 2#(3 * pow(10, 30)), 3#pow(10, 30); 2 again (2) defer (1) put(2); 3 again (3) defer (1) put(3);";
    let output: String = Engine::new()
        .eval(&format!(
            "(set m (whenever {text:?} :seed 1)) (machine-step m 4001) (machine-output m)"
        ))
        .unwrap();
    assert_eq!(output.len(), 4000);
    assert!((900..1100).contains(&output.matches('3').count()));
}

#[test]
fn block_comments_and_a_bare_read_are_accepted() {
    let mut engine = Engine::new();
    let mut run =
        |text: &str| engine.eval::<String>(&format!("(machine-run (whenever {text:?}) \"20 \")"));
    let text = "/* a\n * b // **/ 1 /**/ print(read * 2 /* ; */ + \"/* kept */\"); // /*";
    assert_eq!(run(text).unwrap(), "40/* kept */\n");
    assert!(
        run("1 print(1); /* * /")
            .unwrap_err()
            .message()
            .contains("never closed")
    );
    assert!(
        run("1 print(sqrt);")
            .unwrap_err()
            .message()
            .contains("expected `(`")
    );
}

#[test]
fn a_line_that_empties_the_list_and_then_waits_is_finished() {
    let script = r#"(set m (whenever "1 -1, put(read());"))
        (list (machine-step m) (m todo) (machine-run m "42") (m steps))"#;
    assert_eq!(shown(&mut Engine::new(), script), r#"(waiting nil "42" 1)"#);
}

#[test]
fn a_power_is_exact_however_large_its_exponent() {
    let power = |base: i32, more: i32| {
        let text = format!("1 put(pow({base}, pow(10, 20) + {more}));");
        Engine::new().eval::<String>(&format!("(machine-run (whenever {text:?}))"))
    };
    for (base, more, expected) in [(-1, 1, "-1"), (-1, 0, "1"), (0, 0, "0"), (1, 1, "1")] {
        assert_eq!(power(base, more).unwrap(), expected);
    }
    assert_eq!(
        power(2, 0).unwrap_err().kind(),
        ErrorKind::Limit(Limit::Memory)
    );
}

#[test]
fn the_memory_limit_stops_a_line_between_its_statements() {
    let copies: String = (3..300).map(|line| format!(", {line}#N(2)")).collect();
    let others: String = (2..300)
        .map(|line| format!("{line} defer (1) 0;"))
        .collect();
    let counts = format!("1 2#pow(2, 400000){copies}; {others}");
    let prints = format!("1 0{};", ", put(pow(10, 4000))".repeat(2000));
    for text in [counts, prints] {
        let mut engine = Engine::builder().max_memory(4 << 20).build();
        engine.set_global("text", text).unwrap();
        let stopped = engine.eval::<()>("(set m (whenever text)) (machine-run m)");
        assert_eq!(stopped.unwrap_err().kind(), ErrorKind::Limit(Limit::Memory));
        assert_eq!(shown(&mut engine, "(m steps)"), "0");
    }
}

/// The chances of halting and of deadlock, by following every run for 60 steps. The last number is what is
/// left over, which includes the runs whose counts have grown large.
fn endings_by_the_plain_rules(lines: &[Line]) -> [f64; 3] {
    let (mut states, mut endings) = (HashMap::from([([0, 1, 1, 1, 1, 1], 1.0)]), [0.0; 3]);
    for _ in 0..60 {
        for (counts, chance) in std::mem::take(&mut states) {
            let run = |(line, number): (&Line, usize)| {
                Some((line.run(number, counts)?, counts[number] as f64))
            };
            let choices: Vec<_> = lines.iter().zip(1..).filter_map(run).collect();
            let total: f64 = choices.iter().map(|(_, copies)| copies).sum();
            match counts.iter().sum() {
                0 => endings[0] += chance,
                _ if choices.is_empty() => endings[1] += chance,
                12_i64.. => endings[2] += chance,
                _ => (choices.into_iter()).for_each(|(next, copies)| {
                    *states.entry(next).or_default() += chance * copies / total
                }),
            }
        }
    }
    endings[2] += states.values().sum::<f64>();
    endings
}

#[test]
fn the_explorer_agrees_with_the_plain_rules() {
    let (mut engine, mut sharp) = (Engine::new(), 0);
    let helper = r#"(defun chances (text)
        (let ((all (whenever-outcomes (whenever text) :max-states 3000)))
          (map (lambda (key) (cdr (or (assoc key all) '(nil . 0.0)))) '("" deadlock unexplored endless))))"#;
    engine.eval::<()>(helper).unwrap();
    for seed in seeds(150) {
        let (lines, text) = program(&mut Dice::new(seed));
        let (found, plain) = (
            engine.call::<Vec<f64>>("chances", (&text,)).unwrap(),
            endings_by_the_plain_rules(&lines),
        );
        assert!((found.iter().sum::<f64>() - 1.0).abs() < 1e-12, "{text}");
        for ending in 0..2 {
            let gap = found[ending] - plain[ending];
            assert!(
                -found[2] - 1e-12 <= gap && gap <= plain[2] + 1e-12,
                "{text}{found:?} {plain:?}"
            );
        }
        sharp += usize::from(plain[2] < 1e-3 && found[0] > 0.0 && found[1] > 0.0);
    }
    assert!(sharp > 3, "{sharp}");
}
