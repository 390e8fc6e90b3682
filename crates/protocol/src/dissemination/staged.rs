//! Phases in series: the paper's `QABQuorum`, under `StartQuorumSync` or `StartQuorumAsync`.

use std::collections::BTreeSet;

use quorate_committees::{CommitteeId, Phase};
use quorate_crypto::MemberId;

use super::{acknowledged::Acknowledged, backers_needed};
use crate::{Certificate, Context, Duty, Message, Note, PlanKind, Timer};

/// A phase takes four delays.
const PHASE_ROUNDS: u32 = 4;
/// Fetching bytes takes two more, and three before that if the first source fails.
const FETCH_ROUNDS: u32 = 5;

#[derive(Debug)]
pub(super) struct Staged {
    certificate: Certificate,
    phase: u8,
    /// The committees of later openings that were asked ahead of their phase.
    asked_early: BTreeSet<CommitteeId>,
    acknowledged: Acknowledged,
    has_sought_backers: bool,
    done: bool,
}

type Reported = BTreeSet<CommitteeId>;

fn phases<'a>(cx: &Context<'a>) -> &'a [Phase] {
    &cx.session.cluster().plan().phases
}

/// The paper begins each phase afresh, and takes no advice; the other plans keep what they learn.
fn is_cumulative(cx: &Context<'_>) -> bool {
    cx.params().plan() != PlanKind::Paper
}

fn committees(phase: u8, cx: &Context<'_>) -> impl Iterator<Item = CommitteeId> + use<> {
    let count = phases(cx).get(usize::from(phase)).map_or(0, Phase::committees);
    (0..count).map(move |index| CommitteeId { phase, index })
}

fn is_opening(phase: u8, cx: &Context<'_>) -> bool {
    phases(cx).get(usize::from(phase)).is_some_and(Phase::is_opening)
}

fn has_no_relayer(committee: CommitteeId, cx: &Context<'_>) -> bool {
    cx.session.relayer(committee).is_some_and(|relayer| cx.absent.contains(Duty::Relay, relayer))
}

impl Staged {
    pub fn start(certificate: Certificate, cx: &mut Context<'_>) -> Self {
        let acknowledged = Acknowledged::nobody(cx.params().n());
        let mut staged = Self {
            certificate,
            phase: 0,
            asked_early: BTreeSet::new(),
            acknowledged,
            has_sought_backers: false,
            done: false,
        };
        staged.begin(0, &Reported::new(), cx);
        staged.avoid_the_absent(&Reported::new(), cx);
        staged
    }

    pub fn is_done(&self) -> bool {
        self.done
    }

    pub fn on_overdue(&mut self, phase: u8, reported: &Reported, cx: &mut Context<'_>) {
        if phase != self.phase {
            return;
        }
        // A later relayer is likelier to have lacked backers than to have failed.
        if phase == 0 && is_opening(phase, cx) {
            let silent = committees(phase, cx).filter(|each| !reported.contains(each));
            for relayer in silent.filter_map(|committee| cx.session.relayer(committee)) {
                cx.note(Note::Missed(Duty::Relay, relayer));
            }
        }
        if self.is_last(cx) {
            return if self.has_sought_backers {
                self.write_to_some(cx)
            } else {
                self.seek_backers(cx)
            };
        }
        // StartQuorumSync: the guess was too low, so try the next.
        self.begin(phase + 1, reported, cx);
        self.avoid_the_absent(reported, cx);
    }

    pub fn on_report(
        &mut self,
        committee: CommitteeId,
        missing: &[MemberId],
        cx: &mut Context<'_>,
    ) {
        // QABQuorum: a completed committee is acknowledged.
        if committee.phase == self.phase || is_cumulative(cx) {
            self.acknowledged.add(committee, missing, cx);
            self.finish_if_few_remain(cx);
        }
    }

    /// Departure: does at once what it would do after waiting for members that it takes for down.
    pub fn avoid_the_absent(&mut self, reported: &Reported, cx: &mut Context<'_>) {
        while !self.done && is_cumulative(cx) {
            if self.lacks_backers(self.phase, cx) {
                return self.finish(cx);
            }
            let next = match is_opening(self.phase, cx) {
                true => self.try_later_openings(reported, cx),
                false => (committees(self.phase, cx).any(|each| has_no_relayer(each, cx)))
                    .then_some(self.phase + 1),
            };
            match next.filter(|_| !self.is_last(cx)) {
                Some(next) => self.begin(next, reported, cx),
                None => return,
            }
        }
    }

    /// Asks the next relayer of each range whose relayer is down. Returns the phase to go to, if
    /// that cannot help some range.
    fn try_later_openings(&mut self, reported: &Reported, cx: &mut Context<'_>) -> Option<u8> {
        for mut committee in committees(self.phase, cx) {
            while has_no_relayer(committee, cx) && !self.is_range_served(committee, reported, cx) {
                committee.phase += 1;
                if !is_opening(committee.phase, cx) || self.lacks_backers(committee.phase, cx) {
                    return Some(committee.phase);
                }
                if self.asked_early.insert(committee) {
                    self.ask(committee, cx);
                }
            }
        }
        None
    }

    /// Whether too few senders are up for the relayers of `phase` to obey. A lone sender always
    /// counts as too few: n direct writes cost less than a phase.
    fn lacks_backers(&self, phase: u8, cx: &Context<'_>) -> bool {
        let cluster = cx.session.cluster();
        let down = cx.absent.members(Duty::Lead).filter(|member| cx.session.is_sender(*member));
        let down = down.count() as u32;
        down > 0 && cluster.plan().senders - down < backers_needed(phase, cluster).max(2)
    }

    fn is_last(&self, cx: &Context<'_>) -> bool {
        usize::from(self.phase) + 1 >= phases(cx).len()
    }

    fn begin(&mut self, phase: u8, reported: &Reported, cx: &mut Context<'_>) {
        self.phase = phase;
        if phase > 0 && !is_cumulative(cx) {
            self.acknowledged = Acknowledged::nobody(cx.params().n());
        }
        cx.note(Note::Phase(phase));
        // Correction: where the allowance is n or more, no report need ever come. Test it at once.
        self.finish_if_few_remain(cx);
        if self.done {
            return;
        }
        // QABQuorum: hand the certificate to each committee's relayer.
        for committee in committees(phase, cx) {
            if self.is_worth_asking(committee, reported, cx) {
                self.ask(committee, cx);
            }
        }
        // Correction: the last phase never gives up. If Δ was wrong, it is slow, not stuck.
        if !self.is_last(cx) || backers_needed(phase, cx.session.cluster()) > 1 {
            self.set_timer(1, cx);
        }
    }

    fn set_timer(&self, phases: u32, cx: &mut Context<'_>) {
        // One round of slack keeps a busy relayer from costing a whole phase more.
        let rounds = PHASE_ROUNDS + u32::from(is_cumulative(cx));
        let fetching = self.certificate.value.digest().map_or(0, |_| FETCH_ROUNDS);
        cx.after(phases * (rounds + fetching), Timer::Phase(self.phase));
    }

    fn ask(&self, committee: CommitteeId, cx: &mut Context<'_>) {
        if let Some(relayer) = cx.session.relayer(committee) {
            cx.send(
                relayer,
                Message::Disperse { committee, certificate: self.certificate.clone() },
            );
        }
    }

    fn is_worth_asking(
        &self,
        committee: CommitteeId,
        reported: &Reported,
        cx: &Context<'_>,
    ) -> bool {
        if is_opening(committee.phase, cx) {
            !self.is_range_served(committee, reported, cx) && !self.asked_early.contains(&committee)
        } else {
            self.phase == 0 || !is_cumulative(cx) || !self.acknowledged.covers(committee, cx)
        }
    }

    /// Opening phases have the same committees, under other relayers. A report that leaves out more
    /// than half an allowance is likelier a lie than the truth, and the next relayer is asked too.
    fn is_range_served(
        &self,
        committee: CommitteeId,
        reported: &Reported,
        cx: &Context<'_>,
    ) -> bool {
        let mut openings = (0..).take_while(|phase| is_opening(*phase, cx));
        let range = cx.session.cluster().assignment().range(committee).unwrap_or_default();
        openings.any(|phase| reported.contains(&CommitteeId { phase, ..committee }))
            && 2 * self.acknowledged.outstanding_in(range) <= self.allowance(cx)
    }

    fn allowance(&self, cx: &Context<'_>) -> usize {
        phases(cx).get(usize::from(self.phase)).map_or(u32::MAX, |phase| phase.allowance) as usize
    }

    /// Departure: a faulty leader may have shown the certificate to this sender alone. So it tells
    /// the others, and gives them time to go through every phase.
    fn seek_backers(&mut self, cx: &mut Context<'_>) {
        self.has_sought_backers = true;
        let (session, me) = (cx.session, cx.me());
        let others =
            (0..cx.params().quorum()).filter(|each| *each != me && session.is_sender(*each));
        cx.send_each(others, Message::Decided(self.certificate.clone()));
        self.set_timer(u32::from(self.phase) + 2, cx);
    }

    /// Departure: the relayers may never get backers enough, so a sender that is still not done
    /// writes to one more allowance of members each time. Reports that were only late end that.
    fn write_to_some(&mut self, cx: &mut Context<'_>) {
        let some: Vec<_> = self.acknowledged.others().take(self.allowance(cx).max(1)).collect();
        some.iter().for_each(|member| self.acknowledged.insert(*member));
        cx.send_each(some, Message::Deliver(self.certificate.clone()));
        self.finish_if_few_remain(cx);
        if !self.done {
            self.set_timer(1, cx);
        }
    }

    /// QABQuorum: once no more remain than could be blocked, write to those directly. However long
    /// a relayer's list of the missing, a sender writes to no more than the allowance on its word.
    fn finish_if_few_remain(&mut self, cx: &mut Context<'_>) {
        if self.acknowledged.outstanding() <= self.allowance(cx) {
            self.finish(cx);
        }
    }

    fn finish(&mut self, cx: &mut Context<'_>) {
        cx.send_each(self.acknowledged.others(), Message::Deliver(self.certificate.clone()));
        self.done = true;
    }
}
