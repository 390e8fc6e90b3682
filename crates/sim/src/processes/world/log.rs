//! The log in a run of whole processes: writers meet parties, and the checker watches both.

use std::{
    collections::{BTreeMap, BTreeSet},
    time::Duration,
};

use quorate_adversary::Invented;
use quorate_engine::{AppendRefusal, Appended, Delivery, Input, Letter, LogDisk, LogWrite};
use quorate_protocol::{Recipients, Role};
use quorate_report::Report;
use rand::{RngExt, seq::IndexedRandom};

use super::World;
use crate::{
    LogOutcome,
    processes::{
        agenda::{Event, Site},
        disk::FakeDisk,
        ledger::Ledger,
        node::{Node, Waiting},
        writers::{Request, Writer, Writers},
    },
};

/// How long an idle log is listened to, in multiples of Δ: past any instance's stay in memory.
const IDLE_ROUNDS: u32 = 150;

/// All that a run knows of its log.
pub(super) struct LogRun {
    pub writers: Writers,
    pub ledger: Ledger,
    pub outcome: LogOutcome,
    /// When an honest writer last got an answer.
    pub last_answer: Duration,
    /// When each party process last took a block.
    grown: BTreeMap<Site, Duration>,
    /// When each last skipped blocks.
    skipped: BTreeMap<Site, Duration>,
    lost_disks: BTreeSet<Site>,
    /// Whether all is done, so that faulty members are cut off to see whether the others rest.
    pub is_hushed: bool,
    /// By when all that faulty members have sent has had its effect.
    stirred_until: Duration,
    idle_since: Option<Duration>,
}

impl LogRun {
    pub fn new(writers: Writers, ledger: Ledger) -> Self {
        let (outcome, last_answer, grown, lost_disks, is_hushed, stirred_until, idle_since) =
            Default::default();
        Self {
            writers,
            ledger,
            outcome,
            last_answer,
            grown,
            skipped: BTreeMap::new(),
            lost_disks,
            is_hushed,
            stirred_until,
            idle_since,
        }
    }
}

impl World<'_> {
    pub(super) fn has_log(&self) -> bool {
        self.scenario.entries() > 0 || self.changes.wanted > 0
    }

    /// A writer whose party is down tries again. Members that have crashed write nothing.
    pub(super) fn write(&mut self, index: usize) {
        let writer = &self.log.writers.all[index];
        let party =
            self.present().host(Role::Party, writer.member).filter(|_| !writer.is_dismissed);
        let Some(party) = party.map(|party| self.life(party)) else { return };
        if !writer.is_honest && (self.has_crashes_for_faults() || self.log.writers.unplaced == 0) {
            return;
        }
        if !self.is_alive(party)
            || self.epoch_of(party.site).host(Role::Party, writer.member) != Some(party.site)
        {
            return self.agenda.after(self.conditions.delta, Event::Write(index));
        }
        let sent = (self.agenda.now, self.log.ledger.height());
        for (request, append) in self.log.writers.requests(index, sent, &mut self.rng) {
            self.give(party, Waiting::Writer(request), |ticket| Input::Append(ticket, append));
        }
    }

    pub(super) fn reconnect(&mut self, request: &Request) {
        if self.log.writers.disconnect(request.writer, request.stream) {
            self.agenda.after(self.conditions.delta, Event::Write(request.writer));
        }
    }

    /// Call it when an epoch begins. A writer whose member is gone turns to another, and one whose
    /// member has a blank disk may go on there.
    pub(super) fn move_writers(&mut self) {
        let [.., former, present] = &self.epochs[..] else { return };
        let members = present.seats(Role::Party).map(|seat| seat.member);
        let (faulty, honest) = members.partition::<Vec<_>, _>(|member| present.is_victim(*member));
        for index in 0..self.log.writers.all.len() {
            let Writer { member, is_honest, is_dismissed, stream, .. } =
                self.log.writers.all[index];
            if is_dismissed || former.seat(member) == present.seat(member) {
                continue;
            }
            let party =
                present.host(Role::Party, member).filter(|_| is_honest && honest.contains(&member));
            let next = if let Some(party) = party.filter(|_| self.rng.random()) {
                self.log.lost_disks.insert(party);
                self.log.writers.disconnect(index, stream);
                index
            } else if let Some(other) =
                if is_honest { &honest } else { &faulty }.choose(&mut self.rng)
            {
                self.log.writers.replace(index, *other)
            } else {
                self.log.writers.dismiss(index);
                continue;
            };
            self.agenda.after(self.conditions.delta, Event::Write(next));
        }
    }

    pub(super) fn appended(
        &mut self,
        party: Site,
        request: &Request,
        answer: Result<Appended, AppendRefusal>,
    ) {
        let Some(node) = self.nodes.get_mut(&party) else { return };
        let length = node.disk.blocks.tip().length();
        let first_kept = node.disk.blocks.horizon().map_or(0, |last| last.header.end_index());
        let (log, now) = (&mut self.log, self.agenda.now);
        let writer = &mut log.writers.all[request.writer];
        // A stream that has ended gets no answers.
        if writer.stream != request.stream {
            return;
        }
        let has_lost_disk = log.lost_disks.contains(&party);
        let is_right = match &answer {
            _ if !writer.is_honest => true,
            Ok(Appended { indexes, .. }) => {
                let places = request.numbers.clone().map(|number| writer.place_of(number));
                let answered = indexes.iter().cloned().flatten().map(Some);
                places.map(|place| place.map(|(index, _)| index)).eq(answered)
            }
            Err(AppendRefusal::Gap { .. }) => has_lost_disk,
            Err(AppendRefusal::Forgotten { first_index }) => {
                let has_skipped = log.skipped.get(&party) >= Some(&request.sent.0);
                let may_be_in = request.since < *first_index || request.follows || has_skipped;
                (1..=first_kept).contains(first_index) && (may_be_in || has_lost_disk)
            }
            Err(_) => false,
        };
        if !is_right {
            let (member, numbers) = (writer.member, &request.numbers);
            let fault = format!("member {member} wrongly answered entries {numbers:?}: {answer:?}");
            log.ledger.faults.insert(fault);
        }
        match answer {
            Ok(Appended { repeated, .. }) => {
                let last = request.numbers.clone().next_back().and_then(|it| writer.place_of(it));
                if let Some((_, height)) = last.filter(|_| writer.is_honest) {
                    let rounds = (now - request.sent.0).div_duration_f64(self.conditions.delta);
                    log.outcome.waited(rounds, (height + 1).saturating_sub(request.sent.1));
                    log.outcome.repeated += u64::from(repeated);
                    log.last_answer = now;
                }
                let pause = self.conditions.writing.pause * u32::from(writer.is_honest);
                log.writers.answered(request, length);
                self.agenda.after(pause.mul_f64(self.rng.random()), Event::Write(request.writer));
            }
            Err(AppendRefusal::Forgotten { .. }) => {
                log.outcome.forgotten += 1;
                let member = writer.member;
                self.agenda.at(now, Event::Write(log.writers.replace(request.writer, member)));
            }
            Err(_) => self.reconnect(request),
        }
    }

    /// Looks at what `site` is about to make durable.
    pub(super) fn watch_log(&mut self, site: Site, writes: &[LogWrite]) {
        let mut height = self.nodes.get(&site).map_or(0, |node| node.disk.blocks.height());
        for write in writes {
            let (last, is_in_turn) = match write {
                LogWrite::Candidate(_) | LogWrite::Pin(_) => continue,
                LogWrite::Decided(it) => {
                    (it.certified_header(), it.block.header().height == height)
                }
                LogWrite::Skip(last) => {
                    self.log.outcome.skips += 1;
                    self.log.skipped.insert(site, self.agenda.now);
                    (
                        last.clone(),
                        last.header.height >= height && self.is_dropped(last.header.height),
                    )
                }
            };
            let LogRun { ledger, writers, .. } = &mut self.log;
            let begun =
                self.epochs.partition_point(|it| it.cluster.first_height() <= last.header.height);
            let epoch = &self.epochs[begun - 1];
            if !is_in_turn {
                ledger.forks.insert(format!("{site} left out blocks that it could have had"));
            }
            if let (true, LogWrite::Decided(decided)) = (ledger.stored(last.clone(), epoch), write)
            {
                ledger.faults.extend(writers.logged(&decided.block, epoch));
                self.watch_motion(begun - 1, &decided.block);
            }
            height = last.header.height + 1;
            self.log.grown.insert(site, self.agenda.now);
        }
    }

    /// Whether some quorum process that has had an honest member no longer keeps the block at `height`.
    fn is_dropped(&self, height: u64) -> bool {
        let mut quorum = self.nodes.iter().filter(|(site, _)| site.process.role == Role::Quorum);
        let was_honest =
            |site: Site| self.epochs.iter().any(|it| it.has(site) && !it.is_faulty(site.process));
        quorum.any(|(site, node)| was_honest(*site) && node.disk.first_height() > height)
    }

    pub(super) fn lose_disk_by_chance(&mut self, site: Site) {
        if self.conditions.parties_lose_disks
            && site.process.role == Role::Party
            && self.rng.random()
        {
            let node = self.nodes.entry(site);
            node.and_modify(|node| {
                node.disk = FakeDisk::new(site.since, node.disk.blocks.retention)
            });
            self.log.lost_disks.insert(site);
            self.log.outcome.lost_disks += 1;
        }
    }

    /// What a process sends in place of `letter`. A process with an honest member serves truly.
    pub(super) fn meddle(&mut self, from: Site, letter: Letter) -> Vec<Letter> {
        let place = self.place_of(from);
        let Delivery { from: member, to, message } = &letter.delivery;
        let (Some(height), true) =
            (letter.instance.height(), self.epochs[place].victims.includes(*member))
        else {
            return vec![letter];
        };
        let is_faulty = self.is_faulty(from);
        if is_faulty && self.log.is_hushed {
            return Vec::new();
        }
        let last = self.nodes.get(&from).and_then(|node| node.disk.blocks.blocks().back());
        // A party that went on making up batches would keep the log busy for ever.
        let may_lie = if from.process.role == Role::Party {
            self.log.writers.unplaced > 0
        } else {
            is_faulty
        };
        let epoch = &mut self.epochs[place];
        let lies =
            may_lie.then(|| epoch.victims.meddler.rewrite((height, *member, to), message, last));
        let Some(lies) = lies.flatten() else { return vec![letter] };
        let address = |Invented { instance, to, message }| {
            let peer = epoch.hosting.host(message.recipient(), to)?;
            let delivery = Delivery { from: *member, to: Recipients::One(to), message };
            Some(Letter { peer, instance, cause: 0, delivery })
        };
        lies.into_iter().filter_map(address).collect()
    }

    /// Looks at a letter about the block at `height`.
    pub(super) fn watch_letter(&mut self, from: Site, height: u64, delivery: &Delivery) {
        let Delivery { from: member, message, .. } = delivery;
        let cluster = self.epoch_of(from).cluster.clone();
        if self.epoch_of(from).victims.includes(*member) {
            self.stir();
            if let Some((checker, shown)) =
                self.log.ledger.checker(&cluster, height).zip(message.certificate())
            {
                checker.saw_certificate((*shown).clone());
            }
            return;
        }
        self.log.ledger.sent((&cluster, height), (from.process, *member), message);
        if self.log.idle_since.is_some() {
            let kind: &str = message.kind().into();
            self.violations.insert(format!("the log was idle, and a member sent `{kind}`"));
        }
    }

    /// A faulty member has said something, which honest ones may answer.
    pub(super) fn stir(&mut self) {
        let gst = self.conditions.delay * self.scenario.effective_gst();
        self.log.stirred_until = self.agenda.now.max(gst) + 2 * self.conditions.delta;
        self.log.idle_since = None;
    }

    /// Whether every entry is answered, and every honest process has every block and is done with it.
    pub(super) fn is_log_whole(&self) -> bool {
        let mut keepers =
            self.honest_nodes().filter(|(site, _)| site.process.role != Role::Relayer);
        self.log.writers.unplaced == 0
            && keepers.all(|(_, Node { disk, .. })| {
                disk.blocks.height() == self.log.ledger.height() && !disk.has_unfinished_block()
            })
    }

    /// Call it whenever all is quiet. Returns whether the log has been idle for long enough.
    pub(super) fn has_log_rested(&mut self) -> bool {
        let now = self.agenda.now;
        self.log.is_hushed = true;
        now > self.log.stirred_until
            && now >= *self.log.idle_since.get_or_insert(now) + IDLE_ROUNDS * self.conditions.delta
    }

    /// For each honest member that holds every entry: when it came to, in Δ.
    pub(super) fn holders(&self) -> Vec<f64> {
        let present = self.present();
        let members = present.seats(Role::Party).map(|seat| seat.member);
        let honest = members.filter(|member| !present.is_victim(*member));
        let holders =
            honest.filter_map(|member| present.host(Role::Party, member)).filter(|party| {
                let height = self.nodes.get(party).map(|node| node.disk.blocks.height());
                self.log.writers.unplaced == 0 && height == Some(self.log.ledger.height())
            });
        let times = holders.filter_map(|party| self.log.grown.get(&party));
        times.map(|time| time.div_duration_f64(self.conditions.delta)).collect()
    }
}

impl LogRun {
    /// Adds to `report` whether everyone has every entry.
    pub fn judge_termination(&self, holders: &[f64], report: &mut Report) {
        holders.iter().for_each(|rounds| report.decision_times.record(*rounds, 1));
        let lacking = report.honest - holders.len() as u32;
        report.decided = report.decided.min(report.honest - lacking);
        report.termination &= lacking == 0;
        report.violations.extend(match (self.writers.unplaced, lacking) {
            (0, 0) => None,
            (0, _) => Some(format!("{lacking} honest members never got every entry")),
            (entries, _) => Some(format!("{entries} entries never got an index")),
        });
    }
}
