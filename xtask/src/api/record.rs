//! A line for each public item, in the macros of `tests/api/main.rs`.

use std::collections::{BTreeMap, HashMap};

use anyhow::{Context, Result, bail};
use serde_json::Value;

use super::libraries::{Definition, Item, Libraries, list, tagged, text};
use super::syntax::{Generics, Writer, arguments};

/// The first three are unstable, and the next two follow from private fields and mean little to a caller.
const UNPROMISED_TRAITS: [&str; 6] = [
    "Freeze",
    "StructuralPartialEq",
    "UnsafeUnpin",
    "RefUnwindSafe",
    "UnwindSafe",
    "Drop",
];

/// Stands for a lifetime that could be left out where the item was written, but not in the record.
const ELIDED: &str = "'s";

pub fn lines(libraries: &Libraries) -> Result<Vec<String>> {
    let exports = libraries.exports()?;
    // Of several paths to one item: one in its own crate, and then the shortest.
    let mut named: Vec<(&String, Definition)> = (exports.iter())
        .filter_map(|((path, _), item)| Some((path, (*item)?.definition()?)))
        .collect();
    named.sort_by_key(|(path, (_, at))| (!path.starts_with(&at[0]), path.matches("::").count()));
    let names = (named.into_iter().rev())
        .map(|(path, definition)| (definition, path.clone()))
        .collect();

    let mut record = Record {
        libraries,
        names: &names,
        lines: Vec::new(),
    };
    for ((path, _), item) in &exports {
        match item {
            Some(item) => {
                (record.item(path, *item)).with_context(|| format!("cannot record {path}"))?
            }
            None => record.add("exists", path.clone()),
        }
    }
    Ok(record.lines)
}

struct Record<'a> {
    libraries: &'a Libraries,
    names: &'a HashMap<Definition, String>,
    lines: Vec<String>,
}

impl<'a> Record<'a> {
    fn add(&mut self, check: &str, arguments: String) {
        self.lines.push(format!("{check}!({arguments});"));
    }

    fn item(&mut self, path: &str, item: Item<'a>) -> Result<()> {
        let writer = Writer {
            document: item.document,
            names: self.names,
            this: "Self",
            elided: "'_",
            source: None,
        };
        let (kind, inner) = item.kind();
        let first_path = item.definition().and_then(|it| self.names.get(&it));
        let other_path = first_path.filter(|first| *first != path);
        match (kind, other_path) {
            ("function" | "constant", _) => {
                self.member(path, item, writer, &Generics::default())?
            }
            ("module" | "macro", _) | ("trait", Some(_)) => self.add("exists", path.to_owned()),
            ("trait", None) => self.a_trait(path, item, writer)?,
            ("struct" | "enum", Some(first)) => self.add("same", format!("{path} = {first}")),
            ("struct" | "enum", None) => self.a_type(path, item, writer)?,
            ("type_alias", _) => {
                let kind = self.writer_for_data(item, writer).kind(&inner["type"])?;
                self.add("same", format!("{path} = {kind}"));
            }
            _ => bail!("its kind, {kind}, is unknown"),
        }
        Ok(())
    }

    fn writer_for_data<'w>(&self, item: Item, writer: Writer<'w>) -> Writer<'w>
    where
        'a: 'w,
    {
        Writer {
            source: Some(self.libraries.first_line(item)),
            ..writer
        }
    }

    /// A function or a constant, on its own or in an `impl` or a trait.
    fn member(&mut self, path: &str, item: Item, writer: Writer, outer: &Generics) -> Result<()> {
        match item.kind() {
            ("function", function) => {
                let given = arguments(&function["generics"], false).replacen('<', "::<", 1);
                let header = &function["header"];
                let qualifiers: String = ["const", "async", "unsafe"]
                    .iter()
                    .filter(|it| header[format!("is_{it}")] == true)
                    .map(|it| format!("{it} "))
                    .collect();
                let (generics, signature) = signature(function, writer, outer, "a")?;
                let generics = generics.declared();
                self.add(
                    "function",
                    format!("{path}{given} => {qualifiers}[{generics}] {signature}"),
                );
            }
            (_, constant) => {
                let kind = self.writer_for_data(item, writer).kind(&constant["type"])?;
                self.add(
                    "constant",
                    format!("{path} => [{}] {kind}", outer.declared()),
                );
            }
        }
        Ok(())
    }

    fn a_type(&mut self, path: &str, item: Item, writer: Writer) -> Result<()> {
        let (_, inner) = item.kind();
        let generics = writer.generics(&inner["generics"], &Generics::default())?;
        let this = format!("{path}{}", arguments(&inner["generics"], true));
        let writer = Writer {
            this: &this,
            ..writer
        };
        let (shape, fields) = self.fields(item, writer)?;
        // A map's type gains a field at the cost of its padding.
        for [name, kind] in fields.iter().filter(|[name, _]| name != "padding") {
            self.add(
                "field",
                format!("{this}, {name} => [{}] {kind}", generics.declared()),
            );
        }
        if shape == "unit" {
            self.add("constant", format!("{path} => [] {path}"));
        }
        for variant in item.others(&inner["variants"]) {
            let (shape, fields) = self.fields(variant, writer)?;
            let fields = fields.iter().map(|[name, kind]| format!("{name}: {kind}"));
            let fields = fields.collect::<Vec<_>>().join(", ");
            let fields = match shape {
                "tuple" => format!(" ({fields})"),
                "struct" => format!(" {{ {fields} }}"),
                _ => String::new(),
            };
            let name = variant.name();
            self.add(
                "variant",
                format!("{this}, {name}{fields} => [{}]", generics.declared()),
            );
        }
        self.impls(path, item, writer)
    }

    /// Whether a struct or variant is a tuple or the like, and its public fields with their types.
    fn fields<'i>(&self, item: Item<'i>, writer: Writer) -> Result<(&'i str, Vec<[String; 2]>)> {
        let (shape, contents) = tagged(&item.kind().1["kind"]);
        let mut fields = Vec::new();
        for field in item.others(contents.get("fields").unwrap_or(contents)) {
            let (name, (_, json)) = (field.name(), field.kind());
            let kind = self.writer_for_data(field, writer).kind(json)?;
            // A program can reach into a struct that it cannot name.
            if let Some(inner) = Item::at(item.document, &json["resolved_path"]["id"])
                && kind == "_"
            {
                let (_, inner) = self.fields(inner, writer)?;
                fields.extend(
                    inner
                        .into_iter()
                        .map(|[it, kind]| [format!("{name}.{it}"), kind]),
                );
            }
            fields.push([name.to_owned(), kind]);
        }
        Ok((shape, fields))
    }

    /// The type's own members, and the traits that it implements.
    fn impls(&mut self, path: &str, item: Item, writer: Writer) -> Result<()> {
        // By type, generics and `where` clause, so that all that is derived takes one line.
        let mut traits: BTreeMap<[String; 3], Vec<String>> = BTreeMap::new();
        let (_, inner) = item.kind();
        for block in item.others(inner.get("impls").unwrap_or(&inner["implementations"])) {
            let (_, block_json) = block.kind();
            let name = text(&block_json["trait"]["path"]).rsplit("::").next();
            if !block_json["blanket_impl"].is_null()
                || block_json["is_negative"] == true
                || name.is_some_and(|name| UNPROMISED_TRAITS.contains(&name))
            {
                continue;
            }
            let mut generics = writer.generics(&block_json["generics"], &Generics::default())?;
            let members = block.others(&block_json["items"]);
            if block_json["trait"].is_null() {
                let this = writer.kind(&block_json["for"])?;
                let owner = if this == path {
                    this.clone()
                } else {
                    format!("<{this}>")
                };
                for member in members {
                    let path = format!("{owner}::{}", member.name());
                    self.member(
                        &path,
                        member,
                        Writer {
                            this: &this,
                            ..writer
                        },
                        &generics,
                    )?;
                }
                continue;
            }
            let writer = Writer {
                elided: ELIDED,
                ..writer
            };
            let Ok(this) = writer.kind(&block_json["for"]) else {
                continue;
            };
            let writer = Writer {
                this: &this,
                ..writer
            };
            let associated = members.filter(|it| it.kind().0 == "assoc_type").map(|it| {
                Ok(format!(
                    "{} = {}",
                    it.name(),
                    writer.kind(&it.kind().1["type"])?
                ))
            });
            let associated: Vec<_> = associated.collect::<Result<_>>()?;
            // No program can ask for an `impl` whose trait or type it cannot name.
            let Ok(bound) = writer.path(&block_json["trait"], &associated) else {
                continue;
            };
            if bound.contains(ELIDED) || this.contains(ELIDED) {
                generics.lifetimes.push(ELIDED.to_owned());
            }
            let key = [this, generics.declared(), generics.where_clause()];
            traits.entry(key).or_default().push(bound);
        }
        for ([this, generics, clause], mut bounds) in traits {
            bounds.sort();
            self.add(
                "implements",
                format!("{this} => [{generics}] ({}){clause}", bounds.join(" + ")),
            );
        }
        Ok(())
    }

    fn a_trait(&mut self, path: &str, item: Item, writer: Writer) -> Result<()> {
        let generics = Generics {
            parameters: vec![format!("This: {path}")],
            ..Generics::default()
        };
        let mut required = String::new();
        for member in item.others(&item.kind().1["items"]) {
            let (("function", function), name) = (member.kind(), member.name()) else {
                bail!("only a trait's functions can be recorded");
            };
            let caller = Writer {
                this: "This",
                ..writer
            };
            self.member(
                &format!("<This as {path}>::{name}"),
                member,
                caller,
                &generics,
            )?;
            if function["has_body"] == false {
                let (generics, signature) =
                    signature(function, writer, &Generics::default(), "self")?;
                required += &format!(
                    " fn {name}<{}>{signature} {{ loop {{}} }}",
                    generics.declared()
                );
            }
        }
        let supertraits = writer.bounds(&item.kind().1["bounds"])?;
        self.add(
            "implementable",
            format!("{path} => ({supertraits}) {{{required} }}"),
        );
        self.impls(path, item, writer)
    }
}

/// A function's generics, and all from its parameters to its body. Those are named by their place.
fn signature(
    function: &Value,
    writer: Writer,
    outer: &Generics,
    receiver: &str,
) -> Result<(Generics, String)> {
    let mut generics = writer.generics(&function["generics"], outer)?;
    let inputs = list(&function["sig"]["inputs"]);
    let borrows_self = inputs
        .first()
        .is_some_and(|it| it[0] == "self" && tagged(&it[1]).0 == "borrowed_ref");
    let from_self = Writer {
        elided: if borrows_self { ELIDED } else { "'_" },
        ..writer
    };
    let output = from_self.output(&function["sig"])?;
    let lends = output != writer.output(&function["sig"])?;
    if lends {
        generics.lifetimes.push(ELIDED.to_owned());
    }
    let inputs = inputs.iter().zip('a'..).map(|(input, letter)| {
        Ok(match text(&input[0]) {
            "self" => format!(
                "{receiver}: {}",
                if lends { from_self } else { writer }.kind(&input[1])?
            ),
            _ => format!("{letter}: {}", writer.kind(&input[1])?),
        })
    });
    let inputs = inputs.collect::<Result<Vec<_>>>()?.join(", ");
    let signature = format!("({inputs}){output}{}", generics.where_clause());
    Ok((generics, signature))
}
