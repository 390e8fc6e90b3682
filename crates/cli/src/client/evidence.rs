//! `quorate evidence`: proofs that members have signed twice.

use std::{collections::BTreeSet, process::ExitCode, time::Duration};

use futures::{StreamExt, stream};
use quorate_client::{Evidence, PartyClient};
use quorate_protocol::{Role, Stage, Step};
use quorate_report::text::{counted, printable};

use super::{Caller, ClientFlags, of_epoch};
use crate::{exit::Usage, output};

const ASKED_AT_ONCE: usize = 64;
/// Among many, one that is down is not waited for.
const PATIENCE: Duration = Duration::from_secs(5);

/// The arguments of `quorate evidence`.
#[derive(Debug, clap::Args)]
pub struct Args {
    #[command(flatten)]
    client: ClientFlags,
}

/// Runs the command.
pub fn run(Args { client }: Args) -> anyhow::Result<ExitCode> {
    client.run(async |caller| {
        if !caller.access.cluster.params().has_own_keys() {
            let reason = "this cluster has dealt keys, whose signatures do not name their \
                          signers: evidence takes own keys";
            return Err(Usage(reason.into()).into());
        }
        let (found, asked) = match (caller.member, &client.party) {
            (None, None) => ask_all(&caller).await?,
            _ => (caller.party().await?.evidence().await?, 1),
        };
        for evidence in &found {
            match client.json {
                true => caller.history.print_json(evidence, evidence.epoch())?,
                false => output::line(in_words(evidence))?,
            }
        }
        if found.is_empty() && !client.json {
            let asked = counted(asked, "quorum process", "quorum processes");
            output::line(format_args!("No evidence at {asked}."))?;
        }
        Ok(ExitCode::SUCCESS)
    })
}

/// What any quorum process holds, and how many answered. Only one may have seen both signatures,
/// and a culprit's would not tell.
async fn ask_all(caller: &Caller<'_>) -> anyhow::Result<(Vec<Evidence>, u64)> {
    let (topology, patience) = (&caller.access.topology, caller.flags.timeout.min(PATIENCE));
    let questions = topology.processes(Role::Quorum).map(async |process| {
        let party = PartyClient::new(&caller.access, topology.members(process).start);
        let party = party.map(|it| it.with_verifier(caller.history.verifier.clone()));
        let answer = async { party?.with_timeout(patience).evidence().await };
        (process, answer.await)
    });
    let mut answers = stream::iter(questions).buffered(ASKED_AT_ONCE);
    let (mut found, mut convicted, mut answered) = (Vec::new(), BTreeSet::new(), 0);
    while let Some((process, answer)) = answers.next().await {
        match answer {
            Ok(held) => {
                answered += 1;
                found.extend(held.into_iter().filter(|it| it.adds_to(&mut convicted)));
            }
            Err(error) => {
                eprintln!("note: {process} is left out: {}", printable(&error.to_string()))
            }
        }
    }
    anyhow::ensure!(
        answered > 0,
        "no quorum process answered\nIs this cluster running? `quorate status` tells."
    );
    Ok((found, answered))
}

pub(super) fn in_words(evidence: &Evidence) -> String {
    let culprits: Vec<_> = evidence.culprits().map(|member| member.to_string()).collect();
    let who = if culprits.len() == 1 { "member" } else { "members" };
    let step = match evidence.step() {
        Step::Input => "input".to_owned(),
        Step::Vote(Stage::Key, view) => format!("key vote in view {view}"),
        Step::Vote(Stage::Lock, view) => format!("lock vote in view {view}"),
        Step::Vote(Stage::Commit, view) => format!("commit vote in view {view}"),
    };
    let instance = match evidence.instance().height() {
        Some(height) => format!("block {height}"),
        None => format!("{:?}", evidence.instance().name()),
    };
    let ([one, other], epoch) = (evidence.values(), of_epoch(evidence.epoch()));
    format!(
        "{who} {} signed both {one} and {other} as the {step} of {instance}{epoch} (evidence verified)",
        culprits.join(", ")
    )
}
