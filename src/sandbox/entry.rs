//! A name in a folder, and the system's calls on it.
//!
//! A grant is checked on a path that has no links in it. On Unix that path is then opened a folder at
//! a time, refusing links, so one that is swapped in meanwhile leads nowhere.

use crate::platform::fs::{self, File, Metadata};
#[cfg(unix)]
use rustix::fs::{self as at, AtFlags, Mode, OFlags};
use std::ffi::{OsStr, OsString};
use std::io;
use std::path::{Path, PathBuf};

/// Opens something only to ask about it, or to reach what is in it.
#[cfg(any(target_os = "linux", target_os = "android"))]
const LOOK: OFlags = OFlags::PATH;
#[cfg(all(unix, not(any(target_os = "linux", target_os = "android"))))]
const LOOK: OFlags = OFlags::RDONLY.union(OFlags::NONBLOCK);

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Purpose {
    Read,
    /// Of a file that is there, which is not cut short.
    Write,
    /// Like `Write`, and it can be read too.
    Update,
    Append,
    /// Of a file that is not there. It gets these permissions, and can be read too.
    Create(u16),
}

pub(super) struct Entry {
    path: PathBuf,
    /// If there is one, `path` is a name in it.
    #[cfg(unix)]
    folder: Option<std::rc::Rc<std::os::fd::OwnedFd>>,
}

#[cfg(unix)]
fn open_in(
    folder: impl std::os::fd::AsFd,
    name: &Path,
    flags: OFlags,
    mode: u16,
) -> io::Result<std::os::fd::OwnedFd> {
    let mode = Mode::from_bits_truncate(mode as _);
    Ok(at::openat(
        folder,
        name,
        flags | OFlags::NOFOLLOW | OFlags::CLOEXEC,
        mode,
    )?)
}

impl Entry {
    pub fn following_links(path: &Path) -> Self {
        Self {
            path: path.to_owned(),
            #[cfg(unix)]
            folder: None,
        }
    }

    #[cfg(not(unix))]
    pub fn refusing_links(path: &Path) -> io::Result<Self> {
        Ok(Self::following_links(path))
    }

    /// The path must be absolute.
    #[cfg(unix)]
    pub fn refusing_links(path: &Path) -> io::Result<Self> {
        let mut folder = open_in(at::CWD, "/".as_ref(), LOOK | OFlags::DIRECTORY, 0)?;
        for name in path.parent().into_iter().flatten().skip(1) {
            folder = open_in(folder, name.as_ref(), LOOK | OFlags::DIRECTORY, 0)?;
        }
        Ok(Self {
            path: path.file_name().unwrap_or(".".as_ref()).into(),
            folder: Some(folder.into()),
        })
    }

    pub fn sibling(&self, name: &OsStr) -> Self {
        Self {
            path: self.path.with_file_name(name),
            #[cfg(unix)]
            folder: self.folder.clone(),
        }
    }

    pub fn open(&self, purpose: Purpose) -> io::Result<File> {
        #[cfg(unix)]
        if let Some(folder) = &self.folder {
            let (flags, mode) = match purpose {
                Purpose::Read => (OFlags::RDONLY, 0),
                Purpose::Write => (OFlags::WRONLY, 0),
                Purpose::Update => (OFlags::RDWR, 0),
                Purpose::Append => (OFlags::WRONLY | OFlags::APPEND | OFlags::CREATE, 0o666),
                Purpose::Create(mode) => (OFlags::RDWR | OFlags::CREATE | OFlags::EXCL, mode),
            };
            return open_in(folder, &self.path, flags, mode).map(File::from);
        }
        let mut options = File::options();
        match purpose {
            Purpose::Read => options.read(true),
            Purpose::Write => options.write(true),
            Purpose::Update => options.read(true).write(true),
            Purpose::Append => options.append(true).create(true),
            Purpose::Create(_) => options.read(true).write(true).create_new(true),
        };
        #[cfg(unix)]
        if let Purpose::Create(mode) = purpose {
            std::os::unix::fs::OpenOptionsExt::mode(&mut options, mode.into());
        }
        options.open(&self.path)
    }

    pub fn metadata(&self) -> io::Result<Metadata> {
        #[cfg(unix)]
        if let Some(folder) = &self.folder {
            return File::from(open_in(folder, &self.path, LOOK, 0)?).metadata();
        }
        fs::metadata(&self.path)
    }

    pub fn is_link(&self) -> bool {
        #[cfg(unix)]
        if let Some(folder) = &self.folder {
            return at::readlinkat(folder, &self.path, Vec::new()).is_ok();
        }
        self.path.is_symlink()
    }

    pub fn names(&self) -> io::Result<Vec<OsString>> {
        #[cfg(unix)]
        if let Some(folder) = &self.folder {
            let entries = at::Dir::new(open_in(
                folder,
                &self.path,
                OFlags::RDONLY | OFlags::DIRECTORY,
                0,
            )?)?;
            let name = |entry: at::DirEntry| {
                std::os::unix::ffi::OsStringExt::from_vec(entry.file_name().to_bytes().to_vec())
            };
            let mut names: Vec<OsString> = entries
                .map(|entry| entry.map(name))
                .collect::<Result<_, _>>()?;
            names.retain(|name| name != "." && name != "..");
            return Ok(names);
        }
        fs::read_dir(&self.path)?
            .map(|entry| Ok(entry?.file_name()))
            .collect()
    }

    pub fn rename(&self, to: &Self) -> io::Result<()> {
        #[cfg(unix)]
        if let (Some(folder), Some(other)) = (&self.folder, &to.folder) {
            return Ok(at::renameat(folder, &self.path, other, &to.path)?);
        }
        fs::rename(&self.path, &to.path)
    }

    pub fn remove(&self, is_folder: bool) -> io::Result<()> {
        #[cfg(unix)]
        if let Some(folder) = &self.folder {
            let flags = if is_folder {
                AtFlags::REMOVEDIR
            } else {
                AtFlags::empty()
            };
            return Ok(at::unlinkat(folder, &self.path, flags)?);
        }
        if is_folder {
            fs::remove_dir(&self.path)
        } else {
            fs::remove_file(&self.path)
        }
    }

    #[cfg_attr(not(unix), expect(unused_variables))]
    pub fn make_folder(&self, mode: u16) -> io::Result<()> {
        #[cfg(unix)]
        if let Some(folder) = &self.folder {
            return Ok(at::mkdirat(
                folder,
                &self.path,
                Mode::from_bits_truncate(mode as _),
            )?);
        }
        #[cfg(unix)]
        return std::os::unix::fs::DirBuilderExt::mode(&mut fs::DirBuilder::new(), mode.into())
            .create(&self.path);
        #[cfg(not(unix))]
        fs::create_dir(&self.path)
    }
}

#[cfg(all(test, unix))]
mod tests {
    use crate::sandbox::Access;
    use std::fs;

    #[test]
    fn a_link_that_is_swapped_in_after_the_check_leads_nowhere() {
        for swapped in ["inside", "inside/note"] {
            let top = tempfile::tempdir().unwrap();
            let path = |name: &str| top.path().join(name);
            for folder in ["granted/inside", "outside/inside"] {
                fs::create_dir_all(path(folder)).unwrap();
                fs::write(path(folder).join("note"), folder).unwrap();
            }
            let access = Access {
                write: vec![path("granted")],
                ..Access::default()
            };
            let note = access.writable(&path("granted/inside/note")).unwrap();
            assert_eq!(note.read(99).unwrap().unwrap(), b"granted/inside");

            fs::rename(path("granted").join(swapped), path("granted/moved")).unwrap();
            std::os::unix::fs::symlink(
                path("outside").join(swapped),
                path("granted").join(swapped),
            )
            .unwrap();
            assert!(
                note.read(99).is_err() && note.write(b"x").is_err() && note.appending().is_err()
            );
            assert_eq!(
                fs::read(path("outside/inside/note")).unwrap(),
                b"outside/inside"
            );
        }
    }
}
