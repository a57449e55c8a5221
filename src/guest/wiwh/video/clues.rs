//! What the shapes in a caption say by themselves, as a second opinion on Tesseract's reading.

use super::ink::{Blot, Ink, WHITE};
use super::strip::Strip;

/// More blots than this are not lettering, and comparing them would take long.
const MOST_BLOTS: usize = 2000;

#[derive(Default)]
pub(super) struct Clues {
    /// The first character, if it is plainly `+` or `-`.
    pub sign: Option<char>,
    /// The height of each plain upright bar, from the left: an `I` or an `l` in a font with no serifs.
    pub bars: Vec<f32>,
    /// How many dots and accents sit above a letter, and how many of those slant.
    pub marks: usize,
    pub slanted_marks: usize,
    /// Its white reaches the top of the strip, or comes within a space of its side.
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
        blots.retain(|blot| blot.peak == WHITE || !ink.is_on_picture);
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
        // A stop or a comma may sit on a letter of the next line.
        let is_on_baseline = |mark: &Blot| {
            let ends_beside =
                |other: &Blot| (mark.rows.start..=mark.rows.end + 1).contains(&other.rows.end);
            blots
                .iter()
                .filter(|other| other.rows.len() > small && ends_beside(other))
                .count()
                > 2
        };
        let is_mark =
            |mark: &&Blot| blots.iter().any(|below| sits_on(mark, below)) && !is_on_baseline(mark);
        let marks: Vec<&Blot> = blots.iter().filter(is_mark).collect();
        let is_one_line = ink.height < 2 * ink.line_height;
        let bars = blots
            .iter()
            .filter(is_alone)
            .filter_map(|blot| bar_height(ink, blot));
        Self {
            sign: ink.outline().leading_sign(),
            bars: bars.filter(|_| is_one_line).collect(),
            marks: marks.len(),
            slanted_marks: marks.iter().filter(|mark| slants(ink, mark)).count(),
            is_cut: columns.start <= small || columns.end + small >= strip.width || rows.start == 0,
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

/// Whether its columns go with its rows, as in an acute accent and not in a dot.
fn slants(ink: &Ink, blot: &Blot) -> bool {
    let mean = |of: &dyn Fn(f64, f64) -> f64| {
        let (mut sum, mut mass) = (0.0, 0.0);
        for &pixel in &blot.pixels {
            let cover = f64::from(ink.cover[pixel]);
            sum += cover * of((pixel % ink.width) as f64, (pixel / ink.width) as f64);
            mass += cover;
        }
        sum / mass
    };
    let (middle, centre) = (mean(&|x, _| x), mean(&|_, y| y));
    let spread = mean(&|x, _| (x - middle).powi(2)) * mean(&|_, y| (y - centre).powi(2));
    mean(&|x, y| (x - middle) * (y - centre)).abs() > 0.5 * spread.sqrt()
}
