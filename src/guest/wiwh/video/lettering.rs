//! The encoder's lettering, which is read back exactly by matching its glyphs.
//!
//! Videos that were written before must stay readable, so nothing here may change: the sizes, the
//! alphabet and its order, the gaps. `tests/fixtures/alphabet.apng` holds it to that.
//!
//! A glyph is a run of columns with no two blank ones together. The gap before it is `GAP` columns,
//! plus `SPACE` for each space, plus its rank among the characters that look exactly like it. A
//! character outside the alphabet is spelled out as `⟦hex⟧`.

use super::strip::Strip;
use crate::graphics::{Picture, Typeface};
use ab_glyph::{Font, point};
use rustc_hash::FxHashMap;
use std::sync::OnceLock;

const SIZES: [usize; 3] = [26, 18, 13];
pub(super) const MARGIN: usize = 28;
const GAP: usize = 2;
const SPACE: usize = 7;
/// Rows of the strip that stay clear, above and below the text.
const PADDING: usize = 6;
const ASCII: &[(char, char)] = &[('!', '~')];
const OTHERS: &[(char, char)] = &[
    ('⟦', '⟧'),
    ('¡', '¬'),
    ('®', 'ɏ'),
    ('Ά', 'ώ'),
    ('Ѐ', 'џ'),
    ('‐', '…'),
    ('€', '€'),
    ('♩', '♯'),
];

struct Glyph {
    /// Each column's coverage from the top of the line. From `WHITE` up, a pixel is pure white.
    columns: Vec<Vec<u8>>,
    rank: usize,
}

const WHITE: u8 = 128;

fn mask(column: &[u8]) -> u64 {
    column.iter().rev().fold(0, |bits, &coverage| {
        bits << 1 | u64::from(coverage >= WHITE)
    })
}

fn line_height(size: usize) -> usize {
    size * 4 / 3 + 1
}

#[derive(Default)]
struct Alphabet {
    glyphs: FxHashMap<char, Glyph>,
    by_shape: FxHashMap<Vec<u64>, Vec<char>>,
}

impl Alphabet {
    /// Most programs need only ASCII, which is quicker to draw. It comes first in both.
    fn get(size: usize, whole: bool) -> &'static Self {
        static ALPHABETS: [[OnceLock<Alphabet>; 2]; SIZES.len()] =
            [const { [const { OnceLock::new() }; 2] }; SIZES.len()];
        let index = SIZES.iter().position(|&known| known == size).unwrap_or(0);
        ALPHABETS[index][usize::from(whole)].get_or_init(|| {
            let mut alphabet = Self::default();
            let ranges = ASCII.iter().chain(OTHERS.iter().filter(|_| whole));
            ranges
                .flat_map(|&(first, last)| first..=last)
                .for_each(|c| _ = alphabet.add(c, size));
            alphabet
        })
    }

    fn add(&mut self, c: char, size: usize) -> Option<()> {
        let face = Typeface::Bold;
        let id = Some(face.font().glyph_id(c)).filter(|id| id.0 != 0)?;
        let outline = face.font().outline_glyph(
            id.with_scale_and_position(face.scale(size as f32), point(0.0, size as f32 + 1.0)),
        )?;
        let bounds = outline.px_bounds();
        let mut columns = vec![vec![0u8; line_height(size)]; bounds.width() as usize];
        outline.draw(|x, y, coverage| {
            let row = usize::try_from(i64::from(y) + bounds.min.y as i64).ok();
            if let Some(pixel) = row.and_then(|row| columns[x as usize].get_mut(row)) {
                *pixel = (coverage * 255.0) as u8;
            }
        });
        columns.dedup_by(|next, previous| mask(next) == 0 && mask(previous) == 0);
        let columns = columns[columns.iter().position(|column| mask(column) != 0)?
            ..=columns.iter().rposition(|column| mask(column) != 0)?]
            .to_vec();
        let alike = self
            .by_shape
            .entry(columns.iter().map(|column| mask(column)).collect())
            .or_default();
        let rank = Some(alike.len()).filter(|&rank| rank < SPACE)?;
        alike.push(c);
        self.glyphs.insert(c, Glyph { columns, rank });
        Some(())
    }
}

/// Text that has been broken into lines: each glyph with its line and its first column.
pub(super) struct Caption {
    size: usize,
    glyphs: Vec<(&'static Glyph, usize, usize)>,
}

/// The first row of a block of lines, which is centred in the strip.
fn top(strip_height: usize, lines: usize, size: usize) -> Option<usize> {
    Some(
        strip_height
            .checked_sub(lines * line_height(size))
            .filter(|&spare| spare >= 2 * PADDING)?
            / 2,
    )
}

impl Caption {
    /// On one line if it can be, and as large as it can be. `None` if it does not fit.
    pub fn new(text: &str, width: usize, strip_height: usize) -> Option<Self> {
        let attempts = [
            (SIZES[0], 1),
            (SIZES[1], 1),
            (SIZES[1], usize::MAX),
            (SIZES[2], usize::MAX),
        ];
        let fits = |caption: &Self, most: usize| {
            caption.lines() <= most && top(strip_height, caption.lines(), caption.size).is_some()
        };
        attempts.into_iter().find_map(|(size, most)| {
            Self::set(text, size, width).filter(|caption| fits(caption, most))
        })
    }

    fn set(text: &str, size: usize, width: usize) -> Option<Self> {
        let alphabet = Alphabet::get(
            size,
            !text.bytes().all(|byte| (b' '..=b'~').contains(&byte)),
        );
        let (mut glyphs, mut line, mut x, mut spaces) = (Vec::new(), 0, MARGIN, 0);
        for c in text.chars() {
            let spelled = match c {
                ' ' if spaces < 8 => {
                    spaces += 1;
                    continue;
                }
                _ if alphabet.glyphs.contains_key(&c) && !matches!(c, '⟦' | '⟧') => {
                    c.to_string()
                }
                _ => format!("⟦{:X}⟧", u32::from(c)),
            };
            for c in spelled.chars() {
                let glyph = alphabet
                    .glyphs
                    .get(&c)
                    .or_else(|| Alphabet::get(size, true).glyphs.get(&c))?;
                let gap = GAP + std::mem::take(&mut spaces) * SPACE + glyph.rank;
                if x + gap + glyph.columns.len() > width - MARGIN {
                    (line, x) = (line + 1, MARGIN);
                }
                glyphs.push((glyph, line, x + gap));
                x += gap + glyph.columns.len();
            }
        }
        Some(Self { size, glyphs })
    }

    fn lines(&self) -> usize {
        self.glyphs.last().map_or(0, |&(_, line, _)| line + 1)
    }

    /// The edges are smoothed with greys, which the reader drops.
    pub fn draw(&self, picture: &mut Picture) {
        let height = picture.size().1;
        let top = height - height / 4 + top(height / 4, self.lines(), self.size).unwrap_or(0);
        for &(glyph, line, left) in &self.glyphs {
            for (x, column) in (left..).zip(&glyph.columns) {
                for (y, &coverage) in (top + line * line_height(self.size)..).zip(column) {
                    picture.blend(
                        x as i64,
                        y as i64,
                        [255; 3],
                        if coverage >= WHITE {
                            1.0
                        } else {
                            f32::from(coverage) / 200.0
                        },
                    );
                }
            }
        }
    }
}

/// The text, if every white pixel belongs to a glyph that the encoder would have put there.
pub(super) fn read(strip: &Strip) -> Option<String> {
    let (columns, rows) = strip.extent(0..strip.width, 0..strip.height)?;
    let layouts = || {
        SIZES
            .into_iter()
            .flat_map(|size| {
                // The white rows reach into the first line and the last, which leaves few counts possible.
                let least = rows.len().div_ceil(line_height(size));
                (least..=least + 1)
                    .filter_map(move |lines| Some((size, lines, top(strip.height, lines, size)?)))
            })
            .filter(|&(size, lines, top)| {
                top <= rows.start && rows.end <= top + lines * line_height(size)
            })
    };
    // Text always starts at the margin, so most other videos are turned away without drawing a glyph.
    if !(MARGIN + GAP..MARGIN + GAP + SPACE).contains(&columns.start) {
        return None;
    }
    let attempt = |whole: bool, (size, lines, top): (usize, usize, usize)| {
        let mut text = String::new();
        (0..lines).try_for_each(|line| {
            read_line(
                strip,
                top + line * line_height(size),
                size,
                Alphabet::get(size, whole),
                &mut text,
            )
        })?;
        unspell(&text)
    };
    [false, true]
        .into_iter()
        .find_map(|whole| layouts().find_map(|layout| attempt(whole, layout)))
}

fn read_line(
    strip: &Strip,
    top: usize,
    size: usize,
    alphabet: &Alphabet,
    text: &mut String,
) -> Option<()> {
    let mut columns = vec![0u64; strip.width];
    for row in 0..line_height(size) {
        columns
            .iter_mut()
            .zip(strip.row(top + row))
            .for_each(|(column, &white)| *column |= u64::from(white) << row);
    }
    let mut rest = &columns[MARGIN..];
    while let Some(gap) = rest.iter().position(|&column| column != 0) {
        rest = &rest[gap..];
        let length = rest.array_windows().position(|pair| *pair == [0, 0])?;
        let extra = gap.checked_sub(GAP)?;
        text.extend(std::iter::repeat_n(' ', extra / SPACE));
        text.push(*alphabet.by_shape.get(&rest[..length])?.get(extra % SPACE)?);
        rest = &rest[length..];
    }
    Some(())
}

fn unspell(text: &str) -> Option<String> {
    let mut parts = text.split('⟦');
    let mut plain = parts.next()?.to_owned();
    for part in parts {
        let (hex, rest) = part.split_once('⟧')?;
        plain.push(char::from_u32(u32::from_str_radix(hex, 16).ok()?)?);
        plain.push_str(rest);
    }
    Some(plain)
}
