//! Looks at a video file's outermost structure.
//!
//! ffmpeg plays as much of a truncated file as it can and may say nothing. Every container
//! declares its own length, so that is checked here.

use super::bad_video;
use crate::platform::fs::File;
use crate::source::{Error, Result};
use std::io::{self, Read, Seek, SeekFrom};
use std::path::Path;

/// Real files have a few outermost parts, or a few for each second.
const MOST_PARTS: usize = 100_000;

fn bytes_at(file: &mut File, at: u64) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    file.seek(SeekFrom::Start(at))?;
    file.take(16).read_to_end(&mut bytes).map(|_| bytes)
}

fn unreadable(error: io::Error) -> Error {
    Error::io("read it", &error)
}

pub(super) fn is_png(path: &Path) -> Result<bool> {
    let head = File::open(path)
        .and_then(|mut file| bytes_at(&mut file, 0))
        .map_err(unreadable)?;
    Ok(head.starts_with(b"\x89PNG") || matches!(super::extension(path).as_str(), "png" | "apng"))
}

fn big_endian(bytes: &[u8]) -> u64 {
    bytes.iter().fold(0, |n, &byte| n << 8 | u64::from(byte))
}

/// The length of the part that starts with `head`, if it is of a known kind and declares one.
fn part_length(head: &[u8], is_iso: bool) -> Option<u64> {
    match *head {
        [b'R', b'I', b'F', b'F', a, b, c, d, ..] => Some(8 + big_endian(&[d, c, b, a]))
            .filter(|&length| length > 8 && length < u64::from(u32::MAX)),
        // Matroska's header and its segment. A length of all ones means that it is not known.
        [0x1A, 0x45, 0xDF, 0xA3, first @ 1..=255, ..]
        | [0x18, 0x53, 0x80, 0x67, first @ 1..=255, ..] => {
            let width = first.leading_zeros() as usize + 1;
            let unknown = (1 << (7 * width)) - 1;
            Some(big_endian(head.get(4..4 + width)?) & unknown)
                .filter(|&length| length != unknown)
                .map(|length| length + 4 + width as u64)
        }
        [0, 0, 0, 1, ..] if is_iso => head
            .get(8..16)
            .map(big_endian)
            .filter(|&length| length >= 16),
        _ if is_iso => head.get(..4).map(big_endian).filter(|&length| length >= 8),
        _ => None,
    }
}

pub(super) fn check_complete(path: &Path) -> Result<()> {
    let mut file = File::open(path).map_err(unreadable)?;
    let (length, mut at) = (file.metadata().map_err(unreadable)?.len(), 0u64);
    let head = bytes_at(&mut file, 0).map_err(unreadable)?;
    if head.starts_with(b"GIF8") {
        // It declares no length, but ends with an empty block and a semicolon.
        let end = bytes_at(&mut file, length.saturating_sub(16)).map_err(unreadable)?;
        let is_whole = end.trim_ascii_end().ends_with(b"\0;");
        return is_whole
            .then_some(())
            .ok_or_else(|| bad_video("this video is truncated: it lacks the end of a GIF"));
    }
    let is_iso = head.get(4..8) == Some(b"ftyp");
    for _ in 0..MOST_PARTS {
        let Some(part) = part_length(&bytes_at(&mut file, at).map_err(unreadable)?, is_iso) else {
            break;
        };
        at = at.saturating_add(part);
        if at > length {
            return Err(bad_video(format!(
                "this video is truncated: it has {length} bytes, and says that it has at least {at}"
            )));
        }
    }
    Ok(())
}
