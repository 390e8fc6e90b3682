//! Which TLS authority may vouch for whom.

use quorate_protocol::{MemberId, Operator, Process, Revoked};
use sha2::{Digest, Sha256};

use crate::{Access, ConfigError, Credentials, Identity, Topology, authority};

/// Whom a server lets in.
#[derive(Clone, Debug)]
pub struct Trust {
    /// The certificate of the server's own authority, in DER.
    own: Vec<u8>,
    /// `None` where that one vouches for everyone, for good.
    topology: Option<Topology>,
}

/// Who has connected. Each operator has an [`Identity::Operator`], so the identity is not enough.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Visitor {
    /// What its certificate says, but a peer has only the members that it hosts in this epoch.
    pub identity: Identity,
    /// The operator that vouches for it, in a cluster that lists operators.
    pub operator: Option<String>,
}

impl Trust {
    /// Whoever the authority in `credentials` vouches for.
    pub fn single(credentials: &Credentials) -> Result<Self, ConfigError> {
        Ok(Self { own: authority::to_der(&credentials.ca)?, topology: None })
    }

    /// The same, but only for the epoch's members, and in a cluster of operators only whoever the
    /// right one vouches for.
    pub fn of(access: &Access) -> Result<Self, ConfigError> {
        let topology = Some(access.topology.clone());
        let topology = topology.filter(|it| it.has_operators() || it.is_changeable);
        Ok(Self { topology, ..Self::single(&access.credentials)? })
    }

    /// The certificates, in DER, that a caller's may chain to.
    pub fn authorities(&self) -> Vec<&[u8]> {
        match self.topology.as_ref().map_or(&[][..], Topology::operators) {
            [] => vec![&self.own],
            operators => operators.iter().map(|it| &it.authority[..]).collect(),
        }
    }

    /// Who holds `certificate`, if its issuer may say so. TLS must have checked that it chains to
    /// one of the [authorities](Self::authorities).
    pub fn admit(&self, certificate: &[u8]) -> Result<Visitor, ConfigError> {
        let identity = Identity::from_certificate(certificate)?;
        let Some(topology) = &self.topology else {
            return Ok(Visitor { identity, operator: None });
        };
        if topology.revokes(certificate) {
            return Err(ConfigError::Invalid(format!("this certificate of {identity} is revoked")));
        }
        let mut operators = topology.operators().iter();
        let issuer = operators.find(|it| authority::has_issued(&it.authority, certificate));
        if issuer.is_none() && topology.has_operators() {
            let reason = format!("no operator's authority itself issued {identity}");
            return Err(ConfigError::Invalid(reason));
        }
        let identity = topology.vouched(issuer, &identity)?;
        // It could do nothing here, and each identity has limits of its own to use up.
        if matches!(identity, Identity::Member(_))
            && issuer.is_some_and(|it| it.authority != self.own)
        {
            return Err(ConfigError::Invalid(format!("{identity} is another operator's")));
        }
        Ok(Visitor { identity, operator: issuer.map(|it| it.name.clone()) })
    }
}

pub(crate) fn revocation(certificate: &[u8]) -> Revoked {
    Revoked(Sha256::digest(authority::signed_part(certificate)).into())
}

impl Topology {
    /// The operator whose authority has this certificate, in PEM.
    pub fn operator_with(&self, authority: &str) -> Option<&Operator> {
        let authority = authority::to_der(authority).ok()?;
        self.operators().iter().find(|operator| operator.authority == authority)
    }

    /// The one authority, in PEM, that may vouch for the servers of `member`.
    pub fn authority_for(&self, member: MemberId, credentials: &Credentials) -> String {
        self.operator_of(member)
            .map_or_else(|| credentials.ca.clone(), |it| authority::to_pem(&it.authority))
    }

    /// Whether this epoch takes `credentials` for what they say: they are not revoked, and in a
    /// cluster of operators their authority may vouch for that.
    pub(crate) fn takes(&self, credentials: &Credentials) -> bool {
        let (Ok(certificate), Ok(identity)) =
            (authority::to_der(&credentials.certificate), credentials.identity())
        else {
            return false;
        };
        let is_vouched = |issuer: &Operator| {
            authority::has_issued(&issuer.authority, &certificate)
                && self.vouched(Some(issuer), &identity).is_ok()
        };
        !self.revokes(&certificate)
            && (!self.has_operators()
                || self.operator_with(&credentials.ca).is_some_and(is_vouched))
    }

    fn revokes(&self, certificate: &[u8]) -> bool {
        self.revoked.contains(&revocation(certificate))
    }

    /// What `identity` amounts to in this epoch, if `issuer` may vouch for it. With none, it is the
    /// one authority of the cluster.
    pub(crate) fn vouched(
        &self,
        issuer: Option<&Operator>,
        identity: &Identity,
    ) -> Result<Identity, ConfigError> {
        let own = issuer.map_or(&self.ids[..], |operator| &operator.members);
        let vouched = match identity {
            Identity::Peer { role, members } => {
                let is_own = own.iter().any(|range| range.contains(&members.start));
                let host = self.host(*role, members.start);
                let host = host.filter(|host| is_own && self.slot(*host) == *members);
                host.map(|host| Identity::Peer { role: *role, members: self.members(host) })
            }
            Identity::Member(member) => {
                own.iter().any(|range| range.contains(member)).then(|| identity.clone())
            }
            // It would act for every member.
            Identity::Coordinator if issuer.is_some() => None,
            Identity::Coordinator | Identity::Operator => Some(identity.clone()),
        };
        vouched.ok_or_else(|| {
            let members = Operator::describe(own);
            ConfigError::Invalid(match issuer {
                Some(Operator { name, .. }) => {
                    format!("{name} has {members}, and cannot vouch for {identity}")
                }
                None => format!("the cluster has {members}, and no place for {identity}"),
            })
        })
    }
}

impl Access {
    /// The holder's operator, in a cluster that lists operators.
    pub fn operator(&self) -> Option<&Operator> {
        self.topology.operator_with(&self.credentials.ca)
    }

    /// The processes of the holder's operator, or all where the cluster lists none.
    pub fn own_processes(&self) -> impl Iterator<Item = Process> {
        self.topology.processes_of(self.operator())
    }

    /// The credentials with which to reach a server of `member`: they trust its operator alone.
    /// [`Self::credentials`] trust only the holder's own.
    pub fn credentials_for(&self, member: MemberId) -> Credentials {
        let ca = self.topology.authority_for(member, &self.credentials);
        Credentials { ca, ..self.credentials.clone() }
    }
}
