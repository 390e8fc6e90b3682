//! Text files, however an editor or a shell saved them.

use std::{fs, path::Path};

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};

use crate::{ConfigError, error::in_file};

/// Reads a file in UTF-8 or UTF-16, with or without a byte-order mark.
pub fn read(path: &Path) -> Result<String, ConfigError> {
    decode(&fs::read(path).map_err(in_file(path))?).map_err(in_file(path))
}

/// Decodes such a file's bytes, and ends its lines with `\n` alone.
pub fn decode(bytes: &[u8]) -> Result<String, ConfigError> {
    // All our formats start with an ASCII character, which gives unmarked UTF-16 away.
    let (encoding, mark) = Encoding::for_bom(bytes).unwrap_or(match bytes {
        [0, 1..=0x7f, ..] => (UTF_16BE, 0),
        [1..=0x7f, 0, ..] => (UTF_16LE, 0),
        _ => (UTF_8, 0),
    });
    let (text, malformed) = encoding.decode_without_bom_handling(&bytes[mark..]);
    let text = text.replace("\r\n", "\n").replace('\r', "\n");
    if malformed {
        let line = text.lines().take_while(|line| !line.contains('\u{fffd}')).count() + 1;
        let name = encoding.name();
        return Err(ConfigError::Invalid(format!("line {line} is not {name}: save it as UTF-8")));
    }
    Ok(text)
}
