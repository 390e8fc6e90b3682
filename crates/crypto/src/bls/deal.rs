//! The trusted dealer.

use std::num::NonZero;
use std::{panic, thread};

use zeroize::Zeroizing;

use super::own::prove;
use crate::curve::{G2, Scalar, Secret};
use crate::format::SchemeName;
use crate::secret::BlsSecrets;
use crate::summary::{Group, Published};
use crate::{CryptoError, Dealer, Dealt, GroupSpec, KeyDirectory, KeySpec, KeySummary, SecretKeys};

pub(super) const KEYS_PER_THREAD: usize = 64;

/// Deals BLS keys from the operating system's randomness, on all cores.
#[derive(Clone, Copy, Debug, Default)]
pub struct BlsDealer;

impl Dealer for BlsDealer {
    fn deal(&self, spec: &KeySpec) -> Result<Dealt, CryptoError> {
        let KeySpec { members, quorum, groups, own: false } = spec.checked()? else {
            return super::own::deal(spec);
        };
        let own = (0..members).map(|_| Ok(Secret::new(&*random_scalar()?)));
        let own = own.collect::<Result<Vec<_>, CryptoError>>()?;
        let mut group_secrets = Vec::new();
        let mut shares = Vec::new();
        for group in &groups {
            let polynomial = Polynomial::random(group)?;
            group_secrets.push(polynomial.at(0));
            let holders = group.members.clone().zip(1..);
            shares.extend(holders.map(|(member, x)| (member, group.id, polynomial.at(x))));
        }

        let proven = on_all_cores(&own, KEYS_PER_THREAD, |secret| {
            let key = secret.public_key();
            (key, prove(secret, &key.compress()))
        });
        let share_keys =
            on_all_cores(&shares, KEYS_PER_THREAD, |(.., share)| share.public_key().store());
        let group_keys =
            on_all_cores(&group_secrets, KEYS_PER_THREAD, |secret| secret.public_key().compress());
        let quorum_keys: Vec<_> = proven[..quorum as usize].iter().map(|(key, _)| *key).collect();

        let entries: Vec<_> = proven.iter().map(|(key, proof)| (key.store(), *proof)).collect();
        let directory = KeyDirectory::bls(&entries, &share_keys);
        let deal = directory.digest();
        let groups = groups.into_iter().zip(group_keys);
        let published = Published {
            scheme: SchemeName::Bls,
            members,
            quorum,
            quorum_key: Some(G2::sum(&quorum_keys).compress()),
            groups: groups.map(|(spec, key)| Group { spec, key: Some(key) }).collect(),
            directory_sha256: deal,
            voters: None,
        };

        let mut held: Vec<_> =
            own.into_iter().map(|key| BlsSecrets { deal, key, shares: Vec::new() }).collect();
        for (member, group, share) in shares {
            held[member as usize].shares.push((group, share));
        }
        let secrets = (0..).zip(held).map(|(member, held)| SecretKeys::bls(member, held)).collect();
        Ok(Dealt { summary: KeySummary { published, oracle: None }, directory, secrets })
    }
}

/// A group's secret is the value at 0, and the share of its i-th member the value at i.
struct Polynomial(Zeroizing<Vec<Scalar>>);

impl Polynomial {
    fn random(group: &GroupSpec) -> Result<Self, CryptoError> {
        let mut coefficients = Zeroizing::new(Vec::with_capacity(group.threshold as usize));
        for _ in 0..group.threshold {
            coefficients.push(*random_scalar()?);
        }
        Ok(Self(coefficients))
    }

    fn at(&self, x: u128) -> Secret {
        let x = Scalar::from(x);
        let mut value = Zeroizing::new(Scalar::default());
        for coefficient in self.0.iter() {
            *value = *value * x + *coefficient;
        }
        Secret::new(&value)
    }
}

pub(super) fn random_scalar() -> Result<Zeroizing<Scalar>, CryptoError> {
    let mut bytes = Zeroizing::new([0; 64]);
    getrandom::fill(&mut *bytes).map_err(|error| CryptoError::Randomness(error.to_string()))?;
    Ok(Zeroizing::new(Scalar::from_wide(&bytes)))
}

/// Fewer items than `least` are not worth a thread.
pub(super) fn on_all_cores<T: Sync, U: Send>(
    items: &[T],
    least: usize,
    work: impl Fn(&T) -> U + Sync,
) -> Vec<U> {
    let run = |chunk: &[T]| chunk.iter().map(&work).collect::<Vec<_>>();
    if items.len() <= least {
        return run(items);
    }
    let cores = thread::available_parallelism().map_or(1, NonZero::get);
    let chunks = items.chunks(items.len().div_ceil(cores).max(least));
    thread::scope(|scope| {
        let threads: Vec<_> = chunks.map(|chunk| scope.spawn(|| run(chunk))).collect();
        let results = threads.into_iter().map(|thread| thread.join());
        results
            .flat_map(|result| result.unwrap_or_else(|cause| panic::resume_unwind(cause)))
            .collect()
    })
}
