//! The task that keeps one link up.

use std::{
    mem,
    pin::pin,
    sync::{Arc, atomic::Ordering},
    time::Duration,
};

use futures::{Stream, StreamExt, stream};
use quorate_config::Process;
use quorate_engine::{Input, LinkNews};
use quorate_proto::v1::{self, carry_request::Content};
use quorate_protocol::Role;
use tokio::{
    sync::oneshot,
    time::{Instant, sleep, timeout},
};
use tokio_util::sync::CancellationToken;
use tonic::{Code, Status};

use super::{Link, Links, NEWEST_VERSION, State, backlog::Backlog, frame, witnesses::MarkFeed};
use crate::{Limit, clock::jittered, members::SETTLING};

const FIRST_BACKOFF: Duration = Duration::from_millis(25);
const LONGEST_BACKOFF: Duration = Duration::from_secs(2);
/// Just after a change of members, peers are expected at any moment.
const SETTLING_BACKOFF: Duration = Duration::from_millis(100);
const WELCOME_TIMEOUT: Duration = Duration::from_secs(30);

struct Outbound {
    links: Arc<Links>,
    peer: Process,
    link: Arc<Link>,
    down_since: Instant,
    backoff: Duration,
}

/// Dials `peer` again and again, until the link has been idle for long.
pub(super) async fn run(links: Arc<Links>, peer: Process, link: Arc<Link>) {
    let mut outbound =
        Outbound { links, peer, link, down_since: Instant::now(), backoff: FIRST_BACKOFF };
    let mut warned = false;
    while let Err(failure) = outbound.carry().await {
        let refused = matches!(
            failure.code(),
            Code::PermissionDenied
                | Code::InvalidArgument
                | Code::FailedPrecondition
                | Code::OutOfRange
        );
        if refused && !mem::replace(&mut warned, true) {
            tracing::warn!(%peer, reason = ?failure.message(), "a peer refuses this process's messages");
        }
        tracing::debug!(%peer, ?failure, "the link is down");
        outbound.links.on_failure(peer, &failure);
        if mem::replace(&mut outbound.link.backlog.lock().state, State::Down) != State::Down {
            outbound.down_since = Instant::now();
            outbound.tell(LinkNews::Broken);
        }
        if outbound.gives_up() {
            return outbound.tell(LinkNews::Abandoned);
        }
        let _ = timeout(jittered(outbound.backoff), outbound.link.alive.notified()).await;
        if outbound.links.has_epoch_ended.load(Ordering::Relaxed) {
            return;
        }
        outbound.backoff = (outbound.backoff * 2).min(outbound.longest_backoff());
    }
}

impl Outbound {
    /// Runs one stream. `Ok` means that the link was idle, and is closed.
    async fn carry(&mut self) -> Result<(), Status> {
        let mut client = self.links.client(self.peer)?;
        // The connection's own task holds the requests, and would keep it open for ever.
        let ended = CancellationToken::new();
        let _end = ended.clone().drop_guard();
        self.link.backlog.lock().rewind();
        let (welcome, welcomed) = oneshot::channel();
        let requests = self.requests(welcomed).take_until(ended.cancelled_owned());
        let opened = timeout(WELCOME_TIMEOUT, client.carry(requests)).await;
        let mut responses =
            opened.map_err(|_| Status::unavailable("the peer is silent"))??.into_inner();
        let (mut welcome, mut _connected) = (Some(welcome), None);
        loop {
            let response = tokio::select! {
                response = responses.message() => response?,
                () = sleep(self.links.access.settings.link_idle) => {
                    // Marks get no response, so a link that carries only those would seem idle.
                    let has_marks = self.links.has_mark_in_flight();
                    if !has_marks && self.links.close_if(self.peer, &self.link, Backlog::is_empty) {
                        return Ok(());
                    }
                    continue;
                }
            };
            let response = response.ok_or_else(|| Status::unavailable("the peer hung up"))?;
            // A stream has one incarnation, whatever later responses say.
            if let Some(welcome) = welcome.take() {
                self.links.examine(self.peer, &response)?;
                _connected = self.links.parts.reach.reached(self.peer);
                let marks = response.keeps_marks.then(|| MarkFeed::new(&self.links, self.peer));
                let version = response.newest_version.max(1);
                self.link.backlog.lock().version = version;
                let _ = welcome.send((version, marks));
                self.tell(LinkNews::Met(response.incarnation));
            }
            self.acknowledge(response.acknowledged);
        }
    }

    fn longest_backoff(&self) -> Duration {
        let is_settling = self.links.hello.epoch > 0 && self.links.began.elapsed() < SETTLING;
        if is_settling { SETTLING_BACKOFF } else { LONGEST_BACKOFF }
    }

    fn tell(&self, news: LinkNews) {
        self.links.parts.engine.tell(Input::Link(self.peer, news));
    }

    /// The hello; then, once the peer has said which version it reads, the frames and the marks.
    fn requests(
        &self,
        welcome: oneshot::Receiver<(u32, Option<MarkFeed>)>,
    ) -> impl Stream<Item = v1::CarryRequest> + use<> {
        let link = Arc::clone(&self.link);
        let welcome = stream::once(welcome).flat_map(stream::iter);
        let frames = welcome.flat_map(move |(version, marks)| {
            contents(Arc::clone(&link), marks).map(move |mut content| {
                if let Content::Frame(frame) = &mut content
                    && version < NEWEST_VERSION
                {
                    frame::downgrade(frame, version);
                }
                content
            })
        });
        let hello = stream::iter([Content::Hello(self.links.hello.clone())]);
        hello.chain(frames).map(|content| v1::CarryRequest { content: Some(content) })
    }

    fn acknowledge(&mut self, sequence: u64) {
        let mut backlog = self.link.backlog.lock();
        let before = backlog.len();
        backlog.state = State::Up;
        backlog.acknowledge(sequence);
        if backlog.len() < before {
            self.backoff = FIRST_BACKOFF;
            if mem::take(&mut backlog.probed) {
                self.tell(LinkNews::Answered);
            }
        }
        if backlog.take_overflow(self.links.access.settings.limits.peer_queue_bytes) {
            self.tell(LinkNews::Overflowed);
        }
    }

    /// Catch-up repairs what dissemination loses, so only votes are kept for a peer long gone.
    fn gives_up(&self) -> bool {
        let has_votes = self.links.me.role == Role::Quorum && self.peer.role == Role::Quorum;
        self.down_since.elapsed() >= self.links.access.settings.link_idle
            && self.links.close_if(self.peer, &self.link, |backlog| {
                if !has_votes {
                    (0..backlog.with_messages())
                        .for_each(|_| Limit::PeerQueueBytes.count(&self.links.parts.metrics));
                }
                !has_votes || backlog.with_messages() == 0
            })
    }
}

/// The frames that the peer has not acknowledged, and each later one as it is queued. Each follows
/// a mark that covers it.
fn contents(link: Arc<Link>, marks: Option<MarkFeed>) -> impl Stream<Item = Content> {
    let steps = stream::unfold((link, 0, marks), |(link, sent, mut marks)| async move {
        let frame = loop {
            let queued = pin!(link.queued.notified());
            let next = link.backlog.lock().write_after(sent).cloned();
            match (next, &marks) {
                (Some(frame), _) => break Some(frame),
                (None, None) => queued.await,
                (None, Some(marks)) => tokio::select! {
                    biased;
                    () = queued => {}
                    () = marks.due() => break None,
                },
            }
        };
        let sent = frame.as_ref().map_or(sent, |frame| frame.sequence);
        let mark = marks.as_mut().and_then(MarkFeed::take).map(Content::Mark);
        let step = mark.into_iter().chain(frame.map(Content::Frame));
        Some((stream::iter(step), (link, sent, marks)))
    });
    steps.flatten()
}
