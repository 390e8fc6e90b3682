//! What a run of whole processes is asked to do, and under what conditions.

use std::time::Duration;

use quorate_adversary::{Adversary, Hoard};
use quorate_engine::Limits;
use quorate_protocol::{Agreement, Params};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::Scenario;

/// Many instances, or a log, or both, on the engines that the services run.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Workload {
    /// How many names are proposed.
    pub instances: u32,
    /// How many entries honest members append to the log.
    pub entries: u64,
    /// How many times an honest process crashes, and comes back with what it had synced.
    pub restarts: u32,
    /// How many times the members change.
    pub changes: u32,
    /// In place of those that the seed draws.
    pub conditions: Option<Conditions>,
}

/// How the cluster is set up and used.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Conditions {
    /// Δ.
    pub delta: Duration,
    /// The most that the network takes after GST. The rest of Δ is left for CPU and disk.
    pub delay: Duration,
    /// How many members share a process.
    pub members_per_process: u32,
    /// What each engine holds.
    pub limits: Limits,
    /// How many frames a link queues before it drops the oldest.
    pub link_frames: usize,
    /// Whether processes catch up. If not, the protocol must reach everyone by itself.
    pub catch_up: bool,
    /// Whether some members propose late, and some never.
    pub erratic: bool,
    /// When the first name is proposed, and the time from each to the next.
    pub pace: (Duration, Duration),
    /// What becomes of a process whose members have all crashed.
    pub outage: Outage,
    /// When those processes come back, and their members are honest again.
    pub recovery: Option<Duration>,
    /// Who appends to the log, and how.
    pub writing: Writing,
    /// The fewest blocks that a process keeps, though some keep a few more; `None` keeps all.
    pub retention: Option<usize>,
    /// Whether a party that crashes comes back with an empty disk half of the time.
    pub parties_lose_disks: bool,
    /// When the members change, and how.
    pub changing: Changing,
    /// Whether engines send before they persist, to test the tester.
    #[cfg(feature = "flaws")]
    pub send_before_persisting: bool,
}

/// The changes of the members.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Changing {
    /// When the first is due, and the time from each to the next. None begins before the last has ended.
    pub pace: (Duration, Duration),
    /// What each does, where that is possible; `None` draws any.
    pub kind: Option<ChangeKind>,
    /// Whether operators also apply rival changes and stale ones.
    pub careless: bool,
    /// Whether some honest hosts are switched off, and sleep through several changes.
    pub sleepers: bool,
    /// Whether clients bring another value to the members that are new in every other epoch.
    pub contrary: bool,
    /// The certificates that faulty leaders keep to themselves until the epoch is over.
    pub hoard: Option<Hoard>,
}

/// What a change does. Each also replaces faulty members that the next t has no room for.
#[derive(
    Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, strum::Display, strum::VariantArray,
)]
#[strum(serialize_all = "kebab-case")]
pub enum ChangeKind {
    /// Adds members, under new ids or ones that were given up.
    Add,
    /// Removes members from anywhere.
    Remove,
    /// Gives every member new keys, and keeps every disk.
    Rotate,
    /// Gives up to half of the quorum new keys and blank disks.
    RekeySome,
    /// The same for all of the quorum.
    RekeyAll,
    /// Replaces every member by one with a new id.
    ReplaceQuorum,
    /// Raises t, and adds the members that this takes.
    RaiseT,
    /// Lowers t.
    LowerT,
}

/// The log's writers.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Writing {
    /// How many honest members append, at most.
    pub members: u32,
    /// How many writers each of them has.
    pub writers_each: u32,
    /// The most entries in a request.
    pub request_entries: u64,
    /// How many requests a writer may have unanswered.
    pub window: u32,
    /// The longest that a writer rests after an answer.
    pub pause: Duration,
    /// The size of the entries that faulty members append, if not the same as everyone's.
    pub greed: Option<usize>,
}

impl Default for Writing {
    /// One writer, which appends one entry at a time.
    fn default() -> Self {
        let pause = Duration::ZERO;
        Self { members: 1, writers_each: 1, request_entries: 1, window: 1, pause, greed: None }
    }
}

impl Writing {
    /// About how long it takes to append `entries`.
    pub(crate) fn duration(&self, entries: u64, delta: Duration) -> Duration {
        let at_once = u64::from(self.members * self.writers_each * self.window).max(1);
        let turns = entries.div_ceil(at_once.saturating_mul(self.request_entries.max(1)));
        (delta * 5 + self.pause / 2).saturating_mul(turns.try_into().unwrap_or(u32::MAX))
    }
}

/// The ways in which a process can be down.
#[derive(Clone, Copy, Debug, PartialEq, Eq, strum::VariantArray)]
pub enum Outage {
    /// Its peers' connections are refused.
    Dead,
    /// They hang.
    Frozen,
    /// Its links work, but its members say nothing.
    Silent,
}

impl Default for Conditions {
    /// The services' defaults, with a process for each role of each member, and nothing amiss.
    fn default() -> Self {
        Self {
            delta: Duration::from_millis(200),
            delay: Duration::from_millis(100),
            members_per_process: 1,
            limits: Limits { open_instances: 16_384, open_instances_per_peer: 4096 },
            link_frames: usize::MAX,
            catch_up: true,
            erratic: false,
            pace: (Duration::ZERO, Duration::ZERO),
            outage: Outage::Dead,
            recovery: None,
            writing: Writing::default(),
            retention: None,
            parties_lose_disks: false,
            changing: Changing::default(),
            #[cfg(feature = "flaws")]
            send_before_persisting: false,
        }
    }
}

impl Workload {
    /// Under conditions that the seed draws.
    pub fn new(instances: u32, restarts: u32) -> Self {
        Self { instances, entries: 0, restarts, changes: 0, conditions: None }
    }

    pub(crate) fn conditions(&self, scenario: &Scenario) -> Conditions {
        self.conditions.unwrap_or_else(|| self.draw(scenario))
    }

    fn draw(&self, Scenario { params, adversary, seed, .. }: &Scenario) -> Conditions {
        let mut rng = ChaCha8Rng::seed_from_u64(*seed);
        rng.set_stream(u64::MAX - 2);
        let usual = Conditions::default();
        let mut drawn = Conditions {
            // Large clusters are packed, as they are in trials.
            members_per_process: rng.random_range(1..=3u32).max(params.n().div_ceil(32)),
            outage: [Outage::Dead, Outage::Frozen, Outage::Silent][rng.random_range(0..3)],
            ..usual
        };
        let is_tiny = rng.random();
        if is_tiny {
            drawn.limits.open_instances_per_peer = rng.random_range(1..=3);
        }
        // SyncBA's model has no room for a late member, a dropped frame or a busy process.
        if params.agreement() == Agreement::SyncBa {
            drawn.delta = 2 * usual.delta * drawn.members_per_process;
            drawn.delay = drawn.delta / 2;
            drawn.pace = (Duration::ZERO, drawn.delta.mul_f64(rng.random_range(0.5..4.0)));
            return drawn;
        }
        drawn.erratic = rng.random();
        drawn.pace.1 = usual.delta.mul_f64(rng.random_range(0.0..2.0f64).powi(4));
        if is_tiny && rng.random() {
            drawn.link_frames = rng.random_range(4..=16);
        }
        // A corruption restarts the honest members that share its victim's processes.
        let has_restarts = self.restarts > 0
            || (*adversary == Adversary::Dynamic && drawn.members_per_process > 1);
        drawn.catch_up = is_tiny || drawn.erratic || has_restarts || rng.random();
        if self.entries > 0 || self.changes > 0 {
            self.draw_for_the_log(params, &mut drawn, &mut rng);
        }
        if self.changes > 0 {
            self.draw_for_changes(&mut drawn, &mut rng);
        }
        drawn
    }

    /// Spreads the names over the changes, so that each change finds some open.
    fn draw_for_changes(&self, drawn: &mut Conditions, rng: &mut ChaCha8Rng) {
        let first = drawn.delta.mul_f64(rng.random_range(0.0..12.0));
        let spacing = drawn.delta.mul_f64(rng.random_range(0.0..60.0));
        let span = first + spacing * (self.changes - 1) + drawn.delta * 8;
        drawn.pace.1 = span.mul_f64(rng.random::<f64>().sqrt()) / self.instances.max(1);
        drawn.changing = Changing {
            pace: (first, spacing),
            kind: None,
            careless: rng.random(),
            sleepers: rng.random_ratio(1, 3),
            contrary: rng.random(),
            hoard: [Hoard::Commit, Hoard::Unanimous].get(rng.random_range(0..8)).copied(),
        };
    }

    fn draw_for_the_log(&self, params: &Params, drawn: &mut Conditions, rng: &mut ChaCha8Rng) {
        let members = rng.random_range(1..=params.n().min(8));
        let (writers_each, window) = (rng.random_range(1..=3), rng.random_range(1..=4));
        // About so many blocks, if there are entries enough: a few terms, or past a checkpoint.
        let blocks = if rng.random_ratio(1, 8) { 80 } else { rng.random_range(1..40) };
        drawn.writing = Writing {
            members,
            writers_each,
            request_entries: self
                .entries
                .div_ceil((members * writers_each * window * blocks).into()),
            window,
            // The longest let the log go idle in between.
            pause: drawn.delta.mul_f64(40.0 * rng.random::<f64>().powi(6)),
            greed: rng.random_ratio(1, 4).then_some(16 << 10),
        };
        drawn.retention = rng.random_ratio(1, 3).then(|| rng.random_range(0..8));
        drawn.parties_lose_disks = rng.random();
        // Its pages tell a process that has missed the last block how long the log is.
        drawn.catch_up = true;
    }
}
