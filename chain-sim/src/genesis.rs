//! What is fixed for the life of a chain. Its hash is the chain's id.

use std::collections::BTreeSet;
use std::path::Path;

use borsh::{BorshDeserialize, BorshSerialize};
use proctor_contract::{Address, Digest, Params, RULES_VERSION};
use serde::{Deserialize, Serialize};

use crate::beacon::BeaconKey;
use crate::file::{self, Access, FileError};
use crate::hash::hash;
use crate::key::{Key, public_key};

/// The newest version of the genesis, block and log formats.
pub const FORMAT_VERSION: u16 = 1;

const MAX_VALIDATORS: u64 = 1_000;

/// A chain's settings.
#[derive(Clone, Debug, PartialEq, Eq, BorshSerialize, BorshDeserialize, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Genesis {
    /// The format of this genesis and of the chain's blocks.
    pub version: u16,
    /// Makes two chains with the same settings differ.
    pub nonce: Digest,
    /// The contract's settings.
    pub params: Params,
    /// Who makes blocks: one producer, or validators that vote.
    pub validators: Vec<Validator>,
    /// Whether peers may dial loopback and private addresses.
    pub local: bool,
    /// Whether this is a network for trials, where a client needs no key file.
    pub devnet: bool,
    /// Bounds on transactions and blocks.
    pub limits: ChainLimits,
}

/// The public keys of one who makes blocks.
#[derive(
    Clone, Copy, Debug, PartialEq, Eq, BorshSerialize, BorshDeserialize, Serialize, Deserialize,
)]
#[serde(deny_unknown_fields)]
pub struct Validator {
    /// Checks its seals and votes.
    pub address: Address,
    /// Checks its beacons.
    pub beacon_key: BeaconKey,
}

impl From<&Key> for Validator {
    fn from(key: &Key) -> Self {
        Self { address: key.address(), beacon_key: key.beacon_key() }
    }
}

/// Bounds on transactions and blocks.
#[derive(
    Clone, Copy, Debug, PartialEq, Eq, BorshSerialize, BorshDeserialize, Serialize, Deserialize,
)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct ChainLimits {
    /// The size of one transaction.
    pub transaction_bytes: u64,
    /// The size of one block's transactions together.
    pub block_bytes: u64,
    /// The most that the chain's time advances in one block.
    pub time_step_ms: u64,
    /// A transaction expires when the chain has gained this many since its anchor.
    pub replay_window: u64,
}

impl Default for ChainLimits {
    fn default() -> Self {
        Self {
            transaction_bytes: 8 << 20,
            block_bytes: 16 << 20,
            time_step_ms: 1_000,
            replay_window: 1 << 18,
        }
    }
}

/// A genesis on which no chain can run.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each message says it")]
pub enum GenesisError {
    #[error("it has {what} version {found}, and this Proctor knows up to {known}: upgrade it")]
    Newer { what: &'static str, found: u16, known: u16 },
    #[error("`{name}` is {found}, and must be from {min} to {max}")]
    Range { name: &'static str, found: u64, min: u64, max: u64 },
    #[error("validator {index} has a key that is invalid or belongs to an earlier one")]
    ValidatorKey { index: usize },
}

impl Genesis {
    /// A public chain that is open to every key, with default limits, a random nonce and the
    /// shortest safe draw delay.
    pub fn new(validators: Vec<Validator>) -> Self {
        let mut genesis = Self {
            version: FORMAT_VERSION,
            nonce: Digest(rand::random()),
            params: Params::default(),
            validators,
            local: false,
            devnet: false,
            limits: ChainLimits::default(),
        };
        genesis.params.draw_delay = u16::try_from(genesis.min_draw_delay()).unwrap_or(u16::MAX);
        genesis
    }

    /// As [`Genesis::new`], for a local network for trials.
    pub fn devnet(validators: Vec<Validator>) -> Self {
        Self { local: true, devnet: true, ..Self::new(validators) }
    }

    /// Reads and checks a genesis file, which is JSON.
    pub fn load(path: &Path) -> Result<Self, FileError> {
        let genesis: Self = file::read_json(path, "genesis", FORMAT_VERSION)?;
        genesis.check().map_err(|cause| FileError::Malformed {
            path: path.into(),
            kind: "genesis",
            cause: cause.to_string(),
        })?;
        Ok(genesis)
    }

    /// Writes a genesis file. An existing file is never replaced.
    pub fn create_file(&self, path: &Path) -> Result<(), FileError> {
        file::create_json(path, self, Access::Everyone)
    }

    /// The chain's id, which is also the parent of its first block.
    pub fn id(&self) -> Digest {
        hash("proctor/genesis/1", self)
    }

    /// The fewest validators that are more than two thirds of all.
    pub fn quorum(&self) -> usize {
        self.validators.len() * 2 / 3 + 1
    }

    /// The index of the validator whose turn it is to propose.
    pub fn proposer(&self, height: u64, round: u32) -> u16 {
        let turn = u128::from(height) + u128::from(round);
        (turn % self.validators.len().max(1) as u128) as u16
    }

    /// The place of `address` among the validators.
    pub fn validator_index(&self, address: &Address) -> Option<u16> {
        let index = self.validators.iter().position(|validator| validator.address == *address)?;
        index.try_into().ok()
    }

    /// Refuses settings that are unsafe, or under which the chain could not advance.
    pub fn check(&self) -> Result<(), GenesisError> {
        for (what, found, known) in
            [("format", self.version, FORMAT_VERSION), ("rules", self.params.rules, RULES_VERSION)]
        {
            if found > known {
                return Err(GenesisError::Newer { what, found, known });
            }
        }
        let ChainLimits { transaction_bytes, block_bytes, time_step_ms, replay_window } =
            self.limits;
        // A delay beyond the quorum would wait for validators that may stay down.
        let (min_delay, max_delay) = (self.min_draw_delay(), self.quorum() as u64);
        for (name, found, min, max) in [
            ("version", self.version.into(), 1, FORMAT_VERSION.into()),
            ("rules", self.params.rules.into(), 1, RULES_VERSION.into()),
            ("validators", self.validators.len() as u64, 1, MAX_VALIDATORS),
            ("draw_delay", self.params.draw_delay.into(), min_delay, max_delay),
            ("block_bytes", block_bytes, 1 << 10, 1 << 30),
            ("transaction_bytes", transaction_bytes, 1 << 10, block_bytes),
            ("time_step_ms", time_step_ms, 1, 1 << 40),
            ("replay_window", replay_window, 1, 1 << 24),
        ] {
            if !(min..=max).contains(&found) {
                return Err(GenesisError::Range { name, found, min, max });
            }
        }
        self.check_keys()
    }

    fn check_keys(&self) -> Result<(), GenesisError> {
        let mut seen = BTreeSet::new();
        for (index, Validator { address, beacon_key }) in self.validators.iter().enumerate() {
            let sound = public_key(address).is_some_and(|key| !key.is_weak())
                && beacon_key.decompress().is_some();
            if !(sound && seen.insert(address.0) && seen.insert(beacon_key.0.0)) {
                return Err(GenesisError::ValidatorKey { index });
            }
        }
        Ok(())
    }

    /// One more than the validators that may be faulty, so that an honest one adds to every draw.
    fn min_draw_delay(&self) -> u64 {
        match self.validators.len() as u64 {
            0 | 1 => 0,
            validators => (validators - 1) / 3 + 1,
        }
    }
}
