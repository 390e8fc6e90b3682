//! Threshold and aggregate BLS signatures, and an ideal scheme for simulation.
//!
//! A [`Dealer`] turns a [`KeySpec`] into keys of two kinds. Each member has an independent key
//! with a proof of possession, whose signatures add up to an aggregate that proves *who* signed.
//! Each group has a key shared among its members, whose shares combine into a signature that
//! proves only *how many* signed.
//!
//! With *own* keys nobody deals: each member of the quorum has one voting key in place of its shares,
//! and a group's signature is an aggregate with a bitmap of its [`Signers`]. See [`assemble`].
//!
//! A [`Notary`] signs and verifies with either scheme, so its callers cannot tell them apart.
//!
//! ```
//! use quorate_crypto::*;
//! use std::sync::Arc;
//!
//! let group = GroupId(0);
//! let groups = vec![GroupSpec { id: group, members: 0..4, threshold: 3 }];
//! let dealt = BlsDealer.deal(&KeySpec { members: 4, quorum: 4, groups, own: false })?;
//! let notary = Notary::new(Arc::new(PublicKeys::new(dealt.summary, Some(dealt.directory))?));
//!
//! let payload = Payload::new(Domain::Commit, b"some instance", &[1]);
//! let shares: Vec<_> = dealt.secrets[1..]
//!     .iter()
//!     .filter_map(|secret| Some((secret.member(), notary.sign_share(secret, group, &payload)?)))
//!     .collect();
//! let certificate = notary.combine(group, &payload, &shares)?;
//! assert!(notary.verify(Key::Group(group), &payload, &certificate));
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod batching;
mod bls;
mod cache;
mod claim;
mod combined;
mod curve;
mod dealer;
mod directory;
mod encoded;
mod error;
mod format;
mod ideal;
mod key;
mod notary;
mod oracle;
mod payload;
mod public;
mod roster;
mod scheme;
mod secret;
mod spec;
mod succession;
mod summary;
mod work;

pub use bls::{
    BlsDealer, CIPHERSUITE, POSSESSION_CIPHERSUITE, ProvenKey, assemble, is_signed_jointly,
    sign_jointly,
};
pub use claim::Claim;
pub use combined::{Combined, Signers};
pub use dealer::{Dealer, Dealt};
pub use directory::KeyDirectory;
pub use encoded::{PublicKey, Signature};
pub use error::{CombineError, CryptoError};
pub use ideal::IdealDealer;
pub use key::{GroupId, Key, MemberId};
pub use notary::Notary;
pub use payload::{Domain, Payload};
pub use public::PublicKeys;
pub use roster::Roster;
pub use secret::SecretKeys;
pub use spec::{GroupSpec, KeySpec};
pub use succession::KeySource;
pub use summary::KeySummary;
