//! Code inside an object that runs without an error, and does not do what it seems to.

use super::super::facts::{Call, GLOBALS, Role, Term, UseId};
use super::super::infer::{Inference, Nature};
use super::super::resolve::{Doubt, Meaning};
use super::{Analysis, MOST_FINDINGS};
use crate::source::{Error, ErrorKind, shorten};

impl Analysis {
    pub(super) fn misleading_uses(&self, inference: &mut Inference) -> Vec<Error> {
        let facts = &self.program.facts;
        let uses = (0..facts.uses.len())
            .filter(|&id| self.is_judged(facts.uses[id].place, facts.uses[id].setting))
            .filter_map(|id| self.hidden_local(id).or_else(|| self.write_to_copy(id)));
        let calls = (facts.calls.iter())
            .filter(|call| self.is_judged(call.place, call.setting))
            .filter_map(|call| self.uncalled_method(call, inference));
        uses.chain(calls).take(MOST_FINDINGS).collect()
    }

    /// In `(defun pay (gold) (bank (spend gold)))`, `gold` is the bank's own. The sign that the author
    /// meant the parameter is that nothing else reads it. A script's own objects are left alone, since their
    /// author chose both names.
    fn hidden_local(&self, id: UseId) -> Option<Error> {
        let (facts, used) = (&self.program.facts, &self.program.facts.uses[id]);
        let view = self.names.view(used.setting);
        let (call, object) = view.object.filter(|_| view.doubt == Doubt::None)?;
        facts.host.types.get(&object)?;
        let member = self.names.own(object, used.name)?;
        let local = &self.names.definitions[self.names.lexical(used)?];
        let is_read = |&other: &UseId| facts.uses[other].role == Role::Read;
        // `(bank gold)` plainly means the member.
        let (form, word) = (facts.calls[call].place, self.index.words[id]?);
        let is_field_read = self.program.tree(word)[word.node].parent == form.node
            && facts.calls[call].arguments.len() == 1;
        let is_hidden = used.role == Role::Read
            && used.object.is_none()
            && self.names.meanings[id] == Meaning::Definition(member)
            && !is_field_read
            && ![GLOBALS, used.setting.top].contains(&local.scope)
            && !facts.scopes[local.scope].is_exposed
            && !local.uses.iter().any(is_read);
        is_hidden.then(|| {
            let name = shorten(facts.spelling(used.name));
            let problem = format!("this is the object's own `{name}`, and not the local variable");
            Error::of(ErrorKind::Unbound, problem)
                .with_help("pass a local value with `send` or `set-in`")
                .at(self.place_of(id))
        })
    }

    /// `(unit (stats (set damage 9)))`, where each read of `stats` makes a copy.
    fn write_to_copy(&self, id: UseId) -> Option<Error> {
        let (facts, used) = (&self.program.facts, &self.program.facts.uses[id]);
        let scope = self.names.sure_object(facts, id)?;
        let member = Meaning::Definition(self.names.own(scope, used.name)?);
        if !matches!(used.role, Role::Set(_)) || self.names.meanings[id] != member {
            return None;
        }
        let around = || Some(facts.calls[self.names.view(used.setting).object?.0].operator);
        let field = self.copying_field(used.object.or_else(around)?)?;
        let name = shorten(facts.spelling(facts.uses[field].name));
        let problem = format!("this changes a copy of `{name}`, and leaves the field as it was");
        let help = format!("keep the copy in a variable, change it, and then set `{name}` to it");
        Some(
            Error::of(ErrorKind::Type, problem)
                .with_help(help)
                .at(self.place_of(id)),
        )
    }

    /// The use of a field that gives copies, if the term is `field` or `(object field)`.
    fn copying_field(&self, term: Term) -> Option<UseId> {
        let facts = &self.program.facts;
        let id = match term {
            Term::Variable(id) => id,
            Term::Call(call)
                if let [Term::Variable(id)] = facts.calls[call].arguments[..]
                    && self.names.view(facts.uses[id].setting).object?.0 == call =>
            {
                id
            }
            _ => return None,
        };
        let Meaning::Definition(field) = self.names.meanings[id] else {
            return None;
        };
        facts.host.copies.contains(&field).then_some(id)
    }

    /// `(bank spend 10)` reads the method, drops it, and gives 10.
    fn uncalled_method(&self, call: &Call, inference: &mut Inference) -> Option<Error> {
        let facts = &self.program.facts;
        let &[method @ Term::Variable(id), _, ..] = &call.arguments[..] else {
            return None;
        };
        let Nature::Object(scope) = inference.nature(call.operator) else {
            return None;
        };
        let member = Meaning::Definition(self.names.own(scope, facts.uses[id].name)?);
        let is_method = self.names.meanings[id] == member
            && matches!(inference.nature(method), Nature::Procedure(_));
        is_method.then(|| {
            let name = shorten(facts.spelling(facts.uses[id].name));
            Error::of(ErrorKind::Type, format!("`{name}` is not called here"))
                .with_help(format!("write (send object {name} argument…)"))
                .at(self.place_of(id))
        })
    }
}
