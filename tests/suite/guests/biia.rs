use crate::support::{Dice, project, seeds};
use whisper::{Engine, ErrorKind, Limit};

/// Cells as row, column and character, with the first cell at (0, 0).
type Tile = Vec<(usize, isize, char)>;

fn tile(dice: &mut Dice, needs_letter: bool) -> Tile {
    let mut places = vec![(2isize, 2isize)];
    for _ in 0..dice.below(5) {
        let ((row, column), (down, across)) = (
            dice.pick(&places),
            dice.pick(&[(0, 1), (1, 0), (0, -1), (-1, 0)]),
        );
        places.push((row + down, column + across));
    }
    places.sort_unstable();
    places.dedup();
    let lettered = dice.below(places.len());
    let glyph = |dice: &mut Dice, index| {
        if needs_letter && index == lettered {
            dice.pick(&['a', 'b'])
        } else {
            dice.pick(&['#', '#', '#', '#', 'a', 'b', 'C'])
        }
    };
    places
        .iter()
        .enumerate()
        .map(|(index, &(row, column))| {
            (
                (row - places[0].0) as usize,
                column - places[0].1,
                glyph(dice, index),
            )
        })
        .collect()
}

/// Tries every tiling of one rectangle, and says whether any is accepted. A cell of `grid` is `.` until it is filled.
fn fill(
    grid: &mut Vec<char>,
    width: usize,
    tiles: &[Tile],
    letters_left: usize,
    accept: &dyn Fn(&[char]) -> bool,
) -> bool {
    let Some(at) = grid.iter().position(|&cell| cell == '.') else {
        return accept(grid);
    };
    tiles.iter().any(|tile| {
        let place = |&(row, column, _): &(usize, isize, char)| {
            let column = (at % width)
                .checked_add_signed(column)
                .filter(|&column| column < width)?;
            Some((at / width + row) * width + column).filter(|&place| grid.get(place) == Some(&'.'))
        };
        let left =
            letters_left.checked_sub(tile.iter().filter(|cell| cell.2.is_lowercase()).count());
        let (Some(places), Some(left)) =
            (tile.iter().map(place).collect::<Option<Vec<usize>>>(), left)
        else {
            return false;
        };
        places
            .iter()
            .zip(tile)
            .for_each(|(&place, cell)| grid[place] = cell.2);
        let found = fill(grid, width, tiles, left, accept);
        places.iter().for_each(|&place| grid[place] = '.');
        found
    })
}

fn compare(count: u64, needs_letter: bool) {
    let (mut engine, mut found) = (
        Engine::builder()
            .max_steps(300_000)
            .error_output(std::io::sink())
            .build(),
        0,
    );
    engine
        .eval::<()>(
            "(defun solve (text input) (let ((m (biia text))) (machine-run m input) (m witness)))",
        )
        .unwrap();
    for seed in seeds(count) {
        let dice = &mut Dice::new(seed);
        let tiles: Vec<Tile> = (0..2 + dice.below(5))
            .map(|_| tile(dice, needs_letter))
            .collect();
        let draw = |tile: &Tile| {
            (0..6)
                .map(|row| {
                    (-5..6)
                        .map(|column| {
                            tile.iter()
                                .find(|c| (c.0, c.1) == (row, column))
                                .map_or(' ', |c| c.2)
                        })
                        .chain(['\n'])
                        .collect::<String>()
                })
                .collect::<String>()
        };
        let text: String = tiles.iter().map(draw).collect();
        let input: Vec<u8> = (0..dice.below(4))
            .map(|_| dice.pick(&[0x00, 0x01, 0x10, 0x11]))
            .collect();
        let letters: String = input
            .iter()
            .flat_map(|byte| [byte >> 4, byte & 15])
            .map(|nybble| char::from(b'a' + nybble))
            .collect();
        let spells = |grid: &[char]| {
            grid.iter()
                .filter(|c| c.is_lowercase())
                .copied()
                .eq(letters.chars())
        };
        let most_area = if needs_letter { letters.len() * 5 } else { 14 };
        let exists = (1..=most_area).any(|width| {
            (1..=most_area / width).any(|height| {
                fill(
                    &mut vec!['.'; width * height],
                    width,
                    &tiles,
                    letters.len(),
                    &spells,
                )
            })
        });
        match engine.call::<Vec<String>>("solve", (&text, &input[..])) {
            Ok(rows) => {
                let witness: Vec<char> = rows.concat().chars().collect();
                // A tile can only lie where its characters are, which keeps this check small.
                assert!(
                    spells(&witness)
                        && is_tiled(
                            &witness,
                            &mut vec![false; witness.len()],
                            rows[0].len(),
                            &tiles
                        ),
                    "{rows:?} is no witness for {letters}:\n{text}"
                );
                found += 1;
            }
            Err(error) if error.kind() == ErrorKind::Limit(Limit::Steps) => {
                assert!(!needs_letter && !exists, "seed {seed}: {letters}\n{text}")
            }
            Err(error) => assert!(
                !exists && error.message().contains("no witness"),
                "seed {seed}: {error} for {letters}:\n{text}"
            ),
        }
    }
    assert!(found * 10 > count);
}

fn is_tiled(witness: &[char], covered: &mut [bool], width: usize, tiles: &[Tile]) -> bool {
    let Some(at) = covered.iter().position(|&done| !done) else {
        return true;
    };
    tiles.iter().any(|tile| {
        let place = |&(row, column, glyph): &(usize, isize, char)| {
            let place = (at / width + row) * width
                + (at % width)
                    .checked_add_signed(column)
                    .filter(|&column| column < width)?;
            (witness.get(place) == Some(&glyph) && !covered[place]).then_some(place)
        };
        tile.iter()
            .map(place)
            .collect::<Option<Vec<usize>>>()
            .is_some_and(|places| {
                places.iter().for_each(|&place| covered[place] = true);
                let done = is_tiled(witness, covered, width, tiles);
                places.iter().for_each(|&place| covered[place] = false);
                done
            })
    })
}

#[test]
fn lettered_tiles_are_decided_as_brute_force_decides_them() {
    compare(500, true);
}

#[test]
fn with_letterless_tiles_every_small_witness_is_found() {
    compare(60, false);
}

#[test]
fn the_composite_program_is_decided_for_short_lengths_and_long_ones() {
    let (mut engine, text) = (
        Engine::new(),
        std::fs::read_to_string(project("benches/programs/composite.biia")).unwrap(),
    );
    engine.eval::<()>("(defun accepts? (text n) (try (machine-run (biia text) (make-string n #\\A)) (catch e nil)))").unwrap();
    for length in (0..32).chain([121, 151]) {
        assert_eq!(
            engine.call::<bool>("accepts?", (&text, length)).unwrap(),
            (2..length).any(|d| length % d == 0),
            "{length}"
        );
    }
}

#[test]
fn a_witness_far_wider_or_taller_than_an_endless_dead_end_is_found() {
    // The lone `#` fills every narrow width for ever, and the letters need room.
    for text in [
        format!("#   a{}b", "=".repeat(150)),
        format!("a   #\n{}b", "=\n".repeat(150)),
    ] {
        let size: (usize, usize) = Engine::new().eval(&format!("(set m (biia {text:?})) (machine-run m (bytevector 1)) (list (length (m witness)) (string-length (car (m witness))))")).unwrap();
        assert_eq!(size.0.max(size.1), 152);
    }
}

/// Runs a program from the generator in the examples, which must need no more than `steps`.
fn history(tiles: &str, input: &str, steps: u64) -> String {
    let mut engine = Engine::builder().allow_read(project("examples")).build();
    let library = project("examples/lib/tiling.wsp");
    let script = format!(
        "(load {library:?}) (set m (biia {tiles})) (machine-feed m {input:?}) (machine-close-input m)
         (machine-step m {steps}) (machine-output m)"
    );
    engine.eval(&script).unwrap()
}

#[test]
fn histories_of_computations_are_found_in_few_steps() {
    for padding in [0, 5] {
        let run =
            |tiles, input| history(&format!("(draw-tiles {tiles} {padding})"), input, 600_000);
        assert_eq!(
            run("(sorter \"abc\")", "ccccbbbbbaaaaaca\n"),
            "aaaaaabbbbbccccc\n"
        );
        assert_eq!(run("(counter)", "0000000\n"), "1000000\n");
        assert_eq!(
            run("(shifter \"abc\")", &format!("{}\n", "abc".repeat(40))),
            format!("{}\n", "bca".repeat(40))
        );
    }
}

#[test]
fn a_guess_that_fails_only_in_the_next_row_is_not_tried_in_every_combination() {
    // Each `a` can be printed in any row, but nothing fits under it unless the whole row is printed.
    let tiles = "(draw-tiles (append (list (tile #\\a 'copying nil 'copying nil #\\a) (tile #\\a 'copying nil nil nil #\\a))
                                     (sorter \"ab\")))";
    let [a, b] = ["a", "b"].map(|letter| letter.repeat(12));
    assert_eq!(
        history(tiles, &format!("{b}{a}\n"), 3_000_000),
        format!("{a}{b}\n")
    );
}

#[test]
fn a_long_input_takes_little_memory_for_each_byte() {
    let mut engine = Engine::builder()
        .max_memory(24 << 20)
        .allow_read(project("examples"))
        .build();
    let program = project("examples/complement.biia");
    let script = format!(
        "(string-length (machine-run (load-machine {program:?}) (make-string 100000 #\\G)))"
    );
    assert_eq!(engine.eval::<usize>(&script).unwrap(), 100_000);
}
