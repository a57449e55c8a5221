//! WIWH programs to and from video.

use super::io::files::near_caller;
use super::machines::guest_source;
use crate::guest::wiwh::{Listing, video};
use crate::host::primitive::primitives;
use crate::value::Val;
use std::path::PathBuf;

primitives! {
    /// Writes WIWH text as a video. `.apng` and `.png` need nothing installed, and `.mkv`, `.avi`, `.mov` and `.mp4` need ffmpeg.
    "wiwh-encode" (vm, text: Val, path: PathBuf) => {
        let listing = Listing::from_text(&guest_source(vm, "wiwh", text)?, &mut vm.heap.meter)?;
        video::write(listing, &path.file_stem().unwrap_or_default().to_string_lossy(), &path, &vm.services.access, &mut vm.heap.meter)
    };
    /// The WIWH text of a video, or of a folder of PNG frames. A relative path is found as it is for `load-machine`.
    "wiwh-decode" (vm, path: PathBuf) => Listing::load(&near_caller(vm, &path), &vm.services.access, &mut vm.heap.meter)?.to_text();
}
