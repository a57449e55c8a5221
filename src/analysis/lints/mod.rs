//! The mistakes that can be seen in a script. Where it cannot tell, it says nothing.

mod calls;
mod members;
mod objects;
mod unbound;
mod variables;

use super::Analysis;
use super::facts::{Catching, Gap, Place, Setting};
use super::infer::Inference;
use super::resolve::Doubt;
use super::tree::NodeId;
use crate::source::{Error, ErrorKind};
use crate::vm::Vm;
use rustc_hash::FxHashSet;

const MOST_FINDINGS: usize = 100;
/// A comment with this in it silences the findings on its line, or in the next form if it stands alone.
const IGNORE: &str = "check: ignore";

/// Something that [`Engine::check`](crate::Engine::check) found.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Finding {
    /// What it is, and where.
    pub error: Error,
    /// It may be no mistake: a name that nothing defines yet, say, or a bad form inside `try`.
    pub is_warning: bool,
}

impl Finding {
    pub(crate) fn error(error: Error) -> Self {
        Self {
            error,
            is_warning: false,
        }
    }

    pub(crate) fn warning(error: Error) -> Self {
        Self {
            error,
            is_warning: true,
        }
    }

    pub(crate) fn start(&self) -> Option<usize> {
        self.error.location().map(|location| location.span.start)
    }
}

impl Analysis {
    /// Those in the script itself, in order.
    pub fn findings(&self, vm: &mut Vm) -> Vec<Finding> {
        let source = &self.program.files[0].tree.source;
        let mut all = Vec::new();
        let gaps = self.program.facts.gaps.iter();
        // What is left of a form that the reader refused is bound to look malformed.
        let gaps = gaps.filter(|gap| !self.is_broken(gap.place));
        all.extend(
            gaps.filter_map(|gap| self.malformed(gap))
                .take(MOST_FINDINGS),
        );
        let mut inference = Inference::new(&self.program, &self.names);
        let warnings = (source.warning.iter().cloned())
            .chain(self.unbound_names(vm))
            .chain(self.wrong_calls(&mut inference))
            .chain(self.refused_writes())
            .chain(self.misleading_uses(&mut inference))
            .chain(self.unfit_hooks())
            .chain(self.misspelt_hooks())
            .chain(self.missing_files())
            .chain(self.slips())
            .chain(self.unused_variables());
        all.extend(warnings.map(Finding::warning));
        let (ignored, mut seen) = (self.ignored_lines(), FxHashSet::default());
        all.retain(|finding| {
            let is_ignored = |at| ignored.iter().any(|line| line.contains(&at));
            !finding.start().is_some_and(is_ignored)
                && seen.insert((finding.start(), finding.error.message().to_owned()))
        });
        all.extend(self.faults.iter().cloned().map(Finding::error));
        all.sort_by_key(Finding::start);
        all
    }

    fn ignored_lines(&self) -> Vec<std::ops::Range<usize>> {
        let tree = &self.program.files[0].tree;
        let text = &tree.source.text;
        let line = |id: NodeId| {
            let span = &tree[id].span;
            let start = text[..span.start].rfind('\n').map_or(0, |end| end + 1);
            let next = tree.items(tree[id].parent).find(|&item| item > id);
            match text[start..span.start].trim().is_empty() {
                true => start..next.map_or(span.end, |next| tree[next].span.end),
                false => start..span.end,
            }
        };
        let marks = tree.comments().filter(|&id| tree.text(id).contains(IGNORE));
        marks.map(line).collect()
    }

    /// Whether the reader refused something in the same top-level form.
    fn is_broken(&self, place: Place) -> bool {
        let tree = self.program.tree(place);
        let form = &tree[tree.outwards(place.node).last().unwrap_or_default()].span;
        let mut faults = self.faults.iter().filter_map(Error::location);
        place.file == 0 && faults.any(|fault| form.contains(&fault.span.start))
    }

    /// Whether it is in the script, and is meant to run without failing.
    fn is_judged(&self, place: Place, setting: Setting) -> bool {
        place.file == 0
            && setting.catching != Catching::OnPurpose
            && self.names.view(setting).doubt != Doubt::Macro
    }

    /// Whether a form stands alone in a `try` whose handler only gives a constant or looks at the error.
    /// That is how a script finds out whether something fails.
    fn is_a_probe(&self, place: Place) -> bool {
        let tree = self.program.tree(place);
        let is_try = |&form: &NodeId| tree.head(form) == Some("try");
        let Some(form) = tree.outwards(place.node).skip(1).take(2).find(is_try) else {
            return false;
        };
        let &[_, body, clause] = &tree.items(form).collect::<Vec<_>>()[..] else {
            return false;
        };
        let name = tree.items(clause).nth(1).and_then(|name| tree.word(name));
        let is_idle = |node: NodeId| {
            let is_about_error = |word: &str| Some(word) == name || word.starts_with("error");
            !tree[node].is_list()
                || tree
                    .within(node)
                    .filter_map(|id| tree.word(id))
                    .all(is_about_error)
        };
        (place.node == body || tree[place.node].parent == body && tree.word(place.node).is_some())
            && tree.items(clause).skip(2).all(is_idle)
    }

    fn malformed(&self, gap: &Gap) -> Option<Finding> {
        let error = gap.error.clone().filter(|_| self.is_fault(gap))?;
        let view = self.names.view(gap.setting);
        if !self.is_judged(gap.place, gap.setting) || self.is_a_probe(gap.place) {
            return None;
        }
        // Inside an object, a member such as `bind` hides the form of that name.
        let head = self.program.tree(gap.place).head(gap.place.node);
        if let Some((_, object)) = view.object
            && let Some(name) = head.and_then(|head| self.program.facts.known_name(head))
            && self.names.own(object, name).is_some()
        {
            return None;
        }
        let own = &self.program.files[0].tree.source;
        let error = match error.location() {
            Some(location) if !std::sync::Arc::ptr_eq(&location.source, own) => {
                Error::of(error.kind(), error.to_string())
            }
            _ => error,
        };
        let is_sure = gap.setting.catching == Catching::No
            && view == Default::default()
            && matches!(error.kind(), ErrorKind::Syntax | ErrorKind::Arity);
        Some(Finding {
            error: error.at(self.program.locate(gap.place)),
            is_warning: !is_sure,
        })
    }

    /// False if a macro only lacked a grant, or a value that the program would have computed.
    fn is_fault(&self, gap: &Gap) -> bool {
        gap.error
            .as_ref()
            .is_some_and(|error| !matches!(error.kind(), ErrorKind::Unbound | ErrorKind::Denied))
    }
}
