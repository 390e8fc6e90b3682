//! A test bench: a cluster whose every key the test holds, and a network that it can cut.

use std::{collections::VecDeque, sync::Arc};

use quorate_crypto::{Combined, Dealer, IdealDealer, Notary, SecretKeys, Signature};
use quorate_protocol::{
    Absent, Agreement, Basis, Blob, Blobs, Certificate, Cluster, Context, Effect, Event,
    InputShare, Instance, Kind, Machine, Manifest, MemberId, MemoryBlobs, Message, Model, Params,
    PlanKind, Quorum, Role, Session, Stage, Statement, Timer, ValueId, ViewProof,
};

pub struct Bench {
    pub session: Session,
    pub notary: Notary,
    pub secrets: Vec<SecretKeys>,
    pub absent: Absent,
    /// For each member, whatever the role.
    pub blobs: Vec<MemoryBlobs>,
}

impl Bench {
    pub fn new(n: u32, t: u32, model: Model, plan: PlanKind) -> Self {
        Self::dealt(Params::new(n, t, model, plan, false).unwrap(), &IdealDealer { seed: 1 })
    }

    pub fn dealt(params: Params, dealer: &dyn Dealer) -> Self {
        let (manifest, directory, secrets) = Manifest::deal(params, false, dealer).unwrap();
        let cluster = Arc::new(Cluster::new(manifest, Some(directory)).unwrap());
        let instance =
            Instance::new("bench", u64::from(params.agreement() == Agreement::SyncBa)).unwrap();
        Self {
            notary: cluster.notary(),
            session: Session::new(cluster, instance).unwrap(),
            secrets,
            absent: Absent::default(),
            blobs: vec![MemoryBlobs::default(); params.n() as usize],
        }
    }

    pub fn tuned(n: u32, t: u32) -> Self {
        Self::new(n, t, Model::PartialSync, PlanKind::Tuned)
    }

    pub fn leader(&self, view: u32) -> MemberId {
        self.session.leader(view)
    }

    pub fn turn(&self, member: MemberId, machine: &mut dyn Machine, event: Event) -> Vec<Effect> {
        let (secret, mut effects) = (&self.secrets[member as usize], Vec::new());
        let (session, notary) = (&self.session, &self.notary);
        machine.handle(
            event,
            &mut Context {
                session,
                secret,
                notary,
                shared_round: 0,
                absent: &self.absent,
                forgers: &Default::default(),
                blobs: &self.blobs[member as usize],
                effects: &mut effects,
            },
        );
        effects
    }

    pub fn share(&self, member: MemberId, statement: Statement) -> Signature {
        self.session.sign(&self.notary, &self.secrets[member as usize], statement).unwrap()
    }

    /// The combined signature, as if the whole quorum had signed.
    pub fn combined(&self, statement: Statement) -> Combined {
        let quorum = 0..self.session.cluster().params().quorum();
        let shares: Vec<_> = quorum.map(|member| (member, self.share(member, statement))).collect();
        self.notary
            .merge(statement.group().unwrap(), &self.session.payload(statement), &shares)
            .unwrap()
    }

    /// The same with dealt keys, where it names no signers.
    pub fn threshold(&self, statement: Statement) -> Signature {
        self.combined(statement).signature
    }

    pub fn proof(&self, stage: Stage, view: u32, value: ValueId) -> ViewProof {
        ViewProof { view, value, signature: self.combined(Statement::Vote(stage, view, value)) }
    }

    pub fn certificate(&self, value: ValueId) -> Certificate {
        Certificate {
            value,
            basis: Basis::Commit(0),
            signature: self.proof(Stage::Commit, 0, value).signature,
        }
    }

    pub fn input(&self, member: MemberId, value: ValueId) -> Event {
        let share = self.share(member, Statement::Input(value));
        let endorsement = Some(self.share(member, Statement::Unanimous(value)));
        Event::Message(member, Message::Input(InputShare { value, share, endorsement }))
    }

    /// Has `member` keep `text`, and returns the event that proposes it.
    pub fn propose(&self, member: MemberId, text: &str) -> Event {
        self.blobs[member as usize].keep(&blob(text));
        Event::Propose(bytes(text))
    }

    pub fn complaint(&self, member: MemberId, view: u32) -> Event {
        Event::Message(
            member,
            Message::Complain { view, share: Some(self.share(member, Statement::Complaint(view))) },
        )
    }

    pub fn new_view(&self, view: u32) -> Event {
        let complaints = Some(self.combined(Statement::Complaint(view)));
        Event::Message(self.leader(view), Message::NewView { view, complaints })
    }
}

pub fn blob(text: &str) -> Blob {
    Blob::new(text).unwrap()
}

pub fn bytes(text: &str) -> ValueId {
    ValueId::Bytes(blob(text).digest())
}

pub const NOBODY: [MemberId; 0] = [];

/// The recipients of all messages of `kind` among `effects`.
pub fn sent(effects: &[Effect], kind: Kind) -> Vec<MemberId> {
    let sends = effects.iter().filter_map(|effect| match effect {
        Effect::Send(to, message) if message.kind() == kind => Some(to.iter()),
        _ => None,
    });
    sends.flatten().collect()
}

pub fn timers(effects: &[Effect]) -> Vec<Timer> {
    effects
        .iter()
        .filter_map(
            |effect| if let Effect::SetTimer(timer, _) = effect { Some(*timer) } else { None },
        )
        .collect()
}

/// The quorum, on a network with no delay. Timers fire only when the test says so.
pub struct Network<'a> {
    bench: &'a Bench,
    pub members: Vec<Quorum>,
    pub down: Vec<MemberId>,
    pub pending: Vec<(MemberId, Timer)>,
    pub log: Vec<(MemberId, Message)>,
}

impl<'a> Network<'a> {
    pub fn new(bench: &'a Bench) -> Self {
        let members = (0..bench.session.cluster().params().quorum())
            .map(|_| Quorum::new(&bench.session))
            .collect();
        Self { bench, members, down: Vec::new(), pending: Vec::new(), log: Vec::new() }
    }

    /// Gives `member` an event, and delivers all that follows from it.
    pub fn give(&mut self, member: MemberId, event: Event) {
        self.deliver(VecDeque::from([(member, event)]));
    }

    /// Fires every timer that is set, together. Returns whether there was one.
    pub fn tick(&mut self) -> bool {
        let due: VecDeque<_> =
            self.pending.drain(..).map(|(member, timer)| (member, Event::Timer(timer))).collect();
        let any = !due.is_empty();
        self.deliver(due);
        any
    }

    fn deliver(&mut self, mut events: VecDeque<(MemberId, Event)>) {
        while let Some((member, event)) = events.pop_front() {
            if self.down.contains(&member) {
                continue;
            }
            for effect in self.bench.turn(member, &mut self.members[member as usize], event) {
                match effect {
                    Effect::Send(to, message) if message.recipient() == Role::Quorum => {
                        events.extend(
                            to.iter().map(|to| (to, Event::Message(member, message.clone()))),
                        );
                        self.log.push((member, message));
                    }
                    Effect::SetTimer(timer, _) => self.pending.push((member, timer)),
                    _ => {}
                }
            }
        }
    }

    /// The decisions of the members that are up.
    pub fn decisions(&self) -> Vec<Option<Certificate>> {
        let up = (0..).zip(&self.members).filter(|(member, _)| !self.down.contains(member));
        up.map(|(_, machine)| machine.record().decision.clone()).collect()
    }
}
