//! Shapes as Whisper objects: the scene that holds them, its events, its picture and its file.

pub(crate) mod canvas;
mod dependencies;
pub(crate) mod events;
pub(crate) mod figure;
pub(crate) mod marks;
pub(crate) mod motion;
pub(crate) mod picture;
pub(crate) mod saving;
pub(crate) mod snapshot;
pub(crate) mod types;
pub(crate) mod view;
pub(crate) mod world;
