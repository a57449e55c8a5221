//! Whole files.

use crate::host::primitive::{Data, primitives};
use crate::sandbox::{read_bounded, write_whole};
use crate::source::{Error, Result, Source, decode};
use crate::syntax;
use crate::value::Val;
use crate::vm::Vm;
use std::path::{Path, PathBuf};

/// A relative path, taken from the folder of the file that is calling.
pub(in crate::library) fn beside_caller(vm: &Vm, path: &Path) -> PathBuf {
    let folder = vm
        .caller()
        .and_then(|caller| Some(caller.source.path.as_ref()?.parent()?.to_owned()));
    folder.unwrap_or_default().join(path)
}

/// Like `beside_caller`, but a file that is only in the current folder is found there, since that
/// is where the script may have just written it.
pub(in crate::library) fn near_caller(vm: &Vm, path: &Path) -> PathBuf {
    let exists = |path: &Path| {
        vm.services
            .access
            .readable(path)
            .is_ok_and(|path| path.exists())
    };
    Some(beside_caller(vm, path))
        .filter(|beside| exists(beside) || !exists(path))
        .unwrap_or_else(|| path.to_owned())
}

fn bytes(vm: &mut Vm, path: &Path) -> Result<Vec<u8>> {
    let room = vm.heap.meter.room();
    let bytes = read_bounded(&vm.services.access.readable(path)?, room)?;
    vm.heap
        .meter
        .reserve(bytes.as_ref().map_or(room + 1, Vec::len))?;
    let bytes = bytes.unwrap_or_default();
    vm.heap.meter.work(256 + bytes.len() / 8).map(|()| bytes)
}

pub(super) fn text(vm: &mut Vm, path: &Path) -> Result<Vec<u8>> {
    let bytes = bytes(vm, path)?;
    vm.heap
        .meter
        .reserve(if bytes.is_ascii() { 0 } else { 2 * bytes.len() })?;
    Ok(decode(bytes).into_bytes())
}

primitives! {
    /// The whole of a text file, as a string. It may be in any encoding that a program may have.
    "read-file" (vm, path: PathBuf) => text(vm, &path).map(|text| vm.heap.string_from(text));
    /// The whole of a file, as a bytevector.
    "read-file-bytes" (vm, path: PathBuf) => bytes(vm, &path).map(|bytes| vm.heap.bytes(bytes));
    /// Replaces a file with a string or a bytevector. If that fails, the old file is left whole.
    "write-file" (vm, path: PathBuf, contents: Data) => {
        vm.heap.meter.work(256 + contents.0.len() / 8)?;
        write_whole(&vm.services.access.writable(&path)?, &contents.0).and_then(|()| vm.heap.meter.check())
    };
    /// A list of all the data in a file, not evaluated.
    "read-data" (vm, path: PathBuf) => syntax::read_all(&Source::read(&path, &vm.services.access)?, false, &mut vm.heap);
    /// Replaces a file with a list of data, one to a line, for `read-data`. What would not read back is an error, and the old file is left whole.
    "write-data" (vm, path: PathBuf, data: Val) => {
        let mut text = Vec::new();
        for datum in data.pairs().items(&mut vm.heap.meter)? {
            crate::print::print_data(datum, &mut text, &mut vm.heap.meter)?;
            text.push(b'\n');
        }
        write_whole(&vm.services.access.writable(&path)?, &text).and_then(|()| vm.heap.meter.check())
    };
    /// Whether there is a file or folder at the path.
    "file-exists?" (vm, path: PathBuf) => vm.services.access.readable(&path)?.exists();
    /// Deletes a file.
    "delete-file" (vm, path: PathBuf) => {
        // The grant is checked on what a link leads to, and on where the link itself is.
        vm.services.access.writable(&path)?;
        vm.services.access.writable(path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new(".")))?;
        std::fs::remove_file(&path).map_err(|error| Error::io(format_args!("delete {}", path.display()), &error))
    };
    /// A sorted list of the names in a folder.
    "list-directory" (vm, path: PathBuf) => {
        let entries = std::fs::read_dir(vm.services.access.readable(&path)?).and_then(|entries| entries.map(|entry| Ok(entry?.file_name())).collect());
        let mut names: Vec<_> = entries.map_err(|error| Error::io(format_args!("list {}", path.display()), &error))?;
        names.sort_unstable();
        vm.heap.list_of(names, |heap, name: std::ffi::OsString| Ok(heap.string(name.as_encoded_bytes())))
    };
}
