//! The cluster's log.

use std::sync::Arc;

use quorate_proto::v1;
use quorate_protocol::{Cluster, Instance, Session, log::CertifiedHeader};

use crate::decision::certificate_to_proto;

/// The trailer in which a party says the first index that it keeps, to a reader before that.
pub const FIRST_INDEX_TRAILER: &str = "quorate-first-index";

/// A block's certificate as the protos carry it. `None` if `cluster` could not have made it.
pub fn block_certificate_to_proto(
    cluster: &Arc<Cluster>,
    CertifiedHeader { header, certificate }: &CertifiedHeader,
) -> Option<v1::Certificate> {
    let session = Session::new(Arc::clone(cluster), Instance::block(header.height)).ok()?;
    let claim = certificate.claim(&session)?;
    let public_key = cluster.manifest().keys.public_key(claim.key)?;
    Some(certificate_to_proto(certificate, claim.payload.as_bytes(), &public_key))
}
