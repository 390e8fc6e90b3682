//! The faulty members of one instance, acting as one.

use std::{collections::BTreeSet, sync::Arc};

use parking_lot::Mutex;
use quorate_crypto::{Combined, SecretKeys, Signature};
use quorate_protocol::{Context, Inputs, MemberId, Message, Statement, Value};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::{Adversary, Archive, Hoard, bitmaps::sum_of, rivals::Rivals, seen::Seen};

/// Pools the victims' keys and knowledge. Clones are the same coalition.
#[derive(Clone)]
pub struct Coalition {
    pub(crate) adversary: Adversary,
    pub(crate) seed: u64,
    /// The same in every block of the log.
    lasting_seed: u64,
    /// Whether its instance is a block of the log.
    pub(crate) is_for_block: bool,
    pub(crate) archive: Archive,
    pub(crate) rivals: Rivals,
    pub(crate) hoard: Option<Hoard>,
    pooled: Arc<Mutex<Pooled>>,
}

struct Pooled {
    victims: BTreeSet<MemberId>,
    keys: Vec<SecretKeys>,
    seen: Seen,
    last_proposal: Option<Value>,
}

impl Coalition {
    /// A coalition for one instance. `keys` are those of the victims' that it can read: all of them
    /// in the simulator, and those of one process in a trial.
    pub fn new(
        adversary: Adversary,
        victims: Vec<MemberId>,
        keys: Vec<SecretKeys>,
        seed: u64,
    ) -> Self {
        let victims = victims.into_iter().collect();
        let pooled = Pooled { victims, keys, seen: Seen::default(), last_proposal: None };
        let (archive, rivals, hoard) = Default::default();
        let pooled = Arc::new(Mutex::new(pooled));
        Self {
            adversary,
            seed,
            lasting_seed: seed,
            is_for_block: false,
            archive,
            rivals,
            hoard,
            pooled,
        }
    }

    /// The same victims, keys and archive, as the coalition for the log's block at `height`.
    #[must_use]
    pub fn for_block(&self, height: u64) -> Self {
        let Pooled { victims, keys, .. } = &*self.pooled.lock();
        let seed = self.seed ^ height.wrapping_mul(0x9e37_79b9_7f4a_7c15);
        let fresh =
            Self::new(self.adversary, victims.iter().copied().collect(), keys.clone(), seed);
        let (lasting_seed, archive) = (self.lasting_seed, self.archive.clone());
        Self { lasting_seed, is_for_block: true, archive, ..fresh }
    }

    /// Lets `replay` draw on, and add to, what was seen in other instances.
    #[must_use]
    pub fn with_archive(self, archive: Archive) -> Self {
        Self { archive, ..self }
    }

    /// Tells it what a quorum of `quorum` members proposes: `inputs`, drawn with `seed`. Until then
    /// it expects bits.
    #[must_use]
    pub fn against(self, inputs: Inputs, value_bytes: u32, quorum: u32, seed: u64) -> Self {
        Self { rivals: Rivals::against(inputs, value_bytes, quorum, seed), ..self }
    }

    /// Has its quorum members go for `hoard`, if any, in place of what they would do.
    #[must_use]
    pub fn hoarding(self, hoard: Option<Hoard>) -> Self {
        Self { hoard, ..self }
    }

    /// Adds a member that was honest until now.
    pub fn corrupt(&self, secret: SecretKeys) {
        let mut pooled = self.pooled.lock();
        pooled.victims.insert(secret.member());
        pooled.keys.push(secret);
    }

    /// A choice among `options` that all victims make alike, for each `topic`.
    pub(crate) fn agreed(&self, topic: u64, options: u32) -> u32 {
        ChaCha8Rng::seed_from_u64(self.seed ^ (topic + 1).rotate_left(32)).random_range(0..options)
    }

    /// Whether it saves its lies for the blocks that it proposes. A member that is caught is not
    /// heard for a while, so this holds for the whole log or not at all.
    pub(crate) fn lies_only_as_leader(&self) -> bool {
        self.is_for_block && ChaCha8Rng::seed_from_u64(self.lasting_seed.rotate_left(16)).random()
    }

    pub(crate) fn key_of(&self, member: MemberId) -> Option<SecretKeys> {
        self.pooled.lock().keys.iter().find(|secret| secret.member() == member).cloned()
    }

    pub(crate) fn includes(&self, member: MemberId) -> bool {
        self.pooled.lock().victims.contains(&member)
    }

    pub(crate) fn observe(&self, from: MemberId, message: &Message, cx: &Context<'_>) {
        self.pooled.lock().seen.observe(from, message, cx);
    }

    /// The combined signature on `statement`, if seen, or if the shares seen and the keys held suffice.
    pub(crate) fn combine(&self, statement: Statement, cx: &Context<'_>) -> Option<Combined> {
        let Pooled { keys, seen, .. } = &mut *self.pooled.lock();
        seen.combine(statement, keys, cx)
    }

    /// With own keys, what the keys held can sign by themselves: see [`sum_of`].
    pub(crate) fn sign_alone(&self, statement: Statement, cx: &Context<'_>) -> Option<Combined> {
        sum_of(&self.pooled.lock().keys, statement, cx)
    }

    /// The next victim's share, round the circle of keys held. If all do so, their errors cancel in a sum.
    pub(crate) fn neighbours_share(
        &self,
        statement: Statement,
        cx: &Context<'_>,
    ) -> Option<Signature> {
        let keys = &self.pooled.lock().keys;
        let own = keys.iter().position(|secret| secret.member() == cx.me())?;
        let neighbour = keys.get((own + 1) % keys.len()).filter(|_| keys.len() > 1)?;
        cx.session.sign(cx.notary, neighbour, statement)
    }

    /// The side that a faulty leader last proposed, which `value` replaces if there is one.
    pub(crate) fn swap_proposal(&self, value: Option<Value>) -> Option<Value> {
        let last = &mut self.pooled.lock().last_proposal;
        std::mem::replace(last, value.or(*last))
    }
}
