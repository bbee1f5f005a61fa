//! The unit of BGP's timers.

use std::time::Duration;

use serde::{Deserialize, Deserializer, Serialize, Serializer, de};

/// A BGP timer: whole seconds, written as `"90s"`, `"3m"` or `90`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Seconds(pub u16);

impl From<Seconds> for Duration {
    fn from(seconds: Seconds) -> Self {
        Self::from_secs(seconds.0.into())
    }
}

impl Serialize for Seconds {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(&format_args!("{}s", self.0))
    }
}

impl<'de> Deserialize<'de> for Seconds {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(SecondsVisitor)
    }
}

struct SecondsVisitor;

impl de::Visitor<'_> for SecondsVisitor {
    type Value = Seconds;

    fn expecting(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        formatter.write_str("whole seconds up to 65535, such as \"90s\"")
    }

    fn visit_i64<E: de::Error>(self, value: i64) -> Result<Seconds, E> {
        u16::try_from(value)
            .map(Seconds)
            .map_err(|_| E::invalid_value(de::Unexpected::Signed(value), &self))
    }

    fn visit_u64<E: de::Error>(self, value: u64) -> Result<Seconds, E> {
        u16::try_from(value)
            .map(Seconds)
            .map_err(|_| E::invalid_value(de::Unexpected::Unsigned(value), &self))
    }

    fn visit_str<E: de::Error>(self, text: &str) -> Result<Seconds, E> {
        ecnctl_units::parse_time(text)
            .ok()
            .map(Duration::from_nanos)
            .filter(|duration| duration.subsec_nanos() == 0)
            .and_then(|duration| u16::try_from(duration.as_secs()).ok())
            .map(Seconds)
            .ok_or_else(|| E::invalid_value(de::Unexpected::Str(text), &self))
    }
}
