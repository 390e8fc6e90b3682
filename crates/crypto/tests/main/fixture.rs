//! A small cluster in either scheme.

use std::sync::Arc;

use quorate_crypto::*;

/// 3 of the members 0..4.
pub const QUORUM_GROUP: GroupId = GroupId(7);
/// 4 of the members 3..10.
pub const WIDE_GROUP: GroupId = GroupId(2);
/// 1 of the members 8..10.
pub const ANY_GROUP: GroupId = GroupId(9);

pub type Part = (MemberId, Signature);

pub fn spec() -> KeySpec {
    let groups = [(QUORUM_GROUP, 0..4, 3), (WIDE_GROUP, 3..10, 4), (ANY_GROUP, 8..10, 1)];
    let groups = groups.map(|(id, members, threshold)| GroupSpec { id, members, threshold });
    KeySpec { members: 10, quorum: 4, groups: groups.to_vec(), own: false }
}

pub fn payload(value: u8) -> Payload {
    Payload::new(Domain::Commit, b"scope", &[value])
}

pub struct Fixture {
    pub dealt: Dealt,
    pub keys: Arc<PublicKeys>,
}

impl Fixture {
    pub fn new(dealer: &dyn Dealer, spec: &KeySpec) -> Self {
        let dealt = dealer.deal(spec).unwrap();
        let keys = PublicKeys::new(dealt.summary.clone(), Some(dealt.directory.clone())).unwrap();
        Self { dealt, keys: Arc::new(keys) }
    }

    pub fn bls() -> Self {
        Self::new(&BlsDealer, &spec())
    }

    pub fn ideal(seed: u64) -> Self {
        Self::new(&IdealDealer { seed }, &spec())
    }

    /// A notary with empty caches, which has to do the arithmetic.
    pub fn notary(&self) -> Notary {
        Notary::new(self.keys.clone())
    }

    pub fn secret(&self, member: MemberId) -> &SecretKeys {
        &self.dealt.secrets[member as usize]
    }

    pub fn shares(&self, group: GroupId, members: &[MemberId], payload: &Payload) -> Vec<Part> {
        let notary = self.notary();
        let share = |member| notary.sign_share(self.secret(member), group, payload).unwrap();
        members.iter().map(|&member| (member, share(member))).collect()
    }

    pub fn parts(&self, members: &[MemberId], payload: &Payload) -> Vec<Part> {
        let notary = self.notary();
        members.iter().map(|&member| (member, notary.sign(self.secret(member), payload))).collect()
    }

    /// A signature under the key of the quorum's group.
    pub fn certificate(&self, payload: &Payload) -> Signature {
        let shares = self.shares(QUORUM_GROUP, &[0, 1, 2], payload);
        self.notary().combine(QUORUM_GROUP, payload, &shares).unwrap()
    }
}
