//! Three members of etcd on loopback, with mutual TLS throughout, and a closed loop of puts.

use std::{
    cell::Cell,
    fs::{self, File},
    process::{Child, Command, Stdio},
    time::{Duration, Instant},
};

use futures::future::join_all;
use prost::Message;
use quorate_client::Target;
use quorate_config::{Authority, Credentials, Identity, PortBlock};
use quorate_protocol::ClusterId;
use tempfile::TempDir;
use tonic::{
    Code, Request, Status, client::Grpc, codegen::http::uri::PathAndQuery, transport::Channel,
};
use tonic_prost::ProstCodec;

use super::{
    ENTRY_BYTES, entry,
    meter::{Meter, Reading},
};
use crate::support::eventually;

const MEMBERS: u16 = 3;
/// Enough to share a connection's writes, and well under any limit on its streams.
const CALLS_PER_CONNECTION: usize = 64;

#[derive(Clone, Copy)]
pub struct Load {
    pub calls: usize,
    /// More than one go in a transaction.
    pub puts_per_call: u32,
    pub is_leader_only: bool,
}

/// The first line of `etcd --version`, if there is such a program.
pub fn version() -> Option<String> {
    let output = Command::new("etcd").arg("--version").output().ok()?;
    Some(String::from_utf8_lossy(&output.stdout).lines().next()?.to_owned())
}

/// Puts new keys into a new cluster.
pub async fn measure(load: Load, time: Duration) -> Reading {
    let (etcd, meter) = (Etcd::start(load.puts_per_call), Meter::default());
    let leader = etcd.leader().await;
    let members = if load.is_leader_only { leader..leader + 1 } else { 0..MEMBERS };
    let connections = load.calls.div_ceil(CALLS_PER_CONNECTION).next_multiple_of(members.len());
    let channels: Vec<_> = members.cycle().take(connections).map(|it| etcd.channel(it)).collect();

    let (serial, answered) = (Cell::new(0_u64), Cell::new(0));
    // Rising keys are the cheapest for its B-tree.
    let put = || {
        let serial = serial.replace(serial.get() + 1);
        Put { key: serial.to_be_bytes().into(), value: entry(serial) }
    };
    let lane = async |channel: &Channel| {
        loop {
            let began = Instant::now();
            let outcome: Result<(), _> = if load.puts_per_call == 1 {
                call(channel, "/etcdserverpb.KV/Put", put()).await
            } else {
                let success = (0..load.puts_per_call).map(|_| Operation { put: Some(put()) });
                call(channel, "/etcdserverpb.KV/Txn", Txn { success: success.collect() }).await
            };
            match outcome.as_ref().map_err(Status::code) {
                Ok(()) => {
                    answered.set(answered.get() + i64::from(load.puts_per_call));
                    meter.record(began, load.puts_per_call);
                }
                // It sheds load, or has an election, when it is overloaded.
                Err(Code::ResourceExhausted | Code::Unavailable) => {}
                Err(_) => panic!("etcd refused {ENTRY_BYTES} bytes: {outcome:?}"),
            }
        }
    };
    let lanes = join_all(channels.iter().cycle().take(load.calls).map(lane));
    let reading = meter.run(lanes, &[etcd.members.iter().map(Child::id).collect()], time).await;

    let (all, channel) =
        (Range { key: vec![0], range_end: vec![0], count_only: true }, etcd.channel(leader));
    let count = async || call(&channel, "/etcdserverpb.KV/Range", all.clone()).await.ok();
    let Count { count } = eventually("etcd's count of keys", count).await;
    assert!(count >= answered.get(), "etcd holds {count} of {} keys", answered.get());
    reading
}

/// Dropping it kills the members, and prints their logs if the run is failing.
struct Etcd {
    members: Vec<Child>,
    credentials: Credentials,
    ports: PortBlock,
    folder: TempDir,
}

impl Etcd {
    fn start(puts_per_call: u32) -> Self {
        // The same kind of key as ours, in a certificate for 127.0.0.1 that serves and calls.
        let authority = Authority::new(ClusterId([0; 32])).unwrap();
        let credentials = authority.issue(&Identity::Coordinator).unwrap();
        let (ports, folder) =
            (PortBlock::reserve(2 * u32::from(MEMBERS)).unwrap(), TempDir::new().unwrap());
        let Credentials { ca, certificate, key } = &credentials;
        for (name, text) in [("ca", ca), ("cert", certificate), ("key", key)] {
            fs::write(folder.path().join(name), text).unwrap();
        }
        let mut etcd = Self { members: Vec::new(), credentials, ports, folder };
        for member in 0..MEMBERS {
            etcd.members.push(etcd.spawn(member, puts_per_call));
        }
        etcd
    }

    fn spawn(&self, member: u16, puts_per_call: u32) -> Child {
        let url = |offset| format!("https://{}", self.address(offset));
        let (client, peer) = (url(member), url(MEMBERS + member));
        let peers: Vec<_> = (0..MEMBERS).map(|it| format!("{it}={}", url(MEMBERS + it))).collect();
        let flags = format!(
            "--name {member} --initial-cluster {} --max-txn-ops {puts_per_call} \
             --listen-client-urls {client} --advertise-client-urls {client} \
             --listen-peer-urls {peer} --initial-advertise-peer-urls {peer} \
             --client-cert-auth --trusted-ca-file ca --cert-file cert --key-file key \
             --peer-client-cert-auth --peer-trusted-ca-file ca --peer-cert-file cert \
             --peer-key-file key --quota-backend-bytes 8000000000 --logger zap --log-level error",
            peers.join(",")
        );
        let log = File::options().create(true).append(true).open(self.folder.path().join("log"));
        let mut command = Command::new("etcd");
        command.args(flags.split_whitespace()).current_dir(&self.folder);
        // It reads flags and proxies from the environment.
        command.env_clear().envs(std::env::var_os("PATH").map(|path| ("PATH", path)));
        command.stdout(Stdio::null()).stderr(log.unwrap()).spawn().unwrap()
    }

    fn address(&self, offset: u16) -> String {
        format!("127.0.0.1:{}", self.ports.first() + offset)
    }

    fn channel(&self, member: u16) -> Channel {
        let target = Target { address: self.address(member), server_name: "localhost".into() };
        target.channel(&self.credentials).unwrap()
    }

    /// Waits until every member serves.
    async fn leader(&self) -> u16 {
        eventually("etcd's leader", async || {
            let mut leader = None;
            for member in 0..MEMBERS {
                let path = "/etcdserverpb.Maintenance/Status";
                let status: MemberStatus = call(&self.channel(member), path, ()).await.ok()?;
                leader = leader.or((status.header?.member_id == status.leader).then_some(member));
            }
            leader
        })
        .await
    }
}

impl Drop for Etcd {
    fn drop(&mut self) {
        for member in &mut self.members {
            member.kill().ok();
            member.wait().ok();
        }
        if std::thread::panicking() {
            eprintln!("{}", fs::read_to_string(self.folder.path().join("log")).unwrap_or_default());
        }
    }
}

async fn call<Answer: Message + Default + 'static>(
    channel: &Channel,
    path: &'static str,
    request: impl Message + 'static,
) -> Result<Answer, Status> {
    let (mut grpc, path) = (Grpc::new(channel.clone()), PathAndQuery::from_static(path));
    grpc.ready().await.map_err(|error| Status::unavailable(error.to_string()))?;
    Ok(grpc.unary(Request::new(request), path, ProstCodec::default()).await?.into_inner())
}

// The fields of etcd's `rpc.proto` that are used here.

#[derive(Clone, Message)]
struct Put {
    #[prost(bytes, tag = 1)]
    key: Vec<u8>,
    #[prost(bytes, tag = 2)]
    value: Vec<u8>,
}

#[derive(Clone, Message)]
struct Operation {
    #[prost(message, tag = 2)]
    put: Option<Put>,
}

#[derive(Message)]
struct Txn {
    #[prost(message, repeated, tag = 2)]
    success: Vec<Operation>,
}

#[derive(Clone, Message)]
struct Range {
    #[prost(bytes, tag = 1)]
    key: Vec<u8>,
    #[prost(bytes, tag = 2)]
    range_end: Vec<u8>,
    #[prost(bool, tag = 9)]
    count_only: bool,
}

#[derive(Message)]
struct Count {
    #[prost(int64, tag = 4)]
    count: i64,
}

#[derive(Message)]
struct MemberStatus {
    #[prost(message, tag = 1)]
    header: Option<Header>,
    #[prost(uint64, tag = 4)]
    leader: u64,
}

#[derive(Message)]
struct Header {
    #[prost(uint64, tag = 2)]
    member_id: u64,
}
