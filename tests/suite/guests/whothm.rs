use crate::support::{Dice, seeds};
use std::collections::HashSet;
use whisper::{Engine, ErrorKind, Limit};

enum Command {
    Draw(usize, &'static str),
    Add(usize, Result<i64, usize>),
}

/// A set of pixels, changed one at a time.
struct Plain {
    members: Vec<i64>,
    ink: HashSet<(i64, i64)>,
}

impl Plain {
    fn pass(&mut self, commands: &[Command]) {
        for command in commands {
            match *command {
                Command::Add(member, amount) => {
                    self.members[member] += amount.unwrap_or_else(|other| self.members[other])
                }
                Command::Draw(rectangle, table) => {
                    let &[x, y, w, h] = &self.members[rectangle * 4..][..4] else {
                        unreachable!()
                    };
                    for pixel in (x.max(-90)..(x + w).min(160))
                        .flat_map(|x| (y.max(-20)..(y + h).min(30)).map(move |y| (x, y)))
                    {
                        let pair = if self.ink.remove(&pixel) { "TT" } else { "FT" };
                        self.ink.extend(table.contains(pair).then_some(pixel));
                    }
                }
            }
        }
    }
}

#[test]
fn drawings_agree_with_a_pixel_at_a_time() {
    let (mut engine, mut inked) = (Engine::new(), 0);
    engine
        .eval::<()>(
            "(defun start (text size origin) (set m (whothm text :size size :origin origin)))",
        )
        .unwrap();
    for seed in seeds(300) {
        let dice = &mut Dice::new(seed);
        let initial: Vec<i64> = (0..8)
            .map(|member| {
                if member % 4 == 2 {
                    dice.between(-5, 150)
                } else {
                    dice.between(-8, 8)
                }
            })
            .collect();
        let command = |dice: &mut Dice| match dice.below(5) {
            0 | 1 => Command::Draw(
                dice.below(2),
                dice.pick(&["TT", "FT", "TT/FT", "FF", "TF/FT/FF"]),
            ),
            2 => Command::Add(dice.below(8), Err(dice.below(8))),
            _ => Command::Add(dice.below(8), Ok(dice.between(-3, 3))),
        };
        let commands: Vec<Command> = (0..5).map(|_| command(dice)).collect();
        let member = |index: usize| format!("r{}.{}", index / 4, ["x", "y", "w", "h"][index % 4]);
        let (mut tables, mut body) = (String::new(), String::new());
        for (index, command) in commands.iter().enumerate() {
            body += &match command {
                Command::Add(target, amount) => format!(
                    "{} += {};",
                    member(*target),
                    amount.map_or_else(member, |n| n.to_string())
                ),
                Command::Draw(rectangle, table) => {
                    tables += &format!("T{index} := {table};");
                    format!("draw r{rectangle}, T{index};")
                }
            };
        }
        let rectangles: String = initial
            .chunks(4)
            .enumerate()
            .map(|(r, m)| format!("r{r} := ({}, {}, {}, {});", m[0], m[1], m[2], m[3]))
            .collect();
        let (text, size, origin) = (
            format!("{rectangles}{tables} begin {body} end"),
            (dice.between(1, 140), dice.between(1, 12)),
            (dice.between(-70, 10), dice.between(-8, 8)),
        );
        engine.call::<()>("start", (&text, size, origin)).unwrap();
        let mut plain = Plain {
            members: initial.clone(),
            ink: HashSet::new(),
        };
        for _ in 0..6 {
            plain.pass(&commands);
            let repeats = plain.members == initial;
            assert_eq!(
                engine.eval::<()>("(machine-step m)").is_err(),
                repeats,
                "{text}"
            );
            if repeats {
                break;
            }
        }
        let row = |y| {
            (0..size.0)
                .map(|x| {
                    if plain.ink.contains(&(origin.0 + x, origin.1 + y)) {
                        '*'
                    } else {
                        ' '
                    }
                })
                .chain(['\n'])
                .collect::<String>()
        };
        assert_eq!(
            engine.eval::<String>("(whothm-text m)").unwrap(),
            (0..size.1).map(row).collect::<String>(),
            "{text}"
        );
        assert_eq!(
            engine.eval::<Vec<i64>>("(whothm-rect m 'r1)").unwrap(),
            plain.members[4..],
            "{text}"
        );
        let far = (dice.between(-80, 150), dice.between(-15, 25));
        assert_eq!(
            engine
                .eval::<bool>(&format!("(whothm-pixel m {} {})", far.0, far.1))
                .unwrap(),
            plain.ink.contains(&far),
            "{text}"
        );
        inked += usize::from(!plain.ink.is_empty());
    }
    assert!(inked > 50);
}

#[test]
fn the_memory_limit_stops_a_pass_between_its_commands() {
    let names = || (0..1000).map(|index| format!("r{index}"));
    let declarations: String = names().map(|name| name + " := (0,0,0,0);").collect();
    let commands: String = names().map(|name| name + ".x += big.x;").collect();
    let digits = "9".repeat(30_000);
    let text = format!("big := ({digits},0,0,0); {declarations} begin {commands} end");
    let mut engine = Engine::builder().max_memory(4 << 20).build();
    engine.set_global("text", text).unwrap();
    let stopped = engine.eval::<()>("(set m (whothm text)) (machine-step m)");
    assert_eq!(stopped.unwrap_err().kind(), ErrorKind::Limit(Limit::Memory));
    assert_eq!(engine.eval::<i64>("(m steps)").unwrap(), 0);
}
