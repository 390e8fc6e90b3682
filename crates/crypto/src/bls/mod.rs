//! BLS on BLS12-381, with signatures in G1 and keys in G2.

mod audit;
mod batch;
mod deal;
mod ffi;
mod lagrange;
mod prime;
mod scheme;

pub(crate) use audit::audit;
pub use deal::BlsDealer;
pub(crate) use ffi::{G2, PreparedKey, Secret};
pub(crate) use scheme::Bls;

/// The domain separation tag of every signature on a [`Payload`](crate::Payload).
pub const CIPHERSUITE: &str = "BLS_SIG_BLS12381G1_XMD:SHA-256_SSWU_RO_POP_";

/// The domain separation tag of a proof of possession, which signs the compressed public key.
pub const POSSESSION_CIPHERSUITE: &str = "BLS_POP_BLS12381G1_XMD:SHA-256_SSWU_RO_POP_";
