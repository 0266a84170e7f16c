//! SHA3-256 under domain tags.

use borsh::BorshSerialize;
use proctor_contract::Digest;
use sha3::{Digest as _, Sha3_256};

/// The borsh encoding of `value`.
pub(crate) fn encode(value: &impl BorshSerialize) -> Vec<u8> {
    borsh::to_vec(value).expect("no list on chain comes near 2^32 items")
}

/// The tag, a zero byte and the encoding of `value`. No tag holds a zero, so no two tags give
/// the same bytes.
pub(crate) fn tagged(tag: &str, value: &impl BorshSerialize) -> Vec<u8> {
    let mut bytes = Vec::with_capacity(256);
    bytes.extend_from_slice(tag.as_bytes());
    bytes.push(0);
    value.serialize(&mut bytes).expect("no list on chain comes near 2^32 items");
    bytes
}

pub(crate) fn sha3(bytes: &[u8]) -> Digest {
    Digest(Sha3_256::digest(bytes).into())
}

/// The hash of `value` under `tag`.
pub(crate) fn hash(tag: &str, value: &impl BorshSerialize) -> Digest {
    sha3(&tagged(tag, value))
}
