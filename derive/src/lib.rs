//! Derives the bindings that let Whisper scripts use a Rust type.
//!
//! `docs/host-types.md` in the `whisper-lisp` package has examples, and the full rules. The generated
//! code refers to that package's library as `::whisper`.

mod attributes;
mod contents;
mod fields;
mod function;
mod host_type;
mod methods;
mod names;

use proc_macro::TokenStream;
use quote::quote;
use syn::{Error, parse_macro_input};

/// Implements `whisper::HostType` for a struct or an enum. Scripts get its public fields, in kebab
/// case, and cannot add names to it. Doc comments become help.
///
/// | In `#[whisper(…)]` | On | Effect |
/// | --- | --- | --- |
/// | `rename = "name"` | The type, a variant or a field | Sets the name that scripts use |
/// | `methods` | The type | Adds the functions of its [`#[methods]`](macro@methods) block |
/// | `display`, `eq`, `ord`, `hash` | The type | Uses its `Display`, `PartialEq`, `PartialOrd` or `Hash` |
/// | `memory = function` | The type | Calls a `fn(&Self) -> usize` in place of counting the bytes that it owns |
/// | `skip` | A field or a variant | Hides the field, or the variant's fields |
/// | `readonly` | A field | Refuses `set` |
/// | `view` | A field of a host type | Changes the field in place. This is the default. |
/// | `copy` | A field of a host type, or an `Option` or `Vec` of one | Clones the field when it is read or set |
#[proc_macro_derive(HostType, attributes(whisper))]
pub fn derive_host_type(input: TokenStream) -> TokenStream {
    host_type::expand(&parse_macro_input!(input))
        .unwrap_or_else(Error::into_compile_error)
        .into()
}

/// Gives scripts the public functions of an `impl` block. The type must have `#[whisper(methods)]`.
///
/// A function that takes `self` or an `Object<Self>` first is a method. `Engine::register_type` makes
/// the others globals: for a type `Ship`, `new` becomes `make-ship` and `from_plan` becomes
/// `ship-from-plan`. Any function may also take a `&mut Context` or a `Data<T>`.
///
/// | In `#[whisper(…)]` | Effect |
/// | --- | --- |
/// | `rename = "name"` | Sets the name that scripts use |
/// | `skip` | Hides the function |
/// | `get` | Makes `fn hp(&self)` the getter of a field `hp` |
/// | `set` | Makes `fn set_hp(&self, hp: i64)` the setter of that field |
#[proc_macro_attribute]
pub fn methods(arguments: TokenStream, input: TokenStream) -> TokenStream {
    let mut block = parse_macro_input!(input);
    let bindings = methods::expand(arguments.into(), &block);
    let bindings = bindings.unwrap_or_else(Error::into_compile_error);
    // The block is kept after an error too, so that its callers draw no errors of their own.
    methods::remove_attributes(&mut block);
    quote!(#block #bindings).into()
}
