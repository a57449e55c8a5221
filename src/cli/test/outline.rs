//! What the text of a file says about its tests, before it is run.

use crate::analysis::tree::{NodeId, ROOT, Tree};
use crate::sandbox::Meter;
use crate::source::{Result, Source, Span};
use std::sync::Arc;

#[derive(Default)]
pub(super) struct Outline {
    /// Each `; expect:` comment, with the line that it gives.
    pub expectations: Vec<(Span, String)>,
    pub has_tests: bool,
    pub has_a_test_maker: bool,
}

impl Outline {
    pub fn of(source: &Arc<Source>, meter: &mut Meter) -> Result<Self> {
        let words = ["expect:", "deftest", "check"];
        if !words.iter().any(|word| source.text.contains(word)) {
            return Ok(Self::default());
        }
        meter.convert(source.text.len())?;
        let tree = Tree::new(source, meter)?;
        let owned = |(id, line): (NodeId, &str)| (tree[id].span.clone(), line.to_owned());
        Ok(Self {
            expectations: expectations(&tree).map(owned).collect(),
            has_tests: has_tests(&tree),
            has_a_test_maker: has_a_test_maker(&tree),
        })
    }
}

/// The comments that give a line which the file must print, each with that line.
fn expectations(tree: &Tree) -> impl Iterator<Item = (NodeId, &str)> {
    tree.comments().filter_map(|id| {
        let comment = tree
            .text(id)
            .strip_prefix(';')?
            .trim_start_matches([';', ' ']);
        let line = comment.strip_prefix("expect:")?;
        Some((id, line.strip_prefix(' ').unwrap_or(line).trim_end()))
    })
}

/// A program's own `check` must not get it run as a test.
fn has_tests(tree: &Tree) -> bool {
    let is_defined = |name: &str| {
        tree.items(ROOT).any(|form| {
            matches!(
                tree.head(form),
                Some("defun" | "defmacro" | "define" | "define-syntax" | "set" | "bind")
            ) && tree
                .items(form)
                .nth(1)
                .is_some_and(|own| tree.word(own).or(tree.head(own)) == Some(name))
        })
    };
    let is_at_top = |name: &str| {
        tree.items(ROOT).any(|form| tree.head(form) == Some(name)) && !is_defined(name)
    };
    expectations(tree).next().is_some()
        || (deftests(tree).next().is_some() && !is_defined("deftest"))
        || ["check", "check-equal", "check-error"]
            .into_iter()
            .any(is_at_top)
}

fn deftests(tree: &Tree) -> impl Iterator<Item = NodeId> {
    tree.within(ROOT)
        .filter(|&form| tree.head(form) == Some("deftest"))
}

/// Such a file may be there only for other files to make tests with.
fn has_a_test_maker(tree: &Tree) -> bool {
    let defines = |form| {
        matches!(
            tree.head(form),
            Some("defmacro" | "define-syntax" | "defun" | "define")
        )
    };
    deftests(tree).any(|test| tree.outwards(test).any(defines))
}
