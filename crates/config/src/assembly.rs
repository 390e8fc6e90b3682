//! A cluster's public description, from its operators' cards.

use std::collections::HashMap;

use quorate_crypto::{CryptoError, KeyDirectory, ProvenKey};
use quorate_protocol::{Manifest, ManifestError, MemberId, Operator};

use crate::{Card, ConfigError, Contents, Settings, Topology};

/// All that is public about a cluster. The same cards, in any order, give the same.
pub struct Assembly {
    /// The manifest, whose id covers all that the cards say.
    pub manifest: Manifest,
    /// Every member's public key.
    pub directory: KeyDirectory,
    /// The defaults, with the cards' Δ.
    pub settings: Settings,
    /// The cards.
    pub cards: Vec<Card>,
}

/// A card, and what to call it in an error: where it came from.
pub type Labelled = (String, Card);

impl Assembly {
    /// Checks each card, that together they make one whole cluster, and every key's proof.
    pub fn new(mut cards: Vec<Labelled>) -> Result<Self, ConfigError> {
        for (label, card) in &cards {
            card.check().map_err(|reason| invalid(format!("{label}: {reason}")))?;
        }
        cards.sort_by_key(|(_, card)| card.contents.offer.ids().next());
        let Some((_, first)) = cards.first() else {
            return Err(invalid("there is no card".into()));
        };
        let (params, delta) = (first.contents.offer.params, first.contents.offer.delta);
        check_terms(&cards)?;
        check_repeats(&cards)?;
        let operators: Vec<_> = cards.iter().map(|(_, card)| card.operator()).collect();
        Operator::check_all(&operators, std::slice::from_ref(&(0..params.n()))).map_err(invalid)?;

        let members = in_order(&cards, |contents| &contents.member_keys);
        let mut voters = in_order(&cards, |contents| &contents.voting_keys);
        voters.truncate(params.quorum() as usize);
        let (keys, directory) =
            quorate_crypto::assemble(&Manifest::key_spec(&params), &members, &voters)
                .map_err(|error| blame(&cards, error))?;
        let manifest = Manifest { operators, ..Manifest::new(params, false, keys) };
        let settings = Settings::of_operators(delta);
        Topology::new(&manifest, &settings)?.check_distinct()?;
        let cards = cards.into_iter().map(|(_, card)| card).collect();
        Ok(Self { manifest, directory, settings, cards })
    }
}

fn invalid(reason: String) -> ConfigError {
    ConfigError::Invalid(reason)
}

fn check_terms(cards: &[Labelled]) -> Result<(), ConfigError> {
    let mut labels = std::collections::BTreeMap::<_, Vec<&str>>::new();
    for (label, card) in cards {
        labels.entry(card.contents.offer.terms()).or_default().push(label);
    }
    if labels.len() == 1 {
        return Ok(());
    }
    let lines = labels.iter().map(|(terms, labels)| format!("\n  {terms}: {}", labels.join(", ")));
    Err(invalid(format!("the cards disagree on the cluster:{}", lines.collect::<String>())))
}

pub(crate) fn check_repeats(cards: &[Labelled]) -> Result<(), ConfigError> {
    let mut seen = HashMap::new();
    for (label, Card { contents, .. }) in cards {
        let name = &contents.offer.name;
        if let Some((first, earlier)) = seen.insert(name, (label, contents)) {
            let what = if earlier == contents { "the same card" } else { "different cards" };
            return Err(invalid(format!("{first} and {label} are {what} of {name}: give one")));
        }
    }
    Ok(())
}

/// One kind of the cards' keys, in order of member.
fn in_order(cards: &[Labelled], keys: fn(&Contents) -> &Vec<ProvenKey>) -> Vec<ProvenKey> {
    let all =
        cards.iter().flat_map(|(_, card)| card.contents.offer.ids().zip(keys(&card.contents)));
    let mut all: Vec<_> = all.collect();
    all.sort_unstable_by_key(|(member, _)| *member);
    all.into_iter().map(|(_, key)| *key).collect()
}

fn blame(cards: &[Labelled], error: CryptoError) -> ConfigError {
    let card_of = |member: MemberId| {
        let found = cards.iter().find(|(_, card)| card.contents.offer.ids().any(|id| id == member));
        found.map_or("", |(label, _)| label)
    };
    match error {
        CryptoError::Possession(member) => invalid(format!("{}: {error}", card_of(member))),
        CryptoError::RepeatedKey(first, second) => {
            invalid(format!("{} and {}: {error}", card_of(first), card_of(second)))
        }
        other => ManifestError::from(other).into(),
    }
}
