//! What can be wrong with a store, and what to do about it.

use std::{
    fmt,
    io::{self, ErrorKind},
    path::PathBuf,
};

use quorate_protocol::Role;

/// A store that the process must not go on with.
#[derive(Debug)]
pub struct StoreError {
    pub(super) place: Place,
    pub(super) fault: Fault,
}

/// Where a store is, and whose.
#[derive(Clone, Debug)]
pub(super) struct Place {
    pub file: PathBuf,
    pub marker: Option<PathBuf>,
    pub role: Role,
    pub is_changeable: bool,
}

#[derive(Debug)]
pub(super) enum Fault {
    Full(io::Error),
    Damaged(String),
    Missing,
    /// What was done to the file while it was open.
    Changed(&'static str),
    /// Who holds a mark that the store cannot account for.
    Behind(String),
    /// Whose it is, and whose it should be.
    Foreign(String, String),
    /// The epoch that it has worked in, and the latest that the process knows of.
    Ahead(u32, u32),
    /// A backup of this epoch lacks decisions of those before.
    Incomplete(u32),
    Version(u32),
    InUse,
    Io(io::Error),
}

impl Place {
    pub fn blame(&self, fault: Fault) -> StoreError {
        StoreError { place: self.clone(), fault }
    }
}

impl Fault {
    pub fn damaged(reason: impl ToString) -> Self {
        Self::Damaged(reason.to_string())
    }
}

impl<E: Into<redb::Error>> From<E> for Fault {
    fn from(error: E) -> Self {
        match error.into() {
            redb::Error::DatabaseAlreadyOpen => Self::InUse,
            redb::Error::Io(error) => match error.kind() {
                ErrorKind::StorageFull | ErrorKind::QuotaExceeded | ErrorKind::FileTooLarge => {
                    Self::Full(error)
                }
                ErrorKind::InvalidData | ErrorKind::UnexpectedEof => Self::damaged(error),
                _ => Self::Io(error),
            },
            error @ (redb::Error::PreviousIo | redb::Error::DatabaseClosed) => {
                Self::Io(io::Error::other(error))
            }
            error => Self::damaged(error),
        }
    }
}

impl StoreError {
    fn advise_on_loss(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.place.role != Role::Quorum {
            return formatter
                .write_str("Delete it and start again: a party catches up from the quorum");
        }
        if self.place.is_changeable {
            return formatter.write_str(
                "Without its votes this member could sign against itself. Put the store back, but never an \
                 older copy. If it is lost for good, delete what is left of it and give the member new keys: \
                 see docs/members.md",
            );
        }
        formatter.write_str(
            "Without its votes this member could sign against itself. Put the store back, but never an \
             older copy. If it is lost for good, count the member as faulty in every open instance, and ",
        )?;
        match &self.place.marker {
            Some(marker) => {
                write!(formatter, "delete the store and {} to start empty", marker.display())
            }
            None => formatter.write_str("follow \"A lost store\" in docs/operations.md"),
        }
    }
}

impl fmt::Display for StoreError {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let file = self.place.file.display();
        match &self.fault {
            Fault::Full(error) => write!(
                formatter,
                "the disk that holds {file} is full: {error}. Free some space or grow the volume, and \
                 start again. Keep the store: nothing that was promised is lost"
            ),
            Fault::Damaged(reason) => {
                write!(formatter, "the store {file} is damaged: {reason}. ")?;
                self.advise_on_loss(formatter)
            }
            Fault::Missing => {
                write!(
                    formatter,
                    "the store {file} is missing, but this process has run before. "
                )?;
                self.advise_on_loss(formatter)
            }
            Fault::Changed(change) => {
                write!(formatter, "the store {file} was {change} while this process ran. ")?;
                self.advise_on_loss(formatter)
            }
            Fault::Behind(holder) => {
                write!(
                    formatter,
                    "the store {file} is an older copy, or another copy of this process has run: \
                     {holder} holds a mark of votes that it lacks. "
                )?;
                self.advise_on_loss(formatter)
            }
            Fault::Foreign(found, wanted) => write!(
                formatter,
                "the store {file} belongs to {found}, not to {wanted}. Move it away, and put this \
                 process's own store there if it has had one"
            ),
            Fault::Ahead(found, known) => write!(
                formatter,
                "the store {file} has worked in epoch {found}, but the history ends at epoch {known}. \
                 Keep the store, and bring the history up to date with `quorate members history`"
            ),
            Fault::Incomplete(epoch) => write!(
                formatter,
                "cannot make the store {file}: the backup lacks decisions from before epoch {epoch}. \
                 Use one from a party that had caught up"
            ),
            Fault::Version(version) => write!(
                formatter,
                "the store {file} has format version {version}, and this release reads up to version {}. \
                 Run the release that wrote it",
                super::VERSION
            ),
            Fault::InUse => write!(
                formatter,
                "the store {file} is open in another process. Stop that one first"
            ),
            Fault::Io(error) => write!(
                formatter,
                "cannot use the store {file}: {error}. Check the disk and the folder's permissions, and start again"
            ),
        }
    }
}

impl std::error::Error for StoreError {}

impl From<StoreError> for tonic::Status {
    fn from(error: StoreError) -> Self {
        tracing::error!("{error}");
        Self::unavailable("this process cannot read its store")
    }
}
