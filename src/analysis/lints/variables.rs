//! Globals that a misspelt `set` makes, and local variables that nothing reads.

use super::super::facts::{GLOBALS, Place, Role, UseId};
use super::super::resolve::{Definition, DefinitionId, Doubt, Meaning};
use super::super::tree::{NodeId, Tree};
use super::{Analysis, MOST_FINDINGS};
use crate::source::{Error, ErrorKind, nearest, shorten};
use rustc_hash::FxHashSet;

/// Every read of a global is compared with its first `set`s, so only this many are.
const MOST_SETS: usize = 8;

impl Analysis {
    pub(super) fn slips(&self) -> Vec<Error> {
        let globals = self.names.definitions.iter();
        let globals = globals.filter(|known| known.scope == GLOBALS);
        globals
            .filter_map(|global| self.slip(global))
            .take(MOST_FINDINGS)
            .collect()
    }

    /// The global must be made only by `set`, be spelt nearly like another variable, and not be read
    /// anywhere that the other could not have been meant.
    fn slip(&self, global: &Definition) -> Option<Error> {
        let (facts, &first) = (&self.program.facts, global.uses.first()?);
        let (used, spelling) = (&facts.uses[first], facts.spelling(global.name));
        let is_plain_set = |&id: &UseId| {
            self.index.words[id].is_some_and(|word| {
                let tree = self.program.tree(word);
                matches!(tree.head(tree[word.node].parent), Some("set" | "set!"))
            })
        };
        let (reads, sets): (Vec<UseId>, Vec<UseId>) = global
            .uses
            .iter()
            .partition(|&&id| facts.uses[id].role == Role::Read);
        let is_top_level = used.setting.scope == used.setting.top;
        // A read in the value of its own `set`, as in `(set totl (+ totl 1))`, may be the same slip.
        let reads: Vec<UseId> = reads
            .into_iter()
            .filter(|read| {
                !sets
                    .iter()
                    .take(MOST_SETS)
                    .any(|&set| facts.uses[set].value.contains(read))
            })
            .collect();
        let is_prepared = |&set: &UseId| {
            set != first && facts.uses[set].setting.scope == facts.uses[set].setting.top
        };
        if !sets.iter().all(is_plain_set)
            || sets.iter().any(is_prepared)
            || (is_top_level && sets.len() > 1)
            || !self.is_judged(used.place, used.setting)
            || self.names.view(used.setting).doubt != Doubt::None
            || self.program.builtins.contains_key(&global.name)
            || (is_top_level && !reads.is_empty())
        {
            return None;
        }
        let inside = self.names.view(used.setting).object.map(|(_, scope)| scope);
        let scopes: Vec<usize> = facts
            .outwards(inside.unwrap_or(used.setting.scope))
            .collect();
        let could_be_meant = |other: &&Definition| {
            let sees = |&read: &UseId| {
                facts
                    .outwards(facts.uses[read].setting.scope)
                    .any(|scope| scope == other.scope)
            };
            let is_local = other.scope != GLOBALS && other.scope != used.setting.top;
            let other_spelling = facts.spelling(other.name);
            scopes.contains(&other.scope)
                && other
                    .uses
                    .first()
                    .is_some_and(|&made| made < first || !is_top_level)
                && (reads.is_empty() || (is_local && reads.iter().all(sees)))
                && (facts.host.types.contains_key(&other.scope)
                    || !are_kin(spelling, other_spelling, is_top_level))
        };
        let others = self.names.definitions.iter().filter(could_be_meant);
        let near = nearest(spelling, others.map(|other| facts.spelling(other.name)))?;
        let problem = format!("this `set` makes a new global, `{}`", shorten(spelling));
        let error = Error::of(ErrorKind::Unbound, problem).suggesting(Some(near));
        Some(error.at(self.place_of(first)))
    }

    pub(super) fn unused_variables(&self) -> Vec<Error> {
        let facts = &self.program.facts;
        let reads = facts.uses.iter().filter(|used| used.role == Role::Read);
        let read: FxHashSet<DefinitionId> = reads.flat_map(|used| used.variables.clone()).collect();
        let gaps: FxHashSet<Place> = facts.gaps.iter().map(|gap| gap.place).collect();
        let is_idle = |id: DefinitionId| {
            let scope = self.names.definitions[id].scope;
            id < facts.variables.len() && !read.contains(&id) && !facts.scopes[scope].is_exposed
        };
        let unused = |id: DefinitionId| {
            let variable = &self.names.definitions[id];
            let (&first, spelling) = (variable.uses.first()?, facts.spelling(variable.name));
            let word = self.index.words[first]?;
            let (tree, scope) = (self.program.tree(word), facts.scopes[variable.scope].place?);
            // A macro may have made more of the word, or have left out the code that reads it.
            let is_idle_too =
                |meaning| matches!(meaning, Meaning::Definition(other) if is_idle(other));
            let is_lost = |node| {
                tree.word(node) == Some(spelling)
                    && self.index.uses_at(Place { file: 0, node }).all(|id| {
                        !facts.uses[id].is_evaluated && facts.uses[id].role != Role::Declare
                    })
            };
            let is_hidden = |node| {
                let place = Place { file: 0, node };
                tree.head(node) == Some("include") || gaps.contains(&place)
            };
            let is_unused = self.is_judged(word, facts.uses[first].setting)
                && scope.file == 0
                && !spelling.starts_with('_')
                && is_named_for_its_own_sake(tree, word.node)
                && self.index.meanings_at(word, &self.names).all(is_idle_too)
                && self.names.view(facts.uses[first].setting).doubt == Doubt::None
                && !tree
                    .within(scope.node)
                    .any(|node| is_lost(node) || is_hidden(node))
                && !self.is_broken(word);
            is_unused.then(|| {
                let problem = format!("`{}` is never used", shorten(spelling));
                Error::of(ErrorKind::Unbound, problem)
                    .with_help("start its name with `_` if that is meant")
                    .at(self.program.locate(word))
            })
        };
        let idle = (0..facts.variables.len()).filter(|&id| is_idle(id));
        idle.filter_map(unused).take(MOST_FINDINGS).collect()
    }
}

/// Names such as `x1` and `x2` differ on purpose. So, at the top level, do `row` and `rows`.
fn are_kin(one: &str, other: &str, is_top_level: bool) -> bool {
    let stem = |name: &'_ str| {
        name.trim_end_matches(|c: char| c.is_ascii_digit())
            .to_owned()
    };
    let last_differs = || {
        let [mut one, mut other] = [one, other].map(str::chars);
        one.next_back();
        other.next_back();
        one.as_str() == other.as_str() && one.as_str().ends_with('-')
    };
    one.chars().count() < 3
        || other.chars().count() < 3
        || stem(one) == stem(other)
        || last_differs()
        || (is_top_level && (one.starts_with(other) || other.starts_with(one)))
}

/// True for a variable of a `let` or a `define`. A parameter may be there only because it must be.
fn is_named_for_its_own_sake(tree: &Tree, word: NodeId) -> bool {
    let around: Vec<NodeId> = tree.outwards(word).take(4).collect();
    let head = |index: usize| around.get(index).and_then(|&form| tree.head(form));
    let is_first = |index: usize| around[index] + 1 == around[index - 1];
    let is_bindings = || tree.items(around[3]).nth(1) == Some(around[2]);
    matches!(head(1), Some("define" | "bind"))
        || (head(2) == Some("define") && is_first(1))
        || (matches!(head(3), Some("let" | "let*" | "letrec" | "letrec*")) && is_bindings())
}
