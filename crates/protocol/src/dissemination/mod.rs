//! Quorum-to-all broadcast: from a few members that hold a certificate to all n.
//!
//! A [`Sender`] hands the certificate to committees' [`Relayer`]s. Each tells its committee's
//! [`Party`]s, and returns their acknowledgements as one aggregate. Once few enough members are
//! unaccounted for, the sender writes to those directly. The plan says which committees, and when.

mod acknowledged;
mod collection;
mod paced;
mod party;
mod relayer;
mod sender;
mod staged;

pub use party::Party;
pub use relayer::Relayer;
pub(crate) use sender::Sender;
