//! Commonware's Simplex engine with threshold BLS, on its deterministic runtime.
//!
//! It gets its cheapest threshold setting: 48-byte signatures, no VRF, a journal in memory, and an
//! application that does nothing.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use anyhow::{Context as _, Result, bail};
use commonware_actor::Feedback;
use commonware_consensus::simplex::elector::RoundRobin;
use commonware_consensus::simplex::scheme::bls12381_threshold::standard;
use commonware_consensus::simplex::types::{Activity, Context};
use commonware_consensus::simplex::{Config, Engine, Floor, ForwardPolicy, Plan, SkipPolicy};
use commonware_consensus::types::{Epoch, ViewDelta};
use commonware_consensus::{Automaton, CertifiableAutomaton, Relay, Reporter, Viewable};
use commonware_cryptography::bls12381::primitives::variant::MinSig;
use commonware_cryptography::ed25519::PublicKey;
use commonware_cryptography::sha256::{Digest, Sha256};
use commonware_p2p::{BlockedSubscription, Blocker};
use commonware_parallel::Sequential;
use commonware_runtime::buffer::paged::CacheRef;
use commonware_runtime::{Runner, Supervisor, deterministic};
use commonware_utils::channel::{mpsc, oneshot, ring};
use commonware_utils::ordered::Set;
use commonware_utils::{NZDuration, NZU16, NZUsize};

use super::network;
use crate::measure::{Cost, cpu_ms};

/// Views left out of the measurement, as they pay for starting up.
const WARM_UP: u64 = 3;
/// Simulated time, which no honest view comes near.
const TIMEOUT: Duration = Duration::from_secs(60);

/// The mean cost of a view that every member finalizes, over `views` views.
pub fn finalize(n: u32, views: u64) -> Result<Cost> {
    deterministic::Runner::timed(10 * TIMEOUT).start(|mut context| async move {
        let fixture = standard::fixture::<MinSig, _>(&mut context, b"bench", n);
        let sent = Arc::new(AtomicU64::new(0));
        let [votes, certificates, repairs] =
            [(); 3].map(|()| network::channel(&fixture.participants, &sent));
        let (outcomes, mut seen) = mpsc::unbounded_channel();
        let application = Application { outcomes, subscribers: Vec::new() };

        let channels = votes.into_iter().zip(certificates).zip(repairs);
        let mut engines = Vec::new();
        for (id, (scheme, channels)) in fixture.schemes.into_iter().zip(channels).enumerate() {
            let config = Config {
                scheme,
                elector: RoundRobin::<Sha256>::default(),
                blocker: application.clone(),
                automaton: application.clone(),
                relay: application.clone(),
                reporter: application.clone(),
                strategy: Sequential,
                partition: format!("member-{id}"),
                mailbox_size: NZUsize!(1024),
                epoch: Epoch::new(0),
                floor: Floor::Genesis(block(0)),
                leader_timeout: TIMEOUT,
                certification_timeout: 2 * TIMEOUT,
                timeout_retry: TIMEOUT,
                fetch_timeout: NZDuration!(TIMEOUT),
                fetch_retry_delay: TIMEOUT,
                view_retention: ViewDelta::new(10),
                skip: SkipPolicy::Disabled,
                replay_buffer: NZUsize!(1 << 16),
                write_buffer: NZUsize!(1 << 16),
                page_cache: CacheRef::new(NZU16!(1024), NZUsize!(10)),
                forward: ForwardPolicy::Disabled,
                track_historical_votes: false,
            };
            let ((votes, certificates), repairs) = channels;
            let engine = Engine::new(context.child("engine").with_attribute("member", id), config);
            engines.push(engine.start(votes, certificates, repairs));
        }

        let mut marks = Vec::new();
        for finalized in 1..=(WARM_UP + views) * u64::from(n) {
            if let Outcome::Trouble(what) = seen.recv().await.context("Simplex stopped")? {
                bail!("Simplex did not run cleanly: {what}");
            }
            if finalized % u64::from(n) == 0 {
                marks.push((sent.load(Relaxed) as f64, cpu_ms()?));
            }
        }
        let (start, end) = (marks[WARM_UP as usize - 1], marks[marks.len() - 1]);
        let views = views as f64;
        Ok(Cost { messages: (end.0 - start.0) / views, cpu_ms: (end.1 - start.1) / views })
    })
}

fn block(view: u64) -> Digest {
    let mut bytes = [0; 32];
    bytes[..8].copy_from_slice(&view.to_be_bytes());
    Digest(bytes)
}

fn ready<T>(value: T) -> oneshot::Receiver<T> {
    let (sender, receiver) = oneshot::channel();
    let _ = sender.send(value);
    receiver
}

enum Outcome {
    Finalized,
    Trouble(&'static str),
}

/// Proposes and accepts at once, and passes on what the engine reports.
#[derive(Clone)]
struct Application {
    outcomes: mpsc::UnboundedSender<Outcome>,
    /// Kept so that the engine's subscriptions stay open.
    subscribers: Vec<ring::Sender<Set<PublicKey>>>,
}

impl Application {
    fn tell(&self, outcome: Outcome) -> Feedback {
        self.outcomes.send(outcome).map_or(Feedback::Closed, |()| Feedback::Ok)
    }
}

impl Automaton for Application {
    type Context = Context<Digest, PublicKey>;
    type Digest = Digest;

    async fn propose(&mut self, context: Self::Context) -> oneshot::Receiver<Digest> {
        ready(block(context.view().get()))
    }

    async fn verify(&mut self, _: Self::Context, _: Digest) -> oneshot::Receiver<bool> {
        ready(true)
    }
}

impl CertifiableAutomaton for Application {}

impl Relay for Application {
    type Digest = Digest;
    type PublicKey = PublicKey;
    type Plan = Plan<PublicKey>;

    /// A block has no body to send.
    fn broadcast(&mut self, _: Digest, _: Self::Plan) -> Feedback {
        Feedback::Ok
    }
}

impl Reporter for Application {
    type Activity = Activity<standard::Scheme<PublicKey, MinSig>, Digest>;

    fn report(&mut self, activity: Self::Activity) -> Feedback {
        match activity {
            Activity::Finalization(_) => self.tell(Outcome::Finalized),
            Activity::Nullify(_) => self.tell(Outcome::Trouble("a view timed out")),
            _ => Feedback::Ok,
        }
    }
}

impl Blocker for Application {
    type PublicKey = PublicKey;

    fn block(&mut self, _: PublicKey) -> Feedback {
        self.tell(Outcome::Trouble("a member was blocked"))
    }

    fn blocked(&mut self) -> BlockedSubscription<PublicKey> {
        let (sender, receiver) = ring::channel(NZUsize!(1));
        self.subscribers.push(sender);
        receiver
    }
}
