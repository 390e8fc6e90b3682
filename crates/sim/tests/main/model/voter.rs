//! Everything that the real voter does, as a table.
//!
//! Each row comes from giving one message to a [`Quorum`] restored from one [`Record`]. The voter
//! keeps all its state there, so the rows cover restarts at any point too.

use std::collections::{BTreeSet, HashMap};

use quorate_crypto::{Combined, Notary, Signature};
use quorate_protocol::{
    Absent, Blob, Blobs, Context, Digest, DigestRange, Effect, Event, Exposure, Grounds, Machine,
    MemberId, Message, Quorum, Record, Session, Stage, Statement, ValueId, ViewProof,
};
use quorate_sim::Setup;

pub const VIEWS: u32 = 3;

/// The two inputs that a voter may have, and the two values that leaders may propose.
#[derive(Clone, Copy)]
pub struct Choices {
    pub inputs: [ValueId; 2],
    pub values: [ValueId; 2],
}

const LOW: ValueId = ValueId::Bytes(Digest([1; 32]));
const HIGH: ValueId = ValueId::Bytes(Digest([9; 32]));
/// Where the leader cuts the digests in two.
const MIDDLE: Digest = Digest([5; 32]);

pub const BITS: Choices =
    Choices { inputs: [ValueId::Zero, ValueId::One], values: [ValueId::Zero, ValueId::One] };
pub const BYTES: Choices = Choices { inputs: [LOW, HIGH], values: [ValueId::None, HIGH] };
pub const TWO_VALUES: Choices = Choices { inputs: [LOW, HIGH], values: [LOW, HIGH] };

/// A set of inputs, ranges and votes, one bit for each statement.
pub type Statements = u32;

pub fn bit(statement: Statement) -> Statements {
    let index = |value| usize::from(matches!(value, ValueId::One | HIGH));
    match statement {
        Statement::Input(value) => 1 << index(value),
        Statement::Outside(range) => 4 << usize::from(range.from == MIDDLE),
        Statement::Vote(stage, view, value) if view < VIEWS => {
            16 << (6 * view as usize + 2 * stage as usize + index(value))
        }
        _ => 0,
    }
}

/// The bit for a sealed member's word that this is its input.
pub fn said(input: Option<ValueId>) -> Statements {
    1 << (24 + input.map_or(0, |input| bit(Statement::Input(input))))
}

/// Bytes only ever hold a voter back, so the adversary hands over all of them.
struct Everything;

impl Blobs for Everything {
    fn holds(&self, _: Digest) -> bool {
        true
    }

    fn get(&self, _: Digest) -> Option<Blob> {
        None
    }

    fn keep(&self, _: &Blob) {}
}

/// What some message does to a voter.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Step {
    /// The combined signature that the message carries, if it takes a genuine one.
    pub needs: Statements,
    pub signs: Statements,
    /// The state that follows, as an index into the table.
    pub next: usize,
}

/// One state of a voter.
#[derive(Default)]
pub struct Row {
    pub steps: Vec<Step>,
    /// All that it could sign from here on, were every signature to be had.
    pub may_sign: Statements,
    /// All the combined signatures that could move it from here on.
    pub may_need: Statements,
}

/// Every state that a voter can reach, and what it signs towards grounds under each input. The first
/// two states have just proposed those inputs.
pub fn table(setup: &Setup, choices: Choices) -> (Vec<Row>, [Statements; 2]) {
    let voter = Voter::new(setup);
    let messages = voter.messages(choices);
    let starts = choices.inputs.map(|input| {
        let (record, of_input) = voter.run(&Record::default(), &Event::Propose(input));
        let ranges = halves().to_vec().try_into().unwrap();
        let cut = Event::Message(voter.session.leader(0), Message::Cut { view: 0, ranges });
        let of_ranges = voter.run(&record, &cut).1;
        (record, of_input | of_ranges)
    });
    let grounds = starts.each_ref().map(|(_, signs)| *signs);
    (voter.explore(starts.map(|(record, _)| record).to_vec(), &messages).0, grounds)
}

fn halves() -> [DigestRange; 2] {
    Vec::from_iter(DigestRange::between(&[MIDDLE])).try_into().unwrap()
}

fn look_ahead(rows: &mut [Row]) {
    let mut changed = true;
    while std::mem::take(&mut changed) {
        for index in (0..rows.len()).rev() {
            let ahead = rows[index].steps.iter().fold((0, 0), |(signs, needs), step| {
                let next = &rows[step.next];
                (signs | step.signs | next.may_sign, needs | step.needs | next.may_need)
            });
            let row = &mut rows[index];
            changed |= (row.may_sign, row.may_need) != ahead;
            (row.may_sign, row.may_need) = ahead;
        }
    }
}

pub struct Voter<'a> {
    setup: &'a Setup,
    session: Session,
    notary: Notary,
}

impl<'a> Voter<'a> {
    pub fn new(setup: &'a Setup) -> Self {
        Self { setup, session: setup.session(0).unwrap(), notary: setup.cluster.notary() }
    }

    /// A row for each of `records` and for every other that `messages` lead to, and all those records.
    pub fn explore(
        &self,
        mut records: Vec<Record>,
        messages: &[(Statements, Event)],
    ) -> (Vec<Row>, Vec<Record>) {
        let mut indexes: HashMap<_, _> = records.iter().map(Record::encode).zip(0..).collect();
        let mut rows = Vec::new();
        while let Some(record) = records.get(rows.len()).cloned() {
            let mut steps = BTreeSet::new();
            for (needs, event) in messages {
                let (after, signs) = self.run(&record, event);
                if after == record && signs == 0 {
                    continue;
                }
                let next = *indexes.entry(after.encode()).or_insert_with(|| {
                    records.push(after);
                    records.len() - 1
                });
                // Garbage comes first, so a signature that makes no difference is not listed.
                if !steps.contains(&Step { needs: 0, signs, next }) {
                    steps.insert(Step { needs: *needs, signs, next });
                }
            }
            rows.push(Row { steps: steps.into_iter().collect(), ..Row::default() });
        }
        look_ahead(&mut rows);
        (rows, records)
    }

    /// Whatever a leader can say to a voter: each proposal, under each signature, fitting or not.
    pub fn messages(&self, choices: Choices) -> Vec<(Statements, Event)> {
        let places = || (0..VIEWS).flat_map(|view| choices.values.map(|value| (view, value)));
        let votes = places().flat_map(|(view, value)| {
            [Stage::Key, Stage::Lock, Stage::Commit]
                .map(|stage| Statement::Vote(stage, view, value))
        });
        let genuine = votes.chain(choices.inputs.map(Statement::Input));
        let genuine = genuine.map(|statement| (bit(statement), self.combined(statement)));
        let led = |view, message| Event::Message(self.session.leader(view), message);
        let mut messages = Vec::new();
        for view in 0..VIEWS {
            // A timeout may come at any time, so complaints are always to be had.
            let complaints = Some(self.combined(Statement::Complaint(view)));
            messages.push((0, led(view, Message::NewView { view, complaints })));
        }
        for (needs, signature) in [(0, Signature([0; 48]).into())].into_iter().chain(genuine) {
            for (view, value) in places() {
                let keys =
                    (0..VIEWS).map(|view| Grounds::Key { view, signature: signature.clone() });
                let proof = ViewProof { view, value, signature: signature.clone() };
                let proposals = (keys.chain([Grounds::Inputs(signature.clone())]))
                    .map(|grounds| Message::ProposeKey { view, value, grounds })
                    .chain([Message::ProposeLock(proof.clone()), Message::ProposeCommit(proof)]);
                messages.extend(proposals.map(|proposal| (needs, led(view, proposal))));
            }
        }
        // Any one or two ranges, each under garbage or under the proof of either.
        let proofs = halves().map(Statement::Outside).map(|each| (bit(each), self.combined(each)));
        let proofs = [(0, Signature([0; 48]).into()), proofs[0].clone(), proofs[1].clone()];
        let claims = || {
            halves()
                .into_iter()
                .flat_map(|range| proofs.clone().map(|(needs, proof)| (needs, (range, proof))))
        };
        let pairs = claims().flat_map(|first| {
            claims().map(move |second| (first.0 | second.0, vec![first.1.clone(), second.1]))
        });
        for (needs, claims) in claims().map(|(needs, only)| (needs, vec![only])).chain(pairs) {
            for (view, value) in places() {
                let grounds = Grounds::Ranges(claims.clone().try_into().unwrap());
                messages.push((needs, led(view, Message::ProposeKey { view, value, grounds })));
            }
        }
        messages
    }

    pub fn share(&self, member: MemberId, statement: Statement) -> Signature {
        self.session.sign(&self.notary, &self.setup.secrets[member as usize], statement).unwrap()
    }

    fn combined(&self, statement: Statement) -> Combined {
        let Self { setup, session, notary } = self;
        let shares = setup.secrets.iter().map(|secret| session.sign(notary, secret, statement));
        let shares: Vec<_> = (0..).zip(shares.flatten()).collect();
        notary.merge(statement.group().unwrap(), &session.payload(statement), &shares).unwrap()
    }

    /// The record that is stored after `event`, and what was signed. The model takes voters to be
    /// interchangeable, so all four must do the same.
    fn run(&self, record: &Record, event: &Event) -> (Record, Statements) {
        let outcome = self.run_as(0, record, [event]);
        (1..4).for_each(|member| assert_eq!(self.run_as(member, record, [event]), outcome));
        (outcome.0, outcome.1)
    }

    /// The same for one member and several events, and where that leaves the name.
    pub fn run_as<'e>(
        &self,
        member: MemberId,
        record: &Record,
        events: impl IntoIterator<Item = &'e Event>,
    ) -> (Record, Statements, Exposure) {
        let Self { setup, session, notary } = self;
        let (secret, effects) = (&setup.secrets[member as usize], &mut Vec::new());
        let cx = &mut Context {
            session,
            secret,
            notary,
            shared_round: 0,
            absent: Absent::nobody(),
            forgers: &Default::default(),
            blobs: &Everything,
            effects,
        };
        let mut machine = Quorum::restore(session, record.clone());
        events.into_iter().for_each(|event| machine.handle(event.clone(), cx));
        let (mut stored, mut signs) = (record.clone(), 0);
        for effect in effects.drain(..) {
            match effect {
                Effect::Persist(record) => stored = *record,
                // An input that goes along with a suggestion is one that it has signed before.
                Effect::Send(_, Message::Suggest { .. }) => {}
                Effect::Send(_, message) => {
                    if let Message::Sealed { input, .. } = message {
                        signs |= said(input.map(|input| input.value));
                    }
                    let own = message.signatures(session.cluster().params()).into_iter();
                    own.filter(|signed| signed.is_own)
                        .for_each(|signed| signs |= bit(signed.statement));
                }
                _ => {}
            }
        }
        (stored, signs, machine.risk().clone())
    }
}
