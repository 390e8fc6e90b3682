//! A folder as the home of one process.

use std::sync::{Arc, Mutex, PoisonError};

use quorate_protocol::{Handover, Process, Role};

use super::Folder;
use crate::{ConfigError, Duty, Home, ServiceConfig, Topology};

struct InFolder {
    process: Process,
    folder: Mutex<Folder>,
}

impl Folder {
    /// Where `process` goes from epoch to epoch.
    pub fn home(&self, process: Process) -> Arc<dyn Home> {
        Arc::new(InFolder { process, folder: Mutex::new(self.clone()) })
    }

    /// What the folder's epoch asks of `process`.
    pub fn duty(&self, process: Process) -> Result<Duty, ConfigError> {
        if !self.topology.is_changeable || self.runs(&self.topology, process) {
            return self.service(process).map(Duty::Serve);
        }
        let prepared = self.prepared().filter(|next| self.runs(next, process));
        if let Some(former) = self.former().filter(|former| self.hands_over(former, process)) {
            let credentials = self.process_credentials(&former, process)?;
            let access = self.access(self.cluster_with_directory()?, credentials);
            let config = ServiceConfig::handing_over(access, process, self.data_dir(process))?;
            let other_credentials = self.credentials_across_epochs(process);
            return Ok(Duty::HandOver(ServiceConfig { other_credentials, ..config }));
        }
        let credentials = self.credentials_across_epochs(process);
        if credentials.is_empty() || (prepared.is_none() && !self.may_come_to_run(process)) {
            return self.service(process).map(Duty::Serve);
        }
        // Until the change is made, the address may be that of a process which it replaces.
        let is_free = |next: &Topology| {
            let address = next.address(process);
            let holder =
                self.topology.all_processes().find(|it| self.topology.address(*it) == address);
            holder.is_none_or(|holder| {
                !self.runs(&self.topology, holder)
                    && next.listen(process).is_ok_and(|listen| crate::bind(listen.grpc).is_ok())
            })
        };
        let accesses = credentials.into_iter().map(|it| self.access_with(it));
        let listen = prepared.filter(is_free).map(|next| next.listen(process)).transpose()?;
        Ok(Duty::Wait { accesses: accesses.collect(), listen })
    }

    /// Where the previous epoch's processes were.
    pub fn former(&self) -> Option<Topology> {
        Topology::before(&self.cluster, &self.settings)
    }

    /// This folder's quorum processes of the previous epoch that this one lacks.
    pub fn handing_over(&self) -> Vec<Process> {
        let Some(former) = self.former() else { return Vec::new() };
        former.processes(Role::Quorum).filter(|it| self.hands_over(&former, *it)).collect()
    }

    fn hands_over(&self, former: &Topology, process: Process) -> bool {
        process.role == Role::Quorum
            && self.runs(former, process)
            && !self.runs(&self.topology, process)
            && self.data_dir(process).exists()
    }

    /// A mistyped index is an error, not a wait without end.
    fn may_come_to_run(&self, process: Process) -> bool {
        let party = Process { role: Role::Party, ..process };
        let ran = |epoch: &quorate_protocol::Cluster| {
            Topology::new(epoch.manifest(), &self.settings).is_ok_and(|it| self.runs(&it, process))
        };
        self.secrets_dir(process).exists()
            || (self.topology.has_operators() && self.runs(&self.topology, party))
            || self.cluster.epochs().any(ran)
    }
}

impl InFolder {
    fn folder(&self) -> Folder {
        self.folder.lock().unwrap_or_else(PoisonError::into_inner).clone()
    }
}

impl Home for InFolder {
    fn process(&self) -> Process {
        self.process
    }

    fn duty(&self) -> Result<Duty, ConfigError> {
        let folder = self.folder().reopen()?;
        *self.folder.lock().unwrap_or_else(PoisonError::into_inner) = folder.clone();
        folder.duty(self.process)
    }

    fn keep(&self, handover: &Handover) -> Result<(), ConfigError> {
        self.folder().keep(handover)
    }

    fn epoch(&self) -> u32 {
        self.folder().latest_epoch()
    }

    fn credentials(&self) -> Vec<crate::Credentials> {
        self.folder().credentials_across_epochs(self.process)
    }
}
