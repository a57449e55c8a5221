//! Reads text in any font, by running Tesseract once over all the distinct strips.

use super::child::{Child, complaint, require, scratch_error, written};
use super::strip::Strip;
use crate::guest::progress::Progress;
use crate::sandbox::{Access, Meter};
use crate::source::{Error, ErrorKind, Result};
use std::process::{Command, Stdio};

/// Tesseract needs a margin, and reads best when a line is about this tall.
const BORDER: usize = 16;
const GOOD_HEIGHT: usize = 40;

/// The strips wait in a temporary folder, not in memory.
#[derive(Default)]
pub(super) struct Batch {
    folder: Option<tempfile::TempDir>,
    /// The caller's index for each page.
    pages: Vec<usize>,
}

/// Black on white, cropped and enlarged, as a portable graymap.
fn page(strip: &Strip) -> Vec<u8> {
    let (columns, rows) = strip
        .extent(0..strip.width, 0..strip.height)
        .unwrap_or_default();
    let zoom = (GOOD_HEIGHT / rows.len().max(1)).clamp(1, 4);
    let (width, height) = (
        columns.len() * zoom + 2 * BORDER,
        rows.len() * zoom + 2 * BORDER,
    );
    let mut image = format!("P5 {width} {height} 255\n").into_bytes();
    let source = |at: usize, range: &std::ops::Range<usize>| {
        Some(range.start + at.checked_sub(BORDER)? / zoom).filter(|at| range.contains(at))
    };
    for y in 0..height {
        image.extend((0..width).map(|x| {
            if source(x, &columns)
                .zip(source(y, &rows))
                .is_some_and(|(x, y)| strip.row(y)[x])
            {
                0
            } else {
                255
            }
        }));
    }
    image
}

impl Batch {
    pub fn add(&mut self, strip: &Strip, index: usize, access: &Access) -> Result<()> {
        require(access, "tesseract")?;
        let folder = match &mut self.folder {
            Some(folder) => folder,
            none => none.insert(tempfile::tempdir().map_err(scratch_error)?),
        };
        std::fs::write(
            folder.path().join(format!("{}.pgm", self.pages.len())),
            page(strip),
        )
        .map_err(scratch_error)?;
        self.pages.push(index);
        Ok(())
    }

    /// Each index with its text. Lines are joined by spaces.
    pub fn recognise(self, meter: &Meter, progress: &Progress) -> Result<Vec<(usize, String)>> {
        let Some(folder) = &self.folder else {
            return Ok(Vec::new());
        };
        let list: String = (0..self.pages.len())
            .map(|page| format!("{page}.pgm\n"))
            .collect();
        std::fs::write(folder.path().join("pages.txt"), list).map_err(scratch_error)?;
        let mut output = tempfile::tempfile().map_err(scratch_error)?;
        let mut command = Command::new("tesseract");
        // Its threads cost more than they save on pages this small.
        command
            .current_dir(folder.path())
            .env("OMP_THREAD_LIMIT", "1")
            .args([
                "pages.txt",
                "stdout",
                "--psm",
                "6",
                "--dpi",
                "300",
                "-c",
                "page_separator=\x0C",
            ]);
        let mut child = Child::start(
            &mut command,
            Stdio::null(),
            output.try_clone().map_err(scratch_error)?.into(),
        )?;
        let (succeeded, messages) = child.finish(meter, || {
            progress.report(|| format!("Tesseract is reading {} lines of text", self.pages.len()))
        })?;
        let text = written(&mut output, meter.room() as u64)?;
        // Version 4 ends the last page with a separator too.
        let texts: Vec<&str> = text.split('\x0C').collect();
        if !succeeded || !(self.pages.len()..=self.pages.len() + 1).contains(&texts.len()) {
            return Err(Error::of(
                ErrorKind::Io,
                format!("Tesseract failed: {}", complaint(&messages)),
            ));
        }
        Ok(self
            .pages
            .iter()
            .zip(texts)
            .map(|(&index, text)| (index, text.split_whitespace().collect::<Vec<_>>().join(" ")))
            .collect())
    }
}
