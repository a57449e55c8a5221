//! Signals, the solver, the scene and drawing. They know nothing of Whisper or of the window.

mod block;
pub(crate) mod display;
pub(crate) mod event;
mod raster;
mod scene;
mod signal;
mod solver;
mod svg;
mod tape;

pub(crate) use block::Block;
pub(crate) use scene::{Connector, Constraint, GraphReader, GraphWriter, Rule, Scene, Snapshot};
pub(crate) use signal::{Kind, Ledger, Signal};
pub(crate) use tape::{derivative, evaluate, walk};
