//! `quorate plan`, `sim` and `sweep`, which open no socket.

mod plan;
mod sim;
mod sweep;

use std::{fs, process::Command};

use serde_json::Value;
use tempfile::TempDir;

/// A finished command, with the folder that it ran in.
struct Ran {
    code: Option<i32>,
    stdout: String,
    stderr: String,
    folder: TempDir,
}

fn quorate(arguments: &str) -> Ran {
    let folder = TempDir::new().unwrap();
    let mut command = Command::new(env!("CARGO_BIN_EXE_quorate"));
    let output = command.args(arguments.split_whitespace()).current_dir(&folder).output().unwrap();
    let [stdout, stderr] = [output.stdout, output.stderr].map(|s| String::from_utf8(s).unwrap());
    Ran { code: output.status.code(), stdout, stderr, folder }
}

impl Ran {
    #[track_caller]
    fn passed(self) -> Self {
        assert_eq!(self.code, Some(0), "{}{}", self.stdout, self.stderr);
        self
    }

    #[track_caller]
    fn json(self) -> Value {
        assert_eq!(self.stderr, "");
        serde_json::from_str(&self.passed().stdout).unwrap()
    }

    fn file(&self, name: &str) -> String {
        fs::read_to_string(self.folder.path().join(name)).unwrap()
    }
}

#[test]
fn impossible_requests_exit_2_with_the_way_out_and_write_nothing() {
    for (arguments, advice) in [
        ("plan -n 9 -t 3", "t < n/3, so 9 members cannot tolerate t = 3: use t = 2, or n = 10"),
        ("plan -n 0", "use n = 1"),
        ("plan --members-per-process 0", "--members-per-process"),
        ("sim -n 9 -t 3 --json", "use t = 2, or n = 10"),
        ("sim -n 20 -t 10 --model sync", "t < n/2"),
        ("sim -n 10 -t 2 -f 3 --report run.html", "use f = 2, or t = 3"),
        ("sim --schedule coin-chaser", "--model async"),
        ("sim --adversary gremlin", "crash-leaders"),
        ("sim --keys own --model async", "dealt"),
        ("sim --changes 1", "its keys were dealt"),
        ("sim --changes 1 --model async", "`async` has no log"),
        ("sim --runs 0", "--runs"),
        ("sim --value-bytes 1048577", "at most 1048576 bytes"),
        ("sim --inputs ones --value-bytes 0", "use same, distinct or mixed"),
        ("sim -n 400 --inputs distinct --value-bytes 1", "cannot each have 1 bytes"),
        ("sim -n 5 -t 2 --model sync --value-bytes 8", "SyncBA agrees on one bit"),
        ("sweep -n 9 -t 3,4", "use t = 2, or n = 10"),
        ("sweep -n 9..4", "rising range"),
        ("sweep -n max", "give numbers"),
        ("sweep -n 1..5000 -t 0..5000", "fewer values"),
        ("sweep -n 4 --csv out --report out", "the same file"),
        ("sweep -f 1", "--parties"),
        ("sweep --inputs ones", "--parties"),
        ("sweep --value-bytes 8", "--parties"),
        ("sweep --schedule random", "add -n"),
    ] {
        let ran = quorate(arguments);
        assert_eq!((ran.code, &*ran.stdout), (Some(2), ""), "{arguments}");
        assert!(ran.stderr.contains(advice), "{arguments}: {}", ran.stderr);
        assert_eq!(fs::read_dir(&ran.folder).unwrap().count(), 0, "{arguments}");
    }
}
