//! Blocks from disk: the log's for peers that catch up, and the write-ahead log's after a restart.

use std::io;
use std::ops::RangeInclusive;
use std::path::Path;

use malachite_app::consensus::Input;
use malachite_app::wal::Log;
use malachite_engine::wal::log_entries;
use malachite_sync::RawDecidedValue;
use proctor_chain_sim::{Reader, SealedBlock};

use crate::Error;
use crate::codec::decided;
use crate::context::{Height, Proctor, Value};

/// An answer stops short of this size, or after one block. The peer then asks for the rest.
const ANSWER_BYTES: usize = 4 << 20;

/// The first blocks of `range`.
pub(crate) fn sealed_blocks(
    history: &Reader,
    range: RangeInclusive<Height>,
) -> Vec<RawDecidedValue<Proctor>> {
    let read = |height| -> io::Result<_> {
        let Some(bytes) = history.block_bytes(height).map_err(io::Error::other)? else {
            return Ok(None);
        };
        decided(&SealedBlock::from_bytes(&bytes)?, bytes.into()).map(Some)
    };
    let (mut blocks, mut size_bytes) = (Vec::new(), 0);
    for height in range.start().0..=range.end().0 {
        let block = read(height).inspect_err(|error| tracing::warn!("block {height}: {error}"));
        let Ok(Some(block)) = block else { break };
        size_bytes += block.value_bytes.len();
        if size_bytes > ANSWER_BYTES && !blocks.is_empty() {
            break;
        }
        blocks.push(block);
    }
    blocks
}

/// The blocks that consensus knew when it stopped. It may decide for one of them by its hash alone.
pub(crate) fn undecided_blocks(context: &Proctor, path: &Path) -> Result<Vec<Value>, Error> {
    let unreadable = |cause: String| Error::Votes { path: path.into(), cause };
    let mut log = Log::open(path).map_err(|cause| unreadable(cause.to_string()))?;
    if log.is_empty() {
        return Ok(Vec::new());
    }
    let mut blocks = Vec::new();
    for entry in log_entries(&mut log, context).map_err(|cause| unreadable(cause.to_string()))? {
        let entry: Input<Proctor> = entry.map_err(|cause| unreadable(cause.to_string()))?;
        if let Input::ProposedValue(proposed, _) = entry {
            blocks.push(proposed.value);
        }
    }
    Ok(blocks)
}
