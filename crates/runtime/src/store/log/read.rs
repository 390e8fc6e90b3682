//! Reading the log: for the engine, and from any thread for clients.

use std::{collections::BTreeMap, path::Path};

use bytes::Bytes;
use quorate_engine::{LogDisk, Placed};
use quorate_protocol::{
    Certificate, Digest, MemberId,
    log::{Block, CertifiedBlock, CertifiedHeader, Run, Tip, WriterId},
};
use redb::{ReadTransaction, ReadableTable};
use tokio::sync::watch;

use super::{
    segments,
    tables::{APPENDED, BLOCKS, CANDIDATES, HORIZON, KNOWN_FROM, Location, PIN, Row, WRITERS},
};
use crate::store::{
    Archive, Store, StoreError,
    error::Fault,
    schema::{self, META},
};

/// The part of the log that a process holds.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Extent {
    /// The index of the first entry that is kept; `length` if none is.
    pub first_index: u64,
    /// How many entries the log has.
    pub length: u64,
    /// How many blocks it has.
    pub height: u64,
    /// What the kept ones take on the disk.
    pub bytes: u64,
}

/// Where an index lies.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Lookup {
    /// Before this one, which is the first that is kept.
    Gone(u64),
    /// In this block.
    Found(CertifiedBlock),
    /// Past the end.
    NotYet,
}

/// Consecutive blocks from some height on.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Stretch {
    /// The last block that is no longer kept, if that height is not. Then there are no blocks.
    pub horizon: Option<CertifiedHeader>,
    /// The blocks.
    pub blocks: Vec<CertifiedBlock>,
}

impl Stretch {
    /// The horizon and the blocks, as a page has them.
    pub fn encode(&self) -> (Bytes, Vec<Bytes>) {
        let horizon = self.horizon.as_ref().and_then(|it| schema::encode(it).ok());
        let blocks = self.blocks.iter().filter_map(|it| schema::encode(it).ok());
        (horizon.unwrap_or_default().into(), blocks.map(Bytes::from).collect())
    }

    /// Reads what a peer has encoded. It checks no signature.
    pub(crate) fn decode(horizon: &[u8], blocks: &[Bytes]) -> Option<Self> {
        let horizon = (!horizon.is_empty()).then(|| schema::decode(horizon)).transpose().ok()?;
        let blocks = blocks.iter().map(|it| schema::decode(it).ok()).collect::<Option<_>>()?;
        Some(Self { horizon, blocks })
    }
}

pub(in crate::store) fn extent(transaction: &ReadTransaction, bytes: u64) -> Result<Extent, Fault> {
    let first_index = horizon(transaction)?.map_or(0, |gone| gone.header.end_index());
    let tip = last(transaction)?.map_or_else(Tip::default, |last| Tip::after(last.header));
    Ok(Extent { first_index, length: tip.length(), height: tip.height(), bytes })
}

fn horizon(transaction: &ReadTransaction) -> Result<Option<CertifiedHeader>, Fault> {
    schema::read(&transaction.open_table(META)?, HORIZON)
}

fn last(transaction: &ReadTransaction) -> Result<Option<CertifiedHeader>, Fault> {
    match transaction.open_table(BLOCKS)?.last()? {
        Some((_, row)) => Ok(Some(schema::decode::<Row>(row.value())?.certified)),
        None => horizon(transaction),
    }
}

fn row(transaction: &ReadTransaction, height: u64) -> Result<Option<Row>, Fault> {
    transaction.open_table(BLOCKS)?.get(height)?.map(|row| schema::decode(row.value())).transpose()
}

fn load(store: &Path, location: Location, digest: Digest) -> Result<Block, Fault> {
    let block = segments::read(&segments::folder_beside(store), location)?;
    let is_right = block.digest() == digest;
    is_right.then_some(block).ok_or_else(|| Fault::damaged("a block is not where it should be"))
}

fn load_row(store: &Path, Row { certified, location }: Row) -> Result<CertifiedBlock, Fault> {
    let block = load(store, location, certified.header.digest())?;
    Ok(CertifiedBlock { certificate: certified.certificate, block })
}

/// The first kept block that ends after `index`.
fn search(transaction: &ReadTransaction, index: u64) -> Result<Option<Row>, Fault> {
    let height_after = |it: Option<CertifiedHeader>| it.map_or(0, |it| it.header.height + 1);
    let (mut low, mut high) =
        (height_after(horizon(transaction)?), height_after(last(transaction)?));
    while low < high {
        let middle = low.midpoint(high);
        let row = row(transaction, middle)?.ok_or_else(|| Fault::damaged("the log has a gap"))?;
        if row.certified.header.end_index() > index { high = middle } else { low = middle + 1 }
    }
    row(transaction, low)
}

impl Archive {
    /// The part of the cluster's log that is here.
    pub fn extent(&self) -> Extent {
        *self.0.extent.borrow()
    }

    /// The same, now and whenever it changes.
    pub fn extents(&self) -> watch::Receiver<Extent> {
        self.0.extent.subscribe()
    }

    /// Finds the entry at `index`. This reads and hashes all of its block.
    pub fn look_up(&self, index: u64) -> Result<Lookup, StoreError> {
        let found = self.view(|transaction| {
            let row =
                search(transaction, index)?.filter(|it| it.certified.header.first_index <= index);
            row.map(|row| load_row(&self.0.place.file, row)).transpose()
        });
        // Afterwards, since retention may have deleted the file meanwhile.
        match self.view(horizon)?.map_or(0, |gone| gone.header.end_index()) {
            first_index if index < first_index => Ok(Lookup::Gone(first_index)),
            _ => Ok(found?.map_or(Lookup::NotYet, Lookup::Found)),
        }
    }

    /// How many blocks from `height` on are within both limits, and what they take. It reads none.
    /// The first counts however large it is.
    pub fn measure_stretch(
        &self,
        height: u64,
        most: usize,
        most_bytes: usize,
    ) -> Result<(usize, usize), StoreError> {
        self.view(|transaction| {
            let (mut count, mut bytes) = (0, 0);
            while count < most
                && let Some(row) = row(transaction, height.saturating_add(count as u64))?
            {
                let with_it = bytes + row.location.length as usize;
                if count > 0 && with_it > most_bytes {
                    break;
                }
                (count, bytes) = (count + 1, with_it);
            }
            Ok((count, bytes))
        })
    }

    /// At most `count` blocks from `height` on.
    pub fn stretch(&self, height: u64, count: usize) -> Result<Stretch, StoreError> {
        let blocks = self.view(|transaction| {
            let table = transaction.open_table(BLOCKS)?;
            let rows = table.range(height..height.saturating_add(count as u64))?;
            rows.map(|row| load_row(&self.0.place.file, schema::decode(row?.1.value())?)).collect()
        });
        // Afterwards, since retention may have deleted a file meanwhile.
        match self.view(horizon)?.filter(|gone| gone.header.height >= height) {
            None => Ok(Stretch { horizon: None, blocks: blocks? }),
            horizon => Ok(Stretch { horizon, blocks: Vec::new() }),
        }
    }
}

impl Store {
    fn read_log<T: Default>(
        &mut self,
        read: impl FnOnce(&ReadTransaction, &Path) -> Result<T, Fault>,
    ) -> T {
        let read = self.archive.view(|transaction| read(transaction, &self.archive.0.place.file));
        self.or_fail(read)
    }
}

impl LogDisk for Store {
    fn tip(&mut self) -> Tip {
        self.read_log(|transaction, _| {
            let mut appended = BTreeMap::new();
            for row in transaction.open_table(APPENDED)?.iter()? {
                let (member, height) = row?;
                appended.insert(member.value(), height.value());
            }
            let known_from = schema::read(&transaction.open_table(META)?, KNOWN_FROM)?;
            Ok(Tip::new(last(transaction)?.map(|it| it.header), appended, known_from.unwrap_or(0)))
        })
    }

    fn horizon(&mut self) -> Option<CertifiedHeader> {
        self.read_log(|transaction, _| horizon(transaction))
    }

    fn pinned(&mut self) -> Option<u64> {
        self.read_log(|transaction, _| {
            Ok(schema::read(&transaction.open_table(META)?, PIN)?.flatten())
        })
    }

    fn certificate(&mut self, height: u64) -> Option<Certificate> {
        self.read_log(|transaction, _| row(transaction, height))
            .map(|row| row.certified.certificate)
    }

    fn block(&mut self, height: u64) -> Option<CertifiedBlock> {
        self.read_log(|transaction, store| {
            row(transaction, height)?.map(|row| load_row(store, row)).transpose()
        })
    }

    fn candidates(&mut self) -> Vec<Digest> {
        self.read_log(|transaction, _| {
            let candidates = transaction.open_table(CANDIDATES)?;
            candidates.iter()?.map(|row| Ok(Digest(*row?.0.value()))).collect()
        })
    }

    fn candidate(&mut self, digest: Digest) -> Option<Block> {
        self.read_log(|transaction, store| {
            let candidates = transaction.open_table(CANDIDATES)?;
            let location = candidates.get(&digest.0)?;
            location.map(|it| load(store, schema::decode(it.value())?, digest)).transpose()
        })
    }

    fn run(&mut self, member: MemberId, writer: WriterId, sequence: u64) -> Option<Placed> {
        self.read_log(|transaction, _| {
            let id = u128::from_be_bytes(writer.0);
            let writers = transaction.open_table(WRITERS)?;
            let last = writers.range((member, id, 0)..=(member, id, sequence))?.next_back();
            Ok(last.transpose()?.map(|(key, place)| {
                let ((.., sequence), (index, count)) = (key.value(), place.value());
                Placed { member, run: Run { writer, sequence, count }, index }
            }))
        })
    }
}
