//! hbbft's binary agreement.

use std::collections::VecDeque;
use std::sync::Arc;

use anyhow::{Error, Result, ensure};
use hbbft::binary_agreement::{BinaryAgreement, Message, Step};
use hbbft::{NetworkInfo, Target};
use rand06::{Rng, SeedableRng, rngs::StdRng};

use crate::measure::{Cost, timed};

/// Which message in flight arrives next.
#[derive(Clone, Copy)]
pub enum Delivery {
    Oldest,
    Random,
}

/// Each member's keys. They are seeded, so the common coin falls the same way in every run.
pub struct Cluster(Vec<Arc<NetworkInfo<usize>>>);

impl Cluster {
    pub fn new(n: usize) -> Result<Self> {
        let keys =
            NetworkInfo::generate_map(0..n, &mut StdRng::seed_from_u64(0)).map_err(Error::msg)?;
        Ok(Self(keys.into_values().map(Arc::new).collect()))
    }

    /// Runs one instance until it is silent.
    pub fn decide(&self, input: impl Fn(usize) -> bool, delivery: Delivery) -> Result<Cost> {
        let (messages, cpu_ms) = timed(|| self.run(input, delivery))?;
        Ok(Cost { messages: messages as f64, cpu_ms })
    }

    fn run(&self, input: impl Fn(usize) -> bool, delivery: Delivery) -> Result<usize> {
        let n = self.0.len();
        let mut traffic = Traffic { n, in_flight: VecDeque::new(), decisions: Vec::new() };
        let mut members = Vec::new();
        for (id, keys) in self.0.iter().enumerate() {
            let mut member = BinaryAgreement::new(keys.clone(), 0u8).map_err(Error::msg)?;
            traffic.take(id, member.propose(input(id)).map_err(Error::msg)?)?;
            members.push(member);
        }
        let (mut messages, mut rng) = (0, StdRng::seed_from_u64(0));
        while let Some((from, to, message)) = traffic.next(delivery, &mut rng) {
            messages += 1;
            traffic.take(to, members[to].handle_message(&from, message).map_err(Error::msg)?)?;
        }
        let decisions = traffic.decisions;
        let agreed = decisions.len() == n && decisions.iter().all(|value| *value == decisions[0]);
        ensure!(agreed, "hbbft did not agree");
        Ok(messages)
    }
}

struct Traffic {
    n: usize,
    in_flight: VecDeque<(usize, usize, Message)>,
    decisions: Vec<bool>,
}

impl Traffic {
    fn take(&mut self, from: usize, step: Step<usize>) -> Result<()> {
        ensure!(step.fault_log.is_empty(), "hbbft blamed an honest member");
        self.decisions.extend(step.output);
        for sent in step.messages {
            let recipients = match sent.target {
                Target::All => 0..self.n,
                Target::Node(to) => to..to + 1,
            };
            let others = recipients.filter(|&to| to != from);
            self.in_flight.extend(others.map(|to| (from, to, sent.message.clone())));
        }
        Ok(())
    }

    fn next(&mut self, delivery: Delivery, rng: &mut StdRng) -> Option<(usize, usize, Message)> {
        let index = match delivery {
            Delivery::Oldest => 0,
            Delivery::Random => rng.gen_range(0, self.in_flight.len().max(1)),
        };
        self.in_flight.swap_remove_front(index)
    }
}
