//! Changes to a cluster from `init`, which has one authority and all keys.

use std::net::TcpStream;

use serde_json::json;

use super::Operators;
use crate::support::{eventually, process};

#[tokio::test]
async fn it_grows_loses_a_middle_member_and_shrinks() {
    let mut all = Operators::none();
    let port = all.next_port();
    // Two members to a process, so that what a process hosts grows and shrinks.
    all.run("c", &format!("init --keys own -n 5 --processes 7 --port {port}")).says(0, "Created");
    all.run("c", "identity --member 1 --out app").says(0, "member 1");
    all.up("c");
    all.until("c", "status").await;
    all.run("c", "propose first yes").says(0, "decided 1");

    all.change("grow", "-n 8 -t 2", &["c"]);
    all.run("c", "decision first --wait --member 7 --timeout 2m").says(0, "decided 1");
    all.run("app", "log append --text kept --timeout 2m").says(0, "at index 0");
    let retired = all.open("c").topology().address(process("quorum-3").unwrap());

    let draft = "--remove 3 --rekey 4 -n 5 -t 1 --revoke app/clients/member-1.pem --revoke c/secrets/quorum-2/tls.pem --revoke c/secrets/coordinator/tls.pem";
    let apply = all.approved("shrink", draft, &["c"]);
    let shown = all.run("c", "members show shrink.change shrink.c --json").json();
    assert_eq!((&shown["leaves"], &shown["rekeyed"]), (&json!([3, 6, 7]), &json!([4])));
    assert_eq!(
        (&shown["after"]["quorum"], &shown["approvals_missing"]),
        (&json!([0, 1, 2, 4]), &json!(0))
    );
    let applied = all.run("c", &format!("{apply} --json")).json();
    assert_eq!((&applied["epoch"], &applied["complete"]), (&json!(2), &json!(true)));

    all.runs("c", "quorum-2", 2).await;
    all.runs("c", "party-0", 2).await;
    all.run("app", "log append --text late --timeout 3s").says(1, "error");
    all.run("c", "log append --text fresh --member 1 --timeout 2m").says(0, "at index 1");
    all.run("c", "propose first no --member 3").says(1, "member 3 was removed");
    eventually("`up` to stop it", async || TcpStream::connect(&retired).err()).await;

    all.until("c", "propose between no").await.says(0, "in epoch 2");
    all.run("c", "members erase").says(0, "the keys of 5 members");
    all.run("c", "members erase").says(0, "Nothing here is retired");
    all.stop("c");
    all.up("c");
    all.until("c", "status").await.says(0, "7 of 7 processes");
    all.run("c", "propose second no --timeout 2m").says(0, "in epoch 2");
}

#[test]
fn other_clusters_refuse_with_the_reason() {
    let all = Operators::none();
    for (folder, flags, reason) in [
        ("dealt", "", "its keys were dealt"),
        ("async", "--model async", "`async` has no log"),
        ("sync", "--model sync -n 3 --keys own", "SyncBA has no log"),
    ] {
        all.run(folder, &format!("init {flags}")).says(0, "Created");
        all.run(folder, "members list").says(0, reason);
        for line in ["draft -n 5 --out x", "approve x --out y", "apply x y", "status", "erase"] {
            all.run(folder, &format!("members {line}")).says(2, reason);
        }
        all.run(folder, "keygen --renew keys").says(2, reason);
        all.run("new", &format!("keygen --join {folder} --name a --members 4 --host h"))
            .says(2, reason);
    }
    all.run("own", "init --keys own").says(0, "Created");
    all.run("own", "keygen --renew keys").says(2, "draft --rekey");
    all.run("own", "members draft -n 3 --out x").says(2, "");
    all.run("own", "members draft --revoke own/ca.pem --out x")
        .says(2, "own/ca.pem: the TLS certificate has no identity");
    all.run("own", "members draft -n 5 --out own/manifest.json").says(2, "holds something else");
    all.run("own", "serve party --index 4").says(2, "there is no party-4");
}
