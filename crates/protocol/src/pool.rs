//! The members' signed inputs: the paper's retrieval, the unanimous path, and knowing that inputs differ.

use std::collections::BTreeMap;

use quorate_crypto::{Combined, MemberId, Signature};
use smallvec::SmallVec;

use crate::{
    Basis, Certificate, Context, Digest, InputShare, Message, Offence, PlanKind, Record, Statement,
    ValueId, Verified,
    flaw::Flaw,
    groups::WITNESSES,
    tally::{Members, Tally},
};

/// Input shares belong to no view, so one pool serves the whole instance.
#[derive(Debug, Default)]
pub(crate) struct InputPool {
    heard: Members,
    /// SyncBA's members may sign both.
    bits: [Backing; 2],
    bytes: Option<Box<BytesPool>>,
    /// A proof that a peer has shown.
    borrowed: Option<Box<(ValueId, Combined)>>,
}

/// What only an instance of bytes needs.
#[derive(Debug, Default)]
struct BytesPool {
    /// Each has one input here, whatever more it sends.
    members: Members,
    backings: BTreeMap<Digest, Box<Backing>>,
    /// The few that have had t+1 shares, good or not.
    popular: Vec<Digest>,
    differ: Tally,
}

#[derive(Debug, Default)]
struct Backing {
    shares: Tally,
    endorsements: Tally,
}

fn has_unanimous_path(cx: &Context<'_>) -> bool {
    cx.params().plan() != PlanKind::Paper
}

/// How many members unanimity takes.
fn endorsers(cx: &Context<'_>) -> u32 {
    cx.params().quorum() - u32::from(cx.session.cluster().has_flaw(Flaw::UnanimityLacksOne))
}

impl InputShare {
    /// `RetrievalPartyGST` and `RetrievalPartySync`: this member's share on `value`.
    pub(crate) fn plain(value: ValueId, cx: &Context<'_>) -> Option<Self> {
        Some(Self { value, share: cx.sign(Statement::Input(value))?, endorsement: None })
    }

    /// Departure: the same, with an endorsement where the plan has the unanimous path.
    pub(crate) fn endorsed(value: ValueId, cx: &Context<'_>) -> Option<Self> {
        let endorses =
            has_unanimous_path(cx) && !cx.params().has_own_keys() && cx.me() < endorsers(cx);
        let endorsement = endorses.then(|| cx.sign(Statement::Unanimous(value))).flatten();
        Some(Self { endorsement, ..Self::plain(value, cx)? })
    }
}

impl Message {
    /// This member's share of the grounds for none.
    pub(crate) fn differ(cx: &Context<'_>) -> Option<Self> {
        Some(Self::Differ { share: cx.sign(Statement::Differ)? })
    }
}

impl InputPool {
    pub fn add(&mut self, member: MemberId, input: InputShare, cx: &mut Context<'_>) {
        let backing = match input.value {
            ValueId::Zero => &mut self.bits[0],
            ValueId::One => &mut self.bits[1],
            ValueId::None => return cx.blame(member, Offence::OutOfTurn),
            ValueId::Bytes(digest) => {
                let pool = self.bytes.get_or_insert_default();
                let is_its_input = |backing: &Backing| backing.shares.has_heard(member);
                if !pool.members.insert(member)
                    && !pool.backings.get(&digest).is_some_and(|backing| is_its_input(backing))
                {
                    return;
                }
                let backing = pool.backings.entry(digest).or_default();
                if !is_its_input(backing) && backing.shares.heard() == cx.params().t() {
                    pool.popular.push(digest);
                }
                backing
            }
        };
        self.heard.insert(member);
        backing.shares.add(member, input.share);
        let endorsement = match cx.params().has_own_keys() {
            true => has_unanimous_path(cx).then_some(input.share),
            false => input.endorsement,
        };
        if let Some(endorsement) = endorsement {
            backing.endorsements.add(member, endorsement);
        }
    }

    pub fn add_differ(&mut self, member: MemberId, share: Signature) {
        self.bytes.get_or_insert_default().differ.add(member, share);
    }

    /// Checks a peer's proof that `value` may be decided, and keeps the first. Returns whether it holds.
    pub fn borrow(
        &mut self,
        from: MemberId,
        value: ValueId,
        proof: Combined,
        cx: &mut Context<'_>,
    ) -> bool {
        let holds = self
            .borrowed
            .as_deref()
            .is_some_and(|(known, same)| (*known, same) == (value, &proof))
            || cx.require(cx.verify(Statement::justifying(value), &proof), from, Offence::BadProof);
        if holds {
            self.borrowed.get_or_insert_with(|| Box::new((value, proof)));
        }
        holds
    }

    /// How many members have proposed 0, 1, and bytes.
    pub fn counts(&self) -> [u32; 3] {
        let [zeros, ones] = self.bits.each_ref().map(|backing| backing.shares.count());
        [zeros, ones, self.bytes.as_ref().map_or(0, |pool| pool.members.count())]
    }

    pub fn has_heard(&self, member: MemberId) -> bool {
        self.heard.contains(member)
    }

    /// A member whose input is these bytes, and so holds them if it is honest. `salt` picks which.
    pub fn proposer_of(&self, digest: Digest, salt: u32) -> Option<MemberId> {
        let shares = self.bytes.as_ref()?.backings.get(&digest)?.shares.shares();
        shares.get((salt as usize).checked_rem(shares.len())?).map(|(member, _)| *member)
    }

    /// The inputs that are bytes, in ascending order, each with how many members proposed it.
    pub fn digests(&self) -> impl Iterator<Item = (Digest, u32)> + '_ {
        let backings = self.bytes.iter().flat_map(|pool| &pool.backings);
        backings.map(|(digest, backing)| (*digest, backing.shares.count()))
    }

    /// Whether some value has t+1 shares, good or not. It costs no pairing.
    pub fn looks_sufficient(&self, t: u32) -> bool {
        let shares = |value| self.backing(value).map_or(0, |backing| backing.shares.count());
        self.contenders().into_iter().any(|value| shares(value) > t)
    }

    /// Whether every input so far is the same, and endorsed.
    pub fn looks_unanimous(&self) -> bool {
        let bytes = self.bytes.iter().flat_map(|pool| pool.backings.values()).map(|each| &**each);
        let mut backed = self.bits.iter().filter(|each| each.shares.count() > 0).chain(bytes);
        backed.next().is_none_or(|only| only.shares.count() == only.endorsements.count())
            && backed.next().is_none()
    }

    /// Departure: any 2t+1 members include t+1 honest ones, so if no t+1 of them sent one input,
    /// the honest inputs differ. Ask for a [`Self::proof`] first, which throws out bad shares.
    pub fn shows_a_difference(&self, t: u32) -> bool {
        self.heard.count() > 2 * t && !self.looks_sufficient(t)
    }

    /// Whether this member may sign that inputs differ. One whose input is a bit never does, so
    /// honest members that propose bits get a bit.
    pub fn lets_sign_differ(&self, record: &Record, cx: &Context<'_>) -> bool {
        record.input.is_some_and(|input| !input.is_bit())
            && self.shows_a_difference(cx.params().t())
    }

    /// A value that t+1 members justify, so at least one honest member, and the proof of it.
    /// `RetrievalLeaderGST` and `RetrievalLeaderSync`. Departure: it waits for neither n−t shares
    /// nor 2Δ, and the value may be none.
    pub fn proof(&mut self, cx: &mut Context<'_>) -> Option<(ValueId, Combined)> {
        let own = self.contenders().into_iter().find_map(|value| {
            Some((value, self.backing_mut(value)?.shares.combine(Statement::Input(value), cx)?))
        });
        own.or(self.borrowed.as_deref().cloned())
            .or_else(|| Some((ValueId::None, self.proof_of_none(cx)?)))
    }

    pub fn proof_of_none(&mut self, cx: &mut Context<'_>) -> Option<Combined> {
        self.bytes.as_mut()?.differ.combine(Statement::Differ, cx)
    }

    /// Departure: if all q members endorsed one value, nothing else can ever be justified, and so
    /// get a key or a pre-vote: the instance is decided already.
    pub fn unanimity(&mut self, cx: &mut Context<'_>) -> Option<Verified<Certificate>> {
        let quorum = endorsers(cx);
        let value = self.contenders().into_iter().find(|value| {
            self.backing_mut(*value).is_some_and(|it| it.endorsements.has_worth_merging(quorum, cx))
        })?;
        let tally = &mut self.backing_mut(value)?.endorsements;
        let payload = cx.session.payload(Statement::Unanimous(value));
        let merged = match cx.params().has_own_keys() {
            true => cx.notary.merge_all(WITNESSES, &payload, tally.shares()),
            false => {
                cx.notary.aggregate(cx.session.cluster().quorum_roster(), &payload, tally.shares())
            }
        };
        match merged.map(Combined::from) {
            Ok(signature) => {
                Some(Verified(Certificate { value, basis: Basis::Unanimous, signature }))
            }
            Err(error) => tally.reject(error, cx).and(None),
        }
    }

    /// The values that can have t+1 shares.
    fn contenders(&self) -> SmallVec<[ValueId; 4]> {
        let popular = self.bytes.iter().flat_map(|pool| &pool.popular).copied().map(ValueId::Bytes);
        [ValueId::Zero, ValueId::One].into_iter().chain(popular).collect()
    }

    fn backing(&self, value: ValueId) -> Option<&Backing> {
        match value.bit() {
            Some(bit) => Some(&self.bits[bit.index()]),
            None => self.bytes.as_ref()?.backings.get(&value.digest()?).map(|each| &**each),
        }
    }

    fn backing_mut(&mut self, value: ValueId) -> Option<&mut Backing> {
        match value.bit() {
            Some(bit) => Some(&mut self.bits[bit.index()]),
            None => self.bytes.as_mut()?.backings.get_mut(&value.digest()?).map(|each| &mut **each),
        }
    }
}
