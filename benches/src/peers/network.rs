//! A network for Simplex that only counts and queues, so that next to no CPU time is its own.

use std::collections::BTreeMap;
use std::io::{self, ErrorKind};
use std::num::NonZeroUsize;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::SystemTime;

use commonware_actor::{Feedback, Unreliable};
use commonware_cryptography::ed25519::PublicKey;
use commonware_p2p::{CheckedSender, LimitedSender, Message, Receiver, Recipients};
use commonware_runtime::IoBufs;
use commonware_utils::NZUsize;
use commonware_utils::channel::mpsc;

/// One channel's two ends for each member. `sent` counts the messages between different members.
pub fn channel(members: &[PublicKey], sent: &Arc<AtomicU64>) -> Vec<(Outbox, Inbox)> {
    let (senders, receivers): (Vec<_>, Vec<_>) =
        members.iter().map(|_| mpsc::unbounded_channel()).unzip();
    let queues = Arc::new(members.iter().cloned().zip(senders).collect::<BTreeMap<_, _>>());
    let outbox =
        |me: &PublicKey| Outbox { me: me.clone(), queues: queues.clone(), sent: sent.clone() };
    members.iter().map(outbox).zip(receivers.into_iter().map(Inbox)).collect()
}

#[derive(Clone)]
pub struct Outbox {
    me: PublicKey,
    queues: Arc<BTreeMap<PublicKey, mpsc::UnboundedSender<Message<PublicKey>>>>,
    sent: Arc<AtomicU64>,
}

pub struct Addressed<'a> {
    from: &'a Outbox,
    to: Vec<PublicKey>,
}

impl LimitedSender for Outbox {
    type PublicKey = PublicKey;
    type Checked<'a> = Addressed<'a>;

    fn check(&mut self, recipients: Recipients<PublicKey>) -> Result<Addressed<'_>, SystemTime> {
        let mut to = match recipients {
            Recipients::All => self.queues.keys().cloned().collect(),
            Recipients::Some(members) => members,
            Recipients::One(member) => vec![member],
        };
        to.retain(|member| *member != self.me);
        Ok(Addressed { from: self, to })
    }
}

impl CheckedSender for Addressed<'_> {
    type PublicKey = PublicKey;

    fn recipients(&self) -> Vec<PublicKey> {
        self.to.clone()
    }

    fn send(self, message: impl Into<IoBufs> + Send, _priority: bool) -> Unreliable<Feedback> {
        let Outbox { me, queues, sent } = self.from;
        let bytes = message.into().coalesce();
        for member in &self.to {
            let queued = queues[member].send((me.clone(), bytes.clone())).is_ok();
            sent.fetch_add(queued.into(), Relaxed);
        }
        Unreliable::new(Feedback::Ok)
    }
}

#[derive(Debug)]
pub struct Inbox(mpsc::UnboundedReceiver<Message<PublicKey>>);

impl Receiver for Inbox {
    type Error = io::Error;
    type PublicKey = PublicKey;

    async fn recv(&mut self) -> io::Result<Message<PublicKey>> {
        self.0.recv().await.ok_or_else(|| ErrorKind::BrokenPipe.into())
    }

    fn capacity(&self) -> NonZeroUsize {
        NZUsize!(1024)
    }
}
