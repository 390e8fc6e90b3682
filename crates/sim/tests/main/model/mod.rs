//! A model check of the real voter, at n = 4 with one arbitrary member, over three views.
//!
//! The arbitrary member signs everything, sees every share, and speaks for every leader, the honest
//! ones too. At each step it gives any voter any message that it can put together, so messages are
//! also lost, repeated and reordered in every way. It is run on both bits, on two values of
//! bytes, and on bytes against none.

mod handover;
mod sealed;
mod voter;

use quorate_protocol::{Flaw, Stage, Statement, ValueId};
use quorate_sim::{Crypto, Setup};
use stateright::{Checker, HasDiscoveries, Model, Property};

use self::voter::{BITS, BYTES, Choices, Row, Statements, Step, TWO_VALUES, VIEWS, bit};
use crate::{flaws::flawed, tuned};

struct Views {
    choices: Choices,
    table: Vec<Row>,
    /// What a voter with each input signs towards grounds. With the arbitrary member's, that is t+1.
    grounds: [Statements; 2],
    /// How many honest shares make k, with the arbitrary member's.
    enough: usize,
    /// The commit votes for each of the two values.
    commits: [Statements; 2],
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
struct State {
    /// Each honest voter's row, and its shares that are not yet part of a signature. Sorted, as
    /// voters are interchangeable.
    voters: [(usize, Statements); 3],
    /// The combined signatures that the adversary can make.
    combined: Statements,
    valid: [bool; 2],
    certified: [bool; 2],
}

impl Views {
    fn new(setup: &Setup, choices: Choices) -> Self {
        let commit = |view, value| Statement::Vote(Stage::Commit, view, value);
        let k = setup.cluster.notary().threshold(commit(0, ValueId::One).group().unwrap()).unwrap();
        let commits =
            choices.values.map(|value| (0..VIEWS).map(|view| bit(commit(view, value))).sum());
        let (table, grounds) = voter::table(setup, choices);
        Self { choices, table, grounds, enough: k as usize - 1, commits }
    }

    /// The statements that are in enough of the voters' sets.
    fn backed(&self, [a, b, c]: [Statements; 3]) -> Statements {
        [a | b | c, a & b | a & c | b & c, a & b & c][self.enough - 1]
    }

    /// Combines what can be combined, and forgets what the table shows can never matter again.
    fn settle(&self, mut state: State) -> State {
        state.combined |= self.backed(state.voters.map(|(_, shares)| shares));
        let mut useful =
            state.voters.iter().fold(0, |all, (row, _)| all | self.table[*row].may_need);
        for (certified, commits) in state.certified.iter_mut().zip(self.commits) {
            *certified |= state.combined & commits != 0;
            useful |= if *certified { 0 } else { commits };
        }
        let possible =
            self.backed(state.voters.map(|(row, shares)| shares | self.table[row].may_sign));
        state.combined &= useful;
        for (_, shares) in &mut state.voters {
            *shares &= useful & possible & !state.combined;
        }
        state.voters.sort_unstable();
        state
    }
}

impl Model for Views {
    type State = State;
    /// A voter's place in the state, and its step.
    type Action = (usize, Step);

    fn init_states(&self) -> Vec<State> {
        let start = |inputs: [usize; 3]| {
            let proofs = inputs.map(|input| self.grounds[input]);
            let proposed = inputs.map(|input| self.choices.inputs[input]).into();
            State {
                voters: inputs.map(|input| (input, 0)),
                combined: proofs[0] | proofs[1] | proofs[2],
                valid: self.choices.values.map(|value| value.is_valid_for(&proposed)),
                certified: [false; 2],
            }
        };
        [[0, 0, 0], [0, 0, 1], [0, 1, 1], [1, 1, 1]].map(start).to_vec()
    }

    fn actions(&self, state: &State, actions: &mut Vec<Self::Action>) {
        for (voter, (row, _)) in state.voters.iter().enumerate() {
            let open =
                self.table[*row].steps.iter().filter(|step| step.needs & !state.combined == 0);
            actions.extend(open.map(|step| (voter, *step)));
        }
    }

    fn next_state(&self, state: &State, (voter, step): Self::Action) -> Option<State> {
        let mut state = state.clone();
        state.voters[voter] = (step.next, state.voters[voter].1 | step.signs);
        Some(self.settle(state))
    }

    fn properties(&self) -> Vec<Property<Self>> {
        vec![
            Property::<Self>::always("agreement", |_, state| state.certified != [true, true]),
            Property::<Self>::always("validity", |_, state| {
                (0..2).all(|value| state.valid[value] || !state.certified[value])
            }),
            Property::<Self>::sometimes("one value is certified", |_, state| state.certified[0]),
            Property::<Self>::sometimes("the other is certified", |_, state| state.certified[1]),
        ]
    }
}

fn check(setup: &Setup, choices: Choices) -> impl Checker<Views> + use<> {
    let model = Views::new(setup, choices);
    model.checker().finish_when(HasDiscoveries::AnyFailures).spawn_dfs().join()
}

#[test]
fn the_voter_keeps_agreement_and_validity_in_every_state() {
    for choices in [BITS, BYTES, TWO_VALUES] {
        let checker = check(&Setup::deal(tuned(4, 1).params, Crypto::Ideal, 0).unwrap(), choices);
        checker.assert_properties();
        let (rows, states) = (checker.model().table.len(), checker.unique_state_count());
        println!("{:?}: {rows} states of one voter, {states} of all", choices.values);
    }
}

#[test]
fn the_model_finds_the_missing_lock_check() {
    for choices in [BITS, BYTES] {
        check(&flawed(&tuned(4, 1), Flaw::NoLockCheck), choices).assert_any_discovery("agreement");
    }
}

#[test]
fn the_model_finds_a_quorum_one_too_small() {
    check(&flawed(&tuned(4, 1), Flaw::SmallQuorum), BITS).assert_any_discovery("agreement");
}

#[test]
fn the_model_finds_grounds_for_none_that_leave_a_gap() {
    check(&flawed(&tuned(4, 1), Flaw::GapsInRanges), BYTES).assert_any_discovery("validity");
}
