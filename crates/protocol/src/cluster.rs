//! A checked manifest, with everything that follows from it.

use std::{
    collections::BTreeMap,
    sync::{Arc, OnceLock},
};

use parking_lot::Mutex;
use quorate_committees::{Assignment, CommitteeId, Params, Plan};
use quorate_crypto::{KeyDirectory, Notary, PublicKeys, Roster};

use crate::{ClusterId, Manifest, ManifestError, Role, flaw::Flaw, groups};

/// What all members and instances in a process share.
pub struct Cluster {
    manifest: Manifest,
    id: ClusterId,
    keys: Arc<PublicKeys>,
    assignment: Assignment,
    /// Filled on demand, so that a party never holds a committee's members.
    rosters: Mutex<BTreeMap<CommitteeId, Arc<Roster>>>,
    quorum_roster: OnceLock<Roster>,
    #[cfg(feature = "flaws")]
    flaw: Option<Flaw>,
}

impl Cluster {
    /// Checks the manifest's plan and thresholds, and recomputes the assignment.
    ///
    /// Quorum members and relayers need the `directory`. Parties and clients do not.
    pub fn new(manifest: Manifest, directory: Option<KeyDirectory>) -> Result<Self, ManifestError> {
        manifest.check_plan()?;
        if !manifest.keys.matches(&groups::key_spec(&manifest.params)) {
            return Err(ManifestError::Thresholds);
        }
        Self::unchecked(manifest, directory)
    }

    fn unchecked(
        manifest: Manifest,
        directory: Option<KeyDirectory>,
    ) -> Result<Self, ManifestError> {
        let id = manifest.id();
        Ok(Self {
            keys: Arc::new(PublicKeys::new(manifest.keys.clone(), directory)?),
            assignment: Assignment::new(manifest.params.n(), &manifest.plan, manifest.seed()),
            rosters: Mutex::default(),
            quorum_roster: OnceLock::new(),
            #[cfg(feature = "flaws")]
            flaw: None,
            manifest,
            id,
        })
    }

    /// A cluster whose members run a broken protocol, to test the tester.
    #[cfg(feature = "flaws")]
    pub fn flawed(
        manifest: Manifest,
        directory: KeyDirectory,
        flaw: Flaw,
    ) -> Result<Self, ManifestError> {
        Ok(Self { flaw: Some(flaw), ..Self::unchecked(manifest, Some(directory))? })
    }

    #[cfg(feature = "flaws")]
    pub(crate) fn has_flaw(&self, flaw: Flaw) -> bool {
        self.flaw == Some(flaw)
    }

    #[cfg(not(feature = "flaws"))]
    pub(crate) fn has_flaw(&self, _: Flaw) -> bool {
        false
    }

    /// The manifest.
    pub fn manifest(&self) -> &Manifest {
        &self.manifest
    }

    /// The manifest's hash.
    pub fn id(&self) -> ClusterId {
        self.id
    }

    /// n, t, the model and the kind of plan.
    pub fn params(&self) -> &Params {
        &self.manifest.params
    }

    /// The phases of dissemination.
    pub fn plan(&self) -> &Plan {
        &self.manifest.plan
    }

    /// Who is in which committee.
    pub fn assignment(&self) -> &Assignment {
        &self.assignment
    }

    /// The public keys.
    pub fn keys(&self) -> &PublicKeys {
        &self.keys
    }

    /// A notary with an empty cache. Members that share one share their verifications.
    pub fn notary(&self) -> Notary {
        Notary::new(Arc::clone(&self.keys))
    }

    /// How many members have `role`. They are the lowest ids.
    pub fn members_with(&self, role: Role) -> u32 {
        self.manifest.members_with(role)
    }

    /// The members of a committee; `None` if there is no such committee.
    pub fn roster(&self, committee: CommitteeId) -> Option<Arc<Roster>> {
        let phase = self.plan().phases.get(usize::from(committee.phase))?;
        let mut rosters = self.rosters.lock();
        if committee.index < phase.committees() && !rosters.contains_key(&committee) {
            // One pass over the members yields a whole layer.
            let layer = committee.index / phase.width;
            let committees = self.assignment.layer(committee.phase, layer);
            for (index, members) in (layer * phase.width..).zip(committees) {
                rosters.insert(CommitteeId { index, ..committee }, Arc::new(Roster::new(members)));
            }
        }
        rosters.get(&committee).cloned()
    }

    pub(crate) fn quorum_roster(&self) -> &Roster {
        self.quorum_roster.get_or_init(|| Roster::new((0..self.params().quorum()).collect()))
    }
}
