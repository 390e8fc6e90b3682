//! Public files as text that survives e-mail: cards, changes, approvals and hand-overs.
//!
//! A block is the base64 of a version byte, the content, and the first bytes of the SHA-256 of both.
//! Only the letters of base64 count, in the markers too. Line ends, quoting, dashes that an editor
//! has prettified, and the soft breaks of quoted-printable all fall away.

use base64::{Engine, prelude::BASE64_STANDARD_NO_PAD};
use sha2::{Digest, Sha256};

use crate::{ConfigError, text};

const CHECK_BYTES: usize = 4;

/// One kind of block.
pub(crate) struct Armor {
    /// What it holds, as one word.
    pub name: &'static str,
    pub version: u8,
}

impl Armor {
    pub fn wrap(&self, content: &[u8]) -> String {
        let mut bytes = [&[self.version], content].concat();
        bytes.extend_from_slice(&Sha256::digest(&bytes)[..CHECK_BYTES]);
        text::between_markers(&self.label(), &BASE64_STANDARD_NO_PAD.encode(bytes))
    }

    /// The contents of the different blocks in `file`; at least one.
    pub fn unwrap(&self, file: &[u8]) -> Result<Vec<Vec<u8>>, ConfigError> {
        let (name, label) = (self.name, self.label());
        let article = if name.starts_with('a') { "an" } else { "a" };
        let missing = || format!("not {article} {name}: it has no line -----BEGIN {label}-----");
        let blocks = self.unwrap_any(file)?;
        (!blocks.is_empty()).then_some(blocks).ok_or_else(|| ConfigError::Invalid(missing()))
    }

    /// The same, where there may be none.
    pub fn unwrap_any(&self, file: &[u8]) -> Result<Vec<Vec<u8>>, ConfigError> {
        // The text around a block may be in any code page.
        let mut letters =
            text::decode(file).unwrap_or_else(|_| String::from_utf8_lossy(file).into());
        letters.retain(|letter| letter.is_ascii_alphanumeric() || "+/".contains(letter));
        let [begin, end] =
            ["BEGIN", "END"].map(|it| it.to_owned() + &self.label().replace(' ', ""));
        let cut_short = || format!("the {} is cut short: it has no END line", self.name);
        let blocks = letters.split(&begin).skip(1).map(|rest| {
            self.open(rest.split_once(&end).ok_or_else(|| ConfigError::Invalid(cut_short()))?.0)
        });
        let mut blocks = blocks.collect::<Result<Vec<_>, _>>()?;
        blocks.sort_unstable();
        blocks.dedup();
        Ok(blocks)
    }

    /// Reads a block's content as `postcard` wrote it.
    pub fn parse<T: serde::de::DeserializeOwned>(&self, content: &[u8]) -> Result<T, ConfigError> {
        match postcard::take_from_bytes(content) {
            Ok((parsed, [])) => Ok(parsed),
            _ => Err(self.damaged()),
        }
    }

    fn open(&self, block: &str) -> Result<Vec<u8>, ConfigError> {
        let bytes = BASE64_STANDARD_NO_PAD.decode(block).map_err(|_| self.damaged())?;
        let checked = (bytes.split_last_chunk::<CHECK_BYTES>())
            .filter(|(checked, check)| Sha256::digest(checked).starts_with(*check));
        match checked.and_then(|(checked, _)| checked.split_first()) {
            Some((version, content)) if *version == self.version => Ok(content.to_vec()),
            Some((version, _)) => Err(ConfigError::Invalid(format!(
                "{} version {version} is unknown to this release, which reads version {}",
                self.name, self.version
            ))),
            None => Err(self.damaged()),
        }
    }

    fn damaged(&self) -> ConfigError {
        let name = self.name;
        ConfigError::Invalid(format!("the {name} is damaged: ask for it again, as an attachment"))
    }

    fn label(&self) -> String {
        format!("QUORATE {}", self.name.to_uppercase())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_later_version_is_named() {
        let [ours, later] = [1, 2].map(|version| Armor { name: "card", version });
        let refusal = ours.unwrap(later.wrap(b"new").as_bytes()).unwrap_err();
        assert!(refusal.to_string().contains("card version 2 is unknown"));
    }
}
