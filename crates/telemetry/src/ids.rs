//! The ids that every process derives for an instance, with no word from any other.

use std::cell::Cell;

use opentelemetry::trace::{SpanContext, SpanId, TraceFlags, TraceId, TraceState};
use opentelemetry_sdk::trace::{IdGenerator, RandomIdGenerator};
use sha2::{Digest, Sha256};

/// An instance's trace, and the span at its root.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Trace {
    pub id: u128,
    pub root: u64,
}

/// What a trace is about.
#[derive(Clone, Copy, Debug)]
pub enum Subject<'a> {
    /// The decision with this name.
    Name(&'a str),
    /// The log's block at this height.
    Block(u64),
}

thread_local! {
    static FORCED: Cell<Option<Trace>> = const { Cell::new(None) };
}

impl Trace {
    /// The first 16 and the next 8 bytes of SHA-256(cluster id, subject).
    pub fn of(cluster: &[u8; 32], subject: Subject<'_>) -> Self {
        let hasher = Sha256::new().chain_update(cluster);
        let digest = match subject {
            Subject::Name(name) => hasher.chain_update(name),
            // No name has this byte, which UTF-8 never uses.
            Subject::Block(height) => {
                hasher.chain_update([0xff]).chain_update(height.to_be_bytes())
            }
        }
        .finalize();
        let number =
            |bytes: &[u8]| bytes.iter().fold(0, |number, byte| number << 8 | u128::from(*byte));
        Self { id: number(&digest[..16]), root: number(&digest[16..24]) as u64 }
    }

    /// The context of a span of this trace in another process.
    pub fn remote(self, span: u64) -> SpanContext {
        SpanContext::new(self.id.into(), span.into(), TraceFlags::SAMPLED, true, TraceState::NONE)
    }

    /// Makes the span that `start` starts the root. The SDK takes ids only from its generator.
    pub fn as_root<T>(self, start: impl FnOnce() -> T) -> T {
        FORCED.set(Some(self));
        let started = start();
        FORCED.set(None);
        started
    }
}

/// Random ids, except inside [`Trace::as_root`].
#[derive(Debug)]
pub(crate) struct Ids;

impl IdGenerator for Ids {
    fn new_trace_id(&self) -> TraceId {
        FORCED
            .get()
            .map_or_else(|| RandomIdGenerator::default().new_trace_id(), |trace| trace.id.into())
    }

    fn new_span_id(&self) -> SpanId {
        FORCED
            .get()
            .map_or_else(|| RandomIdGenerator::default().new_span_id(), |trace| trace.root.into())
    }
}
