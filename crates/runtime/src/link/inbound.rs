//! The serving end of links.

use std::{collections::HashMap, mem, sync::Arc, time::Duration};

use futures::{StreamExt, stream, stream::BoxStream};
use parking_lot::Mutex;
use prost::Message;
use quorate_config::{Identity, Process};
use quorate_engine::{Input, LinkNews};
use quorate_proto::v1::{self, carry_request::Content, link_service_server::LinkService};
use quorate_protocol::Role;
use tokio::{
    sync::{Semaphore, watch},
    time::{sleep, timeout},
};
use tokio_util::sync::CancellationToken;
use tonic::{Code, Request, Response, Status, Streaming};

use super::{
    EPOCH_TRAILER, LinkParts, Links, NEWEST_VERSION, VERSION,
    frame::{self, End},
    receipt::Receipt,
};
use crate::{Limit, caller, check_beside_value, engine::Command};

/// How many messages, or KiB, one peer may have waiting for the engine. Past that it is not read,
/// and HTTP/2 holds it back.
const WINDOW: u32 = 1024;
/// Acknowledgements only free the sender's memory, so one may wait for more frames to cover.
const ACK_DELAY: Duration = Duration::from_millis(50);
/// How long a peer of a later epoch is kept waiting for this process to get there.
const EPOCH_PATIENCE: Duration = Duration::from_secs(1);

/// Takes peers' frames, and hands them to the engine.
#[derive(Clone)]
pub(crate) struct Inbound {
    links: Arc<Links>,
    stopping: CancellationToken,
    peers: Arc<Mutex<HashMap<Process, Peer>>>,
}

/// What outlives a peer's stream.
struct Peer {
    incarnation: u64,
    processed: watch::Sender<u64>,
    window: Arc<Semaphore>,
    stream: CancellationToken,
}

impl Inbound {
    pub fn new(links: Arc<Links>, stopping: CancellationToken) -> Self {
        Self { links, stopping, peers: Arc::default() }
    }

    fn process_of(&self, identity: &Identity) -> Result<Process, Status> {
        self.links.access.topology.process_of(identity).ok_or_else(|| {
            Status::permission_denied(format!("{identity} is not a process of this cluster"))
        })
    }

    fn keeps_marks_of(&self, peer: Process) -> bool {
        self.links.me.role == Role::Quorum && peer.role == Role::Quorum
    }

    fn check(&self, first: Option<v1::CarryRequest>) -> Result<v1::Hello, Status> {
        let Some(Content::Hello(hello)) = first.and_then(|request| request.content) else {
            return Err(Status::invalid_argument("a stream starts with a hello"));
        };
        if hello.version != VERSION {
            return Err(Status::failed_precondition(format!(
                "link version {} is unknown to this release, which speaks version {VERSION}",
                hello.version
            )));
        }
        if hello.cluster_id != self.links.hello.cluster_id {
            let ours = self.links.access.cluster.id();
            return Err(Status::failed_precondition(format!("this is another cluster: {ours}")));
        }
        Ok(hello)
    }

    /// A peer that is ahead is refused as this epoch ends, so that its next try finds the next.
    async fn check_epoch(&self, peer: Process, theirs: u32) -> Result<(), Status> {
        let ours = self.links.hello.epoch;
        if theirs == ours {
            return Ok(());
        }
        if self.links.parts.follower.heard(peer, theirs) {
            let _ = timeout(EPOCH_PATIENCE, self.stopping.cancelled()).await;
        }
        let mut refusal = Status::aborted(format!("it runs epoch {ours}, not {theirs}"));
        refusal.metadata_mut().insert(EPOCH_TRAILER, ours.into());
        Err(refusal)
    }

    /// Ends the peer's last stream, and returns the state of its new one.
    fn welcome(&self, process: Process, incarnation: u64) -> Peer {
        let mut peers = self.peers.lock();
        let peer = peers.entry(process).or_insert_with(|| Peer {
            incarnation,
            processed: watch::Sender::new(0),
            window: crate::semaphore(WINDOW as usize),
            stream: CancellationToken::new(),
        });
        mem::replace(&mut peer.stream, self.stopping.child_token()).cancel();
        if mem::replace(&mut peer.incarnation, incarnation) != incarnation {
            peer.processed = watch::Sender::new(0);
        }
        let (processed, window) = (peer.processed.clone(), Arc::clone(&peer.window));
        Peer { incarnation, processed, window, stream: peer.stream.clone() }
    }

    async fn read(
        &self,
        process: Process,
        peer: &Peer,
        mut requests: Streaming<v1::CarryRequest>,
    ) -> Result<(), Status> {
        let Links { me, access, parts, .. } = &*self.links;
        let LinkParts { engine, metrics, peer_marks, duplicates, .. } = parts;
        let hosting = access.topology.hosting();
        let [sender, receiver] =
            [process, *me].map(|end| End { role: end.role, members: hosting.members(end) });
        let oversized = |failure: &Status| {
            if failure.code() == Code::OutOfRange {
                Limit::MessageBytes.count(metrics);
            }
        };
        while let Some(request) = requests.message().await.inspect_err(oversized)? {
            let frame = match request.content {
                Some(Content::Frame(frame)) => frame,
                Some(Content::Mark(mark)) if self.keeps_marks_of(process) => {
                    if peer_marks.keep(process.index, &mark) {
                        engine.post(Command::Wake);
                    }
                    continue;
                }
                _ => return Err(Status::invalid_argument("only frames follow the hello")),
            };
            duplicates.heard(process, peer.incarnation);
            let (sequence, bytes) = (frame.sequence, frame.encoded_len());
            if sequence <= *peer.processed.borrow() {
                continue;
            }
            let opened = frame::open(frame, &sender, &receiver);
            let deliveries = opened.iter().flatten().flat_map(|parcel| &parcel.deliveries);
            let values = deliveries.filter_map(|each| each.message.cargo_bytes());
            check_beside_value(bytes, values.sum(), access.settings.limits.message_bytes)
                .inspect_err(oversized)?;
            let mut parcels = opened?;
            let name_bytes = access.settings.limits.name_bytes;
            for _ in parcels.extract_if(.., |parcel| parcel.instance.name().len() > name_bytes) {
                Limit::NameBytes.count(metrics);
            }
            let messages: usize = parcels.iter().map(|parcel| parcel.deliveries.len()).sum();
            let weight = messages.max(bytes / 1024).clamp(1, WINDOW as usize) as u32;
            let Ok(room) = Arc::clone(&peer.window).acquire_many_owned(weight).await else { break };
            let receipt = Receipt { sequence, processed: peer.processed.clone(), _room: room };
            engine.post(Command::Frame(process, parcels, receipt));
        }
        Ok(())
    }
}

#[tonic::async_trait]
impl LinkService for Inbound {
    type CarryStream = BoxStream<'static, Result<v1::CarryResponse, Status>>;

    async fn carry(
        &self,
        request: Request<Streaming<v1::CarryRequest>>,
    ) -> Result<Response<Self::CarryStream>, Status> {
        let process = self.process_of(&*caller(&request)?)?;
        let mut requests = request.into_inner();
        let hello = self.check(requests.message().await?)?;
        self.check_epoch(process, hello.epoch).await?;
        let peer = self.welcome(process, hello.incarnation);
        self.links.heard_from(process);
        self.links.meet(process, hello.incarnation, hello.delta_us);
        self.links.parts.engine.tell(Input::Link(process, LinkNews::Met(hello.incarnation)));

        let v1::Hello { incarnation, delta_us, .. } = self.links.hello;
        let response = move |acknowledged| v1::CarryResponse {
            incarnation,
            acknowledged,
            newest_version: NEWEST_VERSION,
            ..Default::default()
        };
        let (keeps_marks, mut processed) =
            (self.keeps_marks_of(process), peer.processed.subscribe());
        // The last stream has ended, so no mark replaces this one before the peer has seen it.
        let mark = keeps_marks.then(|| self.links.parts.peer_marks.of(process.index));
        let welcome = v1::CarryResponse {
            delta_us,
            keeps_marks,
            mark: mark.unwrap_or_default(),
            ..response(*processed.borrow_and_update())
        };
        let acknowledgements = stream::unfold(processed, move |mut processed| async move {
            processed.changed().await.ok()?;
            sleep(ACK_DELAY).await;
            let acknowledged = *processed.borrow_and_update();
            Some((response(acknowledged), processed))
        });
        let acknowledgements = stream::iter([welcome]).chain(acknowledgements).map(Ok);
        // A task of its own, so that reading goes on while the peer is slow to take responses.
        let inbound = self.clone();
        let reading = tokio::spawn(async move {
            let refusal = tokio::select! {
                biased;
                () = peer.stream.cancelled() => None,
                read = inbound.read(process, &peer, requests) => read.err(),
            };
            refusal.unwrap_or_else(|| Status::unavailable("the stream is closed"))
        });
        let end = stream::once(reading)
            .map(|end| Err(end.unwrap_or_else(|_| Status::internal("reading failed"))));
        Ok(Response::new(stream::select(acknowledgements, end).boxed()))
    }
}
