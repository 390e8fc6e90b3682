use quorate_committees::{Agreement, MAX_MEMBERS, Model, Params, PlanKind};
use serde_json::json;

use crate::tuned;

fn refusal(n: u32, t: u32, model: Model) -> String {
    Params::new(n, t, model, PlanKind::Tuned, false).unwrap_err().to_string()
}

#[test]
fn a_refusal_gives_the_rule_and_the_nearest_values() {
    assert_eq!(
        refusal(9, 3, Model::PartialSync),
        "partial-sync needs t < n/3, so 9 members cannot tolerate t = 3: use t = 2, or n = 10"
    );
    assert!(refusal(20, 10, Model::Sync).ends_with("use t = 9, or n = 21"));
    assert!(refusal(4, u32::MAX, Model::Async).ends_with("use t = 1"));
    assert!(refusal(0, 0, Model::Sync).ends_with("use n = 1"));
    assert!(refusal(MAX_MEMBERS + 1, 0, Model::Sync).ends_with("use n = 16777216"));
}

#[test]
fn faults_may_reach_the_tolerance_but_not_pass_it() {
    let params = tuned(10, 2, Model::PartialSync);
    assert_eq!(params.check_faults(2), Ok(()));
    assert!(params.check_faults(3).unwrap_err().to_string().ends_with("use f = 2, or t = 3"));
    assert!(params.check_faults(4).unwrap_err().to_string().ends_with("use f = 2"));
}

#[test]
fn the_model_and_the_sizes_pick_the_protocol() {
    for (n, t, model, all, expected) in [
        (1, 0, Model::Sync, false, (Agreement::Views, 1, 1)),
        (100, 10, Model::PartialSync, false, (Agreement::Views, 31, 21)),
        (100, 10, Model::PartialSync, true, (Agreement::Views, 100, 56)),
        (31, 10, Model::Sync, false, (Agreement::Views, 31, 21)),
        (30, 10, Model::Sync, false, (Agreement::SyncBa, 30, 21)),
        (21, 10, Model::Sync, false, (Agreement::SyncBa, 21, 16)),
        (100, 10, Model::Sync, true, (Agreement::SyncBa, 100, 56)),
        (100, 10, Model::Async, false, (Agreement::Abba, 31, 21)),
        (100, 10, Model::Async, true, (Agreement::Abba, 100, 90)),
    ] {
        let params = Params::new(n, t, model, PlanKind::Tuned, all).unwrap();
        assert_eq!((params.agreement(), params.quorum(), params.vote_threshold()), expected);
    }
}

#[test]
fn stored_parameters_are_checked_again() {
    let mut stored =
        json!({"n": 10, "t": 3, "model": "partial-sync", "plan": "tuned", "quorum_all": false});
    let read = |stored: &serde_json::Value| serde_json::from_value::<Params>(stored.clone());
    assert_eq!(read(&stored).unwrap(), tuned(10, 3, Model::PartialSync));
    stored["n"] = json!(9);
    assert!(read(&stored).unwrap_err().to_string().contains("t < n/3"));
}
