//! `#[derive(Layout)]` and `#[derive(Share)]`, for the types of `ecnctl-common`.
#![deny(missing_docs)]

mod share;

use proc_macro::TokenStream;
use quote::{ToTokens, quote};
use syn::{Data, DeriveInput, Error, Field, Path, parse_macro_input};

/// Describes a struct by the names and types of its fields.
///
/// `#[layout(by = Enum)]` says that an array has an element for each variant, and
/// `#[layout(one_of = Enum)]` that a byte holds a variant's number.
#[proc_macro_derive(Layout, attributes(layout))]
pub fn derive_layout(input: TokenStream) -> TokenStream {
    let input = parse_macro_input!(input as DeriveInput);
    implement(&input).unwrap_or_else(|error| error.into_compile_error().into())
}

/// Gives a `Shared` of this struct the struct's fields.
#[doc(hidden)]
#[proc_macro_derive(Share)]
pub fn derive_share(input: TokenStream) -> TokenStream {
    let input = parse_macro_input!(input as DeriveInput);
    share::implement(&input).unwrap_or_else(|error| error.into_compile_error().into())
}

fn implement(input: &DeriveInput) -> syn::Result<TokenStream> {
    let name = &input.ident;
    let Data::Struct(data) = &input.data else {
        return Err(Error::new_spanned(name, "only a struct has a layout"));
    };
    let fields: Vec<_> = (data.fields.iter().enumerate())
        .map(|(position, field)| describe(position, field))
        .collect::<syn::Result<_>>()?;
    let implementation = quote! {
        #[cfg(not(target_arch = "bpf"))]
        impl crate::layout::Layout for #name {
            fn shape() -> crate::layout::Shape {
                crate::layout::Shape::Struct(alloc::vec![#(#fields),*])
            }
        }
    };
    Ok(implementation.into())
}

fn describe(position: usize, field: &Field) -> syn::Result<impl ToTokens> {
    let name = (field.ident.as_ref()).map_or(position.to_string(), ToString::to_string);
    let kind = &field.ty;
    let mut shape = quote!(<#kind as crate::layout::Layout>::shape());
    for attribute in field.attrs.iter().filter(|it| it.path().is_ident("layout")) {
        attribute.parse_nested_meta(|option| {
            let (method, labels): (_, Path) = (&option.path, option.value()?.parse()?);
            shape = quote!(#shape.#method::<#labels>());
            Ok(())
        })?;
    }
    Ok(quote!((#name.into(), #shape)))
}
