//! Why the frames that hold no command do not.

use super::{Frame, bad_video};
use crate::source::Error;

/// Colours this close, in each channel, were probably the same before lossy coding.
const NEAR: u8 = 12;
/// A level from which a colour passes for white.
const PALE: u8 = 200;

#[derive(Default)]
pub(super) struct Census {
    /// Frames whose bottom corners differ, and those among them where they only just do.
    unlike: u64,
    nearly_alike: u64,
    first_corners: [u32; 2],
    /// The other frames that were passed over, and the palest colour in their bottom quarters.
    blank: u64,
    palest: [u8; 3],
    size: (usize, usize),
}

impl Census {
    pub fn note_unlike_corners(&mut self, frame: &Frame) {
        let corners = frame.bottom_corners();
        let [left, right] = corners.map(u32::to_be_bytes);
        if self.unlike == 0 {
            self.first_corners = corners;
        }
        self.unlike += 1;
        self.nearly_alike += u64::from(left.iter().zip(right).all(|(a, b)| a.abs_diff(b) <= NEAR));
        self.size = (frame.width, frame.height);
    }

    pub fn note_no_white(&mut self, frame: &Frame) {
        let colours = frame.bottom_quarter().iter().chain([&self.palest]);
        self.palest = *colours
            .max_by_key(|&&[r, g, b]| r.min(g).min(b))
            .unwrap_or(&[0; 3]);
        self.blank += 1;
    }

    /// The encoder makes nothing but its two title cards of a program with no commands.
    pub fn is_empty_film(&self) -> bool {
        (self.unlike, self.blank, self.size) == (2, 0, super::artwork::SIZE)
            && self.first_corners[1].to_be_bytes()[1..] == super::artwork::NIGHT
    }

    /// Whether something was passed over that looks like a caption.
    fn has_near_miss(&self) -> bool {
        self.nearly_alike > 0 || self.palest.iter().all(|&level| level >= PALE)
    }

    pub fn explain(&self) -> Error {
        let frames = |count: u64| format!("{count} frame{}", if count == 1 { "" } else { "s" });
        let ([left, right], [r, g, b]) = (self.first_corners, self.palest);
        let mut reasons = Vec::new();
        if self.unlike > 0 {
            let count = frames(self.unlike);
            reasons.push(format!(
                "in {count} the two bottom corners differ, as #{left:06X} and #{right:06X}"
            ));
        }
        if self.blank > 0 {
            let count = frames(self.blank);
            reasons.push(format!("in {count} the bottom quarter has no pure white, and its palest colour is #{r:02X}{g:02X}{b:02X}"));
        }
        if reasons.is_empty() {
            reasons.push("no text was found in any".to_owned());
        }
        let help = match self.has_near_miss() {
            true => {
                "lossy coding at any stage, or a pass through YUV, shifts colours like this; a caption must be exactly #FFFFFF, between corners that are exactly alike"
            }
            false => {
                "a caption is pure white (#FFFFFF), in the bottom quarter of a frame whose bottom corners have one colour"
            }
        };
        bad_video(format!("no frame holds a command: {}", reasons.join("; "))).with_help(help)
    }
}
