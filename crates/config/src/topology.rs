//! Which process hosts which members, and where it is.

use std::{
    net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr},
    ops::Range,
    sync::Arc,
};

use quorate_protocol::{Hosting, Manifest, MemberId, Operator, Process, Role};

use crate::{Addresses, ConfigError, Identity, Placement, Settings, address};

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
}

impl Topology {
    /// Checks that the settings give every process an address of its own.
    pub fn new(manifest: &Manifest, settings: &Settings) -> Result<Self, ConfigError> {
        let hosting = match manifest.operators[..] {
            [] => host_alone(manifest, settings)?,
            _ => host_by_operator(manifest, settings)?,
        };
        let operators = manifest.operators.clone().into();
        Ok(Self { hosting, settings: Arc::new(settings.clone()), operators })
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

    /// The processes that `operator` runs; with none, every process but the coordinator.
    pub fn processes_of(&self, operator: Option<&Operator>) -> impl Iterator<Item = Process> {
        self.all_processes()
            .filter(move |process| operator.is_none_or(|it| it.has(self.members(*process).start)))
    }

    /// Which process hosts which members, without the addresses.
    pub fn hosting(&self) -> Hosting {
        self.hosting.clone()
    }

    /// How many processes host `role`.
    pub fn process_count(&self, role: Role) -> u32 {
        self.hosting.process_count(role)
    }

    /// The processes that host `role`.
    pub fn processes(&self, role: Role) -> impl Iterator<Item = Process> + use<> {
        self.hosting.processes(role)
    }

    /// Every process but the coordinator.
    pub fn all_processes(&self) -> impl Iterator<Item = Process> + use<> {
        self.hosting.all_processes()
    }

    /// The process that hosts `member` in `role`; `None` if the member has no such role.
    pub fn host(&self, role: Role, member: MemberId) -> Option<Process> {
        self.hosting.host(role, member)
    }

    /// The members that `process` hosts; none if there is no such process.
    pub fn members(&self, process: Process) -> Range<MemberId> {
        self.hosting.members(process)
    }

    /// What the TLS certificate of `process` says.
    pub fn identity(&self, process: Process) -> Identity {
        Identity::Peer { role: process.role, members: self.members(process) }
    }

    /// The `host:port` of `process`; empty if there is no such process.
    pub fn address(&self, process: Process) -> String {
        let (placement, index) = self.place(process);
        let address = placement.address.of(index);
        address.ok().filter(|_| self.check(process).is_ok()).unwrap_or_default()
    }

    /// The `host:port` of the coordinator.
    pub fn coordinator_address(&self) -> String {
        self.settings.coordinator.address.of(0).unwrap_or_default()
    }

    /// What `process` binds.
    pub fn listen(&self, process: Process) -> Result<Listen, ConfigError> {
        self.check(process)?;
        let (placement, index) = self.place(process);
        listen(placement, index)
    }

    /// What the coordinator binds.
    pub fn coordinator_listen(&self) -> Result<Listen, ConfigError> {
        self.check_has_coordinator()?;
        listen(&self.settings.coordinator, 0)
    }

    /// Fails if the cluster has no coordinator.
    pub fn check_has_coordinator(&self) -> Result<(), ConfigError> {
        let reason = "this cluster has no coordinator: each operator acts for its own members";
        if self.has_operators() { Err(ConfigError::Invalid(reason.into())) } else { Ok(()) }
    }

    /// The table that places `process`, and its index among the processes of that table.
    fn place(&self, process: Process) -> (&Placement, u32) {
        let first = self.members(process).start;
        let placed = self.operator_of(first).and_then(|operator| {
            let placement = self.settings.operators.get(&operator.name)?.placement(process.role);
            Some((placement, processes_below(operator, first, placement)))
        });
        placed.unwrap_or((self.settings.placement(process.role), process.index))
    }

    /// Fails if the cluster has no such process.
    pub fn check(&self, process: Process) -> Result<(), ConfigError> {
        let role = process.role;
        match self.process_count(role) {
            0 => Err(format!("this cluster's plan needs no {role}")),
            count if process.index >= count => {
                Err(format!("there is no {process}: the last is {role}-{}", count - 1))
            }
            _ => Ok(()),
        }
        .map_err(ConfigError::Invalid)
    }
}

fn host_alone(manifest: &Manifest, settings: &Settings) -> Result<Hosting, ConfigError> {
    if !settings.operators.is_empty() {
        return Err(ConfigError::Invalid("[operators]: the manifest lists none".into()));
    }
    let hosting = Hosting::new(manifest, |role| settings.placement(role).members_per_process);
    settings.coordinator.check("coordinator", 1)?;
    for role in Role::ALL {
        settings.placement(role).check(role.into(), hosting.process_count(role))?;
    }
    Ok(hosting)
}

fn host_by_operator(manifest: &Manifest, settings: &Settings) -> Result<Hosting, ConfigError> {
    let mut sites = Vec::new();
    for operator @ Operator { name, .. } in &manifest.operators {
        let site = (settings.operators.get(name))
            .ok_or_else(|| ConfigError::Invalid(format!("[operators.{name}] is missing")))?;
        site.check(name, |role| {
            processes_below(operator, manifest.members_with(role), site.placement(role))
        })?;
        sites.push((operator, site));
    }
    let shared = [&settings.coordinator, &settings.quorum, &settings.relayer, &settings.party];
    if settings.operators.len() > sites.len() || !shared.into_iter().all(Placement::is_absent) {
        let reason = "only the manifest's operators have addresses, each in [operators.NAME.ROLE]";
        return Err(ConfigError::Invalid(reason.into()));
    }
    Ok(Hosting::in_stretches(|role| {
        let stretches = sites.iter().flat_map(|(operator, site)| {
            let per_process = site.placement(role).members_per_process;
            operator.members_below(manifest.members_with(role)).map(move |it| (it, per_process))
        });
        stretches.collect()
    }))
}

/// How many processes host the operator's members below `member`.
fn processes_below(operator: &Operator, member: MemberId, placement: &Placement) -> u32 {
    let each = placement.members_per_process.max(1);
    operator.members_below(member).map(|range| (range.end - range.start).div_ceil(each)).sum()
}

fn listen(placement: &Placement, index: u32) -> Result<Listen, ConfigError> {
    let bind = |addresses: &Addresses| {
        let address = addresses.of(index)?;
        let (host, port) = address::split(&address).unwrap_or_default();
        let ip: IpAddr = match host {
            "localhost" => Ipv4Addr::LOCALHOST.into(),
            _ => Ipv6Addr::UNSPECIFIED.into(),
        };
        Ok::<_, ConfigError>(address.parse().unwrap_or(SocketAddr::from((ip, port))))
    };
    Ok(Listen {
        grpc: bind(placement.listen.as_ref().unwrap_or(&placement.address))?,
        metrics: placement.metrics.as_ref().map(bind).transpose()?,
    })
}
