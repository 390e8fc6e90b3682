//! A pod's side.

use std::{
    fs,
    path::PathBuf,
    time::{Duration, Instant},
};

use quorate_config::{Identity, Process, Settings};
use quorate_proto::v1::{
    EnrolRequest, EnrolResponse, OfferedKey, enrolment_service_client::EnrolmentServiceClient,
};
use quorate_protocol::Role;
use tonic::{
    Code, Status,
    codegen::Bytes,
    transport::{Certificate, ClientTlsConfig, Endpoint},
};
use tracing::{debug, info, warn};
use zeroize::Zeroizing;

use super::{
    Enrolled,
    files::{GRANT, keep, read},
    offer,
    voting::VotingKeys,
};
use crate::{
    Error, Install,
    archive::{Grant, SecretBytes},
    error::in_file,
    install::slot,
    sets::pods_for,
};

/// Parties spread their first attempts so that the coordinator sees one in this time.
const SPACING: Duration = Duration::from_millis(2);
const FIRST_BACKOFF: Duration = Duration::from_millis(500);
const LONGEST_BACKOFF: Duration = Duration::from_secs(20);
/// A cluster with own keys waits for each quorum pod's next attempt, so those come sooner.
const OFFER_BACKOFF: Duration = Duration::from_secs(2);
const OFFER_SPACING: Duration = Duration::from_millis(20);
const CONNECT_TIME: Duration = Duration::from_secs(5);
const ATTEMPT_TIME: Duration = Duration::from_secs(30);
/// A coordinator that is away for less than this is no cause for a warning.
const PATIENCE: Duration = Duration::from_secs(60);
const MAX_GRANT_BYTES: usize = 256 << 20;

/// What a member's pod has before it has keys.
#[derive(Clone, Debug)]
pub struct Pod {
    /// Which process it is.
    pub process: Process,
    /// The file with the authority's certificate.
    pub authority: PathBuf,
    /// The file with its projected token.
    pub token: PathBuf,
    /// Where it keeps its keys, so that it can restart while the coordinator is down. For a quorum
    /// pod, this is on the same volume as `data`.
    pub keys: PathBuf,
    /// The folder for its store.
    pub data: PathBuf,
}

pub(super) struct Answer {
    grant: SecretBytes,
    pub handovers: Vec<Bytes>,
}

impl Pod {
    /// What the pod's service starts from. Unless the pod has its keys already, this waits for as
    /// long as the coordinator cannot be reached.
    pub async fn enrol(&self, install: &Install, settings: Settings) -> Result<Enrolled, Error> {
        let makes_keys = self.process.role == Role::Quorum && install.params.has_own_keys();
        let own = makes_keys.then(|| VotingKeys::open(&self.keys, &slot(&settings, self.process)));
        let (file, mut own) = (self.keys.join(GRANT), own.transpose()?);
        let (grant, fetched) = match read(&file)? {
            Some(kept) => {
                let grant = Grant::decode(&kept).map_err(|error| {
                    Error::Refused(format!(
                        "{}: {error}, or delete that file to enrol again",
                        file.display()
                    ))
                })?;
                (grant, None)
            }
            None => {
                let members = install.hosted(&settings, self.process);
                let offered = own
                    .as_mut()
                    .map(|own| own.offer(members, install.revision(), None, true))
                    .transpose()?;
                let answer = self.fetch(install, &settings, offered.map(offer::encode)).await?;
                (Grant::decode(&answer.grant)?, Some(answer))
            }
        };
        if grant.credentials.ca != self.read_authority()? {
            return Err(Error::Refused(format!(
                "this volume belongs to cluster {}, whose keys the release no longer has: restore that \
                 cluster's Secrets, or delete the volume",
                grant.manifest.id()
            )));
        }
        install.check(&grant.manifest)?;
        let enrolled = Enrolled::open(self.clone(), settings, grant, own)?;
        if let Some(Answer { grant, handovers }) = fetched {
            keep(&file, &grant)?;
            enrolled.keep_all(0, &handovers)?;
            info!("enrolled as {}", self.process);
        }
        Ok(enrolled)
    }

    /// Tells the coordinator again which volume a quorum pod is on. A pod that has its keys never
    /// enrols, so nothing else would mend a record of the volumes that was lost with its copy.
    /// If the record has another volume, the pod gives up what it was granted, and must stop.
    pub async fn reaffirm(&self, install: &Install, settings: &Settings) -> Result<(), Error> {
        if self.process.role != Role::Quorum || install.params.has_own_keys() {
            return Ok(());
        }
        let outcome = self.fetch(install, settings, None).await;
        if let Err(Error::WrongVolume(_)) = outcome {
            let file = self.keys.join(GRANT);
            fs::remove_file(&file).map_err(in_file(&file))?;
        }
        outcome.map(drop)
    }

    fn read_authority(&self) -> Result<String, Error> {
        fs::read_to_string(&self.authority).map_err(in_file(&self.authority))
    }

    fn endpoint(&self, install: &Install) -> Result<Endpoint, Error> {
        let tls = ClientTlsConfig::new()
            .ca_certificate(Certificate::from_pem(self.read_authority()?))
            .domain_name(Identity::Coordinator.server_name());
        Endpoint::from_shared(format!("https://{}", install.enrolment))
            .and_then(|endpoint| endpoint.connect_timeout(CONNECT_TIME).tls_config(tls))
            .map_err(|error| {
                Error::Refused(format!("cannot enrol at {}: {error}", install.enrolment))
            })
    }

    async fn fetch(
        &self,
        install: &Install,
        settings: &Settings,
        voting_keys: Option<Vec<OfferedKey>>,
    ) -> Result<Answer, Error> {
        let pods = |members| pods_for(settings, self.process.role, members);
        let crowd = if self.process.role == Role::Party { pods(install.params.n()) } else { 1 };
        let longest = voting_keys.as_ref().map_or(LONGEST_BACKOFF, |_| {
            (OFFER_SPACING * pods(install.params.quorum())).clamp(OFFER_BACKOFF, LONGEST_BACKOFF)
        });
        let (began, mut window) = (Instant::now(), SPACING * crowd);
        loop {
            tokio::time::sleep(window.min(longest).mul_f64(rand::random())).await;
            window = (window * 2).clamp(FIRST_BACKOFF, longest);
            match self.attempt(install, 0, voting_keys.clone().unwrap_or_default()).await? {
                Ok(answer) => return Ok(answer),
                Err(status) if status.code() == Code::FailedPrecondition => {
                    return Err(Error::WrongVolume(status.message().into()));
                }
                Err(status) if is_final(&status) => {
                    return Err(Error::Refused(status.message().into()));
                }
                Err(status) if began.elapsed() < PATIENCE => {
                    debug!("cannot enrol yet: {}", status.message())
                }
                Err(status) => {
                    warn!("still cannot enrol at {}: {}", install.enrolment, status.message())
                }
            }
        }
    }

    /// Asks once, as a pod that knows `epoch`. The inner error is the coordinator's answer.
    pub(super) async fn attempt(
        &self,
        install: &Install,
        epoch: u32,
        voting_keys: Vec<OfferedKey>,
    ) -> Result<Result<Answer, Status>, Error> {
        let volume =
            if self.process.role == Role::Quorum { self.volume_name()? } else { String::new() };
        // The kubelet renews the token and the authority's certificate in place.
        let token = fs::read_to_string(&self.token).map_err(in_file(&self.token))?;
        let request = EnrolRequest { token: token.trim().into(), volume, voting_keys, epoch };
        Ok(call(&self.endpoint(install)?, request).await)
    }

    /// It is durable before the coordinator hears it, so a crash at any point leaves the same name.
    fn volume_name(&self) -> Result<String, Error> {
        let file = self.keys.join("volume");
        if let Some(name) = read(&file)? {
            return Ok(String::from_utf8_lossy(&name).into());
        }
        let name = hex::encode(rand::random::<[u8; 16]>());
        keep(&file, name.as_bytes())?;
        Ok(name)
    }
}

async fn call(endpoint: &Endpoint, request: EnrolRequest) -> Result<Answer, Status> {
    let mut client = EnrolmentServiceClient::new(endpoint.connect_lazy())
        .max_decoding_message_size(MAX_GRANT_BYTES);
    let answer = tokio::time::timeout(ATTEMPT_TIME, client.enrol(request)).await;
    let response =
        answer.map_err(|_| Status::deadline_exceeded("the coordinator did not answer"))??;
    let EnrolResponse { grant, handovers } = response.into_inner();
    Ok(Answer { grant: Zeroizing::new(grant.into()), handovers })
}

fn is_final(status: &Status) -> bool {
    matches!(status.code(), Code::PermissionDenied | Code::InvalidArgument)
}
