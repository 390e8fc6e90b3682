//! Proposals and appends that go on through every change, and what clients see of them.

use std::{
    collections::{BTreeMap, HashSet},
    future::pending,
    sync::Arc,
    time::{Duration, Instant},
};

use futures::future::join_all;
use quorate_client::{AnyDecision, Entry, Error, PartyClient, ReadError};
use quorate_protocol::{AnyValue, Blob, MemberId, Value};
use tokio::{
    sync::watch,
    task::JoinSet,
    time::{sleep, timeout},
};
use tokio_util::sync::CancellationToken;
use tonic::Code;

use crate::support::{PATIENCE, instance};

pub struct Load {
    rest: Duration,
    proposers: watch::Sender<Vec<PartyClient>>,
    seen: watch::Sender<Seen>,
    ending: CancellationToken,
    tasks: JoinSet<()>,
}

#[derive(Default)]
struct Seen {
    /// How many names have been proposed.
    names: u64,
    decided: HashSet<String>,
    witnesses: BTreeMap<MemberId, Witnessed>,
    /// Those of calls that no change excuses.
    failures: Vec<String>,
}

/// What one member's client has seen.
#[derive(Default)]
struct Witnessed {
    decisions: Vec<(Instant, AnyDecision)>,
    entries: Vec<Entry>,
    /// The index of each entry that it has appended.
    appended: Vec<(Instant, u64)>,
    /// How its watch, its reader and its writer have ended.
    ends: Vec<Result<(), Error>>,
}

/// Bits and bytes by turns. One name in four has mixed inputs, and so goes through the votes.
fn input(number: u64, place: usize) -> AnyValue {
    match number % 4 {
        0 => Value::from(place.is_multiple_of(2)).into(),
        1 => Value::One.into(),
        _ => Blob::new(number.to_string()).unwrap().into(),
    }
}

impl Load {
    pub fn start(proposers: Vec<PartyClient>, in_flight: usize, rest: Duration) -> Self {
        let (proposers, seen, ending, tasks) = (
            watch::Sender::new(proposers),
            watch::Sender::default(),
            CancellationToken::new(),
            JoinSet::new(),
        );
        let mut load = Self { rest, proposers, seen, ending, tasks };
        for _ in 0..in_flight {
            load.tasks.spawn(propose(
                load.proposers.subscribe(),
                load.seen.clone(),
                load.ending.clone(),
                rest,
            ));
        }
        load
    }

    /// Open names are proposed there too.
    pub fn propose_at(&self, proposers: Vec<PartyClient>) {
        self.proposers.send_replace(proposers);
    }

    /// Has `member` watch and read from the beginning, and append.
    pub fn add_witness(&mut self, member: MemberId, client: PartyClient) {
        self.seen.send_modify(|seen| drop(seen.witnesses.insert(member, Witnessed::default())));
        let (witness, ending) = (
            Arc::new(Witness { rest: self.rest, member, client, seen: self.seen.clone() }),
            self.ending.clone(),
        );
        self.tasks.spawn(async move {
            let ended = |end| witness.note(|it| it.ends.push(end));
            tokio::join!(
                async { ended(witness.watch().await) },
                async { ended(witness.read().await) },
                async { ended(witness.append(ending).await) },
            );
        });
    }

    /// Waits until `member` has seen more decisions and appends, and both of `epoch`.
    pub async fn wait_for_progress(&self, member: MemberId, epoch: u32) {
        let since = Instant::now();
        let has_progressed = |seen: &Seen| {
            let Witnessed { decisions, entries, appended, ends } = &seen.witnesses[&member];
            assert!(ends.is_empty(), "member {member}'s client has failed: {ends:?}");
            decisions.last().is_some_and(|(at, last)| *at > since && last.epoch() == epoch)
                && entries.last().is_some_and(|last| last.epoch() == epoch)
                && appended.last().is_some_and(|(at, _)| *at > since)
        };
        self.wait_for(&format!("progress in epoch {epoch}"), has_progressed).await;
    }

    /// The longest times between two decisions, and two appends, that ended after `since`.
    pub fn longest_pauses(&self, member: MemberId, since: Instant) -> [Duration; 2] {
        let seen = self.seen.borrow();
        let Witnessed { decisions, appended, .. } = &seen.witnesses[&member];
        let times: [Vec<_>; 2] =
            [decisions.iter().map(|it| it.0).collect(), appended.iter().map(|it| it.0).collect()];
        times.map(|times| {
            let later = times.windows(2).filter(|pair| pair[1] > since);
            later.map(|pair| pair[1] - pair[0]).max().unwrap()
        })
    }

    /// Ends the load, and checks that those who are `staying` have all of it, once each.
    pub async fn finish(self, staying: &[MemberId], removed: MemberId) {
        self.ending.cancel();
        let is_complete = |seen: &Seen| {
            let appended = seen.witnesses.values().filter_map(|it| it.appended.last());
            let length = appended.map(|(_, index)| index + 1).max().unwrap_or(0);
            let has_all = |it: &Witnessed| {
                !it.ends.is_empty()
                    && it.decisions.len() as u64 >= seen.names
                    && it.entries.len() as u64 >= length
            };
            staying.iter().all(|member| has_all(&seen.witnesses[member]))
        };
        self.wait_for("every name and entry", is_complete).await;

        let seen = self.seen.borrow();
        let first = &seen.witnesses[&staying[0]];
        let values = first.values();
        assert_eq!(values.len() as u64, seen.names);
        for number in 0..seen.names {
            let value = values[&*format!("name-{number}")];
            assert!(
                (0..2).any(|place| input(number, place) == *value),
                "nobody proposed {value:?}"
            );
        }
        for (member, witnessed) in &seen.witnesses {
            assert!(
                *member == removed || matches!(witnessed.ends[..], [Ok(())]),
                "{:?}",
                witnessed.ends
            );
            assert!(witnessed.values().iter().all(|(name, value)| values[name] == *value));
            for ((index, entry), same) in (0..).zip(&witnessed.entries).zip(&first.entries) {
                assert_eq!(
                    (entry.index(), entry.member(), entry.data()),
                    (index, same.member(), same.data())
                );
            }
            // The last entry of a removed member may be in the log with no answer.
            let own: Vec<_> = first.entries.iter().filter(|it| it.member() == *member).collect();
            assert!(
                own.iter().zip(0..).all(|(entry, number)| *entry.data() == format!("{number}"))
            );
            let unanswered =
                own.len().checked_sub(witnessed.appended.len()).expect("an entry is lost");
            assert!(unanswered <= usize::from(*member == removed));
            assert!(
                own.iter()
                    .zip(&witnessed.appended)
                    .all(|(entry, (_, index))| entry.index() == *index)
            );
        }
    }

    async fn wait_for(&self, what: &str, mut holds: impl FnMut(&Seen) -> bool) {
        let mut seen = self.seen.subscribe();
        let waited =
            timeout(PATIENCE, seen.wait_for(|seen| !seen.failures.is_empty() || holds(seen))).await;
        let seen = waited.unwrap_or_else(|_| panic!("gave up waiting for {what}")).unwrap();
        assert!(seen.failures.is_empty(), "{:?}", seen.failures);
    }
}

impl Witnessed {
    /// Panics if its watch has had a name twice.
    fn values(&self) -> BTreeMap<&str, &AnyValue> {
        let values = self.decisions.iter().map(|(_, it)| (it.instance().name(), it.value()));
        let values: BTreeMap<_, _> = values.collect();
        assert_eq!(values.len(), self.decisions.len(), "a watch has repeated a name");
        values
    }
}

/// Proposes one name after another at every member, each until it is decided.
async fn propose(
    mut proposers: watch::Receiver<Vec<PartyClient>>,
    seen: watch::Sender<Seen>,
    ending: CancellationToken,
    rest: Duration,
) {
    let mut news = seen.subscribe();
    while !ending.is_cancelled() {
        let number = seen.borrow().names;
        seen.send_modify(|seen| seen.names += 1);
        let (instance, seen) = (&instance(&format!("name-{number}")), &seen);
        loop {
            let clients = proposers.borrow_and_update().clone();
            let proposals = clients.into_iter().enumerate().map(|(place, client)| async move {
                // A member may have left the quorum, or had another place when it was first asked.
                let excused =
                    [Code::FailedPrecondition, Code::PermissionDenied, Code::AlreadyExists];
                match client.propose_any(instance, &input(number, place)).await {
                    Err(Error::Unreachable { .. }) | Ok(_) => {}
                    Err(error) if excused.contains(&error.code()) => {}
                    Err(error) => seen.send_modify(|seen| seen.failures.push(error.to_string())),
                }
                pending::<()>().await;
            });
            let is_decided = async {
                news.wait_for(|seen| seen.decided.contains(instance.name())).await.is_ok()
            };
            tokio::select! {
                _ = is_decided => break,
                _ = proposers.changed() => {}
                _ = join_all(proposals) => {}
            }
        }
        sleep(rest).await;
    }
}

struct Witness {
    rest: Duration,
    member: MemberId,
    client: PartyClient,
    seen: watch::Sender<Seen>,
}

impl Witness {
    fn note(&self, change: impl FnOnce(&mut Witnessed)) {
        self.seen.send_modify(|seen| change(seen.witnesses.entry(self.member).or_default()));
    }

    async fn watch(&self) -> Result<(), Error> {
        let mut watch = self.client.watch_any("");
        loop {
            let decision = watch.next().await?;
            self.seen
                .send_modify(|seen| _ = seen.decided.insert(decision.instance().name().into()));
            self.note(|it| it.decisions.push((Instant::now(), decision)));
        }
    }

    async fn read(&self) -> Result<(), Error> {
        let mut reader = self.client.log().read(0).follow();
        loop {
            match reader.next().await {
                Ok(entry) => self.note(|it| it.entries.extend(entry)),
                Err(ReadError::Call(error)) => return Err(error),
                Err(error) => {
                    self.seen.send_modify(|seen| seen.failures.push(error.to_string()));
                    return Ok(());
                }
            }
        }
    }

    async fn append(&self, ending: CancellationToken) -> Result<(), Error> {
        let writer = self.client.log().writer();
        for number in (0u64..).take_while(|_| !ending.is_cancelled()) {
            let appended = writer.send(number.to_string()).await?.await?;
            self.note(|it| it.appended.push((Instant::now(), appended.index)));
            sleep(self.rest).await;
        }
        Ok(())
    }
}
