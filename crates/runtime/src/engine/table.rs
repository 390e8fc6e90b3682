//! The open instances, with their alarms and what each peer has made this process hold.

use std::{
    collections::{BTreeMap, BTreeSet, HashMap},
    ops::Bound::{Excluded, Unbounded},
    time::Instant,
};

use quorate_config::Process;
use quorate_protocol::Instance;

use super::open::Open;

/// An instance is taken out while it is worked on, so the indexes never go stale.
#[derive(Default)]
pub(crate) struct Table {
    open: BTreeMap<Instance, Box<Open>>,
    alarms: BTreeSet<(Instant, Instance)>,
    tabs: HashMap<Process, Tab>,
}

#[derive(Default)]
struct Tab {
    weight: usize,
    by_age: BTreeMap<u64, Instance>,
}

impl Table {
    pub fn len(&self) -> usize {
        self.open.len()
    }

    pub fn get(&self, instance: &Instance) -> Option<&Open> {
        self.open.get(instance).map(|open| &**open)
    }

    pub fn iter(&self) -> impl Iterator<Item = &Open> {
        self.open.values().map(|open| &**open)
    }

    /// The instances that sort after `last`, or all.
    pub fn after(&self, last: Option<&Instance>) -> impl Iterator<Item = &Open> {
        self.open
            .range::<Instance, _>((last.map_or(Unbounded, Excluded), Unbounded))
            .map(|(_, open)| &**open)
    }

    /// The instances of this name: at most one, except under SyncBA.
    pub fn named(&self, name: &str) -> impl Iterator<Item = &Open> {
        let starts = Instance::new(name, 0).into_iter();
        let from_first = starts.flat_map(|first| self.open.range(first..));
        from_first.take_while(move |(instance, _)| instance.name() == name).map(|(_, open)| &**open)
    }

    pub fn take(&mut self, instance: &Instance) -> Option<Box<Open>> {
        let open = self.open.remove(instance)?;
        if let Some(alarm) = open.alarm() {
            self.alarms.remove(&(alarm, instance.clone()));
        }
        if let Some(tab) = open.sponsor.and_then(|sponsor| self.tabs.get_mut(&sponsor)) {
            tab.weight -= open.weight();
            tab.by_age.remove(&open.serial);
        }
        Some(open)
    }

    pub fn put(&mut self, open: Box<Open>) {
        let instance = open.instance().clone();
        self.alarms.extend(open.alarm().map(|alarm| (alarm, instance.clone())));
        if let Some(sponsor) = open.sponsor {
            let tab = self.tabs.entry(sponsor).or_default();
            tab.weight += open.weight();
            tab.by_age.insert(open.serial, instance.clone());
        }
        self.open.insert(instance, open);
    }

    /// Takes the oldest instance that `sponsor` pays for, if it is over `quota`.
    pub fn evict(&mut self, sponsor: Process, quota: usize) -> Option<Box<Open>> {
        let tab =
            self.tabs.get(&sponsor).filter(|tab| tab.weight > quota && tab.by_age.len() > 1)?;
        let oldest = tab.by_age.values().next()?.clone();
        self.take(&oldest)
    }

    pub fn next_alarm(&self) -> Option<Instant> {
        self.alarms.first().map(|(alarm, _)| *alarm)
    }

    /// Takes an instance whose alarm rang before `now`.
    pub fn take_due(&mut self, now: Instant) -> Option<Box<Open>> {
        let (_, instance) = self.alarms.first().filter(|(alarm, _)| *alarm <= now)?.clone();
        self.take(&instance)
    }
}
