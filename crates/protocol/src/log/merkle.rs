//! The Merkle tree of RFC 9162, section 2.1, over the entries of one block.

use quorate_crypto::MemberId;
use sha2::{Digest as _, Sha256};

use crate::Digest;

/// The hash of the leaf that says "`member` appended `data`".
pub fn leaf(member: MemberId, data: &[u8]) -> Digest {
    let [a, b, c, d] = member.to_be_bytes();
    Digest(Sha256::new_with_prefix([0, a, b, c, d]).chain_update(data).finalize().into())
}

fn node(left: Digest, right: Digest) -> Digest {
    let mut bytes = [1; 65];
    bytes[1..33].copy_from_slice(&left.0);
    bytes[33..].copy_from_slice(&right.0);
    Digest(Sha256::digest(bytes).into())
}

/// A last node with no partner moves up as it is, which gives the RFC's shape.
fn parents(level: &[Digest]) -> Vec<Digest> {
    level.chunks(2).filter_map(|pair| pair.iter().copied().reduce(node)).collect()
}

/// Every node of a tree, from the leaves up.
#[derive(Clone, Debug)]
pub struct Tree(Vec<Vec<Digest>>);

impl Tree {
    /// The tree over these hashes of leaves.
    pub fn new(leaves: Vec<Digest>) -> Self {
        let above = |level: &Vec<Digest>| (level.len() > 1).then(|| parents(level));
        Self(std::iter::successors(Some(leaves), above).collect())
    }

    /// The hash that a header holds.
    pub fn root(&self) -> Digest {
        let top = self.0.last().and_then(|level| level.first());
        top.copied().unwrap_or_else(|| Digest(Sha256::digest([]).into()))
    }

    /// The proof of inclusion for the leaf at `position`: its siblings, from the bottom up.
    pub fn path(&self, position: u32) -> Vec<Digest> {
        let sibling = |(height, level): (usize, &Vec<Digest>)| {
            level.get((position as usize >> height) ^ 1).copied()
        };
        self.0.iter().enumerate().filter_map(sibling).collect()
    }
}

/// The root that `path` leads to from the leaf at `position` of `count`. `None` if there is no such
/// leaf, or its path has another length.
pub fn root_from(leaf: Digest, position: u32, count: u32, path: &[Digest]) -> Option<Digest> {
    let (mut hash, mut siblings) = (leaf, path.iter().copied());
    let (mut position, mut last) = (position, count.checked_sub(1).filter(|it| position <= *it)?);
    while last > 0 {
        if position % 2 == 1 {
            hash = node(siblings.next()?, hash);
        } else if position < last {
            hash = node(hash, siblings.next()?);
        }
        (position, last) = (position / 2, last / 2);
    }
    siblings.next().is_none().then_some(hash)
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The RFC's own recursion.
    fn by_definition(leaves: &[Digest]) -> Digest {
        let split = leaves.len().next_power_of_two() / 2;
        match leaves {
            [only] => *only,
            _ => node(by_definition(&leaves[..split]), by_definition(&leaves[split..])),
        }
    }

    #[test]
    fn a_path_proves_its_own_leaf_at_its_own_place_and_nothing_else() {
        for count in 1..40 {
            let leaves: Vec<_> = (0..count).map(|member| leaf(member, b"entry")).collect();
            let (tree, root) = (Tree::new(leaves.clone()), Some(by_definition(&leaves)));
            assert_eq!(Some(tree.root()), root);
            for (position, hash) in (0..).zip(leaves) {
                let path = tree.path(position);
                for claimed in 0..=count {
                    assert_eq!(root_from(hash, claimed, count, &path) == root, claimed == position);
                }
                assert_ne!(root_from(leaf(position, b"other"), position, count, &path), root);
                assert_eq!(root_from(hash, position, count, &[path, vec![hash]].concat()), None);
            }
        }
    }
}
