//! What `quorate log append` says of its entries: where they are, and how to go on after a failure.

use std::io;

use anyhow::ensure;
use quorate_client::{Appended, Digest, LogClient, MemberId, Position, Reader, Receipt};
use quorate_protocol::log::merkle::leaf;
use quorate_report::text::counted;
use serde_json::json;

use super::{append::Args, explain_read};
use crate::output;

/// What has become of the input so far.
pub struct Tally<'a> {
    args: &'a Args,
    pub member: MemberId,
    log: LogClient,
    new: Span,
    old: Span,
    /// A reader of entries that were there already, and the index of its next.
    reader: Option<(Reader, u64)>,
    has_clashed: bool,
}

/// Some entries, with other writers' perhaps between them.
#[derive(Default)]
struct Span {
    count: u64,
    first: u64,
    last: u64,
}

impl Span {
    fn add(&mut self, index: u64) {
        let first = if self.count == 0 { index } else { self.first };
        *self = Self { count: self.count + 1, first, last: index };
    }

    fn place(&self) -> String {
        match *self {
            Self { count: 1, first, .. } => format!("at index {first}"),
            Self { count, first, last } if last.checked_sub(first) == count.checked_sub(1) => {
                format!("at indexes {first} to {last}")
            }
            Self { first, last, .. } => format!("among indexes {first} to {last}"),
        }
    }
}

impl<'a> Tally<'a> {
    pub fn new(args: &'a Args, member: MemberId, log: LogClient) -> Self {
        let (new, old) = Default::default();
        Self { args, member, log, new, old, reader: None, has_clashed: false }
    }

    pub async fn count(&mut self, (hash, receipt): (Digest, Receipt)) -> anyhow::Result<()> {
        let Appended { index, was_there, .. } = receipt.await?;
        let line = self.args.skip + self.new.count + self.old.count + 1;
        if was_there {
            self.has_clashed = self.hash_at(index).await? != Some(hash);
            ensure!(
                !self.has_clashed,
                "{} was NOT appended: this writer has had other bytes in its place, at index {index}",
                self.name(line)
            );
        }
        if was_there { &mut self.old } else { &mut self.new }.add(index);
        if !self.args.client.json {
            return Ok(());
        }
        match output::json(&json!({"index": index, "member": self.member, "was_there": was_there}))
        {
            // The rest of the input is due whether or not anyone reads this.
            Err(error) if error.kind() == io::ErrorKind::BrokenPipe => Ok(()),
            written => Ok(written?),
        }
    }

    /// A party compares no bytes, so a name that is used again would lose entries in silence.
    async fn hash_at(&mut self, index: u64) -> anyhow::Result<Option<Digest>> {
        let reader = self.reader.take().filter(|(_, next)| *next == index);
        let mut reader = reader.map_or_else(|| self.log.read(index).follow(), |(reader, _)| reader);
        let entry = reader.next().await.map_err(explain_read)?;
        self.reader = Some((reader, index + 1));
        Ok(entry.map(|entry| leaf(entry.member(), entry.data())))
    }

    fn name(&self, line: u64) -> String {
        if self.args.lines.is_some() { format!("line {line}") } else { "the entry".into() }
    }

    pub fn summary(&self) -> String {
        let entries = |span: &Span| counted(span.count, "entry", "entries");
        let appended = match self.new.count {
            0 => "Appended nothing.".into(),
            _ => format!("Appended {}, {}.", entries(&self.new), self.new.place()),
        };
        match self.old.count {
            0 => appended,
            _ => format!(
                "{appended} This writer had {} there already, {}.",
                entries(&self.old),
                self.old.place()
            ),
        }
    }

    pub fn how_to_resume(&self, Position { writer, sequence, since }: Position) -> String {
        if self.has_clashed {
            let rest = match self.old.count + self.new.count {
                0 => "Nothing was appended.",
                _ => "Lines past the end of the earlier input may have been appended.",
            };
            return format!("A writer's name stands for one input: give this one another. {rest}");
        }
        let known = match (sequence, self.args.lines.is_some()) {
            (0, _) if since.is_none() => return "Nothing was appended.".into(),
            (0, false) => "The entry may yet appear in the log.".into(),
            (0, true) => "No line is known to be in the log, but some may yet appear.".into(),
            (_, false) => return "The entry is in the log.".into(),
            (_, true) => format!(
                "Everything up to line {sequence} is in the log, and {}.",
                if since.is_some() {
                    "later lines may yet appear"
                } else {
                    "this run sent nothing after it"
                }
            ),
        };
        let flags = [
            self.args.writer.is_none().then(|| format!("--writer {writer}")),
            (sequence > 0).then(|| format!("--skip {sequence}")),
            since.map(|since| format!("--since {since}")),
        ];
        let flags = flags.into_iter().flatten().collect::<Vec<_>>().join(" ");
        format!("{known} To go on and double nothing, give the same input again, with: {flags}")
    }
}
