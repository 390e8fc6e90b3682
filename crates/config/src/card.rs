//! What one operator tells the others: all that is public about its members.
//!
//! Both the members' keys and the TLS authority sign the whole card. So nobody can change a card,
//! or take a key or an authority from it into a card of their own.

mod armor;

use std::{ops::Range, time::Duration};

use quorate_committees::Plan;
use quorate_crypto::{ProvenKey, SecretKeys, Signature, is_signed_jointly, sign_jointly};
use quorate_protocol::{ManifestError, MemberId, Operator, Params, Role};
use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

use crate::{Addresses, Authority, ConfigError, Placement, Settings, Site, authority};

const VERSION: u8 = 1;
/// The longest name in DNS, a port, and their templates.
const MOST_ADDRESS_BYTES: usize = 300;

/// What an operator chooses.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Offer {
    /// The cluster's parameters, the same on every card.
    pub params: Params,
    /// Δ, the same on every card.
    pub delta: Duration,
    /// The operator's name.
    pub name: String,
    /// Its members.
    pub members: Vec<Range<MemberId>>,
    /// How many of them share a process.
    pub members_per_process: u32,
    /// The template of its quorum processes' addresses. `{i}` counts its own processes.
    pub quorum_address: String,
    /// The same for its relayers.
    pub relayer_address: String,
    /// The same for its parties.
    pub party_address: String,
}

/// All that a card says.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Contents {
    /// The operator's choices.
    pub offer: Offer,
    /// The certificate of its TLS authority, in DER.
    pub authority: Vec<u8>,
    /// Each member's key, in order of id.
    pub member_keys: Vec<ProvenKey>,
    /// The voting keys of those in the quorum.
    pub voting_keys: Vec<ProvenKey>,
}

/// Signed contents. [`Assembly::new`](crate::Assembly::new) checks them.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Card {
    /// What it says.
    pub contents: Contents,
    by_keys: Signature,
    by_authority: Vec<u8>,
}

/// An operator's card, and the secrets behind it.
pub struct OwnKeys {
    /// What it hands out.
    pub card: Card,
    /// Its members' keys, which belong to no cluster yet.
    pub secrets: Vec<SecretKeys>,
    /// The issuer of its TLS identities.
    pub authority: Authority,
}

impl Offer {
    /// Where the operator's processes are.
    pub fn site(&self) -> Site {
        let place = |template: &str| Placement {
            members_per_process: self.members_per_process,
            address: Addresses::from(template),
            listen: None,
            metrics: None,
        };
        Site {
            quorum: place(&self.quorum_address),
            relayer: place(&self.relayer_address),
            party: place(&self.party_address),
        }
    }

    /// How many processes the operator needs for `role`.
    pub fn processes(&self, role: Role) -> u32 {
        let with_role = match role {
            Role::Quorum => self.params.quorum(),
            Role::Relayer => Plan::search(&self.params).relayers(),
            Role::Party => self.params.n(),
        };
        let each = self.members_per_process.max(1);
        let hosted = |range: &Range<u32>| range.end.min(with_role).saturating_sub(range.start);
        self.members.iter().map(|range| hosted(range).div_ceil(each)).sum()
    }

    /// The members' ids, ascending.
    pub fn ids(&self) -> impl Iterator<Item = MemberId> {
        self.members.iter().cloned().flatten()
    }

    /// The flags of `keygen` on which all cards must agree.
    pub fn terms(&self) -> String {
        let (params, delta) = (&self.params, humantime::format_duration(self.delta));
        let all = if params.quorum_all() { " --quorum all" } else { "" };
        let (n, t, model, plan) = (params.n(), params.t(), params.model(), params.plan());
        format!("-n {n} -t {t} --model {model} --plan {plan}{all} --delta {delta}")
    }

    fn check(&self) -> Result<(), String> {
        Operator::check_one(&self.name, &self.members, self.params.n())?;
        Settings::parse_time(&humantime::format_duration(self.delta).to_string())?;
        let is_plain = |address: &String| {
            address.len() <= MOST_ADDRESS_BYTES && address.bytes().all(|it| it.is_ascii_graphic())
        };
        if ![&self.party_address, &self.quorum_address, &self.relayer_address]
            .into_iter()
            .all(is_plain)
        {
            return Err(format!(
                "an address takes at most {MOST_ADDRESS_BYTES} characters of ASCII, and no space"
            ));
        }
        self.params.has_own_keys().then_some(()).ok_or("a card is for own keys".into())
    }
}

impl OwnKeys {
    /// New keys and a new authority, from the operating system's randomness.
    pub fn generate(offer: Offer) -> Result<Self, ConfigError> {
        offer.check().map_err(ConfigError::Invalid)?;
        offer.site().check(&offer.name, |role| offer.processes(role))?;
        let secrets = offer.ids().map(|id| SecretKeys::generate(id, id < offer.params.quorum()));
        let secrets = secrets.collect::<Result<Vec<_>, _>>().map_err(ManifestError::from)?;
        let authority = Authority::of_operator(&offer.name)?;
        let contents = Contents {
            offer,
            authority: authority::to_der(authority.certificate_pem())?,
            member_keys: secrets.iter().filter_map(SecretKeys::member_key).collect(),
            voting_keys: secrets.iter().filter_map(SecretKeys::voting_key).collect(),
        };
        Ok(Self { card: Card::sign(contents, &secrets, &authority)?, secrets, authority })
    }
}

impl Contents {
    fn digest(&self) -> [u8; 32] {
        let hash = Sha256::new().chain_update(b"quorate card").chain_update([VERSION]);
        hash.chain_update(postcard::to_stdvec(self).unwrap_or_default()).finalize().into()
    }
}

impl Card {
    /// Signs `contents` with all the keys that they list.
    pub fn sign(
        contents: Contents,
        secrets: &[SecretKeys],
        authority: &Authority,
    ) -> Result<Self, ConfigError> {
        let digest = contents.digest();
        let (by_keys, by_authority) = (sign_jointly(secrets, &digest), authority.sign(&digest)?);
        Ok(Self { contents, by_keys, by_authority })
    }

    /// The operator, as the manifest will list it.
    pub fn operator(&self) -> Operator {
        let Contents { offer, authority, .. } = &self.contents;
        Operator {
            name: offer.name.clone(),
            members: offer.members.clone(),
            authority: authority.clone(),
            card_sha256: self.contents.digest(),
        }
    }

    /// The text to hand out. Only what is between its markers counts.
    pub fn to_text(&self) -> String {
        let offer = &self.contents.offer;
        let bytes = postcard::to_extend(self, vec![VERSION]).unwrap_or_default();
        format!(
            "The public card of {}, for {} of a Quorate cluster with\n{}\n\n{}",
            offer.name,
            Operator::describe(&offer.members),
            offer.terms(),
            armor::wrap(&bytes)
        )
    }

    /// The cards in a file, whatever mail and editors have made of it. A card that the file
    /// repeats, as a reply that quotes it does, counts once.
    pub fn find_all(file: &[u8]) -> Result<Vec<Self>, ConfigError> {
        let blocks = armor::unwrap(file).map_err(|reason| ConfigError::Invalid(reason.into()))?;
        let cards = blocks.iter().map(|bytes| match &bytes[..] {
            [VERSION, rest @ ..] => match postcard::take_from_bytes(rest) {
                Ok((card, [])) => Ok(card),
                _ => Err(armor::DAMAGED.to_owned()),
            },
            [version, ..] => Err(format!(
                "card version {version} is unknown to this release, which reads version {VERSION}"
            )),
            [] => Err(armor::DAMAGED.to_owned()),
        });
        cards.collect::<Result<_, _>>().map_err(ConfigError::Invalid)
    }

    /// Checks all but the proofs of possession, which are checked for the whole cluster at once.
    pub(crate) fn check(&self) -> Result<(), String> {
        let Contents { offer, authority, member_keys, voting_keys } = &self.contents;
        let digest = self.contents.digest();
        if !authority::has_signed(authority, &digest, &self.by_authority) {
            return Err(
                "its authority did not sign it: it was damaged or changed on the way".into()
            );
        }
        offer.check()?;
        authority::check_is_of(authority, &offer.name)?;
        let operator = self.operator();
        let counts = [offer.params.n(), offer.params.quorum()].map(|all| operator.count_below(all));
        if counts.map(|count| count as usize) != [member_keys.len(), voting_keys.len()] {
            return Err("its keys are not as many as its members".into());
        }
        let keys = [&member_keys[..], voting_keys].concat();
        if !is_signed_jointly(&keys, &digest, &self.by_keys) {
            return Err("its keys did not sign it: it lists a key that is not its own".into());
        }
        Ok(())
    }
}
