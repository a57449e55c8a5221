//! Numbers as they are written.

use crate::big;
use crate::print::looks_like_number;
use crate::source::Result;
use crate::value::{Heap, Val};

/// The number that `text` spells, if it is one. It may start with a radix, such as `#x`, and with
/// `#e` or `#i` for an integer or a float.
pub(crate) fn number<'h>(
    mut text: &str,
    radix: u32,
    heap: &mut Heap<'h>,
) -> Result<Option<Val<'h>>> {
    let (mut own_radix, mut exact) = (None, None);
    while let [b'#', letter, ..] = text.as_bytes() {
        match (letter.to_ascii_lowercase(), own_radix, exact) {
            (b'b', None, _) => own_radix = Some(2),
            (b'o', None, _) => own_radix = Some(8),
            (b'd', None, _) => own_radix = Some(10),
            (b'x', None, _) => own_radix = Some(16),
            (letter @ (b'e' | b'i'), _, None) => exact = Some(letter == b'e'),
            _ => return Ok(None),
        }
        text = &text[2..];
    }
    Ok(
        match (digits(text, own_radix.unwrap_or(radix), heap)?, exact) {
            (Some(Val::Float(x)), Some(true)) if !x.get().is_finite() => None,
            (Some(Val::Float(_)), Some(true)) => match written_out(text) {
                Some(whole) => digits(&whole, 10, heap)?,
                None => None,
            },
            (Some(number), Some(false)) => number.real().map(Val::float),
            (number, _) => number,
        },
    )
}

/// The digits of a decimal such as `1.5e30`, if it is whole. Its float would have rounded them. That
/// float must be finite, so that there are not too many.
fn written_out(decimal: &str) -> Option<String> {
    let (mantissa, exponent) = decimal.split_once(['e', 'E']).unwrap_or((decimal, "0"));
    let (whole, fraction) = mantissa.split_once('.').unwrap_or((mantissa, ""));
    let all = format!("{whole}{fraction}");
    let significant = all.trim_end_matches('0');
    if matches!(significant, "" | "+" | "-") {
        return Some("0".to_owned());
    }
    let zeros = (all.len() - significant.len()).checked_add_signed(
        exponent
            .parse::<isize>()
            .ok()?
            .checked_sub_unsigned(fraction.len())?,
    )?;
    Some(format!("{significant}{}", "0".repeat(zeros)))
}

fn digits<'h>(text: &str, radix: u32, heap: &mut Heap<'h>) -> Result<Option<Val<'h>>> {
    if let Ok(n) = i64::from_str_radix(text, radix) {
        return Ok(Some(Val::Int(n)));
    }
    if let Some(n) = big::parse(text, radix, &mut heap.meter)? {
        return Ok(Some(heap.integer(n)));
    }
    let is_float = radix == 10 && looks_like_number(text);
    Ok(is_float
        .then(|| {
            text.parse()
                .or_else(|_| text.trim_end_matches(".0").parse())
                .ok()
                .map(Val::float)
        })
        .flatten())
}
