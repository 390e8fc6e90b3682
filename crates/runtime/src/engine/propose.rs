//! Taking a member's input.

use std::time::Duration;

use quorate_protocol::{Event, Instance, MemberId, Value};
use quorate_telemetry::Parent;
use tonic::Status;

use super::{State, open::Open};
use crate::{Decision, Limit, StoreError, clock::unix_time, limit::invalid, store::Input};

/// A start further off is likelier a mistake of units than a plan, and would stay open until then.
const FURTHEST_START: Duration = Duration::from_secs(24 * 3600);

/// One member's input to one instance.
#[derive(Clone, Debug)]
pub struct Proposal {
    /// What it is about.
    pub instance: Instance,
    /// Whose input it is.
    pub member: MemberId,
    /// The input.
    pub value: Value,
    /// The span of the call that brought it.
    pub cause: Parent,
}

/// A proposal that was not refused.
#[derive(Clone, Debug)]
pub struct Accepted {
    /// Whether it is the member's input. False if it came after the decision.
    pub recorded: bool,
    /// Whether the member had this input already.
    pub repeated: bool,
    /// The decision, if the name had one when the proposal came.
    pub decision: Option<Decision>,
}

impl State {
    pub(super) fn propose(
        &mut self,
        proposal: Proposal,
    ) -> Result<Result<Accepted, Status>, StoreError> {
        let Proposal { instance, member, value, cause } = proposal;
        if !self.host.members.contains(&member) {
            return Ok(Err(Status::not_found(format!(
                "{} does not host member {member}",
                self.host.process
            ))));
        }
        if let Err(error) = self.host.session(instance.clone()) {
            return Ok(Err(invalid(error)));
        }
        let input = Input { member, value, start_ms: instance.start_ms() };
        let entry = self.store.entry(instance.name())?;
        match (entry.input(member), entry.decision(instance.name())) {
            (Some(earlier), _) if earlier != input => return Ok(Err(conflict(earlier, input))),
            (Some(_), decision) => {
                return Ok(Ok(Accepted { recorded: true, repeated: true, decision }));
            }
            (None, decision @ Some(_)) => {
                return Ok(Ok(Accepted { recorded: false, repeated: false, decision }));
            }
            (None, None) => {}
        }
        if let Err(refusal) = self.admit(input) {
            return Ok(Err(refusal));
        }
        let Some(mut open) = self.fetch(&instance, self.host.process, cause)? else {
            return Ok(Err(Status::internal("the instance could not be opened")));
        };
        // A trial's victim keeps no promise.
        if !open.cast.as_ref().is_some_and(|cast| cast.includes(member)) {
            self.store.add_input(instance.name(), input)?;
            self.count_proposal(&mut open, member);
            if let Some(trial) = self.trials.of_mut(instance.name()) {
                trial.ledger.mark("propose", member, 1);
            }
        }
        self.step(&mut open, member, Event::Propose(value))?;
        self.settle(open)?;
        Ok(Ok(Accepted { recorded: true, repeated: false, decision: None }))
    }

    fn admit(&self, Input { member, start_ms, .. }: Input) -> Result<(), Status> {
        let (start, now) = (Duration::from_millis(start_ms), unix_time());
        if start_ms != 0 && start <= now {
            return Err(Status::failed_precondition(format!(
                "the instance's start was {} ms ago by this member's clock, and SyncBA takes inputs only before it",
                (now - start).as_millis()
            )));
        }
        if start > now + FURTHEST_START {
            return Err(Status::invalid_argument(
                "the start is more than a day away: give it in milliseconds since the Unix epoch",
            ));
        }
        let limit = self.host.access.settings.limits.open_instances;
        if self.undecided[self.host.index(member)] >= limit {
            let what = format!("member {member} has {limit} undecided proposals");
            return Err(Limit::OpenInstances.refuse(&self.host.metrics, what));
        }
        Ok(())
    }

    pub(super) fn count_proposal(&mut self, open: &mut Open, member: MemberId) {
        open.proposers.push(member);
        self.undecided[self.host.index(member)] += 1;
    }

    pub(super) fn release_proposals(&mut self, open: &mut Open) {
        for member in std::mem::take(&mut open.proposers) {
            self.undecided[self.host.index(member)] -= 1;
        }
    }
}

fn conflict(earlier: Input, input: Input) -> Status {
    let Input { member, value, start_ms } = earlier;
    let start = if start_ms == input.start_ms {
        String::new()
    } else {
        format!(" with start_ms {start_ms}")
    };
    Status::already_exists(format!(
        "member {member} has proposed {value}{start} already, and an input never changes"
    ))
}
