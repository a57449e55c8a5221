//! The tests, as one binary so that they link once.

mod advice;
mod allocator;
mod captions;
mod command;
mod disassembly;
mod documents;
mod drivers;
mod embedding;
mod files;
mod fuzz;
mod growth;
mod guests;
mod heap;
mod layers;
mod limits;
mod linkages;
mod model;
#[cfg(any(target_arch = "x86_64", target_arch = "aarch64"))]
mod native;
mod outsized;
mod patterns;
mod ports;
mod primitives;
mod processes;
mod replay;
mod scripts;
mod shapes;
mod snapshots;
mod support;
mod terminal;
mod tools;
mod video;
mod window;
#[cfg(target_os = "linux")]
mod wine;
#[cfg(unix)]
mod writing;
