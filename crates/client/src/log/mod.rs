//! The cluster's log.

mod document;
mod entry;
mod pipeline;
mod reader;
mod writer;

use std::time::Duration;

use bytes::Bytes;
pub(crate) use entry::ProvenBlock;
pub use entry::{Entry, EntryError, block_certificate_to_proto};
use quorate_config::Access;
use quorate_proto::v1::{self, log_service_client::LogServiceClient};
pub use quorate_protocol::log::MAX_ENTRY_BYTES;
use quorate_protocol::{MemberId, log};
pub use reader::{ReadError, Reader};
use tonic::{Code, Status, transport::Channel};
pub use writer::{Appended, Position, Receipt, Writer};

use crate::{Error, PartyClient, Verifier};

/// The trailer in which a party says the first index that it keeps, to a reader before that.
pub const FIRST_INDEX_TRAILER: &str = "quorate-first-index";

/// Which part of the log a party holds.
pub type Extent = v1::GetExtentResponse;

/// A client of the log, at one member's party. Clones share a connection.
///
/// ```no_run
/// # async fn example(access: quorate_client::Access) -> Result<(), Box<dyn std::error::Error>> {
/// let log = quorate_client::LogClient::new(&access, 0)?;
/// let index = log.append("hello").await?;
/// let mut reader = log.read(index).follow();
/// while let Some(entry) = reader.next().await? {
///     println!("member {} appended {} bytes", entry.member(), entry.data().len());
/// }
/// # Ok(())
/// # }
/// ```
#[derive(Clone)]
pub struct LogClient(pub(crate) PartyClient);

impl LogClient {
    /// A client of `member`, at the address that the settings give. Call it within tokio.
    pub fn new(access: &Access, member: MemberId) -> Result<Self, Error> {
        PartyClient::new(access, member).map(Self)
    }

    /// A client of whichever party is at `address`. See [`PartyClient::at`].
    pub fn at(access: &Access, address: &str, member: Option<MemberId>) -> Result<Self, Error> {
        PartyClient::at(access, address, member).map(Self)
    }

    /// How long a call, a writer or a reader keeps trying with no progress. It starts at 30 seconds.
    pub fn with_timeout(self, timeout: Duration) -> Self {
        Self(self.0.with_timeout(timeout))
    }

    /// What checks its entries. It knows every epoch that the client has met.
    pub fn verifier(&self) -> &Verifier {
        self.0.verifier()
    }

    /// Appends one entry, and returns its index once it is certified.
    ///
    /// Its own retries never double the entry. If it fails the entry may yet appear, and a second
    /// call would be a second entry: to try again safely, use a [`Writer`].
    pub async fn append(&self, data: impl Into<Bytes>) -> Result<u64, Error> {
        let receipt = self.writer().send(data).await?;
        Ok(receipt.await?.index)
    }

    /// A new writer, with a random name.
    pub fn writer(&self) -> Writer {
        self.writer_at(Position::start_of(hex::encode(rand::random::<[u8; 16]>())))
    }

    /// A writer that has a name of the caller's, or that goes on where another has failed.
    pub fn writer_at(&self, position: Position) -> Writer {
        Writer::start(self.clone(), position)
    }

    /// Reads from an index, or with `None` from the first that is kept, to the end of the log.
    pub fn read(&self, from: impl Into<Option<u64>>) -> Reader {
        Reader::new(self.clone(), from.into())
    }

    /// Which part of the log the party holds. It is the party's word, with no proof.
    pub async fn extent(&self) -> Result<Extent, Error> {
        self.check_supported()?;
        let send = |request| async { self.stub().get_extent(request).await };
        let request = v1::GetExtentRequest { member: self.0.member };
        self.0.retry().call(&request, send).await.map_err(|error| self.explain(error))
    }

    fn stub(&self) -> LogServiceClient<Channel> {
        LogServiceClient::new(self.0.connection.channel())
    }

    /// The manifest tells, so there is no need to wait for a party.
    fn check_supported(&self) -> Result<(), Error> {
        log::check_supported(self.0.verifier().cluster().params())
            .map_err(|reason| Error::Refused(Status::failed_precondition(reason.to_string())))
    }

    /// Release 0.1.0 does not have the service, and says so with no words.
    fn explain(&self, error: Error) -> Error {
        if error.code() != Code::Unimplemented {
            return error;
        }
        Error::Refused(Status::failed_precondition(format!(
            "the process at {} runs a release that has no log: upgrade it",
            self.0.connection.address()
        )))
    }
}
