//! Judges the log's blocks from the outside.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
};

use quorate_crypto::{Notary, SecretKeys};
use quorate_protocol::{
    Cluster, Digest, Instance, MemberId, Message, Process, Session,
    log::{CertifiedHeader, Header},
};
use quorate_report::Report;

use crate::checker::Checker;

/// The one chain that every process must hold: at each height, the first block that any has stored.
pub(super) struct Ledger {
    cluster: Arc<Cluster>,
    notary: Notary,
    chain: Vec<CertifiedHeader>,
    checkers: BTreeMap<u64, Checker>,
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
    pub fn new(cluster: Arc<Cluster>) -> Self {
        let (chain, checkers, offers, copies, forks, faults) = Default::default();
        Self { notary: cluster.notary(), cluster, chain, checkers, offers, copies, forks, faults }
    }

    pub fn height(&self) -> u64 {
        self.chain.len() as u64
    }

    pub fn most_copies(&self) -> u64 {
        self.copies.values().copied().max().unwrap_or(0)
    }

    /// Takes a letter about the block at `height`.
    pub fn sent(&mut self, height: u64, from: (Process, MemberId), message: &Message) {
        if message.block().is_some() {
            *self.copies.entry((height, from.0)).or_default() += 1;
        }
        if height > self.height() {
            self.faults.insert("an invented height made an honest member act".into());
        }
        self.checker(height).into_iter().for_each(|checker| checker.sent(from.1, message));
    }

    pub fn checker(&mut self, height: u64) -> Option<&mut Checker> {
        (height <= self.height()).then_some(())?;
        if !self.checkers.contains_key(&height) {
            let session = Session::new(Arc::clone(&self.cluster), Instance::block(height)).ok()?;
            self.checkers.insert(height, Checker::new(session));
        }
        self.checkers.get_mut(&height)
    }

    /// Takes a header that some process has made the end of its log. Returns whether it is the next.
    pub fn stored(&mut self, stored: CertifiedHeader, is_faulty: &[bool]) -> bool {
        let Header { height, parent, proposer, first_index, .. } = stored.header;
        let known = self.chain.get(height as usize).cloned();
        if known == Some(stored.clone()) {
            return false;
        }
        if stored.verify(&self.cluster, &self.notary).is_none() {
            self.forks.insert(format!("block {height} was stored without a certificate"));
        }
        self.checker(height)
            .into_iter()
            .for_each(|it| it.saw_certificate(stored.certificate.clone()));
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
        if is_faulty.get(proposer as usize) != Some(&true)
            && !self.offers.contains(&(proposer, stored.header.digest()))
        {
            self.faults.insert(format!("block {height} names a proposer that did not make it"));
        }
        self.chain.push(stored);
        true
    }

    /// Adds its verdict to `report`.
    pub fn judge(mut self, is_faulty: &[bool], secrets: &[SecretKeys], report: &mut Report) {
        report.blocks = Some(self.height());
        for (height, checker) in std::mem::take(&mut self.checkers) {
            let logged = self.chain.get(height as usize).map(|logged| logged.certificate.clone());
            let mut certified = checker.certified(is_faulty, secrets).into_iter();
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
