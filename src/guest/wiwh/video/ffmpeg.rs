//! Reads and writes lossless video through the `ffmpeg` program.

use super::child::{Child, complaint, receive, require};
use super::{DrawFrame, FRAME_SECONDS, Frame, OnFrame, bad_video, container, extension, probe};
use crate::guest::signals::silence_sigpipe;
use crate::sandbox::{Access, Meter};
use crate::source::{Error, ErrorKind, Result};
use std::ffi::OsString;
use std::io::{Read, Write};
use std::path::Path;
use std::process::{Command, Stdio};
use std::sync::mpsc;

/// With `file:` before an absolute path, no name can be taken for an option or a URL.
fn local(path: &Path) -> Result<OsString> {
    let mut name = OsString::from("file:");
    name.push(std::path::absolute(path).map_err(|error| Error::io("find it", &error))?);
    Ok(name)
}

/// Only plain containers are opened: not playlists or image patterns, which name other files.
pub(super) fn reading(program: &str, level: &str, path: &Path) -> Result<Command> {
    let mut command = Command::new(program);
    command.args([
        "-hide_banner",
        "-v",
        level,
        "-protocol_whitelist",
        "file",
        "-format_whitelist",
        "matroska,avi,mov,gif",
    ]);
    command
        .args(if program == "ffmpeg" {
            &["-nostdin"][..]
        } else {
            &[]
        })
        .arg("-i")
        .arg(local(path)?);
    Ok(command)
}

/// The option for "frame for frame", which ffmpeg 5.1 renamed. That has libavformat 59.27.
fn sync_option(meter: &Meter) -> Result<&'static str> {
    let (_, about, _) = Child::run(Command::new("ffmpeg").arg("-version"), meter)?;
    let version_after = |name: &str| {
        let text = about.lines().find_map(|line| line.strip_prefix(name))?;
        let mut parts = text.trim_start_matches([' ', 'n']).split('.').map(|part| {
            let digits = part
                .trim_start()
                .split(|c: char| !c.is_ascii_digit())
                .next();
            digits?.parse::<u32>().ok()
        });
        Some((parts.next()??, parts.next()??))
    };
    // A build from between releases has no number of its own.
    let is_old = match version_after("ffmpeg version") {
        Some(version) => version < (5, 1),
        None => version_after("libavformat").is_some_and(|version| version < (59, 27)),
    };
    Ok(if is_old { "-vsync" } else { "-fps_mode" })
}

pub(super) fn read(
    path: &Path,
    access: &Access,
    meter: &mut Meter,
    on_frame: OnFrame,
) -> Result<()> {
    require(access, "ffmpeg")?;
    container::check_complete(path)?;
    let ((width, height), sync) = (probe::size(path, meter)?, sync_option(meter)?);
    let mut command = reading("ffmpeg", "error", path)?;
    // Numbering the frames afresh keeps odd or repeated timestamps from being complained of.
    command.args([
        "-xerror",
        "-map",
        "0:V:0",
        "-vf",
        "settb=1,setpts=N",
        "-enc_time_base",
        "1:1",
        sync,
        "passthrough",
        "-f",
        "rawvideo",
        "-pix_fmt",
        "rgb24",
        "pipe:1",
    ]);
    let mut child = Child::start(&mut command, Stdio::null(), Stdio::piped())?;
    let (pipe, (full, frames), (spent, empty)) = (
        child.process.stdout.take(),
        mpsc::channel(),
        mpsc::channel(),
    );
    // Two buffers go round, so memory does not grow with the video.
    (0..2).for_each(|_| drop(spent.send(vec![0u8; width * height * 3])));
    std::thread::spawn(move || {
        let mut pipe = pipe?;
        empty.iter().try_for_each(|mut buffer| {
            pipe.read_exact(&mut buffer)
                .ok()
                .and_then(|()| full.send(buffer).ok())
        })
    });
    while let Some(rgb) = receive(&frames, meter)? {
        on_frame(
            Frame {
                width,
                height,
                rgb: &rgb,
            },
            meter,
        )?;
        let _ = spent.send(rgb);
    }
    match child.finish(meter, || {})? {
        (Some(true) | None, messages) if messages.trim().is_empty() => Ok(()),
        (_, messages) => Err(bad_video(format!(
            "this video is truncated or damaged: {}",
            complaint(&messages)
        ))),
    }
}

/// `path` is where it is bound for.
pub(super) fn write(
    scratch: &Path,
    path: &Path,
    (width, height): (usize, usize),
    count: usize,
    meter: &mut Meter,
    draw: DrawFrame,
) -> Result<()> {
    let coding: &[&str] = match extension(path).as_str() {
        "mov" => &["-c:v", "qtrle", "-pix_fmt", "rgb24", "-f", "mov"],
        "mp4" => &["-c:v", "libx264rgb", "-qp", "0", "-f", "mp4"],
        "webm" => &[
            "-c:v",
            "libvpx-vp9",
            "-lossless",
            "1",
            "-pix_fmt",
            "gbrp",
            "-f",
            "webm",
        ],
        "avi" => &["-c:v", "ffv1", "-pix_fmt", "bgr0", "-f", "avi"],
        _ => &["-c:v", "ffv1", "-pix_fmt", "bgr0", "-f", "matroska"],
    };
    let (size, rate) = (
        format!("{width}x{height}"),
        format!("{}/{}", FRAME_SECONDS.1, FRAME_SECONDS.0),
    );
    let mut command = Command::new("ffmpeg");
    command.args([
        "-hide_banner",
        "-v",
        "error",
        "-y",
        "-f",
        "rawvideo",
        "-pix_fmt",
        "rgb24",
        "-video_size",
        &size,
        "-framerate",
        &rate,
        "-i",
        "pipe:0",
    ]);
    let mut child = Child::start(
        command.args(coding).arg(local(scratch)?),
        Stdio::piped(),
        Stdio::null(),
    )?;
    let (pipe, (frames, queued), (ready, room)) = (
        child.process.stdin.take(),
        mpsc::channel::<Vec<u8>>(),
        mpsc::channel(),
    );
    let _ = ready.send(());
    std::thread::spawn(move || {
        let mut pipe = pipe?;
        silence_sigpipe(&pipe);
        queued.iter().try_for_each(|frame| {
            pipe.write_all(&frame)
                .ok()
                .and_then(|()| ready.send(()).ok())
        })
    });
    let mut sent = 0;
    while sent < count {
        let frame = draw(sent, meter)?;
        if receive(&room, meter)?.is_none() || frames.send(frame).is_err() {
            break;
        }
        sent += 1;
    }
    drop(frames);
    match child.finish(meter, || {})? {
        (succeeded, messages)
            if sent == count && succeeded.unwrap_or(messages.trim().is_empty()) =>
        {
            Ok(())
        }
        (_, messages) => Err(Error::of(
            ErrorKind::Io,
            format!(
                "ffmpeg could not write {}: {}",
                path.display(),
                complaint(&messages)
            ),
        )),
    }
}
