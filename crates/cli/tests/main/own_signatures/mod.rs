//! What own keys sign: certificates that name their signers, and evidence against those who sign twice.

mod certificates;
mod epochs;
mod evidence;

use std::{
    fs,
    path::{Path, PathBuf},
};

use bls12_381::{G1Affine, G1Projective};
use quorate_crypto::{SecretKeys, Signature};
use quorate_protocol::{Combined, Instance, MemberId, Role, Session, Signers, Statement};
use serde_json::Value as Json;

use crate::support::{LocalCluster, Ran, quorate};

/// A cluster of 12 with a quorum of 10 wrote these files, which must always verify.
fn golden(file: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/golden/own").join(file)
}

fn documents(lines: &str) -> Vec<Json> {
    lines.lines().map(|line| serde_json::from_str(line).unwrap()).collect()
}

fn stored(file: &str) -> Vec<Json> {
    documents(&fs::read_to_string(golden(file)).unwrap())
}

/// `quorate verify`, with no file of the cluster but its manifest.
fn verify(manifest: &Path, documents: &[Json]) -> Ran {
    let scratch = tempfile::tempdir().unwrap();
    fs::copy(manifest, scratch.path().join("trusted.json")).unwrap();
    fs::write(scratch.path().join("given.json"), Json::from(documents).to_string()).unwrap();
    let mut command = quorate(["verify", "given.json", "--manifest", "trusted.json"]);
    command.current_dir(&scratch).output().unwrap().into()
}

fn manifest_of(cluster: &LocalCluster) -> PathBuf {
    cluster.folder.path().join("manifest.json")
}

fn with(document: &Json, pointer: &str, value: impl Into<Json>) -> Json {
    let mut changed = document.clone();
    *changed.pointer_mut(pointer).unwrap() = value.into();
    changed
}

/// Signs whatever it is asked to in one instance, with any member's keys.
struct Forger {
    session: Session,
    /// In order of member: the voting key where there is one.
    secrets: Vec<SecretKeys>,
}

impl Forger {
    fn new(cluster: &LocalCluster, instance: Instance) -> Self {
        let (folder, topology) = (&cluster.folder, cluster.folder.topology());
        let held =
            |role| topology.processes(role).flat_map(|it| folder.service(it).unwrap().secrets);
        let mut secrets: Vec<_> = held(Role::Quorum).collect();
        secrets.extend(held(Role::Party).skip(secrets.len()));
        let cluster = cluster.access(&quorate_config::Identity::Operator).cluster;
        Self { session: Session::new(cluster, instance).unwrap(), secrets }
    }

    fn sign(&self, member: MemberId, statement: Statement) -> Signature {
        let (notary, secret) = (self.session.cluster().notary(), &self.secrets[member as usize]);
        let vote = self.session.sign(&notary, secret, statement);
        vote.unwrap_or_else(|| notary.sign(secret, &self.session.payload(statement)))
    }

    /// The true sum of the members' signatures, however few they are.
    fn sign_together(&self, members: &[MemberId], statement: Statement) -> Combined {
        let point = |member| G1Affine::from_compressed(&self.sign(member, statement).0).unwrap();
        let sum = members.iter().fold(G1Projective::identity(), |sum, it| sum + point(*it));
        let signers = Signers::of(members.iter().copied(), self.secrets.len() as u32);
        Combined { signature: Signature(G1Affine::from(sum).to_compressed()), signers }
    }
}
