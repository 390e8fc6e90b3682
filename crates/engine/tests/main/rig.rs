//! One engine, with a disk in memory, a clock that the test moves, and every member's keys.

use std::{collections::BTreeMap, sync::Arc, time::Duration};

use quorate_crypto::{Dealer, IdealDealer, Roster, SecretKeys, Signature};
use quorate_engine::{
    Config, Delivery, Disk, Engine, Entry, Hooks, Input, Letter, Limits, LogDisk, MemoryLog, Now,
    Output, Parcel, Proposal,
};
use quorate_protocol::{
    Agreement, Basis, Blob, Certificate, Cluster, Digest, Evidence, Hosting, InputShare, Instance,
    Kind, Manifest, MemberId, Message, Model, Params, PlanKind, Process, Recipients, Role, Session,
    Stage, Statement, Value, ValueId,
};

pub const DELTA: Duration = Duration::from_millis(200);

pub struct Rig {
    pub engine: Engine,
    pub now: Now,
    pub cluster: Arc<Cluster>,
    pub me: MemberId,
    pub secrets: Vec<SecretKeys>,
    disk: Entries,
}

#[derive(Default)]
struct Entries(
    BTreeMap<String, Entry>,
    BTreeMap<(String, Digest), Option<Blob>>,
    MemoryLog,
    Vec<Evidence>,
);

impl Disk for Entries {
    fn entry(&mut self, name: &str) -> Entry {
        self.0.get(name).cloned().unwrap_or_default()
    }

    fn digests(&mut self, name: &str) -> Vec<Digest> {
        let kept = self.1.iter().filter(|((each, _), blob)| each == name && blob.is_some());
        kept.map(|((_, digest), _)| *digest).collect()
    }

    fn blob(&mut self, name: &str, digest: Digest) -> Option<Blob> {
        self.1.get(&(name.to_owned(), digest)).cloned()?
    }

    fn cursor(&mut self, _: u32) -> Vec<u8> {
        Vec::new()
    }

    fn evidence(&mut self) -> Vec<Evidence> {
        self.3.clone()
    }

    fn log(&mut self) -> &mut dyn LogDisk {
        &mut self.2
    }
}

pub fn quorum(index: u32) -> Process {
    Process { role: Role::Quorum, index }
}

/// How many messages of `kind` the letters hold.
pub fn count(mail: &[Letter], kind: Kind) -> usize {
    let matching = mail.iter().filter(|letter| letter.delivery.message.kind() == kind);
    matching.map(|letter| letter.delivery.to.iter().count()).sum()
}

impl Rig {
    /// Member 0's quorum process.
    pub fn quorum(n: u32, t: u32, model: Model) -> Self {
        Self::new(n, t, model, quorum(0), 4096, &IdealDealer { seed: 1 })
    }

    pub fn new(
        n: u32,
        t: u32,
        model: Model,
        process: Process,
        quota: usize,
        dealer: &dyn Dealer,
    ) -> Self {
        let params = Params::new(n, t, model, PlanKind::Tuned, false).unwrap();
        Self::with(params, process, quota, dealer)
    }

    pub fn with(params: Params, process: Process, quota: usize, dealer: &dyn Dealer) -> Self {
        let (manifest, directory, secrets) = Manifest::deal(params, false, dealer).unwrap();
        let hosting = Hosting::new(&manifest, |_| 1);
        let cluster = Arc::new(Cluster::new(manifest, Some(directory)).unwrap());
        let config = Config {
            cluster: cluster.clone(),
            hosting,
            process,
            secrets: vec![secrets[process.index as usize].clone()],
            delta: DELTA,
            share_verification: true,
            catch_up_interval: Duration::from_secs(10),
            limits: Limits { open_instances: 16_384, open_instances_per_peer: quota },
            seed: [7; 32],
        };
        let engine = Engine::new(config, Default::default());
        Self {
            engine,
            now: Now::default(),
            cluster,
            me: process.index,
            secrets,
            disk: Entries::default(),
        }
    }

    pub fn session(&self, name: &str) -> Session {
        let is_timed = self.cluster.params().agreement() == Agreement::SyncBa;
        let instance = Instance::new(name, if is_timed { 1000 } else { 0 }).unwrap();
        Session::new(self.cluster.clone(), instance).unwrap()
    }

    /// The endless names for which `fits` holds.
    pub fn names<F: Fn(&Session) -> bool>(
        &self,
        fits: F,
    ) -> impl Iterator<Item = Session> + use<F> {
        let first = self.session("0");
        let named = move |index: u32| {
            let instance = Instance::new(&index.to_string(), first.instance().start_ms()).unwrap();
            Session::new(first.cluster().clone(), instance).unwrap()
        };
        (0..).map(named).filter(fits)
    }

    pub fn sign(&self, session: &Session, member: MemberId, statement: Statement) -> Signature {
        session.sign(&self.cluster.notary(), &self.secrets[member as usize], statement).unwrap()
    }

    pub fn input(&self, session: &Session, member: MemberId) -> Message {
        let share = self.sign(session, member, Statement::Input(ValueId::One));
        Message::Input(InputShare { value: ValueId::One, share, endorsement: None })
    }

    pub fn certificate(&self, session: &Session, view: u32) -> Certificate {
        self.certificate_for(session, view, ValueId::One)
    }

    pub fn certificate_for(&self, session: &Session, view: u32, value: ValueId) -> Certificate {
        let statement = Statement::Vote(Stage::Commit, view, value);
        let voters = 0..self.cluster.params().quorum();
        let shares: Vec<_> =
            voters.map(|each| (each, self.sign(session, each, statement))).collect();
        let (group, payload) = (statement.group().unwrap(), session.payload(statement));
        let signature = self.cluster.notary().combine(group, &payload, &shares).unwrap();
        Certificate { value, basis: Basis::Commit(view), signature: signature.into() }
    }

    pub fn unanimous(&self, session: &Session) -> Certificate {
        let (statement, voters) =
            (Statement::Unanimous(ValueId::One), 0..self.cluster.params().quorum());
        let parts: Vec<_> =
            voters.clone().map(|each| (each, self.sign(session, each, statement))).collect();
        let (roster, payload) = (Roster::new(voters.collect()), session.payload(statement));
        let signature = self.cluster.notary().aggregate(&roster, &payload, &parts).unwrap();
        Certificate { value: ValueId::One, basis: Basis::Unanimous, signature: signature.into() }
    }

    /// A frame from the quorum process of `from`.
    pub fn send(
        &mut self,
        from: MemberId,
        session: &Session,
        messages: impl IntoIterator<Item = Message>,
    ) {
        let delivery = |message| Delivery { from, to: Recipients::One(self.me), message };
        let deliveries = messages.into_iter().map(delivery).collect();
        let parcel = Parcel { instance: session.instance().clone(), cause: 0, deliveries };
        self.take(Input::Frame(from.into(), quorum(from), vec![parcel]));
    }

    pub fn propose(&mut self, session: &Session) {
        let instance = session.instance().clone();
        self.take(Input::Propose(
            0,
            Proposal { instance, member: self.me, value: Value::One.into(), cause: 0 },
        ));
    }

    pub fn take(&mut self, input: Input) {
        self.engine.take(input, self.now);
    }

    pub fn turn(&mut self) -> Output {
        self.turn_with(&mut ())
    }

    pub fn turn_with(&mut self, hooks: &mut dyn Hooks) -> Output {
        let output = self.engine.turn(self.now, &mut self.disk, hooks);
        self.disk.0.extend(output.writes.iter().flat_map(|writes| writes.entries.clone()));
        self.disk.1.extend(output.writes.iter().flat_map(|writes| writes.blobs.clone()));
        output.writes.iter().for_each(|writes| self.disk.2.commit(writes.log.clone()));
        self.disk.3.extend(output.writes.iter().flat_map(|it| it.evidence.values().cloned()));
        output
    }

    pub fn evidence(&mut self) -> Vec<Evidence> {
        self.disk.evidence()
    }

    /// The values of the name whose bytes are on disk.
    pub fn digests(&mut self, session: &Session) -> Vec<Digest> {
        self.disk.digests(session.instance().name())
    }

    pub fn log(&mut self) -> &mut MemoryLog {
        &mut self.disk.2
    }

    /// Takes every turn that falls within `time`. Returns their mail and their work.
    pub fn run(&mut self, time: Duration) -> (Vec<Letter>, Duration) {
        let (end, mut mail, mut work) = (self.now.elapsed + time, Vec::new(), Duration::ZERO);
        while let Some(due) = self.engine.next_turn().filter(|due| *due <= end) {
            self.now.elapsed = self.now.elapsed.max(due);
            let output = self.turn();
            mail.extend(output.mail);
            work += output.work;
        }
        self.now.elapsed = end;
        (mail, work)
    }

    /// Takes the turns that are due now.
    pub fn settle(&mut self) -> Vec<Letter> {
        self.run(Duration::ZERO).0
    }
}
