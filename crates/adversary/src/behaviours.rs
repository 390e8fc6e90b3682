//! Which machine plays each role for each adversary.

use quorate_protocol::{MemberId, Role};
use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;

use crate::{
    Adversary, Coalition, Faulty, Hoard,
    bad_shares::BadShares,
    blocker::{EagerSender, LyingRelayer},
    byzantine::{Byzantine, Style},
    crash::Crashed,
    flood::Flood,
    honest::Honest,
    replay::Replay,
    twins::Twins,
    withhold::Withholder,
};

impl Coalition {
    /// The machine that plays `role` for the faulty `member`.
    pub fn machine(&self, role: Role, member: MemberId) -> Box<dyn Faulty> {
        let mut rng = ChaCha8Rng::seed_from_u64(self.seed);
        rng.set_stream(1 + 3 * u64::from(member) + role as u64);
        let byzantine = |style, rng| Byzantine::new(style, self.clone(), rng);
        match (self.adversary, role) {
            (_, Role::Quorum) if let Some(hoard) = self.hoard => match hoard {
                Hoard::Commit => Box::new(byzantine(Style::Hoarding, rng)),
                Hoard::Unanimous => Box::new(Crashed),
            },
            (Adversary::Censor, Role::Quorum) if self.is_for_block => {
                Box::new(byzantine(Style::Censoring, rng))
            }
            (Adversary::BadShares, Role::Quorum) if self.lies_only_as_leader() => {
                Box::new(byzantine(Style::Forging, rng))
            }
            (Adversary::Replay, Role::Quorum) if self.lies_only_as_leader() => {
                Box::new(byzantine(Style::Backdating, rng))
            }
            (Adversary::BadShares | Adversary::Replay, _) if self.lies_only_as_leader() => {
                Box::new(Honest::new(role))
            }
            (Adversary::Equivocate | Adversary::Dynamic, Role::Quorum) => {
                Box::new(byzantine(Style::Equivocating, rng))
            }
            (Adversary::Withhold, Role::Quorum) => Box::new(byzantine(Style::Withholding, rng)),
            (Adversary::Equivocate | Adversary::Withhold, _) => {
                Box::new(Withholder::new(role, rng))
            }
            (Adversary::BadShares, _) => Box::new(BadShares::new(role, self.clone(), rng)),
            (Adversary::Replay, Role::Quorum) => {
                let inner = Box::new(byzantine(Style::Backdating, rng.clone()));
                Box::new(Replay::new(role, inner, self.archive.clone(), rng))
            }
            (Adversary::Replay, _) => {
                Box::new(Replay::new(role, Box::new(Honest::new(role)), self.archive.clone(), rng))
            }
            (Adversary::Blocker, Role::Quorum) => Box::new(EagerSender::default()),
            (Adversary::Blocker, Role::Relayer) => Box::new(LyingRelayer::new(rng)),
            (Adversary::Flood, Role::Quorum) => Box::new(Flood::new(rng)),
            (Adversary::Twins, _) => Box::new(Twins::new(role, self.clone())),
            (Adversary::Censor, _) => Box::new(Honest::new(role)),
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
}
