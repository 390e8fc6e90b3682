//! Clients fetch the history by themselves, from servers that may lie about it.

use std::{
    sync::{
        Arc,
        atomic::{AtomicUsize, Ordering},
    },
    time::Duration,
};

use futures::{StreamExt, stream, stream::BoxStream};
use quorate_client::{EntryError, HistoryError, LogClient, ReadError, history};
use quorate_config::{Access, Credentials, Identity};
use quorate_proto::v1::{
    self,
    log_service_server::{LogService, LogServiceServer},
    members_service_server::{MembersService, MembersServiceServer},
};
use tokio::net::TcpListener;
use tonic::{
    Code, Request, Response, Status, Streaming,
    transport::{self, Server, ServerTlsConfig, server::TcpIncoming},
};

use super::story::Story;
use crate::support::{Layout, LocalCluster, PATIENCE, process};

type Answer<T> = Result<Response<T>, Status>;

/// It gives one hand-over to a page, and always says that there are more.
#[derive(Clone)]
struct Party {
    handovers: Vec<Vec<u8>>,
    blocks: Vec<v1::ReadResponse>,
    asked: Arc<AtomicUsize>,
}

#[tonic::async_trait]
impl MembersService for Party {
    async fn get_history(
        &self,
        call: Request<v1::GetHistoryRequest>,
    ) -> Answer<v1::GetHistoryResponse> {
        self.asked.fetch_add(1, Ordering::Relaxed);
        let next = self.handovers.get(call.get_ref().after_epoch as usize);
        let handovers = next.cloned().map(Into::into).into_iter().collect();
        Ok(Response::new(v1::GetHistoryResponse { handovers, epoch: u32::MAX, more: true }))
    }

    async fn get_membership(
        &self,
        _: Request<v1::GetMembershipRequest>,
    ) -> Answer<v1::GetMembershipResponse> {
        Err(Status::unimplemented(""))
    }

    async fn apply_change(
        &self,
        _: Request<v1::ApplyChangeRequest>,
    ) -> Answer<v1::ApplyChangeResponse> {
        Err(Status::unimplemented(""))
    }

    async fn announce(&self, _: Request<v1::AnnounceRequest>) -> Answer<v1::AnnounceResponse> {
        Err(Status::unimplemented(""))
    }
}

#[tonic::async_trait]
impl LogService for Party {
    type AppendStream = BoxStream<'static, Result<v1::AppendResponse, Status>>;
    type ReadStream = BoxStream<'static, Result<v1::ReadResponse, Status>>;

    async fn read(&self, call: Request<v1::ReadRequest>) -> Answer<Self::ReadStream> {
        let blocks = self.blocks[call.get_ref().from() as usize..].to_vec();
        Ok(Response::new(stream::iter(blocks).map(Ok).boxed()))
    }

    async fn append(&self, _: Request<Streaming<v1::AppendRequest>>) -> Answer<Self::AppendStream> {
        Err(Status::unimplemented(""))
    }

    async fn get_extent(&self, _: Request<v1::GetExtentRequest>) -> Answer<v1::GetExtentResponse> {
        Err(Status::unimplemented(""))
    }
}

impl Party {
    /// One that has been through two changes, with an entry in each epoch.
    fn of(cluster: &LocalCluster) -> Self {
        let mut story = Story::new(cluster.folder.deal().unwrap());
        let (mut blocks, mut handovers) = (vec![story.append("a")], Vec::new());
        for (members, renewed, data) in [([0..2, 3..5], 4, "b"), ([0..2, 3..6], 5, "c")] {
            handovers.push(story.change(&members, &[renewed]).encode());
            blocks.push(story.append(data));
        }
        Self { handovers, blocks, asked: Arc::default() }
    }

    async fn serve(&self, own: &Credentials) -> String {
        let identity = transport::Identity::from_pem(&own.certificate, &*own.key);
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let address = listener.local_addr().unwrap().to_string();
        let server = Server::builder()
            .tls_config(ServerTlsConfig::new().identity(identity))
            .unwrap()
            .add_service(MembersServiceServer::new(self.clone()))
            .add_service(LogServiceServer::new(self.clone()));
        tokio::spawn(server.serve_with_incoming(TcpIncoming::from(listener)));
        address
    }

    async fn client(&self, cluster: &LocalCluster) -> LogClient {
        let address = self.serve(&party_credentials(cluster)).await;
        let log = LogClient::at(&cluster.access(&Identity::Member(0)), &address, None);
        log.unwrap().with_timeout(PATIENCE)
    }
}

fn create() -> LocalCluster {
    Layout::new(5, 1).with_own_keys().create(|_| {})
}

fn party_credentials(cluster: &LocalCluster) -> Credentials {
    cluster.folder.service(process("party-0").unwrap()).unwrap().access.credentials
}

#[tokio::test]
async fn a_reader_with_the_first_manifest_reads_every_epoch() {
    let cluster = create();
    let party = Party::of(&cluster);
    let log = party.client(&cluster).await;
    let mut reader = log.read(0);
    for (epoch, data) in (0..).zip(["a", "b", "c"]) {
        let entry = reader.next().await.unwrap().unwrap();
        assert_eq!((entry.epoch(), &entry.data()[..]), (epoch, data.as_bytes()));
    }
    assert_eq!(log.clone().read(2).next().await.unwrap().unwrap().epoch(), 2);
    assert_eq!(party.asked.load(Ordering::Relaxed), 3);
}

#[tokio::test]
async fn an_epoch_that_a_server_cannot_prove_is_refused() {
    let cluster = create();
    let mut party = Party::of(&cluster);
    party.handovers.pop();
    let log = party.client(&cluster).await;
    let later = EntryError::History(HistoryError::Later { epoch: 2, latest: 1 });
    assert!(matches!(log.read(2).next().await, Err(ReadError::Unproved(why)) if why == later));
    assert!(party.asked.load(Ordering::Relaxed) <= 4);

    party.handovers.push(party.handovers[0].clone());
    let log = party.client(&cluster).await.with_timeout(Duration::from_secs(1));
    assert!(log.read(2).next().await.is_err());
    assert!(log.verifier().cluster().epoch() < 2);
}

#[tokio::test]
async fn the_history_is_taken_from_any_server_as_far_as_it_is_true() {
    let (cluster, stranger) = (create(), create());
    let Access { cluster: first, credentials, .. } = cluster.access(&Identity::Operator);
    let fetch = async |party: Party| {
        let address = party.serve(&party_credentials(&stranger)).await;
        history::fetch(&address, &credentials, &first).await.map(|latest| latest.epoch())
    };
    let honest = Party::of(&cluster);
    let [one, two] = [0, 1].map(|place| honest.handovers[place].clone());
    assert_eq!(fetch(honest.clone()).await.unwrap(), 2);
    let with = |handovers| Party { handovers, ..honest.clone() };
    assert_eq!(fetch(with(vec![])).await.unwrap(), 0);
    assert_eq!(fetch(with(vec![one.clone(); 1000])).await.unwrap(), 1);
    for liar in [with(vec![two]), with(vec![one[1..].into()]), Party::of(&stranger)] {
        assert_eq!(fetch(liar).await.unwrap_err().code(), Code::DataLoss);
    }
}
