//! Finds the files of a program: those that it loads or imports by a plain name, and theirs.

use super::facts::{FileId, GLOBALS, ScopeId};
use super::tree::{NodeId, ROOT, Tree};
use crate::sandbox::{Meter, deeper};
use crate::source::{Result, Source};
use rustc_hash::FxHashMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;

const MOST_FILES: usize = 1000;

/// Gives the text that `name` means to a `load` or an `import` in another, if it can be had.
pub(crate) type Reader<'a> = &'a dyn Fn(&Source, &str) -> Option<Arc<Source>>;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Purpose {
    /// Its definitions are globals.
    Script,
    Module,
    /// It declares what the host provides, and is never run.
    Host,
}

pub(crate) struct File {
    pub tree: Tree,
    pub(super) identity: Identity,
    pub(super) purpose: Purpose,
    /// What its top-level forms bind names in.
    pub(super) top: ScopeId,
    /// The heap's number for its text.
    pub(super) id: u32,
    /// The files that it names.
    pub(super) links: FxHashMap<String, FileId>,
}

/// The script comes first. The list says in which order they run.
pub(super) fn find(
    script: &Arc<Source>,
    host: Option<&Arc<Source>>,
    read: Reader,
    meter: &mut Meter,
) -> Result<(Vec<File>, Vec<FileId>)> {
    let mut finder = Finder {
        files: Vec::new(),
        order: Vec::new(),
        read,
        meter,
        text_bytes: 0,
    };
    finder.add(script, Purpose::Script)?;
    if let Some(host) = host.filter(|host| Identity::of(host) != Identity::of(script)) {
        finder.add(host, Purpose::Host)?;
        finder.order.rotate_right(1);
    }
    Ok((finder.files, finder.order))
}

/// Two sources with the same identity are the same file, whichever symbolic links lead to them.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Identity {
    File(PathBuf),
    /// The name of a text that is no file.
    Text(String),
}

impl Identity {
    pub fn of(source: &Source) -> Self {
        match &source.path {
            Some(path) => Self::File(real_path(path)),
            None => Self::Text(source.name.clone()),
        }
    }
}

/// The path with its symbolic links resolved. The file need not exist: an editor may not have saved it.
pub(crate) fn real_path(path: &Path) -> PathBuf {
    let in_real_folder = || Some(path.parent()?.canonicalize().ok()?.join(path.file_name()?));
    let real = path.canonicalize().ok().or_else(in_real_folder);
    real.unwrap_or_else(|| path.to_owned())
}

/// The strings that a form gives to `load` or the like, with what that makes of them.
pub(super) fn named_by(tree: &Tree, form: NodeId) -> impl Iterator<Item = (NodeId, Purpose)> {
    let (purpose, most) = match tree.head(form) {
        Some("load") => (Purpose::Script, 1),
        Some("include") => (Purpose::Script, usize::MAX),
        Some("import" | "import-names" | "reload") => (Purpose::Module, 1),
        _ => (Purpose::Script, 0),
    };
    let operands = tree.items(form).skip(1).take(most);
    operands
        .filter(move |&id| tree.plain_string(id).is_some() && !tree.is_data(form))
        .map(move |id| (id, purpose))
}

struct Finder<'a> {
    files: Vec<File>,
    order: Vec<FileId>,
    read: Reader<'a>,
    meter: &'a mut Meter,
    /// The length of the files so far. The heap counts a text only once it is given that text.
    text_bytes: usize,
}

impl Finder<'_> {
    fn add(&mut self, source: &Arc<Source>, purpose: Purpose) -> Result<FileId> {
        self.text_bytes += source.text.len();
        self.meter.reserve(self.text_bytes)?;
        let (id, tree) = (self.files.len(), Tree::new(source, self.meter)?);
        let named: Vec<(String, Purpose)> = tree
            .within(ROOT)
            .filter(|&form| tree[form].is_list() && purpose != Purpose::Host)
            .flat_map(|form| named_by(&tree, form))
            .filter_map(|(id, purpose)| Some((tree.plain_string(id)?.to_owned(), purpose)))
            .collect();
        self.files.push(File {
            tree,
            identity: Identity::of(source),
            purpose,
            top: GLOBALS,
            id: u32::MAX,
            links: FxHashMap::default(),
        });
        for (name, purpose) in named {
            if self.files[id].links.contains_key(&name) || self.files.len() >= MOST_FILES {
                continue;
            }
            let Some(other) = (self.read)(source, &name) else {
                continue;
            };
            // A file that is both loaded and imported defines its names in both places.
            let identity = Identity::of(&other);
            let known = self.files.iter().enumerate().position(|(index, file)| {
                file.identity == identity && (index == 0 || file.purpose == purpose)
            });
            let other = known.map_or_else(|| deeper(|| self.add(&other, purpose)), Ok)?;
            self.files[id].links.insert(name, other);
        }
        self.order.push(id);
        Ok(id)
    }
}
