//! The client against a party that says what no honest one would, or fails at a chosen moment.

use std::{
    collections::VecDeque,
    sync::{Arc, Mutex},
};

use futures::{StreamExt, stream, stream::BoxStream};
use quorate_client::{EntryError, LogClient, ReadError};
use quorate_config::{Access, Folder, Identity};
use quorate_proto::v1::{
    self,
    log_service_server::{LogService, LogServiceServer},
};
use quorate_protocol::Cluster;
use tokio::{net::TcpListener, sync::mpsc};
use tonic::{
    Code, Request, Response, Status, Streaming,
    transport::{self, Server, ServerTlsConfig, server::TcpIncoming},
};

use super::{GOLDEN, golden};
use crate::support::{Layout, PATIENCE, process};

type Answers<T> = Result<Response<BoxStream<'static, Result<T, Status>>>, Status>;

/// One call of `Append`, which the test answers by hand.
struct Call {
    requests: Streaming<v1::AppendRequest>,
    answers: futures::channel::mpsc::UnboundedSender<Result<v1::AppendResponse, Status>>,
}

struct Party {
    /// What each call of `Read` gets.
    reads: Mutex<VecDeque<Vec<v1::ReadResponse>>>,
    appends: mpsc::UnboundedSender<Call>,
}

#[tonic::async_trait]
impl LogService for Party {
    type AppendStream = BoxStream<'static, Result<v1::AppendResponse, Status>>;
    type ReadStream = BoxStream<'static, Result<v1::ReadResponse, Status>>;

    async fn append(
        &self,
        call: Request<Streaming<v1::AppendRequest>>,
    ) -> Answers<v1::AppendResponse> {
        let (answers, stream) = futures::channel::mpsc::unbounded();
        self.appends.send(Call { requests: call.into_inner(), answers }).unwrap();
        Ok(Response::new(stream.boxed()))
    }

    async fn read(&self, _: Request<v1::ReadRequest>) -> Answers<v1::ReadResponse> {
        let responses = self.reads.lock().unwrap().pop_front().unwrap();
        Ok(Response::new(stream::iter(responses).map(Ok).boxed()))
    }

    /// As release 0.1.0 answers.
    async fn get_extent(
        &self,
        _: Request<v1::GetExtentRequest>,
    ) -> Result<Response<v1::GetExtentResponse>, Status> {
        Err(Status::unimplemented(""))
    }
}

/// The client trusts the stored manifest, and has a new cluster's TLS identities.
async fn serve(reads: Vec<Vec<v1::ReadResponse>>) -> (LogClient, mpsc::UnboundedReceiver<Call>) {
    let cluster = Layout::new(4, 1).create(|_| {});
    let own = cluster.folder.service(process("party-0").unwrap()).unwrap().access.credentials;
    let tls =
        ServerTlsConfig::new().identity(transport::Identity::from_pem(own.certificate, &*own.key));
    let (listener, (appends, calls)) =
        (TcpListener::bind("127.0.0.1:0").await.unwrap(), mpsc::unbounded_channel());
    let address = listener.local_addr().unwrap().to_string();
    let party = LogServiceServer::new(Party { reads: Mutex::new(reads.into()), appends });
    let server = Server::builder().tls_config(tls).unwrap().add_service(party);
    tokio::spawn(server.serve_with_incoming(TcpIncoming::from(listener)));

    let stored = Cluster::new(Folder::read_manifest(GOLDEN.as_ref()).unwrap(), None).unwrap();
    let access = Access { cluster: Arc::new(stored), ..cluster.access(&Identity::Member(0)) };
    (LogClient::at(&access, &address, None).unwrap().with_timeout(PATIENCE), calls)
}

/// A stored entry, as a party sends it.
fn stored(index: usize) -> v1::ReadResponse {
    let (verifier, entries) = golden();
    let (entry, proof) =
        (verifier.verify_entry_json(&entries[index]).unwrap(), &entries[index]["proof"]);
    let unhex = |text: &serde_json::Value| hex::decode(text.as_str().unwrap()).unwrap();
    let field = |name: &str| unhex(&proof["certificate"][name]).into();
    let path: Vec<_> = proof["path"].as_array().unwrap().iter().flat_map(unhex).collect();
    let (index, member, data) = (entry.index(), entry.member(), entry.data().clone());
    v1::ReadResponse {
        epoch: entry.epoch(),
        header: entry.header().encode().into(),
        certificate: Some(v1::Certificate {
            signers: Default::default(),
            basis: v1::Basis::Commit.into(),
            view: 0,
            message: field("message"),
            signature: field("signature"),
            public_key: field("public_key"),
        }),
        entries: vec![v1::Entry { index, member, data, path: path.into() }],
    }
}

#[tokio::test]
async fn a_reader_refuses_gaps_repeats_and_forgeries_and_keeps_its_place() {
    let mut forged = stored(3);
    forged.entries[0].data = "forged".into();
    let empty = v1::ReadResponse { entries: Vec::new(), ..stored(3) };
    let reads = [
        vec![stored(2), stored(4)],
        vec![stored(2)],
        vec![forged],
        vec![empty],
        vec![],
        vec![stored(3)],
    ];
    let (log, _) = serve(reads.into()).await;
    let mut reader = log.read(2).follow();
    let mut next = async || reader.next().await.map(|entry| entry.unwrap().index());
    assert_eq!(next().await.unwrap(), 2);
    assert!(matches!(next().await, Err(ReadError::OutOfOrder { expected: 3, sent: 4 })));
    assert!(matches!(next().await, Err(ReadError::OutOfOrder { expected: 3, sent: 2 })));
    assert!(matches!(next().await, Err(ReadError::Unproved(EntryError::Path))));
    assert!(matches!(next().await, Err(ReadError::Unproved(EntryError::Malformed(_)))));
    assert_eq!(next().await.unwrap(), 3);
    assert!(log.extent().await.unwrap_err().to_string().contains("upgrade it"));
}

impl Call {
    async fn accept(calls: &mut mpsc::UnboundedReceiver<Self>, length: u64) -> Self {
        let mut call = calls.recv().await.unwrap();
        assert!(call.requests.message().await.unwrap().unwrap().entries.is_empty());
        call.answers
            .unbounded_send(Ok(v1::AppendResponse { length, ..Default::default() }))
            .unwrap();
        call
    }

    /// The next request's `sequence` and `since`.
    async fn next(&mut self) -> (u64, Option<u64>) {
        let request = self.requests.message().await.unwrap().unwrap();
        (request.sequence, request.since)
    }

    fn answer(&self, first: u64, count: u32, repeated: u32) {
        let indexes = vec![v1::IndexRange { first, count }];
        let response = v1::AppendResponse { length: first + u64::from(count), indexes, repeated };
        self.answers.unbounded_send(Ok(response)).unwrap();
    }
}

#[tokio::test]
async fn every_request_has_since_while_a_resent_entry_is_unanswered() {
    let (log, mut calls) = serve(Vec::new()).await;
    let writer = log.writer();
    let first = writer.send("first").await.unwrap();
    let mut call = Call::accept(&mut calls, 10).await;
    assert_eq!(call.next().await, (0, None));
    for (code, length) in [(Code::Aborted, 20), (Code::Unavailable, 30)] {
        call.answers.unbounded_send(Err(Status::new(code, "try again"))).unwrap();
        call = Call::accept(&mut calls, length).await;
        assert_eq!(call.next().await, (0, Some(10)));
    }
    let second = writer.send("second").await.unwrap();
    assert_eq!(call.next().await, (1, Some(10)));
    call.answer(15, 1, 1);
    assert!(!first.await.unwrap().was_there, "it was this writer's own first attempt");

    let third = writer.send("third").await.unwrap();
    assert_eq!(call.next().await, (2, None));
    call.answer(30, 1, 0);
    assert_eq!(second.await.unwrap().index, 30);
    call.answer(31, 2, 0);
    assert_eq!(third.await.unwrap_err().code(), Code::DataLoss, "two indexes for one entry");
    assert!(writer.send("fourth").await.is_err());
}
