//! Drafting, checking and approving a change, and getting ready for it. All of it is offline.

use std::{fs, path::PathBuf, time::SystemTime};

use quorate_protocol::{Blob, Change, Role};

use super::{
    Folder,
    epochs::EPOCHS,
    operator::keep_card,
    secrets::{add_set, keys_in, parts, set_name},
    write::{PUBLIC, replace},
};
use crate::{Amendment, Approvals, ChangeFile, ConfigError, Topology, error::in_file, keyring};

impl Folder {
    /// The change that makes `amendment` of this epoch. Keys that it has to make stay in the folder.
    pub fn draft(&self, amendment: Amendment) -> Result<ChangeFile, ConfigError> {
        self.manifest().check_changeable()?;
        let cluster = self.cluster_with_directory()?;
        let (file, secrets) = amendment.draft(&cluster, |operator| self.card_of(operator))?;
        file.check_fits(&self.settings)?;
        if !secrets.is_empty() {
            self.authority().map_err(|_| {
                in_file(&self.path)("new members' keys are made in the folder that `init` wrote")
            })?;
            add_set(&self.path, &set_name(&file.change.blob().digest().0), &secrets, None)?;
        }
        Ok(file)
    }

    /// Fails unless the change is for this epoch, is all that its cards say and no more, and leaves
    /// every process an address and an authority.
    pub fn check(&self, file: &ChangeFile) -> Result<(), ConfigError> {
        self.check_is_next(file)?;
        file.check(&*self.cluster_with_directory()?)?;
        file.check_fits(&self.settings)
    }

    /// Fails, with the reason, unless the change would end this epoch.
    pub fn check_is_next(&self, file: &ChangeFile) -> Result<(), ConfigError> {
        if self.has_made(file) {
            let epoch = file.change.manifest().epoch_number();
            let reason = format!("the change has been applied already: it began epoch {epoch}");
            return Err(ConfigError::Invalid(reason));
        }
        Ok(file.change.check_follows(&self.cluster)?)
    }

    /// Whether the change gives this folder's operator a card that was not made here.
    pub fn is_supplanted_by(&self, file: &ChangeFile) -> bool {
        let Some(own) = self.operator() else { return false };
        let next = file.change.manifest().operators.iter().find(|it| it.name == own.name);
        next.is_some_and(|next| next.card_sha256 != own.card_sha256 && !self.set_of(next).exists())
    }

    /// Whether the change is in the folder's history.
    pub fn has_made(&self, file: &ChangeFile) -> bool {
        self.cluster.handovers().iter().any(|handover| handover.change == *file.change.blob())
    }

    /// Checks the change, signs it with every voting key of the quorum that is here, and prepares.
    pub fn approve(&self, file: &ChangeFile) -> Result<Approvals, ConfigError> {
        self.check(file)?;
        let cluster = self.cluster_with_directory()?;
        let own = self.topology.processes(Role::Quorum).flat_map(|it| parts(&self.secrets_dir(it)));
        let held = keys_in(&own.chain(self.sets()).collect::<Vec<_>>())?;
        let quorum = self.manifest().ids_with(Role::Quorum).into_iter().flatten();
        let keys = quorum.flat_map(|id| keyring::bind(&cluster, Role::Quorum, id..id + 1, &held));
        let approvals = keys.flatten().map(|secret| file.change.approve(&cluster, &secret));
        let approvals = approvals.collect::<Result<Vec<_>, _>>()?;
        if approvals.is_empty() {
            let epoch = cluster.epoch();
            let reason = format!(
                "it has no voting key of the quorum of epoch {epoch}, so it cannot approve"
            );
            return Err(in_file(&self.path)(reason));
        }
        self.expect(file)?;
        Ok(Approvals::new(&file.change, approvals))
    }

    /// Checks the change, keeps its cards, and writes the secrets of the processes that it adds to
    /// this folder, which can then start and wait for it.
    pub fn prepare(&self, file: &ChangeFile) -> Result<(), ConfigError> {
        if self.has_made(file) {
            self.keep_cards(file)?;
            return self.equip();
        }
        self.check(file)?;
        self.expect(file)
    }

    /// Where the processes will be if the prepared change is made.
    pub fn prepared(&self) -> Option<Topology> {
        let change = Change::decode(Blob::new(fs::read(self.next_file()).ok()?).ok()?).ok()?;
        change.check_follows(&self.cluster).ok()?;
        Topology::new(change.manifest(), &self.settings).ok()
    }

    /// When a change was last prepared. It is cheap.
    pub fn prepared_at(&self) -> Option<SystemTime> {
        self.next_file().metadata().and_then(|file| file.modified()).ok()
    }

    fn expect(&self, file: &ChangeFile) -> Result<(), ConfigError> {
        self.keep_cards(file)?;
        self.equip_with(Some(&Topology::new(file.change.manifest(), &self.settings)?))?;
        // Last, since `up` starts the new processes when it sees this.
        replace(&self.next_file(), file.change.blob(), PUBLIC)
    }

    fn keep_cards(&self, file: &ChangeFile) -> Result<(), ConfigError> {
        let operators = &file.change.manifest().operators;
        let is_listed = |digest| operators.iter().any(|it| it.card_sha256 == digest);
        let mut listed = file.cards.iter().filter(|card| is_listed(card.contents.digest()));
        listed.try_for_each(|card| {
            card.check().map_err(ConfigError::Invalid).and_then(|()| keep_card(&self.path, card))
        })
    }

    fn next_file(&self) -> PathBuf {
        self.path.join(EPOCHS).join("next.bin")
    }
}
