//! Writes rustdoc's types, bounds and generics as Rust that compiles outside their crate.

use std::collections::HashMap;

use anyhow::{Result, bail};
use serde_json::Value;

use super::libraries::{Definition, definition, list, tagged, text};

const PRELUDE: &str = "boxed::Box clone::Clone cmp::Eq cmp::Ord cmp::PartialEq cmp::PartialOrd \
    convert::AsRef convert::From convert::Into convert::TryFrom default::Default iter::Iterator \
    iter::IntoIterator marker::Copy marker::Send marker::Sized marker::Sync marker::Unpin ops::Fn \
    ops::FnMut ops::FnOnce option::Option result::Result string::String vec::Vec";

/// The documents tell only where another project defines an item, which is often in a private module.
fn foreign_path(path: &[String]) -> String {
    let path: Vec<&str> = path.iter().map(String::as_str).collect();
    match path[..] {
        ["core" | "alloc" | "std", "os", module, .., name] => format!("std::os::{module}::{name}"),
        ["core" | "alloc" | "std", module, .., name] => match format!("{module}::{name}") {
            known if PRELUDE.split(' ').any(|it| it == known) => name.to_owned(),
            other => format!("std::{other}"),
        },
        ["serde_core", .., name] => format!("serde::{name}"),
        ["tokio", ..] => path.join("::"),
        [library, .., name] => format!("{library}::{name}"),
        _ => path.join("::"),
    }
}

fn each(values: &Value, write: impl Fn(&Value) -> Result<String>) -> Result<Vec<String>> {
    list(values).iter().map(write).collect()
}

fn angled(items: &[String]) -> String {
    match items {
        [] => String::new(),
        _ => format!("<{}>", items.join(", ")),
    }
}

/// What a function or an `impl` declares in angle brackets and after `where`.
#[derive(Clone, Default)]
pub struct Generics {
    pub lifetimes: Vec<String>,
    pub parameters: Vec<String>,
    pub predicates: Vec<String>,
}

impl Generics {
    pub fn declared(&self) -> String {
        [&self.lifetimes[..], &self.parameters].concat().join(", ")
    }

    pub fn where_clause(&self) -> String {
        match &self.predicates[..] {
            [] => String::new(),
            all => format!(" where {}", all.join(", ")),
        }
    }
}

/// The names of an item's parameters, as its user would give them.
pub fn arguments(generics: &Value, with_lifetimes: bool) -> String {
    let names = (list(&generics["params"]).iter())
        .filter(|it| with_lifetimes || it["kind"]["lifetime"].is_null())
        .filter(|it| it["kind"]["type"]["is_synthetic"] != true)
        .map(|it| text(&it["name"]).to_owned());
    angled(&names.collect::<Vec<_>>())
}

#[derive(Clone, Copy)]
pub struct Writer<'a> {
    pub document: &'a Value,
    /// The public path of each of our own items.
    pub names: &'a HashMap<Definition, String>,
    /// What `Self` stands for.
    pub this: &'a str,
    /// What a lifetime that was left out is called.
    pub elided: &'a str,
    /// The line of a field or constant, whose type may have gaps: a type that has no public path, and
    /// the length of an array, which may grow unless it is a number there.
    pub source: Option<&'a str>,
}

impl Writer<'_> {
    fn lifetime(self, lifetime: &Value) -> String {
        let name = lifetime.as_str().filter(|&name| name != "'_");
        name.unwrap_or(self.elided).to_owned()
    }

    pub fn kind(self, kind: &Value) -> Result<String> {
        Ok(match tagged(kind) {
            ("primitive", name) => text(name).replace("never", "!"),
            ("generic", name) if name == "Self" => self.this.to_owned(),
            ("generic", name) => text(name).to_owned(),
            ("resolved_path", path) => self.path(path, &[])?,
            ("slice", element) => format!("[{}]", self.kind(element)?),
            ("array", array) => {
                let len = text(&array["len"]);
                let may_grow = (self.source).is_some_and(|it| !it.contains(&format!("; {len}]")));
                let len = if may_grow { "_" } else { len };
                format!("[{}; {len}]", self.kind(&array["type"])?)
            }
            ("tuple", members) => match &each(members, |it| self.kind(it))?[..] {
                [only] => format!("({only},)"),
                all => format!("({})", all.join(", ")),
            },
            ("borrowed_ref", to) => {
                let lifetime = format!("{} ", self.lifetime(&to["lifetime"])).replace("'_ ", "");
                let access = if to["is_mutable"] == true { "mut " } else { "" };
                format!("&{lifetime}{access}{}", self.kind(&to["type"])?)
            }
            ("impl_trait", bounds) => format!("impl {}", self.bounds(bounds)?),
            ("dyn_trait", object) => {
                let traits = each(&object["traits"], |it| self.path(&it["trait"], &[]))?;
                format!("dyn {}", traits.join(" + "))
            }
            ("function_pointer", pointer) => {
                let writer = Self {
                    elided: "'_",
                    ..self
                };
                let inputs = each(&pointer["sig"]["inputs"], |it| writer.kind(&it[1]))?;
                format!(
                    "fn({}){}",
                    inputs.join(", "),
                    writer.output(&pointer["sig"])?
                )
            }
            ("qualified_path", path) => format!(
                "<{} as {}>::{}",
                self.kind(&path["self_type"])?,
                self.path(&path["trait"], &[])?,
                text(&path["name"])
            ),
            (other, _) => bail!("cannot write a type of the kind {other}"),
        })
    }

    pub fn output(self, signature: &Value) -> Result<String> {
        Ok(match &signature["output"] {
            Value::Null => String::new(),
            kind => format!(" -> {}", self.kind(kind)?),
        })
    }

    /// A type or trait with its arguments, and then `more` of them.
    pub fn path(self, path: &Value, more: &[String]) -> Result<String> {
        let definition = definition(self.document, &path["id"]);
        let name = match (
            definition.as_ref().and_then(|it| self.names.get(it)),
            &definition,
        ) {
            (Some(name), _) => name.clone(),
            (None, Some((_, at))) if !at[0].starts_with("ecnctl") => foreign_path(at),
            _ if self.source.is_some() => return Ok("_".to_owned()),
            _ => bail!("{} has no public path", path["path"]),
        };
        if let ("parenthesized", call) = tagged(&path["args"]) {
            let writer = Self {
                elided: "'_",
                ..self
            };
            let inputs = each(&call["inputs"], |it| writer.kind(it))?.join(", ");
            return Ok(format!("{name}({inputs}){}", writer.output(call)?));
        }
        let given = &path["args"]["angle_bracketed"];
        let arguments = each(&given["args"], |argument| match tagged(argument) {
            ("lifetime", lifetime) => Ok(self.lifetime(lifetime)),
            ("const", constant) => Ok(text(&constant["expr"]).replace("{ _ }", "_")),
            (_, kind) => self.kind(kind),
        })?;
        let constraints = each(&given["constraints"], |it| {
            let kind = self.kind(&it["binding"]["equality"]["type"])?;
            Ok(format!("{} = {kind}", text(&it["name"])))
        })?;
        Ok(name + &angled(&[&arguments, &constraints, more].concat()))
    }

    pub fn bounds(self, bounds: &Value) -> Result<String> {
        let bounds = each(bounds, |bound| match tagged(bound) {
            ("outlives", lifetime) => Ok(self.lifetime(lifetime)),
            ("use", captured) => {
                let names = each(captured, |it| Ok(self.lifetime(tagged(it).1)))?;
                Ok(format!("use<{}>", names.join(", ")))
            }
            (_, bound) => {
                let maybe = if bound["modifier"] == "maybe" {
                    "?"
                } else {
                    ""
                };
                Ok(format!("{maybe}{}", self.path(&bound["trait"], &[])?))
            }
        })?;
        Ok(bounds.join(" + "))
    }

    /// Adds an item's generics to those around it.
    pub fn generics(self, generics: &Value, outer: &Generics) -> Result<Generics> {
        let mut all = outer.clone();
        for parameter in list(&generics["params"]) {
            let name = text(&parameter["name"]);
            match tagged(&parameter["kind"]) {
                ("lifetime", _) => all.lifetimes.push(name.to_owned()),
                ("const", constant) => {
                    let kind = self.kind(&constant["type"])?;
                    all.parameters.push(format!("const {name}: {kind}"));
                }
                (_, kind) if kind["is_synthetic"] == true => {}
                (_, kind) => {
                    let parameter = format!("{name}: {}", self.bounds(&kind["bounds"])?);
                    (all.parameters).push(parameter.trim_end_matches(": ").to_owned());
                }
            }
        }
        for predicate in list(&generics["where_predicates"]) {
            let predicate = &predicate["bound_predicate"];
            let (kind, bounds) = (&predicate["type"], &predicate["bounds"]);
            (all.predicates).push(format!("{}: {}", self.kind(kind)?, self.bounds(bounds)?));
        }
        Ok(all)
    }
}
