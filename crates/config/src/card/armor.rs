//! Bytes as text that survives e-mail.
//!
//! Only the letters of base64 count, in the markers too. Line ends, quoting, dashes that an editor
//! has prettified, and the soft breaks of quoted-printable all fall away.

use base64::{Engine, prelude::BASE64_STANDARD_NO_PAD};

use crate::text;

pub(super) const DAMAGED: &str = "the card is damaged: ask for it again, as an attachment";
const BEGIN: &str = "BEGINQUORATECARD";
const END: &str = "ENDQUORATECARD";

pub(super) fn wrap(bytes: &[u8]) -> String {
    text::between_markers("QUORATE CARD", &BASE64_STANDARD_NO_PAD.encode(bytes))
}

/// The different blocks in `file`; at least one.
pub(super) fn unwrap(file: &[u8]) -> Result<Vec<Vec<u8>>, &'static str> {
    // The text around a card may be in any code page.
    let mut letters = text::decode(file).unwrap_or_else(|_| String::from_utf8_lossy(file).into());
    letters.retain(|letter| letter.is_ascii_alphanumeric() || "+/".contains(letter));
    let blocks = letters.split(BEGIN).skip(1).map(|rest| {
        let (block, _) = rest.split_once(END).ok_or("the card is cut short: it has no END line")?;
        BASE64_STANDARD_NO_PAD.decode(block).map_err(|_| DAMAGED)
    });
    let mut blocks = blocks.collect::<Result<Vec<_>, _>>()?;
    blocks.sort_unstable();
    blocks.dedup();
    if blocks.is_empty() {
        return Err("not a card: it has no line -----BEGIN QUORATE CARD-----");
    }
    Ok(blocks)
}
