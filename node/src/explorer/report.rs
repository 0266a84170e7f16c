//! The explorer as one offline file, with an audit's verdict.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::convert::Infallible;
use std::io::{self, BufWriter, Write};

use proctor_chain_sim::{Audit, Chain, Executed, Receipt, SealedBlock, Verdict};
use proctor_contract::{Event, JobId, WorkerStatus};
use serde::Serialize;

use super::document;
use super::history::{self, Cursor, Page};
use super::past::{Past, encoded_bytes, record_bytes};
use super::rows::{BlockView, JobRow};

/// How much of the encoded blocks and their events a report holds. As JSON it is about three times
/// as large, and a browser has to read all of it at once.
const ROOM_BYTES: u64 = 32 << 20;

/// Watches an audit, and writes the explorer's views of it as one HTML file.
///
/// Its memory is bounded: of a long log it keeps the blocks that lead up to the end or to the
/// violation, and the jobs that ran in them.
pub struct HtmlReport {
    focus: Option<JobId>,
    room_bytes: u64,
    blocks: VecDeque<Executed>,
    held_bytes: u64,
    log_bytes: u64,
    /// Each with the log's length before its first block.
    jobs: BTreeMap<JobId, (JobRow, u64)>,
    complete: bool,
}

/// What the page finds in its own file.
#[derive(Serialize)]
struct Embedded<'a> {
    verdict: &'a Verdict,
    focus: Option<JobId>,
    complete: bool,
    jobs: Vec<EmbeddedJob>,
    blocks: Vec<BlockView<'a>>,
    workers: Vec<WorkerStatus>,
}

#[derive(Serialize)]
struct EmbeddedJob {
    row: JobRow,
    pages: Vec<Page>,
}

impl HtmlReport {
    /// A report that has seen no block. With a `focus` it opens at that job, and gives up later
    /// blocks rather than that job's.
    pub fn new(focus: Option<JobId>) -> Self {
        Self::with_room(focus, ROOM_BYTES)
    }

    pub(super) fn with_room(focus: Option<JobId>, room_bytes: u64) -> Self {
        let (blocks, jobs) = (VecDeque::new(), BTreeMap::new());
        Self { focus, room_bytes, blocks, held_bytes: 0, log_bytes: 0, jobs, complete: true }
    }

    /// Takes in a good block. Pass it to [`Audit::read`] as the observer.
    pub fn observe(&mut self, executed: &Executed, chain: &Chain) {
        let size_bytes = held_bytes(executed);
        let height = executed.head.height;
        let follows = self.blocks.back().is_none_or(|last| last.head.height + 1 == height);
        if !follows || !self.make_room(size_bytes) {
            self.complete = false;
            return;
        }
        self.blocks.push_back(executed.clone());
        self.held_bytes += size_bytes;
        let start_bytes = self.log_bytes;
        self.log_bytes += record_bytes(&executed.sealed);

        let events = &executed.receipt.events;
        // The state remembers only so many ended jobs, and one block may end more.
        let ended = events.iter().filter_map(|event| match event {
            Event::Ended(summary) => Some((**summary).clone()),
            _ => None,
        });
        let moved: BTreeSet<JobId> = events.iter().filter_map(Event::job).collect();
        for summary in moved.into_iter().filter_map(|job| chain.state().summary(job)).chain(ended) {
            let (first_height, start_bytes) = match self.jobs.get(&summary.job) {
                Some((row, start_bytes)) => (row.first_height, *start_bytes),
                None => (height, start_bytes),
            };
            let (last_height, log_bytes) =
                (summary.ending.map(|_| height), self.log_bytes - start_bytes);
            let row = JobRow { summary, first_height, last_height, log_bytes };
            self.jobs.insert(row.summary.job, (row, start_bytes));
        }
    }

    /// Drops the oldest blocks, and the jobs that ended in them, unless the focus needs them.
    fn make_room(&mut self, size_bytes: u64) -> bool {
        let needed =
            self.focus.and_then(|job| self.jobs.get(&job)).map(|(row, _)| row.first_height);
        while self.held_bytes + size_bytes > self.room_bytes && !self.blocks.is_empty() {
            let spare = |oldest: &mut Executed| Some(oldest.head.height) != needed;
            let Some(oldest) = self.blocks.pop_front_if(spare) else { return false };
            self.complete = false;
            self.held_bytes -= held_bytes(&oldest);
            for event in &oldest.receipt.events {
                if let Event::Ended(summary) = event {
                    self.jobs.remove(&summary.job);
                }
            }
        }
        true
    }

    /// Writes the file. There is no `audit` if the log was at fault before its first block.
    pub fn write(
        &self,
        verdict: &Verdict,
        audit: Option<&Audit>,
        out: impl Write,
    ) -> io::Result<()> {
        let (mut blocks, mut workers) = (Vec::new(), Vec::new());
        if let Some(audit) = audit {
            let genesis = audit.chain().genesis();
            blocks.extend(audit.offender().map(|sealed| BlockView::new(genesis, sealed, None)));
            let good = self.blocks.iter().rev();
            blocks.extend(
                good.map(|good| BlockView::new(genesis, &good.sealed, Some(&good.receipt))),
            );
            workers = audit.chain().state().workers();
        }
        let jobs = self.jobs.values().rev().map(|(row, start)| self.embed(row, *start)).collect();
        let Self { focus, complete, .. } = *self;
        let mut out = BufWriter::new(out);
        document::write(
            &mut out,
            Some(&Embedded { verdict, focus, complete, jobs, blocks, workers }),
        )?;
        out.flush()
    }

    fn embed(&self, row: &JobRow, start_bytes: u64) -> EmbeddedJob {
        let newest = self.blocks.back().map_or(0, |last| last.head.height);
        let heights = row.first_height..=row.last_height.unwrap_or(newest);
        let mut pages: Vec<Page> = Vec::new();
        while self.holds(row.first_height).is_some() && pages.last().is_none_or(|page| page.more) {
            let from = pages.last().map_or(Cursor::default(), |page| page.next);
            let Ok(page) = history::page(self, row.summary.job, heights.clone(), from);
            pages.push(page);
        }
        let log_bytes = row.last_height.map_or(self.log_bytes - start_bytes, |_| row.log_bytes);
        EmbeddedJob { row: JobRow { log_bytes, ..row.clone() }, pages }
    }

    fn holds(&self, height: u64) -> Option<&Executed> {
        let index = height.checked_sub(self.blocks.front()?.head.height)?;
        self.blocks.get(usize::try_from(index).ok()?)
    }
}

impl Past for HtmlReport {
    type Error = Infallible;

    fn executed(&self, height: u64) -> Result<Option<(SealedBlock, Receipt)>, Infallible> {
        Ok(self.holds(height).map(|held| (held.sealed.clone(), held.receipt.clone())))
    }
}

fn held_bytes(executed: &Executed) -> u64 {
    record_bytes(&executed.sealed) + encoded_bytes(&executed.receipt)
}
