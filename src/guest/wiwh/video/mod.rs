//! WIWH programs as video: from frames to commands, and back.

mod artwork;
mod census;
mod child;
mod clues;
mod container;
mod ffmpeg;
mod footage;
mod ink;
mod lettering;
mod names;
mod page;
mod pngs;
mod probe;
mod spelling;
mod strip;
mod tesseract;
mod transcript;
mod verdict;

use super::VIDEO_EXTENSIONS;
use super::frame::Corner;
use super::listing::Listing;
use super::program::Program;
use crate::guest::progress::Progress;
use crate::platform;
use crate::sandbox::{Access, Granted, Meter};
use crate::source::{Error, Result};
use artwork::Film;
use footage::Footage;
use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher, Hash};
use std::path::Path;

/// One frame, as rows of red, green and blue bytes.
struct Frame<'a> {
    width: usize,
    height: usize,
    rgb: &'a [u8],
}

type OnFrame<'a> = &'a mut dyn FnMut(Frame, &mut Meter) -> Result<()>;

impl Frame<'_> {
    fn pixel(&self, x: usize, y: usize) -> u32 {
        let [r, g, b] = self.rgb.as_chunks().0[y * self.width + x];
        u32::from_be_bytes([0, r, g, b])
    }

    fn bottom_corners(&self) -> [u32; 2] {
        [0, self.width - 1].map(|x| self.pixel(x, self.height - 1))
    }

    fn bottom_quarter(&self) -> &[[u8; 3]] {
        &self.rgb.as_chunks().0[(self.height - self.height / 4) * self.width..]
    }

    fn corner(&self) -> Corner {
        Corner(std::array::from_fn(|y| {
            std::array::from_fn(|x| {
                if x < self.width && y < self.height {
                    self.pixel(x, y)
                } else {
                    0
                }
            })
        }))
    }
}

/// Stands for a picture, so that a long video's pictures need not be kept.
fn fingerprint(picture: impl Hash) -> [u64; 2] {
    [0u8, 1].map(|salt| BuildHasherDefault::<DefaultHasher>::default().hash_one((salt, &picture)))
}

fn extension(path: &Path) -> String {
    path.extension()
        .unwrap_or_default()
        .to_string_lossy()
        .to_lowercase()
}

pub(super) fn read(path: &Path, access: &Access, meter: &mut Meter) -> Result<Listing> {
    let (mut footage, progress) = (Footage::new(), Progress);
    let mut on_frame = |frame: Frame, meter: &mut Meter| {
        progress.report(|| format!("reading {}: frame {}", path.display(), footage.count + 1));
        footage.add(&frame, access, meter)
    };
    let file = access.readable(path)?;
    let frames = if file.is_folder() {
        pngs::read_folder(path, access, meter, &mut on_frame)
    } else {
        let (copy, _kept) = file.for_program()?;
        match container::is_png(&copy)? {
            true => pngs::read_file(&Granted::anywhere(&copy), meter, &mut on_frame),
            false => ffmpeg::read(&copy, access, meter, &mut on_frame),
        }
    };
    let named = |error| in_file(error, path);
    frames.map_err(named)?;
    std::mem::take(&mut footage.batch)
        .recognise(&mut footage.captions, meter, &progress)
        .map_err(named)?;
    transcript::listing(&footage, path, access.merges_repeats)
}

/// Writes a program as a video, in the format that the extension of `path` names.
pub(crate) fn write(
    listing: Listing,
    title: &str,
    path: &Path,
    access: &Access,
    meter: &mut Meter,
) -> Result<()> {
    let (file, commands) = (access.writable(path)?, listing.commands.clone());
    // A program that would not load is better refused now.
    Program::new(listing, None)?;
    let (film, progress) = (Film::new(&commands, title, meter)?, Progress);
    let mut frame = |index: usize, meter: &mut Meter| {
        progress.report(|| {
            format!(
                "writing {}: frame {} of {}",
                path.display(),
                index + 1,
                film.length()
            )
        });
        meter.spend(1024).and_then(|()| film.frame(index, meter))
    };
    let format = extension(path);
    // A GIF has too few colours for the artwork.
    if !VIDEO_EXTENSIONS.contains(&format.as_str()) || format == "gif" {
        return Err(Error::range(format!(
            "expected a name that ends in .apng, .png, .mkv, .avi, .mov, .mp4 or .webm, found {}",
            path.display()
        )));
    }
    let (stream, size, length) = (file.prepare()?, film.size(), film.length());
    if matches!(format.as_str(), "apng" | "png") {
        let mut video = platform::scratch_file().map_err(child::scratch_error)?;
        pngs::write(&video, size, length, meter, &mut frame)?;
        file.write_from(&mut video)?;
    } else {
        child::require(access, "ffmpeg")?;
        let mut video = tempfile::NamedTempFile::new().map_err(child::scratch_error)?;
        ffmpeg::write(video.path(), path, size, length, meter, &mut frame)?;
        file.write_from(&mut video)?;
    }
    // A pipe's reader has not seen its end meanwhile.
    drop(stream);
    Ok(())
}

/// Draws the frame with this index, as rows of red, green and blue bytes.
type DrawFrame<'a> = &'a mut dyn FnMut(usize, &mut Meter) -> Result<Vec<u8>>;

/// Each frame is one command, so it is held by being shown for long, never by being repeated.
const FRAME_SECONDS: (u16, u16) = (3, 2);

fn bad_video(problem: impl Into<String>) -> Error {
    Error::guest(problem)
}

/// Names the file that an error is about. A limit or an interrupt is about none.
fn in_file(error: Error, path: &Path) -> Error {
    if error.kind().catchable() {
        error.within(path.display())
    } else {
        error
    }
}

fn check_frame_size(width: u64, height: u64, meter: &Meter) -> Result<()> {
    crate::graphics::check_size(width, height)
        .and_then(|()| meter.reserve(((width * height) as usize).saturating_mul(12)))
}
