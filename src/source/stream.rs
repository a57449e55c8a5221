//! Decodes a text that arrives in blocks, by the rules of `decode.rs`.
//!
//! Valid UTF-8 passes through without a decision. At the first block that is not valid, the encoding is
//! guessed from a sample of what follows, and that guess holds for the rest.

use super::Result;
use super::decode::{Decoding, SAMPLE, Start, guess, utf32};
use super::encoding::Encoding;

/// A sample has this many ASCII bytes on each side of every other byte.
const CONTEXT: usize = 16;

enum Form {
    Unstarted,
    Utf8SoFar,
    Utf32(fn([u8; 4]) -> u32),
    Known(Encoding),
    /// It has a state, which lasts from block to block.
    #[cfg(feature = "encodings")]
    Legacy(Box<encoding_rs::Decoder>),
}

pub(crate) struct StreamDecoder {
    decoding: Decoding,
    form: Form,
    /// A text of odd length is not UTF-16.
    is_odd: bool,
    /// What has arrived and is not decoded yet.
    held: Vec<u8>,
    /// The characters outside ASCII that have passed as UTF-8.
    characters: usize,
    lines: usize,
    /// What was guessed. It follows the file's name.
    pub warning: Option<String>,
}

/// The parts of a text that are near a byte outside ASCII.
#[derive(Default)]
pub(crate) struct Sample {
    bytes: Vec<u8>,
    /// How many more ASCII bytes to keep.
    context: usize,
}

impl Sample {
    /// Returns whether more is wanted.
    pub fn add(&mut self, block: &[u8]) -> bool {
        if self.context == 0 && block.is_ascii() {
            return true;
        }
        let mut kept = 0;
        for (at, byte) in block.iter().enumerate() {
            if !byte.is_ascii() || self.context > 0 {
                let start = kept.max(at.saturating_sub(CONTEXT));
                self.bytes.extend(&block[start..=at]);
                kept = at + 1;
                self.context = match byte.is_ascii() {
                    true => self.context - 1,
                    false => CONTEXT,
                };
            }
        }
        self.bytes.len() < SAMPLE
    }
}

/// How many bytes at the end are only the start of a UTF-8 character.
pub(crate) fn unfinished_utf8(bytes: &[u8]) -> usize {
    let is_unfinished = |&count: &usize| {
        let error = str::from_utf8(&bytes[bytes.len() - count..]).err();
        error.is_some_and(|error| error.valid_up_to() == 0 && error.error_len().is_none())
    };
    (1..=bytes.len().min(3)).find(is_unfinished).unwrap_or(0)
}

impl Form {
    fn of(encoding: Encoding) -> Self {
        match encoding {
            #[cfg(feature = "encodings")]
            Encoding::Other(other) => Self::Legacy(other.new_decoder_without_bom_handling().into()),
            _ => Self::Known(encoding),
        }
    }

    /// How many bytes at the end must wait for the next block.
    fn unfinished(&self, bytes: &[u8]) -> usize {
        let utf16 = |high: usize| {
            let (units, odd) = bytes.as_chunks::<2>();
            let is_half = units.last().is_some_and(|unit| unit[high] & 0xFC == 0xD8);
            odd.len() + 2 * usize::from(is_half)
        };
        match self {
            Self::Utf8SoFar => unfinished_utf8(bytes),
            Self::Utf32(_) => bytes.len() % 4,
            Self::Known(Encoding::Utf16Little) => utf16(1),
            Self::Known(Encoding::Utf16Big) => utf16(0),
            _ => 0,
        }
    }
}

impl StreamDecoder {
    pub fn new(decoding: Decoding, length: Option<u64>) -> Self {
        Self {
            decoding,
            form: Form::Unstarted,
            is_odd: length.is_some_and(|length| length % 2 == 1),
            held: Vec::new(),
            characters: 0,
            lines: 0,
            warning: None,
        }
    }

    /// Decodes what it can. An empty block ends the text. `look_ahead` adds the later blocks to a sample.
    pub fn decode(
        &mut self,
        block: &[u8],
        look_ahead: impl FnOnce(&mut Sample) -> Result<()>,
    ) -> Result<Vec<u8>> {
        self.held.extend_from_slice(block);
        if let Form::Unstarted = self.form {
            let may_be_marked = matches!(self.held[..], [0 | 0xEF | 0xFE | 0xFF, ..]);
            if may_be_marked && self.held.len() < 4 && !block.is_empty() {
                return Ok(Vec::new());
            }
            let (start, mark) = Start::of(&self.held, self.is_odd, self.decoding);
            self.held.drain(..mark);
            self.form = match start {
                Start::Utf32(unit) => Form::Utf32(unit),
                Start::Sure(encoding) => Form::of(encoding),
                Start::Unsure => Form::Utf8SoFar,
            };
        }
        if let Form::Utf8SoFar = self.form {
            let whole = &self.held[..self.whole_length(block.is_empty())];
            match str::from_utf8(whole) {
                Ok(text) if text.is_ascii() => {}
                Ok(_) => self.characters += whole.iter().filter(|&&byte| byte >= 0xC0).count(),
                Err(_) => self.decide(look_ahead)?,
            }
        }
        let rest = self.held.split_off(self.whole_length(block.is_empty()));
        let bytes = std::mem::replace(&mut self.held, rest);
        let text = match &mut self.form {
            Form::Unstarted | Form::Utf8SoFar => bytes,
            Form::Utf32(unit) => utf32(&bytes, *unit).into(),
            Form::Known(encoding) => encoding.decode(bytes)?,
            #[cfg(feature = "encodings")]
            Form::Legacy(decoder) => {
                super::encoding::decode_legacy(decoder, &bytes, block.is_empty(), self.lines)?
            }
        };
        self.lines += memchr::memchr_iter(b'\n', &text).count();
        Ok(text)
    }

    fn whole_length(&self, is_last: bool) -> usize {
        match is_last {
            true => self.held.len(),
            false => self.held.len() - self.form.unfinished(&self.held),
        }
    }

    fn decide(&mut self, look_ahead: impl FnOnce(&mut Sample) -> Result<()>) -> Result<()> {
        let encoding;
        (encoding, self.warning) = match self.decoding {
            Decoding::Otherwise(named) | Decoding::Exactly(named) => (named, None),
            Decoding::Guess => {
                let mut sample = Sample::default();
                sample.add(&self.held);
                look_ahead(&mut sample)?;
                guess(&sample.bytes, self.characters)
            }
        };
        self.form = Form::of(encoding);
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::{Decoding, Encoding, StreamDecoder};

    fn in_blocks(bytes: &[u8], size: usize) -> Vec<u8> {
        let mut decoder = StreamDecoder::new(Decoding::Guess, Some(bytes.len() as u64));
        let (mut text, mut at) = (Vec::new(), 0);
        for block in bytes.chunks(size).chain([&[][..]]) {
            at += block.len();
            let decoded = decoder.decode(block, |sample| {
                sample.add(&bytes[at..]);
                Ok(())
            });
            text.extend(decoded.unwrap());
        }
        text
    }

    #[test]
    fn blocks_of_any_size_give_the_same_text() {
        let cases = [
            ("utf-8", "plain, then é and 😀 at the end 😀"),
            ("utf-16le", "a😀b😀😀"),
            ("utf-16be", "a😀b😀😀"),
            ("windows-1252", "plain for a while, and then a café"),
            #[cfg(feature = "encodings")]
            ("shift_jis", "line: これは日本語で書かれた短い文章です。"),
        ];
        for (label, text) in cases {
            let bytes = Encoding::named(label).unwrap().encode(text.into()).unwrap();
            for size in 1..12 {
                assert_eq!(in_blocks(&bytes, size), text.as_bytes(), "{label} {size}");
            }
        }
    }
}
