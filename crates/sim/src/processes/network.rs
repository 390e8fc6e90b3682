//! Links as the services have them: in order, resent until acknowledged, and bounded.

use std::{
    collections::{BTreeMap, VecDeque},
    mem,
    rc::Rc,
    time::Duration,
};

use quorate_engine::{LinkNews, Parcel};
use quorate_protocol::{Hosting, Message, Process};

use super::agenda::{Agenda, Event, Life};
use crate::{
    queue::{DELTA, Time},
    schedule::Scheduler,
};

pub(super) struct Network {
    scheduler: Scheduler,
    hosting: Hosting,
    /// One of the scheduler's ticks.
    tick: Duration,
    most_frames: usize,
    /// The processes that take connections.
    listening: BTreeMap<Process, Life>,
    links: BTreeMap<(Process, Process), Link>,
    sequence: u64,
    /// For the first process, about the second.
    news: Vec<(Process, Process, LinkNews)>,
}

#[derive(Default)]
struct Link {
    backlog: VecDeque<(u64, Rc<Vec<Parcel>>)>,
    /// The incarnation that the stream leads to.
    stream: Option<u64>,
    last_arrival: Duration,
    dropped_through: u64,
    is_broken: bool,
    probed: bool,
    overflowed: bool,
}

impl Network {
    pub fn new(
        scheduler: Scheduler,
        hosting: Hosting,
        delay: Duration,
        most_frames: usize,
    ) -> Self {
        let (listening, links, sequence, news) = Default::default();
        let tick = delay / DELTA as u32;
        Self { scheduler, hosting, tick, most_frames, listening, links, sequence, news }
    }

    pub fn take_news(&mut self) -> Vec<(Process, Process, LinkNews)> {
        mem::take(&mut self.news)
    }

    pub fn listen(&mut self, life: Life, agenda: &mut Agenda) {
        let process = life.site.process;
        self.listening.insert(process, life);
        let waiting = self.links.iter().filter(|((_, to), link)| {
            *to == process && (link.is_broken || !link.backlog.is_empty())
        });
        for from in waiting.map(|((from, _), _)| *from).collect::<Vec<_>>() {
            self.transmit(from, process, 0, agenda);
        }
    }

    /// The process loses its queues, and its peers' streams to it break.
    pub fn crash(&mut self, process: Process, agenda: &mut Agenda) {
        self.listening.remove(&process);
        self.links.retain(|(from, _), _| *from != process);
        let callers = self.links.keys().filter(|(_, to)| *to == process).map(|(from, _)| *from);
        for from in callers.collect::<Vec<_>>() {
            self.transmit(from, process, 0, agenda);
        }
    }

    pub fn send(&mut self, from: Process, to: Process, parcels: Vec<Parcel>, agenda: &mut Agenda) {
        self.sequence += 1;
        let link = self.links.entry((from, to)).or_default();
        link.backlog.push_back((self.sequence, Rc::new(parcels)));
        if link.backlog.len() > self.most_frames
            && let Some((dropped, _)) = link.backlog.pop_front()
        {
            (link.dropped_through, link.overflowed) = (dropped, true);
        }
        self.transmit(from, to, 1, agenda);
    }

    pub fn probe(&mut self, from: Process, to: Process, agenda: &mut Agenda) {
        let link = self.links.entry((from, to)).or_default();
        link.probed = true;
        if link.backlog.is_empty() {
            self.send(from, to, Vec::new(), agenda);
        }
    }

    /// Whether a frame that is due now still exists: its sender has not dropped it meanwhile.
    pub fn carries(&self, from: Process, to: Process, sequence: u64) -> bool {
        self.links.get(&(from, to)).is_none_or(|link| sequence > link.dropped_through)
    }

    pub fn acknowledge(&mut self, from: Process, to: Process, sequence: u64) {
        let Some(link) = self.links.get_mut(&(from, to)) else { return };
        link.backlog.retain(|(queued, _)| *queued > sequence);
        if mem::take(&mut link.probed) {
            self.news.push((from, to, LinkNews::Answered));
        }
        if link.backlog.len() <= self.most_frames / 2 && mem::take(&mut link.overflowed) {
            self.news.push((from, to, LinkNews::Overflowed));
        }
    }

    /// Whether a message that `counts` is still on its way.
    pub fn is_busy(&self, counts: impl Fn(Process, Process) -> bool) -> bool {
        let mut links = self.links.iter().filter(|((from, to), _)| counts(*from, *to));
        links.any(|(_, link)| link.backlog.iter().any(|(_, parcels)| !parcels.is_empty()))
    }

    /// When something that `from` sends now reaches `to`.
    pub fn arrival(
        &mut self,
        from: Process,
        to: Process,
        parcels: &[Parcel],
        now: Duration,
    ) -> Duration {
        let first = parcels.iter().flat_map(|parcel| &parcel.deliveries).next();
        let message = first.map_or(&Message::Rejoin, |delivery| &delivery.message);
        let [from, to] = [from, to].map(|process| self.hosting.members(process).start);
        let sent = now.div_duration_f64(self.tick) as Time;
        let ticks =
            self.scheduler.arrival(from, to, message, sent).map_or(DELTA, |time| time - sent);
        now + self.tick.mul_f64(ticks as f64)
    }

    /// Puts the last `fresh` frames on the wire, or the whole backlog if the stream is new.
    fn transmit(&mut self, from: Process, to: Process, fresh: usize, agenda: &mut Agenda) {
        let lives = self.listening.get(&from).copied().zip(self.listening.get(&to).copied());
        let Some(mut link) = self.links.remove(&(from, to)) else { return };
        if let Some((ours, theirs)) = lives {
            let is_new = link.stream.replace(theirs.incarnation) != Some(theirs.incarnation);
            if is_new {
                link.is_broken = false;
                self.news.push((from, to, LinkNews::Met(theirs.incarnation)));
                self.news.push((to, from, LinkNews::Met(ours.incarnation)));
            }
            let sent = if is_new { 0 } else { link.backlog.len().saturating_sub(fresh) };
            for (sequence, parcels) in link.backlog.iter().skip(sent).cloned() {
                link.last_arrival =
                    link.last_arrival.max(self.arrival(from, to, &parcels, agenda.now));
                let (from, to) = (ours, theirs);
                agenda.at(link.last_arrival, Event::Frame { from, to, sequence, parcels });
            }
        } else if !mem::replace(&mut link.is_broken, true) {
            self.news.push((from, to, LinkNews::Broken));
        }
        self.links.insert((from, to), link);
    }
}
