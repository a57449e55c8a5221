//! Help for every name, and the reference manual that is made from it.

use super::io::{PortRef, output::emit_bytes};
use crate::bytecode::Header;
use crate::host::primitive::primitives;
use crate::print::{self, Style};
use crate::source::{Result, shorten};
use crate::value::{Primitive, Signature, Sym, Val};
use crate::vm::{Vm, prelude};

const PARTS: [&str; 4] = ["&optional", "&rest", "&body", "&key"];

pub(crate) struct Entry {
    pub name: String,
    pub usage: String,
    pub help: String,
}

impl Entry {
    /// The first `least` parameters are needed, and any after `most` takes the rest.
    fn of_rust<'a>(
        name: &str,
        parameters: impl Iterator<Item = &'a str>,
        (least, most): (usize, usize),
        help: &str,
    ) -> Self {
        let parameter = |(index, name): (usize, &str)| match name.replace('_', "-") {
            name if index < least => format!(" {name}"),
            name if index < most => format!(" [{name}]"),
            name => format!(" {name}…"),
        };
        let parameters: String = parameters.enumerate().map(parameter).collect();
        Self {
            name: name.to_owned(),
            usage: format!("({name}{parameters})"),
            help: help.trim().to_owned(),
        }
    }

    fn of_primitive(primitive: &Primitive) -> Self {
        let counts = (
            primitive.required.into(),
            (primitive.required + primitive.optional).into(),
        );
        Self::of_rust(
            primitive.name,
            primitive.parameters.split_whitespace(),
            counts,
            primitive.help,
        )
    }

    pub fn of_host_closure(name: &str, signature: &Signature) -> Option<Self> {
        let (parameters, help) = signature.described.as_ref()?;
        let most = signature.most.unwrap_or(parameters.len().saturating_sub(1));
        Some(Self::of_rust(
            name,
            parameters.iter().map(String::as_str),
            (signature.least, most),
            help,
        ))
    }

    /// A rest parameter named like `?start?end` stands for optional ones.
    pub fn of_procedure(name: &str, parameters: Val, help: Val) -> Self {
        let text = |value| print::clipped(value, Style::Display, 4000);
        let mut pairs = parameters.pairs();
        let (mut usage, mut part) = (format!("({name}"), "");
        for parameter in pairs.by_ref().map(|pair| pair.car()) {
            let name = parameter
                .pairs()
                .next()
                .map_or(parameter, |pair| pair.car());
            match (part, name) {
                (_, Val::Symbol(word))
                    if let Some(&next) = PARTS.iter().find(|&&part| part == word.name) =>
                {
                    part = next
                }
                ("", _) => usage += &format!(" {}", text(name)),
                ("&optional", _) => usage += &format!(" [{}]", text(name)),
                ("&key", _) => usage += &format!(" [:{0} {0}]", text(name)),
                _ => usage += &format!(" {}…", text(name)),
            }
        }
        if let Val::Symbol(rest) = pairs.rest {
            usage += &match rest.name.strip_prefix('?') {
                Some(optional) => optional
                    .split('?')
                    .map(|name| format!(" [{name}]"))
                    .collect(),
                None => format!(" {}…", rest.name),
            };
        }
        let help = if help.is_nil() {
            String::new()
        } else {
            text(help).split_whitespace().collect::<Vec<_>>().join(" ")
        };
        Self {
            name: name.to_owned(),
            usage: usage + ")",
            help,
        }
    }

    /// `(defun name parameters help …)`, or `(define name (prog help value))`.
    pub fn of_definition(definition: &prelude::Definition, vm: &mut Vm) -> Result<Self> {
        let (name, parts) = (
            definition.name(),
            definition
                .read(vm)?
                .pairs()
                .items(&mut vm.heap.meter.twin())?,
        );
        Ok(match parts[..] {
            [_, _, parameters, help @ Val::Str(_), _, ..] => {
                Self::of_procedure(name, parameters, help)
            }
            [_, _, value] => {
                let help = value
                    .pairs()
                    .nth(1)
                    .map(|pair| pair.car())
                    .filter(|help| matches!(help, Val::Str(_)));
                Self {
                    usage: name.to_owned(),
                    ..Self::of_procedure(name, Val::NIL, help.unwrap_or(Val::NIL))
                }
            }
            _ => Self::of_procedure(name, Val::NIL, Val::NIL),
        })
    }

    pub fn of_value(value: Val) -> Option<Self> {
        match value {
            Val::Primitive(primitive) => Some(Self::of_primitive(primitive)),
            Val::HostClosure(closure) => {
                Self::of_host_closure(&closure.code.name, &closure.code.signature)
            }
            Val::Special(special) => Some(Self {
                name: special.name.to_owned(),
                usage: special.syntax.to_owned(),
                help: special.help.to_owned(),
            }),
            Val::Closure(closure) | Val::Macro(closure) => closure.proto().header.map(|header| {
                Self::of_procedure(closure.proto().title(), header.parameters, header.help)
            }),
            _ => None,
        }
    }

    /// Like `of_name`, for a symbol that may be a realm's.
    pub fn of_global(global: Sym, vm: &mut Vm) -> Result<Option<Self>> {
        if global.nearest() == global.origin().global.get() {
            Self::of_name(&global.name, vm)
        } else {
            Ok(Self::of_value(global.nearest()))
        }
    }

    /// The entry for a global, without loading it.
    pub fn of_name(name: &str, vm: &mut Vm) -> Result<Option<Self>> {
        let own = vm
            .heap
            .find_symbol(name)
            .map(|symbol| (symbol.global.get(), symbol.builtin.get()))
            .filter(|(global, builtin)| {
                !global.is_unbound() && (global != builtin || prelude::find(name).is_none())
            });
        match (
            own,
            prelude::find(name).filter(|definition| definition.is_public()),
        ) {
            (Some((value, _)), _) => Ok(Self::of_value(value)),
            (None, Some(definition)) => Self::of_definition(definition, vm).map(Some),
            (None, None) => Ok(None),
        }
    }
}

/// Every built-in name by topic, as Markdown.
#[cfg(feature = "cli")]
pub(crate) fn manual(vm: &mut Vm) -> Result<String> {
    use {super::TOPICS, crate::compile::SPECIAL_FORMS};
    let mut entries: Vec<(&str, Entry)> = SPECIAL_FORMS
        .iter()
        .filter_map(|special| Some(("special forms", Entry::of_value(Val::Special(special))?)))
        .collect();
    entries.extend(TOPICS.iter().flat_map(|(topic, table)| {
        table
            .iter()
            .map(|primitive| (*topic, Entry::of_primitive(primitive)))
    }));
    for definition in prelude::public() {
        entries.push((definition.topic(), Entry::of_definition(definition, vm)?));
    }
    let mut topics = indexmap::IndexMap::<_, Vec<Entry>>::new();
    for (topic, entry) in entries
        .into_iter()
        .filter(|(_, entry)| !entry.name.starts_with('%'))
    {
        topics.entry(topic).or_default().push(entry);
    }
    let title = |topic: &str| match topic {
        "csv" | "json" => topic.to_uppercase(),
        _ => topic[..1].to_uppercase() + &topic[1..],
    };
    let contents: Vec<String> = topics
        .keys()
        .map(|topic| format!("[{}](#{})", title(topic), topic.replace(' ', "-")))
        .collect();
    let mut text = format!(
        "# Reference\n\n`whisper reference` prints this page, from the same text as `(help name)`.\n\n{}\n",
        contents.join(" · ")
    );
    for (topic, entries) in topics {
        text += &format!("\n## {}\n\n| Form | Does |\n| --- | --- |\n", title(topic));
        text.extend(entries.iter().map(|entry| {
            format!(
                "| `{}` | {} |\n",
                entry.usage,
                entry.help.replace('|', "\\|")
            )
        }));
    }
    Ok(text)
}

fn help_for<'h>(value: Val<'h>, vm: &mut Vm<'h>) -> Result<Option<Val<'h>>> {
    let (value, named) = match value {
        Val::Symbol(name)
            if let global = vm.global_for(vm.heap.globals, name.sym())
                && vm.is_global(global) =>
        {
            (global.nearest(), Entry::of_global(global, vm)?)
        }
        Val::Symbol(name) if !name.is_keyword() => return Err(vm.unbound(name.sym(), None)),
        _ => (value, Entry::of_value(value)),
    };
    if let Val::Closure(closure) | Val::Macro(closure) = value
        && let Some(Header {
            help: help @ Val::Str(_),
            ..
        }) = closure
            .proto()
            .header
            .filter(|_| !closure.proto().in_prelude)
    {
        return Ok(Some(help));
    }
    Ok(named.map(|entry| {
        vm.heap
            .string(format!("{}\n{}", entry.usage, entry.help).trim_end())
    }))
}

primitives! {
    /// The help for a procedure, a macro, a special form, or a name in quotes, as a string. For your own, it is the string that opens the body.
    "help" (vm, name: Option<Val>) => match name {
        Some(Val::Str(name)) => help_for(vm.heap.symbol(&shorten(&name.text_within(&vm.heap.meter)?)), vm)?,
        Some(name) => help_for(name, vm)?,
        None => Some(vm.heap.string("(help car) describes a name, and (apropos \"text\") lists the names that hold some text.")),
    };
    /// Prints the bytecode of a procedure or a macro, and of the procedures that it makes, with their source lines.
    "disassemble" (vm, procedure: Val, port: Option<PortRef>) => match procedure {
        Val::Closure(closure) | Val::Macro(closure) if !closure.proto().code.is_empty() => {
            let listing = print::disassemble(closure.proto(), &mut vm.heap)?;
            emit_bytes(vm, port, listing.as_bytes())
        }
        other => Err(other.mismatch("a procedure that has bytecode")),
    };
    /// A sorted list of the global names that hold the text.
    "apropos" (vm, text: Val) => {
        let text = print::clipped(text, Style::Display, 200).to_lowercase();
        let top = vm.calling_top();
        let mut names = vm.names_in(top);
        vm.heap.meter.work(names.len())?;
        names.retain(|name| name.to_lowercase().contains(&text));
        vm.heap.list_of(names, |heap, name| Ok(heap.symbol(name)))
    };
}
