//! What a script may reach outside the engine.

use super::bundle::Bundle;
use super::granted::{Granted, links_from};
use super::meter::{Meter, SMALL};
use crate::platform::{absolute, fs};
use crate::source::{
    Decoding, Error, ErrorKind, MAX_SOURCE, Result, Source, bytes_to_decode, too_long,
};
use std::path::{Component, Path, PathBuf};
use std::rc::Rc;
use std::sync::Arc;

/// The host's grants. The default grants nothing.
#[derive(Clone, Debug, Default)]
pub(crate) struct Access {
    pub all_files: bool,
    pub read: Vec<PathBuf>,
    /// These may be read too.
    pub write: Vec<PathBuf>,
    /// ffmpeg and Tesseract, for videos.
    pub processes: bool,
    /// The programs that `process` may start, as scripts must name them.
    #[cfg(feature = "process")]
    pub programs: Vec<std::ffi::OsString>,
    #[cfg(feature = "process")]
    pub all_programs: bool,
    pub variables: bool,
    pub window: bool,
    /// How the files that it reaches are read as text.
    pub decoding: Decoding,
    /// Whether like frames in a row, in the videos that it reaches, are read as one.
    pub merges_repeats: bool,
    /// The programs that the executable holds.
    pub bundle: Option<Rc<Bundle>>,
    /// For a realm: the engine's grants, which must allow each file too.
    pub outer: Option<Rc<Access>>,
}

impl Access {
    pub fn everything() -> Self {
        Self {
            all_files: true,
            processes: true,
            #[cfg(feature = "process")]
            all_programs: true,
            variables: true,
            window: true,
            ..Self::default()
        }
    }

    /// Files that the user names are open to the command, even in a sandbox. Processes are not.
    #[cfg(feature = "window")]
    pub fn to_named_file(&self) -> Self {
        let decoding = match self.decoding {
            Decoding::Otherwise(encoding) => Decoding::Exactly(encoding),
            other => other,
        };
        Self {
            all_files: true,
            decoding,
            ..self.clone()
        }
    }

    /// Scripts can move the links in a folder that they may write, and so could point a grant that goes
    /// through it at anything. Such a grant is tied to where it leads now, or dropped if it adds nothing.
    pub fn with_fixed_folders(self) -> Self {
        if self.write.is_empty() {
            return self;
        }
        let roots: Vec<_> = self.write.iter().filter_map(|root| resolve(root)).collect();
        let is_in_reach = |path: &Path| {
            let mut above = path.ancestors().skip(1).filter_map(resolve);
            above.any(|real| roots.iter().any(|root| real.starts_with(root)))
        };
        let fix = |folder: PathBuf| {
            let real = resolve(&folder);
            if real.as_deref().is_some_and(is_in_reach) {
                None
            } else if is_in_reach(&folder) {
                real
            } else {
                Some(folder)
            }
        };
        Self {
            read: self.read.into_iter().filter_map(fix).collect(),
            write: self.write.into_iter().filter_map(fix).collect(),
            ..self
        }
    }

    /// A realm's grants, as far as the engine's allow them.
    pub fn within(mut self, outer: Rc<Self>) -> Self {
        #[cfg(feature = "process")]
        self.programs
            .retain(|program| outer.all_programs || outer.programs.contains(program));
        self.processes &= outer.processes;
        self.variables &= outer.variables;
        self.window &= outer.window;
        self.outer = Some(outer);
        self.with_fixed_folders()
    }

    pub fn readable(&self, path: &Path) -> Result<Granted> {
        let outer = self.outer.as_ref();
        outer.map(|outer| outer.readable(path)).transpose()?;
        self.confine(path, self.read.iter().chain(&self.write), "read")
    }

    pub fn writable(&self, path: &Path) -> Result<Granted> {
        let outer = self.outer.as_ref();
        outer.map(|outer| outer.writable(path)).transpose()?;
        self.confine(path, self.write.iter(), "write")
    }

    /// For deleting or renaming, which act on a link itself. Where it leads must be granted too.
    pub fn movable(&self, path: &Path) -> Result<Granted> {
        let whole = self.writable(path)?;
        if self.all_files {
            return Ok(whole);
        }
        let refusal = || denied(&format!("write {}", path.display()));
        // `.` and `..` have no name, and may be a granted folder itself, whose parent is not granted.
        let (folder, name) = path.parent().zip(path.file_name()).ok_or_else(refusal)?;
        let folder = self.writable(&Path::new(".").join(folder));
        Ok(folder.map_err(|_| refusal())?.child(name, path))
    }

    /// Fails unless `granted`. `doing` completes "does not allow scripts to …".
    pub fn require(granted: bool, doing: &str) -> Result<()> {
        if granted { Ok(()) } else { Err(denied(doing)) }
    }

    fn confine<'a>(
        &self,
        path: &Path,
        mut folders: impl Iterator<Item = &'a PathBuf>,
        verb: &str,
    ) -> Result<Granted> {
        if self.all_files {
            return Ok(Granted::anywhere(path));
        }
        // The refusal is the same whether or not the file exists. A path that goes out and comes back
        // in by `..` does show that the folders on its way exist.
        resolve(path)
            .filter(|real| {
                folders
                    .any(|folder| fs::canonicalize(folder).is_ok_and(|root| real.starts_with(root)))
            })
            .map(|real| Granted::confined(path, real))
            .ok_or_else(|| denied(&format!("{verb} {}", path.display())))
    }
}

fn denied(doing: &str) -> Error {
    Error::of(
        ErrorKind::Denied,
        format!("the sandbox does not allow scripts to {doing}"),
    )
}

/// The real place of `path`, with links and `..` followed. Its last parts need not exist yet.
fn resolve(path: &Path) -> Option<PathBuf> {
    let path = absolute(links_from(path).last()?).ok()?;
    // A dangling link on the way counts as existing, and then fails to canonicalize.
    let existing = path
        .ancestors()
        .find(|ancestor| fs::symlink_metadata(ancestor).is_ok())?;
    let rest = path.strip_prefix(existing).ok()?;
    let mut real = fs::canonicalize(existing).ok()?;
    for part in rest.components() {
        let Component::Normal(name) = part else {
            return None;
        };
        real.push(name);
    }
    Some(real)
}

impl Source {
    /// Reads a program file that the user or the host has named.
    pub fn read(path: &Path, access: &Access) -> Result<Arc<Self>> {
        Self::read_within(path, access, &Meter::default())
    }

    /// The one way that a program file is read, in any language. It keeps to the memory limit.
    pub fn read_within(path: &Path, access: &Access, meter: &Meter) -> Result<Arc<Self>> {
        if let Some(file) = access.bundled(path) {
            return Self::decoded(
                &file.name,
                Some(&file.path),
                file.bytes.clone(),
                access.decoding,
            );
        }
        let (name, room) = (path.display().to_string(), meter.room());
        let Some(bytes) = access.readable(path)?.read(room.clamp(SMALL, MAX_SOURCE))? else {
            meter.reserve(MAX_SOURCE)?;
            return Err(too_long(&name));
        };
        // Each kind of line end is replaced in a copy.
        let copies = if bytes.contains(&b'\r') { 2 } else { 0 };
        meter.reserve(bytes_to_decode(&bytes) + copies * bytes.len())?;
        Self::decoded(&name, Some(path), bytes, access.decoding)
    }
}
