//! How a role's members are packed into processes, and where those listen.

use quorate_protocol::{Manifest, Role};
use serde::{Deserialize, Serialize};

use crate::{Addresses, ConfigError};

/// One role's table in the settings.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Placement {
    /// How many consecutive members a process hosts. The coordinator hosts none.
    #[serde(default = "one", skip_serializing_if = "is_one")]
    pub members_per_process: u32,
    /// Where peers and clients reach each process.
    pub address: Addresses,
    /// What each binds. By default its address if that is an IP address or `localhost`, and
    /// otherwise its port on every interface, for IPv6 and IPv4.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub listen: Option<Addresses>,
    /// What each binds for `/metrics`, `/healthz` and `/readyz`. By default nothing.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub metrics: Option<Addresses>,
}

impl Placement {
    /// What stands for a table that the settings do not have.
    pub(crate) fn absent() -> Self {
        let address = Addresses::List(Vec::new());
        Self { members_per_process: 1, address, listen: None, metrics: None }
    }

    pub(crate) fn is_absent(&self) -> bool {
        *self == Self::absent()
    }

    /// Checks that each of `count` processes has an address of its own. An error names the `table`.
    pub(crate) fn check(&self, table: &str, count: u32) -> Result<(), ConfigError> {
        let refuse = |reason: String| Err(ConfigError::Invalid(format!("[{table}]: {reason}")));
        if self.members_per_process == 0 {
            return refuse("members_per_process must be at least 1".into());
        }
        if self.is_absent() && count > 0 {
            return refuse("the table is missing, or has no address".into());
        }
        let mut bound = self.listen.iter().chain(&self.metrics);
        (bound.try_for_each(|addresses| addresses.check(count)))
            .and_then(|()| self.address.check_distinct(count))
            .or_else(|error| refuse(error.to_string()))
    }
}

/// Checks that an operator's card has an address for each of its `count` slots in `role`.
pub(crate) fn check_on_card(
    name: &str,
    role: Role,
    addresses: &[String; 3],
    count: u32,
) -> Result<(), ConfigError> {
    Addresses::from(&*addresses[role as usize]).check_distinct(count).map_err(|error| {
        ConfigError::Invalid(format!("the {role} address on the card of {name}: {error}"))
    })
}

/// What the settings say of one operator's processes, over what its card says.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[allow(missing_docs, reason = "the fields are the roles")]
pub struct Site {
    pub quorum: Override,
    pub relayer: Override,
    pub party: Override,
}

/// As a [`Placement`], but `{i}` and lists count one operator's processes, and each key may be left
/// out. A process that a list does not reach goes by its card, so no change of members outgrows this.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Override {
    /// Where to reach each process from here.
    pub address: Option<Addresses>,
    /// What each binds.
    pub listen: Option<Addresses>,
    /// What each binds for `/metrics`, `/healthz` and `/readyz`.
    pub metrics: Option<Addresses>,
}

impl Site {
    /// What it says of `role`.
    pub fn of(&self, role: Role) -> &Override {
        match role {
            Role::Quorum => &self.quorum,
            Role::Relayer => &self.relayer,
            Role::Party => &self.party,
        }
    }

    pub(crate) fn check(&self, name: &str) -> Result<(), ConfigError> {
        for role in Role::ALL {
            let Override { address, listen, metrics } = self.of(role);
            for addresses in [address, listen, metrics].into_iter().flatten() {
                let count = match addresses {
                    Addresses::List(list) => list.len() as u32,
                    Addresses::Template(_) => 1,
                };
                addresses.check(count).map_err(|error| {
                    ConfigError::Invalid(format!("[operators.{name}.{role}]: {error}"))
                })?;
            }
        }
        Ok(())
    }
}

impl Override {
    /// One plain address is a list of one.
    pub(crate) fn address_of(&self, index: u32) -> Option<String> {
        match self.address.as_ref()? {
            Addresses::Template(plain) if index > 0 && !plain.contains('{') => None,
            addresses => addresses.of(index).ok(),
        }
    }
}

fn one() -> u32 {
    1
}

fn is_one(count: &u32) -> bool {
    *count == 1
}

/// How many members share a process, for each role.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[allow(missing_docs, reason = "the fields are the roles")]
pub struct Packing {
    pub quorum: u32,
    pub relayer: u32,
    pub party: u32,
}

impl Packing {
    /// A process for each role of each member.
    pub const NONE: Self = Self { quorum: 1, relayer: 1, party: 1 };

    /// The fewest processes that can run the cluster: the coordinator, and one for each role.
    pub fn fewest_processes(manifest: &Manifest) -> u32 {
        3 + u32::from(manifest.members_with(Role::Relayer) > 0)
    }

    /// Spreads the roles evenly over at most `processes`, the coordinator included. No role gets
    /// less than one.
    pub fn within(manifest: &Manifest, processes: u32) -> Self {
        let mut spare = processes.saturating_sub(1);
        let mut roles_left = Self::fewest_processes(manifest) - 1;
        let mut packing = Self::NONE;
        let mut roles = [
            (manifest.members_with(Role::Relayer), &mut packing.relayer),
            (manifest.members_with(Role::Quorum), &mut packing.quorum),
            (manifest.members_with(Role::Party), &mut packing.party),
        ];
        // The smallest role goes first, so that what it cannot use is left for the others.
        roles.sort_by_key(|(members, _)| *members);
        for (members, per_process) in roles.into_iter().filter(|(members, _)| *members > 0) {
            *per_process = members.div_ceil((spare / roles_left).max(1));
            spare = spare.saturating_sub(members.div_ceil(*per_process));
            roles_left -= 1;
        }
        packing
    }

    /// How many members of `role` share a process.
    pub fn of(&self, role: Role) -> u32 {
        match role {
            Role::Quorum => self.quorum,
            Role::Relayer => self.relayer,
            Role::Party => self.party,
        }
    }

    /// How many processes host `role` in a new cluster.
    pub fn processes(&self, manifest: &Manifest, role: Role) -> u32 {
        manifest.members_with(role).div_ceil(self.of(role).max(1))
    }

    /// How many processes a new cluster has, with its coordinator.
    pub fn all_processes(&self, manifest: &Manifest) -> u32 {
        1 + Role::ALL.iter().map(|role| self.processes(manifest, *role)).sum::<u32>()
    }

    /// How many ports a new local cluster spans: two for each process. Where the members can
    /// change, each role has room for as many processes as any other.
    pub fn ports(&self, manifest: &Manifest) -> u32 {
        let most = Role::ALL.map(|role| self.processes(manifest, role)).into_iter().max();
        match manifest.check_changeable() {
            Ok(()) => 2 + 6 * most.unwrap_or(0),
            Err(_) => 2 * self.all_processes(manifest),
        }
    }
}
