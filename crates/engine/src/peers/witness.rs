//! Catching members that sign twice at one step, in clusters with own keys.
//!
//! It remembers the latest signatures that each member has shown, unchecked, and checks two only
//! when they conflict. A member can push out, or spoil, only what it has shown itself.

use std::collections::{BTreeMap, BTreeSet, HashMap, VecDeque};

use quorate_protocol::{Evidence, Instance, MemberId, Offence, Signed, Step, Testimony};

use crate::{fingerprint::Fingerprints, hooks::Observation, host::Config, turn::Turn};

/// How many signatures it remembers, in equal parts for the quorum's members.
const REMEMBERED: usize = 8192;
const LEAST_OF_ONE: usize = 32;
/// At one step a member shows its own signature, and perhaps a group's.
const MOST_OF_ONE_AT_A_STEP: usize = 2;

pub(crate) struct Witness {
    fingerprints: Fingerprints,
    most_of_one: usize,
    /// By the fingerprint of the instance and the step, each with who showed it.
    shown: HashMap<u64, Vec<(MemberId, Testimony)>>,
    by_age: BTreeMap<MemberId, VecDeque<u64>>,
    /// Those against whom the store has evidence. One piece is enough, which bounds the store.
    caught: Option<BTreeSet<MemberId>>,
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
        let Some((step, testimony)) = Testimony::of(signed, from, params) else { return };
        let key = self.fingerprints.of((instance, step));
        let mut shown = self.shown.remove(&key).unwrap_or_default();
        let is_kept = !shown.iter().any(|(_, known)| *known == testimony)
            && self.confront(&mut shown, (instance, step), (from, &testimony), turn)
            && shown.iter().filter(|(by, _)| *by == from).count() < MOST_OF_ONE_AT_A_STEP;
        if is_kept {
            shown.reserve_exact(usize::from(shown.is_empty()));
            shown.push((from, testimony));
        }
        self.shown.extend((!shown.is_empty()).then_some((key, shown)));
        if is_kept {
            self.note(from, key);
        }
    }

    /// Holds `new` against what was shown before. Returns false if it turns out to be forged.
    fn confront(
        &mut self,
        shown: &mut Vec<(MemberId, Testimony)>,
        (instance, step): (&Instance, Step),
        (from, new): (MemberId, &Testimony),
        turn: &mut Turn<'_>,
    ) -> bool {
        let caught = self.caught.get_or_insert_with(|| {
            turn.store.disk.evidence().iter().flat_map(Evidence::culprits).collect()
        });
        loop {
            let conflict = shown.iter().enumerate().find_map(|(place, (_, old))| {
                Some((place, new.in_conflict_with(old).find(|it| !caught.contains(it))?))
            });
            let Some((place, culprit)) = conflict else { return true };
            if !holds((instance, step), from, new, turn) {
                return false;
            }
            let (by, old) = shown[place].clone();
            if !holds((instance, step), by, &old, turn) {
                shown.remove(place);
                continue;
            }
            let evidence = Evidence { instance: instance.clone(), step, pair: [old, new.clone()] };
            turn.hooks.observe(instance, Observation::Caught(&evidence));
            // A trial's victims are faulty by order, and only for as long as it lasts.
            if turn.hooks.is_on_trial(instance.name()) {
                return true;
            }
            caught.extend(evidence.culprits());
            turn.store.keep_evidence(culprit, evidence);
        }
    }

    fn note(&mut self, from: MemberId, key: u64) {
        let own = self.by_age.entry(from).or_default();
        own.push_back(key);
        if own.len() > self.most_of_one
            && let Some(oldest) = own.pop_front()
            && let Some(mut shown) = self.shown.remove(&oldest)
        {
            shown.retain(|(by, _)| *by != from);
            self.shown.extend((!shown.is_empty()).then_some((oldest, shown)));
        }
    }
}

/// Blames whoever has shown it, if not.
fn holds(
    (instance, step): (&Instance, Step),
    by: MemberId,
    it: &Testimony,
    turn: &mut Turn<'_>,
) -> bool {
    let Ok(session) = turn.host.session(instance.clone()) else { return false };
    let holds =
        turn.with_notary(turn.host.members.start, |notary| it.holds(step, &session, notary));
    if !holds {
        turn.blame(instance, by, Offence::BadProof);
    }
    holds
}
