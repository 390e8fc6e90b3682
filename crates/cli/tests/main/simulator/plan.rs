use serde_json::json;

use super::quorate;

#[test]
fn the_table_shows_phases_costs_and_replicas() {
    let table = quorate("plan -n 10000 -t 100").passed().stdout;
    for part in ["views among 301 members", "101 senders", "opening", "1,009,899", "replicas"] {
        assert!(table.contains(part), "{part} is not in {table}");
    }
    assert!(quorate("plan -n 21 --model sync").passed().stdout.contains("SyncBA among 21"));
}

#[test]
fn replicas_are_rounded_up() {
    let plan = quorate("plan -n 10000 -t 100 --members-per-process 300 --json").json();
    let last = plan["phases"].as_array().unwrap().last().unwrap();
    assert_eq!((&last["guess"], &last["width"]), (&json!(100), &plan["members"]["relayer"]));
    assert_eq!(plan["replicas"], json!({"quorum": 2, "relayer": 3, "party": 34}));
}

#[test]
fn the_prediction_is_close_above_what_the_simulator_counts() {
    for flags in ["", "--model sync --plan paper", "--model async", "--plan broadcast"] {
        let json = |command| quorate(&format!("{command} -n 600 -t 12 {flags} --json")).json();
        let predicted = json("plan")["messages"]["fault_free"].as_f64().unwrap();
        let counted = json("sim")["messages"]["dissemination"].as_f64().unwrap();
        assert!((0.9..=1.0).contains(&(counted / predicted)), "{flags}: {counted} of {predicted}");
    }
}
