//! The beacon: a verifiable random function of the chain's id and a height.
//!
//! A proposer has exactly one value for each height, and nobody else can tell it in advance. A
//! plain ed25519 signature would not do, because its signer can make any number of valid ones.

use borsh::{BorshDeserialize, BorshSerialize};
use proctor_contract::Digest;
use schnorrkel::context::SigningTranscript;
use schnorrkel::vrf::{VRFInOut, VRFPreOut, VRFProof};
use schnorrkel::{ExpansionMode, Keypair, MiniSecretKey, PublicKey};
use serde::{Deserialize, Serialize};

use crate::hash::{encode, hash};
use crate::key::Signature;

/// A validator's public key for beacons: a compressed Ristretto point.
#[derive(
    Clone,
    Copy,
    Debug,
    PartialEq,
    Eq,
    PartialOrd,
    Ord,
    BorshSerialize,
    BorshDeserialize,
    Serialize,
    Deserialize,
)]
pub struct BeaconKey(pub Digest);

/// A block's beacon, with the proof that its proposer had no choice.
#[derive(Clone, Copy, Debug, PartialEq, Eq, BorshSerialize, BorshDeserialize, Serialize)]
pub struct BeaconProof {
    pub(crate) output: Digest,
    pub(crate) proof: Signature,
}

pub(crate) struct BeaconSecret(Keypair);

impl BeaconSecret {
    pub(crate) fn derive(seed: &[u8; 32]) -> Self {
        let secret = MiniSecretKey::from_bytes(&hash("proctor/beacon-key/1", seed).0)
            .expect("any 32 bytes are a key");
        Self(secret.expand_to_keypair(ExpansionMode::Uniform))
    }

    pub(crate) fn public(&self) -> BeaconKey {
        BeaconKey(Digest(self.0.public.to_bytes()))
    }

    /// The proof for `height` and the value that it proves.
    pub(crate) fn prove(&self, chain: &Digest, height: u64) -> (BeaconProof, Digest) {
        let (pair, proof, _) = self.0.vrf_sign(transcript(chain, height));
        let output = Digest(pair.to_preout().to_bytes());
        (BeaconProof { output, proof: Signature(proof.to_bytes()) }, value(&pair))
    }
}

impl BeaconKey {
    /// The identity point is refused: everyone knows its secret.
    pub(crate) fn decompress(&self) -> Option<PublicKey> {
        PublicKey::from_bytes(&self.0.0).ok().filter(|_| self.0 != Digest::default())
    }
}

impl BeaconProof {
    /// The beacon's value, if this is the one that `key` has for `height`.
    pub fn verify(&self, key: &BeaconKey, chain: &Digest, height: u64) -> Option<Digest> {
        let proof = VRFProof::from_bytes(&self.proof.0).ok()?;
        let output = VRFPreOut(self.output.0);
        let proven = key.decompress()?.vrf_verify(transcript(chain, height), &output, &proof);
        proven.ok().map(|(pair, _)| value(&pair))
    }
}

fn transcript(chain: &Digest, height: u64) -> impl SigningTranscript {
    schnorrkel::signing_context(b"proctor/beacon/1").bytes(&encode(&(chain, height)))
}

fn value(pair: &VRFInOut) -> Digest {
    Digest(pair.make_bytes(b"proctor/beacon-value/1"))
}
