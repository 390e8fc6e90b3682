//! The faulty members of one instance, acting as one.

use std::{collections::BTreeSet, sync::Arc};

use parking_lot::Mutex;
use quorate_crypto::{SecretKeys, Signature};
use quorate_protocol::{Context, MemberId, Message, Role, Statement, Value};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::{
    Adversary, Archive, Faulty,
    bad_shares::BadShares,
    blocker::{EagerSender, LyingRelayer},
    crash::Crashed,
    dossier::Dossier,
    flood::Flood,
    puppet::Puppet,
    replay::Replay,
    rogue::{Rogue, Style},
    twins::Twins,
    withhold::Miser,
};

/// Pools the victims' keys and knowledge. Clones are the same coalition.
#[derive(Clone)]
pub struct Coalition {
    adversary: Adversary,
    seed: u64,
    archive: Archive,
    pooled: Arc<Mutex<Pooled>>,
}

struct Pooled {
    victims: BTreeSet<MemberId>,
    keys: Vec<SecretKeys>,
    dossier: Dossier,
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
        let pooled = Pooled { victims, keys, dossier: Dossier::default(), last_proposal: None };
        Self { adversary, seed, archive: Archive::default(), pooled: Arc::new(Mutex::new(pooled)) }
    }

    /// Lets `replay` draw on, and add to, what was seen in other instances.
    #[must_use]
    pub fn with_archive(self, archive: Archive) -> Self {
        Self { archive, ..self }
    }

    /// Adds a member that was honest until now.
    pub fn enlist(&self, secret: SecretKeys) {
        let mut pooled = self.pooled.lock();
        pooled.victims.insert(secret.member());
        pooled.keys.push(secret);
    }

    /// The machine that plays `role` for the faulty `member`.
    pub fn machine(&self, role: Role, member: MemberId) -> Box<dyn Faulty> {
        let mut rng = ChaCha8Rng::seed_from_u64(self.seed);
        rng.set_stream(1 + 3 * u64::from(member) + role as u64);
        let rogue = |style, rng| Rogue::new(style, self.clone(), rng);
        match (self.adversary, role) {
            (Adversary::Equivocate | Adversary::Dynamic, Role::Quorum) => {
                Box::new(rogue(Style::TwoFaced, rng))
            }
            (Adversary::Withhold, Role::Quorum) => Box::new(rogue(Style::Secretive, rng)),
            (Adversary::Equivocate | Adversary::Withhold, _) => Box::new(Miser::new(role, rng)),
            (Adversary::BadShares, _) => Box::new(BadShares::new(role, self.clone(), rng)),
            (Adversary::Replay, Role::Quorum) => {
                let inner = Box::new(rogue(Style::Backdating, rng.clone()));
                Box::new(Replay::new(role, inner, self.archive.clone(), rng))
            }
            (Adversary::Replay, _) => {
                Box::new(Replay::new(role, Box::new(Puppet::new(role)), self.archive.clone(), rng))
            }
            (Adversary::Blocker, Role::Quorum) => Box::new(EagerSender::default()),
            (Adversary::Blocker, Role::Relayer) => Box::new(LyingRelayer::new(rng)),
            (Adversary::Flood, Role::Quorum) => Box::new(Flood::new(rng)),
            (Adversary::Twins, _) => Box::new(Twins::new(role, self.clone())),
            (
                Adversary::Crash
                | Adversary::CrashLeaders
                | Adversary::Blocker
                | Adversary::Flood
                | Adversary::Dynamic,
                _,
            ) => Box::new(Crashed),
        }
    }

    /// A choice among `options` that all victims make alike, for each `topic`.
    pub(crate) fn agreed(&self, topic: u64, options: u32) -> u32 {
        ChaCha8Rng::seed_from_u64(self.seed ^ (topic + 1).rotate_left(32)).random_range(0..options)
    }

    pub(crate) fn includes(&self, member: MemberId) -> bool {
        self.pooled.lock().victims.contains(&member)
    }

    pub(crate) fn observe(&self, from: MemberId, message: &Message, cx: &Context<'_>) {
        self.pooled.lock().dossier.observe(from, message, cx);
    }

    /// The combined signature on `statement`, if seen, or if the shares seen and the keys held suffice.
    pub(crate) fn forge(&self, statement: Statement, cx: &Context<'_>) -> Option<Signature> {
        let Pooled { keys, dossier, .. } = &mut *self.pooled.lock();
        dossier.forge(statement, keys, cx)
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

    /// The value that a faulty leader last proposed, which `value` replaces if there is one.
    pub(crate) fn swap_proposal(&self, value: Option<Value>) -> Option<Value> {
        let last = &mut self.pooled.lock().last_proposal;
        std::mem::replace(last, value.or(*last))
    }
}
