//! Catching members that sign twice at one step, in clusters with own keys.
//!
//! It remembers the latest signatures that each member has shown, unchecked, and checks two only
//! when they conflict. Each member has places of its own, so none can push out what another has shown.

use std::{
    collections::{BTreeMap, BTreeSet, HashMap, VecDeque},
    time::Duration,
};

use quorate_protocol::{Evidence, Instance, MemberId, Offence, Signed, Signers, Step, Testimony};

use crate::{fingerprint::Fingerprints, hooks::Observation, host::Config, turn::Turn};

/// How many signatures it remembers, in equal parts for the quorum's members.
const REMEMBERED: usize = 8192;
const LEAST_OF_ONE: usize = 32;
/// What it takes to hold a signature against another, or 64 bytes of a bitmap against others.
const COMPARISON: Duration = Duration::from_nanos(20);

pub(crate) struct Witness {
    fingerprints: Fingerprints,
    most_of_one: usize,
    /// By the fingerprint of the instance and the step. A member has one place there for its own
    /// signature, and one for a group's.
    shown: HashMap<u64, Vec<Shown>>,
    by_age: BTreeMap<MemberId, VecDeque<u64>>,
    /// Those against whom the store has evidence of this epoch. One piece is enough, which bounds the store.
    caught: Option<BTreeSet<MemberId>>,
}

#[derive(Clone, PartialEq, Eq)]
struct Shown {
    by: MemberId,
    testimony: Testimony,
}

impl Witness {
    pub fn new(config: &Config) -> Self {
        let most_of_one = LEAST_OF_ONE.max(REMEMBERED / config.cluster.params().quorum() as usize);
        let (shown, by_age, caught) = Default::default();
        Self { fingerprints: Fingerprints::new(&config.seed), most_of_one, shown, by_age, caught }
    }

    /// Takes a signature that the quorum member `from` has shown in `instance`.
    pub fn see(
        &mut self,
        instance: &Instance,
        from: MemberId,
        signed: Signed,
        turn: &mut Turn<'_>,
    ) {
        let params = turn.host.config.cluster.params();
        let Some((step, testimony)) = Testimony::of(signed, params) else { return };
        let (key, new) = (self.fingerprints.of((instance, step)), Shown { by: from, testimony });
        let (mut shown, at) = (self.shown.remove(&key).unwrap_or_default(), (instance, step));
        let comparisons = shown.len() * (1 + new.signers().as_bytes().len() / 64);
        turn.output.work += COMPARISON * comparisons as u32;
        let is_kept = !shown.contains(&new) && self.confront(&mut shown, at, &new, turn) && {
            // Or a member could fill its place with a forgery before it signs in earnest.
            shown.retain(|old| !old.has_the_place_of(&new) || old.proved(at, turn).is_some());
            !shown.iter().any(|old| old.has_the_place_of(&new))
        };
        if is_kept {
            shown.reserve_exact(usize::from(shown.is_empty()));
            shown.push(new);
        }
        self.shown.extend((!shown.is_empty()).then_some((key, shown)));
        if is_kept {
            self.note(from, key);
        }
    }

    /// Holds `new` against what was shown before. Returns false if it turns out to be forged.
    fn confront(
        &mut self,
        shown: &mut Vec<Shown>,
        at @ (instance, step): (&Instance, Step),
        new: &Shown,
        turn: &mut Turn<'_>,
    ) -> bool {
        let caught = self.caught.get_or_insert_with(|| {
            let evidence = turn.store.disk.evidence();
            let current = evidence.iter().filter(|it| it.epoch == turn.host.epoch());
            current.flat_map(Evidence::ranks).collect()
        });
        let mut place = 0;
        while let Some(old) = shown.get(place) {
            let Some(culprit) = new.new_culprit(old, caught) else {
                place += 1;
                continue;
            };
            let Some(second) = new.proved(at, turn) else { return false };
            let Some(first) = old.proved(at, turn) else {
                shown.swap_remove(place);
                continue;
            };
            let (epoch, pair) = (turn.host.epoch(), [first, second]);
            let evidence = Evidence { epoch, instance: instance.clone(), step, pair };
            turn.hooks.observe(instance, Observation::Caught(&evidence));
            // A trial's victims are faulty by order, and only for as long as it lasts.
            if turn.hooks.is_on_trial(instance.name()) {
                break;
            }
            caught.extend(evidence.ranks());
            let id = turn.host.config.cluster.manifest().id_of(culprit);
            turn.store.keep_evidence(id.unwrap_or(culprit), evidence);
        }
        true
    }

    fn note(&mut self, from: MemberId, key: u64) {
        let own = self.by_age.entry(from).or_default();
        own.push_back(key);
        if own.len() > self.most_of_one
            && let Some(oldest) = own.pop_front()
            && let Some(mut shown) = self.shown.remove(&oldest)
        {
            shown.retain(|it| it.by != from);
            self.shown.extend((!shown.is_empty()).then_some((oldest, shown)));
        }
    }
}

impl Shown {
    fn signers(&self) -> &Signers {
        &self.testimony.signature.signers
    }

    fn is_own(&self) -> bool {
        self.signers().is_absent()
    }

    fn has_the_place_of(&self, other: &Self) -> bool {
        (self.by, self.is_own()) == (other.by, other.is_own())
    }

    /// A member that is not yet `caught`, and would have signed twice if both held.
    fn new_culprit(&self, other: &Self, caught: &BTreeSet<MemberId>) -> Option<MemberId> {
        let is_new = |member: &MemberId| !caught.contains(member);
        match (self.is_own(), other.is_own()) {
            _ if self.testimony.value == other.testimony.value => None,
            (true, true) => (self.by == other.by).then_some(self.by).filter(is_new),
            (true, false) => other.signers().contains(self.by).then_some(self.by).filter(is_new),
            (false, true) => other.new_culprit(self, caught),
            (false, false) => self.signers().shared_with(other.signers()).find(is_new),
        }
    }

    /// The testimony with its bitmap, if it holds. Blames whoever has shown it, if not.
    fn proved(
        &self,
        (instance, step): (&Instance, Step),
        turn: &mut Turn<'_>,
    ) -> Option<Testimony> {
        let (session, mut it) = (turn.host.session(instance.clone()).ok()?, self.testimony.clone());
        if self.is_own() {
            it.signature.signers =
                Signers::of([self.by], turn.host.config.cluster.params().quorum());
        }
        let holds =
            turn.with_notary(turn.host.members.start, |notary| it.holds(step, &session, notary));
        if !holds {
            turn.blame(instance, self.by, Offence::BadProof);
        }
        holds.then_some(it)
    }
}
