//! WIWH programs to and from video.

use super::io::files::near_caller;
use super::machines::{guest_source, merging};
use crate::guest::wiwh::{Listing, decode, video};
use crate::host::primitive::primitives;
use crate::sandbox::Access;
use crate::value::Val;
use std::path::PathBuf;

const DECODE_OPTIONS: [&str; 1] = [":merge-repeats"];

primitives! {
    /// Writes WIWH text as a video. `.apng` and `.png` need nothing installed, and `.mkv`, `.avi`, `.mov`, `.mp4` and `.webm` need ffmpeg.
    "wiwh-encode" (vm, text: Val, path: PathBuf) => {
        let listing = Listing::from_text(&guest_source(vm, "wiwh", text)?, &mut vm.heap.meter)?;
        video::write(listing, &path.file_stem().unwrap_or_default().to_string_lossy(), &path, &vm.services.own.access, &mut vm.heap.meter)
    };
    /// The WIWH text of a video, or of a folder of PNG frames. A relative path and `:merge-repeats` are as for `load-machine`.
    #[declare(keywords(&DECODE_OPTIONS))]
    "wiwh-decode" (vm, path: PathBuf, options: &[Val]) => {
        let [merge] = super::options(options, DECODE_OPTIONS)?;
        let access = merging(Access::clone(&vm.services.own.access), merge);
        let (text, warnings) = decode(Listing::load(&near_caller(vm, &path), &access, &mut vm.heap.meter)?);
        vm.services.warn(&warnings).map(|()| text)
    };
}
