//! The addresses of a role's processes.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};

use crate::ConfigError;

/// A `host:port` for each process of a role.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(untagged, expecting = "expected \"host:port\", or a list with one for each process")]
pub enum Addresses {
    /// `{i}` stands for the process's index, and `{7400+i}` or `{7400+3*i}` for a sum. `{i/1000}` and
    /// `{i%1000}` are a quotient and a remainder, for processes that come in groups.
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
                format!("{template:?} may have only {{i}}, {{NUMBER+i}}, {{NUMBER+NUMBER*i}}, {{i/NUMBER}} or {{i%NUMBER}} in braces")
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
            Self::Template(_) => {
                self.turning_points(count).try_for_each(|index| self.of(index).map(drop))
            }
        }
    }

    /// The same, and that each has an address of its own.
    pub(crate) fn check_distinct(&self, count: u32) -> Result<(), ConfigError> {
        self.check(count)?;
        if self.turning_points(count).skip(1).any(|index| self.of(index).ok() == self.of(0).ok()) {
            return Err(ConfigError::Invalid(format!(
                "{count} processes share one address: put {{i}} or {{PORT+i}} in it"
            )));
        }
        Ok(())
    }

    /// The indices that stand for all of `count`: the ends, and where a remainder starts again.
    /// Between them, numbers only grow.
    fn turning_points(&self, count: u32) -> impl Iterator<Item = u32> + use<> {
        let mut indices = BTreeSet::from([0, 1, count.saturating_sub(1)]);
        if let Self::Template(template) = self {
            let divisors = template
                .split('%')
                .skip(1)
                .filter_map(|rest| rest.split_once('}')?.0.trim().parse::<u32>().ok());
            indices.extend(divisors.flat_map(|divisor| [divisor.saturating_sub(1), divisor]));
        }
        indices.into_iter().filter(move |index| *index < count)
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
        address += &evaluate(field, index)?.to_string();
        address += rest;
    }
    Some(address)
}

fn evaluate(field: &str, index: u32) -> Option<u32> {
    let number = |text: &str| text.trim().parse::<u32>().ok();
    let (before, after) = field.split_once('i')?;
    match (before.trim(), after.trim().split_at_checked(1)) {
        ("", Some(("/", divisor))) => index.checked_div(number(divisor)?),
        ("", Some(("%", divisor))) => index.checked_rem(number(divisor)?),
        _ if !after.trim().is_empty() => None,
        ("", _) => Some(index),
        (sum, _) => {
            let (first, step) = sum.split_once('+')?;
            let step = if step.is_empty() { 1 } else { number(step.strip_suffix('*')?)? };
            number(first)?.checked_add(step.checked_mul(index)?)
        }
    }
}
