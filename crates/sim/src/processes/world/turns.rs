//! A turn takes as long as its work and its sync, and nothing of it leaves before it ends.

use std::{collections::BTreeMap, time::Duration};

use quorate_adversary::Invented;
use quorate_engine::{Answer, Delivery, Input, Letter, Output, Parcel, Phase, Writes};
use quorate_protocol::{Message, Recipients, Role};
use rand::RngExt;

use super::World;
use crate::processes::{
    agenda::{Event, Life, Site},
    node::Waiting,
    victims::Taps,
};

const SYNC: Duration = Duration::from_millis(1);
/// So that even an empty turn moves the clock.
const SHORTEST_TURN: Duration = Duration::from_micros(5);

impl World<'_> {
    pub(super) fn begin_turn(&mut self, life: Life) {
        let (now, mut blamed) = (self.agenda.now, Vec::new());
        let Some(node) = self.nodes.get_mut(&life.site).filter(|node| node.life() == life) else {
            return;
        };
        let clock = node.clock(now);
        let Some(running) = node.running.as_mut().filter(|each| each.wakes == Some(now)) else {
            return;
        };
        let epoch = &mut self.epochs[node.epoch as usize];
        let mut taps = Taps {
            role: life.site.process.role,
            victims: &mut epoch.victims,
            offers: &mut self.log.ledger.offers,
            meter: &mut self.meter,
            blamed: &mut blamed,
            evictions: &mut self.evictions,
        };
        let output = running.engine.turn(clock, &mut node.disk, &mut taps);
        let sync = if output.writes.is_some() { SYNC } else { Duration::ZERO };
        self.agenda.after(SHORTEST_TURN + output.work + sync, Event::EndOfTurn(life));
        (running.wakes, running.turn) = (None, Some(output));
        let blamed = blamed.into_iter().filter_map(|rank| epoch.cluster.manifest().id_of(rank));
        self.violations.extend(blamed.map(|each| format!("honest member {each} was blamed")));
        self.post_inventions(life);
    }

    pub(super) fn end_turn(&mut self, life: Life) {
        let node = self.nodes.get_mut(&life.site).filter(|node| node.life() == life);
        let Some(running) = node.and_then(|node| node.running.as_mut()) else { return };
        let Some(mut output) = running.turn.take() else { return };
        // A crash comes before the sync, between the sync and the sending, or after both.
        let matters = output.writes.is_some() || !output.mail.is_empty() || output.fetch.is_some();
        let survived = (running.is_doomed && matters).then(|| self.rng.random_range(0..3));
        let (site, learnt, handover) = (life.site, running.learnt, output.handover.take());
        let has_joined = running.engine.phase() != Phase::Joining;
        if !has_joined && !output.mail.is_empty() {
            self.violations.insert(format!("{site} took part before it had joined"));
        }
        if let Some(writes) = output.writes.take().filter(|_| survived != Some(0)) {
            self.commit(site, writes);
        }
        let victim = survived.is_none().then(|| self.waylay(site, &mut output.mail)).flatten();
        if survived.is_none_or(|steps| steps == 2) {
            self.release(life, output);
        }
        if survived.is_some() {
            return self.crash(site);
        }
        if has_joined && site.process.role == Role::Quorum {
            self.watch_joining(site);
        }
        let next = handover.and_then(|handover| self.hand_over(site, handover));
        match (learnt.max(next), self.nodes.get_mut(&site)) {
            (Some(epoch), _) => self.learn(site, epoch),
            (None, node) => node.into_iter().for_each(|node| node.plan_turn(&mut self.agenda)),
        }
        // Last, so that all that it did in this turn is judged as an honest member's work.
        if let Some(seat) = victim {
            self.corrupt(seat);
        }
    }

    pub(super) fn commit(&mut self, site: Site, writes: Writes) {
        self.watch_log(site, &writes.log);
        for instance in &writes.decided {
            let entry = writes.entries.get(instance.name());
            let decision = entry.and_then(|entry| entry.decision(instance.name()));
            let (Some((name, _)), Some(decision)) = (self.checkers.get(instance), decision) else {
                continue;
            };
            let (name, begins) = (*name, self.clients.names[*name].begins);
            // The time that a process spent down is not the protocol's.
            let was_down = self.fallen.contains(&site) && Some(begins) < self.conditions.recovery;
            let took =
                if was_down { 0 } else { self.in_ticks(self.agenda.now.saturating_sub(begins)) };
            self.clients.names[name].stored.insert(site, (decision.certificate.value, took));
            let checkers = self.checkers.get_mut(instance).map(|(_, checkers)| checkers);
            let checker = checkers.and_then(|checkers| checkers.get_mut(decision.epoch as usize));
            if !checker.is_some_and(|checker| checker.saw_certificate(decision.certificate)) {
                self.violations.insert(format!("{site} stored a decision without a certificate"));
            }
        }
        self.nodes.entry(site).and_modify(|node| node.disk.commit(writes));
    }

    fn release(&mut self, life: Life, output: Output) {
        let (site, place, now) = (life.site, self.place_of(life.site), self.agenda.now);
        let me = site.process;
        let mail = output.mail.into_iter().flat_map(|letter| self.meddle(site, letter)).collect();
        self.post(site, mail);
        for peer in output.probes {
            self.epochs[place].network.probe(me, peer, &mut self.agenda);
        }
        // A source that is in another epoch may be faulty only there.
        let is_excused = |source| {
            let site = self.epochs[place].site(source);
            self.epochs.iter().any(|epoch| epoch.has(site) && epoch.is_faulty(source))
        };
        if let Some(honest) = output.forgers.iter().find(|source| !is_excused(**source)) {
            self.violations.insert(format!("{honest} is honest, and was taken for a forger"));
        }
        if let Some(fetch) = output.fetch {
            let source =
                self.epochs[place.saturating_sub(fetch.is_former.into())].site(fetch.source);
            let arrival = self.epochs[place].network.arrival(me, fetch.source, &[], now);
            self.agenda.at(arrival, Event::Request(life, source, fetch));
        }
        for (ticket, answer) in output.answers {
            let running = self.nodes.get_mut(&site).and_then(|node| node.running.as_mut());
            match (running.and_then(|running| running.waiting.remove(&ticket)), answer) {
                (Some(Waiting::Peer(from, sequence)), _) => {
                    let arrival =
                        self.epochs[place].network.arrival(me, from.site.process, &[], now);
                    self.agenda.at(arrival, Event::Acknowledgement { from, to: life, sequence });
                }
                (Some(Waiting::Client(call)), Answer::Proposed(answer)) => {
                    self.clients.unanswered -= 1;
                    if !self.epochs[place].is_victim(call.seat.member) {
                        if answer.as_ref().is_ok_and(|it| it.recorded && !it.repeated) {
                            self.watch_input(place, call.seat.member);
                        }
                        self.violations.extend(self.clients.answered(call, &answer));
                    }
                }
                (Some(Waiting::Writer(request)), Answer::Appended(answer)) => {
                    self.appended(site, &request, answer)
                }
                (Some(Waiting::Operator(drafted_in, change)), Answer::Changed(answer)) => {
                    self.applied(site, (drafted_in, change), answer)
                }
                _ => {}
            }
        }
    }

    /// One frame to each peer.
    fn post(&mut self, from: Site, mail: Vec<Letter>) {
        let (mut frames, place) = (BTreeMap::<_, Vec<_>>::new(), self.place_of(from));
        for Letter { peer, instance, cause, delivery } in mail {
            let Delivery { from: member, to, message } = &delivery;
            let (is_honest, now) =
                (!self.epochs[place].victims.includes(*member), self.in_ticks(self.agenda.now));
            if is_honest {
                self.meter.count(
                    message,
                    to.iter().filter(|each| each != member).count() as u64,
                    now,
                );
                self.wiretap.keep(message);
                self.watch_seal(place, &instance, &delivery);
            }
            let checker =
                self.checkers.get_mut(&instance).map(|(_, checkers)| &mut checkers[place]);
            match (checker, message.certificate()) {
                _ if let Some(height) = instance.height() => {
                    self.watch_letter(from, height, &delivery)
                }
                (Some(checker), _) if is_honest => checker.sent(*member, message),
                (Some(checker), Some(certificate)) => {
                    checker.saw_certificate((*certificate).clone());
                }
                // A peer that says that it has restarted, or is sealed, gets one word in answer.
                (None, _)
                    if is_honest
                        && !matches!(
                            message,
                            Message::Undecided | Message::Sealed { input: None, asks: false }
                        ) =>
                {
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
            self.epochs[place].network.send(from.process, peer, parcels, &mut self.agenda);
        }
    }

    fn post_inventions(&mut self, life: Life) {
        let (mut mail, place) = (Vec::new(), self.place_of(life.site));
        for (from, Invented { instance, to, message }) in self.epochs[place].victims.outbox.take() {
            let Some(peer) = self.epochs[place].hosting.host(message.recipient(), to) else {
                continue;
            };
            let delivery = Delivery { from, to: Recipients::One(to), message };
            if peer == life.site.process {
                self.stir();
                let parcels = vec![Parcel { instance, cause: 0, deliveries: vec![delivery] }];
                self.give(life, Waiting::Nobody, |ticket| Input::Frame(ticket, peer, parcels));
            } else {
                mail.push(Letter { peer, instance, cause: 0, delivery });
            }
        }
        self.post(life.site, mail);
    }
}
