//! The part of `std::fs` that Whisper uses, on files in memory. A thread's engines share them, each
//! within its grants. The current folder is the root, and there are no links.

use std::cell::{Cell, RefCell};
use std::collections::BTreeMap;
use std::ffi::OsString;
use std::io::{self, ErrorKind, Read, Seek, SeekFrom, Write};
use std::path::{Component, Path, PathBuf};
use std::rc::Rc;
use std::time::SystemTime;

/// No memory limit counts files, so they have this bound, all together.
const MOST_BYTES: usize = 128 << 20;
/// What a name is taken to cost beyond its length.
const NAME_BYTES: usize = 256;

thread_local! {
    static NAMES: RefCell<BTreeMap<PathBuf, Rc<Node>>> = RefCell::new(BTreeMap::from([("/".into(), Node::new(true))]));
    static USED: Cell<usize> = const { Cell::new(0) };
}

struct Node {
    is_folder: bool,
    bytes: RefCell<Vec<u8>>,
    modified: Cell<SystemTime>,
}

impl Node {
    fn new(is_folder: bool) -> Rc<Self> {
        Rc::new(Self {
            is_folder,
            bytes: RefCell::default(),
            modified: Cell::new(super::now()),
        })
    }

    fn metadata(&self) -> Metadata {
        Metadata {
            is_folder: self.is_folder,
            length: self.bytes.borrow().len(),
            modified: self.modified.get(),
        }
    }
}

impl Drop for Node {
    fn drop(&mut self) {
        USED.set(USED.get() - self.bytes.get_mut().len());
    }
}

fn recount(before: usize, after: usize) -> io::Result<()> {
    let used = (USED.get() - before).saturating_add(after);
    if used > MOST_BYTES {
        return Err(ErrorKind::StorageFull.into());
    }
    USED.set(used);
    Ok(())
}

fn name_cost(path: &Path) -> usize {
    NAME_BYTES + path.as_os_str().len()
}

pub(crate) fn current_dir() -> io::Result<PathBuf> {
    Ok("/".into())
}

pub(crate) fn temp_dir() -> PathBuf {
    "/".into()
}

pub(crate) fn absolute(path: impl AsRef<Path>) -> io::Result<PathBuf> {
    if path.as_ref().as_os_str().is_empty() {
        return Err(ErrorKind::NotFound.into());
    }
    let mut whole = current_dir()?;
    for part in path.as_ref().components() {
        match part {
            Component::Normal(name) => whole.push(name),
            Component::ParentDir => drop(whole.pop()),
            _ => {}
        }
    }
    Ok(whole)
}

fn find(path: &Path) -> io::Result<Rc<Node>> {
    let path = absolute(path)?;
    NAMES
        .with_borrow(|names| names.get(&path).cloned())
        .ok_or(ErrorKind::NotFound.into())
}

/// The whole path for a new name.
fn place(path: &Path) -> io::Result<PathBuf> {
    let path = absolute(path)?;
    match path.parent().map(find).transpose()? {
        Some(folder) if folder.is_folder => Ok(path),
        _ => Err(ErrorKind::NotADirectory.into()),
    }
}

fn create(path: &Path, is_folder: bool) -> io::Result<Rc<Node>> {
    if find(path).is_ok() {
        return Err(ErrorKind::AlreadyExists.into());
    }
    let (path, node) = (place(path)?, Node::new(is_folder));
    recount(0, name_cost(&path))?;
    NAMES.with_borrow_mut(|names| names.insert(path, Rc::clone(&node)));
    Ok(node)
}

/// A whole path, if it is there, and all that lie under it.
fn tree(top: &Path) -> Vec<PathBuf> {
    NAMES.with_borrow(|names| {
        let later = names.range(top.to_owned()..).map(|(path, _)| path);
        later
            .take_while(|path| path.starts_with(top))
            .cloned()
            .collect()
    })
}

fn remove(path: &Path, is_folder: bool) -> io::Result<()> {
    let path = place(path)?;
    match (find(&path)?.is_folder, is_folder) {
        (true, false) => return Err(ErrorKind::IsADirectory.into()),
        (false, true) => return Err(ErrorKind::NotADirectory.into()),
        _ if tree(&path).len() > 1 => return Err(ErrorKind::DirectoryNotEmpty.into()),
        _ => drop(NAMES.with_borrow_mut(|names| names.remove(&path))),
    }
    recount(name_cost(&path), 0)
}

pub(crate) fn canonicalize(path: impl AsRef<Path>) -> io::Result<PathBuf> {
    find(path.as_ref()).and_then(|_| absolute(path))
}

pub(crate) fn metadata(path: impl AsRef<Path>) -> io::Result<Metadata> {
    Ok(find(path.as_ref())?.metadata())
}

pub(crate) use metadata as symlink_metadata;

pub(crate) fn create_dir(path: &Path) -> io::Result<()> {
    create(path, true).map(drop)
}

pub(crate) fn remove_dir(path: &Path) -> io::Result<()> {
    remove(path, true)
}

pub(crate) fn remove_file(path: &Path) -> io::Result<()> {
    remove(path, false)
}

pub(crate) fn rename(from: &Path, to: &Path) -> io::Result<()> {
    let (from, to, is_folder) = (place(from)?, place(to)?, find(from)?.is_folder);
    if to.starts_with(&from) {
        return if to == from {
            Ok(())
        } else {
            Err(ErrorKind::InvalidInput.into())
        };
    }
    let old = tree(&from);
    let moved = |path: &PathBuf| {
        to.iter()
            .chain(path.iter().skip(from.iter().count()))
            .collect()
    };
    let new: Vec<PathBuf> = old.iter().map(moved).collect();
    let [before, after] = [&old, &new].map(|paths| paths.iter().map(|path| name_cost(path)).sum());
    recount(before, after)?;
    if find(&to).is_ok() {
        remove(&to, is_folder).inspect_err(|_| drop(recount(after, before)))?;
    }
    NAMES.with_borrow_mut(|names| {
        for (old, new) in old.iter().zip(new) {
            let node = names.remove(old);
            names.extend(node.map(|node| (new, node)));
        }
    });
    Ok(())
}

pub(crate) struct DirEntry(PathBuf);

impl DirEntry {
    pub fn file_name(&self) -> OsString {
        self.0.file_name().unwrap_or_default().to_owned()
    }
}

pub(crate) fn read_dir(path: &Path) -> io::Result<impl Iterator<Item = io::Result<DirEntry>>> {
    let folder = canonicalize(path)?;
    if !metadata(&folder)?.is_dir() {
        return Err(ErrorKind::NotADirectory.into());
    }
    let all = tree(&folder).into_iter();
    Ok(all
        .filter(move |path| path.parent() == Some(&folder))
        .map(DirEntry)
        .map(Ok))
}

pub(crate) struct Permissions;

pub(crate) struct Metadata {
    is_folder: bool,
    length: usize,
    modified: SystemTime,
}

impl Metadata {
    pub fn is_dir(&self) -> bool {
        self.is_folder
    }

    pub fn is_file(&self) -> bool {
        !self.is_folder
    }

    pub fn len(&self) -> u64 {
        self.length as u64
    }

    pub fn modified(&self) -> io::Result<SystemTime> {
        Ok(self.modified)
    }

    pub fn permissions(&self) -> Permissions {
        Permissions
    }
}

/// Any open file can be both read and written.
#[derive(Default)]
pub(crate) struct OpenOptions {
    append: bool,
    create: bool,
    create_new: bool,
}

impl OpenOptions {
    pub fn read(&mut self, _: bool) -> &mut Self {
        self
    }

    pub fn write(&mut self, _: bool) -> &mut Self {
        self
    }

    pub fn append(&mut self, append: bool) -> &mut Self {
        self.append = append;
        self
    }

    pub fn create(&mut self, create: bool) -> &mut Self {
        self.create = create;
        self
    }

    pub fn create_new(&mut self, create_new: bool) -> &mut Self {
        self.create_new = create_new;
        self
    }

    pub fn open(&self, path: &Path) -> io::Result<File> {
        let is_new = self.create_new || (self.create && find(path).is_err());
        let node = if is_new {
            create(path, false)?
        } else {
            find(path)?
        };
        if node.is_folder {
            return Err(ErrorKind::IsADirectory.into());
        }
        Ok(File {
            node,
            at: Cell::new(0),
            appends: self.append,
        })
    }
}

pub(crate) struct File {
    node: Rc<Node>,
    at: Cell<usize>,
    appends: bool,
}

impl File {
    #[cfg(feature = "video")]
    pub fn unnamed() -> Self {
        Self {
            node: Node::new(false),
            at: Cell::new(0),
            appends: false,
        }
    }

    #[cfg(feature = "video")]
    pub fn open(path: &Path) -> io::Result<Self> {
        Self::options().open(path)
    }

    pub fn options() -> OpenOptions {
        OpenOptions::default()
    }

    pub fn metadata(&self) -> io::Result<Metadata> {
        Ok(self.node.metadata())
    }

    pub fn set_len(&self, length: u64) -> io::Result<()> {
        let (mut bytes, length) = (
            self.node.bytes.borrow_mut(),
            usize::try_from(length).unwrap_or(usize::MAX),
        );
        recount(bytes.len(), length)?;
        bytes.resize(length, 0);
        if 4 * length < bytes.capacity() {
            bytes.shrink_to_fit();
        }
        Ok(())
    }

    pub fn set_permissions(&self, _: Permissions) -> io::Result<()> {
        Ok(())
    }

    pub fn sync_all(&self) -> io::Result<()> {
        Ok(())
    }

    pub fn sync_data(&self) -> io::Result<()> {
        Ok(())
    }
}

impl Read for File {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self
            .node
            .bytes
            .borrow()
            .get(self.at.get()..)
            .unwrap_or_default()
            .read(buffer)?;
        self.at.set(self.at.get() + count);
        Ok(count)
    }
}

impl Write for &File {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let length = self.node.bytes.borrow().len();
        let start = if self.appends { length } else { self.at.get() };
        let end = start.saturating_add(bytes.len());
        self.set_len(end.max(length) as u64)?;
        self.node.bytes.borrow_mut()[start..end].copy_from_slice(bytes);
        self.node.modified.set(super::now());
        self.at.set(end);
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl Seek for &File {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        let at = match to {
            SeekFrom::Start(at) => Some(at),
            SeekFrom::End(by) => self.node.metadata().len().checked_add_signed(by),
            SeekFrom::Current(by) => (self.at.get() as u64).checked_add_signed(by),
        };
        self.at.set(
            at.and_then(|at| usize::try_from(at).ok())
                .ok_or(ErrorKind::InvalidInput)?,
        );
        Ok(self.at.get() as u64)
    }
}

impl Write for File {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        (&*self).write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl Seek for File {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        (&*self).seek(to)
    }
}
