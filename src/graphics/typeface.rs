//! The bundled fonts: DejaVu Sans and its bold.

use ab_glyph::{Font, FontRef, GlyphId, PxScale, ScaleFont, point};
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

    /// Calls `plot` with each pixel's coverage, for the glyphs that are near the `visible` area.
    pub(super) fn draw(
        self,
        text: &str,
        (x, y): (f32, f32),
        size: f32,
        visible: (f32, f32),
        mut plot: impl FnMut(i64, i64, f32),
    ) {
        if !(-size..visible.1 + 2.0 * size).contains(&y) {
            return;
        }
        let glyphs = self
            .lay_out(text, size)
            .skip_while(|&(.., end)| x + end < -size)
            .take_while(|&(_, start, _)| x + start < visible.0 + size);
        for (glyph, start, _) in glyphs {
            let Some(outline) = self.font().outline_glyph(
                glyph.with_scale_and_position(self.scale(size), point(x + start, y)),
            ) else {
                continue;
            };
            let corner = outline.px_bounds().min;
            outline.draw(|column, row, coverage| {
                plot(
                    corner.x as i64 + i64::from(column),
                    corner.y as i64 + i64::from(row),
                    coverage,
                )
            });
        }
    }
}
