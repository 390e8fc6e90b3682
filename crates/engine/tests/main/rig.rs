//! One engine, with a disk in memory, a clock that the test moves, and every member's keys.

use std::{collections::BTreeMap, sync::Arc, time::Duration};

use quorate_crypto::{Combined, Dealer, IdealDealer, Roster, SecretKeys, Signature};
use quorate_engine::{
    Config, Delivery, Disk, Engine, Entry, Hooks, Input, Letter, Limits, LogDisk, MemoryLog, Now,
    Output, Parcel, Proposal, SetHash, Unfinished, Writes,
};
use quorate_protocol::{
    Agreement, Basis, Blob, Certificate, Cluster, Digest, Evidence, Hosting, InputShare, Instance,
    Kind, Manifest, MemberId, Message, Model, Params, PlanKind, Process, Recipients, Record, Role,
    Session, Stage, Statement, Value, ValueId,
};

pub const DELTA: Duration = Duration::from_millis(200);

pub struct Rig {
    pub engine: Engine,
    pub now: Now,
    pub cluster: Arc<Cluster>,
    pub me: MemberId,
    pub secrets: Vec<SecretKeys>,
    config: Config,
    disk: MemoryDisk,
}

#[derive(Default)]
struct MemoryDisk {
    entries: BTreeMap<String, Entry>,
    blobs: BTreeMap<(String, Digest), Option<Blob>>,
    records: BTreeMap<(Instance, MemberId), Option<Box<Record>>>,
    log: MemoryLog,
    evidence: Vec<Evidence>,
    epoch: u32,
    decided_hash: SetHash,
}

impl MemoryDisk {
    fn commit(&mut self, writes: Writes) {
        self.entries.extend(writes.entries);
        self.blobs.extend(writes.blobs);
        self.records.extend(writes.records);
        self.log.commit(writes.log);
        self.evidence.extend(writes.evidence.into_values());
        self.epoch = writes.epoch.unwrap_or(self.epoch);
        writes.decided_hash.into_iter().for_each(|hash| self.decided_hash = hash);
    }
}

impl Disk for MemoryDisk {
    fn entry(&mut self, name: &str) -> Entry {
        self.entries.get(name).cloned().unwrap_or_default()
    }

    fn digests(&mut self, name: &str) -> Vec<Digest> {
        let kept = self.blobs.iter().filter(|((each, _), blob)| each == name && blob.is_some());
        kept.map(|((_, digest), _)| *digest).collect()
    }

    fn blob(&mut self, name: &str, digest: Digest) -> Option<Blob> {
        self.blobs.get(&(name.to_owned(), digest)).cloned()?
    }

    fn cursor(&mut self, _: u32) -> Vec<u8> {
        Vec::new()
    }

    fn evidence(&mut self) -> Vec<Evidence> {
        self.evidence.clone()
    }

    fn epoch(&mut self) -> u32 {
        self.epoch
    }

    fn decided_hash(&mut self) -> SetHash {
        self.decided_hash.clone()
    }

    fn log(&mut self) -> &mut dyn LogDisk {
        &mut self.log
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
            former: None,
            process,
            secrets: vec![secrets[process.index as usize].clone()],
            delta: DELTA,
            share_verification: true,
            catch_up_interval: Duration::from_secs(10),
            limits: Limits { open_instances: 16_384, open_instances_per_peer: quota },
            seed: [7; 32],
        };
        let engine = Engine::new(config.clone(), Default::default());
        Self {
            engine,
            now: Now::default(),
            cluster,
            me: process.index,
            secrets,
            config,
            disk: MemoryDisk::default(),
        }
    }

    /// A new engine on the same disk, in the epoch of `cluster`.
    pub fn restart_in(&mut self, cluster: Arc<Cluster>) {
        let hosting = Hosting::new(cluster.manifest(), |_| 1);
        self.me = hosting.members(self.config.process).start;
        let ranks = 0..cluster.params().n();
        self.secrets =
            ranks.map(|rank| self.secrets[0].bind(cluster.keys(), rank).unwrap()).collect();
        self.config = Config {
            former: cluster.previous().map(|it| Hosting::new(it.manifest(), |_| 1)),
            cluster: cluster.clone(),
            hosting,
            secrets: vec![self.secrets[self.me as usize].clone()],
            ..self.config.clone()
        };
        let mut unfinished = Unfinished::new();
        for ((instance, member), record) in self.disk.records.clone() {
            record
                .into_iter()
                .for_each(|it| unfinished.entry(instance.clone()).or_default().push((member, *it)));
        }
        (self.cluster, self.now) = (cluster, Now::default());
        self.engine = Engine::new(self.config.clone(), unfinished);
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
        let signature = self.combined(session, Statement::Vote(Stage::Commit, view, value));
        Certificate { value, basis: Basis::Commit(view), signature }
    }

    /// The group's signature, as if the whole quorum had signed.
    pub fn combined(&self, session: &Session, statement: Statement) -> Combined {
        let voters = 0..self.cluster.params().quorum();
        let shares: Vec<_> =
            voters.map(|each| (each, self.sign(session, each, statement))).collect();
        let (group, payload) = (statement.group().unwrap(), session.payload(statement));
        self.cluster.notary().merge(group, &payload, &shares).unwrap()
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
        let peer = self.config.hosting.host(Role::Quorum, from).unwrap_or(quorum(from));
        self.take(Input::Frame(from.into(), peer, vec![parcel]));
    }

    pub fn propose(&mut self, session: &Session) {
        let instance = session.instance().clone();
        self.take(Input::Propose(
            0,
            Proposal {
                instance,
                member: self.config.process.index,
                value: Value::One.into(),
                cause: 0,
            },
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
        output.writes.iter().for_each(|writes| self.disk.commit(writes.clone()));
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
        &mut self.disk.log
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
