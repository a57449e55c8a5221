//! How a procedure is called, and what is known of the names that an engine has.

use super::facts::{Facts, Term};
use crate::library::help::Entry;
use crate::source::{Error, ErrorKind, Result, nearest};
use crate::value::{self, Primitive, Val};
use crate::vm::{Vm, prelude};

#[derive(Clone, Default)]
pub(crate) struct Signature {
    pub least: usize,
    /// The required and the optional.
    pub fixed: usize,
    pub is_variadic: bool,
    /// With their colons. If there are any, the arguments after the fixed ones come in pairs.
    pub keywords: Vec<String>,
    /// See `Primitive::has_extras`.
    pub has_extras: bool,
    /// As `help` shows them. They are empty for a procedure with no name.
    pub usage: String,
    pub help: String,
}

impl Signature {
    /// For a parameter list as it was written.
    pub(super) fn of_parameters(parameters: Val) -> Self {
        let (mut signature, mut part, mut pairs) = (Self::default(), "", parameters.pairs());
        for parameter in pairs.by_ref().map(|pair| pair.car()) {
            let first = parameter.pairs().next().map(|pair| pair.car());
            let Val::Symbol(name) = first.unwrap_or(parameter) else {
                continue;
            };
            match (&*name.sym().contents().name, part) {
                (next @ ("&optional" | "&rest" | "&body" | "&key"), _) => part = next,
                (_, "") => {
                    (signature.least, signature.fixed) = (signature.fixed + 1, signature.fixed + 1)
                }
                (_, "&optional") => signature.fixed += 1,
                (key, "&key") => signature.keywords.push(format!(":{key}")),
                _ => {}
            }
        }
        signature.is_variadic = !matches!(part, "" | "&optional") || !pairs.rest.is_nil();
        signature
    }

    fn of_primitive(primitive: &Primitive) -> Self {
        Self {
            least: primitive.required.into(),
            fixed: usize::from(primitive.required + primitive.optional),
            is_variadic: primitive.is_variadic,
            keywords: primitive.keywords.iter().map(|&word| word.into()).collect(),
            has_extras: primitive.has_extras,
            ..Self::default()
        }
    }

    pub(super) fn of_host(&value::Signature { least, most, .. }: &value::Signature) -> Self {
        Self {
            least,
            fixed: most.unwrap_or(least),
            is_variadic: most.is_none(),
            ..Self::default()
        }
    }

    pub(super) fn of_value(value: Val) -> Option<Self> {
        let signature = match value {
            Val::Primitive(primitive) => Self::of_primitive(primitive),
            Val::HostClosure(closure) => Self::of_host(&closure.code.signature),
            Val::Closure(closure) | Val::Macro(closure) => {
                Self::of_parameters(closure.proto().header?.parameters)
            }
            _ => return None,
        };
        Some(signature.described(Entry::of_value(value)))
    }

    pub(super) fn described(self, entry: Option<Entry>) -> Self {
        let (usage, help) = entry
            .map(|entry| (entry.usage, entry.help))
            .unwrap_or_default();
        Self {
            usage,
            help,
            ..self
        }
    }

    /// What a call with these arguments would fail with, if that is sure.
    pub(super) fn misfit(&self, arguments: &[Term], facts: &Facts) -> Option<Error> {
        let (count, most) = (arguments.len(), (!self.is_variadic).then_some(self.fixed));
        if count < self.least || most.is_some_and(|most| count > most) {
            return Some(Error::arity(self.least, most, count));
        }
        if self.keywords.is_empty() {
            return None;
        }
        let known = self.keywords.join(" ");
        let misfit = |pair: &[Term]| match *pair {
            [Term::Keyword(name), ..] if !self.takes(facts.spelling(name)) => {
                let name = facts.spelling(name);
                let problem = format!("expected one of the keywords {known}, found `{name}`");
                let near = nearest(name, self.keywords.iter().map(String::as_str));
                Some(Error::of(ErrorKind::Arity, problem).suggesting(near))
            }
            [Term::Keyword(name)] => Some(Error::of(
                ErrorKind::Arity,
                format!("expected a value after {}", facts.spelling(name)),
            )),
            [Term::Literal | Term::Text(_), ..] | [_] => Some(Error::of(
                ErrorKind::Arity,
                format!("expected one of the keywords {known}, and then its value"),
            )),
            _ => None,
        };
        let mut rest = arguments.get(self.fixed..)?;
        // Only a literal is sure to be no keyword.
        while self.has_extras
            && let [first, others @ ..] = rest
        {
            match first {
                Term::Literal | Term::Text(_) => rest = others,
                Term::Keyword(_) => break,
                _ => return None,
            }
        }
        rest.chunks(2).find_map(misfit)
    }

    fn takes(&self, keyword: &str) -> bool {
        self.keywords.iter().any(|known| known == keyword)
    }
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Sort {
    Procedure,
    Syntax,
    Value,
}

/// A name that every engine has.
#[derive(Clone)]
pub(crate) struct Builtin {
    pub sort: Sort,
    pub signature: Signature,
}

impl Builtin {
    /// It runs nothing.
    pub(super) fn named(name: &str, vm: &mut Vm) -> Result<Option<Self>> {
        let Some(definition) = prelude::find(name).filter(|known| known.is_public()) else {
            let value = vm.heap.intern(name).builtin.get();
            let (sort, signature) = match (value, Signature::of_value(value)) {
                _ if name.starts_with('%') => return Ok(None),
                (_, Some(signature)) => (Sort::Procedure, signature),
                (Val::Special(_), _) => {
                    let entry = Entry::of_value(value);
                    (Sort::Syntax, Signature::default().described(entry))
                }
                _ => return Ok(None),
            };
            return Ok(Some(Self { sort, signature }));
        };
        let mut parts = definition.read(vm)?.pairs().map(|pair| pair.car());
        let (sort, mut signature) = match (parts.next(), parts.nth(1)) {
            (Some(Val::Symbol(word)), Some(parameters)) if &*word.name != "define" => {
                let mut signature = Signature::of_parameters(parameters);
                // In the prelude, a rest parameter like `?start?end` stands for optional ones.
                if let Val::Symbol(rest) = parameters.pairs().ended().rest
                    && rest.name.starts_with('?')
                {
                    signature.fixed += rest.name.matches('?').count();
                    signature.is_variadic = false;
                }
                match definition.is_macro {
                    true => (Sort::Syntax, signature),
                    false => (Sort::Procedure, signature),
                }
            }
            // Another name for something: `(define name (prog help original))`.
            (_, Some(value)) => match value.pairs().nth(2).map(|pair| pair.car()) {
                Some(Val::Symbol(original)) if &*original.name != name => {
                    Self::named(&original.contents().name, vm)?
                        .map_or((Sort::Value, Signature::default()), |original| {
                            (original.sort, original.signature)
                        })
                }
                _ => (Sort::Value, Signature::default()),
            },
            _ => (Sort::Value, Signature::default()),
        };
        signature = signature.described(Some(Entry::of_definition(definition, vm)?));
        Ok(Some(Self { sort, signature }))
    }

    /// Every one, in order.
    pub fn all(vm: &mut Vm) -> Result<Vec<(String, Self)>> {
        let mut all = Vec::new();
        for name in vm.names_in(None) {
            all.extend(Self::named(name, vm)?.map(|builtin| (name.to_owned(), builtin)));
        }
        Ok(all)
    }
}
