//! What the host's declarations rule out: writes that its objects refuse, and hooks that it cannot call.

use super::super::facts::{GLOBALS, Role, Term, UseId};
use super::super::resolve::{Definition, Meaning};
use super::{Analysis, MOST_FINDINGS};
use crate::source::{Error, ErrorKind, nearest, shorten};

impl Analysis {
    pub(super) fn refused_writes(&self) -> Vec<Error> {
        let uses = 0..self.program.facts.uses.len();
        uses.filter_map(|id| Some(self.refused_write(id)?.at(self.place_of(id))))
            .take(MOST_FINDINGS)
            .collect()
    }

    fn refused_write(&self, id: UseId) -> Option<Error> {
        let (facts, used) = (&self.program.facts, &self.program.facts.uses[id]);
        let scope = match used.role {
            Role::Set(_) => self.names.sure_object(facts, id)?,
            Role::Bind(_) if self.names.binds_in_object(facts, id) => {
                self.names.sure_object(facts, id)?
            }
            _ => return None,
        };
        let (host_type, name) = (facts.host.types.get(&scope)?, facts.spelling(used.name));
        let (shown, owner) = (shorten(name), &host_type.name);
        let error = match self.names.own(scope, used.name) {
            Some(own)
                if facts.host.read_only.contains(&own)
                    && self.names.meanings[id] == Meaning::Definition(own) =>
            {
                let problem = format!("`{shown}` of this {owner} is read-only");
                Error::of(ErrorKind::Type, problem)
            }
            None if host_type.is_sealed && matches!(used.role, Role::Bind(_)) => {
                let problem = format!("cannot bind `{shown}` in this {owner}, which is sealed");
                Error::of(ErrorKind::Type, problem).suggesting(self.nearest_member(scope, name))
            }
            _ => return None,
        };
        (self.is_judged(used.place, used.setting) && !self.is_a_probe(used.place)).then_some(error)
    }

    pub(super) fn nearest_member(&self, scope: usize, name: &str) -> Option<&str> {
        let facts = &self.program.facts;
        let members = facts.variables.iter().filter(|each| each.scope == scope);
        nearest(name, members.map(|member| facts.spelling(member.name)))
    }

    /// Procedures that nothing uses, and whose names are close to a hook that nothing defines.
    pub(super) fn misspelt_hooks(&self) -> Vec<Error> {
        let facts = &self.program.facts;
        let missing =
            (facts.host.hooks.keys()).filter(|&&hook| self.names.own(GLOBALS, hook).is_none());
        let mut missing = Vec::from_iter(missing.map(|&hook| facts.spelling(hook)));
        missing.sort_unstable();
        let misspelt = |known: &Definition| {
            let (GLOBALS, &[id], [Term::Procedure(_)]) =
                (known.scope, &known.uses[..], &known.values[..])
            else {
                return None;
            };
            let (used, name) = (&facts.uses[id], facts.spelling(known.name));
            let near = nearest(name, missing.iter().copied())?;
            let problem = format!(
                "the host has no hook `{}`, and nothing here calls it",
                shorten(name)
            );
            let error = Error::of(ErrorKind::Unbound, problem).suggesting(Some(near));
            (self.is_judged(used.place, used.setting)).then(|| error.at(self.place_of(id)))
        };
        let all = self.names.definitions.iter();
        all.filter_map(misspelt).take(MOST_FINDINGS).collect()
    }

    pub(super) fn unfit_hooks(&self) -> Vec<Error> {
        let facts = &self.program.facts;
        let unfit = |id: UseId| {
            let (used, (hook, procedure)) = (&facts.uses[id], facts.hook_defined_by(id)?);
            let signature = &facts.procedures[procedure].signature;
            signature.misfit(&hook.arguments, facts)?;
            let (name, count) = (shorten(facts.spelling(used.name)), hook.arguments.len());
            let plural = if count == 1 { "" } else { "s" };
            let problem = format!(
                "the host calls `{name}` with {count} argument{plural}, which this definition does not take"
            );
            let error = Error::of(ErrorKind::Arity, problem)
                .with_help(format!("the call is {}", hook.signature.usage));
            (self.is_judged(used.place, used.setting) && !self.is_broken(used.place))
                .then(|| error.at(self.place_of(id)))
        };
        let uses = 0..facts.uses.len();
        uses.filter_map(unfit).take(MOST_FINDINGS).collect()
    }
}
