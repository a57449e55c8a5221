//! How programs are added to the end of the executable, and found there again.
//!
//! After the programs come their length, their CRC-32 and `MAGIC`. A bundle carries the code that reads it,
//! so this layout is free to change.

use crate::sandbox::bundle::{Bundle, Bundled, plain};
use crate::source::codec::{Decoder, Encoder};
use crate::source::{Error, ErrorKind, Result};
use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom};
use std::path::{Path, PathBuf};

const MAGIC: [u8; 8] = *b"\x89WBUNDL\n";
const TRAILER: usize = 20;

pub(super) struct Entry {
    /// The ways that the program names the file, relative to the main program's folder.
    pub names: Vec<PathBuf>,
    pub bytes: Vec<u8>,
}

/// What follows the executable. The main program is the first entry.
pub(super) fn pack(entries: &[Entry]) -> Vec<u8> {
    let mut out = Encoder::default();
    out.list(entries, |out, entry| {
        out.list(&entry.names, |out, name| out.path(name));
        out.bytes(&entry.bytes);
    });
    let (length, checksum) = (out.0.len() as u64, crc32fast::hash(&out.0));
    [
        &out.0[..],
        &length.to_le_bytes(),
        &checksum.to_le_bytes(),
        &MAGIC,
    ]
    .concat()
}

fn unpack(bytes: &[u8], folder: &Path) -> Result<Bundle> {
    let (mut input, mut bundle) = (Decoder(bytes), Bundle::default());
    for index in 0..input.count()? {
        let names = input.list(Decoder::path)?;
        let name = names.first().cloned().unwrap_or_default();
        bundle
            .paths
            .extend(names.iter().map(|name| (plain(&folder.join(name)), index)));
        bundle.files.push(Bundled {
            path: plain(&folder.join(&name)),
            name: name.display().to_string(),
            bytes: input.bytes()?.to_vec(),
        });
    }
    Ok(bundle)
}

/// The length and the checksum of the programs, if the file ends with some.
fn trailer(file: &mut File) -> io::Result<Option<(u64, u32)>> {
    let mut bytes = [0; TRAILER];
    file.seek(SeekFrom::End(-(TRAILER as i64)))?;
    file.read_exact(&mut bytes)?;
    let mut input = Decoder(&bytes);
    let parts = input.array().ok().zip(input.array().ok());
    let parts = parts.filter(|_| input.0 == MAGIC);
    Ok(parts.map(|(length, sum)| (u64::from_le_bytes(length), u32::from_le_bytes(sum))))
}

/// The programs in this process's executable, if it has any.
pub(in crate::cli) fn own() -> Option<Result<Bundle>> {
    let path = std::env::current_exe().ok()?;
    let mut file = File::open(&path).ok()?;
    let (length, checksum) = trailer(&mut file).ok()??;
    let start = file
        .stream_position()
        .ok()
        .and_then(|end| (end - TRAILER as u64).checked_sub(length));
    let mut bytes = Vec::new();
    let read = start.map(|start| {
        file.seek(SeekFrom::Start(start))?;
        file.take(length).read_to_end(&mut bytes)
    });
    let is_whole = matches!(read, Some(Ok(_))) && crc32fast::hash(&bytes) == checksum;
    let bundle = is_whole
        .then(|| unpack(&bytes, path.parent()?).ok())
        .flatten();
    let damaged = || Error::of(ErrorKind::Io, format!("{} is damaged", path.display()));
    Some(
        bundle
            .filter(|own| !own.files.is_empty())
            .ok_or_else(damaged),
    )
}
