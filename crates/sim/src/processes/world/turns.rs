//! A turn takes as long as its work and its sync, and nothing of it leaves before it ends.

use std::{collections::BTreeMap, time::Duration};

use quorate_adversary::{Invented, another, another_id, forged_signers};
use quorate_engine::{Answer, Delivery, Fetch, Input, Letter, Output, Page, Parcel, Writes};
use quorate_protocol::{Message, Process, Recipients, Role};
use rand::RngExt;

use super::World;
use crate::processes::{
    agenda::{Event, Life},
    node::Waiting,
    victims::Taps,
};

const SYNC: Duration = Duration::from_millis(1);
/// So that even an empty turn moves the clock.
const SHORTEST_TURN: Duration = Duration::from_micros(5);
const FETCH_TIMEOUT: Duration = Duration::from_secs(5);

impl World<'_> {
    pub(super) fn begin_turn(&mut self, life: Life) {
        let (now, mut blamed) = (self.agenda.now, Vec::new());
        let Some(node) = self.nodes.get_mut(&life.process).filter(|node| node.life() == life)
        else {
            return;
        };
        let clock = node.clock(now);
        let Some(running) = node.running.as_mut().filter(|each| each.wakes == Some(now)) else {
            return;
        };
        let mut taps = Taps {
            role: life.process.role,
            victims: &mut self.victims,
            offers: &mut self.log.ledger.offers,
            meter: &mut self.meter,
            blamed: &mut blamed,
            evictions: &mut self.evictions,
        };
        let output = running.engine.turn(clock, &mut node.disk, &mut taps);
        let sync = if output.writes.is_some() { SYNC } else { Duration::ZERO };
        self.agenda.after(SHORTEST_TURN + output.work + sync, Event::EndOfTurn(life));
        (running.wakes, running.turn) = (None, Some(output));
        self.violations
            .extend(blamed.iter().map(|each| format!("honest member {each} was blamed")));
        self.post_inventions(life);
    }

    pub(super) fn end_turn(&mut self, life: Life) {
        let node = self.nodes.get_mut(&life.process).filter(|node| node.life() == life);
        let Some(running) = node.and_then(|node| node.running.as_mut()) else { return };
        let Some(mut output) = running.turn.take() else { return };
        // A crash comes before the sync, between the sync and the sending, or after both.
        let matters = output.writes.is_some() || !output.mail.is_empty() || output.fetch.is_some();
        let survived = (running.is_doomed && matters).then(|| self.rng.random_range(0..3));
        if let Some(writes) = output.writes.take().filter(|_| survived != Some(0)) {
            self.commit(life.process, writes);
        }
        if survived.is_none_or(|steps| steps == 2) {
            self.release(life, output);
        }
        match self.nodes.get_mut(&life.process) {
            Some(node) if survived.is_none() => node.plan_turn(&mut self.agenda),
            _ => self.crash(life.process),
        }
    }

    fn commit(&mut self, process: Process, writes: Writes) {
        self.watch_log(process, &writes.log);
        for instance in &writes.decided {
            let decision =
                writes.entries.get(instance.name()).and_then(|entry| entry.decision.clone());
            let (Some((name, _)), Some((_, certificate))) = (self.checkers.get(instance), decision)
            else {
                continue;
            };
            let begins = self.clients.names[*name].begins;
            // The time that a process spent down is not the protocol's.
            let was_down =
                self.fallen.contains(&process) && Some(begins) < self.conditions.recovery;
            let took =
                if was_down { 0 } else { self.in_ticks(self.agenda.now.saturating_sub(begins)) };
            let Some((_, checker)) = self.checkers.get_mut(instance) else { continue };
            checker.saw_certificate(certificate.clone());
            if process.role == Role::Party {
                self.hosting
                    .members(process)
                    .for_each(|each| checker.decided(each, certificate.clone(), took));
            }
        }
        self.nodes.entry(process).and_modify(|node| node.disk.commit(writes));
    }

    fn release(&mut self, life: Life, output: Output) {
        let (me, now) = (life.process, self.agenda.now);
        let mail = output.mail.into_iter().flat_map(|letter| self.meddle(me, letter)).collect();
        self.post(me, mail);
        output.probes.into_iter().for_each(|peer| self.network.probe(me, peer, &mut self.agenda));
        if let Some(fetch) = output.fetch {
            let arrival = self.network.arrival(me, fetch.source, &[], now);
            self.agenda.at(arrival, Event::Request(life, fetch));
        }
        if let Some(honest) = output.forgers.iter().find(|source| !self.is_faulty(**source)) {
            self.violations.insert(format!("{honest} is honest, and was taken for a forger"));
        }
        for (ticket, answer) in output.answers {
            let running = self.nodes.get_mut(&me).and_then(|node| node.running.as_mut());
            match (running.and_then(|running| running.waiting.remove(&ticket)), answer) {
                (Some(Waiting::Peer(from, sequence)), _) => {
                    let arrival = self.network.arrival(me, from.process, &[], now);
                    self.agenda.at(arrival, Event::Acknowledgement { from, to: life, sequence });
                }
                (Some(Waiting::Client(call)), Answer::Proposed(answer)) => {
                    self.clients.unanswered -= 1;
                    if !self.victims.includes(call.member) {
                        self.violations.extend(self.clients.answered(call, &answer));
                    }
                }
                (Some(Waiting::Writer(request)), Answer::Appended(answer)) => {
                    self.appended(&request, answer)
                }
                _ => {}
            }
        }
    }

    /// One frame to each peer.
    fn post(&mut self, from: Process, mail: Vec<Letter>) {
        let mut frames = BTreeMap::<_, Vec<_>>::new();
        for Letter { peer, instance, cause, delivery } in mail {
            let Delivery { from: member, to, message } = &delivery;
            let (is_honest, now) =
                (!self.victims.includes(*member), self.in_ticks(self.agenda.now));
            if is_honest {
                self.meter.count(
                    message,
                    to.iter().filter(|each| each != member).count() as u64,
                    now,
                );
                self.wiretap.keep(message);
            }
            match (self.checkers.get_mut(&instance), message.certificate()) {
                _ if let Some(height) = instance.height() => {
                    self.watch_letter(from, height, &delivery)
                }
                (Some((_, checker)), _) if is_honest => checker.sent(*member, message),
                (Some((_, checker)), Some(certificate)) => {
                    checker.saw_certificate((*certificate).clone())
                }
                // Only a word of welcome answers a peer that says that it has restarted.
                (None, _) if is_honest && *message != Message::Undecided => {
                    self.violations.insert("an invented instance made an honest member act".into());
                }
                _ => {}
            }
            frames.entry(peer).or_default().push(Parcel {
                instance,
                cause,
                deliveries: vec![delivery],
            });
        }
        for (peer, parcels) in frames {
            self.network.send(from, peer, parcels, &mut self.agenda);
        }
    }

    fn post_inventions(&mut self, life: Life) {
        let mut mail = Vec::new();
        for (from, Invented { instance, to, message }) in self.victims.outbox.take() {
            let Some(peer) = self.hosting.host(message.recipient(), to) else { continue };
            let delivery = Delivery { from, to: Recipients::One(to), message };
            if peer == life.process {
                self.stir();
                let parcels = vec![Parcel { instance, cause: 0, deliveries: vec![delivery] }];
                self.give(life, Waiting::Nobody, |ticket| Input::Frame(ticket, peer, parcels));
            } else {
                mail.push(Letter { peer, instance, cause: 0, delivery });
            }
        }
        self.post(life.process, mail);
    }

    pub(super) fn serve_page(&mut self, reader: Life, fetch: &Fetch) {
        let disks = self.nodes.get(&fetch.source).zip(self.nodes.get(&reader.process));
        let up = disks.filter(|(source, _)| source.running.is_some());
        let page = up.map(|(source, reader)| source.disk.page(&fetch.cursor, &reader.disk));
        let page = if self.is_faulty(fetch.source) { self.falsify(page) } else { page };
        if !self.log.is_hushed && !self.is_faulty(reader.process) {
            self.log.outcome.catch_up_messages += 1 + u64::from(page.is_some());
        }
        let arrival = match page {
            Some(_) => self.network.arrival(fetch.source, reader.process, &[], self.agenda.now),
            None => self.agenda.now + FETCH_TIMEOUT,
        };
        self.agenda.at(arrival, Event::Response(reader, page));
    }

    /// A faulty source says nothing, leaves decisions out, or gives each another value, other bytes
    /// or other signers.
    /// It also lies about the length of the log.
    fn falsify(&mut self, page: Option<Page>) -> Option<Page> {
        let mut page = page.filter(|_| self.rng.random_ratio(2, 3))?;
        if self.rng.random() {
            page.decisions.clear();
        }
        if self.has_log() && !self.log.is_hushed {
            page.height = self.victims.meddler.claimed_height(page.height);
            self.stir();
        }
        for decision in &mut page.decisions {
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
