//! A map's layout as it is stored, and its fingerprint.
//!
//! In JSON an integer is its size, a variant is a list of names, an array is its length and its
//! element, and a struct is an object whose keys are in the order of the fields.

use std::collections::BTreeMap;
use std::sync::LazyLock;

use ecnctl_common::layout::Shape;
use serde_json::{Value, json};

/// State of version 1 does not describe itself. These are its carried maps, by name.
pub static VERSION_1: LazyLock<BTreeMap<String, MapLayout>> = LazyLock::new(|| {
    let maps: BTreeMap<String, Value> =
        serde_json::from_str(include_str!("version-1.json")).expect("valid JSON");
    let parse = |(name, json)| (name, MapLayout::from_json(&json).expect("a valid layout"));
    maps.into_iter().map(parse).collect()
});

#[derive(Clone)]
pub struct MapLayout {
    pub key: Shape,
    pub value: Shape,
    /// The CRC-32 of the JSON.
    pub fingerprint: u32,
}

impl MapLayout {
    pub fn new(key: Shape, value: Shape) -> Self {
        let mut layout = Self {
            key,
            value,
            fingerprint: 0,
        };
        layout.fingerprint = crc32fast::hash(layout.to_json().to_string().as_bytes());
        layout
    }

    pub fn to_json(&self) -> Value {
        json!({ "key": to_json(&self.key), "value": to_json(&self.value) })
    }

    pub fn from_json(json: &Value) -> Option<Self> {
        Some(Self::new(parse(&json["key"])?, parse(&json["value"])?))
    }
}

fn to_json(shape: &Shape) -> Value {
    match shape {
        Shape::Integer(size) => json!(size),
        Shape::Variant(names) => json!(names),
        Shape::Array(len, element) => Value::Array(vec![json!(len), to_json(element)]),
        Shape::Struct(fields) => (fields.iter())
            .map(|(name, shape)| (name.clone(), to_json(shape)))
            .collect(),
    }
}

fn parse(json: &Value) -> Option<Shape> {
    let number = |json: &Value| usize::try_from(json.as_u64()?).ok();
    match json {
        Value::Object(fields) => (fields.iter())
            .map(|(name, json)| Some((name.clone(), parse(json)?)))
            .collect::<Option<_>>()
            .map(Shape::Struct),
        Value::Array(items) => match items.as_slice() {
            [len @ Value::Number(_), element] => {
                Some(Shape::Array(number(len)?, Box::new(parse(element)?)))
            }
            _ => serde_json::from_value(json.clone())
                .ok()
                .map(Shape::Variant),
        },
        size => number(size).map(Shape::Integer),
    }
}
