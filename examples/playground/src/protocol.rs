//! What the page asks, and what it is told. `page/protocol.d.ts` has the same for JavaScript.

use serde::{Deserialize, Serialize};
use whisper::Error;

/// What errors call `driver.wsp`.
pub const DRIVER: &str = "<playground>";

#[derive(Deserialize)]
#[serde(tag = "ask", rename_all = "camelCase", rename_all_fields = "camelCase")]
pub enum Request {
    Examples,
    /// Makes a new engine. A shared program gets less time and memory.
    Reset {
        is_shared: bool,
        input: String,
    },
    /// The bytes become a file.
    Save {
        path: String,
    },
    /// Runs a Whisper file, or makes a machine of any other.
    Start {
        path: String,
    },
    /// Runs the machine for some steps, or else for a moment.
    Advance {
        steps: Option<u64>,
    },
    /// Whether what was typed at the REPL is whole forms.
    IsWhole {
        text: String,
    },
    Entry {
        text: String,
    },
    /// A part of a Whothm drawing after some passes, as a byte for each pixel.
    Drawing {
        origin: (i64, i64),
        size: (u32, u32),
        passes: u64,
    },
    /// The witness, as a PNG.
    Witness,
    /// A WIWH file as an animated PNG.
    Encode {
        path: String,
    },
    Decode {
        path: String,
    },
    /// The scene as RGBA, after some input and some time.
    Scene {
        events: Vec<Input>,
        seconds: f64,
        size: (usize, usize),
    },
}

#[derive(Deserialize)]
#[serde(
    tag = "kind",
    rename_all = "camelCase",
    rename_all_fields = "camelCase"
)]
pub enum Input {
    Pointer {
        x: f64,
        y: f64,
    },
    Button {
        device: Device,
        is_down: bool,
        shift: bool,
        ctrl: bool,
        alt: bool,
    },
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub enum Device {
    Left,
    Middle,
    Right,
    WheelUp,
    WheelDown,
    Key(char),
}

#[derive(Default, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Reply {
    pub failure: Option<Failure>,
    /// A value, a machine's state, or a program.
    pub text: Option<String>,
    pub examples: &'static [(&'static str, &'static str)],
    /// The machine has halted.
    pub is_over: bool,
    /// The line that it will run next.
    pub line: Option<usize>,
    /// The entry needs more text.
    pub is_unfinished: bool,
    pub has_scene: bool,
    #[serde(skip)]
    pub bytes: Vec<u8>,
}

#[derive(Serialize)]
pub struct Failure {
    report: String,
    /// A file, a line and a column.
    place: Option<(String, usize, usize)>,
}

impl Reply {
    pub fn of_bytes(bytes: Vec<u8>) -> Self {
        Self {
            bytes,
            ..Self::default()
        }
    }

    pub fn failure(error: &Error) -> Self {
        // The driver's own code is of no interest.
        let report = match error.location() {
            Some(place) if place.file() == DRIVER => format!("error: {}", error.message()),
            _ => {
                let report = error.report();
                let lines: Vec<&str> = report
                    .lines()
                    .filter(|line| !line.contains(DRIVER))
                    .collect();
                lines.join("\n")
            }
        };
        let place = error
            .location()
            .map(|place| (place.file().to_owned(), place.line(), place.column()));
        Self {
            failure: Some(Failure { report, place }),
            ..Self::default()
        }
    }
}
