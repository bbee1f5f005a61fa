//! Reads a configuration from TOML or JSON, and finds the line behind an error.

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

use serde_path_to_error::Segment;
use toml::de::{DeTable, DeValue};

use super::error::Step;
use super::{Config, ConfigError, Key, limits, spelling};

/// The text of a configuration, kept so that later errors can name their line.
#[derive(Clone, Debug)]
pub struct Source {
    /// What errors call it.
    name: String,
    text: String,
}

impl Source {
    /// Reads a file, or standard input where `path` is `-`.
    pub fn read(path: &Path) -> Result<Self, ConfigError> {
        let (name, bytes) = if path == Path::new("-") {
            ("standard input".to_owned(), read_bounded(io::stdin()))
        } else {
            (
                path.display().to_string(),
                File::open(path).and_then(read_bounded),
            )
        };
        match bytes {
            Ok(bytes) => Self::decode(name, &bytes),
            Err(error) => Err(ConfigError {
                file: Some(name),
                ..ConfigError::new(error.to_string())
            }),
        }
    }

    /// Accepts UTF-8 and UTF-16, with or without a byte-order mark, and any line ending.
    pub fn decode(name: String, bytes: &[u8]) -> Result<Self, ConfigError> {
        let decoded = match bytes {
            [0xff, 0xfe, 0, 0, ..] | [0, 0, 0xfe, 0xff, ..] => {
                Err(ConfigError::new("is UTF-32; save it as UTF-8"))
            }
            [0xff, 0xfe, ..] | [_, 0, ..] => decode_utf16(bytes, u16::from_le_bytes),
            [0xfe, 0xff, ..] | [0, _, ..] => decode_utf16(bytes, u16::from_be_bytes),
            _ => decode_utf8(bytes),
        };
        match decoded {
            Ok(text) => {
                let text = text
                    .trim_start_matches('\u{feff}')
                    .replace("\r\n", "\n")
                    .replace('\r', "\n");
                Ok(Self { name, text })
            }
            Err(error) => Err(ConfigError {
                file: Some(name),
                ..error
            }),
        }
    }

    /// Whether there is nothing but white space.
    pub fn is_blank(&self) -> bool {
        self.text.trim().is_empty()
    }

    /// A warning, where there is nothing but comments. That is what a failed template leaves.
    pub fn emptiness_warning(&self) -> Option<String> {
        let mut lines = self.text.lines().map(str::trim);
        lines
            .all(|line| line.is_empty() || line.starts_with('#'))
            .then(|| {
                format!(
                    "{} is empty; applying it detaches every interface",
                    self.name
                )
            })
    }

    /// What errors call it.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// The validated configuration.
    pub fn parse(&self) -> Result<Config, ConfigError> {
        let parsed = if self.is_json() {
            self.parse_json()
        } else {
            self.parse_toml()
        };
        parsed
            .and_then(|config| config.validate().map(|()| config))
            .map_err(|error| self.locate(error))
    }

    /// Adds this file's name, and the line of the error's key, to `error`.
    pub fn locate(&self, error: ConfigError) -> ConfigError {
        ConfigError {
            file: Some(self.name.clone()),
            line: error.line.or_else(|| self.line_of(&error.key)),
            ..error
        }
    }

    /// The line of `key`, or of the nearest table around it where the key is absent. Unknown in JSON.
    pub fn line_of(&self, key: &Key) -> Option<usize> {
        let document = DeValue::Table(DeTable::parse(&self.text).ok()?.into_inner());
        let mut value = &document;
        let mut offset = None;
        for step in &key.0 {
            let child = match step {
                Step::Field(name) => value.get(name.as_str()),
                Step::Index(index) => value.get(*index),
            };
            let Some(child) = child else { break };
            offset = Some(child.span().start);
            value = child.get_ref();
        }
        offset.map(|offset| line_at(self.text.as_bytes(), offset))
    }

    /// No TOML document starts with a brace.
    fn is_json(&self) -> bool {
        self.text.trim_start().starts_with('{')
    }

    fn parse_toml(&self) -> Result<Config, ConfigError> {
        let line = |error: &toml::de::Error| {
            error
                .span()
                .map(|span| line_at(self.text.as_bytes(), span.start))
        };
        let document = toml::Deserializer::parse(&self.text).map_err(|error| {
            let line = line(&error);
            let text = line
                .and_then(|line| self.text.lines().nth(line - 1))
                .unwrap_or_default();
            ConfigError {
                line,
                ..ConfigError::new(spelling::explain_syntax(error.message(), text))
            }
        })?;
        serde_path_to_error::deserialize(document).map_err(|error| ConfigError {
            line: line(error.inner()),
            ..key_of(error.path()).error(spelling::explain(error.inner().message()))
        })
    }

    fn parse_json(&self) -> Result<Config, ConfigError> {
        let refuse = |key: Key, error: &serde_json::Error| {
            let message = error.to_string();
            let cause = message
                .rsplit_once(" at line ")
                .map_or(message.as_str(), |(cause, _)| cause);
            ConfigError {
                line: Some(error.line()),
                ..key.error(spelling::explain(cause))
            }
        };
        let mut document = serde_json::Deserializer::from_str(&self.text);
        let config = serde_path_to_error::deserialize(&mut document)
            .map_err(|error| refuse(key_of(error.path()), error.inner()))?;
        document
            .end()
            .map_err(|error| refuse(Key::default(), &error))?;
        Ok(config)
    }
}

impl Config {
    /// Reads and validates a file, or standard input where `path` is `-`.
    pub fn load(path: &Path) -> Result<Self, ConfigError> {
        Source::read(path)?.parse()
    }
}

fn read_bounded(input: impl Read) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    input.take(limits::FILE_BYTES + 1).read_to_end(&mut bytes)?;
    if bytes.len() as u64 > limits::FILE_BYTES {
        return Err(io::Error::other(format!(
            "is larger than the limit of {} MiB",
            limits::FILE_BYTES >> 20
        )));
    }
    Ok(bytes)
}

fn decode_utf8(bytes: &[u8]) -> Result<String, ConfigError> {
    str::from_utf8(bytes)
        .map(str::to_owned)
        .map_err(|error| ConfigError {
            line: Some(line_at(bytes, error.valid_up_to())),
            ..ConfigError::new(format!(
                "byte {:#04x} is not UTF-8; save the file as UTF-8",
                bytes[error.valid_up_to()]
            ))
        })
}

fn decode_utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> Result<String, ConfigError> {
    let (pairs, odd_byte) = bytes.as_chunks();
    char::decode_utf16(pairs.iter().copied().map(unit))
        .collect::<Result<String, _>>()
        .ok()
        .filter(|text| odd_byte.is_empty() && !text.contains('\0'))
        .ok_or_else(|| ConfigError::new("is neither UTF-8 nor UTF-16 text"))
}

fn line_at(text: &[u8], offset: usize) -> usize {
    1 + text
        .iter()
        .take(offset)
        .filter(|&&byte| byte == b'\n')
        .count()
}

fn key_of(path: &serde_path_to_error::Path) -> Key {
    path.iter()
        .fold(Key::default(), |key, segment| match segment {
            Segment::Seq { index } => key.index(*index),
            Segment::Map { key: name } | Segment::Enum { variant: name } => key.field(name),
            Segment::Unknown => key,
        })
}
