//! `quorate plan`: what a cluster would look like, and cost, without running it.

use std::{fmt, num::NonZeroU32, process::ExitCode};

use quorate_committees::{Agreement, Model, Pacing, Params, Phase, Plan, PlanKind};
use quorate_report::FormatVersion;
use quorate_report::text::{counted, grouped, rounded, table};
use serde::Serialize;

use crate::{flags::ClusterFlags, output};

/// The flags of `quorate plan`.
#[derive(Debug, clap::Args)]
pub struct Args {
    /// How many members of one role a process or pod hosts
    #[arg(long, value_name = "M", default_value = "1")]
    members_per_process: NonZeroU32,
    /// Print the plan as one JSON object
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    cluster: ClusterFlags,
}

/// Prints the plan.
pub fn run(args: Args) -> anyhow::Result<ExitCode> {
    let outline = Outline::new(&args.cluster.params()?, args.members_per_process);
    if args.json {
        output::json(&outline)?;
    } else {
        output::line(outline.to_string().trim_end())?;
    }
    Ok(ExitCode::SUCCESS)
}

/// The field names are the JSON's.
#[derive(Serialize)]
struct Outline {
    version: FormatVersion,
    n: u32,
    t: u32,
    model: Model,
    plan: PlanKind,
    agreement: Agreement,
    vote_threshold: u32,
    senders: u32,
    pacing: Pacing,
    phases: Vec<Rung>,
    members: Roles,
    replicas: Roles,
    messages: Predicted,
}

#[derive(Serialize)]
struct Rung {
    layout: String,
    guess: u32,
    layers: u32,
    width: u32,
    blocked_bound: Option<u32>,
    allowance: u32,
    /// Of this phase and all before it.
    messages: u64,
}

#[derive(Serialize)]
struct Roles {
    quorum: u32,
    relayer: u32,
    party: u32,
}

#[derive(Serialize)]
struct Predicted {
    fault_free: u64,
    worst: u64,
    broadcast: u64,
}

impl Outline {
    fn new(params: &Params, members_per_process: NonZeroU32) -> Self {
        let (n, plan) = (params.n(), Plan::search(params));
        let roles = |per_process: u32| {
            let members = [params.quorum(), plan.relayers(), n];
            let [quorum, relayer, party] = members.map(|count| count.div_ceil(per_process));
            Roles { quorum, relayer, party }
        };
        let rung = |(index, phase): (usize, &Phase)| Rung {
            layout: phase.layout.to_string(),
            guess: phase.guess,
            layers: phase.layers,
            width: phase.width,
            blocked_bound: phase.blocked_bound(n),
            allowance: phase.allowance,
            messages: plan.cost_of_first(n, index + 1),
        };
        Self {
            version: FormatVersion,
            n,
            t: params.t(),
            model: params.model(),
            plan: params.plan(),
            agreement: params.agreement(),
            vote_threshold: params.vote_threshold(),
            senders: plan.senders,
            pacing: plan.pacing,
            phases: plan.phases.iter().enumerate().map(rung).collect(),
            members: roles(1),
            replicas: roles(members_per_process.get()),
            messages: Predicted {
                fault_free: plan.fault_free_cost(n),
                worst: plan.worst_cost(n),
                broadcast: params.broadcast_cost(),
            },
        }
    }

    fn steps(&self) -> String {
        let protocol = match self.agreement {
            Agreement::Views => "views",
            Agreement::SyncBa => "SyncBA",
            Agreement::Abba => "ABBA",
        };
        let quorum = counted(self.members.quorum, "member", "members");
        let votes = counted(self.vote_threshold, "vote", "votes");
        let senders = counted(self.senders, "sender", "senders");
        let dissemination = match self.pacing {
            Pacing::None => "none: every member is in the quorum".to_owned(),
            Pacing::Direct => format!("{senders}, straight to every member"),
            Pacing::Single => format!("{senders}, one phase, no timers"),
            Pacing::Serial => format!("{senders}; a phase starts when the last is overdue"),
            Pacing::Parallel => format!("{senders}; all phases at once, slowly"),
        };
        let agreement = format!("{protocol} among {quorum}; a certificate takes {votes}");
        table(
            &[vec!["agreement".into(), agreement], vec!["dissemination".into(), dissemination]],
            2,
        )
    }

    fn phase_table(&self) -> String {
        let or_dash = |count: Option<u32>| count.map_or("-".to_owned(), grouped);
        let rows = self.phases.iter().enumerate().map(|(index, phase)| {
            vec![
                index.to_string(),
                phase.layout.clone(),
                or_dash(phase.blocked_bound.map(|_| phase.guess)),
                format!("{} × {}", phase.layers, grouped(phase.width)),
                or_dash(phase.blocked_bound),
                grouped(phase.allowance),
                grouped(phase.messages),
            ]
        });
        let header = [
            "phase",
            "layout",
            "survives",
            "committees",
            "blocked",
            "allowance",
            "messages so far",
        ];
        headed(&header, rows, 2)
    }

    fn cost_table(&self) -> String {
        let Predicted { fault_free, worst, broadcast } = self.messages;
        let costs = [("no fault", fault_free), ("every phase", worst), ("broadcast", broadcast)];
        let rows = costs.map(|(case, cost)| {
            vec![case.to_owned(), grouped(cost), rounded(cost as f64 / f64::from(self.n))]
        });
        headed(&["predicted", "messages", "per member"], rows, 1)
    }

    fn role_table(&self) -> String {
        let (members, replicas) = (&self.members, &self.replicas);
        let roles = [
            ("quorum", members.quorum, replicas.quorum),
            ("relayer", members.relayer, replicas.relayer),
            ("party", members.party, replicas.party),
        ];
        let rows = roles.map(|(role, members, replicas)| {
            vec![role.to_owned(), grouped(members), grouped(replicas)]
        });
        headed(&["role", "members", "replicas"], rows, 1)
    }
}

fn headed(header: &[&str], rows: impl IntoIterator<Item = Vec<String>>, left: usize) -> String {
    let header = header.iter().map(ToString::to_string).collect();
    table(&std::iter::once(header).chain(rows).collect::<Vec<_>>(), left)
}

impl fmt::Display for Outline {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (n, t) = (grouped(self.n), grouped(self.t));
        writeln!(out, "The {} plan for n = {n} and t = {t}, in {}\n", self.plan, self.model)?;
        write!(out, "{}", self.steps())?;
        if !self.phases.is_empty() {
            write!(out, "\n{}", self.phase_table())?;
        }
        if self.pacing != Pacing::None {
            write!(out, "\n{}", self.cost_table())?;
        }
        write!(out, "\n{}", self.role_table())
    }
}
