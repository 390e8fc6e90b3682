//! The log's writers: what they append and when, and what they have been promised.
//!
//! They do as the Rust client does. After any failure they open a new stream, and send every
//! unanswered request again, with a length that the log had before it was first sent.

use std::{
    collections::{BTreeMap, VecDeque},
    ops::Range,
    time::Duration,
};

use quorate_engine::{Append, Placed};
use quorate_protocol::{
    MemberId,
    log::{Block, WriterId},
};
use rand::{
    RngExt,
    seq::{IndexedRandom, SliceRandom},
};
use rand_chacha::ChaCha8Rng;

use super::epoch::Epoch;
use crate::{Scenario, Writing};

/// So many faulty members write, beside the honest ones.
const FAULTY_WRITERS: usize = 3;

/// Consecutive entries of one writer.
#[derive(Clone, Debug)]
pub(super) struct Request {
    pub writer: usize,
    /// Which of that writer's streams it is on.
    pub stream: u64,
    /// Their sequence numbers. With none, it only asks how long the log is.
    pub numbers: Range<u64>,
    /// A length that the log had before it was first sent.
    pub since: u64,
    /// Whether entries before it on its stream have no index yet. Its party then ignores `since`.
    pub follows: bool,
    /// When it was first sent, and how many blocks the log had then.
    pub sent: (Duration, u64),
}

pub(super) struct Writer {
    pub member: MemberId,
    pub is_honest: bool,
    pub is_dismissed: bool,
    id: WriterId,
    entry_bytes: usize,
    request_entries: u64,
    /// How many entries it has yet to send for the first time.
    left: u64,
    next: u64,
    unanswered: VecDeque<Request>,
    pub stream: u64,
    is_connected: bool,
    /// The longest that it has known the log to be; `None` before its first answer.
    length: Option<u64>,
    /// Its runs in the log, by their first sequence numbers, each with the height of its block.
    placed: BTreeMap<u64, (Placed, u64)>,
}

#[derive(Default)]
pub(super) struct Writers {
    pub all: Vec<Writer>,
    by_id: BTreeMap<(MemberId, WriterId), usize>,
    window: usize,
    /// How many of the honest writers' entries have no index yet.
    pub unplaced: u64,
}

impl Writers {
    /// Shares `entries` out among honest members, every other one of them outside the quorum.
    pub fn new(
        scenario: &Scenario,
        (entries, writing): (u64, Writing),
        is_faulty: &[bool],
        rng: &mut ChaCha8Rng,
    ) -> Self {
        let (faulty, mut honest) =
            (0..scenario.params.n()).partition::<Vec<_>, _>(|member| is_faulty[*member as usize]);
        honest.shuffle(rng);
        let (inside, outside) =
            honest.iter().partition::<Vec<MemberId>, _>(|it| **it < scenario.params.quorum());
        let turns = (0..honest.len()).flat_map(|turn| [inside.get(turn), outside.get(turn)]);
        let members = turns.flatten().take(writing.members.max(1) as usize);
        let members: Vec<_> =
            members.flat_map(|it| (0..writing.writers_each.max(1)).map(|_| *it)).collect();

        let (entry_bytes, count) = (scenario.value_bytes as usize, members.len() as u64);
        let most = Append::MAX_ENTRIES.min(Append::MAX_BYTES / entry_bytes.max(1));
        let usual = (entry_bytes, writing.request_entries.clamp(1, most as u64));
        let window = writing.window.max(1) as usize;
        let mut writers = Self { window, unplaced: entries, ..Self::default() };
        for (index, member) in (0..).zip(members) {
            writers.add(member, true, usual, (entries + index) / count);
        }
        for member in faulty.into_iter().take(FAULTY_WRITERS) {
            writers.add(member, false, writing.greed.map_or(usual, |bytes| (bytes, 1)), u64::MAX);
        }
        writers
    }

    fn add(&mut self, member: MemberId, is_honest: bool, sizes: (usize, u64), left: u64) -> usize {
        let (index, (entry_bytes, request_entries)) = (self.all.len(), sizes);
        let id = WriterId::of(&index.to_string());
        self.by_id.insert((member, id), index);
        self.all.push(Writer {
            member,
            is_honest,
            is_dismissed: false,
            id,
            entry_bytes,
            request_entries,
            left,
            next: 0,
            unanswered: VecDeque::new(),
            stream: 0,
            is_connected: false,
            length: None,
            placed: BTreeMap::new(),
        });
        index
    }

    /// What a writer sends now, to a party that is up. The faulty write for as long as the honest do.
    pub fn requests(
        &mut self,
        index: usize,
        sent: (Duration, u64),
        rng: &mut ChaCha8Rng,
    ) -> Vec<(Request, Append)> {
        let (writer, mut requests) = (&mut self.all[index], Vec::new());
        let (stream, next) = (writer.stream, writer.next);
        let request = |numbers, since, follows| Request {
            writer: index,
            stream,
            numbers,
            since,
            follows,
            sent,
        };
        if !std::mem::replace(&mut writer.is_connected, true) {
            let again = writer.unanswered.iter().enumerate();
            let again =
                again.map(|(place, it)| Request { stream, follows: place > 0, ..it.clone() });
            requests.extend(again.map(|it| (it.clone(), writer.append(&it, Some(it.since)))));
            let hello = writer.length.is_none().then(|| request(next..next, 0, false));
            requests.extend(hello.map(|it| (it.clone(), writer.append(&it, None))));
        }
        while let Some(since) = writer.length.filter(|_| writer.left > 0 && self.unplaced > 0)
            && writer.unanswered.len() < self.window
        {
            let most = writer.request_entries;
            let count = rng.random_range(most.div_ceil(2)..=most).min(writer.left);
            let new =
                request(writer.next..writer.next + count, since, !writer.unanswered.is_empty());
            (writer.next, writer.left) = (new.numbers.end, writer.left - count);
            requests.push((new.clone(), writer.append(&new, None)));
            writer.unanswered.push_back(new);
        }
        requests
    }

    /// Ends this stream of a writer. Returns false if that had ended already.
    pub fn disconnect(&mut self, index: usize, stream: u64) -> bool {
        let writer = &mut self.all[index];
        let is_current = writer.stream == stream;
        if is_current {
            (writer.stream, writer.is_connected) = (writer.stream + 1, false);
        }
        is_current
    }

    /// Takes an answer, from a party whose log has `length` entries.
    pub fn answered(&mut self, request: &Request, length: u64) {
        let writer = &mut self.all[request.writer];
        writer.length = writer.length.max(Some(length));
        writer.unanswered.retain(|each| each.numbers != request.numbers);
        if writer.is_honest {
            self.unplaced -= request.numbers.end - request.numbers.start;
        }
    }

    /// Gives up on a writer's unanswered entries, and returns a new writer at `member` that has as
    /// many more.
    pub fn replace(&mut self, index: usize, member: MemberId) -> usize {
        let left = self.dismiss(index);
        let Writer { is_honest, entry_bytes, request_entries, .. } = self.all[index];
        self.add(member, is_honest, (entry_bytes, request_entries), left)
    }

    /// Moves the writers of a `corrupted` member to `honest` ones, and gives it one of its own if
    /// the faulty have too few. Returns the new writers.
    pub fn desert(
        &mut self,
        corrupted: MemberId,
        honest: &[MemberId],
        rng: &mut ChaCha8Rng,
    ) -> Vec<usize> {
        let known = self.all.len();
        for index in 0..known {
            let Writer { member, is_dismissed, .. } = self.all[index];
            if member == corrupted
                && !is_dismissed
                && let Some(other) = honest.choose(rng)
            {
                self.replace(index, *other);
            }
        }
        let faulty = self.all.iter().filter(|it| !it.is_honest && !it.is_dismissed).count();
        if let Some(usual) = self.all.first().filter(|_| faulty < FAULTY_WRITERS) {
            self.add(corrupted, false, (usual.entry_bytes, usual.request_entries), u64::MAX);
        }
        (known..self.all.len()).collect()
    }

    /// Ends a writer for good, and returns how many of its entries have no index.
    pub fn dismiss(&mut self, index: usize) -> u64 {
        let old = &mut self.all[index];
        (old.stream, old.is_dismissed) = (old.stream + 1, true);
        let unanswered = old.unanswered.drain(..).map(|it| it.numbers.end - it.numbers.start);
        std::mem::take(&mut old.left).saturating_add(unanswered.sum())
    }

    /// Takes the log's next block, and returns what is wrong with honest members' entries in it.
    pub fn logged(&mut self, block: &Block, epoch: &Epoch) -> Vec<String> {
        let (mut entries, mut faults) = (block.entries().map(|(_, data)| data), Vec::new());
        for placed in Placed::all_in(block) {
            let Placed { member, run, .. } = placed;
            let data: Vec<_> = entries.by_ref().take(run.count as usize).collect();
            if epoch.is_victim(member) {
                continue;
            }
            let writer = self.by_id.get(&(member, run.writer)).map(|index| &mut self.all[*index]);
            let is_own = |writer: &&mut Writer| {
                let mut numbered = (run.sequence..).zip(&data);
                placed.end() <= writer.next && numbered.all(|(at, data)| writer.entry(at) == *data)
            };
            let Some(writer) = writer.filter(is_own) else {
                faults.push(format!("an entry of member {member} was forged"));
                continue;
            };
            let next = writer.placed.values().next_back().map_or(0, |(last, _)| last.end());
            if run.sequence < next {
                faults.push(format!("an entry of member {member} is in twice, or out of order"));
                continue;
            }
            if run.sequence > next {
                faults.push(format!("an entry of member {member} is in before an earlier one"));
            }
            writer.placed.insert(run.sequence, (placed, block.header().height));
        }
        faults
    }
}

impl Writer {
    fn append(&self, request: &Request, since: Option<u64>) -> Append {
        let entries = request.numbers.clone().map(|number| self.entry(number).into()).collect();
        let (member, writer, sequence) = (self.member, self.id, request.numbers.start);
        let since = if request.follows { Some(0) } else { since };
        Append { member, writer, sequence, entries, since }
    }

    fn entry(&self, number: u64) -> Vec<u8> {
        let word = (u128::from_le_bytes(self.id.0) ^ u128::from(number)).to_le_bytes();
        let mut entry = word.repeat(self.entry_bytes.div_ceil(word.len()));
        entry.truncate(self.entry_bytes);
        entry
    }

    /// The index of its entry of this number, and the height of the block that has it.
    pub fn place_of(&self, number: u64) -> Option<(u64, u64)> {
        let (first, (placed, height)) = self.placed.range(..=number).next_back()?;
        (number < placed.end()).then_some((placed.index + number - first, *height))
    }
}
