//! From what an operator asks for to the next epoch's members and keys.

use std::{collections::BTreeSet, ops::Range};

use quorate_committees::MAX_MEMBERS;
use quorate_crypto::{Key, SecretKeys};
use quorate_protocol::{
    Change, ChangeError, Cluster, Draft, Manifest, MemberId, Operator, Params, Role, ids,
};

use super::{ChangeFile, Revocation, voting_key};
use crate::{Card, ConfigError, Labelled, assembly::check_repeats, topology::slot_of};

type Ids = Vec<Range<MemberId>>;

/// What is to change. Members are removed first, so a card may take their ids.
#[derive(Clone, Debug, Default)]
pub struct Amendment {
    /// Each adds its operator, or replaces all that the manifest says of it.
    pub cards: Vec<Labelled>,
    /// The members that leave.
    pub remove: Ids,
    /// The next t; by default the present one.
    pub tolerate: Option<u32>,
    /// More certificates to refuse.
    pub revoke: Vec<Revocation>,
    /// Without operators: the next n. Members are added above the highest id, or removed from it down.
    pub parties: Option<u32>,
    /// Without operators: the members that get new keys.
    pub rekey: Ids,
}

impl Amendment {
    /// The one from which `file` must have come, in a cluster of operators.
    pub(super) fn behind(file: &ChangeFile, now: &Manifest) -> Self {
        let next = file.change.manifest();
        let lost = now.operators.iter().flat_map(|operator| {
            let same = next.operators.iter().find(|it| it.card_sha256 == operator.card_sha256);
            ids::without(&operator.members, same.map_or(&[], |it| &it.members))
        });
        // A saved message may hold other cards too.
        let is_listed = |card: &&Card| {
            let digest = card.contents.digest();
            next.operators.iter().any(|it| it.card_sha256 == digest)
        };
        let label =
            |card: &Card| (format!("the card of {:.32?}", card.contents.offer.name), card.clone());
        Self {
            cards: file.cards.iter().filter(is_listed).map(label).collect(),
            remove: ids::union(lost),
            tolerate: Some(next.params.t()),
            revoke: file
                .revocations
                .iter()
                .filter(|it| next.revoked().contains(&it.entry))
                .cloned()
                .collect(),
            ..Self::default()
        }
    }

    /// The change, and the keys that it had to make. `kept` finds the card of a present operator.
    pub(crate) fn draft(
        self,
        cluster: &Cluster,
        kept: impl Fn(&Operator) -> Option<Card>,
    ) -> Result<(ChangeFile, Vec<SecretKeys>), ConfigError> {
        let now = cluster.manifest();
        let (remove, rekey) = (ids::union(self.remove.clone()), ids::union(self.rekey.clone()));
        check_has(&now.members(), &remove)?;
        let mut draft = Draft::unchanged(now);
        draft.t = self.tolerate.unwrap_or(draft.t);
        draft.members = ids::without(&draft.members, &remove);
        let revoked: BTreeSet<_> =
            draft.revoked.iter().copied().chain(self.revoke.iter().map(|it| it.entry)).collect();
        draft.revoked = revoked.into_iter().collect();

        let (mut cards, mut secrets) = (Vec::new(), Vec::new());
        if now.operators.is_empty() {
            if !self.cards.is_empty() {
                return Err(invalid("this cluster has no operators, so it takes no cards: use -n"));
            }
            draft.members = resized(cluster, draft.members, self.parties)?;
            check_has(&draft.members, &rekey)?;
            secrets = make_keys(&mut draft, now, &rekey)?;
        } else if self.parties.is_some() || !rekey.is_empty() {
            return Err(invalid(
                "in a cluster of operators, members and keys come from cards: see `quorate keygen`",
            ));
        } else {
            cards = take_cards(&mut draft, cluster, self.cards, &remove, kept)?;
        }
        let unchanged = Draft::unchanged(now);
        if (draft.t, &draft.members, &draft.operators, &draft.revoked)
            == (unchanged.t, &unchanged.members, &unchanged.operators, &unchanged.revoked)
            && draft.member_keys.is_empty()
        {
            return Err(invalid("that would change nothing"));
        }
        Ok((
            ChangeFile { change: Change::draft(cluster, draft)?, cards, revocations: self.revoke },
            secrets,
        ))
    }
}

fn invalid(reason: impl Into<String>) -> ConfigError {
    ConfigError::Invalid(reason.into())
}

fn check_has(members: &Ids, named: &Ids) -> Result<(), ConfigError> {
    match &ids::without(named, members)[..] {
        [] => Ok(()),
        strangers => Err(invalid(format!("the cluster has no {}", Operator::describe(strangers)))),
    }
}

/// The ids of the draft's quorum.
fn quorum(draft: &Draft, now: &Params) -> Result<Vec<MemberId>, ChangeError> {
    let n = ids::count(&draft.members);
    let next = Params::new(n, draft.t, now.model(), now.plan(), now.quorum_all())?;
    Ok(draft.members.iter().cloned().flatten().take(next.quorum() as usize).collect())
}

/// New members get ids that nobody has had, so that no old certificate fits them.
fn resized(cluster: &Cluster, members: Ids, parties: Option<u32>) -> Result<Ids, ConfigError> {
    let Some(parties) = parties else { return Ok(members) };
    let ends = cluster.epochs().filter_map(|it| Some(it.manifest().members().last()?.end));
    let first = ends.max().unwrap_or_default();
    let end = first.saturating_add(parties.saturating_sub(ids::count(&members)));
    if end > MAX_MEMBERS {
        return Err(invalid(format!("no id can be {MAX_MEMBERS} or more")));
    }
    let all = members.into_iter().flatten().chain(first..end);
    Ok(ids::union(all.take(parties as usize).map(|id| id..id + 1)))
}

/// Only the quorum has voting keys here, so a member that enters it gets new keys.
fn make_keys(
    draft: &mut Draft,
    now: &Manifest,
    rekey: &Ids,
) -> Result<Vec<SecretKeys>, ConfigError> {
    let (quorum, mut secrets) = (quorum(draft, &now.params)?, Vec::new());
    for member in draft.members.iter().cloned().flatten() {
        let votes = quorum.binary_search(&member).is_ok();
        if now.rank_of(member).is_none()
            || (votes && !now.has_role(Role::Quorum, member))
            || rekey.iter().any(|range| range.contains(&member))
        {
            let secret = SecretKeys::generate(member, votes).map_err(ChangeError::from)?;
            draft.member_keys.extend(secret.member_key().map(|key| (member, key)));
            draft.voting_keys.extend(secret.voting_key().map(|key| (member, key)));
            secrets.push(secret);
        }
    }
    Ok(secrets)
}

/// A member that stays must keep its store, and must not move unless its card says so.
fn check_unmoved(
    before: &Operator,
    after: &Operator,
    stays: impl Iterator<Item = MemberId>,
) -> Result<(), String> {
    let keeps_an_address =
        before.addresses.iter().zip(&after.addresses).any(|(old, new)| old == new);
    for member in stays {
        let [(old_place, old), (new_place, new)] = [before, after].map(|it| slot_of(it, member));
        if old.start != new.start || before.members_per_process != after.members_per_process {
            return Err(format!("member {member} would go to another process: choose other ids"));
        }
        if old_place != new_place && keeps_an_address {
            return Err(format!(
                "a lower id would shift the address of member {member}: choose higher ids, or give \
                 every role a new address"
            ));
        }
    }
    Ok(())
}

/// Returns the cards that an approver needs.
fn take_cards(
    draft: &mut Draft,
    cluster: &Cluster,
    mut cards: Vec<Labelled>,
    remove: &Ids,
    kept: impl Fn(&Operator) -> Option<Card>,
) -> Result<Vec<Card>, ConfigError> {
    let (now, mut used) = (cluster.manifest(), Vec::new());
    cards.iter().try_for_each(|(label, card)| {
        card.check().map_err(|reason| invalid(format!("{label}: {reason}")))
    })?;
    check_repeats(&cards)?;
    cards.sort_by(|(_, one), (_, other)| one.contents.offer.name.cmp(&other.contents.offer.name));
    draft.operators.iter_mut().for_each(|it| it.members = ids::without(&it.members, remove));
    for (label, card) in &cards {
        let operator = card.operator();
        let lists = |manifest: &Manifest| {
            manifest.operators.iter().any(|it| it.card_sha256 == operator.card_sha256)
        };
        if lists(now) {
            continue;
        }
        if cluster.epochs().skip(1).any(|it| lists(it.manifest())) {
            return Err(invalid(format!(
                "{label} is retired: {} must make a new one",
                operator.name
            )));
        }
        for (member, key) in card.contents.offer.ids().zip(&card.contents.member_keys) {
            let listed =
                now.rank_of(member).and_then(|it| cluster.keys().public_key(Key::Member(it)));
            draft.member_keys.extend((listed != Some(key.key)).then_some((member, *key)));
        }
        if let Some(before) = now.operators.iter().find(|it| it.name == operator.name) {
            // With another authority and another key, it is another member under the same id.
            let is_replaced =
                |id| before.authority != operator.authority && draft.member_keys.contains_key(&id);
            let stays = card.contents.offer.ids().filter(|id| before.has(*id) && !is_replaced(*id));
            check_unmoved(before, &operator, stays)
                .map_err(|it| invalid(format!("{label}: {it}")))?;
        }
        draft.operators.retain(|it| it.name != operator.name);
        draft.operators.push(operator);
        used.push(card.clone());
    }
    draft.operators.retain(|operator| !operator.members.is_empty());
    draft.operators.sort_by_key(|operator| operator.members.first().map(|range| range.start));
    draft.members = ids::union(draft.operators.iter().flat_map(|it| it.members.clone()));
    Operator::check_all(&draft.operators, &draft.members).map_err(invalid)?;

    for member in quorum(draft, &now.params)? {
        let Some(operator) = draft.operators.iter().find(|it| it.has(member)) else { continue };
        let is_its = |card: &Card| card.contents.digest() == operator.card_sha256;
        let is_known = |card: &Card| card.contents.offer.name == operator.name;
        if !used.iter().any(is_known) {
            if voting_key(now, member).is_some() {
                continue;
            }
            let given = cards.iter().map(|(_, card)| card).find(|card| is_its(card)).cloned();
            used.push(given.or_else(|| kept(operator)).ok_or_else(|| {
                let name = &operator.name;
                invalid(format!("member {member} enters the quorum: that takes the card of {name}"))
            })?);
        }
        let contents = used.iter().find(|card| is_known(card)).map(|card| &card.contents);
        let keys = contents.into_iter().flat_map(|it| it.offer.ids().zip(&it.voting_keys));
        let (_, key) = { keys }.find(|(id, _)| *id == member).ok_or_else(|| {
            invalid(format!(
                "member {member} enters the quorum, and the card of {} has no voting key for it: \
                 it can make one with `quorate keygen --renew card --voting-keys COUNT`",
                operator.name
            ))
        })?;
        draft.voting_keys.insert(member, *key);
    }
    Ok(used)
}
