//! Lies in what a process says about the log outside any machine: a party's batches, the
//! answers to a peer that is behind, and the steps that close an epoch.

use std::{iter, sync::Arc};

use quorate_crypto::{Notary, SecretKeys, Signature};
use quorate_protocol::{
    Cluster, Digest, Instance, MemberId, Message, Recipients, Role, Session, Statement,
    log::{Batch, CertifiedBlock, CertifiedHeader, Run, Tip, WriterId},
};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::{
    Adversary, Coalition, Invented,
    forgery::{falsify, forged_batch},
    motions::forged_motion,
};

/// Rewrites the mail of a faulty process, whose engine is an honest one.
pub struct Meddler {
    coalition: Coalition,
    cluster: Arc<Cluster>,
    notary: Notary,
    rng: ChaCha8Rng,
}

impl Meddler {
    /// One for all the processes of `coalition`.
    pub fn new(coalition: &Coalition, cluster: Arc<Cluster>) -> Self {
        let coalition = coalition.for_block(0);
        let rng = ChaCha8Rng::seed_from_u64(!coalition.seed);
        Self { coalition, notary: cluster.notary(), cluster, rng }
    }

    /// Adds a member that was honest until now.
    pub fn corrupt(&self, secret: SecretKeys) {
        self.coalition.corrupt(secret);
    }

    /// What goes out in place of `message` about the block at `height`, from a process whose log
    /// ends with `last`. `None` leaves it as it is.
    pub fn rewrite(
        &mut self,
        (height, from, to): (u64, MemberId, &Recipients),
        message: &Message,
        last: Option<&CertifiedBlock>,
    ) -> Option<Vec<Invented>> {
        let adversary = self.coalition.adversary;
        let (height, message) = match message.clone() {
            _ if adversary == Adversary::Censor || self.keeps_its_cover() => return None,
            Message::Batch { by: Role::Party, batch } => {
                let tip = last.map_or_else(Tip::default, |last| Tip::after(*last.block.header()));
                let letters = self.misdirect(batch, to, &tip)?.into_iter();
                let letter = |(to, batch)| {
                    let message = Message::Batch { by: Role::Party, batch };
                    Invented { instance: Instance::block(height), to, message }
                };
                return Some(letters.map(letter).collect());
            }
            Message::Logged { by: Role::Quorum, role, mut block } => {
                let height = match (adversary, self.rng.random_range(0..3)) {
                    (_, 0) => return None,
                    (Adversary::BadShares, 1) => {
                        falsify(&mut block, &mut self.rng);
                        height
                    }
                    (Adversary::Replay, 1) => height + 1,
                    _ => return Some(Vec::new()),
                };
                (height, Message::Logged { by: Role::Quorum, role, block })
            }
            Message::Extent { role, .. } => {
                // A true header as the horizon would have the peer skip blocks that others keep.
                let mut horizon = last.filter(|_| self.rng.random()).cloned();
                if adversary == Adversary::BadShares {
                    horizon.iter_mut().for_each(|horizon| falsify(horizon, &mut self.rng));
                }
                let horizon = horizon.map(|horizon| Box::new(horizon.certified_header()));
                (self.claimed_height(height), Message::Extent { role, horizon })
            }
            Message::Motion { by, motion } => {
                let motion = match (adversary, self.rng.random_range(0..3)) {
                    (_, 0) => return None,
                    (Adversary::BadShares, _) => forged_motion(*motion, &mut self.rng),
                    (Adversary::Replay, _) => {
                        self.coalition.archive.motion(&mut self.rng, Some(&motion))?
                    }
                    _ => return Some(Vec::new()),
                };
                (height, Message::Motion { by, motion: Box::new(motion) })
            }
            Message::Closing { decided, .. } => match (adversary, self.rng.random_range(0..3)) {
                (_, 0) => return None,
                (Adversary::BadShares, _) => {
                    (height, Message::Closing { decided, share: Signature(self.rng.random()) })
                }
                (Adversary::Replay, _) => (height + 1, message.clone()),
                (Adversary::Withhold, _) => return Some(Vec::new()),
                _ => (height, self.close_on_another_set(height, from)?),
            },
            _ => return None,
        };
        let to = to.iter().next()?;
        Some(vec![Invented { instance: Instance::block(height), to, message }])
    }

    fn keeps_its_cover(&self) -> bool {
        matches!(self.coalition.adversary, Adversary::BadShares | Adversary::Replay)
            && self.coalition.lies_only_as_leader()
    }

    /// How long it says that a log of `height` blocks is.
    pub fn claimed_height(&mut self, height: u64) -> u64 {
        [0, height, height.saturating_add(1), u64::MAX][self.rng.random_range(0..4)]
    }

    /// Withholds the blocks of a page, or only the last; spoils one; or claims to have dropped them.
    pub fn falsify_blocks(
        &mut self,
        blocks: &mut Vec<CertifiedBlock>,
        horizon: &mut Option<CertifiedHeader>,
    ) {
        let Some(mut last) = blocks.pop() else { return };
        match self.rng.random_range(0..5) {
            0 => {}
            1 => blocks.clear(),
            2 => *blocks = vec![last],
            3 => (*horizon, *blocks) = (Some(last.certified_header()), Vec::new()),
            _ => {
                falsify(&mut last, &mut self.rng);
                blocks.push(last);
            }
        }
    }

    /// A good signature on a set of names that nobody has decided.
    fn close_on_another_set(&mut self, height: u64, from: MemberId) -> Option<Message> {
        let session = Session::new(Arc::clone(&self.cluster), Instance::block(height)).ok()?;
        let (secret, decided) = (self.coalition.key_of(from)?, Digest(self.rng.random()));
        let share = session.sign(&self.notary, &secret, Statement::Close(decided))?;
        Some(Message::Closing { decided, share })
    }

    /// Who gets which batch, where an honest party would give `batch` to `to`.
    fn misdirect(
        &mut self,
        batch: Batch,
        to: &Recipients,
        tip: &Tip,
    ) -> Option<Vec<(MemberId, Batch)>> {
        let quorum = self.cluster.params().quorum();
        let leader = tip.leader(quorum);
        to.iter().any(|member| member == leader).then_some(())?;
        let others = (0..quorum).filter(|member| *member != leader);
        Some(match self.coalition.adversary {
            Adversary::Withhold => others.map(|member| (member, batch.clone())).collect(),
            // Too few to replace the leader, though their clocks start.
            Adversary::Blocker => {
                let few = others.take(self.cluster.params().t() as usize);
                few.map(|member| (member, batch.clone())).collect()
            }
            Adversary::Equivocate | Adversary::Twins | Adversary::Dynamic => {
                let both = [self.sign_another(&batch, tip.height())?, batch];
                (0..quorum).map(|member| (member, both[member as usize % 2].clone())).collect()
            }
            Adversary::BadShares => vec![(leader, forged_batch(&batch, &mut self.rng)?)],
            Adversary::Replay => {
                let old = self.coalition.archive.batches();
                self.coalition.archive.keep_batch(&batch);
                let own =
                    old.into_iter().filter(|old| old.summary().member == batch.summary().member);
                own.chain([batch.clone()]).map(|batch| (leader, batch)).collect()
            }
            Adversary::Flood => {
                let seen = u64::MAX >> self.rng.random_range(0..64);
                let early = self.sign_another(&batch, seen)?;
                others.map(|member| (member, early.clone())).chain([(leader, batch)]).collect()
            }
            _ => return None,
        })
    }

    /// Another batch of the same member, which claims to have `seen` so many blocks.
    fn sign_another(&self, batch: &Batch, seen: u64) -> Option<Batch> {
        let session = Session::new(Arc::clone(&self.cluster), Instance::block(seen)).ok()?;
        let secret =
            self.coalition.key_of(self.cluster.manifest().rank_of(batch.summary().member)?)?;
        let run = Run { writer: WriterId::of("another"), sequence: 0, count: 1 };
        Batch::sign(&[run], iter::once(&b"another"[..]), &session, &secret, &self.notary)
    }
}
