//! `docs/own-keys.md`, as it is written.

use std::{path::Path, process::Command};

use quorate_config::PortBlock;
use tempfile::TempDir;

use super::{Background, run_in};
use crate::support::{Ran, eventually};

const PAGE: &str = include_str!("../../../../../docs/own-keys.md");

/// Each command of the page, with the lines that it shows of the output.
fn steps(page: &'static str) -> Vec<(&'static str, Vec<&'static str>)> {
    let blocks = page.split("```console\n").skip(1).map(|rest| rest.split_once("```").unwrap().0);
    let mut steps: Vec<(_, Vec<_>)> = Vec::new();
    for line in blocks.flat_map(str::lines) {
        match line.strip_prefix("$ ") {
            Some(command) => steps.push((command, Vec::new())),
            None => steps.last_mut().unwrap().1.push(line),
        }
    }
    steps
}

fn shell(folder: &Path, line: &str) -> Ran {
    let script = format!("quorate() {{ \"$0\" \"$@\"; }}; {line}");
    let mut command = Command::new("bash");
    command.args(["-o", "pipefail", "-c", &script, env!("CARGO_BIN_EXE_quorate")]);
    command.env_clear().envs(std::env::var_os("PATH").map(|path| ("PATH", path)));
    command.current_dir(folder).output().unwrap().into()
}

/// Runs a page's commands in `folder`, with each operator's ports moved to three from `first_port`
/// on. Returns what they leave running.
pub async fn follow(page: &'static str, folder: &Path, first_port: u16) -> Vec<Background> {
    let mut running = Vec::new();
    for (command, shown) in steps(page) {
        let command = (0..5).fold(command.to_owned(), |command, place| {
            let free = format!("--port {}", first_port + 3 * place);
            command.replace(&format!("--port {}", 7410 + 10 * place), &free)
        });
        if let Some(line) = command.strip_suffix(" &") {
            running.push(Background::start(folder, line.trim_start_matches("quorate ")));
            continue;
        }
        let pieces = || shown.iter().flat_map(|line| line.split('…'));
        // A reader repeats these until they show what the page waits for.
        let may_wait = [" status ", " members list "].iter().any(|it| command.contains(it));
        let is_settled =
            |ran: &Ran| ran.code == Some(0) && pieces().all(|it| ran.stdout.contains(it));
        let attempt =
            async || Some(shell(folder, &command)).filter(|ran| !may_wait || is_settled(ran));
        let ran = eventually(&command, attempt).await;
        let is_shown = |piece| ran.stdout.contains(piece) || ran.stderr.contains(piece);
        let is_as_shown = ran.code == Some(0) && pieces().all(is_shown);
        assert!(is_as_shown, "{ran:#?}\n`{command}` should succeed, and show {shown:?}");
    }
    running
}

#[tokio::test]
async fn four_operators_decide_a_bit_bytes_and_an_entry() {
    let (scratch, ports) = (TempDir::new().unwrap(), PortBlock::reserve(12).unwrap());
    let folder = scratch.path();
    let mut running = follow(PAGE, folder, ports.first()).await;
    assert_eq!(running.len(), 4);

    // What the page leaves out: clients' folders, reading at another's party, and a lost folder.
    let run = |line: &str| run_in(folder, line);
    run("identity --member 1 --out app --dir bob").says(0, "member 1");
    run("log append --text more --dir app").says(0, "at index 1");
    run("decision ship-it --wait --member 3 --dir alice").says(0, "decided 1");
    run("log append --text no --member 3 --dir alice").says(2, "only dave can act for member 3");
    run("decision release --wait --dir dave").says(0, "v2.4.1");
    run("backup saved --dir dave").says(0, "2 decisions of member 3");
    running.pop();
    run("status --dir alice").says(1, "6 of 8 processes are up");
    run("restore saved --dir new").says(0, "quorum-3     has a new store");
    running.push(Background::start(folder, "up --dir new"));
    run("log append --text back --member 3 --dir new --timeout 2m").says(0, "at index 2");
}
