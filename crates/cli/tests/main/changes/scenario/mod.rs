//! A cluster grows, loses every first member and shrinks, under a stream of proposals and appends.

pub mod fleet;
mod load;

use std::{
    ops::Range,
    sync::Arc,
    time::{Duration, Instant},
};

use quorate_client::{Error, history};
use quorate_protocol::{MemberId, Role, Value};
use tonic::Code;

use self::{fleet::Fleet, load::Load};
use crate::support::{eventually, instance};

/// The first member to watch and append. It is the last of those to leave.
const FIRST_WITNESS: MemberId = 3;
/// The one that takes over, and stays to the end.
const WITNESS: MemberId = 4;
const SLEEPER: MemberId = 6;
const ROTATED: MemberId = 8;

pub struct Scenario {
    pub delta: Duration,
    /// How many members share an operator and its processes: 1 or 2.
    pub members_each: u32,
    /// Whether each change has processes killed as the old epoch closes, and as the new one begins.
    pub kills: bool,
    /// How many names are open at a time.
    pub in_flight: usize,
    /// Between one name or entry and the next. No pause is measured as shorter.
    pub rest: Duration,
}

/// The longest that a member went without progress, around one change.
pub struct Pause {
    pub change: &'static str,
    pub decisions: Duration,
    pub appends: Duration,
}

struct Step {
    name: &'static str,
    joining: Range<MemberId>,
    flags: &'static str,
    /// Whose processes are killed: as the old epoch closes, and as they learn of the new one.
    victims: [MemberId; 2],
}

struct Run<R> {
    kills: bool,
    fleet: Fleet,
    load: Load,
    report: R,
}

impl Scenario {
    /// Panics if anything is lost or doubled, or if a removed member is let in.
    pub async fn run(&self, report: impl FnMut(Pause)) {
        let fleet = Fleet::found(4, 14, self.members_each, self.delta).await;
        let mut load = Load::start(fleet.proposers(FIRST_WITNESS).await, self.in_flight, self.rest);
        load.add_witness(FIRST_WITNESS, fleet.first_client(FIRST_WITNESS));
        let mut run = Run { kills: self.kills, fleet, load, report };
        let step = |name, joining, flags, victims| Step { name, joining, flags, victims };

        let grow = step("grow from 4 to 10, t from 1 to 3", 4..10, "-t 3", [0, 9]);
        run.change(grow, FIRST_WITNESS).await;
        run.load.add_witness(WITNESS, run.fleet.first_client(WITNESS));
        // One input decides nothing, so it has to outlast every change.
        let lone = instance("lone");
        run.fleet.client(WITNESS).propose(&lone, Value::One).await.unwrap();
        let removed = run.fleet.access(0);

        run.fleet.kill(SLEEPER);
        run.load.propose_at(run.fleet.proposers(WITNESS).await);
        run.change(step("replace members 0 and 1", 10..12, "--remove 0-1", [1, 10]), WITNESS).await;
        run.change(step("replace members 2 and 3", 12..14, "--remove 2-3", [8, 2]), WITNESS).await;
        run.fleet.renew(ROTATED).await;
        run.change(step("rotate keys and an authority", 0..0, "", [10, ROTATED]), WITNESS).await;
        run.fleet.start(SLEEPER);
        run.fleet.settle(WITNESS).await;

        run.change(step("lower t from 3 to 1", 0..0, "-t 1", [12, 9]), WITNESS).await;
        run.change(step("shrink from 10 to 4", 0..0, "--remove 8-13", [7, 9]), WITNESS).await;

        // Nothing goes on without the sleeper now.
        if self.members_each == 1 {
            run.fleet.kill(SLEEPER + 1);
        }
        run.load.wait_for_progress(WITNESS, 6).await;
        let changed = run.fleet.client(WITNESS).propose(&lone, Value::Zero).await;
        assert_eq!(changed.unwrap_err().code(), Code::AlreadyExists);
        run.check_is_refused(&removed).await;
        run.load.add_witness(SLEEPER, run.fleet.first_client(SLEEPER));
        run.load.finish(&[WITNESS, SLEEPER], FIRST_WITNESS).await;
    }
}

impl<R: FnMut(Pause)> Run<R> {
    async fn change(&mut self, step: Step, witness: MemberId) {
        let Self { kills, fleet, load, report } = self;
        let epoch = fleet.folder(witness).cluster().epoch();
        let apply = fleet.draft(witness, step.joining, step.flags).await;
        load.wait_for_progress(witness, epoch).await;

        let began = Instant::now();
        let following = async {
            if *kills {
                let [early, late] = step.victims;
                fleet.wait_until_closing(witness, epoch).await;
                fleet.restart(early);
                fleet.wait_until_kept(late, epoch + 1).await;
                fleet.restart(late);
            }
            fleet.wait_until_kept(witness, epoch + 1).await;
            load.propose_at(fleet.proposers(witness).await);
        };
        tokio::join!(apply, following);
        fleet.settle(witness).await;
        load.wait_for_progress(witness, epoch + 1).await;
        let [decisions, appends] = load.longest_pauses(witness, began);
        report(Pause { change: step.name, decisions, appends });
    }

    /// Even the history is refused to a removed operator, whatever it calls.
    async fn check_is_refused(&self, removed: &quorate_config::Access) {
        let (own, cluster) = (self.fleet.access(WITNESS), Arc::clone(&removed.cluster));
        for role in [Role::Quorum, Role::Party] {
            let address = own.topology.address(own.topology.host(role, WITNESS).unwrap());
            let admitted = async || history::fetch(&address, &own.credentials, &cluster).await.ok();
            assert_eq!(eventually("the history", admitted).await.epoch(), 6);
            let refused = history::fetch(&address, &removed.credentials, &cluster).await;
            assert!(matches!(refused, Err(Error::Unreachable { .. })));
        }
    }
}
