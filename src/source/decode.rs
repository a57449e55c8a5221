//! Turns the bytes of a text file into a string, however the file was saved.

use encoding_rs::{Encoding, UTF_16BE, UTF_16LE, WINDOWS_1252};

/// Decodes UTF-8, UTF-16 or UTF-32, and drops a byte-order mark.
///
/// Bytes that are none of these are read as Windows-1252, which gives every byte a meaning.
pub(crate) fn decode(bytes: Vec<u8>) -> String {
    match bytes.split_first_chunk() {
        Some(([0xFF, 0xFE, 0, 0], rest)) => return utf32(rest, u32::from_le_bytes),
        Some(([0, 0, 0xFE, 0xFF], rest)) => return utf32(rest, u32::from_be_bytes),
        _ => {}
    }
    let marked = Encoding::for_bom(&bytes).or_else(|| Some((unmarked_utf16(&bytes)?, 0)));
    if let Some((encoding, mark)) = marked {
        return encoding
            .decode_without_bom_handling(&bytes[mark..])
            .0
            .into_owned();
    }
    String::from_utf8(bytes).unwrap_or_else(|e| {
        WINDOWS_1252
            .decode_without_bom_handling(e.as_bytes())
            .0
            .into_owned()
    })
}

/// Programs are mostly ASCII, so in UTF-16 most of their high bytes are zero.
fn unmarked_utf16(bytes: &[u8]) -> Option<&'static Encoding> {
    let (units, odd) = bytes.as_chunks::<2>();
    let units = &units[..units.len().min(512)];
    let mostly_zero = |high: usize| {
        units
            .iter()
            .filter(|unit| unit[high] == 0 && unit[1 - high] != 0)
            .count()
            * 2
            > units.len()
    };
    match odd {
        [] if mostly_zero(1) => Some(UTF_16LE),
        [] if mostly_zero(0) => Some(UTF_16BE),
        _ => None,
    }
}

fn utf32(bytes: &[u8], unit: fn([u8; 4]) -> u32) -> String {
    let decode =
        |four: &[u8; 4]| char::from_u32(unit(*four)).unwrap_or(char::REPLACEMENT_CHARACTER);
    bytes.as_chunks().0.iter().map(decode).collect()
}
