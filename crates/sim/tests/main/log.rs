//! The log: a slice of its campaign, and the bounds that it promises.

use quorate_adversary::Adversary;
use quorate_protocol::{
    Flaw, Instance, Model, PlanKind, Session,
    log::{Batch, Tip},
};
use quorate_sim::{Conditions, Crypto, Outcome, Scenario, Setup, SimError, Workload, Writing};
use strum::VariantArray;

use crate::{flaws::flawed, passing, play, scenario, tuned, with_each_kind_of_keys};

/// The time that a view has, in Δ.
const VIEW_ROUNDS: f64 = 12.0;

/// `entries` of `value_bytes`, while the first `faults` leaders are faulty.
fn under(conditions: Conditions, entries: u64, faults: u32, base: Scenario) -> Scenario {
    let workload = Some(Workload { entries, conditions: Some(conditions), ..Workload::new(0, 0) });
    Scenario { workload, faults, victims: Some((0..faults).collect()), ..base }
}

fn everyone_writing() -> Conditions {
    Conditions { writing: Writing { members: 100, ..Writing::default() }, ..Conditions::default() }
}

#[test]
fn random_runs_keep_every_property() {
    let outcomes: Vec<_> = (0..120).map(|seed| passing(&Scenario::drawn_log(seed, 2))).collect();
    let some = |holds: &dyn Fn(&Outcome) -> bool| outcomes.iter().any(holds);
    for adversary in Adversary::VARIANTS {
        let name = adversary.to_string();
        assert!(some(&|run| run.report.adversary == name && run.report.faults > 0), "{name}");
    }
    assert!(some(&|run| run.log.skips > 0) && some(&|run| run.log.forgotten > 0));
    assert!(some(&|run| run.log.lost_disks > 0) && some(&|run| run.log.repeated > 0));
    assert!(some(&|run| run.report.blocks > Some(64)) && some(&|run| !run.decisions.is_empty()));
    for offence in ["bad_share", "bad_proof", "out_of_turn"] {
        assert!(some(&|run| run.report.misbehaviour.contains_key(offence)), "{offence}");
    }
}

#[test]
fn real_signatures_fare_the_same() {
    let drawn = (0..).map(|seed| Scenario::drawn_log(seed, 1));
    let small = drawn.filter(|it| it.faults > 0 && it.params.n() < 6 && it.entries() <= 8);
    for scenario in small.take(4) {
        assert!(play(&Scenario { crypto: Crypto::Bls, ..scenario }).certificate.is_some());
    }
}

#[test]
fn a_seed_fixes_the_whole_run() {
    for scenario in (0..5).map(|seed| Scenario::drawn_log(seed, 1)) {
        assert_eq!(play(&scenario), play(&scenario));
    }
}

/// In these runs a member that shares its process learns of a block that retention has dropped.
#[test]
fn nobody_looks_for_ever_for_a_block_that_is_gone() {
    for seed in [42, 88, 103] {
        let drawn = Scenario::drawn_log(seed, 3);
        let cluster = Setup::deal(drawn.params, drawn.crypto, seed).unwrap().cluster;
        // It takes these victims, whatever the log's own choice would be.
        let session = Session::new(cluster, Instance::block(0)).unwrap();
        let victims = Some(drawn.adversary.victims(&session, drawn.faults, seed));
        play(&Scenario { victims, ..drawn });
    }
}

#[test]
fn the_leaders_that_crash_are_those_of_the_log() {
    for t in 1..=4 {
        let all_vote = tuned(3 * t + 1, t);
        let base = Scenario { adversary: Adversary::CrashLeaders, ..all_vote };
        let crashed = Scenario { victims: None, ..under(everyone_writing(), 4, t, base) };
        assert_eq!(play(&crashed).highest_view, t);
    }
}

#[test]
fn models_without_views_refuse() {
    for (n, t, model) in [(4, 1, Model::Async), (5, 2, Model::Sync)] {
        let asked = under(Conditions::default(), 1, 0, scenario(n, t, model, PlanKind::Tuned));
        assert!(matches!(quorate_sim::run(&asked), Err(SimError::NoLog(_))), "{model}");
    }
}

/// The censors lead the first f terms, one after the other, which is the worst that they can do.
#[test]
fn censors_delay_an_entry_by_no_more_than_their_terms() {
    for (n, f) in [(4, 1), (12, 2), (10, 3)] {
        let censored = Scenario { adversary: Adversary::Censor, ..tuned(n, f) };
        let Outcome { log, report, .. } = passing(&under(everyone_writing(), 200, f, censored));
        let (terms, wait) = (Tip::TERM * u64::from(f), log.longest_wait_rounds);
        println!("f = {f}: {} blocks, {wait:.0}Δ", log.longest_wait_blocks);
        assert_eq!(report.highest_view, 0, "a censor timed out");
        assert!((terms + 1..=terms + 2).contains(&log.longest_wait_blocks), "{log:?}");
        let bound = VIEW_ROUNDS * (terms + 2) as f64;
        assert!((0.75 * bound..=bound).contains(&wait), "{log:?}");
    }
}

/// Two of the greedy members' batches leave no room in a block for any other.
#[test]
fn greedy_members_starve_nobody() {
    let greed = Some(Batch::MAX_BYTES / 2 - Batch::EMPTY_BYTES);
    let writing = Writing { members: 100, window: 4, greed, ..Writing::default() };
    let conditions = Conditions { writing, retention: Some(8), ..Conditions::default() };
    // These follow the protocol as parties, and lead no block.
    let base = Scenario { adversary: Adversary::Censor, value_bytes: 4096, ..tuned(10, 3) };
    let greedy = Scenario { victims: Some(vec![7, 8, 9]), ..under(conditions, 160, 3, base) };
    let Outcome { log, report, .. } = passing(&greedy);
    println!("{log:?}");
    assert!(report.bytes > 9 * (2 << 20) * report.blocks.unwrap(), "the blocks were not full");
    assert!(log.longest_wait_blocks <= 4, "{log:?}");
}

#[test]
fn a_party_that_passes_the_leader_over_deposes_nobody() {
    let base = Scenario { adversary: Adversary::Withhold, ..tuned(12, 1) };
    let writing = Writing { pause: Conditions::default().delta * 100, ..Writing::default() };
    let attack = under(Conditions { writing, ..Conditions::default() }, 5, 1, base);
    let report = passing(&Scenario { victims: Some(vec![11]), ..attack }).report;
    assert!(report.blocks > Some(20), "its batches were not taken");
    assert_eq!(report.highest_view, 0);
}

#[test]
fn voters_that_take_a_batch_twice_are_caught() {
    let is_caught = |attack: &Scenario| {
        let report = flawed(attack, Flaw::BatchesReplayed).play(attack).unwrap().report;
        !report.validity && report.violations.iter().any(|each| each.contains("is in twice"))
    };
    for base in with_each_kind_of_keys(Scenario { adversary: Adversary::Replay, ..tuned(4, 1) }) {
        let mut attacks = (0..30)
            .map(|seed| under(everyone_writing(), 120, 1, Scenario { seed, ..base.clone() }));
        play(&attacks.find(is_caught).expect("no replayed batch got in"));
    }
}

#[test]
fn two_blocks_at_one_height_are_caught() {
    for (flaw, adversary) in
        [(Flaw::NoLockCheck, Adversary::Withhold), (Flaw::SmallQuorum, Adversary::Equivocate)]
    {
        for cluster in with_each_kind_of_keys(tuned(7, 2)) {
            let base = |seed| Scenario { adversary, seed, ..cluster.clone() };
            let mut attacks = (0..30).map(|seed| under(everyone_writing(), 40, 2, base(seed)));
            let forks = |it: &Scenario| !flawed(it, flaw).play(it).unwrap().report.agreement;
            play(&attacks.find(forks).unwrap_or_else(|| panic!("no way through {flaw:?}")));
        }
    }
}

/// `examples/busy_log.rs` measures the same among 10,000 members.
#[test]
fn a_block_of_a_busy_log_costs_little_more_than_a_message_for_each_member() {
    let params = tuned(400, 4).params;
    let outcome = passing(&Scenario::busy_log(params, 4));
    assert!(outcome.report.blocks >= Some(128));
    assert!(outcome.messages_per_block() <= 1.5 * 400.0, "{}", outcome.report);
    assert!((20..=params.quorum() + 2 * 20).contains(&(outcome.log.most_copies as u32)));
}
