//! Declares the fields of a struct, or of one variant of an enum.

use crate::attributes::{Options, help};
use crate::names::{kebab, refuse_repeats, refuse_reserved};
use proc_macro2::{Span, TokenStream};
use quote::{quote, quote_spanned};
use syn::spanned::Spanned;
use syn::{Error, Fields, Ident, LitStr, Member, Result, Visibility};

/// A field that scripts get.
pub struct Field<'a> {
    pub name: LitStr,
    member: Member,
    syntax: &'a syn::Field,
    options: Options,
}

/// The fields that scripts get. Those of a variant are all public.
pub fn exposed(fields: &Fields, is_variant: bool) -> Result<Vec<Field<'_>>> {
    let mut exposed = Vec::new();
    for (syntax, member) in fields.iter().zip(fields.members()) {
        let allowed = ["rename", "skip", "readonly", "view", "copy"];
        let options = Options::read(&syntax.attrs, "a field", &allowed)?;
        options.refuse_both("view", "copy")?;
        options.refuse_both("view", "readonly")?;
        if let Some(span) = options.span_of("view").filter(|_| is_variant) {
            let message = "a variant's field cannot be a view, which might outlast the variant";
            return Err(Error::new(span, message));
        }
        if !options.exposes(is_variant || matches!(syntax.vis, Visibility::Public(_)))? {
            continue;
        }
        let (default, span) = match &member {
            Member::Named(name) => (kebab(name), name.span()),
            Member::Unnamed(at) => (format!("field-{}", at.index), syntax.ty.span()),
        };
        let name = options.name_or(default, span);
        refuse_reserved(&name)?;
        exposed.push(Field {
            name,
            member,
            syntax,
            options,
        });
    }
    refuse_repeats(exposed.iter().map(|field| &field.name))?;
    Ok(exposed)
}

impl Field<'_> {
    /// The statements that add it to `members`. Errors in them point at the field's type.
    pub fn declare(&self, variant: Option<&Ident>) -> TokenStream {
        let (Self { name, member, .. }, ty) = (self, &self.syntax.ty);
        let span = Span::call_site().located_at(ty.span());
        let kind = if self.options.has("view") {
            quote!(::whisper::__derive::AsView)
        } else if self.options.has("copy") {
            quote!(::whisper::__derive::AsCopy)
        } else {
            quote!((&::whisper::__derive::TypeOf::<#ty>(::core::marker::PhantomData)).kind())
        };
        let reach = |borrow: TokenStream| match variant {
            None => quote!(|this| #borrow this.#member),
            Some(variant) => quote! {
                |this| match this {
                    Self::#variant { #member: field, .. } => ::core::option::Option::Some(field),
                    _ => ::core::option::Option::None,
                }
            },
        };
        let get = reach(quote!(&));
        let get_mut = (!self.options.has("readonly")).then(|| reach(quote!(&mut)));
        let add = match (variant, &get_mut) {
            (None, None) => "field",
            (None, Some(_)) => "field_mut",
            (Some(_), None) => "variant_field",
            (Some(_), Some(_)) => "variant_field_mut",
        };
        let (add, help) = (Ident::new(add, span), help(&self.syntax.attrs));
        quote_spanned! {span=>
            #kind.#add::<Self, #ty>(members, #name, #get, #get_mut);
            members.described(&[], #help);
        }
    }
}
