//! Taking members' inputs.

use std::{collections::VecDeque, time::Duration};

use quorate_protocol::{Agreement, AnyValue, Instance, MemberId, Role};

use crate::{
    host::Host,
    instances::Instances,
    io::{Accepted, Answer, Proposal, Refusal, Ticket},
    store::StoredInput,
    turn::{SMALL_WORK, Turn, bytes_work},
};

/// A start further off is likelier a mistake of units than a plan, and would stay open until then.
const FURTHEST_START: Duration = Duration::from_secs(24 * 3600);

/// One member's undecided inputs stay on disk, which it may share with other members.
const UNDECIDED_BYTES: usize = 64 << 20;

/// Proposals wait here while the process is busy, so that new work never crowds out what is begun;
/// and while its epoch closes, or it has yet to join.
#[derive(Default)]
pub(crate) struct Proposals(VecDeque<(Ticket, Proposal)>);

impl Proposals {
    pub fn push(&mut self, ticket: Ticket, proposal: Proposal) {
        self.0.push_back((ticket, proposal));
    }

    pub fn len(&self) -> usize {
        self.0.len()
    }

    pub fn run(&mut self, instances: &mut Instances, turn: &mut Turn<'_>) {
        let budget = turn.budget(2);
        while turn.is_within(budget)
            && let Some((ticket, proposal)) = self.0.pop_front()
        {
            turn.output.work += SMALL_WORK + bytes_work(proposal.value.blob());
            let outcome = propose(proposal, instances, turn);
            turn.output.answers.push((ticket, Answer::Proposed(outcome)));
        }
    }
}

fn propose(
    proposal: Proposal,
    instances: &mut Instances,
    turn: &mut Turn<'_>,
) -> Result<Accepted, Refusal> {
    let (Proposal { instance, member, value, cause }, process) =
        (proposal, turn.host.config.process);
    let rank = turn.host.rank(member).filter(|_| process.role == Role::Quorum);
    let rank = rank.ok_or(Refusal::NotHosted { process, member })?;
    turn.host.session(instance.clone())?;
    match value {
        AnyValue::None => return Err(Refusal::NotAnInput),
        AnyValue::Bytes(_) if turn.host.agreement() == Agreement::SyncBa => {
            return Err(Refusal::BitsOnly);
        }
        _ => {}
    }
    let input = StoredInput { member, value: value.id(), start_ms: instance.start_ms() };
    let entry = turn.store.entry(instance.name());
    let decision = entry.decision(instance.name());
    match entry.input(member) {
        Some(earlier) if earlier != input => Err(Refusal::Conflict {
            earlier,
            other_start: earlier.start_ms != input.start_ms,
            decided: decision.map(|decision| decision.certificate.value),
        }),
        Some(_) => Ok(Accepted { recorded: true, repeated: true, decision }),
        None if decision.is_some() => Ok(Accepted { recorded: false, repeated: false, decision }),
        None => {
            check_start(&instance, turn.now.unix)?;
            check_room(&instance, rank, &value, instances, turn.host)?;
            turn.absences.on_input(rank, turn.now.elapsed);
            let open = instances.fetch(&instance, cause, turn);
            let recorded = open.map(|open| instances.propose(open, rank, &value, turn)).is_some();
            Ok(Accepted { recorded, repeated: false, decision: None })
        }
    }
}

fn check_start(instance: &Instance, now: Duration) -> Result<(), Refusal> {
    match Duration::from_millis(instance.start_ms()) {
        Duration::ZERO => Ok(()),
        start if start <= now => Err(Refusal::StartPassed { ago: now - start }),
        start if start > now + FURTHEST_START => Err(Refusal::StartTooFar),
        _ => Ok(()),
    }
}

/// Joining a name that others wait on is what frees their room, so that may take as much again.
fn check_room(
    instance: &Instance,
    rank: MemberId,
    value: &AnyValue,
    instances: &Instances,
    host: &Host,
) -> Result<(), Refusal> {
    let (member, limit) = (host.id(rank), host.config.limits.open_instances);
    let undecided = instances.table().undecided(rank);
    let fits = |used, limit| used < limit || (used / 2 < limit && instances.has_heard_of(instance));
    if !fits(undecided.proposals, limit) {
        return Err(Refusal::TooManyOpen { member, undecided: undecided.proposals });
    }
    if value.blob().is_some() && !fits(undecided.bytes, UNDECIDED_BYTES) {
        return Err(Refusal::TooManyBytes { member, bytes: undecided.bytes });
    }
    Ok(())
}
