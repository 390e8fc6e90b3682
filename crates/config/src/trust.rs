//! Which TLS authority may vouch for whom.

use quorate_protocol::{MemberId, Operator, Process};

use crate::{Access, ConfigError, Credentials, Identity, Topology, authority};

/// Whom a server lets in.
#[derive(Clone, Debug)]
pub struct Trust {
    /// The certificate of the server's own authority, in DER.
    own: Vec<u8>,
    /// `None` where that one vouches for everyone.
    operators: Option<Topology>,
}

/// Who has connected. Each operator has an [`Identity::Operator`], so the identity is not enough.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Visitor {
    /// What its certificate says.
    pub identity: Identity,
    /// The operator that vouches for it, in a cluster that lists operators.
    pub operator: Option<String>,
}

impl Trust {
    /// Whoever the authority in `credentials` vouches for.
    pub fn single(credentials: &Credentials) -> Result<Self, ConfigError> {
        Ok(Self { own: authority::to_der(&credentials.ca)?, operators: None })
    }

    /// The same, or in a cluster of operators whoever the right one vouches for.
    pub fn of(access: &Access) -> Result<Self, ConfigError> {
        let operators = access.topology.has_operators().then(|| access.topology.clone());
        Ok(Self { operators, ..Self::single(&access.credentials)? })
    }

    /// The certificates, in DER, that a caller's may chain to.
    pub fn authorities(&self) -> Vec<&[u8]> {
        match &self.operators {
            Some(topology) => topology.operators().iter().map(|it| &it.authority[..]).collect(),
            None => vec![&self.own],
        }
    }

    /// Who holds `certificate`, if its issuer may say so. TLS must have checked that it chains to
    /// one of the [authorities](Self::authorities).
    pub fn admit(&self, certificate: &[u8]) -> Result<Visitor, ConfigError> {
        let identity = Identity::from_certificate(certificate)?;
        let Some(topology) = &self.operators else {
            return Ok(Visitor { identity, operator: None });
        };
        let mut operators = topology.operators().iter();
        let issuer = operators.find(|it| authority::has_issued(&it.authority, certificate));
        let issuer = issuer.ok_or_else(|| {
            ConfigError::Invalid(format!("no operator's authority itself issued {identity}"))
        })?;
        topology.check_vouches(issuer, &identity)?;
        // It could do nothing here, and each identity has limits of its own to use up.
        if matches!(identity, Identity::Member(_)) && issuer.authority != self.own {
            return Err(ConfigError::Invalid(format!("{identity} is another operator's")));
        }
        Ok(Visitor { identity, operator: Some(issuer.name.clone()) })
    }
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

    /// Fails unless `identity` is one that `operator` may issue.
    pub(crate) fn check_vouches(
        &self,
        operator: &Operator,
        identity: &Identity,
    ) -> Result<(), ConfigError> {
        let may = match identity {
            Identity::Peer { role, members } => {
                let host = self.host(*role, members.start);
                operator.has(members.start) && host.is_some_and(|it| self.members(it) == *members)
            }
            Identity::Member(member) => operator.has(*member),
            Identity::Operator => true,
            // It would act for every member.
            Identity::Coordinator => false,
        };
        may.then_some(()).ok_or_else(|| {
            let (name, members) = (&operator.name, Operator::describe(&operator.members));
            ConfigError::Invalid(format!("{name} has {members}, and cannot vouch for {identity}"))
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
