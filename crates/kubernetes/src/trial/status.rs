//! What the controller answers.

use k8s_openapi::jiff::Timestamp;
use quorate_report::Report;
use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::{Deserialize, Serialize};

/// Where a trial stands.
#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema, strum::Display,
)]
pub enum Phase {
    /// It waits for another trial to end, or for its next attempt.
    #[default]
    Pending,
    /// It is running.
    Running,
    /// Every property held.
    Passed,
    /// A property failed, or the trial could not finish.
    Failed,
    /// The cluster cannot run it.
    Refused,
}

impl Phase {
    pub(super) fn is_final(self) -> bool {
        !matches!(self, Self::Pending | Self::Running)
    }
}

/// The outcome of a trial.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct TrialStatus {
    /// Where the trial stands.
    pub phase: Phase,
    /// The same in a sentence.
    pub summary: String,
    /// The release that took the trial.
    pub cluster: String,
    /// The generation of the spec that all this is about.
    pub observed_generation: i64,
    /// How often it has been started. A coordinator that restarts begins it again, with new instances.
    pub attempts: i64,
    /// Accepted: the cluster can run it. Complete: it is over, either way. Passed: every property held.
    pub conditions: Vec<Condition>,
    /// What `quorate trial --json` prints, without the timeline.
    #[serde(default)]
    #[schemars(schema_with = "any_object")]
    pub report: Option<serde_json::Value>,
}

/// One fact about a trial.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct Condition {
    /// Accepted, Complete or Passed.
    #[serde(rename = "type")]
    pub kind: String,
    /// True, False or Unknown.
    pub status: String,
    /// The phase.
    pub reason: String,
    /// The summary.
    pub message: String,
    /// The generation of the spec that this is about.
    pub observed_generation: i64,
    /// When the status last changed.
    #[schemars(extend("format" = "date-time"))]
    pub last_transition_time: String,
}

fn any_object(_: &mut SchemaGenerator) -> Schema {
    json_schema!({"type": "object", "nullable": true, "x-kubernetes-preserve-unknown-fields": true})
}

impl TrialStatus {
    /// Moves to `phase`, and keeps the conditions in step.
    pub(super) fn enter(&mut self, phase: Phase, summary: String) {
        let facts = [
            ("Accepted", Some(phase != Phase::Refused)),
            ("Complete", Some(phase.is_final())),
            ("Passed", phase.is_final().then_some(phase == Phase::Passed)),
        ];
        let now = Timestamp::now().strftime("%Y-%m-%dT%H:%M:%SZ").to_string();
        let conditions = facts.map(|(kind, holds)| {
            let status = holds.map_or("Unknown", |holds| if holds { "True" } else { "False" });
            let unchanged =
                self.conditions.iter().find(|old| old.kind == kind && old.status == status);
            Condition {
                kind: kind.into(),
                status: status.into(),
                reason: phase.to_string(),
                message: summary.clone(),
                observed_generation: self.observed_generation,
                last_transition_time: unchanged
                    .map_or(&now, |old| &old.last_transition_time)
                    .clone(),
            }
        });
        (self.phase, self.summary, self.conditions) = (phase, summary, conditions.into());
    }

    /// Ends with `report`.
    pub(super) fn finish(&mut self, report: Report) {
        let did = report.entries.map_or("decided".into(), |all| format!("hold {all} entries"));
        let mut summary = format!("{} of {} honest members {did}", report.decided, report.honest);
        if let Some(rate) = report.entries_per_second {
            summary += &format!(", {rate:.0} a second");
        }
        let is_alone = report.trial.as_ref().is_none_or(|trial| trial.instances == 1);
        if let Some(decision) = report.decision().filter(|_| is_alone && report.kind.is_some()) {
            summary += &format!(" {decision}");
        }
        if let Some(trial) = &report.trial {
            summary += &format!(", p50 {:.0} ms", trial.latency_ms.p50);
        }
        if let Some(violation) = report.violations.first() {
            summary += &format!(": {violation}");
        }
        self.enter(if report.passed() { Phase::Passed } else { Phase::Failed }, summary);
        self.report = serde_json::to_value(Report { timeline: Default::default(), ..report }).ok();
    }
}
