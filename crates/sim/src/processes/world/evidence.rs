//! What witnesses have stored against members that signed twice.

use std::collections::BTreeSet;

use quorate_adversary::{Adversary, HEALING_ROUNDS};
use quorate_protocol::Role;
use quorate_report::Accusations;

use super::World;

impl World<'_> {
    /// Call it whenever all is quiet. Returns whether all that twins have held back has arrived.
    pub(super) fn has_healed(&mut self) -> bool {
        let (scenario, now) = (self.scenario, self.agenda.now);
        let gst = self.conditions.delay * scenario.effective_gst();
        let healed = now.max(gst) + 2 * HEALING_ROUNDS * self.conditions.delta;
        let heals = scenario.adversary == Adversary::Twins && scenario.params.has_own_keys();
        !heals || now >= *self.healed.get_or_insert(healed)
    }

    /// With own keys, whom the evidence at honest processes accuses.
    pub(super) fn accusations(&self) -> Option<Accusations> {
        let stored = self.honest_nodes().flat_map(|(_, node)| node.disk.evidence.values());
        let against =
            BTreeSet::from_iter(stored.flat_map(|it| it.culprits(&self.present().cluster)));
        let faulty = self.epochs.iter().flat_map(|epoch| {
            epoch.seats(Role::Quorum).map(|seat| seat.member).filter(|it| epoch.is_victim(*it))
        });
        self.scenario.params.has_own_keys().then(|| Accusations {
            against: against.into_iter().collect(),
            faulty: BTreeSet::from_iter(faulty).into_iter().collect(),
        })
    }

    /// What is wrong with the evidence that any process has stored. Only parties lose disks here,
    /// and they hold no voting key, so that excuses nobody.
    pub(super) fn audit_evidence(&self) -> Vec<String> {
        let mut faults = Vec::new();
        for (site, node) in &self.nodes {
            for (culprit, evidence) in &node.disk.evidence {
                let epoch = self.epochs.get(evidence.epoch as usize).unwrap_or(self.present());
                let culprits = Vec::from_iter(evidence.culprits(&epoch.cluster));
                if !evidence.holds(&epoch.cluster, &epoch.cluster.notary())
                    || !culprits.contains(culprit)
                {
                    faults.push(format!("{site} has false evidence against member {culprit}"));
                }
                let honest = culprits.into_iter().filter(|it| !epoch.is_victim(*it));
                faults.extend(honest.map(|it| format!("evidence accuses honest member {it}")));
            }
        }
        faults
    }
}
