//! The kinds of value that a [setting](super::setting) can hold, and how a flag spells each.

use std::fmt::Display;

/// One value, as opposed to a list.
pub(super) trait Scalar: Clone + Display {
    /// What help and the manual call such a value.
    const NAME: &str;
    /// All its spellings, where it is one of a few words.
    const WORDS: &[&str] = &[];

    fn parse(text: &str) -> Result<Self, String>;

    /// Limits that hold for every setting of this kind.
    fn check(&self) -> Result<(), String> {
        Ok(())
    }
}

/// Implements [`Scalar`] through `FromStr`.
macro_rules! scalar_from_text {
    ($type:ty, $name:literal $(, $extra:item)?) => {
        impl $crate::config::value::Scalar for $type {
            const NAME: &str = $name;

            fn parse(text: &str) -> Result<Self, String> {
                text.trim().parse()
            }

            $($extra)?
        }
    };
}
pub(super) use scalar_from_text;

macro_rules! whole_numbers {
    ($($type:ty),+) => {$(
        impl Scalar for $type {
            const NAME: &str = "NUMBER";

            fn parse(text: &str) -> Result<Self, String> {
                let number: i128 = (text.trim().parse())
                    .map_err(|_| format!("{text:?} is not a whole number"))?;
                let too = if number < 0 { "small" } else { "large" };
                number.try_into().map_err(|_| format!("{number} is too {too}"))
            }
        }
    )+};
}
whole_numbers!(u8, u16, u32, i16, i32);

impl Scalar for f64 {
    const NAME: &str = "NUMBER";

    fn parse(text: &str) -> Result<Self, String> {
        (text.trim().parse().ok())
            .filter(|number: &f64| number.is_finite())
            .ok_or_else(|| format!("{text:?} is not a number"))
    }
}

impl Scalar for bool {
    const NAME: &str = "BOOL";
    const WORDS: &[&str] = &["true", "false"];

    fn parse(text: &str) -> Result<Self, String> {
        (text.to_ascii_lowercase().parse()).map_err(|_| format!("{text:?} is not true or false"))
    }
}

/// A struct's field that holds a setting. Its `Default` means that the user gave none.
pub(super) trait Field: Clone + Default + PartialEq {
    type Item: Scalar;
    const IS_LIST: bool;

    /// The values that were given.
    fn items(&self) -> &[Self::Item];

    fn parse(text: &str) -> Result<Self, String>;

    /// The text of a flag that gives this value.
    fn text(&self) -> String {
        let items: Vec<String> = self.items().iter().map(ToString::to_string).collect();
        items.join(",")
    }
}

impl<T: Scalar + PartialEq> Field for Option<T> {
    type Item = T;
    const IS_LIST: bool = false;

    fn items(&self) -> &[T] {
        self.as_slice()
    }

    fn parse(text: &str) -> Result<Self, String> {
        T::parse(text).map(Some)
    }
}

/// A list whose default is empty.
impl<T: Scalar + PartialEq> Field for Vec<T> {
    type Item = T;
    const IS_LIST: bool = true;

    fn items(&self) -> &[T] {
        self
    }

    fn parse(text: &str) -> Result<Self, String> {
        text.split(',').map(T::parse).collect()
    }
}

/// A list whose default is not empty, so that a flag must be able to say `none`.
impl<T: Scalar + PartialEq> Field for Option<Vec<T>> {
    type Item = T;
    const IS_LIST: bool = true;

    fn items(&self) -> &[T] {
        self.as_deref().unwrap_or_default()
    }

    fn parse(text: &str) -> Result<Self, String> {
        match text.trim().to_ascii_lowercase().as_str() {
            "" | "none" => Ok(Some(Vec::new())),
            _ => Field::parse(text).map(Some),
        }
    }
}
