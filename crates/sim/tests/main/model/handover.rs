//! A model check of the hand-over for one name, at n = 4 with one arbitrary member.
//!
//! Each honest member gets an input at any time or never, votes as in the check of the voter, and is
//! sealed at any time or never. The arbitrary member also answers every inquiry as it likes, and
//! delivers to anyone what an honest member has answered to anyone. It signs any set of decided
//! names, so two honest members that find the name clear are enough to close the epoch without it.

use std::collections::BTreeSet;

use quorate_protocol::{Event, Flaw, Message, Record, Stage, Statement, ValueId};
use quorate_sim::{Crypto, Setup};
use stateright::{Checker, HasDiscoveries, Model, Property};

use super::{
    sealed::{Needs, Sealing, sealing},
    voter::{BITS, Row, Statements, VIEWS, Voter, bit, said},
};
use crate::{flaws::flawed, tuned, with_own_keys};

struct HandOver {
    table: Vec<Row>,
    /// For each row, which of `sealings` it becomes.
    seals: Vec<usize>,
    sealings: Vec<Sealing>,
    /// The commit votes, the inputs, and what a member may say in answer to an inquiry.
    commits: Statements,
    inputs: Statements,
    answers: Statements,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
enum Place {
    Voting(usize),
    Sealed(usize),
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
struct State {
    /// Where each honest member is, and what it has signed or said. Sorted, as they are interchangeable.
    members: [(Place, Statements); 3],
    /// The combined signatures that the adversary can make.
    combined: Statements,
    has_commit: bool,
}

impl HandOver {
    fn new(setup: &Setup) -> Self {
        let voter = Voter::new(setup);
        let mut events = voter.messages(BITS);
        events.extend(BITS.inputs.map(|input| (0, Event::Propose(input))));
        events.push((0, Event::Message(3, Message::Sealed { input: None, asks: true })));
        let (table, records) = voter.explore(vec![Record::default()], &events);
        let mut sealings = Vec::new();
        let seals = records.iter().map(|record| {
            let sealing = sealing(&voter, record, &events);
            sealings.iter().position(|known| *known == sealing).unwrap_or_else(|| {
                sealings.push(sealing);
                sealings.len() - 1
            })
        });
        let commits = (0..VIEWS)
            .flat_map(|view| BITS.values.map(|it| bit(Statement::Vote(Stage::Commit, view, it))));
        Self {
            seals: seals.collect(),
            table,
            sealings,
            commits: commits.sum(),
            inputs: BITS.inputs.map(|input| bit(Statement::Input(input))).iter().sum(),
            answers: [None, Some(ValueId::Zero), Some(ValueId::One)].map(said).iter().sum(),
        }
    }

    /// Combines what can be combined, and forgets the votes that can never matter again.
    fn settle(&self, mut state: State) -> State {
        let twice = |[a, b, c]: [Statements; 3]| a & b | a & c | b & c;
        let ahead = |place| match place {
            Place::Voting(row) => (self.table[row].may_sign, self.table[row].may_need),
            Place::Sealed(_) => (0, 0),
        };
        let signed = state.members.map(|(_, signed)| signed);
        state.combined |= twice(signed) | (signed[0] | signed[1] | signed[2]) & self.inputs;
        state.has_commit |= state.combined & self.commits != 0;
        let useful =
            state.members.iter().fold(self.commits, |all, (place, _)| all | ahead(*place).1);
        let possible = twice(state.members.map(|(place, signed)| signed | ahead(place).0));
        for (_, signed) in &mut state.members {
            *signed &= useful & possible & !state.combined | self.inputs | self.answers;
        }
        state.combined &= useful;
        state.members.sort_unstable();
        state
    }

    fn has_unanimity(&self, state: &State) -> bool {
        state.members.iter().fold(self.inputs, |all, (_, signed)| all & signed) != 0
    }

    /// How many members are sealed, and have heard enough for one of their `ways`. What has been
    /// said stays said, so this counts those who signed long ago too.
    fn count(&self, state: &State, ways: fn(&Sealing) -> &BTreeSet<Needs>) -> usize {
        let has_heard_enough = |member: &usize| {
            let Place::Sealed(sealing) = state.members[*member].0 else { return false };
            let [one, other] = [1, 2].map(|step| state.members[(member + step) % 3].1);
            ways(&self.sealings[sealing])
                .iter()
                .any(|needs| needs[0] & !one == 0 && needs[1] & !other == 0)
        };
        (0..3).filter(has_heard_enough).count()
    }

    fn may_close(&self, state: &State) -> bool {
        self.count(state, |sealing| &sealing.clears) >= 2
    }
}

impl Model for HandOver {
    type State = State;
    /// A member's place in the state, where it goes, and what it signs or says.
    type Action = (usize, Place, Statements);

    fn init_states(&self) -> Vec<State> {
        vec![State { members: [(Place::Voting(0), 0); 3], combined: 0, has_commit: false }]
    }

    fn actions(&self, state: &State, actions: &mut Vec<Self::Action>) {
        for (member, (place, _)) in state.members.iter().enumerate() {
            let Place::Voting(row) = *place else { continue };
            let open =
                self.table[row].steps.iter().filter(|step| step.needs & !state.combined == 0);
            actions.extend(open.map(|step| (member, Place::Voting(step.next), step.signs)));
            actions.push((
                member,
                Place::Sealed(self.seals[row]),
                self.sealings[self.seals[row]].says,
            ));
        }
    }

    fn next_state(&self, state: &State, (member, place, signs): Self::Action) -> Option<State> {
        let mut state = state.clone();
        state.members[member] = (place, state.members[member].1 | signs);
        Some(self.settle(state))
    }

    fn properties(&self) -> Vec<Property<Self>> {
        vec![
            Property::<Self>::always("no commit is left behind", |model, state| {
                !(state.has_commit && model.may_close(state))
            }),
            Property::<Self>::always("no unanimity is left behind", |model, state| {
                !(model.has_unanimity(state) && model.may_close(state))
            }),
            Property::<Self>::always(
                "once all are sealed, each finds where it stands",
                |model, state| {
                    state.members.iter().any(|(place, _)| matches!(place, Place::Voting(_)))
                        || model.count(state, |sealing| &sealing.settles) == 3
                },
            ),
            Property::<Self>::sometimes("there is a commit", |_, state| state.has_commit),
            Property::<Self>::sometimes("there is unanimity", Self::has_unanimity),
            Property::<Self>::sometimes("the epoch may close on inputs", |model, state| {
                model.may_close(state) && state.members.iter().all(|(_, it)| it & model.inputs != 0)
            }),
        ]
    }
}

#[test]
fn no_epoch_closes_on_a_name_that_could_have_a_certificate() {
    let setup = Setup::deal(with_own_keys(tuned(4, 1)).params, Crypto::Ideal, 0).unwrap();
    let checker = HandOver::new(&setup).checker().spawn_dfs().join();
    checker.assert_properties();
    let HandOver { table, sealings, .. } = checker.model();
    let (voting, sealed, states) = (table.len(), sealings.len(), checker.unique_state_count());
    println!("{voting} states of a voter, {sealed} of a sealed member, {states} of all");
}

#[test]
fn the_model_finds_both_certificates_when_nothing_is_carried() {
    let names = ["no commit is left behind", "no unanimity is left behind"];
    let model = HandOver::new(&flawed(&with_own_keys(tuned(4, 1)), Flaw::NothingCarried));
    let checker =
        model.checker().finish_when(HasDiscoveries::AllOf(names.into())).spawn_dfs().join();
    for name in names {
        checker.assert_any_discovery(name);
    }
}
