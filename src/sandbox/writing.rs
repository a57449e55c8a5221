//! The one way that a file is written.
//!
//! An ordinary file is written whole under another name, which then takes its place. Where that
//! would lose something of the old file's, or cannot be done, the file is written where it is.

use super::entry::{Entry, Purpose};
use super::granted::{Granted, links_from};
use super::random::Random;
use crate::platform::fs::{File, Metadata};
use crate::platform::temp_dir;
use crate::source::Result;
use std::io::{self, Read, Seek, SeekFrom};

enum Destination {
    /// A device, a pipe, or something that the process has open already.
    Stream(File),
    /// With the file that is there now, if any.
    File(Entry, Option<File>),
}

/// A new file, which is deleted unless it is moved.
struct Draft {
    entry: Entry,
    file: File,
}

fn unused_name() -> String {
    format!(".whisper-{:016x}", Random::new(None).bits())
}

impl Draft {
    /// Nobody else can read the successor of an `old` file until it has that one's permissions.
    fn beside(destination: &Entry, old: Option<&File>) -> io::Result<Self> {
        let entry = destination.sibling(unused_name().as_ref());
        let file = entry.open(Purpose::Create(if old.is_some() { 0o600 } else { 0o666 }))?;
        let draft = Self { entry, file };
        if let Some(old) = old {
            #[cfg(unix)]
            unix::take_over(old, &draft.file)?;
            draft.file.set_permissions(old.metadata()?.permissions())?;
            // Permissions are a part of an access list, so this comes after them.
            #[cfg(any(target_os = "linux", target_os = "macos"))]
            if unix::attributes(old)? != unix::attributes(&draft.file)? {
                return Err(io::ErrorKind::Unsupported.into());
            }
        }
        Ok(draft)
    }
}

impl Drop for Draft {
    fn drop(&mut self) {
        let _ = self.entry.remove(false);
    }
}

#[cfg(unix)]
mod unix {
    use std::fs::File;
    use std::io;
    use std::os::fd::AsFd;
    use std::os::unix::fs::{MetadataExt, fchown};
    use std::path::Path;

    /// Gives a file another's owner. Fails if the old file has other hard links.
    pub fn take_over(old: &File, new: &File) -> io::Result<()> {
        let (before, now) = (old.metadata()?, new.metadata()?);
        if before.nlink() > 1 {
            return Err(io::ErrorKind::Unsupported.into());
        }
        if (before.uid(), before.gid()) == (now.uid(), now.gid()) {
            return Ok(());
        }
        fchown(new, Some(before.uid()), Some(before.gid()))
    }

    /// The names and values of its extended attributes. On Linux its access list is among those.
    #[cfg(any(target_os = "linux", target_os = "macos"))]
    pub fn attributes(file: &File) -> io::Result<std::collections::BTreeMap<Vec<u8>, Vec<u8>>> {
        use rustix::fs::{fgetxattr, fgetxattr_query, flistxattr, flistxattr_query};
        let mut names = match flistxattr_query(file) {
            Ok(0) | Err(rustix::io::Errno::NOTSUP | rustix::io::Errno::NOSYS) => {
                return Ok([].into());
            }
            length => vec![0_u8; length?],
        };
        let length = flistxattr(file, &mut names[..])?;
        let with_value = |name: &[u8]| {
            let mut value = vec![0_u8; fgetxattr_query(file, name)?];
            let length = fgetxattr(file, name, &mut value[..])?;
            value.truncate(length);
            Ok((name.to_vec(), value))
        };
        let names = names[..length].split(|&byte| byte == 0);
        names
            .filter(|name| !name.is_empty())
            .map(with_value)
            .collect()
    }

    /// What a path like `/dev/stdout` names. To open it afresh would start again at its beginning.
    pub fn descriptor(path: &Path) -> Option<io::Result<File>> {
        let number = ["/dev/fd", "/proc/self/fd"]
            .iter()
            .find_map(|folder| path.strip_prefix(folder).ok());
        Some(match number?.to_str()? {
            "1" => io::stdout().as_fd().try_clone_to_owned().map(File::from),
            "2" => io::stderr().as_fd().try_clone_to_owned().map(File::from),
            number if number.parse::<u32>().is_ok() => File::options().append(true).open(path),
            _ => return None,
        })
    }
}

/// What goes past the old end comes first, so that a full disk leaves the old contents whole.
fn write_in_place(mut file: &File, contents: &mut (impl Read + Seek)) -> io::Result<()> {
    let (before, length) = (file.metadata()?.len(), contents.seek(SeekFrom::End(0))?);
    if length > before {
        contents.seek(SeekFrom::Start(before))?;
        file.seek(SeekFrom::Start(before))?;
        io::copy(contents, &mut file).inspect_err(|_| drop(file.set_len(before)))?;
    }
    contents.rewind()?;
    file.rewind()?;
    io::copy(&mut contents.take(before), &mut file)?;
    if length < before {
        file.set_len(length)
    } else {
        Ok(())
    }
}

/// A rename is sure to outlast a crash only once its folder is on the disk.
fn sync_folder(entry: &Entry) -> io::Result<()> {
    use io::ErrorKind::{InvalidInput, Unsupported};
    // Windows does not open a folder, one may be writable but not readable, and not every file
    // system can sync one. The file has been written all the same.
    match entry
        .sibling(".".as_ref())
        .open(Purpose::Read)
        .map(|folder| folder.sync_all())
    {
        Ok(Err(error)) if cfg!(unix) && !matches!(error.kind(), InvalidInput | Unsupported) => {
            Err(error)
        }
        _ => Ok(()),
    }
}

fn replace(entry: &Entry, old: Option<&File>, contents: &mut (impl Read + Seek)) -> io::Result<()> {
    let moved = match Draft::beside(entry, old) {
        Ok(mut draft) => {
            io::copy(contents, &mut draft.file)?;
            draft.file.sync_data()?;
            draft.entry.rename(entry)
        }
        Err(error) => Err(error),
    };
    match moved {
        Ok(()) => sync_folder(entry),
        Err(error) => write_in_place(old.ok_or(error)?, contents),
    }
}

impl Granted {
    fn descriptor(&self) -> Option<io::Result<File>> {
        #[cfg(unix)]
        if self.real.is_none() {
            return links_from(&self.path).find_map(|path| unix::descriptor(&path));
        }
        None
    }

    fn destination(&self) -> io::Result<Destination> {
        if let Some(file) = self.descriptor() {
            return file.map(Destination::Stream);
        }
        let old = match self.entry()?.open(Purpose::Write) {
            Ok(file) if !file.metadata()?.is_file() => return Ok(Destination::Stream(file)),
            Ok(file) => Some(file),
            Err(error) if error.kind() == io::ErrorKind::NotFound => None,
            Err(error) => return Err(error),
        };
        // Through a link, the file that it names is replaced and the link stays.
        let entry = match links_from(&self.path).last() {
            Some(target) if self.real.is_none() => Entry::following_links(&target),
            _ => self.entry()?,
        };
        Ok(Destination::File(entry, old))
    }

    pub fn write(&self, bytes: &[u8]) -> Result<()> {
        self.write_from(&mut io::Cursor::new(bytes))
    }

    pub fn write_from(&self, contents: &mut (impl Read + Seek)) -> Result<()> {
        let written = contents.rewind().and_then(|()| match self.destination()? {
            Destination::Stream(mut stream) => io::copy(contents, &mut stream).map(drop),
            Destination::File(entry, old) => replace(&entry, old.as_ref(), contents),
        });
        written.map_err(|error| self.failure("write", &error))
    }

    /// Fails now if writing is sure to fail later. Gives the stream, if it is one.
    pub fn prepare(&self) -> Result<Option<File>> {
        let prepared = self
            .destination()
            .and_then(|destination| match destination {
                Destination::Stream(stream) => Ok(Some(stream)),
                Destination::File(entry, None) => Draft::beside(&entry, None).map(|_| None),
                Destination::File(..) => Ok(None),
            });
        prepared.map_err(|error| self.failure("write", &error))
    }

    /// Makes it, if it is not there, with the permissions that another file has. Its owner may write it.
    pub fn make_like(&self, other: &Metadata) {
        #[cfg(unix)]
        let mode = std::os::unix::fs::MetadataExt::mode(other) as u16 & 0o777 | 0o200;
        #[cfg(not(unix))]
        let (mode, _) = (0o666, other);
        let _ = self
            .entry()
            .and_then(|entry| entry.open(Purpose::Create(mode)));
    }

    /// A file with no name. It is on the same disk if this folder can be written.
    pub(super) fn scratch_file(&self) -> io::Result<File> {
        let create = |entry: Entry| {
            let file = entry.open(Purpose::Create(0o600))?;
            entry.remove(false).map(|()| file)
        };
        let name = unused_name();
        create(self.entry()?.sibling(name.as_ref()))
            .or_else(|_| create(Entry::following_links(&temp_dir().join(name))))
    }

    pub fn appending(&self) -> Result<File> {
        let opened = self
            .descriptor()
            .unwrap_or_else(|| self.entry()?.open(Purpose::Append));
        opened.map_err(|error| self.failure("write", &error))
    }
}
