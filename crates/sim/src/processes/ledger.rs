//! Judges the log's blocks from the outside.

use std::{
    collections::{BTreeMap, BTreeSet, btree_map::Entry},
    sync::Arc,
};

use quorate_protocol::{
    Cluster, Digest, Instance, MemberId, Message, Process, Session,
    log::{CertifiedHeader, Header},
};
use quorate_report::Report;

use super::epoch::Epoch;
use crate::checker::Checker;

/// The one chain that every process must hold: at each height, the first block that any has stored.
#[derive(Default)]
pub(super) struct Ledger {
    chain: Vec<CertifiedHeader>,
    /// By height and epoch.
    checkers: BTreeMap<(u64, u32), Checker>,
    /// The blocks that honest members have proposed or served.
    pub offers: BTreeSet<(MemberId, Digest)>,
    /// How many copies of the block at each height each process has sent for its honest members.
    copies: BTreeMap<(u64, Process), u64>,
    /// Breaches of agreement.
    pub forks: BTreeSet<String>,
    /// Breaches of validity.
    pub faults: BTreeSet<String>,
}

impl Ledger {
    pub fn height(&self) -> u64 {
        self.chain.len() as u64
    }

    pub fn most_copies(&self) -> u64 {
        self.copies.values().copied().max().unwrap_or(0)
    }

    /// Takes a letter about the block at `height`.
    pub fn sent(
        &mut self,
        (cluster, height): (&Arc<Cluster>, u64),
        from: (Process, MemberId),
        message: &Message,
    ) {
        if message.block().is_some() {
            *self.copies.entry((height, from.0)).or_default() += 1;
        }
        if height > self.height() {
            self.faults.insert("an invented height made an honest member act".into());
        }
        self.checker(cluster, height).into_iter().for_each(|checker| checker.sent(from.1, message));
    }

    pub fn checker(&mut self, cluster: &Arc<Cluster>, height: u64) -> Option<&mut Checker> {
        let key = (height <= self.height()).then_some((height, cluster.epoch()))?;
        Some(match self.checkers.entry(key) {
            Entry::Occupied(known) => known.into_mut(),
            Entry::Vacant(new) => new.insert(Checker::new(
                Session::new(Arc::clone(cluster), Instance::block(height)).ok()?,
            )),
        })
    }

    /// Takes a header of `epoch` that some process has made the end of its log. Returns whether it
    /// is the next.
    pub fn stored(&mut self, stored: CertifiedHeader, epoch: &Epoch) -> bool {
        let Header { height, parent, proposer, first_index, .. } = stored.header;
        let known = self.chain.get(height as usize).cloned();
        if known == Some(stored.clone()) {
            return false;
        }
        if stored.verify(&epoch.cluster, &epoch.cluster.notary()).is_none() {
            self.forks.insert(format!("block {height} was stored without a certificate"));
        }
        if let Some(checker) = self.checker(&epoch.cluster, height) {
            checker.saw_certificate(stored.certificate.clone());
        }
        if let Some(known) = known {
            let fork = format!("processes hold different blocks at height {height}");
            self.forks.extend((known.header != stored.header).then_some(fork));
            return false;
        }
        let last = self.chain.last().map(|last| (last.header.digest(), last.header.end_index()));
        if (height, (parent, first_index)) != (self.height(), last.unwrap_or((Digest([0; 32]), 0)))
        {
            self.faults.insert(format!("block {height} does not follow the one before it"));
        }
        if !epoch.victims.includes(proposer)
            && !self.offers.contains(&(proposer, stored.header.digest()))
        {
            self.faults.insert(format!("block {height} names a proposer that did not make it"));
        }
        self.chain.push(stored);
        true
    }

    /// Adds its verdict to `report`.
    pub fn judge(mut self, epochs: &[Epoch], report: &mut Report) {
        report.blocks = Some(self.height());
        for ((height, epoch), checker) in std::mem::take(&mut self.checkers) {
            let Epoch { victims, secrets, .. } = &epochs[epoch as usize];
            let logged = self.chain.get(height as usize).map(|logged| logged.certificate.clone());
            let mut certified = checker.certified(&victims.is_faulty, secrets).into_iter();
            if certified.any(|value| logged.clone().is_none_or(|logged| logged.value != value)) {
                self.forks.insert(format!(
                    "a block that is not in the log has, or could get, a certificate at height {height}"
                ));
            }
            report.certificate = report.certificate.take().or_else(|| checker.in_hex(logged?));
            let violations = checker.into_violations();
            report.violations.extend(violations.map(|each| format!("block {height}: {each}")));
        }
        report.agreement &= self.forks.is_empty();
        report.validity &= self.faults.is_empty();
        report.violations.extend(self.forks.into_iter().chain(self.faults));
    }
}
