//! The signatures that make a block final.

use borsh::{BorshDeserialize, BorshSerialize};
use proctor_contract::Digest;
use serde::Serialize;

use crate::block::Block;
use crate::genesis::Genesis;
use crate::hash::tagged;
use crate::key::{Key, Signature};
use crate::violation::Violation;

/// Who stands behind a block. It is no part of the block's hash, because two validators may hold
/// different quorums for one block.
#[derive(Clone, Debug, PartialEq, Eq, BorshSerialize, BorshDeserialize, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Seal {
    /// The signature of a chain's only validator.
    Producer(Signature),
    /// The votes of more than two thirds of several validators.
    Quorum {
        /// The round of consensus in which they voted.
        round: u32,
        /// By ascending validator.
        precommits: Vec<Precommit>,
    },
}

/// One validator's vote to commit a block.
#[derive(Clone, Copy, Debug, PartialEq, Eq, BorshSerialize, BorshDeserialize, Serialize)]
pub struct Precommit {
    /// Its place among the genesis's validators.
    pub validator: u16,
    /// Its signature of [`precommit_bytes`].
    pub signature: Signature,
}

/// What a validator signs to vote for committing the block with the hash `block`.
pub fn precommit_bytes(chain: &Digest, height: u64, round: u32, block: &Digest) -> Vec<u8> {
    tagged("proctor/precommit/1", &(chain, height, round, block))
}

fn producer_bytes(chain: &Digest, block: &Digest) -> Vec<u8> {
    tagged("proctor/seal/1", &(chain, block))
}

impl Seal {
    /// A lone producer's seal on the block with the hash `block`.
    pub fn producer(key: &Key, chain: &Digest, block: &Digest) -> Self {
        Self::Producer(key.sign(&producer_bytes(chain, block)))
    }

    /// A quorum's seal, from votes in any order.
    pub fn quorum(round: u32, mut precommits: Vec<Precommit>) -> Self {
        precommits.sort_by_key(|precommit| precommit.validator);
        Self::Quorum { round, precommits }
    }

    /// Checks every signature, also those beyond the quorum, so that no byte goes unchecked.
    pub(crate) fn check(
        &self,
        genesis: &Genesis,
        chain: &Digest,
        block: &Block,
        hash: &Digest,
    ) -> Result<(), Violation> {
        let fault = |message: &str| Err(Violation::new(block.height, "seal", message));
        match (self, genesis.validators.as_slice()) {
            (Self::Producer(signature), [producer]) => {
                if !signature.is_by(&producer.address, &producer_bytes(chain, hash)) {
                    return fault("the producer did not sign this block");
                }
                Ok(())
            }
            (Self::Producer(_), _) => fault("one signature seals a block of several validators"),
            (Self::Quorum { .. }, [_]) => fault("a quorum seals a block of a lone producer"),
            (Self::Quorum { round, .. }, _) if *round < block.round => {
                fault("the votes are from a round before the block was proposed")
            }
            (Self::Quorum { round, precommits }, _) => {
                let message = precommit_bytes(chain, block.height, *round, hash);
                check_quorum(genesis, precommits, &message).or_else(|cause| fault(&cause))
            }
        }
    }
}

fn check_quorum(genesis: &Genesis, precommits: &[Precommit], message: &[u8]) -> Result<(), String> {
    if let Some(pair) = precommits.windows(2).find(|pair| pair[0].validator >= pair[1].validator) {
        return Err(format!("validator {} is repeated or out of order", pair[1].validator));
    }
    let (votes, needed) = (precommits.len(), genesis.quorum());
    if votes < needed {
        return Err(format!("too few signatures: {votes}, where a quorum is {needed}"));
    }
    for Precommit { validator, signature } in precommits {
        let signer = genesis.validators.get(usize::from(*validator));
        if !signer.is_some_and(|signer| signature.is_by(&signer.address, message)) {
            return Err(format!("validator {validator} did not sign this block in this round"));
        }
    }
    Ok(())
}
