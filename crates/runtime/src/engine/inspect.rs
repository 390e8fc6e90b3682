//! Saying where a quorum member stands.

use quorate_proto::v1::{Awaited, InspectResponse, Standing};
use quorate_protocol::{MemberId, Value, Waiting};

use super::{State, open::Open};
use crate::StoreError;

const LISTED: usize = 100;

impl State {
    pub(super) fn inspect(
        &mut self,
        member: MemberId,
        name: Option<&str>,
    ) -> Result<InspectResponse, StoreError> {
        let standings = match name {
            Some(name) => self.standing_in(name, member)?.into_iter().collect(),
            None => {
                let proposed = self.table.iter().filter(|open| open.proposers.contains(&member));
                proposed.take(LISTED).filter_map(|open| standing(open, member)).collect()
            }
        };
        let index = member.wrapping_sub(self.host.members.start) as usize;
        Ok(InspectResponse {
            undecided: self.undecided.get(index).map_or(0, |count| *count as u64),
            decided: *self.store.archive().length().borrow(),
            standings,
        })
    }

    fn standing_in(
        &mut self,
        name: &str,
        member: MemberId,
    ) -> Result<Option<Standing>, StoreError> {
        let entry = self.store.entry(name)?;
        let input = entry.input(member);
        if let Some(decision) = entry.decision(name) {
            return Ok(Some(Standing {
                instance: name.into(),
                start_ms: decision.instance.start_ms(),
                input: input.map(|input| input.value == Value::One),
                decision: Some(decision.encode()),
                ..Standing::default()
            }));
        }
        let is_own =
            |open: &&Open| input.is_none_or(|input| input.start_ms == open.instance().start_ms());
        Ok(self.table.named(name).filter(is_own).find_map(|open| standing(open, member)))
    }
}

fn standing(open: &Open, member: MemberId) -> Option<Standing> {
    let status = open.quorum(member)?.status();
    let awaited = status.waiting.map_or(Awaited::Unspecified, |waiting| match waiting {
        Waiting::Proposals => Awaited::Proposals,
        Waiting::Votes => Awaited::Votes,
        Waiting::Start => Awaited::Start,
        Waiting::Peers => Awaited::Peers,
    });
    Some(Standing {
        instance: open.instance().name().into(),
        start_ms: open.instance().start_ms(),
        input: status.input.map(|value| value == Value::One),
        view: status.view,
        zeros_seen: status.proposals_seen[Value::Zero.index()],
        ones_seen: status.proposals_seen[Value::One.index()],
        awaited: awaited.into(),
        age_ms: open.opened.elapsed().as_millis() as u64,
        decision: None,
    })
}
