//! Takes the place of `terminal.rs` where there are no pseudo-terminals.

use super::Child;
use super::recipe::Started;
use std::io;
use std::process::{ChildStdin, Command};
use std::sync::Weak;

pub(super) fn start(_: Command) -> io::Result<Started> {
    Err(io::Error::other("`:pty` works only on Unix"))
}

#[derive(Default)]
pub(super) struct Keyboard {}

impl Keyboard {
    pub fn type_in(&mut self, _: &mut ChildStdin, _: &[u8]) -> io::Result<()> {
        Err(io::ErrorKind::Unsupported.into())
    }

    pub fn end_input(&mut self, _: &mut ChildStdin, _: &Weak<Child>) -> io::Result<()> {
        Err(io::ErrorKind::Unsupported.into())
    }
}
