//! `quorate verify`: decisions, entries and evidence against a manifest, offline, as they come.

use std::{
    error::Error,
    io::{self, BufReader, IsTerminal},
    path::PathBuf,
    process::ExitCode,
};

use quorate_client::{CertificateError, EntryError, EvidenceError, HistoryError, Verifier};
use quorate_config::{Folder, text::Unmarked};
use quorate_report::text::printable;
use serde::Deserialize;
use serde_json::Value as Json;

use super::{evidence, files, in_words, log};
use crate::{
    exit::{self, Usage},
    flags::DirFlag,
    output,
};

/// The arguments of `quorate verify`.
#[derive(Debug, clap::Args)]
pub struct Args {
    /// Decisions, entries or evidence, as `propose`, `decision`, `watch`, `log read` or `evidence` print them with --json [default: standard input]
    file: Option<PathBuf>,
    #[command(flatten)]
    dir: DirFlag,
    /// The manifest to trust, the first or a later epoch's [default: the folder's, with its history]
    #[arg(long, value_name = "FILE")]
    manifest: Option<PathBuf>,
}

/// Runs the command.
pub fn run(args: Args) -> anyhow::Result<ExitCode> {
    let trusted = Folder::read_cluster(args.manifest.as_ref().unwrap_or(&args.dir.dir))?;
    let verifier = Verifier::new(trusted);
    let path = args.file.unwrap_or_else(|| "-".into());
    let nothing = "no decision or entry to verify, and no evidence: name a file, or pipe in \
                   what `quorate decision NAME`, `log read` or `evidence` prints with --json";
    if files::is_standard(&path) && io::stdin().is_terminal() {
        return Err(Usage(nothing.into()).into());
    }

    // The parser takes a byte at a time, which is quick only from a buffer that it can see.
    let input = BufReader::new(files::open_text(&path, Unmarked::Decode)?);
    let (mut is_empty, mut all_hold) = (true, true);
    for json in serde_json::Deserializer::from_reader(input).into_iter() {
        let documents = match json {
            Ok(Json::Array(list)) => list,
            Ok(one) => vec![one],
            Err(error) => Err(Usage(format!("not a decision or an entry in JSON: {error}")))?,
        };
        for document in &documents {
            is_empty = false;
            match check(&verifier, document)? {
                // A reader that has gone must not turn a failure into a success.
                Verdict::Proved(words) => match output::line(words) {
                    Err(_) if !all_hold => return Ok(ExitCode::FAILURE),
                    written => written?,
                },
                Verdict::Unproved { subject, reason } => {
                    all_hold = false;
                    eprintln!("error: {} is NOT proved: {reason}", printable(&subject));
                }
            }
        }
    }
    if is_empty { Err(Usage(nothing.into()).into()) } else { Ok(exit::passed(all_hold)) }
}

enum Verdict {
    Proved(String),
    Unproved { subject: String, reason: String },
}

/// Fails for a document that is no decision, entry or evidence.
fn check(verifier: &Verifier, document: &Json) -> Result<Verdict, Usage> {
    let unreadable = |error: &dyn Error| Usage(printable(&error.to_string()));
    let unproved = |subject, error: &dyn Error| Verdict::Unproved {
        subject,
        reason: printable(&error.to_string()),
    };
    if document.get("pair").is_some() || document.get("culprits").is_some() {
        return match verifier.verify_evidence_json(document) {
            Ok(proved) => Ok(Verdict::Proved(evidence::in_words(&proved))),
            Err(
                error @ (EvidenceError::Malformed(_)
                | EvidenceError::Version(_)
                | EvidenceError::History(HistoryError::Malformed(_))),
            ) => Err(unreadable(&error)),
            Err(error) => {
                Ok(unproved(format!("evidence against {}", document["culprits"]), &error))
            }
        };
    }
    if document.get("proof").is_some() || document.get("index").is_some() {
        return match verifier.verify_entry_json(document) {
            Ok(entry) => Ok(Verdict::Proved(format!("{} (proof verified)", log::in_words(&entry)))),
            Err(
                error @ (EntryError::Malformed(_)
                | EntryError::Version(_)
                | EntryError::History(HistoryError::Malformed(_))),
            ) => Err(unreadable(&error)),
            Err(error) => Ok(unproved(format!("entry {}", document["index"]), &error)),
        };
    }
    match verifier.verify_json_any(document) {
        Ok(decision) => Ok(Verdict::Proved(in_words(&decision))),
        Err(error @ (CertificateError::Malformed(_) | CertificateError::Version(_))) => {
            // That error has no variant of its own for an epoch that is out of reach.
            let epoch = u32::deserialize(&document["epoch"]).unwrap_or(0);
            match verifier.follow_json(document).and_then(|()| verifier.cluster_of(epoch)) {
                Ok(_) | Err(HistoryError::Malformed(_)) => Err(unreadable(&error)),
                Err(reason) => Ok(unproved(document["instance"].to_string(), &reason)),
            }
        }
        Err(error) => Ok(unproved(document["instance"].to_string(), &error)),
    }
}
