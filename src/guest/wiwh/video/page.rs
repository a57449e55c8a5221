//! The pictures of a caption that Tesseract is shown.

use super::ink::Ink;
use crate::sandbox::Meter;
use crate::source::Result;

/// Tesseract needs a margin.
const BORDER: usize = 16;
/// It refuses a longer side than 32,767.
const LONGEST: f32 = 8000.0;

/// One way to show a caption. Tesseract's slips depend on it, and the true text does not.
#[derive(Clone, Copy)]
pub(super) struct Treatment {
    /// Of a line, in pixels.
    pub height: f32,
    /// How much wider it is made, beyond that.
    pub stretch: f32,
    /// Below 1 it makes strokes heavier, and above 1 lighter.
    pub gamma: f32,
}

/// Black on white, as a portable graymap.
pub(super) fn draw(ink: &Ink, treatment: Treatment, meter: &Meter) -> Result<Vec<u8>> {
    let zoom = (treatment.height / ink.line_height as f32).min(6.0);
    let zoomed =
        |length: usize, zoom: f32| (length as f32 * zoom).ceil().clamp(1.0, LONGEST) as usize;
    let (width, height) = (
        zoomed(ink.width, zoom * treatment.stretch),
        zoomed(ink.height, zoom),
    );
    let (across, down) = (weights(ink.width, width), weights(ink.height, height));
    let stride = width + 2 * BORDER;
    let mut file = format!("P5 {stride} {} 255\n", height + 2 * BORDER).into_bytes();
    let (header, area) = (file.len(), stride * (height + 2 * BORDER));
    meter.reserve(area)?;
    file.resize(header + area, 255);
    let page = &mut file[header..];
    for (y, rows) in down.iter().enumerate() {
        meter.check()?;
        let column = |x: usize| {
            rows.iter()
                .map(|&(y, weight)| f32::from(ink.cover[y * ink.width + x]) * weight)
                .sum()
        };
        let row: Vec<f32> = (0..ink.width).map(column).collect();
        for (x, columns) in across.iter().enumerate() {
            let cover: f32 = columns.iter().map(|&(x, weight)| row[x] * weight).sum();
            page[(y + BORDER) * stride + x + BORDER] =
                255 - (255.0 * (cover / 255.0).powf(treatment.gamma)) as u8;
        }
    }
    Ok(file)
}

/// For each new pixel along one side, the old ones that it is a blend of.
fn weights(old: usize, new: usize) -> Vec<Vec<(usize, f32)>> {
    let step = old as f32 / new as f32;
    let radius = step.max(1.0);
    let blend = |index: usize| {
        let middle = (index as f32 + 0.5) * step - 0.5;
        let near = (middle - radius).ceil() as usize..old.min((middle + radius) as usize + 1);
        let weight = |at: usize| (1.0 - (at as f32 - middle).abs() / radius).max(0.0);
        let total: f32 = near.clone().map(weight).sum();
        near.map(|at| (at, weight(at) / total)).collect()
    };
    (0..new).map(blend).collect()
}
