//! A pseudo-terminal for an outside program, and typing at it.

use super::Child;
use super::recipe::Started;
use super::streams::has_ended;
use rustix::termios::{LocalModes, SpecialCodeIndex, tcgetattr};
use std::io::{self, Write};
use std::os::fd::OwnedFd;
use std::process::{ChildStdin, Command};
use std::sync::Weak;
use std::time::Duration;

const ROWS: u16 = 24;
const COLUMNS: u16 = 80;
/// A terminal that is collecting a line drops what passes its limit, which is 1,024 bytes on macOS.
const LONGEST_LINE: usize = 1000;
/// How often the end of the input is typed again.
const REPEAT: Duration = Duration::from_millis(50);

fn as_io(error: pty_process::Error) -> io::Error {
    match error {
        pty_process::Error::Io(error) => error,
        pty_process::Error::Rustix(error) => error.into(),
    }
}

/// The program leads a new session, and so a process group of its own.
pub(super) fn start(command: Command) -> io::Result<Started> {
    let (ours, theirs) = pty_process::blocking::open().map_err(as_io)?;
    (ours.resize(pty_process::Size::new(ROWS, COLUMNS))).map_err(as_io)?;
    let ours = OwnedFd::from(ours);
    let input = ours.try_clone()?.into();
    let command = pty_process::blocking::Command::from(command);
    let (child, ..) = Child::start(|| command.spawn(theirs).map_err(as_io))?;
    Ok(Started {
        child,
        input,
        output: ours.into(),
        errors: None,
    })
}

#[derive(Default)]
pub(super) struct Keyboard {
    /// The bytes that have been typed since a line was last sent.
    column: usize,
}

/// The key that ends the input, and whether the terminal is collecting lines.
fn settings(terminal: &ChildStdin) -> io::Result<(u8, bool)> {
    let settings = tcgetattr(terminal)?;
    let collects = settings.local_modes.contains(LocalModes::ICANON);
    Ok((settings.special_codes[SpecialCodeIndex::VEOF], collects))
}

impl Keyboard {
    pub fn type_in(&mut self, terminal: &mut ChildStdin, bytes: &[u8]) -> io::Result<()> {
        for line in bytes.split_inclusive(|byte| matches!(byte, b'\n' | b'\r')) {
            for part in line.chunks(LONGEST_LINE) {
                if self.column + part.len() > LONGEST_LINE {
                    self.send_part_of_line(terminal)?;
                }
                terminal.write_all(part)?;
                self.column += part.len();
            }
            if let [.., b'\n' | b'\r'] = line {
                self.column = 0;
            }
        }
        Ok(())
    }

    /// In the middle of a line, the key that ends the input only sends what has been typed.
    fn send_part_of_line(&mut self, terminal: &mut ChildStdin) -> io::Result<()> {
        match (std::mem::take(&mut self.column), settings(terminal)?) {
            (1.., (end, true)) => terminal.write_all(&[end]),
            _ => Ok(()),
        }
    }

    /// A closed pipe gives its end to every read, but a terminal gives each key once, and loses it if
    /// the program changes the terminal's mode first. So the key is typed until the program has ended.
    pub fn end_input(&mut self, terminal: &mut ChildStdin, child: &Weak<Child>) -> io::Result<()> {
        let mut is_mid_line = self.column > 0;
        self.send_part_of_line(terminal)?;
        while !has_ended(child) {
            let (end, collects) = settings(terminal)?;
            // A line editor takes the key only on an empty line.
            if !collects && std::mem::take(&mut is_mid_line) {
                terminal.write_all(b"\n")?;
            }
            terminal.write_all(&[end])?;
            std::thread::sleep(REPEAT);
        }
        Ok(())
    }
}
