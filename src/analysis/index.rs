//! Ties each use of a name to the words that spell it.
//!
//! Most uses know their word. One that a macro has moved knows only the macro's form, and takes the
//! words there that are spelt like it and that no other use has.

use super::Program;
use super::facts::{GLOBALS, Name, Place, UseId};
use super::files::File;
use super::resolve::{Meaning, Names};
use super::tree::{NodeId, ROOT, Tree};
use crate::compile::is_special_form;
use rustc_hash::FxHashMap;
use smallvec::SmallVec;

#[derive(Default)]
pub(super) struct Index {
    /// For each use: its first word. One that a macro made up has none.
    pub words: Vec<Option<Place>>,
    /// For each file and each of its nodes: the uses that it spells.
    uses: Vec<Vec<SmallVec<[u32; 2]>>>,
}

impl Index {
    /// The memory that the index takes for these files, apart from what it takes for each use.
    pub fn bytes_for(files: &[File]) -> usize {
        let nodes = files.iter().map(|file| file.tree.within(ROOT).len());
        nodes.sum::<usize>() * size_of::<SmallVec<[u32; 2]>>()
    }

    pub fn new(program: &Program, names: &Names) -> Self {
        let (facts, files) = (&program.facts, program.files.iter());
        let mut index = Self {
            words: vec![None; facts.uses.len()],
            uses: files
                .map(|file| vec![SmallVec::new(); file.tree.within(ROOT).len()])
                .collect(),
        };
        let mut moved: FxHashMap<(Place, Name), Vec<UseId>> = FxHashMap::default();
        for (id, used) in facts.uses.iter().enumerate() {
            let (tree, node) = (program.tree(used.place), used.place.node);
            match own_word(tree, node, facts.spelling(used.name)) {
                Some(node) => index.add(Place { node, ..used.place }, id),
                None => moved.entry((used.place, used.name)).or_default().push(id),
            }
        }
        for (file, tree) in program.files.iter().map(|file| &file.tree).enumerate() {
            for node in tree.within(ROOT) {
                let word = tree
                    .word(node)
                    .filter(|_| index.uses[file][node].is_empty());
                let Some(name) = word.and_then(|word| facts.known_name(word)) else {
                    continue;
                };
                let around = |node| moved.get(&(Place { file, node }, name));
                let found = match tree.outwards(node).find_map(around) {
                    Some(uses) if !tree.is_data(node) => &uses[..],
                    _ if is_in_a_macro(tree, node) => {
                        let own = names.own(program.files[file].top, name);
                        let own = own.or_else(|| names.own(GLOBALS, name));
                        let first = own.and_then(|own| names.definitions[own].uses.get(..1));
                        first.unwrap_or_default()
                    }
                    _ => &[],
                };
                for &id in found {
                    index.add(Place { file, node }, id);
                }
            }
        }
        index
    }

    fn add(&mut self, word: Place, id: UseId) {
        self.words[id].get_or_insert(word);
        self.uses[word.file][word.node].push(id as u32);
    }

    pub fn uses_at(&self, word: Place) -> impl Iterator<Item = UseId> {
        self.uses[word.file][word.node]
            .iter()
            .map(|&id| id as usize)
    }

    pub fn meanings_at(&self, word: Place, names: &Names) -> impl Iterator<Item = Meaning> {
        self.uses_at(word).map(|id| names.meanings[id])
    }
}

/// The word of a use whose place is that word, or its quote, or a special form that binds it.
fn own_word(tree: &Tree, node: NodeId, spelling: &str) -> Option<NodeId> {
    let is_spelt = |&id: &NodeId| tree.word(id) == Some(spelling);
    if !tree[node].is_list() {
        return tree.within(node).take(2).find(is_spelt);
    }
    let head = tree.head(node).filter(|head| is_special_form(head))?;
    if head == "syntax-rules" {
        return tree.items(tree[node].parent).take(2).find(is_spelt);
    }
    let mut operands = tree.items(node).skip(1).take(2);
    operands.find_map(|operand| tree.within(operand).take(2).find(is_spelt))
}

/// A template's words are no uses until it is expanded, and then they have lost their places.
pub(super) fn is_in_a_macro(tree: &Tree, node: NodeId) -> bool {
    let mut around = tree.outwards(node);
    around.any(|form| matches!(tree.head(form), Some("defmacro" | "syntax-rules")))
}
