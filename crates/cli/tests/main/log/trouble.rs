//! Concurrent writers while processes die, a disk is lost and the network parts.

use std::{
    cell::{Cell, RefCell},
    ops::Range,
    time::{Duration, Instant},
};

use futures::future::join_all;
use quorate_client::LogClient;
use quorate_protocol::MemberId;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use tokio::time::sleep;

use super::{
    destroy,
    history::{Append, Content, History},
    network::{Cut, Network},
    reaches,
};
use crate::support::{Layout, LocalCluster, eventually};

const MEMBERS: u32 = 4;
const WRITERS_PER_MEMBER: u32 = 2;

/// What the writers have been answered so far.
struct Writers {
    began: Instant,
    appends: RefCell<Vec<Append>>,
    is_over: Cell<bool>,
}

impl Writers {
    fn now(&self) -> i64 {
        self.began.elapsed().as_nanos() as i64
    }

    /// Sends a few entries at a time, through a client that retries by itself.
    async fn write(&self, log: LogClient, member: MemberId, id: u32) {
        let (writer, mut rng, mut sent) = (log.writer(), ChaCha8Rng::seed_from_u64(id.into()), 0);
        while !self.is_over.get() {
            let mut receipts = Vec::new();
            for _ in 0..rng.random_range(1..=3) {
                sent += 1;
                let (data, called) = (format!("{id}:{sent}").into_bytes(), self.now());
                receipts.push((writer.send(data.clone()).await.unwrap(), (member, data), called));
            }
            for (receipt, content, called) in receipts {
                let (index, returned) = (receipt.await.unwrap().index, self.now());
                let append = Append { writer: id, content, index, called, returned };
                self.appends.borrow_mut().push(append);
            }
            sleep(Duration::from_millis(rng.random_range(0..80))).await;
        }
    }

    /// How many entries of `members` that were sent after `time` have been answered.
    fn answered(&self, members: &[MemberId], time: i64) -> usize {
        let is_new = |it: &&Append| it.called > time && members.contains(&it.content.0);
        self.appends.borrow().iter().filter(is_new).count()
    }

    /// Waits until each of `members` is answered for an entry that it has yet to send.
    async fn go_on(&self, members: impl IntoIterator<Item = MemberId>) {
        let now = self.now();
        for member in members {
            let is_answered = async || (self.answered(&[member], now) > 0).then_some(());
            eventually(&format!("an answer for member {member}"), is_answered).await;
        }
    }
}

fn all_but(member: MemberId) -> impl Iterator<Item = MemberId> {
    (0..MEMBERS).filter(move |other| *other != member)
}

/// Runs the writers through `trouble`, and returns their history, which has passed the checker.
async fn suffer(
    mut cluster: LocalCluster,
    trouble: impl AsyncFnOnce(&mut LocalCluster, &Writers),
) -> History {
    const ALL: Range<MemberId> = 0..MEMBERS;
    cluster.start_all().await;
    let logs: Vec<_> = ALL.map(|member| cluster.member(member).log()).collect();
    let (appends, is_over) = Default::default();
    let writers = Writers { began: Instant::now(), appends, is_over };
    let writing = (0..MEMBERS * WRITERS_PER_MEMBER).map(|id| {
        let member = id % MEMBERS;
        writers.write(logs[member as usize].clone(), member, id)
    });
    tokio::join!(join_all(writing), async {
        writers.go_on(ALL).await;
        trouble(&mut cluster, &writers).await;
        writers.go_on(ALL).await;
        writers.is_over.set(true);
    });

    let (appends, mut copies) = (writers.appends.take(), Vec::new());
    for (member, log) in ALL.zip(&logs) {
        reaches(&cluster, member, appends.len() as u64).await;
        let (mut reader, mut copy) = (log.read(0), Vec::<Content>::new());
        while let Some(entry) = reader.next().await.unwrap() {
            copy.push((entry.member(), entry.data().to_vec()));
        }
        copies.push(copy);
    }
    let history = History { appends, log: copies[0].clone() };
    assert!(copies.iter().all(|copy| *copy == history.log), "the members' logs differ");
    assert_eq!(history.check(), Ok(()), "{:?}", history.appends);
    history
}

#[tokio::test]
async fn appends_are_linearizable_across_kills_and_a_lost_disk() {
    let history = suffer(Layout::new(MEMBERS, 1).create(|_| {}), async |cluster, writers| {
        for member in 0..MEMBERS {
            cluster.kill(&format!("quorum-{member}"));
            writers.go_on(0..MEMBERS).await;
            let party = (member + 1) % MEMBERS;
            cluster.kill(&format!("party-{party}"));
            writers.go_on(all_but(party)).await;
            cluster.start_all().await;
        }
        writers.go_on(0..MEMBERS).await;
        destroy(cluster, "party-2");
        cluster.start_all().await;
        writers.go_on(0..MEMBERS).await;
        cluster.names().iter().for_each(|name| cluster.kill(name));
        cluster.start_all().await;
    });
    history.await.assert_corruptions_are_caught();
}

#[tokio::test]
async fn appends_are_linearizable_across_partitions() {
    let mut cluster = Layout::new(MEMBERS, 1).create(|_| {});
    let network = Network::around(&mut cluster).await;
    suffer(cluster, async |cluster, writers| {
        for (member, how) in (0..MEMBERS).zip([Cut::Silent, Cut::Reset].into_iter().cycle()) {
            network.cut(&[member], how);
            let cut_at = writers.now();
            writers.go_on(all_but(member)).await;
            assert_eq!(writers.answered(&[member], cut_at), 0);
            network.heal();
            writers.go_on(0..MEMBERS).await;
        }
        // Neither half has a quorum, and each loses a process meanwhile.
        for (half, how) in [([0, 1], Cut::Silent), ([0, 2], Cut::Reset)] {
            network.cut(&half, how);
            let cut_at = writers.now();
            sleep(Duration::from_millis(500)).await;
            ["party-0", "quorum-3"].iter().for_each(|name| cluster.kill(name));
            cluster.start_all().await;
            sleep(Duration::from_millis(500)).await;
            assert_eq!(writers.answered(&[0, 1, 2, 3], cut_at), 0);
            network.heal();
            writers.go_on(0..MEMBERS).await;
        }
    })
    .await;
}
