//! Everything that the real member does once it is sealed, as a table.
//!
//! A seal keeps nothing on disk, so each trial starts from the [`Record`] alone, as a restart does.

use std::collections::BTreeSet;

use quorate_protocol::{
    Event, Exposure, InputShare, MemberId, Message, Record, Statement, ValueId,
};

use super::voter::{Statements, Voter, said};

const ME: MemberId = 0;
const ARBITRARY: MemberId = 3;
/// Three answers always hold two of one kind. A fourth lets the member count somebody twice.
const MOST_ANSWERS: usize = 4;

/// What the member's two honest peers must have said.
pub type Needs = [Statements; 2];

/// One sealed member.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Sealing {
    /// All that any message makes it sign or say.
    pub says: Statements,
    /// The ways in which it comes to let the epoch close, with the arbitrary member's help.
    pub clears: BTreeSet<Needs>,
    /// The ways in which it comes to know where it stands, without that help.
    pub settles: BTreeSet<Needs>,
}

/// An answer to an inquiry.
struct Answer {
    from: MemberId,
    says: Statements,
    event: Event,
}

/// What a member does that is sealed with `record`, whichever of `events` it is given.
pub fn sealing(voter: &Voter<'_>, record: &Record, events: &[(Statements, Event)]) -> Sealing {
    let mut sealing = Sealing::default();
    for (_, event) in events {
        let (stored, says, _) = voter.run_as(ME, record, [&Event::Seal, event]);
        assert_eq!(stored, *record, "{event:?} moved a sealed member");
        sealing.says |= says;
    }
    let inputs = [None, Some(ValueId::Zero), Some(ValueId::One)];
    let answers = (0..4).flat_map(|from| inputs.map(|input| answer(voter, from, input)));
    let answers: Vec<_> =
        answers.filter(|it| it.from != ME || it.says & sealing.says != 0).collect();
    explore(voter, record, &answers, &mut Vec::new(), &mut sealing);
    sealing
}

/// Tries every order of answers, until the member knows.
fn explore<'a>(
    voter: &Voter<'_>,
    record: &Record,
    answers: &'a [Answer],
    heard: &mut Vec<&'a Answer>,
    sealing: &mut Sealing,
) {
    let events = [&Event::Seal].into_iter().chain(heard.iter().map(|answer| &answer.event));
    let (_, says, exposure) = voter.run_as(ME, record, events);
    sealing.says |= says;
    if exposure == Exposure::Unknown {
        for answer in answers.iter().take(if heard.len() < MOST_ANSWERS { usize::MAX } else { 0 }) {
            heard.push(answer);
            explore(voter, record, answers, heard, sealing);
            heard.pop();
        }
        return;
    }
    let of = |peer| heard.iter().filter(|it| it.from == peer).fold(0, |all, it| all | it.says);
    let needs = [of(1), of(2)];
    sealing.clears.extend((exposure == Exposure::Clear).then_some(needs));
    sealing.settles.extend((of(ARBITRARY) == 0).then_some(needs));
}

fn answer(voter: &Voter<'_>, from: MemberId, value: Option<ValueId>) -> Answer {
    let share = |value| voter.share(from, Statement::Input(value));
    let input = value.map(|value| InputShare { value, share: share(value), endorsement: None });
    let event = Event::Message(from, Message::Sealed { input, asks: false });
    Answer { from, says: said(value), event }
}
