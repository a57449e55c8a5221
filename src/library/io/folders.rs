//! Files as things in folders: asking about them, moving them and deleting them.

use super::paths::with_slashes;
use crate::host::primitive::primitives;
use crate::platform::{current_dir, fs::Metadata};
use crate::sandbox::{Granted, Temporary};
use crate::source::{Error, Result};
use crate::vm::Vm;
use std::cell::RefCell;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::SystemTime;

/// What a call on the system costs, in the meter's elements.
const CALL: usize = 256;

/// The temporary folders that are in use. Any that a limit or `exit` leaves behind go with the engine.
#[derive(Default)]
struct Temporaries(RefCell<Vec<Arc<Temporary>>>);

fn readable(vm: &mut Vm, path: &Path) -> Result<Granted> {
    vm.heap.meter.work(CALL)?;
    vm.services.own.access.readable(path)
}

fn movable(vm: &mut Vm, path: &Path) -> Result<Granted> {
    vm.heap.meter.work(CALL)?;
    vm.services.own.access.movable(path)
}

fn kind(metadata: &Metadata) -> &'static str {
    match metadata {
        _ if metadata.is_file() => "file",
        _ if metadata.is_dir() => "directory",
        _ => "other",
    }
}

fn seconds(time: SystemTime) -> f64 {
    let since = time.duration_since(SystemTime::UNIX_EPOCH);
    since.map_or_else(
        |before| -before.duration().as_secs_f64(),
        |after| after.as_secs_f64(),
    )
}

fn make_folders(vm: &mut Vm, path: &Path) -> Result<()> {
    let mut missing = vec![vm.services.own.access.writable(path)?];
    for folder in path
        .ancestors()
        .skip(1)
        .filter(|folder| folder.file_name().is_some())
    {
        vm.heap.meter.work(CALL)?;
        match vm.services.own.access.writable(folder) {
            Ok(folder) if folder.metadata().is_err() => missing.push(folder),
            _ => break,
        }
    }
    missing.iter().rev().try_for_each(Granted::make_folder)
}

primitives! {
    /// Whether there is a file or folder at the path.
    "file-exists?" (vm, path: PathBuf) => readable(vm, &path)?.metadata().is_ok();
    /// `file`, `directory` or `other`, or nil if nothing is there. A link counts as what it leads to.
    "file-kind" (vm, path: PathBuf) => readable(vm, &path)?.metadata().ok().map(|metadata| vm.heap.intern_static(kind(&metadata)));
    /// Whether the path's last part is a symbolic link.
    "file-link?" (vm, path: PathBuf) => match (path.parent(), path.file_name()) {
        (Some(folder), Some(name)) => readable(vm, &Path::new(".").join(folder))?.has_link(name),
        _ => false,
    };
    /// How many bytes a file has.
    "file-size" (vm, path: PathBuf) => readable(vm, &path)?.metadata()?.len() as i64;
    /// When a file was last changed, in seconds since the start of 1970.
    "file-modified" (vm, path: PathBuf) => {
        let file = readable(vm, &path)?;
        file.metadata()?.modified().map(seconds).map_err(|error| file.failure("look at", &error))
    };
    /// Deletes a file.
    "delete-file" (vm, path: PathBuf) => movable(vm, &path)?.remove(false);
    /// Moves a file or a folder within one disk. A file that has the new path is replaced.
    "rename-file" (vm, from: PathBuf, to: PathBuf) => movable(vm, &from)?.rename(&movable(vm, &to)?);
    /// Writes a file's contents to another, as `write-file` does. A new one gets the first one's permissions.
    "copy-file" (vm, from: PathBuf, to: PathBuf) => {
        let (from, to) = (readable(vm, &from)?, vm.services.own.access.writable(&to)?);
        let metadata = from.metadata()?;
        if !metadata.is_file() {
            return Err(Error::range(format!("expected an ordinary file, found {}", from.path().display())));
        }
        vm.heap.meter.work(usize::try_from(metadata.len() / 64).unwrap_or(usize::MAX))?;
        let mut contents = from.open()?;
        to.make_like(&metadata);
        to.write_from(&mut contents).and_then(|()| vm.heap.meter.check())
    };
    /// Makes a folder, and any above it that are missing. It is no error if it is there.
    "make-directory" (vm, path: PathBuf) => make_folders(vm, &path);
    /// Deletes a folder, which must be empty.
    "delete-directory" (vm, path: PathBuf) => movable(vm, &path)?.remove(true);
    /// A sorted list of the names in a folder.
    "list-directory" (vm, path: PathBuf) => {
        let mut names = readable(vm, &path)?.names()?;
        names.sort_unstable();
        vm.heap.list_of(names, |heap, name| Ok(heap.string(name.as_encoded_bytes())))
    };
    "%make-temporary" (vm) => {
        vm.heap.meter.work(CALL)?;
        let folder = Temporary::new(&vm.services.own.access)?;
        let path = vm.heap.string(&*with_slashes(folder.path().as_os_str()));
        vm.services.state::<Temporaries>().0.borrow_mut().push(folder);
        path
    };
    "%delete-temporary" (vm, path: PathBuf) => {
        movable(vm, &path)?;
        let all = vm.services.state::<Temporaries>();
        let own = all.0.borrow_mut().extract_if(.., |folder| folder.path() == path).next();
        own.map_or(Ok(()), |folder| folder.delete())
    };
    /// The folder that relative paths start from.
    "current-directory" (vm) => {
        readable(vm, ".".as_ref())?;
        let folder = current_dir().map_err(|error| Error::io("find the current folder", &error))?;
        vm.heap.string(folder.as_os_str().as_encoded_bytes())
    };
}
