//! Own keys and TLS identities in a folder, through all epochs.
//!
//! They come in *sets*: one for each card, or where there are no cards for each change. A set is
//! whole under `secrets/sets/`, and a process has its part of it under `secrets/ROLE-I/`, so that it
//! can run on a machine of its own. No file belongs to an epoch: a process takes what its epoch
//! lists. Only if its own parts lack that does it turn to the whole sets.

use std::{
    collections::HashSet,
    fs::File,
    path::{Path, PathBuf},
};

use quorate_crypto::SecretKeys;
use quorate_protocol::{Cluster, Operator, Process, Role};

use super::{
    CA, CA_KEY, Folder, KEYRING, entries, read_authority, read_credentials, read_keyring,
    write::{SECRET, replace, write_identity},
};
use crate::{
    Authority, ConfigError, Credentials, Identity, Topology, authority, deal::for_role,
    error::in_file, keyring, text,
};

pub(super) const SETS: &str = "secrets/sets";
/// The set that `init` makes. Its parts lie directly in the processes' folders.
pub(super) const FIRST: &str = "first";
const SET_CA_KEY: &str = "ca.key";

/// The name of the set behind the card or the change with this digest.
pub(super) fn set_name(digest: &[u8; 32]) -> String {
    digest[..8].iter().map(|byte| format!("{byte:02x}")).collect()
}

pub(super) fn add_set(
    folder: &Path,
    name: &str,
    secrets: &[SecretKeys],
    authority: Option<&Authority>,
) -> Result<(), ConfigError> {
    let set = folder.join(SETS).join(name);
    if let Some(authority) = authority {
        replace(&set.join(SET_CA_KEY), authority.key_pem().as_bytes(), SECRET)?;
        replace(&set.join(CA), authority.certificate_pem().as_bytes(), SECRET)?;
    }
    replace(&set.join(KEYRING), &keyring::encode(secrets), SECRET)
}

impl Folder {
    /// The operator whose folder, or whose client's folder, this is, if the epoch has it.
    pub fn operator(&self) -> Option<&Operator> {
        self.operator_in(&self.topology)
    }

    /// Whether it has made a card that a later epoch may put in force.
    pub fn has_next_card(&self) -> bool {
        let operators = || self.cluster.epochs().flat_map(|epoch| &epoch.manifest().operators);
        let is_known = |set: &PathBuf| operators().any(|operator| self.set_of(operator) == *set);
        self.topology.has_operators() && !self.sets().iter().all(is_known)
    }

    /// The processes that this folder runs in `topology`, which may be of another epoch.
    pub fn own_processes(&self, topology: &Topology) -> Vec<Process> {
        let operators = topology.operators().iter().filter(|it| self.set_of(it).exists());
        match topology.has_operators() {
            true => operators.flat_map(|it| topology.processes_of(Some(it))).collect(),
            false => topology.all_processes().collect(),
        }
    }

    /// Writes each process of this folder its part of the secrets, and gives the operator's client
    /// an identity that is good.
    pub fn equip(&self) -> Result<(), ConfigError> {
        self.equip_with(None)
    }

    /// The same, also for the processes of the `next` epoch.
    pub(super) fn equip_with(&self, next: Option<&Topology>) -> Result<(), ConfigError> {
        // A client, or a machine that has only some processes' parts, has nothing to add.
        if !self.can_issue() || self.sets().is_empty() {
            return Ok(());
        }
        let secrets = self.path.join("secrets");
        let lock = File::open(&secrets).map_err(in_file(&secrets))?;
        lock.lock().map_err(in_file(&secrets))?;
        self.equip_for(&self.topology)?;
        next.map(|next| self.equip_for(next)).transpose()?;
        if self.authority().is_ok() {
            self.add_client(&Identity::Operator)?;
        }
        Ok(())
    }

    /// Whether `process` of `topology` is this folder's to run, though it may have only a part.
    pub fn runs(&self, topology: &Topology, process: Process) -> bool {
        let has_set = |operator: &Operator| {
            let part = self.secrets_dir(process).join(set_name(&operator.card_sha256));
            part.exists() || self.set_of(operator).exists()
        };
        topology.contains(process) && topology.operator_running(process).is_none_or(has_set)
    }

    pub(super) fn bound_keys(&self, process: Process) -> Result<Vec<SecretKeys>, ConfigError> {
        let cluster = self.cluster_with_directory()?;
        let bind = |parts: &[PathBuf]| {
            keyring::bind(&cluster, process.role, self.topology.members(process), &keys_in(parts)?)
        };
        let own = parts(&self.secrets_dir(process));
        bind(&own).or_else(|_| bind(&[own, self.sets()].concat())).map_err(in_file(&self.path))
    }

    pub(super) fn process_credentials(
        &self,
        topology: &Topology,
        process: Process,
    ) -> Result<Credentials, ConfigError> {
        let (identity, stem) = (topology.identity(process), self.secrets_dir(process).join("tls"));
        if !topology.has_operators() {
            return match topology.is_changeable {
                true if !stem.with_extension("pem").exists() => self
                    .check_packing(process.role)
                    .and_then(|()| self.issue_in(topology, &identity)),
                true => {
                    let stored = self.credentials(&stem)?;
                    let fresh =
                        (!topology.takes(&stored)).then(|| self.issue_in(topology, &identity));
                    fresh.unwrap_or(Ok(stored))
                }
                false => self.credentials(&stem),
            };
        }
        let fits =
            |it: &Credentials| it.identity().is_ok_and(|it| it == identity) && topology.takes(it);
        let stored = self.stored_credentials(process).into_iter().find(fits);
        stored.map_or_else(|| self.issue_in(topology, &identity), Ok)
    }

    /// Something to show to the processes of any epoch that has had, or may have, this folder.
    pub(super) fn credentials_across_epochs(&self, process: Process) -> Vec<Credentials> {
        let mut all = self.stored_credentials(process);
        let stored: HashSet<_> = all.iter().map(|it| it.ca.clone()).collect();
        let mut issued = self.credentials_of_each_authority();
        issued.retain(|it| !stored.contains(&it.ca));
        all.append(&mut issued);
        all
    }

    /// An operator's identity from each authority whose key is here, unless that is retired.
    pub fn credentials_from_now_on(&self) -> Vec<Credentials> {
        let mut all = self.credentials_of_each_authority();
        all.retain(|credentials| {
            let authority = authority::to_der(&credentials.ca).unwrap_or_default();
            let lists = |epoch: &Cluster| {
                epoch.manifest().operators.iter().any(|it| it.authority == authority)
            };
            lists(&self.cluster) || !self.cluster.epochs().any(lists)
        });
        all
    }

    /// The same, with the retired ones.
    fn credentials_of_each_authority(&self) -> Vec<Credentials> {
        let sets = self.sets().into_iter().map(|set| (set.join(CA), set.join(SET_CA_KEY)));
        let files = sets.chain([(self.path.join(CA), self.path.join(CA_KEY))]);
        let authorities =
            files.filter_map(|(certificate, key)| read_authority(&certificate, &key).ok());
        let mut seen = HashSet::new();
        let different = authorities.filter(|it| seen.insert(it.certificate_pem().to_owned()));
        different.filter_map(|it| it.issue(&Identity::Operator).ok()).collect()
    }

    pub(super) fn can_issue(&self) -> bool {
        self.path.join(CA_KEY).exists()
            || self.sets().iter().any(|set| set.join(SET_CA_KEY).exists())
    }

    pub(super) fn authority_in(&self, topology: &Topology) -> Result<Authority, ConfigError> {
        if !topology.has_operators() {
            return read_authority(&self.path.join(CA), &self.path.join(CA_KEY));
        }
        let set = self.set_of(self.own_operator(topology)?);
        read_authority(&set.join(CA), &set.join(SET_CA_KEY))
    }

    pub(super) fn issue_in(
        &self,
        topology: &Topology,
        identity: &Identity,
    ) -> Result<Credentials, ConfigError> {
        if topology.has_operators() {
            topology.vouched(Some(self.own_operator(topology)?), identity)?;
        }
        self.authority_in(topology)?.issue(identity)
    }

    pub(super) fn set_of(&self, operator: &Operator) -> PathBuf {
        self.path.join(SETS).join(set_name(&operator.card_sha256))
    }

    pub(super) fn sets(&self) -> Vec<PathBuf> {
        entries(&self.path.join(SETS))
    }

    fn operator_in<'a>(&self, topology: &'a Topology) -> Option<&'a Operator> {
        let by_set = topology.operators().iter().find(|operator| self.set_of(operator).exists());
        by_set.or_else(|| topology.operator_with(&text::read(&self.path.join(CA)).ok()?))
    }

    fn own_operator<'a>(&self, topology: &'a Topology) -> Result<&'a Operator, ConfigError> {
        self.operator_in(topology).ok_or_else(|| {
            let epoch = self.cluster.epoch();
            in_file(&self.path)(format!(
                "it is no operator's in epoch {epoch}: it has yet to join, or has left, or has no keys"
            ))
        })
    }

    fn stored_credentials(&self, process: Process) -> Vec<Credentials> {
        let read = |part: PathBuf| {
            let ca = Some(part.join(CA)).filter(|own| own.exists());
            read_credentials(&part.join("tls"), &ca.unwrap_or(self.path.join(CA))).ok()
        };
        parts(&self.secrets_dir(process)).into_iter().filter_map(read).collect()
    }

    /// Packed another way, a member would move to a process that has none of its votes.
    fn check_packing(&self, role: Role) -> Result<(), ConfigError> {
        let each = self.settings.placement(role).members_per_process;
        let mut first = self.stored_credentials(Process { role, index: 0 }).into_iter();
        match first.next().map(|it| it.identity()).transpose()? {
            Some(Identity::Peer { members, .. }) if members.end != each => {
                Err(ConfigError::Invalid(format!(
                    "[{role}]: members_per_process cannot change from {}",
                    members.end
                )))
            }
            _ => Ok(()),
        }
    }

    fn equip_for(&self, topology: &Topology) -> Result<(), ConfigError> {
        let processes = self.own_processes(topology);
        for set in self.sets() {
            let (secrets, name) = (keys_in(&[&set])?, set.file_name().unwrap_or_default());
            for process in &processes {
                let operator = topology.operator_running(*process);
                if operator.is_some_and(|it| self.set_of(it) != set) {
                    continue;
                }
                let own = self.secrets_dir(*process);
                let file =
                    if name == FIRST { own.join(KEYRING) } else { own.join(name).join(KEYRING) };
                let slot = topology.slot(*process);
                let [first, end] = [slot.start, slot.end]
                    .map(|member| secrets.partition_point(|secret| secret.member() < member));
                if first < end && !file.exists() {
                    let part: Vec<_> =
                        secrets[first..end].iter().map(|it| for_role(it, process.role)).collect();
                    replace(&file, &keyring::encode(&part), SECRET)?;
                }
            }
        }
        processes.into_iter().try_for_each(|process| self.store_credentials(topology, process))
    }

    /// A certificate that is still good is copied, not issued again, so that revoking it is enough.
    fn store_credentials(&self, topology: &Topology, process: Process) -> Result<(), ConfigError> {
        let credentials = self.process_credentials(topology, process)?;
        let set = topology.operator_running(process).map(|it| set_name(&it.card_sha256));
        let part = self.secrets_dir(process).join(set.as_deref().unwrap_or_default());
        if text::read(&part.join("tls.pem")).is_ok_and(|it| it == credentials.certificate) {
            return Ok(());
        }
        if set.is_some() {
            replace(&part.join(CA), credentials.ca.as_bytes(), SECRET)?;
        }
        write_identity(&part.join("tls"), &credentials)
    }
}

/// A folder of secrets, and those in it.
pub(super) fn parts(folder: &Path) -> Vec<PathBuf> {
    let inner = entries(folder).into_iter().filter(|entry| entry.is_dir());
    [folder.to_owned()].into_iter().chain(inner).collect()
}

pub(super) fn keys_in(parts: &[impl AsRef<Path>]) -> Result<Vec<SecretKeys>, ConfigError> {
    let files = parts.iter().map(|part| part.as_ref().join(KEYRING)).filter(|file| file.exists());
    Ok(files.map(|file| read_keyring(&file)).collect::<Result<Vec<_>, _>>()?.concat())
}
