//! `quorate keygen`: one operator's secrets, and its public card.

use std::{
    ops::Range,
    path::{Path, PathBuf},
    process::ExitCode,
    time::Duration,
};

use quorate_config::{Card, Folder, Offer, OwnKeys, Renewal, Settings};
use quorate_protocol::{KeyKind, MemberId, Operator, Params, Role, ids};

use crate::{
    exit::Usage,
    flags::{DirFlag, SizeFlags, id_range},
    init::for_shell,
    output,
};

/// The flags that only a new cluster's cards need.
const TERMS: [&str; 6] = ["parties", "tolerate", "model", "plan", "quorum", "delta"];

/// The arguments of `quorate keygen`.
#[derive(Debug, clap::Args)]
pub struct Args {
    #[command(flatten)]
    dir: DirFlag,
    /// What the other operators call you: a-z, 0-9 and -
    #[arg(long, required_unless_present = "renew")]
    name: Option<String>,
    /// Your members, such as 3 or 0-1,100-199. The quorum is the lowest ids
    #[arg(long, value_name = "IDS", required_unless_present = "renew")]
    #[arg(value_delimiter = ',', value_parser = id_range)]
    members: Vec<Range<MemberId>>,
    /// The name or IP address at which the others reach you
    #[arg(long)]
    host: Option<String>,
    /// The first of your ports there. A party, a quorum process and a relayer take turns [default: 7400]
    #[arg(long, requires = "host", value_parser = clap::value_parser!(u16).range(1..))]
    port: Option<u16>,
    /// How many of your members share a process
    #[arg(long, value_name = "COUNT", default_value_t = 1, value_parser = clap::value_parser!(u32).range(1..))]
    members_per_process: u32,
    /// Where your parties are, such as party-{i}.example.org:7400 [default: on --host]
    #[arg(long, value_name = "TEMPLATE")]
    party_address: Option<String>,
    /// Where your quorum processes are [default: on --host]
    #[arg(long, value_name = "TEMPLATE")]
    quorum_address: Option<String>,
    /// Where your relayers are [default: on --host]
    #[arg(long, value_name = "TEMPLATE")]
    relayer_address: Option<String>,
    /// How many of your first members get a voting key, with which they can enter the quorum later
    #[arg(long, value_name = "COUNT", default_value_t = Offer::VOTING_KEYS)]
    voting_keys: u32,
    /// Join a running cluster, whose public files `quorate members export` has written here
    #[arg(long, value_name = "DIR", conflicts_with_all = TERMS, value_hint = clap::ValueHint::DirPath)]
    join: Option<PathBuf>,
    /// Make the next card in your cluster's folder, with these parts new
    #[arg(long, value_name = "PARTS", value_delimiter = ',', conflicts_with_all = TERMS)]
    #[arg(conflicts_with_all = ["join", "name", "members_per_process"])]
    renew: Vec<Part>,
    /// Print the card too
    #[arg(long)]
    print: bool,
    #[command(flatten)]
    cluster: SizeFlags,
    /// The bound on a message's delay
    #[arg(long, value_name = "TIME", default_value = "200ms", value_parser = Settings::parse_time)]
    delta: Duration,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
enum Part {
    /// Every member's keys
    Keys,
    /// The TLS authority
    Authority,
    /// Only what --members, --voting-keys and the addresses say
    Card,
}

/// Runs the command.
pub fn run(args: Args) -> anyhow::Result<ExitCode> {
    let card = match &args.join {
        Some(public) => join(&args, public)?,
        None if args.renew.is_empty() => found(&args)?,
        None => renew(&args)?,
    };
    if args.print {
        output::line(format_args!("\n{}", card.to_text().trim_end()))?;
    }
    Ok(ExitCode::SUCCESS)
}

fn found(args: &Args) -> anyhow::Result<Card> {
    let (params, dir) = (args.cluster.params()?.with_keys(KeyKind::Own)?, &args.dir.dir);
    let own = generate(args, params, args.delta, params.n())?;
    let card = Folder::create_for_operator(dir, &own)?;
    let offer = &own.card.contents.offer;
    let members = Operator::describe(&offer.members);
    output::line(format_args!("Made the keys of {members} in {}.", dir.display()))?;
    output::line(format_args!("Every operator must use: {}", offer.terms()))?;
    output::line(format_args!("Send them {}, and nothing else.", card.display()))?;
    let dir = for_shell(dir);
    output::line(format_args!("With all cards: quorate assemble --dir {dir} CARD..."))?;
    Ok(own.card)
}

fn join(args: &Args, public: &Path) -> anyhow::Result<Card> {
    let (cluster, dir) = (Folder::open(public)?, &args.dir.dir);
    let manifest = cluster.cluster_with_directory()?.manifest().clone();
    manifest.check_changeable().map_err(|reason| Usage(reason.to_string()))?;
    if manifest.operators.is_empty() {
        let reason = "this cluster has no operators: add members with `quorate members draft -n`";
        return Err(Usage(reason.into()).into());
    }
    let own = generate(args, manifest.params, cluster.settings().delta, MemberId::MAX)?;
    let card = cluster.create_for_newcomer(dir, &own)?;
    let members = Operator::describe(&own.card.contents.offer.members);
    output::line(format_args!("Made the keys of {members} in {}.", dir.display()))?;
    output::line(format_args!(
        "Check the cluster's fingerprint with an operator: {}",
        manifest.id()
    ))?;
    output::line(format_args!("Send {} to whoever drafts the change.", card.display()))?;
    let dir = for_shell(dir);
    output::line(format_args!("With the change: quorate members prepare --dir {dir} CHANGE"))?;
    Ok(own.card)
}

fn renew(args: &Args) -> anyhow::Result<Card> {
    let (card, path) = Folder::open(&args.dir.dir)?.renew(Renewal {
        keys: args.renew.contains(&Part::Keys),
        authority: args.renew.contains(&Part::Authority),
        members: (!args.members.is_empty()).then(|| ids::union(args.members.clone())),
        addresses: addresses(args),
        voters: args.voting_keys,
    })?;
    let Offer { name, members, .. } = &card.contents.offer;
    output::line(format_args!(
        "Made the next card of {name}, for {}.",
        Operator::describe(members)
    ))?;
    output::line(format_args!(
        "Send {} to whoever drafts the change. Until that is applied, the present card stands.",
        path.display()
    ))?;
    Ok(card)
}

/// The operator's ids must be below `end`.
fn generate(args: &Args, params: Params, delta: Duration, end: u32) -> anyhow::Result<OwnKeys> {
    let (name, members) = (args.name.clone().unwrap_or_default(), ids::union(args.members.clone()));
    Operator::check_one(&name, &members, end).map_err(Usage)?;
    let [Some(first), Some(second), Some(third)] = addresses(args) else {
        return Err(Usage("give --host, or an address for each of the three roles".into()).into());
    };
    let offer = Offer {
        params,
        delta,
        name,
        listed: members.clone(),
        members,
        members_per_process: args.members_per_process,
        addresses: [first, second, third],
    };
    Folder::check_vacant(&args.dir.dir)?;
    Ok(OwnKeys::renew(offer, args.voting_keys, &[], None)?)
}

/// On a host the roles take turns, so that each has room for any number of processes.
fn addresses(args: &Args) -> [Option<String>; 3] {
    let host = args.host.as_ref().map(|host| match host.parse::<std::net::Ipv6Addr>() {
        Ok(_) => format!("[{host}]"),
        Err(_) => host.clone(),
    });
    Role::ALL.map(|role| {
        let (turn, given) = match role {
            Role::Party => (0, &args.party_address),
            Role::Quorum => (1, &args.quorum_address),
            Role::Relayer => (2, &args.relayer_address),
        };
        let port = u32::from(args.port.unwrap_or(7400)) + turn;
        given.clone().or_else(|| Some(format!("{}:{{{port}+3*i}}", host.as_ref()?)))
    })
}
