//! Calls with the wrong arguments, and files that are not there.

use super::super::facts::{Call, Catching, Place, Term, UseId};
use super::super::files::{File, named_by};
use super::super::infer::{Inference, Nature};
use super::super::resolve::{Doubt, Meaning};
use super::super::tree::{NodeId, ROOT};
use super::{Analysis, MOST_FINDINGS};
use crate::source::{Error, ErrorKind, shorten};

impl Analysis {
    pub(super) fn wrong_calls(&self, inference: &mut Inference) -> Vec<Error> {
        let calls = self.program.facts.calls.iter();
        calls
            .filter(|call| self.is_judged(call.place, call.setting))
            .filter_map(|call| self.wrong_call(call, inference))
            .take(MOST_FINDINGS)
            .collect()
    }

    /// A call is wrong only if none of the procedures that its operator may be would take it.
    fn wrong_call(&self, call: &Call, inference: &mut Inference) -> Option<Error> {
        let (facts, tree) = (&self.program.facts, self.program.tree(call.place));
        let Nature::Procedure(mut callees) = inference.nature(call.operator) else {
            return None;
        };
        let mut name = None;
        if let Term::Variable(id) = call.operator {
            let used = &facts.uses[id];
            let may_be_a_member = match self.names.view(call.setting).doubt {
                Doubt::None => false,
                _ => self.names.meanings[id] == Meaning::Builtin,
            };
            if may_be_a_member || self.has_rivals(id) {
                return None;
            }
            name = Some(facts.spelling(used.name));
        }
        let (mut first, mut arguments) = (None, &call.arguments[..]);
        if let (Some("send"), [_, method @ Term::Variable(id), rest @ ..]) = (name, arguments)
            && facts.uses[*id].object.is_some()
        {
            let Nature::Procedure(methods) = inference.nature(*method) else {
                return None;
            };
            // The method of an unknown object is only a guess.
            self.names.receiver(*id)?;
            (callees, arguments) = (methods, rest);
            name = Some(facts.spelling(facts.uses[*id].name));
        }
        for callee in callees {
            let signature = callee.signature(&self.program)?;
            let error = signature.misfit(arguments, facts)?;
            first.get_or_insert((error, signature));
        }
        let (mut error, signature) =
            first.filter(|_| !self.is_broken(call.place) && !self.is_a_probe(call.place))?;
        if name.is_some_and(|name| self.may_be_replaced(name)) {
            return None;
        }
        if !signature.usage.is_empty() && !error.has_help() {
            error = error.with_help(format!("the call is {}", signature.usage));
        }
        let name = name.or(tree.head(call.place.node)).unwrap_or("lambda");
        Some(error.within(name).at(self.program.locate(call.place)))
    }

    /// Whether `env-bind!` is given the name, or a quoted form defines it, as one for `eval` would.
    fn may_be_replaced(&self, name: &str) -> bool {
        self.program.files.iter().any(|File { tree, .. }| {
            let is_replaced = |word: NodeId| {
                let form = tree[word].parent;
                let defines = matches!(tree.head(form), Some("defun" | "define" | "set" | "bind"));
                // Two nodes on from a list is its first operand.
                (defines && word == form + 2 && tree.is_data(word))
                    || (tree[form].is_prefix() && tree.head(tree[form].parent) == Some("env-bind!"))
            };
            let mut words = tree.within(ROOT);
            words.any(|word| tree.word(word) == Some(name) && is_replaced(word))
        })
    }

    /// Whether an unknown object around a use may give its name another meaning.
    fn has_rivals(&self, id: UseId) -> bool {
        let used = &self.program.facts.uses[id];
        let is_rival = |&member: &usize| self.names.meanings[id] != Meaning::Definition(member);
        self.names.view(used.setting).doubt != Doubt::None
            && self.names.members(used.name).iter().any(is_rival)
    }

    /// A script that writes files, or that catches the failure, may know better.
    pub(super) fn missing_files(&self) -> Vec<Error> {
        let (file, mut errors) = (&self.program.files[0], Vec::new());
        let (tree, facts) = (&file.tree, &self.program.facts);
        if tree.source.path.is_none() {
            return errors;
        }
        let plain = facts
            .calls
            .iter()
            .filter(|call| call.place.file == 0 && call.setting.catching == Catching::No);
        for (node, _) in plain.flat_map(|call| named_by(tree, call.place.node)) {
            let name = tree.plain_string(node).unwrap_or_default();
            let is_written = |id| {
                tree.plain_string(id) == Some(name) && named_by(tree, tree[id].parent).count() == 0
            };
            if name.ends_with(".wsp")
                && !file.links.contains_key(name)
                && errors.len() < MOST_FINDINGS
                && !tree.within(ROOT).any(is_written)
            {
                let problem = format!(
                    "there is no file `{}` to read beside this one",
                    shorten(name)
                );
                let place = self.program.locate(Place { file: 0, node });
                errors.push(Error::of(ErrorKind::Io, problem).at(place));
            }
        }
        errors
    }
}
