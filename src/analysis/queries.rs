//! What an editor asks about a place in the script.

use super::Analysis;
use super::facts::{GLOBALS, Place, Role, SOME_OBJECT, ScopeId, Term, UseId};
use super::files::Identity;
use super::infer::{Inference, Nature};
use super::resolve::{DefinitionId, Meaning};
use super::signature::{Signature, Sort};
use super::tree::{NodeId, Tree};
use crate::source::{Location, Source};
use rustc_hash::FxHashSet;

/// One of the program's own names.
pub(crate) struct Description {
    pub name: String,
    pub sort: Sort,
    pub signature: Signature,
    /// Where it is first defined: its word, and the whole form.
    pub word: Location,
    pub form: Location,
}

impl Analysis {
    pub fn tree(&self) -> &Tree {
        &self.program.files[0].tree
    }

    pub(super) fn word_at(&self, source: &Source, offset: usize) -> Option<Place> {
        let identity = Identity::of(source);
        let file = self
            .program
            .files
            .iter()
            .position(|file| file.identity == identity)?;
        let tree = &self.program.files[file].tree;
        let node = tree.at(offset);
        tree.word(node).map(|_| Place { file, node })
    }

    /// Whether a word of one of the program's files has a meaning there.
    pub fn is_bound(&self, word: &Location) -> bool {
        let word = self.word_at(&word.source, word.span.start);
        word.is_some_and(|word| {
            let is_defined = |id| {
                self.definitions_of(id)
                    .iter()
                    .any(|&known| self.names.definitions[known].scope == GLOBALS)
            };
            self.index.uses_at(word).any(is_defined)
        })
    }

    pub(super) fn definitions_of(&self, id: UseId) -> Vec<DefinitionId> {
        match self.names.meanings[id] {
            Meaning::Definition(definition) => vec![definition],
            Meaning::Member => self
                .names
                .members(self.program.facts.uses[id].name)
                .to_vec(),
            Meaning::Builtin | Meaning::Unbound => Vec::new(),
        }
    }

    fn describe(&self, id: DefinitionId, inference: &mut Inference) -> Option<Description> {
        let (program, definition) = (&self.program, &self.names.definitions[id]);
        let &first = definition.uses.first()?;
        let own = |id: usize| program.facts.procedures[id].signature.clone();
        let (sort, mut signature) = match (inference.of_definition(id), definition.values.first()) {
            (_, Some(&Term::Macro(id))) => (Sort::Syntax, id.map(own)),
            (_, Some(&Term::Procedure(id))) => (Sort::Procedure, Some(own(id))),
            (Nature::Procedure(callees), _) => {
                (Sort::Procedure, callees[0].signature(program).cloned())
            }
            _ if let Some(declared) = program.facts.host.values.get(&first) => {
                (Sort::Value, Some(declared.clone()))
            }
            (Nature::Object(scope), _)
                if let Some(host_type) = program.facts.host.types.get(&scope) =>
            {
                let usage = program.facts.spelling(definition.name).to_owned();
                let help = host_type.name.clone();
                (
                    Sort::Value,
                    Some(Signature {
                        usage,
                        help,
                        ..Signature::default()
                    }),
                )
            }
            _ => (Sort::Value, None),
        };
        if let (Some(own), Some((hook, _))) = (&mut signature, program.facts.hook_defined_by(first))
        {
            own.help = format!("{}\n\n{}", own.help, hook.signature.help)
                .trim()
                .to_owned();
        }
        let place = self.index.words[first].unwrap_or(program.facts.uses[first].place);
        let tree = program.tree(place);
        let is_form = |&node: &NodeId| {
            let is_header =
                tree.head(tree[node].parent) == Some("define") && node + 1 == place.node;
            tree[node].is_list() && !is_header
        };
        let node = tree
            .outwards(place.node)
            .find(is_form)
            .unwrap_or(place.node);
        Some(Description {
            name: program.facts.spelling(definition.name).to_owned(),
            sort,
            signature: signature.unwrap_or_default(),
            word: program.locate(place),
            form: program.locate(Place { node, ..place }),
        })
    }

    /// What a word of the script means, if the program defines it.
    pub fn description(&self, node: NodeId) -> Option<Description> {
        let mut uses = self.index.uses_at(Place { file: 0, node });
        let id = uses.find_map(|id| self.definitions_of(id).first().copied())?;
        self.describe(id, &mut Inference::new(&self.program, &self.names))
    }

    /// The file that a string of the script names.
    pub fn linked_file(&self, node: NodeId) -> Option<Location> {
        let &file = self.program.files[0]
            .links
            .get(self.tree().plain_string(node)?)?;
        Some(self.program.files[file].tree.source.at(0..0))
    }

    /// The script's globals, and what it defines in objects.
    pub fn symbols(&self) -> Vec<Description> {
        let (facts, mut inference) = (
            &self.program.facts,
            Inference::new(&self.program, &self.names),
        );
        let is_listed = |&id: &DefinitionId| {
            let definition = &self.names.definitions[id];
            definition.uses.first().is_some_and(|&first| {
                facts.uses[first].place.file == 0
                    && facts.uses[first].role != Role::Declare
                    && (definition.scope == GLOBALS || facts.scopes[definition.scope].is_exposed)
            })
        };
        let listed = (0..self.names.definitions.len()).filter(is_listed);
        let mut all: Vec<_> = listed
            .filter_map(|id| self.describe(id, &mut inference))
            .collect();
        all.sort_by_key(|symbol| symbol.word.span.start);
        all
    }

    /// The scope of the object whose names are meant at a node.
    fn object_around(&self, node: NodeId, inference: &mut Inference) -> Option<ScopeId> {
        let tree = self.tree();
        tree.outwards(node).find_map(|list| {
            let mut calls = self.program.facts.calls.iter();
            let call = calls.find(|call| {
                call.place
                    == Place {
                        file: 0,
                        node: list,
                    }
            })?;
            let is_named = |index| tree.items(list).nth(index).is_none_or(|name| name == node);
            let object = match tree.head(list) {
                Some("send" | "set-in") if is_named(2) => *call.arguments.first()?,
                _ if is_named(0) => return None,
                _ => call.operator,
            };
            match inference.nature(object) {
                Nature::Object(scope) => Some(scope),
                _ if object != call.operator => Some(SOME_OBJECT),
                _ => None,
            }
        })
    }

    /// The program's names that can be used at an offset and that start so, the nearest first.
    pub fn names_at(&self, offset: usize, prefix: &str, most: usize) -> Vec<Description> {
        let (facts, tree) = (&self.program.facts, self.tree());
        let (node, mut inference) = (tree.at(offset), Inference::new(&self.program, &self.names));
        let around: FxHashSet<NodeId> = tree.outwards(node).collect();
        let object = self.object_around(node, &mut inference);
        let inside: FxHashSet<ScopeId> = object
            .iter()
            .flat_map(|&scope| facts.outwards(scope))
            .collect();
        let is_visible = |scope: ScopeId| match (object, facts.scopes[scope].place) {
            (Some(SOME_OBJECT), _) => scope == SOME_OBJECT || facts.scopes[scope].is_exposed,
            (Some(_), _) => scope == SOME_OBJECT || inside.contains(&scope),
            (None, Some(place)) => place.file == 0 && around.contains(&place.node),
            (None, None) => scope == GLOBALS,
        };
        let mut found: Vec<DefinitionId> = (0..self.names.definitions.len())
            .filter(|&id| {
                let definition = &self.names.definitions[id];
                let is_written = |&first: &UseId| match self.index.words[first] {
                    Some(word) => word != Place { file: 0, node },
                    None => definition.scope == GLOBALS,
                };
                is_visible(definition.scope)
                    && facts.spelling(definition.name).starts_with(prefix)
                    && definition.uses.first().is_some_and(is_written)
            })
            .collect();
        found.sort_by_key(|&id| std::cmp::Reverse(self.names.definitions[id].scope));
        let own = found
            .into_iter()
            .filter_map(|id| self.describe(id, &mut inference));
        let hooks = self.hooks().into_iter();
        let hooks = hooks.filter(|hook| object.is_none() && hook.name.starts_with(prefix));
        own.chain(hooks).take(most).collect()
    }

    /// The procedures that the host expects scripts to define.
    fn hooks(&self) -> Vec<Description> {
        let facts = &self.program.facts;
        let hooks = facts.host.hooks.iter().map(|(&name, hook)| Description {
            name: facts.spelling(name).to_owned(),
            sort: Sort::Procedure,
            signature: hook.signature.clone(),
            word: self.program.locate(hook.place),
            form: self.program.locate(hook.place),
        });
        let mut hooks = Vec::from_iter(hooks);
        hooks.sort_by_key(|hook| hook.word.span.start);
        hooks
    }
}
