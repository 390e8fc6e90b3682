//! `quorate members apply`: from an approved change to a running next epoch.

use std::{
    collections::{BTreeMap, BTreeSet},
    ops::Range,
    path::PathBuf,
    pin::pin,
    process::ExitCode,
    time::Duration,
};

use anyhow::{anyhow, bail};
use futures::{StreamExt, future::join_all};
use quorate_client::MembersClient;
use quorate_config::{Access, ChangeFile, Effect, Folder, Identity, Process, Settings, Topology};
use quorate_protocol::{Approved, MemberId, Operator, Role, ids};
use quorate_report::text::printable;
use serde_json::json;
use tokio::time::{Instant, sleep, timeout_at};

use super::{
    files,
    history::{catch_up, open_for},
    show, status,
    survey::{self, Progress, State},
};
use crate::{exit::Usage, flags::DirFlag, output, serve::block_on};

/// How long processes that have just been started get to show themselves.
const STARTING: Duration = Duration::from_secs(5);
const BETWEEN_LOOKS: Duration = Duration::from_millis(200);
const BETWEEN_REPORTS: Duration = Duration::from_millis(500);
const BETWEEN_SUBMISSIONS: Duration = Duration::from_secs(1);
/// Each submission goes to so many of the quorum's processes, and the next to others.
const SUBMITTED_TO: usize = 4;

/// The arguments of `quorate members apply`.
#[derive(Debug, clap::Args)]
pub struct Args {
    /// What `quorate members draft` wrote
    #[arg(value_hint = clap::ValueHint::FilePath)]
    change: PathBuf,
    /// What `quorate members approve` wrote, for 2t+1 of the quorum
    #[arg(value_name = "APPROVAL", required = true, value_hint = clap::ValueHint::FilePath)]
    approvals: Vec<PathBuf>,
    #[command(flatten)]
    dir: DirFlag,
    /// Go on even if too few of the next quorum are running. The cluster stands still until they are
    #[arg(long)]
    force: bool,
    /// How long to wait for the next quorum to run
    #[arg(long, value_name = "TIME", default_value = "2m", value_parser = Settings::parse_time)]
    timeout: Duration,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

/// Runs the command.
pub fn run(args: Args) -> anyhow::Result<ExitCode> {
    let (folder, file) = open_for(&args.dir, &args.change)?;
    block_on(async {
        let folder = catch_up(&folder).await?;
        folder.check_is_next(&file).map_err(|error| files::blame(&args.change, error))?;
        let approvals = files::read_approvals(&args.approvals, folder.cluster(), &file)?;
        let approved =
            file.change.with_approvals(folder.cluster(), &Vec::from_iter(approvals.into_values()));
        let approved = approved.map_err(|reason| Usage(reason.to_string()))?;
        let (access, next) = (folder.client(&Identity::Operator)?, file.change.manifest());
        let say = |line: String| if args.json { Ok(()) } else { output::line(line) };

        show::warnings(&folder, folder.manifest(), &file).iter().for_each(|it| eprintln!("{it}"));
        check_presence(&access, &file, args.force).await?;
        say(format!("Applying change {:.16}.", file.fingerprint()))?;
        let (deadline, epoch) = (Instant::now() + args.timeout, next.epoch_number());
        let folder = make(&folder, &access, &approved, deadline).await?;
        if !folder.has_made(&file) {
            bail!("another change came first, and began epoch {epoch}: draft this one again");
        }
        say(format!("Epoch {epoch} has begun."))?;

        let mut progress = None;
        if folder.topology().has_operators() && folder.operator().is_none() {
            say("It turns this operator away, so ask another for `quorate members status`.".into())?;
        } else {
            let access = folder.client(&Identity::Operator)?;
            let report = |seen| say(status::in_words(seen, access.cluster.epoch()));
            progress = Some(follow(&access, deadline, report).await?);
        }
        if args.json {
            let (running, complete) =
                (progress.map(|it| it.running), progress.map(Progress::is_complete));
            output::json(
                &json!({"epoch": epoch, "quorum_running": running, "complete": complete}),
            )?;
        }
        if progress.is_some_and(|progress| !progress.is_complete()) {
            bail!(
                "the change is made, but too few of its quorum run: see `quorate members status`"
            );
        }
        Ok(ExitCode::SUCCESS)
    })
}

/// Warns of the members of the next quorum that do not run, and fails if they are too many.
async fn check_presence(access: &Access, file: &ChangeFile, force: bool) -> anyhow::Result<()> {
    let (next, began) = (file.change.manifest(), Instant::now());
    let (quorum, needed) = (next.params.quorum(), next.params.vote_threshold());
    let (absent, present) = loop {
        let is_last = force || began.elapsed() > STARTING;
        let absent = absent(access, file).await?;
        let present = quorum - ids::count(&absent);
        if present >= needed || is_last {
            break (absent, present);
        }
        sleep(BETWEEN_LOOKS).await;
    };
    if !absent.is_empty() {
        eprintln!(
            "warning: {present} of the next quorum's {quorum} members are running or waiting to \
             join, and it takes {needed}. Missing: {}",
            Operator::describe(&absent)
        );
    }
    if present < needed && !force {
        bail!(
            "the cluster would stand still until they start, and no change could undo that: start \
             them with `quorate members prepare` and `quorate up`, or use --force"
        );
    }
    Ok(())
}

async fn absent(access: &Access, file: &ChangeFile) -> anyhow::Result<Vec<Range<MemberId>>> {
    let Access { cluster, topology: now, credentials, settings } = access;
    let next = Topology::new(file.change.manifest(), settings)?;
    let rekeyed = Effect::of(cluster.manifest(), &file.change).rekeyed;
    // A card with another authority and other addresses may well come from another folder.
    let stays = |member| match (now.operator_of(member), next.operator_of(member)) {
        (Some(before), Some(after)) => {
            before.authority == after.authority
                || (&before.name, &before.addresses) == (&after.name, &after.addresses)
        }
        _ => true,
    };
    // The present processes whose answer shows that this one will run. One that has yet to start,
    // or that has lost its store, is started by the `up` that runs its members' party.
    let witnesses = |process: Process| {
        let members = next.members(process);
        let is_rekeyed = ids::without(std::slice::from_ref(&members), &rekeyed).is_empty();
        let host = |role| now.host(role, members.start);
        let party = host(Role::Party).filter(|_| is_rekeyed || host(Role::Quorum).is_none());
        let stays = stays(members.start);
        host(Role::Quorum).into_iter().chain(party).filter(move |_| stays)
    };
    let asked: BTreeSet<_> = next.processes(Role::Quorum).flat_map(witnesses).collect();
    let states = survey::ask_all(credentials, now, asked).await;
    let answers = |witness| states.get(&witness).is_some_and(|state| state.epoch().is_some());
    let unseen = next.processes(Role::Quorum).filter(|process| !witnesses(*process).any(answers));
    let states = survey::ask_all(credentials, &next, unseen).await;
    let absent =
        states.into_iter().filter(|(_, state)| matches!(state, State::Down | State::Silent));
    Ok(ids::union(absent.map(|(process, _)| next.members(process))))
}

/// Submits the change until the epoch ends, and returns the folder in the next.
async fn make(
    folder: &Folder,
    access: &Access,
    approved: &Approved,
    deadline: Instant,
) -> anyhow::Result<Folder> {
    let epoch = folder.cluster().epoch();
    let clients = access.topology.processes(Role::Quorum).map(|process| {
        Ok(MembersClient::new(access, process)?.with_timeout(2 * BETWEEN_SUBMISSIONS))
    });
    let clients = clients.collect::<anyhow::Result<Vec<_>>>()?;
    let mut last = Err(anyhow!("no process has answered"));
    let submitting = async {
        for some in clients.chunks(SUBMITTED_TO).cycle() {
            let submissions = join_all(some.iter().map(|client| client.apply(approved)));
            for answer in tokio::join!(submissions, sleep(BETWEEN_SUBMISSIONS)).0 {
                if last.is_err() {
                    last = answer.map_err(Into::into);
                }
            }
        }
    };
    // Seldom, since each call costs a handshake at processes that are busy with the change.
    let asking = async {
        loop {
            sleep(BETWEEN_SUBMISSIONS).await;
            if catch_up(folder).await?.cluster().epoch() > epoch {
                return anyhow::Ok(());
            }
        }
    };
    // The folder's own processes may be the only ones that still talk to it.
    let looking = async {
        while folder.latest_epoch() == epoch && Instant::now() < deadline {
            sleep(BETWEEN_LOOKS / 4).await;
        }
    };
    tokio::select! {
        () = submitting => {}
        asked = asking => asked?,
        () = looking => {}
    }
    match (folder.reopen()?, last) {
        (later, _) if later.cluster().epoch() > epoch => Ok(later),
        (_, Ok(())) => bail!(
            "time ran out, and the change may yet be made: see `quorate members status`, or apply it again"
        ),
        (_, Err(error)) => bail!("no process took the change: {}", printable(&error.to_string())),
    }
}

/// Reports the progress until enough of the quorum run, or until the deadline.
async fn follow(
    access: &Access,
    deadline: Instant,
    report: impl Fn(Progress) -> std::io::Result<()>,
) -> anyhow::Result<Progress> {
    let mut last = Progress::of(access, &BTreeMap::new());
    let mut steps = pin!(survey::progress(access, BETWEEN_LOOKS));
    let mut next_report = Instant::now() + BETWEEN_REPORTS;
    while let Ok(Some(step)) = timeout_at(deadline, steps.next()).await {
        last = step;
        if step.is_complete() || Instant::now() > next_report {
            report(step)?;
            next_report = Instant::now() + BETWEEN_REPORTS;
        }
    }
    Ok(last)
}
