//! Reads text in any font, by running Tesseract over all the distinct captions at once.

use super::child::{Child, complaint, require, scratch_error, written};
use super::ink::Ink;
use super::page::{self, Treatment};
use super::spelling;
use super::verdict::{Caption, Reading};
use crate::guest::progress::Progress;
use crate::sandbox::{Access, Meter};
use crate::source::{Error, ErrorKind, Result};
use rustc_hash::FxHashMap;
use std::ops::Range;
use std::path::Path;
use std::process::{Command, Stdio};

const fn treatment(height: f32, stretch: f32, gamma: f32) -> Treatment {
    Treatment {
        height,
        stretch,
        gamma,
    }
}

/// Every caption is read in the first two ways, and in the rest unless those agree with confidence.
const TREATMENTS: [Treatment; 7] = [
    treatment(32.0, 1.0, 1.0),
    treatment(44.0, 1.2, 1.0),
    treatment(36.0, 0.85, 1.3),
    treatment(26.0, 1.1, 0.8),
    treatment(52.0, 0.95, 0.7),
    treatment(22.0, 1.0, 1.2),
    treatment(40.0, 1.08, 1.6),
];
const FIRST_ROUND: usize = 2;
const CONFIDENT: u8 = 80;

/// The captions that are to be read. Their pixels wait in a temporary folder, not in memory.
#[derive(Default)]
pub(super) struct Batch {
    folder: Option<tempfile::TempDir>,
    /// By the index of the caption, each without its `cover`.
    inks: FxHashMap<usize, Ink>,
}

fn cover_name(caption: usize) -> String {
    format!("{caption}.cover")
}

impl Batch {
    /// `index` is the caption's among those that `recognise` will be given.
    pub fn add(&mut self, mut ink: Ink, index: usize, access: &Access) -> Result<()> {
        require(access, "tesseract")?;
        let folder = match &mut self.folder {
            Some(folder) => folder,
            none => none.insert(tempfile::tempdir().map_err(scratch_error)?),
        };
        let path = folder.path().join(cover_name(index));
        std::fs::write(path, std::mem::take(&mut ink.cover)).map_err(scratch_error)?;
        self.inks.insert(index, ink);
        Ok(())
    }

    /// Gives their readings to the captions that were added.
    pub fn recognise(
        self,
        captions: &mut [Caption],
        meter: &Meter,
        progress: &Progress,
    ) -> Result<()> {
        let Some(folder) = &self.folder else {
            return Ok(());
        };
        for ways in [0..FIRST_ROUND, FIRST_ROUND..TREATMENTS.len()] {
            let (mut open, mut names) = (Vec::new(), Vec::new());
            for (index, caption) in captions.iter_mut().enumerate() {
                if let Caption::Recognised(readings, clues) = caption
                    && !are_enough(readings)
                {
                    progress.report(|| format!("preparing caption {index} for Tesseract"));
                    names.extend(self.draw_pages(folder.path(), index, ways.clone(), meter)?);
                    open.push((readings, clues));
                }
            }
            let mut pages = read(folder.path(), &names, meter, progress)?.into_iter();
            for (readings, clues) in open {
                readings.extend(pages.by_ref().take(ways.len()).map(|page| Reading {
                    text: spelling::tidy(&page.text, clues),
                    ..page
                }));
            }
        }
        Ok(())
    }

    /// Draws a caption in some of the `TREATMENTS`, and returns the names of the files.
    fn draw_pages(
        &self,
        folder: &Path,
        index: usize,
        ways: Range<usize>,
        meter: &Meter,
    ) -> Result<Vec<String>> {
        let ink = Ink {
            cover: std::fs::read(folder.join(cover_name(index))).map_err(scratch_error)?,
            ..self.inks[&index]
        };
        let draw = |way: usize| {
            let name = format!("{index}-{way}.pgm");
            let page = page::draw(&ink, TREATMENTS[way], meter)?;
            std::fs::write(folder.join(&name), page).map_err(scratch_error)?;
            Ok(name)
        };
        ways.map(draw).collect()
    }
}

fn are_enough(readings: &[Reading]) -> bool {
    let is_sure = |reading: &Reading| {
        !reading.text.is_empty()
            && reading.text == readings[0].text
            && reading.confidence >= CONFIDENT
    };
    !readings.is_empty() && readings.iter().all(is_sure)
}

/// A reading for each page. Lines are joined by spaces.
fn read(
    folder: &Path,
    pages: &[String],
    meter: &Meter,
    progress: &Progress,
) -> Result<Vec<Reading>> {
    if pages.is_empty() {
        return Ok(Vec::new());
    }
    std::fs::write(folder.join("pages.txt"), pages.join("\n") + "\n").map_err(scratch_error)?;
    let mut output = tempfile::tempfile().map_err(scratch_error)?;
    let mut command = Command::new("tesseract");
    // Its threads cost more than they save on pages this small.
    command
        .current_dir(folder)
        .env("OMP_THREAD_LIMIT", "1")
        .args(["pages.txt", "stdout", "--psm", "6", "--dpi", "300"])
        .args(["-c", "tessedit_do_invert=0", "-c", "tessedit_create_tsv=1"]);
    let mut child = Child::start(
        &mut command,
        Stdio::null(),
        output.try_clone().map_err(scratch_error)?.into(),
    )?;
    let (succeeded, messages) = child.finish(meter, || {
        progress.report(|| format!("Tesseract is reading {} lines of text", pages.len()))
    })?;
    let readings = readings(&written(&mut output, meter.room() as u64)?);
    if succeeded == Some(false) || readings.len() != pages.len() {
        return Err(Error::of(
            ErrorKind::Io,
            format!("Tesseract failed: {}", complaint(&messages)),
        ));
    }
    Ok(readings)
}

/// Each row of the table is a page, a word or something between, and ends with a confidence and a text.
fn readings(table: &str) -> Vec<Reading> {
    let mut pages: Vec<Reading> = Vec::new();
    for row in table.lines() {
        let fields: Vec<&str> = row.split('\t').map(str::trim).collect();
        match (&fields[..], pages.last_mut()) {
            (["1", ..], _) => pages.push(Reading {
                text: String::new(),
                confidence: 100,
            }),
            (["5", .., confidence, word], Some(page)) if !word.is_empty() => {
                page.text += if page.text.is_empty() { "" } else { " " };
                page.text += word;
                page.confidence = page
                    .confidence
                    .min(confidence.parse().unwrap_or(0.0f32) as u8);
            }
            _ => {}
        }
    }
    pages
}
