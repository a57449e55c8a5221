//! The words that mean one thing, and whether they can be renamed.

use super::Analysis;
use super::facts::{GLOBALS, Place, Role, SOME_OBJECT, Use, UseId};
use super::index::is_in_a_macro;
use super::resolve::{DefinitionId, Doubt, Meaning};
use super::tree::ROOT;
use crate::source::{Location, Source};
use rustc_hash::FxHashSet;

/// The words that mean one thing.
#[derive(Default)]
pub(crate) struct Family {
    pub words: Vec<Location>,
    pub definitions: Vec<Location>,
    /// Another file could use it.
    pub is_shared: bool,
    /// Why renaming them would break the program, whatever the new name.
    pub obstacle: Option<String>,
    /// The names that a new one would hide, or be hidden by.
    pub neighbours: FxHashSet<String>,
}

impl Family {
    /// Adds what another program says of the same name.
    pub fn join(&mut self, other: Self) {
        for word in other.definitions {
            if !self
                .definitions
                .iter()
                .any(|known| known.span == word.span && known.file() == word.file())
            {
                self.definitions.push(word);
            }
        }
        self.words.extend(other.words);
        self.neighbours.extend(other.neighbours);
        self.obstacle = self.obstacle.take().or(other.obstacle);
    }
}

impl Analysis {
    /// The words that mean what the one at this place does. It may be in any of the program's files.
    pub fn family(&self, source: &Source, offset: usize) -> Option<Family> {
        let start = self.word_at(source, offset)?;
        let (program, spelling) = (&self.program, self.program.tree(start).word(start.node)?);
        let mut waiting: Vec<(Place, Vec<DefinitionId>)> = Vec::new();
        for (file, tree) in program.files.iter().map(|file| &file.tree).enumerate() {
            for node in tree
                .within(ROOT)
                .filter(|&node| tree.word(node) == Some(spelling))
            {
                let (word, uses) = (
                    Place { file, node },
                    self.index.uses_at(Place { file, node }),
                );
                waiting.push((
                    word,
                    uses.flat_map(|id| self.possible_meanings(id)).collect(),
                ));
            }
        }
        // A word with several meanings ties them together.
        let (mut words, mut meant) = (Vec::new(), FxHashSet::default());
        let is_builtin = |word| {
            self.index
                .meanings_at(word, &self.names)
                .any(|meaning| meaning == Meaning::Builtin)
        };
        let starts_builtin = is_builtin(start);
        loop {
            let joined: Vec<_> = waiting
                .extract_if(.., |(word, own)| {
                    *word == start
                        || own.iter().any(|id| meant.contains(id))
                        || (starts_builtin && is_builtin(*word))
                })
                .collect();
            if joined.is_empty() {
                break;
            }
            for (word, own) in joined {
                words.push(word);
                meant.extend(own);
            }
        }
        words.sort_by_key(|word| (word.file, word.node));
        let mut family = Family {
            words: words.iter().map(|&word| program.locate(word)).collect(),
            is_shared: meant.is_empty() && !starts_builtin,
            ..Family::default()
        };
        for &id in &meant {
            self.add_definition(id, &mut family);
        }
        let own = words.iter().filter(|&&word| self.is_shaky(word));
        let others = waiting.iter().map(|(word, _)| word);
        let others = others.filter(|&&word| meant.iter().any(|&id| self.could_mean(word, id)));
        if let Some(&word) = own.chain(others).next() {
            let place = program.locate(word);
            let why = format!("what it means at {place} is known only when the program runs");
            family.obstacle.get_or_insert(why);
        }
        if let Some(form) = self.macro_in_the_way(spelling, &words, &meant) {
            let place = program.locate(form);
            let why = format!("the macro at {place} may use that name by itself");
            family.obstacle.get_or_insert(why);
        }
        family.definitions.sort_by_key(|word| word.span.start);
        Some(family)
    }

    /// A use of one of the program's macros that may give this spelling to a local variable, when the
    /// rename would change only one of that variable and the macro's template.
    fn macro_in_the_way(
        &self,
        spelling: &str,
        words: &[Place],
        meant: &FxHashSet<DefinitionId>,
    ) -> Option<Place> {
        let (program, facts) = (&self.program, &self.program.facts);
        let name = facts.known_name(spelling)?;
        let is_quoted_by_a_macro = |word: Place| {
            let tree = program.tree(word);
            tree.word(word.node) == Some(spelling)
                && tree.is_data(word.node)
                && is_in_a_macro(tree, word.node)
        };
        let renames_a_template = words.iter().copied().any(is_quoted_by_a_macro);
        let has_a_template = program.files.iter().enumerate().any(|(file, own)| {
            let mut nodes = own.tree.within(ROOT);
            nodes.any(|node| is_quoted_by_a_macro(Place { file, node }))
        });
        let is_in_the_way = |&(id, used): &(UseId, &Use)| {
            let Meaning::Definition(own) = self.names.meanings[id] else {
                return false;
            };
            let scope = self.names.definitions[own].scope;
            let is_local = scope != GLOBALS && program.files.iter().all(|file| file.top != scope);
            let has_no_word = self.index.words[id].is_none();
            let parts_them = match meant.contains(&own) {
                true => has_a_template || has_no_word,
                false => renames_a_template,
            };
            is_local && parts_them && self.is_own_macro_use(used.place)
        };
        let uses = facts.uses.iter().enumerate();
        let mut spelt_so = uses.filter(|(_, used)| used.name == name);
        spelt_so.find(is_in_the_way).map(|(_, used)| used.place)
    }

    /// Given the place of a use of a name: whether a macro of the program's own put it there.
    fn is_own_macro_use(&self, place: Place) -> bool {
        let head = self.program.tree(place).items(place.node).next();
        head.is_some_and(|node| {
            let mut meanings = self.index.meanings_at(Place { node, ..place }, &self.names);
            meanings.any(|meaning| matches!(meaning, Meaning::Definition(_)))
        })
    }

    /// A variable that `bind` may not have made yet leaves its name to the next one out.
    fn possible_meanings(&self, id: UseId) -> Vec<DefinitionId> {
        let (used, mut all) = (&self.program.facts.uses[id], self.definitions_of(id));
        let is_lookup = matches!(used.role, Role::Read | Role::Set(_));
        if is_lookup && all.iter().any(|own| used.variables.contains(own)) {
            all.extend(&used.variables);
            let outer = [used.setting.top, GLOBALS].map(|top| self.names.own(top, used.name));
            all.extend(outer.into_iter().flatten().filter(|_| !used.is_local));
        }
        all
    }

    /// Whether a word may have a second meaning, which a new name would lose.
    fn is_shaky(&self, word: Place) -> bool {
        let (facts, tree) = (&self.program.facts, self.program.tree(word));
        let is_shaky = |id: UseId| {
            let used = &facts.uses[id];
            let Meaning::Definition(own) = self.names.meanings[id] else {
                return false;
            };
            let members = self.names.members(used.name);
            let may_be_a_member = self.is_in_doubt(id) && members.iter().any(|&other| other != own);
            let definition = &self.names.definitions[own];
            let may_be_built_in = definition.scope == GLOBALS
                && self.program.builtins.contains_key(&used.name)
                && !used.setting.in_procedure
                && definition.uses.first().is_some_and(|&made| id < made);
            may_be_a_member || may_be_built_in
        };
        // Such a pattern names a field and a variable at once.
        tree.head(tree[word.node].parent) == Some("@") || self.index.uses_at(word).any(is_shaky)
    }

    /// Whether it is among the operands of what may be an object.
    fn is_in_doubt(&self, id: UseId) -> bool {
        let used = &self.program.facts.uses[id];
        used.role != Role::Declare && self.names.view(used.setting).doubt != Doubt::None
    }

    /// Whether a word that seems to mean something else, or nothing, may after all mean this.
    fn could_mean(&self, word: Place, id: DefinitionId) -> bool {
        let (facts, tree) = (&self.program.facts, self.program.tree(word));
        let definition = &self.names.definitions[id];
        let scope = &facts.scopes[definition.scope];
        let is_member = self.names.members(definition.name).contains(&id);
        let mut uses = self.index.uses_at(word).peekable();
        if uses.peek().is_some() {
            let is_lost = |id| self.names.meanings[id] == Meaning::Unbound;
            return (is_member && tree.head(tree[word.node].parent) == Some("@"))
                || uses.any(|id| {
                    (is_member && self.is_in_doubt(id)) || (scope.place.is_none() && is_lost(id))
                });
        }
        // A macro's template may bind a name for its caller to use.
        if is_in_a_macro(tree, word.node) {
            return self.is_read_where_bound(id);
        }
        let is_inside =
            |place: Place| place.file == word.file && tree.within(place.node).contains(&word.node);
        !tree.is_data(word.node) && (is_member || scope.place.is_none_or(is_inside))
    }

    /// Whether the word that seems to make a variable also reads it.
    fn is_read_where_bound(&self, id: DefinitionId) -> bool {
        let first = self.names.definitions[id].uses.first();
        let word = first.and_then(|&first| self.index.words[first]);
        let is_read = |id: UseId| self.program.facts.uses[id].role == Role::Read;
        word.is_some_and(|word| self.index.uses_at(word).any(is_read))
    }

    fn add_definition(&self, id: DefinitionId, family: &mut Family) {
        let (program, definition) = (&self.program, &self.names.definitions[id]);
        let Some(&first) = definition.uses.first() else {
            return;
        };
        family.definitions.push(self.place_of(first));
        let is_keyword = |word: Place| {
            let tree = program.tree(word);
            let lists = tree.outwards(word.node).skip(1).take(2);
            let before = lists
                .flat_map(|list| tree.items(list))
                .filter(|&node| node < word.node);
            before
                .into_iter()
                .any(|node| tree.word(node) == Some("&key"))
        };
        let obstacle = match self.index.words[first] {
            _ if program.is_the_hosts(first) => Some("the host defines it"),
            _ if program.facts.hook_defined_by(first).is_some() => {
                Some("the host calls it by this name")
            }
            None => Some("a macro makes its name"),
            Some(word) if is_keyword(word) => Some("its callers name it by a keyword"),
            Some(_) => None,
        };
        family.obstacle = family.obstacle.take().or(obstacle.map(str::to_owned));
        let scope = &program.facts.scopes[definition.scope];
        family.is_shared |= definition.scope <= SOME_OBJECT || scope.is_exposed;
        let regions: Vec<Place> = match scope.place.filter(|_| !scope.is_exposed) {
            Some(place) => vec![place],
            None => (0..program.files.len())
                .map(|file| Place { file, node: ROOT })
                .collect(),
        };
        for region in regions {
            let tree = program.tree(region);
            let nodes = tree.within(region.node);
            let mut names: FxHashSet<&str> = nodes.clone().filter_map(|id| tree.word(id)).collect();
            // Macros bring in names that no word there spells.
            let uses = program.facts.uses.iter();
            let inside = uses
                .filter(|used| used.place.file == region.file && nodes.contains(&used.place.node));
            names.extend(inside.map(|used| program.facts.spelling(used.name)));
            family
                .neighbours
                .extend(names.into_iter().map(str::to_owned));
        }
    }
}
