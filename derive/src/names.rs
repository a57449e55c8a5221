//! The names that scripts use.

use heck::ToKebabCase;
use syn::ext::IdentExt;
use syn::{Error, Ident, LitStr, Result};

pub fn kebab(name: &Ident) -> String {
    name.unraw().to_string().to_kebab_case()
}

/// Whether Whisper's reader would take the text as one symbol.
pub fn is_symbol(text: &str) -> bool {
    let is_number = text.parse::<f64>().is_ok() && text.contains(|c: char| c.is_ascii_digit());
    let has_delimiter = text.contains(|c: char| c.is_whitespace() || "()[]\"';`,".contains(c));
    !(matches!(text, "" | ".") || text.starts_with('#') || is_number || has_delimiter)
}

/// Inside an object, its members hide the built-in forms. Without `set`, no field could be assigned.
pub fn refuse_reserved(name: &LitStr) -> Result<()> {
    if name.value() != "set" {
        return Ok(());
    }
    let message = "a member named `set` would hide the form that scripts assign fields with: use `rename` or `skip`";
    Err(Error::new(name.span(), message))
}

pub fn refuse_repeats<'a>(names: impl IntoIterator<Item = &'a LitStr>) -> Result<()> {
    let mut seen = std::collections::HashSet::new();
    match names.into_iter().find(|name| !seen.insert(name.value())) {
        Some(name) => Err(Error::new(name.span(), repeated(name))),
        None => Ok(()),
    }
}

pub fn repeated(name: &LitStr) -> String {
    let name = name.value();
    format!("the name `{name}` is already taken: use `rename` or `skip` on one of the two")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn rust_names_become_kebab_case() {
        for (rust, whisper) in [
            ("max_hp", "max-hp"),
            ("HTTPServer", "http-server"),
            ("r#type", "type"),
            ("_unused", "unused"),
            ("Vec2", "vec2"),
        ] {
            assert_eq!(kebab(&syn::parse_str(rust).unwrap()), whisper);
        }
    }

    #[test]
    fn a_name_must_read_as_a_symbol() {
        for name in ["alive?", "+", "->list", "inf", "2d", "größe"] {
            assert!(is_symbol(name), "{name}");
        }
        for name in ["", ".", "a b", "f(x)", "12", "-1e3", "#t", "it's"] {
            assert!(!is_symbol(name), "{name}");
        }
    }
}
