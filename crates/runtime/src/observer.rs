//! Turns what happens in the engine into metrics, spans and logs.

use std::{collections::HashMap, mem, time::Duration};

use quorate_config::Access;
use quorate_engine::{Hooks, Observation};
use quorate_protocol::{Agreement, Effect, Instance, MemberId, Note, Offence, Process, ValueId};
use quorate_telemetry::{Metrics, Parent, Span, Tracer};

use crate::{Limit, clock::Throttle, traffic::Traffic};

pub(crate) struct Observer {
    metrics: Metrics,
    tracer: Tracer,
    delta: Duration,
    /// The view, or round of ABBA, that an instance has without any change.
    first_view: u32,
    /// The open instances that are sampled, each with the last step that its span has told of.
    spans: HashMap<Instance, (Span, Option<Note>)>,
    sent: Traffic,
    received: Traffic,
    late_warnings: Throttle,
    misbehaviour_warnings: Throttle,
}

impl Observer {
    pub fn new(access: &Access, metrics: Metrics, tracer: Tracer) -> Self {
        Self {
            metrics,
            tracer,
            delta: access.settings.delta,
            first_view: u32::from(access.cluster.params().agreement() == Agreement::Abba),
            spans: HashMap::new(),
            sent: Traffic::default(),
            received: Traffic::default(),
            late_warnings: Throttle::default(),
            misbehaviour_warnings: Throttle::default(),
        }
    }

    /// Counts a turn's messages, and reports the sources that it caught forging.
    pub fn publish(&mut self, forgers: &[Process]) {
        for (kind, volume) in mem::take(&mut self.sent).iter() {
            self.metrics.sent(kind.into(), volume.messages, volume.bytes);
        }
        for (kind, volume) in mem::take(&mut self.received).iter() {
            self.metrics.received(kind.into(), volume.messages, volume.bytes);
        }
        for source in forgers {
            self.count(Offence::BadProof);
            if self.misbehaviour_warnings.allows() {
                tracing::warn!(%source, "a quorum process served a decision that does not verify");
            }
        }
    }

    pub fn count(&self, offence: Offence) {
        self.metrics.misbehaved(offence.into());
    }

    fn blame(&mut self, instance: &Instance, member: MemberId, offence: Offence) {
        self.count(offence);
        if self.misbehaviour_warnings.allows() {
            let name = instance.name();
            let warn = || tracing::warn!(member, %offence, instance = ?name, "a member is faulty");
            match self.spans.get(instance) {
                Some((span, _)) => span.in_scope(warn),
                None => warn(),
            }
        }
    }

    fn note(&mut self, instance: &Instance, note: Note) {
        let (event, value) = match note {
            Note::View(view) => {
                if view > self.first_view {
                    self.metrics.view_changed();
                }
                ("view", view)
            }
            Note::Phase(phase) => {
                self.metrics.phase_started(phase);
                ("phase", phase.into())
            }
            Note::Fallback => {
                self.metrics.fell_back();
                ("fallback", 1)
            }
            Note::Late => return self.late(instance),
            Note::Missed(_, member) => ("missed", member),
        };
        // A span is the process's, so it tells of each step once, whoever takes it first.
        if let Some((span, last)) = self.spans.get_mut(instance)
            && last.replace(note) != Some(note)
        {
            span.event(event, value);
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

impl Hooks for Observer {
    fn observe(&mut self, instance: &Instance, observation: Observation<'_>) {
        match observation {
            Observation::Opened { cause, leads } => {
                let span = self.tracer.instance(instance.name(), Parent(cause), leads);
                if span.parent().0 != 0 {
                    self.spans.insert(instance.clone(), (span, None));
                }
            }
            Observation::Effect(member, Effect::Send(to, message)) => {
                self.sent.add(message, to.iter().filter(|other| *other != member).count() as u64)
            }
            Observation::Effect(_, &Effect::Misbehaved(culprit, offence)) => {
                self.blame(instance, culprit, offence)
            }
            Observation::Effect(_, &Effect::Note(note)) => self.note(instance, note),
            Observation::Received(message, copies) => self.received.add(message, copies),
            Observation::Decided(..) if instance.height().is_some() => {}
            Observation::Decided(value, took) => {
                // The number is the byte that certificates sign.
                let (label, number) = match value {
                    ValueId::Zero => ("0", 0),
                    ValueId::One => ("1", 1),
                    ValueId::None => ("none", 2),
                    ValueId::Bytes(_) => ("bytes", 3),
                };
                self.metrics.decided(label, took);
                if let Some((span, _)) = self.spans.get(instance) {
                    span.event("decided", number);
                }
            }
            Observation::Finished => {
                self.spans.get_mut(instance).into_iter().for_each(|(span, _)| span.end())
            }
            Observation::Evicted => Limit::OpenInstancesPerPeer.count(&self.metrics),
            Observation::Closed => drop(self.spans.remove(instance)),
            Observation::Proposed(_) | Observation::Logged(_) | Observation::Effect(..) => {}
        }
    }

    fn cause(&self, instance: &Instance) -> u64 {
        self.spans.get(instance).map_or(0, |(span, _)| span.parent().0)
    }
}
