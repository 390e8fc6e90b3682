//! The log across restarts, retention and damage.

use std::{fs, path::PathBuf, sync::Arc};

use quorate_config::Retention;
use quorate_crypto::{IdealDealer, Signature};
use quorate_engine::{LogDisk, LogWrite, MemoryLog, Writes};
use quorate_protocol::{
    Basis, Certificate, Cluster, Instance, Manifest, Model, Params, PlanKind, Role, Session,
    ValueId,
    log::{Batch, Block, CertifiedBlock, Run, Tip, WriterId},
};
use tempfile::{TempDir, tempdir};

use super::{Lookup, Stretch};
use crate::store::{Claimant, Store, tests::claimant};

const WRITER: WriterId = WriterId([9; 16]);

/// The next block, with two entries of `bytes` each from member 1. The store checks no signature.
fn block(tip: &Tip, bytes: usize) -> CertifiedBlock {
    let params = Params::new(4, 1, Model::PartialSync, PlanKind::Tuned, false).unwrap();
    let (manifest, _, secrets) = Manifest::deal(params, false, &IdealDealer { seed: 1 }).unwrap();
    let cluster = Arc::new(Cluster::new(manifest, None).unwrap());
    let session = Session::new(cluster.clone(), Instance::block(tip.height())).unwrap();
    let (run, entry) = (Run { writer: WRITER, sequence: tip.length(), count: 2 }, vec![7; bytes]);
    let entries = [&entry[..]; 2].into_iter();
    let batch = Batch::sign(&[run], entries, &session, &secrets[1], &cluster.notary());
    let block = Block::new(tip, 0, batch);
    let (value, signature) = (ValueId::Bytes(block.digest()), Signature([7; 48]));
    CertifiedBlock {
        certificate: Certificate { value, basis: Basis::Commit(0), signature: signature.into() },
        block,
    }
}

fn commit(store: &mut Store, log: Vec<LogWrite>) {
    store.commit(Writes { log, ..Writes::default() }).unwrap();
}

fn extend(store: &mut Store, bytes: usize) -> Vec<LogWrite> {
    let next = block(&store.tip(), bytes);
    let writes = vec![LogWrite::Candidate(next.block.clone()), LogWrite::Decided(next)];
    commit(store, writes.clone());
    writes
}

fn open(folder: &TempDir, role: Role, retain_bytes: u64) -> Store {
    let retention = Retention { retain_bytes, retain_for: None };
    Store::open(Claimant { role, retention, ..claimant(folder) }).unwrap()
}

fn files(folder: &TempDir) -> Vec<PathBuf> {
    fs::read_dir(folder.path().join("log")).unwrap().map(|it| it.unwrap().path()).collect()
}

#[test]
fn a_reopened_store_says_what_the_plainest_log_does() {
    for role in [Role::Quorum, Role::Party] {
        let (folder, mut model) = (tempdir().unwrap(), MemoryLog::default());
        for height in 0..6 {
            let mut store = open(&folder, role, 0);
            let loser = vec![LogWrite::Candidate(block(&store.tip(), 1).block)];
            let mut writes = extend(&mut store, 100);
            if height == 2 {
                let mut later = store.tip();
                later.extend(&block(&later, 1).block);
                writes.push(LogWrite::Skip(block(&later, 1).certified_header()));
                commit(&mut store, writes[2..].to_vec());
            }
            commit(&mut store, loser.clone());
            model.commit([writes, loser].concat());
        }
        let mut store = open(&folder, role, 0);
        assert_eq!((store.horizon(), store.candidates()), (model.horizon(), model.candidates()));
        let candidate = model.candidates()[0];
        assert_eq!(store.candidate(candidate), model.candidate(candidate));
        for number in 0..20 {
            assert_eq!(store.block(number), model.block(number));
            assert_eq!(store.certificate(number), model.certificate(number));
            let run = model.run(1, WRITER, number).filter(|_| role == Role::Party);
            assert_eq!(store.run(1, WRITER, number), run);
        }
        assert_eq!((store.tip().height(), store.tip().length()), (8, 16));
        assert!(role == Role::Party || store.tip() == model.tip());
    }
}

#[test]
fn retention_frees_the_disk_and_tells_a_reader_where_the_log_starts() {
    let folder = tempdir().unwrap();
    let mut store = open(&folder, Role::Party, 100_000);
    for _ in 0..100 {
        extend(&mut store, 5000);
        let used: u64 = files(&folder).iter().map(|it| it.metadata().unwrap().len()).sum();
        assert!(used < 100_000 + 11_000);
    }
    let extent = store.archive().extent();
    assert!(
        (extent.length, extent.height) == (200, 100) && (178..190).contains(&extent.first_index)
    );
    for index in 0..=200 {
        match store.archive().look_up(index).unwrap() {
            Lookup::Gone(first) => assert!(index < first && first == extent.first_index),
            Lookup::Found(found) => assert_eq!(found.block.header().height, index / 2),
            Lookup::NotYet => assert_eq!(index, 200),
        }
        assert_eq!(store.run(1, WRITER, index).is_some(), index >= extent.first_index);
    }
}

#[test]
fn retention_spares_a_candidate_and_what_the_engine_has_not_seen() {
    let folder = tempdir().unwrap();
    let mut store = open(&folder, Role::Quorum, 1);
    let candidate = block(&Tip::default(), 100);
    commit(&mut store, vec![LogWrite::Candidate(candidate.block.clone())]);
    drop(store);
    let mut store = open(&folder, Role::Quorum, 1);
    assert!(!store.has_expired_blocks());
    commit(&mut store, vec![LogWrite::Decided(candidate.clone())]);
    assert_eq!((store.block(0), store.has_expired_blocks()), (Some(candidate), true));
    commit(&mut store, Vec::new());
    assert_eq!((store.block(0), files(&folder).len()), (None, 0));
    drop(store);
    let tip = open(&folder, Role::Quorum, 1).tip();
    assert_eq!((tip.height(), tip.last_appended(1)), (1, Some(0)), "no batch can be replayed");
}

#[test]
fn a_segment_that_is_lost_or_spoilt_stops_the_process() {
    let folder = tempdir().unwrap();
    let mut store = open(&folder, Role::Quorum, 0);
    extend(&mut store, 100);
    let file = files(&folder).remove(0);
    let mut bytes = fs::read(&file).unwrap();
    *bytes.last_mut().unwrap() ^= 1;
    fs::write(&file, &bytes).unwrap();
    assert_eq!(store.block(0), None);
    assert!(store.check().unwrap_err().to_string().contains("is corrupt"));

    fs::remove_file(&file).unwrap();
    let log = vec![LogWrite::Candidate(block(&store.tip(), 1).block)];
    let failure = store.commit(Writes { log, ..Writes::default() }).unwrap_err();
    assert!(failure.to_string().contains("is missing"));
    drop(store);
    assert!(Store::open(claimant(&folder)).err().unwrap().to_string().contains("is missing"));
}

#[test]
fn a_new_store_deletes_the_segments_of_the_last_and_nothing_else() {
    let folder = tempdir().unwrap();
    extend(&mut open(&folder, Role::Party, 0), 100);
    fs::remove_file(folder.path().join("store.redb")).unwrap();
    let note = folder.path().join("log/7.txt");
    fs::write(&note, "the operator's").unwrap();
    assert_eq!(open(&folder, Role::Party, 0).archive().extent().height, 0);
    assert_eq!(files(&folder), [note]);
}

#[test]
fn retention_spares_the_pinned_blocks_through_a_restart_and_serves_them() {
    let folder = tempdir().unwrap();
    let mut store = open(&folder, Role::Quorum, 1);
    extend(&mut store, 100);
    commit(&mut store, vec![LogWrite::Pin(Some(1))]);
    (1..4).for_each(|_| drop(extend(&mut store, 100)));
    drop(store);
    let mut store = open(&folder, Role::Quorum, 1);
    commit(&mut store, Vec::new());
    assert_eq!((store.pinned(), store.horizon().unwrap().header.height), (Some(1), 0));

    let archive = store.archive().clone();
    let counts = [(64, usize::MAX), (2, usize::MAX), (64, 0)]
        .map(|(most, bytes)| archive.measure_stretch(1, most, bytes).unwrap().0);
    assert_eq!(counts, [3, 2, 1]);
    let [gone, kept] = [0, 2].map(|height| archive.stretch(height, 64).unwrap());
    assert_eq!(gone, Stretch { horizon: store.horizon(), blocks: Vec::new() });
    assert_eq!(kept.blocks, [2, 3].map(|height| store.block(height).unwrap()));
    for stretch in [gone, kept] {
        let (horizon, blocks) = stretch.encode();
        assert_eq!(Stretch::decode(&horizon, &blocks), Some(stretch));
    }
    assert_eq!(archive.stretch(u64::MAX, 64).unwrap(), Stretch::default());

    commit(&mut store, vec![LogWrite::Pin(None)]);
    commit(&mut store, Vec::new());
    assert_eq!((store.pinned(), store.horizon().unwrap().header.height), (None, 3));
}
