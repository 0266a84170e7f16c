//! The names of things on chain: digests, accounts, jobs, tasks and attempts.

use std::fmt;
use std::str::FromStr;

use borsh::{BorshDeserialize, BorshSerialize};
use serde::{Deserialize, Deserializer, Serialize, Serializer, de};

/// Text that is not 64 hexadecimal digits.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("expected 64 hexadecimal digits")]
#[non_exhaustive]
pub struct ParseHexError;

macro_rules! hex_name {
    ($(#[$doc:meta])* $name:ident) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
        #[derive(BorshSerialize, BorshDeserialize)]
        pub struct $name(pub [u8; 32]);

        impl $name {
            /// The first eight digits, for people to read.
            pub fn short(&self) -> String {
                hex::encode(&self.0[..4])
            }
        }

        impl fmt::Display for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                let mut digits = [0; 64];
                hex::encode_to_slice(self.0, &mut digits).map_err(|_| fmt::Error)?;
                f.pad(str::from_utf8(&digits).map_err(|_| fmt::Error)?)
            }
        }

        impl fmt::Debug for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str(&self.short())
            }
        }

        impl FromStr for $name {
            type Err = ParseHexError;

            fn from_str(text: &str) -> Result<Self, ParseHexError> {
                let mut bytes = [0; 32];
                hex::decode_to_slice(text, &mut bytes).map_err(|_| ParseHexError)?;
                Ok(Self(bytes))
            }
        }

        impl Serialize for $name {
            fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
                serializer.collect_str(self)
            }
        }

        impl<'de> Deserialize<'de> for $name {
            fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
                <String as Deserialize>::deserialize(deserializer)?.parse().map_err(de::Error::custom)
            }
        }
    };
}

hex_name! {
    /// A 256-bit hash: KT128 of a blob, or SHA3-256 of something on chain.
    Digest
}

hex_name! {
    /// An account: an ed25519 public key, which is also its libp2p identity.
    Address
}

macro_rules! number_name {
    ($(#[$doc:meta])* $name:ident($number:ty)) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
        #[derive(BorshSerialize, BorshDeserialize, Serialize, Deserialize)]
        pub struct $name(pub $number);

        impl fmt::Display for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                self.0.fmt(f)
            }
        }

        impl FromStr for $name {
            type Err = std::num::ParseIntError;

            fn from_str(text: &str) -> Result<Self, Self::Err> {
                text.parse().map(Self)
            }
        }
    };
}

number_name! {
    /// A job. Jobs count from 1 in the order of their submission.
    JobId(u64)
}

number_name! {
    /// A task, by its place in its job's graph.
    TaskId(u32)
}

impl TaskId {
    /// The task's place in [`Graph::tasks`](crate::Graph::tasks).
    pub fn index(self) -> usize {
        self.0 as usize
    }
}

record! {
    /// One assignment of one task to one worker.
    #[derive(Copy, PartialOrd, Ord, Hash)]
    pub struct AttemptId {
        /// The job.
        pub job: JobId,
        /// The task.
        pub task: TaskId,
        /// How many assignments of this task came before.
        pub number: u32,
    }
}

impl fmt::Display for AttemptId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "job {} task {} attempt {}", self.job, self.task, self.number)
    }
}

record! {
    /// All that the chain knows of a piece of data.
    #[derive(Copy, PartialOrd, Ord, Hash)]
    pub struct Blob {
        /// KT128 of the bytes.
        pub digest: Digest,
        /// Their number.
        pub size_bytes: u64,
    }
}
