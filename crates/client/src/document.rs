//! A decision as JSON: what `--json` prints and `quorate verify` reads.

use base64::{Engine, prelude::BASE64_STANDARD};
use quorate_proto::v1;
use quorate_protocol::{Blob, ClusterId, Value};
use serde::{Deserialize, Serialize, Serializer};

use crate::{AnyDecision, CertificateError, Decision, history::document::is_first, value_to_proto};

const VERSION: u32 = 1;

#[derive(Serialize, Deserialize)]
struct Document {
    version: u32,
    cluster: ClusterId,
    #[serde(default, skip_serializing_if = "is_first")]
    epoch: u32,
    instance: String,
    start_ms: u64,
    #[serde(skip_serializing_if = "Option::is_none")]
    value: Option<Value>,
    #[serde(skip_serializing_if = "Option::is_none")]
    kind: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    sha256: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    base64: Option<String>,
    certificate: Proof,
}

/// A certificate, of a decision or of a block.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Proof {
    /// The proto's name for it, in lower case and without `BASIS_`.
    basis: String,
    view: u32,
    message: String,
    signature: String,
    public_key: String,
    /// The bitmap, with own keys.
    #[serde(default, skip_serializing_if = "String::is_empty")]
    signers: String,
}

impl Proof {
    pub fn new(wire: &v1::Certificate) -> Self {
        Self {
            basis: wire.basis().as_str_name().trim_start_matches("BASIS_").to_lowercase(),
            view: wire.view,
            message: hex::encode(&wire.message),
            signature: hex::encode(&wire.signature),
            public_key: hex::encode(&wire.public_key),
            signers: hex::encode(&wire.signers),
        }
    }

    pub fn to_proto(&self) -> Result<v1::Certificate, String> {
        let basis = v1::Basis::from_str_name(&format!("BASIS_{}", self.basis.to_uppercase()));
        Ok(v1::Certificate {
            basis: basis.unwrap_or_default().into(),
            view: self.view,
            message: unhex("message", &self.message)?.into(),
            signature: unhex("signature", &self.signature)?.into(),
            public_key: unhex("public_key", &self.public_key)?.into(),
            signers: unhex("signers", &self.signers)?.into(),
        })
    }
}

impl Serialize for Decision {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        self.any.serialize(serializer)
    }
}

impl Serialize for AnyDecision {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let wire = self.to_proto();
        let certificate = Proof::new(&wire.certificate.unwrap_or_default());
        let value = self.value().id();
        let document = Document {
            version: VERSION,
            cluster: self.cluster,
            epoch: wire.epoch,
            instance: wire.instance,
            start_ms: wire.start_ms,
            value: value.bit(),
            kind: (!value.is_bit()).then(|| value.kind().to_owned()),
            sha256: value.digest().map(|digest| digest.to_string()),
            base64: wire.data.map(|data| BASE64_STANDARD.encode(data)),
            certificate,
        };
        document.serialize(serializer)
    }
}

/// The cluster that a document names, and its decision, unchecked.
pub(crate) fn parse(
    json: &serde_json::Value,
) -> Result<(ClusterId, v1::Decision), CertificateError> {
    #[derive(Deserialize)]
    struct Versioned {
        version: u32,
    }
    let malformed = |error: serde_json::Error| CertificateError::Malformed(error.to_string());
    match Versioned::deserialize(json).map_err(malformed)?.version {
        VERSION => {}
        other => return Err(CertificateError::Version(other)),
    }
    let document = Document::deserialize(json).map_err(malformed)?;
    let Document { value, kind, sha256, base64, certificate: proof, .. } = document;
    let data = match (value, kind.as_deref(), sha256, base64) {
        (Some(_), None, None, None) | (None, Some("none"), None, None) => None,
        (None, Some("bytes"), Some(sha256), Some(base64)) => Some(bytes(&sha256, &base64)?),
        _ => {
            let reason =
                "it needs a value; or the kind bytes, with sha256 and base64; or the kind none";
            return Err(CertificateError::Malformed(reason.into()));
        }
    };
    let decision = v1::Decision {
        instance: document.instance,
        start_ms: document.start_ms,
        epoch: document.epoch,
        value: value.map(value_to_proto),
        none: value.is_none() && data.is_none(),
        data: data.map(Into::into),
        certificate: Some(proof.to_proto().map_err(CertificateError::Malformed)?),
    };
    Ok((document.cluster, decision))
}

/// A reader may rely on either field, so both must be the signed value's.
fn bytes(sha256: &str, base64: &str) -> Result<Vec<u8>, CertificateError> {
    let bytes = BASE64_STANDARD
        .decode(base64)
        .map_err(|error| CertificateError::Malformed(format!("its base64 is invalid: {error}")))?;
    let blob = Blob::new(&bytes).map_err(|error| CertificateError::Malformed(error.to_string()))?;
    if unhex("sha256", sha256).map_err(CertificateError::Malformed)? == blob.digest().0 {
        Ok(bytes)
    } else {
        Err(CertificateError::Message)
    }
}

pub(crate) fn unhex(field: &str, text: &str) -> Result<Vec<u8>, String> {
    hex::decode(text).map_err(|error| format!("its {field} is not hex: {error}"))
}
