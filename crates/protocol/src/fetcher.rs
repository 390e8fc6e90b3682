//! Getting the bytes behind a digest. All of it is a departure: the paper has only bits.

use quorate_crypto::MemberId;

use crate::{Blob, Context, Digest, Message, Offence, Role, Timer};

/// There and back, and one round of slack.
const WAIT_ROUNDS: u32 = 3;
/// How often the same members are asked again. A request is lost only to a restart or a limit, and
/// later views or catch-up go on where this gives up.
const REPEATS: u32 = 8;
const MOST_DOUBLINGS: u32 = 4;

/// Bytes that a member lacks, and where to look for them.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Want {
    pub digest: Digest,
    pub sources: Sources,
}

/// Which members of the quorum to ask.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Sources {
    /// A leader, whose view is lost anyway if it withholds them.
    Only(MemberId),
    /// All at once, as a leader does: few may hold them, and its view has no time for a search.
    Everyone,
    /// This one, then twice as many others each time.
    Widening(MemberId),
}

/// Asks for one value's bytes at a time.
#[derive(Debug, Default)]
pub(crate) struct Fetcher {
    want: Option<Want>,
    /// How many times it has asked for them.
    attempts: u32,
    /// Tells its latest timer from older ones.
    serial: u32,
}

impl Fetcher {
    /// From now on looks for `want`, in `role`. A search for the same bytes goes on.
    pub fn aim(&mut self, want: Option<Want>, role: Role, cx: &mut Context<'_>) {
        let former = std::mem::replace(&mut self.want, want);
        if want == former {
            return;
        }
        let is_underway = matches!(
            (former, want),
            (Some(Want { digest, sources: Sources::Only(asked) }), Some(now))
                if now == Want { digest, sources: Sources::Widening(asked) }
        );
        if is_underway && self.attempts == 1 {
            return;
        }
        self.attempts = 0;
        self.ask(role, cx);
    }

    pub fn on_timer(&mut self, serial: u32, role: Role, cx: &mut Context<'_>) {
        if serial == self.serial {
            self.ask(role, cx);
        }
    }

    /// A peer that has restarted has lost the request, if it had one.
    pub fn on_rejoin(&self, peer: MemberId, cx: &mut Context<'_>) {
        let is_asked = |want: &Want| !matches!(want.sources, Sources::Only(one) if one != peer);
        if let Some(Want { digest, .. }) = self.want.filter(is_asked) {
            cx.send(peer, Message::Fetch { role: Role::Quorum, digest });
        }
    }

    /// Whether `blob`, which `from` sent as the bytes of `digest`, is what it looks for.
    pub fn accepts(
        &self,
        from: MemberId,
        digest: Digest,
        blob: &Blob,
        cx: &mut Context<'_>,
    ) -> bool {
        cx.require(blob.digest() == digest, from, Offence::BadBytes) && self.wants(digest)
    }

    pub fn wants(&self, digest: Digest) -> bool {
        self.want.is_some_and(|want| want.digest == digest)
    }

    fn ask(&mut self, role: Role, cx: &mut Context<'_>) {
        let Some(Want { digest, sources }) = self.want else { return };
        let (quorum, me) = (cx.params().quorum(), cx.me());
        let widenings = match sources {
            Sources::Widening(_) => quorum.next_power_of_two().ilog2(),
            Sources::Only(_) | Sources::Everyone => 0,
        };
        let repeats = self.attempts.saturating_sub(widenings);
        let mut asked: Vec<_> = match (sources, self.attempts) {
            (Sources::Only(one), _) | (Sources::Widening(one), 0) => vec![one],
            (Sources::Widening(_), attempt) if attempt < widenings => {
                spread(1 << attempt, digest, me ^ (attempt << 24), quorum).collect()
            }
            _ => (0..quorum).collect(),
        };
        asked.sort_unstable();
        asked.retain(|member| (role, *member) != (Role::Quorum, me));
        cx.send_each(asked, Message::Fetch { role, digest });
        // Slow answers must not set off many more, so even the early waits grow.
        let wait =
            (WAIT_ROUNDS * (1 + self.attempts.min(widenings))) << repeats.min(MOST_DOUBLINGS);
        (self.attempts, self.serial) =
            (self.attempts.saturating_add(1), self.serial.wrapping_add(1));
        // Neither would help a quorum member that ABBA waits for, so that one never gives up.
        let is_needed = role == Role::Quorum && matches!(sources, Sources::Widening(_));
        if repeats < REPEATS || is_needed {
            cx.after(wait, Timer::Fetch(self.serial));
        }
    }
}

/// `count` members, evenly spaced round the quorum from a place that differs for each asker.
fn spread(count: u32, digest: Digest, salt: u32, quorum: u32) -> impl Iterator<Item = MemberId> {
    let [a, b, c, d, ..] = digest.0;
    let start = u64::from(u32::from_be_bytes([a, b, c, d]) ^ salt).wrapping_mul(0x9e37_79b9) >> 16;
    let (count, quorum) = (u64::from(count), u64::from(quorum));
    (0..count).map(move |step| ((start + step * quorum / count) % quorum) as MemberId)
}
