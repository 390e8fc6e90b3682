//! `quorate init` and `quorate identity`: a new cluster's folder, and its clients.

use std::{
    path::{Path, PathBuf},
    process::ExitCode,
    time::Duration,
};

use quorate_config::{Deal, Folder, Identity, Packing, Settings};
use quorate_protocol::{Manifest, MemberId, Role};
use quorate_report::text::counted;
use strum::VariantArray;

use crate::{
    exit::Usage,
    flags::{ClusterFlags, DirFlag},
    output,
};

/// The arguments of `quorate init`.
#[derive(Debug, clap::Args)]
pub struct Args {
    #[command(flatten)]
    dir: DirFlag,
    /// Let the operator run trials, in which members misbehave. It cannot be changed later
    #[arg(long)]
    trials: bool,
    /// Succeed, and change nothing, if the folder holds a cluster with these parameters
    #[arg(long)]
    if_missing: bool,
    /// The bound on a message's delay
    #[arg(long, value_name = "TIME", default_value = "200ms", value_parser = Settings::parse_time)]
    delta: Duration,
    /// The most processes to pack the members into
    #[arg(long, value_name = "COUNT", default_value_t = 49)]
    processes: u32,
    /// The first of the ports on 127.0.0.1; each process takes two
    #[arg(long, default_value_t = 7400, value_parser = clap::value_parser!(u16).range(1..))]
    port: u16,
    #[command(flatten)]
    cluster: ClusterFlags,
}

/// Runs `quorate init`.
pub fn run(args: Args) -> anyhow::Result<ExitCode> {
    let (params, dir) = (args.cluster.params()?, &args.dir.dir);
    if args.if_missing
        && let Ok(manifest) = Folder::read_manifest(dir)
    {
        let found = format!("{} holds {}", dir.display(), describe(&manifest));
        if (manifest.params, manifest.trials) != (params, args.trials) {
            return Err(Usage(format!(
                "{found}, whose parameters cannot change: name another --dir"
            ))
            .into());
        }
        output::line(found)?;
        return Ok(ExitCode::SUCCESS);
    }
    Folder::check_vacant(dir)?;
    let deal = Deal::new(params, args.trials)?;
    let packing = pack(&deal.manifest, args.processes)?;
    let ports = packing.ports(&deal.manifest);
    let last_port = u32::from(args.port) + ports - 1;
    if last_port > u16::MAX.into() {
        let reason =
            format!("{ports} ports from {} pass 65535: lower --port or --processes", args.port);
        return Err(Usage(reason).into());
    }
    Folder::create(dir, &deal, &Settings::local(&deal.manifest, packing, args.port, args.delta))?;

    output::line(format_args!("Created {} in {}", describe(&deal.manifest), dir.display()))?;
    let processes = packing.all_processes(&deal.manifest);
    output::line(format_args!("{processes} processes, on ports {} to {last_port}.", args.port))?;
    let fullest = Role::VARIANTS.iter().map(|role| packing.of(*role)).max().unwrap_or(1);
    if fullest > params.t().max(1) {
        eprintln!(
            "note: a process hosts {fullest} members, so its failure is more than t faults: raise --processes"
        );
    }
    if params.has_own_keys() {
        eprintln!("note: this folder has every member's keys; with `quorate keygen` nobody has");
    }
    output::line(format_args!("Run it with: quorate up --dir {}", for_shell(dir)))?;
    Ok(ExitCode::SUCCESS)
}

/// Packs the members into at most `processes`.
pub fn pack(manifest: &Manifest, processes: u32) -> Result<Packing, Usage> {
    match Packing::fewest_processes(manifest) {
        fewest if processes < fewest => Err(Usage(format!(
            "the coordinator and each role need a process, so {processes} is too few: use --processes {fewest}"
        ))),
        _ => Ok(Packing::within(manifest, processes)),
    }
}

/// A cluster in one line.
pub fn describe(manifest: &Manifest) -> String {
    let params = &manifest.params;
    format!(
        "cluster {:.16} ({}, t = {}, {}, {}{}{}{})",
        manifest.id().to_string(),
        counted(params.n(), "member", "members"),
        params.t(),
        params.model(),
        params.plan(),
        if params.has_own_keys() { ", own keys" } else { "" },
        if manifest.trials { ", trials on" } else { "" },
        manifest.epoch.as_ref().map(|it| format!(", epoch {}", it.number)).unwrap_or_default(),
    )
}

/// A path as it can be pasted into a shell.
pub fn for_shell(path: &Path) -> String {
    let text = path.display().to_string();
    if text.chars().all(|c| c.is_alphanumeric() || "/._-".contains(c)) {
        return text;
    }
    format!("'{}'", text.replace('\'', r"'\''"))
}

/// The arguments of `quorate identity`.
#[derive(Debug, clap::Args)]
pub struct IdentityArgs {
    #[command(flatten)]
    dir: DirFlag,
    /// The member that the client speaks for [default: none; the client is an operator]
    #[arg(long, value_name = "ID")]
    member: Option<MemberId>,
    /// Write a new folder that has all that this client needs, and no other secret
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
}

/// Runs `quorate identity`.
pub fn identity(args: IdentityArgs) -> anyhow::Result<ExitCode> {
    let mut folder = Folder::open(&args.dir.dir)?;
    let identity = match args.member {
        Some(member) => Identity::Member(crate::client::check_member(&folder, member)?),
        None => Identity::Operator,
    };
    if let Some(out) = &args.out {
        let credentials = folder.issue(&identity)?;
        Folder::create_for_client(out, folder.first_manifest(), folder.settings(), &credentials)?
            .keep_history(folder.cluster())?;
        folder = Folder::open(out)?;
    }
    let certificate = folder.add_client(&identity)?;
    output::line(format_args!("The identity of {identity}:"))?;
    output::line(format_args!("  authority    {}", folder.path().join("ca.pem").display()))?;
    output::line(format_args!("  certificate  {}", certificate.display()))?;
    output::line(format_args!("  key          {}", certificate.with_extension("key").display()))?;
    // With no coordinator, an operator asks its own first party.
    let first = || Some(folder.operator()?.members.first()?.start);
    let party =
        args.member.or_else(first).and_then(|member| folder.topology().host(Role::Party, member));
    let address = party
        .map_or(folder.topology().coordinator_address(), |party| folder.topology().address(party));
    output::line(format_args!("  address      {address}"))?;
    Ok(ExitCode::SUCCESS)
}
