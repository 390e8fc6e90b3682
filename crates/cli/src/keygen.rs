//! `quorate keygen`: one operator's secrets, and its public card.

use std::{ops::Range, process::ExitCode, time::Duration};

use quorate_config::{Folder, Offer, OwnKeys, Settings};
use quorate_protocol::{KeyKind, MemberId, Operator, Role};

use crate::{
    exit::Usage,
    flags::{DirFlag, SizeFlags},
    init::for_shell,
    output,
};

/// The arguments of `quorate keygen`.
#[derive(Debug, clap::Args)]
pub struct Args {
    #[command(flatten)]
    dir: DirFlag,
    /// What the other operators call you: a-z, 0-9 and -
    #[arg(long)]
    name: String,
    /// Your members, such as 3 or 0-1,100-199. The quorum is the lowest ids
    #[arg(long, value_name = "IDS", required = true, value_delimiter = ',', value_parser = ids)]
    members: Vec<Range<MemberId>>,
    /// The name or IP address at which the others reach you
    #[arg(long, required_unless_present_all = ["party_address", "quorum_address", "relayer_address"])]
    host: Option<String>,
    /// The first of your ports there; each process takes one
    #[arg(long, default_value_t = 7400, value_parser = clap::value_parser!(u16).range(1..))]
    port: u16,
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
    /// Print the card too
    #[arg(long)]
    print: bool,
    #[command(flatten)]
    cluster: SizeFlags,
    /// The bound on a message's delay
    #[arg(long, value_name = "TIME", default_value = "200ms", value_parser = Settings::parse_time)]
    delta: Duration,
}

fn ids(text: &str) -> Result<Range<MemberId>, &'static str> {
    let (first, last) = text.split_once('-').unwrap_or((text, text));
    let parse = |id: &str| id.trim().parse::<MemberId>().ok();
    let range = || Some(parse(first)?..parse(last)?.checked_add(1)?);
    range().filter(|range| !range.is_empty()).ok_or("expected an id, or a range such as 0-3")
}

/// Runs the command.
pub fn run(args: Args) -> anyhow::Result<ExitCode> {
    let (offer, dir) = (offer(&args)?, &args.dir.dir);
    Folder::check_vacant(dir)?;
    let own = OwnKeys::generate(offer)?;
    let card = Folder::create_for_operator(dir, &own)?;
    let offer = &own.card.contents.offer;
    let members = Operator::describe(&offer.members);
    output::line(format_args!("Made the keys of {members} in {}.", dir.display()))?;
    output::line(format_args!("Every operator must use: {}", offer.terms()))?;
    output::line(format_args!("Send them {}, and nothing else.", card.display()))?;
    output::line(format_args!(
        "With all cards: quorate assemble --dir {} CARD...",
        for_shell(dir)
    ))?;
    if args.print {
        output::line(format_args!("\n{}", own.card.to_text().trim_end()))?;
    }
    Ok(ExitCode::SUCCESS)
}

fn offer(args: &Args) -> anyhow::Result<Offer> {
    let params = args.cluster.params()?.with_keys(KeyKind::Own)?;
    let members = merged(args.members.clone());
    Operator::check_one(&args.name, &members, params.n()).map_err(Usage)?;
    let mut offer = Offer {
        params,
        delta: args.delta,
        name: args.name.clone(),
        members,
        members_per_process: args.members_per_process,
        party_address: String::new(),
        quorum_address: String::new(),
        relayer_address: String::new(),
    };
    let host = match args.host.as_deref().unwrap_or_default() {
        ipv6 if ipv6.parse::<std::net::Ipv6Addr>().is_ok() => format!("[{ipv6}]"),
        host => host.to_owned(),
    };
    let mut next = u32::from(args.port);
    let mut place = |role, given: &Option<String>| {
        given.clone().unwrap_or_else(|| {
            let (port, processes) = (next, offer.processes(role));
            next += processes;
            if processes > 1 { format!("{host}:{{{port}+i}}") } else { format!("{host}:{port}") }
        })
    };
    (offer.party_address, offer.quorum_address, offer.relayer_address) = (
        place(Role::Party, &args.party_address),
        place(Role::Quorum, &args.quorum_address),
        place(Role::Relayer, &args.relayer_address),
    );
    Ok(offer)
}

/// The same ids as ascending ranges that do not touch.
fn merged(mut ranges: Vec<Range<MemberId>>) -> Vec<Range<MemberId>> {
    ranges.sort_unstable_by_key(|range| range.start);
    ranges.dedup_by(|next, kept| {
        let touches = next.start <= kept.end;
        if touches {
            kept.end = kept.end.max(next.end);
        }
        touches
    });
    ranges
}
