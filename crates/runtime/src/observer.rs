//! Turns what happens in the engine into metrics, spans and logs.

use std::{
    collections::{HashMap, HashSet},
    mem,
    sync::Arc,
    time::Duration,
};

use quorate_config::Access;
use quorate_engine::{Hooks, Observation};
use quorate_protocol::{
    Agreement, Cluster, Effect, Instance, MemberId, Note, Offence, Process, Role, ValueId,
    log::{self, Block},
};
use quorate_telemetry::{Metrics, Parent, Span, Subject, Tracer};

use crate::{Archive, Extent, Limit, StoreError, clock::Throttle, traffic::Traffic};

pub(crate) struct Observer {
    cluster: Arc<Cluster>,
    metrics: Metrics,
    tracer: Tracer,
    role: Role,
    keeps_log: bool,
    delta: Duration,
    /// The view, or round of ABBA, that an instance has without any change.
    first_view: u32,
    /// The open instances that are sampled, each with the last step that its span has told of.
    spans: HashMap<Instance, (Span, Option<Note>)>,
    of_names: Exchange,
    of_blocks: Exchange,
    late_warnings: Throttle,
    misbehaviour_warnings: Throttle,
}

/// A turn's messages.
#[derive(Default)]
struct Exchange {
    sent: Traffic,
    received: Traffic,
}

impl Observer {
    pub fn new(access: &Access, role: Role, metrics: Metrics, tracer: Tracer) -> Self {
        let keeps_log =
            role != Role::Relayer && log::check_supported(access.cluster.params()).is_ok();
        if keeps_log {
            metrics.log().start();
        }
        Self {
            cluster: Arc::clone(&access.cluster),
            metrics,
            tracer,
            role,
            keeps_log,
            delta: access.settings.delta,
            first_view: u32::from(access.cluster.params().agreement() == Agreement::Abba),
            spans: HashMap::new(),
            of_names: Exchange::default(),
            of_blocks: Exchange::default(),
            late_warnings: Throttle::default(),
            misbehaviour_warnings: Throttle::default(),
        }
    }

    /// Counts a turn's messages, and reports the sources that it caught forging.
    pub fn publish(&mut self, forgers: &[Process]) {
        let drain = |traffic: &mut Traffic, count: &dyn Fn(&'static str, u64, u64)| {
            for (kind, volume) in mem::take(traffic).iter() {
                count(kind.into(), volume.messages, volume.bytes);
            }
        };
        let Self { metrics, of_names, of_blocks, .. } = self;
        drain(&mut of_names.sent, &|kind, count, bytes| metrics.sent(kind, count, bytes));
        drain(&mut of_names.received, &|kind, count, bytes| metrics.received(kind, count, bytes));
        let log = metrics.log();
        drain(&mut of_blocks.sent, &|kind, count, bytes| log.sent(kind, count, bytes));
        drain(&mut of_blocks.received, &|kind, count, bytes| log.received(kind, count, bytes));
        for source in forgers {
            self.count(Offence::BadProof);
            if self.misbehaviour_warnings.allows() {
                tracing::warn!(%source, "a quorum process served a decision that does not verify");
            }
        }
    }

    /// Shows what the process holds of the log, and how many entries wait for it.
    pub fn publish_log(
        &self,
        Extent { first_index, length, height, bytes }: Extent,
        waiting: usize,
    ) {
        if self.keeps_log {
            self.metrics.log().extent(height, first_index..length, bytes);
        }
        if self.keeps_log && self.role == Role::Party {
            self.metrics.log().waiting(waiting);
        }
    }

    /// Shows how many members the stored evidence convicts.
    pub fn publish_evidence(&self, archive: &Archive) -> Result<(), StoreError> {
        if self.role == Role::Quorum {
            let evidence = archive.evidence()?;
            let convicted: HashSet<_> =
                evidence.iter().flat_map(|it| it.culprits(&self.cluster)).collect();
            self.metrics.convicted_members(convicted.len());
        }
        Ok(())
    }

    pub fn count(&self, offence: Offence) {
        self.metrics.misbehaved(offence.into());
    }

    fn id_of(&self, rank: MemberId) -> MemberId {
        self.cluster.manifest().id_of(rank).unwrap_or(rank)
    }

    fn blame(&mut self, instance: &Instance, rank: MemberId, offence: Offence) {
        self.count(offence);
        if self.misbehaviour_warnings.allows() {
            let member = self.id_of(rank);
            let warn = || match subject(instance) {
                Subject::Name(name) => {
                    tracing::warn!(member, %offence, instance = ?name, "a member is faulty")
                }
                Subject::Block(height) => {
                    tracing::warn!(member, %offence, height, "a member is faulty")
                }
            };
            match self.spans.get(instance) {
                Some((span, _)) => span.in_scope(warn),
                None => warn(),
            }
        }
    }

    fn note(&mut self, instance: &Instance, note: Note) {
        let is_block = instance.height().is_some();
        let (event, value) = match note {
            Note::View(view) => {
                match (view > self.first_view, is_block) {
                    (true, true) => self.metrics.log().view_changed(),
                    (true, false) => self.metrics.view_changed(),
                    (false, _) => {}
                }
                ("view", view)
            }
            Note::Phase(phase) => {
                match is_block {
                    true => self.metrics.log().phase_started(phase),
                    false => self.metrics.phase_started(phase),
                }
                ("phase", phase.into())
            }
            Note::Fallback => {
                self.metrics.fell_back();
                ("fallback", 1)
            }
            Note::Late => return self.late(instance),
            Note::Missed(_, rank) => ("missed", self.id_of(rank)),
        };
        tracing::trace!(?instance, event, value, "a step");
        // A span is the process's, so it tells of each step once, whoever takes it first.
        if let Some((span, last)) = self.spans.get_mut(instance)
            && last.replace(note) != Some(note)
        {
            span.event(event, value);
        }
    }

    fn exchange(&mut self, instance: &Instance) -> &mut Exchange {
        if instance.height().is_some() { &mut self.of_blocks } else { &mut self.of_names }
    }

    fn logged(&self, instance: &Instance, block: &Block) {
        let entries = block.header().count;
        self.metrics.log().logged(entries, block.as_bytes().len());
        tracing::trace!(?instance, entries, has_motion = block.motion().is_some(), "logged");
        // A party takes a block with its certificate, and opens no instance for it.
        if self.role == Role::Party {
            self.tracer.instance(subject(instance), Parent(0), false).event("logged", entries);
        }
    }

    fn late(&mut self, instance: &Instance) {
        self.metrics.late_message();
        if self.late_warnings.allows() {
            tracing::error!(
                instance = ?instance.name(),
                delta = ?self.delta,
                "a message missed its round. Unless its sender is faulty, Δ is too low or a \
                 clock is wrong, and SyncBA may decide two values"
            );
        }
    }
}

fn subject(instance: &Instance) -> Subject<'_> {
    instance.height().map_or(Subject::Name(instance.name()), Subject::Block)
}

impl Hooks for Observer {
    fn observe(&mut self, instance: &Instance, observation: Observation<'_>) {
        match observation {
            Observation::Opened { cause, leads } => {
                let span = self.tracer.instance(subject(instance), Parent(cause), leads);
                if span.parent().0 != 0 {
                    self.spans.insert(instance.clone(), (span, None));
                }
            }
            Observation::Effect(member, Effect::Send(to, message)) => {
                let copies = to.iter().filter(|other| *other != member).count() as u64;
                self.exchange(instance).sent.add(message, copies)
            }
            Observation::Effect(_, &Effect::Misbehaved(culprit, offence)) => {
                self.blame(instance, culprit, offence)
            }
            Observation::Effect(_, &Effect::Note(note)) => self.note(instance, note),
            Observation::Received(message, copies) => {
                self.exchange(instance).received.add(message, copies)
            }
            Observation::Decided(value, took) => {
                // The number is the byte that certificates sign.
                let (label, number) = match value {
                    ValueId::Zero => ("0", 0),
                    ValueId::One => ("1", 1),
                    ValueId::None => ("none", 2),
                    ValueId::Bytes(_) => ("bytes", 3),
                };
                tracing::trace!(?instance, ?took, "decided");
                match instance.height() {
                    Some(_) => self.metrics.log().agreed(took),
                    None => self.metrics.decided(label, took),
                }
                if let Some((span, _)) = self.spans.get(instance) {
                    span.event("decided", number);
                }
            }
            Observation::Finished => {
                self.spans.get_mut(instance).into_iter().for_each(|(span, _)| span.end())
            }
            Observation::Caught(evidence) => {
                let culprits: Vec<_> = evidence.culprits(&self.cluster).collect();
                let (name, height) = (instance.name(), instance.height());
                tracing::error!(?culprits, instance = ?name, height, "members have signed twice");
            }
            Observation::Evicted => Limit::OpenInstancesPerPeer.count(&self.metrics),
            Observation::Closed => drop(self.spans.remove(instance)),
            Observation::Logged(block) => self.logged(instance, block),
            Observation::Proposed(_) | Observation::Effect(..) => {}
        }
    }

    fn cause(&self, instance: &Instance) -> u64 {
        self.spans.get(instance).map_or(0, |(span, _)| span.parent().0)
    }
}
