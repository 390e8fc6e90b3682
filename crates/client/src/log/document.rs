//! An entry as JSON: what `log read --json` prints and `quorate verify` reads.

use base64::{Engine, prelude::BASE64_STANDARD};
use quorate_proto::v1;
use quorate_protocol::{ClusterId, Digest, MemberId};
use serde::{Deserialize, Serialize, Serializer};

use super::{Entry, EntryError, entry::malformed};
use crate::{
    Verifier,
    document::{Proof, unhex},
    history::document::is_first,
};

/// Release 0.1.0 takes every document of version 1 for a decision.
const VERSION: u32 = 2;

#[derive(Serialize, Deserialize)]
struct Document {
    version: u32,
    cluster: ClusterId,
    #[serde(default, skip_serializing_if = "is_first")]
    epoch: u32,
    index: u64,
    member: MemberId,
    base64: String,
    proof: Inclusion,
}

#[derive(Serialize, Deserialize)]
struct Inclusion {
    path: Vec<String>,
    header: String,
    certificate: Proof,
}

impl Serialize for Entry {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let document = Document {
            version: VERSION,
            cluster: self.block.cluster,
            epoch: self.epoch(),
            index: self.index(),
            member: self.member(),
            base64: BASE64_STANDARD.encode(self.data()),
            proof: Inclusion {
                path: self.path().iter().map(hex::encode).collect(),
                header: hex::encode(self.header().encode()),
                certificate: Proof::new(&self.block.certificate),
            },
        };
        document.serialize(serializer)
    }
}

impl Verifier {
    /// Checks an entry in the JSON that [`Entry`] serializes to.
    pub fn verify_entry_json(&self, json: &serde_json::Value) -> Result<Entry, EntryError> {
        match u32::deserialize(&json["version"]).map_err(|_| malformed("it has no version"))? {
            VERSION => {}
            other => return Err(EntryError::Version(other)),
        }
        let Document { cluster, epoch, index, member, base64, proof, .. } =
            Document::deserialize(json).map_err(malformed)?;
        let ours = self.cluster().id();
        if cluster != ours {
            return Err(EntryError::OtherCluster(cluster.to_string(), ours.to_string()));
        }
        self.follow_json(json)?;
        let data = BASE64_STANDARD
            .decode(base64)
            .map_err(|error| malformed(format!("its base64 is invalid: {error}")))?;
        if proof.path.iter().any(|hash| hash.len() != 2 * size_of::<Digest>()) {
            return Err(malformed("its path is not made of hashes of 32 bytes"));
        }
        let path = unhex("path", &proof.path.concat()).map_err(malformed)?;
        let header = unhex("header", &proof.header).map_err(malformed)?;
        let block =
            self.prove_block(epoch, &header, proof.certificate.to_proto().map_err(malformed)?)?;
        block.prove(v1::Entry { index, member, data: data.into(), path: path.into() })
    }
}
