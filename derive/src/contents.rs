//! Writes the code that visits all that a field owns, for `trace` and `memory`.
//!
//! A macro sees how a type is spelt, but not what it is. So the spelling decides only how deep to
//! look, and at each level `whisper::__derive::Probe` has the compiler choose what to do. For a type
//! that owns nothing, every loop is empty and the code folds away.

use proc_macro2::TokenStream;
use quote::quote;
use syn::{GenericArgument, PathArguments, Type};

/// How many levels of collections are looked for behind a name, which may be an alias.
const HIDDEN_LEVELS: usize = 2;

/// These need no such search, which saves the compiler some work.
const SIMPLE: &[&str] = &[
    "bool", "char", "f32", "f64", "i8", "i16", "i32", "i64", "isize", "u8", "u16", "u32", "u64",
    "usize", "String",
];

/// Runs `action` with `part` bound to the value that it refers to now, and to each value in that.
pub fn visit(ty: &Type, action: &TokenStream) -> TokenStream {
    visit_within(Some(ty), HIDDEN_LEVELS, action)
}

fn visit_within(ty: Option<&Type>, levels: usize, action: &TokenStream) -> TokenStream {
    let spelt = ty.map(parts_of).unwrap_or_default();
    if (spelt.is_empty() && levels == 0) || ty.is_some_and(is_simple) {
        return action.clone();
    }
    // A map has two kinds of part, whatever its alias shows.
    let loops = (0..spelt.len().max(2)).map(|index| {
        let inner = match spelt.get(index) {
            Some(ty) => visit(ty, action),
            None => visit_within(None, levels - 1, action),
        };
        quote!(for part in (&::whisper::__derive::Nth::<_, #index>(part)).parts() { #inner })
    });
    quote!(#action #(#loops)*)
}

fn is_simple(ty: &Type) -> bool {
    matches!(ty, Type::Path(ty) if SIMPLE.iter().any(|name| ty.path.is_ident(name)))
}

/// The types that are written inside this one.
pub fn parts_of(ty: &Type) -> Vec<&Type> {
    match ty {
        Type::Array(array) => vec![&array.elem],
        Type::Slice(slice) => vec![&slice.elem],
        Type::Tuple(tuple) => tuple.elems.iter().collect(),
        Type::Group(group) => parts_of(&group.elem),
        Type::Paren(paren) => parts_of(&paren.elem),
        Type::Path(ty) => match ty.path.segments.last().map(|last| &last.arguments) {
            Some(PathArguments::AngleBracketed(arguments)) => (arguments.args.iter())
                .filter_map(|argument| match argument {
                    GenericArgument::Type(ty) => Some(ty),
                    _ => None,
                })
                .collect(),
            _ => Vec::new(),
        },
        _ => Vec::new(),
    }
}
