//! The next manifest, and the approvals that let it into the log.
//!
//! Its bytes are a version (1), the length of the manifest (4), the manifest's JSON, and for each new
//! key its member (4), the key (96) and its proof (48). Numbers are big-endian.

use std::{collections::BTreeMap, ops::Range, sync::Arc};

use quorate_committees::{KeyKind, Params};
use quorate_crypto::{
    CryptoError, KeySource, MemberId, ProvenKey, PublicKey, SecretKeys, Signature,
};

use super::{Approved, ChangeError, Epoch, Revoked};
use crate::{
    Agreement, Blob, Cluster, Instance, Manifest, Operator, Role, Session, Statement, TooLarge,
    groups, ids,
    log::reader::{Reader, put_counted},
};

const VERSION: u8 = 1;

/// What the next epoch is to be like. Members are named by id.
#[derive(Clone, Debug)]
pub struct Draft {
    /// How many faults it tolerates.
    pub t: u32,
    /// Its members.
    pub members: Vec<Range<MemberId>>,
    /// The keys of new members, and those that replace a member's.
    pub member_keys: BTreeMap<MemberId, ProvenKey>,
    /// The same for voting keys. Those of members outside the next quorum are left out.
    pub voting_keys: BTreeMap<MemberId, ProvenKey>,
    /// Who runs the members, in a cluster that lists operators.
    pub operators: Vec<Operator>,
    /// All the TLS certificates that it refuses.
    pub revoked: Vec<Revoked>,
}

/// A well-formed change. [`Change::check`] says whether it is a sound one.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Change {
    blob: Blob,
    manifest: Manifest,
    new_keys: BTreeMap<MemberId, ProvenKey>,
}

/// One quorum member's signature on a change. Unverified.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Approval {
    /// Its id.
    pub member: MemberId,
    /// Under its voting key. It binds the epoch, so it is worthless in any other.
    pub signature: Signature,
}

impl Draft {
    /// A draft that changes nothing yet.
    pub fn unchanged(manifest: &Manifest) -> Self {
        Self {
            t: manifest.params.t(),
            members: manifest.members(),
            member_keys: BTreeMap::new(),
            voting_keys: BTreeMap::new(),
            operators: manifest.operators.clone(),
            revoked: manifest.revoked().to_vec(),
        }
    }

    /// The manifest that it makes of `cluster`, which needs its directory.
    fn manifest(&self, cluster: &Cluster) -> Result<Manifest, ChangeError> {
        let (now, members) = (cluster.manifest(), ids::union(self.members.iter().cloned()));
        now.check_changeable()?;
        let (model, plan, all) = (now.params.model(), now.params.plan(), now.params.quorum_all());
        let params =
            Params::new(ids::count(&members), self.t, model, plan, all)?.with_keys(KeyKind::Own)?;
        let (number, previous) = (now.epoch_number().saturating_add(1), cluster.digest());
        let revoked = self.revoked.clone();
        let mut next = Manifest {
            operators: self.operators.clone(),
            epoch: Some(Epoch { number, cluster: cluster.id(), previous, members, revoked }),
            ..Manifest::new(params, now.trials, now.keys.clone())
        };
        next.check_changeable()?;
        next.check_members()?;
        let (mut sources, mut voters) = Default::default();
        if !now.keys.is_ideal() {
            (sources, voters) =
                (key_sources(now, &next, &self.member_keys)?, self.voters(now, &next)?);
        }
        let keys = cluster.keys().next_summary(&groups::key_spec(&params), &sources, &voters);
        next.keys = keys.map_err(|error| by_id(error, &next))?;
        Ok(next)
    }

    fn voters(&self, now: &Manifest, next: &Manifest) -> Result<Vec<ProvenKey>, ChangeError> {
        let voters = next.ids_with(Role::Quorum).into_iter().flatten().map(|member| {
            let kept = || now.keys.voters().get(now.rank_of(member)? as usize);
            self.voting_keys
                .get(&member)
                .or_else(kept)
                .copied()
                .ok_or(ChangeError::NoVotingKey(member))
        });
        voters.collect()
    }
}

impl Change {
    /// Fails, with the reason, if the members of a cluster with these parameters are fixed.
    pub fn check_supported(params: &Params) -> Result<(), ChangeError> {
        match params.agreement() {
            Agreement::Abba => Err(ChangeError::Asynchronous),
            Agreement::SyncBa => Err(ChangeError::SyncBa),
            Agreement::Views if !params.has_own_keys() => Err(ChangeError::DealtKeys),
            Agreement::Views => Ok(()),
        }
    }

    /// The change from `cluster`, which needs its directory, to `draft`. It checks all new keys.
    pub fn draft(cluster: &Cluster, draft: Draft) -> Result<Self, ChangeError> {
        let (manifest, mut new_keys) = (draft.manifest(cluster)?, draft.member_keys);
        new_keys.retain(|member, _| manifest.rank_of(*member).is_some());
        let mut bytes = vec![VERSION];
        put_counted(&mut bytes, &serde_json::to_vec(&manifest).unwrap_or_default());
        for (member, ProvenKey { key, proof }) in &new_keys {
            bytes.extend([&member.to_be_bytes()[..], &key.0, &proof.0].concat());
        }
        let blob = Blob::new(bytes).map_err(|TooLarge(bytes)| ChangeError::TooLarge(bytes))?;
        Ok(Self { blob, manifest, new_keys })
    }

    /// Reads what [`Self::blob`] gave. It recomputes the plan's bounds, which is no work to do for a
    /// stranger.
    pub fn decode(blob: Blob) -> Result<Self, ChangeError> {
        let (json, new_keys) = split(&blob).ok_or(ChangeError::Malformed)?;
        let manifest = Some(Manifest::from_json(json)?).filter(|next| next.epoch.is_some());
        Ok(Self { manifest: manifest.ok_or(ChangeError::Malformed)?, new_keys, blob })
    }

    /// Its bytes, whose digest approvals sign.
    pub fn blob(&self) -> &Blob {
        &self.blob
    }

    /// The next epoch's manifest.
    pub fn manifest(&self) -> &Manifest {
        &self.manifest
    }

    /// The members' keys that the directory lacks, by id.
    pub fn new_keys(&self) -> &BTreeMap<MemberId, ProvenKey> {
        &self.new_keys
    }

    /// Fails unless it was drafted for just this epoch of `cluster`.
    pub fn check_follows(&self, cluster: &Cluster) -> Result<(), ChangeError> {
        cluster.manifest().check_changeable()?;
        let epoch = self.manifest.epoch.as_ref().ok_or(ChangeError::Malformed)?;
        let (drafted, now) = (epoch.number.saturating_sub(1), cluster.epoch());
        if epoch.cluster != cluster.id() {
            Err(ChangeError::OtherCluster { theirs: epoch.cluster, ours: cluster.id() })
        } else if drafted < now {
            Err(ChangeError::Stale { drafted, now })
        } else if drafted > now {
            Err(ChangeError::Early { drafted, now })
        } else {
            (epoch.previous == cluster.digest()).then_some(()).ok_or(ChangeError::Inconsistent)
        }
    }

    /// Drafts it again, which takes the directory. Voters trust the approvals, so whoever approves
    /// must do this first.
    pub fn check(&self, cluster: &Cluster) -> Result<(), ChangeError> {
        self.check_follows(cluster)?;
        let quorum = self.manifest.ids_with(Role::Quorum).into_iter().flatten();
        let draft = Draft {
            member_keys: self.new_keys.clone(),
            voting_keys: quorum.zip(self.manifest.keys.voters().iter().copied()).collect(),
            ..Draft::unchanged(&self.manifest)
        };
        // The very bytes, so that a drafter can choose neither a dear plan nor padding.
        let again = Self::draft(cluster, draft)?;
        (again.blob == self.blob).then_some(()).ok_or(ChangeError::Inconsistent)
    }

    /// The approval of the quorum member whose bound keys are `secret`.
    pub fn approve(
        &self,
        cluster: &Arc<Cluster>,
        secret: &SecretKeys,
    ) -> Result<Approval, ChangeError> {
        self.check_follows(cluster)?;
        let member = cluster.manifest().id_of(secret.member()).unwrap_or(secret.member());
        let sign = |session: Session| session.sign(&cluster.notary(), secret, self.statement());
        let signature = session(cluster).and_then(sign).ok_or(ChangeError::NoVoter(member))?;
        Ok(Approval { member, signature })
    }

    /// The change as the log takes it. A member's approval counts once, however often it is given.
    pub fn with_approvals(
        &self,
        cluster: &Arc<Cluster>,
        approvals: &[Approval],
    ) -> Result<Approved, ChangeError> {
        self.check_follows(cluster)?;
        let mut shares = BTreeMap::new();
        for approval @ Approval { member, signature } in approvals {
            let rank =
                cluster.manifest().rank_of(*member).filter(|_| approval.holds(cluster, self));
            shares.insert(rank.ok_or(ChangeError::BadApproval(*member))?, *signature);
        }
        let (given, needed) = (shares.len() as u32, cluster.params().vote_threshold());
        let merge = |session: Session| {
            let payload = session.payload(self.statement());
            cluster.notary().merge(groups::VOTERS, &payload, &Vec::from_iter(shares)).ok()
        };
        let approvals = session(cluster).and_then(merge);
        let approvals = approvals.ok_or(ChangeError::TooFewApprovals { given, needed })?;
        Ok(Approved { change: self.blob.clone(), approvals })
    }

    pub(crate) fn key_sources(&self, now: &Manifest) -> Result<Vec<KeySource>, ChangeError> {
        key_sources(now, &self.manifest, &self.new_keys)
    }

    fn statement(&self) -> Statement {
        Statement::Approve(self.blob.digest())
    }
}

impl Approval {
    /// Whether it is a quorum member's, for `change`, in this epoch of `cluster`.
    pub fn holds(&self, cluster: &Arc<Cluster>, change: &Change) -> bool {
        let signer = session(cluster).zip(cluster.manifest().rank_of(self.member));
        let claim =
            signer.and_then(|(it, rank)| it.claim(change.statement(), Some(rank), self.signature));
        claim.is_some_and(|claim| cluster.notary().holds(&claim))
    }
}

/// Approvals are given offline, so they cannot name the height at which they will be used.
pub(super) fn session(cluster: &Arc<Cluster>) -> Option<Session> {
    cluster.manifest().check_changeable().ok()?;
    Session::new(Arc::clone(cluster), Instance::block(0)).ok()
}

fn split(bytes: &[u8]) -> Option<(&str, BTreeMap<MemberId, ProvenKey>)> {
    let (mut reader, mut keys) = (Reader(bytes.strip_prefix(&[VERSION])?), BTreeMap::new());
    let json = str::from_utf8(reader.counted()?).ok()?;
    while !reader.0.is_empty() {
        let (member, key, proof) = (reader.u32()?, reader.array()?, reader.array()?);
        let proven = ProvenKey { key: PublicKey(key), proof: Signature(proof) };
        keys.insert(member, proven).is_none().then_some(())?;
    }
    Some((json, keys))
}

fn key_sources(
    now: &Manifest,
    next: &Manifest,
    new_keys: &BTreeMap<MemberId, ProvenKey>,
) -> Result<Vec<KeySource>, ChangeError> {
    let sources = next.members().into_iter().flatten().map(|member| {
        let new = new_keys.get(&member).copied().map(KeySource::New);
        new.or_else(|| now.rank_of(member).map(KeySource::Kept))
            .ok_or(ChangeError::NoMemberKey(member))
    });
    sources.collect()
}

fn by_id(error: CryptoError, manifest: &Manifest) -> CryptoError {
    let id = |rank| manifest.id_of(rank).unwrap_or(rank);
    match error {
        CryptoError::Possession(rank) => CryptoError::Possession(id(rank)),
        CryptoError::RepeatedKey(first, second) => CryptoError::RepeatedKey(id(first), id(second)),
        other => other,
    }
}
