//! The instances that a process holds: how one enters memory, runs, and leaves.

mod blobs;
mod lifecycle;
mod open;
mod quotas;
mod role;
mod step;
mod table;

use std::collections::VecDeque;

pub(crate) use open::{Hold, Open, Player, Relaying};
use quotas::Quotas;
pub(crate) use role::{Lifetime, Role};
pub(crate) use table::Table;

use crate::{
    fingerprint::Fingerprints,
    host::Host,
    io::Delivery,
    peers::{Servings, Witness},
};

/// Work on one instance begins with [`Self::fetch`] and ends with [`Self::settle`].
pub(crate) struct Instances {
    role: Box<dyn Role>,
    table: Table,
    quotas: Quotas,
    servings: Servings,
    witness: Witness,
    /// Messages within the process, about the instance in hand.
    loopback: VecDeque<Delivery>,
    /// Numbers timers in the order that they were set.
    timers_set: u64,
}

impl Instances {
    pub fn new(role: Box<dyn Role>, host: &Host) -> Self {
        let (table, loopback, timers_set) = Default::default();
        let servings = Servings::new(Fingerprints::new(&host.config.seed), host.config.delta);
        let witness = Witness::new(&host.config);
        Self { role, table, quotas: Quotas::new(host), servings, witness, loopback, timers_set }
    }

    pub fn table(&self) -> &Table {
        &self.table
    }

    pub fn servings(&mut self) -> &mut Servings {
        &mut self.servings
    }

    pub fn witness(&mut self) -> &mut Witness {
        &mut self.witness
    }

    pub fn role(&self) -> &dyn Role {
        &*self.role
    }
}
