//! Writes a host's declarations as a reference for the authors of its scripts.

use super::super::tree::Tree;
use super::{Item, Kind, read};
use crate::source::{Result, Source};
use crate::value::{Heap, Subtype};
use std::sync::Arc;

/// The Markdown for a declarations file.
pub(crate) fn reference(source: &Arc<Source>, heap: &mut Heap) -> Result<String> {
    if source.text.trim().is_empty() {
        return Err(source.syntax_error(0..0, "this file is empty, so it has no declarations"));
    }
    let tree = Tree::new(source, &mut heap.meter)?;
    let declarations = read::strictly(&tree, heap)?;
    let mut page = "# Host reference\n".to_owned();
    let is_module = |item: &&Item| matches!(item.kind, Kind::Module(_));
    let (modules, globals): (Vec<_>, Vec<_>) = declarations.globals.iter().partition(is_module);
    if !globals.is_empty() {
        page += &format!("\n## Globals\n{}", list(globals));
    }
    if !declarations.hooks.is_empty() {
        page += "\n## Hooks\n\nDefine these procedures, and the host calls them.\n";
        page += &list(&declarations.hooks);
    }
    for module in modules {
        if let Kind::Module(members) = &module.kind {
            page += &format!("\n## Module {}\n{}", code(&module.name), list(members));
        }
    }
    for host_type in &declarations.types {
        page += &format!("\n## Type {}\n", code(&host_type.name));
        page += &paragraphs(&host_type.help, "");
        if host_type.is_sealed {
            page += "\nScripts cannot add names to it.\n";
        }
        if host_type.is_partial {
            page += "\nIt may have members that are not listed.\n";
        }
        page += &list(&host_type.members);
        if !host_type.subtypes.is_empty() {
            page += "\n`subtype-of` gives one of these:\n";
            page.extend(host_type.subtypes.iter().map(subtype));
        }
    }
    Ok(page)
}

fn subtype(subtype: &Subtype) -> String {
    let members = match Vec::from_iter(subtype.members.iter().map(|name| code(name))) {
        names if names.is_empty() => String::new(),
        names => format!(", which has {}", names.join(", ")),
    };
    let help = paragraphs(&subtype.help, "  ");
    format!("\n- {}{members}\n{help}", code(&subtype.name))
}

fn list<'a>(items: impl IntoIterator<Item = &'a Item>) -> String {
    let entry = |item: &Item| {
        let types = match item.types() {
            types if types.is_empty() => types,
            types => format!(" ({})", text(&types)),
        };
        let help = paragraphs(&item.help, "  ");
        format!("\n- {}{types}\n{help}", code(&item.usage()))
    };
    items.into_iter().map(entry).collect()
}

fn paragraphs(help: &str, indent: &str) -> String {
    let lines: Vec<&str> = help.lines().collect();
    let all = lines.split(|line| line.trim().is_empty());
    let starts_item =
        |line: &str| line.trim_start().starts_with("- ") || line.trim_start().starts_with("* ");
    all.flat_map(|lines| lines.chunk_by(|_, next| !starts_item(next)))
        .map(|lines| format!("\n{indent}{}\n", text(&lines.join(" "))))
        .collect()
}

fn one_line(text: &str) -> String {
    let words = text.split(|c: char| c.is_whitespace() || c.is_control());
    Vec::from_iter(words.filter(|word| !word.is_empty())).join(" ")
}

/// Markdown that shows as this text, with no markup, HTML or links.
fn text(plain: &str) -> String {
    let (plain, mut escaped) = (one_line(plain), String::new());
    for (at, c) in plain.char_indices() {
        let (before, after) = (&plain[..at], &plain[at + c.len_utf8()..]);
        let is_markup = match c {
            '-' | '+' | '=' => at == 0,
            '.' | ')' => before.bytes().all(|c| c.is_ascii_digit()) || before.ends_with("www"),
            ':' => !after.starts_with(' '),
            _ => "\\`*_[]<>&#|~${}@".contains(c),
        };
        escaped.extend(is_markup.then_some('\\'));
        escaped.push(c);
    }
    escaped
}

fn code(plain: &str) -> String {
    let plain = one_line(plain);
    let fence = "`".repeat(plain.matches('`').count() + 1);
    let padding = if fence.len() > 1 || plain.is_empty() {
        " "
    } else {
        ""
    };
    format!("{fence}{padding}{plain}{padding}{fence}")
}
