//! The log, on real processes.

mod clusters;
mod history;
mod limits;
mod network;
mod retention;
mod trouble;

use std::{fs, ops::Range, path::PathBuf};

use futures::{TryStreamExt, stream};
use quorate_config::Identity;
use quorate_proto::v1::{self, log_service_client::LogServiceClient};
use quorate_protocol::{MemberId, Role};
use tokio::time::timeout;
use tonic::{Status, transport::Channel};

use crate::support::{LocalCluster, PATIENCE, eventually, process};

type Stub = LogServiceClient<Channel>;

/// A member's client that neither retries nor verifies.
fn stub(cluster: &LocalCluster, member: MemberId) -> Stub {
    let host = cluster.folder.topology().host(Role::Party, member).unwrap();
    Stub::new(cluster.channel(&host.to_string(), &Identity::Member(member)))
}

/// Entries of `bytes` each, which begin with their sequence numbers.
fn request(writer: &str, sequences: Range<u64>, bytes: usize) -> v1::AppendRequest {
    let entry = |sequence: u64| {
        let mut entry = sequence.to_le_bytes().to_vec();
        entry.resize(bytes, 0);
        entry.into()
    };
    let (writer, sequence) = (writer.into(), sequences.start);
    let entries = sequences.map(entry).collect();
    v1::AppendRequest { writer, sequence, entries, ..Default::default() }
}

/// One request on a stream of its own.
async fn send(mut stub: Stub, request: v1::AppendRequest) -> Result<v1::AppendResponse, Status> {
    let call =
        async { stub.append(stream::iter([request])).await?.into_inner().try_collect().await };
    let mut responses: Vec<_> = timeout(PATIENCE, call).await.expect("no answer")?;
    assert_eq!(responses.len(), 2);
    Ok(responses.remove(1))
}

fn indexes(response: &v1::AppendResponse) -> Vec<u64> {
    response.indexes.iter().flat_map(|it| it.first..it.first + u64::from(it.count)).collect()
}

async fn append(cluster: &LocalCluster, member: MemberId, request: v1::AppendRequest) -> Vec<u64> {
    indexes(&send(stub(cluster, member), request).await.unwrap())
}

async fn read(mut stub: Stub, from: u64) -> Result<Vec<v1::Entry>, Status> {
    let request = v1::ReadRequest { from: Some(from), ..Default::default() };
    let responses: Vec<_> = stub.read(request).await?.into_inner().try_collect().await?;
    Ok(responses.into_iter().flat_map(|response| response.entries).collect())
}

/// Waits until the member's party has `length` entries or more.
async fn reaches(cluster: &LocalCluster, member: MemberId, length: u64) -> v1::GetExtentResponse {
    let mut stub = stub(cluster, member);
    eventually(&format!("{length} entries at member {member}"), async || {
        let extent = stub.get_extent(v1::GetExtentRequest::default()).await.unwrap().into_inner();
        (extent.length >= length).then_some(extent)
    })
    .await
}

/// The entries in `range`, which must be the end of the log, and the same at all of `members`.
async fn agreed(
    cluster: &LocalCluster,
    members: impl IntoIterator<Item = MemberId>,
    range: Range<u64>,
) -> Vec<v1::Entry> {
    let mut first = None;
    for member in members {
        reaches(cluster, member, range.end).await;
        let entries = read(stub(cluster, member), range.start).await.unwrap();
        assert!(entries.iter().map(|entry| entry.index).eq(range.clone()), "at member {member}");
        assert!(*first.get_or_insert_with(|| entries.clone()) == entries, "{member} differs");
    }
    first.unwrap()
}

fn data_dir(cluster: &LocalCluster, name: &str) -> PathBuf {
    cluster.folder.data_dir(process(name).unwrap())
}

/// `kill -9`, and the disk is gone too.
fn destroy(cluster: &mut LocalCluster, party: &str) {
    cluster.kill(party);
    fs::remove_dir_all(data_dir(cluster, party)).unwrap();
}
