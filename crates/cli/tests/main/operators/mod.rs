//! Operators who share only their cards.

mod authorities;
pub mod walk_through;

use std::{
    path::Path,
    process::{Child, Stdio},
};

use nix::sys::signal::Signal;
use quorate_config::{Folder, PortBlock};
use tempfile::TempDir;

use crate::support::{Ran, eventually, quorate, signal};

const NAMES: [&str; 4] = ["alice", "bob", "carol", "dave"];
const PORTS_EACH: u16 = 8;

/// A process that stops with the test.
pub struct Background(Child);

impl Background {
    pub fn start(folder: &Path, line: &str) -> Self {
        let mut command = quorate(line.split_whitespace());
        command.current_dir(folder).stdin(Stdio::piped()).stdout(Stdio::null());
        Self(command.spawn().unwrap())
    }
}

impl Drop for Background {
    fn drop(&mut self) {
        signal(self.0.id(), Signal::SIGTERM);
        self.0.wait().ok();
    }
}

pub fn run_in(folder: &Path, line: &str) -> Ran {
    quorate(line.split_whitespace()).current_dir(folder).output().unwrap().into()
}

/// The four operators' folders, with these members and flags. Nothing runs yet.
fn assembled(members: [&str; 4], flags: &str) -> ([Folder; 4], TempDir, PortBlock) {
    let scratch = TempDir::new().unwrap();
    let ports = PortBlock::reserve(4 * u32::from(PORTS_EACH)).unwrap();
    for ((name, members), place) in NAMES.iter().zip(members).zip(0..) {
        let port = ports.first() + PORTS_EACH * place;
        let own = format!("--name {name} --members {members} --host 127.0.0.1 --port {port}");
        run_in(scratch.path(), &format!("keygen --dir {name} {own} {flags}")).says(0, ".card");
    }
    let cards = NAMES.map(|name| format!("{name}/{name}.card")).join(" ");
    let folders = NAMES.map(|name| {
        run_in(scratch.path(), &format!("assemble --dir {name} {cards}")).says(0, "Fingerprint");
        Folder::open(&scratch.path().join(name)).unwrap()
    });
    (folders, scratch, ports)
}

#[tokio::test]
async fn operators_with_scattered_members_relay_to_those_outside_the_quorum() {
    let flags = "-n 24 -t 2 --plan paper --members-per-process 16";
    let (_, scratch, _ports) = assembled(["0-1,7-9", "2-3,10-14", "4-6", "15-23"], flags);
    let run = |line: &str| run_in(scratch.path(), line);
    let _running = NAMES.map(|name| Background::start(scratch.path(), &format!("up --dir {name}")));
    let all_up = async || Some(run("status --dir dave")).filter(|ran| ran.code == Some(0));
    eventually("all processes", all_up).await.says(0, "relayer-0");

    run("propose far yes --dir dave").says(2, "none of your members is in the quorum");
    // Carol's three members are t + 1.
    run("propose far yes --wait --timeout 2m --dir carol").says(0, "decided 1");
    run("decision far --wait --member 23 --timeout 2m --dir dave").says(0, "decided 1");
    run("log append --text out --member 20 --timeout 2m --dir dave").says(0, "at index 0");
    run("log read --count 1 --follow --member 9 --timeout 2m --dir alice").says(0, "member 20");
    run("evidence --dir dave").says(0, "No evidence at 3 quorum processes");
}

#[test]
fn keygen_and_assemble_say_what_is_wrong() {
    let scratch = TempDir::new().unwrap();
    let run = |line: &str| run_in(scratch.path(), line);
    let keygen = |flags: &str| run(&format!("keygen --host 127.0.0.1 {flags}"));
    keygen("--name a --members 0 --model async").says(2, "coin");
    keygen("--name a --members 2-4").says(2, "a has member 4, but the last is 3");
    keygen("--name ../a --members 0").says(2, "is no name for an operator");
    keygen("--name a --members 0-1 --port 65535").says(2, "a port from 1 to 65535");
    assert!(!scratch.path().join("cluster").exists());

    keygen("--dir a --name a --members 2,0-1").says(0, "members 0-2");
    keygen("--dir a --name a --members 0").says(2, "never overwritten");
    keygen("--dir b --name b --members 3 --port 7500").says(0, "b/b.card");
    run("up --dir a").says(2, "quorate assemble");
    run("assemble --dir a a/a.card").says(2, "no operator has member 3");
    run("assemble --dir a a/a.card b/ca.pem").says(2, "b/ca.pem: not a card");
    let assembled = run("assemble --dir a a/a.card b/b.card");
    assembled.says(0, "warning: a holds 3 of the quorum's 4 members");
    assert!(!assembled.stderr.contains("b holds"));
    run("serve coordinator --dir a").says(2, "no coordinator");
    run("serve party --index 3 --dir a").says(2, "cannot vouch for the party of member 3");
    run("identity --member 3 --dir a").says(2, "cannot vouch for the client of member 3");
}
