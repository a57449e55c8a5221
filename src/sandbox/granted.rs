//! A file or folder that may be used, and all that is done with one but replacing it.

use super::entry::{Entry, Purpose};
use crate::platform::fs::{self, File, Metadata};
use crate::source::{Error, Result};
use std::ffi::{OsStr, OsString};
use std::io::{self, Read};
use std::path::{Path, PathBuf};

/// As on Linux.
const MOST_LINKS: usize = 40;

#[derive(Clone)]
pub(crate) struct Granted {
    /// As it was asked for.
    pub(super) path: PathBuf,
    /// Where it really was when a folder's grant was checked. `None` if all files are granted.
    pub(super) real: Option<PathBuf>,
}

/// A path, and then each that its last part is a link to, even if the last of those is not there.
pub(super) fn links_from(path: &Path) -> impl Iterator<Item = PathBuf> {
    let target = |link: &PathBuf| Some(link.parent()?.join(link.read_link().ok()?));
    std::iter::successors(Some(path.to_owned()), target).take(MOST_LINKS)
}

impl Granted {
    /// For a file that the host or the user names.
    pub fn anywhere(path: &Path) -> Self {
        Self {
            path: path.to_owned(),
            real: None,
        }
    }

    pub(super) fn confined(path: &Path, real: PathBuf) -> Self {
        Self {
            path: path.to_owned(),
            real: Some(real),
        }
    }

    pub(super) fn child(self, name: &OsStr, path: &Path) -> Self {
        Self {
            path: path.to_owned(),
            real: self.real.map(|real| real.join(name)),
        }
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    /// The same for every way of naming it.
    pub fn identity(&self) -> PathBuf {
        let real = self
            .real
            .clone()
            .or_else(|| fs::canonicalize(&self.path).ok());
        real.unwrap_or_else(|| self.path.clone())
    }

    pub(super) fn entry(&self) -> io::Result<Entry> {
        match &self.real {
            Some(real) => Entry::refusing_links(real),
            None => Ok(Entry::following_links(&self.path)),
        }
    }

    /// `verb` completes "cannot …".
    pub fn failure(&self, verb: &str, error: &io::Error) -> Error {
        Error::io(format_args!("{verb} {}", self.path.display()), error)
    }

    fn attempt<T>(&self, verb: &str, job: impl FnOnce(Entry) -> io::Result<T>) -> Result<T> {
        self.entry()
            .and_then(job)
            .map_err(|error| self.failure(verb, &error))
    }

    pub fn metadata(&self) -> Result<Metadata> {
        self.attempt("look at", |entry| entry.metadata())
    }

    pub fn is_folder(&self) -> bool {
        self.metadata().is_ok_and(|metadata| metadata.is_dir())
    }

    /// Whether the name in this folder is a symbolic link.
    pub fn has_link(self, name: &OsStr) -> bool {
        let path = self.path.join(name);
        self.child(name, &path)
            .entry()
            .is_ok_and(|entry| entry.is_link())
    }

    pub fn open(&self) -> Result<File> {
        self.attempt("read", |entry| entry.open(Purpose::Read))
    }

    /// The whole file, or `None` if it holds more than `most` bytes.
    pub fn read(&self, most: usize) -> Result<Option<Vec<u8>>> {
        self.attempt("read", |entry| {
            let file = entry.open(Purpose::Read)?;
            let length = file.metadata()?.len();
            if length > most as u64 {
                return Ok(None);
            }
            let mut bytes = Vec::with_capacity(length as usize);
            file.take(most as u64 + 1).read_to_end(&mut bytes)?;
            Ok((bytes.len() <= most).then_some(bytes))
        })
    }

    /// The names in a folder, in no order.
    pub fn names(&self) -> Result<Vec<OsString>> {
        self.attempt("list", |entry| entry.names())
    }

    pub fn remove(&self, is_folder: bool) -> Result<()> {
        self.attempt("delete", |entry| entry.remove(is_folder))
    }

    pub fn rename(&self, to: &Self) -> Result<()> {
        let renamed = self.entry().and_then(|entry| entry.rename(&to.entry()?));
        renamed.map_err(|error| to.failure(&format!("rename {} to", self.path.display()), &error))
    }

    /// It is no error if the folder is there.
    pub fn make_folder(&self) -> Result<()> {
        self.attempt("make the folder", |entry| {
            entry
                .make_folder(0o777)
                .or_else(|error| if self.is_folder() { Ok(()) } else { Err(error) })
        })
    }

    /// A path that another program can be given. Under a folder's grant that is a copy's, which lasts
    /// as long as its folder does.
    #[cfg(feature = "video")]
    pub fn for_program(&self) -> Result<(PathBuf, Option<tempfile::TempDir>)> {
        let name = self.real.as_ref().and(self.path.file_name());
        let Some(name) = name.filter(|_| !cfg!(bare)) else {
            return Ok((self.path.clone(), None));
        };
        self.attempt("read", |entry| {
            let folder = tempfile::tempdir()?;
            let copy = folder.path().join(name);
            io::copy(
                &mut entry.open(Purpose::Read)?,
                &mut std::fs::File::create(&copy)?,
            )?;
            Ok((copy, Some(folder)))
        })
    }
}
