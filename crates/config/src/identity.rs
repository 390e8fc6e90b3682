//! Who is at the other end of a connection.

use std::{fmt, ops::Range};

use quorate_protocol::{MemberId, Role};
use x509_parser::{extensions::GeneralName, parse_x509_certificate};

use crate::ConfigError;

const URI_PREFIX: &str = "quorate://v1/";

/// What a TLS certificate of the cluster says about its holder. It names no address, so it holds
/// wherever the process moves. Its authority ties it to a cluster, or to one operator of it.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Identity {
    /// A process that speaks for these members in this role.
    Peer {
        /// The process's role.
        role: Role,
        /// The members that it hosts.
        members: Range<MemberId>,
    },
    /// The coordinator. It dealt every key, and may propose and read for any member.
    Coordinator,
    /// A client that proposes and reads for one member.
    Member(MemberId),
    /// A client that may use all of the coordinator, and read at any member.
    Operator,
}

impl Identity {
    /// Reads the identity from a certificate in DER. TLS must have checked its chain.
    pub fn from_certificate(der: &[u8]) -> Result<Self, ConfigError> {
        let find = || {
            let (_, certificate) = parse_x509_certificate(der).ok()?;
            let names = certificate.subject_alternative_name().ok()??;
            names.value.general_names.iter().find_map(|name| match name {
                GeneralName::URI(uri) => Self::from_uri(uri),
                _ => None,
            })
        };
        find().ok_or_else(|| {
            let reason = format!("the TLS certificate has no identity under {URI_PREFIX}");
            ConfigError::Invalid(reason)
        })
    }

    /// The name to expect of this server in TLS. Only this identity's certificate has it.
    pub fn server_name(&self) -> String {
        format!("{}.quorate.internal", self.label())
    }

    /// A name that every server of `role` has, for a caller that cannot know which it reaches.
    pub fn role_server_name(role: Role) -> String {
        format!("{role}.quorate.internal")
    }

    /// Whether it may set the input of `member`.
    pub fn may_propose_for(&self, member: MemberId) -> bool {
        *self == Self::Member(member) || *self == Self::Coordinator
    }

    /// Whether it may read the decisions and the status of `member`.
    pub fn may_read(&self, member: MemberId) -> bool {
        self.may_propose_for(member) || *self == Self::Operator
    }

    /// A name fit for a file or a host: `party-0-15`, `member-7`, `operator`.
    pub fn label(&self) -> String {
        match self {
            Self::Peer { role, members } => {
                format!("{role}-{}-{}", members.start, members.end.saturating_sub(1))
            }
            Self::Coordinator => "coordinator".into(),
            Self::Member(member) => format!("member-{member}"),
            Self::Operator => "operator".into(),
        }
    }

    pub(crate) fn uri(&self) -> String {
        format!("{URI_PREFIX}{}", self.label())
    }

    fn from_uri(uri: &str) -> Option<Self> {
        match uri.strip_prefix(URI_PREFIX)?.split('-').collect::<Vec<_>>()[..] {
            ["coordinator"] => Some(Self::Coordinator),
            ["operator"] => Some(Self::Operator),
            ["member", member] => member.parse().ok().map(Self::Member),
            [role, first, last] => {
                let members = first.parse().ok()?..last.parse::<MemberId>().ok()?.checked_add(1)?;
                Some(Self::Peer { role: role.parse().ok()?, members })
            }
            _ => None,
        }
    }
}

impl fmt::Display for Identity {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Peer { role, members } if members.len() == 1 => {
                write!(formatter, "the {role} of member {}", members.start)
            }
            Self::Peer { role, members } => {
                let last = members.end.saturating_sub(1);
                write!(formatter, "the {role} of members {} to {last}", members.start)
            }
            Self::Coordinator => formatter.write_str("the coordinator"),
            Self::Member(member) => write!(formatter, "the client of member {member}"),
            Self::Operator => formatter.write_str("the operator"),
        }
    }
}
