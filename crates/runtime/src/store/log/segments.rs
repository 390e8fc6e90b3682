//! The files that hold blocks end to end, and which of them retention lets go.

use std::{
    collections::{BTreeMap, BTreeSet},
    fs::{self, File},
    io::{self, ErrorKind},
    mem,
    os::unix::fs::{FileExt, MetadataExt},
    path::{Path, PathBuf},
    time::Duration,
};

use quorate_config::Retention;
use quorate_protocol::log::Block;
use redb::{ReadTransaction, ReadableTable, WriteTransaction};

use super::tables::{BLOCKS, CANDIDATES, Location, SEGMENTS, Segment, pinned_segment};
use crate::store::{
    error::Fault,
    open::sync_parent,
    schema::{self, META},
};

/// A segment is closed at this part of what is retained, so that retention is about that exact.
const PARTS: u32 = 8;
const MOST_BYTES: u64 = 64 << 20;
/// Its rows are deleted in one commit.
const MOST_ROWS: u64 = 8192;
/// About what a row takes in the store. Retention counts it, or small blocks would get around that.
const ROW_BYTES: u64 = 256;
/// How much of the log's end stays in the page cache, for those who follow it.
const CACHED_BYTES: u64 = Block::MAX_BYTES as u64;

pub(in crate::store) struct Segments {
    folder: PathBuf,
    retention: Retention,
    kept: BTreeMap<u64, Segment>,
    /// Never used twice in a run, so that no reader finds another file under a name that it knows.
    next_number: u64,
    /// The first segment that holds a candidate. It and all later ones must stay.
    pub(super) candidates_from: Option<u64>,
    /// The same for the blocks that the engine has pinned.
    pub(super) pinned_from: Option<u64>,
    /// The one that is being written.
    open: Option<(u64, File)>,
    changed: BTreeSet<u64>,
    dropped: Vec<u64>,
}

pub(super) fn folder_beside(store: &Path) -> PathBuf {
    store.with_file_name("log")
}

fn path(folder: &Path, number: u64) -> PathBuf {
    folder.join(format!("{number:010}.blocks"))
}

/// The bytes must be a block that is true to its header.
pub(super) fn read(folder: &Path, location: Location) -> Result<Block, Fault> {
    let (file, mut bytes) = (path(folder, location.segment), vec![0; location.length as usize]);
    match File::open(&file).and_then(|it| it.read_exact_at(&mut bytes, location.offset)) {
        Err(error) if error.kind() == ErrorKind::NotFound => Err(missing(&file)),
        Err(error) => Err(error.into()),
        Ok(()) => Block::decode(bytes)
            .ok_or_else(|| Fault::damaged(format!("a block in {} is corrupt", file.display()))),
    }
}

/// Old blocks are seldom read, and pages that were just freed are the cheapest to write to.
fn forget_pages(file: &File, bytes: u64) {
    #[cfg(target_os = "linux")]
    if let Ok(bytes @ 1..) = bytes.try_into() {
        use nix::fcntl::{PosixFadviseAdvice::POSIX_FADV_DONTNEED, posix_fadvise};
        let _ = posix_fadvise(file, 0, bytes, POSIX_FADV_DONTNEED);
    }
}

fn missing(file: &Path) -> Fault {
    Fault::damaged(format!("{} is missing or cut short", file.display()))
}

impl Segment {
    fn bytes(&self) -> u64 {
        self.length + self.rows * ROW_BYTES
    }
}

impl Segments {
    /// Checks that the store's segments are there, and deletes any that it does not know.
    pub fn open(
        store: &Path,
        retention: Retention,
        transaction: &ReadTransaction,
    ) -> Result<Self, Fault> {
        let (folder, mut kept, mut pins) = (folder_beside(store), BTreeMap::new(), Vec::new());
        for row in transaction.open_table(SEGMENTS)?.iter()? {
            let (number, segment) = row?;
            let segment: Segment = schema::decode(segment.value())?;
            let file = path(&folder, number.value());
            match fs::metadata(&file) {
                Err(error) if error.kind() != ErrorKind::NotFound => return Err(error.into()),
                Ok(found) if found.len() >= segment.length => kept.insert(number.value(), segment),
                _ => return Err(missing(&file)),
            };
        }
        for row in transaction.open_table(CANDIDATES)?.iter()? {
            pins.push(schema::decode::<Location>(row?.1.value())?.segment);
        }
        let pinned_from =
            pinned_segment(&transaction.open_table(META)?, &transaction.open_table(BLOCKS)?)?;
        let (next_number, candidates_from) =
            (kept.keys().next_back().map_or(0, |last| last + 1), pins.into_iter().min());
        let (open, changed, dropped) = Default::default();
        Ok(Self {
            folder,
            retention,
            kept,
            next_number,
            candidates_from,
            pinned_from,
            open,
            changed,
            dropped,
        })
    }

    /// Deletes the files that a crash has left, or an earlier store.
    pub fn delete_unknown_files(&self) -> io::Result<()> {
        for file in fs::read_dir(&self.folder).into_iter().flatten() {
            let file = file?.path();
            let number = file.file_stem().and_then(|stem| stem.to_str()?.parse().ok());
            if number
                .is_some_and(|it| file == path(&self.folder, it) && !self.kept.contains_key(&it))
            {
                fs::remove_file(file)?;
            }
        }
        Ok(())
    }

    /// What the kept blocks take on the disk.
    pub fn bytes(&self) -> u64 {
        self.kept.values().map(Segment::bytes).sum()
    }

    /// The oldest segment, if retention wants it gone.
    pub fn expired(&self, now: Duration) -> Option<u64> {
        let (&number, oldest) = self.kept.first_key_value()?;
        let Retention { retain_bytes, retain_for } = self.retention;
        let age = now.saturating_sub(Duration::from_millis(oldest.written.1));
        let is_due = (retain_bytes > 0 && self.bytes() > retain_bytes)
            || retain_for.is_some_and(|longest| age >= longest);
        let mut needed = self.candidates_from.into_iter().chain(self.pinned_from);
        (is_due && needed.all(|first| number < first)).then_some(number)
    }

    /// Writes `block` after the last. It is durable once [`Self::save`] has returned.
    pub(super) fn append(&mut self, block: &Block, now: Duration) -> Result<Location, Fault> {
        let (bytes, now_ms) = (block.as_bytes(), now.as_millis() as u64);
        let last = self.kept.last_key_value().filter(|(_, last)| self.has_room(last, now));
        let number = last.map_or(self.next_number, |(number, _)| *number);
        if self.open.as_ref().is_none_or(|(open, _)| *open != number) {
            self.sync()?;
            self.open = Some((number, self.open_for_writing(number)?));
        }
        self.next_number = self.next_number.max(number + 1);
        let new = Segment { written: (now_ms, now_ms), ..Segment::default() };
        let segment = self.kept.entry(number).or_insert(new);
        let location =
            Location { segment: number, offset: segment.length, length: bytes.len() as u32 };
        self.open.iter().try_for_each(|(_, file)| file.write_all_at(bytes, location.offset))?;
        (segment.length, segment.written.1) = (segment.length + bytes.len() as u64, now_ms);
        self.changed.insert(number);
        self.candidates_from.get_or_insert(number);
        Ok(location)
    }

    pub(super) fn count_rows(&mut self, number: u64, rows: u64, now: Duration) {
        if let Some(segment) = self.kept.get_mut(&number) {
            (segment.rows, segment.written.1) = (segment.rows + rows, now.as_millis() as u64);
            self.changed.insert(number);
        }
    }

    /// Lets go of every segment up to `last`. Their files stay until [`Self::delete_dropped`].
    pub(super) fn drop_through(&mut self, last: u64) {
        self.dropped.extend(self.kept.extract_if(..=last, |_, _| true).map(|(number, _)| number));
        self.open.take_if(|(open, _)| *open <= last);
    }

    /// Syncs what was appended, and has `transaction` say what there now is.
    pub(super) fn save(
        &mut self,
        transaction: &WriteTransaction,
        has_appended: bool,
    ) -> Result<(), Fault> {
        if has_appended {
            self.sync()?;
        }
        let mut table = transaction.open_table(SEGMENTS)?;
        for number in mem::take(&mut self.changed).iter().chain(&self.dropped) {
            match self.kept.get(number) {
                Some(segment) => table.insert(number, &*schema::encode(segment)?)?,
                None => table.remove(number)?,
            };
        }
        Ok(())
    }

    /// Call it once no new reader can learn of them.
    pub fn delete_dropped(&mut self) -> io::Result<()> {
        self.dropped.drain(..).try_for_each(|it| match fs::remove_file(path(&self.folder, it)) {
            Err(error) if error.kind() != ErrorKind::NotFound => Err(error),
            _ => Ok(()),
        })
    }

    fn has_room(&self, segment: &Segment, now: Duration) -> bool {
        let Retention { retain_bytes, retain_for } = self.retention;
        let age = now.saturating_sub(Duration::from_millis(segment.written.0));
        segment.length < MOST_BYTES
            && segment.rows < MOST_ROWS
            && (retain_bytes == 0 || segment.bytes() < retain_bytes / u64::from(PARTS))
            && retain_for.is_none_or(|longest| age < longest / PARTS)
    }

    fn open_for_writing(&self, number: u64) -> Result<File, Fault> {
        let (file, is_new) = (path(&self.folder, number), !self.kept.contains_key(&number));
        if is_new {
            fs::create_dir_all(&self.folder)?;
            File::create(&file)?;
            [&self.folder, &file].into_iter().try_for_each(|made| sync_parent(made))?;
        }
        File::options().write(true).open(&file).map_err(|error| match error.kind() {
            ErrorKind::NotFound => missing(&file),
            _ => error.into(),
        })
    }

    /// A vote must not vouch for a block in a file that has been deleted under this process.
    fn sync(&self) -> Result<(), Fault> {
        let Some((number, file)) = &self.open else { return Ok(()) };
        file.sync_data()?;
        let metadata = file.metadata()?;
        forget_pages(file, metadata.len().saturating_sub(CACHED_BYTES));
        if metadata.nlink() == 0 { Err(missing(&path(&self.folder, *number))) } else { Ok(()) }
    }
}
