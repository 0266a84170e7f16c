//! Where an audit gets its blocks: a file, or a node.

use std::fs::File;
use std::io::BufReader;
use std::path::{Path, PathBuf};
use std::slice;
use std::time::Duration;

use anyhow::{Context, bail};
use proctor_chain_sim::{Audit, Chain, Executed, LOG_FILE, LogError, LogReader, Verdict};
use proctor_node::{ClientError, Reader};
use tokio::time::sleep;

use crate::error::bad_input;

/// How often a followed chain is looked at, and how long a node gets to finish a record.
const PAUSE: Duration = Duration::from_millis(250);

pub(super) enum Source {
    File(LogFile),
    Node(Reader),
}

pub(super) struct LogFile {
    path: PathBuf,
    reader: LogReader<BufReader<File>>,
    /// A pipe cannot be read again.
    seekable: bool,
}

pub(super) enum Opened {
    Chain(Source, Box<Audit>),
    /// The chain breaks a rule before its first block.
    Refused(Verdict),
}

impl Source {
    /// Opens a path or, if there is no such path and it looks like one, a node's address.
    pub(super) async fn open(place: &Path) -> anyhow::Result<Opened> {
        let start = match place.to_str().filter(|text| !place.exists() && is_address(text)) {
            Some(url) => {
                let node = Reader::connect(slice::from_ref(&url.to_owned())).await?;
                Ok((node.genesis().clone(), Self::Node(node)))
            }
            None => {
                let path = if place.is_dir() { place.join(LOG_FILE) } else { place.to_owned() };
                let file = File::open(&path).map_err(|cause| unreadable(&path, cause))?;
                let seekable = path.is_file();
                LogReader::new(BufReader::with_capacity(1 << 16, file)).map(|(genesis, reader)| {
                    (genesis, Self::File(LogFile { path, reader, seekable }))
                })
            }
        };
        match start.and_then(|(genesis, source)| Ok((source, Audit::new(genesis)?))) {
            Ok((source, audit)) => Ok(Opened::Chain(source, Box::new(audit))),
            Err(error) => {
                error.try_into().map(Opened::Refused).map_err(|cause| unreadable(place, cause))
            }
        }
    }

    /// Checks the blocks that there are now.
    pub(super) async fn catch_up(
        &mut self,
        audit: &mut Audit,
        mut observe: impl FnMut(&Executed, &Chain),
    ) -> anyhow::Result<()> {
        match self {
            Self::Node(node) => {
                let height = node.status().await?.head.height;
                download(node, height, audit, observe).await
            }
            Self::File(log) => {
                log.read(audit, &mut observe)?;
                // A running node may be in the middle of its last record. Only one that stays
                // unfinished is torn.
                let mut waited_at = None;
                while audit.ends_torn()
                    && waited_at.replace(log.reader.offset()) != Some(log.reader.offset())
                {
                    sleep(PAUSE).await;
                    log.read(audit, &mut observe)?;
                }
                Ok(())
            }
        }
    }

    /// Waits a little, through any outage of a node, and checks the blocks that have come.
    pub(super) async fn follow(
        &mut self,
        audit: &mut Audit,
        observe: impl FnMut(&Executed, &Chain),
    ) -> anyhow::Result<()> {
        sleep(PAUSE).await;
        let Self::Node(node) = self else { return self.catch_up(audit, observe).await };
        let height = node.wait_for(audit.chain().head().height + 1).await.height;
        match download(node, height, audit, observe).await {
            Err(error) if matches!(error.downcast_ref(), Some(ClientError::Unreachable(_))) => {
                Ok(())
            }
            other => other,
        }
    }
}

impl LogFile {
    fn read(
        &mut self,
        audit: &mut Audit,
        observe: impl FnMut(&Executed, &Chain),
    ) -> anyhow::Result<()> {
        let read = || -> Result<(), LogError> {
            if self.seekable && audit.ends_torn() {
                self.reader.rewind_torn()?;
            }
            audit.read(&mut self.reader, observe)
        };
        read().map_err(|cause| unreadable(&self.path, cause))
    }
}

/// Checks a node's blocks up to `height` at least, each page while the next is on its way.
async fn download(
    node: &Reader,
    height: u64,
    audit: &mut Audit,
    mut observe: impl FnMut(&Executed, &Chain),
) -> anyhow::Result<()> {
    let fetch = |first: u64| {
        let node = node.clone();
        (first <= height).then(|| tokio::spawn(async move { node.raw_blocks(first).await }))
    };
    let mut first = audit.chain().head().height + 1;
    let mut coming = fetch(first);
    while let Some(page) = coming.filter(|_| audit.violation().is_none()) {
        let page = page.await?.with_context(|| format!("cannot get block {first}"))?;
        if page.is_empty() {
            bail!("the node says that it has {height} blocks, and does not serve block {first}");
        }
        first += page.len() as u64;
        coming = fetch(first);
        audit.extend(page, &mut observe);
    }
    Ok(())
}

/// `SCHEME://...` or `HOST:PORT`. A bare word is more likely a mistyped path than a host.
fn is_address(text: &str) -> bool {
    let has_port = |(host, port): (&str, &str)| {
        !host.contains('/') && port.trim_end_matches('/').parse::<u16>().is_ok()
    };
    text.contains("://") || text.rsplit_once(':').is_some_and(has_port)
}

fn unreadable(path: &Path, cause: impl std::fmt::Display) -> anyhow::Error {
    bad_input(format!("{}: {cause}", path.display()))
}
