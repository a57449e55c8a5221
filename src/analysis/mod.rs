//! What can be told of Whisper text without running it. Every tool for writing it stands on this.
//!
//! `tree` holds the text, however broken. `expand` has the compiler expand its forms, and `gather`
//! turns that into `facts`. `resolve` and `infer` say what each name means, `index` ties those meanings
//! to words, and `lints`, `queries` and `family` read the result.

mod expand;
mod facts;
#[cfg(feature = "cli")]
mod family;
mod files;
#[cfg(feature = "cli")]
mod format;
mod forms;
mod gather;
mod host;
mod index;
mod infer;
mod lints;
#[cfg(feature = "cli")]
mod queries;
mod resolve;
mod signature;
pub(crate) mod tree;

pub(crate) use files::Reader;
#[cfg(feature = "cli")]
pub(crate) use format::format;
pub(crate) use host::declarations;
#[cfg(feature = "cli")]
pub(crate) use host::reference;
pub use lints::Finding;
#[cfg(feature = "cli")]
pub(crate) use {
    family::Family,
    files::{Identity, real_path},
    signature::{Builtin as BuiltinName, Signature, Sort},
};

use crate::source::{Error, Location, Result, Source};
use crate::value::Value;
use crate::vm::Context;
use facts::{Facts, Name, Place, UseId};
use files::{File, Purpose};
use index::Index;
use resolve::Names;
use rustc_hash::{FxHashMap, FxHashSet};
use signature::Builtin;
use std::sync::Arc;
use tree::Tree;

/// A script with the files that it names.
struct Program {
    files: Vec<File>,
    facts: Facts,
    /// Those that it uses.
    builtins: FxHashMap<Name, Builtin>,
}

impl Program {
    fn tree(&self, place: Place) -> &Tree {
        &self.files[place.file].tree
    }

    fn locate(&self, place: Place) -> Location {
        let tree = self.tree(place);
        tree.source.at(tree[place.node].span.clone())
    }

    fn is_the_hosts(&self, id: UseId) -> bool {
        self.files[self.facts.uses[id].place.file].purpose == Purpose::Host
    }
}

pub(crate) struct Analysis {
    program: Program,
    names: Names,
    index: Index,
    /// What the reader finds wrong with the script.
    faults: Vec<Error>,
}

impl Analysis {
    /// `scope` gives the top level that the script is meant for, and `host` declares the names that it
    /// is given. It fails only at a limit, if a macro exits, or if `host` is damaged.
    pub fn new(
        cx: &mut Context,
        scope: &Value,
        script: &Arc<Source>,
        host: Option<&Arc<Source>>,
        read: Reader,
    ) -> Result<Self> {
        let meter = &mut cx.vm().heap.meter;
        let (mut files, mut order) = files::find(script, host, read, meter)?;
        meter.convert(Index::bytes_for(&files))?;
        let (mut facts, mut faults) = (Facts::new(), Vec::new());
        let is_host =
            |file: &File| host.is_some_and(|host| file.identity == files::Identity::of(host));
        if let Some(id) = files.iter().position(is_host)
            && let Some(declarations) = host::read(&files[id].tree, &mut cx.vm().heap)?
        {
            host::declare(&declarations, id, &mut facts);
            files[id].purpose = Purpose::Host;
            order.retain(|&other| other != id);
        }
        expand::expand(cx, scope, (&mut files, &order), &mut facts, &mut faults)?;
        facts.give_hooks_their_arguments();
        let mut builtins = FxHashMap::default();
        for name in FxHashSet::from_iter(facts.uses.iter().map(|used| used.name)) {
            let builtin = Builtin::named(facts.spelling(name), cx.vm())?;
            builtins.extend(builtin.map(|builtin| (name, builtin)));
        }
        let program = Program {
            files,
            facts,
            builtins,
        };
        let names = resolve::resolve(&program, &cx.vm().heap.meter)?;
        Ok(Self {
            index: Index::new(&program, &names),
            program,
            names,
            faults,
        })
    }
}
