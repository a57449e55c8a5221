//! Writes pictures as an animated PNG that plays for ever.

use super::{Picture, png_error};
use crate::source::Result;
use std::ops::Range;

/// The columns and the rows in which two pictures of one size differ. They are never empty.
fn changed(before: &Picture, after: &Picture) -> [Range<usize>; 2] {
    let (width, height) = after.size();
    let (mut low, mut high) = ([width, height], [0, 0]);
    let pixels = before.0.pixels().iter().zip(after.0.pixels());
    for (index, _) in pixels.enumerate().filter(|(_, (old, new))| old != new) {
        for (axis, at) in [index % width, index / width].into_iter().enumerate() {
            (low[axis], high[axis]) = (low[axis].min(at), high[axis].max(at));
        }
    }
    [0, 1].map(|axis| low[axis].min(high[axis])..high[axis] + 1)
}

/// `draw` gives each of the frames in turn, and is told how large the file has grown.
pub(crate) fn film(
    (width, height): (usize, usize),
    (frames, rate): (u32, u16),
    mut draw: impl FnMut(usize) -> Result<Picture>,
) -> Result<Vec<u8>> {
    let file = Growing::default();
    let mut encoder = png::Encoder::new(&file, width as u32, height as u32);
    encoder.set_color(png::ColorType::Rgb);
    encoder.set_animated(frames, 0).map_err(png_error)?;
    encoder.set_frame_delay(1, rate).map_err(png_error)?;
    let (mut writer, mut previous) = (encoder.write_header().map_err(png_error)?, None);
    for _ in 0..frames {
        let size = file.0.borrow().len();
        let picture = draw(size)?;
        let [columns, rows] =
            previous.map_or([0..width, 0..height], |before| changed(&before, &picture));
        let lines = picture
            .0
            .data()
            .as_chunks::<4>()
            .0
            .chunks(width)
            .take(rows.end)
            .skip(rows.start);
        let part = lines.flat_map(|line| &line[columns.clone()]);
        let bytes: Vec<u8> = part.flat_map(|&[r, g, b, _]| [r, g, b]).collect();
        writer
            .reset_frame_position()
            .and_then(|()| writer.set_frame_dimension(columns.len() as u32, rows.len() as u32))
            .and_then(|()| writer.set_frame_position(columns.start as u32, rows.start as u32))
            .and_then(|()| writer.write_image_data(&bytes))
            .map_err(png_error)?;
        previous = Some(picture);
    }
    writer.finish().map_err(png_error)?;
    Ok(file.0.take())
}

/// Bytes that can be counted while the encoder has them.
#[derive(Default)]
struct Growing(std::cell::RefCell<Vec<u8>>);

impl std::io::Write for &Growing {
    fn write(&mut self, bytes: &[u8]) -> std::io::Result<usize> {
        self.0.borrow_mut().write(bytes)
    }

    fn flush(&mut self) -> std::io::Result<()> {
        Ok(())
    }
}
