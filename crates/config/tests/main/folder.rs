//! What a folder holds, and who can read what.

use std::{fs, os::unix::fs::PermissionsExt, path::Path};

use quorate_config::{ConfigError, Folder, Identity, PortBlock, Process, keyring};
use quorate_protocol::Role;
use tempfile::TempDir;

use crate::cluster;

const PARTY: Process = Process { role: Role::Party, index: 1 };

fn created() -> (TempDir, Folder) {
    let (scratch, (deal, settings)) = (TempDir::new().unwrap(), cluster());
    let folder = Folder::create(scratch.path(), &deal, &settings).unwrap();
    (scratch, folder)
}

fn assert_private(path: &Path) {
    assert_eq!(path.metadata().unwrap().permissions().mode() & 0o077, 0, "{path:?}");
    for entry in fs::read_dir(path).into_iter().flatten() {
        assert_private(&entry.unwrap().path());
    }
}

fn refusal(folder: &Folder) -> String {
    Folder::open(folder.path()).unwrap().service(PARTY).err().unwrap().to_string()
}

#[test]
fn secrets_are_private_and_never_overwritten() {
    let (scratch, folder) = created();
    assert_private(&scratch.path().join("secrets"));
    assert_private(&scratch.path().join("clients"));
    let (deal, settings) = cluster();
    assert!(matches!(
        Folder::create(scratch.path(), &deal, &settings),
        Err(ConfigError::Occupied(_))
    ));
    assert_eq!(Folder::open(scratch.path()).unwrap().manifest(), folder.manifest());
}

#[test]
fn a_party_needs_only_its_own_secrets_and_gets_no_shares() {
    let (scratch, folder) = created();
    let whole = folder.deal().unwrap();
    let root = scratch.path();
    fs::rename(root.join("secrets/party-1"), root.join("own")).unwrap();
    fs::remove_dir_all(root.join("secrets")).unwrap();
    fs::remove_file(root.join("directory.bin")).unwrap();
    fs::create_dir(root.join("secrets")).unwrap();
    fs::rename(root.join("own"), root.join("secrets/party-1")).unwrap();

    let config = folder.service(PARTY).unwrap();
    assert_eq!(
        config.access.credentials.identity().unwrap(),
        Identity::Peer { role: Role::Party, members: 4..8 }
    );
    assert_eq!(config.secrets[0].to_bytes(), whole.secrets[4].without_shares().to_bytes());
    assert_ne!(config.secrets[0].to_bytes(), whole.secrets[4].to_bytes());
    assert!(folder.client(&Identity::Member(0)).is_err());
}

#[test]
fn wrong_keys_are_refused() {
    let ((scratch, folder), (other, _)) = (created(), created());
    let keys = scratch.path().join("secrets/party-1/keys.bin");
    let good = fs::read(&keys).unwrap();

    fs::copy(scratch.path().join("secrets/party-0/keys.bin"), &keys).unwrap();
    assert!(refusal(&folder).contains("does not have the keys of the party of members 4 to 7"));
    fs::copy(other.path().join("secrets/party-1/keys.bin"), &keys).unwrap();
    assert!(refusal(&folder).contains("member 4"), "{}", refusal(&folder));
    fs::write(&keys, [b"QRNG\x02", &good[5..]].concat()).unwrap();
    assert!(refusal(&folder).contains("version 2 is unknown"));
    for length in 0..good.len() {
        assert!(keyring::decode(&good[..length]).map_or(true, |secrets| secrets.len() < 4));
    }

    fs::write(&keys, good).unwrap();
    let settings = scratch.path().join("quorate.toml");
    let repacked = fs::read_to_string(&settings).unwrap().replace("process = 4", "process = 5");
    fs::write(settings, repacked).unwrap();
    assert!(refusal(&folder).contains("members_per_process cannot change"));
}

#[test]
fn every_identity_survives_its_certificate() {
    let (_scratch, folder) = created();
    let peer = Identity::Peer { role: Role::Relayer, members: 7..8 };
    for identity in [Identity::Operator, Identity::Coordinator, Identity::Member(u32::MAX), peer] {
        let credentials = folder.authority().unwrap().issue(&identity).unwrap();
        assert_eq!(credentials.identity().unwrap(), identity);
        assert!(!format!("{credentials:?}").contains("PRIVATE"));
    }
    folder.add_client(&Identity::Member(3)).unwrap();
    assert_eq!(folder.clients(), [Identity::Operator, Identity::Member(3)]);
}

#[test]
fn blocks_of_ports_do_not_overlap() {
    let blocks: Vec<_> = (0..20).map(|_| PortBlock::reserve(200).unwrap()).collect();
    let mut firsts: Vec<_> = blocks.iter().map(PortBlock::first).collect();
    firsts.sort_unstable();
    assert!(firsts.windows(2).all(|pair| pair[1] - pair[0] >= 200));
    assert!(PortBlock::reserve(70_000).is_err());
}
