//! A network that the test can partition: members reach each other through proxies on loopback.

use std::{fs, os::unix::fs::symlink};

use quorate_config::Addresses;
use quorate_protocol::{MemberId, Role};
use tokio::{
    io::{self, AsyncReadExt, AsyncWriteExt},
    net::{
        TcpListener, TcpStream,
        tcp::{ReadHalf, WriteHalf},
    },
    sync::watch,
    task::JoinSet,
};

use crate::support::LocalCluster;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Cut {
    /// Nothing arrives until the network heals, and nobody is told.
    Silent,
    /// Connections break, and so do new ones.
    Reset,
}

/// The members on one side.
type Partition = Option<(Vec<MemberId>, Cut)>;

/// Clients are not behind it, so they reach their parties on either side.
pub struct Network {
    partition: watch::Sender<Partition>,
    proxies: JoinSet<()>,
}

impl Network {
    /// Gives each member settings of its own, which name its proxies. Each process must host one
    /// member, and none may run yet.
    pub async fn around(cluster: &mut LocalCluster) -> Self {
        let mut network = Self { partition: watch::Sender::new(None), proxies: JoinSet::new() };
        let (topology, shared) =
            (cluster.folder.topology().clone(), cluster.folder.path().to_owned());
        fs::create_dir_all(shared.join("data")).unwrap();
        for from in 0..cluster.folder.manifest().params.n() {
            let mut settings = cluster.folder.settings().clone();
            let placements = [
                (Role::Quorum, &mut settings.quorum),
                (Role::Relayer, &mut settings.relayer),
                (Role::Party, &mut settings.party),
            ];
            for (role, placement) in placements {
                let mut proxies = Vec::new();
                for to in topology.processes(role) {
                    proxies.push(network.proxy([from, to.index], topology.address(to)).await);
                }
                if !proxies.is_empty() {
                    placement.listen = Some(placement.address.clone());
                    placement.address = Addresses::List(proxies);
                }
            }
            let own = cluster.scratch().join(format!("member-{from}"));
            fs::create_dir(&own).unwrap();
            fs::write(own.join("quorate.toml"), settings.to_toml().unwrap()).unwrap();
            for name in fs::read_dir(&shared).unwrap().map(|file| file.unwrap().file_name()) {
                if name != "quorate.toml" {
                    symlink(shared.join(&name), own.join(&name)).unwrap();
                }
            }
            for host in Role::ALL.into_iter().filter_map(|role| topology.host(role, from)) {
                cluster.own_folders.insert(host.to_string(), own.clone());
            }
        }
        network
    }

    /// Parts `members` from the rest.
    pub fn cut(&self, members: &[MemberId], how: Cut) {
        self.partition.send_replace(Some((members.to_vec(), how)));
    }

    pub fn heal(&self) {
        self.partition.send_replace(None);
    }

    async fn proxy(&mut self, ends: [MemberId; 2], target: String) -> String {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let address = listener.local_addr().unwrap().to_string();
        let path = Path { ends, partition: self.partition.subscribe() };
        self.proxies.spawn(async move {
            while let Ok((caller, _)) = listener.accept().await {
                tokio::spawn(path.clone().carry(caller, target.clone()));
            }
        });
        address
    }
}

#[derive(Clone)]
struct Path {
    ends: [MemberId; 2],
    partition: watch::Receiver<Partition>,
}

impl Path {
    /// Ends as soon as either direction does.
    async fn carry(self, mut caller: TcpStream, target: String) -> io::Result<()> {
        let mut callee = TcpStream::connect(target).await?;
        [&caller, &callee].into_iter().try_for_each(|stream| stream.set_nodelay(true))?;
        let (caller, callee) = (caller.split(), callee.split());
        tokio::select! {
            ended = self.until(Some(Cut::Reset)) => ended,
            ended = self.forward(caller.0, callee.1) => ended,
            ended = self.forward(callee.0, caller.1) => ended,
        }
    }

    async fn forward(&self, mut from: ReadHalf<'_>, mut to: WriteHalf<'_>) -> io::Result<()> {
        let mut buffer = vec![0; 16 << 10];
        loop {
            let read = from.read(&mut buffer).await;
            self.until(None).await?;
            match read? {
                0 => return Ok(()),
                length => to.write_all(&buffer[..length]).await?,
            }
        }
    }

    async fn until(&self, state: Option<Cut>) -> io::Result<()> {
        let has_come = |partition: &Partition| {
            let across = partition
                .as_ref()
                .filter(|(side, _)| side.contains(&self.ends[0]) != side.contains(&self.ends[1]));
            across.map(|(_, how)| *how) == state
        };
        self.partition.clone().wait_for(has_come).await.map(drop).map_err(io::Error::other)
    }
}
