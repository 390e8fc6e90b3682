//! The entries of `--lines`. A line ends with LF, CRLF or the input, and its end is no part of it.

use std::{
    io::{BufRead, BufReader, Read},
    path::{Path, PathBuf},
    thread,
};

use futures::{Stream, StreamExt, stream};
use quorate_client::MAX_ENTRY_BYTES;
use quorate_config::text::Unmarked;
use tokio::sync::mpsc;

use crate::{client::files, exit::Usage};

/// How many buffers' worth of lines are read ahead.
const READ_AHEAD: usize = 4;

pub type Line = Result<Vec<u8>, Usage>;

struct Lines {
    source: BufReader<Box<dyn BufRead + Send>>,
    name: String,
    number: u64,
}

/// The lines at `path` as they come, up to the first that is unfit. A regular file is checked whole
/// beforehand, so that no part of a bad one is appended.
pub fn read(path: PathBuf) -> Result<impl Stream<Item = Line>, Usage> {
    if !files::is_standard(&path) && path.is_file() {
        Lines::open(&path)?.try_for_each(|line| line.map(drop))?;
    }
    let (sender, mut receiver) = mpsc::channel(READ_AHEAD);
    thread::spawn(move || match Lines::open(&path) {
        Ok(lines) => lines.send_all(&sender),
        Err(unreadable) => drop(sender.blocking_send(vec![Err(unreadable)])),
    });
    Ok(stream::poll_fn(move |context| receiver.poll_recv(context)).flat_map(stream::iter))
}

impl Lines {
    fn open(path: &Path) -> Result<Self, Usage> {
        let source = BufReader::new(files::open_text(path, Unmarked::Keep)?);
        Ok(Self { source, name: files::input_name(path), number: 0 })
    }

    /// Lines that came together go together, and none waits for one that has not come.
    fn send_all(mut self, sender: &mpsc::Sender<Vec<Line>>) {
        let mut chunk = Vec::new();
        while let Some(line) = self.next() {
            let is_unfit = line.is_err();
            chunk.push(line);
            if !is_unfit && self.source.buffer().contains(&b'\n') {
                continue;
            }
            if sender.blocking_send(std::mem::take(&mut chunk)).is_err() || is_unfit {
                return;
            }
        }
    }

    fn read_line(&mut self) -> Result<Option<Vec<u8>>, String> {
        let (mut line, most) = (Vec::new(), MAX_ENTRY_BYTES + b"\r\n".len());
        let read = self.source.by_ref().take(most as u64).read_until(b'\n', &mut line);
        if read.map_err(|error| error.to_string())? == 0 {
            return Ok(None);
        }
        let has_end = line.pop_if(|last| *last == b'\n').is_some();
        line.pop_if(|last| has_end && *last == b'\r');
        // An entry cannot be taken back, so a guess is worse than a refusal.
        match &line[..] {
            [1..=0x7f, 0, 1..=0x7f, 0, ..]
            | [0, 1..=0x7f, 0, 1..=0x7f, ..]
            | [1..=0x7f, 0]
            | [0, 1..=0x7f, 0]
                if self.number == 1 =>
            {
                Err("it looks like UTF-16 with no byte-order mark: save it as UTF-8".into())
            }
            [most @ .., _] if self.number == 1 && !has_end && most.contains(&b'\r') => {
                Err("its lines seem to end with CR alone: end them with LF or CRLF".into())
            }
            _ if line.len() > MAX_ENTRY_BYTES => {
                Err(format!("an entry takes at most {MAX_ENTRY_BYTES} bytes, and this has more"))
            }
            _ => Ok(Some(line)),
        }
    }
}

impl Iterator for Lines {
    type Item = Line;

    fn next(&mut self) -> Option<Line> {
        self.number += 1;
        let line = self.read_line().transpose()?;
        Some(line.map_err(|why| Usage(format!("line {} of {}: {why}", self.number, self.name))))
    }
}
