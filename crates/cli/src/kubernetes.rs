//! `quorate kubernetes`: what the chart's pods run, and what its users need beside `kubectl`.

mod pods;

use std::{path::PathBuf, process::ExitCode};

use quorate_config::{Folder, Identity, Revocation};
use quorate_kubernetes::{Vault, connect, login, trial};
use quorate_protocol::{MemberId, Revoked, Role};

use crate::{exit::Usage, flags::DirFlag, init::describe, output, serve::block_on};

/// The commands under `quorate kubernetes`.
#[derive(Debug, clap::Subcommand)]
pub enum Command {
    /// Write a client's folder for a Helm release, using your kubeconfig
    Login {
        /// The release's name
        release: String,
        /// Its namespace [default: your kubeconfig's]
        #[arg(short, long)]
        namespace: Option<String>,
        /// Speak for this member [default: none; the client is the operator]
        #[arg(long, value_name = "ID")]
        member: Option<MemberId>,
        #[command(flatten)]
        dir: DirFlag,
    },
    /// Print the keys of a folder made by `quorate init` as Secrets, for keys.existingSecret
    Secrets {
        /// What the Secrets' names begin with
        #[arg(value_parser = secret_name)]
        name: String,
        #[command(flatten)]
        dir: DirFlag,
    },
    /// Print the definition of the Trial resource
    Crd,
    /// In a pod: the coordinator, with enrolment and the Trial controller
    Coordinator(pods::CoordinatorArgs),
    /// In a pod: enrol, then serve
    Member(pods::MemberArgs),
    /// In a pod: replace outdated pods, with at most t members down
    Rollout(pods::RolloutArgs),
}

/// Runs the command.
pub fn run(command: Command) -> anyhow::Result<ExitCode> {
    match command {
        Command::Login { release, namespace, member, dir } => block_on(async {
            Folder::check_vacant(&dir.dir)?;
            let client = connect().await?;
            let namespace = namespace.unwrap_or_else(|| client.default_namespace().to_owned());
            let folder = login(client, &namespace, &release, member, &dir.dir).await?;
            let manifest = folder.manifest();
            output::line(format_args!(
                "{} is a client of {}",
                dir.dir.display(),
                describe(manifest)
            ))?;
            if manifest.params.has_own_keys() {
                output::line(format_args!(
                    "Trust it if every quorum pod has logged: votes with its own keys in cluster {}",
                    manifest.id()
                ))?;
            }
            if manifest.check_changeable().is_ok() {
                let credentials =
                    folder.credentials_of(&member.map_or(Identity::Operator, Identity::Member))?;
                for Revocation { entry: Revoked(digest), .. } in
                    Revocation::find_all(&credentials.certificate)?
                {
                    let digest = hex::encode(digest);
                    output::line(format_args!(
                        "To revoke it, upgrade with --set 'keys.revoke={{{digest}}}'"
                    ))?;
                }
            }
            Ok(())
        })?,
        Command::Secrets { name, dir } => output::line(secrets(&name, dir.dir)?.trim_end())?,
        Command::Crd => output::line(trial::definition()?.trim_end())?,
        Command::Coordinator(args) => pods::coordinator(args)?,
        Command::Member(args) => pods::member(args)?,
        Command::Rollout(args) => pods::rollout(args)?,
    }
    Ok(ExitCode::SUCCESS)
}

fn secrets(name: &str, dir: PathBuf) -> anyhow::Result<String> {
    let folder = Folder::open(&dir)?;
    if folder.topology().processes(Role::Quorum).any(|process| folder.data_dir(process).exists()) {
        return Err(Usage(format!(
            "the cluster in {} has run, and its members could sign against the votes that they cast there: \
             bring keys from a fresh `quorate init`",
            dir.display()
        ))
        .into());
    }
    Ok(Vault::manifests(name, &folder.deal()?)?)
}

fn secret_name(text: &str) -> Result<String, &'static str> {
    let is_plain = |c: char| c.is_ascii_lowercase() || c.is_ascii_digit();
    let is_valid = text.len() <= 240
        && text.starts_with(is_plain)
        && text.chars().all(|c| is_plain(c) || c == '-');
    is_valid.then(|| text.to_owned()).ok_or("use lower-case letters, digits and dashes")
}
