//! Valid inputs to mutate, taken from honest runs of each protocol.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::sync::{Arc, LazyLock};

use quorate_crypto::{BlsDealer, IdealDealer, Notary, SecretKeys, Signature};
use quorate_protocol::{
    Motion, Risk,
    log::{Batch, Block, CertifiedBlock, Tip, WriterId},
    *,
};

/// Ideal keys are seeded, so a saved input means the same in every process.
pub static RUNS: LazyLock<[Run; 8]> = LazyLock::new(|| {
    [
        (40, 2, Model::PartialSync, PlanKind::Tuned, Inputs::Split),
        (8, 1, Model::PartialSync, PlanKind::Paper, Inputs::Split),
        (5, 2, Model::Sync, PlanKind::Tuned, Inputs::Split),
        (8, 1, Model::Async, PlanKind::Paper, Inputs::Split),
        (41, 2, Model::PartialSync, PlanKind::Tuned, Inputs::Mixed),
        (4, 1, Model::PartialSync, PlanKind::Tuned, Inputs::Distinct),
        (4, 1, Model::Async, PlanKind::Tuned, Inputs::Mixed),
        (5, 1, Model::Async, PlanKind::Tuned, Inputs::Distinct),
    ]
    .map(|(n, t, model, plan, inputs)| {
        Run::new(Params::new(n, t, model, plan, false).unwrap(), inputs)
    })
});

/// Batches of the first run's cluster, with one, two and three writers.
pub static BATCHES: LazyLock<[Batch; 3]> = LazyLock::new(|| {
    let Run { session, notary, secrets, .. } = &RUNS[0];
    let session = Session::new(Arc::clone(session.cluster()), Instance::block(0)).unwrap();
    [1, 2, 3].map(|writers: u8| {
        let run = |id| log::Run { writer: WriterId([id; 16]), sequence: id.into(), count: 2 };
        let runs: Vec<_> = (0..writers).map(run).collect();
        let entries = [&b""[..], b"entry"].repeat(runs.len());
        let secret = &secrets[usize::from(writers)];
        Batch::sign(&runs, entries.into_iter(), &session, secret, notary).unwrap()
    })
});

/// A cluster whose members can change, and a genuine motion of each kind in it.
pub static ENDING: LazyLock<Ending> = LazyLock::new(Ending::new);

/// How a cluster's first epoch ends, in its first block.
pub struct Ending {
    pub session: Session,
    pub motions: [Motion; 3],
    pub handover: Handover,
}

impl Ending {
    fn new() -> Self {
        let params = Params::new(4, 1, Model::PartialSync, PlanKind::Tuned, false).unwrap();
        let (manifest, directory, secrets) = Manifest::deal(
            params.with_keys(KeyKind::Own).unwrap(),
            false,
            &IdealDealer { seed: 1 },
        )
        .unwrap();
        let cluster = Arc::new(Cluster::new(manifest, Some(directory)).unwrap());
        let (notary, named) = (cluster.notary(), session(Arc::clone(&cluster)));
        let session = Session::new(Arc::clone(&cluster), Instance::block(0)).unwrap();
        let signed = |session: &Session, statement: Statement| {
            let shares = secrets.iter().filter_map(|it| session.sign(&notary, it, statement));
            let shares: Vec<_> = (0..).zip(shares).collect();
            notary.merge(statement.group().unwrap(), &session.payload(statement), &shares).unwrap()
        };
        let (members, revoked) = (vec![1..3, 5..11], vec![Revoked([7; 32])]);
        let draft = Draft { t: 2, members, revoked, ..Draft::unchanged(cluster.manifest()) };
        let change = Change::draft(&cluster, draft).unwrap().blob().clone();
        let approvals = signed(&session, Statement::Approve(change.digest()));

        let (value, decided) = (ValueId::One, Digest([9; 32]));
        let risk = Risk::Inputs { value, inputs: signed(&named, Statement::Input(value)) };
        let proof = signed(&session, Statement::Close(decided));
        let close = Motion::Close { change: change.digest(), decided, proof };
        let block = Block::with_motion(&Tip::default(), 0, close.clone());
        let value = ValueId::Bytes(block.digest());
        let signature = signed(&session, Statement::Vote(Stage::Commit, 0, value));
        let last = CertifiedBlock {
            certificate: Certificate { value, basis: Basis::Commit(0), signature },
            block,
        };
        let motions = [
            Motion::Change(Approved { change: change.clone(), approvals }),
            Motion::Reopen([(named.instance().name().to_owned(), risk)].into()),
            close,
        ];
        Self { session, motions, handover: Handover { change, last } }
    }
}

/// One instance on inputs that differ, and all that it sent and stored.
pub struct Run {
    pub session: Session,
    pub notary: Notary,
    pub decision: Certificate,
    pub certificates: Vec<Certificate>,
    secrets: Vec<SecretKeys>,
    messages: Vec<Message>,
    records: Vec<Record>,
}

impl Run {
    fn new(params: Params, inputs: Inputs) -> Self {
        let (manifest, directory, secrets) =
            Manifest::deal(params, false, &IdealDealer { seed: 1 }).unwrap();
        let session = session(Arc::new(Cluster::new(manifest, Some(directory)).unwrap()));
        let notary = session.cluster().notary();
        let (mut messages, mut records, mut certificates) = (Vec::new(), Vec::new(), Vec::new());

        // Messages arrive at once, and a timer fires only when none is left.
        let blobs = vec![<[MemoryBlobs; 3]>::default(); params.n() as usize];
        let propose = |id| {
            let input = inputs.proposal(id, 0, 8);
            input.blob().inspect(|blob| blobs[id as usize][Role::Quorum as usize].keep(blob));
            (Role::Quorum, id, Event::Propose(input.id()))
        };
        let mut events: VecDeque<_> = (0..params.quorum()).map(propose).collect();
        let mut timers = BTreeMap::<u32, VecDeque<_>>::new();
        let mut machines = BTreeMap::new();
        let mut now = 0;
        while now < 100 {
            while let Some((role, me, event)) = events.pop_front() {
                let machine = machines.entry((role, me)).or_insert_with(|| machine(role, &session));
                let (secret, mut effects) = (&secrets[me as usize], Vec::new());
                let (session, notary, shared_round) = (&session, &notary, now.into());
                machine.handle(
                    event,
                    &mut Context {
                        session,
                        secret,
                        notary,
                        shared_round,
                        absent: Absent::nobody(),
                        forgers: &Default::default(),
                        blobs: &blobs[me as usize][role as usize],
                        effects: &mut effects,
                    },
                );
                for effect in effects {
                    match effect {
                        Effect::Send(to, message) => {
                            let event = Event::Message(me, message.clone());
                            events.extend(
                                to.iter().map(|to| (message.recipient(), to, event.clone())),
                            );
                            messages.push(message);
                        }
                        Effect::SetTimer(timer, due) => {
                            let due = match due {
                                Due::After(rounds) => now + rounds,
                                Due::SinceStart(round) => round.max(now),
                            };
                            timers.entry(due).or_default().push_back((
                                role,
                                me,
                                Event::Timer(timer),
                            ));
                        }
                        Effect::Persist(record) => records.push(*record),
                        Effect::Decide(certificate) => certificates.push((*certificate).clone()),
                        Effect::Misbehaved(..) | Effect::Note(_) => {}
                    }
                }
            }
            let Some(next) = timers.pop_first() else { break };
            (now, events) = next;
        }
        Self {
            session,
            notary,
            decision: certificates[0].clone(),
            certificates,
            secrets,
            messages,
            records,
        }
    }

    /// Gives an event to a machine of member `me`.
    pub fn handle(&self, machine: &mut dyn Machine, me: MemberId, event: Event) -> Vec<Effect> {
        let Self { session, notary, secrets, .. } = self;
        let (secret, mut effects) = (&secrets[me as usize], Vec::new());
        let mut cx = Context {
            session,
            secret,
            notary,
            shared_round: 0,
            absent: Absent::nobody(),
            forgers: &Default::default(),
            blobs: &MemoryBlobs::default(),
            effects: &mut effects,
        };
        machine.handle(event, &mut cx);
        effects
    }
}

pub fn session(cluster: Arc<Cluster>) -> Session {
    let start_ms = u64::from(cluster.params().agreement() == Agreement::SyncBa);
    Session::new(cluster, Instance::new("sample", start_ms).unwrap()).unwrap()
}

pub fn machine(role: Role, session: &Session) -> Box<dyn Machine> {
    match role {
        Role::Quorum => Box::new(Quorum::new(session)),
        Role::Relayer => Box::<Relayer>::default(),
        Role::Party => Box::<Party>::default(),
    }
}

fn distinct(samples: impl Iterator<Item = Vec<u8>>) -> Vec<Vec<u8>> {
    samples.collect::<BTreeSet<_>>().into_iter().collect()
}

fn block(batches: usize) -> Block {
    Block::new(&Tip::default(), 0, BATCHES[..batches].to_vec())
}

/// The batches, and blocks with none to all of them.
pub fn blocks() -> Vec<Vec<u8>> {
    let blocks = (0..=BATCHES.len()).map(|batches| block(batches).as_bytes().to_vec());
    blocks.chain(BATCHES.iter().map(|batch| batch.as_bytes().to_vec())).collect()
}

/// The last message of each kind in each run, the kinds that only faults bring out, and the log's.
pub fn messages() -> Vec<Vec<u8>> {
    let (value, signature) = (Value::One, Signature([7; 48]));
    let proof = ViewProof { view: 1, value: value.into(), signature: signature.into() };
    let certified =
        Box::new(CertifiedBlock { certificate: RUNS[0].decision.clone(), block: block(1) });
    let horizon = Some(Box::new(certified.certified_header()));
    let reopen = Motion::Reopen([("name".to_owned(), Risk::Lock(proof.clone()))].into());
    let rare = [
        Message::Complain { view: 1, share: Some(signature) },
        Message::NewView { view: 1, complaints: Some(signature.into()) },
        Message::Suggest { view: 1, key: Some(proof.clone().into()), input: None },
        Message::Barrier { cycle: 1, input: None },
        Message::Rejoin,
        Message::Help { share: signature },
        Message::Fallback { helpers: signature.into() },
        Message::Lock(proof),
        Message::Graded { round: 1, value, signature: Some(signature.into()) },
        Message::Certified { round: 1, value, votes: signature.into() },
        Message::Final { value, share: signature },
        Message::Coin { round: 1, share: signature },
        Message::Batch { by: Role::Party, batch: BATCHES[0].clone() },
        Message::Block(block(2)),
        Message::Spread { as_deputy: false, block: certified.clone() },
        Message::Logged { by: Role::Relayer, role: Role::Party, block: certified },
        Message::Behind { role: Role::Party },
        Message::Motion { by: Role::Quorum, motion: Box::new(reopen.clone()) },
        Message::Block(Block::with_motion(&Tip::default(), 0, reopen)),
        Message::Closing { decided: block(0).digest(), share: signature },
        Message::Sealed { input: None, asks: true },
        Message::Extent { role: Role::Quorum, horizon },
    ];
    let common = RUNS.iter().flat_map(|run| {
        let by_kind = run.messages.iter().map(|message| (message.kind(), message));
        by_kind.collect::<BTreeMap<_, _>>().into_values()
    });
    distinct(common.chain(&rare).map(Message::encode))
}

/// A hand-over, its change with approvals and without, and each motion as a message.
pub fn changes() -> Vec<Vec<u8>> {
    let Ending { motions, handover, .. } = &*ENDING;
    let Motion::Change(approved) = &motions[0] else { unreachable!() };
    let message = |motion| Message::Motion { by: Role::Quorum, motion: Box::new(motion) }.encode();
    let files = [handover.encode(), approved.encode(), approved.change.to_vec()];
    files.into_iter().chain(motions.clone().map(message)).collect()
}

/// Each run's certificates, as bytes and as JSON.
pub fn certificates() -> Vec<Vec<u8>> {
    let all = RUNS.iter().flat_map(|run| &run.certificates);
    distinct(all.flat_map(|one| [one.encode(), serde_json::to_vec(one).unwrap()]))
}

/// Every record that was stored.
pub fn records() -> Vec<Vec<u8>> {
    distinct(RUNS.iter().flat_map(|run| &run.records).map(Record::encode))
}

/// Each run's manifest, with real keys.
pub fn manifests() -> Vec<Vec<u8>> {
    let deal = |run: &Run| Manifest::deal(*run.session.cluster().params(), true, &BlsDealer);
    RUNS.iter().map(|run| serde_json::to_vec(&deal(run).unwrap().0).unwrap()).collect()
}

/// Secret keys with and without shares, and a directory of each scheme.
pub fn key_files() -> Vec<Vec<u8>> {
    let params = Params::new(2, 0, Model::PartialSync, PlanKind::Tuned, false).unwrap();
    let (_, directory, secrets) = Manifest::deal(params, false, &BlsDealer).unwrap();
    let ideal = RUNS[0].notary.keys().directory().unwrap();
    let secrets = secrets.iter().map(|secret| secret.to_bytes().to_vec());
    secrets.chain([directory.to_bytes(), ideal.to_bytes()]).collect()
}
