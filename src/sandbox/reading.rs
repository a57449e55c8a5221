//! Reads a file a block at a time, for a port.

use super::{Granted, Meter};
use crate::platform::fs::File;
use crate::source::{Decoding, Error, Result, StreamDecoder, encoding_warning};
use std::io::{self, Read, Seek, SeekFrom};

/// The most bytes that a port reads at once, and that it holds before it writes.
pub(crate) const PORT_BLOCK: usize = 1 << 16;

struct Blocks {
    path: Granted,
    file: File,
    /// What an ordinary file has left of the length that it had when it was opened. A script that adds
    /// to the file as it reads would otherwise never reach the end.
    left: Option<u64>,
}

pub(crate) struct Incoming {
    blocks: Blocks,
    /// `None` gives the bytes as they are.
    decoder: Option<StreamDecoder>,
    /// A block has been lost, so no later one may be read.
    failure: Option<Error>,
}

impl Blocks {
    /// Empty at the end of the file.
    fn next(&mut self) -> Result<Vec<u8>> {
        let most = self.left.unwrap_or(u64::MAX).min(PORT_BLOCK as u64);
        let mut block = vec![0; most as usize];
        let count = loop {
            match self.file.read(&mut block) {
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                read => break read.map_err(|error| self.path.failure("read", &error))?,
            }
        };
        block.truncate(count);
        self.left = self.left.map(|left| left - count as u64);
        Ok(block)
    }

    /// Shows the later blocks for as long as `look` wants them, and then goes back. A pipe shows none.
    fn look_ahead(&mut self, meter: &mut Meter, mut look: impl FnMut(&[u8]) -> bool) -> Result<()> {
        let Some(before) = self.left else {
            return Ok(());
        };
        while let block = self.next()?
            && !block.is_empty()
            && look(&block)
        {
            meter.work(block.len() / 64)?;
            meter.check()?;
        }
        let seen = before - self.left.replace(before).unwrap_or(0);
        let back = self.file.seek(SeekFrom::Current(-(seen as i64)));
        back.map(drop)
            .map_err(|error| self.path.failure("read", &error))
    }
}

impl Incoming {
    pub fn open(path: Granted, decoding: Option<Decoding>) -> Result<Self> {
        let file = path.open()?;
        // The files in `/proc` claim to be empty.
        let metadata = file.metadata().ok().filter(|own| own.is_file());
        let left = metadata.map(|own| own.len()).filter(|&length| length > 0);
        Ok(Self {
            blocks: Blocks { path, file, left },
            decoder: decoding.map(|decoding| StreamDecoder::new(decoding, left)),
            failure: None,
        })
    }

    /// Adds the next block to `out`, which may be nothing yet. Returns false if that was the last.
    pub fn read_into(&mut self, out: &mut Vec<u8>, meter: &mut Meter) -> Result<bool> {
        if let Some(failure) = &self.failure {
            return Err(failure.clone());
        }
        let outcome = self.read_block(out, meter);
        self.failure = outcome.as_ref().err().cloned();
        outcome
    }

    fn read_block(&mut self, out: &mut Vec<u8>, meter: &mut Meter) -> Result<bool> {
        let (name, blocks) = (self.name(), &mut self.blocks);
        let block = blocks.next()?;
        match &mut self.decoder {
            None => out.extend_from_slice(&block),
            Some(decoder) => {
                let text = decoder.decode(&block, |sample| {
                    blocks.look_ahead(meter, |later| sample.add(later))
                });
                out.extend(text.map_err(|error| match error.kind().catchable() {
                    true => error.within(name),
                    false => error,
                })?);
            }
        }
        Ok(!block.is_empty())
    }

    /// About a guess at the encoding. It is given once.
    pub fn take_warning(&mut self) -> Option<Error> {
        let guess = self.decoder.as_mut()?.warning.take()?;
        Some(encoding_warning(&self.name(), &guess))
    }

    fn name(&self) -> String {
        self.blocks.path.path().display().to_string()
    }
}
