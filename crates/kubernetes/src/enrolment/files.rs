//! The private files in which a pod keeps its keys.

use std::{
    fs::{self, File, OpenOptions},
    io::{ErrorKind, Write},
    os::unix::fs::OpenOptionsExt,
    path::Path,
};

use crate::{Error, archive::SecretBytes, error::in_file};

/// What the coordinator gave the pod.
pub(super) const GRANT: &str = "grant";

pub(super) fn read(file: &Path) -> Result<Option<SecretBytes>, Error> {
    match fs::read(file) {
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(None),
        other => other.map(|bytes| Some(bytes.into())).map_err(in_file(file)),
    }
}

/// Writes a private file durably, whole or not at all.
pub(super) fn keep(file: &Path, bytes: &[u8]) -> Result<(), Error> {
    let write = || {
        let draft = file.with_extension("new");
        let mut handle =
            OpenOptions::new().write(true).create(true).truncate(true).mode(0o600).open(&draft)?;
        handle.write_all(bytes)?;
        handle.sync_all()?;
        fs::rename(draft, file)?;
        File::open(file.with_file_name("."))?.sync_all()
    };
    write().map_err(in_file(file))
}
