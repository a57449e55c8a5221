//! The encodings that text can be read from and written in.

use super::{Error, ErrorKind, Result, shorten};

/// What Windows-1252 has from 0x80 to 0x9F. Its other bytes are Unicode's own numbers.
const WINDOWS_1252: [char; 32] = [
    '€', '\u{81}', '‚', 'ƒ', '„', '…', '†', '‡', 'ˆ', '‰', 'Š', '‹', 'Œ', '\u{8D}', 'Ž', '\u{8F}',
    '\u{90}', '‘', '’', '“', '”', '•', '–', '—', '˜', '™', 'š', '›', 'œ', '\u{9D}', 'ž', 'Ÿ',
];

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Encoding {
    Utf8,
    Utf16Little,
    Utf16Big,
    Windows1252,
    #[cfg(feature = "encodings")]
    Other(&'static encoding_rs::Encoding),
}

pub(super) fn from_windows_1252(byte: u8) -> char {
    match byte {
        0x80..=0x9F => WINDOWS_1252[usize::from(byte - 0x80)],
        _ => char::from(byte),
    }
}

fn utf16(bytes: &[u8], order: fn([u8; 2]) -> u16) -> String {
    let (units, odd) = bytes.as_chunks();
    char::decode_utf16(units.iter().map(|&unit| order(unit)))
        .map(|decoded| decoded.unwrap_or(char::REPLACEMENT_CHARACTER))
        .chain(odd.iter().map(|_| char::REPLACEMENT_CHARACTER))
        .collect()
}

/// Decodes the next part of a text. `lines` came before it.
#[cfg(feature = "encodings")]
pub(super) fn decode_legacy(
    decoder: &mut encoding_rs::Decoder,
    bytes: &[u8],
    is_last: bool,
    lines: usize,
) -> Result<Vec<u8>> {
    let most = decoder.max_utf8_buffer_length_without_replacement(bytes.len());
    let mut text = String::with_capacity(most.unwrap_or(0));
    match decoder.decode_to_string_without_replacement(bytes, &mut text, is_last) {
        (encoding_rs::DecoderResult::InputEmpty, _) => {
            text.shrink_to_fit();
            Ok(text.into_bytes())
        }
        _ => {
            let (line, name) = (
                lines + text.matches('\n').count() + 1,
                decoder.encoding().name(),
            );
            Err(Error::of(
                ErrorKind::Io,
                format!("line {line} is not in {name}"),
            ))
        }
    }
}

fn unwritable(c: char, encoding: Encoding) -> Error {
    Error::range(format!(
        "{} has no `{c}` (U+{:04X})",
        encoding.name(),
        u32::from(c)
    ))
}

impl Encoding {
    /// Takes the labels that web browsers do.
    pub fn named(label: &str) -> Result<Self> {
        // To a browser that means Windows-1252.
        if label.to_lowercase().ends_with("ascii") {
            return Err(Error::range("ASCII is a part of UTF-8, so name that"));
        }
        #[cfg(feature = "encodings")]
        let label = match encoding_rs::Encoding::for_label_no_replacement(label.as_bytes()) {
            Some(other)
                if !other.name().starts_with("UTF") && other != encoding_rs::WINDOWS_1252 =>
            {
                return Ok(Self::Other(other));
            }
            known => known.map_or(label, |known| known.name()),
        };
        match &*label.to_lowercase().replace(['-', '_'], "") {
            "utf8" => Ok(Self::Utf8),
            "utf16" | "utf16le" => Ok(Self::Utf16Little),
            "utf16be" => Ok(Self::Utf16Big),
            "windows1252" | "cp1252" | "latin1" | "iso88591" => Ok(Self::Windows1252),
            _ => {
                let others = if cfg!(feature = "encodings") {
                    "windows-1251 or shift_jis"
                } else {
                    "utf-16 or windows-1252 (others need the `encodings` feature)"
                };
                Err(Error::range(format!(
                    "expected an encoding such as utf-8, {others}, found `{}`",
                    shorten(label)
                )))
            }
        }
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Utf8 => "UTF-8",
            Self::Utf16Little => "UTF-16LE",
            Self::Utf16Big => "UTF-16BE",
            Self::Windows1252 => "windows-1252",
            #[cfg(feature = "encodings")]
            Self::Other(other) => other.name(),
        }
    }

    /// As UTF-8, in which a stray byte stays as it is.
    pub(super) fn decode(self, bytes: Vec<u8>) -> Result<Vec<u8>> {
        let text = match self {
            Self::Utf8 => return Ok(bytes),
            Self::Utf16Little => utf16(&bytes, u16::from_le_bytes),
            Self::Utf16Big => utf16(&bytes, u16::from_be_bytes),
            Self::Windows1252 => bytes.into_iter().map(from_windows_1252).collect(),
            #[cfg(feature = "encodings")]
            Self::Other(other) => {
                let mut decoder = other.new_decoder_without_bom_handling();
                return decode_legacy(&mut decoder, &bytes, true, 0);
            }
        };
        Ok(text.into_bytes())
    }

    /// A character that it lacks is an error. UTF-16 gets a byte-order mark.
    pub fn encode(self, bytes: Vec<u8>) -> Result<Vec<u8>> {
        if self == Self::Utf8 {
            return Ok(bytes);
        }
        let text = String::from_utf8(bytes).map_err(|_| {
            Error::of(
                ErrorKind::Type,
                "this string holds bytes that are not characters",
            )
        })?;
        let units = || "\u{FEFF}".encode_utf16().chain(text.encode_utf16());
        match self {
            Self::Utf16Little => Ok(units().flat_map(u16::to_le_bytes).collect()),
            Self::Utf16Big => Ok(units().flat_map(u16::to_be_bytes).collect()),
            #[cfg(feature = "encodings")]
            Self::Other(other) => {
                // The encoder writes some characters as others that look alike, such as `¥` as `\`
                // in Shift_JIS, and does not say so. Only reading the result back shows that.
                let exactly = |text: &str| {
                    let (bytes, ..) = other.encode(text);
                    let is_same = other.decode_without_bom_handling(&bytes).0 == text;
                    is_same.then(|| bytes.into_owned())
                };
                exactly(&text).ok_or_else(|| {
                    let is_lost = |c: &char| exactly(c.encode_utf8(&mut [0; 4])).is_none();
                    unwritable(text.chars().find(is_lost).unwrap_or_default(), self)
                })
            }
            _ => {
                let byte = |c| {
                    u8::try_from(c)
                        .into_iter()
                        .chain(0x80..=0x9F)
                        .find(|&byte| from_windows_1252(byte) == c)
                };
                text.chars()
                    .map(|c| byte(c).ok_or_else(|| unwritable(c, self)))
                    .collect()
            }
        }
    }
}
