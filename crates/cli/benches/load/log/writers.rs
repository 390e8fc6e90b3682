//! A closed loop of appends, with one writer for each member.

use std::{cell::Cell, collections::VecDeque, ops::Range, time::Instant};

use futures::future::join_all;
use quorate_client::{LogClient, Writer};
use quorate_protocol::{MemberId, Role};

use super::{ENTRY_BYTES, entry, meter::Meter};
use crate::support::{LocalCluster, eventually};

/// How many of the last entries each member reads back, with their proofs.
const READ_BACK: u64 = 1000;

pub struct Writers {
    members: Vec<(LogClient, Writer)>,
    sent: Cell<u64>,
    /// The members' quorum processes, and their parties.
    pub pids: [Vec<u32>; 2],
}

impl Writers {
    pub fn new(cluster: &LocalCluster, members: Range<MemberId>) -> Self {
        let pids = [Role::Quorum, Role::Party]
            .map(|role| members.clone().map(|it| cluster.pid(&format!("{role}-{it}"))).collect());
        let logs = members.map(|member| cluster.member(member).log());
        let members = logs.map(|log| (log.clone(), log.writer())).collect();
        Self { members, sent: Cell::new(0), pids }
    }

    /// Keeps `in_flight` entries unanswered, among all the writers, until `total` have been sent.
    pub async fn append(&self, in_flight: usize, total: u64, meter: &Meter) {
        let share = in_flight.div_ceil(self.members.len());
        join_all(self.members.iter().map(async |(_, writer)| {
            let (mut receipts, mut last) = (VecDeque::with_capacity(share), None);
            loop {
                while receipts.len() < share && self.sent.get() < total {
                    let began = Instant::now();
                    receipts.push_back((began, writer.send(entry(self.sent.get())).await.unwrap()));
                    self.sent.update(|sent| sent + 1);
                }
                let Some((began, receipt)) = receipts.pop_front() else { return };
                let index = Some(receipt.await.unwrap().index);
                meter.record(began, 1);
                assert!(std::mem::replace(&mut last, index) < index, "a writer's order is broken");
            }
        }))
        .await;
    }

    /// Fails unless every member's log comes to be as long as what was sent, and ends alike.
    pub async fn check(self) {
        let (length, mut ends) = (self.sent.get(), Vec::new());
        for (log, _) in &self.members {
            let reached =
                async || Some(log.extent().await.unwrap().length).filter(|it| *it >= length);
            assert_eq!(eventually("every entry", reached).await, length);
            let (mut reader, mut end) = (log.read(length.saturating_sub(READ_BACK)), Vec::new());
            while let Some(entry) = reader.next().await.unwrap() {
                assert_eq!(entry.data().len(), ENTRY_BYTES);
                end.push(entry.data().clone());
            }
            assert_eq!(end.len() as u64, READ_BACK.min(length));
            ends.push(end);
        }
        assert!(ends.iter().all(|end| *end == ends[0]), "the members' logs differ");
    }
}
