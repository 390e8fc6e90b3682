//! The `quorate` command.

mod assemble;
mod backup;
mod client;
mod exit;
mod flags;
mod init;
mod keygen;
#[cfg(feature = "kubernetes")]
mod kubernetes;
mod latest;
mod local;
mod members;
mod output;
mod plan;
mod restore;
mod serve;
mod sim;
mod sweep;
mod trial;
mod up;

use std::{process::ExitCode, sync::mpsc, thread};

use clap::{CommandFactory, Parser, Subcommand};
use quorate_telemetry::console;

/// Byzantine agreement whose cost follows the faults that really happen
#[derive(Parser)]
#[command(name = "quorate", version, after_help = "Start with: quorate trial -n 256 -t 10 -f 3")]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Start a cluster of local processes, run agreement over gRPC, report, and clean up
    Trial(trial::Args),
    /// Run agreement in the simulator, reproducibly, and report
    Sim(sim::Args),
    /// Simulate ranges of parameters and plot their cost; with no ranges, test the paper's claims
    Sweep(sweep::Args),
    /// Print a cluster's phases, bounds, replica counts and predicted cost
    Plan(plan::Args),
    /// Create a cluster's keys and settings in a folder
    Init(init::Args),
    /// Make one operator's secret keys, and a public card for the other operators
    Keygen(keygen::Args),
    /// Make a cluster from every operator's card, with no dealer
    Assemble(assemble::Args),
    /// List the members of a cluster with own keys, or change them while it runs
    #[command(subcommand)]
    Members(members::Command),
    /// Run a folder's cluster, or an operator's part of one, on this machine, until stopped
    Up(up::Args),
    /// Run one service of a folder's cluster
    Serve(serve::Args),
    /// Issue a client's TLS identity
    Identity(init::IdentityArgs),
    /// Propose a bit or bytes: for one member, or as the operator for the whole quorum
    Propose(client::propose::Args),
    /// Print an instance's decision, or what it waits for
    Decision(client::decision::Args),
    /// Print decisions as they come
    Watch(client::watch::Args),
    /// Append to the cluster's log, or read it
    #[command(subcommand)]
    Log(client::log::Command),
    /// Say which processes are up, and where a member stands
    Status(client::status::Args),
    /// Print the proofs that members have signed twice
    Evidence(client::evidence::Args),
    /// Check decisions, entries and evidence against a manifest, offline
    Verify(client::verify::Args),
    /// Copy a running cluster's decisions, keys and settings to a new folder
    Backup(client::backup::Args),
    /// Give quorum processes that have lost their stores new ones, from a backup
    Restore(restore::Args),
    /// Work with a release of the Helm chart
    #[cfg(feature = "kubernetes")]
    #[command(subcommand)]
    Kubernetes(kubernetes::Command),
    /// Print a script of completions for a shell
    Completions {
        /// The shell
        shell: clap_complete::Shell,
    },
    #[command(hide = true)]
    Scratch,
}

fn main() -> ExitCode {
    quorate_runtime::prefer_x25519();
    let outcome = match Cli::parse().command {
        Command::Trial(args) => trial::run(args),
        Command::Sim(args) => sim::run(args),
        Command::Sweep(args) => sweep::run(args),
        Command::Plan(args) => plan::run(args),
        Command::Init(args) => init::run(args),
        Command::Keygen(args) => keygen::run(args),
        Command::Assemble(args) => assemble::run(args),
        Command::Members(command) => members::run(command),
        Command::Up(args) => up::run(args),
        Command::Serve(args) => serve::run(args),
        Command::Identity(args) => init::identity(args),
        Command::Propose(args) => client::propose::run(args),
        Command::Decision(args) => client::decision::run(args),
        Command::Watch(args) => client::watch::run(args),
        Command::Log(command) => client::log::run(command),
        Command::Status(args) => client::status::run(args),
        Command::Evidence(args) => client::evidence::run(args),
        Command::Verify(args) => client::verify::run(args),
        Command::Backup(args) => client::backup::run(args),
        Command::Restore(args) => restore::run(args),
        #[cfg(feature = "kubernetes")]
        Command::Kubernetes(command) => kubernetes::run(command),
        Command::Scratch => local::keep_scratch(),
        Command::Completions { shell } => completions(shell),
    };
    console::flush();
    outcome.unwrap_or_else(fail)
}

/// A service that has failed must exit even if nobody reads why.
fn fail(error: anyhow::Error) -> ExitCode {
    let (printed, code) = mpsc::channel();
    thread::spawn(move || printed.send(exit::failed(&error)));
    code.recv_timeout(console::FLUSH_TIME).unwrap_or(ExitCode::FAILURE)
}

fn completions(shell: clap_complete::Shell) -> anyhow::Result<ExitCode> {
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut Cli::command(), "quorate", &mut script);
    std::io::Write::write_all(&mut std::io::stdout(), &script)?;
    Ok(ExitCode::SUCCESS)
}
