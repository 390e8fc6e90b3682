//! Files and standard streams. A value's bytes are never re-encoded.

use std::{
    fs::{self, File, Permissions},
    io::{self, BufRead, BufReader, IsTerminal, Read, Write},
    os::unix::fs::PermissionsExt,
    path::Path,
};

use anyhow::Context;
use quorate_config::text::{self, Unmarked};
use quorate_protocol::{Blob, TooLarge};

use crate::exit::Usage;

const BUFFER_BYTES: usize = 64 << 10;

/// Whether `path` stands for standard input or output.
pub fn is_standard(path: &Path) -> bool {
    path.as_os_str() == "-"
}

/// What to call an input in a message.
pub fn input_name(path: &Path) -> String {
    if is_standard(path) { "standard input".into() } else { path.display().to_string() }
}

/// Opens text to read it as it comes. See [`text::stream`].
pub fn open_text(path: &Path, unmarked: Unmarked) -> Result<Box<dyn BufRead + Send>, Usage> {
    let open = || {
        let source: Box<dyn Read + Send> =
            if is_standard(path) { Box::new(io::stdin()) } else { Box::new(File::open(path)?) };
        text::stream(BufReader::with_capacity(BUFFER_BYTES, source), unmarked)
    };
    open().map_err(|error| Usage(format!("cannot read {}: {error}", input_name(path))))
}

/// Reads a value. A file that is too large is not read at all, and a pipe only one byte too far.
pub fn read(path: &Path) -> Result<Blob, Usage> {
    let name = input_name(path);
    let (most, mut bytes) = (Blob::MAX_BYTES as u64, Vec::new());
    let unreadable = |error: io::Error| Usage(format!("cannot read {name}: {error}"));
    let source: Box<dyn Read> = if is_standard(path) {
        Box::new(io::stdin())
    } else {
        let file = File::open(path).map_err(unreadable)?;
        match file.metadata().map_err(unreadable)?.len() {
            length if length > most => return Err(Usage(format!("{name}: {}", TooLarge(length)))),
            _ => Box::new(file),
        }
    };
    source.take(most + 1).read_to_end(&mut bytes).map_err(unreadable)?;
    Blob::new(bytes)
        .map_err(|_| Usage(format!("a value takes at most {most} bytes, and {name} has more")))
}

/// Refuses standard output if it is a terminal.
pub fn check_output(path: &Path) -> Result<(), Usage> {
    if is_standard(path) { refuse_terminal(&io::stdout()) } else { Ok(()) }
}

fn refuse_terminal(output: &impl IsTerminal) -> Result<(), Usage> {
    let reason = "a value may hold control bytes, so it is not written to a terminal: name a file, or pipe it";
    if output.is_terminal() { Err(Usage(reason.into())) } else { Ok(()) }
}

/// Writes a value. A file is replaced whole or not at all, and keeps its mode.
pub fn write(path: &Path, bytes: &[u8]) -> anyhow::Result<()> {
    check_output(path)?;
    if is_standard(path) {
        let mut stdout = io::stdout();
        return Ok(stdout.write_all(bytes).and_then(|()| stdout.flush())?);
    }
    let unwritable = |error: io::Error| Usage(format!("cannot write {}: {error}", path.display()));
    match fs::metadata(path) {
        // A pipe or a device must stay what it is.
        Ok(found) if !found.is_file() => {
            let mut file = File::options().write(true).open(path).map_err(unwritable)?;
            refuse_terminal(&file)?;
            file.write_all(bytes).with_context(|| format!("cannot write {}", path.display()))
        }
        found => {
            Ok(replace(path, bytes, found.ok().map(|each| each.permissions()))
                .map_err(unwritable)?)
        }
    }
}

fn replace(path: &Path, bytes: &[u8], kept: Option<Permissions>) -> io::Result<()> {
    // Through a symbolic link, rather than over it.
    let path = fs::canonicalize(path).or_else(|_| std::path::absolute(path))?;
    let folder = path.parent().unwrap_or(&path);
    let mode = kept.clone().unwrap_or_else(|| Permissions::from_mode(0o666));
    let mut draft = tempfile::Builder::new().permissions(mode).tempfile_in(folder)?;
    draft.write_all(bytes)?;
    // The umask has had its say on the draft, but has none on a mode that is kept.
    kept.map(|mode| draft.as_file().set_permissions(mode)).transpose()?;
    draft.as_file().sync_all()?;
    draft.persist(&path)?;
    Ok(())
}
