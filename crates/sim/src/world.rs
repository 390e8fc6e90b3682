//! The event loop.

use std::{collections::BTreeMap, rc::Rc};

use quorate_adversary::{Adversary, Archive, Corruptor};
use quorate_protocol::{
    Agreement, Effect, Event, MemberId, Message, Recipients, Record, Role, Session,
};

use crate::{
    Corruption, Outcome, Scenario, Setup,
    checker::{Checker, Facts},
    members::Members,
    meter::Meter,
    queue::{DELTA, Entry, Queue, Time},
    schedule::Scheduler,
};

pub(crate) struct World<'a> {
    scenario: &'a Scenario,
    session: &'a Session,
    members: Members<'a>,
    scheduler: Scheduler,
    corruptor: Corruptor,
    corruptions: Vec<Corruption>,
    /// Keeps what honest members send, for `replay` in another run.
    wiretap: Option<&'a Archive>,
    queue: Queue,
    /// Messages that the scheduler holds until the network is silent.
    held: Vec<Entry>,
    now: Time,
    meter: Meter,
    checker: Checker,
    disks: BTreeMap<MemberId, Record>,
    persist_points: u32,
    /// The member whose quorum role has crashed, and when it is back.
    outage: Option<(MemberId, Time)>,
    effects: Vec<Effect>,
}

impl<'a> World<'a> {
    pub fn new(
        setup: &'a Setup,
        session: &'a Session,
        scenario: &'a Scenario,
        archive: Archive,
        wiretap: Option<&'a Archive>,
    ) -> Self {
        let corruptible =
            if scenario.adversary == Adversary::Dynamic { scenario.faults } else { 0 };
        Self {
            scenario,
            session,
            members: Members::new(setup, session, scenario, archive),
            scheduler: Scheduler::new(scenario),
            corruptor: Corruptor::new(corruptible, scenario.seed),
            corruptions: Vec::new(),
            wiretap,
            queue: Queue::default(),
            held: Vec::new(),
            now: 0,
            meter: Meter::new(scenario, Time::from(scenario.effective_gst()) * DELTA),
            checker: Checker::new(session.clone()),
            disks: BTreeMap::new(),
            persist_points: 0,
            outage: None,
            effects: Vec::new(),
        }
    }

    pub fn play(mut self) -> Outcome {
        for member in 0..self.scenario.params.quorum() {
            self.queue.push(self.scheduler.proposal_time(), Entry::Propose(member));
        }
        self.run_until_silent();
        // With no faults, those starved cannot tell the run from one in which the held never come.
        if !self.held.is_empty()
            && self.scenario.faults == 0
            && !self.checker.all_decided(self.members.faulty())
        {
            self.checker.violation(
                "a member waited for messages that faulty peers need never send".to_owned(),
            );
        }
        while !self.held.is_empty() {
            std::mem::take(&mut self.held)
                .into_iter()
                .for_each(|entry| self.queue.push(self.now + DELTA, entry));
            self.run_until_silent();
        }
        let params = self.scenario.params;
        let voters = || self.members.honest().take_while(|member| *member < params.quorum());
        if let Some(member) = voters().find(|member| !self.members.is_finished(*member)) {
            self.checker.violation(format!("member {member} never finished"));
        }
        let proposed = voters().map(|each| self.scenario.proposal(each, 0).id()).collect();
        let (is_faulty, secrets) = (self.members.faulty(), self.members.secrets());
        let mut report = self.meter.into_report(is_faulty);
        let facts = Facts { is_faulty, secrets, proposed, must_decide: true };
        let decision = self.checker.judge(&facts, &mut report);
        report.simulation = Some(self.scenario.summary(decision.map_or(0.0, |(_, rounds)| rounds)));
        Checker::check_sync_bounds(self.scenario, &mut report);
        Outcome {
            changes: Default::default(),
            report,
            persist_points: self.persist_points,
            decisions: vec![decision],
            log: Default::default(),
            corruptions: self.corruptions,
        }
    }

    fn run_until_silent(&mut self) {
        // Far beyond the slowest protocol's worst case: a run that gets here fails the checker.
        let patience = 10_000
            + 100 * Time::from(self.scenario.params.n())
            + 100 * Time::from(self.scenario.effective_gst());
        while let Some((time, entry)) =
            self.queue.pop().filter(|(time, _)| *time < patience * DELTA)
        {
            self.now = time;
            match entry {
                Entry::Propose(member) => self.propose(member),
                Entry::Restart(member) => self.restart(member),
                Entry::Timer { role, member, set, .. } if self.is_down(role, member, set) => {}
                Entry::Timer { role, member, timer, .. } => {
                    self.turn(role, member, Event::Timer(timer))
                }
                Entry::Message { from, ref message, sent, .. }
                    if self.is_down(message.sender(), from, sent) => {}
                Entry::Message { from, to, message, .. } => {
                    let role = message.recipient();
                    let exist = self.session.cluster().members_with(role);
                    for member in to.iter().take_while(|member| *member < exist) {
                        self.turn(role, member, Event::Message(from, Message::clone(&message)));
                    }
                }
            }
        }
    }

    /// Whether `role` of `member` has crashed, and was not yet back at `time`.
    fn is_down(&self, role: Role, member: MemberId, time: Time) -> bool {
        self.outage
            .is_some_and(|(crashed, back)| role == Role::Quorum && member == crashed && time < back)
    }

    fn propose(&mut self, member: MemberId) {
        let input = self.scenario.proposal(member, 0);
        input.blob().inspect(|blob| self.members.blobs(Role::Quorum, member).keep(blob));
        self.turn(Role::Quorum, member, Event::Propose(input.id()));
    }

    /// As in the services: peers learn of the restart, and the client repeats its proposal.
    fn restart(&mut self, member: MemberId) {
        self.members.restore(member, self.disks.get(&member).cloned().unwrap_or_default());
        self.turn(Role::Quorum, member, Event::Restarted);
        if self.disks.get(&member).is_some_and(|record| record.decision.is_some()) {
            self.send(member, Recipients::Range(0..self.scenario.params.quorum()), Message::Rejoin);
        }
        if self.scenario.params.agreement() != Agreement::SyncBa {
            self.propose(member);
        }
    }

    fn turn(&mut self, role: Role, member: MemberId, event: Event) {
        if self.is_down(role, member, self.now) {
            return;
        }
        let mut effects = std::mem::take(&mut self.effects);
        for invented in self.members.turn(role, member, event, self.now / DELTA, &mut effects) {
            if self.members.is_roused_by(member, invented) {
                self.checker.violation("an invented instance made an honest member act".to_owned());
            }
        }
        for effect in effects.drain(..) {
            if !self.apply(role, member, effect) {
                break;
            }
        }
        self.effects = effects;
    }

    /// Returns whether the member lives to take its next effect.
    fn apply(&mut self, role: Role, member: MemberId, effect: Effect) -> bool {
        match effect {
            Effect::Persist(record) => return self.persist(member, *record),
            Effect::Send(to, message)
                if self.members.is_honest(member) && self.corruptor.corrupts(&message) =>
            {
                self.members.corrupt(member);
                let kind = message.kind();
                self.corruptions.push(Corruption { member, kind, is_in_change: false });
                self.send(member, Recipients::List(to.iter().step_by(2).collect()), message);
                return false;
            }
            Effect::Send(to, message) => self.send(member, to, message),
            Effect::SetTimer(timer, due) => {
                let time = self.scheduler.timer(member, due, self.now);
                self.queue.push(time, Entry::Timer { role, member, timer, set: self.now });
            }
            Effect::Decide(certificate) => {
                let blobs = self.members.blobs(role, member);
                if certificate.value.digest().is_some_and(|digest| !blobs.holds(digest)) {
                    self.checker.violation(format!("member {member} decided without the bytes"));
                }
                self.checker.saw_certificate((*certificate).clone());
                if role == Role::Party {
                    self.checker.decided(member, certificate.value, self.now);
                }
            }
            Effect::Misbehaved(culprit, offence) => {
                self.meter.offence(offence);
                self.checker.blamed(culprit);
            }
            Effect::Note(note) => self.meter.note(note),
        }
        true
    }

    fn persist(&mut self, member: MemberId, record: Record) -> bool {
        let crash = self.scenario.crash.filter(|crash| crash.point == self.persist_points);
        self.persist_points += 1;
        if self.scenario.crash.is_some() && crash.is_none_or(|crash| crash.durable) {
            match Record::decode(&record.encode()) {
                Ok(stored) => drop(self.disks.insert(member, stored)),
                Err(error) => {
                    self.checker.violation(format!("a record does not read back: {error}"))
                }
            }
        }
        let Some(crash) = crash else { return true };
        let back = self.now + 1 + Time::from(crash.downtime) * DELTA;
        self.outage = Some((member, back));
        self.queue.push(back, Entry::Restart(member));
        false
    }

    fn send(&mut self, from: MemberId, to: Recipients, message: Message) {
        let to_self = to.iter().any(|member| member == from);
        if self.members.is_honest(from) {
            self.meter.count(&message, to.iter().count() as u64 - u64::from(to_self), self.now);
            self.checker.sent(from, &message);
            self.wiretap.inspect(|archive| archive.keep(&message));
        } else if let Some(certificate) = message.certificate() {
            self.checker.saw_certificate((*certificate).clone());
        }
        let (message, sent) = (Rc::new(message), self.now);
        let entry = |to| Entry::Message { from, to, message: Rc::clone(&message), sent };
        if to_self {
            self.queue.push(sent, entry(Recipients::One(from)));
        }
        let others = to.iter().filter(|member| *member != from);
        match self.scheduler.common_arrival(sent) {
            Some(time) if to_self => {
                self.queue.push(time, entry(Recipients::List(others.collect())))
            }
            Some(time) => self.queue.push(time, entry(to.clone())),
            None => others.for_each(|member| {
                match self.scheduler.arrival(from, member, &message, sent) {
                    Some(time) => self.queue.push(time, entry(Recipients::One(member))),
                    None => self.held.push(entry(Recipients::One(member))),
                }
            }),
        }
    }
}
