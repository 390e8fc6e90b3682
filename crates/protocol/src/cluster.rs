//! A checked manifest, with everything that follows from it.

use std::{
    collections::BTreeMap,
    iter::successors,
    sync::{Arc, OnceLock},
};

use parking_lot::Mutex;
use quorate_committees::{Assignment, CommitteeId, Params, Plan};
use quorate_crypto::{KeyDirectory, Notary, PublicKeys, Roster};

use crate::{ChangeError, ClusterId, Handover, Manifest, ManifestError, Role, flaw::Flaw, groups};

/// What all members and instances in a process share: one epoch, and those that led to it.
pub struct Cluster {
    manifest: Manifest,
    id: ClusterId,
    digest: ClusterId,
    /// The epoch before, without its directory, and how it ended. `None` for the first that is known.
    past: Option<(Arc<Self>, Handover)>,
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
        check_thresholds(&manifest)?;
        Self::unchecked(manifest, directory)
    }

    fn unchecked(
        manifest: Manifest,
        directory: Option<KeyDirectory>,
    ) -> Result<Self, ManifestError> {
        let keys = PublicKeys::new(manifest.keys.clone(), directory)?;
        Ok(Self::with_keys(manifest, keys))
    }

    fn with_keys(manifest: Manifest, keys: PublicKeys) -> Self {
        Self {
            id: manifest.id(),
            digest: manifest.digest(),
            past: None,
            keys: Arc::new(keys),
            assignment: Assignment::new(manifest.params.n(), &manifest.plan, manifest.seed()),
            rosters: Mutex::default(),
            quorum_roster: OnceLock::new(),
            #[cfg(feature = "flaws")]
            flaw: None,
            manifest,
        }
    }

    /// The next epoch, if `handover` proves that this one has ended in it. It has a directory if
    /// this one has.
    pub fn follow(self: &Arc<Self>, handover: Handover) -> Result<Arc<Self>, ChangeError> {
        let change = handover.verify(self)?;
        // Decoding the change has checked its plan.
        check_thresholds(change.manifest())?;
        let sources = || change.key_sources(&self.manifest);
        let keys = self.keys.next(change.manifest().keys.clone(), sources)?;
        let manifest = Manifest { keys: keys.summary().clone(), ..change.manifest().clone() };
        let ended =
            self.successor(self.manifest.clone(), self.keys.without_directory(), self.past.clone());
        Ok(self.successor(manifest, keys, Some((ended, handover))))
    }

    fn successor(
        &self,
        manifest: Manifest,
        keys: PublicKeys,
        past: Option<(Arc<Self>, Handover)>,
    ) -> Arc<Self> {
        Arc::new(Self {
            past,
            #[cfg(feature = "flaws")]
            flaw: self.flaw,
            ..Self::with_keys(manifest, keys)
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

    /// The hash of the first manifest, which names the cluster in every epoch.
    pub fn id(&self) -> ClusterId {
        self.id
    }

    /// The hash of this epoch's manifest, which signatures bind.
    pub fn digest(&self) -> ClusterId {
        self.digest
    }

    /// How many changes of members have led here.
    pub fn epoch(&self) -> u32 {
        self.manifest.epoch_number()
    }

    /// The epoch before, if this one was reached from it.
    pub fn previous(&self) -> Option<&Arc<Self>> {
        self.past.as_ref().map(|(previous, _)| previous)
    }

    /// How that one ended.
    pub fn handover(&self) -> Option<&Handover> {
        self.past.as_ref().map(|(_, handover)| handover)
    }

    /// This epoch, and then ever earlier ones, as far as they are known.
    pub fn epochs(&self) -> impl Iterator<Item = &Self> {
        successors(Some(self), |epoch| epoch.previous().map(Arc::as_ref))
    }

    /// How each known epoch before this one ended, oldest first.
    pub fn handovers(&self) -> Vec<&Handover> {
        self.handovers_since(0)
    }

    /// Those of them that lead from `epoch` to this one.
    pub fn handovers_since(&self, epoch: u32) -> Vec<&Handover> {
        let later = self.epochs().take_while(|it| it.epoch() > epoch);
        let mut handovers: Vec<_> = later.filter_map(Self::handover).collect();
        handovers.reverse();
        handovers
    }

    /// The height of this epoch's first block; 0 for the first epoch that is known.
    pub fn first_height(&self) -> u64 {
        self.handover().map_or(0, |handover| handover.last.block.header().height + 1)
    }

    /// This epoch or an earlier one, if it is known.
    pub fn of_epoch(self: &Arc<Self>, epoch: u32) -> Option<&Arc<Self>> {
        successors(Some(self), |it| it.previous()).find(|it| it.epoch() == epoch)
    }

    /// The only known epoch that may have decided the block at `height`.
    pub fn of_height(self: &Arc<Self>, height: u64) -> &Arc<Self> {
        let mut epochs = successors(Some(self), |it| it.previous());
        epochs.find(|it| it.first_height() <= height).unwrap_or(self)
    }

    /// Runs `work` with `notary` if that is this epoch's, and otherwise with a new one.
    pub fn with_notary<T>(&self, notary: &Notary, work: impl FnOnce(&Notary) -> T) -> T {
        if Arc::ptr_eq(notary.keys(), &self.keys) { work(notary) } else { work(&self.notary()) }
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

    /// How many members have `role`. They have the lowest ranks.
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

fn check_thresholds(manifest: &Manifest) -> Result<(), ManifestError> {
    let has_thresholds = manifest.keys.matches(&groups::key_spec(&manifest.params));
    has_thresholds.then_some(()).ok_or(ManifestError::Thresholds)
}
