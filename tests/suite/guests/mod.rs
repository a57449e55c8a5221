//! Each guest against a plain evaluator of its language, on generated programs.

mod biia;
mod whenever;
mod whothm;
pub mod wiwh;
