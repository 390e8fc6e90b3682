//! What an operator may change after a cluster is created.

use std::{collections::BTreeMap, time::Duration};

use quorate_protocol::{Manifest, Role};
use serde::{Deserialize, Serialize};

use crate::{Addresses, ConfigError, Limits, Packing, Placement, Retention, Site};

/// The file `quorate.toml`.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Settings {
    /// The format's version.
    pub version: u32,
    /// Δ, the bound on a message's delay. Every process must have the same.
    #[serde(with = "time")]
    pub delta: Duration,
    /// Whether members in one process check a signature once between them.
    #[serde(default = "yes")]
    pub share_verification: bool,
    /// How often a process asks its peers for decisions that it has missed.
    #[serde(with = "time", default = "catch_up_interval")]
    pub catch_up_interval: Duration,
    /// How long an unused link to a peer stays open.
    #[serde(with = "time", default = "link_idle")]
    pub link_idle: Duration,
    /// Where the coordinator is.
    #[serde(default = "Placement::absent", skip_serializing_if = "Placement::is_absent")]
    pub coordinator: Placement,
    /// Where the quorum's processes are.
    #[serde(default = "Placement::absent", skip_serializing_if = "Placement::is_absent")]
    pub quorum: Placement,
    /// Where the relayers' processes are.
    #[serde(default = "Placement::absent", skip_serializing_if = "Placement::is_absent")]
    pub relayer: Placement,
    /// Where the parties' processes are.
    #[serde(default = "Placement::absent", skip_serializing_if = "Placement::is_absent")]
    pub party: Placement,
    /// In place of those four, if the manifest lists operators: what differs from their cards.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub operators: BTreeMap<String, Site>,
    /// What a process refuses.
    #[serde(default)]
    pub limits: Limits,
    /// How much of the log a process keeps.
    #[serde(default, skip_serializing_if = "Retention::is_default")]
    pub log: Retention,
}

fn yes() -> bool {
    true
}

fn catch_up_interval() -> Duration {
    Duration::from_secs(10)
}

fn link_idle() -> Duration {
    Duration::from_secs(300)
}

impl Settings {
    /// The format that this release writes.
    pub const VERSION: u32 = 1;

    /// A cluster on 127.0.0.1, within [`Packing::ports`] consecutive ports from `first_port`.
    /// Where the members can change, the roles take turns, so that each can grow beyond those.
    pub fn local(manifest: &Manifest, packing: Packing, first_port: u16, delta: Duration) -> Self {
        let takes_turns = manifest.check_changeable().is_ok();
        let metrics_offset = if takes_turns { 1 } else { packing.all_processes(manifest) };
        let mut next = u32::from(first_port);
        let mut place = |role: Option<Role>| {
            let processes = role.map_or(1, |role| packing.processes(manifest, role));
            let from = |port| match processes {
                _ if takes_turns && role.is_some() => format!("127.0.0.1:{{{port}+6*i}}"),
                1 => format!("127.0.0.1:{port}"),
                _ => format!("127.0.0.1:{{{port}+i}}"),
            };
            let [address, metrics] =
                [next, next + metrics_offset].map(from).map(Addresses::Template);
            next += if takes_turns { 2 } else { processes };
            let members_per_process = role.map_or(1, |role| packing.of(role));
            Placement { members_per_process, address, listen: None, metrics: Some(metrics) }
        };
        let coordinator = place(None);
        let [party, quorum, relayer] =
            [Role::Party, Role::Quorum, Role::Relayer].map(Some).map(place);
        Self { coordinator, quorum, relayer, party, ..Self::of_operators(delta) }
    }

    /// A cluster whose operators each run their own processes, where their cards say.
    pub fn of_operators(delta: Duration) -> Self {
        Self {
            version: Self::VERSION,
            delta,
            share_verification: true,
            catch_up_interval: catch_up_interval(),
            link_idle: link_idle(),
            coordinator: Placement::absent(),
            quorum: Placement::absent(),
            relayer: Placement::absent(),
            party: Placement::absent(),
            operators: BTreeMap::new(),
            limits: Limits::default(),
            log: Retention::default(),
        }
    }

    /// Where `role` runs.
    pub fn placement(&self, role: Role) -> &Placement {
        match role {
            Role::Quorum => &self.quorum,
            Role::Relayer => &self.relayer,
            Role::Party => &self.party,
        }
    }

    /// Reads the file's text. An error names the key and its line.
    pub fn from_toml(text: &str) -> Result<Self, ConfigError> {
        #[derive(Deserialize)]
        struct Versioned {
            version: u32,
        }
        if let Ok(Versioned { version }) = toml::from_str(text)
            && version != Self::VERSION
        {
            return Err(ConfigError::Invalid(format!(
                "settings version {version} is unknown to this release, which reads version {}",
                Self::VERSION
            )));
        }
        let settings: Self = toml::from_str(text)
            .map_err(|error| ConfigError::Invalid(error.to_string().trim_end().to_owned()))?;
        settings.limits.check()?;
        Ok(settings)
    }

    /// The file's text.
    pub fn to_toml(&self) -> Result<String, ConfigError> {
        let body =
            toml::to_string(self).map_err(|error| ConfigError::Invalid(error.to_string()))?;
        Ok(format!("# Quorate's settings. A process reads them when it starts.\n{body}"))
    }

    /// Reads a time such as `200ms`.
    pub fn parse_time(text: &str) -> Result<Duration, String> {
        let allowed = Duration::from_millis(1)..=Duration::from_secs(24 * 3600);
        (humantime::parse_duration(text).ok().filter(|time| allowed.contains(time)))
            .ok_or_else(|| format!("{text:?} is not a time from 1ms to 24h, such as \"200ms\""))
    }
}

mod time {
    use std::time::Duration;

    use serde::{Deserialize, Deserializer, Serializer, de::Error};

    pub fn serialize<S: Serializer>(time: &Duration, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(&humantime::format_duration(*time))
    }

    pub fn deserialize<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Duration, D::Error> {
        super::Settings::parse_time(&String::deserialize(deserializer)?).map_err(Error::custom)
    }
}
