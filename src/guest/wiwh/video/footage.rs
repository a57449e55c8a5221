//! Frames stream past. What is kept is a cue for each stretch of like ones, and each distinct caption.

use super::census::Census;
use super::clues::Clues;
use super::ink::Ink;
use super::strip::Strip;
use super::tesseract::Batch;
use super::verdict::Caption;
use super::{Frame, fingerprint, lettering};
use crate::guest::wiwh::frame::Corner;
use crate::sandbox::{Access, Meter};
use crate::source::Result;
use rustc_hash::FxHashMap;
use std::ops::Range;

/// Frames in a row that say the same thing.
pub(super) struct Cue {
    /// Counted from 1.
    pub frames: Range<u64>,
    /// Only if its first pixel has a meaning.
    pub corner: Option<Box<Corner>>,
    /// An index into the captions.
    pub caption: usize,
}

pub(super) struct Footage {
    pub count: u64,
    pub cues: Vec<Cue>,
    /// The first is the lack of one.
    pub captions: Vec<Caption>,
    pub batch: Batch,
    pub census: Census,
    known: FxHashMap<[u64; 2], usize>,
    /// Frames that may become commands.
    cued: usize,
}

impl Footage {
    pub fn new() -> Self {
        Self {
            count: 0,
            cues: Vec::new(),
            captions: vec![Caption::Exact(String::new())],
            batch: Batch::default(),
            census: Census::default(),
            known: FxHashMap::default(),
            cued: 0,
        }
    }

    pub fn add(&mut self, frame: &Frame, access: &Access, meter: &Meter) -> Result<()> {
        self.count += 1;
        meter.check()?;
        meter.reserve(self.cued * 512)?;
        if let [left, right] = frame.bottom_corners()
            && left != right
        {
            self.census.note_unlike_corners(frame);
            return Ok(());
        }
        let corner = Some(frame.corner())
            .filter(Corner::has_meaning)
            .map(Box::new);
        let strip = Strip::of(frame).filter(|_| !corner.as_deref().is_some_and(Corner::is_call));
        let caption = match strip {
            Some(strip) => self.caption(frame, &strip, access, meter)?,
            None if corner.is_some() => 0,
            None => {
                // It matters only if no frame counts.
                if self.cues.is_empty() {
                    self.census.note_no_white(frame);
                }
                return Ok(());
            }
        };
        self.cued += 1;
        match self.cues.last_mut() {
            Some(cue)
                if (cue.frames.end, cue.caption) == (self.count, caption)
                    && cue.corner == corner =>
            {
                cue.frames.end += 1;
            }
            _ => self.cues.push(Cue {
                frames: self.count..self.count + 1,
                corner,
                caption,
            }),
        }
        Ok(())
    }

    fn caption(
        &mut self,
        frame: &Frame,
        strip: &Strip,
        access: &Access,
        meter: &Meter,
    ) -> Result<usize> {
        let (white, next) = (strip.fingerprint(), self.captions.len());
        if let Some(&index) = self.known.get(&white) {
            return Ok(index);
        }
        if let Some(text) = lettering::read(strip) {
            self.captions.push(Caption::Exact(text));
            self.known.insert(white, next);
            return Ok(next);
        }
        // Two captions may have the same pure white, and differ in their thin strokes.
        let whole = fingerprint(frame.bottom_quarter().as_flattened());
        if let Some(&index) = self.known.get(&whole) {
            return Ok(index);
        }
        meter.reserve(strip.white.len() * 24)?;
        let ink = Ink::of(frame, strip);
        let print = if ink.is_on_picture {
            white
        } else {
            fingerprint(&ink)
        };
        let index = *self.known.entry(print).or_insert(next);
        self.known.insert(whole, index);
        if index == next {
            let clues = Clues::of(&ink, strip);
            self.batch.add(ink, next, access)?;
            self.captions.push(Caption::Recognised(Vec::new(), clues));
        }
        Ok(index)
    }
}
