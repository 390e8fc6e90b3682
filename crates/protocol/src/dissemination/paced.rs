//! Phases in parallel, and slowly: the paper's `QABQuorumGST` under `StartQuorumGST`.

use quorate_committees::{CommitteeId, Phase};
use quorate_crypto::MemberId;

use super::acknowledged::Acknowledged;
use crate::{Certificate, Context, Message, Timer};

/// The length of a view of the shared clock, in multiples of Δ.
const VIEW_ROUNDS: u64 = 2;

/// In each phase, asks one committee a view and writes to one member a round, until some phase has
/// accounted for everyone.
#[derive(Debug)]
pub(super) struct Paced {
    certificate: Certificate,
    phases: Vec<Acknowledged>,
    last_view: Option<u64>,
}

fn committee_in(view: u64, phase: &Phase) -> Option<u32> {
    view.checked_rem(phase.committees().into()).map(|index| index as u32)
}

/// `QABRelayerGST`, whether it is `committee`'s view. Departure: so is the view after, as a request
/// takes up to Δ to arrive.
pub(super) fn is_turn_of(committee: CommitteeId, phase: &Phase, cx: &Context<'_>) -> bool {
    let view = cx.shared_round / VIEW_ROUNDS;
    [view, view.saturating_sub(1)]
        .into_iter()
        .any(|view| committee_in(view, phase) == Some(committee.index))
}

impl Paced {
    pub fn start(certificate: Certificate, cx: &mut Context<'_>) -> Self {
        let phases = &cx.session.cluster().plan().phases;
        let phases = phases.iter().map(|_| Acknowledged::nobody(cx.params().n())).collect();
        let mut paced = Self { certificate, phases, last_view: None };
        paced.step(cx);
        paced
    }

    /// `StartQuorumGST`, stop all phases once one is done.
    pub fn is_done(&self) -> bool {
        self.phases.iter().any(|acknowledged| acknowledged.outstanding() == 0)
    }

    pub fn step(&mut self, cx: &mut Context<'_>) {
        let view = cx.shared_round / VIEW_ROUNDS;
        let is_new_view = self.last_view.replace(view) != Some(view);
        let plan = cx.session.cluster().plan();
        for ((number, phase), acknowledged) in (0..).zip(&plan.phases).zip(&mut self.phases) {
            // QABQuorumGST, the loop: DECIDE to one member in each Δ.
            let next = acknowledged.others().next();
            if let Some(member) = next {
                acknowledged.insert(member);
                cx.send(member, Message::Deliver(self.certificate.clone()));
            }
            // QABQuorumGST, each view: DISPERSE to the relayer whose turn it is.
            if let Some(index) = committee_in(view, phase).filter(|_| is_new_view)
                && let committee = (CommitteeId { phase: number, index })
                && let Some(relayer) = cx.session.relayer(committee)
            {
                cx.send(
                    relayer,
                    Message::Disperse { committee, certificate: self.certificate.clone() },
                );
            }
        }
        cx.after(1, Timer::Pace);
    }

    /// `QABQuorumGST`, upon COMPLETED.
    pub fn on_report(&mut self, committee: CommitteeId, missing: &[MemberId], cx: &Context<'_>) {
        if let Some(acknowledged) = self.phases.get_mut(usize::from(committee.phase)) {
            acknowledged.add(committee, missing, cx);
        }
    }
}
