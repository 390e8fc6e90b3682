//! The addresses of a role's processes.

use serde::{Deserialize, Serialize};

use crate::ConfigError;

/// A `host:port` for each process of a role.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(untagged, expecting = "expected \"host:port\", or a list with one for each process")]
pub enum Addresses {
    /// `{i}` stands for the process's index, and `{7400+i}` for 7400 more than that.
    Template(String),
    /// One for each process, in order.
    List(Vec<String>),
}

impl From<&str> for Addresses {
    fn from(template: &str) -> Self {
        Self::Template(template.to_owned())
    }
}

impl Addresses {
    /// The address of process `index`.
    pub fn of(&self, index: u32) -> Result<String, ConfigError> {
        let address = match self {
            Self::Template(template) => expand(template, index).ok_or_else(|| {
                format!("{template:?} may have only {{i}} or {{NUMBER+i}} in braces")
            }),
            Self::List(list) => (list.get(index as usize).cloned())
                .ok_or_else(|| format!("the list has no address for process {index}")),
        }
        .map_err(ConfigError::Invalid)?;
        match split(&address) {
            Some(_) => Ok(address),
            None => Err(ConfigError::Invalid(format!(
                "{address:?} is not host:port, with a port from 1 to 65535"
            ))),
        }
    }

    /// Checks the addresses of all of `count` processes.
    pub(crate) fn check(&self, count: u32) -> Result<(), ConfigError> {
        match self {
            Self::List(_) => (0..count).try_for_each(|index| self.of(index).map(drop)),
            // Numbers only grow with the index, so the two ends stand for the rest.
            Self::Template(_) if count > 0 => self.of(0).and(self.of(count - 1)).map(drop),
            Self::Template(_) => Ok(()),
        }
    }
}

/// The host and the port of an address.
pub(crate) fn split(address: &str) -> Option<(&str, u16)> {
    let (host, port) = address.rsplit_once(':')?;
    let is_name = host.bytes().all(|byte| byte.is_ascii_alphanumeric() || b".-_".contains(&byte));
    let is_host = (is_name && !host.is_empty()) || address.parse::<std::net::SocketAddr>().is_ok();
    Some((host, port.parse().ok().filter(|port| *port > 0 && is_host)?))
}

fn expand(template: &str, index: u32) -> Option<String> {
    let mut pieces = template.split('{');
    let mut address = pieces.next()?.to_owned();
    for piece in pieces {
        let (field, rest) = piece.split_once('}')?;
        let base: u32 = match field.trim().strip_suffix('i')?.trim_end() {
            "" => 0,
            sum => sum.strip_suffix('+')?.trim_end().parse().ok()?,
        };
        address += &base.checked_add(index)?.to_string();
        address += rest;
    }
    Some(address)
}
