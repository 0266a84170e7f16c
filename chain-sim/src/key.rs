//! Accounts' secret keys, their files and their signatures.

use std::fmt;
use std::path::Path;
use std::sync::{Arc, OnceLock};

use borsh::{BorshDeserialize, BorshSerialize};
use ed25519_dalek::{Signer, SigningKey, VerifyingKey};
use proctor_contract::{Address, Digest};
use serde::{Deserialize, Serialize};

use crate::beacon::{BeaconKey, BeaconSecret};
use crate::file::{self, Access, FileError};

const KEY_FILE_VERSION: u16 = 1;

/// An account's ed25519 secret key. Clones are cheap.
#[derive(Clone)]
pub struct Key(Arc<Secrets>);

struct Secrets {
    signing: SigningKey,
    /// Only validators need it.
    beacon: OnceLock<BeaconSecret>,
}

#[derive(Serialize, Deserialize)]
struct KeyFile {
    version: u16,
    address: Address,
    seed: Digest,
}

impl Key {
    /// A new random key.
    pub fn generate() -> Self {
        Self::from_seed(rand::random())
    }

    /// The key with this ed25519 seed.
    pub fn from_seed(seed: [u8; 32]) -> Self {
        Self(Arc::new(Secrets { signing: SigningKey::from_bytes(&seed), beacon: OnceLock::new() }))
    }

    /// Reads a key file.
    pub fn load(path: &Path) -> Result<Self, FileError> {
        let stored: KeyFile = file::read_json(path, "key", KEY_FILE_VERSION)?;
        let key = Self::from_seed(stored.seed.0);
        if key.address() != stored.address {
            let cause = "its seed does not give its address".into();
            return Err(FileError::Malformed { path: path.into(), kind: "key", cause });
        }
        Ok(key)
    }

    /// Writes a key file that only its owner can read. An existing file is never replaced.
    pub fn create_file(&self, path: &Path) -> Result<(), FileError> {
        let seed = Digest(self.seed());
        let stored = KeyFile { version: KEY_FILE_VERSION, address: self.address(), seed };
        file::create_json(path, &stored, Access::Owner)
    }

    /// Reads a key file, making it first if there is none.
    pub fn load_or_create(path: &Path) -> Result<Self, FileError> {
        if !path.exists() {
            match Self::generate().create_file(path) {
                // Another process was quicker, and both must end up with its key.
                Ok(()) | Err(FileError::Exists { .. }) => {}
                Err(error) => return Err(error),
            }
        }
        Self::load(path)
    }

    /// The account.
    pub fn address(&self) -> Address {
        Address(self.0.signing.verifying_key().to_bytes())
    }

    /// The secret ed25519 seed, from which libp2p makes the same identity.
    pub fn seed(&self) -> [u8; 32] {
        self.0.signing.to_bytes()
    }

    /// The public key that checks this key's beacons.
    pub fn beacon_key(&self) -> BeaconKey {
        self.beacon_secret().public()
    }

    /// Signs `message`, which must begin with a domain tag of its own.
    pub fn sign(&self, message: &[u8]) -> Signature {
        Signature(self.0.signing.sign(message).to_bytes())
    }

    pub(crate) fn beacon_secret(&self) -> &BeaconSecret {
        self.0.beacon.get_or_init(|| BeaconSecret::derive(&self.seed()))
    }
}

impl fmt::Debug for Key {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Key").field(&self.address()).finish()
    }
}

/// An ed25519 signature.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, BorshSerialize, BorshDeserialize)]
pub struct Signature(pub [u8; 64]);

impl Signature {
    /// Whether `signer` signed `message`, by ed25519's strict rules.
    pub fn is_by(&self, signer: &Address, message: &[u8]) -> bool {
        public_key(signer).is_some_and(|key| {
            key.verify_strict(message, &ed25519_dalek::Signature::from_bytes(&self.0)).is_ok()
        })
    }
}

impl fmt::Debug for Signature {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&hex::encode(&self.0[..4]))
    }
}

impl Serialize for Signature {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(&hex::encode(self.0))
    }
}

/// Decompresses an address. That costs a tenth of a signature check and the same few accounts
/// sign again and again, so each thread remembers one key for each first byte.
pub(crate) fn public_key(address: &Address) -> Option<VerifyingKey> {
    thread_local! {
        static RECENT: std::cell::RefCell<Vec<Option<VerifyingKey>>> = vec![None; 256].into();
    }
    RECENT.with_borrow_mut(|recent| {
        let slot = &mut recent[usize::from(address.0[0])];
        if slot.as_ref().is_none_or(|key| key.as_bytes() != &address.0) {
            *slot = VerifyingKey::from_bytes(&address.0).ok();
        }
        *slot
    })
}
