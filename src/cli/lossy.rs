//! A Windows console takes only UTF-8, and a script or a guest may print any bytes.

use std::io::{self, Write};

/// Passes on UTF-8, and U+FFFD for anything else.
pub(super) struct Lossy<W> {
    inner: W,
    /// The start of a character whose end has not been written yet.
    unfinished: Vec<u8>,
}

impl<W> Lossy<W> {
    pub fn new(inner: W) -> Self {
        Self {
            inner,
            unfinished: Vec::new(),
        }
    }
}

impl<W: Write> Write for Lossy<W> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let mut all = [&self.unfinished, bytes].concat();
        let last = all
            .utf8_chunks()
            .last()
            .map_or(&[][..], |chunk| chunk.invalid());
        let may_go_on = str::from_utf8(last).is_err_and(|error| error.error_len().is_none());
        self.unfinished = all.split_off(all.len() - if may_go_on { last.len() } else { 0 });
        self.inner
            .write_all(String::from_utf8_lossy(&all).as_bytes())?;
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        self.inner.flush()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_character_may_arrive_in_pieces() {
        let mut lossy = Lossy::new(Vec::new());
        for byte in b"a\xE2\x82\xAC\xFF\xC3b" {
            lossy.write_all(&[*byte]).unwrap();
        }
        assert_eq!(lossy.inner, "a€\u{FFFD}\u{FFFD}b".as_bytes());
    }
}
