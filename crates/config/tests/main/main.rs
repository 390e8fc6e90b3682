//! Folders, settings and identities.
#![allow(clippy::unwrap_used, reason = "helpers of tests")]

mod cards;
mod changes;
mod folder;
mod settings;

use std::time::Duration;

use quorate_config::{Deal, Packing, Settings};
use quorate_protocol::{Model, Params, PlanKind};

const PACKING: Packing = Packing { quorum: 2, relayer: 3, party: 4 };

/// Ten members, seven of them in the quorum, under a plan that has relayers.
fn cluster() -> (Deal, Settings) {
    let params = Params::new(10, 2, Model::PartialSync, PlanKind::Paper, false).unwrap();
    let deal = Deal::new(params, false).unwrap();
    let settings = Settings::local(&deal.manifest, PACKING, 7400, Duration::from_millis(200));
    (deal, settings)
}
