//! A cluster's past, signed with its members' keys and no process running.

use std::{collections::BTreeMap, ops::Range, sync::Arc};

use quorate_client::{AnyDecision, block_certificate_to_proto};
use quorate_config::Deal;
use quorate_crypto::SecretKeys;
use quorate_proto::v1;
use quorate_protocol::{
    Basis, Certificate, Change, Cluster, Digest, Draft, Handover, Instance, MemberId, Motion, Role,
    Session, Stage, Statement, ValueId,
    log::{Batch, Block, CertifiedBlock, Run, Tip, WriterId},
};

use crate::{own_signatures::Forger, support::instance};

/// A clone that goes its own way is a quorum whose keys have leaked.
#[derive(Clone)]
pub struct Story {
    pub cluster: Arc<Cluster>,
    /// By id.
    keys: BTreeMap<MemberId, SecretKeys>,
    tip: Tip,
}

impl Story {
    pub fn new(Deal { manifest, directory, secrets, .. }: Deal) -> Self {
        let cluster = Arc::new(Cluster::new(manifest, Some(directory)).unwrap());
        Self { cluster, keys: (0..).zip(secrets).collect(), tip: Tip::default() }
    }

    /// It knows members by rank.
    pub fn forger(&self, instance: Instance) -> Forger {
        let ids = self.cluster.manifest().ids_with(Role::Quorum).into_iter().flatten();
        let bind = |(id, rank)| self.keys[&id].bind(self.cluster.keys(), rank).unwrap();
        let session = Session::new(self.cluster.clone(), instance).unwrap();
        Forger { session, secrets: ids.zip(0..).map(bind).collect() }
    }

    pub fn decide(&self, name: &str) -> AnyDecision {
        let forger = self.forger(instance(name));
        AnyDecision::new(&forger.session, commit(&forger, ValueId::One), None).unwrap()
    }

    /// A block with one entry of the quorum's third member, as a party sends it.
    pub fn append(&mut self, data: &'static str) -> v1::ReadResponse {
        let Forger { session, secrets } = self.forger(Instance::block(self.tip.height()));
        let run = Run { writer: WriterId::of(data), sequence: 0, count: 1 };
        let entries = [data.as_bytes()].into_iter();
        let batch = Batch::sign(&[run], entries, &session, &secrets[2], &self.cluster.notary());
        let block = self.certify(Block::new(&self.tip, 0, batch));
        let (header, member) = (block.block.header(), block.block.batches()[0].member);
        let index = header.first_index;
        v1::ReadResponse {
            header: header.encode().into(),
            certificate: block_certificate_to_proto(&self.cluster, &block.certified_header()),
            entries: vec![v1::Entry { index, member, data: data.into(), path: Default::default() }],
            epoch: self.cluster.epoch(),
        }
    }

    /// Moves to these members, of whom `renewed` get new keys.
    pub fn change(&mut self, members: &[Range<MemberId>], renewed: &[MemberId]) -> Handover {
        let draft = Draft { members: members.into(), ..Draft::unchanged(self.cluster.manifest()) };
        self.change_to(draft, renewed)
    }

    pub fn change_to(&mut self, mut draft: Draft, renewed: &[MemberId]) -> Handover {
        let keys: Vec<_> =
            renewed.iter().map(|id| SecretKeys::generate(*id, true).unwrap()).collect();
        for new in &keys {
            draft.member_keys.insert(new.member(), new.member_key().unwrap());
            draft.voting_keys.insert(new.member(), new.voting_key().unwrap());
        }
        let change = Change::draft(&self.cluster, draft).unwrap();
        let voters = self.forger(Instance::block(0)).secrets;
        let approve = |secret| change.approve(&self.cluster, secret).unwrap();
        let approvals: Vec<_> = voters[..3].iter().map(approve).collect();
        let approved = change.with_approvals(&self.cluster, &approvals).unwrap();
        self.certify(Block::with_motion(&self.tip, 0, Motion::Change(approved)));

        let (change, decided) = (change.blob().clone(), Digest([0; 32]));
        let closer = self.forger(Instance::block(self.tip.height()));
        let proof = closer.sign_together(&[0, 1, 2], Statement::Close(decided));
        let close = Motion::Close { change: change.digest(), decided, proof };
        let handover =
            Handover { change, last: self.certify(Block::with_motion(&self.tip, 0, close)) };
        self.cluster = self.cluster.follow(handover.clone()).unwrap();
        self.keys.extend(keys.into_iter().map(|new| (new.member(), new)));
        handover
    }

    fn certify(&mut self, block: Block) -> CertifiedBlock {
        let forger = self.forger(Instance::block(self.tip.height()));
        self.tip.extend(&block);
        CertifiedBlock { certificate: commit(&forger, ValueId::Bytes(block.digest())), block }
    }
}

fn commit(forger: &Forger, value: ValueId) -> Certificate {
    let signature = forger.sign_together(&[0, 2, 3], Statement::Vote(Stage::Commit, 0, value));
    Certificate { value, basis: Basis::Commit(0), signature }
}
