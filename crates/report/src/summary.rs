//! A report in words: the terminal's summary, whose sentences the page shares.

use std::fmt;

use quorate_committees::{KeyKind, Model};

use crate::text::{counted, duration, grouped, printable, rounded, size, table};
use crate::{Accusations, Report};

/// The length of the longest bar, in characters.
const BAR: u64 = 28;
/// How many of the accused the summary names.
const MOST_NAMED: usize = 12;

impl Report {
    /// The outcome, in one sentence.
    pub fn headline(&self) -> String {
        let members = counted(self.honest, "honest member", "honest members");
        if let Some(entries) = self.entries {
            let entries = counted(entries, "entry", "entries");
            return match (self.passed(), self.honest) {
                (true, 1) => format!("The one honest member holds {entries}"),
                (true, _) => format!("All {members} hold {entries}"),
                (false, _) => {
                    format!("FAILED: {} of {members} hold {entries}", grouped(self.decided))
                }
            };
        }
        let instances = self.instances();
        let what = match self.decision() {
            _ if let Some(run) = self.workload().filter(|run| run.decided < run.instances) => {
                let all = counted(run.instances, "instance", "instances");
                format!("{} of {all}, and the rest had too few proposals", grouped(run.decided))
            }
            _ if instances > 1 => format!("{} instances", grouped(instances)),
            Some(value) => value,
            None => "nothing".to_owned(),
        };
        match (self.passed(), self.honest) {
            (true, 1) => format!("The one honest member decided {what}"),
            (true, _) => format!("All {members} decided {what}"),
            (false, _) => format!("FAILED: {} of {members} decided", grouped(self.decided)),
        }
    }

    /// What was decided, in a few words: `1`, `none`, or `64 KiB, sha256 1a2b3c4d…`.
    pub fn decision(&self) -> Option<String> {
        let words = match (self.value, &self.sha256, self.value_bytes) {
            (Some(bit), ..) => bit.to_string(),
            (_, Some(digest), Some(bytes)) => {
                format!("{}, sha256 {digest:.8}…", size(bytes.into()))
            }
            _ => self.kind.clone()?,
        };
        Some(printable(&words))
    }

    /// How many instances the counts cover.
    pub(crate) fn instances(&self) -> u32 {
        let in_trial = self.trial.as_ref().map(|trial| trial.instances);
        in_trial.or(self.workload().map(|run| run.instances)).unwrap_or(1)
    }

    fn workload(&self) -> Option<crate::WorkloadRun> {
        self.simulation.as_ref()?.workload
    }

    /// What the reader must not miss.
    pub(crate) fn warnings(&self) -> Vec<String> {
        let late = (self.late_messages > 0 && self.model == Model::Sync).then(|| {
            let late = counted(self.late_messages, "message", "messages");
            format!(
                "{late} came late: unless the faulty sent them, Δ is too low and safety is at risk"
            )
        });
        self.violations.iter().cloned().chain(late).collect()
    }

    /// Labelled lines on what was run and how it went.
    pub(crate) fn facts(&self) -> Vec<(&'static str, String)> {
        let (n, t, quorum) = (grouped(self.n), grouped(self.t), grouped(self.quorum));
        let (model, plan) = (self.model, self.plan);
        let faults = match self.faults {
            0 => "none".to_owned(),
            faults => format!("{} ({})", grouped(faults), self.adversary),
        };
        let inputs = match (self.value_bytes, self.entries) {
            (Some(bytes), Some(_)) => format!("entries of {}", size(bytes.into())),
            (Some(bytes), None) => format!("inputs {}, of {}", self.inputs, size(bytes.into())),
            (None, _) => format!("inputs {}", self.inputs),
        };
        let keys = if self.keys == KeyKind::Own { ", own keys" } else { "" };
        let mut facts = vec![
            (
                "cluster",
                format!("n = {n}, t = {t}, quorum of {quorum}, {model}, {plan} plan{keys}"),
            ),
            ("faults", format!("{faults}; {inputs}; seed {}", self.seed)),
            ("checks", self.checks()),
        ];
        facts.extend(self.epochs.map(|epochs| {
            let changes = counted(epochs.saturating_sub(1), "change", "changes");
            let last = counted(self.honest.saturating_add(self.faults), "member", "members");
            ("epochs", format!("{}, after {changes}; the last has {last}", grouped(epochs)))
        }));
        facts.extend(self.log().map(|log| ("log", log)));
        facts.extend(self.timing());
        facts.push(("path", self.path()));
        if !self.misbehaviour.is_empty() {
            let each = self.misbehaviour.iter().map(|(kind, n)| format!("{kind} ×{}", grouped(*n)));
            facts.push(("caught", each.collect::<Vec<_>>().join(", ")));
        }
        facts.extend(self.accused().map(|accused| ("evidence", accused)));
        if let (Some(digest), 1) = (&self.sha256, self.instances()) {
            facts.push(("sha256", digest.clone()));
        }
        if let Some(certificate) = &self.certificate {
            let start: String = certificate.signature.chars().take(32).collect();
            facts.push(("certificate", format!("{start}… verified")));
        }
        let mut words = counted(self.words, "word", "words");
        words.extend(self.agreement_words.map(|part| format!(" ({} to agree)", grouped(part))));
        let mut traffic = format!("{words}, {}", size(self.bytes));
        if let (Some(before @ 1..), Some(after)) =
            (self.messages.before_gst, self.messages.after_gst)
        {
            traffic +=
                &format!("; {} messages before GST, {} after", grouped(before), grouped(after));
        }
        facts.push(("traffic", traffic));
        facts
    }

    fn accused(&self) -> Option<String> {
        let Some(Accusations { against, faulty }) = &self.evidence else {
            let could_be =
                self.keys == KeyKind::Own && self.faults > 0 && self.simulation.is_some();
            return could_be.then(|| "only whole processes keep it: add --instances".to_owned());
        };
        let mut named: Vec<_> = against.iter().take(MOST_NAMED).map(u32::to_string).collect();
        named.extend((against.len() > MOST_NAMED).then(|| "…".to_owned()));
        let whom = match against.len() {
            0 => return Some("none".to_owned()),
            1 => "member",
            _ => "members",
        };
        let caught = against.iter().filter(|member| faulty.contains(member)).count();
        let (named, faulty) = (named.join(", "), faulty.len());
        Some(format!("against {whom} {named} ({caught} of {faulty} faulty in the quorum)"))
    }

    fn log(&self) -> Option<String> {
        let blocks = self.blocks.filter(|blocks| *blocks > 0)?;
        let each = |total: u64| rounded(total as f64 / blocks as f64);
        let (entries, messages) = (each(self.entries?), each(self.messages.total));
        let blocks = counted(blocks, "block", "blocks");
        Some(format!("{blocks}, each with {entries} entries and {messages} messages on average"))
    }

    fn checks(&self) -> String {
        let checks = [
            ("agreement", self.agreement),
            ("validity", self.validity),
            ("termination", self.termination),
        ];
        checks.map(|(name, held)| format!("{name} {}", if held { '✓' } else { '✗' })).join(", ")
    }

    fn timing(&self) -> Vec<(&'static str, String)> {
        let mut facts = Vec::new();
        if let Some(run) = &self.simulation {
            let gst = if run.gst > 0 { format!(", GST at {}", run.gst) } else { String::new() };
            let how = format!("{} schedule{gst}, {} signatures", run.schedule, run.crypto);
            facts.push(("rounds", format!("{} ({how})", rounded(run.rounds))));
        }
        if let Some(run) = self.workload() {
            let (restarts, evictions) = (
                counted(run.restarts, "restart", "restarts"),
                counted(run.evictions, "eviction", "evictions"),
            );
            facts.push((
                "processes",
                format!("{}, with {restarts} and {evictions}", grouped(run.processes)),
            ));
        }
        if let Some(trial) = &self.trial {
            let latency = trial.latency_ms;
            let [p50, p99, max, delta] =
                [latency.p50, latency.p99, latency.max, trial.delta_ms].map(duration);
            facts.push(("latency", format!("p50 {p50}, p99 {p99}, max {max} (Δ = {delta})")));
            if let Some(rate) = self.entries_per_second {
                facts.push(("throughput", format!("{} entries a second", rounded(rate))));
            } else if trial.instances > 1 {
                let rate = rounded(trial.decisions_per_second);
                facts.push(("throughput", format!("{rate} decisions a second")));
            }
            let used = [
                Some(counted(trial.processes, "process", "processes")),
                trial.setup_ms.map(|ms| format!("set up in {}", duration(ms))),
                trial.cpu_ms.map(|ms| format!("{} of CPU", duration(ms))),
                trial.peak_memory_bytes.map(size),
                self.shared_verification.then(|| "verification shared".to_owned()),
            ];
            facts.push(("resources", used.into_iter().flatten().collect::<Vec<_>>().join(", ")));
        }
        facts
    }

    /// What `highest_view` counts.
    pub(crate) fn step_name(&self) -> &'static str {
        if self.model == Model::Async { "ABBA round" } else { "view" }
    }

    fn path(&self) -> String {
        let mut path = format!("up to {} {}", self.step_name(), self.highest_view);
        if self.fallback {
            path += ", then the fallback";
        }
        if let Some(phase) = self.highest_phase {
            path += &format!(", dissemination up to phase {phase}");
        }
        path
    }

    /// The kinds of message, the commonest first.
    pub(crate) fn kinds(&self) -> Vec<(&str, u64)> {
        let mut kinds: Vec<_> = self.messages.by_kind.iter().map(|(k, n)| (&**k, *n)).collect();
        kinds.sort_by_key(|(_, count)| std::cmp::Reverse(*count));
        kinds
    }

    /// The same agreement, followed by a broadcast. Nothing if there was no one to tell.
    pub(crate) fn total_with_broadcast(&self) -> Option<u64> {
        let total = self.messages.agreement.saturating_add(self.broadcast_messages);
        (self.quorum < self.n && self.entries.is_none()).then_some(total)
    }

    fn message_table(&self) -> String {
        let messages = &self.messages;
        let (agreement, spread) = (grouped(messages.agreement), grouped(messages.dissemination));
        let split = format!("{agreement} to agree, {spread} to spread");
        let mut rows: Vec<_> =
            self.kinds().into_iter().map(|(k, n)| (k, n, String::new())).collect();
        rows.push(("total", messages.total, split));
        if let Some(total) = self.total_with_broadcast() {
            let ratio = rounded(total as f64 / messages.total.max(1) as f64);
            rows.push(("with broadcast", total, format!("{ratio} times as many")));
        }
        let longest = rows.iter().map(|(_, count, _)| *count).max().unwrap_or(0).max(1);
        let cells: Vec<_> =
            rows.iter().map(|(k, n, _)| vec![(*k).to_owned(), grouped(*n)]).collect();
        let counts = table(&cells, 1);
        let lines = counts.lines().zip(&rows).map(|(line, (_, count, note))| {
            let line = format!("{line}  {} {note}", bar(*count as f64 / longest as f64));
            format!("{}\n", line.trim_end())
        });
        lines.collect()
    }
}

fn bar(share: f64) -> String {
    let eighths = (share * (8 * BAR) as f64).ceil() as usize;
    let tip = ["", "▏", "▎", "▍", "▌", "▋", "▊", "▉"][eighths % 8];
    "█".repeat(eighths / 8) + tip
}

/// The summary for a terminal. It ends with a newline.
impl fmt::Display for Report {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(out, "{}\n", self.headline())?;
        let facts = self.facts().into_iter().map(|(label, fact)| vec![label.to_owned(), fact]);
        write!(out, "{}", table(&facts.collect::<Vec<_>>(), 2))?;
        write!(out, "\nMessages\n{}", self.message_table())?;
        for warning in self.warnings() {
            write!(out, "\n! {}\n", printable(&warning))?;
        }
        if !self.passed() && !self.replay.is_empty() {
            write!(out, "\nReplay with:\n  {}\n", printable(&self.replay))?;
        }
        Ok(())
    }
}
