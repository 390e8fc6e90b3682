//! Which process hosts which members in one epoch, and where it is. Members go by their ids.

use std::{
    collections::HashMap,
    net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr},
    ops::Range,
    sync::Arc,
};

use quorate_protocol::{
    Cluster, Hosting, Manifest, MemberId, Operator, Process, Revoked, Role, ids,
};

use crate::{Addresses, ConfigError, Identity, Placement, Settings, address, placement};

/// The sockets that a process binds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Listen {
    /// For peers and clients.
    pub grpc: SocketAddr,
    /// For `/metrics`, `/healthz` and `/readyz`.
    pub metrics: Option<SocketAddr>,
}

/// Where every member runs. Its size does not depend on n, and it is cheap to clone.
#[derive(Clone, Debug)]
pub struct Topology {
    hosting: Hosting,
    settings: Arc<Settings>,
    operators: Arc<[Operator]>,
    pub(crate) ids: Arc<[Range<MemberId>]>,
    pub(crate) revoked: Arc<[Revoked]>,
    pub(crate) is_changeable: bool,
}

/// One process's entries in the tables of addresses.
struct Place {
    address: String,
    listen: Option<String>,
    metrics: Option<String>,
}

impl Topology {
    /// Checks that the manifest and the settings give every process an address.
    pub fn new(manifest: &Manifest, settings: &Settings) -> Result<Self, ConfigError> {
        let per_process = |role| settings.placement(role).members_per_process.max(1);
        Hosting::check(manifest, per_process).map_err(ConfigError::Invalid)?;
        let topology = Self {
            hosting: Hosting::new(manifest, per_process),
            settings: Arc::new(settings.clone()),
            operators: manifest.operators.clone().into(),
            ids: manifest.members().into(),
            revoked: manifest.revoked().into(),
            is_changeable: manifest.check_changeable().is_ok(),
        };
        match topology.has_operators() {
            true => topology.check_operators(manifest)?,
            false => topology.check_tables()?,
        }
        Ok(topology)
    }

    /// That of the epoch before `cluster`'s.
    pub(crate) fn before(cluster: &Cluster, settings: &Settings) -> Option<Self> {
        Self::new(cluster.previous()?.manifest(), settings).ok()
    }

    /// Who runs which members; nobody if one authority vouches for all.
    pub fn operators(&self) -> &[Operator] {
        &self.operators
    }

    /// Whether the cluster was assembled from cards, and so has no coordinator.
    pub fn has_operators(&self) -> bool {
        !self.operators.is_empty()
    }

    /// The operator of `member`.
    pub fn operator_of(&self, member: MemberId) -> Option<&Operator> {
        self.operators.iter().find(|operator| operator.has(member))
    }

    /// The operator that runs `process`.
    pub fn operator_running(&self, process: Process) -> Option<&Operator> {
        self.operator_of(self.members(process).next()?)
    }

    /// The processes that `operator` runs; with none, every process but the coordinator.
    pub fn processes_of(&self, operator: Option<&Operator>) -> impl Iterator<Item = Process> {
        self.all_processes()
            .filter(move |process| operator.is_none_or(|it| it.has(self.members(*process).start)))
    }

    /// Which process hosts which members, without the addresses. It goes by ranks.
    pub fn hosting(&self) -> Hosting {
        self.hosting.clone()
    }

    /// How many processes host `role`. Their indexes may have gaps.
    pub fn process_count(&self, role: Role) -> u32 {
        self.hosting.process_count(role)
    }

    /// The processes that host `role`.
    pub fn processes(&self, role: Role) -> impl Iterator<Item = Process> + use<> {
        self.hosting.processes(role)
    }

    /// The process at `place` among those, from 0.
    pub fn nth(&self, role: Role, place: u32) -> Option<Process> {
        self.hosting.nth(role, place)
    }

    /// Every process but the coordinator.
    pub fn all_processes(&self) -> impl Iterator<Item = Process> + use<> {
        self.hosting.all_processes()
    }

    /// Whether this epoch has `process`.
    pub fn contains(&self, process: Process) -> bool {
        self.hosting.contains(process)
    }

    /// The process that hosts `member` in `role`; `None` if the member has no such role.
    pub fn host(&self, role: Role, member: MemberId) -> Option<Process> {
        self.hosting.host_of_id(role, member)
    }

    /// The members that `process` hosts; none if there is no such process.
    pub fn members(&self, process: Process) -> Range<MemberId> {
        self.hosting.ids(process)
    }

    /// The ids that `process` may host as members come, go and change roles.
    pub fn slot(&self, process: Process) -> Range<MemberId> {
        let members = self.members(process);
        if !self.is_changeable || members.is_empty() {
            return members;
        }
        match self.operator_of(members.start) {
            Some(operator) => slot_of(operator, members.start).1,
            None => {
                let each = self.settings.placement(process.role).members_per_process;
                let first = process.index.saturating_mul(each);
                first..first.saturating_add(each)
            }
        }
    }

    /// What the TLS certificate of `process` says. It names the whole [slot](Self::slot), so it
    /// outlasts an epoch.
    pub fn identity(&self, process: Process) -> Identity {
        Identity::Peer { role: process.role, members: self.slot(process) }
    }

    /// The process behind a peer that was [admitted](crate::Trust::admit).
    pub fn process_of(&self, identity: &Identity) -> Option<Process> {
        let Identity::Peer { role, members } = identity else { return None };
        self.host(*role, members.start).filter(|process| self.members(*process) == *members)
    }

    /// The `host:port` of `process`; empty if there is no such process.
    pub fn address(&self, process: Process) -> String {
        self.place(process).map(|place| place.address).unwrap_or_default()
    }

    /// The `host:port` of the coordinator.
    pub fn coordinator_address(&self) -> String {
        self.settings.coordinator.address.of(0).unwrap_or_default()
    }

    /// What `process` binds.
    pub fn listen(&self, process: Process) -> Result<Listen, ConfigError> {
        Ok(self.place(process)?.listen())
    }

    /// The same where the cluster has no operators, even if this epoch lacks the process.
    pub fn listen_by_table(&self, process: Process) -> Result<Listen, ConfigError> {
        Ok(Place::in_table(self.settings.placement(process.role), process.index)?.listen())
    }

    /// What the coordinator binds.
    pub fn coordinator_listen(&self) -> Result<Listen, ConfigError> {
        self.check_has_coordinator()?;
        Ok(Place::in_table(&self.settings.coordinator, 0)?.listen())
    }

    /// Fails if the cluster has no coordinator.
    pub fn check_has_coordinator(&self) -> Result<(), ConfigError> {
        let reason = "this cluster has no coordinator: each operator acts for its own members";
        if self.has_operators() { Err(ConfigError::Invalid(reason.into())) } else { Ok(()) }
    }

    /// Fails if the cluster has no such process.
    pub fn check(&self, process: Process) -> Result<(), ConfigError> {
        if self.contains(process) {
            return Ok(());
        }
        let role = process.role;
        Err(ConfigError::Invalid(match self.last(role) {
            None => format!("this cluster's plan needs no {role}"),
            Some(last) if last < process => format!("there is no {process}: the last is {last}"),
            Some(_) => format!("there is no {process}: `quorate status` lists the processes"),
        }))
    }

    /// Fails if two processes have one address. Unlike [`Self::new`], it looks at each.
    pub fn check_distinct(&self) -> Result<(), ConfigError> {
        let mut holders = HashMap::new();
        for process in self.all_processes() {
            let address = self.place(process)?.address;
            if let Some(first) = holders.insert(address.clone(), process) {
                let [first, second] = [first, process].map(|it| self.describe(it));
                let reason = format!("{first} and {second} are both at {address}");
                return Err(ConfigError::Invalid(reason));
            }
        }
        Ok(())
    }

    /// `quorum-3`, or `quorum-3 of dave`.
    pub fn describe(&self, process: Process) -> String {
        let operator = self.operator_running(process).map(|it| format!(" of {}", it.name));
        format!("{process}{}", operator.unwrap_or_default())
    }

    fn last(&self, role: Role) -> Option<Process> {
        self.nth(role, self.process_count(role).checked_sub(1)?)
    }

    fn place(&self, process: Process) -> Result<Place, ConfigError> {
        self.check(process)?;
        let first = self.members(process).start;
        let Some(operator) = self.operator_of(first) else {
            return Place::in_table(self.settings.placement(process.role), process.index);
        };
        let (index, _) = slot_of(operator, first);
        let own = self.settings.operators.get(&operator.name).map(|site| site.of(process.role));
        let entry = |addresses: &Option<Addresses>| addresses.as_ref()?.of(index).ok();
        let on_card = || Addresses::from(&*operator.addresses[process.role as usize]).of(index);
        Ok(Place {
            address: own.and_then(|own| own.address_of(index)).map_or_else(on_card, Ok)?,
            listen: own.and_then(|own| entry(&own.listen)),
            metrics: own.and_then(|own| entry(&own.metrics)),
        })
    }

    fn check_tables(&self) -> Result<(), ConfigError> {
        if !self.settings.operators.is_empty() {
            return Err(ConfigError::Invalid("[operators]: the manifest lists none".into()));
        }
        self.settings.coordinator.check("coordinator", 1)?;
        Role::ALL.into_iter().try_for_each(|role| {
            let count = self.last(role).map_or(0, |last| last.index.saturating_add(1));
            self.settings.placement(role).check(role.into(), count)
        })
    }

    /// A table in the settings may be for an operator who has left, or has yet to join.
    fn check_operators(&self, manifest: &Manifest) -> Result<(), ConfigError> {
        let Settings { coordinator, quorum, relayer, party, operators, .. } = &*self.settings;
        if ![coordinator, quorum, relayer, party].into_iter().all(Placement::is_absent) {
            let reason = "in a cluster of operators, addresses go in [operators.NAME.ROLE]";
            return Err(ConfigError::Invalid(reason.into()));
        }
        operators.iter().try_for_each(|(name, site)| site.check(name))?;
        for role in Role::ALL {
            let others = ids::without(&self.ids, &manifest.ids_with(role));
            for operator in self.operators.iter() {
                let own = ids::without(&operator.members, &others);
                let count = own.last().map_or(0, |last| slot_of(operator, last.end - 1).0 + 1);
                placement::check_on_card(&operator.name, role, &operator.addresses, count)?;
            }
        }
        Ok(())
    }
}

/// The place of a member's slot among its operator's, which is the `{i}` of addresses, and the slot.
pub(crate) fn slot_of(operator: &Operator, member: MemberId) -> (u32, Range<MemberId>) {
    let (each, mut before) = (operator.members_per_process.max(1), 0);
    for range in &operator.listed {
        if range.contains(&member) {
            let within = (member - range.start) / each;
            let first = range.start + within * each;
            return (before + within, first..first.saturating_add(each).min(range.end));
        }
        before += (range.len() as u32).div_ceil(each);
    }
    (before, member..member)
}

impl Place {
    fn in_table(table: &Placement, index: u32) -> Result<Self, ConfigError> {
        let entry = |addresses: &Option<Addresses>| addresses.as_ref().map(|it| it.of(index));
        Ok(Self {
            address: table.address.of(index)?,
            listen: entry(&table.listen).transpose()?,
            metrics: entry(&table.metrics).transpose()?,
        })
    }

    fn listen(&self) -> Listen {
        let bind = |address: &String| {
            let (host, port) = address::split(address).unwrap_or_default();
            let ip: IpAddr = match host {
                "localhost" => Ipv4Addr::LOCALHOST.into(),
                _ => Ipv6Addr::UNSPECIFIED.into(),
            };
            address.parse().unwrap_or(SocketAddr::from((ip, port)))
        };
        Listen {
            grpc: bind(self.listen.as_ref().unwrap_or(&self.address)),
            metrics: self.metrics.as_ref().map(bind),
        }
    }
}
