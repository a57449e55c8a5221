//! Wraps one function of an `impl` block in a closure that Whisper can call.

use crate::contents::parts_of;
use crate::names::kebab;
use proc_macro2::{Span, TokenStream};
use quote::{ToTokens, format_ident, quote, quote_spanned};
use syn::spanned::Spanned;
use syn::{Error, FnArg, Pat, ReceiverKind, Result, ReturnType, Safety, Signature, Type};

/// The most that `whisper::HostFunction` takes, counting the object but not a `Context` or `Data`.
const MOST_PARAMETERS: usize = 8;

pub struct Function {
    /// Whether it takes the object.
    pub is_method: bool,
    /// The names of the arguments that a script passes.
    pub parameters: Vec<String>,
    /// A block whose value is the closure.
    pub closure: TokenStream,
}

/// A type without the invisible brackets that `macro_rules!` puts round it.
fn bare(ty: &Type) -> &Type {
    match ty {
        Type::Group(group) => bare(&group.elem),
        Type::Paren(paren) => bare(&paren.elem),
        _ => ty,
    }
}

fn is_named(ty: &Type, name: &str) -> bool {
    let Type::Path(ty) = bare(ty) else {
        return false;
    };
    (ty.path.segments.last()).is_some_and(|last| last.ident == name)
}

/// Whether the engine supplies a parameter of this type: `&mut Context` or `Data<T>`.
fn is_context(ty: &Type) -> bool {
    match bare(ty) {
        Type::Reference(to) => to.mutability.is_some() && is_named(&to.elem, "Context"),
        _ => is_named(ty, "Data") && parts_of(ty).len() == 1,
    }
}

fn is_object_of(ty: &Type, owner: &Type) -> bool {
    let text = |ty: &Type| bare(ty).to_token_stream().to_string();
    let is_owner = |inner: &Type| is_named(inner, "Self") || text(inner) == text(owner);
    is_named(ty, "Object") && matches!(parts_of(ty)[..], [inner] if is_owner(inner))
}

fn find(ty: &Type, is_wanted: fn(&Type) -> bool) -> Option<&Type> {
    let within = || (parts_of(ty).into_iter()).find_map(|part| find(part, is_wanted));
    is_wanted(bare(ty)).then_some(ty).or_else(within)
}

fn is_borrow(ty: &Type) -> bool {
    matches!(ty, Type::Reference(to) if to.lifetime.as_ref().is_none_or(|it| it.ident != "static"))
}

fn refuse(place: impl ToTokens, what: &str) -> Error {
    let message = format!("scripts cannot call {what}: change it, or mark it `#[whisper(skip)]`");
    Error::new_spanned(place, message)
}

/// Generated code whose errors point at some of the user's.
fn at(place: &impl Spanned) -> Span {
    Span::call_site().located_at(place.span())
}

/// The expression `call`, with a borrowed result copied, since the borrow ends with the call.
fn owned(ty: &Type, call: TokenStream) -> Result<TokenStream> {
    let Some(borrow) = find(ty, is_borrow) else {
        return Ok(call);
    };
    match (bare(ty), parts_of(ty).first()) {
        (Type::Reference(to), _) if to.mutability.is_some() => {
            Err(refuse(ty, "a function that returns `&mut`"))
        }
        (Type::Reference(_), _) => Ok(quote_spanned!(at(ty)=> ::whisper::__derive::owned(#call))),
        (_, Some(inner)) if is_named(ty, "Option") || is_named(ty, "Result") => {
            let inner = owned(inner, quote!(inner))?;
            Ok(quote!(#call.map(|inner| #inner)))
        }
        _ => Err(refuse(
            borrow,
            "a function that returns references inside another type",
        )),
    }
}

fn refuse_unsupported(signature: &Signature) -> Result<()> {
    if let Some(word) = &signature.asyncness {
        return Err(refuse(word, "an `async` method"));
    }
    if let Safety::Unsafe(word) = &signature.safety {
        return Err(refuse(word, "an `unsafe` function"));
    }
    match signature.generics.params.first() {
        Some(parameter) => Err(refuse(parameter, "a generic function")),
        None => Ok(()),
    }
}

impl Function {
    pub fn new(signature: &Signature, owner: &Type) -> Result<Self> {
        refuse_unsupported(signature)?;
        let (mut is_method, mut parameters, mut context) = (false, Vec::new(), None);
        let (mut taken, mut passed, mut checks) = (Vec::new(), Vec::new(), Vec::new());
        for input in &signature.inputs {
            match input {
                FnArg::Receiver(receiver) => {
                    let (ty, this) = match &receiver.kind {
                        ReceiverKind::Reference(_, _, access) => {
                            (quote!(&#access Self), quote!(this))
                        }
                        ReceiverKind::Value => (
                            quote!(&Self),
                            quote_spanned!(at(receiver)=> ::whisper::__derive::receiver::<Self>(this)),
                        ),
                        _ => return Err(refuse(receiver, "a method whose `self` has a type")),
                    };
                    is_method = true;
                    taken.push(quote!(this: #ty));
                    passed.push(this);
                }
                FnArg::Typed(input) if is_context(&input.ty) => {
                    let ty = &input.ty;
                    if context.replace(quote!(cx: #ty,)).is_some() {
                        return Err(refuse(
                            input,
                            "a function with more than one `Context` or `Data`",
                        ));
                    }
                    passed.push(quote!(cx));
                }
                FnArg::Typed(input) => {
                    let (ty, name) = (&input.ty, format_ident!("argument_{}", taken.len()));
                    if let Some(ty) = find(ty, |ty| matches!(ty, Type::ImplTrait(_))) {
                        return Err(refuse(ty, "a generic function"));
                    }
                    if taken.len() == MOST_PARAMETERS {
                        let what = format!("a function of more than {MOST_PARAMETERS} parameters");
                        return Err(refuse(input, &what));
                    }
                    if taken.is_empty() && is_object_of(ty, owner) {
                        is_method = true;
                    } else {
                        parameters.push(match &*input.pat {
                            Pat::Ident(pattern) => kebab(&pattern.ident),
                            _ => format!("argument-{}", parameters.len() + 1),
                        });
                    }
                    checks
                        .push(quote_spanned!(at(ty)=> ::whisper::__derive::parameter::<#ty, _>();));
                    taken.push(quote!(#name: #ty));
                    passed.push(quote!(#name));
                }
            }
        }
        let name = &signature.ident;
        let mut call = quote!(Self::#name(#(#passed),*));
        if let ReturnType::Type(_, ty) = &signature.output {
            let result = owned(ty, call)?;
            call = quote_spanned!(at(ty)=> ::whisper::__derive::result({ #result }));
        }
        Ok(Self {
            is_method,
            parameters,
            closure: quote_spanned!(at(name)=> { #(#checks)* |#context #(#taken),*| #call }),
        })
    }
}
