//! How an instance enters memory, and how it leaves.

use std::{collections::BTreeMap, mem, time::Instant};

use quorate_config::Process;
use quorate_protocol::{
    Certificate, Event, Instance, Machine, Message, Quorum, Role, Session, Verified,
};
use quorate_telemetry::{Parent, Span};

use super::{
    State,
    open::{Open, Slot},
};
use crate::{Limit, StoreError, trial::Cast};

/// How often a stalled dissemination starts again, before it is left to catch-up.
const RETRIES: u8 = 3;

impl State {
    /// Takes an instance out of the table, or opens it at the expense of `sponsor`. `None` if no
    /// such instance can exist, or its name was decided under another start time.
    pub(super) fn fetch(
        &mut self,
        instance: &Instance,
        sponsor: Process,
        cause: Parent,
    ) -> Result<Option<Box<Open>>, StoreError> {
        if let Some(open) = self.table.take(instance) {
            return Ok(Some(open));
        }
        let Ok(session) = self.host.session(instance.clone()) else { return Ok(None) };
        Ok(match self.store.entry(instance.name())?.decision {
            Some((start_ms, _)) if start_ms != instance.start_ms() => None,
            stored => {
                Some(self.open(session, stored.map(|(_, decision)| decision), sponsor, cause))
            }
        })
    }

    fn open(
        &mut self,
        session: Session,
        decision: Option<Certificate>,
        sponsor: Process,
        cause: Parent,
    ) -> Box<Open> {
        let name = session.instance().name();
        let leads =
            self.host.role() == Role::Quorum && self.host.members.contains(&session.leader(0));
        let span = match decision {
            None => self.host.tracer.instance(name, cause, leads),
            Some(_) => Span::default(),
        };
        self.serial += 1;
        Box::new(Open {
            cast: self
                .trials
                .of(name)
                .map(|trial| trial.cast(&session, &self.host, decision.is_some())),
            session,
            machines: BTreeMap::new(),
            unfinished: 0,
            timers: BTreeMap::new(),
            decision,
            archived: decision.is_some(),
            proposers: Vec::new(),
            sponsor: Some(sponsor),
            active: false,
            retries: 0,
            serial: self.serial,
            opened: Instant::now(),
            expiry: None,
            span,
            last_note: None,
        })
    }

    /// Resumes every instance that a member had not finished when the process stopped.
    pub(super) fn restore(&mut self) -> Result<(), StoreError> {
        for (instance, records) in self.store.unfinished()? {
            let members: Vec<_> = records.iter().map(|(member, _)| *member).collect();
            let Some(mut open) = self.fetch(&instance, self.host.process, Parent::default())?
            else {
                members.into_iter().for_each(|member| self.store.forget(&instance, member));
                continue;
            };
            open.sponsor = None;
            for (member, mut record) in records {
                // Finishing is not synced, so this record may be older than the member's last vote.
                record.decision = record.decision.or(open.decision);
                if record.input.is_some() && open.decision.is_none() {
                    self.count_proposal(&mut open, member);
                }
                open.seat(member, Slot::Quorum(Box::new(Quorum::restore(&open.session, record))));
            }
            members
                .into_iter()
                .try_for_each(|member| self.step(&mut open, member, Event::Restarted))?;
            self.settle(open)?;
        }
        Ok(())
    }

    /// Keeps the first decision that any hosted member learns.
    pub(super) fn learn(
        &mut self,
        open: &mut Open,
        certificate: Verified<Certificate>,
    ) -> Result<(), StoreError> {
        open.active = true;
        if open.decision.is_some() || self.host.role() == Role::Relayer {
            return Ok(());
        }
        open.decision = Some(*certificate);
        self.store.decide(open.instance(), *certificate)?;
        self.release_proposals(open);
        self.host.metrics.decided(open.opened.elapsed());
        open.span.event("decided", u8::from(certificate.value).into());
        self.close_name(open.instance().name());
        Ok(())
    }

    /// A name is decided once, so under SyncBA its other start times are moot.
    pub(super) fn close_name(&mut self, name: &str) {
        let rivals: Vec<_> = self.table.named(name).map(|rival| rival.instance().clone()).collect();
        for rival in rivals {
            if let Some(mut open) = self.table.take(&rival) {
                self.abandon(&mut open);
            }
        }
    }

    /// Delivers the messages that stay in the process; then puts the instance back, or lets it go.
    pub(super) fn settle(&mut self, mut open: Box<Open>) -> Result<(), StoreError> {
        while let Some(delivery) = self.loopback.pop_front() {
            self.deliver(&mut open, &delivery)?;
        }
        let all_told = open.archived || open.machines.len() == self.host.members.len();
        // A victim that was forgotten would play its part all over again.
        let has_victims = !open.archived && open.cast.as_ref().is_some_and(Cast::has_victims);
        let (stays, expires) = match (self.host.role(), open.decision) {
            (Role::Quorum, Some(_)) => (open.unfinished > 0 || !all_told, true),
            (Role::Quorum, None) => (open.unfinished > 0, false),
            // Lingering saves signing, or relaying, all over again for the next sender.
            _ => (open.active, true),
        };
        if !stays && !has_victims {
            return Ok(());
        }
        if open.unfinished == 0 {
            open.span.end();
        }
        open.expiry = expires.then(|| Instant::now() + self.host.patience());
        let sponsor = open.sponsor;
        self.table.put(open);
        let quota = self.host.access.settings.limits.open_instances_per_peer;
        while let Some(evicted) = sponsor.and_then(|sponsor| self.table.evict(sponsor, quota)) {
            if evicted.unfinished > 0 {
                Limit::OpenInstancesPerPeer.count(&self.host.metrics);
            }
        }
        Ok(())
    }

    /// Deals with an instance whose alarm has rung.
    pub(super) fn wake(&mut self, mut open: Box<Open>, now: Instant) -> Result<(), StoreError> {
        let expired = open.expiry.is_some_and(|expiry| expiry <= now) && !open.is_ticking();
        let later = open.timers.split_off(&(now, u64::MAX));
        for (member, timer) in mem::replace(&mut open.timers, later).into_values() {
            self.step(&mut open, member, Event::Timer(timer))?;
        }
        match open.decision {
            _ if !expired => {}
            Some(decision) if self.host.role() == Role::Quorum && open.retries < RETRIES => {
                self.retry(&mut open, decision)?;
            }
            _ => {
                self.loopback.clear();
                self.abandon(&mut open);
                return Ok(());
            }
        }
        self.settle(open)
    }

    /// Tells hosted members that were left out, and has stalled senders start again.
    fn retry(&mut self, open: &mut Open, decision: Certificate) -> Result<(), StoreError> {
        open.retries += 1;
        for member in self.host.members.clone() {
            let event = match open.quorum(member) {
                Some(quorum) if quorum.is_finished() => continue,
                Some(quorum) if quorum.record().decision.is_some() => {
                    let afresh = Quorum::restore(&open.session, quorum.record().clone());
                    open.seat(member, Slot::Quorum(Box::new(afresh)));
                    Event::Restarted
                }
                _ => Event::Message(member, Message::Decided(decision)),
            };
            self.step(open, member, event)?;
        }
        Ok(())
    }

    /// Gives up on an instance whose name the store has a decision for.
    fn abandon(&mut self, open: &mut Open) {
        self.release_proposals(open);
        for (member, slot) in &open.machines {
            if matches!(slot, Slot::Quorum(quorum) if !quorum.is_finished()) {
                self.store.forget(open.instance(), *member);
            }
        }
    }

    /// Drops the faulty machines of trials that are over, and what was open only for them.
    pub fn dismiss_casts(&mut self) -> Result<(), StoreError> {
        let is_over =
            |open: &&Open| open.cast.is_some() && self.trials.of(open.instance().name()).is_none();
        let over: Vec<_> =
            self.table.iter().filter(is_over).map(|open| open.instance().clone()).collect();
        for instance in over {
            let Some(mut open) = self.table.take(&instance) else { continue };
            open.cast = None;
            open.machines.retain(|_, slot| slot.is_honest());
            open.timers.retain(|_, (member, _)| open.machines.contains_key(member));
            open.unfinished = open
                .machines
                .values_mut()
                .map(|slot| usize::from(!slot.machine().is_finished()))
                .sum();
            // The victims know nothing, and have no part in what is left of a decided instance.
            open.archived |= open.decision.is_some() && open.unfinished == 0;
            self.settle(open)?;
        }
        // The victims are honest again, whatever they invented.
        (self.suspects, self.spoilers) = Default::default();
        Ok(())
    }
}
