//! The tools for writing Whisper and its guests.

mod checking;
mod debugging;
mod declarations;
mod formatting;
mod guests;
mod language_server;
mod limits;
mod testing;

use crate::support::{Dice, files_under};

/// One of the project's own scripts, with pieces cut out, repeated or thrown in.
pub fn mangled_script(dice: &mut Dice) -> String {
    let mut all = files_under("tests/scripts");
    all.extend(files_under("prelude"));
    let mut text: Vec<char> = std::fs::read_to_string(dice.pick(&all))
        .unwrap()
        .chars()
        .take(3000)
        .collect();
    for _ in 0..dice.below(6) {
        let start = dice.below(text.len() + 1);
        let end = text.len().min(start + dice.below(30));
        let pieces = [
            "", "", "(", ")", "\"", "'", "#;", "#|", ";", "\n", " . ", "é𝄞", ",@", "|", "#\\",
            "(let (", "#0=", "[",
        ];
        text.splice(start..end, dice.pick(&pieces).chars());
    }
    text.into_iter().collect()
}
