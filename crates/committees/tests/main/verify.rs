use quorate_committees::{Layout, Model, Pacing, Phase, Plan, PlanError};

use crate::tuned;

const N: u32 = 10_000;

fn verdict(edit: impl FnOnce(&mut Plan)) -> Result<(), PlanError> {
    let params = tuned(N, 100, Model::PartialSync);
    let mut plan = Plan::search(&params);
    edit(&mut plan);
    plan.verify(&params)
}

fn last(plan: &mut Plan) -> &mut Phase {
    plan.phases.last_mut().unwrap()
}

#[test]
fn a_sound_plan_from_another_search_is_accepted() {
    assert_eq!(verdict(|plan| plan.phases = vec![Phase::seeded(N, 120, 5, 900)]), Ok(()));
}

#[test]
fn the_last_phase_must_survive_t_faults() {
    assert_eq!(verdict(|plan| last(plan).guess = 99), Err(PlanError::Uncovered { t: 100 }));
    assert_eq!(verdict(|plan| plan.phases.truncate(1)), Err(PlanError::Uncovered { t: 100 }));
}

#[test]
fn bounds_are_recomputed() {
    let edits: [fn(&mut Phase); 3] =
        [|p| p.allowance -= 1, |p| p.width /= 2, |p| p.layout = Layout::Seeded];
    for edit in edits {
        assert!(matches!(verdict(|plan| edit(last(plan))), Err(PlanError::Allowance { .. })));
    }
}

#[test]
fn one_sender_must_be_honest_and_all_in_the_quorum() {
    for senders in [0, 100, 302] {
        let expected = PlanError::Senders { senders, least: 101, most: 301 };
        assert_eq!(verdict(|plan| plan.senders = senders), Err(expected));
    }
}

#[test]
fn absurd_phases_are_refused() {
    let edits: [fn(&mut Plan); 10] = [
        |plan| last(plan).width = 0,
        |plan| last(plan).width = N + 1,
        |plan| last(plan).layers = 0,
        |plan| last(plan).layers = u32::MAX,
        |plan| last(plan).guess = u32::MAX,
        |plan| last(plan).allowance = N + 1,
        |plan| plan.phases.reverse(),
        |plan| plan.phases[0].allowance = N,
        |plan| plan.phases[0].layout = Layout::Opening { attempt: 0, pool: u32::MAX },
        |plan| plan.phases[1].width += 1,
    ];
    for (i, edit) in edits.into_iter().enumerate() {
        assert!(matches!(verdict(edit), Err(PlanError::Phase { .. })), "edit {i}");
    }
}

#[test]
fn the_pacing_must_suit_the_model() {
    let edits: [fn(&mut Plan); 6] = [
        |plan| *plan = Plan { senders: 0, pacing: Pacing::None, phases: Vec::new() },
        |plan| plan.pacing = Pacing::Direct,
        |plan| plan.pacing = Pacing::Single,
        |plan| plan.pacing = Pacing::Parallel,
        |plan| plan.phases.clear(),
        |plan| plan.phases = plan.phases.repeat(100),
    ];
    for (i, edit) in edits.into_iter().enumerate() {
        assert!(matches!(verdict(edit), Err(PlanError::Pacing { .. })), "edit {i}");
    }
    let with_timers = Plan::search(&tuned(N, 100, Model::Sync));
    assert!(with_timers.verify(&tuned(N, 100, Model::Async)).is_err());
}
