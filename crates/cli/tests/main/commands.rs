//! The everyday commands, in the order in which a new user meets them.

use std::{
    fs,
    io::{BufRead, BufReader},
    process::{Child, Stdio},
};

use nix::sys::signal::Signal;
use quorate_config::PortBlock;
use tempfile::TempDir;

use crate::support::{Ran, eventually, quorate, run, signal};

/// Its children stop by themselves when it is killed.
struct Up(Child);

impl Drop for Up {
    fn drop(&mut self) {
        self.0.kill().ok();
        self.0.wait().ok();
    }
}

#[tokio::test]
async fn from_init_to_verify() {
    let (home, ports) = (TempDir::new().unwrap(), PortBlock::reserve(16).unwrap());
    // With no --dir at all, the folder is ./cluster.
    let at_home = |line: &str| {
        let mut command = quorate(line.split(' '));
        command.current_dir(home.path());
        command
    };
    let run = |line: &str| Ran::from(at_home(line).output().unwrap());
    run("status").says(2, "quorate init");
    run(&format!("init -n 5 -t 1 --processes 5 --port {}", ports.first())).says(0, "quorate up");
    run("init").says(2, "never overwritten");
    run("init -n 5 -t 1 --if-missing").says(0, "holds cluster");
    run("init -n 6 -t 1 --if-missing").says(2, "cannot change");
    run("status").says(1, "DOWN");
    run("propose early 1 --timeout 200ms").says(1, "Is this cluster running?");

    let mut up = Up(at_home("up").stdout(Stdio::piped()).spawn().unwrap());
    let mut lines = BufReader::new(up.0.stdout.take().unwrap()).lines().map(Result::unwrap);
    let table: Vec<_> = lines.by_ref().take_while(|line| !line.starts_with("Ready. ")).collect();
    run("up").says(1, "another `quorate up`");
    run("status").says(0, "5 of 5 processes are up");

    run("propose ship-it yes").says(0, "\"ship-it\" decided 1");
    run("propose ship-it yes").says(0, "decided 1");
    run("propose ship-it no").says(1, "proposed");
    run("propose ship-it maybe").says(2, "1 or yes");
    run("propose other 1 --member 4").says(1, "0 to 3");
    run("propose other 1 --member 5").says(2, "0 to 4");
    run("decision unheard-of").says(1, "not decided");

    let party = table.iter().find(|line| line.contains("party-0")).unwrap();
    signal(party.split_whitespace().nth(2).unwrap().parse().unwrap(), Signal::SIGKILL);
    assert!(lines.next().unwrap().contains("restarted after signal: 9"));

    run("identity --member 0 --out alice").says(0, "member-0.pem");
    assert!(!home.path().join("alice/secrets").exists());
    run("propose other 0 --dir alice").says(0, "Proposed 0");
    run("propose other 0 --dir alice --member 1").says(2, "no identity for");
    run("propose other 0 --member 1 --wait").says(0, "decided 0");
    let first = run("watch --count 1 --json --dir alice").json();
    assert_eq!(first["instance"], "ship-it");
    run(&format!("watch --count 1 --dir alice --cursor {}", first["cursor"].as_str().unwrap()))
        .says(0, "\"other\" decided 0");

    let decision = run("decision ship-it --wait --json --member 4");
    fs::write(home.path().join("decision.json"), &decision.says(0, "certificate").stdout).unwrap();
    signal(up.0.id(), Signal::SIGINT);
    assert!(eventually("the end of `up`", async || up.0.try_wait().unwrap()).await.success());
    run("status").says(1, "0 of 5 processes are up");

    run("verify decision.json").says(0, "verified");
    run("init --dir another").says(0, "Created");
    run("verify decision.json --manifest another/manifest.json").says(1, "NOT proved");
    run("verify cluster/manifest.json").says(2, "not a decision");
}

#[test]
fn completions_know_the_commands_and_their_values() {
    for shell in ["bash", "zsh", "fish"] {
        run(&format!("completions {shell}")).says(0, "propose").says(0, "crash-leaders");
    }
}
