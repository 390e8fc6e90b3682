//! The quorum's side of dissemination.

use std::collections::BTreeSet;

use quorate_committees::{CommitteeId, Pacing};

use super::{paced::Paced, staged::Staged};
use crate::{Certificate, Context, Effect, Event, Message, Offence, Recipients, Statement, Timer};

/// Checks relayers' reports, and passes them to the plan's way of pacing.
#[derive(Debug)]
pub(crate) struct Sender {
    certificate: Certificate,
    reported: BTreeSet<CommitteeId>,
    schedule: Schedule,
}

#[derive(Debug)]
enum Schedule {
    Staged(Staged),
    Paced(Paced),
}

impl Sender {
    /// `None` if this member is no sender, or has done all that it must already.
    pub fn start(certificate: Certificate, cx: &mut Context<'_>) -> Option<Self> {
        let schedule = match cx.session.cluster().plan().pacing {
            _ if !cx.session.is_sender(cx.me()) => return None,
            Pacing::None => return None,
            // Departure: a plain broadcast.
            Pacing::Direct => {
                let everyone = Recipients::Range(0..cx.params().n());
                cx.effects.push(Effect::Send(everyone, Message::Deliver(certificate)));
                return None;
            }
            // StartQuorumAsync, or StartQuorumSync.
            Pacing::Single | Pacing::Serial => {
                Schedule::Staged(Staged::start(certificate.clone(), cx))
            }
            // StartQuorumGST.
            Pacing::Parallel => Schedule::Paced(Paced::start(certificate.clone(), cx)),
        };
        Some(Self { certificate, reported: BTreeSet::new(), schedule })
    }

    pub fn is_done(&self) -> bool {
        match &self.schedule {
            Schedule::Staged(staged) => staged.is_done(),
            Schedule::Paced(paced) => paced.is_done(),
        }
    }

    pub fn handle(&mut self, event: Event, cx: &mut Context<'_>) {
        match (event, &mut self.schedule) {
            (Event::Timer(Timer::Phase(phase)), Schedule::Staged(staged)) => {
                staged.on_overdue(phase, &self.reported, cx)
            }
            (Event::Advised, Schedule::Staged(staged)) => {
                staged.avoid_the_absent(&self.reported, cx)
            }
            (Event::Timer(Timer::Pace), Schedule::Paced(paced)) => paced.step(cx),
            (
                Event::Message(from, Message::Completed { committee, aggregate, missing }),
                schedule,
            ) => {
                if !cx.require(
                    cx.session.relayer(committee) == Some(from),
                    from,
                    Offence::OutOfTurn,
                ) || self.reported.contains(&committee)
                {
                    return;
                }
                // QABQuorum and QABQuorumGST: what makes COMPLETED valid.
                let payload = cx.session.payload(Statement::Ack(self.certificate.value));
                let roster = cx.session.cluster().roster(committee);
                let holds = roster.is_some_and(|roster| {
                    cx.notary.verify_aggregate(&roster, &missing, &payload, &aggregate)
                });
                if !cx.require(holds, from, Offence::BadProof) {
                    return;
                }
                self.reported.insert(committee);
                match schedule {
                    Schedule::Staged(staged) => staged.on_report(committee, &missing, cx),
                    Schedule::Paced(paced) => paced.on_report(committee, &missing, cx),
                }
            }
            _ => {}
        }
    }
}
