//! Writes a row of CSV.

use super::read::DELIMITERS;
use crate::print::{Style, print};
use crate::sandbox::Meter;
use crate::source::Result;
use crate::value::Val;

/// A spreadsheet takes a cell that starts with one of these for a formula. Some do so for the wide forms too.
const FORMULA_SIGNS: [&str; 8] = ["=", "+", "-", "@", "＝", "＋", "－", "＠"];

/// A signed number is no formula, whichever decimal point it has.
fn looks_like_formula(text: &[u8]) -> bool {
    let text = text.trim_ascii_start();
    let is_number = matches!(text, [b'+' | b'-', b'0'..=b'9' | b'.' | b',', ..])
        && str::from_utf8(text).is_ok_and(|text| text.replace(',', ".").parse::<f64>().is_ok());
    let starts_with = |sign: &&str| text.len() > sign.len() && text.starts_with(sign.as_bytes());
    !is_number && FORMULA_SIGNS.iter().any(starts_with)
}

fn text_of(cell: Val, keeps_formulas: bool, meter: &mut Meter) -> Result<Vec<u8>> {
    let mut text = Vec::new();
    match cell {
        Val::Nil(_) => {}
        Val::Int(_) | Val::Big(_) | Val::Float(_) | Val::Str(_) | Val::Symbol(_) | Val::Char(_) => {
            print(cell, Style::Display, &mut text, meter)?;
        }
        _ => return Err(cell.mismatch("a string, a number, a symbol or nil as a cell")),
    }
    meter.reserve(3 * text.len())?;
    if !keeps_formulas && looks_like_formula(&text) {
        text.insert(0, b'\'');
    }
    Ok(text)
}

/// A cell is quoted if it has any of the usual delimiters, because a spreadsheet may split the file at
/// another than the one it was written with.
pub(super) fn row(
    cells: &[Val],
    delimiter: u8,
    keeps_formulas: bool,
    meter: &mut Meter,
) -> Result<Vec<u8>> {
    let mut out = Vec::new();
    for (index, &cell) in cells.iter().enumerate() {
        let text = text_of(cell, keeps_formulas, meter)?;
        meter.work(16 + text.len() / 4)?;
        meter.reserve(2 * out.len() + 5 * text.len())?;
        out.extend((index > 0).then_some(delimiter));
        let is_special =
            |byte: &u8| *byte == delimiter || DELIMITERS.contains(byte) || b"\"\r\n".contains(byte);
        if text.iter().any(is_special) || (text.is_empty() && cells.len() == 1) {
            let mut quoted = vec![0; 2 * text.len()];
            let (.., length) = csv_core::quote(&text, &mut quoted, b'"', b'\\', true);
            out.extend([b"\"", &quoted[..length], b"\""].into_iter().flatten());
        } else {
            out.extend(text);
        }
    }
    out.extend(b"\r\n");
    Ok(out)
}
