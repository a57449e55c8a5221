//! Puts right the characters that Tesseract cannot tell apart. No byte changes its place by that,
//! except that dashes and quotes become those of ASCII.

use super::clues::Clues;

/// Bars whose heights differ by this many pixels are different letters.
const TALLER: f32 = 0.5;

pub(super) fn tidy(text: &str, clues: &Clues) -> String {
    let plain = |c| match c {
        '‘' | '’' => '\'',
        '“' | '”' => '"',
        '—' | '–' | '−' => '-',
        other => other,
    };
    let mut text: Vec<char> = text.chars().map(plain).collect();
    if let Some(('+' | '-', amount)) = text.split_first_mut().map(|(sign, rest)| (*sign, rest)) {
        let number = amount
            .iter_mut()
            .take_while(|c| c.is_ascii_digit() || **c == 'O');
        number.filter(|c| **c == 'O').for_each(|c| *c = '0');
    }
    let bars: Vec<usize> = (0..text.len()).filter(|&at| is_bar(text[at])).collect();
    let is_measured = bars.len() == clues.bars.len();
    let tallest = clues.bars.iter().copied().fold(0.0, f32::max);
    if is_measured && clues.bars.iter().any(|&height| height <= tallest - TALLER) {
        // An `l` is as tall as an ascender, and an `I` as a capital.
        for (&at, &height) in bars.iter().zip(&clues.bars) {
            text[at] = if height <= tallest - TALLER { 'I' } else { 'l' };
        }
    } else {
        let is_in_word = |c: &char| c.is_alphanumeric() || matches!(c, '|' | '\'');
        text.split_mut(|c| !is_in_word(c))
            .for_each(|word| respell(word, is_measured));
    }
    text.into_iter().collect()
}

fn is_bar(c: char) -> bool {
    matches!(c, 'I' | 'l' | '|')
}

/// Goes by how words are spelled. If the bars `are_alike`, several in a row are one letter.
fn respell(word: &mut [char], are_alike: bool) {
    if word.iter().all(|&c| is_bar(c)) && (are_alike || word.len() == 1) {
        return word.fill('I');
    }
    let is_lower = |c: char| c.is_lowercase() && !is_bar(c);
    let has_lower = word.iter().any(|&c| is_lower(c));
    for at in 0..word.len() {
        word[at] = match (word[at], at, word.get(at + 1)) {
            ('l', 0, Some(next)) if "bcdfgkmnpqrstvz".contains(*next) => 'I',
            ('|', 0, _) => 'I',
            ('|', ..) if has_lower => 'l',
            ('|', ..) => 'I',
            (other, ..) => other,
        };
    }
}

/// The same for two names that differ only in characters that look alike.
pub(super) fn skeleton(name: &str) -> String {
    let alike = |c| match c {
        'i' | '1' | '|' | '!' => 'l',
        '0' => 'o',
        'é' => 'e',
        other => other,
    };
    let letters = crate::source::fold_case(name);
    letters
        .chars()
        .filter(|c| !matches!(c, ' ' | '\'' | '.' | ','))
        .map(alike)
        .collect()
}

/// Whether a word has a digit and a letter where either could be the other.
pub(super) fn has_doubtful_digit(name: &str) -> bool {
    let is_doubtful = |word: &str| {
        let meet = |&[a, b]: &[u8; 2]| {
            (a.is_ascii_digit() && b"OIl".contains(&b))
                || (b"OIl".contains(&a) && b.is_ascii_digit())
        };
        let has_capitals = word.contains(char::is_uppercase) && !word.contains(char::is_lowercase);
        word.as_bytes().array_windows().any(meet)
            || (has_capitals && (word.contains('0') || word.contains(".1.")))
    };
    name.split(' ').any(is_doubtful)
}

/// Tesseract reads an accented letter as `é`, or as a plain one.
pub(super) fn has_accent(text: &str, clues: &Clues) -> bool {
    let count = |wanted: &str| text.matches(|c| wanted.contains(c)).count();
    let quotes = count("'`") + 2 * count("\"%");
    !text.is_ascii() || clues.marks > count("ij;*^") + quotes || clues.slanted_marks > quotes
}
