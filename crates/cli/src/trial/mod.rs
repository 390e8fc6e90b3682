//! `quorate trial`: real services, real keys and gRPC, from start to clean-up.

mod changes;
mod cluster;
mod delta;

use std::{fs, io::IsTerminal, path::PathBuf, process::ExitCode, time::Duration};

use anyhow::{Context, bail};
use indicatif::{ProgressBar, ProgressStyle};
use quorate_client::CoordinatorClient;
use quorate_config::{Access, Folder, Identity, Settings};
use quorate_coordinator::TrialSpec;
use quorate_proto::v1::run_trial_response::Event;
use quorate_protocol::{Agreement, sync_ba_rounds};
use quorate_report::Report;

use crate::{
    exit::{self, Usage},
    flags::{ClusterFlags, RunFlags},
    output,
    serve::block_on,
};

const INSTANCES_IN_AN_EPOCH: u32 = 10;

/// The arguments of `quorate trial`.
#[derive(Debug, clap::Args)]
pub struct Args {
    #[command(flatten)]
    cluster: ClusterFlags,
    /// The bound on a message's delay [default: what suits this machine, N and the values]
    #[arg(long, value_name = "TIME", value_parser = Settings::parse_time)]
    delta: Option<Duration>,
    /// The most processes to pack the members into
    #[arg(long, value_name = "COUNT", default_value_t = 10)]
    processes: u32,
    /// Make each member check every signature itself, even where members share a process
    #[arg(long)]
    no_shared_verification: bool,
    /// Use the running cluster of this folder, made by `init --trials`, and start none
    #[arg(long, conflicts_with_all = ["SizeFlags", "keys", "delta", "processes", "no_shared_verification"])]
    dir: Option<PathBuf>,
    /// With --dir: reach the coordinator here, as through a forwarded port
    #[arg(long, value_name = "HOST:PORT", requires = "dir")]
    coordinator: Option<String>,
    #[command(flatten)]
    run: RunFlags,
    /// How many instances to decide [default: 1; with --changes, 10 for each epoch]
    #[arg(long, value_name = "COUNT", conflicts_with = "entries")]
    instances: Option<u32>,
    /// With --keys own: change the members so often meanwhile, each time giving one of them new keys
    #[arg(long, value_name = "COUNT", default_value_t = 0, conflicts_with = "dir")]
    changes: u32,
    /// How many of them are open at once [default: fewer, the larger N and the values are]; with
    /// --entries, how many members append [default: up to 16]
    #[arg(long, value_name = "COUNT")]
    in_flight: Option<u32>,
    /// How long the instances, or the entries, may take [default: well over the worst case]
    #[arg(long, value_name = "TIME", value_parser = Settings::parse_time)]
    timeout: Option<Duration>,
}

/// How a trial ended.
enum Ending {
    Reported(Box<Report>),
    Interrupted(ExitCode),
}

/// Runs the command.
pub fn run(args: Args) -> anyhow::Result<ExitCode> {
    let (inputs, value_bytes) = args.run.values()?;
    let spec = TrialSpec {
        faults: args.run.faults,
        adversary: args.run.adversary,
        inputs,
        value_bytes,
        instances: args.instances.unwrap_or(match args.changes {
            0 => 1,
            changes => changes.saturating_add(1).saturating_mul(INSTANCES_IN_AN_EPOCH),
        }),
        changes: args.changes,
        entries: args.run.entries,
        seed: args.run.seed,
        in_flight: args.in_flight,
        timeout: args.timeout,
        // Leaders rotate with the name, so on a new cluster the seed alone decides who is faulty.
        name: args.dir.is_none().then(|| "trial".to_owned()),
    };
    if let Some(parent) = args.run.report.as_ref().and_then(|page| page.parent())
        && !parent.as_os_str().is_empty()
        && !parent.is_dir()
    {
        return Err(Usage(format!("--report: there is no folder {}", parent.display())).into());
    }
    let progress = Progress::new()?;
    let ending = match &args.dir {
        Some(dir) => block_on(on_running_cluster(&Folder::open(dir)?, &args, &spec, &progress)),
        None => cluster::on_new_cluster(&args, &spec, &progress),
    };
    drop(progress);
    let report = match ending? {
        Ending::Reported(report) => report,
        Ending::Interrupted(code) => return Ok(code),
    };
    if args.run.json {
        output::json(&report)?;
    } else {
        output::line(report.to_string().trim_end())?;
    }
    if let Some(page) = &args.run.report {
        fs::write(page, report.to_html()?)
            .with_context(|| format!("cannot write {}", page.display()))?;
    }
    Ok(exit::passed(report.passed()))
}

async fn on_running_cluster(
    folder: &Folder,
    args: &Args,
    spec: &TrialSpec,
    progress: &Progress,
) -> anyhow::Result<Ending> {
    folder.topology().check_has_coordinator().map_err(|error| Usage(error.to_string()))?;
    let access = folder.client(&Identity::Operator)?;
    // Where the members can change, the coordinator may know a later epoch than the folder does.
    if access.cluster.manifest().check_changeable().is_err() {
        spec.check(&access).map_err(|error| Usage(error.to_string()))?;
    }
    progress.expect(&access);
    let address = args.coordinator.clone().unwrap_or(access.topology.coordinator_address());
    let report = follow(&CoordinatorClient::at(&access, &address)?, spec, progress, || {}).await?;
    Ok(Ending::Reported(report))
}

/// Has the coordinator run the trial, and shows its progress.
async fn follow(
    coordinator: &CoordinatorClient,
    spec: &TrialSpec,
    progress: &Progress,
    on_decided: impl Fn(),
) -> anyhow::Result<Box<Report>> {
    let mut events = coordinator.run_trial(spec.into()).await?;
    while let Some(answer) = events.message().await.map_err(quorate_client::Error::Refused)? {
        match answer.event {
            Some(Event::Progress(step)) => {
                if step.decided > 0 {
                    on_decided();
                }
                progress.show(&step.stage, Some((step.decided, step.instances)))
            }
            Some(Event::ReportJson(json)) => {
                let report: Box<Report> = serde_json::from_str(&json)?;
                if report.entries != spec.entries {
                    bail!(
                        "the coordinator runs a release that has no log: upgrade it to try entries"
                    );
                }
                return Ok(report);
            }
            None => {}
        }
    }
    bail!("the coordinator ended the trial without a report")
}

/// A spinner on standard error, if that is a terminal.
struct Progress(ProgressBar);

impl Progress {
    fn new() -> anyhow::Result<Self> {
        let style = ProgressStyle::with_template("{spinner} {msg} ({elapsed}{prefix})")?;
        let bar = ProgressBar::new_spinner().with_style(style);
        if std::io::stderr().is_terminal() {
            bar.enable_steady_tick(Duration::from_millis(120));
        }
        Ok(Self(bar))
    }

    /// SyncBA runs by the clock, so a long wait is no sign of trouble.
    fn expect(&self, access: &Access) {
        let params = access.cluster.params();
        if params.agreement() == Agreement::SyncBa {
            let longest = access.settings.delta.saturating_mul(sync_ba_rounds(params));
            self.0.set_prefix(format!("; an instance of SyncBA takes up to {longest:.0?}"));
        }
    }

    fn show(&self, stage: &str, count: Option<(u32, u32)>) {
        self.0.set_message(match count {
            Some((done, all)) if all > 1 => format!("{stage}: {done} of {all}"),
            _ => stage.to_owned(),
        });
    }
}

impl Drop for Progress {
    fn drop(&mut self) {
        self.0.finish_and_clear();
    }
}
