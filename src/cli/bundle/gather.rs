//! Finds the programs that a script loads, without running it.

use super::archive::Entry;
use crate::analysis::tree::{NodeId, ROOT, Tree};
use crate::cli::project::{files_under, is_script};
use crate::cli::terminal::report;
use crate::guest::wiwh::{self, Listing};
use crate::guest::{Language, built_in, language_of};
use crate::sandbox::bundle::plain;
use crate::sandbox::{Access, Meter};
use crate::source::{Error, ErrorKind, MAX_SOURCE, Result, Source, too_long};
use crate::syntax;
use crate::vm::Vm;
use std::collections::{BTreeMap, VecDeque};
use std::path::{Path, PathBuf};

/// How a file is read, which decides where it is searched for the names of others.
#[derive(Clone, Copy, PartialEq)]
enum Kind {
    Script,
    Wiwh { merges_repeats: bool },
    Other,
}

struct Wanted {
    /// Where it is now, and where it will seem to be, from the main program's folder.
    path: PathBuf,
    name: PathBuf,
    kind: Kind,
}

pub(super) struct Gatherer {
    access: Access,
    languages: Vec<Language>,
    waiting: VecDeque<Wanted>,
    /// An index into `entries` for each real file.
    pub known: BTreeMap<PathBuf, usize>,
    pub entries: Vec<Entry>,
}

/// How many of a form's first operands name programs, and whether those are scripts.
fn loaded_by(head: &str) -> Option<(usize, bool)> {
    match head {
        "load" | "import" | "import-names" | "reload" => Some((1, true)),
        "include" => Some((usize::MAX, true)),
        "load-machine" => Some((1, false)),
        _ => None,
    }
}

fn warn(tree: &Tree, node: NodeId, problem: String) {
    let error = Error::of(ErrorKind::Io, problem).at(tree.source.at(tree[node].span.clone()));
    report(
        &error.with_help("name any file that it needs with --add"),
        true,
    );
}

impl Gatherer {
    pub fn new(main: &Path) -> Self {
        let mut gatherer = Self {
            access: Access::everything(),
            languages: built_in(),
            waiting: VecDeque::new(),
            known: BTreeMap::new(),
            entries: Vec::new(),
        };
        let kind = match language_of(main, &gatherer.languages) {
            Some(_) => gatherer.kind_of(main),
            None => Kind::Script,
        };
        let name = main.file_name().unwrap_or_default().into();
        gatherer.waiting.push_back(Wanted {
            path: main.to_owned(),
            name,
            kind,
        });
        gatherer
    }

    fn kind_of(&self, path: &Path) -> Kind {
        match language_of(path, &self.languages) {
            Some(language) if &*language.name == "wiwh" => Kind::Wiwh {
                merges_repeats: false,
            },
            None if is_script(path) => Kind::Script,
            _ => Kind::Other,
        }
    }

    /// Adds a file, or the files under a folder except pictures.
    pub fn add(&mut self, path: &Path, main: &Path) -> Result<()> {
        let whole = |path: &Path| std::path::absolute(path).map(|own| plain(&own));
        let failure = |error| Error::io(format_args!("read {}", path.display()), &error);
        let folder = whole(main).map_err(failure)?.with_file_name("");
        let is_wanted = |own: &Path| {
            own.extension()
                .is_none_or(|own| own != "png" && own != "gif")
        };
        let files = match path.is_dir() {
            true => files_under(path, is_wanted),
            false => vec![path.to_owned()],
        };
        for path in files {
            let own = whole(&path).map_err(failure)?;
            let mut above = folder.ancestors().zip(0..);
            let name = above.find_map(|(top, count)| {
                Some(Path::new(&"../".repeat(count)).join(own.strip_prefix(top).ok()?))
            });
            let (name, kind) = (name.unwrap_or(own), self.kind_of(&path));
            self.waiting.push_back(Wanted { path, name, kind });
        }
        Ok(())
    }

    /// Adds the file that `from` means by a name, and returns false if there is none.
    fn follow(&mut self, from: &Wanted, name: &str, kind: Option<Kind>) -> bool {
        let mut path = self.access.beside(&from.path, name.as_ref());
        if kind != Some(Kind::Script) && !path.exists() {
            path = name.into();
        }
        let (name, is_there) = (
            plain(&from.name.with_file_name("").join(name)),
            path.exists(),
        );
        let kind = kind.unwrap_or_else(|| self.kind_of(&path));
        self.waiting
            .extend(is_there.then_some(Wanted { path, name, kind }));
        is_there
    }

    fn search_script(&mut self, file: &Wanted, vm: &mut Vm) -> Result<()> {
        let source = Source::read(&file.path, &self.access)?;
        syntax::read_all(&source, false, &mut vm.heap)?;
        let tree = Tree::new(&source, &mut vm.heap.meter)?;
        for form in tree.within(ROOT).filter(|&form| tree[form].is_list()) {
            let head = tree.head(form).unwrap_or_default();
            let (count, are_scripts) = loaded_by(head).unwrap_or_default();
            for (index, node) in tree.items(form).enumerate() {
                let is_loaded = (1..=count).contains(&index);
                match tree.plain_string(node) {
                    Some(name) if is_loaded => {
                        let kind = match self.kind_of(name.as_ref()) {
                            _ if are_scripts => Some(Kind::Script),
                            Kind::Wiwh { .. } if tree.text(form).contains(":merge-repeats") => {
                                Some(Kind::Wiwh {
                                    merges_repeats: true,
                                })
                            }
                            _ => None,
                        };
                        if !self.follow(file, name, kind) {
                            warn(
                                &tree,
                                node,
                                format!("there is no file `{name}` to put in the bundle"),
                            );
                        }
                    }
                    // It may reach `load` by way of a variable.
                    Some(name)
                        if !head.contains("write")
                            && !head.contains("output")
                            && self.is_program_text(name) =>
                    {
                        self.follow(file, name, None);
                    }
                    None if is_loaded
                        && !tree.is_data(form)
                        && tree.head(node) != Some("scheme") =>
                    {
                        warn(
                            &tree,
                            node,
                            "this file's name is known only when the script runs".to_owned(),
                        );
                    }
                    _ => {}
                }
            }
        }
        Ok(())
    }

    fn is_program_text(&self, name: &str) -> bool {
        let (path, extension) = (
            Path::new(name),
            Path::new(name).extension().unwrap_or_default(),
        );
        let is_video = wiwh::VIDEO_EXTENSIONS
            .iter()
            .any(|own| extension.eq_ignore_ascii_case(own));
        let is_known = is_script(path) || language_of(path, &self.languages).is_some();
        !extension.is_empty() && !is_video && is_known && !path.is_dir()
    }

    /// A video is kept as its text, so that the bundle needs neither ffmpeg nor Tesseract.
    fn read_wiwh(
        &mut self,
        file: &Wanted,
        merges_repeats: bool,
        meter: &mut Meter,
    ) -> Result<Option<Vec<u8>>> {
        let access = Access {
            merges_repeats,
            ..self.access.clone()
        };
        let listing = Listing::load(&file.path, &access, meter)?;
        for name in listing.called_files() {
            if !self.follow(file, name, Some(Kind::Wiwh { merges_repeats })) {
                let problem = format!(
                    "{} calls `{name}`, and there is no such file",
                    file.path.display()
                );
                report(&Error::of(ErrorKind::Io, problem), true);
            }
        }
        Ok(listing.is_video().then(|| {
            let (text, warnings) = wiwh::decode(listing);
            warnings.iter().for_each(|warning| report(warning, true));
            text.into_bytes()
        }))
    }

    pub fn gather(&mut self, vm: &mut Vm) -> Result<()> {
        while let Some(file) = self.waiting.pop_front() {
            let granted = self.access.readable(&file.path)?;
            let index = *self
                .known
                .entry(granted.identity())
                .or_insert(self.entries.len());
            if let Some(entry) = self.entries.get_mut(index) {
                entry.names.push(file.name);
                continue;
            }
            let text = match file.kind {
                Kind::Script => self.search_script(&file, vm).map(|()| None)?,
                Kind::Wiwh { merges_repeats } => {
                    self.read_wiwh(&file, merges_repeats, &mut vm.heap.meter)?
                }
                Kind::Other => None,
            };
            let bytes = text.map_or_else(|| granted.read(MAX_SOURCE), |text| Ok(Some(text)))?;
            let bytes = bytes.ok_or_else(|| too_long(&file.path.display().to_string()))?;
            self.entries.push(Entry {
                names: vec![file.name],
                bytes,
            });
        }
        Ok(())
    }
}
