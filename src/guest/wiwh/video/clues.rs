//! What the shapes in a caption say by themselves, as a second opinion on Tesseract's reading.

use super::ink::{Blot, Ink};
use super::strip::Strip;

/// More blots than this are not lettering, and comparing them would take long.
const MOST_BLOTS: usize = 2000;

#[derive(Default)]
pub(super) struct Clues {
    /// The first character, if it is plainly `+` or `-`.
    pub sign: Option<char>,
    /// The height of each plain upright bar, from the left: an `I` or an `l` in a font with no serifs.
    pub bars: Vec<f32>,
    /// How many dots and accents sit above another shape.
    pub marks: usize,
    /// Its white reaches the top or a side of the strip.
    pub is_cut: bool,
}

impl Clues {
    pub fn of(ink: &Ink, strip: &Strip) -> Self {
        let (columns, rows) = strip
            .extent(0..strip.width, 0..strip.height)
            .unwrap_or_default();
        let mut blots = Some(ink.blots())
            .filter(|all| all.len() <= MOST_BLOTS)
            .unwrap_or_default();
        blots.sort_by_key(|blot| blot.columns.start);
        let small = ink.line_height / 3;
        let sits_on = |mark: &Blot, below: &Blot| {
            mark.rows.len() <= small
                && below.rows.len() > small
                && (mark.rows.end..=mark.rows.end + small).contains(&below.rows.start)
                && mark.columns.start < below.columns.end
                && below.columns.start < mark.columns.end
        };
        // The stems of `i` and `!` are not bars.
        let is_alone = |blot: &&Blot| {
            let middle = blot.columns.start.midpoint(blot.columns.end);
            !blots
                .iter()
                .any(|other| other.rows.len() <= small && other.columns.contains(&middle))
        };
        let is_one_line = ink.height < 2 * ink.line_height;
        let bars = blots
            .iter()
            .filter(is_alone)
            .filter_map(|blot| bar_height(ink, blot));
        Self {
            sign: ink.outline().leading_sign(),
            bars: bars.filter(|_| is_one_line).collect(),
            marks: blots
                .iter()
                .filter(|mark| blots.iter().any(|below| sits_on(mark, below)))
                .count(),
            is_cut: columns.start == 0 || columns.end == strip.width || rows.start == 0,
        }
    }
}

/// To a fraction of a pixel, if the blot is tall and is as wide in each row as in any other.
fn bar_height(ink: &Ink, blot: &Blot) -> Option<f32> {
    let mut widths = vec![0.0; blot.rows.len()];
    for &pixel in &blot.pixels {
        widths[pixel / ink.width - blot.rows.start] += f32::from(ink.cover[pixel]) / 255.0;
    }
    let widest = widths.iter().copied().fold(0.0, f32::max);
    let is_even = widths
        .get(1..widths.len() - 1)?
        .iter()
        .all(|&width| width > 0.9 * widest);
    let is_tall = 2 * blot.rows.len() > ink.line_height && blot.rows.len() > 3 * blot.columns.len();
    (is_even && is_tall).then(|| widths.iter().sum::<f32>() / widest)
}
