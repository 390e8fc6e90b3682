//! Patterns of proposals, for simulations and trials.

use quorate_crypto::MemberId;
use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

use crate::Value;

/// What each member proposes.
#[derive(
    Clone,
    Copy,
    Debug,
    Default,
    PartialEq,
    Eq,
    Serialize,
    Deserialize,
    strum::Display,
    strum::EnumString,
    strum::VariantArray,
    strum::VariantNames,
)]
#[serde(rename_all = "kebab-case")]
#[strum(serialize_all = "kebab-case")]
pub enum Inputs {
    /// Everyone proposes 0.
    Zeros,
    /// Everyone proposes 1.
    #[default]
    Ones,
    /// Even members propose 0, and odd members 1.
    Split,
    /// Each member tosses a seeded coin.
    Random,
}

impl Inputs {
    /// The proposal of `member`.
    pub fn value(self, member: MemberId, seed: u64) -> Value {
        match self {
            Self::Zeros => Value::Zero,
            Self::Ones => Value::One,
            Self::Split => Value::from(member % 2 == 1),
            Self::Random => {
                let toss = Sha256::new().chain_update(seed.to_be_bytes());
                Value::from(toss.chain_update(member.to_be_bytes()).finalize()[0] % 2 == 1)
            }
        }
    }
}
