//! What writers saw, judged by a linearizability checker that is not ours.

use std::collections::BTreeMap;

use porcupine_rs::{CheckResult, Model, Operation, check_operations_timeout};
use quorate_protocol::MemberId;

use crate::support::PATIENCE;

/// An entry: whose it is, and its bytes, which no other has.
pub type Content = (MemberId, Vec<u8>);

/// One append, from when it was first sent until it was answered, however often it was retried.
#[derive(Clone, Debug)]
pub struct Append {
    pub writer: u32,
    pub content: Content,
    pub index: u64,
    /// On one clock for all writers.
    pub called: i64,
    pub returned: i64,
}

#[derive(Clone)]
pub struct History {
    /// Each writer's are in the order in which it sent them.
    pub appends: Vec<Append>,
    /// As it was read at the end.
    pub log: Vec<Content>,
}

#[derive(Debug, PartialEq, Eq)]
pub enum Fault {
    NotLinearizable,
    OutOfOrder,
}

/// A list on one machine.
#[derive(Clone)]
struct List;

#[derive(Clone, Debug)]
enum Step {
    Append(Content, u64),
    Read(Vec<Content>),
}

impl Model for List {
    type State = Vec<Content>;
    type Op = Step;
    type Metadata = ();

    fn init() -> Self::State {
        Vec::new()
    }

    fn step(list: &Self::State, step: &Step) -> (bool, Self::State) {
        match step {
            Step::Append(content, index) if *index == list.len() as u64 => {
                (true, list.iter().chain([content]).cloned().collect())
            }
            Step::Read(all) if all == list => (true, list.clone()),
            _ => (false, Vec::new()),
        }
    }
}

impl History {
    /// The last read shows an entry that was lost or doubled, since every append has been answered.
    pub fn check(&self) -> Result<(), Fault> {
        let operation = |call_time, return_time, op| Operation::<List> {
            client_id: None,
            call_time,
            return_time,
            op,
            metadata: None,
        };
        let appends = self.appends.iter().map(|append| {
            let step = Step::Append(append.content.clone(), append.index);
            operation(append.called, append.returned, step)
        });
        let read = operation(i64::MAX - 1, i64::MAX, Step::Read(self.log.clone()));
        match check_operations_timeout(&Vec::from_iter(appends.chain([read])), PATIENCE) {
            CheckResult::Ok => {}
            CheckResult::Illegal => return Err(Fault::NotLinearizable),
            CheckResult::Unknown => panic!("the checker ran out of time"),
        }
        // A writer's appends overlap, so linearizability alone would let them cross.
        let mut last = BTreeMap::new();
        let rises = |append: &Append| last.insert(append.writer, append.index) < Some(append.index);
        self.appends.iter().all(rises).then_some(()).ok_or(Fault::OutOfOrder)
    }

    /// Spoils a sound history in each way that a faulty log could, and expects each to be caught.
    pub fn assert_corruptions_are_caught(&self) {
        let spoiled = |spoil: &dyn Fn(&mut Self)| {
            let mut copy = self.clone();
            spoil(&mut copy);
            copy.check()
        };
        let lost = spoiled(&|it| drop(it.log.pop()));
        let doubled = spoiled(&|it| it.log.push(it.log[0].clone()));
        let forged = spoiled(&|it| it.log[0].0 += 1);
        let misplaced = spoiled(&|it| it.appends[0].index += 1);
        let (one, other) = self.pair(|a, b| a.writer != b.writer && a.returned < b.called);
        let back_in_time = spoiled(&|it| it.exchange(one, other));
        for verdict in [lost, doubled, forged, misplaced, back_in_time] {
            assert_eq!(verdict, Err(Fault::NotLinearizable));
        }
        let (one, other) = self
            .pair(|a, b| a.writer == b.writer && a.index + 1 == b.index && b.called < a.returned);
        assert!(spoiled(&|it| it.exchange(one, other)).is_err());
    }

    fn pair(&self, suits: impl Fn(&Append, &Append) -> bool) -> (usize, usize) {
        let places = 0..self.appends.len();
        let mut pairs = places.clone().flat_map(|a| places.clone().map(move |b| (a, b)));
        pairs.find(|(a, b)| suits(&self.appends[*a], &self.appends[*b])).unwrap()
    }

    /// In the answers and in the log alike.
    fn exchange(&mut self, one: usize, other: usize) {
        let indexes = [one, other].map(|place| self.appends[place].index);
        [self.appends[other].index, self.appends[one].index] = indexes;
        self.log.swap(indexes[0] as usize, indexes[1] as usize);
    }
}

#[test]
fn overlapping_appends_may_cross_unless_they_are_one_writer_s() {
    for (second_writer, verdict) in [(1, Ok(())), (0, Err(Fault::OutOfOrder))] {
        let [first, second] = [(0, vec![1]), (0, vec![2])];
        let appends = vec![
            Append { writer: 0, content: first.clone(), index: 1, called: 0, returned: 2 },
            Append {
                writer: second_writer,
                content: second.clone(),
                index: 0,
                called: 1,
                returned: 3,
            },
        ];
        assert_eq!(History { appends, log: vec![second, first] }.check(), verdict);
    }
}
