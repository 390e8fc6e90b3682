//! Catch-up: who serves a page to whom, and what a faulty source makes of it.

use std::time::Duration;

use quorate_adversary::{another, another_id, forged_signers};
use quorate_engine::{Fetch, Page};
use quorate_protocol::{Process, Role};
use rand::RngExt;

use super::World;
use crate::{
    Outage,
    processes::{
        agenda::{Event, Life, Site},
        epoch::Epoch,
    },
};

const FETCH_TIMEOUT: Duration = Duration::from_secs(5);

impl World<'_> {
    pub(super) fn serve_page(&mut self, reader: Life, source: Site, fetch: &Fetch) {
        let held = self.nodes.get(&reader.site).map(|reader| reader.disk.held());
        let serves = self.serves(source) && self.admits(source, reader.site);
        let disk = self.nodes.get_mut(&source).filter(|_| serves).map(|node| &mut node.disk);
        let page = disk.zip(held).map(|(disk, held)| disk.page(fetch, &held));
        let lies = self.is_faulty(source)
            && self.former(source).is_none_or(|it| it.is_faulty(source.process));
        let page = if lies { self.falsify(source, page) } else { page };
        if !self.log.is_hushed && !self.is_faulty(reader.site) {
            self.log.outcome.catch_up_messages += 1 + u64::from(page.is_some());
        }
        let (place, now) = (self.place_of(reader.site), self.agenda.now);
        let arrival = match page {
            Some(_) => {
                self.epochs[place].network.arrival(source.process, reader.site.process, &[], now)
            }
            None => now + FETCH_TIMEOUT,
        };
        self.agenda.at(arrival, Event::Response(reader, page.map(Box::new)));
    }

    /// The epoch before that of `site`, while `site` has yet to hand it over. If it had an honest
    /// member then it serves truly, though all that it has now may be faulty.
    fn former(&self, site: Site) -> Option<&Epoch> {
        let former = self.epochs[..self.place_of(site)].last();
        former.filter(|former| former.has(site) && !self.epoch_of(site).has_joined())
    }

    fn serves(&self, site: Site) -> bool {
        let is_dead = |former: &Epoch| {
            former.is_faulty(site.process)
                && self.has_crashes_for_faults()
                && self.conditions.outage != Outage::Silent
        };
        let hands_over = self.former(site).is_some_and(|former| !is_dead(former));
        self.nodes.get(&site).is_some_and(|node| node.running.is_some() || node.is_up && hands_over)
    }

    /// A server knows only the members of its own epoch.
    fn admits(&self, server: Site, client: Site) -> bool {
        let process = Process { role: Role::Party, ..client.process };
        self.epoch_of(server).has(Site { process, ..client })
    }

    /// A faulty source says nothing, leaves decisions out, or gives each another value, other bytes,
    /// other signers or another epoch. It also lies about the log.
    fn falsify(&mut self, source: Site, page: Option<Page>) -> Option<Page> {
        let mut page = page.filter(|_| self.rng.random_ratio(2, 3))?;
        if self.rng.random() {
            page.decisions.clear();
        }
        let place = self.place_of(source);
        if self.has_log() && !self.log.is_hushed {
            let meddler = &mut self.epochs[place].victims.meddler;
            page.height = meddler.claimed_height(page.height);
            meddler.falsify_blocks(&mut page.blocks, &mut page.horizon);
            self.stir();
        }
        for decision in &mut page.decisions {
            if place > 0 && self.rng.random() {
                decision.epoch ^= self.rng.random_range(0..4);
                continue;
            }
            let signers = &mut decision.certificate.signature.signers;
            if self.scenario.params.has_own_keys() && self.rng.random() {
                *signers = forged_signers(signers, &mut self.rng);
                continue;
            }
            match (decision.blob.take(), self.rng.random_range(0..3)) {
                (Some(_), 0) => {}
                (Some(blob), 1) => decision.blob = another(&blob.into()).blob().cloned(),
                _ => decision.certificate.value = another_id(decision.certificate.value),
            }
        }
        Some(page)
    }
}
