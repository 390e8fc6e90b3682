//! The files that operators send each other.

use std::{
    collections::BTreeMap,
    fmt::Display,
    fs,
    path::{Path, PathBuf},
    sync::Arc,
};

use quorate_config::{Approvals, Card, ChangeFile, ConfigError, Labelled};
use quorate_protocol::{Approval, ChangeError, Cluster, MemberId};
use quorate_report::text::printable;

use crate::exit::Usage;

/// Reads a file with `parse`, and names it in an error.
pub fn read<T>(
    path: &Path,
    parse: impl FnOnce(&[u8]) -> Result<T, ConfigError>,
) -> Result<T, Usage> {
    let bytes = fs::read(path).map_err(|error| unusable(path, error))?;
    parse(&bytes).map_err(|error| blame(path, error))
}

/// Names the file that `error` is about, and says what to do if the folder is behind it.
pub fn blame(path: &Path, error: ConfigError) -> Usage {
    let advice = match error {
        ConfigError::Change(ChangeError::Early { .. }) => ": see `quorate members history`",
        ConfigError::Change(ChangeError::Stale { .. }) => ": draft it again",
        _ => "",
    };
    unusable(path, format_args!("{error}{advice}"))
}

fn unusable(path: &Path, reason: impl Display) -> Usage {
    Usage(printable(&format!("{}: {reason}", path.display())))
}

/// The cards in all the files.
pub fn read_cards(paths: &[PathBuf]) -> Result<Vec<Labelled>, Usage> {
    let mut all = Vec::new();
    for path in paths {
        let (file, cards) = (printable(&path.display().to_string()), read(path, Card::find_all)?);
        let is_alone = cards.len() == 1;
        let label = |card: &Card| match is_alone {
            true => file.clone(),
            false => format!("{file} ({:.32})", printable(&card.contents.offer.name)),
        };
        all.extend(cards.into_iter().map(|card| (label(&card), card)));
    }
    Ok(all)
}

/// The approvals in all the files, by member, if all hold for the change in the epoch of `cluster`.
pub fn read_approvals(
    paths: &[PathBuf],
    cluster: &Arc<Cluster>,
    file: &ChangeFile,
) -> Result<BTreeMap<MemberId, Approval>, Usage> {
    let mut all = BTreeMap::new();
    for path in paths {
        for approvals in read(path, Approvals::find_all)? {
            let verified = approvals.verify(cluster, &file.change).map_err(|it| blame(path, it))?;
            all.extend(verified.into_iter().map(|approval| (approval.member, approval)));
        }
    }
    Ok(all)
}

/// Writes a file. One that is there is replaced only if it `is_alike`, so a slip costs no other.
pub fn write(path: &Path, text: &str, is_alike: impl Fn(&[u8]) -> bool) -> Result<(), Usage> {
    if path.is_file() && !fs::read(path).is_ok_and(|old| old.is_empty() || is_alike(&old)) {
        return Err(unusable(path, "it holds something else: name another --out"));
    }
    fs::write(path, text).map_err(|error| unusable(path, error))
}
