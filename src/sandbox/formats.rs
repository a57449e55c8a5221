//! Keeps a file from being written in one format under a name that promises another.

use crate::source::{Error, Result};
use std::path::Path;

const PNG: &[&str] = &["png", "apng"];
const WHISPER: &[&str] = &["wsp", "txt"];
const IMAGE: &[&str] = &["image"];
/// The extensions of other well-known formats.
const OTHERS: &[&str] = &[
    // Pictures.
    "avif", "bmp", "dxf", "emf", "eps", "exr", "gif", "heic", "heif", "ico", "jp2", "jpeg", "jpg",
    "jxl", "pam", "pbm", "pcx", "pgm", "pnm", "ppm", "psd", "qoi", "svg", "svgz", "tga", "tif",
    "tiff", "webp", "wmf", "xbm", "xpm", // Videos.
    "avi", "flv", "m4v", "mkv", "mov", "mp4", "mpeg", "mpg", "ogv", "webm", "wmv",
    // Documents and data.
    "csv", "docx", "htm", "html", "json", "jsonl", "md", "pdf", "ps", "toml", "tsv", "xlsx", "xml",
    "yaml", "yml", // Archives.
    "7z", "bz2", "gz", "tar", "xz", "zip", "zst", // The guest languages.
    "biia", "whenever", "whothm", "wiwh",
];

/// The format of a writer that has only one.
#[derive(Clone, Copy)]
pub(crate) enum Format {
    Png,
    Whisper,
    Image,
}

impl Format {
    /// Fails if the extension is that of another format. Any other name will do, such as `/dev/stdout`.
    pub fn check_name(self, path: &Path) -> Result<()> {
        let (name, own) = match self {
            Self::Png => ("PNG", PNG),
            Self::Whisper => ("Whisper text", WHISPER),
            Self::Image => ("a Whisper image", IMAGE),
        };
        let extension = path.extension().unwrap_or_default();
        let mut known = [PNG, WHISPER, OTHERS].into_iter().flatten();
        match known.find(|known| extension.eq_ignore_ascii_case(known)) {
            Some(other) if !own.contains(other) => Err(Error::range(format!(
                "cannot write {}: the format would be {name}, not .{other}",
                path.display()
            ))
            .with_help(format!("give it a name that ends in .{}", own[0]))),
            _ => Ok(()),
        }
    }
}
