//! Counts what honest members send and notice.

use std::collections::BTreeMap;

use quorate_protocol::{Kind, Message, Model, Note, Offence};
use quorate_report::{Histogram, Report};
use strum::{EnumCount, VariantArray};

use crate::{
    Scenario,
    queue::{Time, in_rounds},
};

pub(crate) struct Meter {
    gst: Time,
    sent: [(u64, Histogram); Kind::COUNT],
    before_gst: u64,
    offences: BTreeMap<Offence, u64>,
    report: Report,
}

impl Meter {
    pub fn new(scenario: &Scenario, gst: Time) -> Self {
        let report = Report {
            seed: scenario.seed,
            adversary: scenario.adversary.to_string(),
            inputs: scenario.inputs.to_string(),
            value_bytes: scenario.has_size().then_some(scenario.value_bytes),
            entries: Some(scenario.entries()).filter(|entries| *entries > 0),
            shared_verification: scenario.share_verification,
            replay: scenario.replay_command(),
            ..Report::new(&scenario.params)
        };
        let sent = std::array::from_fn(|_| Default::default());
        Self { gst, sent, before_gst: 0, offences: BTreeMap::new(), report }
    }

    pub fn count(&mut self, message: &Message, copies: u64, now: Time) {
        let (total, times) = &mut self.sent[message.kind() as usize];
        *total += copies;
        times.record(in_rounds(now), copies);
        self.before_gst += if now < self.gst { copies } else { 0 };
        self.report.add_words(message.kind().is_dissemination(), copies * message.words() as u64);
        self.report.bytes += copies * message.bytes() as u64;
    }

    pub fn offence(&mut self, offence: Offence) {
        *self.offences.entry(offence).or_default() += 1;
    }

    pub fn note(&mut self, note: Note) {
        let report = &mut self.report;
        match note {
            Note::View(view) => report.highest_view = report.highest_view.max(view),
            Note::Phase(phase) => {
                report.highest_phase = report.highest_phase.max(Some(phase.into()))
            }
            Note::Fallback => report.fallback = true,
            Note::Late => report.late_messages += 1,
            Note::Missed(..) => {}
        }
    }

    /// A report in which every property holds, until a checker says otherwise.
    pub fn into_report(self, is_faulty: &[bool]) -> Report {
        let faults = is_faulty.iter().filter(|faulty| **faulty).count() as u32;
        let honest = is_faulty.len() as u32 - faults;
        let (agreement, validity, termination) = (true, true, true);
        let mut report = Report {
            faults,
            honest,
            decided: honest,
            agreement,
            validity,
            termination,
            ..self.report
        };
        for (kind, (total, times)) in Kind::VARIANTS.iter().zip(self.sent) {
            report.messages.add(kind.into(), kind.is_dissemination(), total);
            report.timeline.add(kind.usual_sender().into(), kind.into(), times);
        }
        if report.model == Model::PartialSync {
            report.messages.before_gst = Some(self.before_gst);
            report.messages.after_gst = Some(report.messages.total - self.before_gst);
        }
        report.misbehaviour = self
            .offences
            .into_iter()
            .map(|(offence, count)| (offence.to_string(), count))
            .collect();
        report
    }
}
