//! Unicode's case folding, for comparing text without regard to letter case.

use unicase::UniCase;

/// Full folding, in which one character may become several: `ß` becomes `ss`.
pub(crate) fn fold_case(text: &str) -> String {
    UniCase::new(text).to_folded_case()
}

/// Simple folding, in which a character stays one character: `ẞ` becomes `ß`.
pub(crate) fn fold_char(c: char) -> char {
    fn only(mut chars: impl Iterator<Item = char>) -> Option<char> {
        chars.next().filter(|_| chars.next().is_none())
    }
    match c {
        ..='\x7F' => c.to_ascii_lowercase(),
        // Where full folding gives several characters, simple folding gives the lower case.
        // These three are the exceptions.
        '\u{1FD3}' => '\u{390}',
        '\u{1FE3}' => '\u{3B0}',
        '\u{FB05}' => '\u{FB06}',
        _ => only(fold_case(c.encode_utf8(&mut [0; 4])).chars())
            .or_else(|| only(c.to_lowercase()))
            .unwrap_or(c),
    }
}
