//! The commands that talk to a running cluster, and the one that checks what they print.

pub mod backup;
pub mod decision;
pub mod evidence;
mod files;
mod history;
pub mod log;
pub mod propose;
pub mod status;
pub mod verify;
pub mod watch;

use std::{process::ExitCode, time::Duration};

use quorate_client::{
    AnyDecision, AnyOutcome, CoordinatorClient, Error, PartyClient, Target, is_serving,
};
use quorate_config::{Access, Folder, Identity, Settings};
use quorate_proto::v1;
use quorate_protocol::{AnyValue, Basis, Digest, MemberId, Role};
use quorate_report::text::{counted, printable};
use serde_json::json;

use self::history::History;
use crate::{exit::Usage, flags::DirFlag, latest::Search, output, serve::block_on};

/// How many parties an operator tries, to find one that is up.
const PARTIES_TRIED: usize = 8;
/// How long a command that could do without looks for a later epoch before it starts.
const CATCHING_UP: Duration = Duration::from_secs(2);
/// A longer text is shown by its digest alone.
const QUOTED_BYTES: usize = 200;

/// Who calls, and where.
#[derive(Debug, clap::Args)]
pub struct ClientFlags {
    #[command(flatten)]
    dir: DirFlag,
    /// Act for this member [default: the folder's own client, which after `init` is the operator]
    #[arg(long, value_name = "ID")]
    member: Option<MemberId>,
    /// How long to keep trying
    #[arg(long, value_name = "TIME", default_value = "30s", value_parser = Settings::parse_time)]
    timeout: Duration,
    /// Print JSON
    #[arg(long)]
    json: bool,
    /// Reach the party here, as through a forwarded port
    #[arg(long, env = "QUORATE_PARTY", value_name = "HOST:PORT")]
    party: Option<String>,
    /// Reach the coordinator here, as through a forwarded port
    #[arg(long, env = "QUORATE_COORDINATOR", value_name = "HOST:PORT")]
    coordinator: Option<String>,
}

/// A cluster, and an identity in it.
struct Caller<'a> {
    flags: &'a ClientFlags,
    /// At the epoch of `access`.
    folder: &'a Folder,
    access: Access,
    /// `None` for an operator who named no member.
    member: Option<MemberId>,
    history: &'a History,
}

impl ClientFlags {
    /// Runs a command as the caller that the flags choose. A member's client finds a later epoch
    /// when it meets one. An operator must know beforehand which processes there are, and which of
    /// its cards is in force.
    fn run(
        &self,
        command: impl AsyncFnOnce(Caller<'_>) -> anyhow::Result<ExitCode>,
    ) -> anyhow::Result<ExitCode> {
        block_on(self.call(false, command)).map_err(explain)
    }

    /// The same, for a command that tells of the cluster as it is now.
    fn run_in_latest_epoch(
        &self,
        command: impl AsyncFnOnce(Caller<'_>) -> anyhow::Result<ExitCode>,
    ) -> anyhow::Result<ExitCode> {
        block_on(self.call(true, command)).map_err(explain)
    }

    async fn call(
        &self,
        needs_latest: bool,
        command: impl AsyncFnOnce(Caller<'_>) -> anyhow::Result<ExitCode>,
    ) -> anyhow::Result<ExitCode> {
        let opened = Folder::open(&self.dir.dir)?;
        let member = self.acting_member(&opened)?;
        let stranger = member.filter(|it| opened.manifest().rank_of(*it).is_none());
        let through = self.party.as_deref().or(self.coordinator.as_deref());
        let search = |patience| Search { member, through, patience };
        let folder = if stranger.is_some() || opened.has_next_card() {
            search(self.timeout).latest(&opened).await?
        } else if needs_latest || member.is_none() {
            search(self.timeout.min(CATCHING_UP)).latest(&opened).await?
        } else {
            opened.clone()
        };
        let history = History::new(opened, folder.cluster());
        if let Some(member) = stranger {
            quorate_client::check_member(folder.cluster(), member)?;
        }
        let access = way_in(&folder, member)?;
        let is_confined = member.is_some() && access.topology.has_operators();
        let caller = Caller { flags: self, folder: &folder, access, member, history: &history };
        let outcome = command(caller).await;
        history.keep();
        let failure = outcome.as_ref().err().and_then(anyhow::Error::downcast_ref);
        // No other operator lets a member's client in, so none can tell it.
        if is_confined && matches!(failure, Some(Error::Unreachable { .. })) {
            eprintln!(
                "note: if its operator has moved, `quorate members history --import` tells this folder where to"
            );
        }
        outcome
    }

    fn acting_member(&self, folder: &Folder) -> Result<Option<MemberId>, Usage> {
        match (self.member, &folder.clients()[..]) {
            (Some(member), _) | (None, &[Identity::Member(member)]) => Ok(Some(member)),
            (None, [Identity::Member(_), ..]) => Err(Usage(
                "the folder has several members' identities: choose with --member".into(),
            )),
            (None, _) => Ok(None),
        }
    }
}

/// An operator without the authority's key can still read at any member.
fn way_in(folder: &Folder, member: Option<MemberId>) -> anyhow::Result<Access> {
    let operator = || folder.client(&Identity::Operator);
    let Some(member) = member else { return Ok(operator()?) };
    let own = folder.client(&Identity::Member(member));
    Ok(own.or_else(|error| operator().map_err(|_| error))?)
}

impl Caller<'_> {
    /// Refuses to act for another operator's member.
    fn check_is_own(&self, member: MemberId) -> Result<(), Usage> {
        match self.access.topology.operator_of(member) {
            Some(owner) if Some(owner) != self.access.operator() => {
                Err(Usage(format!("only {} can act for member {member}", owner.name)))
            }
            _ => Ok(()),
        }
    }

    /// The member's party or, for an operator, the first that is up.
    async fn party(&self) -> Result<PartyClient, Error> {
        let client = match (&self.flags.party, self.member) {
            (Some(address), member) => PartyClient::at(&self.access, address, member)?,
            (None, Some(member)) => PartyClient::new(&self.access, member)?,
            (None, None) => PartyClient::new(&self.access, self.first_member_up().await?)?,
        };
        Ok(client.with_timeout(self.flags.timeout).with_verifier(self.history.verifier.clone()))
    }

    async fn first_member_up(&self) -> Result<MemberId, Error> {
        let topology = &self.access.topology;
        let parties = || self.access.own_processes().filter(|it| it.role == Role::Party);
        for process in parties().take(PARTIES_TRIED) {
            if is_serving(Target::process(&self.access, process).channel(&self.access.credentials)?)
                .await
            {
                return Ok(topology.members(process).start);
            }
        }
        Ok(parties().next().map_or(0, |process| topology.members(process).start))
    }

    fn coordinator_address(&self) -> String {
        self.flags.coordinator.clone().unwrap_or_else(|| self.access.topology.coordinator_address())
    }

    fn coordinator(&self) -> Result<CoordinatorClient, Error> {
        let client = CoordinatorClient::at(&self.access, &self.coordinator_address())?;
        Ok(client.with_timeout(self.flags.timeout).with_verifier(self.history.verifier.clone()))
    }

    /// Prints an outcome, and returns whether it is a decision.
    fn show(&self, name: &str, outcome: &AnyOutcome) -> anyhow::Result<bool> {
        match outcome {
            AnyOutcome::Decided(decision) if self.flags.json => {
                self.history.print_json(decision, decision.epoch())?
            }
            AnyOutcome::Decided(decision) => output::line(in_words(decision))?,
            AnyOutcome::Pending(pending) if self.flags.json => {
                output::json(&pending_json(name, pending))?
            }
            AnyOutcome::Pending(pending) => output::line(undecided(name, pending))?,
        }
        Ok(matches!(outcome, AnyOutcome::Decided(_)))
    }
}

/// Refuses an id that the cluster does not have.
pub fn check_member(folder: &Folder, member: MemberId) -> Result<MemberId, Usage> {
    let checked = quorate_client::check_member(folder.cluster(), member);
    checked.map(|()| member).map_err(|error| Usage(error.to_string()))
}

/// Text is quoted with every control and formatting character escaped, so no value steers a terminal.
fn describe(value: &AnyValue) -> String {
    let Some(blob) = value.blob() else { return value.id().to_string() };
    let size = counted(blob.len() as u64, "byte", "bytes");
    match str::from_utf8(blob) {
        Ok(text) if text.len() <= QUOTED_BYTES => format!("{text:?}, {size}, {}", value.id()),
        _ => format!("{size}, {}", value.id()),
    }
}

fn in_words(decision: &AnyDecision) -> String {
    let basis = match decision.certificate().basis {
        Basis::Unanimous => "unanimous".to_owned(),
        Basis::Commit(view) => format!("committed in view {view}"),
        Basis::MainVote(round) => format!("main-voted in round {round}"),
        Basis::Fallback => "by the fallback".to_owned(),
    };
    let reason = if *decision.value() == AnyValue::None { ": the proposals differed" } else { "" };
    format!(
        "{:?} decided {}{reason} ({basis}{}; certificate verified)",
        decision.instance().name(),
        describe(decision.value()),
        of_epoch(decision.epoch())
    )
}

/// Nothing for the first, which is the only one in most clusters.
fn of_epoch(epoch: u32) -> String {
    if epoch == 0 { String::new() } else { format!(", in epoch {epoch}") }
}

fn undecided(name: &str, pending: &v1::Pending) -> String {
    format!("{name:?} is not decided: {}", printable(&pending.explanation))
}

fn pending_json(name: &str, pending: &v1::Pending) -> serde_json::Value {
    let waiting_for = pending.waiting_for().as_str_name().trim_start_matches("WAITING_FOR_");
    let mut json = json!({
        "instance": name,
        "value": null,
        "pending": {
            "waiting_for": waiting_for.to_lowercase(),
            "explanation": pending.explanation,
            "input": quorate_client::value_from_proto(pending.input).ok(),
            "view": pending.view,
            "proposals_seen": pending.proposals_seen,
        },
    });
    if let Ok(digest) = pending.input_sha256[..].try_into().map(Digest) {
        json["pending"]["input_sha256"] = digest.to_string().into();
    }
    json
}

/// Adds what to do about an error, and marks those that are the caller's own doing.
fn explain(error: anyhow::Error) -> anyhow::Error {
    let Some(failure) = error.downcast_ref::<Error>() else { return error };
    let message = printable(&failure.to_string());
    match failure {
        Error::Unreachable { .. } => {
            anyhow::anyhow!("{message}\nIs this cluster running? `quorate status` tells.")
        }
        _ if failure.code() == tonic::Code::InvalidArgument => Usage(message).into(),
        _ => anyhow::anyhow!(message),
    }
}
