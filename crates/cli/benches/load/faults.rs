//! What one faulty member can cost the others.

use std::{sync::Arc, time::Duration};

use nix::sys::signal::Signal;
use quorate_config::{Identity, Packing};
use quorate_crypto::Signature;
use quorate_proto::v1::Parcel;
use quorate_protocol::{
    Agreement, Ballot, Basis, Certificate, Digest, Grounds, InputShare, MainVote, Message, Model,
    Params, PlanKind, Stage, Value, ValueId, ViewProof,
};
use tokio::time::sleep;

use crate::{
    probe::{FakePeer, hello, metric, parcel, quorum_member},
    support::{Layout, LocalCluster, signal},
    throughput::drive,
};

const DELTA: Duration = Duration::from_millis(200);
const MOST_CPU_SECONDS: f64 = 0.1;
const MOST_PINNED_MEBIBYTES: f64 = 32.0;

/// The last member attacks member 0.
pub async fn hostile() {
    println!(
        "| model | CPU ms for a frame of forgeries | MiB pinned: short names | longest names |"
    );
    for (n, model) in [(4, Model::PartialSync), (4, Model::Async), (3, Model::Sync)] {
        let params = Params::new(n, 1, model, PlanKind::Tuned, false).unwrap();
        let cpu = forgeries(params).await;
        let (short, long) = (pinned(params, 8).await, pinned(params, 255).await);
        println!("| {} | {:.0} | {short:.1} | {long:.1} |", params.agreement(), cpu * 1e3);
        assert!(cpu < MOST_CPU_SECONDS && short.max(long) < MOST_PINNED_MEBIBYTES);
    }
}

async fn attack(params: Params) -> (LocalCluster, FakePeer) {
    let mut cluster = Layout { params, delta: DELTA, ..Layout::new(4, 1) }.create(|_| {});
    cluster.start("quorum-0").await;
    let channel = cluster.channel("quorum-0", &quorum_member(params.n() - 1));
    let peer = FakePeer::dial(channel, hello(&cluster)).await.unwrap();
    (cluster, peer)
}

fn bundle(params: Params, name: &str, messages: impl IntoIterator<Item = Message>) -> Parcel {
    let parcels = messages.into_iter().map(|message| parcel(name, params.n() - 1, 0, &message));
    Parcel {
        instance: name.into(),
        start_ms: u64::from(params.agreement() == Agreement::SyncBa),
        span: 0,
        envelopes: parcels.flat_map(|parcel| parcel.envelopes).collect(),
    }
}

/// 510 main-votes whose signatures are true points on the wrong statements, in two parcels that
/// each carry such a certificate.
async fn forgeries(params: Params) -> f64 {
    let (cluster, mut peer) = attack(params).await;
    let (notary, secrets) = (
        cluster.access(&Identity::Operator).cluster.notary(),
        cluster.folder.deal().unwrap().secrets,
    );
    let point = |index: u32| {
        let payload =
            quorate_crypto::Payload::new(quorate_crypto::Domain::Help, &[], &index.to_be_bytes());
        notary.sign(&secrets[0], &payload)
    };
    let parcels = [0, 1].map(|half| {
        let votes = (1..=255).map(|round| {
            let index = 1000 * half + 2 * round;
            let ballot = Ballot::For { value: ValueId::One, pre_votes: point(index) };
            let vote = MainVote { round: 1 + round % 128, ballot, share: point(index + 1) };
            Message::MainVote(Arc::new(vote))
        });
        let basis = if params.agreement() == Agreement::Abba {
            Basis::MainVote(1)
        } else {
            Basis::Commit(0)
        };
        let decided = Message::Decided(Certificate {
            value: ValueId::One,
            basis,
            signature: point(half).into(),
        });
        bundle(params, &format!("forged-{half}"), votes.chain([decided]))
    });
    let cpu = async || metric(&cluster, "quorum-0", &["process_cpu_seconds"]).await;
    let before = cpu().await;
    peer.post(parcels.into()).await;
    peer.flush().await.unwrap();
    cpu().await - before
}

/// Everything that a machine keeps without checking it, in 8,000 invented names.
async fn pinned(params: Params, name_bytes: usize) -> f64 {
    let (cluster, mut peer) = attack(params).await;
    let (share, me) = (Signature([0xaa; 48]), params.n() - 1);
    let resident = async || metric(&cluster, "quorum-0", &["process_resident_memory_bytes"]).await;
    let (before, mut most) = (resident().await, 0.0_f64);
    for index in 0..8000 {
        let mut messages = vec![Message::Rejoin, Message::Barrier { cycle: 9, input: None }];
        for value in Value::BOTH {
            messages.push(Message::Input(InputShare {
                value: value.into(),
                share,
                endorsement: Some(share),
            }));
            messages.push(Message::Final { value, share });
            messages.push(Message::Graded { round: 0, value, signature: Some(share.into()) });
        }
        for view in 0..=me {
            let proof = ViewProof { view, value: ValueId::One, signature: share.into() };
            let grounds = Grounds::Inputs(share.into());
            messages.push(Message::Complain { view, share: Some(share) });
            if view > 0 {
                messages
                    .extend([Message::ProposeLock(proof.clone()), Message::ProposeCommit(proof)]);
                messages.push(Message::ProposeKey { view, value: ValueId::One, grounds });
            }
            messages.push(Message::Vote { stage: Stage::Key, view, value: ValueId::One, share });
        }
        let value = ValueId::Bytes(Digest([1; 32]));
        messages.push(Message::Input(InputShare { value, share, endorsement: Some(share) }));
        messages.extend([Message::Help { share }, Message::Differ { share }]);
        messages.extend((1..=132).map(|round| Message::Coin { round, share }));
        messages.retain(|message| message.kind().belongs_to(params.agreement()));
        peer.post(vec![bundle(params, &format!("{index:0name_bytes$}"), messages)]).await;
        if index % 500 == 499 {
            peer.flush().await.unwrap();
            most = most.max(resident().await);
        }
    }
    (most - before) / f64::from(1 << 20)
}

/// One decision at a time, from 10 s after the members went down in an idle cluster.
pub async fn down() {
    println!("| n | t | down | decisions | p50 ms | max ms |");
    let cases = [(4, 1, 1), (10, 3, 1), (120, 3, 3)];
    for (n, t, members) in cases {
        for signal_sent in [Signal::SIGKILL, Signal::SIGSTOP] {
            let packing =
                Packing { quorum: 1, relayer: 1, party: if n > 10 { n / members } else { 1 } };
            let mut cluster = Layout { packing, delta: DELTA, ..Layout::new(n, t) }.start().await;
            let fallen: Vec<_> = (0..t)
                .flat_map(|each| ["quorum", "relayer"].map(|role| format!("{role}-{each}")))
                .collect();
            let fallen: Vec<_> =
                cluster.names().into_iter().filter(|name| fallen.contains(name)).collect();
            fallen.iter().for_each(|name| signal(cluster.pid(name), signal_sent));
            sleep(Duration::from_secs(10)).await;
            report(&cluster, t..3 * t + 1, signal_sent.as_ref()).await;
            fallen.iter().for_each(|name| cluster.kill(name));
            cluster.start_all().await;
            sleep(Duration::from_secs(3)).await;
            report(&cluster, 0..3 * t + 1, "back").await;
        }
    }
}

async fn report(cluster: &LocalCluster, members: std::ops::Range<u32>, state: &str) {
    let (mut latencies, _) = drive(cluster, members, state, 1, Duration::from_secs(4)).await;
    latencies.sort_unstable();
    let (params, count) = (cluster.folder.manifest().params, latencies.len());
    let [p50, max] = [count / 2, count - 1].map(|rank| latencies[rank].as_secs_f64() * 1e3);
    println!("| {} | {} | {state} | {count} | {p50:.0} | {max:.0} |", params.n(), params.t());
}
