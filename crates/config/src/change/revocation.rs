//! A certificate that a change revokes. The manifest has only its hash, so the change's file carries it.

use quorate_protocol::{Operator, Revoked};

use crate::{ConfigError, Identity, authority, trust};

/// A certificate, and whose it says that it is.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Revocation {
    /// What the manifest lists.
    pub entry: Revoked,
    /// Its holder.
    pub identity: Identity,
    pub(super) der: Vec<u8>,
}

impl Revocation {
    /// One for each certificate in a file of PEM.
    pub fn find_all(pem: &str) -> Result<Vec<Self>, ConfigError> {
        let blocks = pem.match_indices("-----BEGIN CERTIFICATE").map(|(start, _)| &pem[start..]);
        let found = blocks.map(|block| Self::of(authority::to_der(block)?));
        let found = found.collect::<Result<Vec<_>, _>>()?;
        let none = || ConfigError::Invalid("not a certificate in PEM".into());
        (!found.is_empty()).then_some(found).ok_or_else(none)
    }

    pub(super) fn of(der: Vec<u8>) -> Result<Self, ConfigError> {
        let identity = Identity::from_certificate(&der)?;
        Ok(Self { entry: trust::revocation(&der), identity, der })
    }

    /// The one of `operators` that it names as its issuer. Its signature has no part in the entry,
    /// so a spoilt one must not hide whose it is.
    pub fn issuer<'a>(&self, operators: &'a [Operator]) -> Option<&'a Operator> {
        operators.iter().find(|operator| authority::names_issuer(&self.der, &operator.name))
    }
}
