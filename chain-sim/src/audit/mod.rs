//! The audit: everything that a log claims, checked from the log alone.

mod checker;

use std::io::{BufReader, Read};

use proctor_contract::Digest;
use serde::Serialize;

use crate::block::SealedBlock;
use crate::chain::{Chain, Executed, Head};
use crate::genesis::{Genesis, GenesisError};
use crate::log::{LogError, LogReader};
use crate::replay::for_each_block;
use crate::violation::Violation;
use checker::Checker;

/// What an audit has found. The counts cover the blocks before any violation.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Verdict {
    /// Whether no rule is broken.
    pub ok: bool,
    /// The chain's id, unless the log is damaged before it.
    pub genesis: Option<Digest>,
    /// The hash of the last good block, or the chain's id if there is none.
    pub head: Option<Digest>,
    /// Blocks.
    pub blocks: u64,
    /// Transactions.
    pub transactions: u64,
    /// Assignments.
    pub assignments: u64,
    /// Jobs, running or ended.
    pub jobs: u64,
    /// The first broken rule.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub violation: Option<Violation>,
}

impl TryFrom<LogError> for Verdict {
    type Error = LogError;

    /// The verdict on a log that [`LogReader::new`] refused, unless it merely could not be read.
    fn try_from(error: LogError) -> Result<Self, LogError> {
        let violation = match error {
            LogError::Violation(violation) => violation,
            // A flipped bit looks the same, so this must fail the audit too.
            LogError::Newer { .. } => Violation::new(0, "version", error),
            other => return Err(other),
        };
        Ok(Self { violation: Some(violation), ..Self::default() })
    }
}

/// Audits a whole log. An error means that it could not be read, not that it breaks a rule.
pub fn audit(log: impl Read) -> Result<Verdict, LogError> {
    let (genesis, mut reader) = match LogReader::new(BufReader::new(log)) {
        Ok(start) => start,
        Err(error) => return error.try_into(),
    };
    let mut audit = Audit::new(genesis)?;
    audit.read(&mut reader, |_, _| {})?;
    Ok(audit.verdict())
}

/// What the second checker alone makes of blocks, with their receipts taken on trust.
#[cfg(test)]
pub(crate) fn second_opinion(genesis: &Genesis, blocks: &[Executed]) -> Result<(), Violation> {
    let mut checker = Checker::new(genesis);
    blocks.iter().try_for_each(|block| checker.check(&block.sealed.block, &block.receipt))
}

/// An audit in progress. It can be given more blocks at any time, and its memory does not grow
/// with their number. After a violation it checks nothing more.
///
/// Each `observe` is called with every good block and the chain as that block leaves it.
pub struct Audit {
    chain: Chain,
    checker: Checker,
    /// As of the last good block, since the chain may have run a bad one.
    jobs: u64,
    good: Head,
    awaited_head: Option<Digest>,
    /// Unlike a violation this passes if the log grows.
    torn: Option<Violation>,
    violation: Option<Violation>,
    offender: Option<SealedBlock>,
}

impl Audit {
    /// An audit that has seen no block yet.
    pub fn new(genesis: Genesis) -> Result<Self, GenesisError> {
        let chain = Chain::new(genesis)?;
        Ok(Self {
            good: chain.head(),
            checker: Checker::new(chain.genesis()),
            chain,
            jobs: 0,
            awaited_head: None,
            torn: None,
            violation: None,
            offender: None,
        })
    }

    /// Fails the audit unless the chain has this id.
    pub fn require_genesis(&mut self, id: Digest) {
        if id != self.chain.id() {
            let message = format!("this is the chain {}, not {id}", self.chain.id());
            self.violation = Some(Violation::new(0, "genesis", message));
        }
    }

    /// Fails the audit unless it comes to the block with this hash. Later blocks may follow.
    pub fn require_head(&mut self, hash: Digest) {
        self.awaited_head = Some(hash).filter(|hash| *hash != self.good.hash);
    }

    /// Checks the blocks up to the log's present end. An error means that the log could not be
    /// read; a broken rule shows in the [`verdict`](Self::verdict).
    pub fn read<R: Read>(
        &mut self,
        log: &mut LogReader<R>,
        observe: impl FnMut(&Executed, &Chain),
    ) -> Result<(), LogError> {
        self.torn = None;
        match self.check(log.payloads(), observe) {
            Err(error @ LogError::Torn { height, .. }) => {
                let message = format!("{error}; a node drops such a record when it starts");
                self.torn = Some(Violation::new(height, "torn", message));
                Ok(())
            }
            other => other,
        }
    }

    /// Checks the next blocks, given in their encoding, as a node serves them.
    pub fn extend(&mut self, blocks: Vec<Vec<u8>>, observe: impl FnMut(&Executed, &Chain)) {
        let checked = self.check(blocks.into_iter().map(Ok), observe);
        debug_assert!(checked.is_ok(), "only reading can fail");
    }

    fn check(
        &mut self,
        blocks: impl Iterator<Item = Result<Vec<u8>, LogError>>,
        mut observe: impl FnMut(&Executed, &Chain),
    ) -> Result<(), LogError> {
        if self.violation.is_some() {
            return Ok(());
        }
        let genesis = self.chain.genesis().clone();
        let checked = for_each_block(blocks, &genesis, self.good.height + 1, |bytes, authentic| {
            let executed = authentic
                .and_then(|block| self.chain.advance(block))
                .and_then(|executed| {
                    self.checker.check(&executed.sealed.block, &executed.receipt).map(|()| executed)
                })
                .inspect_err(|_| self.offender = SealedBlock::from_bytes(bytes).ok())?;
            (self.good, self.jobs) = (executed.head, self.chain.state().jobs_submitted());
            self.awaited_head.take_if(|hash| *hash == executed.head.hash);
            observe(&executed, &self.chain);
            Ok(())
        });
        if let Err(LogError::Violation(violation)) = checked {
            self.violation = Some(violation);
            return Ok(());
        }
        checked
    }

    /// The replayed chain. After a violation its state may include the offending block.
    pub fn chain(&self) -> &Chain {
        &self.chain
    }

    /// The broken rule, if it is one that no further block can mend.
    pub fn violation(&self) -> Option<&Violation> {
        self.violation.as_ref()
    }

    /// Whether the last [`read`](Self::read) ended inside a record.
    pub fn ends_torn(&self) -> bool {
        self.torn.is_some()
    }

    /// The block that broke a rule, if it could be decoded.
    pub fn offender(&self) -> Option<&SealedBlock> {
        self.offender.as_ref()
    }

    /// The verdict if the log ends here.
    pub fn verdict(&self) -> Verdict {
        let cut_off = self.awaited_head.map(|hash| {
            let message = format!("the log ends without the block {hash}: it is cut off or a fork");
            Violation::new(self.good.height, "head", message)
        });
        let violation = self.violation.clone().or(self.torn.clone()).or(cut_off);
        Verdict {
            ok: violation.is_none(),
            genesis: Some(self.chain.id()),
            head: Some(self.good.hash),
            blocks: self.good.height,
            transactions: self.good.transactions,
            assignments: self.good.assignments,
            jobs: self.jobs,
            violation,
        }
    }
}
