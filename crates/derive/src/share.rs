//! The twin of a struct in which every field is a `Shared`.

use proc_macro::TokenStream;
use quote::quote;
use syn::{Data, DeriveInput, Error};

pub fn implement(input: &DeriveInput) -> syn::Result<TokenStream> {
    let name = &input.ident;
    let Data::Struct(data) = &input.data else {
        return Err(Error::new_spanned(name, "only a struct can be shared"));
    };
    let fields: Vec<_> = data.fields.iter().map(|field| &field.ident).collect();
    let kinds = data.fields.iter().map(|field| &field.ty);
    let visibilities = data.fields.iter().map(|field| &field.vis);
    let implementation = quote! {
        const _: () = {
            #[doc(hidden)]
            #[repr(C)]
            pub struct Fields {
                #(#visibilities #fields: crate::shared::Shared<#kinds>),*
            }

            // SAFETY: a `Pod` has its fields in order and without padding, as these are.
            unsafe impl crate::shared::Share for #name {
                type Fields = Fields;

                #[inline(always)]
                fn load(fields: &Fields) -> Self {
                    Self { #(#fields: fields.#fields.get()),* }
                }

                #[inline(always)]
                fn store(&self, fields: &Fields, old: Option<&Self>) {
                    #(fields.#fields.store(&self.#fields, old.map(|old| &old.#fields));)*
                }
            }
        };
    };
    Ok(implementation.into())
}
