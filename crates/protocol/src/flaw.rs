//! Deliberate mistakes, which prove that the simulator's checker and adversaries can find one.

/// A way to break the protocol. Only the `flaws` feature, which only tests enable, can switch one on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Flaw {
    /// Votes do not sign their view, as in the paper's pseudocode.
    ViewNotSigned,
    /// Members vote for a key whatever they have locked on.
    NoLockCheck,
    /// The keys were dealt for k−1 votes. The code needs no change for it.
    #[cfg(feature = "flaws")]
    SmallQuorum,
    /// Members join the fallback with their input, whatever locks they were shown.
    FallbackIgnoresLocks,
}
