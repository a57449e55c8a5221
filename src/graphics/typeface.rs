//! The bundled fonts: DejaVu Sans and its bold.

use ab_glyph::{Font, FontRef, GlyphId, OutlinedGlyph, PxScale, ScaleFont, point};
use std::sync::LazyLock;

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Typeface {
    Regular,
    Bold,
}

impl Typeface {
    pub fn font(self) -> &'static FontRef<'static> {
        static FONTS: LazyLock<[FontRef; 2]> = LazyLock::new(|| {
            [dejavu::sans::regular(), dejavu::sans::bold()]
                .map(|data| FontRef::try_from_slice(data).expect("the bundled fonts are valid"))
        });
        &FONTS[self as usize]
    }

    /// `ab_glyph` scales by the height of a line, and everything else by the em.
    pub fn scale(self, size: f32) -> PxScale {
        PxScale::from(
            size * self.font().height_unscaled() / self.font().units_per_em().unwrap_or(2048.0),
        )
    }

    /// Each glyph with the pen's position before and after it.
    fn lay_out(self, text: &str, size: f32) -> impl Iterator<Item = (GlyphId, f32, f32)> {
        let font = self.font().as_scaled(self.scale(size));
        text.chars().scan((0.0, None), move |(pen, previous), c| {
            let glyph = font.glyph_id(if c.is_control() { ' ' } else { c });
            let start = *pen
                + previous
                    .replace(glyph)
                    .map_or(0.0, |previous| font.kern(previous, glyph));
            *pen = start + font.h_advance(glyph);
            Some((glyph, start, *pen))
        })
    }

    pub fn width(self, text: &str, size: f32) -> f32 {
        self.lay_out(text, size).last().map_or(0.0, |(.., end)| end)
    }

    /// The glyphs of a line that are in or near a picture of this width and height.
    pub fn glyphs(
        self,
        text: &str,
        (x, y): (f32, f32),
        size: f32,
        (width, height): (usize, usize),
    ) -> impl Iterator<Item = OutlinedGlyph> {
        let is_near = (-size..height as f32 + 2.0 * size).contains(&y);
        self.lay_out(if is_near { text } else { "" }, size)
            .skip_while(move |&(.., end)| x + end < -size)
            .take_while(move |&(_, start, _)| x + start < width as f32 + size)
            .filter_map(move |(glyph, start, _)| {
                let placed = glyph.with_scale_and_position(self.scale(size), point(x + start, y));
                self.font().outline_glyph(placed)
            })
    }
}
