//! The 17×4 pixels at the top left of a frame, which correct its text or call another file.

use super::command::Command;

const CORRECT: u32 = 0x000001;
const CALL: u32 = 0x000002;
const DISCARD: u32 = 0x0000FF;

/// Colours as `0xRRGGBB`, by row and column from zero.
#[derive(Clone, Copy, Default, PartialEq)]
pub struct Corner(pub [[u32; 17]; 4]);

fn is_reserved(colour: u32) -> bool {
    matches!(colour >> 8, 0 | 0xFFFF) && colour & 0xFF != 0
}

impl Corner {
    pub(super) fn is_call(&self) -> bool {
        self.0[0][0] == CALL
    }

    #[cfg(feature = "video")]
    pub(super) fn has_meaning(&self) -> bool {
        matches!(self.0[0][0], CORRECT | CALL)
    }

    /// Whether a row corrects the byte at this position, counted from 1.
    #[cfg(feature = "video")]
    pub(super) fn corrects(&self, position: u8) -> bool {
        self.0[0][0] == CORRECT && (0..4).any(|row| self.number(row, 1..9, 1) == Ok(position))
    }

    /// The command of a frame with these pixels and this text. `None` for a frame with nothing to say.
    pub(super) fn command(&self, text: &str) -> Result<Option<Command>, String> {
        if self.is_call() {
            return self.file_name().map(|name| Some(Command::Call(name)));
        }
        let mut bytes = text.as_bytes().to_vec();
        for row in (0..4).filter(|_| self.0[0][0] == CORRECT) {
            let (index, byte) = (
                usize::from(self.number(row, 1..9, 1)?),
                self.number(row, 9..17, 1)?,
            );
            match index {
                0 => {}
                _ if index <= bytes.len() => bytes[index - 1] = byte,
                // A dropped last character is a common slip of a text recogniser.
                _ if index == bytes.len() + 1 => bytes.push(byte),
                _ => {
                    return Err(format!(
                        "row {} corrects byte {index}, but the text has only {}",
                        row + 1,
                        bytes.len()
                    ));
                }
            }
        }
        let text = String::from_utf8_lossy(&bytes);
        if text.trim().is_empty() {
            Ok(None)
        } else {
            Command::parse(text.trim()).map(Some)
        }
    }

    /// Reads pixels as digits of `bits` bits each, the most significant on the left.
    fn number(&self, row: usize, columns: std::ops::Range<usize>, bits: u32) -> Result<u8, String> {
        columns
            .into_iter()
            .try_fold(0, |number, column| match self.0[row][column] {
                colour if !is_reserved(colour) => Ok(number << bits),
                colour if colour < 1 << bits => Ok(number << bits | colour as u8),
                colour => Err(format!(
                    "the reserved colour #{colour:06X} has no meaning at ({},{})",
                    column + 1,
                    row + 1
                )),
            })
    }

    fn file_name(&self) -> Result<String, String> {
        let mut bytes = Vec::new();
        for (row, first) in (0..16).map(|byte| (byte / 4, byte % 4 * 4 + 1)) {
            if !self.0[row][first..first + 4].contains(&DISCARD) {
                bytes.push(self.number(row, first..first + 4, 2)?);
            }
        }
        bytes.retain(|&byte| byte != 0);
        let name = bytes.escape_ascii().to_string();
        if bytes.iter().any(|byte| b"/\\:".contains(byte)) || name == "." || name == ".." {
            return Err(format!(
                "a called file must lie beside its caller, but `{name}` holds a path"
            ));
        }
        if bytes.is_empty() || !bytes.iter().all(|byte| (b' '..=b'~').contains(byte)) {
            return Err(format!(
                "expected an ASCII file name in the pixels of this call, found `{name}`"
            ));
        }
        Ok(String::from_utf8_lossy(&bytes).into_owned())
    }

    /// The pixels that a frame needs for this command.
    pub(super) fn of(command: &Command) -> Self {
        let mut corner = Self::default();
        if let Command::Call(name) = command {
            corner.0[0][0] = CALL;
            for (index, byte) in name.bytes().enumerate() {
                for digit in 0..4 {
                    corner.0[index / 4][index % 4 * 4 + 1 + digit] =
                        u32::from(byte >> (6 - 2 * digit) & 3);
                }
            }
        }
        corner
    }
}
