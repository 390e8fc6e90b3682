//! `quorate log append`: a member's entries, in order and once each.

use std::{
    ffi::OsString,
    future::{pending, ready},
    os::unix::ffi::OsStrExt,
    path::PathBuf,
    process::ExitCode,
};

use anyhow::anyhow;
use futures::{Stream, StreamExt, stream, stream::LocalBoxStream};
use quorate_client::{Position, Writer};
use quorate_protocol::{
    Instance,
    log::{check_supported, merkle::leaf},
};
use tokio::sync::mpsc;

use super::{
    lines::{self, Line},
    tally::Tally,
};
use crate::{
    client::{ClientFlags, explain, files},
    exit::Usage,
    local::Signals,
    output,
};

/// How many entries may be sent and not yet accounted for. The writer bounds their bytes.
const IN_FLIGHT: usize = 1 << 16;

/// The arguments of `quorate log append`.
#[derive(Debug, clap::Args)]
#[command(group = clap::ArgGroup::new("input").required(true))]
pub struct Args {
    /// Append this text's bytes, exactly as given
    #[arg(long, group = "input", allow_hyphen_values = true)]
    text: Option<OsString>,
    /// Append this file's bytes as one entry, up to 1 MiB; - is standard input
    #[arg(long, group = "input", value_name = "PATH", value_hint = clap::ValueHint::FilePath)]
    file: Option<PathBuf>,
    /// Append each line as it comes, without its LF or CRLF; - is standard input
    #[arg(long, group = "input", value_name = "PATH", value_hint = clap::ValueHint::FilePath)]
    pub(super) lines: Option<PathBuf>,
    /// A name for this input, so that a second run appends only what the first did not [default: random]
    #[arg(long, value_name = "NAME", value_parser = writer_name)]
    pub(super) writer: Option<String>,
    /// To resume, as a failed run says: so many of the input's entries are in the log already
    #[arg(long, value_name = "N", default_value_t = 0, requires = "writer")]
    pub(super) skip: u64,
    /// To resume, as a failed run says: the log's length before the rest was first sent
    #[arg(long, value_name = "LENGTH", requires = "writer")]
    since: Option<u64>,
    #[command(flatten)]
    pub(super) client: ClientFlags,
}

fn writer_name(name: &str) -> Result<String, String> {
    match name.len() {
        1..=Instance::MAX_NAME_BYTES => Ok(name.into()),
        _ => Err(format!("a writer's name takes 1 to {} bytes", Instance::MAX_NAME_BYTES)),
    }
}

/// Runs the command.
pub fn run(args: Args) -> anyhow::Result<ExitCode> {
    let numbered = input(&args)?.zip(stream::iter(0..));
    let is_due = |entry: &Line, number: u64| entry.is_err() || number >= args.skip;
    let entries =
        numbered.filter_map(|(entry, number)| ready(is_due(&entry, number).then_some(entry)));
    args.client.run(async |caller| {
        check_supported(caller.access.cluster.params())?;
        caller.member.map_or(Ok(()), |member| caller.check_is_own(member))?;
        let no_member = || Usage("an entry is a member's: choose one with --member".into());
        let (member, log) = (caller.member.ok_or_else(no_member)?, caller.party().await?.log());
        let writer = match args.writer.clone() {
            Some(writer) => {
                log.writer_at(Position { writer, sequence: args.skip, since: args.since })
            }
            None => log.writer(),
        };
        let (mut tally, mut signals) = (Tally::new(&args, member, log), Signals::catch()?);
        let outcome = tokio::select! {
            outcome = append(entries, &writer, &mut tally) => outcome,
            code = signals.next() => {
                eprintln!("Stopped. {}", tally.how_to_resume(writer.position()));
                return Ok(code);
            }
        };
        if let Err(error) = outcome {
            let error = explain(error);
            let text = format!("{error:#}\n{}", tally.how_to_resume(writer.position()));
            return Err(if error.is::<Usage>() { Usage(text).into() } else { anyhow!(text) });
        }
        if !args.client.json {
            output::line(tally.summary())?;
        }
        Ok(ExitCode::SUCCESS)
    })
}

fn input(args: &Args) -> Result<LocalBoxStream<'static, Line>, Usage> {
    let one = |data: &[u8]| stream::iter([Ok(data.to_vec())]).boxed_local();
    match (&args.text, &args.file, &args.lines) {
        (Some(text), ..) => Ok(one(text.as_bytes())),
        (_, Some(path), _) => Ok(one(&files::read(path)?)),
        (_, _, Some(path)) => Ok(lines::read(path.clone())?.boxed_local()),
        (None, None, None) => Err(Usage("give --text, --file or --lines".into())),
    }
}

async fn append(
    entries: impl Stream<Item = Line>,
    writer: &Writer,
    tally: &mut Tally<'_>,
) -> anyhow::Result<()> {
    let member = tally.member;
    let send = async |data: Line| {
        let data = data?;
        anyhow::Ok((leaf(member, &data), writer.send(data).await?))
    };
    let mut sent = std::pin::pin!(entries.then(send));
    // The first goes alone, so that nothing is appended under a name that another input has used.
    let Some(first) = sent.next().await else { return Ok(()) };
    tally.count(first?).await?;

    let (sender, mut in_flight) = mpsc::channel(IN_FLIGHT);
    let sending = async {
        while let Some(next) = sent.next().await
            && sender.send(next).await.is_ok()
        {}
        drop(sender);
        pending().await
    };
    let counting = async {
        while let Some(next) = in_flight.recv().await {
            tally.count(next?).await?;
        }
        Ok(())
    };
    tokio::select! {
        outcome = counting => outcome,
        never = sending => never,
    }
}
