//! `#[derive(HostType)]`.

use crate::attributes::{Options, help};
use crate::names::{kebab, refuse_repeats};
use crate::{contents, fields};
use proc_macro2::{Span, TokenStream};
use quote::{format_ident, quote, quote_spanned};
use syn::{Data, DeriveInput, Error, Fields, Ident, LitStr, Result};

/// Each option that exposes a Rust trait, with the method of `Members` that does so.
const TRAITS: [(&str, &str); 4] = [
    ("display", "displayed"),
    ("eq", "equatable"),
    ("ord", "ordered"),
    ("hash", "hashed"),
];

/// A struct, or one variant of an enum.
struct Case<'a> {
    /// A variant's names in Rust and in Whisper.
    variant: Option<(&'a Ident, LitStr)>,
    help: TokenStream,
    all: &'a Fields,
    exposed: Vec<fields::Field<'a>>,
}

fn cases(input: &DeriveInput) -> Result<Vec<Case<'_>>> {
    match &input.data {
        Data::Struct(data) => Ok(vec![Case {
            variant: None,
            help: TokenStream::new(),
            all: &data.fields,
            exposed: fields::exposed(&data.fields, false)?,
        }]),
        Data::Enum(data) if data.variants.is_empty() => Err(Error::new_spanned(
            &input.ident,
            "an enum with no variants has no values to give to scripts",
        )),
        Data::Enum(data) => (data.variants.iter())
            .map(|variant| {
                let options = Options::read(&variant.attrs, "a variant", &["rename", "skip"])?;
                let name = options.name_or(kebab(&variant.ident), variant.ident.span());
                let mut exposed = fields::exposed(&variant.fields, true)?;
                exposed.retain(|_| !options.has("skip"));
                Ok(Case {
                    variant: Some((&variant.ident, name)),
                    help: help(&variant.attrs),
                    all: &variant.fields,
                    exposed,
                })
            })
            .collect(),
        Data::Union(data) => Err(Error::new_spanned(
            data.union_token,
            "`HostType` can be derived only for a struct or an enum",
        )),
    }
}

impl Case<'_> {
    fn declare(&self) -> TokenStream {
        let variant = self.variant.as_ref().map(|(variant, _)| *variant);
        let fields = self.exposed.iter().map(|field| field.declare(variant));
        let help = &self.help;
        match &self.variant {
            Some((_, name)) => {
                quote!(members.for_subtype(#name, |members| { #(#fields)* }).described(&[], #help);)
            }
            None => quote!(#(#fields)*),
        }
    }

    /// A `match` arm that runs `action` on all that the value owns, in hidden fields too.
    fn visit(&self, action: &TokenStream) -> TokenStream {
        let variant = self.variant.iter().map(|(variant, _)| variant);
        let members = self.all.members();
        let bound: Vec<_> = (0..self.all.len())
            .map(|index| format_ident!("field_{index}"))
            .collect();
        let visits = (self.all.iter()).map(|field| contents::visit(&field.ty, action));
        quote! {
            Self #(::#variant)* { #(#members: ref #bound),* } => { #({ let part = #bound; #visits })* }
        }
    }
}

fn subtype(cases: &[Case]) -> Result<TokenStream> {
    let variants = cases.iter().filter_map(|case| case.variant.clone());
    let (variants, names): (Vec<_>, Vec<_>) = variants.unzip();
    refuse_repeats(&names)?;
    if variants.is_empty() {
        return Ok(TokenStream::new());
    }
    Ok(quote! {
        #[inline]
        fn subtype(&self) -> &str {
            match self { #(Self::#variants { .. } => #names,)* }
        }
    })
}

fn memory(cases: &[Case], options: &Options) -> TokenStream {
    if let Some(function) = &options.memory {
        return quote!(#function(self));
    }
    let add = quote!(bytes = bytes.saturating_add((&::whisper::__derive::Probe(part)).bytes()););
    let arms = cases.iter().map(|case| case.visit(&add));
    quote! {
        let mut bytes = 0_usize;
        match *self { #(#arms)* }
        bytes
    }
}

pub fn expand(input: &DeriveInput) -> Result<TokenStream> {
    let allowed = [
        "rename", "methods", "display", "eq", "ord", "hash", "memory", "snapshot",
    ];
    let options = Options::read(&input.attrs, "a type", &allowed)?;
    if let Some(parameter) = input.generics.params.first() {
        let message = "`HostType` cannot be derived for a generic type: wrap it in a type \
                       that has no parameters, or implement the trait by hand";
        return Err(Error::new_spanned(parameter, message));
    }
    let (ty, cases) = (&input.ident, cases(input)?);
    let (name, help) = (options.name_or(kebab(ty), ty.span()), help(&input.attrs));
    let at = |word| Some(Span::call_site().located_at(options.span_of(word)?));

    let fields = cases.iter().map(Case::declare);
    let traits = TRAITS.iter().filter_map(|(word, method)| {
        let method = Ident::new(method, at(word)?);
        Some(quote!(members.#method();))
    });
    let (mut methods, mut constructors, mut marker) = (None, None, None);
    if let Some(span) = at("methods") {
        let block = quote_spanned!(span=> <Self as ::whisper::__derive::Methods>);
        let names = (cases.iter().flat_map(|case| &case.exposed)).map(|field| &field.name);
        methods = Some(quote!(#block::declare(members);));
        constructors = Some(quote! {
            fn constructors(functions: ::whisper::Module) -> ::whisper::Module {
                #block::constructors(functions)
            }
        });
        marker = Some(quote! {
            impl ::whisper::__derive::TakesMethods for #ty {
                const FIELDS: &'static [&'static str] = &[#(#names),*];
            }
        });
    }
    let snapshot = at("snapshot").map(|span| {
        quote_spanned! {span=>
            fn to_snapshot(
                &self,
                cx: &mut ::whisper::Context<'_>,
            ) -> ::core::result::Result<::whisper::Value, ::whisper::Error> {
                ::whisper::IntoWhisper::into_whisper(::whisper::Serde(self), cx)
            }

            fn from_snapshot(
                state: &::whisper::Value,
                cx: &mut ::whisper::Context<'_>,
            ) -> ::core::result::Result<Self, ::whisper::Error> {
                <::whisper::Serde<Self> as ::whisper::FromWhisper>::from_whisper(state, cx)
                    .map(|read| read.0)
            }
        }
    });
    let report = quote!((&::whisper::__derive::Probe(part)).report(tracer););
    let traces = cases.iter().map(|case| case.visit(&report));
    let (subtype, memory) = (subtype(&cases)?, memory(&cases, &options));
    Ok(quote! {
        const _: () = {
            use ::whisper::__derive::probes::*;

            #[automatically_derived]
            impl ::whisper::HostType for #ty {
                const NAME: &'static str = #name;
                const HELP: &'static str = #help;

                fn declare(members: &mut ::whisper::Members<Self>) {
                    #(#fields)*
                    #methods
                    #(#traits)*
                    members.sealed();
                }

                #constructors
                #subtype
                #snapshot

                fn trace(&self, tracer: &mut ::whisper::Tracer<'_>) {
                    match *self { #(#traces)* }
                }

                #[inline]
                fn memory(&self) -> usize {
                    #memory
                }
            }

            #marker
        };
    })
}
