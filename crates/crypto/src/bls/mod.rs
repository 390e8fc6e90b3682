//! BLS on BLS12-381, with signatures in G1 and keys in G2.

mod audit;
mod batch;
mod ciphersuite;
mod deal;
mod joint;
mod lagrange;
mod own;
mod scheme;

pub use ciphersuite::{CIPHERSUITE, POSSESSION_CIPHERSUITE};
pub use deal::BlsDealer;
pub use joint::{is_signed_jointly, sign_jointly};
pub use own::{ProvenKey, assemble};
pub(crate) use own::{assemble_entries, proven_points};
pub(crate) use scheme::Bls;
