//! A program that uses every public item of every release, and so compiles only while they all remain.
//!
//! If it fails, bring the item back in its crate's `compat` module. Square brackets hold generics.
#![allow(warnings, clippy::all)]

macro_rules! exists {
    ($($path:ident)::+) => {
        use $($path)::+ as _;
    };
}

macro_rules! same {
    ($alias:ty = $type:ty) => {
        const _: fn() = || {
            let _: Option<$type> = None::<$alias>;
        };
    };
}

macro_rules! constant {
    ($path:expr => [$($generics:tt)*] $type:ty) => {
        const _: () = {
            fn check<$($generics)*>() {
                let value = const { $path };
                let _: *const $type = &raw const value;
            }
        };
    };
}

macro_rules! function {
    ($path:expr => async [$($generics:tt)*] ($($name:ident: $type:ty),*) $($rest:tt)*) => {
        const _: () = {
            async fn check<$($generics)*>($($name: $type),*) $($rest)* {
                $path($($name),*).await
            }
        };
    };
    ($path:expr => $($qualifier:ident)* [$($generics:tt)*] ($($name:ident: $type:ty),*) $($rest:tt)*) => {
        const _: () = {
            $($qualifier)* fn check<$($generics)*>($($name: $type),*) $($rest)* {
                $path($($name),*)
            }
        };
    };
}

macro_rules! field {
    ($owner:ty, $($name:tt).+ => [$($generics:tt)*] $type:ty) => {
        const _: () = {
            fn check<$($generics)*>(owner: &$owner) {
                let _: *const $type = &raw const owner.$($name).+;
            }
        };
    };
}

macro_rules! variant {
    ($owner:ty, $name:ident => [$($generics:tt)*]) => {
        constant!(<$owner>::$name => [$($generics)*] $owner);
    };
    ($owner:ty, $name:ident ($($place:tt: $type:ty),*) => [$($generics:tt)*]) => {
        const _: () = {
            fn check<$($generics)*>() {
                let _: fn($($type),*) -> $owner = <$owner>::$name;
            }
        };
    };
    ($owner:ty, $name:ident { $($field:ident: $type:ty),* } => [$($generics:tt)*]) => {
        const _: () = {
            type Owner<$($generics)*> = $owner;
            fn check<$($generics)*>(owner: $owner) {
                if let Owner::$name { $($field,)* .. } = owner {
                    $(let _: *const $type = &raw const $field;)*
                }
            }
        };
    };
}

macro_rules! implements {
    ($type:ty => [$($generics:tt)*] ($($traits:tt)*) $($clause:tt)*) => {
        const _: () = {
            fn check<'it, $($generics)*>(it: &'it $type) -> &'it (impl $($traits)* + ?Sized) $($clause)* {
                it
            }
        };
    };
}

/// A trait has gained no item that an implementation must have.
macro_rules! implementable {
    ($trait:path => ($($supertraits:tt)*) { $($items:tt)* }) => {
        const _: () = {
            struct Outsider<T>(T);
            impl<T> $trait for Outsider<T> where Self: $($supertraits)* { $($items)* }
        };
    };
}

include!("promised.txt");

fn main() {}
