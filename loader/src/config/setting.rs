//! Declares a setting once. The declaration yields the key, its default and its checks, and a
//! [`Setting`] from which the command builds the flag, the help and the manual's table.

use std::fmt::Display;
use std::ops::RangeInclusive;

use super::value::{Field, Scalar};
use super::{ConfigError, Key};

/// One key of the table `T`.
pub struct Setting<T: 'static> {
    /// Its name in a file.
    pub key: String,
    /// Its name on the command line, without the dashes.
    pub flag: String,
    /// Its heading in the help, and its table in the manual.
    pub group: &'static str,
    /// What it means, in Markdown: one paragraph for the help, and perhaps more for the manual.
    pub paragraphs: Vec<String>,
    /// What stands for its value in the help, such as `TIME`.
    pub value_name: &'static str,
    /// All its values, where they are a few words.
    pub words: &'static [&'static str],
    /// Whether it takes several values, which a flag separates by commas.
    pub is_list: bool,
    /// The value in effect when none is given.
    pub default: Option<String>,
    /// The least and the greatest value.
    pub range: Option<(String, String)>,
    /// What it has no effect without.
    pub needs: &'static [Need<T>],
    /// Sets it from the text of a flag.
    pub set: fn(&mut T, &str) -> Result<(), String>,
    pub(super) is_given: fn(&T) -> bool,
    /// Gives the first table the value that the second has, or lacks.
    pub(super) copy: fn(&mut T, &T),
    pub(super) check: fn(&T, &Key) -> Result<(), ConfigError>,
}

/// A condition on other keys, without which a key is refused.
pub struct Need<T> {
    /// Completes "applies only with".
    pub text: &'static str,
    /// Follows `text` in an error.
    pub(super) hint: &'static str,
    pub(super) is_met: fn(&T) -> bool,
}

/// A table whose keys are declared with `settings!`.
pub trait Settings: Default + 'static {
    /// Its keys, in the order of their declaration.
    fn settings() -> &'static [Setting<Self>];
}

impl<T> Setting<T> {
    pub(super) fn unmet_need(&self, table: &T) -> Option<&Need<T>> {
        self.needs.iter().find(|need| !(need.is_met)(table))
    }
}

/// The keys that `table` has.
pub(super) fn given<T: Settings>(table: &T) -> impl Iterator<Item = &'static Setting<T>> {
    T::settings().iter().filter(|key| (key.is_given)(table))
}

/// Copies every key that `changes` has.
pub(super) fn overlay<T: Settings>(table: &mut T, changes: &T) {
    given(changes).for_each(|setting| (setting.copy)(table, changes));
}

/// Refuses the first key that has no effect, or whose value is out of range.
pub(super) fn check<T: Settings>(table: &T, path: &Key) -> Result<(), ConfigError> {
    given(table).try_for_each(|setting| {
        let key = path.field(&setting.key);
        match setting.unmet_need(table) {
            Some(Need { text, hint, .. }) => {
                Err(key.error(format!("applies only with {text}{hint}")))
            }
            None => (setting.check)(table, &key),
        }
    })
}

pub(super) fn check_items<F: Field>(
    field: &F,
    key: &Key,
    check: impl Fn(&F::Item) -> Result<(), String>,
) -> Result<(), ConfigError> {
    (field.items().iter().enumerate()).try_for_each(|(index, item)| {
        item.check()
            .and_then(|()| check(item))
            .map_err(|cause| match F::IS_LIST {
                true => key.index(index).error(cause),
                false => key.error(cause),
            })
    })
}

pub(super) fn in_range<T: PartialOrd + Display>(
    value: &T,
    range: &RangeInclusive<T>,
) -> Result<(), String> {
    if range.contains(value) {
        return Ok(());
    }
    let (least, greatest) = (range.start(), range.end());
    Err(format!("{value} is outside {least} to {greatest}"))
}

pub(super) fn paragraphs(doc_lines: &[&str]) -> Vec<String> {
    doc_lines
        .split(|line| line.trim().is_empty())
        .map(|lines| lines.concat().trim().to_owned())
        .collect()
}

/// Declares a table of settings: the struct, as serde reads and writes it, and its [`Settings`].
///
/// A field is an `Option` of a [`Scalar`] or of a `Vec` of them, or a bare `Vec`. Its doc comment is
/// its help. Each property is optional, and they come in this order:
///
/// | Property | Meaning |
/// |---|---|
/// | `default: VALUE` | yields a method of the field's name, which gives the value in effect |
/// | `default_from: FUNCTION` | the same, for a default that follows from other keys |
/// | `default_text: "…"` | the default in words, where its value alone would mislead |
/// | `range: A..=B` | of the value, or of each value in a list |
/// | `needs: [NEED, …]` | see [`Need`] |
/// | `value_name: "…"` | for the help, in place of the type's own |
macro_rules! settings {
    (
        $(#[$attribute:meta])*
        pub struct $table:ident, flags $prefix:literal {$(
            $group:literal {$(
                $(#[doc = $doc:literal])+
                $field:ident: $holder:ident<$type:ty> {
                    $(default: $default:expr,)?
                    $(default_from: $default_from:expr,)?
                    $(default_text: $default_text:literal,)?
                    $(range: $range:expr,)?
                    $(needs: [$($need:expr),+],)?
                    $(value_name: $value_name:literal,)?
                }
            )+}
        )+}
        $(tables {$($(#[doc = $inner_doc:literal])+ $inner:ident: $inner_type:ty,)+})?
    ) => {
        $(#[$attribute])*
        #[derive(Clone, Debug, Default, PartialEq, serde::Serialize, serde::Deserialize)]
        #[serde(default, deny_unknown_fields, rename_all = "kebab-case")]
        pub struct $table {
            $($(
                $(#[doc = $doc])+
                #[serde(skip_serializing_if = "crate::config::is_default")]
                pub $field: $holder<$type>,
            )+)+
            $($(
                $(#[doc = $inner_doc])+
                #[serde(skip_serializing_if = "crate::config::is_default")]
                pub $inner: $inner_type,
            )+)?
        }

        impl $table {$($(
            $(
                #[doc = concat!("`", stringify!($field), "` as given, or its default.")]
                pub fn $field(&self) -> $type {
                    Clone::clone(&self.$field).unwrap_or_else(|| $default)
                }
            )?
            $(
                #[doc = concat!("`", stringify!($field), "` as given, or as other keys imply.")]
                pub fn $field(&self) -> $type {
                    let default: fn(&Self) -> $type = $default_from;
                    Clone::clone(&self.$field).unwrap_or_else(|| default(self))
                }
            )?
        )+)+}

        impl $crate::config::Settings for $table {
            fn settings() -> &'static [$crate::config::Setting<Self>] {
                use std::sync::LazyLock;
                use $crate::config::setting::{self, Setting};
                use $crate::config::value::{Field, Scalar};

                static SETTINGS: LazyLock<Vec<Setting<$table>>> = LazyLock::new(|| vec![$($({
                    type Held = $holder<$type>;
                    type Item = <Held as Field>::Item;
                    let key = stringify!($field).replace('_', "-");
                    Setting::<$table> {
                        flag: format!("{}{key}", $prefix),
                        key,
                        group: $group,
                        paragraphs: setting::paragraphs(&[$($doc),+]),
                        value_name: [$($value_name,)? <Item as Scalar>::NAME][0],
                        words: <Item as Scalar>::WORDS,
                        is_list: <Held as Field>::IS_LIST,
                        default: None
                            $(.or(Some($default_text.to_owned())))?
                            $(.or(Some(Held::Some($default).text())))?
                            $(.or({
                                let default: fn(&$table) -> $type = $default_from;
                                Some(Held::Some(default(&$table::default())).text())
                            }))?,
                        range: None $(.or({
                            let range: std::ops::RangeInclusive<Item> = $range;
                            Some((range.start().to_string(), range.end().to_string()))
                        }))?,
                        needs: &[$($($need),+)?],
                        set: |table, text| Field::parse(text).map(|value| table.$field = value),
                        is_given: |table| !$crate::config::is_default(&table.$field),
                        copy: |table, other| table.$field.clone_from(&other.$field),
                        check: |table, key| setting::check_items(&table.$field, key, |_item| {
                            $(setting::in_range(_item, &$range)?;)?
                            Ok(())
                        }),
                    }
                },)+)+]);
                &SETTINGS
            }
        }
    };
}
pub(super) use settings;

#[cfg(test)]
mod tests {
    use super::*;

    const ON: Need<Sample> = Need {
        text: "on = true",
        hint: "",
        is_met: Sample::on,
    };

    settings! {
        pub struct Sample, flags "" {
            "All" {
                /// A switch
                on: Option<bool> { default: true, }
                /// A list
                code_points: Option<Vec<u8>> { default: vec![45], range: 0..=63, needs: [ON], }
                /// A signed number
                offset: Option<i16> { default: 0, range: -64..=256, }
            }
        }
    }

    fn with_flags(flags: &[(&str, &str)]) -> Result<Sample, String> {
        let mut sample = Sample::default();
        for (flag, text) in flags {
            let setting = Sample::settings().iter().find(|key| key.flag == *flag);
            (setting.unwrap().set)(&mut sample, text)?;
        }
        check(&sample, &Key::default()).map_err(|error| error.to_string())?;
        Ok(sample)
    }

    #[test]
    fn an_empty_list_is_not_the_default_list() {
        assert_eq!(Sample::default().code_points(), [45]);
        let emptied = with_flags(&[("code-points", "none")]).unwrap();
        assert_eq!(emptied.code_points(), [0u8; 0]);
        assert_eq!(toml::to_string(&emptied).unwrap(), "code-points = []\n");
    }

    #[test]
    fn ranges_and_needs_are_checked() {
        assert_eq!(with_flags(&[("offset", "-64")]).unwrap().offset(), -64);
        for (flags, error) in [
            (
                &[("offset", "-65")][..],
                "offset: -65 is outside -64 to 256",
            ),
            (
                &[("code-points", "1,64")],
                "code-points[1]: 64 is outside 0 to 63",
            ),
            (
                &[("on", "false"), ("code-points", "1")],
                "code-points: applies only with on = true",
            ),
        ] {
            assert_eq!(with_flags(flags).unwrap_err(), error);
        }
    }
}
