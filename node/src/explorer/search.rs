//! Finds blocks, transactions, accounts and outputs by the first digits of their names.

use std::str::FromStr;

use proctor_chain_sim::{Block, Found, Reader, Receipt, StoreError};
use proctor_contract::{Address, Digest, Event, JobId, TaskId};
use serde::Serialize;

use super::past::{Past, record_bytes};
use super::rows::PAGE_ROWS;

/// Only whole hashes of blocks and transactions have an index. The rest is looked for in this much
/// of the newest log, so that no search costs more as the chain grows.
const SEARCHED_BLOCKS: usize = 4_096;
const SEARCHED_LOG_BYTES: u64 = 16 << 20;

/// From 4 to 64 hexadecimal digits.
pub(crate) struct Prefix {
    /// Filled up with zeros.
    bytes: [u8; 32],
    digits: usize,
}

impl FromStr for Prefix {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        match format!("{text:0<64}").parse() {
            Ok(Digest(bytes)) if text.len() >= 4 => Ok(Self { bytes, digits: text.len() }),
            _ => Err("expected from 4 to 64 hexadecimal digits"),
        }
    }
}

impl Prefix {
    fn starts(&self, name: &[u8; 32]) -> bool {
        let whole = self.digits / 2;
        name[..whole] == self.bytes[..whole]
            && (self.digits.is_multiple_of(2) || name[whole] >> 4 == self.bytes[whole] >> 4)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
enum Named {
    Block,
    Transaction,
    Account,
    Output,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub(crate) struct Hit {
    r#type: Named,
    hash: Digest,
    height: u64,
    job: Option<JobId>,
    task: Option<TaskId>,
}

/// The newest places where a name with this start occurs.
pub(crate) fn search(reader: &Reader, prefix: &Prefix) -> Result<Vec<Hit>, StoreError> {
    let hash = Digest(prefix.bytes);
    let indexed = match (prefix.digits == 64).then(|| reader.find(&hash)).transpose()?.flatten() {
        Some(Found::Block { height }) => Some((Named::Block, height)),
        Some(Found::Transaction { height, .. }) => Some((Named::Transaction, height)),
        _ => None,
    };
    if let Some((r#type, height)) = indexed {
        return Ok(vec![Hit { r#type, hash, height, job: None, task: None }]);
    }
    let mut hits = Vec::new();
    let mut read_bytes = 0;
    for height in (1..=reader.head().height).rev().take(SEARCHED_BLOCKS) {
        let Some((sealed, receipt)) = reader.executed(height)? else { break };
        for_each_name(&sealed.block, &receipt, |hit| {
            if prefix.starts(&hit.hash.0) && hits.len() < PAGE_ROWS && !hits.contains(&hit) {
                hits.push(hit);
            }
        });
        read_bytes += record_bytes(&sealed);
        if hits.len() == PAGE_ROWS || read_bytes >= SEARCHED_LOG_BYTES {
            break;
        }
    }
    Ok(hits)
}

fn for_each_name(block: &Block, receipt: &Receipt, mut visit: impl FnMut(Hit)) {
    let hit = |r#type, hash, job, task| Hit { r#type, hash, height: block.height, job, task };
    visit(hit(Named::Block, block.hash(), None, None));
    for transaction in &block.transactions {
        visit(hit(Named::Transaction, transaction.hash(), None, None));
    }
    for event in &receipt.events {
        let account = |address: &Address| hit(Named::Account, Digest(address.0), event.job(), None);
        match event {
            Event::Submitted { source, target, .. } => {
                visit(account(source));
                visit(account(target));
            }
            Event::Admitted { account: address, .. } | Event::Claimed { worker: address, .. } => {
                visit(account(address));
            }
            Event::Done { attempt, outputs, .. } => {
                for output in outputs.iter() {
                    visit(hit(Named::Output, output.digest, Some(attempt.job), Some(attempt.task)));
                }
            }
            _ => {}
        }
    }
}
