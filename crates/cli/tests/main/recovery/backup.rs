//! `quorate backup` and `quorate restore`.

use std::{fs, os::unix::fs::PermissionsExt};

use super::{decide, store};
use crate::{
    probe::holds,
    support::{Layout, LocalCluster},
};

#[tokio::test]
async fn a_cluster_that_is_lost_whole_comes_back_with_its_decisions() {
    let mut cluster = Layout::new(4, 1).start().await;
    decide(&cluster, "many", 4, 4).await;
    let decided = cluster.run("propose ship-it yes --json").json();
    holds(&cluster, 0, 5).await;
    let append =
        async |cluster: &LocalCluster| cluster.member(0).log().append("entry").await.unwrap();
    assert_eq!(append(&cluster).await, 0);
    let path = cluster.scratch().join("backup");
    let [backup, restore] = ["backup", "restore"].map(|verb| format!("{verb} {}", path.display()));
    cluster.run(&backup).says(0, "Backed up 5 decisions");
    cluster.run(&backup).says(2, "not an empty folder");
    cluster.run(&format!("verify {}/decisions.jsonl", path.display())).says(0, "ship-it");
    let key = fs::metadata(path.join("folder/secrets/quorum-0/keys.bin")).unwrap();
    assert_eq!(key.permissions().mode() & 0o077, 0);
    cluster.run(&restore).says(0, "No store was missing");

    cluster.names().iter().for_each(|name| cluster.kill(name));
    fs::remove_dir_all(cluster.folder.path()).unwrap();
    cluster.run(&restore).says(0, "quorum-3     has a new store, with 5 decisions");
    cluster.start_all().await;
    assert_eq!(cluster.run("propose ship-it no --json").json(), decided);
    holds(&cluster, 3, 5).await;
    cluster.run("propose next no").says(0, "decided 0");
    assert_eq!(append(&cluster).await, 1, "an index was given out again");

    // One lost store, which its peers have marks of.
    cluster.terminate("quorum-1").await;
    fs::remove_file(store(&cluster, "quorum-1")).unwrap();
    cluster.run(&restore).says(0, "quorum-0     keeps").says(0, "quorum-1     has a new store");
    cluster.start("quorum-1").await;
    cluster.kill("quorum-2");
    cluster.run("propose last yes").says(0, "decided 1");
}

#[tokio::test]
async fn a_backup_that_is_damaged_or_foreign_restores_nothing() {
    let cluster = Layout::new(1, 0).start().await;
    decide(&cluster, "two", 2, 2).await;
    let path = cluster.scratch().join("backup");
    cluster.run(&format!("backup {}", path.display())).says(0, "2 decisions");
    let (other, restore) =
        (Layout::new(1, 0).create(|_| {}), format!("restore {}", path.display()));
    other.run(&restore).says(2, "the backup is of cluster");
    assert!(!store(&other, "quorum-0").exists());

    fs::remove_dir_all(other.folder.path()).unwrap();
    let file = path.join("decisions.jsonl");
    let whole = fs::read_to_string(&file).unwrap();
    for (text, words) in [
        (whole.lines().next().unwrap(), "has 1 of its 2 decisions"),
        (&whole[..whole.len() - 9], "decision 2"),
        (&whole.replace("two-0", "forged"), "is not the statement"),
    ] {
        fs::write(&file, text).unwrap();
        other.run(&restore).says(2, words);
    }
    fs::write(&file, whole).unwrap();
    fs::remove_file(path.join("backup.json")).unwrap();
    other.run(&restore).says(2, "not a whole backup");
    assert!(!other.folder.path().exists());
}
