//! The frames that a peer has not acknowledged.

use std::{collections::VecDeque, mem};

use prost::Message;
use quorate_proto::v1::{Envelope, Frame, Parcel};

use super::{ANY_VALUE, State};

/// What frames with values' bytes may take, beside the limit for all others.
const VALUES_BYTES: usize = 8 << 20;

/// What a frame holds. Each has its own allowance, so that neither pushes the other out.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) enum Cargo {
    /// Votes, and all else that is small.
    #[default]
    Votes,
    /// Values' bytes and blocks, which are too large to keep for a second try.
    Values,
}

struct Queued {
    frame: Frame,
    cargo: Cargo,
    memory: usize,
}

#[derive(Default)]
pub(super) struct Backlog {
    pub state: State,
    /// The newest version that the peer reads, as of the last stream.
    pub version: u32,
    /// In ascending order of sequence.
    frames: VecDeque<Queued>,
    /// By cargo.
    bytes: [usize; 2],
    /// The last frame that the current stream has taken.
    written: u64,
    /// The last frame that was dropped after the stream took it. It is lost only if the stream breaks.
    in_flight: Option<u64>,
    overflowed: bool,
    /// Whether the engine wants to hear of the next acknowledgement.
    pub probed: bool,
}

impl Backlog {
    /// Appends a frame, and returns how many of the oldest with the same cargo were dropped for it.
    /// `limit` is that for votes.
    pub fn push(&mut self, frame: Frame, cargo: Cargo, limit: usize) -> usize {
        let (memory, limit) =
            (memory(&frame), if cargo == Cargo::Votes { limit } else { VALUES_BYTES });
        let mut dropped = 0;
        while self.bytes[cargo as usize] + memory > limit
            && let Some(oldest) = self.frames.iter().position(|each| each.cargo == cargo)
            && let Some(sequence) = self.remove(oldest)
        {
            dropped += 1;
            match cargo {
                Cargo::Votes if sequence <= self.written => self.in_flight = Some(sequence),
                Cargo::Votes => self.overflowed = true,
                Cargo::Values => {}
            }
        }
        self.bytes[cargo as usize] += memory;
        self.frames.push_back(Queued { frame, cargo, memory });
        dropped
    }

    /// Forgets what the last stream took, since it has broken. Values go out only once, or a peer
    /// could have them again for the price of a hello.
    pub fn rewind(&mut self) {
        let taken = self.frames.partition_point(|each| each.frame.sequence <= self.written);
        (0..taken).for_each(|index| self.unload(index));
        // The last frame stays even if it is empty, since a probe may wait for its acknowledgement.
        let last = self.frames.back().map(|each| each.frame.sequence);
        self.frames.retain(|Queued { frame, cargo, memory }| {
            let is_spent =
                *cargo == Cargo::Values && frame.parcels.is_empty() && Some(frame.sequence) != last;
            if is_spent {
                self.bytes[*cargo as usize] -= *memory;
            }
            !is_spent
        });
        self.written = 0;
        self.overflowed |= self.in_flight.take().is_some();
    }

    /// Hands a stream the first frame after `sequence`.
    pub fn write_after(&mut self, sequence: u64) -> Option<&Frame> {
        let next = self.frames.partition_point(|each| each.frame.sequence <= sequence);
        if self.version < ANY_VALUE {
            self.unload(next);
        }
        let frame = &self.frames.get(next)?.frame;
        self.written = frame.sequence;
        Some(frame)
    }

    pub fn acknowledge(&mut self, sequence: u64) {
        while self.frames.front().is_some_and(|each| each.frame.sequence <= sequence) {
            self.remove(0);
        }
        self.in_flight.take_if(|dropped| *dropped <= sequence);
        if self.frames.is_empty() {
            self.frames.shrink_to(16);
        }
    }

    /// Says once that frames were dropped, when the peer has taken enough for more to fit.
    pub fn take_overflow(&mut self, limit: usize) -> bool {
        self.bytes[Cargo::Votes as usize] <= limit / 2 && mem::take(&mut self.overflowed)
    }

    pub fn len(&self) -> usize {
        self.frames.len()
    }

    /// How many frames hold messages. The others are probes.
    pub fn with_messages(&self) -> usize {
        self.frames.iter().filter(|each| !each.frame.parcels.is_empty()).count()
    }

    pub fn is_empty(&self) -> bool {
        self.frames.is_empty()
    }

    /// Empties the frame at `index` if it holds values. It keeps its number.
    fn unload(&mut self, index: usize) {
        if let Some(each) = self.frames.get_mut(index).filter(|each| each.cargo == Cargo::Values) {
            each.frame.parcels = Vec::new();
            let before = mem::replace(&mut each.memory, memory(&each.frame));
            self.bytes[Cargo::Values as usize] -= before - each.memory;
        }
    }

    fn remove(&mut self, index: usize) -> Option<u64> {
        let Queued { frame, cargo, memory } = self.frames.remove(index)?;
        self.bytes[cargo as usize] -= memory;
        Some(frame.sequence)
    }
}

fn memory(frame: &Frame) -> usize {
    let envelopes: usize = frame.parcels.iter().map(|parcel| parcel.envelopes.capacity()).sum();
    size_of::<Frame>()
        + frame.encoded_len()
        + frame.parcels.capacity() * size_of::<Parcel>()
        + envelopes * size_of::<Envelope>()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn frame(sequence: u64) -> Frame {
        Frame { sequence, parcels: Vec::new() }
    }

    #[test]
    fn values_and_votes_never_push_each_other_out() {
        let (mut backlog, limit) = (Backlog::default(), 2 * memory(&frame(1)));
        let envelopes = vec![Envelope { message: vec![0; 1 << 20].into(), ..Envelope::default() }];
        let parcels = vec![Parcel { envelopes, ..Parcel::default() }];
        backlog.push(frame(1), Cargo::Votes, limit);
        let values = (2..22).map(|sequence| Frame { sequence, parcels: parcels.clone() });
        assert_eq!(values.map(|each| backlog.push(each, Cargo::Values, limit)).sum::<usize>(), 13);
        assert_eq!(backlog.write_after(0), Some(&frame(1)));
        assert!(!backlog.take_overflow(limit));
        for sequence in 22..30 {
            backlog.push(frame(sequence), Cargo::Votes, limit);
        }
        assert_eq!((backlog.len(), backlog.write_after(0).unwrap().sequence), (7 + 2, 15));
    }

    fn loaded(sequence: u64) -> Frame {
        Frame { sequence, parcels: vec![Parcel::default()] }
    }

    #[test]
    fn a_new_stream_repeats_votes_but_no_values() {
        let mut backlog = Backlog { version: ANY_VALUE, ..Backlog::default() };
        for (sequence, cargo) in [(1, Cargo::Values), (2, Cargo::Votes), (3, Cargo::Values)] {
            backlog.push(loaded(sequence), cargo, usize::MAX);
        }
        assert_eq!(backlog.write_after(0), Some(&loaded(1)));
        backlog.write_after(1);
        backlog.rewind();
        assert_eq!(backlog.write_after(0), Some(&loaded(2)));
        assert_eq!(backlog.write_after(2), Some(&loaded(3)), "it had not gone out");
        backlog.rewind();
        assert_eq!(backlog.write_after(2), Some(&frame(3)), "it can still be acknowledged");
        backlog.acknowledge(3);
        assert_eq!((backlog.len(), backlog.bytes), (0, [0, 0]));
        assert!(!backlog.take_overflow(usize::MAX));
    }

    #[test]
    fn an_older_peer_gets_frames_of_values_empty() {
        let mut backlog = Backlog { version: 1, ..Backlog::default() };
        backlog.push(loaded(1), Cargo::Values, usize::MAX);
        backlog.push(loaded(2), Cargo::Votes, usize::MAX);
        assert_eq!(backlog.write_after(0), Some(&frame(1)));
        assert_eq!(backlog.write_after(1), Some(&loaded(2)));
    }

    #[test]
    fn frames_stay_until_they_are_acknowledged() {
        let mut backlog = Backlog::default();
        for sequence in [2, 5, 9] {
            assert_eq!(backlog.push(frame(sequence), Cargo::Votes, usize::MAX), 0);
        }
        assert_eq!(backlog.write_after(2), Some(&frame(5)));
        assert_eq!(backlog.write_after(0), Some(&frame(2)));
        backlog.acknowledge(6);
        assert_eq!(backlog.write_after(0), Some(&frame(9)));
        assert_eq!(backlog.write_after(9), None);
    }

    #[test]
    fn a_dropped_frame_that_the_stream_had_taken_is_lost_only_if_the_stream_breaks() {
        for breaks in [false, true] {
            let (mut backlog, limit) = (Backlog::default(), memory(&frame(1)));
            backlog.push(frame(1), Cargo::Votes, limit);
            backlog.write_after(0);
            assert_eq!(backlog.push(frame(2), Cargo::Votes, limit), 1);
            if breaks {
                backlog.rewind();
            }
            backlog.acknowledge(2);
            assert_eq!(backlog.take_overflow(limit), breaks);
        }
    }

    #[test]
    fn a_full_queue_drops_its_oldest_and_says_so_once_it_drains() {
        let (mut backlog, limit) = (Backlog::default(), 3 * memory(&frame(1)));
        let dropped: usize =
            (1..=5).map(|sequence| backlog.push(frame(sequence), Cargo::Votes, limit)).sum();
        assert_eq!((dropped, backlog.write_after(0)), (2, Some(&frame(3))));
        assert!(!backlog.take_overflow(limit));
        backlog.acknowledge(4);
        assert!(backlog.take_overflow(limit));
        assert!(!backlog.take_overflow(limit));
    }
}
