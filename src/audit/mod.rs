//! Checks from a chain's log alone that its work was handed out by the rules.

mod source;

use std::fmt;
use std::path::Path;

use anyhow::anyhow;
use proctor_chain_sim::{Audit, Chain, Executed, Verdict};
use proctor_contract::Digest;

use self::source::{Opened, Source};
use crate::runtime::Runtime;
use crate::{Error, Result};

/// Audits the chain in a node's folder, in a `chain.log`, or at the address of a running node. A
/// broken rule is an error, from which [`Error::downcast_ref`] gets the
/// [`Violation`](crate::chain::Violation).
///
/// ```
/// # let devnet = proctor::Devnet::start()?;
/// let verdict = proctor::audit(devnet.dir())?;
/// println!("{} blocks are good, up to {:?}", verdict.blocks, verdict.head);
/// # assert!(verdict.ok && verdict.blocks > 0);
/// # Ok::<(), proctor::Error>(())
/// ```
pub fn audit(place: impl AsRef<Path>) -> Result<Verdict> {
    let place = place.as_ref();
    Runtime::new().map_err(Error::new)?.block_on(async || {
        let mut auditor = Auditor::open(place).await?;
        auditor.catch_up(|_, _| ()).await?;
        auditor.passed()
    })
}

/// An audit step by step, which shows each block and can follow a growing chain. It runs on Tokio.
pub struct Auditor {
    name: String,
    opened: Opened,
    has_caught_up: bool,
}

impl Auditor {
    /// Opens what [`audit`] takes, and checks no block yet.
    pub async fn open(place: impl AsRef<Path>) -> Result<Self> {
        let opened = Source::open(place.as_ref()).await.map_err(Error::new)?;
        Ok(Self { name: place.as_ref().display().to_string(), opened, has_caught_up: false })
    }

    /// Fails the audit unless the chain has this id.
    pub fn require_genesis(&mut self, id: Digest) {
        if let Opened::Chain(_, audit) = &mut self.opened {
            audit.require_genesis(id);
        }
    }

    /// Fails the audit unless the chain holds the block with this hash, which shows a cut-off log.
    pub fn require_head(&mut self, hash: Digest) {
        if let Opened::Chain(_, audit) = &mut self.opened {
            audit.require_head(hash);
        }
    }

    /// Checks the blocks that there are now, and shows each good one to `observe`. It fails only if
    /// they cannot be read.
    pub async fn catch_up(&mut self, observe: impl FnMut(&Executed, &Chain)) -> Result<()> {
        let Opened::Chain(source, audit) = &mut self.opened else { return Ok(()) };
        source.catch_up(audit, observe).await.map_err(Error::new)?;
        self.has_caught_up = true;
        Ok(())
    }

    /// Waits a little, through any outage of a node, and does the same for the blocks that have come.
    pub async fn follow(&mut self, observe: impl FnMut(&Executed, &Chain)) -> Result<()> {
        let Opened::Chain(source, audit) = &mut self.opened else { return Ok(()) };
        source.follow(audit, observe).await.map_err(Error::new)
    }

    /// What has been found so far.
    pub fn verdict(&self) -> Verdict {
        match &self.opened {
            Opened::Chain(_, audit) => audit.verdict(),
            Opened::Refused(verdict) => verdict.clone(),
        }
    }

    /// The same, if it has [caught up](Self::catch_up) and no rule is broken.
    pub fn passed(&self) -> Result<Verdict> {
        let verdict = self.verdict();
        let cause = match verdict.violation {
            None if self.has_caught_up => return Ok(verdict),
            None => anyhow!("{} has not been checked yet", self.name),
            Some(violation) => anyhow!(violation).context(format!("{} fails its audit", self.name)),
        };
        Err(Error::new(cause))
    }

    /// The replayed chain, unless the log is at fault before its first block.
    pub fn state(&self) -> Option<&Audit> {
        if let Opened::Chain(_, audit) = &self.opened { Some(audit) } else { None }
    }
}

impl fmt::Debug for Auditor {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Auditor").field("chain", &self.name).finish_non_exhaustive()
    }
}
