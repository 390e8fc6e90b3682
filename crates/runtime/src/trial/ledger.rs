//! What a process's honest members did in one trial.

use std::{
    collections::{BTreeMap, HashMap},
    time::Duration,
};

use quorate_proto::v1::{InstanceOutcome, KindTraffic, LogGrowth, Moment, ReadCountersResponse};
use quorate_protocol::{Effect, MemberId, Note, Role, ValueId};

use crate::{clock::unix_time, traffic::Traffic, usage};

const MOST_INSTANCES: usize = 100_000;
const MOST_OUTCOMES: u64 = 1_000_000;
const MOST_MOMENTS: usize = 4096;
/// Like events this close are one moment.
const MOMENT_MICROS: u64 = 1000;

/// By member: the value, and when it was decided.
type Decisions = BTreeMap<MemberId, (ValueId, u64)>;

pub(crate) struct Ledger {
    /// The fields that need no conversion.
    counters: ReadCountersResponse,
    traffic: Traffic,
    /// By instance.
    outcomes: HashMap<String, Decisions>,
    timeline: Vec<Moment>,
    growth: Vec<LogGrowth>,
    cpu_when_armed: Duration,
}

impl Ledger {
    pub fn new() -> Self {
        let (counters, traffic, outcomes, timeline, growth) = Default::default();
        Self { counters, traffic, outcomes, timeline, growth, cpu_when_armed: usage().cpu }
    }

    pub fn record(&mut self, name: &str, role: Role, member: MemberId, effect: &Effect) {
        let counters = &mut self.counters;
        match effect {
            Effect::Send(to, message) => {
                let copies = to.iter().filter(|other| *other != member).count() as u64;
                self.traffic.add(message, copies);
                self.mark(message.kind().into(), member, copies);
            }
            Effect::Decide(certificate) => {
                if role == Role::Party && !name.is_empty() {
                    self.decided(name, member, certificate.value);
                }
                self.mark("decide", member, 1);
            }
            Effect::Misbehaved(_, offence) => {
                *counters.misbehaviour.entry(offence.to_string()).or_default() += 1
            }
            Effect::Note(Note::View(view)) => {
                counters.highest_view = counters.highest_view.max(*view);
                self.mark("view", member, 1);
            }
            Effect::Note(Note::Phase(phase)) => {
                counters.highest_phase = counters.highest_phase.max(Some((*phase).into()));
                self.mark("phase", member, 1);
            }
            Effect::Note(Note::Fallback) => {
                counters.fallback = true;
                self.mark("fallback", member, 1);
            }
            Effect::Note(Note::Late) => counters.late_messages += 1,
            Effect::Persist(_) | Effect::SetTimer(..) | Effect::Note(Note::Missed(..)) => {}
        }
    }

    /// Notes that the log now has `length` entries. When the list is full, its last item moves on.
    pub fn logged(&mut self, length: u64) {
        self.growth.truncate(MOST_INSTANCES - 1);
        self.growth.push(LogGrowth { length, at_micros: now_micros() });
    }

    /// Adds to the timeline.
    pub fn mark(&mut self, event: &str, member: MemberId, count: u64) {
        if count == 0 || self.timeline.len() >= MOST_MOMENTS {
            return;
        }
        let at_micros = now_micros();
        let mut recent = self
            .timeline
            .iter_mut()
            .rev()
            .take_while(|moment| moment.at_micros + MOMENT_MICROS > at_micros);
        match recent.find(|moment| moment.event == event) {
            Some(moment) => moment.count += count,
            None => self.timeline.push(Moment { at_micros, event: event.into(), count, member }),
        }
    }

    pub fn has_decided(&self, name: &str, member: MemberId) -> bool {
        self.outcomes.get(name).is_some_and(|members| members.contains_key(&member))
    }

    pub fn report(&self, silent: bool, details: bool) -> ReadCountersResponse {
        let traffic = self.traffic.iter().map(|(kind, volume)| KindTraffic {
            kind: kind.to_string(),
            dissemination: kind.is_dissemination(),
            messages: volume.messages,
            words: volume.words,
            bytes: volume.bytes,
        });
        let outcomes = self.outcomes.iter().flat_map(|(name, members)| outcomes(name, members));
        let used = usage();
        ReadCountersResponse {
            traffic: traffic.collect(),
            silent,
            cpu_micros: used.cpu.saturating_sub(self.cpu_when_armed).as_micros() as u64,
            peak_memory_bytes: used.peak_memory_bytes,
            outcomes: if details { outcomes.collect() } else { Vec::new() },
            timeline: if details { self.timeline.clone() } else { Vec::new() },
            growth: if details { self.growth.clone() } else { Vec::new() },
            ..self.counters.clone()
        }
    }

    fn decided(&mut self, name: &str, member: MemberId, value: ValueId) {
        if self.has_decided(name, member) {
            return;
        }
        self.counters.decisions += 1;
        let has_room = self.outcomes.len() < MOST_INSTANCES || self.outcomes.contains_key(name);
        if has_room && self.counters.decisions <= MOST_OUTCOMES {
            self.outcomes.entry(name.into()).or_default().insert(member, (value, now_micros()));
        } else {
            self.counters.truncated = true;
        }
    }
}

/// One outcome for the bits, and one for each other value.
fn outcomes(name: &str, decisions: &Decisions) -> impl Iterator<Item = InstanceOutcome> {
    let mut outcomes = BTreeMap::new();
    for (&member, &(value, at)) in decisions {
        let key = (!value.is_bit()).then_some(value);
        let outcome = outcomes.entry(key).or_insert_with(|| InstanceOutcome {
            instance: name.to_owned(),
            none: value == ValueId::None,
            sha256: value.digest().map_or(Vec::new(), |digest| digest.0.to_vec()).into(),
            ..InstanceOutcome::default()
        });
        outcome.members.push(member);
        outcome.values.extend(value.is_bit().then_some(value == ValueId::One));
        outcome.at_micros.push(at);
    }
    outcomes.into_values()
}

fn now_micros() -> u64 {
    unix_time().as_micros() as u64
}
