//! Evidence between the protos and the protocol. Nothing here checks a signature.

use std::sync::Arc;

use quorate_crypto::{Combined, Signature, Signers};
use quorate_proto::v1::{self, testimony::Value};
use quorate_protocol::{
    Cluster, Digest, Evidence, Instance, Session, Stage, Step, Testimony, ValueId,
};

use super::{EvidenceError, malformed};

/// Evidence as the protos carry it. `None` if `cluster` lacks its epoch, or cannot have its instance.
pub fn evidence_to_proto(cluster: &Arc<Cluster>, evidence: &Evidence) -> Option<v1::Evidence> {
    let Evidence { epoch, instance, step, pair } = evidence;
    let session = Session::new(Arc::clone(cluster.of_epoch(*epoch)?), instance.clone()).ok()?;
    let [first, second] = pair.each_ref().map(|Testimony { value, signature }| v1::Testimony {
        value: Some(value_to_proto(*value)),
        message: session.payload(step.statement(*value)).as_bytes().to_vec().into(),
        signature: signature.signature.0.to_vec().into(),
        signers: signature.signers.as_bytes().to_vec().into(),
    });
    let (step, view) = step_to_proto(*step);
    Some(v1::Evidence {
        instance: instance.name().to_owned(),
        start_ms: instance.start_ms(),
        height: instance.height(),
        epoch: *epoch,
        step: step.into(),
        view,
        first: Some(first),
        second: Some(second),
    })
}

pub(super) fn step_to_proto(step: Step) -> (v1::Step, u32) {
    match step {
        Step::Input => (v1::Step::Input, 0),
        Step::Vote(Stage::Key, view) => (v1::Step::Key, view),
        Step::Vote(Stage::Lock, view) => (v1::Step::Lock, view),
        Step::Vote(Stage::Commit, view) => (v1::Step::Commit, view),
    }
}

fn value_to_proto(value: ValueId) -> Value {
    match value {
        ValueId::Zero | ValueId::One => Value::Bit(value == ValueId::One),
        ValueId::None => Value::None(true),
        ValueId::Bytes(digest) => Value::Sha256(digest.0.to_vec().into()),
    }
}

/// What `given` claims, and its copies of the two signed messages.
pub(super) fn parse(given: &v1::Evidence) -> Result<(Evidence, [Vec<u8>; 2]), EvidenceError> {
    let instance = match (given.height, &*given.instance, given.start_ms) {
        (None, name, start_ms) => Instance::new(name, start_ms)?,
        (Some(height), "", 0) => Instance::block(height),
        _ => return Err(malformed("it has both an instance and a height")),
    };
    let step = match (given.step(), given.view) {
        (v1::Step::Input, 0) => Step::Input,
        (v1::Step::Key, view) => Step::Vote(Stage::Key, view),
        (v1::Step::Lock, view) => Step::Vote(Stage::Lock, view),
        (v1::Step::Commit, view) => Step::Vote(Stage::Commit, view),
        _ => return Err(malformed("its step must be input, with view 0, or key, lock or commit")),
    };
    let (Some(first), Some(second)) = (&given.first, &given.second) else {
        return Err(malformed("it needs two signatures"));
    };
    let pair = [testimony(first)?, testimony(second)?];
    Ok((
        Evidence { epoch: given.epoch, instance, step, pair },
        [first, second].map(|it| it.message.to_vec()),
    ))
}

fn testimony(given: &v1::Testimony) -> Result<Testimony, EvidenceError> {
    let value = match &given.value {
        Some(Value::Bit(false)) => ValueId::Zero,
        Some(Value::Bit(true)) => ValueId::One,
        Some(Value::None(true)) => ValueId::None,
        Some(Value::Sha256(digest)) => {
            let digest = digest[..].try_into().map(Digest);
            ValueId::Bytes(digest.map_err(|_| malformed("its sha256 is not 32 bytes"))?)
        }
        Some(Value::None(false)) | None => return Err(malformed("a signature has no value")),
    };
    let signature = given.signature[..].try_into().map(Signature);
    let signature = signature.map_err(|_| malformed("a signature is not 48 bytes"))?;
    let signers = Signers::from_bytes(&given.signers);
    Ok(Testimony { value, signature: Combined { signature, signers } })
}
