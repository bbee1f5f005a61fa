/// Declares an enum whose variants have stable names and number from zero.
///
/// Counts are carried from one build to the next by these names, so the order is free.
macro_rules! named_enum {
    (
        $(#[$meta:meta])*
        pub enum $name:ident { $($(#[$variant_meta:meta])* $variant:ident = $text:literal,)+ }
    ) => {
        $(#[$meta])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        #[repr(u8)]
        pub enum $name {$(
            $(#[$variant_meta])*
            #[doc = concat!("\n\nIts name is `", $text, "`.")]
            $variant,
        )+}

        impl $name {
            /// How many variants there are.
            pub const COUNT: usize = [$($text),+].len();
            /// Every variant, in order.
            pub const ALL: [Self; Self::COUNT] = [$(Self::$variant),+];

            /// As in JSON and in metrics.
            pub const fn name(self) -> &'static str {
                match self { $(Self::$variant => $text,)+ }
            }
        }

        #[cfg(not(target_arch = "bpf"))]
        impl crate::layout::Labels for $name {
            fn labels() -> alloc::vec::Vec<(usize, alloc::string::String)> {
                Self::ALL.map(|variant| (variant as usize, variant.name().into())).into()
            }
        }
    };
}
