//! The ways to lie, by their names on the command line.

use std::fmt;
use std::str::FromStr;

/// How a lying worker behaves.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Strategy {
    /// Claims jobs and never replies.
    Silent,
    /// Rejects every input.
    Reject,
    /// Sends a Done that the contract accepts, and serves wrong data: under its own digest where
    /// the task allows, under the expected one on a relay. Where a task may fail it sometimes
    /// says so falsely, and it vouches for any claim.
    Corrupt,
    /// Sends Done, with the right digest for a user's program, and then serves nothing or a byte at
    /// a time.
    Withhold,
    /// Is honest until it is drawn for the last third of a graph, and corrupt from then on.
    Sleeper,
    /// Takes turns at corrupt, reject, withhold and silent.
    #[default]
    Mixed,
    /// Answers rightly, one task at a time and just inside each deadline.
    Dawdle,
}

/// A name that is none of the strategies.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("expected one of {}", Strategy::ALL.iter().map(|s| s.name()).collect::<Vec<_>>().join(", "))]
#[non_exhaustive]
pub struct UnknownStrategy;

impl Strategy {
    /// Every strategy.
    pub const ALL: &[Self] = &[
        Self::Silent,
        Self::Reject,
        Self::Corrupt,
        Self::Withhold,
        Self::Sleeper,
        Self::Mixed,
        Self::Dawdle,
    ];

    /// Its name on the command line.
    pub fn name(self) -> &'static str {
        match self {
            Self::Silent => "silent",
            Self::Reject => "reject",
            Self::Corrupt => "corrupt",
            Self::Withhold => "withhold",
            Self::Sleeper => "sleeper",
            Self::Mixed => "mixed",
            Self::Dawdle => "dawdle",
        }
    }
}

impl fmt::Display for Strategy {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

impl FromStr for Strategy {
    type Err = UnknownStrategy;

    fn from_str(name: &str) -> Result<Self, UnknownStrategy> {
        Self::ALL.iter().copied().find(|strategy| strategy.name() == name).ok_or(UnknownStrategy)
    }
}
