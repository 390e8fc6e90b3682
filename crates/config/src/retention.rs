//! How much of the log a process keeps.

use std::time::Duration;

use serde::{Deserialize, Deserializer, Serialize, Serializer, de::Error};

/// The table `[log]`. A block goes as soon as either setting lets it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Retention {
    /// What the blocks may take on each process's disk; 0 for no limit.
    pub retain_bytes: u64,
    /// How long a process keeps a block; `None` for no limit.
    #[serde(serialize_with = "write_age", deserialize_with = "read_age")]
    #[serde(skip_serializing_if = "Option::is_none")]
    pub retain_for: Option<Duration>,
}

impl Default for Retention {
    fn default() -> Self {
        Self { retain_bytes: 1 << 30, retain_for: None }
    }
}

impl Retention {
    /// Reads a value for `retain_for`.
    pub fn parse_age(text: &str) -> Result<Duration, String> {
        (humantime::parse_duration(text).ok().filter(|age| *age >= Duration::from_secs(1)))
            .ok_or_else(|| format!("{text:?} is not a time of at least 1s, such as \"7days\""))
    }

    /// Release 0.1.0 refuses settings that have the table, so it is written only if it says something.
    pub(crate) fn is_default(&self) -> bool {
        *self == Self::default()
    }
}

fn write_age<S: Serializer>(age: &Option<Duration>, serializer: S) -> Result<S::Ok, S::Error> {
    serializer.collect_str(&humantime::format_duration(age.unwrap_or_default()))
}

fn read_age<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<Duration>, D::Error> {
    Retention::parse_age(&String::deserialize(deserializer)?).map(Some).map_err(Error::custom)
}
