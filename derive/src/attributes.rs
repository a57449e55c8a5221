//! Reads `#[whisper(…)]` attributes and doc comments.

use crate::names::is_symbol;
use proc_macro2::{Span, TokenStream};
use quote::{ToTokens, quote};
use syn::spanned::Spanned;
use syn::{Attribute, Error, Expr, ExprLit, ExprPath, Lit, LitStr, Result, Token};

/// The options on one item.
#[derive(Default)]
pub struct Options {
    given: Vec<(&'static str, Span)>,
    pub rename: Option<LitStr>,
    pub memory: Option<ExprPath>,
}

pub fn is_ours(attribute: &Attribute) -> bool {
    attribute.path().is_ident("whisper")
}

impl Options {
    /// `item` says what the attributes are on, for messages.
    pub fn read(attributes: &[Attribute], item: &str, allowed: &[&'static str]) -> Result<Self> {
        let mut options = Self::default();
        for attribute in attributes.iter().filter(|attribute| is_ours(attribute)) {
            attribute.parse_nested_meta(|meta| {
                let Some(&word) = allowed.iter().find(|word| meta.path.is_ident(word)) else {
                    let (word, allowed) = (meta.path.to_token_stream(), allowed.join("`, `"));
                    return Err(meta.error(format!(
                        "`{word}` is not an option for {item}, which takes `{allowed}`"
                    )));
                };
                if options.has(word) {
                    return Err(meta.error(format!("`{word}` is given twice")));
                }
                options.given.push((word, meta.path.span()));
                match (word, meta.input.peek(Token![=])) {
                    ("rename", true) => options.rename = Some(symbol(meta.value()?.parse()?)?),
                    ("rename", false) => return Err(meta.error("expected `rename = \"name\"`")),
                    ("memory", true) => options.memory = Some(meta.value()?.parse()?),
                    ("memory", false) => return Err(meta.error("expected `memory = function`")),
                    (_, true) => return Err(meta.error(format!("`{word}` takes no value"))),
                    (_, false) => {}
                }
                Ok(())
            })?;
        }
        for other in allowed.iter().filter(|&&word| word != "skip") {
            options.refuse_both("skip", other)?;
        }
        Ok(options)
    }

    pub fn span_of(&self, word: &str) -> Option<Span> {
        let found = self.given.iter().find(|(given, _)| *given == word);
        found.map(|&(_, span)| span)
    }

    pub fn has(&self, word: &str) -> bool {
        self.span_of(word).is_some()
    }

    pub fn refuse_both(&self, first: &str, second: &str) -> Result<()> {
        match self.span_of(second).filter(|_| self.has(first)) {
            Some(span) => Err(Error::new(
                span,
                format!("`{second}` cannot be used with `{first}`"),
            )),
            None => Ok(()),
        }
    }

    /// Whether scripts get the item. An option on a private one would do nothing, so it is an error.
    pub fn exposes(&self, is_public: bool) -> Result<bool> {
        match self.given.first() {
            _ if self.has("skip") => Ok(false),
            Some((word, span)) if !is_public => Err(Error::new(
                *span,
                format!("`{word}` has no effect, because scripts get only what is `pub`"),
            )),
            _ => Ok(is_public),
        }
    }

    /// The name that scripts use.
    pub fn name_or(&self, default: String, span: Span) -> LitStr {
        (self.rename.clone()).unwrap_or_else(|| LitStr::new(&default, span))
    }
}

fn symbol(name: LitStr) -> Result<LitStr> {
    if is_symbol(&name.value()) {
        Ok(name)
    } else {
        Err(Error::new(
            name.span(),
            "a script could not write this as a name",
        ))
    }
}

/// An item's doc comment, as a constant expression. A line may be a macro such as `include_str!`.
pub fn help(attributes: &[Attribute]) -> TokenStream {
    let docs = (attributes.iter()).filter(|attribute| attribute.path().is_ident("doc"));
    let mut lines = docs
        .filter_map(|doc| doc.meta.require_name_value().ok())
        .map(|doc| match &doc.value {
            Expr::Lit(ExprLit {
                lit: Lit::Str(line),
                ..
            }) => {
                let line = line.value();
                let line = line.strip_prefix(' ').unwrap_or(&line);
                line.trim_end().to_token_stream()
            }
            other => other.to_token_stream(),
        });
    let first = lines.next();
    quote!(::core::concat!(#first #(, "\n", #lines)*))
}
