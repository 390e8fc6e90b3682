//! The bounded memory of a notary.

use std::hash::{Hash, RandomState};

use lru::LruCache;
use parking_lot::Mutex;

use crate::encoded::Digest;
use crate::{Key, Signers};

/// Whoever a signature is from.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) enum Signer {
    Key(Key),
    Subset(Digest),
    Voters(Digest),
}

impl Signer {
    pub fn voters(signers: &Signers) -> Self {
        Self::Voters(Digest::of(signers.as_bytes()))
    }

    /// The `signers` if there are any, and otherwise `key`.
    pub fn of(key: Key, signers: &Signers) -> Self {
        if signers.is_absent() { Self::Key(key) } else { Self::voters(signers) }
    }
}

/// A least-recently-used map that allocates as it fills, and hands out copies so that its lock is
/// never held for long. Peers choose what is signed, hence the keyed hasher.
pub(crate) struct Cache<K, V> {
    capacity: usize,
    entries: Mutex<LruCache<K, V, RandomState>>,
}

impl<K: Hash + Eq, V: Copy> Cache<K, V> {
    pub fn new(capacity: usize) -> Self {
        Self { capacity, entries: Mutex::new(LruCache::unbounded_with_hasher(RandomState::new())) }
    }

    pub fn get(&self, key: &K) -> Option<V> {
        self.entries.lock().get(key).copied()
    }

    pub fn put(&self, key: K, value: V) {
        let mut entries = self.entries.lock();
        entries.put(key, value);
        if entries.len() > self.capacity {
            entries.pop_lru();
        }
    }

    /// Runs `compute` outside the lock if the key is absent.
    pub fn get_or_put(&self, key: K, compute: impl FnOnce() -> V) -> V {
        self.get(&key).unwrap_or_else(|| {
            let value = compute();
            self.put(key, value);
            value
        })
    }
}

#[cfg(test)]
mod tests {
    use super::Cache;

    #[test]
    fn keeps_only_the_most_recently_used() {
        let cache = Cache::new(2);
        cache.put(1, 'a');
        cache.put(2, 'b');
        assert_eq!(cache.get_or_put(1, || 'x'), 'a');
        cache.put(3, 'c');
        assert_eq!([1, 2, 3].map(|key| cache.get(&key)), [Some('a'), None, Some('c')]);
    }
}
