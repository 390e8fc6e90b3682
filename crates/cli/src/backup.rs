//! A backup on disk. It holds decisions, which stay true, and never votes, which go out of date.
//!
//! ```text
//! folder/           the cluster's folder, without `data/`
//! decisions.jsonl   as `quorate verify` reads them
//! backup.json       with the log's last entry; written last, so that a backup that has it is whole
//! ```

use std::{
    fs::{self, DirBuilder, File},
    io::{self, BufReader, BufWriter, Seek, SeekFrom, Write},
    os::unix::fs::DirBuilderExt,
    path::{Path, PathBuf},
    sync::Arc,
};

use anyhow::Context;
use quorate_client::{AnyDecision, Entry, Verifier};
use quorate_config::{Folder, text};
use quorate_engine::Decision;
use quorate_protocol::{Blob, Cluster, Digest, log::CertifiedHeader};
use quorate_report::text::printable;
use serde::{Deserialize, Serialize};

use crate::exit::Usage;

const VERSION: u32 = 1;
const SUMMARY: &str = "backup.json";
const DECISIONS: &str = "decisions.jsonl";
const FOLDER: &str = "folder";
/// The manifest comes last, so that a folder that has one is whole.
const COPIED: [&str; 8] = [
    "secrets",
    "clients",
    "cards",
    "epochs",
    "ca.pem",
    "quorate.toml",
    "directory.bin",
    "manifest.json",
];

#[derive(Serialize, Deserialize)]
struct Summary {
    version: u32,
    decisions: usize,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    last_entry: Option<serde_json::Value>,
}

/// A backup that is being written.
pub struct Draft {
    path: PathBuf,
    lines: BufWriter<File>,
    decisions: usize,
}

impl Draft {
    /// Starts a backup of the cluster's folder `from`, where there is nothing yet.
    pub fn begin(path: &Path, from: &Path) -> anyhow::Result<Self> {
        if Folder::check_vacant(path).is_err() {
            let reason = format!("{} is not an empty folder: name a new one", path.display());
            return Err(Usage(reason).into());
        }
        copy_folder(from, &path.join(FOLDER))?;
        let lines = BufWriter::new(File::create_new(path.join(DECISIONS))?);
        Ok(Self { path: path.to_owned(), lines, decisions: 0 })
    }

    /// Adds a decision.
    pub fn add(&mut self, decision: &AnyDecision) -> io::Result<()> {
        serde_json::to_writer(&mut self.lines, decision)?;
        self.decisions += 1;
        writeln!(self.lines)
    }

    /// Makes it whole, and durable. The members may have changed meanwhile, up to `cluster`.
    pub fn finish(mut self, last_entry: Option<Entry>, cluster: &Cluster) -> anyhow::Result<()> {
        Folder::open(&self.path.join(FOLDER))?.keep_history(cluster)?;
        self.lines.flush()?;
        self.lines.get_ref().sync_all()?;
        let summary = File::create_new(self.path.join(SUMMARY))?;
        let last_entry = last_entry.map(serde_json::to_value).transpose()?;
        serde_json::to_writer(
            &summary,
            &Summary { version: VERSION, decisions: self.decisions, last_entry },
        )?;
        summary.sync_all()?;
        Ok(File::open(&self.path)?.sync_all()?)
    }
}

/// A backup that is whole, and whose every certificate verifies.
pub struct Backup {
    /// The keys, the settings, the cards and the history.
    pub folder: Folder,
    /// The block that the log had reached.
    pub last_block: Option<CertifiedHeader>,
    /// Each without its bytes, which may be too many for memory, and with its place in `lines`.
    decisions: Vec<(Decision, u64)>,
    lines: File,
    verifier: Verifier,
}

impl Backup {
    /// Reads and checks it.
    pub fn open(path: &Path) -> anyhow::Result<Self> {
        let unusable = |reason: String| {
            Usage(format!("{} is not a whole backup: {}", path.display(), printable(&reason)))
        };
        let read = |name| text::read(&path.join(name)).map_err(|error| unusable(error.to_string()));
        let summary: Summary = serde_json::from_str(&read(SUMMARY)?)
            .map_err(|error| unusable(format!("{SUMMARY}: {error}")))?;
        if summary.version != VERSION {
            let version = summary.version;
            return Err(Usage(format!(
                "backup version {version} is unknown to this release, which reads version {VERSION}"
            ))
            .into());
        }
        let folder = Folder::open(&path.join(FOLDER))?;
        let verifier = Verifier::new(Arc::clone(folder.cluster()));
        let lines = File::open(path.join(DECISIONS))
            .map_err(|error| unusable(format!("{DECISIONS}: {error}")))?;
        let mut stream = serde_json::Deserializer::from_reader(BufReader::new(&lines)).into_iter();
        let (mut decisions, mut place) = (Vec::new(), 0);
        while let Some(json) = stream.next() {
            let bad =
                |reason: String| unusable(format!("decision {}: {reason}", decisions.len() + 1));
            let json = json.map_err(|error| bad(error.to_string()))?;
            let decision =
                verifier.verify_json_any(&json).map_err(|error| bad(error.to_string()))?;
            let (instance, certificate) =
                (decision.instance().clone(), (*decision.certificate()).clone());
            let epoch = decision.epoch();
            decisions.push((Decision { instance, epoch, certificate, blob: None }, place));
            place = stream.byte_offset() as u64;
        }
        if decisions.len() != summary.decisions {
            let (found, wanted) = (decisions.len(), summary.decisions);
            return Err(unusable(format!("it has {found} of its {wanted} decisions")).into());
        }
        let last_entry = summary.last_entry.map(|json| verifier.verify_entry_json(&json));
        let last_block = last_entry
            .transpose()
            .map_err(|error| unusable(format!("the log's last entry: {error}")))?
            .map(|entry| entry.certified_header());
        Ok(Self { folder, last_block, decisions, lines, verifier })
    }

    /// How many decisions it has.
    pub fn len(&self) -> usize {
        self.decisions.len()
    }

    /// Those, with their bytes, in the order in which the member learnt them.
    pub fn decisions(&self) -> impl Iterator<Item = io::Result<Decision>> {
        self.decisions.iter().map(|(decision, place)| {
            let blob =
                decision.certificate.value.digest().map(|digest| self.bytes_at(*place, digest));
            Ok(Decision { blob: blob.transpose()?, ..decision.clone() })
        })
    }

    fn bytes_at(&self, place: u64, digest: Digest) -> io::Result<Blob> {
        (&self.lines).seek(SeekFrom::Start(place))?;
        let mut reader = serde_json::Deserializer::from_reader(BufReader::new(&self.lines));
        let decision = self.verifier.verify_json_any(&Deserialize::deserialize(&mut reader)?).ok();
        let blob = decision.and_then(|decision| decision.value().blob().cloned());
        blob.filter(|blob| blob.digest() == digest)
            .ok_or_else(|| io::Error::other("the backup has changed since it was checked"))
    }
}

/// Copies the keys and the settings that a cluster's folder has. Files keep their modes.
pub fn copy_folder(from: &Path, to: &Path) -> anyhow::Result<()> {
    // Listed first, in case the copy is made inside what is copied.
    let mut files = Vec::new();
    for name in COPIED.iter().filter(|name| from.join(name).exists()) {
        list(from, PathBuf::from(name), &mut files)
            .with_context(|| format!("cannot read {}", from.join(name).display()))?;
    }
    for file in files {
        let (source, target) = (from.join(&file), to.join(&file));
        let copy = || {
            let parent = target.parent().unwrap_or(to);
            DirBuilder::new().recursive(true).mode(0o700).create(parent)?;
            fs::copy(&source, &target)?;
            let mut written = target.ancestors().take_while(|path| path.starts_with(to));
            written.try_for_each(|path| File::open(path)?.sync_all())
        };
        copy()
            .with_context(|| format!("cannot copy {} to {}", source.display(), target.display()))?;
    }
    Ok(())
}

fn list(root: &Path, path: PathBuf, files: &mut Vec<PathBuf>) -> io::Result<()> {
    // A running process is about to rename it.
    if path.extension().is_some_and(|extension| extension == "new") {
        return Ok(());
    }
    if !fs::metadata(root.join(&path))?.is_dir() {
        files.push(path);
        return Ok(());
    }
    fs::read_dir(root.join(&path))?
        .try_for_each(|entry| list(root, path.join(entry?.file_name()), files))
}
