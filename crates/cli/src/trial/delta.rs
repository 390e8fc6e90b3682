//! A Δ that suits this machine.
//!
//! On one machine a message's delay is not the wire. It is the signing and checking that all members
//! do in a round, on the same few cores. So Δ is that work, timed here, with a margin. Values of
//! bytes add the work of moving them.

use std::{
    hint::black_box,
    sync::Arc,
    thread,
    time::{Duration, Instant},
};

use quorate_config::{Deal, Packing};
use quorate_coordinator::TrialSpec;
use quorate_protocol::{Agreement, Blob, Cluster, Instance, Session, Statement, ValueId};

/// Covers a sync to disk, and the scheduler.
const FLOOR: Duration = Duration::from_millis(40);
/// Enough that a busy machine shows in the timing.
const TIMED_SIGNATURES: u32 = 64;
/// What a verification costs, in signatures.
const VERIFICATION: f64 = 4.0;
/// What a message costs to send and receive, in signatures.
const MESSAGE: f64 = 0.05;
/// What a value costs to encrypt, decrypt, check and store, in hashes of it.
const TRANSFER: f64 = 6.0;

pub(super) fn suitable(
    deal: &Deal,
    packing: Packing,
    spec: &TrialSpec,
    shares_verification: bool,
) -> anyhow::Result<Duration> {
    let params = &deal.manifest.params;
    let (n, quorum) = (f64::from(params.n()), f64::from(params.quorum()));
    let processes = f64::from(packing.all_processes(&deal.manifest));
    let verifiers = if shares_verification { processes } else { n + quorum };
    let (messages, margin) = match params.agreement() {
        // Safety rests on Δ, and the fallback is all to all.
        Agreement::SyncBa => (n * n, 2.0),
        Agreement::Views | Agreement::Abba => (2.0 * n, 1.0),
    };
    let signatures = n + VERIFICATION * verifiers + MESSAGE * messages;
    let cores = thread::available_parallelism().map_or(1.0, |cores| cores.get() as f64);
    // The parties' signatures spread over no more cores than they have processes.
    let parallel = cores.min((n / f64::from(packing.party)).ceil());
    let load = signatures * f64::from(spec.in_flight(params)) * margin / parallel;
    // A proposal goes to a party and on to the quorum; a decision, to a relayer and on to a party.
    // A block goes to each process once.
    let copies = if spec.entries.is_some() { processes } else { 2.0 * (quorum + processes) };
    let transfers = copies * f64::from(spec.in_flight(params));
    let moving = hashing_time(spec.decided_bytes(params))?.mul_f64(TRANSFER * transfers / cores);
    let delta = FLOOR.mul_f64(margin) + signing_time(deal)?.mul_f64(load) + moving;
    Ok(Duration::from_millis((delta.as_millis() as u64).next_multiple_of(10)))
}

fn hashing_time(value_bytes: u32) -> anyhow::Result<Duration> {
    let (bytes, began) = (vec![1; Blob::MAX_BYTES], Instant::now());
    black_box(Blob::new(&bytes)?);
    Ok(began.elapsed().mul_f64(f64::from(value_bytes) / bytes.len() as f64))
}

fn signing_time(deal: &Deal) -> anyhow::Result<Duration> {
    let cluster = Arc::new(Cluster::new(deal.manifest.clone(), None)?);
    let start_ms = u64::from(cluster.params().agreement() == Agreement::SyncBa);
    let (notary, began) = (cluster.notary(), Instant::now());
    for (count, secret) in (0..TIMED_SIGNATURES).zip(deal.secrets.iter().cycle()) {
        let session = Session::new(
            Arc::clone(&cluster),
            Instance::new(&format!("timing/{count}"), start_ms)?,
        )?;
        black_box(session.sign(&notary, secret, Statement::Unanimous(ValueId::One)));
    }
    Ok(began.elapsed() / TIMED_SIGNATURES)
}
