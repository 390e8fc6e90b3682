//! What the chart tells every pod.

use std::{collections::BTreeMap, fs, ops::Range, path::Path};

use quorate_config::{Process, Settings};
use quorate_protocol::{Change, Manifest, MemberId, Params, Role};
use serde::Deserialize;

use crate::{Error, Shards, error::in_file, members::Declaration};

const VERSION: u32 = 1;
pub(crate) const FILE: &str = "install.json";
pub(crate) const SETTINGS_FILE: &str = "quorate.toml";

/// The file `install.json` in the release's ConfigMap.
#[derive(Clone, Debug, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Install {
    /// The release's name, with which all its objects' names begin.
    pub name: String,
    /// The release's namespace.
    pub namespace: String,
    /// n, t, the model, and the kinds of plan and of keys.
    pub params: Params,
    /// Whether the cluster is for trials.
    pub trials: bool,
    /// Where its keys are.
    pub keys: Keys,
    /// The `host:port` at which pods enrol.
    pub enrolment: String,
    /// The roles that have more than one StatefulSet.
    #[serde(default)]
    pub shards: BTreeMap<Role, Shards>,
    /// What the members are to be like beside n and t, in a release where they can change.
    pub members: Option<Declaration>,
    /// What a party pod keeps of the log, unless its environment says.
    pub party_retain_bytes: Option<u64>,
}

/// The Secrets `NAME-0`, `NAME-1` and so on, which hold a cluster's keys.
#[derive(Clone, Debug, Deserialize)]
pub struct Keys {
    /// What their names begin with.
    pub name: String,
    /// How many there may be.
    pub parts: usize,
    /// Whether the user made them. If not, the chart leaves them empty for the coordinator to fill.
    pub brought: bool,
}

impl Install {
    /// Reads the folder at which the ConfigMap is mounted.
    pub fn read(folder: &Path) -> Result<(Self, Settings), Error> {
        let read =
            |name| fs::read_to_string(folder.join(name)).map_err(in_file(&folder.join(name)));
        Ok((Self::from_json(&read(FILE)?)?, Settings::from_toml(&read(SETTINGS_FILE)?)?))
    }

    /// Reads the file's text.
    pub fn from_json(text: &str) -> Result<Self, Error> {
        let invalid = |error| Error::Refused(format!("{FILE}: {error}"));
        let json: serde_json::Value = serde_json::from_str(text).map_err(invalid)?;
        if json["version"] != VERSION {
            return Err(Error::Refused(format!(
                "{FILE} has version {}, and this release reads {VERSION}: use the image that goes with the chart",
                json["version"]
            )));
        }
        let install: Self = serde_json::from_value(json).map_err(invalid)?;
        if install.members.is_some() {
            let supported = Change::check_supported(&install.params);
            supported.map_err(|why| Error::Refused(format!("{FILE}: {why}")))?;
        }
        Ok(install)
    }

    /// What names the declared members; empty if they cannot change.
    pub(crate) fn revision(&self) -> &str {
        self.members.as_ref().map_or("", |it| &it.revision)
    }

    /// The name of one of the release's objects.
    pub(crate) fn object(&self, suffix: &str) -> String {
        format!("{}-{suffix}", self.name)
    }

    /// The labels that all the release's objects have.
    pub(crate) fn labels(&self) -> BTreeMap<String, String> {
        BTreeMap::from([
            ("app.kubernetes.io/name".into(), "quorate".into()),
            ("app.kubernetes.io/instance".into(), self.name.clone()),
        ])
    }

    /// The members that `process` is to host, as far as that is known without the manifest. Only the
    /// plan says how many relayers there are, so their last pod counts as full.
    pub(crate) fn hosted(&self, settings: &Settings, process: Process) -> Range<MemberId> {
        let total =
            if process.role == Role::Quorum { self.params.quorum() } else { self.params.n() };
        let Range { start, end } = slot(settings, process);
        start.min(total)..end.min(total)
    }

    /// Refuses the first manifest of another cluster than the release describes, or can turn it into.
    pub(crate) fn check(&self, manifest: &Manifest) -> Result<(), Error> {
        check_is_first(manifest)?;
        let kind =
            |it: &Params| (it.model(), it.plan(), it.quorum_all(), it.keys(), it.agreement());
        let fits = match self.members {
            Some(_) => kind(&manifest.params) == kind(&self.params),
            None => manifest.params == self.params,
        };
        if fits && manifest.trials == self.trials {
            return Ok(());
        }
        Err(Error::Refused(format!(
            "the keys were dealt for {}, but the release asks for {}. Keys and thresholds follow from these \
             values, so they cannot change: set them back, or install another release",
            describe(&manifest.params, manifest.trials),
            describe(&self.params, self.trials),
        )))
    }
}

/// A later manifest merely claims its cluster's id, so whoever wrote it could claim any.
pub(crate) fn check_is_first(manifest: &Manifest) -> Result<(), Error> {
    match manifest.epoch_number() {
        0 => Ok(()),
        epoch => Err(Error::Refused(format!(
            "the release's manifest is that of epoch {epoch}, and only the first proves a cluster's id"
        ))),
    }
}

/// The ids that `process` hosts in some epoch or other.
pub(crate) fn slot(settings: &Settings, process: Process) -> Range<MemberId> {
    let each = settings.placement(process.role).members_per_process;
    let start = process.index.saturating_mul(each);
    start..start.saturating_add(each)
}

/// In the words of the chart's values.
pub(crate) fn describe(params: &Params, trials: bool) -> String {
    format!(
        "parties={},tolerate={},model={},plan={},quorum.all={},trials.enabled={trials}{}",
        params.n(),
        params.t(),
        params.model(),
        params.plan(),
        params.quorum_all(),
        if params.has_own_keys() { ",keys.own=true" } else { "" }
    )
}
