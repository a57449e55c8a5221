//! A WIWH program with its labels numbered, from text or from video.

use super::command::Command;
use super::optimise::Plan;
use super::text;
use crate::sandbox::{Access, Meter};
use crate::source::{Error, ErrorKind, Result, Source, Span, shorten};
use rustc_hash::FxHashMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;

pub(crate) const VIDEO_EXTENSIONS: &[&str] = &["png", "apng", "mkv", "avi", "mov", "mp4"];
pub(super) const UNLINKED: u32 = u32::MAX;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Instruction {
    Add(u8),
    Move(i64),
    Link {
        from: u32,
        to: u32,
    },
    Label(u32),
    /// Skips the next command if the cell's being zero is as given.
    SkipIf {
        zero: bool,
    },
    Print,
    Read,
    Call(u32),
}

pub(super) struct Label {
    pub name: String,
    /// `None` for a name that only `this sampled` mentions.
    pub at: Option<usize>,
}

/// A program as it was read.
pub(crate) struct Listing {
    pub commands: Vec<Command>,
    pub(super) places: Places,
}

/// Where each command came from.
pub(super) enum Places {
    Text(Arc<Source>, Vec<Span>),
    #[cfg(feature = "video")]
    Frames(PathBuf, Vec<u64>),
}

impl Places {
    fn locate(&self, index: usize, error: Error) -> Error {
        match self {
            Self::Text(source, spans) => error.at(source.at(spans[index].clone())),
            #[cfg(feature = "video")]
            Self::Frames(path, frames) => {
                error.within(format_args!("{}: frame {}", path.display(), frames[index]))
            }
        }
    }
}

impl Listing {
    pub fn from_text(source: &Arc<Source>, meter: &mut Meter) -> Result<Self> {
        let (commands, spans) = text::read(source, meter)?.into_iter().unzip();
        Ok(Self {
            commands,
            places: Places::Text(Arc::clone(source), spans),
        })
    }

    /// Reads a file as video or as text, by its name or else by how it begins.
    pub fn load(path: &Path, access: &Access, meter: &mut Meter) -> Result<Self> {
        if !is_video(&access.readable(path)?) {
            let source = Source::read(path, access)?;
            meter.reserve(source.text.len().saturating_mul(32))?;
            return Self::from_text(&source, meter);
        }
        #[cfg(feature = "video")]
        return super::video::read(path, access, meter);
        #[cfg(not(feature = "video"))]
        Err(Error::guest(format!(
            "{} is a video, and this build lacks the `video` feature",
            path.display()
        )))
    }

    #[cfg(feature = "video")]
    pub fn to_text(&self) -> String {
        text::write(&self.commands)
    }
}

fn is_video(path: &Path) -> bool {
    let extension = path
        .extension()
        .unwrap_or_default()
        .to_string_lossy()
        .to_lowercase();
    let looks_like_one = || {
        let mut head = [0; 8];
        let read = path.is_file()
            && std::fs::File::open(path)
                .and_then(|mut file| std::io::Read::read_exact(&mut file, &mut head))
                .is_ok();
        read && matches!(
            &head,
            [0x89, b'P', b'N', b'G', ..]
                | [0x1A, 0x45, 0xDF, 0xA3, ..]
                | [b'R', b'I', b'F', b'F', ..]
                | [0, _, _, _, b'f', b't', b'y', b'p']
        )
    };
    path.is_dir() || VIDEO_EXTENSIONS.contains(&extension.as_str()) || looks_like_one()
}

pub(crate) struct Program {
    pub(super) path: Option<PathBuf>,
    pub(super) instructions: Vec<Instruction>,
    pub(super) labels: Vec<Label>,
    pub(super) calls: Vec<String>,
    /// Links that are sure to be made before their label is met are made from the start.
    pub(super) initial_links: Vec<u32>,
    pub(super) plan: Plan,
    places: Places,
}

impl Program {
    pub fn from_text(source: &Arc<Source>, meter: &mut Meter) -> Result<Self> {
        Self::new(Listing::from_text(source, meter)?, source.path.clone())
    }

    pub fn load(path: &Path, access: &Access, meter: &mut Meter) -> Result<Self> {
        // "Beside" a folder of frames is beside the folder, however its name ends.
        Self::new(
            Listing::load(path, access, &mut meter.twin())?,
            Some(path.components().collect()),
        )
    }

    pub fn new(Listing { commands, places }: Listing, path: Option<PathBuf>) -> Result<Self> {
        let mut labels = Labels::default();
        for (index, command) in commands.iter().enumerate() {
            if let Command::Label { name, .. } = command
                && !labels.place(name, index)
            {
                return Err(places.locate(
                    index,
                    Error::of(
                        ErrorKind::Syntax,
                        format!("the label `{}` is repeated", shorten(name)),
                    ),
                ));
            }
        }
        let mut calls = Vec::new();
        let number = |command: Command| match command {
            Command::Semitones(amount) => Instruction::Add(amount as u8),
            Command::Cents(distance) => Instruction::Move(distance),
            Command::Sampled(from, to) => Instruction::Link {
                from: labels.find(&from),
                to: labels.find(&to),
            },
            Command::Label { name, .. } => Instruction::Label(labels.find(&name)),
            Command::FastForward => Instruction::SkipIf { zero: true },
            Command::Reversed => Instruction::SkipIf { zero: false },
            Command::Listen => Instruction::Print,
            Command::PlayAgain => Instruction::Read,
            Command::Call(name) => {
                calls.push(name);
                Instruction::Call(calls.len() as u32 - 1)
            }
        };
        let instructions: Vec<Instruction> = commands.into_iter().map(number).collect();
        let (plan, initial_links) = Plan::new(&instructions, &labels.all);
        Ok(Self {
            path,
            instructions,
            labels: labels.all,
            calls,
            initial_links,
            plan,
            places,
        })
    }

    /// Gives an error the place of the command at `index`.
    pub(super) fn locate(&self, index: usize, error: Error) -> Error {
        if error.location().is_some() {
            error
        } else {
            self.places.locate(index, error)
        }
    }

    pub(super) fn bytes(&self) -> usize {
        self.instructions.len() * 96 + self.labels.len() * 64
    }
}

#[derive(Default)]
struct Labels {
    all: Vec<Label>,
    numbers: FxHashMap<String, u32>,
    /// By name with straight apostrophes, where only one label fits.
    loose: FxHashMap<String, Option<u32>>,
}

impl Labels {
    fn straighten(name: &str) -> String {
        name.replace(['’', '‘'], "'")
    }

    fn add(&mut self, name: String, at: Option<usize>) -> u32 {
        let number = self.all.len() as u32;
        self.numbers.insert(name.clone(), number);
        self.all.push(Label { name, at });
        number
    }

    /// False if the name is taken.
    fn place(&mut self, name: &str, at: usize) -> bool {
        let name = name.to_lowercase();
        if self.numbers.contains_key(&name) {
            return false;
        }
        let straight = Self::straighten(&name);
        let number = self.add(name, Some(at));
        if straight.contains('\'') {
            self.loose
                .entry(straight)
                .and_modify(|only| *only = None)
                .or_insert(Some(number));
        }
        true
    }

    fn find(&mut self, name: &str) -> u32 {
        let name = name.to_lowercase();
        let known = self
            .numbers
            .get(&name)
            .copied()
            .or_else(|| *self.loose.get(&Self::straighten(&name))?);
        known.unwrap_or_else(|| self.add(name, None))
    }
}
