//! Animated PNG, and folders of PNG frames. They need nothing installed.

use super::{
    DrawFrame, FRAME_SECONDS, Frame, OnFrame, bad_video, check_frame_size, extension, in_file,
};
use crate::graphics::png_error;
use crate::platform::fs::File;
use crate::sandbox::{Access, Granted, Meter};
use crate::source::{Error, Result};
use png::{BlendOp, DisposeOp, FrameControl, Transformations};
use std::io::{BufReader, BufWriter, Write};
use std::path::Path;
use std::slice::ChunksExact;

/// A longer film is compressed for speed, not for size.
const SHORT_FILM: usize = 300;

fn damaged(error: png::DecodingError) -> Error {
    bad_video(format!("this PNG is truncated or damaged: {error}"))
}

pub(super) fn read_file(file: &Granted, meter: &mut Meter, on_frame: OnFrame) -> Result<()> {
    let file = file.open()?;
    let mut decoder = png::Decoder::new_with_limits(
        BufReader::new(file),
        png::Limits {
            bytes: meter.room(),
        },
    );
    decoder.set_transformations(Transformations::normalize_to_color8());
    decoder.set_ignore_text_chunk(true);
    decoder.set_ignore_iccp_chunk(true);
    let (width, height) = decoder.read_header_info().map_err(damaged)?.size();
    check_frame_size(width.into(), height.into(), meter)?;
    let mut reader = decoder.read_info().map_err(damaged)?;
    let mut buffer = vec![0; reader.output_buffer_size().unwrap_or_default()];
    let count = reader
        .info()
        .animation_control
        .map(|animation| animation.num_frames);
    // A still image may come first, for viewers that do not animate. It is not a frame.
    if count.is_some() && reader.info().frame_control.is_none() {
        reader.next_frame(&mut buffer).map_err(damaged)?;
    }
    let mut canvas = Canvas::new(width as usize, height as usize);
    for _ in 0..count.unwrap_or(1) {
        let output = reader.next_frame(&mut buffer).map_err(damaged)?;
        let control = reader
            .info()
            .frame_control
            .filter(|_| count.is_some())
            .unwrap_or(FrameControl {
                width,
                height,
                ..FrameControl::default()
            });
        let kept = (control.dispose_op == DisposeOp::Previous).then(|| canvas.rgba.clone());
        let samples = output.color_type.samples();
        // The decoder spreads an interlaced part of a frame over rows as wide as the whole.
        let stride = if reader.info().interlaced {
            width as usize * samples
        } else {
            output.line_size
        };
        canvas.paint(&control, buffer.chunks_exact(stride), samples);
        on_frame(
            Frame {
                width: canvas.width,
                height: height as usize,
                rgb: canvas.shown(&control).as_flattened(),
            },
            meter,
        )?;
        if control.dispose_op != DisposeOp::None {
            canvas.dispose(&control, kept);
        }
    }
    reader.finish().map_err(damaged)
}

/// What an animation has drawn so far, and how that looks over black.
struct Canvas {
    width: usize,
    rgba: Vec<[u8; 4]>,
    rgb: Vec<[u8; 3]>,
}

impl Canvas {
    fn new(width: usize, height: usize) -> Self {
        Self {
            width,
            rgba: vec![[0; 4]; width * height],
            rgb: vec![[0; 3]; width * height],
        }
    }

    /// The range of each row of a frame. The decoder has checked that it lies inside.
    fn rows(&self, control: &FrameControl) -> impl Iterator<Item = std::ops::Range<usize>> + use<> {
        let (stride, left, width) = (
            self.width,
            control.x_offset as usize,
            control.width as usize,
        );
        (control.y_offset as usize..)
            .take(control.height as usize)
            .map(move |y| y * stride + left..y * stride + left + width)
    }

    fn paint(&mut self, control: &FrameControl, sources: ChunksExact<u8>, samples: usize) {
        for (row, source) in self.rows(control).zip(sources) {
            let row = &mut self.rgba[row];
            if samples == 3 {
                row.iter_mut()
                    .zip(source.as_chunks().0)
                    .for_each(|(below, &[r, g, b])| *below = [r, g, b, 255]);
                continue;
            }
            for (below, pixel) in row.iter_mut().zip(source.chunks_exact(samples)) {
                let pixel = match *pixel {
                    [r, g, b, alpha] => [r, g, b, alpha],
                    [grey, alpha] => [grey, grey, grey, alpha],
                    _ => [pixel[0], pixel[0], pixel[0], 255],
                };
                *below = if control.blend_op == BlendOp::Over {
                    over(pixel, *below)
                } else {
                    pixel
                };
            }
        }
    }

    fn shown(&mut self, changed: &FrameControl) -> &[[u8; 3]] {
        for row in self.rows(changed) {
            for (shown, &[r, g, b, alpha]) in self.rgb[row.clone()].iter_mut().zip(&self.rgba[row])
            {
                *shown = if alpha == 255 {
                    [r, g, b]
                } else {
                    [r, g, b].map(|level| (u16::from(level) * u16::from(alpha) / 255) as u8)
                };
            }
        }
        &self.rgb
    }

    fn dispose(&mut self, control: &FrameControl, previous: Option<Vec<[u8; 4]>>) {
        match previous {
            Some(previous) => self.rgba = previous,
            None => self
                .rows(control)
                .for_each(|row| self.rgba[row].fill([0; 4])),
        }
        self.shown(control);
    }
}

fn over(above: [u8; 4], below: [u8; 4]) -> [u8; 4] {
    let (own, through) = (
        u32::from(above[3]) * 255,
        u32::from(below[3]) * u32::from(255 - above[3]),
    );
    let mix = |channel: usize| {
        ((u32::from(above[channel]) * own + u32::from(below[channel]) * through)
            / (own + through).max(1)) as u8
    };
    [mix(0), mix(1), mix(2), ((own + through) / 255) as u8]
}

/// Orders names as people do: runs of digits by their values, and letters without case.
fn natural_key(name: &str) -> Vec<(bool, usize, Vec<u8>)> {
    let name = crate::source::fold_case(name);
    let run = |run: &[u8]| match run[0].is_ascii_digit() {
        true => run
            .iter()
            .skip_while(|&&digit| digit == b'0')
            .copied()
            .collect::<Vec<u8>>(),
        false => run.to_vec(),
    };
    let runs = name
        .as_bytes()
        .chunk_by(|a, b| a.is_ascii_digit() == b.is_ascii_digit());
    runs.map(|part| (!part[0].is_ascii_digit(), run(part)))
        .map(|(is_text, run)| (is_text, if is_text { 0 } else { run.len() }, run))
        .collect()
}

pub(super) fn read_folder(
    folder: &Path,
    access: &Access,
    meter: &mut Meter,
    on_frame: OnFrame,
) -> Result<()> {
    let mut names = access.readable(folder)?.names()?;
    // Hidden files include the `._` companions that macOS leaves on other file systems.
    names.retain(|name| {
        extension(name.as_ref()) == "png" && !name.as_encoded_bytes().starts_with(b".")
    });
    names.sort_by_cached_key(|name| {
        (
            natural_key(&Path::new(name).with_extension("").to_string_lossy()),
            name.clone(),
        )
    });
    if names.is_empty() {
        return Err(bad_video("expected PNG frames in this folder, found none"));
    }
    names.iter().try_for_each(|name| {
        read_file(&access.readable(&folder.join(name))?, meter, on_frame)
            .map_err(|error| in_file(error, name.as_ref()))
    })
}

pub(super) fn write(
    scratch: &File,
    (width, height): (usize, usize),
    count: usize,
    meter: &mut Meter,
    draw: DrawFrame,
) -> Result<()> {
    let mut file = BufWriter::new(scratch);
    let mut encoder = png::Encoder::new(&mut file, width as u32, height as u32);
    encoder.set_color(png::ColorType::Rgb);
    encoder.set_compression(if count <= SHORT_FILM {
        png::Compression::Balanced
    } else {
        png::Compression::Fast
    });
    encoder
        .set_animated(count as u32, 0)
        .and_then(|()| encoder.set_frame_delay(FRAME_SECONDS.0, FRAME_SECONDS.1))
        .map_err(png_error)?;
    let (mut writer, mut previous) = (encoder.write_header().map_err(png_error)?, Vec::new());
    for index in 0..count {
        // Only the rows from the first that changed to the last are stored.
        let (frame, stride) = (draw(index, meter)?, width * 3);
        let differs = |y: &usize| {
            previous.get(y * stride..(y + 1) * stride) != Some(&frame[y * stride..(y + 1) * stride])
        };
        let (top, bottom) = (
            (0..height).find(differs).unwrap_or(0),
            (0..height).rfind(differs).unwrap_or(0) + 1,
        );
        writer
            .reset_frame_position()
            .and_then(|()| writer.set_frame_dimension(width as u32, (bottom - top) as u32))
            .map_err(png_error)?;
        writer
            .set_frame_position(0, top as u32)
            .and_then(|()| writer.write_image_data(&frame[top * stride..bottom * stride]))
            .map_err(png_error)?;
        previous = frame;
    }
    writer.finish().map_err(png_error)?;
    file.flush().map_err(|error| png_error(error.into()))
}
