//! Phases in series: the paper's `QABQuorum`, under `StartQuorumSync` or `StartQuorumAsync`.

use std::collections::BTreeSet;

use quorate_committees::{CommitteeId, Phase};
use quorate_crypto::MemberId;

use super::acknowledged::Acknowledged;
use crate::{Certificate, Context, Message, Note, PlanKind, Timer};

/// A phase takes four delays.
const PHASE_ROUNDS: u32 = 4;

#[derive(Debug)]
pub(super) struct Staged {
    certificate: Certificate,
    phase: u8,
    acknowledged: Acknowledged,
    done: bool,
}

fn phases<'a>(cx: &Context<'a>) -> &'a [Phase] {
    &cx.session.cluster().plan().phases
}

/// The paper begins each phase afresh; the other plans keep what earlier phases learnt.
fn is_cumulative(cx: &Context<'_>) -> bool {
    cx.params().plan() != PlanKind::Paper
}

impl Staged {
    pub fn start(certificate: Certificate, cx: &mut Context<'_>) -> Self {
        let acknowledged = Acknowledged::nobody(cx.params().n());
        let mut staged = Self { certificate, phase: 0, acknowledged, done: false };
        staged.begin(&BTreeSet::new(), cx);
        staged
    }

    pub fn is_done(&self) -> bool {
        self.done
    }

    pub fn on_overdue(
        &mut self,
        phase: u8,
        reported: &BTreeSet<CommitteeId>,
        cx: &mut Context<'_>,
    ) {
        if phase != self.phase {
            return;
        }
        self.phase += 1;
        if !is_cumulative(cx) {
            self.acknowledged = Acknowledged::nobody(cx.params().n());
        }
        self.begin(reported, cx);
    }

    fn begin(&mut self, reported: &BTreeSet<CommitteeId>, cx: &mut Context<'_>) {
        cx.note(Note::Phase(self.phase));
        // Where the allowance is n or more, no report need ever come: test it at once.
        self.finish_if_few_remain(cx);
        let Some(phase) = phases(cx).get(usize::from(self.phase)).filter(|_| !self.done) else {
            return;
        };
        for index in 0..phase.committees() {
            let committee = CommitteeId { phase: self.phase, index };
            if let Some(relayer) = cx
                .session
                .relayer(committee)
                .filter(|_| self.is_worth_asking(committee, phase, reported, cx))
            {
                cx.send(relayer, Message::Disperse { committee, certificate: self.certificate });
            }
        }
        // The last phase never times out: if Δ was wrong, it is slow, not stuck.
        if usize::from(self.phase) + 1 < phases(cx).len() {
            // One round of slack keeps a busy relayer from costing a whole phase more.
            cx.after(PHASE_ROUNDS + u32::from(is_cumulative(cx)), Timer::Phase(self.phase));
        }
    }

    fn is_worth_asking(
        &self,
        committee: CommitteeId,
        phase: &Phase,
        reported: &BTreeSet<CommitteeId>,
        cx: &Context<'_>,
    ) -> bool {
        if phase.is_opening() {
            // Opening phases have the same committees, under other relayers.
            (0..self.phase)
                .all(|earlier| !reported.contains(&CommitteeId { phase: earlier, ..committee }))
        } else {
            self.phase == 0 || !is_cumulative(cx) || !self.acknowledged.covers(committee, cx)
        }
    }

    pub fn on_report(
        &mut self,
        committee: CommitteeId,
        missing: &[MemberId],
        cx: &mut Context<'_>,
    ) {
        if committee.phase == self.phase || is_cumulative(cx) {
            self.acknowledged.add(committee, missing, cx);
            self.finish_if_few_remain(cx);
        }
    }

    /// However long a relayer's list of the missing, a sender writes to no more than the allowance.
    fn finish_if_few_remain(&mut self, cx: &mut Context<'_>) {
        let allowance =
            phases(cx).get(usize::from(self.phase)).map_or(u32::MAX, |phase| phase.allowance);
        if self.acknowledged.outstanding() <= allowance as usize {
            cx.send_each(self.acknowledged.others(), Message::Deliver(self.certificate));
            self.done = true;
        }
    }
}
