//! Reading the trial's stretch of the log with its proofs, and holding it against the receipts.

use std::{collections::HashMap, ops::Range};

use quorate_client::{Error, LogClient};
use quorate_protocol::MemberId;
use quorate_runtime::EntriesDigest;

use super::write::{Contents, Receipt, Receipts};
use crate::peers::Peers;

/// What the certified log says.
#[derive(Default)]
pub(super) struct Audit {
    /// Of all the entries, unless they could not be read.
    pub digest: Option<EntriesDigest>,
    /// How many blocks they span.
    pub blocks: u64,
    /// Why they could not be read.
    pub unreadable: Option<String>,
    /// The first entry that is not as it was appended.
    pub flaw: Option<String>,
}

/// Takes the entries in the log's order.
pub(super) struct Auditor {
    contents: Contents,
    /// The receipts that are still to come, the next one last.
    expected: Vec<Receipt>,
    /// The number of each member's latest entry.
    latest: HashMap<MemberId, u32>,
    digest: EntriesDigest,
    flaw: Option<String>,
}

impl Auditor {
    pub fn new(contents: Contents, receipts: &Receipts) -> Self {
        let mut expected = receipts.all.clone();
        expected.sort_by_key(|receipt| std::cmp::Reverse(receipt.indexes.start));
        let (latest, digest, flaw) = Default::default();
        Self { contents, expected, latest, digest, flaw }
    }

    pub fn take(&mut self, index: u64, member: MemberId, data: &[u8]) {
        self.digest.push(member, data);
        let flaw = self.check(index, member, data).err();
        self.flaw = self.flaw.take().or(flaw.map(|flaw| format!("Entry {index} {flaw}.")));
    }

    pub fn finish(self, blocks: u64) -> Audit {
        let lost = self.expected.last().map(|Receipt { member, indexes, .. }| {
            format!("Member {member} was given index {}, which is not its entry's.", indexes.start)
        });
        Audit { digest: Some(self.digest), blocks, unreadable: None, flaw: self.flaw.or(lost) }
    }

    fn check(&mut self, index: u64, member: MemberId, data: &[u8]) -> Result<(), &'static str> {
        let Some(receipt) = self.expected.last().filter(|next| next.indexes.contains(&index))
        else {
            // Others may append meanwhile, even a copy of what they have read.
            let is_again = self.latest.contains_key(&member) && self.contents.is_marked(data);
            return if is_again { Err("is the trial's, and has no receipt") } else { Ok(()) };
        };
        let number = receipt.first_number.wrapping_add((index - receipt.indexes.start) as u32);
        let is_right = receipt.member == member && self.contents.entry(number) == data;
        self.expected.pop_if(|receipt| receipt.indexes.end == index + 1);
        if !is_right {
            return Err("is not the one that was given its index");
        }
        let before = self.latest.insert(member, number);
        if before >= Some(number) { Err("is out of its writer's order") } else { Ok(()) }
    }
}

pub(super) async fn read(
    peers: &Peers,
    witness: MemberId,
    indexes: Range<u64>,
    contents: Contents,
    receipts: &Receipts,
) -> Result<Audit, Error> {
    let (mut auditor, mut heights) = (Auditor::new(contents, receipts), None::<Range<u64>>);
    let log = LogClient::new(&peers.access, witness)?;
    let mut reader = log.read(indexes.start).limit(indexes.end - indexes.start);
    for index in indexes {
        let entry = match reader.next().await {
            Ok(Some(entry)) => entry,
            other => {
                let why = other.err().map_or("its log ends there".into(), |why| why.to_string());
                let unreadable = format!("Member {witness} did not serve entry {index}: {why}.");
                return Ok(Audit { unreadable: Some(unreadable), ..Audit::default() });
            }
        };
        auditor.take(index, entry.member(), entry.data());
        let height = entry.header().height;
        heights.get_or_insert(height..height).end = height + 1;
    }
    Ok(auditor.finish(heights.map_or(0, |heights| heights.end - heights.start)))
}
