//! Reads a program from a file, which may be text or video.

use super::listing::Listing;
use super::program::Program;
use crate::guest::language::PARSE_COST;
use crate::sandbox::{Access, Granted, Meter};
use crate::source::{Result, Source};
use std::io::Read;
use std::path::Path;

pub(crate) const VIDEO_EXTENSIONS: &[&str] =
    &["png", "apng", "mkv", "avi", "mov", "mp4", "webm", "gif"];

impl Listing {
    /// Reads a file as video or as text, by its name or else by how it begins.
    pub fn load(path: &Path, access: &Access, meter: &mut Meter) -> Result<Self> {
        // A bundle holds a video as text.
        if access.bundled(path).is_some() || !is_video(&access.readable(path)?) {
            let source = Source::read_within(path, access, meter)?;
            meter.reserve(source.text.len().saturating_mul(PARSE_COST))?;
            return Self::from_text(&source, meter);
        }
        #[cfg(feature = "video")]
        return super::video::read(path, access, meter);
        #[cfg(not(feature = "video"))]
        Err(crate::Error::guest(format!(
            "{} is a video, and this build lacks the `video` feature",
            path.display()
        )))
    }
}

/// The text of a program, and what there is to say about it.
#[cfg(feature = "video")]
pub(crate) fn decode(listing: Listing) -> (String, Vec<crate::Error>) {
    let (text, warnings) = (listing.to_text(), listing.warnings.clone());
    (
        text,
        Program::new(listing, None).map_or(warnings, |program| program.warnings),
    )
}

impl Program {
    pub fn load(path: &Path, access: &Access, meter: &mut Meter) -> Result<Self> {
        // "Beside" a folder of frames is beside the folder, however its name ends.
        Self::new(
            Listing::load(path, access, &mut meter.twin())?,
            Some(path.components().collect()),
        )
    }
}

fn is_video(file: &Granted) -> bool {
    let extension = file
        .path()
        .extension()
        .unwrap_or_default()
        .to_string_lossy()
        .to_lowercase();
    let looks_like_one = || {
        let mut head = [0; 8];
        let read = file.metadata().is_ok_and(|metadata| metadata.is_file())
            && file
                .open()
                .is_ok_and(|mut file| file.read_exact(&mut head).is_ok());
        read && matches!(
            &head,
            [0x89, b'P', b'N', b'G', ..]
                | [0x1A, 0x45, 0xDF, 0xA3, ..]
                | [b'G', b'I', b'F', b'8', ..]
                | [b'R', b'I', b'F', b'F', ..]
                | [0, _, _, _, b'f', b't', b'y', b'p']
        )
    };
    file.is_folder() || VIDEO_EXTENSIONS.contains(&extension.as_str()) || looks_like_one()
}
