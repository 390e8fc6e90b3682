//! The failure detector: who has lately been unreachable, or missed a turn.

use std::{collections::BTreeMap, mem, ops::Range, time::Duration};

use quorate_protocol::{Absent, Duty, Hosting, Kind, MemberId, Message, Process, Role};

use crate::{host::Config, io::LinkNews};

const PROBE_EVERY: Duration = Duration::from_secs(2);
/// How long a peer may answer no probe and send nothing.
const PROBE_TIMEOUT: Duration = Duration::from_secs(5);
/// Probes keep a link open to each peer. With more peers than this, only traffic shows who is down.
const MOST_PROBED: usize = 64;
/// A peer whose link flaps changes the advice at most this often.
const HOLD_DOWN: Duration = Duration::from_secs(1);
/// After its second lapse a leader is passed over for a view's time, and twice as long after each more.
const PENALTY_ROUNDS: u32 = 12;
const LONGEST_PENALTY: Duration = Duration::from_secs(600);
/// Lapses further apart than this do not add up.
const FORGIVEN_AFTER: Duration = Duration::from_secs(1800);

pub(crate) struct Absences {
    hosting: Hosting,
    me: Process,
    t: usize,
    delta: Duration,
    probed: Vec<Process>,
    next_probe: Duration,
    /// When each peer that has not been heard from since was first probed.
    unanswered: BTreeMap<Process, Duration>,
    lapses: BTreeMap<Subject, Lapse>,
    advice: Absent,
    /// When the advice next changes.
    review: Option<Duration>,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Subject {
    Process(Process),
    Member(Duty, MemberId),
}

#[derive(Clone, Copy, Default)]
struct Lapse {
    count: u32,
    heard_since: bool,
    /// It is trusted again once it has been heard from, and no sooner than this.
    until: Duration,
}

impl Lapse {
    fn holds(&self, now: Duration) -> bool {
        !self.heard_since || now < self.until
    }
}

impl Absences {
    pub fn new(config: &Config) -> Self {
        let Config { ref hosting, process: me, delta, .. } = *config;
        // Only the quorum waits for anyone: for the quorum, and for relayers.
        let awaited = hosting.processes(Role::Quorum).chain(hosting.processes(Role::Relayer));
        let mut probed: Vec<_> = awaited.filter(|peer| *peer != me).take(MOST_PROBED + 1).collect();
        if me.role != Role::Quorum || probed.len() > MOST_PROBED {
            probed = Vec::new();
        }
        Self {
            hosting: hosting.clone(),
            me,
            t: config.cluster.params().t() as usize,
            delta,
            probed,
            next_probe: PROBE_EVERY,
            unanswered: BTreeMap::new(),
            lapses: BTreeMap::new(),
            advice: Absent::default(),
            review: None,
        }
    }

    pub fn advice(&self) -> &Absent {
        &self.advice
    }

    pub fn on_link(&mut self, peer: Process, news: LinkNews, now: Duration) {
        match news {
            LinkNews::Broken => self.lapse(Subject::Process(peer), now),
            // Probes open a new link at once. Without them, nothing would end the absence.
            LinkNews::Abandoned if self.probed.contains(&peer) => {}
            _ => self.on_sign_of_life(peer, now),
        }
    }

    pub fn on_sign_of_life(&mut self, peer: Process, now: Duration) {
        self.unanswered.remove(&peer);
        self.hear(Subject::Process(peer), now);
    }

    pub fn on_message(&mut self, member: MemberId, message: &Message, now: Duration) {
        let duty = match message.sender() {
            Role::Quorum => Duty::Lead,
            Role::Relayer => Duty::Relay,
            Role::Party => return,
        };
        self.hear(Subject::Member(duty, member), now);
        if message.kind() == Kind::Input {
            self.on_input(member, now);
        }
    }

    pub fn on_input(&mut self, member: MemberId, now: Duration) {
        self.hear(Subject::Member(Duty::Propose, member), now);
    }

    pub fn on_missed(&mut self, duty: Duty, member: MemberId, now: Duration) {
        // A process that runs knows that its own members can lead.
        if duty != Duty::Lead || !self.hosting.members(self.me).contains(&member) {
            self.lapse(Subject::Member(duty, member), now);
        }
    }

    /// The peers to probe now.
    pub fn probe(&mut self, now: Duration) -> Vec<Process> {
        if now < self.next_probe {
            return Vec::new();
        }
        self.next_probe = now + PROBE_EVERY;
        for peer in self.probed.clone() {
            if now >= *self.unanswered.entry(peer).or_insert(now) + PROBE_TIMEOUT {
                self.lapse(Subject::Process(peer), now);
            }
        }
        self.probed.clone()
    }

    /// Brings the advice up to date, and returns whether it names anyone new.
    pub fn review(&mut self, now: Duration) -> bool {
        if self.review.is_none_or(|review| now < review) {
            return false;
        }
        let penalized = self.lapses.values().filter(|lapse| lapse.heard_since && now < lapse.until);
        self.review = penalized.map(|lapse| lapse.until).min();
        let mut down = self.down(Duty::Lead, Role::Quorum, now);
        let idle = down.iter().map(|(_, member)| (Duty::Propose, *member)).collect::<Vec<_>>();
        down.extend(idle);
        down.extend(self.down(Duty::Relay, Role::Relayer, now));
        down.extend(self.lapsed(now).filter_map(|subject| match subject {
            Subject::Member(Duty::Propose, member) => Some((Duty::Propose, member)),
            _ => None,
        }));
        let former = mem::replace(&mut self.advice, down.into_iter().collect());
        self.advice.exceeds(&former)
    }

    pub fn next_turn(&self) -> Option<Duration> {
        self.review.into_iter().chain((!self.probed.is_empty()).then_some(self.next_probe)).min()
    }

    /// If more than t seem down, it is likelier that this process is cut off, and it names nobody.
    fn down(&self, duty: Duty, role: Role, now: Duration) -> Vec<(Duty, MemberId)> {
        let members = |subject| -> Range<MemberId> {
            match subject {
                Subject::Process(peer) if peer.role == role => self.hosting.members(peer),
                Subject::Member(missed, member) if missed == duty => member..member + 1,
                _ => 0..0,
            }
        };
        let mut down: Vec<_> = self.lapsed(now).flat_map(members).map(|id| (duty, id)).collect();
        down.sort_unstable();
        down.dedup();
        if down.len() > self.t { Vec::new() } else { down }
    }

    fn lapsed(&self, now: Duration) -> impl Iterator<Item = Subject> + '_ {
        self.lapses.iter().filter(move |(_, lapse)| lapse.holds(now)).map(|(subject, _)| *subject)
    }

    fn lapse(&mut self, subject: Subject, now: Duration) {
        let is_party = matches!(subject, Subject::Process(peer) if peer.role == Role::Party);
        let last = self.lapses.get(&subject).copied();
        // The instances that were in flight all report the same lapse.
        if self.me.role != Role::Quorum || is_party || last.is_some_and(|last| last.holds(now)) {
            return;
        }
        let recent = last.filter(|last| now < last.until + FORGIVEN_AFTER);
        let count = recent.map_or(0, |last| last.count).saturating_add(1);
        let penalty = match (subject, count.checked_sub(2)) {
            (Subject::Process(_), _) => HOLD_DOWN,
            // A late input is no offence, and a relayer may only have lacked a backer.
            (Subject::Member(Duty::Propose | Duty::Relay, _), _) | (_, None) => Duration::ZERO,
            (_, Some(repeats)) => self.delta.saturating_mul(PENALTY_ROUNDS << repeats.min(24)),
        };
        let until = now + penalty.min(LONGEST_PENALTY);
        self.lapses.insert(subject, Lapse { count, heard_since: false, until });
        self.review = Some(now);
    }

    fn hear(&mut self, subject: Subject, now: Duration) {
        if let Some(lapse) = self.lapses.get_mut(&subject).filter(|lapse| !lapse.heard_since) {
            lapse.heard_since = true;
            self.review = Some(now);
        }
    }
}
