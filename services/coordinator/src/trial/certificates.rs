//! Checking the decisions that a trial was served.

use std::{collections::HashMap, mem};

use quorate_client::{AnyDecision, CertificateError};
use quorate_proto::v1;
use quorate_protocol::ValueId;
use quorate_report::CertificateHex;

use crate::epochs::Epochs;

/// Checking takes CPU from the members, so it waits for the end, or until values take this much.
const MOST_UNCHECKED_BYTES: usize = 16 << 20;

/// By the name of the instance that was asked for.
pub(super) type Verdicts = HashMap<String, Result<Certified, CertificateError>>;

/// What is kept of a decision that verifies.
pub(super) struct Certified {
    pub name: String,
    pub value: ValueId,
    pub hex: CertificateHex,
}

pub(super) struct Certificates<'a> {
    epochs: &'a Epochs,
    unchecked: Vec<(String, v1::Decision)>,
    unchecked_bytes: usize,
    verdicts: Verdicts,
}

impl<'a> Certificates<'a> {
    pub fn new(epochs: &'a Epochs) -> Self {
        Self { epochs, unchecked: Vec::new(), unchecked_bytes: 0, verdicts: Verdicts::new() }
    }

    pub async fn add(&mut self, name: String, decision: v1::Decision) {
        self.unchecked_bytes += decision.data.as_ref().map_or(0, |data| data.len());
        self.unchecked.push((name, decision));
        if self.unchecked_bytes >= MOST_UNCHECKED_BYTES {
            self.check().await;
        }
    }

    pub async fn into_verdicts(mut self) -> Verdicts {
        self.check().await;
        self.verdicts
    }

    async fn check(&mut self) {
        let (names, decisions): (Vec<_>, Vec<_>) =
            mem::take(&mut self.unchecked).into_iter().unzip();
        self.unchecked_bytes = 0;
        let known = self.epochs.latest().access.cluster.epoch();
        if decisions.iter().any(|decision| decision.epoch > known) {
            self.epochs.learn().await;
        }
        let verifier = self.epochs.latest().verifier.clone();
        let checked = tokio::task::spawn_blocking(move || verifier.verify_all_any(&decisions));
        let checked = checked.await.unwrap_or_default().into_iter();
        self.verdicts.extend(names.into_iter().zip(checked.map(|each| each.map(Certified::from))));
    }
}

impl From<AnyDecision> for Certified {
    fn from(decision: AnyDecision) -> Self {
        let hex = CertificateHex {
            message: hex::encode(decision.message()),
            signature: decision.certificate().signature.signature.to_string(),
            public_key: decision.public_key().to_string(),
        };
        Self { name: decision.instance().name().to_owned(), value: decision.value().id(), hex }
    }
}
