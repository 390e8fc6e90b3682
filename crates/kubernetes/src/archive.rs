//! Keys as bytes: a whole cluster's or its authority's for the Secrets, and one pod's for enrolment.
//!
//! Each is four letters, a version byte, the SHA-256 of the rest, and a list of byte strings in postcard.

use quorate_config::{Authority, Credentials, Deal, keyring};
use quorate_crypto::{KeyDirectory, SecretKeys};
use quorate_protocol::{Manifest, ManifestError};
use sha2::{Digest, Sha256};
use zeroize::Zeroizing;

use crate::Error;

const VERSION: u8 = 1;
const DEAL: &[u8; 4] = b"QDEA";
const AUTHORITY: &[u8; 4] = b"QAUT";
const GRANT: &[u8; 4] = b"QGRA";
const HEADER_BYTES: usize = 4 + 1 + 32;

pub(crate) type SecretBytes = Zeroizing<Vec<u8>>;

/// All that one pod is given.
pub(crate) struct Grant {
    pub manifest: Manifest,
    /// Parties go without it, so that their grant is small whatever n is.
    pub directory: Option<KeyDirectory>,
    pub secrets: Vec<SecretKeys>,
    pub credentials: Credentials,
}

impl Grant {
    pub fn encode(&self) -> Result<SecretBytes, Error> {
        let Credentials { ca, certificate, key } = &self.credentials;
        let directory = self.directory.as_ref().map(KeyDirectory::to_bytes).unwrap_or_default();
        let (manifest, secrets) = (self.manifest.to_json(), keyring::encode(&self.secrets));
        pack(
            GRANT,
            &[
                manifest.as_bytes(),
                &directory,
                &secrets,
                ca.as_bytes(),
                certificate.as_bytes(),
                key.as_bytes(),
            ],
        )
    }

    pub fn decode(bytes: &[u8]) -> Result<Self, Error> {
        let [manifest, directory, secrets, ca, certificate, key] = unpack(GRANT, bytes)?;
        Ok(Self {
            manifest: Manifest::from_json(text(manifest)?)?,
            directory: (!directory.is_empty()).then(|| decode_directory(directory)).transpose()?,
            secrets: keyring::decode(secrets)?,
            credentials: Credentials {
                ca: text(ca)?.to_owned(),
                certificate: text(certificate)?.to_owned(),
                key: text(key)?.to_owned().into(),
            },
        })
    }
}

pub(crate) fn encode_deal(deal: &Deal) -> Result<SecretBytes, Error> {
    let (manifest, directory) = (deal.manifest.to_json(), deal.directory.to_bytes());
    let (ca, ca_key) = (deal.authority.certificate_pem(), deal.authority.key_pem());
    pack(
        DEAL,
        &[
            manifest.as_bytes(),
            &directory,
            &keyring::encode(&deal.secrets),
            ca.as_bytes(),
            ca_key.as_bytes(),
        ],
    )
}

pub(crate) fn decode_deal(bytes: &[u8]) -> Result<Deal, Error> {
    let [manifest, directory, secrets, ca, ca_key] = unpack(DEAL, bytes)?;
    Ok(Deal {
        manifest: Manifest::from_json(text(manifest)?)?,
        directory: decode_directory(directory)?,
        secrets: keyring::decode(secrets)?,
        authority: Authority::from_pem(text(ca)?, text(ca_key)?)?,
    })
}

pub(crate) fn encode_authority(authority: &Authority) -> Result<SecretBytes, Error> {
    pack(AUTHORITY, &[authority.certificate_pem().as_bytes(), authority.key_pem().as_bytes()])
}

pub(crate) fn decode_authority(bytes: &[u8]) -> Result<Authority, Error> {
    let [ca, ca_key] = unpack(AUTHORITY, bytes)?;
    Ok(Authority::from_pem(text(ca)?, text(ca_key)?)?)
}

fn pack(magic: &[u8; 4], fields: &[&[u8]]) -> Result<SecretBytes, Error> {
    // Sized once: growing would leave copies of the keys in freed memory.
    let room = HEADER_BYTES + 1 + fields.iter().map(|field| field.len() + 10).sum::<usize>();
    let mut bytes = Zeroizing::new(vec![0; room]);
    let (header, body) = bytes.split_at_mut(HEADER_BYTES);
    let body =
        postcard::to_slice(fields, body).map_err(|error| Error::Refused(error.to_string()))?;
    header.copy_from_slice(&[&magic[..], &[VERSION], &Sha256::digest(&*body)].concat());
    let length = HEADER_BYTES + body.len();
    bytes.truncate(length);
    Ok(bytes)
}

fn unpack<'a, const N: usize>(magic: &[u8; 4], bytes: &'a [u8]) -> Result<[&'a [u8]; N], Error> {
    let (version, rest) =
        bytes.strip_prefix(magic).and_then(<[u8]>::split_first).ok_or_else(damaged)?;
    if *version != VERSION {
        return Err(Error::Refused(format!(
            "the keys have format version {version}, and this release reads {VERSION}"
        )));
    }
    let (digest, body) = rest.split_at_checked(32).ok_or_else(damaged)?;
    if Sha256::digest(body)[..] != *digest {
        return Err(damaged());
    }
    postcard::from_bytes::<Vec<&[u8]>>(body)
        .ok()
        .and_then(|fields| fields.try_into().ok())
        .ok_or_else(damaged)
}

fn decode_directory(bytes: &[u8]) -> Result<KeyDirectory, ManifestError> {
    Ok(KeyDirectory::from_bytes(bytes)?)
}

fn text(bytes: &[u8]) -> Result<&str, Error> {
    str::from_utf8(bytes).map_err(|_| damaged())
}

pub(crate) fn damaged() -> Error {
    Error::Refused("the stored keys are damaged or incomplete: restore them from a backup".into())
}
