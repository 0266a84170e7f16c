//! Blobs that were read from disk lately. Every task of a sweep needs the same module, and without
//! this each would read it, hash it and hold a copy of its own.

use std::cmp::Reverse;
use std::collections::HashMap;
use std::sync::{Arc, Mutex};

use bytes::Bytes;
use proctor_contract::Blob;
use tokio::sync::OnceCell;

use crate::{Error, lock};

/// Each time that this much has been read, blobs that nobody uses are cut down to this much.
const IDLE_BYTES: u64 = 16 << 20;
/// No blob counts for less, which bounds their number.
const LEAST_BYTES: u64 = 16 << 10;

type Cell = Arc<OnceCell<Bytes>>;

#[derive(Debug, Default)]
pub(crate) struct Recent(Mutex<Table>);

#[derive(Debug, Default)]
struct Table {
    /// Each with the tick of its last use.
    cells: HashMap<Blob, (Cell, u64)>,
    ticks: u64,
    /// Since the last trim.
    added_bytes: u64,
}

/// Bytes on loan, by which the table knows that they are in use.
struct Loan(Cell);

impl AsRef<[u8]> for Loan {
    fn as_ref(&self) -> &[u8] {
        self.0.get().map_or(&[], |bytes| bytes)
    }
}

impl Recent {
    /// The bytes of `blob`, from `read` unless they are here or on their way.
    pub(super) async fn get(
        &self,
        blob: Blob,
        read: impl Future<Output = Result<Bytes, Error>>,
    ) -> Result<Bytes, Error> {
        let cell = lock(&self.0).cell(blob);
        cell.get_or_try_init(|| read).await?;
        Ok(Bytes::from_owner(Loan(cell)))
    }

    /// Drops all that nobody uses.
    pub(super) fn clear(&self) {
        lock(&self.0).trim(0);
    }
}

impl Table {
    fn cell(&mut self, blob: Blob) -> Cell {
        if !self.cells.contains_key(&blob) {
            self.added_bytes = self.added_bytes.saturating_add(weight_bytes(blob));
            if self.added_bytes > IDLE_BYTES {
                self.trim(IDLE_BYTES);
            }
        }
        self.ticks += 1;
        let (cell, used) = self.cells.entry(blob).or_default();
        *used = self.ticks;
        cell.clone()
    }

    fn trim(&mut self, mut room_bytes: u64) {
        let idle = self.cells.iter().filter(|(_, (cell, _))| Arc::strong_count(cell) == 1);
        let mut idle: Vec<_> = idle.map(|(blob, (_, used))| (Reverse(*used), *blob)).collect();
        idle.sort_unstable();
        for (_, blob) in idle {
            match room_bytes.checked_sub(weight_bytes(blob)) {
                Some(left_bytes) => room_bytes = left_bytes,
                None => drop(self.cells.remove(&blob)),
            }
        }
        self.added_bytes = 0;
    }
}

fn weight_bytes(blob: Blob) -> u64 {
    blob.size_bytes.max(LEAST_BYTES)
}
