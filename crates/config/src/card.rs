//! What one operator tells the others: all that is public about its members.
//!
//! Both the members' keys and the TLS authority sign the whole card. So nobody can change a card,
//! or take a key or an authority from it into a card of their own.

use std::{collections::BTreeMap, ops::Range, time::Duration};

use quorate_committees::{MAX_MEMBERS, Plan};
use quorate_crypto::{
    CryptoError, ProvenKey, SecretKeys, Signature, is_signed_jointly, sign_jointly,
};
use quorate_protocol::{ManifestError, MemberId, Operator, Params, Role, ids};
use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

use crate::{Authority, ConfigError, Settings, armor::Armor, authority, placement};

pub(crate) const CARD: Armor = Armor { name: "card", version: 1 };
/// The longest name in DNS, a port, and their templates.
const MOST_ADDRESS_BYTES: usize = 300;

/// What an operator chooses.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Offer {
    /// The cluster's parameters. The cards that found a cluster all have the same.
    pub params: Params,
    /// Δ, likewise.
    pub delta: Duration,
    /// The operator's name.
    pub name: String,
    /// Its members.
    pub members: Vec<Range<MemberId>>,
    /// Those and the ones that it had before. They keep their places, so that no process moves.
    pub listed: Vec<Range<MemberId>>,
    /// How many of those share a process.
    pub members_per_process: u32,
    /// The template of its addresses for each role, by `Role as usize`. `{i}` counts its own processes.
    pub addresses: [String; 3],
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
    /// The voting keys of the first members: those in the quorum, and some that may enter it.
    pub voting_keys: Vec<ProvenKey>,
}

/// Signed contents, which are checked when a cluster is assembled or changed.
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
    /// How many of an operator's members get a voting key, unless more are in the quorum.
    pub const VOTING_KEYS: u32 = 64;

    /// How many processes the operator needs for `role`, in a new cluster.
    fn processes(&self, role: Role) -> u32 {
        let with_role = match role {
            Role::Quorum => self.params.quorum(),
            Role::Relayer => Plan::search(&self.params).relayers(),
            Role::Party => MemberId::MAX,
        };
        let each = self.members_per_process.max(1);
        let hosted = |range: &Range<u32>| range.end.min(with_role).saturating_sub(range.start);
        self.listed.iter().map(|range| hosted(range).div_ceil(each)).sum()
    }

    /// The members' ids, ascending.
    pub fn ids(&self) -> impl Iterator<Item = MemberId> {
        self.members.iter().cloned().flatten()
    }

    /// The flags of `keygen` on which a new cluster's cards must agree.
    pub fn terms(&self) -> String {
        let (params, delta) = (&self.params, humantime::format_duration(self.delta));
        let all = if params.quorum_all() { " --quorum all" } else { "" };
        let (n, t, model, plan) = (params.n(), params.t(), params.model(), params.plan());
        format!("-n {n} -t {t} --model {model} --plan {plan}{all} --delta {delta}")
    }

    fn check(&self) -> Result<(), String> {
        Operator::check_one(&self.name, &self.members, MAX_MEMBERS)?;
        Operator::check_one(&self.name, &self.listed, MAX_MEMBERS)?;
        if self.members_per_process == 0 || !ids::without(&self.members, &self.listed).is_empty() {
            return Err("it has members with no process".into());
        }
        Settings::parse_time(&humantime::format_duration(self.delta).to_string())?;
        let is_plain = |address: &String| {
            address.len() <= MOST_ADDRESS_BYTES && address.bytes().all(|it| it.is_ascii_graphic())
        };
        if !self.addresses.iter().all(is_plain) {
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
        Self::renew(offer, Offer::VOTING_KEYS, &[], None)
    }

    /// A card with voting keys for at least `voters` members, and with what is given of the keys
    /// and the authority. The rest is new, and so are both keys of a member that lacked one.
    pub fn renew(
        offer: Offer,
        voters: u32,
        kept: &[SecretKeys],
        authority: Option<Authority>,
    ) -> Result<Self, ConfigError> {
        offer.check().map_err(ConfigError::Invalid)?;
        for role in Role::ALL {
            placement::check_on_card(
                &offer.name,
                role,
                &offer.addresses,
                offer.processes(role).max(1),
            )?;
        }
        let kept: BTreeMap<_, _> = kept.iter().map(|secret| (secret.member(), secret)).collect();
        let in_quorum = offer.ids().take_while(|id| *id < offer.params.quorum()).count();
        let voters = in_quorum.max(voters as usize);
        let secrets = offer.ids().enumerate().map(|(place, id)| match kept.get(&id) {
            Some(secret) if place >= voters => Ok(secret.without_shares()),
            Some(secret) if secret.voting_key().is_some() => Ok((*secret).clone()),
            _ => SecretKeys::generate(id, place < voters),
        });
        let secrets = secrets.collect::<Result<Vec<_>, _>>().map_err(ManifestError::from)?;
        let authority = authority.map_or_else(|| Authority::of_operator(&offer.name), Ok)?;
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
    pub(crate) fn digest(&self) -> [u8; 32] {
        let hash = Sha256::new().chain_update(b"quorate card").chain_update([CARD.version]);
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
            listed: offer.listed.clone(),
            members_per_process: offer.members_per_process,
            addresses: offer.addresses.clone(),
            authority: authority.clone(),
            card_sha256: self.contents.digest(),
        }
    }

    /// The text to hand out. Only what is between its markers counts.
    pub fn to_text(&self) -> String {
        let offer = &self.contents.offer;
        format!(
            "The public card of {}, for {} of a Quorate cluster with\n{}\n\n{}",
            offer.name,
            Operator::describe(&offer.members),
            offer.terms(),
            CARD.wrap(&postcard::to_stdvec(self).unwrap_or_default())
        )
    }

    /// The cards in a file, whatever mail and editors have made of it. A card that the file
    /// repeats, as a reply that quotes it does, counts once.
    pub fn find_all(file: &[u8]) -> Result<Vec<Self>, ConfigError> {
        CARD.unwrap(file)?.iter().map(|block| CARD.parse(block)).collect()
    }

    /// Checks all but the proofs of the members' keys, which are checked for a whole cluster at once.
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
        let in_quorum = offer.ids().take_while(|id| *id < offer.params.quorum()).count();
        if member_keys.len() != ids::count(&offer.members) as usize
            || !(in_quorum..=member_keys.len()).contains(&voting_keys.len())
        {
            return Err("its keys are not as many as its members".into());
        }
        // A spare key with no proof could cancel another's key in the joint signature.
        if let Some((member, _)) = offer.ids().zip(voting_keys).find(|(_, key)| !key.holds()) {
            return Err(CryptoError::Possession(member).to_string());
        }
        let keys = [&member_keys[..], voting_keys].concat();
        if !is_signed_jointly(&keys, &digest, &self.by_keys) {
            return Err("its keys did not sign it: it lists a key that is not its own".into());
        }
        Ok(())
    }
}
