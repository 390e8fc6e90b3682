//! A temporary folder that goes away however its user ends.
//!
//! A small process makes the folder, and removes it when its standard input closes. The parent and
//! all its children hold that pipe, so it closes when the last of them is gone.

use std::{
    ffi::OsString,
    io::{self, PipeWriter, Write},
    os::unix::ffi::{OsStrExt, OsStringExt},
    path::{Path, PathBuf},
    process::{ExitCode, Stdio},
};

use anyhow::Context;
use tokio::{
    io::{AsyncBufReadExt, BufReader},
    process::Child,
};

/// The folder, and the process that keeps it.
pub struct Scratch {
    path: PathBuf,
    keeper: Child,
    hold: PipeWriter,
}

impl Scratch {
    pub async fn new() -> anyhow::Result<Self> {
        let (held, hold) = io::pipe()?;
        let mut keeper =
            super::this_program()?.arg("scratch").stdin(held).stdout(Stdio::piped()).spawn()?;
        let mut path = Vec::new();
        if let Some(stdout) = keeper.stdout.take() {
            BufReader::new(stdout).read_until(0, &mut path).await?;
        }
        path.pop().context("a trial needs a temporary folder: set TMPDIR")?;
        Ok(Self { path: OsString::from_vec(path).into(), keeper, hold })
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    /// A stream for a child: the folder stays while the child has it.
    pub fn hold(&self) -> io::Result<Stdio> {
        Ok(self.hold.try_clone()?.into())
    }

    /// Waits until the folder is gone. Every child must have ended.
    pub async fn remove(self) {
        let Self { path, mut keeper, hold } = self;
        drop(hold);
        if !keeper.wait().await.is_ok_and(|status| status.success()) {
            std::fs::remove_dir_all(path).ok();
        }
    }
}

/// The keeper's side: the hidden command `quorate scratch`.
pub fn keep_scratch() -> anyhow::Result<ExitCode> {
    let folder = tempfile::Builder::new().prefix("quorate-trial-").tempdir()?;
    let mut stdout = io::stdout();
    stdout.write_all(&[folder.path().as_os_str().as_bytes(), &[0]].concat())?;
    stdout.flush()?;
    io::copy(&mut io::stdin(), &mut io::sink())?;
    folder.close()?;
    Ok(ExitCode::SUCCESS)
}
