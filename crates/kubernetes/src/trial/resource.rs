//! What a user asks for.
#![allow(clippy::duplicated_attributes, reason = "columns share their types")]

use std::time::Duration;

use kube::{CustomResource, CustomResourceExt};
use quorate_adversary::Adversary;
use quorate_protocol::{Blob, Inputs, Params};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use strum::VariantNames;

use super::TrialStatus;

/// Which members are faulty, what they do, and what is proposed. Changing it runs the trial again.
#[derive(Clone, Debug, CustomResource, Serialize, Deserialize, JsonSchema)]
#[kube(
    group = "quorate.dev",
    version = "v1alpha1",
    kind = "Trial",
    namespaced,
    status = "TrialStatus"
)]
#[kube(doc = "A run of agreement on a live Quorate cluster, with some members made faulty.")]
#[kube(
    printcolumn(name = "Phase", type_ = "string", json_path = ".status.phase"),
    printcolumn(name = "Adversary", type_ = "string", json_path = ".spec.adversary"),
    printcolumn(name = "Faults", type_ = "integer", json_path = ".spec.faults"),
    printcolumn(name = "Instances", type_ = "integer", json_path = ".spec.instances"),
    printcolumn(name = "Messages", type_ = "integer", json_path = ".status.report.messages.total"),
    printcolumn(name = "Age", type_ = "date", json_path = ".metadata.creationTimestamp"),
    printcolumn(name = "Summary", type_ = "string", json_path = ".status.summary")
)]
#[serde(rename_all = "camelCase")]
pub struct TrialSpec {
    /// The release to run on. Needed only where a namespace has several.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub cluster: Option<String>,
    /// How many members are faulty: at most t.
    #[serde(default)]
    #[schemars(range(min = 0, max = 16_777_216))]
    pub faults: i64,
    /// What the faulty members do.
    #[serde(default = "crash")]
    #[schemars(extend("enum" = Adversary::VARIANTS))]
    pub adversary: String,
    /// What the members propose: bits, or with same, distinct and mixed, bytes.
    #[serde(default = "ones")]
    #[schemars(extend("enum" = Inputs::VARIANTS))]
    pub inputs: String,
    /// The size of each proposal, where they are bytes, or of each entry: 32 or 256 unless it is given.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schemars(range(min = 0, max = Blob::MAX_BYTES))]
    pub value_bytes: Option<i64>,
    /// How many instances to run.
    #[serde(default = "one")]
    #[schemars(range(min = 1, max = 100_000))]
    pub instances: i64,
    /// How many entries to append to the log, in place of instances. They stay there.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schemars(range(min = 1, max = 10_000_000))]
    pub entries: Option<i64>,
    /// Chooses the faulty members and random inputs.
    #[serde(default)]
    #[schemars(range(min = 0))]
    pub seed: i64,
    /// How long the trial may take.
    #[serde(default = "ten_minutes")]
    #[schemars(range(min = 1, max = 86_400))]
    pub timeout_seconds: i64,
}

fn crash() -> String {
    "crash".into()
}

fn ones() -> String {
    "ones".into()
}

fn one() -> i64 {
    1
}

fn ten_minutes() -> i64 {
    600
}

/// A trial that the cluster can run.
#[derive(Clone, Debug, PartialEq)]
pub struct Run {
    /// How many members are faulty.
    pub faults: u32,
    /// What they do.
    pub adversary: Adversary,
    /// What the members propose.
    pub inputs: Inputs,
    /// The size of each proposal, if one was asked for.
    pub value_bytes: Option<u32>,
    /// How many instances to run.
    pub instances: u32,
    /// How many entries to append in their place.
    pub entries: Option<u64>,
    /// Chooses the faulty members and random inputs.
    pub seed: u64,
    /// How long it may take.
    pub timeout: Duration,
}

impl TrialSpec {
    /// The run, or why a cluster with `params` cannot make it.
    pub(super) fn check(&self, params: &Params) -> Result<Run, String> {
        let invalid =
            |field: &str| format!("spec.{field} is not valid for this release of Quorate");
        let faults = self.faults.try_into().map_err(|_| invalid("faults"))?;
        if faults > params.t() {
            return Err(format!(
                "spec.faults is {faults}, and this cluster tolerates at most {}",
                params.t()
            ));
        }
        Ok(Run {
            faults,
            adversary: self.adversary.parse().map_err(|_| invalid("adversary"))?,
            inputs: self.inputs.parse().map_err(|_| invalid("inputs"))?,
            value_bytes: (self.value_bytes.map(u32::try_from).transpose())
                .map_err(|_| invalid("valueBytes"))?,
            instances: self.instances.try_into().map_err(|_| invalid("instances"))?,
            entries: self.entries.map(u64::try_from).transpose().map_err(|_| invalid("entries"))?,
            seed: self.seed.try_into().map_err(|_| invalid("seed"))?,
            timeout: Duration::from_secs(
                self.timeout_seconds.try_into().map_err(|_| invalid("timeoutSeconds"))?,
            ),
        })
    }
}

/// The CustomResourceDefinition, as YAML.
pub fn definition() -> Result<String, serde_yaml_ng::Error> {
    serde_yaml_ng::to_string(&Trial::crd())
}
