//! Runs ffmpeg and Tesseract: never through a shell, and never for longer than the limits allow.

use crate::guest::signals::Life;
use crate::sandbox::{Access, Meter};
use crate::source::{Error, ErrorKind, Result};
use std::fs::File;
use std::io::{self, Read, Seek};
use std::process::{self, Command, Stdio};
use std::sync::mpsc::{Receiver, RecvTimeoutError};
use std::time::Duration;

/// How often the limits are looked at while waiting.
const PATIENCE: Duration = Duration::from_millis(5);

/// Dropping it ends the process.
pub(super) struct Child {
    pub process: process::Child,
    messages: File,
}

pub(super) fn scratch_error(error: io::Error) -> Error {
    Error::io("use a temporary file", &error)
}

/// The start of what a process wrote to a temporary file.
pub(super) fn written(file: &mut File, most: u64) -> Result<String> {
    let mut bytes = Vec::new();
    file.rewind()
        .and_then(|()| file.take(most).read_to_end(&mut bytes))
        .map_err(scratch_error)?;
    Ok(String::from_utf8_lossy(&bytes).into_owned())
}

pub(super) fn require(access: &Access, program: &str) -> Result<()> {
    if cfg!(bare) {
        return Err(Error::of(
            ErrorKind::Io,
            format!("this video needs {program}, which cannot be run here"),
        ));
    }
    Access::require(
        access.processes,
        &format!("run {program}, which this video needs"),
    )
}

impl Child {
    pub fn start(command: &mut Command, input: Stdio, output: Stdio) -> Result<Self> {
        let messages = tempfile::tempfile().map_err(scratch_error)?;
        let program = command.get_program().to_string_lossy().into_owned();
        let (package, purpose) = match program.as_str() {
            "tesseract" => (
                "tesseract-ocr",
                "to read text that Whisper's own encoder did not draw",
            ),
            _ => ("ffmpeg", "for any video that is not an animated PNG"),
        };
        let process = command
            .stdin(input)
            .stdout(output)
            .stderr(messages.try_clone().map_err(scratch_error)?)
            .spawn()
            .map_err(|error| {
                let name = package.trim_end_matches("-ocr");
                match error.kind() {
                    io::ErrorKind::NotFound => Error::of(
                        ErrorKind::Io,
                        format!(
                            "{name} is needed {purpose}, and the program `{program}` was not found"
                        ),
                    )
                    .with_help(format!(
                        "install it with `sudo apt install {package}` or `brew install {name}`"
                    )),
                    _ => Error::io(format_args!("run {program}"), &error),
                }
            })?;
        Ok(Self { process, messages })
    }

    /// Waits for the end, and returns whether it succeeded and what it wrote to standard error. The
    /// first is `None` if the host's handling of SIGCHLD has lost it.
    pub fn finish(
        &mut self,
        meter: &Meter,
        mut meanwhile: impl FnMut(),
    ) -> Result<(Option<bool>, String)> {
        loop {
            let life = Life::of(&mut self.process)
                .map_err(|error| Error::io("wait for a program", &error))?;
            // Ctrl-C reaches the child too, and its end is then no failure of its own.
            if !matches!(life, Life::Ended(status) if status.success()) {
                std::thread::sleep(PATIENCE);
            }
            meter.check()?;
            let succeeded = match life {
                Life::Ended(status) => Some(status.success()),
                Life::Gone => None,
                Life::Running => {
                    meanwhile();
                    continue;
                }
            };
            return Ok((succeeded, written(&mut self.messages, 1 << 16)?));
        }
    }

    /// Runs a program to its end, and returns its success, its output and its messages.
    pub fn run(command: &mut Command, meter: &Meter) -> Result<(Option<bool>, String, String)> {
        let mut output = tempfile::tempfile().map_err(scratch_error)?;
        let (succeeded, messages) = Self::start(
            command,
            Stdio::null(),
            output.try_clone().map_err(scratch_error)?.into(),
        )?
        .finish(meter, || {})?;
        Ok((succeeded, written(&mut output, 1 << 16)?, messages))
    }
}

impl Drop for Child {
    fn drop(&mut self) {
        if matches!(Life::of(&mut self.process), Ok(Life::Running)) {
            let _ = self.process.kill();
            let _ = self.process.wait();
        }
    }
}

/// The next message from a thread that blocks on a pipe. `None` once that has ended.
pub(super) fn receive<T>(messages: &Receiver<T>, meter: &Meter) -> Result<Option<T>> {
    loop {
        meter.check()?;
        match messages.recv_timeout(PATIENCE) {
            Err(RecvTimeoutError::Timeout) => {}
            received => return Ok(received.ok()),
        }
    }
}

/// The first thing that a program complained of, without the name and address that ffmpeg puts before it.
pub(super) fn complaint(messages: &str) -> &str {
    let line = messages
        .lines()
        .find(|line| !line.trim().is_empty())
        .unwrap_or("it gave no reason");
    line.rsplit_once("] ")
        .filter(|_| line.starts_with('['))
        .map_or(line, |(_, rest)| rest)
        .trim()
}
