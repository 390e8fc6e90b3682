//! A cluster's hand-overs as a text file. It proves itself, so it may come from anyone.

use std::{collections::BTreeMap, sync::Arc};

use quorate_protocol::{Change, Cluster, Handover};

use crate::{ConfigError, armor::Armor};

const HANDOVER: Armor = Armor { name: "handover", version: 1 };

/// All that led to `cluster`.
pub fn to_text(cluster: &Cluster) -> String {
    let (id, epoch) = (cluster.id().to_string(), cluster.epoch());
    let blocks = cluster.handovers().into_iter().map(|it| HANDOVER.wrap(&it.encode()));
    format!("The history of Quorate cluster {id:.16}, up to epoch {epoch}.\n\n")
        + &blocks.collect::<String>()
}

/// Follows the history in `file` from `known` to its end.
pub fn follow(known: &Arc<Cluster>, file: &[u8]) -> Result<Arc<Cluster>, ConfigError> {
    let mut handovers = BTreeMap::new();
    for block in HANDOVER.unwrap(file)? {
        let handover =
            Handover::decode(&block).map_err(|it| ConfigError::Invalid(it.to_string()))?;
        let change = Change::decode(handover.change.clone())?;
        let (theirs, epoch) = (change.manifest().id(), change.manifest().epoch_number());
        if theirs != known.id() {
            return Err(ConfigError::Invalid(format!("it is the history of cluster {theirs}")));
        }
        handovers.insert(epoch, handover);
    }
    let mut cluster = Arc::clone(known);
    for (epoch, handover) in handovers.split_off(&(known.epoch() + 1)) {
        let next = cluster.epoch() + 1;
        if epoch != next {
            return Err(ConfigError::Invalid(format!("it lacks the hand-over to epoch {next}")));
        }
        cluster = cluster.follow(handover)?;
    }
    Ok(cluster)
}
