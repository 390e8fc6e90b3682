//! What must hold for any bytes at all. Each check says whether they decoded, and panics on a fault.

use std::sync::{Arc, LazyLock};

use quorate_crypto::{BlsDealer, Key, KeyDirectory, SecretKeys};
use quorate_protocol::{
    log::{Batch, Block, Tip, merkle},
    *,
};

use super::samples::{self, ENDING, RUNS};

/// A cluster that has signed nothing, and that parses signatures as points.
static REAL_KEYS: LazyLock<Session> = LazyLock::new(|| {
    let params = Params::new(4, 1, Model::PartialSync, PlanKind::Tuned, false).unwrap();
    let (manifest, ..) = Manifest::deal(params, false, &BlsDealer).unwrap();
    samples::session(Arc::new(Cluster::new(manifest, None).unwrap()))
});

/// A message reads back, and no machine panics on it or decides on a forged value, whoever sent it.
pub fn message(bytes: &[u8]) -> bool {
    let Ok(message) = Message::decode(bytes) else { return false };
    assert_eq!(Message::decode(&message.encode()).as_ref(), Ok(&message));
    assert_eq!(message.bytes(), message.encode().len());
    assert!(message.bytes() <= bytes.len() && message.words() <= bytes.len());

    for run in RUNS.iter() {
        let (session, role) = (&run.session, message.recipient());
        let leader = session.leader(0);
        let members = session.cluster().members_with(role);
        let Some(me) = leader.checked_rem(members) else { continue };
        let mut machine = samples::machine(role, session);
        let mut effects = Vec::new();
        if role == Role::Quorum {
            effects = run.handle(&mut *machine, me, Event::Propose(run.decision.value));
        }
        for from in 0..session.cluster().members_with(message.sender()).min(8) {
            run.notary.verify_batch(&message.claims(from, session));
            effects.extend(run.handle(&mut *machine, me, Event::Message(from, message.clone())));
        }
        for effect in effects {
            if let Effect::Decide(certificate) = effect {
                assert_eq!(certificate.value, run.decision.value);
            }
        }
    }
    true
}

/// A block or a batch reads back, each entry has a proof, and only a genuine batch is signed.
pub fn block(bytes: &[u8]) -> bool {
    // Hashes stop nearly every changed block early, so a changed batch gets a block made for it.
    let around = |batch| Block::new(&Tip::default(), 0, [batch]);
    let Some(block) = Block::decode(bytes).or_else(|| Batch::decode(bytes).map(around)) else {
        return false;
    };
    assert!(block.as_bytes().ends_with(bytes));
    assert_eq!(Block::decode(block.as_bytes()).unwrap().batches(), block.batches());

    let (header, tree) = (block.header(), block.tree());
    assert_eq!(block.entries().count(), header.count as usize);
    for (position, (member, data)) in (0..).zip(block.entries()) {
        let (leaf, path) = (merkle::leaf(member, data), tree.path(position));
        assert_eq!(merkle::root_from(leaf, position, header.count, &path), Some(header.root));
    }
    for batch in block.batches() {
        let is_genuine = samples::BATCHES.iter().any(|genuine| genuine.summary() == batch);
        assert_eq!(batch.is_signed(RUNS[0].session.cluster(), &RUNS[0].notary), is_genuine);
    }
    true
}

/// A hand-over, a change or a motion reads back, and holds only if it is the genuine one. A change
/// that passes an approver's check leads to a manifest that can be used.
pub fn change(bytes: &[u8]) -> bool {
    let (session, cluster) = (&ENDING.session, ENDING.session.cluster());
    let handover = Handover::decode(bytes).ok().inspect(|handover| {
        assert_eq!(Handover::decode(&handover.encode()).as_ref(), Ok(handover));
        assert_eq!(cluster.follow(handover.clone()).is_ok(), *handover == ENDING.handover);
    });
    let motion = match Message::decode(bytes) {
        Ok(Message::Motion { motion, .. }) => Some(*motion),
        _ => Approved::decode(bytes).ok().map(Motion::Change),
    };
    if let Some(motion) = &motion {
        let block = Block::with_motion(&Tip::default(), 0, motion.clone());
        assert_eq!(Block::decode(block.as_bytes()).unwrap().motion(), Some(motion));
        // No signature names the change that closes an epoch: the tip knows it.
        let mut tip = Tip::default();
        tip.closing =
            (!matches!(motion, Motion::Change(_))).then(|| ENDING.handover.change.digest());
        let holds = tip.admits(motion) && motion.holds(session, &cluster.notary());
        assert_eq!(holds, ENDING.motions.contains(motion));
    }
    let change = Blob::new(bytes).ok().and_then(|blob| Change::decode(blob).ok());
    if let Some(next) = change.as_ref().filter(|it| it.check(cluster).is_ok()).map(Change::manifest)
    {
        assert_eq!((next.id(), next.epoch_number()), (cluster.id(), 1));
        let id = next.id_of(next.params.n() - 1).unwrap();
        assert_eq!(next.rank_of(id), Some(next.params.n() - 1));
        assert!(Hosting::new(next, |_| 1).host_of_id(Role::Party, id).is_some());
    }
    handover.is_some() || motion.is_some() || change.is_some()
}

/// A certificate reads back from bytes or JSON, and verifies only if it is the genuine one.
pub fn certificate(bytes: &[u8]) -> bool {
    let decoded = Certificate::decode(bytes).ok().or_else(|| serde_json::from_slice(bytes).ok());
    let Some(certificate) = decoded else { return false };
    assert_eq!(Certificate::decode(&certificate.encode()), Ok(certificate.clone()));
    for run in RUNS.iter() {
        let verifies = certificate.verify(&run.session, &run.notary).is_some();
        assert_eq!(verifies, run.certificates.contains(&certificate));
    }
    assert_eq!(certificate.verify(&REAL_KEYS, &REAL_KEYS.cluster().notary()), None);
    true
}

/// A record reads back.
pub fn record(bytes: &[u8]) -> bool {
    let Ok(record) = Record::decode(bytes) else { return false };
    assert!(record.encode().len() <= bytes.len());
    assert_eq!(Record::decode(&record.encode()), Ok(record));
    true
}

/// A manifest reads back with the same id, and a cluster made from it can be used.
pub fn manifest(bytes: &[u8]) -> bool {
    let Some(manifest) = str::from_utf8(bytes).ok().and_then(|text| Manifest::from_json(text).ok())
    else {
        return false;
    };
    let copy = Manifest::from_json(&manifest.to_json()).unwrap();
    assert_eq!((&copy, copy.id()), (&manifest, manifest.id()));

    if let Ok(cluster) = Cluster::new(manifest, None) {
        let session = samples::session(Arc::new(cluster));
        let cluster = session.cluster();
        assert!(cluster.manifest().keys.matches(&Manifest::key_spec(cluster.params())));
        for (phase, _) in (0..).zip(&cluster.plan().phases) {
            let relayer = session.relayer(CommitteeId { phase, index: 0 }).unwrap();
            assert!(relayer < cluster.members_with(Role::Relayer));
        }
        let foreign = RUNS[0].decision.clone();
        assert_eq!(foreign.verify(&session, &cluster.notary()), None);
    }
    true
}

/// A secret key file or a key directory has exactly one encoding, and belongs to one cluster.
pub fn key_file(bytes: &[u8]) -> bool {
    let cluster = RUNS[0].session.cluster();
    if let Ok(secret) = SecretKeys::from_bytes(bytes) {
        assert_eq!(*secret.to_bytes(), bytes);
        let payload = RUNS[0].session.payload(Statement::Ack(ValueId::One));
        let signature = RUNS[0].notary.sign(&secret, &payload);
        assert!(!cluster.notary().verify(Key::Member(secret.member()), &payload, &signature));
        return true;
    }
    let Ok(directory) = KeyDirectory::from_bytes(bytes) else { return false };
    assert_eq!(directory.to_bytes(), bytes);
    let is_ours = cluster.notary().keys().directory() == Some(&directory);
    assert_eq!(directory.audit(&cluster.manifest().keys).is_ok(), is_ours);
    true
}
