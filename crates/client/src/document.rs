//! A decision as JSON: what `--json` prints and `quorate verify` reads.

use quorate_proto::v1;
use quorate_protocol::{ClusterId, Value};
use serde::{Deserialize, Serialize, Serializer};

use crate::{CertificateError, Decision, value_to_proto};

const VERSION: u32 = 1;

#[derive(Serialize, Deserialize)]
struct Document {
    version: u32,
    cluster: ClusterId,
    instance: String,
    start_ms: u64,
    value: Value,
    certificate: Proof,
}

#[derive(Serialize, Deserialize)]
struct Proof {
    /// The proto's name for it, in lower case and without `BASIS_`.
    basis: String,
    view: u32,
    message: String,
    signature: String,
    public_key: String,
}

impl Serialize for Decision {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let wire = self.to_proto();
        let proof = wire.certificate.unwrap_or_default();
        let certificate = Proof {
            basis: proof.basis().as_str_name().trim_start_matches("BASIS_").to_lowercase(),
            view: proof.view,
            message: hex::encode(proof.message),
            signature: hex::encode(proof.signature),
            public_key: hex::encode(proof.public_key),
        };
        let (cluster, value) = (self.cluster, self.value());
        let (instance, start_ms) = (wire.instance, wire.start_ms);
        Document { version: VERSION, cluster, instance, start_ms, value, certificate }
            .serialize(serializer)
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
    let proof = document.certificate;
    let basis = v1::Basis::from_str_name(&format!("BASIS_{}", proof.basis.to_uppercase()));
    let decision = v1::Decision {
        instance: document.instance,
        start_ms: document.start_ms,
        value: Some(value_to_proto(document.value)),
        certificate: Some(v1::Certificate {
            basis: basis.unwrap_or_default().into(),
            view: proof.view,
            message: unhex("message", &proof.message)?.into(),
            signature: unhex("signature", &proof.signature)?.into(),
            public_key: unhex("public_key", &proof.public_key)?.into(),
        }),
    };
    Ok((document.cluster, decision))
}

fn unhex(field: &str, text: &str) -> Result<Vec<u8>, CertificateError> {
    hex::decode(text)
        .map_err(|error| CertificateError::Malformed(format!("its {field} is not hex: {error}")))
}
