//! `quorate serve`: one service, until it is told to stop.

use std::{io, process::ExitCode, sync::Arc, thread, time::Duration};

use quorate_config::{Folder, Home, Process};
use quorate_coordinator::Coordinator;
use quorate_protocol::Role;
use quorate_telemetry::Telemetry;
use tokio_util::sync::CancellationToken;
use tonic::service::Routes;

use crate::{exit::Usage, flags::DirFlag};

/// How long a service may drain once its parent is gone.
const ORPHAN_GRACE: Duration = Duration::from_secs(10);

#[derive(Clone, Copy, Debug, clap::ValueEnum)]
enum Service {
    /// Publishes the manifest, proposes for the operator, and runs trials
    Coordinator,
    /// Agrees on values, and keeps its votes on disk
    Quorum,
    /// Fans certificates out to committees
    Relayer,
    /// Takes proposals, and serves decisions
    Party,
}

/// The arguments of `quorate serve`.
#[derive(Debug, clap::Args)]
pub struct Args {
    /// Which service
    role: Service,
    #[command(flatten)]
    dir: DirFlag,
    /// Which of that role's processes, such as 3 for quorum-3
    #[arg(long, env = "QUORATE_INDEX", default_value_t = 0)]
    index: u32,
    /// Stop when standard input closes, as it does when a parent dies
    #[arg(long)]
    supervised: bool,
    /// Coordinator: skip the audit of the key directory, for keys that you have just dealt
    #[arg(long)]
    skip_audit: bool,
}

/// Runs the command.
pub fn run(args: Args) -> anyhow::Result<ExitCode> {
    let role = match args.role {
        Service::Coordinator if args.index > 0 => {
            return Err(Usage("there is one coordinator: use --index 0".into()).into());
        }
        Service::Coordinator => None,
        Service::Quorum => Some(Role::Quorum),
        Service::Relayer => Some(Role::Relayer),
        Service::Party => Some(Role::Party),
    };
    crate::local::raise_file_limit();
    block_on(async {
        let shutdown = quorate_runtime::shutdown_on_signal()?;
        if args.supervised {
            stop_with_parent(shutdown.clone());
        }
        let folder = Folder::open(&args.dir.dir)?;
        let telemetry =
            Telemetry::init(role.map_or("coordinator", Into::into), &args.index.to_string());
        let served = async {
            match role {
                Some(role) => {
                    service(folder.home(Process { role, index: args.index }), shutdown).await
                }
                None => {
                    let coordinator = Coordinator::new(folder.coordinator()?)?;
                    let coordinator =
                        if args.skip_audit { coordinator.without_audit() } else { coordinator };
                    Ok(coordinator.serve(Routes::default(), &[], shutdown).await?)
                }
            }
        };
        let served = served.await;
        telemetry.shutdown().await;
        served.map(|()| ExitCode::SUCCESS)
    })
}

/// Runs a quorum, relayer or party process until `shutdown`.
pub async fn service(home: Arc<dyn Home>, shutdown: CancellationToken) -> anyhow::Result<()> {
    let served = match home.process().role {
        Role::Quorum => quorate_quorum::serve(home, shutdown).await,
        Role::Relayer => quorate_relayer::serve(home, shutdown).await,
        Role::Party => quorate_party::serve(home, shutdown).await,
    };
    served.map_err(|error| match error {
        // An unusable folder has an exit code of its own.
        quorate_runtime::Error::Home(error) => error.into(),
        error => error.into(),
    })
}

/// Runs `work` on this thread. Signatures and disks have threads of their own.
pub fn block_on<T>(work: impl Future<Output = anyhow::Result<T>>) -> anyhow::Result<T> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    let outcome = runtime.block_on(work);
    // An audit or a name lookup that is still running is of no use to anyone.
    runtime.shutdown_background();
    outcome
}

/// The kernel closes the pipe however the parent ends, even by SIGKILL.
fn stop_with_parent(shutdown: CancellationToken) {
    thread::spawn(move || {
        io::copy(&mut io::stdin(), &mut io::sink()).ok();
        shutdown.cancel();
        thread::sleep(ORPHAN_GRACE);
        std::process::exit(1);
    });
}
