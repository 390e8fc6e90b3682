//! Evidence as JSON: what `evidence --json` prints and `quorate verify` reads.

use quorate_proto::v1::{self, testimony};
use quorate_protocol::{ClusterId, MemberId, Testimony, Value};
use serde::{Deserialize, Serialize, Serializer};

use super::{Evidence, EvidenceError, malformed, wire::step_to_proto};
use crate::{Verifier, document::unhex, history::document::is_first};

/// Release 0.1.0 takes every document of version 1 for a decision.
const VERSION: u32 = 2;

#[derive(Serialize, Deserialize)]
struct Document {
    version: u32,
    cluster: ClusterId,
    #[serde(default, skip_serializing_if = "is_first")]
    epoch: u32,
    culprits: Vec<MemberId>,
    #[serde(skip_serializing_if = "Option::is_none")]
    instance: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    start_ms: Option<u64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    height: Option<u64>,
    /// The proto's name for it, in lower case and without `STEP_`.
    step: String,
    view: u32,
    pair: [Signed; 2],
}

#[derive(Serialize, Deserialize)]
struct Signed {
    #[serde(skip_serializing_if = "Option::is_none")]
    value: Option<Value>,
    #[serde(skip_serializing_if = "Option::is_none")]
    kind: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    sha256: Option<String>,
    message: String,
    signature: String,
    signers: String,
}

impl Signed {
    fn new(Testimony { value, signature }: &Testimony, message: &[u8]) -> Self {
        Self {
            value: value.bit(),
            kind: (!value.is_bit()).then(|| value.kind().to_owned()),
            sha256: value.digest().map(|digest| digest.to_string()),
            message: hex::encode(message),
            signature: hex::encode(signature.signature.0),
            signers: hex::encode(signature.signers.as_bytes()),
        }
    }

    fn to_proto(&self) -> Result<v1::Testimony, String> {
        let value = match (self.value, self.kind.as_deref(), &self.sha256) {
            (Some(bit), None, None) => testimony::Value::Bit(bit == Value::One),
            (None, Some("none"), None) => testimony::Value::None(true),
            (None, Some("bytes"), Some(hex)) => {
                testimony::Value::Sha256(unhex("sha256", hex)?.into())
            }
            _ => {
                Err("a signature needs a value; or the kind bytes, with sha256; or the kind none")?
            }
        };
        Ok(v1::Testimony {
            value: Some(value),
            message: unhex("message", &self.message)?.into(),
            signature: unhex("signature", &self.signature)?.into(),
            signers: unhex("signers", &self.signers)?.into(),
        })
    }
}

impl Serialize for Evidence {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let (instance, (step, view)) = (self.instance(), step_to_proto(self.step()));
        let is_named = instance.height().is_none();
        let document = Document {
            version: VERSION,
            cluster: self.cluster,
            epoch: self.epoch(),
            culprits: self.culprits().collect(),
            instance: is_named.then(|| instance.name().to_owned()),
            start_ms: is_named.then(|| instance.start_ms()),
            height: instance.height(),
            step: step.as_str_name().trim_start_matches("STEP_").to_lowercase(),
            view,
            pair: [0, 1].map(|side| Signed::new(&self.proved.pair[side], &self.messages[side])),
        };
        document.serialize(serializer)
    }
}

impl Verifier {
    /// Checks evidence in the JSON that [`Evidence`] serializes to.
    pub fn verify_evidence_json(
        &self,
        json: &serde_json::Value,
    ) -> Result<Evidence, EvidenceError> {
        match u32::deserialize(&json["version"]).map_err(|_| malformed("it has no version"))? {
            VERSION => {}
            other => return Err(EvidenceError::Version(other)),
        }
        let Document {
            cluster, epoch, culprits, instance, start_ms, height, step, view, pair, ..
        } = Document::deserialize(json).map_err(malformed)?;
        let ours = self.cluster().id();
        if cluster != ours {
            return Err(EvidenceError::OtherCluster(cluster.to_string(), ours.to_string()));
        }
        self.follow_json(json)?;
        let step = v1::Step::from_str_name(&format!("STEP_{}", step.to_uppercase()));
        let evidence = self.verify_evidence(&v1::Evidence {
            instance: instance.unwrap_or_default(),
            start_ms: start_ms.unwrap_or_default(),
            height,
            epoch,
            step: step.unwrap_or_default().into(),
            view,
            first: Some(pair[0].to_proto().map_err(malformed)?),
            second: Some(pair[1].to_proto().map_err(malformed)?),
        })?;
        // A reader may rely on the list, so it must not name an honest member.
        if evidence.culprits().eq(culprits) { Ok(evidence) } else { Err(EvidenceError::Culprits) }
    }
}
