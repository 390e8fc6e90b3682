//! Text files, however an editor or a shell saved them.

use std::{
    fs,
    io::{self, BufRead, Cursor, Read},
    path::Path,
};

use encoding_rs::{Decoder, DecoderResult, Encoding, UTF_8, UTF_16BE, UTF_16LE};

use crate::{ConfigError, error::in_file};

/// Reads a file in UTF-8 or UTF-16, with or without a byte-order mark.
pub fn read(path: &Path) -> Result<String, ConfigError> {
    decode(&fs::read(path).map_err(in_file(path))?).map_err(in_file(path))
}

/// Decodes such a file's bytes, and ends its lines with `\n` alone.
pub fn decode(bytes: &[u8]) -> Result<String, ConfigError> {
    let (encoding, mark) = encoding_of(bytes);
    let (text, malformed) = encoding.decode_without_bom_handling(&bytes[mark..]);
    let text = text.replace("\r\n", "\n").replace('\r', "\n");
    if malformed {
        let line = text.lines().take_while(|line| !line.contains('\u{fffd}')).count() + 1;
        let name = encoding.name();
        return Err(ConfigError::Invalid(format!("line {line} is not {name}: save it as UTF-8")));
    }
    Ok(text)
}

/// Base64 in lines of 64 letters, between the markers of PEM.
pub(crate) fn between_markers(label: &str, base64: &str) -> String {
    let lines: Vec<_> = base64.as_bytes().chunks(64).map(String::from_utf8_lossy).collect();
    format!("-----BEGIN {label}-----\n{}\n-----END {label}-----\n", lines.join("\n"))
}

/// The encoding of a text that starts with `bytes`, and the length of its byte-order mark.
fn encoding_of(bytes: &[u8]) -> (&'static Encoding, usize) {
    // All our formats start with an ASCII character, which gives unmarked UTF-16 away.
    Encoding::for_bom(bytes).unwrap_or(match bytes {
        [0, 1..=0x7f, ..] => (UTF_16BE, 0),
        [1..=0x7f, 0, ..] => (UTF_16LE, 0),
        _ => (UTF_8, 0),
    })
}

/// What to make of a stream that looks like UTF-16, and has no byte-order mark.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Unmarked {
    /// It is UTF-16, since it holds one of our formats.
    Decode,
    /// It could as well be bytes with a zero among them, so it is passed on as it is.
    Keep,
}

/// Reads text as it comes, without its byte-order mark. UTF-16 becomes UTF-8. Any other bytes, and
/// line ends, stay as they are.
pub fn stream<'a>(
    mut source: impl BufRead + Send + 'a,
    unmarked: Unmarked,
) -> io::Result<Box<dyn BufRead + Send + 'a>> {
    let is_undecided = |start: &[u8]| match start {
        [] | [0xef | 0xfe | 0xff] | [0xef, 0xbb] => true,
        [_] => unmarked == Unmarked::Decode,
        _ => false,
    };
    let mut start = Vec::new();
    while is_undecided(&start) && source.by_ref().take(1).read_to_end(&mut start)? > 0 {}
    let (encoding, mark) = encoding_of(&start);
    let source = Cursor::new(start.split_off(mark)).chain(source);
    if encoding == UTF_8 {
        return Ok(Box::new(source));
    }
    let decoder = encoding.new_decoder_without_bom_handling();
    Ok(Box::new(io::BufReader::new(Utf16 { source, decoder, end: None })))
}

/// It is read only through a `BufReader`, which has room for any character.
struct Utf16<R> {
    source: R,
    decoder: Decoder,
    end: Option<DecoderResult>,
}

impl<R: BufRead> Read for Utf16<R> {
    fn read(&mut self, output: &mut [u8]) -> io::Result<usize> {
        while self.end.is_none() {
            let input = self.source.fill_buf()?;
            let is_last = input.is_empty();
            let (result, read, written) =
                self.decoder.decode_to_utf8_without_replacement(input, output, is_last);
            self.source.consume(read);
            if is_last || matches!(result, DecoderResult::Malformed(..)) {
                self.end = Some(result);
            }
            if written > 0 {
                return Ok(written);
            }
        }
        match self.end {
            Some(DecoderResult::Malformed(..)) => Err(io::Error::new(
                io::ErrorKind::InvalidData,
                "it is not UTF-16 throughout: save it as UTF-8",
            )),
            _ => Ok(0),
        }
    }
}
