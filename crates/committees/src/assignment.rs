//! Who is in which committee, computed on demand.

use std::ops::Range;

use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};
use siphasher::sip::SipHasher13;

use crate::{Layout, Phase, Plan};

/// One committee of a plan.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct CommitteeId {
    /// The position of its phase in the plan.
    pub phase: u8,
    /// `layer * width + slot`.
    pub index: u32,
}

/// The committees of a plan. Its size does not depend on n, and any id is safe to ask about.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Assignment {
    n: u32,
    phases: Vec<Phase>,
    key: [u8; 16],
}

/// A layer that exists, so its width is not zero.
#[derive(Clone, Copy)]
struct Layer<'a> {
    phase: &'a Phase,
    phase_index: u8,
    index: u32,
}

impl Assignment {
    /// The assignment of members `0..n` under `plan`; `seed` draws the seeded layers.
    pub fn new(n: u32, plan: &Plan, seed: [u8; 32]) -> Self {
        let digest = Sha256::new().chain_update("quorate/v1/committees").chain_update(seed);
        let digest: [u8; 32] = digest.finalize().into();
        Self { n, phases: plan.phases.clone(), key: std::array::from_fn(|i| digest[i]) }
    }

    /// The relayer of `c`. Only opening committees change theirs with `rotation`.
    pub fn relayer(&self, c: CommitteeId, rotation: u32) -> Option<u32> {
        let (layer, slot) = self.locate(c)?;
        let turn = match layer.phase.layout {
            Layout::Opening { attempt, pool } => {
                (u64::from(rotation) + u64::from(attempt)).checked_rem(pool.into())?
            }
            Layout::Grid | Layout::Seeded => 0,
        };
        let relayer = u64::from(slot) + u64::from(layer.phase.width) * turn;
        u32::try_from(relayer).ok().filter(|relayer| *relayer < self.n)
    }

    /// Whether `member` is in `c`.
    pub fn contains(&self, c: CommitteeId, member: u32) -> bool {
        member < self.n && self.locate(c).is_some_and(|(l, slot)| self.slot(l, member) == slot)
    }

    /// The committee that `member` is in, in one layer of one phase.
    pub fn committee_of(&self, phase: u8, layer: u32, member: u32) -> Option<CommitteeId> {
        let found = self.find_layer(phase, layer).filter(|_| member < self.n)?;
        let index = layer.checked_mul(found.phase.width)?.checked_add(self.slot(found, member))?;
        Some(CommitteeId { phase, index })
    }

    /// The members of `c` in ascending order; none if there is no such committee.
    ///
    /// This visits all n members for a seeded committee. For many of those, use [`Self::layer`].
    pub fn members(&self, c: CommitteeId) -> Vec<u32> {
        let Some((layer, slot)) = self.locate(c) else { return Vec::new() };
        let width = layer.phase.width;
        match layer.phase.layout {
            Layout::Opening { .. } => self.opening_range(width, slot).collect(),
            // Each row of `width` consecutive ids has one member in each committee.
            Layout::Grid => (0..self.n.div_ceil(width))
                .filter_map(|row| {
                    let column = add_modulo(slot, width - row_shift(layer, row), width);
                    (row * width).checked_add(column).filter(|member| *member < self.n)
                })
                .collect(),
            Layout::Seeded => (0..self.n).filter(|m| self.slot(layer, *m) == slot).collect(),
        }
    }

    /// The members of every committee of one layer, by slot; none if there is no such layer.
    pub fn layer(&self, phase: u8, layer: u32) -> Vec<Vec<u32>> {
        let Some(layer) = self.find_layer(phase, layer) else { return Vec::new() };
        let mut committees = vec![Vec::new(); layer.phase.width as usize];
        for member in 0..self.n {
            committees[self.slot(layer, member) as usize].push(member);
        }
        committees
    }

    /// The members of an opening committee, which are consecutive.
    pub fn range(&self, c: CommitteeId) -> Option<Range<u32>> {
        let (layer, slot) = self.locate(c)?;
        layer.phase.is_opening().then(|| self.opening_range(layer.phase.width, slot))
    }

    fn find_layer(&self, phase_index: u8, index: u32) -> Option<Layer<'_>> {
        let phase = self.phases.get(usize::from(phase_index))?;
        let exists = index < phase.layers && (1..=self.n).contains(&phase.width);
        exists.then_some(Layer { phase, phase_index, index })
    }

    fn locate(&self, c: CommitteeId) -> Option<(Layer<'_>, u32)> {
        let width = self.phases.get(usize::from(c.phase))?.width;
        let layer = self.find_layer(c.phase, c.index.checked_div(width)?)?;
        Some((layer, c.index % width))
    }

    fn opening_range(&self, width: u32, slot: u32) -> Range<u32> {
        let start = |slot| (u64::from(slot) * u64::from(self.n)).div_ceil(width.into()) as u32;
        start(slot)..start(slot + 1)
    }

    fn slot(&self, layer: Layer<'_>, member: u32) -> u32 {
        let width = layer.phase.width;
        match layer.phase.layout {
            Layout::Opening { .. } => {
                (u64::from(member) * u64::from(width) / u64::from(self.n)) as u32
            }
            Layout::Grid => add_modulo(member, row_shift(layer, member / width), width),
            Layout::Seeded if member < width => member,
            Layout::Seeded => {
                let place = u128::from(layer.phase_index) << 64
                    | u128::from(layer.index) << 32
                    | u128::from(member);
                let draw = SipHasher13::new_with_key(&self.key).hash(&place.to_le_bytes());
                ((u128::from(draw) * u128::from(width)) >> 64) as u32
            }
        }
    }
}

/// With an id's digits d₀, d₁, … in base `width`, its slot is d₀ in layer 0 and d₀ + dₗ in layer l.
/// That maps the grid onto itself one to one, and puts relayer j in slot j of every layer.
fn row_shift(layer: Layer<'_>, row: u32) -> u32 {
    let width = layer.phase.width;
    let place = layer.index.checked_sub(1).and_then(|digit| width.checked_pow(digit));
    place.map_or(0, |place| row / place % width)
}

fn add_modulo(a: u32, b: u32, modulus: u32) -> u32 {
    ((u64::from(a) + u64::from(b)) % u64::from(modulus)) as u32
}
