//! Antialiased pictures with text, for shapes, witnesses and videos.

#[cfg(feature = "shapes")]
mod film;
mod typeface;

#[cfg(feature = "shapes")]
pub(crate) use film::film;
pub(crate) use typeface::Typeface;

use crate::sandbox::{MAX_PIXELS, Meter};
use crate::source::{Error, Limit, Result};
use ab_glyph::OutlinedGlyph;
use tiny_skia::{Color, Paint, Pixmap, Rect, Transform};

pub(crate) type Rgb = [u8; 3];

/// Always opaque.
#[derive(Clone)]
pub(crate) struct Picture(pub Pixmap);

pub(crate) fn paint([r, g, b]: Rgb, alpha: u8) -> Paint<'static> {
    let mut paint = Paint::default();
    paint.set_color_rgba8(r, g, b, alpha);
    paint
}

/// Fails unless a picture of this size is allowed.
pub(crate) fn check_size(width: u64, height: u64) -> Result<()> {
    if width.saturating_mul(height) > MAX_PIXELS {
        return Err(Error::limit(
            Limit::Size,
            format!("a picture of {width}×{height} is over the limit of 2^28 pixels"),
        ));
    }
    if width == 0 || height == 0 {
        Err(Error::range(format!(
            "a picture needs a positive size, not {width}×{height}"
        )))
    } else {
        Ok(())
    }
}

pub(crate) fn png_error(error: png::EncodingError) -> Error {
    Error::io("encode the PNG", &error.into())
}

impl Picture {
    pub fn new(width: u64, height: u64, [r, g, b]: Rgb, meter: &Meter) -> Result<Self> {
        check_size(width, height)?;
        meter.reserve((width * height) as usize * 4)?;
        let mut pixmap = Pixmap::new(width as u32, height as u32)
            .ok_or_else(|| Error::range("this picture is too wide"))?;
        for band in pixmap.pixels_mut().chunks_mut(1 << 20) {
            meter.check()?;
            band.fill(Color::from_rgba8(r, g, b, 255).premultiply().to_color_u8());
        }
        Ok(Self(pixmap))
    }

    pub fn size(&self) -> (usize, usize) {
        (self.0.width() as usize, self.0.height() as usize)
    }

    /// `x y width height`, in pixels from the top left.
    pub fn fill_rect(&mut self, [x, y, width, height]: [f32; 4], colour: Rgb) {
        if let Some(rect) = Rect::from_xywh(x, y, width, height) {
            self.0.fill_rect(
                rect,
                &Paint {
                    anti_alias: false,
                    ..paint(colour, 255)
                },
                Transform::identity(),
                None,
            );
        }
    }

    /// Mixes a colour into one pixel, if that is in the picture.
    #[inline]
    pub fn blend(&mut self, x: i64, y: i64, colour: Rgb, coverage: f32) {
        let (width, height) = self.size();
        if (0..width as i64).contains(&x) && (0..height as i64).contains(&y) {
            let pixel = &mut self.0.data_mut()[(y as usize * width + x as usize) * 4..][..3];
            for (channel, ink) in pixel.iter_mut().zip(colour) {
                *channel = (f32::from(*channel)
                    + (f32::from(ink) - f32::from(*channel)) * coverage.min(1.0))
                .round() as u8;
            }
        }
    }

    /// Draws a line of text from the left end of its baseline. `size` is the em, in pixels.
    pub fn text(&mut self, text: &str, origin: (f32, f32), size: f32, face: Typeface, colour: Rgb) {
        for glyph in face.glyphs(text, origin, size, self.size()) {
            self.glyph(&glyph, colour, 1.0);
        }
    }

    pub fn glyph(&mut self, glyph: &OutlinedGlyph, colour: Rgb, opacity: f32) {
        let corner = glyph.px_bounds().min;
        glyph.draw(|column, row, coverage| {
            let (x, y) = (
                corner.x as i64 + i64::from(column),
                corner.y as i64 + i64::from(row),
            );
            self.blend(x, y, colour, coverage.min(1.0) * opacity);
        });
    }

    pub fn rgb(&self) -> impl Iterator<Item = Rgb> {
        self.0
            .data()
            .as_chunks()
            .0
            .iter()
            .map(|&[r, g, b, _]| [r, g, b])
    }

    /// Row by row, each as `0x00RRGGBB`.
    #[cfg(feature = "shapes")]
    pub fn pixels(&self) -> Vec<u32> {
        let pixels = self.0.data().as_chunks().0.iter();
        pixels.map(|&rgba| u32::from_be_bytes(rgba) >> 8).collect()
    }

    pub fn to_png(&self, meter: &Meter) -> Result<Vec<u8>> {
        use std::io::Write;
        let mut file = Vec::new();
        let mut encoder = png::Encoder::new(&mut file, self.0.width(), self.0.height());
        encoder.set_color(png::ColorType::Rgb);
        let mut writer = encoder.write_header().map_err(png_error)?;
        let (mut stream, mut bytes) = (
            writer.stream_writer().map_err(png_error)?,
            self.rgb().flatten().peekable(),
        );
        while bytes.peek().is_some() {
            meter.check()?;
            stream
                .write_all(&bytes.by_ref().take(1 << 16).collect::<Vec<u8>>())
                .map_err(|error| png_error(error.into()))?;
        }
        stream
            .finish()
            .and_then(|()| writer.finish())
            .map_err(png_error)?;
        Ok(file)
    }
}
