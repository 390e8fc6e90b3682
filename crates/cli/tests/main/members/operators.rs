//! Changes among operators who share only files.

use std::{fs, process::Command};

use quorate_client::{Target, is_serving};
use quorate_config::{Credentials, Identity};
use serde_json::json;

use super::Operators;
use crate::{
    operators::walk_through::follow,
    support::{eventually, process},
};

const FOUR: [&str; 4] = ["alice", "bob", "carol", "dave"];

/// Whether Alice's party lets in the holder of `credentials`.
async fn admits(all: &Operators, credentials: &Credentials) -> bool {
    let access = all.open("alice").client(&Identity::Operator).unwrap();
    let credentials = Credentials { ca: access.credentials.ca.clone(), ..credentials.clone() };
    let target = Target::process(&access, process("party-0").unwrap());
    is_serving(target.channel(&credentials).unwrap()).await
}

#[tokio::test]
async fn the_page_adds_removes_rotates_and_revokes() {
    let all = Operators::found(&FOUR).await;
    for name in &FOUR[..3] {
        all.run(name, "propose ship-it yes").says(0, "");
    }
    let before =
        ["bob", "carol"].map(|it| all.open(it).credentials_of(&Identity::Operator).unwrap());
    for credentials in &before {
        assert!(admits(&all, credentials).await);
    }
    let page = include_str!("../../../../../docs/members.md");
    let erin = follow(page, &all.path(""), all.ports.first() + 128).await;

    all.runs("alice", "party-0", 2).await;
    let listed = all.run("alice", "members list --json").json();
    assert_eq!(
        (&listed["members"], &listed["quorum"]),
        (&json!([0, 2, 3, 4]), &json!([0, 2, 3, 4]))
    );
    let revoked = all.open("app").credentials_of(&Identity::Member(0)).unwrap();
    for credentials in before.iter().chain([&revoked]) {
        assert!(!admits(&all, credentials).await, "{credentials:?}");
    }
    for (folder, identity) in [("alice", Identity::Member(0)), ("carol", Identity::Operator)] {
        assert!(admits(&all, &all.open(folder).credentials_of(&identity).unwrap()).await);
    }
    assert_eq!(fs::read_dir(all.path("bob/secrets/sets")).unwrap().count(), 0);
    assert_eq!(fs::read_dir(all.path("carol/secrets/sets")).unwrap().count(), 1);

    all.run("alice", "members apply next.change alice.next carol.next dave.next")
        .says(2, "applied already: it began epoch 2");
    all.run("alice", "members draft bob/bob.card --out back.change").says(2, "is retired");

    // Without Dave, only the promoted and the rotated member make a quorum with Alice.
    let mut all = all;
    all.stop("dave");
    for name in ["alice", "carol", "erin"] {
        all.run(name, "propose after no").says(0, "");
    }
    all.run("carol", "decision after --wait --timeout 2m").says(0, "in epoch 2");

    all.run("carol", "backup saved").says(0, "2 decisions");
    all.stop("carol");
    all.run("new", "restore saved").says(0, "quorum-2     has a new store");
    assert_eq!(all.open("new").cluster().epoch(), 2);
    all.run("new", "members draft --remove 4 -t 0 --out restored.change").says(0, "Wrote");
    all.up("new");
    all.run("new", "log append --text back --member 2 --timeout 2m").says(0, "at index 1");
    drop(erin);
}

#[tokio::test]
async fn a_lost_store_and_a_lost_folder_are_mended_and_a_sleeper_catches_up() {
    let mut all = Operators::found(&FOUR).await;
    all.run("alice", "log append --text first --member 0 --timeout 2m").says(0, "at index 0");
    let rival = all.approved("rival", "--remove 3 -t 0", &FOUR[..3]);
    all.stop("dave");
    fs::remove_dir_all(all.path("dave/data")).unwrap();
    all.run("dave", "serve quorum --index 3").says(1, "store");
    all.up("dave");
    all.run("dave", "keygen --renew keys").says(0, "next card");
    let apply = all.approved("store", "dave/dave.card", &FOUR[..3]);
    let too_few = "members apply store.change store.alice store.bob store.bob";
    all.run("alice", too_few).says(2, "approvals of 3 members of the quorum, and this one has 2");
    all.run("alice", &format!("{too_few} rival.carol"))
        .says(2, "rival.carol: the approval is for another change");
    all.run("alice", &apply).says(0, "The hand-over is complete");
    all.run("bob", &rival).says(2, "the change is stale");
    all.runs("alice", "quorum-3", 1).await;

    // Bob sleeps through two changes, and the first replaces his own authority.
    all.run("bob", "members history").says(0, "Epoch 1");
    all.stop("bob");
    all.run("bob", "keygen --renew authority").says(0, "next card");
    all.change("authority", "bob/bob.card", &["alice", "carol", "dave"]);

    // Carol starts again from nothing, elsewhere. Until she does, only two of the next quorum run.
    all.run("alice", "members export public").says(0, "up to epoch 2");
    all.keygen("again", "--join public --name carol --members 2");
    all.run("again", "up").says(2, "quorate members prepare");
    let apply = all.approved("folder", "again/carol.card", &["alice", "dave"]) + " folder.carol";
    all.run("carol", "members history").says(0, "Epoch 2");
    let approve = "members approve folder.change --out folder.carol";
    all.run("carol", approve).says(2, "a card in your name that this folder did not make");
    all.run("carol", &format!("{approve} --replace-me")).says(0, "Approved for");
    let refused = all.run("alice", &apply);
    refused.says(1, "warning: 2 of the next quorum's 4 members").says(1, "Missing: members 1-2");
    assert_eq!(all.run("alice", "members status --json").json()["epoch"], 2);
    all.run("again", "members prepare folder.change").says(0, "in that epoch: 2");
    all.up("again");
    all.until("alice", &apply).await.says(0, "Missing: member 1");

    all.stop("carol");
    all.up("bob");
    all.runs("alice", "quorum-1", 3).await;
    all.stop("alice");
    all.run("bob", "log append --text last --member 1 --timeout 2m").says(0, "at index 1");
    all.run("again", "log read --count 2 --follow --timeout 2m").says(0, "first").says(0, "last");
}

/// A folder hears of a change from its own processes, a moment after `apply` has returned at
/// another. Here they never tell it.
#[tokio::test]
async fn commands_work_in_a_folder_that_has_yet_to_hear_of_a_change() {
    let mut all = Operators::found(&FOUR).await;
    for name in &FOUR[..3] {
        all.run(name, "propose early yes").says(0, "");
    }
    all.run("alice", "members export public").says(0, "up to epoch 0");
    all.keygen("erin", "--join public --name erin --members 4");
    all.run("dave", "keygen --renew authority").says(0, "next card");
    let apply = all.approved("first", "erin/erin.card dave/dave.card", &FOUR[..3]);
    all.run("erin", "members prepare first.change").says(0, "in that epoch: 1");
    all.up("erin");
    let unaware = |name: &str, copy: &str| {
        let copy = all.path(copy);
        assert!(
            Command::new("cp").arg("-a").args([&all.path(name), &copy]).status().unwrap().success()
        );
    };
    // Each command mends the folder that it runs in, so each gets its own.
    let cases = [
        ("erin", "decision early --wait --timeout 2m", "decided 1"),
        ("dave", "decision early --wait --timeout 2m", "decided 1"),
        ("erin", "log append --text b --member 4 --timeout 2m", "Appended 1 entry"),
        ("dave", "log append --text c --member 3 --timeout 2m", "Appended 1 entry"),
        ("dave", "members show second.change", "Epoch 2 has members 0-3"),
        ("dave", "members approve second.change --out late", "Approved for member 3"),
        ("dave", "members prepare second.change", "in that epoch: 2"),
    ];
    for (place, (name, ..)) in cases.iter().enumerate() {
        unaware(name, &format!("copy-{place}"));
    }
    all.run("alice", &apply).says(0, "The hand-over is complete");
    for process in all.open("alice").topology().all_processes() {
        all.runs("alice", &process.to_string(), 1).await;
    }
    all.run("alice", "members draft --remove 4 --out second.change").says(0, "Wrote");
    for (place, (_, line, shown)) in cases.iter().enumerate() {
        let copy = format!("copy-{place}");
        assert_eq!(all.open(&copy).cluster().epoch(), 0);
        all.run(&copy, line).says(0, shown);
        assert_eq!(all.open(&copy).cluster().epoch(), 1);
    }
}

#[tokio::test]
async fn one_that_slept_through_a_change_and_then_its_removal_is_told_of_both() {
    let mut all = Operators::found(&FOUR).await;
    let awake = ["alice", "carol", "dave"];
    all.stop("bob");
    all.run("dave", "keygen --renew authority").says(0, "next card");
    assert!(all.open("dave").has_next_card());
    all.change("renewal", "dave/dave.card", &awake);
    all.change("removal", "--remove 1 -t 0", &awake);
    let dave = all.open("dave");
    assert_eq!((dave.has_next_card(), dave.credentials_from_now_on().len()), (false, 1));

    all.up("bob");
    // The announcements may have ended by now. They begin again with each start.
    all.stop("alice");
    all.up("alice");
    eventually("both hand-overs", async || (all.open("bob").cluster().epoch() == 2).then_some(()))
        .await;
}
