//! rustdoc's JSON of some libraries, and the paths by which a program can name their items.

use std::collections::{BTreeMap, HashMap};
use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use serde_json::Value;

/// An enum's variant and its contents, as serde writes them.
pub fn tagged(value: &Value) -> (&str, &Value) {
    match value.as_object().and_then(|object| object.iter().next()) {
        Some((tag, contents)) => (tag, contents),
        None => (text(value), &Value::Null),
    }
}

pub fn text(value: &Value) -> &str {
    value.as_str().unwrap_or_default()
}

pub fn list(value: &Value) -> &[Value] {
    value.as_array().map_or(&[], Vec::as_slice)
}

/// An item, with the document in which the ids inside it have their meaning.
#[derive(Clone, Copy)]
pub struct Item<'a> {
    pub document: &'a Value,
    pub json: &'a Value,
}

impl<'a> Item<'a> {
    pub fn at(document: &'a Value, id: &Value) -> Option<Self> {
        let json = document["index"].get(id.to_string())?;
        Some(Self { document, json })
    }

    pub fn name(self) -> &'a str {
        text(&self.json["name"])
    }

    pub fn kind(self) -> (&'a str, &'a Value) {
        tagged(&self.json["inner"])
    }

    /// Private and hidden items are not in the document.
    pub fn others(self, ids: &'a Value) -> impl Iterator<Item = Self> {
        (list(ids).iter()).filter_map(move |id| Self::at(self.document, id))
    }

    pub fn definition(self) -> Option<Definition> {
        definition(self.document, &self.json["id"])
    }
}

/// An item's kind and the path where it is written, which is the same in every document.
pub type Definition = (String, Vec<String>);

pub fn definition(document: &Value, id: &Value) -> Option<Definition> {
    let summary = document["paths"].get(id.to_string())?;
    let path = list(&summary["path"]).iter().map(|it| text(it).to_owned());
    Some((text(&summary["kind"]).to_owned(), path.collect()))
}

pub struct Libraries {
    documents: Vec<Value>,
    /// Each source file that the documents name.
    sources: HashMap<String, String>,
}

impl Libraries {
    pub fn read(documents: &[PathBuf], workspace: &Path) -> Result<Self> {
        let read = |path: &PathBuf| Ok(serde_json::from_slice(&fs::read(path)?)?);
        let documents: Vec<Value> = documents.iter().map(read).collect::<Result<_>>()?;
        let mut sources = HashMap::new();
        for index in documents.iter().filter_map(|it| it["index"].as_object()) {
            for name in (index.values()).filter_map(|item| item["span"]["filename"].as_str()) {
                let source = || fs::read_to_string(workspace.join(name)).unwrap_or_default();
                sources.entry(name.to_owned()).or_insert_with(source);
            }
        }
        Ok(Self { documents, sources })
    }

    pub fn first_line(&self, item: Item) -> &str {
        let span = &item.json["span"];
        let line = || {
            let source = self.sources.get(text(&span["filename"]))?;
            source.lines().nth(span["begin"][0].as_u64()? as usize - 1)
        };
        line().unwrap_or_default()
    }

    /// Every public path with its kind. What is re-exported from another project has no item.
    pub fn exports(&self) -> Result<Exports<'_>> {
        let mut exports = Exports::new();
        for document in &self.documents {
            let root = Item::at(document, &document["root"]).context("unknown JSON format")?;
            self.export(root.name().to_owned(), root, &mut exports);
        }
        Ok(exports)
    }

    fn export<'a>(&'a self, path: String, item: Item<'a>, exports: &mut Exports<'a>) {
        self.export_contents(&path, item, exports);
        exports.insert((path, item.kind().0), Some(item));
    }

    fn export_contents<'a>(&'a self, path: &str, module: Item<'a>, exports: &mut Exports<'a>) {
        let ("module", contents) = module.kind() else {
            return;
        };
        for item in module.others(&contents["items"]) {
            let ("use", import) = item.kind() else {
                self.export(format!("{path}::{}", item.name()), item, exports);
                continue;
            };
            let name = format!("{path}::{}", text(&import["name"]));
            match self.find(module.document, &import["id"]) {
                Some(from) if import["is_glob"] == true => {
                    self.export_contents(path, from, exports)
                }
                Some(item) => self.export(name, item, exports),
                None => drop(exports.insert((name, "use"), None)),
            }
        }
    }

    /// Follows an id into whichever of the libraries defines it.
    fn find<'a>(&'a self, document: &'a Value, id: &Value) -> Option<Item<'a>> {
        Item::at(document, id).or_else(|| {
            let wanted = Some(definition(document, id)?);
            self.documents.iter().find_map(|document| {
                let items = document["index"].as_object()?.values();
                (items.map(|json| Item { document, json })).find(|it| it.definition() == wanted)
            })
        })
    }
}

pub type Exports<'a> = BTreeMap<(String, &'a str), Option<Item<'a>>>;
