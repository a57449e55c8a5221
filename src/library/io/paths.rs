//! Paths as text. None of these looks at a disk.

use crate::host::primitive::{expect_all, primitives};
use crate::library::{afford, strings::copy, total};
use crate::source::Result;
use crate::value::Val;
use crate::vm::Vm;
use std::borrow::Cow;
use std::ffi::OsStr;
use std::path::{Path, PathBuf};

fn part<'h>(vm: &mut Vm<'h>, part: Option<&OsStr>) -> Result<Option<Val<'h>>> {
    part.map(|part| copy(vm, &with_slashes(part))).transpose()
}

/// Windows takes either kind of slash, except after `\\?\`. So scripts get the same one everywhere.
pub(super) fn with_slashes(path: &OsStr) -> Cow<'_, [u8]> {
    let bytes = path.as_encoded_bytes();
    if !cfg!(windows) || bytes.starts_with(br"\\?\") {
        return bytes.into();
    }
    bytes
        .iter()
        .map(|&byte| if byte == b'\\' { b'/' } else { byte })
        .collect()
}

primitives! {
    /// The parts as one path. An absolute part starts it afresh.
    "path-join" (vm, parts: &[Val]) => {
        let length = |part: &Val| if let Val::Str(text) = part { text.bytes().len() } else { 0 };
        afford(vm, total(parts.iter().map(length)), 3)?;
        let path = PathBuf::from_iter(expect_all::<PathBuf>(parts, vm)?);
        part(vm, Some(path.as_os_str()))
    };
    /// A list of a path's parts, for `path-join`.
    "path-split" (vm, path: PathBuf) => vm.heap.list_of(&path, |heap, part| Ok(heap.string(&*with_slashes(part))));
    /// A path without its last part: `"."` for a bare name, and nil for a root.
    "path-directory" (vm, path: PathBuf) => part(vm, path.parent().map(Path::as_os_str).map(|folder| if folder.is_empty() { ".".as_ref() } else { folder }));
    /// A path's last part, or nil.
    "path-name" (vm, path: PathBuf) => part(vm, path.file_name());
    /// A path's last part without its extension, or nil.
    "path-stem" (vm, path: PathBuf) => part(vm, path.file_stem());
    /// What follows the last dot of a path's last part, or nil.
    "path-extension" (vm, path: PathBuf) => part(vm, path.extension());
    /// Whether a path starts from a root.
    "path-absolute?" (vm, path: PathBuf) => crate::platform::is_absolute(&path);
}
