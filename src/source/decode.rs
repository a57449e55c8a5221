//! Works out how a text file was saved, and turns its bytes into text.

use super::Result;
use super::encoding::{Encoding, from_windows_1252};

/// An encoding is detected from this many bytes.
pub(super) const SAMPLE: usize = 1 << 18;

/// What the user has said of a file's encoding.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) enum Decoding {
    #[default]
    Guess,
    /// This, if it is not Unicode.
    Otherwise(Encoding),
    Exactly(Encoding),
}

pub(crate) struct Decoded {
    /// UTF-8, with any stray bytes as they were.
    pub bytes: Vec<u8>,
    /// What was guessed. It follows the file's name.
    pub warning: Option<String>,
}

/// The memory that `decode` may need for these bytes, with the bytes themselves.
pub(crate) fn bytes_to_decode(bytes: &[u8]) -> usize {
    let times = match str::from_utf8(bytes) {
        Ok(text) if text.is_ascii() => 1,
        Ok(_) => 2,
        // In UTF-8, a character of another encoding takes up to three times the room.
        Err(_) => 4,
    };
    bytes.len().saturating_mul(times)
}

/// What the first bytes of a text, and the user, say of its encoding.
pub(super) enum Start {
    Utf32(fn([u8; 4]) -> u32),
    Sure(Encoding),
    Unsure,
}

impl Start {
    /// Also gives the length of the byte-order mark to drop. `is_odd` is about the whole text's length.
    pub fn of(bytes: &[u8], is_odd: bool, decoding: Decoding) -> (Self, usize) {
        let (marked, mark) = match bytes {
            [0xFF, 0xFE, 0, 0, ..] => return (Self::Utf32(u32::from_le_bytes), 4),
            [0, 0, 0xFE, 0xFF, ..] => return (Self::Utf32(u32::from_be_bytes), 4),
            [0xFF, 0xFE, ..] => (Some(Encoding::Utf16Little), 2),
            [0xFE, 0xFF, ..] => (Some(Encoding::Utf16Big), 2),
            [0xEF, 0xBB, 0xBF, ..] => (Some(Encoding::Utf8), 3),
            _ => (None, 0),
        };
        let encoding = match (decoding, marked) {
            (Decoding::Exactly(Encoding::Utf16Little), Some(big @ Encoding::Utf16Big)) => big,
            (Decoding::Exactly(encoding), _) | (_, Some(encoding)) => encoding,
            _ if !is_odd && let Some(encoding) = unmarked_utf16(bytes) => encoding,
            _ => return (Self::Unsure, 0),
        };
        let mark = if marked == Some(encoding) { mark } else { 0 };
        (Self::Sure(encoding), mark)
    }
}

/// Decodes a file, and drops a byte-order mark.
pub(crate) fn decode(mut bytes: Vec<u8>, decoding: Decoding) -> Result<Decoded> {
    let (start, mark) = Start::of(&bytes, bytes.len() % 2 == 1, decoding);
    bytes.drain(..mark);
    let (encoding, warning) = match (start, decoding) {
        (Start::Utf32(unit), _) => {
            bytes = utf32(&bytes, unit).into();
            (Encoding::Utf8, None)
        }
        (Start::Sure(encoding), _) => (encoding, None),
        _ if str::from_utf8(&bytes).is_ok() => (Encoding::Utf8, None),
        (_, Decoding::Otherwise(encoding)) => (encoding, None),
        _ => guess(&bytes, 0),
    };
    Ok(Decoded {
        bytes: encoding.decode(bytes)?,
        warning,
    })
}

impl Decoded {
    /// A program's text cannot keep a stray byte, so there it is read as Windows-1252.
    pub(super) fn into_text(self) -> (String, Option<String>) {
        let bytes = match String::from_utf8(self.bytes) {
            Ok(text) => return (text, self.warning),
            Err(error) => error.into_bytes(),
        };
        let (mut text, mut first) = (String::new(), None);
        for chunk in bytes.utf8_chunks() {
            text.push_str(chunk.valid());
            first.get_or_insert_with(|| text.matches('\n').count() + 1);
            text.extend(chunk.invalid().iter().map(|&byte| from_windows_1252(byte)));
        }
        let warning = first.map(|line| {
            format!(
                "is UTF-8 with stray bytes, from line {line} on, which are read as windows-1252"
            )
        });
        (text, warning)
    }
}

/// For bytes that are not all UTF-8. Other encodings seldom spell a UTF-8 character by chance.
/// `characters` counts those outside ASCII that came before these bytes.
pub(super) fn guess(bytes: &[u8], mut characters: usize) -> (Encoding, Option<String>) {
    let mut strays = 0;
    for chunk in bytes.utf8_chunks() {
        characters += chunk.valid().chars().filter(|c| !c.is_ascii()).count();
        strays += chunk.invalid().len();
    }
    if characters >= strays {
        return (Encoding::Utf8, None);
    }
    match detect(bytes) {
        (Encoding::Windows1252, _) if 4 * characters >= strays => (Encoding::Utf8, None),
        detected => detected,
    }
}

#[cfg(not(feature = "encodings"))]
fn detect(_: &[u8]) -> (Encoding, Option<String>) {
    (Encoding::Windows1252, None)
}

/// Windows-1252 gives every byte a meaning, and is kept unless there is enough to go on.
#[cfg(feature = "encodings")]
fn detect(bytes: &[u8]) -> (Encoding, Option<String>) {
    use chardetng::{EncodingDetector, Iso2022JpDetection, Utf8Detection};
    /// How many characters Windows-1252 must read differently, for another alphabet and for Latin.
    const ENOUGH: (usize, usize) = (2, 5);

    let start = bytes
        .iter()
        .position(|byte| !byte.is_ascii())
        .unwrap_or(0)
        .saturating_sub(64);
    let sample = &bytes[start..bytes.len().min(start + SAMPLE)];
    let mut detector = EncodingDetector::new(Iso2022JpDetection::Deny);
    detector.feed(sample, start + SAMPLE >= bytes.len());
    let found = detector.guess(None, Utf8Detection::Deny);
    let is_western = |c: &char| sample.iter().any(|&byte| from_windows_1252(byte) == *c);
    let (text, _) = found.decode_without_bom_handling(sample);
    let different: Vec<char> = text
        .chars()
        .filter(|c| !c.is_ascii())
        .take(256)
        .filter(|c| !is_western(c))
        .collect();
    let is_latin = different.iter().all(|&c| c < '\u{370}');
    let name = found.name();
    match different.len() {
        count if count >= if is_latin { ENOUGH.1 } else { ENOUGH.0 } => (
            Encoding::Other(found),
            Some(format!("is not UTF-8, and seems to be {name}")),
        ),
        2.. => (
            Encoding::Windows1252,
            Some(format!(
                "is not UTF-8; it is read as windows-1252, but may be {name}"
            )),
        ),
        _ => (Encoding::Windows1252, None),
    }
}

/// Programs are mostly ASCII, so in UTF-16 most of their high bytes are zero.
fn unmarked_utf16(bytes: &[u8]) -> Option<Encoding> {
    let (units, _) = bytes.as_chunks::<2>();
    let units = &units[..units.len().min(512)];
    let mostly_zero = |high: usize| {
        units
            .iter()
            .filter(|unit| unit[high] == 0 && unit[1 - high] != 0)
            .count()
            * 2
            > units.len()
    };
    let orders = [(1, Encoding::Utf16Little), (0, Encoding::Utf16Big)];
    (orders.into_iter()).find_map(|(high, encoding)| mostly_zero(high).then_some(encoding))
}

pub(super) fn utf32(bytes: &[u8], unit: fn([u8; 4]) -> u32) -> String {
    let decode =
        |four: &[u8; 4]| char::from_u32(unit(*four)).unwrap_or(char::REPLACEMENT_CHARACTER);
    bytes.as_chunks().0.iter().map(decode).collect()
}
