//! Decides which key a press on X11 means, whatever the keyboard's layout.
//!
//! Scripts bind keys by what they type without Shift on a US keyboard. Elsewhere some of those
//! characters need Shift or AltGr, which then do not count as modifiers.

use x11_dl::keysym as sym;

/// By X's key code, from 10. A space is a key that types nothing.
const US_PLACES: &[u8] = b"1234567890-=  qwertyuiop[]  asdfghjkl;'` \\zxcvbnm,./";
const PLAIN_SIGNS: &str = "-=[]\\;',./`";

/// What the layout makes of a key, as X's symbols.
#[derive(Clone, Copy)]
pub(super) struct Symbols {
    pub code: u32,
    pub plain: u32,
    pub shifted: u32,
    /// With the Shift, AltGr and Num Lock that are on now.
    pub typed: u32,
}

fn character(symbol: u32) -> Option<char> {
    Some(match symbol {
        // Plus shares its key with the equals sign.
        sym::XK_plus | sym::XK_KP_Add => '=',
        sym::XK_KP_Subtract => '-',
        sym::XK_KP_0..=sym::XK_KP_9 => char::from_digit(symbol - sym::XK_KP_0, 10)?,
        sym::XK_Escape => '\x1B',
        sym::XK_Return | sym::XK_KP_Enter => '\n',
        sym::XK_Tab => '\t',
        sym::XK_BackSpace => '\x08',
        sym::XK_Delete | sym::XK_KP_Delete => '\x7F',
        sym::XK_Left | sym::XK_KP_Left => '←',
        sym::XK_Up | sym::XK_KP_Up => '↑',
        sym::XK_Right | sym::XK_KP_Right => '→',
        sym::XK_Down | sym::XK_KP_Down => '↓',
        0x20..=0xFF => char::from_u32(symbol)?.to_ascii_lowercase(),
        _ => return None,
    })
}

/// Kana, Arabic, Cyrillic, Greek, Hebrew, Thai, and what X has only as Unicode.
fn is_not_latin(symbol: u32) -> bool {
    matches!(symbol, 0x400..=0x7FF | 0xC00..=0xEFF | 0x100_0370..=0x100_1DFF)
}

/// The key, and whether it took Shift to type it.
pub(super) fn meaning(symbols: Symbols) -> Option<(char, bool)> {
    let [plain, shifted, typed] = [symbols.plain, symbols.shifted, symbols.typed].map(character);
    let is_bindable = |key: &char| key.is_ascii_digit() || PLAIN_SIGNS.contains(*key);
    if let Some(typed) = typed.filter(|key| is_bindable(key) && Some(*key) != plain) {
        return Some((typed, shifted == Some(typed)));
    }
    if is_not_latin(symbols.plain) {
        let place = US_PLACES.get(symbols.code.checked_sub(10)? as usize)?;
        return (*place != b' ').then_some((char::from(*place), false));
    }
    let is_number_row = (10..20).contains(&symbols.code);
    let digit = shifted.filter(|key| is_number_row && key.is_ascii_digit());
    Some((plain.filter(is_bindable).or(digit).or(plain)?, false))
}

#[cfg(test)]
mod tests {
    use super::{Symbols, meaning};

    #[test]
    fn keys_follow_the_layout() {
        for (code, keys, expected) in [
            (21, "=++", ('=', false)),
            (10, "1!!", ('1', false)),
            (10, "&1&", ('1', false)),
            (10, "&11", ('1', true)),
            (15, "-6-", ('-', false)),
            (35, "+*+", ('=', false)),
            (17, "8([", ('[', false)),
            (19, "0==", ('=', true)),
            (29, "zZZ", ('z', false)),
            (39, "\u{6D9}\u{6F9}\u{6D9}", ('s', false)),
            (52, "\u{6D1}\u{6F1}\u{6F1}", ('z', false)),
        ] {
            let symbols: Vec<u32> = keys.chars().map(u32::from).collect();
            let (plain, shifted, typed) = (symbols[0], symbols[1], symbols[2]);
            assert_eq!(
                meaning(Symbols {
                    code,
                    plain,
                    shifted,
                    typed
                }),
                Some(expected),
                "{keys}"
            );
        }
    }
}
