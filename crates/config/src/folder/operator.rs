//! One operator's folder: its cards, and how it comes by its cluster's public files.

use std::{
    fs,
    ops::Range,
    path::{Path, PathBuf},
};

use quorate_protocol::{MemberId, Operator, ids};

use super::{
    CA, DIRECTORY, Folder, MANIFEST, SETTINGS, entries,
    secrets::{SETS, add_set, keys_in, set_name},
    write::{PUBLIC, replace, write},
};
use crate::{Assembly, Card, ConfigError, Offer, OwnKeys, error::in_file};

const CARDS: &str = "cards";

/// How an operator's next card differs from the one in the manifest.
#[derive(Clone, Debug, Default)]
pub struct Renewal {
    /// Whether its members get new keys.
    pub keys: bool,
    /// Whether it gets a new TLS authority.
    pub authority: bool,
    /// All its members, if they are to be others.
    pub members: Option<Vec<Range<MemberId>>>,
    /// The templates of addresses that are to be others, by `Role as usize`.
    pub addresses: [Option<String>; 3],
    /// How many of its members get a voting key at least.
    pub voters: u32,
}

impl Folder {
    /// Starts an operator's folder, and returns the path of its card.
    pub fn create_for_operator(path: &Path, own: &OwnKeys) -> Result<PathBuf, ConfigError> {
        Self::check_vacant(path)?;
        fs::create_dir_all(path).map_err(in_file(path))?;
        write(&path.join(CA), own.authority.certificate_pem().as_bytes(), PUBLIC)?;
        add_card(path, own)
    }

    /// Starts the folder of an operator who is to join this cluster, and returns its card's path.
    pub fn create_for_newcomer(&self, path: &Path, own: &OwnKeys) -> Result<PathBuf, ConfigError> {
        let card = Self::create_for_operator(path, own)?;
        self.copy_public(path).map(|()| card)
    }

    /// Makes the next card of the folder's operator, and returns it with its path. Its secrets lie
    /// beside the present ones until a change lists the card.
    pub fn renew(&self, renewal: Renewal) -> Result<(Card, PathBuf), ConfigError> {
        self.manifest().check_changeable()?;
        if !self.topology.has_operators() {
            let reason =
                "it has no cards: give members new keys with `quorate members draft --rekey`";
            return Err(in_file(&self.path)(reason));
        }
        let (authority, Some(now)) = (self.authority()?, self.operator()) else {
            return Err(in_file(&self.path)("it is no operator's"));
        };
        let members = renewal.members.unwrap_or_else(|| now.members.clone());
        let mut addresses = now.addresses.clone();
        for (address, other) in addresses.iter_mut().zip(renewal.addresses) {
            *address = other.unwrap_or(std::mem::take(address));
        }
        let offer = Offer {
            params: self.manifest().params,
            delta: self.settings.delta,
            name: now.name.clone(),
            listed: ids::union([&now.listed[..], &members].concat()),
            members,
            members_per_process: now.members_per_process,
            addresses,
        };
        let mut kept = keys_in(&[self.set_of(now)])?;
        // The keys of a member that has left are retired, though its id may come back.
        kept.retain(|secret| !renewal.keys && now.has(secret.member()));
        let voters = renewal
            .voters
            .max(self.card_of(now).map_or(0, |it| it.contents.voting_keys.len() as u32));
        let own = OwnKeys::renew(offer, voters, &kept, (!renewal.authority).then_some(authority))?;
        add_card(&self.path, &own).map(|path| (own.card, path))
    }

    /// Makes an operator's folder runnable, or writes the public files to a vacant one. A folder
    /// that holds this cluster already stays as it is.
    pub fn assemble(path: &Path, assembly: &Assembly) -> Result<Self, ConfigError> {
        let Assembly { manifest, directory, settings, cards } = assembly;
        if path.join(MANIFEST).exists() {
            let found = Self::open(path)?;
            let (held, made) = (found.cluster.id(), manifest.id());
            return (held == made).then_some(found).ok_or_else(|| {
                in_file(path)(format!("it holds cluster {held}, and these cards make {made}"))
            });
        }
        let folder = Self::unwritten(path, manifest, settings)?;
        let refuse = |reason| Err(in_file(path)(reason));
        if !path.join(SETS).exists() {
            Self::check_vacant(path)?;
        } else if folder.own_processes(&folder.topology).is_empty() {
            return refuse("its own card is not among these: another stands in its place");
        } else if path.join("data").exists() {
            return refuse("it has run, but has no manifest.json: copy that from another operator");
        }
        folder.equip()?;
        cards.iter().try_for_each(|card| keep_card(path, card))?;
        replace(&path.join(SETTINGS), settings.to_toml()?.as_bytes(), PUBLIC)?;
        replace(&path.join(DIRECTORY), &directory.to_bytes(), PUBLIC)?;
        folder.finish()
    }

    /// Writes the public files, with the history and the cards, to a vacant folder.
    pub fn export(&self, to: &Path) -> Result<(), ConfigError> {
        Self::check_vacant(to)?;
        self.copy_public(to)
    }

    fn copy_public(&self, to: &Path) -> Result<(), ConfigError> {
        let epochs = (1..=self.cluster.epoch()).map(|epoch| super::epochs::file(&self.path, epoch));
        let inner = [entries(&self.path.join(CARDS)), epochs.collect()];
        let outer = [SETTINGS, DIRECTORY, MANIFEST].map(|name| self.path.join(name));
        // The manifest comes last, so that a folder that has one is whole.
        for file in inner.concat().iter().chain(&outer) {
            let bytes = fs::read(file).map_err(in_file(file))?;
            replace(&to.join(file.strip_prefix(&self.path).unwrap_or(file)), &bytes, PUBLIC)?;
        }
        Ok(())
    }

    /// The card that the manifest lists for `operator`, if it is here.
    pub(super) fn card_of(&self, operator: &Operator) -> Option<Card> {
        let file = card_file(&self.path, operator);
        let cards = Card::find_all(&fs::read(file).ok()?).ok()?;
        cards.into_iter().find(|card| card.contents.digest() == operator.card_sha256)
    }
}

fn add_card(folder: &Path, own: &OwnKeys) -> Result<PathBuf, ConfigError> {
    let OwnKeys { card, secrets, authority } = own;
    add_set(folder, &set_name(&card.contents.digest()), secrets, Some(authority))?;
    // Last, so that no card is handed out whose secrets were lost.
    let path = folder.join(format!("{}.card", card.contents.offer.name));
    replace(&path, card.to_text().as_bytes(), PUBLIC).map(|()| path)
}

pub(super) fn keep_card(folder: &Path, card: &Card) -> Result<(), ConfigError> {
    replace(&card_file(folder, &card.operator()), card.to_text().as_bytes(), PUBLIC)
}

fn card_file(folder: &Path, operator: &Operator) -> PathBuf {
    folder.join(CARDS).join(format!("{}-{}.card", operator.name, set_name(&operator.card_sha256)))
}
