//! `quorate members`, on real processes.

mod one_folder;
mod operators;

use std::{collections::BTreeMap, path::PathBuf};

use quorate_config::{Folder, PortBlock};
use tempfile::TempDir;

use crate::{
    operators::{Background, run_in},
    support::{Ran, eventually},
};

/// Enough for an operator with five processes of each role.
const PORTS_EACH: u16 = 16;
const MOST_OPERATORS: u16 = 12;

/// Operators' folders side by side, each named for its operator, and their `quorate up`.
pub struct Operators {
    running: BTreeMap<String, Background>,
    folders: u16,
    scratch: TempDir,
    ports: PortBlock,
}

impl Operators {
    /// No folder yet.
    pub fn none() -> Self {
        let ports = PortBlock::reserve((PORTS_EACH * MOST_OPERATORS).into()).unwrap();
        Self { running: BTreeMap::new(), folders: 0, scratch: TempDir::new().unwrap(), ports }
    }

    /// Assembles and starts a cluster in which each has the member of its place.
    pub async fn found(names: &[&str]) -> Self {
        let mut all = Self::none();
        for (member, name) in names.iter().enumerate() {
            all.keygen(name, &format!("--name {name} --members {member} -n {}", names.len()));
        }
        let cards: Vec<_> = names.iter().map(|name| format!("{name}/{name}.card")).collect();
        for name in names {
            all.run(name, &format!("assemble {}", cards.join(" "))).says(0, "Fingerprint");
            all.up(name);
        }
        all.until(names[0], "status").await;
        all
    }

    /// The first of some ports that no other folder has.
    pub fn next_port(&mut self) -> u16 {
        self.folders += 1;
        self.ports.first() + PORTS_EACH * (self.folders - 1)
    }

    /// Makes a new folder's keys.
    pub fn keygen(&mut self, folder: &str, flags: &str) {
        let port = self.next_port();
        self.run(folder, &format!("keygen --host 127.0.0.1 --port {port} {flags}"))
            .says(0, ".card");
    }

    /// Runs a line of arguments for one folder.
    pub fn run(&self, folder: &str, line: &str) -> Ran {
        run_in(self.scratch.path(), &format!("{line} --dir {folder}"))
    }

    /// The same, again and again until it succeeds.
    pub async fn until(&self, folder: &str, line: &str) -> Ran {
        eventually(line, async || Some(self.run(folder, line)).filter(|ran| ran.code == Some(0)))
            .await
    }

    pub fn up(&mut self, folder: &str) {
        let up = Background::start(self.scratch.path(), &format!("up --dir {folder}"));
        assert!(self.running.insert(folder.into(), up).is_none(), "{folder} is up already");
    }

    pub fn stop(&mut self, folder: &str) {
        self.running.remove(folder).unwrap();
    }

    /// Drafts the change `name` at the first of `approvers`, and has them all approve. Returns the
    /// line that applies it.
    pub fn approved(&self, name: &str, draft: &str, approvers: &[&str]) -> String {
        let mut apply = format!("members apply {name}.change");
        // One may have yet to hear of the last change.
        for approver in approvers {
            self.run(approver, "members history").says(0, "Epoch 0");
        }
        self.run(approvers[0], &format!("members draft {draft} --out {name}.change"))
            .says(0, "Wrote");
        for approver in approvers {
            let approve = format!("members approve {name}.change --out {name}.{approver}");
            self.run(approver, &approve).says(0, "Approved for");
            apply += &format!(" {name}.{approver}");
        }
        apply
    }

    /// The same, and the first of them applies it.
    pub fn change(&self, name: &str, draft: &str, approvers: &[&str]) {
        let apply = self.approved(name, draft, approvers);
        self.run(approvers[0], &apply).says(0, "The hand-over is complete");
    }

    /// Waits until `process` runs `epoch`, as `folder` sees it.
    pub async fn runs(&self, folder: &str, process: &str, epoch: u32) {
        let is_running = |it: &serde_json::Value| {
            it["name"] == process && it["epoch"] == epoch && it["phase"] == "running"
        };
        eventually(process, async || {
            let status = self.run(folder, "members status --json").stdout;
            let status: serde_json::Value = serde_json::from_str(&status).ok()?;
            status["processes"].as_array()?.iter().any(is_running).then_some(())
        })
        .await;
    }

    pub fn path(&self, file: &str) -> PathBuf {
        self.scratch.path().join(file)
    }

    pub fn open(&self, folder: &str) -> Folder {
        Folder::open(&self.path(folder)).unwrap()
    }
}
