//! Asks ffprobe what a video is, and refuses one that cannot hold exact colours.

use super::child::{Child, complaint};
use super::ffmpeg::reading;
use super::{bad_video, check_frame_size};
use crate::sandbox::Meter;
use crate::source::Result;
use std::path::Path;

const ALWAYS_LOSSLESS: &[&str] = &[
    "ffv1", "qtrle", "rawvideo", "png", "apng", "bmp", "tiff", "gif", "huffyuv", "ffvhuff",
    "utvideo", "magicyuv", "lagarith", "zlib", "zmbv", "tscc", "msrle", "flashsv", "r210",
];
/// Codecs that may be lossless, each with the header field and value that say that they are.
const SOMETIMES_LOSSLESS: &[(&str, &str, &str)] = &[
    ("h264", "qpprime_y_zero_transform_bypass_flag", "= 1"),
    ("hevc", "transquant_bypass_enabled_flag", "= 1"),
    ("vp9", "base_q_idx", "= 0"),
    ("av1", "base_q_idx", "= 0"),
];

/// HEVC has that flag even if only some blocks are lossless. This level marks a stream where all are.
const HEVC_LOSSLESS_LEVEL: &str = "255";

/// The width and height of its frames, once they are turned as the file says that they should be.
pub(super) fn size(path: &Path, meter: &Meter) -> Result<(usize, usize)> {
    // The rotation is among the side data. ffprobe 4.4 has a name only for the whole list of that.
    let entries = "stream=codec_name,pix_fmt,width,height,level:stream_side_data_list";
    let mut command = reading("ffprobe", "error", path)?;
    command
        .args(["-select_streams", "V:0", "-show_entries", entries])
        .args(["-of", "default=noprint_wrappers=1"]);
    let (succeeded, facts, messages) = Child::run(&mut command, meter)?;
    let succeeded = succeeded != Some(false);
    let fact = |name: &str| {
        facts
            .lines()
            .find_map(|line| line.strip_prefix(name)?.strip_prefix('='))
            .unwrap_or_default()
    };
    let (codec, format) = (fact("codec_name"), fact("pix_fmt"));
    if !succeeded || codec.is_empty() || format == "unknown" {
        let reason = if succeeded && messages.is_empty() {
            "it has no pictures"
        } else {
            complaint(&messages)
        };
        return Err(bad_video(format!(
            "this is not a whole Matroska, WebM, AVI, QuickTime or GIF video: {reason}"
        )));
    }
    // Some versions of ffmpeg report grey H.264 as YUV of full range.
    let is_grey = (codec, format) == ("h264", "yuvj420p")
        && has_header("chroma_format_idc", "= 0", path, meter)?;
    let fault = if !is_exact(format) && !is_grey {
        Some("does not hold exact RGB colours")
    } else if (codec == "hevc" && fact("level") != HEVC_LOSSLESS_LEVEL)
        || !is_lossless(codec, path, meter)?
    {
        Some("is lossy")
    } else {
        None
    };
    if let Some(fault) = fault {
        let help = "encode the original frames with `ffmpeg … -c:v ffv1 -pix_fmt bgr0 program.mkv`, or with `-c:v libx264rgb -qp 0` for MP4";
        let problem = format!(
            "a WIWH video must be lossless RGB or grey, and this one ({codec}, {format}) {fault}"
        );
        return Err(bad_video(problem).with_help(help));
    }
    let [width, height] = ["width", "height"].map(|side| fact(side).parse().unwrap_or(0));
    check_frame_size(width, height, meter)?;
    match fact("rotation").parse::<i64>().unwrap_or(0) {
        degrees if degrees % 180 == 0 => Ok((width as usize, height as usize)),
        degrees if degrees % 90 == 0 => Ok((height as usize, width as usize)),
        degrees => Err(bad_video(format!(
            "this video is to be shown turned by {degrees}°, which would blur its pixels"
        ))),
    }
}

fn is_exact(format: &str) -> bool {
    let has = |parts: &[&str]| parts.iter().any(|part| format.contains(part));
    let is_grey = ["gray", "ya8", "ya16", "mono"]
        .iter()
        .any(|grey| format.starts_with(grey));
    let is_full_rgb =
        has(&["rgb", "bgr", "gbr"]) && !has(&["555", "565", "444", "rgb8", "bgr8", "4_byte"]);
    is_grey || is_full_rgb || format == "pal8"
}

fn is_lossless(codec: &str, path: &Path, meter: &Meter) -> Result<bool> {
    let Some((_, field, value)) = SOMETIMES_LOSSLESS.iter().find(|(name, ..)| *name == codec)
    else {
        return Ok(ALWAYS_LOSSLESS.contains(&codec));
    };
    has_header(field, value, path, meter)
}

fn has_header(field: &str, value: &str, path: &Path, meter: &Meter) -> Result<bool> {
    let mut command = reading("ffmpeg", "info", path)?;
    command.args("-map 0:V:0 -c copy -bsf:v trace_headers -frames:v 1 -f null -".split(' '));
    let (.., headers) = Child::run(&mut command, meter)?;
    Ok(headers
        .lines()
        .any(|line| line.contains(field) && line.trim_end().ends_with(value)))
}
