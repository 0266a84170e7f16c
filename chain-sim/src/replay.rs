//! Reads blocks ahead of their replay, with the cryptography spread over all cores.

use proctor_contract::Digest;
use rayon::prelude::*;

use crate::block::Authentic;
use crate::genesis::Genesis;
use crate::log::{LogError, decode};
use crate::violation::Violation;

/// How much is read at once: thousands of signatures, and little memory.
const BATCH_BYTES: usize = 1 << 19;
/// Blocks differ a lot in cost, so threads take few at a time.
const BLOCKS_PER_SPLIT: usize = 8;

/// A block's encoding, and what the checks that need no state made of it.
type Checked = (Vec<u8>, Result<Authentic, Violation>);

/// Hands `apply` each of `blocks`, which are encoded and start at `height`, while the next batch is
/// being authenticated. It stops at the first error in the order of the blocks.
pub(crate) fn for_each_block<E: From<LogError>>(
    mut blocks: impl Iterator<Item = Result<Vec<u8>, LogError>>,
    genesis: &Genesis,
    mut height: u64,
    mut apply: impl FnMut(&[u8], Result<Authentic, Violation>) -> Result<(), E>,
) -> Result<(), E> {
    let chain = genesis.id();
    let mut apply_all = |batch: Vec<Checked>| {
        batch.into_iter().try_for_each(|(bytes, authentic)| apply(&bytes, authentic))
    };
    let mut ready = Vec::new();
    loop {
        let mut batch = Vec::new();
        let more = read_batch(&mut blocks, &mut batch);
        let (first, current) = (height, std::mem::take(&mut ready));
        height += batch.len() as u64;
        if !(batch.is_empty() && current.is_empty()) {
            rayon::in_place_scope(|scope| {
                scope.spawn(|_| ready = authenticate(batch, first, genesis, &chain));
                apply_all(current)
            })?;
        }
        if !matches!(more, Ok(true)) {
            apply_all(ready)?;
            return more.map(drop).map_err(E::from);
        }
    }
}

/// Returns whether there may be more.
fn read_batch(
    blocks: &mut impl Iterator<Item = Result<Vec<u8>, LogError>>,
    batch: &mut Vec<Vec<u8>>,
) -> Result<bool, LogError> {
    let mut size_bytes = 0;
    while size_bytes < BATCH_BYTES {
        let Some(bytes) = blocks.next().transpose()? else { return Ok(false) };
        // Empty records must fill a batch too.
        size_bytes += bytes.len() + size_of::<Checked>();
        batch.push(bytes);
    }
    Ok(true)
}

fn authenticate(batch: Vec<Vec<u8>>, first: u64, genesis: &Genesis, id: &Digest) -> Vec<Checked> {
    let check = |(place, bytes): (usize, Vec<u8>)| {
        let sealed = decode(first + place as u64, &bytes);
        (bytes, sealed.and_then(|sealed| sealed.authenticate(genesis, id)))
    };
    batch.into_par_iter().with_max_len(BLOCKS_PER_SPLIT).enumerate().map(check).collect()
}
