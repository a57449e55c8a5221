//! `#[methods]`.

use crate::attributes::{Options, help, is_ours};
use crate::function::Function;
use crate::names::{kebab, refuse_repeats, refuse_reserved, repeated};
use proc_macro2::{Span, TokenStream};
use quote::{quote, quote_spanned};
use syn::spanned::Spanned;
use syn::{Attribute, Error, ImplItem, ImplItemFn, ItemImpl, LitStr, Result, Type, Visibility};

#[derive(Clone, Copy, PartialEq)]
enum Role {
    Method,
    Getter,
    Setter,
    /// A global function. Unless it is renamed, its name includes the type's.
    Constructor {
        is_renamed: bool,
    },
}

/// A function that scripts get.
struct Entry<'a> {
    role: Role,
    name: LitStr,
    function: Function,
    attributes: &'a [Attribute],
}

impl<'a> Entry<'a> {
    fn read(item: &'a ImplItemFn, owner: &Type) -> Result<Option<Self>> {
        let options = Options::read(&item.attrs, "a function", &["rename", "skip", "get", "set"])?;
        options.refuse_both("get", "set")?;
        if !options.exposes(matches!(item.vis, Visibility::Public(_)))? {
            return Ok(None);
        }
        let (function, span) = (Function::new(&item.sig, owner)?, item.sig.ident.span());
        let require = |count, message| match function.parameters.len() == count {
            true if function.is_method => Ok(()),
            _ => Err(Error::new(span, message)),
        };
        let name = kebab(&item.sig.ident);
        let (role, name) = if options.has("get") {
            require(0, "a getter takes `self` and no arguments")?;
            (Role::Getter, name.strip_prefix("get-").unwrap_or(&name))
        } else if options.has("set") {
            require(1, "a setter takes `self` and one argument")?;
            (Role::Setter, name.strip_prefix("set-").unwrap_or(&name))
        } else if function.is_method {
            (Role::Method, &*name)
        } else {
            let is_renamed = options.has("rename");
            (Role::Constructor { is_renamed }, &*name)
        };
        let name = options.name_or(name.to_owned(), span);
        if function.is_method {
            refuse_reserved(&name)?;
        }
        Ok(Some(Self {
            role,
            name,
            function,
            attributes: &item.attrs,
        }))
    }

    /// The conditions under which the function exists. The compiler applies them after this macro.
    fn conditions(&self) -> Vec<&Attribute> {
        let all = self.attributes.iter();
        all.filter(|each| each.path().is_ident("cfg")).collect()
    }

    fn span(&self) -> Span {
        Span::call_site().located_at(self.name.span())
    }

    fn is_accessor_for(&self, role: Role, other: &Self) -> bool {
        self.role == role && self.name.value() == other.name.value()
    }

    fn member(&self, all: &[Self]) -> TokenStream {
        let (name, closure) = (&self.name, &self.function.closure);
        let (conditions, parameters) = (self.conditions(), &self.function.parameters);
        let help = help(self.attributes);
        let add = |call: TokenStream| quote!(#(#conditions)* members.#call.described(&[#(#parameters),*], #help););
        if self.role == Role::Method {
            return add(quote_spanned!(self.span()=> method(#name, #closure)));
        }
        let setters = (all.iter()).filter(|each| each.is_accessor_for(Role::Setter, self));
        // A setter that has conditions replaces the read-only property only when they hold.
        let is_read_only = setters.clone().all(|set| !set.conditions().is_empty());
        let read_only =
            is_read_only.then(|| add(quote_spanned!(self.span()=> property(#name, #closure))));
        let writable = setters.map(|setter| {
            let (conditions, set) = (setter.conditions(), &setter.function.closure);
            let add = add(quote_spanned!(self.span()=> property_mut(#name, #closure, #set)));
            quote!(#(#conditions)* #add)
        });
        quote!(#read_only #(#writable)*)
    }

    /// Only the compiler can compare a method's name with the fields, which another macro saw.
    fn refuse_field(&self, owner: &Type) -> TokenStream {
        let (name, conditions, message) = (&self.name, self.conditions(), repeated(&self.name));
        quote_spanned! {name.span()=>
            #(#conditions)*
            const _: () = ::core::assert!(!::whisper::__derive::has_field::<#owner>(#name), "{}", #message);
        }
    }

    fn constructor(&self, is_renamed: bool) -> TokenStream {
        let (name, owner) = (&self.name, quote!(<Self as ::whisper::HostType>::NAME));
        let name = match &*name.value() {
            _ if is_renamed => quote!(#name),
            "new" => quote!(&::std::format!("make-{}", #owner)),
            _ => quote!(&::std::format!("{}-{}", #owner, #name)),
        };
        let (conditions, help) = (self.conditions(), help(self.attributes));
        let (parameters, closure) = (&self.function.parameters, &self.function.closure);
        quote_spanned! {self.span()=>
            #(#conditions)*
            let functions = functions.function(#name, &[#(#parameters),*], #help, #closure);
        }
    }
}

fn check_names(entries: &[Entry]) -> Result<()> {
    let namespaces: [&[Role]; 4] = [
        &[Role::Method, Role::Getter],
        &[Role::Setter],
        &[Role::Constructor { is_renamed: true }],
        &[Role::Constructor { is_renamed: false }],
    ];
    for roles in namespaces {
        let is_rival =
            |entry: &&Entry| roles.contains(&entry.role) && entry.conditions().is_empty();
        refuse_repeats(entries.iter().filter(is_rival).map(|entry| &entry.name))?;
    }
    for setter in entries.iter().filter(|entry| entry.role == Role::Setter) {
        if !(entries.iter()).any(|each| each.is_accessor_for(Role::Getter, setter)) {
            let name = setter.name.value();
            let message = format!("this setter needs a `#[whisper(get)]` function for `{name}`");
            return Err(Error::new(setter.name.span(), message));
        }
    }
    Ok(())
}

pub fn expand(arguments: TokenStream, block: &ItemImpl) -> Result<TokenStream> {
    if !arguments.is_empty() {
        return Err(Error::new_spanned(
            arguments,
            "`#[methods]` takes no arguments",
        ));
    }
    if let Some((name, _)) = &block.trait_ {
        let message = "`#[methods]` goes on the type's own `impl` block, not on a trait's";
        return Err(Error::new_spanned(name, message));
    }
    if let Some(parameter) = block.generics.params.first() {
        let message = "`#[methods]` cannot be used on a generic `impl` block";
        return Err(Error::new_spanned(parameter, message));
    }
    let (owner, mut entries) = (&*block.self_ty, Vec::new());
    for item in &block.items {
        if let ImplItem::Fn(item) = item {
            entries.extend(Entry::read(item, owner)?);
        }
    }
    check_names(&entries)?;
    let (mut members, mut constructors, mut checks) = (Vec::new(), Vec::new(), Vec::new());
    for entry in &entries {
        match entry.role {
            Role::Method | Role::Getter => {
                members.push(entry.member(&entries));
                checks.push(entry.refuse_field(owner));
            }
            Role::Setter => {}
            Role::Constructor { is_renamed } => constructors.push(entry.constructor(is_renamed)),
        }
    }
    Ok(quote_spanned! {Span::call_site().located_at(owner.span())=>
        #[automatically_derived]
        impl ::whisper::__derive::Methods for #owner {
            fn declare(members: &mut ::whisper::Members<Self>) {
                #(#members)*
            }

            fn constructors(functions: ::whisper::Module) -> ::whisper::Module {
                #(#constructors)*
                functions
            }
        }

        #(#checks)*
    })
}

/// Takes out the `#[whisper(…)]` attributes, which mean nothing to the compiler.
pub fn remove_attributes(block: &mut ItemImpl) {
    for item in &mut block.items {
        if let ImplItem::Fn(item) = item {
            item.attrs.retain(|attribute| !is_ours(attribute));
        }
    }
}
