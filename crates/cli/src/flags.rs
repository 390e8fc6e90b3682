//! Flags that several commands share.

use std::{ops::Range, path::PathBuf, str::FromStr};

use clap::builder::{ArgPredicate, PossibleValuesParser, TypedValueParser};
use quorate_adversary::Adversary;
use quorate_committees::{KeyKind, Model, Params, ParamsError, PlanKind};
use quorate_protocol::{Inputs, MemberId};
use strum::VariantNames;

use crate::exit::Usage;

/// Parses an enum from its name, and lists the names in help, errors and completions.
pub fn named<T>() -> impl TypedValueParser<Value = T>
where
    T: VariantNames + FromStr + Clone + Send + Sync + 'static,
    T::Err: std::error::Error + Send + Sync + 'static,
{
    PossibleValuesParser::new(T::VARIANTS).try_map(|name| name.parse::<T>())
}

/// Parses `3` or `0-3`.
pub fn id_range(text: &str) -> Result<Range<MemberId>, &'static str> {
    let (first, last) = text.split_once('-').unwrap_or((text, text));
    let parse = |id: &str| id.trim().parse::<MemberId>().ok();
    let range = || Some(parse(first)?..parse(last)?.checked_add(1)?);
    range().filter(|range| !range.is_empty()).ok_or("expected an id, or a range such as 0-3")
}

/// What a cluster is.
#[derive(Clone, Debug, clap::Args)]
#[command(next_help_heading = "Cluster")]
pub struct ClusterFlags {
    #[command(flatten)]
    size: SizeFlags,
    /// Whether a dealer shares out threshold keys, or each member has keys of its own
    #[arg(long, default_value_t, value_parser = named::<KeyKind>())]
    pub keys: KeyKind,
}

impl ClusterFlags {
    /// The parameters, if agreement is possible with them.
    pub fn params(&self) -> Result<Params, ParamsError> {
        self.size.params()?.with_keys(self.keys)
    }
}

/// What a cluster is, but for its keys.
#[derive(Clone, Debug, clap::Args)]
#[command(next_help_heading = "Cluster")]
pub struct SizeFlags {
    /// How many members there are
    #[arg(short = 'n', long, value_name = "N", default_value_t = 4)]
    pub parties: u32,
    /// How many of them may be faulty [default: the most that N and the model allow]
    #[arg(short = 't', long, value_name = "T")]
    pub tolerate: Option<u32>,
    /// What the network promises about delays
    #[arg(long, default_value_t, value_parser = named::<Model>())]
    pub model: Model,
    /// How a decision gets from the quorum to everyone else
    #[arg(long, default_value_t, value_parser = named::<PlanKind>())]
    pub plan: PlanKind,
    /// Run agreement among all members, rather than among 3T+1
    #[arg(long, value_parser = ["all"], value_name = "all", hide_possible_values = true)]
    pub quorum: Option<String>,
}

impl SizeFlags {
    /// The parameters with dealt keys, if agreement is possible with them.
    pub fn params(&self) -> Result<Params, ParamsError> {
        let t = self.tolerate.unwrap_or(self.model.max_tolerance(self.parties));
        Params::new(self.parties, t, self.model, self.plan, self.quorum.is_some())
    }
}

/// What happens in a run, and how it is reported.
#[derive(Clone, Debug, clap::Args)]
#[command(next_help_heading = "Run")]
pub struct RunFlags {
    /// How many members really are faulty
    #[arg(short = 'f', long, value_name = "F", default_value_t = 0)]
    pub faults: u32,
    /// What the members propose.
    #[command(flatten)]
    pub proposals: InputFlags,
    /// Append N entries of --value-bytes to the log, in place of instances [default size: 256]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u64).range(1..))]
    pub entries: Option<u64>,
    /// What the faulty members do
    #[arg(long, value_name = "NAME", default_value = "crash", value_parser = named::<Adversary>())]
    pub adversary: Adversary,
    /// Chooses the faulty members and random inputs; never real keys
    #[arg(long, default_value_t = 0)]
    pub seed: u64,
    /// Print the report as one JSON object
    #[arg(long)]
    pub json: bool,
    /// Also write the report as a self-contained HTML page
    #[arg(long, value_name = "FILE")]
    pub report: Option<PathBuf>,
}

impl RunFlags {
    /// The pattern of proposals, and the size of a value or, with `--entries`, of an entry.
    pub fn values(&self) -> Result<(Inputs, u32), Usage> {
        let InputFlags { inputs, value_bytes } = self.proposals;
        match self.entries {
            Some(_) => Ok((inputs, quorate_coordinator::TrialSpec::entry_size(value_bytes))),
            None => self.proposals.resolve(),
        }
    }
}

/// What the members propose.
#[derive(Clone, Copy, Debug, clap::Args)]
pub struct InputFlags {
    /// What the members propose: bits, or with same, distinct and mixed, bytes
    #[arg(long, default_value_t, value_parser = named::<Inputs>())]
    #[arg(default_value_if("value_bytes", ArgPredicate::IsPresent, "same"))]
    inputs: Inputs,
    /// Propose values of N bytes, up to 1048576; alone, it means --inputs same [default: 32]
    #[arg(long, value_name = "N")]
    value_bytes: Option<u32>,
}

impl InputFlags {
    /// The pattern and the size of its values, which is 0 for bits.
    pub fn resolve(self) -> Result<(Inputs, u32), Usage> {
        let size = quorate_coordinator::TrialSpec::value_size(self.inputs, self.value_bytes);
        Ok((self.inputs, size.map_err(|error| Usage(error.to_string()))?))
    }
}

/// Which cluster.
#[derive(Clone, Debug, clap::Args)]
pub struct DirFlag {
    /// The cluster's folder
    #[arg(long, env = "QUORATE_DIR", default_value = "cluster", value_hint = clap::ValueHint::DirPath)]
    pub dir: PathBuf,
}
