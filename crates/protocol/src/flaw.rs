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
    /// ABBA takes the proof of an input as a justification in any round, not only the first.
    StaleJustification,
    /// Unanimity does without the quorum's last member. The keys must be dealt to match.
    UnanimityLacksOne,
    /// A sender counts a whole committee as decided, whoever its report lists as missing.
    MissingIgnored,
    /// The ranges that ground none need not cover every digest.
    GapsInRanges,
    /// Voters take a batch even if its member has had another in the log since.
    BatchesReplayed,
    /// An epoch closes without finishing the names that may have a hidden certificate.
    NothingCarried,
}
