//! Reading decisions, from any thread. Only what is durable can be seen.

use std::sync::Arc;

use bytes::Bytes;
use parking_lot::Mutex;
use quorate_engine::{Decision, Head, RecentHeads};
use quorate_protocol::{Digest, Evidence, MemberId};
use redb::{Database, ReadTransaction, ReadableDatabase, ReadableTable};
use tokio::sync::watch;

use super::{
    Cursor, Extent, StoreError, blobs,
    error::{Fault, Place},
    guard::Guard,
    open::Opened,
    schema::{self, EVIDENCE, HEAD_SPACING, HEADS, LOG, NAMES},
};

/// A process's decisions, in the order that it learnt them, and its copy of the cluster's log.
#[derive(Clone)]
pub struct Archive(pub(super) Arc<Shared>);

pub(super) struct Shared {
    /// The store as of the last commit. Readers never begin a transaction of their own, which
    /// would wait for the sync of a commit that grows the file, however long that hangs.
    committed: Mutex<Arc<ReadTransaction>>,
    pub database: Database,
    pub place: Place,
    pub guard: Option<Guard>,
    log: u64,
    /// Release 0.1.0 gave no cursor beyond this position.
    untagged: u64,
    head: watch::Sender<Head>,
    recent: Mutex<RecentHeads>,
    pub extent: watch::Sender<Extent>,
}

impl Archive {
    pub(super) fn new(opened: Opened, place: Place, extent: Extent) -> Result<Self, Fault> {
        let Opened { database, guard, log, head, untagged, .. } = opened;
        let (head, recent) = (watch::Sender::new(head), Mutex::new(RecentHeads::new(head)));
        let committed = Mutex::new(Arc::new(database.begin_read()?));
        Ok(Self(Arc::new(Shared {
            committed,
            database,
            place,
            guard,
            log,
            untagged,
            head,
            recent,
            extent: watch::Sender::new(extent),
        })))
    }

    /// The decision for `name`, without its bytes.
    pub fn decision(&self, name: &str) -> Result<Option<Decision>, StoreError> {
        let entry =
            self.view(|transaction| schema::entry(&transaction.open_table(NAMES)?, name))?;
        Ok(entry.and_then(|entry| entry.decision(name)))
    }

    /// How many bytes a stored decision's value has. It does not read them.
    pub fn value_bytes(&self, decision: &Decision) -> Result<usize, StoreError> {
        Ok(self.of_bytes(decision, blobs::length)?.unwrap_or(0))
    }

    /// A stored decision with its bytes, if its value has any.
    pub fn with_bytes(&self, decision: Decision) -> Result<Decision, StoreError> {
        Ok(Decision { blob: self.of_bytes(&decision, blobs::read)?, ..decision })
    }

    /// At most `limit` decisions after `head`, without their bytes, each with the head that follows it.
    pub fn page(&self, mut head: Head, limit: usize) -> Result<Vec<(Head, Decision)>, StoreError> {
        self.view(|transaction| {
            let (log, names) = (transaction.open_table(LOG)?, transaction.open_table(NAMES)?);
            let rows = log.range(head.position.saturating_add(1)..)?.take(limit).map(|row| {
                let (_, name) = row?;
                let entry = schema::entry(&names, name.value())?;
                let decision = entry.and_then(|entry| entry.decision(name.value()));
                let decision =
                    decision.ok_or_else(|| Fault::damaged("a logged name has no decision"))?;
                head.append(name.value());
                Ok((head, decision))
            });
            rows.collect()
        })
    }

    /// The proofs of double signing that this process has seen: at most one for each culprit.
    pub fn evidence(&self) -> Result<Vec<Evidence>, StoreError> {
        Ok(self.evidence_from(0, usize::MAX)?.into_iter().map(|(_, evidence)| evidence).collect())
    }

    /// At most `limit` of those, each with the culprit that it is filed under, from that one up.
    pub fn evidence_from(
        &self,
        culprit: MemberId,
        limit: usize,
    ) -> Result<Vec<(MemberId, Evidence)>, StoreError> {
        self.view(|transaction| {
            let table = transaction.open_table(EVIDENCE)?;
            let rows = table.range(culprit..)?.take(limit).map(|row| {
                let (culprit, bytes) = row?;
                Ok((culprit.value(), Evidence::decode(bytes.value()).map_err(Fault::damaged)?))
            });
            rows.collect()
        })
    }

    /// The end of the log. Its position is the number of decisions.
    pub fn head(&self) -> Head {
        *self.0.head.borrow()
    }

    /// The end of the log, now and whenever that changes.
    pub fn heads(&self) -> watch::Receiver<Head> {
        self.0.head.subscribe()
    }

    /// The cursor that resumes after `head`.
    pub fn cursor(&self, head: Head) -> Cursor {
        Cursor::new(self.0.log, head)
    }

    /// Where `cursor` resumes: at its place if the decisions before that are the ones that it
    /// vouches for, and otherwise at the beginning.
    pub fn resume(&self, cursor: Cursor) -> Result<Head, StoreError> {
        let is_untagged = cursor.tag == self.0.log && cursor.position <= self.0.untagged;
        let head = self.head_at(cursor.position)?;
        Ok(head.filter(|head| is_untagged || self.cursor(*head) == cursor).unwrap_or_default())
    }

    /// Moves `head` past the longest recent prefix of the log whose digest is among `held`.
    pub fn skip_held(&self, head: Head, held: &[Bytes]) -> Result<Head, StoreError> {
        let common = self.0.recent.lock().common_prefix(held);
        Ok(if common > head.position { self.head_at(common)?.unwrap_or(head) } else { head })
    }

    /// Digests of prefixes of this log, to show to a source.
    pub(crate) fn held(&self) -> Vec<Bytes> {
        self.0.recent.lock().held().map(|digest| Bytes::copy_from_slice(&digest)).collect()
    }

    /// Shows readers the last commit, which has added `heads`.
    pub(super) fn publish(&self, heads: Vec<Head>) -> Result<(), StoreError> {
        let committed = Arc::new(self.read(|database| Ok(database.begin_read()?))?);
        *self.0.committed.lock() = committed;
        let Some(last) = heads.last().copied() else { return Ok(()) };
        let mut recent = self.0.recent.lock();
        heads.into_iter().for_each(|head| recent.push(head));
        self.0.head.send_replace(last);
        Ok(())
    }

    pub(super) fn read<T>(
        &self,
        read: impl FnOnce(&Database) -> Result<T, Fault>,
    ) -> Result<T, StoreError> {
        read(&self.0.database).map_err(|fault| {
            // Whatever redb has made of a file that was changed under it, the change is the cause.
            let change = self.0.guard.as_ref().and_then(|guard| guard.check().err());
            self.0.place.blame(change.unwrap_or(fault))
        })
    }

    pub(super) fn view<T>(
        &self,
        read: impl FnOnce(&ReadTransaction) -> Result<T, Fault>,
    ) -> Result<T, StoreError> {
        let committed = Arc::clone(&self.0.committed.lock());
        self.read(|_| read(&committed))
    }

    fn of_bytes<T>(
        &self,
        decision: &Decision,
        read: fn(&ReadTransaction, &str, Digest) -> Result<Option<T>, Fault>,
    ) -> Result<Option<T>, StoreError> {
        let found = decision.certificate.value.digest().map(|digest| {
            self.view(|transaction| {
                read(transaction, decision.instance.name(), digest)?
                    .ok_or_else(|| Fault::damaged("a decision lacks its bytes"))
            })
        });
        found.transpose()
    }

    /// `None` past the end of the log.
    fn head_at(&self, position: u64) -> Result<Option<Head>, StoreError> {
        let latest = self.head();
        if position == latest.position {
            return Ok(Some(latest));
        }
        self.view(|transaction| {
            let (heads, log) = (transaction.open_table(HEADS)?, transaction.open_table(LOG)?);
            let start = position - position % HEAD_SPACING;
            let mut head = match heads.get(start)? {
                Some(digest) => Head { position: start, digest: *digest.value() },
                None if start == 0 => Head::default(),
                None => return Ok(None),
            };
            for row in log.range(start + 1..)?.take((position - start) as usize) {
                head.append(row?.1.value());
            }
            Ok(Some(head).filter(|head| head.position == position))
        })
    }
}
