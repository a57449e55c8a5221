//! A program's commands as they were read, each with its place in a text or a video.

use super::command::Command;
use super::text;
use crate::sandbox::Meter;
use crate::source::{Error, Result, Source, Span};
#[cfg(feature = "video")]
use std::path::PathBuf;
use std::sync::Arc;

/// A program as it was read.
pub(crate) struct Listing {
    pub commands: Vec<Command>,
    pub(super) places: Places,
    /// About how it was read. A hint that captions are held comes last.
    pub(super) warnings: Vec<Error>,
}

/// Where each command came from.
pub(super) enum Places {
    Text(Arc<Source>, Vec<Span>),
    #[cfg(feature = "video")]
    Frames(PathBuf, Vec<u64>),
}

impl Places {
    pub fn locate(&self, index: usize, error: Error) -> Error {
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
            warnings: Vec::new(),
        })
    }

    /// The names of the other files that it calls.
    #[cfg(feature = "cli")]
    pub fn called_files(&self) -> impl Iterator<Item = &str> {
        self.commands.iter().filter_map(|command| match command {
            Command::Call(name) => Some(name.as_str()),
            _ => None,
        })
    }

    #[cfg(feature = "cli")]
    pub fn is_video(&self) -> bool {
        matches!(self.places, Places::Frames(..))
    }

    #[cfg(feature = "video")]
    pub fn to_text(&self) -> String {
        text::write(&self.commands)
    }
}
