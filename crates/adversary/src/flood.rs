//! `flood`: messages for future views and rounds, for instances that nobody proposed, and for
//! blocks far ahead of the log.

use quorate_crypto::{Combined, Signature, Signers};
use quorate_protocol::{
    Agreement, Context, Digest, DigestRange, Event, Grounds, InputShare, Instance, Machine,
    Message, Motion, Role, Stage, Statement, Timer, Value, ValueId, log::Block,
};
use rand::RngExt;
use rand_chacha::ChaCha8Rng;

use crate::{Faulty, Invented};

/// One burst a round, from the member's proposal in each real instance.
const BURSTS: u32 = 8;
/// The log has many blocks, so in each it stops sooner.
const BURSTS_IN_A_BLOCK: u32 = 1;
const INVENTED_PER_BURST: u32 = 32;

pub(crate) struct Flood {
    rng: ChaCha8Rng,
    bursts: u32,
    invented: Vec<Invented>,
}

impl Flood {
    pub fn new(rng: ChaCha8Rng) -> Self {
        Self { rng, bursts: 0, invented: Vec::new() }
    }

    /// One message of each kind that a member might keep for later, sometimes just ahead, and
    /// sometimes at the end of time.
    fn futures(&mut self, cx: &Context<'_>) -> Vec<Message> {
        let ahead = self.rng.random::<u32>() >> self.rng.random_range(0..32);
        let quorum = cx.params().quorum();
        let led = (ahead - ahead % quorum)
            .saturating_add((cx.me() + quorum - cx.session.leader(0)) % quorum);
        let (bit, noise) = (Value::from(self.rng.random::<bool>()), Signature(self.rng.random()));
        let digest = Digest(self.rng.random());
        let has_bytes = cx.params().agreement() != Agreement::SyncBa && self.rng.random();
        let value = if has_bytes { ValueId::Bytes(digest) } else { bit.into() };
        let ranges = Vec::from_iter(DigestRange::between(&[digest])).try_into();
        // With own keys it names everyone as a signer, which a careless witness would believe.
        let signers = Signers::of(0..quorum, if cx.params().has_own_keys() { quorum } else { 0 });
        let of_all = Combined { signature: noise, signers };
        let mut futures = vec![
            Message::Complain { view: ahead, share: cx.sign(Statement::Complaint(ahead)) },
            Message::Barrier { cycle: ahead, input: None },
            Message::NewView { view: led, complaints: Some(of_all.clone()) },
            Message::ProposeKey { view: led, value, grounds: Grounds::Inputs(of_all.clone()) },
            Message::Vote { stage: Stage::Commit, view: ahead, value, share: noise },
            Message::Coin { round: ahead, share: noise },
            Message::Graded { round: ahead, value: bit, signature: Some(of_all.clone()) },
            Message::Input(InputShare { value, share: noise, endorsement: Some(noise) }),
            Message::Differ { share: noise },
            Message::Fetch { role: Role::Quorum, digest },
        ];
        futures.extend(ranges.map(|ranges| Message::Cut { view: led, ranges }));
        if cx.session.cluster().manifest().check_changeable().is_ok() {
            let close = Motion::Close { change: digest, decided: digest, proof: of_all };
            let share = cx.sign(Statement::Close(digest)).unwrap_or(noise);
            futures.push(Message::Sealed { input: None, asks: true });
            if cx.session.is_block() {
                futures.push(Message::Closing { decided: digest, share });
                futures.push(Message::Motion { by: Role::Quorum, motion: Box::new(close) });
            }
        }
        if cx.session.is_block() {
            futures.retain(|message| message.kind().belongs_to_blocks());
            futures.push(Message::Behind { role: Role::Quorum });
            futures.extend(
                [Role::Quorum, Role::Party].map(|role| Message::Extent { role, horizon: None }),
            );
            futures
                .extend(cx.session.tip().map(|tip| Message::Block(Block::new(tip, cx.me(), []))));
        }
        futures
    }

    /// A name that nobody proposed, or a height that is just ahead, or at the end of time.
    fn invent(&mut self, real: &Instance) -> Option<Instance> {
        let number = self.rng.random::<u64>();
        match real.height() {
            Some(height) => {
                Some(Instance::block(height.saturating_add(number >> self.rng.random_range(0..64))))
            }
            None => Instance::new(&format!("invented-{number:016x}"), real.start_ms()).ok(),
        }
    }

    fn burst(&mut self, cx: &mut Context<'_>) {
        self.bursts += if cx.session.is_block() { BURSTS / BURSTS_IN_A_BLOCK } else { 1 };
        let messages = self.futures(cx);
        for message in messages.iter().cycle().take(INVENTED_PER_BURST as usize) {
            let instance = self.invent(cx.session.instance());
            let to = self.rng.random_range(0..cx.params().quorum());
            self.invented.extend(instance.map(|instance| Invented {
                instance,
                to,
                message: message.clone(),
            }));
        }
        messages.into_iter().for_each(|message| cx.broadcast(message));
        if self.bursts < BURSTS {
            cx.after(1, Timer::Custom(0));
        }
    }
}

impl Machine for Flood {
    fn handle(&mut self, event: Event, cx: &mut Context<'_>) {
        let is_due = match event {
            Event::Message(_, Message::ProposeLock(_)) => cx.session.is_block(),
            _ => matches!(
                event,
                Event::Propose(_) | Event::BatchesWait | Event::Seal | Event::Timer(_)
            ),
        };
        if is_due && self.bursts < BURSTS {
            self.burst(cx);
        }
    }

    fn is_finished(&self) -> bool {
        self.bursts == BURSTS
    }
}

impl Faulty for Flood {
    fn take_invented(&mut self) -> Vec<Invented> {
        std::mem::take(&mut self.invented)
    }
}
